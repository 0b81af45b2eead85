"""Adding up the map tasks' aggregates and the store's static layers, one tile at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cloudflux.cluster.runner import Runner
from cloudflux.evaluation.model import Model
from cloudflux.grid import Grid, Tile
from cloudflux.methods.layers import Layer
from cloudflux.output import aggregates, coarse_grids, comparisons, paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.output.coarse_grids import CoarseGrid
from cloudflux.output.comparisons import Sums
from cloudflux.output.layout import Layout, Task
from cloudflux.output.store import Store
from cloudflux.output.versions import Version
from cloudflux.periods import Periods

if TYPE_CHECKING:
    from cloudflux.engine.plan.planning import Plan

# The aggregates of this many tasks are added up here sooner than a cluster could be asked to.
MAX_LOCAL_TASKS = 64


class _TileAggregates(NamedTuple):
    """One tile's part of the fields of `MappedAggregates` that have the same names."""

    sums: dict[str, np.ndarray]
    series: dict[str, np.ndarray]
    land: dict[int, np.ndarray]
    comparisons: Sums
    days_compared: dict[str, float]


@dataclass(frozen=True, eq=False)
class MappedAggregates:
    """The aggregates of everything that a run mapped, on the coarse grid of the report's maps."""

    coarse: CoarseGrid
    periods: Periods
    # The tiles that were mapped. Those with no land were skipped.
    tiles: list[Tile]
    # By layer, as (planes, rows, columns). A flux has the planes of `output.aggregates`. A static
    # layer has a sum and its weight, or else the weight of each of its classes.
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    # By flux, the sum of values and the sum of weights at each step, as (2, steps).
    series: dict[str, np.ndarray] = field(default_factory=dict)
    # The land in each coarse cell in km², by the factor of the coarse grid or of an overview.
    land: dict[int, np.ndarray] = field(default_factory=dict)
    # The sums of `output.comparisons`, by name, as (planes, rows, columns).
    comparisons: Sums = field(default_factory=dict)
    # By flux, how much of `days` is in tasks that have comparisons. Those of 0.2.0 have none.
    days_compared: dict[str, float] = field(default_factory=dict)

    @property
    def land_area(self) -> np.ndarray:
        return self.land[self.coarse.factor]

    @property
    def has_land(self) -> bool:
        """If the box has none, all of its cells stand in for the land."""
        return bool((self.land_area > self._sea_area).any())

    def on_land(self, days: np.ndarray) -> np.ndarray:
        """Which coarse cells have land among some weighted days, and not only cells of sea."""
        return days > (self._sea_area * self.periods.days.sum() if self.has_land else 0)

    def land_series(self, flux: str) -> np.ndarray:
        """The flux's `series`, without the steps at which only the sea has values."""
        series = self.series[flux]
        if not self.has_land:
            return series
        return series * (series[1] > self._sea_area.sum())

    def days(self, flux: str) -> np.ndarray:
        """Each coarse cell's days with a value, weighted by land area."""
        return self._over_all_seasons(flux, aggregates.DAYS)

    def total(self, flux: str) -> np.ndarray:
        """Each coarse cell's sum of values, weighted by days and land area."""
        return self._over_all_seasons(flux, aggregates.VALUE)

    def mean(self, flux: str) -> np.ndarray:
        return ratio(self.total(flux), self.days(flux))

    def land_mean(self, flux: str) -> float:
        """The mean over the land and time that have a value."""
        days = self.days(flux)
        return float(ratio(self.total(flux).sum(), days.sum() * self.on_land(days).any()))

    def share(self, flux: str, plane: int) -> float:
        """The days that a plane counts, as a share of the land and time that have a value."""
        return float(ratio(self.sums[flux][plane].sum(), self.days(flux).sum()))

    def add_tile(self, tile: Tile, part: _TileAggregates) -> None:
        for whole, parts in ((self.sums, part.sums), (self.comparisons, part.comparisons)):
            for name, sums in parts.items():
                if name not in whole:
                    whole[name] = np.zeros((len(sums), *self.coarse.grid.shape))
                whole[name][:, *self.coarse.over(tile).slices] += sums
        for flux, days in part.days_compared.items():
            self.days_compared[flux] = self.days_compared.get(flux, 0) + days
        for flux, series in part.series.items():
            self.series[flux] = self.series.get(flux, 0) + series
        for factor, areas in part.land.items():
            level = CoarseGrid(self.coarse.fine, factor)
            if factor not in self.land:
                self.land[factor] = np.zeros(level.grid.shape)
            self.land[factor][level.over(tile).slices] += areas

    @cached_property
    def _sea_area(self) -> np.ndarray:
        """More than each coarse cell's weight if it is all sea, and less than that of any land."""
        grid = self.coarse.grid
        return np.broadcast_to(2 * coarse_grids.SEA_WEIGHT * grid.cell_areas(), grid.shape)

    def _over_all_seasons(self, flux: str, first_plane: int) -> np.ndarray:
        return self.sums[flux][first_plane : first_plane + len(aggregates.SEASONS)].sum(axis=0)


