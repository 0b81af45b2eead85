"""The job: everything that a run needs to be told."""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.job.cluster import Cluster
from cloudflux.job.consistency import Consistency
from cloudflux.job.document import Document, apply_setting, keys_of_setting
from cloudflux.job.evaluation import Evaluation, MethodChoice, NamedMethod
from cloudflux.job.extent import GridChoice, LayoutChoice, TimeChoice
from cloudflux.job.inputs import FROM_ELEVATION, KEYS_WITH_A_REFERENCE, PER_FLUX_KEYS, Input, Land
from cloudflux.job.objects import refuse_object, with_paths
from cloudflux.job.overpasses import check_overpasses
from cloudflux.job.paths import typed_location
from cloudflux.job.section import Location, Section, Whole, one_or_many
from cloudflux.job.spelling import respelt
from cloudflux.job.towers import TowerSource
from cloudflux.storage import copies
from cloudflux.variables import FluxName
from cloudflux.wording import suggestion

MAX_PRODUCTS = 16  # the bits of a `_sources` mask
MAX_DRIVERS = 200
# The predictions table has these columns, beside one for each product and method.
_PREDICTION_COLUMNS = ("site", "time", "fold", "variable", "observed", "lower", "upper")


class Job(Section):
    """A cloudflux job. Make one with `Job.load`."""

    version: Literal[1] = 1
    """The version of the job format."""
    id: str
    """Names the STAC collection: letters, digits, dots, hyphens and underscores."""
    description: str | None = None
    """Goes into the STAC collection and the store."""
    license: Annotated[str, Field(pattern=r"^[\w\-.+]+$")] = "other"
    """The result's licence, as an SPDX identifier."""
    variable: Annotated[tuple[FluxName, ...], Field(min_length=1), one_or_many(FluxName)]
    """The flux to estimate, or a list of them."""
    grid: GridChoice | None = None
    """Without a grid the job only fits and scores."""
    time: TimeChoice
    products: Annotated[dict[str, Input], Field(max_length=MAX_PRODUCTS)] = {}
    """Named estimates of the variable."""
    drivers: Annotated[dict[str, Input], Field(max_length=MAX_DRIVERS)] = {}
    """Named predictors and surface properties."""
    towers: TowerSource | None = None
    land: Land | None = None
    """Cells where this has no land are skipped."""
    method: NamedMethod | None = None
    """The method to fit and map: a name, or a name with options."""
    model: Location | None = None
    """In place of `method`: an earlier output, or its model.json, to apply without refitting."""
    compare: Annotated[tuple[NamedMethod, ...], one_or_many(NamedMethod)] = ()
    """Further methods to score on the same cross-validation folds."""
    evaluation: Evaluation = Evaluation()
    consistency: Consistency = Consistency()
    """The physical rules that the estimates obey. A saved `model` keeps those not set here."""
    seed: Annotated[Whole, Field(ge=0, lt=2**31)] = 0
    """The random seed of the cross-validation folds and of every method."""
    layout: LayoutChoice = LayoutChoice()
    cluster: Cluster = Cluster()
    output: Location | None = None
    """A folder or bucket prefix. A relative one starts at the working directory."""

    @classmethod
    def load(
        cls,
        source: "str | os.PathLike[str] | Mapping[str, Any] | Job",
        *,
        output: str | os.PathLike[str] | None = None,
        settings: Iterable[str] = (),
    ) -> Self:
        """Read a job and check it.

        Parameters
        ----------
        source : path, URL, mapping or Job
            The job's YAML file, or its keys and values. Relative input paths start at the file's
            folder, or without a file at the working directory.
        output : path or URL, optional
            Replaces the job's `output`.
        settings : iterable of str, optional
            Changes to the job, each written as ``dotted.key=YAML``. A null value removes the key.

        Returns
        -------
        Job
            The job, with absolute paths.

        Raises
        ------
        InputError
            If the file cannot be read, or the job has a mistake.

        Examples
        --------
        >>> content = {
        ...     "id": "example",
        ...     "variable": "le",
        ...     "grid": {"resolution": 2},
        ...     "time": {"start": 2004, "end": 2005, "step": "month"},
        ...     "products": {"gleam": {"files": "gleam/*.nc"}},
        ...     "method": "mean",
        ... }
        >>> Job.load(content, settings=["grid.resolution=0.5"]).grid.resolution
        0.5
        """
        settings = list(settings)
        if isinstance(source, Job):
            return cls._from_keys(source.model_dump(exclude_unset=True), None, output, settings)
        if isinstance(source, Mapping):
            return cls._from_keys(with_paths(source, refuse_object), None, output, settings)
        location = typed_location(os.fspath(source))
        document = Document.read(location)
        set_elsewhere = [keys_of_setting(setting, cls) for setting in settings]
        if output is not None:
            set_elsewhere.append(("output",))
        with document.locating_mistakes(set_elsewhere):
            return cls._from_keys(document.content, storage.parent(location), output, settings)

    @classmethod
    def _from_keys(
        cls,
        content: dict[str, Any],
        folder: str | None,
        output: str | os.PathLike[str] | None,
        settings: list[str],
    ) -> Self:
        content = respelt(content, cls)  # first, so that a setting finds the key that it replaces
        for setting in settings:
            content = apply_setting(content, setting, cls)
        if output is not None:
            content["output"] = output
        return cls.parse(content, folder=folder)._with_absolute_paths(folder)

    @property
    def inputs(self) -> dict[str, Input]:
        """The products, drivers and land source, then their references, by their dotted keys."""
        inputs = {f"products.{name}": product for name, product in self.products.items()}
        inputs |= {f"drivers.{name}": driver for name, driver in self.drivers.items()}
        if self.land:
            inputs["land"] = self.land
        references = {
            f"{key}.{reference_key}": reference
            for key, job_input in inputs.items()
            for reference_key, reference in job_input.references.items()
        }
        return inputs | references

    @property
    def methods(self) -> dict[str, MethodChoice]:
        """The job's method, then those to compare, by label. One that is named twice runs once."""
        methods: dict[str, MethodChoice] = {}
        for choice in filter(None, (self.method, *self.compare)):
            label = choice.label or choice.name
            first_with_label = methods.setdefault(label, choice)
            if first_with_label != choice or label in _PREDICTION_COLUMNS:
                raise ValueError(f"two methods or columns are called {label!r}. Give one a `label`")
        return methods

    @property
    def has_unlike_fluxes(self) -> bool:
        """Whether the job estimates several fluxes. LE and ET are one flux in two units."""
        return len({"le" if flux == "et" else flux for flux in self.variable}) > 1

    def products_of(self, flux: str) -> dict[str, Input]:
        """Select the products that estimate a flux.

        Parameters
        ----------
        flux : str
            The flux's name, such as "le".

        Returns
        -------
        dict of str to Input
            The products by name, each as `Input.for_flux` gives it.
        """
        products = {name: product.for_flux(flux) for name, product in self.products.items()}
        return {name: product for name, product in products.items() if product}

    def _with_absolute_paths(self, folder: str | None) -> Self:
        """Input paths start at `folder`, and the output at the working directory."""
        products = {name: _located(product, folder) for name, product in self.products.items()}
        drivers = {name: _located(driver, folder) for name, driver in self.drivers.items()}
        return self.model_copy(
            update={
                "products": products,
                "drivers": drivers,
                "towers": self.towers and _located(self.towers, folder),
                "land": self.land and _located(self.land, folder),
                "model": self.model and storage.absolute(self.model, folder),
                "output": self.output and storage.absolute(self.output).rstrip("/"),
            }
        )

    @model_validator(mode="after")
    def _has_usable_names(self) -> Self:
        if not re.fullmatch(r"\w[\w.-]{0,199}", self.id):
            raise ValueError(f"id {self.id!r} may hold only letters, digits, '.', '-' and '_'")
        if len(set(self.variable)) < len(self.variable):
            raise ValueError("`variable` lists a flux twice. Remove one")
        if bool(self.method) == bool(self.model):
            raise ValueError("needs a `method` to fit, or else a saved `model`. Give one of them")
        methods = list(self.methods)
        for name in (*self.products, *self.drivers):
            if not re.fullmatch(r"\w[\w .+-]{0,63}", name):
                raise ValueError(f"{name!r} cannot name an input. Use letters, digits and '_.+-'")
        for name in self.products:
            if name in (*_PREDICTION_COLUMNS, *methods, *self.drivers):
                raise ValueError(
                    f"products.{name} shares its name with a method, a driver or a column of the "
                    "predictions table. Rename the product"
                )
        return self

    @model_validator(mode="after")
    def _inputs_fit_the_job(self) -> Self:
        if self.grid:
            if self.time.step == "instant":
                raise ValueError("`time.step: instant` is for tower tables. Remove `grid`")
            self.time.build()
        elif not self.towers:
            raise ValueError("has neither `grid` nor `towers`, so there is nothing to do. Add one")
        if self.compare and not self.towers:
            raise ValueError("`compare` scores methods at towers. Add `towers`")
        inputs = self.inputs
        for key, job_input in inputs.items():
            if job_input.derived:
                self._check_derived(key, job_input)
            else:
                self._check_source(key, job_input)
        driver_keys = {f"drivers.{name}" for name in self.drivers}
        others = {key: job_input for key, job_input in inputs.items() if key not in driver_keys}
        check_overpasses(self.drivers, others)
        return self

    def _check_source(self, key: str, job_input: Input) -> None:
        if job_input.column and not self.towers:
            raise ValueError(f"{key} names a `column`, but there are no `towers`. Add them")
        if self.grid and not job_input.is_gridded:
            raise ValueError(f"{key} has only a `column`. To map it, add `files` or `catalog`")
        if not self.grid and not job_input.column:
            raise ValueError(f"{key} is gridded, but there is no `grid` to put it on. Add one")
        if not key.endswith(".reference"):
            self._check_per_flux_keys(key, job_input)
        if job_input.is_prepared and self.time.step == "instant":
            raise ValueError(f"{key}: instants are not a time series to filter or calibrate")

    def _check_derived(self, key: str, job_input: Input) -> None:
        if not key.startswith("drivers."):
            raise ValueError(f"{key} cannot be `derived`. Put it under `drivers`")
        if not job_input.of:
            return
        usable = {
            name
            for name, driver in self.drivers.items()
            if not (driver.derived or driver.categorical)
        }
        if len(self.variable) == 1:
            usable |= set(self.products)
        if job_input.of not in usable:
            raise ValueError(
                f"{key}.of: {job_input.of!r} is not a continuous input. "
                f"{suggestion(job_input.of, sorted(usable))[:-1]}"
            )
        if job_input.derived in FROM_ELEVATION and not self.grid:
            raise ValueError(f"{key}: {job_input.derived} needs a `grid`. Give it as a `column`")
        if self.time.step == "instant":
            raise ValueError(f"{key}: instants have no earlier steps. Give it as a `column`")

    def _check_per_flux_keys(self, key: str, job_input: Input) -> None:
        if not key.startswith("products."):
            if any(isinstance(getattr(job_input, name), dict) for name in PER_FLUX_KEYS):
                raise ValueError(f"{key} is the same for every flux. Give plain values")
            return
        if not any(job_input.for_flux(flux) for flux in self.variable):
            raise ValueError(f"{key} has nothing for {', '.join(self.variable)}. Remove it")
        if self.has_unlike_fluxes and not isinstance(job_input.asset, dict):
            for name in ("column", "variable"):
                value = getattr(job_input, name)
                if isinstance(value, str):
                    raise ValueError(
                        f"{key} does not say which flux it estimates. Write "
                        f"`{name}: {{{self.variable[0]}: {value}}}`"
                    )


