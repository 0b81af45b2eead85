"""Ratio downscaling (Li et al. 2023, eqs 15 and 16)."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from cloudflux.errors import InputError
from cloudflux.grid import Cells, Grid
from cloudflux.indexing import split_range
from cloudflux.inputs.field import Tally
from cloudflux.inputs.preprocess.prepared import absolute_zero
from cloudflux.inputs.source import Source

_STEPS_AT_ONCE = 8


def coarse_grid(source: Source, resolution: float | None) -> Grid:
    """Square cells on the source's own edges, over the job's box and one cell beyond."""
    geometry, fine = source.typical.geometry, source.grid
    size = resolution or round(max(geometry.cell_degrees), 8)
    if size <= fine.resolution:
        raise InputError(
            f"its cells of {size:g}° are no coarser than the job's. Remove `downscale`, or set "
            "`downscale.resolution`."
        )
    # An inner edge, since the outer ones are cut at the poles.
    y, x = (0, 0) if geometry.crs else (geometry.y.edges[1], geometry.x.edges[1])
    west, south, east, north = fine.box
    west = x + size * (math.floor((west - x) / size + 1e-6) - 1)
    south = y + size * (math.floor((south - y) / size + 1e-6) - 1)
    south += size * max(math.ceil((-90 - south) / size - 1e-6), 0)
    return Grid.from_box(size, (west, south, min(east + size, west + 360), min(north + size, 90)))


@dataclass(frozen=True, eq=False)
class Downscaled:
    """`smooth` is the reference on the coarse grid, and `fine` the same on the job's."""

    coarse: Source
    smooth: Source
    fine: Source
    ratio_range: tuple[float, float] | None

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        grid, fine = self.coarse.grid, self.fine.grid
        rows, down = grid.rows_around(fine.lat[cells.rows])
        columns, across = grid.columns_around(fine.lon[cells.columns])
        rows, columns = grid.nearest_rows(rows), grid.nearest_columns(columns)
        halo = Cells(np.unique(rows), np.unique(columns))
        rows, columns = np.searchsorted(halo.rows, rows), np.searchsorted(halo.columns, columns)
        zero = absolute_zero(self.fine.decoder.variable, self.fine.units)
        target, smooth = (
            each.read(halo, steps, tally).astype("float64") - zero
            for each in (self.coarse, self.smooth)
        )
        ratios = target / np.where(smooth > 0, smooth, np.nan)
        ratios = ratios.clip(*self.ratio_range) if self.ratio_range else ratios
        own_row = np.where(down[0] >= 0.5, rows[0], rows[1])[:, None]
        own_column = np.where(across[0] >= 0.5, columns[0], columns[1])
        values = self.fine.read(cells, steps, tally)
        for block in (slice(x.start, x.stop) for x in split_range(len(steps), _STEPS_AT_ONCE)):
            total, cover = np.zeros((2, *values[block].shape))
            for y, x in product((0, 1), repeat=2):
                ratio = ratios[block][:, rows[y][:, None], columns[x]]
                weight = np.outer(down[y], across[x]) * np.isfinite(ratio)
                total += weight * np.nan_to_num(ratio)
                cover += weight
            pattern = values[block].astype("float64") - zero
            own = target[block][:, own_row, own_column]
            scaled = np.where(cover > 0, pattern * total / np.maximum(cover, 1e-300), own)
            values[block] = np.where(np.isnan(own + pattern), np.nan, scaled + zero)
        return values
