"""The area of applicability of Meyer and Pebesma (2021, Methods Ecol. Evol. 12, 1620).

Distances are measured in standardised inputs, weighted by their importance. A row is inside the
area when some training row is within a threshold of it. The threshold is the upper whisker of the
distances from each training row to the nearest row in another cross-validation fold. The paper
divides both sides by the mean distance, which cancels.
"""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

from cloudflux.methods.rows import Rows, distinct_classes

MAX_ROWS = 8192  # the training rows are first sampled down to this many
MAX_REFERENCES = 1024  # and then condensed to this many
CLASS_DISTANCE = 2  # between two different classes, in standard deviations
_MISSING_CLASS = -1e9  # the code that stands for a gap in a categorical input
_WHISKER = 1.5  # interquartile ranges above the upper quartile
_ROWS_AT_ONCE = 2**16  # which bounds the copy of their inputs
_REFERENCES_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Applicability:
    """The area of applicability for one flux: the inputs that are like those at the towers."""

    names: list[str]  # the inputs that have any importance
    is_class: np.ndarray  # whether each input is categorical
    centre: np.ndarray  # each input's mean, or the code of a missing class; it replaces a gap
    scale: np.ndarray  # importance over standard deviation, or the distance between classes
    references: np.ndarray  # the condensed training rows as (input, row), already scaled
    threshold: float
    classes: dict[str, list[float]]  # those seen in training; a row with any other is outside
    required: list[str]  # the inputs that every training row had; a row without one is outside

    @classmethod
    def fit(
        cls,
        rows: Rows,
        folds: np.ndarray,
        importance: dict[str, float],
        categorical: tuple[str, ...],
    ) -> Self | None:
        """Fit to the training rows. Returns None if no input matters, or there is one fold."""
        inputs = (*rows.products.names, *rows.drivers.names)
        names = [name for name, weight in importance.items() if weight > 0 and name in inputs]
        if not names or len(np.unique(folds)) < 2:
            return None
        columns = _columns(rows, names)
        sample = np.sort(np.random.default_rng(0).permutation(len(rows))[:MAX_ROWS])
        values = np.array(columns)[:, sample]
        folds = folds[sample]

        is_class = np.isin(names, categorical)
        weights = np.array([importance[name] for name in names]) / max(importance.values())
        centre, scale = _fit_scaling(values, is_class, weights)
        points = _scaled(values, is_class, centre, scale)
        kept = _farthest_first(points, is_class, scale, MAX_REFERENCES)
        references = np.ascontiguousarray(points[:, kept])
        # Distances are to the condensed set here as on the map, so the threshold allows for it.
        nearest = _nearest_in_other_folds(points, folds, references, folds[kept], is_class, scale)
        threshold = _upper_whisker(nearest[np.isfinite(nearest)])

        classes = {
            name: distinct_classes(rows.drivers[name]) for name in categorical if name in importance
        }
        required = [
            name for name, column in zip(names, columns, strict=True) if np.isfinite(column).all()
        ]
        return cls(names, is_class, centre, scale, references, threshold, classes, required)

    def inside(self, rows: Rows, estimate: np.ndarray) -> np.ndarray:
        """1 for each row that has an estimate and is inside the area, and 0 for the others."""
        flags = np.zeros(len(rows), "uint8")
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            has_value = ~np.isnan(estimate[start : start + _ROWS_AT_ONCE])
            flags[self._inside_among(rows, start + np.flatnonzero(has_value))] = 1
        return flags

    def dissimilarity(self, rows: Rows, estimate: np.ndarray) -> np.ndarray:
        """Each row's distance to the nearest training row, as a multiple of the threshold.

        It is 1 for a row within the threshold, and for one that has no estimate.
        """
        ratios = np.ones(len(rows), "float32")
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            numbers = start + np.flatnonzero(~np.isnan(estimate[start : start + _ROWS_AT_ONCE]))
            ratios[numbers] = self._dissimilarity_of(rows, numbers)
        return ratios

    def _inside_among(self, rows: Rows, candidates: np.ndarray) -> np.ndarray:
        """Those of the row numbers `candidates` that are inside the area."""
        for column in _columns(rows, self.required):
            candidates = candidates[np.isfinite(column[candidates])]
        for name, known in self.classes.items():
            codes = rows.drivers[name][candidates]
            candidates = candidates[np.isin(codes, known) | np.isnan(codes)]
        return candidates[self._dissimilarity_of(rows, candidates) <= 1]

    def _dissimilarity_of(self, rows: Rows, numbers: np.ndarray) -> np.ndarray:
        values = np.stack([column[numbers] for column in _columns(rows, self.names)])
        squared_limit = self.threshold**2 * (1 + 1e-6)  # with room for float32 rounding
        squared = _squared_nearest_beyond(
            values, self.centre, self.references, self.is_class, self.scale, squared_limit
        )
        return np.maximum(np.sqrt(squared / max(squared_limit, 1e-30)), 1)


def _columns(rows: Rows, names: list[str]) -> list[np.ndarray]:
    return [
        rows.products[name] if name in rows.products.names else rows.drivers[name] for name in names
    ]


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
