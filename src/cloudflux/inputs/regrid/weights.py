"""Resampling weights along one axis. They depend on the two cells alone, never on the tile."""

from dataclasses import dataclass

import numpy as np

from cloudflux.formats.geometry import Axis
from cloudflux.indexing import linear_weights

SLIVER_DEGREES = 2e-5  # what float32 coordinates can be off by


@dataclass(frozen=True, eq=False)
class AxisWeights:
    """Target cell `i` takes `weight[k]` of source cell `index[k]`, for k from `first[i]` on.

    A cell's weights add up to the share of it that the source reaches.
    """

    first: np.ndarray
    index: np.ndarray
    weight: np.ndarray

    @property
    def targets(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @property
    def is_lookup(self) -> bool:
        """Every target cell lies wholly in one source cell, or outside them all."""
        return bool((np.diff(self.first) <= 1).all() and (self.weight > 0.999).all())

    def lookup(self) -> np.ndarray:
        found = np.full(len(self.first) - 1, -1)
        found[self.targets] = self.index
        return found


def axis_weights(
    source: Axis, low: np.ndarray, high: np.ndarray, resampling: str, is_latitude: bool
) -> AxisWeights:
    """Weights for the target cells from `low` to `high`, in degrees."""
    order = np.arange(len(source))[:: 1 if source.edges[0] < source.edges[-1] else -1]
    edges, centres = np.sort(source.edges), source.centres[order]
    if not is_latitude:  # bring each target cell to the source's turn of the globe
        turns = 360 * np.floor(((low + high) / 2 - edges[0]) / 360)
        low, high = low - turns, high - turns
    shifts = np.array([[0.0]] if is_latitude else [[-360.0], [0.0], [360.0]])
    if resampling == "bilinear":
        wraps = not is_latitude and edges[-1] - edges[0] > 360 - 1e-3
        targets, cells, weight = _linear(centres, edges, (low + high) / 2, wraps)
    else:
        left, right = (edges[:-1] + shifts).ravel(), (edges[1:] + shifts).ravel()
        if resampling == "nearest":
            targets, cells, weight = _holding(left, right, (low + high) / 2)
        else:
            targets, cells, weight = _overlaps(left, right, low, high, is_latitude)
    first = np.searchsorted(targets, np.arange(len(low) + 1))
    return AxisWeights(first, order[cells % len(order)], weight)


Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


def _overlaps(
    left: np.ndarray, right: np.ndarray, low: np.ndarray, high: np.ndarray, is_latitude: bool
) -> Triplets:
    start = np.searchsorted(right, low, "right")
    counts = np.maximum(np.searchsorted(left, high, "left") - start, 0)
    targets = np.repeat(np.arange(len(low)), counts)
    cells = np.arange(counts.sum()) + np.repeat(start - np.cumsum(counts) + counts, counts)
    low, high, left, right = low[targets], high[targets], left[cells], right[cells]
    lower, upper = np.maximum(low, left), np.minimum(high, right)
    kept = upper - lower > np.minimum(SLIVER_DEGREES, 1e-3 * np.minimum(right - left, high - low))
    if is_latitude:  # area goes with the sine
        lower, upper, low, high = np.sin(np.radians([lower, upper, low, high]))
    return targets[kept], cells[kept], ((upper - lower) / (high - low))[kept]


def _holding(left: np.ndarray, right: np.ndarray, points: np.ndarray) -> Triplets:
    points = points + 1e-9  # a centre on an edge goes north or east, whatever the rounding
    cells = np.searchsorted(left, points, "right") - 1
    inside = (cells >= 0) & (points < right[cells])
    return np.flatnonzero(inside), cells[inside], np.ones(inside.sum())


def _linear(centres: np.ndarray, edges: np.ndarray, points: np.ndarray, wraps: bool) -> Triplets:
    """Beyond each end stands one more centre, whose share a neighbouring file may supply."""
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
