"""Slope and aspect of an elevation field, on the job's own grid."""

from dataclasses import dataclass

import numpy as np

from cloudflux.formats.geometry import METRES_PER_DEGREE
from cloudflux.grid import Cells, Grid
from cloudflux.inputs.field import Field, Tally


@dataclass(frozen=True, eq=False)
class Terrain:
    """The slope or aspect of an elevation field.

    "slope" is in degrees. "northness" and "eastness" say how far the ground faces that way, from
    -1 to 1. They stand for the aspect, whose angle would jump at north. Differences are central,
    or one-sided beside a gap or the grid's edge.
    """

    elevation: Field
    grid: Grid
    kind: str  # "slope", "northness" or "eastness"

    def read(
        self, cells: Cells, steps: range, tally: Tally, out: np.ndarray | None = None
    ) -> np.ndarray:
        north, east = self._gradient(cells, steps, tally)
        steepness = np.hypot(north, east)
        if self.kind == "slope":
            values = np.degrees(np.arctan(steepness))
        else:
            uphill = north if self.kind == "northness" else east
            values = -uphill / np.maximum(steepness, 1e-12)
        out = np.empty(values.shape, "float32") if out is None else out
        out[:] = values
        return out

    def _gradient(self, cells: Cells, steps: range, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
        """The rise in metres per metre, northward and eastward."""
        grid = self.grid
        offsets = np.array([[-1], [0], [1]])
        rows = grid.nearest_rows(cells.rows + offsets)
        columns = grid.nearest_columns(cells.columns + offsets)
        halo = Cells(np.unique(rows), np.unique(columns))
        height = self.elevation.read(halo, steps, tally).astype("float64")
        y, x = np.searchsorted(halo.rows, rows), np.searchsorted(halo.columns, columns)
        spacing = grid.resolution * METRES_PER_DEGREE
        north = _rise([height[:, row][:, :, x[1]] for row in y], rows[:, :, None]) / spacing
        east = _rise([height[:, y[1]][:, :, column] for column in x], columns[:, None, :]) / spacing
        east /= np.cos(np.radians(grid.lat[cells.rows]))[:, None]
        return north, east


def _rise(heights: list[np.ndarray], indices: np.ndarray) -> np.ndarray:
    """The rise per cell along one axis, from the heights before, at and after each cell.

    `indices` are those three cells' places on the axis. At the grid's edge two of them are equal.
    """
    before, middle, after = heights
    has_before = ~np.isnan(before) & (indices[0] != indices[1])
    has_after = ~np.isnan(after) & (indices[2] != indices[1])
    difference = np.where(has_after, after, middle) - np.where(has_before, before, middle)
    cells_apart = np.maximum(has_before.astype(int) + has_after, 1)
    return np.where(np.isnan(middle), np.nan, difference / cells_apart)
