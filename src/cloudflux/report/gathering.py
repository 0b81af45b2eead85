"""Adding up the tasks' summaries, and the store's static maps, a tile at a time."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cloudflux.cluster.runner import Runner
from cloudflux.evaluation.model import Model
from cloudflux.grid import Grid, Tile
from cloudflux.methods.layers import Layer
from cloudflux.output import aggregates, coarse_grids, paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.output.coarse_grids import CoarseGrid
from cloudflux.output.layout import Task
from cloudflux.output.store import Store
from cloudflux.output.versions import Version
from cloudflux.periods import Periods

if TYPE_CHECKING:
    from cloudflux.engine.plan.planning import Plan

LOCAL_TASKS = 64  # so few summaries are added up sooner than a cluster could be asked to


@dataclass(frozen=True, eq=False)
class Mapped:
    """Sums as (planes, rows, columns) of the picture's blocks.

    `sums` has each flux in the planes of `engine.summaries`, and each static layer as a sum and
    its weight, or as the weight of each class. `land` is in km², by the blocks' factor.
    """

    coarse: CoarseGrid
    periods: Periods
    tiles: list[Tile]
    sums: dict[str, np.ndarray]
    series: dict[str, np.ndarray]
    land: dict[int, np.ndarray]

    @property
    def land_area(self) -> np.ndarray:
        return self.land[self.coarse.factor]

    def days(self, flux: str) -> np.ndarray:
        return self.sums[flux][aggregates.DAYS : aggregates.DAYS + 4].sum(axis=0)

    def total(self, flux: str) -> np.ndarray:
        return self.sums[flux][aggregates.VALUE : aggregates.VALUE + 4].sum(axis=0)

    def mean(self, flux: str) -> np.ndarray:
        return ratio(self.total(flux), self.days(flux))

    def share(self, flux: str, plane: int) -> float:
        """Of the land and time that have a value."""
        return float(ratio(self.sums[flux][plane].sum(), self.days(flux).sum()))


def ratio(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return total / np.where(weight > 0, weight, np.nan)


def gather(plan: "Plan", model: Model, runner: Runner) -> Mapped | None:
    if not (plan.job.grid and plan.layout):
        return None
    grid, layout, version = plan.job.grid.build(), plan.layout, plan.version
    done, first = Checkpoints(version, paths.MAP_TASKS).finished(), layout.time_blocks[0]
    tiles = [tile for tile in layout.tiles if Task(first, tile).name in done]
    mapped = Mapped(CoarseGrid.for_picture(grid), plan.job.time.build(), tiles, {}, {}, {})
    static = [layer for layer in model.layers() if layer.is_static]
    store = Store(version.url(paths.STORE), layout)
    work = partial(_gather_tile, version, store, grid, plan.job.variable, static)
    parts = map(work, tiles) if len(done) <= LOCAL_TASKS else runner.map("report", work, tiles)
    for tile, (sums, series, land) in zip(tiles, parts, strict=True):
        for name, part in sums.items():
            if name not in mapped.sums:
                mapped.sums[name] = np.zeros((len(part), *mapped.coarse.grid.shape))
            mapped.sums[name][:, *mapped.coarse.over(tile).slices] += part
        for flux, part in series.items():
            mapped.series[flux] = mapped.series.get(flux, 0) + part
        for factor, part in land.items():
            blocks = CoarseGrid(grid, factor)
            if factor not in mapped.land:
                mapped.land[factor] = np.zeros(blocks.grid.shape)
            mapped.land[factor][blocks.over(tile).slices] += part
    return mapped


def _gather_tile(
    version: Version,
    store: Store,
    grid: Grid,
    fluxes: tuple[str, ...],
    static: list[Layer],
    tile: Tile,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], dict[int, np.ndarray]]:
    blocks = CoarseGrid.for_picture(grid)
    sums: dict[str, np.ndarray] = {}
    series = {flux: np.zeros((2, store.layout.whole[0])) for flux in fluxes}
    for summary in aggregates.read(version, "picture", list(store.layout.tasks([tile]))):
        for flux in fluxes:
            sums[flux] = sums.get(flux, np.float64(0)) + summary.sums(flux)
            series[flux][:, summary.task.steps] = summary.series(flux)
    areas = coarse_grids.land_areas(grid, tile, store.read_land(tile))
    for layer in static:
        values = store.read_static(layer, tile)
        if "flag_values" in layer.attrs:
            planes = [areas * (values == code) for code in layer.attrs["flag_values"]]
        else:
            planes = [areas * np.nan_to_num(values), areas * np.isfinite(values)]
        sums[layer.name] = np.stack([blocks.summed(tile, plane) for plane in planes])
    levels = (blocks, *coarse_grids.overview_levels(grid))
    return sums, series, {each.factor: each.summed(tile, areas) for each in levels}
