"""Where and when an analysis looks, and its inputs brought to the same cells and steps."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypedDict, get_args

import numpy as np
from scipy import sparse

from cloudflux.analysis.datasets import EARLIEST, LATEST, Data, Extent, Given
from cloudflux.analysis.polygons import read_regions
from cloudflux.analysis.regions import Region, area_matrix, box_around, tile_edges, within
from cloudflux.errors import InputError
from cloudflux.grid import GLOBE, LATITUDE_ZONES, Box, Grid, Tile
from cloudflux.inputs import Source, Tally
from cloudflux.inputs.land import shipped_land_fraction
from cloudflux.job import Land
from cloudflux.job.cluster import Cluster
from cloudflux.job.extent import GridChoice, TimeChoice
from cloudflux.periods import DAY, Periods, Step
from cloudflux.wording import listing, suggestion

log = logging.getLogger(__name__)
WHOLE = "all"


class Scope(TypedDict, total=False):
    """What every analysis takes. The first data set gives the defaults."""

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
    grid: Grid
    periods: Periods
    sources: dict[str, Source]
    regions: list[Region]
    box: Region | None
    land: Source | None
    cluster: Cluster
    name: str

    @classmethod
    def of(cls, inputs: Sequence[Given], scope: Scope) -> Self:
        if unknown := set(scope) - set(Scope.__annotations__):
            word = min(unknown)
            raise InputError(f"{word}: unknown option. {suggestion(word, Scope.__annotations__)}")
        cluster = Cluster.parse(scope.get("cluster") or {}, "cluster")
        bbox, polygons = checked_box(scope.get("bbox")), chosen_regions(scope)
        time = checked_time(scope.get("start"), scope.get("end"), scope.get("step") or "month")
        wanted = bbox or (box_around(polygons) if polygons else None)
        extents = {each.key: each.extent(wanted, time.start, time.end) for each in inputs}
        grid = extents[inputs[0].key].grid
        if (resolution := scope.get("resolution")) is not None:
            size = GridChoice.parse({"resolution": resolution}, "grid").resolution
            grid = part_of(Grid.from_box(size), grid.box)
        grid = part_of(grid, wanted) if wanted else grid
        periods = _shared_periods(extents, time, time.step if scope.get("step") else None)
        dates = periods.describe(np.arange(len(periods)))[0]
        log.info(
            "%d x %d cells of %g degrees, %s by %s",
            *grid.shape,
            grid.resolution,
            dates,
            periods.step,
        )
        sources = {each.key: each.open(grid, periods) for each in inputs}
        for source in sources.values():
            if gaps := source.describe_gaps():
                log.warning("%s has no data for %s", source.key, listing(gaps))
        box = Region.from_box(WHOLE, bbox) if bbox else None
        regions = (
            within(polygons, grid.box) if polygons else _zones(box.bounds if box else grid.box)
        )
        land = _land(scope.get("land"), inputs[0], grid, periods)
        return cls(grid, periods, sources, regions, box, land, cluster, inputs[0].name)

    @property
    def names(self) -> list[str]:
        return [region.name for region in self.regions]

    @property
    def dates(self) -> str:
        return self.periods.describe(np.arange(len(self.periods)))[0]

    @property
    def title(self) -> str:
        return f"{self.name}, {self.dates}"

    @property
    def every_step(self) -> np.ndarray:
        """The `groups` of a mean over the whole time."""
        return np.ones((1, len(self.periods)))

    def weights(self, tile: Tile) -> sparse.csr_array:
        """km² of land of each region (rows) in each of the tile's cells."""
        lat, lon = tile_edges(self.grid, tile)
        areas = area_matrix(self.regions, lat, lon)
        if not areas.nnz:
            return areas
        if self.land:
            first = int(self.land.timeline.link_step[0])
            land = self.land.read(tile.cells, range(first, first + 1), Tally())[0]
        else:
            land = shipped_land_fraction(self.grid, tile.cells)
        share = np.nan_to_num(land).clip(0, 1).astype("float64")
        if self.box:
            share *= self.box.areas(lat, lon) / Region.from_box("", GLOBE).areas(lat, lon)
        areas.data *= share.ravel()[areas.indices]
        areas.eliminate_zeros()
        return areas


