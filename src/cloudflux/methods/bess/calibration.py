"""The two stages of fitting one plant type's respiration to tower days (Li et al. 2023).

The base rate is fitted first, on moist days near the reference temperature: on all days, GPP
would take up the effect of temperature. Temperature and moisture are then fitted on all days.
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
_BOUNDS = {
    "a0": (0, 10), "a1": (0, 2), "a2": (0, 1.5), "e0": (0, 400), "beta": (0.01, 1), "f_opt": (0, 1)
}  # fmt: skip


class Days(NamedTuple):
    """Complete tower days. `soil_carbon` is 0 when the job has none."""

    reco: np.ndarray
    gpp: np.ndarray
    t: np.ndarray
    stress: np.ndarray
    soil_carbon: np.ndarray
    site: np.ndarray
    month: np.ndarray

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(each[rows] for each in self))


def calibrate(days: Days, steps: int, seed: int) -> tuple[dict[str, float], dict[str, Any]]:
    """The posterior means, and what is known of them. With no `steps`, the least-squares fit."""
    from scipy.optimize import least_squares, lsq_linear

    random, sites = np.random.default_rng(seed), len(np.unique(days.site))
    found = {"a1": 0.0, "t_ref": reference_temperature(days)}
    account: dict[str, Any] = {"sites": sites, "days": len(days.t)}
    account |= {"intervals": {}, "acceptance": []}

    def settle(names: list[str], start: np.ndarray, cost: Callable[..., float], count: int) -> None:
        if steps:
            posterior = sample(cost, count, start, _bounds(names), steps, random)
            limits = np.quantile(posterior.draws, [0.025, 0.975], axis=0).T.tolist()
            account["intervals"] |= dict(zip(names, limits, strict=True))
            account["acceptance"].append(posterior.acceptance)
            start = posterior.draws.mean(axis=0)
        found.update(zip(names, start.tolist(), strict=True))

    near = days.take(_near_reference(days, found["t_ref"]))
    terms = {"a0": np.ones(len(near.t)), "a1": near.soil_carbon, "a2": near.gpp}
    if sites < 3 or not np.ptp(near.soil_carbon):
        del terms["a1"]
    design = np.stack(list(terms.values()), axis=1)
    best = lsq_linear(design, near.reco, tuple(_bounds(list(terms)).T)).x
    # The sum of squares is a quadratic about that point, so a step need not visit the days.
    misses = design @ best - near.reco
    least, tilt, bowl = np.square(misses).sum(), 2 * misses @ design, design.T @ design

    def base_cost(a: np.ndarray) -> float:
        return least + (a - best) @ (tilt + bowl @ (a - best))

    settle(list(terms), best, base_cost, len(near.t))

    a0, a1, a2 = (np.asarray(found[name]) for name in ("a0", "a1", "a2"))
    base = respiration.base_rate(a0, a1, a2, days.soil_carbon, days.gpp)
    warmth, names = respiration.warmth(days.t, found["t_ref"]), ["e0", "beta", "f_opt"]

    def misfits(p: np.ndarray) -> np.ndarray:
        moisture = respiration.moisture_factor(days.stress, p[1], p[2])
        return base * np.exp(p[0] * warmth) * moisture - days.reco

    def cost(p: np.ndarray) -> float:
        return _sum_of_squares(base, warmth, days.stress, days.reco, p[0], np.log(p[1]), p[2])

    start = least_squares(
        misfits, [100, 0.5, 0.7], bounds=tuple(_bounds(names).T), x_scale=[100, 1, 1]
    ).x
    settle(names, start, cost, len(base))
    return found, account


def reference_temperature(days: Days) -> float:
    """The mean of the sites' annual means, by calendar month so that gaps favour no season."""
    sites = np.unique(days.site, return_inverse=True)[1]
    slots, size = sites * 12 + days.month, 12 * (sites.max() + 1)
    counts = np.bincount(slots, minlength=size)
    monthly = np.bincount(slots, days.t, size) / np.where(counts, counts, np.nan)
    return float(np.nanmean(monthly.reshape(-1, 12), axis=1).mean())


def _bounds(names: list[str]) -> np.ndarray:
    return np.array([_BOUNDS[name] for name in names], "float64")


def _near_reference(days: Days, reference: float) -> np.ndarray:
    """The moister half of the days, within 2.5 K or as far as it takes to find 100."""
    is_moist, distance = days.stress >= np.median(days.stress), np.abs(days.t - reference)
    return is_moist & (distance <= max(2.5, np.sort(distance[is_moist])[:MIN_DAYS][-1]))


@numba.njit(cache=True, nogil=True, fastmath={"reassoc"})
def _sum_of_squares(
    base: np.ndarray,
    warmth: np.ndarray,
    stress: np.ndarray,
    observed: np.ndarray,
    e0: float,
    log_beta: float,
    f_opt: float,
) -> float:
    total = 0.0
    for i in range(len(base)):
        factor = exp(e0 * warmth[i] + log_beta * (f_opt - stress[i]) ** 2)
        total += (base[i] * factor - observed[i]) ** 2
    return total


def scores(model: np.ndarray, observed: np.ndarray) -> dict[str, float | None]:
    """The paper's five scores. R² is the squared correlation. One that is undefined is None."""
    found = metrics.scores(model, observed)
    found["relative_rmse"] = found["nrmse"]
    names = ("r2", "rmse", "relative_rmse", "bias", "relative_bias")
    return {name: None if np.isnan(found[name]) else found[name] for name in names}
