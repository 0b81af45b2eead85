"""The area of applicability of Meyer and Pebesma (2021, Methods Ecol. Evol. 12, 1620).

A row is inside when some training row is within the threshold of it, in standardised inputs
weighted by their importance. The threshold is the upper whisker of the training rows' own
distances to other folds. The paper divides both by the mean distance, which cancels.
"""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

from cloudflux.methods.rows import Rows

MAX_REFERENCES = 1024
MAX_ROWS = 8192
_BLOCK = 2**16  # rows at a time, which bounds the copy of their inputs


@dataclass(frozen=True, eq=False)
class Applicability:
    """`references` is (input, row): a condensed training set, already scaled.

    A class that differs counts as two standard deviations. A missing value is taken as the mean,
    or as a class of its own.
    """

    names: list[str]
    is_class: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    references: np.ndarray
    threshold: float
    classes: dict[str, list[float]]  # a row with any other is outside
    required: list[str]  # so is one that lacks an input that every training row had

    @classmethod
    def fit(
        cls,
        rows: Rows,
        folds: np.ndarray,
        importance: dict[str, float],
        categorical: tuple[str, ...],
    ) -> Self | None:
        inputs = *rows.products.names, *rows.drivers.names
        names = [name for name, weight in importance.items() if weight > 0 and name in inputs]
        if not names or len(np.unique(folds)) < 2:
            return None
        chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:MAX_ROWS])
        values, folds = np.array(_columns(rows, names))[:, chosen], folds[chosen]
        masked = np.ma.masked_invalid(values.astype("float64"))
        is_class = np.isin(names, categorical)
        centre = np.where(is_class, -1e9, masked.mean(axis=1).filled(0)).astype("float32")
        spread = masked.std(axis=1).filled(0)
        weights = np.array([importance[name] for name in names]) / max(importance.values())
        scale = (weights * np.where(is_class, 2, 1 / np.where(spread > 0, spread, 1))).astype(
            "float32"
        )
        points = np.where(np.isnan(values), centre[:, None], values)
        points = np.where(is_class[:, None], points, (points - centre[:, None]) * scale[:, None])
        points = np.ascontiguousarray(points, "float32")
        kept = _farthest_first(points, is_class, scale, MAX_REFERENCES)
        references = np.ascontiguousarray(points[:, kept])
        # Distances are to the condensed set here as on the map, so the threshold allows for it.
        nearest = _nearest_in_other_folds(points, folds, references, folds[kept], is_class, scale)
        low, high = np.percentile(nearest[np.isfinite(nearest)], [25, 75])
        threshold = min(high + 1.5 * (high - low), nearest[np.isfinite(nearest)].max())
        seen = {name: np.unique(rows.drivers[name]) for name in categorical if name in importance}
        classes = {name: codes[codes == codes].tolist() for name, codes in seen.items()}
        required = [
            name
            for name, line in zip(names, _columns(rows, names), strict=True)
            if np.isfinite(line).all()
        ]
        return cls(names, is_class, centre, scale, references, float(threshold), classes, required)

    def inside(self, rows: Rows, estimate: np.ndarray) -> np.ndarray:
        flags = np.zeros(len(rows), "uint8")
        for start in range(0, len(rows), _BLOCK):
            has_value = ~np.isnan(estimate[start : start + _BLOCK])
            flags[self._inside_among(rows, start + np.flatnonzero(has_value))] = 1
        return flags

    def _inside_among(self, rows: Rows, wanted: np.ndarray) -> np.ndarray:
        for column in _columns(rows, self.required):
            wanted = wanted[np.isfinite(column[wanted])]
        for name, known in self.classes.items():
            codes = rows.drivers[name][wanted]
            wanted = wanted[np.isin(codes, known) | np.isnan(codes)]
        values = np.stack([column[wanted] for column in _columns(rows, self.names)])
        limit = self.threshold**2 * (1 + 1e-6)
        near = _has_neighbour(
            values, self.centre, self.references, self.is_class, self.scale, limit
        )
        return wanted[near > 0]


def _columns(rows: Rows, names: list[str]) -> list[np.ndarray]:
    return [
        (rows.products if name in rows.products.names else rows.drivers)[name] for name in names
    ]


@numba.njit(cache=True, nogil=True, inline="always")
def _squared_distances(
    point: np.ndarray,
    others: np.ndarray,
    start: int,
    is_class: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(out)):
        out[i] = 0
    for k in range(len(point)):
        line, value, apart = others[k, start : start + len(out)], point[k], scale[k] * scale[k]
        if is_class[k]:
            for i in range(len(out)):
                out[i] += apart if line[i] != value else np.float32(0)
        else:
            for i in range(len(out)):
                out[i] += (line[i] - value) * (line[i] - value)


@numba.njit(cache=True, nogil=True)
def _farthest_first(
    points: np.ndarray, is_class: np.ndarray, scale: np.ndarray, most: int
) -> np.ndarray:
    """Each next row is the farthest from those taken, so the rare ones are all kept."""
    nearest, distances = (
        np.full(points.shape[1], np.inf, np.float32),
        np.empty(points.shape[1], np.float32),
    )
    kept = [0]
    while len(kept) < most:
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
    nearest = np.full(points.shape[1], np.inf)
    distances = np.empty(references.shape[1], np.float32)
    for row in range(points.shape[1]):
        _squared_distances(points[:, row], references, 0, is_class, scale, distances)
        for i in range(len(distances)):
            if reference_folds[i] != folds[row]:
                nearest[row] = min(nearest[row], distances[i])
    return np.sqrt(nearest)


@numba.njit(cache=True, nogil=True)
def _has_neighbour(
    values: np.ndarray,
    centre: np.ndarray,
    references: np.ndarray,
    is_class: np.ndarray,
    scale: np.ndarray,
    limit: float,
) -> np.ndarray:
    """Any neighbour will do, and the next cell mostly has one in the same block of references."""
    found = np.zeros(values.shape[1], np.uint8)
    point, distances = np.empty(len(values), np.float32), np.empty(64, np.float32)
    blocks, block = -(-references.shape[1] // 64), 0
    for row in range(values.shape[1]):
        for k in range(len(values)):
            value = values[k, row] if values[k, row] == values[k, row] else centre[k]
            point[k] = value if is_class[k] else (value - centre[k]) * scale[k]
        for _ in range(blocks):
            part = distances[: min(64, references.shape[1] - 64 * block)]
            _squared_distances(point, references, 64 * block, is_class, scale, part)
            near = 0
            for i in range(len(part)):
                near += part[i] <= limit
            if near:
                found[row] = 1
                break
            block = (block + 1) % blocks
    return found
