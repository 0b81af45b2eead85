"""The two passes over the data that analyses are made of: series by region, and means by cell.

A task holds a bounded block, and returns sums by region and a coarse map, so that no process
ever holds a whole field.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from scipy import sparse

from cloudflux.analysis.study import Study
from cloudflux.cluster.starting import start_runner
from cloudflux.errors import InputError
from cloudflux.grid import Grid, Tile
from cloudflux.indexing import count_parts
from cloudflux.inputs import Field, Tally
from cloudflux.inputs.chunking import Chunking
from cloudflux.job.cluster import Cluster
from cloudflux.output.layout import Layout, Shape, Task

T = TypeVar("T")
Maps = dict[str, np.ndarray]

BLOCK_VALUES = 2**23  # of one input, held at once
TILE_CELLS = 2**20
MAP_CELLS = 2**20  # a finer grid's maps are coarsened to this
IN_PROCESS_BYTES = 2**28  # reading this takes less time than starting workers
MIN_TIME = 0.75  # of a period, that a cell needs values for to have a mean
_TASK_COST = 4e6  # as bytes that could be decoded in that time
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Series:
    """By input, on (region, step): the sum of value times km² of land, and the km² with a value."""

    sums: Maps
    covered: Maps
    land: np.ndarray

    def mean(self, key: str) -> np.ndarray:
        return ratio(self.sums[key], self.covered[key])


@dataclass(frozen=True, eq=False)
class Summary:
    """Per-cell results: their means by region, and as maps on `grid`."""

    means: Maps
    covered: Maps
    land: np.ndarray
    grid: Grid
    maps: Maps
    extra: Any

    def coverage(self, key: str) -> np.ndarray:
        return ratio(self.covered[key], self.land)

    def dataset(self, units: Mapping[str, str]) -> xr.Dataset:
        axes = {
            "lat": ("lat", self.grid.lat, {"units": "degrees_north"}),
            "lon": ("lon", self.grid.lon, {"units": "degrees_east"}),
        }
        layers = {
            key: (tuple(axes), self.maps[key], {"units": unit}) for key, unit in units.items()
        }
        return xr.Dataset(layers, axes)


@dataclass(frozen=True, eq=False)
class CellWork:
    """`groups` marks, on (group, step), the steps of each period to average over. `finish` turns
    the means, on (group, cell), into named results by cell. `extra` gives sums of its own."""

    fields: Mapping[str, Field]
    groups: np.ndarray
    finish: Callable[[Maps], Maps]
    squares: bool = False
    least_time: float = MIN_TIME
    extra: Callable[[Maps, sparse.csr_array], np.ndarray] | None = None


def ratio(top: Any, bottom: Any) -> np.ndarray:
    """NaN where the bottom is not positive."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def sweep_series(study: Study) -> Series:
    layout = _layout(study, whole_time=False)
    tasks = [task for tile in layout.tiles for task in layout.tasks([tile])]
    sums = np.zeros((len(study.sources), 2, len(study.regions), len(study.periods)))
    land = np.zeros(len(study.regions))
    for task, (areas, part) in _run(study, partial(_series_task, study, {}), tasks):
        sums[..., task.steps.start : task.steps.stop] += part
        land += areas * (task.steps.start == 0)
    _check_found(study, sums[:, 1].any(axis=(1, 2)).all())
    totals, covered = (dict(zip(study.sources, sums[:, n], strict=True)) for n in (0, 1))
    return Series(totals, covered, land)


def sweep_cells(study: Study, work: CellWork) -> Summary:
    """Means are over the steps at which every input has a value."""
    layout, grid = _layout(study, whole_time=True), study.grid
    stride = math.ceil(math.sqrt(math.prod(grid.shape) / MAP_CELLS))
    shape = count_parts(grid.shape[0], stride), count_parts(grid.shape[1], stride)
    sums: Maps = {}
    maps: Maps = {}
    land, extra = np.zeros(len(study.regions)), 0
    function = partial(_cell_task, study, work, layout.time_blocks, stride)
    for tile, (areas, parts, own) in _run(study, function, layout.tiles):
        land, extra = land + areas, extra + own
        for key, (by_region, coarse) in parts.items():
            sums[key] = sums.get(key, 0) + by_region
            if key not in maps:
                maps[key] = np.zeros((2, *shape), "float32")
            row, column = tile.rows.start // stride, tile.columns.start // stride
            maps[key][:, row : row + coarse.shape[1], column : column + coarse.shape[2]] += coarse
    _check_found(study, any(each[1].any() for each in sums.values()))
    return Summary(
        {key: ratio(*each) for key, each in sums.items()},
        {key: each[1] for key, each in sums.items()},
        land,
        replace(grid, resolution=grid.resolution * stride, shape=shape),
        {key: ratio(*each) for key, each in maps.items()},
        extra,
    )


def cluster_for(study: Study) -> Cluster:
    size = 4 * len(study.sources) * len(study.periods) * math.prod(study.grid.shape)
    stored = sum(Chunking.from_source(source).bytes for source in study.sources.values())
    is_small = study.cluster == Cluster() and max(size, stored) < IN_PROCESS_BYTES
    return Cluster(workers=0) if is_small else study.cluster


def warn_of_masked(tally: Tally) -> None:
    for name, count in sorted((+tally).items()):
        kind, _, key = name.partition(":")
        if kind in ("fills", "implausible"):
            log.warning("%s: left out %s undeclared fills or implausible values", key, f"{count:,}")


