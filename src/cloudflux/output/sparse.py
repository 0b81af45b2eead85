"""A tile's values for only the cells that have any. Most of the globe is sea."""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np


@dataclass(frozen=True, eq=False)
class Sparse:
    """A tile's values as (steps, cells), for the cells with these ascending flat indices."""

    cells: np.ndarray
    values: np.ndarray

    @classmethod
    def from_dense(cls, values: np.ndarray, wanted: np.ndarray) -> Self:
        """Keep the wanted cells that have a value at some step.

        >>> values = np.array([[np.nan, 1, 2], [np.nan, np.nan, 3]])
        >>> Sparse.from_dense(values, wanted=np.array([True, True, False]))
        Sparse(cells=array([1]), values=array([[ 1.],
               [nan]]))
        """
        has_value = np.zeros_like(wanted)
        _mark_values(values, has_value)
        cells = np.flatnonzero(has_value & wanted)
        if len(cells) == len(wanted):
            return cls(cells, values)
        kept = np.empty((len(values), len(cells)), values.dtype)
        copy_cells(values, copy_runs(cells, np.arange(len(cells))), kept)
        return cls(cells, kept)

    def copy_into(self, cells: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` with the values at `cells`, or with NaN where there are none.

        Between their first and their last, `cells` must include every cell that is held here.
        """
        start, stop = np.searchsorted(self.cells, (cells[0], cells[-1] + 1))
        if stop - start == len(cells):
            out[:] = self.values[:, start:stop]
            return
        out[:] = np.nan
        targets = np.searchsorted(cells, self.cells[start:stop])
        copy_cells(self.values, copy_runs(np.arange(start, stop), targets), out)


def copy_runs(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The runs in which both indices count up by one, as (first source, first target, length).

    >>> copy_runs(np.array([3, 4, 5, 9]), np.array([0, 1, 7, 8])).tolist()
    [[3, 0, 2], [5, 7, 1], [9, 8, 1]]
    """
    breaks = (np.diff(sources, prepend=-2) != 1) | (np.diff(targets, prepend=-2) != 1)
    starts = np.flatnonzero(breaks)
    lengths = np.diff(starts, append=len(sources))
    return np.stack([sources[starts], targets[starts], lengths], axis=1).astype("uint64")


@numba.njit(cache=True, nogil=True)
def copy_cells(values: np.ndarray, runs: np.ndarray, out: np.ndarray) -> None:
    """Do `out[:, targets] = values[:, sources]` by `copy_runs`, several times faster than NumPy."""
    for step in range(len(values)):
        line, target = values[step], out[step]
        for run in range(len(runs)):
            source, start = runs[run, 0], runs[run, 1]
            for i in range(runs[run, 2]):
                target[start + i] = line[source + i]


@numba.njit(cache=True, nogil=True)
def _mark_values(values: np.ndarray, has_value: np.ndarray) -> None:
    for step in range(len(values)):
        line = values[step]
        for i in range(len(line)):
            has_value[i] |= line[i] == line[i]
