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
    geometry = source.typical_raster.geometry
    fine = source.grid
    size = resolution or round(max(geometry.cell_degrees), 8)
    if size <= fine.resolution:
        raise InputError(
            f"its cells of {size:g}° are no coarser than the job's. Remove `downscale`, or set "
            "`downscale.resolution`."
        )
    # The cells are aligned with an interior edge, since the outer ones are cut at the poles.
    lat_edge, lon_edge = (0, 0) if geometry.crs else (geometry.y.edges[1], geometry.x.edges[1])
    west, south, east, north = fine.box
    west = lon_edge + size * (math.floor((west - lon_edge) / size + 1e-6) - 1)
    south = lat_edge + size * (math.floor((south - lat_edge) / size + 1e-6) - 1)
    # Drop any row that starts beyond the South Pole.
    south += size * max(math.ceil((-90 - south) / size - 1e-6), 0)
    return Grid.from_box(size, (west, south, min(east + size, west + 360), min(north + size, 90)))


@dataclass(frozen=True, eq=False)
class Downscaled:
    """A coarse source with the spatial pattern of a fine reference."""

    coarse: Source
    coarse_reference: Source  # the reference, averaged to the coarse grid
    fine_reference: Source  # the reference on the job's grid
    ratio_range: tuple[float, float] | None

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        # Find the two coarse rows and columns around each cell, and their bilinear weights.
        grid, fine_grid = self.coarse.grid, self.fine_reference.grid
        rows, row_weights = grid.rows_around(fine_grid.lat[cells.rows])
        columns, column_weights = grid.columns_around(fine_grid.lon[cells.columns])
        rows, columns = grid.nearest_rows(rows), grid.nearest_columns(columns)
        halo = Cells(np.unique(rows), np.unique(columns))
        rows, columns = np.searchsorted(halo.rows, rows), np.searchsorted(halo.columns, columns)
        nearest_row = np.where(row_weights[0] >= 0.5, rows[0], rows[1])[:, None]
        nearest_column = np.where(column_weights[0] >= 0.5, columns[0], columns[1])

        zero = absolute_zero(self.fine_reference.decoder.variable, self.fine_reference.units)
        coarse = self.coarse.read(halo, steps, tally).astype("float64") - zero
        coarse_reference = self.coarse_reference.read(halo, steps, tally).astype("float64") - zero
        ratios = coarse / np.where(coarse_reference > 0, coarse_reference, np.nan)
        if self.ratio_range:
            ratios = ratios.clip(*self.ratio_range)

        values = self.fine_reference.read(cells, steps, tally)
        for span in split_range(len(steps), _STEPS_AT_ONCE):
            batch = slice(span.start, span.stop)
            total, cover = np.zeros((2, *values[batch].shape))
            for y, x in product((0, 1), repeat=2):
                ratio = ratios[batch][:, rows[y][:, None], columns[x]]
                weight = np.outer(row_weights[y], column_weights[x]) * np.isfinite(ratio)
                total += weight * np.nan_to_num(ratio)
                cover += weight
            pattern = values[batch].astype("float64") - zero
            nearest = coarse[batch][:, nearest_row, nearest_column]
            scaled = np.where(cover > 0, pattern * total / np.maximum(cover, 1e-300), nearest)
            values[batch] = np.where(np.isnan(nearest + pattern), np.nan, scaled + zero)
        return values