def _run(
    study: Study, function: Callable[[Any], tuple[T, Tally]], items: Sequence[Any]
) -> Iterator[tuple[Any, T]]:
    tally = Tally()
    with start_runner(cluster_for(study)) as runner:
        for item, (found, own) in zip(items, runner.map("read", function, items), strict=True):
            tally.update(own)
            yield item, found
    warn_of_masked(tally)


def _check_found(study: Study, found: object) -> None:
    if not found:
        raise InputError(
            f"no land in the area has enough values of {' and '.join(study.sources)} in "
            f"{study.dates}. Check the area and the dates."
        )


def _layout(study: Study, whole_time: bool) -> Layout:
    """The block that decodes the sources' chunks least often, in enough tasks to share out."""
    whole = (len(study.periods), *study.grid.shape)
    sources = [Chunking.from_source(source) for source in study.sources.values()]

    def cost(block: Shape) -> float:
        counts = [count_parts(length, size) for length, size in zip(whole, block, strict=True)]
        work = sum(each.bytes * each.repeats(block) for each in sources)
        work += math.prod(counts) * _TASK_COST + 8 * math.prod(whole)
        return work * (1 + 2 / math.prod(counts[whole_time:]))

    steps = {1, 2, 4, 6, 12, 23, 24, 32, 46, 48, 64, 120, 128, 240, 480, 1920}
    sides = {30, 60, 120, 180, 240, 360, 720, 1440, 2880, 7200}
    sizes = (
        sorted({min(size, length) for size in choices})
        for choices, length in zip((steps, sides, sides), whole, strict=True)
    )
    blocks = [
        (length, rows, columns)
        for length, rows, columns in product(*sizes)
        if rows * columns <= TILE_CELLS and length * rows * columns <= BLOCK_VALUES
    ]
    block = min(blocks, key=cost)
    return Layout(whole, block, block)


def _on_land(study: Study, tile: Tile) -> tuple[sparse.csr_array, Tile, np.ndarray, np.ndarray]:
    """The weights of the cells that have any, the window that holds them, and their places."""
    weights = study.weights(tile)
    cells = np.flatnonzero(np.bincount(weights.indices))
    rows, columns = tile.unravel(cells)
    if len(cells):
        tile = Tile(*(range(each.min(), each.max() + 1) for each in (rows, columns)))
    return weights[:, cells], tile, rows, columns


def _read(
    field: Field, window: Tile, rows: np.ndarray, columns: np.ndarray, steps: range, tally: Tally
) -> np.ndarray:
    places = window.ravel(rows, columns)
    return field.read(window.cells, steps, tally).reshape(len(steps), -1).take(places, axis=1)


def weighted_sums(weights: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return np.stack([weights @ np.where(known, values, 0), weights @ known])


def _series_task(
    study: Study, latest: dict[Tile, Any], task: Task
) -> tuple[tuple[np.ndarray, Any], Tally]:
    """Tasks come tile by tile, so a worker keeps the weights of its `latest` one."""
    if (found := latest.get(task.tile)) is None:
        latest.clear()
        found = latest[task.tile] = _on_land(study, task.tile)
    (weights, window, rows, columns), tally = found, Tally()
    sums = weights.nnz and np.stack(
        [
            weighted_sums(weights, _read(source, window, rows, columns, task.steps, tally).T)
            for source in study.sources.values()
        ]
    )
    return (weights.sum(axis=1), sums), tally


def _cell_task(
    study: Study, work: CellWork, time_blocks: list[range], stride: int, tile: Tile
) -> tuple[tuple[np.ndarray, dict[str, Any], Any], Tally]:
    (weights, window, rows, columns), tally = _on_land(study, tile), Tally()
    if not weights.nnz:
        return (weights.sum(axis=1), {}, 0), tally
    days = work.groups * study.periods.days
    covered = np.zeros((len(days), len(rows)))
    sums: Maps = {}
    for block in time_blocks:
        if not len(wanted := np.flatnonzero(days[:, block].any(axis=0))):
            continue
        steps = block[wanted[0] : wanted[-1] + 1]
        read = {k: _read(f, window, rows, columns, steps, tally) for k, f in work.fields.items()}
        known = np.all([np.isfinite(each) for each in read.values()], axis=0)
        covered += days[:, steps] @ known
        for key, stored in read.items():
            values = np.where(known, stored, 0).astype("float64")
            sums[key] = sums.get(key, 0) + days[:, steps] @ values
            if work.squares:
                sums[f"{key}_square"] = sums.get(f"{key}_square", 0) + days[:, steps] @ values**2
    covered[covered < work.least_time * days.sum(axis=1, keepdims=True)] = 0
    results = work.finish({key: ratio(total, covered) for key, total in sums.items()})
    rows, columns = (
        rows // stride - tile.rows.start // stride,
        columns // stride - tile.columns.start // stride,
    )
    shape, count = (rows.max() + 1, columns.max() + 1), len(rows)
    coarsen = sparse.csr_array(
        (np.ones(count), (rows * shape[1] + columns, np.arange(count))), (math.prod(shape), count)
    )
    parts = {
        key: (
            weighted_sums(weights, each),
            weighted_sums(coarsen, each).reshape(2, *shape).astype("f4"),
        )
        for key, each in results.items()
    }
    return (weights.sum(axis=1), parts, work.extra(results, weights) if work.extra else 0), tally