def ratio(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The total divided by the weight, or NaN where there is no weight."""
    return total / np.where(weight > 0, weight, np.nan)


def gather_aggregates(plan: "Plan", model: Model, runner: Runner) -> MappedAggregates | None:
    """Add up the aggregates of every mapped tile. A job with no grid has none."""
    if not (plan.job.grid and plan.layout):
        return None
    grid = plan.job.grid.build()
    layout, version = plan.layout, plan.version
    finished = Checkpoints(version, paths.MAP_TASKS).finished()
    tiles = [tile for tile in layout.tiles if Task(layout.time_blocks[0], tile).name in finished]
    static_layers = [layer for layer in model.layers() if layer.is_static]
    store = Store(version.url(paths.STORE), layout)
    periods = plan.job.time.build()
    gather_tile = partial(
        _gather_tile, version, store, grid, periods, plan.job.variable, static_layers
    )
    work = list(_compared_steps(version, layout, tiles).items())

    parts: Iterable[_TileAggregates]
    if len(finished) <= MAX_LOCAL_TASKS:
        parts = map(gather_tile, work)
    else:
        parts = runner.map("report", gather_tile, work)
    mapped = MappedAggregates(CoarseGrid.for_picture(grid), periods, tiles)
    for tile, part in zip(tiles, parts, strict=True):
        mapped.add_tile(tile, part)
    return mapped


def _compared_steps(version: Version, layout: Layout, tiles: list[Tile]) -> dict[Tile, list[range]]:
    """For each tile, the runs of steps that have comparisons. An extension splits a time block."""
    extensions = version.read_json(paths.JOB).get("extensions", ())
    starts = {steps.start for steps in layout.time_blocks}
    starts |= {extension["first_step"] for extension in extensions}
    runs = [range(*edges) for edges in pairwise(sorted({*starts, layout.whole[0]}))]
    by_tile: dict[Tile, list[range]] = {tile: [] for tile in tiles}
    tasks = [Task(steps, tile) for tile in tiles for steps in runs]
    for task in comparisons.stored_tasks(version, tasks):
        by_tile[task.tile].append(task.steps)
    return by_tile


def _gather_tile(
    version: Version,
    store: Store,
    grid: Grid,
    periods: Periods,
    fluxes: tuple[str, ...],
    static_layers: list[Layer],
    work: tuple[Tile, list[range]],
) -> _TileAggregates:
    tile, compared_steps = work
    coarse = CoarseGrid.for_picture(grid)
    step_count = store.layout.whole[0]
    sums: dict[str, np.ndarray] = {}
    series = {flux: np.zeros((2, step_count)) for flux in fluxes}
    for task_aggregates in aggregates.read(version, "picture", list(store.layout.tasks([tile]))):
        for flux in fluxes:
            sums[flux] = sums.get(flux, np.float64(0)) + task_aggregates.sums(flux)
            series[flux][:, task_aggregates.task.steps] = task_aggregates.series(flux)

    compared: Sums = {}
    for task_sums in comparisons.read(version, [Task(steps, tile) for steps in compared_steps]):
        for name, part in task_sums.items():
            compared[name] = compared.get(name, np.float64(0)) + part
    steps = [step for run in compared_steps for step in run]
    days_compared = {flux: series[flux][1, steps] @ periods.days[steps] for flux in fluxes}

    areas = coarse_grids.land_areas(grid, tile, store.read_land(tile))
    for layer in static_layers:
        planes = _static_planes(layer, store.read_static(layer, tile), areas)
        sums[layer.name] = np.stack([coarse.summed(tile, plane) for plane in planes])
    levels = (coarse, *coarse_grids.overview_levels(grid))
    land = {level.factor: level.summed(tile, areas) for level in levels}
    return _TileAggregates(sums, series, land, compared, days_compared)


def _static_planes(layer: Layer, values: np.ndarray, areas: np.ndarray) -> list[np.ndarray]:
    """The land in each class of a layer of classes, or else weighted values and their weights."""
    if "flag_values" in layer.attrs:
        return [areas * (values == code) for code in layer.attrs["flag_values"]]
    return [areas * np.nan_to_num(values), areas * np.isfinite(values)]
