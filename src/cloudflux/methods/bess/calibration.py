"""Fitting one plant type's respiration to daily tower data, in two parts (Li et al. 2023).

The base rate is fitted first, on moist days near the reference temperature. If it were fitted on
all days, GPP would absorb the effect of temperature. The responses to temperature and moisture are
then fitted on all days.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numba
import numpy as np

from cloudflux import metrics
from cloudflux.methods.bess.sampler import sample
from cloudflux.physics import respiration
from cloudflux.physics.compiled import exp

MIN_DAYS = 100
_MIN_SITES_FOR_SOIL_CARBON = 3  # with fewer, its effect cannot be told from that of the site
_NEAR_REFERENCE = 2.5  # K
_BOUNDS = {
    "a0": (0, 10),
    "a1": (0, 2),
    "a2": (0, 1.5),
    "e0": (0, 400),
    "beta": (0.01, 1),
    "f_opt": (0, 1),
}


class TowerDays(NamedTuple):
    """The tower data that respiration is fitted to, with one value for each site and day."""

    reco: np.ndarray  # gC m-2 day-1
    gpp: np.ndarray  # gC m-2 day-1
    temperature: np.ndarray  # °C
    et_ratio: np.ndarray  # actual over potential evapotranspiration
    soil_carbon: np.ndarray  # kg m-2, or 0 when the job has none
    site: np.ndarray
    month: np.ndarray  # 0 to 11

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in self))


class _LeastSquaresFit(NamedTuple):
    """A least-squares fit of some parameters, from which the sampler can start."""

    names: list[str]
    optimum: np.ndarray
    sum_of_squares: Callable[[np.ndarray], float]  # for any values of the parameters
    day_count: int


def calibrate(days: TowerDays, steps: int, seed: int) -> tuple[dict[str, float], dict[str, Any]]:
    """Fit the respiration parameters, and return their posterior means and some diagnostics.

    The diagnostics hold the 95 % credible intervals and the chains' acceptance rates. If `steps`
    is 0, no chain is run, and the parameters are those of the least-squares fits.
    """
    random = np.random.default_rng(seed)
    site_count = len(np.unique(days.site))
    parameters = {"a1": 0.0, "t_ref": reference_temperature(days)}
    diagnostics: dict[str, Any] = {
        "sites": site_count,
        "days": len(days.reco),
        "intervals": {},
        "acceptance": [],
    }

    def estimate(fit: _LeastSquaresFit) -> dict[str, float]:
        values = fit.optimum
        if steps:
            bounds = _bounds(fit.names)
            posterior = sample(fit.sum_of_squares, fit.day_count, values, bounds, steps, random)
            intervals = np.quantile(posterior.draws, [0.025, 0.975], axis=0).T.tolist()
            diagnostics["intervals"] |= dict(zip(fit.names, intervals, strict=True))
            diagnostics["acceptance"].append(posterior.acceptance)
            values = posterior.draws.mean(axis=0)
        return dict(zip(fit.names, values.tolist(), strict=True))

    reference_days = days.take(_is_moist_and_near(days, parameters["t_ref"]))
    parameters |= estimate(_fit_base_rate(reference_days, site_count))
    parameters |= estimate(_fit_responses(days, parameters))
    return parameters, diagnostics


def reference_temperature(days: TowerDays) -> float:
    """The mean of the sites' annual mean temperatures, in °C.

    Each calendar month is averaged first, so that gaps in a record favour no season.
    """
    site_index = np.unique(days.site, return_inverse=True)[1]
    site_month = site_index * 12 + days.month
    bin_count = 12 * (site_index.max() + 1)
    counts = np.bincount(site_month, minlength=bin_count)
    sums = np.bincount(site_month, days.temperature, bin_count)
    monthly_means = sums / np.where(counts, counts, np.nan)
    return float(np.nanmean(monthly_means.reshape(-1, 12), axis=1).mean())


def scores(predicted: np.ndarray, observed: np.ndarray) -> dict[str, float | None]:
    """The paper's five scores. R² is the squared correlation, and an undefined score is None."""
    by_name = metrics.scores(predicted, observed)
    by_name["relative_rmse"] = by_name["nrmse"]
    names = ("r2", "rmse", "relative_rmse", "bias", "relative_bias")
    return {name: None if np.isnan(by_name[name]) else by_name[name] for name in names}


