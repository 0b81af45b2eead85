"""Reading a data set on coarser cells than its own, in which only its land counts."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from cloudflux.grid import Cells, Tile
from cloudflux.indexing import split_range
from cloudflux.inputs import Source, Tally
from cloudflux.inputs.regrid.separable import MIN_COVER

_MAX_FINE_VALUES = 2**23  # read at once


@dataclass(frozen=True, eq=False)
class LandMeans:
    """A field whose cells are the land-weighted means of squares of a finer source's cells."""

    fine: Source
    factor: int  # fine cells along a side
    land_fraction: Callable[[Tile], np.ndarray]  # of fine cells

    def read(
        self, cells: Cells, steps: range, tally: Tally, out: np.ndarray | None = None
    ) -> np.ndarray:
        """`cells` must be a rectangle."""
        factor, grid = self.factor, self.fine.grid
        means = np.empty((len(steps), *cells.shape), "float32")
        steps_at_once = min(self.fine.typical_raster.chunks[0], len(steps))
        band_height = max(_MAX_FINE_VALUES // (steps_at_once * cells.shape[1] * factor**2), 1)
        steps_at_once *= max(band_height // cells.shape[0], 1)
        columns = self._fine_range(cells.columns, grid.shape[1])
        heights, widths = np.diff(np.sin(np.radians(grid.lat_edges))), np.diff(grid.lon_edges)
        bands, blocks = (
            split_range(cells.shape[0], band_height),
            split_range(len(steps), steps_at_once),
        )
        for band, block in product(bands, blocks):
            tile = Tile(self._fine_range(cells.rows[band], grid.shape[0]), columns)
            land = self.land_fraction(tile) * np.outer(heights[tile.rows], widths[tile.columns])
            values = self.fine.read(tile.cells, steps[block.start : block.stop], tally)
            covered = self._sum(np.isfinite(values) * land)
            covered[(covered == 0) | (covered < MIN_COVER * self._sum(land))] = np.nan
            part = np.s_[block.start : block.stop, band.start : band.stop]
            means[part] = self._sum(np.nan_to_num(values) * land) / covered
        return means

    def _fine_range(self, indices: np.ndarray, count: int) -> range:
        return range(indices[0] * self.factor, min((indices[-1] + 1) * self.factor, count))

    def _sum(self, values: np.ndarray) -> np.ndarray:
        for axis in (-2, -1):
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], self.factor), axis)
        return values
