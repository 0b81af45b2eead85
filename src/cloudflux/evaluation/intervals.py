"""Split conformal prediction intervals, calibrated on held-out residuals."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numba
import numpy as np

from cloudflux.evaluation.bounds import bounded
from cloudflux.evaluation.regimes import Regimes
from cloudflux.methods.base import Method
from cloudflux.methods.layers import Prediction
from cloudflux.methods.rows import Rows, Table

LEVEL = 0.9  # the share of observations that a prediction interval should cover
MIN_ROWS = 20
# Outside the area of applicability, the width is multiplied by the dissimilarity, up to this. With
# whole climates held out, that brings coverage back to the level (benchmarks/intervals.py).
MAX_WIDENING = 2
_MIN_BASE = 0.1  # as a share of the mean absolute residual, so that no interval has zero width


@dataclass(frozen=True)
class PredictionInterval:
    """A prediction interval whose half-width is `base + per_sd * sd + per_size * |estimate|`.

    The three coefficients are fitted to the absolute residuals, so the width follows the method's
    own `sd` as far as that predicts its error. They are then scaled together to cover `LEVEL`.
    That is the pooled interval. One with `regimes` multiplies it by each row's factor, and is wider
    outside the area of applicability.
    """

    base: float
    per_sd: float
    per_size: float
    alone: float | None = None  # the half-width where the estimate is one product, so `sd` is 0
    regimes: Regimes | None = None

    @classmethod
    def calibrate(
        cls,
        estimate: np.ndarray,
        sd: np.ndarray | None,
        observed: np.ndarray,
        products: np.ndarray | None = None,
    ) -> Self | None:
        """Calibrate a pooled interval on held-out predictions, or return None if they are too few.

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

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        """Rebuild an interval from a saved model. One of format 1 has no regimes."""
        fields = dict(content)
        regimes = fields.pop("regimes", None)
        return cls(**fields, regimes=Regimes(**regimes) if regimes else None)

    def by_regime(
        self, rows: Rows, estimate: np.ndarray, sd: np.ndarray | None, categorical: tuple[str, ...]
    ) -> Self:
        """This pooled interval, calibrated by regime on the same held-out predictions."""
        half_widths = self._pooled_half_widths(estimate, sd)
        known = np.isfinite(half_widths + rows.observed) & (half_widths > 0)
        if known.sum() < MIN_ROWS:  # the estimates are exact
            return self
        rows, estimate = rows.take(known), estimate[known]
        errors = np.abs(estimate - rows.observed) / half_widths[known]
        regimes = Regimes.fit(rows, estimate, errors, categorical, LEVEL)
        factor = _conformal_quantile(errors / regimes.factors(rows, estimate))
        return replace(self, regimes=regimes.times(factor))

    def bounds(
        self,
        estimate: np.ndarray,
        sd: np.ndarray | None,
        rows: Rows,
        dissimilarity: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits for each estimate.

        `dissimilarity` is 1 inside the area of applicability, and grows with the distance from it.
        """
        if self.regimes is None:
            factors = np.ones(len(estimate), "float32")
        else:
            factors = self.regimes.factors(rows, estimate)
            if dissimilarity is not None:
                factors *= np.fmin(dissimilarity, MAX_WIDENING)
        return self._limits(estimate, sd, factors)

    def _pooled_half_widths(self, estimate: np.ndarray, sd: np.ndarray | None) -> np.ndarray:
        lower, upper = self._limits(estimate, sd, np.ones(len(estimate), "float32"))
        return np.asarray((upper - lower) / 2)

    def _limits(
        self, estimate: np.ndarray, sd: np.ndarray | None, factors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The upper limits are written over the factors, so that a tile needs no more memory."""
        lower = np.empty(len(estimate), "float32")
        per_sd = self.per_sd
        if sd is None:  # the kernel needs an array, so give it one that counts for nothing
            sd, per_sd = estimate, 0.0
        _bounds(estimate, sd, self.base, per_sd, self.per_size, self.alone or 0.0, lower, factors)
        return lower, factors


def calibrate_interval(
    method: Method, flux: str, rows: Rows, held_out: Prediction, by_regime: bool
) -> PredictionInterval | None:
    """Calibrate on a method's held-out predictions, or return None if they are too few."""
    estimate, sd = held_out[flux], held_out.get(f"{flux}_sd")
    # A spread is 0 where only one product has a value, so the products' errors serve there.
    needs_products = method.sd_is_spread and len(rows.products.names) > 1
    products = rows.products.values if needs_products else None
    pooled = PredictionInterval.calibrate(estimate, sd, rows.observed, products)
    if pooled and by_regime:
        return pooled.by_regime(rows, estimate, sd, method.schema.categorical)
    return pooled


def with_bounded_observations(table: Table) -> Table:
    """The table with 0 for any negative GPP or respiration that a tower observed.

    Partitioning often gives a tower a slightly negative GPP in winter, which no interval that stops
    at 0 could cover.
    """
    observed = bounded({flux: rows.observed for flux, rows in table.items()})
    return {flux: replace(rows, observed=observed[flux]) for flux, rows in table.items()}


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
    """`upper` comes in holding each row's factor on the half-width."""
    for row in range(len(estimate)):
        half_width = base + per_sd * sd[row] + per_size * abs(estimate[row])
        half_width = alone if alone and sd[row] == 0 else half_width
        half_width *= upper[row]
        lower[row], upper[row] = estimate[row] - half_width, estimate[row] + half_width
