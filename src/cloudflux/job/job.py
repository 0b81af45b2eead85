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
from cloudflux.job.document import apply_setting, read_document
from cloudflux.job.evaluation import Evaluation, MethodChoice, NamedMethod
from cloudflux.job.extent import GridChoice, LayoutChoice, TimeChoice
from cloudflux.job.inputs import FROM_ELEVATION, PER_FLUX_KEYS, Input, Land
from cloudflux.job.overpasses import check_overpasses
from cloudflux.job.section import Location, Section, Whole, one_or_many
from cloudflux.job.towers import TowerSource
from cloudflux.variables import FluxName
from cloudflux.wording import suggestion

MAX_PRODUCTS = 16  # the bits of a `_sources` mask
MAX_DRIVERS = 200
_TABLE_COLUMNS = ("site", "time", "fold", "variable", "observed", "lower", "upper")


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
    """Further methods to score on the same folds."""
    evaluation: Evaluation = Evaluation()
    seed: Annotated[Whole, Field(ge=0, lt=2**31)] = 0
    """Seeds the folds and every method."""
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
        """Read a job from a file or a dict, apply `dotted.key=YAML` settings, and check it."""
        folder = None
        if isinstance(source, Job):
            content = source.model_dump(exclude_unset=True)
        elif isinstance(source, Mapping):
            content = dict(source)
        else:
            location = storage.absolute(os.fspath(source))
            content, folder = read_document(location), storage.parent(location)
        for setting in settings:
            content = apply_setting(content, setting)
        if output is not None:
            content["output"] = output
        return cls.parse(content)._anchored(folder)

    @property
    def inputs(self) -> dict[str, Input]:
        """Products, drivers and the land source, by their dotted keys. Then their references."""
        found = {
            **{f"products.{name}": each for name, each in self.products.items()},
            **{f"drivers.{name}": each for name, each in self.drivers.items()},
            **({"land": self.land} if self.land else {}),
        }
        return found | {
            f"{key}.{path}": reference
            for key, each in found.items()
            for path, reference in each.references.items()
        }

    @property
    def methods(self) -> dict[str, MethodChoice]:
        """By label: the job's method, then the rest. One that is named twice runs once."""
        found: dict[str, MethodChoice] = {}
        for choice in filter(None, (self.method, *self.compare)):
            label = choice.label or choice.name
            if found.setdefault(label, choice) != choice or label in _TABLE_COLUMNS:
                raise ValueError(f"two methods or columns are called {label!r}. Give one a `label`")
        return found

    @property
    def has_unlike_fluxes(self) -> bool:
        """LE and ET are one flux in two units."""
        return len({"le" if flux == "et" else flux for flux in self.variable}) > 1

    def products_of(self, flux: str) -> dict[str, Input]:
        settled = {name: product.for_flux(flux) for name, product in self.products.items()}
        return {name: product for name, product in settled.items() if product}

    def _anchored(self, folder: str | None) -> Self:
        def place(path: str) -> str:
            pattern = folder and storage.is_local(folder) and glob.has_magic(path)
            return storage.absolute(path, glob.escape(folder) if folder and pattern else folder)

        def anchor(section: Any) -> Any:
            if section is None:
                return None
            paths: dict[str, Any] = (
                {"files": tuple(map(place, section.files))} if section.files else {}
            )
            for key in ("catalog", "sites"):
                if path := getattr(section, key, None):
                    paths[key] = storage.absolute(path, folder)
            for key in ("calibrate", "downscale"):
                if step := getattr(section, key, None):
                    paths[key] = step.model_copy(update={"reference": anchor(step.reference)})
            return section.model_copy(update=paths)

        return self.model_copy(
            update={
                "products": {name: anchor(each) for name, each in self.products.items()},
                "drivers": {name: anchor(each) for name, each in self.drivers.items()},
                "towers": anchor(self.towers),
                "land": anchor(self.land),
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
            if name in (*_TABLE_COLUMNS, *methods, *self.drivers):
                raise ValueError(
                    f"products.{name} shares its name with a method, a driver or a column of the "
                    "predictions table. Rename the product"
                )
        return self

    @model_validator(mode="after")
    def _inputs_suit_the_job(self) -> Self:
        if self.grid:
            if self.time.step == "instant":
                raise ValueError("`time.step: instant` is for tower tables. Remove `grid`")
            self.time.build()
        elif not self.towers:
            raise ValueError("has neither `grid` nor `towers`, so there is nothing to do. Add one")
        if self.compare and not self.towers:
            raise ValueError("`compare` scores methods at towers. Add `towers`")
        for key, each in self.inputs.items():
            if each.derived:
                self._check_derived(key, each)
                continue
            if each.column and not self.towers:
                raise ValueError(f"{key} names a `column`, but there are no `towers`. Add them")
            if self.grid and not each.is_gridded:
                raise ValueError(f"{key} has only a `column`. To map it, add `files` or `catalog`")
            if not self.grid and not each.column:
                raise ValueError(f"{key} is gridded, but there is no `grid` to put it on. Add one")
            if not key.endswith(".reference"):
                self._check_per_flux_keys(key, each)
            if each.is_prepared and self.time.step == "instant":
                raise ValueError(f"{key}: instants are no series to filter or calibrate")
        own = {f"drivers.{name}" for name in self.drivers}
        check_overpasses(self.drivers, {x: y for x, y in self.inputs.items() if x not in own})
        return self

    def _check_derived(self, key: str, each: Input) -> None:
        if not key.startswith("drivers."):
            raise ValueError(f"{key} cannot be `derived`. Put it under `drivers`")
        if not each.of:
            return
        usable = {name for name, x in self.drivers.items() if not (x.derived or x.categorical)}
        usable |= set(self.products if len(self.variable) == 1 else ())
        if each.of not in usable:
            raise ValueError(
                f"{key}.of: {each.of!r} is no continuous input. "
                f"{suggestion(each.of, sorted(usable))[:-1]}"
            )
        if each.derived in FROM_ELEVATION and not self.grid:
            raise ValueError(f"{key}: {each.derived} needs a `grid`. Give it as a `column`")
        if self.time.step == "instant":
            raise ValueError(f"{key}: instants have no earlier steps. Give it as a `column`")

    def _check_per_flux_keys(self, key: str, each: Input) -> None:
        per_flux = any(isinstance(getattr(each, name), dict) for name in PER_FLUX_KEYS)
        if not key.startswith("products."):
            if per_flux:
                raise ValueError(f"{key} is the same for every flux. Give plain values")
        elif not any(each.for_flux(flux) for flux in self.variable):
            raise ValueError(f"{key} has nothing for {', '.join(self.variable)}. Remove it")
        elif self.has_unlike_fluxes:
            named = [
                name for name in ("column", "variable") if isinstance(getattr(each, name), str)
            ]
            if named and not isinstance(each.asset, dict):
                raise ValueError(
                    f"{key} does not say which flux it estimates. Write "
                    f"`{named[0]}: {{{self.variable[0]}: {getattr(each, named[0])}}}`"
                )


def output_of(job: Job) -> str:
    if not job.output:
        raise InputError("output is missing. Add `output` to the job, or pass --output.")
    return job.output
