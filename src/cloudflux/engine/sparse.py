"""A tile's values for only the cells that have any. Most of the globe is sea."""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np


@dataclass(frozen=True, eq=False)
class Sparse:
    """`values` is (steps, cells), and `cells` index the flattened tile in rising order."""

    cells: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, wanted: np.ndarray) -> Self:
        """
        >>> Sparse.of(np.array([[np.nan, 1, 2], [np.nan, np.nan, 3]]), np.array([1, 1, 0]) > 0)
        Sparse(cells=array([1]), values=array([[ 1.],
               [nan]]))
        """
        _mark_values(values, has_value := np.zeros_like(wanted))
        cells = np.flatnonzero(has_value & wanted)
        if len(cells) == len(wanted):
            return cls(cells, values)
        return cls(cells, values.take(cells, axis=1, mode="clip"))

    def at(self, cells: np.ndarray, out: np.ndarray) -> None:
        """`cells` must hold all of this one's that lie between their first and their last."""
        start, stop = np.searchsorted(self.cells, (cells[0], cells[-1] + 1))
        if stop - start == len(cells):
            out[:] = self.values[:, start:stop]
            return
        out[:] = np.nan
        targets = np.searchsorted(cells, self.cells[start:stop])
        deal(self.values, np.arange(start, stop), targets, out)


@numba.njit(cache=True, nogil=True)
def deal(values: np.ndarray, sources: np.ndarray, targets: np.ndarray, out: np.ndarray) -> None:
    """`out[:, targets] = values[:, sources]`, a step at a time. NumPy goes a cell at a time."""
    for step in range(len(values)):
        line, target = values[step], out[step]
        for i in range(len(sources)):
            target[np.uint64(targets[i])] = line[np.uint64(sources[i])]


@numba.njit(cache=True, nogil=True)
def _mark_values(values: np.ndarray, has_value: np.ndarray) -> None:
    for step in range(len(values)):
        line = values[step]
        for i in range(len(line)):
            has_value[i] |= line[i] == line[i]