def checked_box(bbox: Sequence[float] | None) -> Box | None:
    """With its east beyond its west, so past 180 across the date line."""
    if bbox is None:
        return None
    west, south, east, north = GridChoice.parse({"resolution": 1, "bbox": bbox}, "area").bbox
    return west, south, east + 360 * (east < west), north


def checked_time(start: object, end: object, step: str = "day") -> TimeChoice:
    if step == "instant":
        raise InputError("step: grids have no instants. Choose day, 8day, month or year.")
    return TimeChoice.parse({"start": start, "end": end, "step": step}, "time")


def chosen_regions(scope: Scope) -> list[Region]:
    if scope.get("regions") is not None:
        return read_regions(scope["regions"], scope.get("name_field"), scope.get("only") or ())
    if scope.get("only") or scope.get("name_field"):
        raise InputError("--only and --name-field choose among polygons. Add --regions.")
    return []


def cells_in(grid: Grid, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns that reach into a box. Columns run eastward, also round the globe."""
    lat, lon, margin = grid.lat_edges, grid.lon_edges, grid.resolution * 1e-6
    rows = np.flatnonzero((lat[1:] > box[1] + margin) & (lat[:-1] < box[3] - margin))
    reach = (lon[1:] - box[0] - margin) % 360  # of each cell's east edge, past the box's west
    columns = np.flatnonzero(reach - np.diff(lon) < box[2] - box[0] - 2 * margin)
    if not (len(rows) and len(columns)):
        raise InputError(
            f"the box {list(box)} lies outside the data's, {list(grid.box)}. The order is west, "
            "south, east, north."
        )
    is_round = lon[-1] - lon[0] > 360 - margin
    if is_round and len(columns) < grid.shape[1]:
        columns = columns[np.argsort(reach[columns])]
    else:
        columns = np.arange(columns[0], columns[-1] + 1)
    return rows, columns


def part_of(grid: Grid, box: Box) -> Grid:
    rows, columns = cells_in(grid, box)
    corner = float(grid.lon_edges[columns[0]]), float(grid.lat_edges[rows[0]])
    return Grid(grid.resolution, *corner, (len(rows), len(columns)))


def _shared_periods(extents: dict[str, Extent], time: TimeChoice, step: Step | None) -> Periods:
    """The steps that all inputs cover whole, by default at the coarsest one's step."""
    spans = {key: each.days for key, each in extents.items() if each.days}
    if not spans and not (time.start and time.end):
        raise InputError("the data fit any year. Add --start and --end.")
    first = max((span[0] for span in spans.values()), default=time.start or EARLIEST)
    last = min((span[1] for span in spans.values()), default=time.end or LATEST)
    if spans and first > last:
        found = "; ".join(f"{key} runs from {a} to {b}" for key, (a, b) in spans.items())
        raise InputError(f"the inputs share no day: {found}. Choose data of the same years.")
    step = step or max((each.step for each in extents.values()), key=get_args(Step).index)
    periods = Periods.covering(first, last, step)
    days = Periods.covering(first, last, "day").span
    shared = (np.minimum(periods.ends, days[1]) - np.maximum(periods.starts, days[0])) / DAY
    whole = shared >= 0.9 * periods.days  # other calendars end a day or two early
    return Periods(step, periods.starts[whole]) if whole.any() else periods


def _zones(box: Box) -> list[Region]:
    zones = [
        Region.from_box(name, (-180, south, 180, north))
        for name, (south, north) in LATITUDE_ZONES.items()
        if south < box[3] and north > box[1]
    ]
    return [Region.from_box(WHOLE, GLOBE), *(zones if len(zones) > 1 else ())]


def _land(land: Data | None, main: Given, grid: Grid, periods: Periods) -> Source | None:
    if land is None and main.fluxes:
        land = main.place
    if land is None:
        return None
    given = Given.parse("land", land, Land)
    return given.read_as("land_fraction", "land_fraction" if given.fluxes else None).open(
        grid, periods
    )
