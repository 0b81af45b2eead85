"""The data sets that an analysis is given, and what each says of its own cells and steps."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cloudflux import storage
from cloudflux.catalog.documents import ROOT_NAMES, Document
from cloudflux.errors import InputError, about
from cloudflux.formats.geometry import Axis
from cloudflux.grid import GLOBE, Box, Grid
from cloudflux.inputs import Source, open_source
from cloudflux.job import Input
from cloudflux.job.document import parse_yaml
from cloudflux.output import paths
from cloudflux.output.collection import FORMAT_FIELD, read_collection
from cloudflux.periods import DAY, Periods, Step, named_span, step_start
from cloudflux.storage.link import Link
from cloudflux.variables import FLUXES
from cloudflux.wording import listing, suggestion

# An output, a catalog or files; or the keys of a job's input, as a mapping or as YAML text.
Data = str | os.PathLike[str] | Mapping[str, Any]
EARLIEST, LATEST = "1800", "2200"
_TWINS = {"et": "le", "le": "et"}


def input_keys(data: Data) -> dict[str, Any]:
    if isinstance(data, Mapping):
        return dict(data)
    if (text := os.fspath(data)).lstrip().startswith("{"):
        return dict(parse_yaml(text))
    url = storage.absolute(text)
    if storage.name_of(url).endswith("json"):
        return {"catalog": url}
    if "*" not in url and not storage.name_of(url).endswith((".nc", ".tif", ".zarr")):
        if any(Link(storage.join(url, name)).info() for name in ROOT_NAMES):
            return {"catalog": url}
        if storage.is_local(url) and Link(storage.join(url, paths.VERSIONS)).info():
            read_collection(url)  # says that the run is not finished
    return {"files": url}


@dataclass(frozen=True)
class Extent:
    """A data set's own cells and step, and its first and last day unless it fits any year."""

    grid: Grid
    step: Step
    days: tuple[str, str] | None


@dataclass(frozen=True)
class Given:
    """`role` is the variable whose units it is read in. `fluxes` are an output's."""

    key: str
    spec: Input
    name: str
    fluxes: tuple[str, ...] = ()
    role: str = ""

    @classmethod
    def parse(cls, key: str, data: Data, kind: type[Input] = Input) -> Self:
        with about(key):
            spec = kind.parse(input_keys(data), key)
            if not spec.is_gridded:
                raise InputError("it is not gridded. Add `files`, `catalog` or `preset`.")
            files = spec.files and tuple(map(storage.absolute, spec.files))
            catalog = spec.catalog and storage.absolute(spec.catalog)
            spec = spec.model_copy(update={"files": files} if files else {"catalog": catalog})
            if catalog and FORMAT_FIELD in Document.root(catalog, spec.access).content:
                output = read_collection(catalog, spec.access)
                if "data" not in output.assets:
                    raise InputError("this output has no data: its job had no `grid`.")
                layers = output.content.get("cube:variables", ())
                return cls(key, spec, output.id, tuple(name for name in layers if name in FLUXES))
        place = files[0] if files else catalog or key
        place = storage.parent(place) if "*" in storage.name_of(place) else place
        return cls(key, spec, spec.preset or spec.collection or storage.name_of(place))

    @property
    def place(self) -> dict[str, Any]:
        """An output's keys without the choice of a variable."""
        return {"catalog": self.spec.catalog, "access": self.spec.access}

    def holds(self, flux: str) -> bool:
        return flux in self.fluxes or _TWINS.get(flux) in self.fluxes

    def read_as(self, role: str, default_variable: str | None = None) -> Self:
        if self.fluxes and role in FLUXES and not self.spec.variable:
            if not self.holds(role):
                raise InputError(
                    f"{self.key}: {self.name} has {listing(self.fluxes)}, but no {role}. "
                    "Name a data set that has it."
                )
            default_variable = default_variable or (role if role in self.fluxes else _TWINS[role])
        if not (spec := self.spec.for_flux(role)):
            raise InputError(f"{self.key} has nothing for {role}. Give it a plain `variable`.")
        if default_variable and not (spec.variable or spec.asset):
            spec = spec.model_copy(update={"variable": default_variable})
        return replace(self, spec=spec, role=role)

    def flux(self, asked: str | None) -> str:
        """The flux asked for, or an output's first. A product's units alone cannot tell."""
        if asked is None and not self.fluxes:
            raise InputError(
                f"{self.key}: say which flux {self.name} holds with --variable, one of: "
                f"{listing(FLUXES)}."
            )
        if asked is None and self.spec.variable:
            asked = str(self.spec.variable).partition("_")[0]
        if (flux := asked or self.fluxes[0]) not in FLUXES:
            raise InputError(
                f"variable: {flux!r} is no flux. {suggestion(flux, FLUXES)} The name inside the "
                f"files goes with them, as in '{{files: a.nc, variable: {flux}}}'."
            )
        return flux

    def open(self, grid: Grid, periods: Periods) -> Source:
        return open_source(self.key, self.spec, self.role, grid, periods)

    def extent(self, box: Box | None, start: str | None, end: str | None) -> Extent:
        first, last = named_span(start or EARLIEST)[0], named_span(end or LATEST)[1]
        days = Periods(
            "day",
            step_start(np.asarray(first), "day") + DAY * np.arange(math.ceil((last - first) / DAY)),
        )
        source = self.open(Grid.from_box(1, box or GLOBE), days)
        timeline, stamps = source.timeline, source.typical.time
        has_data = timeline.coverage(len(days)) >= source.min_coverage
        covered = days.starts[has_data].astype("datetime64[D]")
        any_year = source.spec.climatology or (stamps and stamps.is_climatology)
        span = (
            None if any_year or timeline.kind == "static" else (str(covered[0]), str(covered[-1]))
        )
        return Extent(_own_grid(source), _own_step(timeline.kind), span)


def _own_step(kind: str) -> Step:
    if kind in ("day", "8day", "month", "year"):
        return kind  # type: ignore[return-value]
    return "day" if kind.endswith(("hour", "min", "total")) else "month"


def _own_grid(source: Source) -> Grid:
    """Its very cells where they are square degrees; else square ones as fine as they are."""
    west, south = map(float, source.boxes[:, :2].min(axis=0))
    east, north = map(float, source.boxes[:, 2:].max(axis=0))
    geometry = source.typical.geometry
    if geometry.crs:
        size = float(f"{min(geometry.cell_degrees):.2g}")
    else:
        size = min(map(_cell_size, (geometry.y, geometry.x)))
    if east - west > 360 - size / 2:  # the same edges, from about 180°W
        west -= size * math.floor((west + 180) / size + 0.01)
        east = west + 360
    south, north = max(south, -90), min(north, 90)
    rows, columns = (max(math.ceil(span / size - 0.01), 1) for span in (north - south, east - west))
    return Grid(size, round(west, 10), south, (rows, columns))


def _cell_size(axis: Axis) -> float:
    """The mean is the more exact, unless the cells at the ends are cut short."""
    usual = float(np.median(np.abs(np.diff(axis.edges))))
    return float(
        f"{axis.cell_size if math.isclose(usual, axis.cell_size, rel_tol=2e-4) else usual:.14g}"
    )
