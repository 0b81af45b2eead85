"""Reading the gridded inputs at the towers, from only the chunks that hold one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from cloudflux.cluster.runner import Runner, Shared
from cloudflux.engine.features.gridded import GriddedInputs
from cloudflux.grid import Cells, Grid
from cloudflux.indexing import bilinear_weights
from cloudflux.inputs import Tally

TASKS = 32
VALUES_AT_ONCE = 2**24  # that one read returns

# Gives each of some cells a number, which is equal for cells in the same chunk.
ChunkNumbers = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Points:
    """The cells that stand for each site, as (corner, site) arrays. A row of -1 is no cell."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def nearest(cls, grid: Grid, lat: np.ndarray, lon: np.ndarray) -> Self:
        """The cell that holds each site."""
        rows, columns = grid.locate(lat, lon)
        return cls(rows[None], columns[None], np.ones((1, len(lat))))

    @classmethod
    def bilinear(cls, grid: Grid, lat: np.ndarray, lon: np.ndarray) -> Self:
        """The four cells whose centres surround each site, as far as the grid has them."""
        is_inside = grid.cell_numbers(lat, lon) >= 0
        lat, lon = np.where(is_inside, lat, grid.south), np.where(is_inside, lon, grid.west)
        rows, columns, weights = bilinear_weights(grid.rows_around(lat), grid.columns_around(lon))
        if grid.wraps:
            columns = grid.nearest_columns(columns)
        exists = is_inside & grid.whole.contains(rows, columns)
        return cls(np.where(exists, rows, -1), columns, np.where(exists, weights, 0))

    def combine(self, values: np.ndarray) -> np.ndarray:
        """Average (step, corner, site) values over the corners, if half of the weight has one."""
        weights = np.where(np.isnan(values), 0, self.weights)
        cover = weights.sum(axis=1)
        means = np.nansum(values * weights, axis=1) / np.where(cover >= 0.5, cover, np.nan)
        return means.astype("float32")


class _Read(NamedTuple):
    """Some steps of the points in one chunk of one field. `points` index the flattened `Points`."""

    key: str
    points: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    steps: range


def sample(
    gridded: Shared[GriddedInputs],
    wanted: dict[str, tuple[Points, ChunkNumbers]],
    site_steps: np.ndarray,
    time_block: int,
    runner: Runner,
    tally: Tally,
) -> dict[str, np.ndarray]:
    """Each wanted field as (step, site), with the earlier steps that its lags need in front.

    `site_steps` has each site's first and last step with data. Reads are cut in time only at
    multiples of `time_block`, the steps of a map task.
    """
    recipe, step_count = gridded.value.recipe, len(gridded.value.periods)
    series, reads = {}, []
    for key, (points, chunk_numbers) in wanted.items():
        rows, columns, lookback = points.rows.ravel(), points.columns.ravel(), recipe.lookback(key)
        series[key] = np.full((lookback + step_count, len(rows)), np.nan, "float32")
        inside = np.flatnonzero(rows >= 0)
        numbers = chunk_numbers(rows[inside], columns[inside])
        groups = [inside[numbers == number] for number in np.unique(numbers)]
        # With few chunks in space there is still work for every worker, by time.
        fair_length = step_count * len(groups) * len(wanted) // TASKS
        for group in groups:
            first, last = site_steps[group % len(site_steps)].T
            steps = range(first.min() - lookback, last.max() + 1)
            length = min(fair_length, VALUES_AT_ONCE // len(group) ** 2)
            length = max(length // time_block, 1) * time_block
            reads += [
                _Read(key, group, rows[group], columns[group], part) for part in _cut(steps, length)
            ]
    batches = [reads[start::TASKS] for start in range(min(TASKS, len(reads)))]
    results = runner.map("sample", partial(_sample_task, gridded), batches)
    for batch, (arrays, counts) in zip(batches, results, strict=True):
        tally.update(counts)
        for read, values in zip(batch, arrays, strict=True):
            start = read.steps.start + recipe.lookback(read.key)
            series[read.key][start : start + len(values), read.points] = values
    return {
        key: points.combine(series[key].reshape(-1, *points.rows.shape))
        for key, (points, _) in wanted.items()
    }


def _cut(steps: range, length: int) -> list[range]:
    """Cut at the positive multiples of a length, so that a lookback stays with what follows it."""
    first_cut = (max(steps.start, 0) // length + 1) * length
    cuts = [steps.start, *range(first_cut, steps.stop, length), steps.stop]
    return [range(start, stop) for start, stop in pairwise(cuts)]


def _sample_task(
    gridded: Shared[GriddedInputs], batch: list[_Read]
) -> tuple[list[np.ndarray], Tally]:
    tally, arrays = Tally(), []
    for read in batch:
        rows, row_of_point = np.unique(read.rows, return_inverse=True)
        columns, column_of_point = np.unique(read.columns, return_inverse=True)
        values = gridded.value.fields[read.key].read(Cells(rows, columns), read.steps, tally)
        arrays.append(values[:, row_of_point, column_of_point])
    return arrays, Tally(sampled_bytes=tally["decoded_bytes"])
