"""Split conformal intervals, calibrated on held-out residuals."""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

LEVEL = 0.9
MIN_ROWS = 20


@dataclass(frozen=True)
class Interval:
    """The half-width is `base + per_sd * sd + per_size * |estimate|`.

    The three are fitted to the size of the residuals, so that widths follow the method's own
    spread as far as that predicts its error, and then scaled together to cover `LEVEL`.
    """

    base: float
    per_sd: float
    per_size: float
    alone: float | None = None  # the half-width where one raw product stands alone, with no sd

    @classmethod
    def calibrate(
        cls,
        estimate: np.ndarray,
        sd: np.ndarray | None,
        observed: np.ndarray,
        products: np.ndarray | None = None,
    ) -> Self | None:
        sd = np.zeros(len(estimate)) if sd is None else sd
        known = np.isfinite(estimate + observed + sd)
        if (count := int(known.sum())) < MIN_ROWS:
            return None
        misses = np.abs(estimate - observed)[known].astype("float64")
        terms = np.stack([np.ones(count), sd[known], np.abs(estimate[known])], axis=1).astype(
            "float64"
        )
        shape = _non_negative_fit(terms, misses)
        shape[0] = max(shape[0], 0.1 * misses.mean(), 1e-12)
        base, per_sd, per_size = (shape * _conformal(misses / (terms @ shape))).tolist()
        own = np.abs(products - observed) if products is not None else np.empty(0)
        own = own[np.isfinite(own)]
        return cls(base, per_sd, per_size, _conformal(own) if len(own) >= MIN_ROWS else None)

    def bounds(self, estimate: np.ndarray, sd: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.empty((2, len(estimate)), "float32")
        sd, per_sd = (estimate, 0.0) if sd is None else (sd, self.per_sd)
        _bounds(estimate, sd, self.base, per_sd, self.per_size, self.alone or 0.0, lower, upper)
        return lower, upper


def _conformal(scores: np.ndarray) -> float:
    return float(np.sort(scores)[min(int(np.ceil((len(scores) + 1) * LEVEL)), len(scores)) - 1])


def _non_negative_fit(terms: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls  # only a fit needs it, and it is slow to import

    # The solver starts from the longest column. At equal lengths, a term that is constant, and so
    # says nothing, cannot take the place of the first.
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
        half = base + per_sd * sd[row] + per_size * abs(estimate[row])
        half = alone if alone and sd[row] == 0 else half
        lower[row], upper[row] = estimate[row] - half, estimate[row] + half
