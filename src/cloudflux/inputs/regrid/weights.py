"""Resampling weights along one axis. They depend on the two cells alone, never on the tile."""

from dataclasses import dataclass

import numpy as np

from cloudflux.formats.geometry import Axis
from cloudflux.indexing import linear_weights

SLIVER_DEGREES = 2e-5  # what float32 coordinates can be off by

# Target cells in ascending order, the source cells that they take from, and the weights.
Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class AxisWeights:
    """The weights from source cells to target cells along one axis, as a sparse matrix.

    A target cell's weights add up to the share of it that the source reaches.
    """

    first: np.ndarray  # target cell `i` has the items `first[i] : first[i + 1]` of the next two
    index: np.ndarray  # the source cell
    weight: np.ndarray

    @property
    def targets(self) -> np.ndarray:
        """The target cell of each weight."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @property
    def is_lookup(self) -> bool:
        """Whether every target cell lies wholly in one source cell, or outside them all."""
        return bool((np.diff(self.first) <= 1).all() and (self.weight > 0.999).all())

    def lookup(self) -> np.ndarray:
        """The source cell of each target cell, or -1. It has a meaning only if `is_lookup`."""
        source_cells = np.full(len(self.first) - 1, -1)
        source_cells[self.targets] = self.index
        return source_cells


def axis_weights(
    source: Axis, low: np.ndarray, high: np.ndarray, resampling: str, is_latitude: bool
) -> AxisWeights:
    """Weights for the target cells from `low` to `high`, in degrees."""
    direction = 1 if source.edges[0] < source.edges[-1] else -1
    ascending = np.arange(len(source))[::direction]
    edges = np.sort(source.edges)
    if not is_latitude:  # bring each target cell to the source's turn of the globe
        turns = 360 * np.floor(((low + high) / 2 - edges[0]) / 360)
        low, high = low - turns, high - turns
    middles = (low + high) / 2
    if resampling == "bilinear":
        wraps = not is_latitude and edges[-1] - edges[0] > 360 - 1e-3
        targets, cells, weight = _linear(source.centres[ascending], edges, middles, wraps)
    else:
        # Longitudes are repeated one turn to each side, for target cells across the source's seam.
        shifts = np.array([[0.0]] if is_latitude else [[-360.0], [0.0], [360.0]])
        left, right = (edges[:-1] + shifts).ravel(), (edges[1:] + shifts).ravel()
        if resampling == "nearest":
            targets, cells, weight = _nearest(left, right, middles)
        else:
            targets, cells, weight = _conservative(left, right, low, high, is_latitude)
    first = np.searchsorted(targets, np.arange(len(low) + 1))
    return AxisWeights(first, ascending[cells % len(ascending)], weight)


def _conservative(
    left: np.ndarray, right: np.ndarray, low: np.ndarray, high: np.ndarray, is_latitude: bool
) -> Triplets:
    """Weights by overlap of source cells (`left` to `right`) with targets (`low` to `high`)."""
    start = np.searchsorted(right, low, "right")
    counts = np.maximum(np.searchsorted(left, high, "left") - start, 0)
    targets = np.repeat(np.arange(len(low)), counts)
    cells = np.arange(counts.sum()) + np.repeat(start - np.cumsum(counts) + counts, counts)
    low, high = low[targets], high[targets]
    left, right = left[cells], right[cells]
    lower, upper = np.maximum(low, left), np.minimum(high, right)
    sliver = np.minimum(SLIVER_DEGREES, 1e-3 * np.minimum(right - left, high - low))
    kept = upper - lower > sliver
    if is_latitude:  # area goes with the sine
        lower, upper, low, high = np.sin(np.radians([lower, upper, low, high]))
    return targets[kept], cells[kept], ((upper - lower) / (high - low))[kept]


def _nearest(left: np.ndarray, right: np.ndarray, points: np.ndarray) -> Triplets:
    """A weight of 1 for the source cell that holds each point."""
    points = points + 1e-9  # a centre on an edge goes north or east, whatever the rounding
    cells = np.searchsorted(left, points, "right") - 1
    inside = (cells >= 0) & (points < right[cells])
    return np.flatnonzero(inside), cells[inside], np.ones(inside.sum())


def _linear(centres: np.ndarray, edges: np.ndarray, points: np.ndarray, wraps: bool) -> Triplets:
    """Weights for linear interpolation between the source's centres.

    One more centre is imagined beyond each end. A neighbouring file may supply its share.
    """
    count = len(centres)
    if wraps:
        beyond = centres[-1] - 360, centres[0] + 360
    else:
        beyond = (
            min(2 * edges[0] - centres[0], edges[0] - 1e-9),
            max(2 * edges[-1] - centres[-1], edges[-1] + 1e-9),
        )
        points = np.where(points - 360 > beyond[0], points - 360, points)
    knots = np.concatenate([beyond[:1], centres, beyond[1:]])
    position = np.interp(points, knots, np.arange(-1, count + 1))
    cells, weight = (pairs.T for pairs in linear_weights(position))
    kept = (weight > 1e-9) & (wraps | ((cells >= 0) & (cells < count)))
    return np.nonzero(kept)[0], cells[kept], weight[kept]