def keys_that_matter(job: Job, exclude: set[str]) -> dict[str, Any]:
    """The job's keys as JSON values, without those whose absence would mean the same."""
    keys = job.model_dump(mode="json", exclude_defaults=True, exclude=exclude)
    if job.model and job.consistency.stated:  # here an absent key means the model's own rule
        keys["consistency"] = job.consistency.stated
    return keys


def output_of(job: Job) -> str:
    """The job's `output`, for a command that cannot work without one."""
    if not job.output:
        raise InputError("output is missing. Add `output` to the job, or pass --output.")
    return job.output


def _located(section: Input | TowerSource, folder: str | None) -> Input | TowerSource:
    """A copy of the section whose relative paths start at `folder`."""
    updates: dict[str, Any] = {}
    if section.files:
        updates["files"] = tuple(_absolute_pattern(path, folder) for path in section.files)
    for key in ("catalog", "sites"):
        path = getattr(section, key, None)
        if path:
            updates[key] = storage.absolute(path, folder)
    for key in KEYS_WITH_A_REFERENCE:
        preparation = getattr(section, key, None)
        if preparation:
            reference = _located(preparation.reference, folder)
            updates[key] = preparation.model_copy(update={"reference": reference})
    return section.model_copy(update=updates)


def _absolute_pattern(path: str, folder: str | None) -> str:
    if path.startswith(copies.SCHEME):
        raise InputError(f"{path} stands for an object in Python. Pass that in its place again.")
    if folder and storage.is_local(folder) and glob.has_magic(path):
        folder = glob.escape(folder)  # brackets in the folder's name are not part of the pattern
    return storage.absolute(path, folder)
