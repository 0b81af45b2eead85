"""How a map's errors are correlated in space and time, and the interval that gives a mean.

The error in a cell and step is its `error_scale` times the sum of three independent parts:

- a *common* part, which is the same everywhere and always;
- a *lasting* part, which belongs to the place;
- a *passing* part, which changes from step to step.

The last two are correlated in space. Averaging over time shrinks only the passing part, and
averaging over space shrinks both. Nothing shrinks the common part.
"""

from dataclasses import dataclass

import numpy as np

from cloudflux.evaluation.intervals import LEVEL
from cloudflux.grid import great_circle_km
from cloudflux.periods import Step

# A stored `ErrorStructure` has one number for each of these, so they must not change.
RANGES_KM = (100, 300, 1000, 3000)  # over which a correlation in space falls to 1/e
MEMORIES_DAYS = (5, 20, 80, 320, 1280)  # the same in time
CYCLES_A_YEAR = (1, 2, 3)  # of errors that come back in the same season

YEAR_DAYS = 365.25
STEP_DAYS = {
    "instant": 1,
    "day": 1,
    "8day": YEAR_DAYS / 46,
    "month": YEAR_DAYS / 12,
    "year": YEAR_DAYS,
}
_PLACES_AT_ONCE = 512


@dataclass(frozen=True)
class ErrorStructure:
    """The variances of the three parts of one flux's error, in units of `error_scale` squared."""

    common: float
    lasting: float
    passing: list[float]  # split among the `time_kernels`
    # The share of each part that is correlated over each of `RANGES_KM`. The rest is the nugget,
    # which no two cells share.
    lasting_shares: list[float]
    passing_shares: list[float]
    step: Step  # of the residuals
    site_groups: int  # how many it was estimated from
    # One place's interval, relative to that of a normal distribution. A few sites with very large
    # errors make much of the variance, so it is mostly below 1.
    shape_factor: float = 1.0

    def mean_correlations(
        self, lat: np.ndarray, lon: np.ndarray, weights: np.ndarray
    ) -> tuple[float, float]:
        """The weighted mean correlation of all pairs of places: of lasting, and of passing errors.

        It is the factor by which averaging over those places shrinks that part's variance.
        """
        weights = weights / weights.sum()
        by_range = np.zeros(len(RANGES_KM))
        for start in range(0, len(weights), _PLACES_AT_ONCE):
            rows = slice(start, start + _PLACES_AT_ONCE)
            km = great_circle_km(lat[rows, None], lon[rows, None], lat, lon)
            by_range += space_kernels(km) @ weights @ weights[rows]
        lasting, passing = (
            float(np.dot(shares, by_range) + (1 - sum(shares)) * (weights @ weights))
            for shares in (self.lasting_shares, self.passing_shares)
        )
        return lasting, passing

    def half_width(
        self,
        scales: np.ndarray,
        lasting_correlation: np.ndarray | float = 1.0,
        passing_correlation: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        """Half the width of the interval of a weighted mean over consecutive steps.

        `scales` is on (..., step): each step's weight times its `error_scale`. For a region, that
        is the mean scale of its cells, and the other arguments are its `mean_correlations`.
        """
        from scipy.special import stdtrit

        steady = (self.common + self.lasting * lasting_correlation) * scales.sum(axis=-1) ** 2
        passing = passing_variance(self.passing, STEP_DAYS[self.step], scales)
        variance = steady + passing_correlation * passing
        # Student's t, because the variances are themselves estimated from few sites.
        quantile = stdtrit(self.site_groups - 1, (1 + LEVEL) / 2)
        # The more independent places a mean has, the more nearly normal its error is.
        return np.asarray(quantile * self.shape_factor**lasting_correlation * np.sqrt(variance))


def error_scale(estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The longer arm of each prediction interval. The other may be cut short by a physical bound.

    >>> float(error_scale(np.array(0.5), np.array(0.0), np.array(2.5)))
    2.0
    """
    return np.asarray(np.maximum(upper - estimate, estimate - lower))


def space_kernels(km: np.ndarray) -> np.ndarray:
    """The correlation at these distances for each of `RANGES_KM`, along a new first axis."""
    return np.stack([np.exp(-km / range_km) for range_km in RANGES_KM])


def time_kernels(lag_days: np.ndarray) -> np.ndarray:
    """Correlations on (kernel, lag): of noise, of errors that fade, and of those that recur."""
    fading = [np.exp(-lag_days / memory) for memory in MEMORIES_DAYS]
    recurring = [np.cos(2 * np.pi * cycles * lag_days / YEAR_DAYS) for cycles in CYCLES_A_YEAR]
    return np.stack([lag_days == 0, *fading, *recurring])


def passing_variance(passing: list[float], step_days: float, weights: np.ndarray) -> np.ndarray:
    """The variance of a weighted sum of passing errors. `weights` is on (..., step)."""
    covariance = np.asarray(passing) @ time_kernels(step_days * np.arange(weights.shape[-1]))
    covariance[1:] *= 2  # a lag counts forward and backward
    return np.asarray(np.maximum(lagged_products(weights, weights) @ covariance, 0))


def lagged_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each lag from 0, the sum over t of `first[..., t] * second[..., t + lag]`.

    >>> lagged_products(np.array([1, 2, 3]), np.array([1, 2, 3])).round(9).tolist()
    [14.0, 8.0, 3.0]
    """
    count = first.shape[-1]
    spectrum = np.fft.rfft(first, 2 * count).conj() * np.fft.rfft(second, 2 * count)
    return np.fft.irfft(spectrum, 2 * count)[..., :count]
