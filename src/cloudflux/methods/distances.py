"""How far rows lie from those that trained a model (Meyer and Pebesma 2021).

Distances are measured in standardised, weighted inputs. The threshold is the upper whisker of the
distances from each training row to the nearest row in another cross-validation fold. The paper
divides both by the mean distance, which cancels.
"""

from dataclasses import dataclass

import numba
import numpy as np

MAX_ROWS = 8192  # the training rows are first sampled down to this many
CLASS_DISTANCE = 2  # between two different classes, in standard deviations
_MISSING_CLASS = -1e9  # the code that stands for a gap in a categorical input
_WHISKER = 1.5  # interquartile ranges above the upper quartile
_REFERENCES_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Domain:
    """The inputs that the training rows span."""

    is_class: np.ndarray  # whether each input is categorical
    centre: np.ndarray  # each input's mean, or the code of a missing class; it replaces a gap
    scale: np.ndarray  # weight over standard deviation, or the distance between classes
    references: np.ndarray  # the condensed training rows as (input, row), already scaled
    threshold: float

    def distances(self, values: np.ndarray) -> np.ndarray:
        """The distance of (input, row) values to the nearest reference, in thresholds.

        It is 1 for every row within the threshold.
        """
        squared_limit = self.threshold**2 * (1 + 1e-6)  # with room for float32 rounding
        squared = _squared_nearest_beyond(
            values, self.centre, self.references, self.is_class, self.scale, squared_limit
        )
        return np.maximum(np.sqrt(squared / max(squared_limit, 1e-30)), 1)


def fit_domain(
    values: np.ndarray,
    is_class: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray,
    max_references: int,
) -> Domain:
    """The domain of (input, row) values, whose rows must lie in two `folds` or more."""
    sample = np.sort(np.random.default_rng(0).permutation(len(folds))[:MAX_ROWS])
    values, folds = values[:, sample], folds[sample]
    centre, scale = _fit_scaling(values, is_class, weights)
    points = _scaled(values, is_class, centre, scale)
    kept = _farthest_first(points, is_class, scale, max_references)
    references = np.ascontiguousarray(points[:, kept])
    # Distances are to the condensed set here as on the map, so the threshold allows for it.
    nearest = _nearest_in_other_folds(points, folds, references, folds[kept], is_class, scale)
    return Domain(
        is_class, centre, scale, references, _upper_whisker(nearest[np.isfinite(nearest)])
    )


def _fit_scaling(
    values: np.ndarray, is_class: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `centre` and `scale` of each input."""
    masked = np.ma.masked_invalid(values.astype("float64"))
    centre = np.where(is_class, _MISSING_CLASS, masked.mean(axis=1).filled(0))
    sd = masked.std(axis=1).filled(0)
    inverse_sd = 1 / np.where(sd > 0, sd, 1)
    scale = weights * np.where(is_class, CLASS_DISTANCE, inverse_sd)
    return centre.astype("float32"), scale.astype("float32")


def _scaled(
    values: np.ndarray, is_class: np.ndarray, centre: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Fill the gaps, and scale the continuous inputs. Classes keep their codes."""
    filled = np.where(np.isnan(values), centre[:, None], values)
    points = np.where(is_class[:, None], filled, (filled - centre[:, None]) * scale[:, None])
    return np.ascontiguousarray(points, "float32")


def _upper_whisker(distances: np.ndarray) -> float:
    if not len(distances):
        return 0.0
    lower_quartile, upper_quartile = np.percentile(distances, [25, 75])
    fence = upper_quartile + _WHISKER * (upper_quartile - lower_quartile)
    return float(min(fence, distances.max()))


@numba.njit(cache=True, nogil=True, inline="always")
def _squared_distances(
    point: np.ndarray,
    others: np.ndarray,
    start: int,
    is_class: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the squared distances from a point to the `others` from `start` on."""
    for i in range(len(out)):
        out[i] = 0
    for axis in range(len(point)):
        other_values = others[axis, start : start + len(out)]
        value = point[axis]
        between_classes = scale[axis] * scale[axis]
        if is_class[axis]:
            for i in range(len(out)):
                out[i] += between_classes if other_values[i] != value else np.float32(0)
        else:
            for i in range(len(out)):
                out[i] += (other_values[i] - value) * (other_values[i] - value)


@numba.njit(cache=True, nogil=True)
def _farthest_first(
    points: np.ndarray, is_class: np.ndarray, scale: np.ndarray, max_count: int
) -> np.ndarray:
    """Choose rows one by one, each the farthest from those chosen, so that rare ones are kept."""
    nearest = np.full(points.shape[1], np.inf, np.float32)
    distances = np.empty(points.shape[1], np.float32)
    kept = [0]
    while len(kept) < max_count:
        _squared_distances(points[:, kept[-1]], points, 0, is_class, scale, distances)
        nearest = np.minimum(nearest, distances)
        if nearest.max() == 0:
            break
        kept.append(int(nearest.argmax()))
    return np.array(kept)


@numba.njit(cache=True, nogil=True)
def _nearest_in_other_folds(
    points: np.ndarray,
    folds: np.ndarray,
    references: np.ndarray,
    reference_folds: np.ndarray,
    is_class: np.ndarray,
    scale: np.ndarray,
) -> np.ndarray:
    """The distance from each point to the nearest reference in another fold, or infinity."""
    nearest = np.full(points.shape[1], np.inf)
    distances = np.empty(references.shape[1], np.float32)
    for row in range(points.shape[1]):
        _squared_distances(points[:, row], references, 0, is_class, scale, distances)
        for i in range(len(distances)):
            if reference_folds[i] != folds[row]:
                nearest[row] = min(nearest[row], distances[i])
    return np.sqrt(nearest)


@numba.njit(cache=True, nogil=True)
def _squared_nearest_beyond(
    values: np.ndarray,
    centre: np.ndarray,
    references: np.ndarray,
    is_class: np.ndarray,
    scale: np.ndarray,
    squared_limit: float,
) -> np.ndarray:
    """The squared distance to the nearest reference, or 0 if one is within the limit.

    Any such reference will do. Adjacent cells are alike, so each search starts at the batch of
    references where the last one succeeded.
    """
    nearest = np.full(values.shape[1], np.inf)
    point = np.empty(len(values), np.float32)
    buffer = np.empty(_REFERENCES_AT_ONCE, np.float32)
    batch_count = (references.shape[1] + _REFERENCES_AT_ONCE - 1) // _REFERENCES_AT_ONCE
    batch = 0
    for row in range(values.shape[1]):
        for axis in range(len(values)):
            value = values[axis, row] if values[axis, row] == values[axis, row] else centre[axis]
            point[axis] = value if is_class[axis] else (value - centre[axis]) * scale[axis]
        for _ in range(batch_count):
            start = _REFERENCES_AT_ONCE * batch
            distances = buffer[: min(_REFERENCES_AT_ONCE, references.shape[1] - start)]
            _squared_distances(point, references, start, is_class, scale, distances)
            neighbours = 0
            for i in range(len(distances)):
                neighbours += distances[i] <= squared_limit
            if neighbours:
                nearest[row] = 0
                break
            nearest[row] = min(nearest[row], distances.min())
            batch = (batch + 1) % batch_count
    return nearest
