"""Where and when an analysis looks, and its inputs brought to the same cells and steps."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypedDict, get_args

import numpy as np
from scipy import sparse

from cloudflux.analysis.datasets import EARLIEST_YEAR, LATEST_YEAR, AnalysisInput, Data, Extent
from cloudflux.analysis.means.coarsening import LandMeans
from cloudflux.analysis.polygons import read_regions
from cloudflux.analysis.regions import Region, area_matrix, box_around, regions_in_box, tile_edges
from cloudflux.errors import InputError
from cloudflux.grid import GLOBE, LATITUDE_ZONES, Box, Grid, Tile
from cloudflux.inputs import Field, Source, Tally
from cloudflux.inputs.land import shipped_land_fraction
from cloudflux.job import Land
from cloudflux.job.cluster import Cluster
from cloudflux.job.extent import GridChoice, TimeChoice
from cloudflux.periods import DAY, Periods, Step
from cloudflux.wording import listing, suggestion

log = logging.getLogger(__name__)

WHOLE_AREA = "all"  # the name of the region that holds every cell
# The share of a step that the inputs must cover. Other calendars end a day or two early.
_MIN_STEP_COVERAGE = 0.9


class Scope(TypedDict, total=False):
    """The keyword options that say where and when an analysis looks. All are optional.

    Parameters
    ----------
    regions : path, URL, GeoJSON mapping, or Shapely or GeoPandas object
        Polygons to report by. The default is the whole grid, named "all", and the zones of
        latitude that it reaches into.
    name_field : str
        The field that names the polygons. The default is `name`, `basin`, `region` or `id`.
    only : sequence of str
        The names of the polygons to use. The default is all of them.
    bbox : (west, south, east, north)
        In degrees. The default is the box around the polygons, or else the first data set's.
    start, end : str or int
        The first and last year, month or day, such as 2004 or "2004-07". Both are included. The
        default is the time that all the data sets share.
    resolution : float
        The size of a cell in degrees. The default is the first data set's.
    step : {"day", "8day", "month", "year"}
        The default is the step of the coarsest data set.
    land : path, URL or mapping
        The land fraction, from 0 to 1. The default is an output's `land_fraction`, or else the
        1 km mask that comes with cloudflux.
    cluster : mapping
        The keys of a job's `cluster`, such as ``{"workers": 4}``. The default is local Dask
        workers, or none for under 256 MiB of data.
    """

    regions: Any
    name_field: str | None
    only: Sequence[str]
    bbox: Sequence[float] | None
    start: str | int | None
    end: str | int | None
    resolution: float | None
    step: str | None
    land: Data | None
    cluster: Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Study:
    """The inputs of one analysis, opened on a common grid and steps, and its regions."""

    grid: Grid
    periods: Periods
    sources: dict[str, Source]  # by the argument that named each
    regions: list[Region]
    box: Region | None  # the user's `bbox`, which cuts every region
    land: Source | None  # None for the shipped land mask
    cluster: Cluster
    name: str  # of the first data set
    native_grid: Grid  # the first data set's own cells in the area
    # The same study on cells as fine as those, if its own are coarser.
    fine: "Study | None" = None

    @classmethod
    def from_inputs(cls, inputs: Sequence[AnalysisInput], scope: Scope) -> Self:
        """Open the inputs. The first one gives the defaults for what `scope` leaves out."""
        _check_option_names(scope)
        cluster = Cluster.parse(scope.get("cluster") or {}, "cluster")
        bbox = checked_box(scope.get("bbox"))
        polygons = chosen_regions(scope)
        time = checked_time(scope.get("start"), scope.get("end"), scope.get("step") or "month")
        area = bbox
        if area is None and polygons:
            area = box_around(polygons)

        main = inputs[0]
        extents = {data.key: data.extent(area, time.start, time.end) for data in inputs}
        grid = _common_grid(extents[main.key].grid, scope.get("resolution"), area)
        periods = _common_periods(extents, time, time.step if scope.get("step") else None)
        log.info(
            "%d x %d cells of %g degrees, %s by %s",
            *grid.shape,
            grid.resolution,
            _describe_dates(periods),
            periods.step,
        )
        sources = {data.key: data.open(grid, periods) for data in inputs}
        for source in sources.values():
            source.warn_of_doubts()
        for source in sources.values():
            gaps = source.describe_gaps()
            if gaps:
                log.warning("%s has no data for %s", source.key, listing(gaps))

        box = Region.from_box(WHOLE_AREA, bbox) if bbox else None
        if polygons:
            regions = regions_in_box(polygons, grid.box)
        else:
            regions = _default_regions(box.bounds if box else grid.box)
        land = _open_land(scope.get("land"), main, grid, periods)
        native = _common_grid(extents[main.key].grid, None, area)
        study = cls(grid, periods, sources, regions, box, land, cluster, main.name, native)
        factor = math.ceil(grid.resolution / native.resolution - 1e-6)
        if factor <= 1:
            return study
        fine_grid = Grid.from_box(grid.resolution / factor, grid.box)
        fine = replace(
            study,
            grid=fine_grid,
            sources={data.key: data.open(fine_grid, periods) for data in inputs},
            land=_open_land(scope.get("land"), main, fine_grid, periods),
        )
        return replace(study, fine=fine)

    @property
    def fields(self) -> dict[str, Field]:
        """The inputs to take means of. In a coarsened cell, a value over the sea has no weight."""
        return {key: self._as_field(source) for key, source in (self.fine or self).sources.items()}

    def open_field(self, data: AnalysisInput) -> Field:
        """A further input, read as the `fields` are."""
        return self._as_field(data.open((self.fine or self).grid, self.periods))

    def _as_field(self, source: Source) -> Field:
        if not self.fine:
            return source
        factor = round(self.grid.resolution / self.fine.grid.resolution)
        return LandMeans(source, factor, self.fine.land_fraction)

    @property
    def region_names(self) -> list[str]:
        return [region.name for region in self.regions]

    @property
    def dates(self) -> str:
        """Its time in words, such as "2004-01 to 2005-12"."""
        return _describe_dates(self.periods)

    @property
    def title(self) -> str:
        return f"{self.name}, {self.dates}"

    @property
    def every_step(self) -> np.ndarray:
        """The `CellWork.step_weights` of one mean over the whole time."""
        return np.ones((1, len(self.periods)))

    def land_areas(self, tile: Tile) -> sparse.csr_array:
        """The km² of land that each region (rows) has in each of the tile's cells (columns)."""
        lat_edges, lon_edges = tile_edges(self.grid, tile)
        areas = area_matrix(self.regions, lat_edges, lon_edges)
        if not areas.nnz:
            return areas
        share = self.land_fraction(tile)
        if self.box:
            share *= self.box.cell_fractions(lat_edges, lon_edges)
        areas.data *= share.ravel()[areas.indices]
        areas.eliminate_zeros()
        return areas

    def land_fraction(self, tile: Tile) -> np.ndarray:
        if self.land:
            first_step = int(self.land.timeline.link_step[0])
            fraction = self.land.read(tile.cells, range(first_step, first_step + 1), Tally())[0]
        else:
            fraction = shipped_land_fraction(self.grid, tile.cells)
        return np.nan_to_num(fraction).clip(0, 1).astype("float64")


