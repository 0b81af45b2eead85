"""Regridding from a projection, where weights do not separate into rows and columns.

Each target cell is divided into small parts of equal area, and each part takes the source cell
that its centre falls in. Every part falls in exactly one file of a mosaic, so there are no seams.
"""

import numba
import numpy as np
from scipy import sparse

from cloudflux.formats.geometry import Axis, Geometry, from_degrees
from cloudflux.grid import Cells, Grid, boxes_meet
from cloudflux.indexing import bilinear_weights, linear_weights

POINTS_AT_ONCE = 2**21


class Projected:
    def __init__(self, geometry: Geometry, grid: Grid, cells: Cells, resampling: str) -> None:
        self._geometry, self._bilinear = geometry, resampling == "bilinear"
        by_area = resampling in ("conservative", "mode")
        parts = _parts_per_side(grid.resolution, min(geometry.cell_degrees)) if by_area else 1
        rows, columns = _within(geometry, grid, cells)
        lat = _part_centres(grid.lat_edges, cells.rows[rows], parts, equal_area=by_area)
        lon = _part_centres(grid.lon_edges, cells.columns[columns], parts, equal_area=False)
        band = max(POINTS_AT_ONCE // max(lon.size * parts, 1), 1)
        weights = sparse.csr_array((cells.size, geometry.shape[0] * geometry.shape[1]))
        bands = []
        for start in range(0, len(rows) if len(columns) else 0, band):
            targets = rows[start : start + band, None] * cells.shape[1] + columns
            # Axes: row, column, part of the row, part of the column.
            points = lat[start : start + band, None, :, None], lon[None, :, None, :]
            lats, lons, owners = map(
                np.ravel, np.broadcast_arrays(*points, targets[:, :, None, None])
            )
            bands.append(self._weights(lats, lons, owners, weights.shape) / parts**2)
        weights = sum(bands, weights)
        weights.sort_indices()
        self.rows, self.columns = slice(0, 0), []
        source_rows, source_columns = np.divmod(weights.indices, geometry.shape[1])
        if weights.nnz:
            top, left, right = source_rows.min(), source_columns.min(), source_columns.max() + 1
            self.rows = slice(int(top), int(source_rows.max()) + 1)
            self.columns = [slice(int(left), int(right))]
            source_columns = (source_rows - top) * (right - left) + source_columns - left
        self._first, self._weight = weights.indptr.astype("int64"), weights.data
        self._index = source_columns.astype("int64")

    def add(self, values: np.ndarray, total: np.ndarray, cover: np.ndarray) -> None:
        values, total, cover = (each.reshape(len(each), -1) for each in (values, total, cover))
        _add_scattered(values, self._first, self._index, self._weight, total, cover)

    def _weights(
        self, lat: np.ndarray, lon: np.ndarray, targets: np.ndarray, shape: tuple[int, int]
    ) -> sparse.csr_array:
        x, y = from_degrees(str(self._geometry.crs)).transform(lon, lat)
        height, width = self._geometry.shape
        row, column = _position(self._geometry.y, y), _position(self._geometry.x, x)
        if self._bilinear:
            rows, columns, weight = bilinear_weights(
                linear_weights(row - 0.5), linear_weights(column - 0.5)
            )
        else:
            rows, columns, weight = np.floor(row), np.floor(column), np.ones(len(row))
        kept = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width) & (weight > 0)
        sources = rows[kept].astype("int64") * width + columns[kept].astype("int64")
        targets = np.broadcast_to(targets, kept.shape)[kept]
        return sparse.csr_array((weight[kept], (targets, sources)), shape=shape)


def _parts_per_side(resolution: float, source_degrees: float) -> int:
    """At least two per source cell. Coarse grids have few cells, and can afford more."""
    return max(int(np.ceil(2 * resolution / source_degrees)), 16 if resolution >= 0.1 else 4)


def _within(geometry: Geometry, grid: Grid, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Which of the rows and columns can touch the source. Far away a projection may fold."""
    west, south, east, north = geometry.box
    lat, lon, rows, columns = grid.lat_edges, grid.lon_edges, cells.rows, cells.columns
    strips = np.stack(np.broadcast_arrays(lon[columns], south, lon[columns + 1], north), axis=1)
    near_rows = (lat[rows] <= north) & (lat[rows + 1] >= south)
    return np.flatnonzero(near_rows), np.flatnonzero(boxes_meet(strips, (west, south, east, north)))


def _part_centres(edges: np.ndarray, cells: np.ndarray, parts: int, equal_area: bool) -> np.ndarray:
    edges = np.sin(np.radians(edges)) if equal_area else edges
    low, high = edges[cells, None], edges[cells + 1, None]
    centres = low + (high - low) * (np.arange(parts) + 0.5) / parts
    return np.degrees(np.arcsin(centres)) if equal_area else centres


def _position(axis: Axis, coordinates: np.ndarray) -> np.ndarray:
    """In cells from the axis's first edge, running on one cell past each end."""
    edges = np.concatenate(
        [[2 * axis.edges[0] - axis.edges[1]], axis.edges, [2 * axis.edges[-1] - axis.edges[-2]]]
    )
    numbers, direction = np.arange(-1, len(axis) + 2), 1 if edges[0] < edges[-1] else -1
    return np.nan_to_num(np.interp(coordinates, edges[::direction], numbers[::direction]), nan=-1)


@numba.njit(cache=True, nogil=True)
def _add_scattered(
    values: np.ndarray,
    first: np.ndarray,
    index: np.ndarray,
    weight: np.ndarray,
    total: np.ndarray,
    cover: np.ndarray,
) -> None:
    for step in range(values.shape[0]):
        for cell in range(total.shape[1]):
            cell_total = cell_cover = 0.0
            for k in range(first[cell], first[cell + 1]):
                value = values[step, index[k]]
                if value == value:
                    cell_total += weight[k] * value
                    cell_cover += weight[k]
            total[step, cell] += cell_total
            cover[step, cell] += cell_cover
