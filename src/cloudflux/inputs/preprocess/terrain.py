"""Slope and aspect of an elevation field, on the job's own grid."""

from dataclasses import dataclass

import numpy as np

from cloudflux.formats.geometry import METRES_PER_DEGREE
from cloudflux.grid import Cells, Grid
from cloudflux.inputs.field import Field, Tally


@dataclass(frozen=True, eq=False)
class Terrain:
    """`slope` in degrees, or how far the ground faces north or east, from -1 to 1.

    Those two stand for the aspect, whose angle would jump at north. Differences are central, and
    one-sided beside a gap or the grid's edge.
    """

    elevation: Field
    grid: Grid
    kind: str

    def read(
        self, cells: Cells, steps: range, tally: Tally, out: np.ndarray | None = None
    ) -> np.ndarray:
        grid, around = self.grid, np.array([[-1], [0], [1]])
        rows = grid.nearest_rows(cells.rows + around)
        columns = grid.nearest_columns(cells.columns + around)
        halo = Cells(np.unique(rows), np.unique(columns))
        height = self.elevation.read(halo, steps, tally).astype("float64")
        y, x = np.searchsorted(halo.rows, rows), np.searchsorted(halo.columns, columns)
        spacing = grid.resolution * METRES_PER_DEGREE
        north = _rise([height[:, each][:, :, x[1]] for each in y], rows[:, :, None]) / spacing
        east = _rise([height[:, y[1]][:, :, each] for each in x], columns[:, None, :]) / spacing
        east /= np.cos(np.radians(grid.lat[cells.rows]))[:, None]
        steepness = np.hypot(north, east)
        if self.kind == "slope":
            values = np.degrees(np.arctan(steepness))
        else:
            values = -(north if self.kind == "northness" else east) / np.maximum(steepness, 1e-12)
        out = np.empty(values.shape, "float32") if out is None else out
        out[:] = values
        return out


def _rise(heights: list[np.ndarray], numbers: np.ndarray) -> np.ndarray:
    """Per cell, from the heights before, at and after it."""
    middle = heights[1]
    usable = [(heights[side] == heights[side]) & (numbers[side] != numbers[1]) for side in (0, 2)]
    before, after = np.where(usable[0], heights[0], middle), np.where(usable[1], heights[2], middle)
    rise = (after - before) / np.maximum(usable[0].astype(int) + usable[1], 1)
    return np.where(middle == middle, rise, np.nan)