def checked_box(bbox: Sequence[float] | None) -> Box | None:
    """A valid box whose east exceeds its west. Across the antimeridian, east exceeds 180."""
    if bbox is None:
        return None
    west, south, east, north = GridChoice.parse({"resolution": 1, "bbox": bbox}, "area").bbox
    if east < west:
        east += 360
    return west, south, east, north


def checked_time(start: object, end: object, step: str = "day") -> TimeChoice:
    if step == "instant":
        raise InputError("step: grids have no instants. Choose day, 8day, month or year.")
    return TimeChoice.parse({"start": start, "end": end, "step": step}, "time")


def chosen_regions(scope: Scope) -> list[Region]:
    """The polygons that the options choose, if any."""
    if scope.get("regions") is not None:
        return read_regions(scope["regions"], scope.get("name_field"), scope.get("only") or ())
    if scope.get("only") or scope.get("name_field"):
        raise InputError("--only and --name-field choose among polygons. Add --regions.")
    return []


def cells_in_box(grid: Grid, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns that reach into a box.

    The columns run eastward, so on a global grid they may pass its last one and start again at 0.
    """
    west, south, east, north = box
    lat_edges, lon_edges = grid.lat_edges, grid.lon_edges
    margin = grid.resolution * 1e-6  # a cell that only touches the box is outside it
    rows = np.flatnonzero((lat_edges[1:] > south + margin) & (lat_edges[:-1] < north - margin))
    # Each cell's edges, in degrees east of the box's western side.
    east_offsets = (lon_edges[1:] - west - margin) % 360
    west_offsets = east_offsets - np.diff(lon_edges)
    columns = np.flatnonzero(west_offsets < east - west - 2 * margin)
    if not (len(rows) and len(columns)):
        raise InputError(
            f"the box {list(box)} lies outside the data's, {list(grid.box)}. The order is west, "
            "south, east, north."
        )
    is_global = lon_edges[-1] - lon_edges[0] > 360 - margin
    if is_global and len(columns) < grid.shape[1]:
        return rows, columns[np.argsort(east_offsets[columns])]
    return rows, np.arange(columns[0], columns[-1] + 1)


def crop_grid(grid: Grid, box: Box) -> Grid:
    """The part of a grid that reaches into a box."""
    rows, columns = cells_in_box(grid, box)
    west, south = float(grid.lon_edges[columns[0]]), float(grid.lat_edges[rows[0]])
    return Grid(grid.resolution, west, south, (len(rows), len(columns)))


def days_of_overlap(periods: Periods, start: np.datetime64, end: np.datetime64) -> np.ndarray:
    """How many days of each step lie between two moments: zero or less for a step outside."""
    return (np.minimum(periods.ends, end) - np.maximum(periods.starts, start)) / DAY


def _check_option_names(scope: Scope) -> None:
    unknown = set(scope) - set(Scope.__annotations__)
    if unknown:
        option = min(unknown)
        raise InputError(f"{option}: unknown option. {suggestion(option, Scope.__annotations__)}")


def _describe_dates(periods: Periods) -> str:
    return periods.describe(np.arange(len(periods)))[0]


def _common_grid(native: Grid, resolution: float | None, area: Box | None) -> Grid:
    grid = native
    if resolution is not None:
        resolution = GridChoice.parse({"resolution": resolution}, "grid").resolution
        grid = crop_grid(Grid.from_box(resolution), native.box)
    return crop_grid(grid, area) if area else grid


def _common_periods(extents: dict[str, Extent], time: TimeChoice, step: Step | None) -> Periods:
    """The steps that all inputs cover in full. The default step is the coarsest input's."""
    spans = {key: extent.days for key, extent in extents.items() if extent.days}
    if not spans and not (time.start and time.end):
        raise InputError("the data fit any year. Add --start and --end.")
    first_day = max((first for first, _ in spans.values()), default=time.start or EARLIEST_YEAR)
    last_day = min((last for _, last in spans.values()), default=time.end or LATEST_YEAR)
    if spans and first_day > last_day:
        dates = "; ".join(
            f"{key} runs from {first} to {last}" for key, (first, last) in spans.items()
        )
        raise InputError(f"the inputs share no day: {dates}. Choose data of the same years.")
    step = step or max((extent.step for extent in extents.values()), key=get_args(Step).index)
    periods = Periods.covering(first_day, last_day, step)
    shared_span = Periods.covering(first_day, last_day, "day").span
    is_covered = days_of_overlap(periods, *shared_span) >= _MIN_STEP_COVERAGE * periods.days
    return Periods(step, periods.starts[is_covered]) if is_covered.any() else periods


def _default_regions(box: Box) -> list[Region]:
    """The whole area, and its zones of latitude if it reaches into more than one."""
    _, box_south, _, box_north = box
    whole = Region.from_box(WHOLE_AREA, GLOBE)
    zones = [
        Region.from_box(name, (-180, south, 180, north))
        for name, (south, north) in LATITUDE_ZONES.items()
        if south < box_north and north > box_south
    ]
    return [whole, *zones] if len(zones) > 1 else [whole]


def _open_land(
    land: Data | None, main: AnalysisInput, grid: Grid, periods: Periods
) -> Source | None:
    """The user's land fraction, or else that of the first data set if it is an output."""
    if land is None and main.is_output:
        land = main.output_keys
    if land is None:
        return None
    land_input = AnalysisInput.parse("land", land, Land)
    default_variable = "land_fraction" if land_input.is_output else None
    return land_input.read_as("land_fraction", default_variable).open(grid, periods)
