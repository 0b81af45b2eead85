"""Regridding a window of a source onto some of the job's cells."""

from dataclasses import replace
from typing import Protocol

import numba
import numpy as np

from cloudflux.formats.geometry import Geometry
from cloudflux.grid import Cells, Grid
from cloudflux.indexing import consecutive_runs
from cloudflux.inputs.regrid.weights import AxisWeights, axis_weights

MIN_COVER = 0.5 - 1e-5  # half of a cell, give or take rounding
_MIN_SKIPPED_COLUMNS = 64  # a narrower gap between the columns that are needed is read too


class Regridder(Protocol):
    """The weights from a window of a source to some of the job's cells."""

    rows: slice  # of the source
    columns: list[slice]  # of the source; empty if the source misses the cells

    def add(self, values: np.ndarray, total: np.ndarray, cover: np.ndarray) -> None:
        """Add the weighted sum of the valid values, and their weight, to each cell."""


class Separable:
    """A `Regridder` between latitude-longitude grids. It combines rows, and then columns."""

    def __init__(
        self, geometry: Geometry, grid: Grid, cells: Cells, resampling: str, chunk_width: int = 1
    ) -> None:
        y, x = separable_weights(geometry, grid, cells, resampling)
        self.rows = slice(0, 0)
        self.columns: list[slice] = []
        if len(y.index) and len(x.index):
            self.rows = slice(int(y.index.min()), int(y.index.max()) + 1)
            # Across the source's seam the cells need its two ends, and nothing in between.
            runs = consecutive_runs(
                np.unique(x.index), max_step=max(chunk_width, _MIN_SKIPPED_COLUMNS)
            )
            self.columns = [slice(run.start, run.stop) for run in runs]
            columns_read = np.concatenate([np.arange(run.start, run.stop) for run in self.columns])
            y = replace(y, index=y.index - self.rows.start)
            x = replace(x, index=np.searchsorted(columns_read, x.index))
        self._y, self._x = y, x
        self.is_lookup = y.is_lookup and x.is_lookup

    def add(self, values: np.ndarray, total: np.ndarray, cover: np.ndarray) -> None:
        y, x = self._y, self._x
        _add_separable(values, y.first, y.index, y.weight, x.first, x.index, x.weight, total, cover)

    def view_in_source_order(self, out: np.ndarray) -> np.ndarray | None:
        """A view of `out` that the window can be read straight into, or None if there is none.

        There is one if the window is exactly these cells, with its rows in either order.
        """
        rows, columns = self._y.lookup(), self._x.lookup()
        if not (self.is_lookup and np.array_equal(columns, np.arange(len(columns)))):
            return None
        for direction in (1, -1):
            if np.array_equal(rows[::direction], np.arange(len(rows))):
                return out[:, ::direction]
        return None

    def look_up(self, values: np.ndarray, out: np.ndarray) -> None:
        """Copy each cell's value into `out`. It is a quicker way to regrid if `is_lookup`."""
        rows, columns = self._y.lookup(), self._x.lookup()
        in_order = np.array_equal(columns, np.arange(values.shape[2]))
        _look_up(values, rows, columns, in_order, out)


def separable_weights(
    geometry: Geometry, grid: Grid, cells: Cells, resampling: str
) -> tuple[AxisWeights, AxisWeights]:
    """The weights along latitude and along longitude."""
    lat, lon = grid.lat_edges, grid.lon_edges
    rows, columns = cells.rows, cells.columns
    return (
        axis_weights(geometry.y, lat[rows], lat[rows + 1], resampling, is_latitude=True),
        axis_weights(geometry.x, lon[columns], lon[columns + 1], resampling, is_latitude=False),
    )


# No fastmath: each cell's terms must add up in one order, whatever the tile.
@numba.njit(cache=True, nogil=True)
def _add_separable(
    values: np.ndarray,
    y_first: np.ndarray,
    y_index: np.ndarray,
    y_weight: np.ndarray,
    x_first: np.ndarray,
    x_index: np.ndarray,
    x_weight: np.ndarray,
    total: np.ndarray,
    cover: np.ndarray,
) -> None:
    width = values.shape[2]
    row_total, row_cover = np.empty(width), np.empty(width)
    for step in range(values.shape[0]):
        for row in range(total.shape[1]):
            if y_first[row] == y_first[row + 1]:
                continue
            for column in range(width):
                row_total[column] = row_cover[column] = 0.0
            # First combine the source's rows into one, and then that row's columns.
            for k in range(y_first[row], y_first[row + 1]):
                line, weight = values[step, y_index[k]], y_weight[k]
                for column in range(width):
                    value = line[column]
                    row_total[column] += weight * value if value == value else 0.0
                    row_cover[column] += weight if value == value else 0.0
            for column in range(total.shape[2]):
                cell_total = cell_cover = 0.0
                for k in range(x_first[column], x_first[column + 1]):
                    cell_total += x_weight[k] * row_total[x_index[k]]
                    cell_cover += x_weight[k] * row_cover[x_index[k]]
                total[step, row, column] += cell_total
                cover[step, row, column] += cell_cover


@numba.njit(cache=True, nogil=True)
def _look_up(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, in_order: bool, out: np.ndarray
) -> None:
    for step in range(values.shape[0]):
        for row in range(len(rows)):
            line, target = values[step, max(rows[row], 0)], out[step, row]
            if in_order and rows[row] >= 0:
                for column in range(len(target)):
                    target[column] = line[column]
            else:
                for column in range(len(target)):
                    inside = rows[row] >= 0 and columns[column] >= 0
                    target[column] = line[columns[column]] if inside else np.nan


@numba.njit(cache=True, nogil=True, error_model="numpy")
def finish_means(total: np.ndarray, cover: np.ndarray, min_cover: float, out: np.ndarray) -> None:
    """Write the mean to `out` where enough is covered, and NaN elsewhere. All arrays are flat."""
    for i in range(len(out)):
        out[i] = total[i] / cover[i] if cover[i] >= min_cover and cover[i] > 0 else np.nan
