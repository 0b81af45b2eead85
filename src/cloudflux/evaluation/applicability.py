"""The area of applicability of Meyer and Pebesma (2021, Methods Ecol. Evol. 12, 1620).

A row is inside it when some training row is near enough, with the inputs weighted by their
importance. `methods/distances.py` measures that.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cloudflux.methods.distances import Domain, fit_domain
from cloudflux.methods.rows import Rows, distinct_classes

MAX_REFERENCES = 1024  # the training rows are condensed to this many
_NEW_INPUT_DISSIMILARITY = 1.5  # the least, for a row with an unseen class or a new gap
_ROWS_AT_ONCE = 2**16  # which bounds the copy of their inputs


@dataclass(frozen=True, eq=False)
class Applicability(Domain):
    """The area of applicability for one flux: the inputs that are like those at the towers."""

    names: list[str]  # the inputs that have any importance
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
        is_class = np.isin(names, categorical)
        weights = np.array([importance[name] for name in names]) / max(importance.values())
        domain = fit_domain(np.array(columns), is_class, weights, folds, MAX_REFERENCES)
        classes = {
            name: distinct_classes(rows.drivers[name]) for name in categorical if name in importance
        }
        required = [
            name for name, column in zip(names, columns, strict=True) if np.isfinite(column).all()
        ]
        return cls(**vars(domain), names=names, classes=classes, required=required)

    def assess(self, rows: Rows, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's flag, which is 1 if it has an estimate and is inside, and its dissimilarity.

        That is also above 1 for an unseen class or a new gap.
        """
        ratios = self.dissimilarity(rows, estimate)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            is_new = self._has_new_inputs(rows, part)
            np.maximum(ratios[part], _NEW_INPUT_DISSIMILARITY, out=ratios[part], where=is_new)
        return ((ratios <= 1) & ~np.isnan(estimate)).view("uint8"), ratios

    def dissimilarity(self, rows: Rows, estimate: np.ndarray) -> np.ndarray:
        """Each row's distance to the nearest training row, as a multiple of the threshold.

        It is 1 for a row within the threshold, and for one that has no estimate.
        """
        ratios = np.ones(len(rows), "float32")
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            numbers = start + np.flatnonzero(~np.isnan(estimate[start : start + _ROWS_AT_ONCE]))
            values = np.stack([column[numbers] for column in _columns(rows, self.names)])
            ratios[numbers] = self.distances(values)
        return ratios

    def _has_new_inputs(self, rows: Rows, part: slice) -> np.ndarray:
        """Whether each row has a class that no tower had, or lacks an input that all had."""
        is_new = np.zeros(len(range(len(rows))[part]), bool)
        for column in _columns(rows, self.required):
            is_new |= ~np.isfinite(column[part])
        for name, known in self.classes.items():
            codes = rows.drivers[name][part]
            is_new |= ~(np.isin(codes, known) | np.isnan(codes))
        return is_new


def _columns(rows: Rows, names: list[str]) -> list[np.ndarray]:
    return [
        rows.products[name] if name in rows.products.names else rows.drivers[name] for name in names
    ]
