"""Split conformal prediction intervals, calibrated on held-out residuals."""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

LEVEL = 0.9  # the share of observations that a prediction interval should cover
MIN_ROWS = 20
_MIN_BASE = 0.1  # as a share of the mean absolute residual, so that no interval has zero width


@dataclass(frozen=True)
class PredictionInterval:
    """A prediction interval whose half-width is `base + per_sd * sd + per_size * |estimate|`.

    The three coefficients are fitted to the absolute residuals, so the width follows the method's
    own `sd` as far as that predicts its error. They are then scaled together to cover `LEVEL`.
    """

    base: float
    per_sd: float
    per_size: float
    alone: float | None = None  # the half-width where the estimate is one product, so `sd` is 0

    @classmethod
    def calibrate(
        cls,
        estimate: np.ndarray,
        sd: np.ndarray | None,
        observed: np.ndarray,
        products: np.ndarray | None = None,
    ) -> Self | None:
        """Calibrate on held-out predictions, or return None if they are too few.

        The errors of `products`, as (product, row), give the half-width `alone`.
        """
        if sd is None:
            sd = np.zeros(len(estimate))
        known = np.isfinite(estimate + observed + sd)
        count = int(known.sum())
        if count < MIN_ROWS:
            return None
        residuals = np.abs(estimate - observed)[known].astype("float64")
        terms = np.stack([np.ones(count), sd[known], np.abs(estimate[known])], axis=1)
        terms = terms.astype("float64")
        coefficients = _non_negative_fit(terms, residuals)
        coefficients[0] = max(coefficients[0], _MIN_BASE * residuals.mean(), 1e-12)
        factor = _conformal_quantile(residuals / (terms @ coefficients))
        base, per_sd, per_size = (coefficients * factor).tolist()
        alone = None if products is None else _single_product_half_width(products, observed)
        return cls(base, per_sd, per_size, alone)

    def bounds(self, estimate: np.ndarray, sd: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits for each estimate."""
        lower, upper = np.empty((2, len(estimate)), "float32")
        per_sd = self.per_sd
        if sd is None:  # the kernel needs an array, so give it one that counts for nothing
            sd, per_sd = estimate, 0.0
        _bounds(estimate, sd, self.base, per_sd, self.per_size, self.alone or 0.0, lower, upper)
        return lower, upper


def _single_product_half_width(products: np.ndarray, observed: np.ndarray) -> float | None:
    errors = np.abs(products - observed)
    errors = errors[np.isfinite(errors)]
    return _conformal_quantile(errors) if len(errors) >= MIN_ROWS else None


def _conformal_quantile(scores: np.ndarray) -> float:
    """The ⌈(n + 1) LEVEL⌉-th smallest of n scores, or the largest if there are too few."""
    rank = min(int(np.ceil((len(scores) + 1) * LEVEL)), len(scores))
    return float(np.sort(scores)[rank - 1])


def _non_negative_fit(terms: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The non-negative least-squares coefficients of (row, term) values."""
    from scipy.optimize import nnls  # only a fit needs it, and it is slow to import

    # The solver starts from the longest column. Making the intercept's slightly the longest keeps
    # another constant term, which says nothing, from taking its place.
    lengths = np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
    lengths[0] *= 1 - 1e-9
    return np.asarray(nnls(terms / lengths, target)[0] / lengths)


@numba.njit(cache=True, nogil=True)
def _bounds(
    estimate: np.ndarray,
    sd: np.ndarray,
    base: float,
    per_sd: float,
    per_size: float,
    alone: float,
    lower: np.ndarray,
    upper: np.ndarray,
) -> None:
    for row in range(len(estimate)):
        half_width = base + per_sd * sd[row] + per_size * abs(estimate[row])
        half_width = alone if alone and sd[row] == 0 else half_width
        lower[row], upper[row] = estimate[row] - half_width, estimate[row] + half_width
