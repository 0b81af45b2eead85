"""The coarser grids of the report's maps and of the overviews, and summing a tile onto them.

The sizes here are part of the aggregates' stored format.
"""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

from cloudflux.grid import Grid, Tile
from cloudflux.indexing import count_parts

PICTURE_SIDE = 540  # the most cells along a map of the report
FINEST_SIDE = 1024  # the most cells along the first overview
COARSEST_SIDE = 360  # the most cells along the last overview
SEA_WEIGHT = 1e-9  # a cell with no land counts only in a coarse cell that has none


@dataclass(frozen=True)
class CoarseGrid:
    """A grid whose cells are squares of `factor` cells of the `fine` grid a side."""

    fine: Grid
    factor: int

    @classmethod
    def for_picture(cls, fine: Grid) -> Self:
        return cls(fine, count_parts(max(fine.shape), PICTURE_SIDE))

    @classmethod
    def for_first_overview(cls, fine: Grid) -> Self:
        factor = 4
        while max(fine.shape) > factor * FINEST_SIDE:
            factor *= 2
        return cls(fine, factor)

    @property
    def grid(self) -> Grid:
        return self.fine.coarsened(self.factor)

    def over(self, tile: Tile) -> Tile:
        """The coarse cells that a tile of the fine grid touches."""
        return tile.coarsened(self.factor)

    def summed(self, tile: Tile, values: np.ndarray) -> np.ndarray:
        """A tile's (..., rows, columns) values, summed within each of the cells `over` it."""
        row_starts, column_starts = (
            np.unique(indices // self.factor, return_index=True)[1]
            for indices in (tile.cells.rows, tile.cells.columns)
        )
        by_column = np.add.reduceat(values, column_starts, axis=-1)
        return np.add.reduceat(by_column, row_starts, axis=-2)

    def targets(self, tile: Tile, cells: np.ndarray) -> np.ndarray:
        """The coarse cell of each of a tile's `cells`, as a flat index among those `over` it."""
        rows, columns = (
            indices // self.factor for indices in (tile.cells.rows, tile.cells.columns)
        )
        row_starts = ((rows - rows[0]) * (columns[-1] - columns[0] + 1)).astype("uint32")
        return (row_starts[:, None] + (columns - columns[0]).astype("uint32")).ravel()[cells]

    def weighted(
        self, tile: Tile, cells: np.ndarray, weights: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """The weighted sums of (planes, cells) values, and the sums of the weights that count.

        `cells` are flat indices in the tile. The result is (2, planes, rows, columns) of the coarse
        cells `over` it.
        """
        coarse_tile = self.over(tile)
        sums = np.zeros((2, len(values), coarse_tile.size), "float32")
        _add_to_coarse_cells(values, weights, self.targets(tile, cells), sums[0], sums[1])
        return sums.reshape(2, len(values), *coarse_tile.shape)


def overview_levels(grid: Grid) -> list[CoarseGrid]:
    """The overviews that a store on this grid has, finest first.

    >>> [[x.factor for x in overview_levels(Grid.from_box(size))] for size in (1, 0.25, 0.05)]
    [[], [4], [8, 32]]
    """
    if max(grid.shape) <= COARSEST_SIDE:
        return []
    levels = [CoarseGrid.for_first_overview(grid)]
    while max(levels[-1].grid.shape) > COARSEST_SIDE:
        levels.append(CoarseGrid(grid, levels[-1].factor * 4))
    return levels


def land_areas(grid: Grid, tile: Tile, land_fraction: np.ndarray) -> np.ndarray:
    """The land in each of a tile's cells, in km², which is the cell's weight in a coarse one."""
    one_column = Grid(grid.resolution, grid.west, grid.south, (grid.shape[0], 1))
    widths = np.diff(grid.lon_edges)[tile.slices[1]] / grid.resolution
    areas = np.maximum(land_fraction, np.float32(SEA_WEIGHT))
    areas *= one_column.cell_areas()[tile.slices[0]].astype("float32")
    areas *= widths.astype("float32")
    return areas


@numba.njit(cache=True, nogil=True)
def _add_to_coarse_cells(
    values: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    totals: np.ndarray,
    covered: np.ndarray,
) -> None:
    for plane in range(len(values)):
        line, total, weight = values[plane], totals[plane], covered[plane]
        for i in range(len(line)):
            if line[i] == line[i]:
                total[targets[i]] += weights[i] * line[i]
                weight[targets[i]] += weights[i]