def _fit_base_rate(days: TowerDays, site_count: int) -> _LeastSquaresFit:
    """Fit a0, a1 and a2 by linear regression. a1 is left out if soil carbon cannot inform it."""
    from scipy.optimize import lsq_linear

    predictors = {"a0": np.ones(len(days.reco)), "a1": days.soil_carbon, "a2": days.gpp}
    if site_count < _MIN_SITES_FOR_SOIL_CARBON or not np.ptp(days.soil_carbon):
        del predictors["a1"]
    names = list(predictors)
    design = np.stack(list(predictors.values()), axis=1)
    optimum = lsq_linear(design, days.reco, tuple(_bounds(names).T)).x

    # The sum of squares is quadratic in the parameters, so the sampler need not visit the days.
    residuals = design @ optimum - days.reco
    minimum = np.square(residuals).sum()
    gradient = 2 * residuals @ design
    gram_matrix = design.T @ design

    def sum_of_squares(values: np.ndarray) -> float:
        offset = values - optimum
        return minimum + offset @ (gradient + gram_matrix @ offset)

    return _LeastSquaresFit(names, optimum, sum_of_squares, len(days.reco))


def _fit_responses(days: TowerDays, fixed: dict[str, float]) -> _LeastSquaresFit:
    """Fit e0, beta and f_opt, with the base rate and the reference temperature `fixed`."""
    from scipy.optimize import least_squares

    a0, a1, a2 = (np.asarray(fixed[name]) for name in ("a0", "a1", "a2"))
    base_rate = respiration.base_rate(a0, a1, a2, days.soil_carbon, days.gpp)
    temperature_term = respiration.lloyd_taylor_term(days.temperature, fixed["t_ref"])

    def residuals(values: np.ndarray) -> np.ndarray:
        e0, beta, f_opt = values
        moisture_factor = respiration.moisture_factor(days.et_ratio, beta, f_opt)
        return base_rate * np.exp(e0 * temperature_term) * moisture_factor - days.reco

    def sum_of_squares(values: np.ndarray) -> float:
        e0, beta, f_opt = values[0], values[1], values[2]  # indexing is quicker than unpacking
        return _sum_of_squares(
            base_rate, temperature_term, days.et_ratio, days.reco, e0, np.log(beta), f_opt
        )

    names = ["e0", "beta", "f_opt"]
    first_guess = [100, 0.5, 0.7]
    bounds = tuple(_bounds(names).T)
    optimum = least_squares(residuals, first_guess, bounds=bounds, x_scale=[100, 1, 1]).x
    return _LeastSquaresFit(names, optimum, sum_of_squares, len(base_rate))


def _bounds(names: list[str]) -> np.ndarray:
    return np.array([_BOUNDS[name] for name in names], "float64")


def _is_moist_and_near(days: TowerDays, reference: float) -> np.ndarray:
    """Which of the moister half of the days are near the reference temperature.

    Near means within 2.5 K, or as much further as it takes to find 100 days.
    """
    is_moist = days.et_ratio >= np.median(days.et_ratio)
    distance = np.abs(days.temperature - reference)
    distance_for_enough_days = np.sort(distance[is_moist])[:MIN_DAYS][-1]
    return is_moist & (distance <= max(_NEAR_REFERENCE, distance_for_enough_days))


@numba.njit(cache=True, nogil=True, fastmath={"reassoc"})
def _sum_of_squares(
    base_rate: np.ndarray,
    temperature_term: np.ndarray,
    et_ratio: np.ndarray,
    observed: np.ndarray,
    e0: float,
    log_beta: float,
    f_opt: float,
) -> float:
    """The squared errors of modelled respiration, summed. The sampler calls this at each step."""
    total = 0.0
    for i in range(len(base_rate)):
        factor = exp(e0 * temperature_term[i] + log_beta * (f_opt - et_ratio[i]) ** 2)
        total += (base_rate[i] * factor - observed[i]) ** 2
    return total
