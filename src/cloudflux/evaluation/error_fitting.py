"""Estimating an `ErrorStructure` from the held-out residuals at towers."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from cloudflux.evaluation.error_structure import (
    CYCLES_A_YEAR,
    RANGES_KM,
    STEP_DAYS,
    YEAR_DAYS,
    ErrorStructure,
    error_scale,
    lagged_products,
    passing_variance,
    space_kernels,
    time_kernels,
)
from cloudflux.evaluation.intervals import LEVEL
from cloudflux.grid import great_circle_km
from cloudflux.periods import DAY, SECONDS, Step

MIN_SITE_GROUPS = 3
_MIN_SITES_FOR_SHAPE = 20
_GROUP_KM = 10  # towers this near each other are one sample of the map's bias
_CLUSTER_KM = 1000  # towers within about this distance stand for the same land
_UNKNOWN_KM = 1000  # the distance assumed from a site that has no coordinates
_MIN_DECAY = 0.95  # of a correlation in time, within the records
_MAX_LAG_DAYS = 6 * YEAR_DAYS
_MAX_SITES = 600  # more add little to a few variances, and the cost is cubic
# Before any data, half of an error is taken to be correlated in space, equally over each range.
_PRIOR_SHARES = np.full(len(RANGES_KM), 0.5 / len(RANGES_KM))
_PRIOR_PAIRS = 3  # what that counts for, in pairs of towers that ran together for a year


class _Records(NamedTuple):
    """The towers' series on (site, step), with 0 in the gaps."""

    residuals: np.ndarray
    scales: np.ndarray
    km: np.ndarray  # on (site, site)


def error_structures(
    predictions: pd.DataFrame,
    sites: pd.DataFrame,
    method: str,
    fluxes: list[str],
    step: Step,
    at_new_sites: bool = True,
) -> dict[str, ErrorStructure]:
    """The structure of each flux that has prediction intervals at enough sites.

    `predictions` is an output's table of that name, in which `method` heads the estimates. `sites`
    has `lat` and `lon` by site. `at_new_sites` is false if the method may have been fitted on the
    sites that it predicted.
    """
    structures = {}
    for flux in fluxes:
        rows = predictions
        if "variable" in predictions:
            rows = predictions[predictions["variable"] == flux]
        records = _records(rows, sites, method, STEP_DAYS[step])
        if records and _count_groups(records.km) >= MIN_SITE_GROUPS:
            structures[flux] = _fit(records, step, at_new_sites)
    return structures


def _records(
    rows: pd.DataFrame, sites: pd.DataFrame, method: str, step_days: float
) -> _Records | None:
    estimate, observed, lower, upper = (
        rows[[method, "observed", "lower", "upper"]].to_numpy(float).T
    )
    residuals, scales = estimate - observed, error_scale(estimate, lower, upper)
    known = np.isfinite(residuals + scales) & (scales > 0)
    if not known.any():
        return None
    names = np.unique(rows["site"][known])
    names = names[np.unique(np.linspace(0, len(names) - 1, _MAX_SITES).round().astype(int))]
    site = pd.Index(names).get_indexer(rows["site"])
    known &= site >= 0
    times = rows["time"][known].str.removesuffix("Z").to_numpy(str).astype(SECONDS)
    steps = np.rint((times - times.min()) / DAY / step_days).astype(int)
    counts, *sums = np.zeros((3, len(names), steps.max() + 1))
    for total, values in zip((counts, *sums), (1, residuals[known], scales[known]), strict=True):
        np.add.at(total, (site[known], steps), values)  # instants may share a day
    lat, lon = sites.reindex(index=names, columns=["lat", "lon"]).to_numpy(float).T
    km = np.nan_to_num(great_circle_km(lat[:, None], lon[:, None], lat, lon), nan=_UNKNOWN_KM)
    np.fill_diagonal(km, 0)
    return _Records(sums[0] / np.maximum(counts, 1), sums[1] / np.maximum(counts, 1), km)


def _count_groups(km: np.ndarray) -> int:
    return round((1 / (km <= _GROUP_KM).sum(axis=1)).sum())


def _fit(records: _Records, step: Step, at_new_sites: bool) -> ErrorStructure:
    step_days = STEP_DAYS[step]
    residuals, scales, km = records
    # Sums are divided, and not each row, so that a row counts as much as it does in a mean.
    total_scales = scales.sum(axis=1)
    site_errors = residuals.sum(axis=1) / total_scales
    departures = residuals - site_errors[:, None] * scales
    passing = _passing_variances(departures, scales, step_days)
    noise = np.array(  # what passing errors leave in each site's mean
        [passing_variance(passing, step_days, row / row.sum()) for row in scales]
    )
    spread = _lasting_variance(site_errors, noise)
    if not at_new_sites:
        # A method learns the lasting errors of its own sites, but its intervals were calibrated
        # for new ones. So whatever the residuals lack of those intervals is taken as lasting.
        from scipy.special import ndtri

        spread = max(spread, ndtri((1 + LEVEL) / 2) ** -2.0 - sum(passing))

    lasting_shares = _lasting_shares(site_errors, noise / spread, km)
    passing_shares = _passing_shares(departures, scales > 0, km, step_days)

    correlation = np.tensordot(lasting_shares, space_kernels(km), 1)
    correlation[km <= _GROUP_KM] = 1
    # The spread among the towers lacks whatever they all share.
    lasting = spread / (1 - correlation.mean())
    # Each tower stands for the land around it, so fifty in Europe do not outweigh one in Africa.
    weights = 1 / np.exp(-km / _CLUSTER_KM).sum(axis=1) / (spread + noise)
    weights /= weights.sum()
    bias = weights @ site_errors
    bias_variance = lasting * (weights @ correlation @ weights) + weights**2 @ noise
    structure = ErrorStructure(
        common=float(bias**2 + bias_variance),
        lasting=float(lasting),
        passing=passing,
        lasting_shares=lasting_shares.tolist(),
        passing_shares=passing_shares.tolist(),
        step=step,
        site_groups=_count_groups(km),
    )
    if not at_new_sites or structure.site_groups < _MIN_SITES_FOR_SHAPE:
        return structure
    return replace(structure, shape_factor=_shape_factor(structure, records))


def _shape_factor(structure: ErrorStructure, records: _Records) -> float:
    """The factor with which the intervals cover `LEVEL` of the towers' years, each site alike."""
    residuals, scales, _ = records
    steps_a_year = round(YEAR_DAYS / STEP_DAYS[structure.step])
    years = np.arange(steps_a_year, scales.shape[1], steps_a_year)
    errors = np.array([year.sum(axis=1) for year in np.split(residuals, years, axis=1)])
    half_widths = np.array([structure.half_width(year) for year in np.split(scales, years, axis=1)])
    steps = np.array([np.count_nonzero(year, axis=1) for year in np.split(scales, years, axis=1)])
    ratios = np.abs(errors[steps > 0]) / half_widths[steps > 0]
    weights = (steps / steps.sum(axis=0))[steps > 0]
    level = LEVEL * (1 + 1 / structure.site_groups)  # as in conformal prediction
    return float(np.quantile(ratios, level, weights=weights, method="inverted_cdf"))


def _passing_variances(departures: np.ndarray, scales: np.ndarray, step_days: float) -> list[float]:
    """Fit the `time_kernels` to the variogram within sites, which no lasting error enters."""
    from scipy.optimize import nnls

    lag_count = min(scales.shape[1], round(_MAX_LAG_DAYS / step_days) + 1)
    halved_squares, pairs = np.zeros((2, lag_count))
    for departure, scale in zip(departures, scales, strict=True):
        # New places are to be predicted, so a long record counts no more than one of a year.
        weight = 1 / max(np.count_nonzero(scale) * step_days, YEAR_DAYS)
        square = departure**2 / np.where(scale > 0, scale, 1)
        ends = (lagged_products(square, scale) + lagged_products(scale, square)) / 2
        halved_squares += weight * (ends - lagged_products(departure, departure))[:lag_count]
        pairs += weight * lagged_products(scale, scale)[:lag_count]

    lags = np.flatnonzero(pairs > 1e-9 * pairs[0])[1:]
    variograms = 1 - time_kernels(lags * step_days)
    variances = np.zeros(len(variograms))
    if len(lags):
        # What is too slow to be seen passing in these records is left to the lasting part.
        is_seen = variograms.max(axis=1) >= _MIN_DECAY
        is_seen[-len(CYCLES_A_YEAR) :] &= lags[-1] * step_days >= YEAR_DAYS  # seen to recur
        weights = np.sqrt(pairs[lags] / pairs[0] / lags)  # so each doubling of the lag counts alike
        terms = (variograms[is_seen] * weights).T
        target = weights * halved_squares[lags] / pairs[lags]
        variances[is_seen] = nnls(terms, target, maxiter=1000)[0]
    return list(variances.tolist())


def _lasting_variance(site_errors: np.ndarray, noise: np.ndarray) -> float:
    """The variance among the sites' mean errors, less their `noise`. Noisy sites count less."""
    count = len(site_errors)
    # A smaller variance could not be told from the noise.
    least = max(np.median(noise) * np.sqrt(2 / count), 1e-12)
    variance = max(site_errors.var(), least)
    for _ in range(10):
        weights = 1 / (variance + noise)
        squares = (site_errors - np.average(site_errors, weights=weights)) ** 2
        excess = np.average(squares * count / (count - 1) - noise, weights=weights**2)
        variance = max(excess, least)
    return float(variance)


def _lasting_shares(site_errors: np.ndarray, noise: np.ndarray, km: np.ndarray) -> np.ndarray:
    """The posterior mean of the correlated shares, over every range and size of nugget.

    The likelihood is the restricted one (REML), which knows that the towers' mean is unknown. So
    towers that lie close together do not rule out a correlation over longer distances.
    `noise` is relative to the lasting variance.
    """
    from scipy.linalg import cho_factor, cho_solve

    count = len(site_errors)
    kernels = space_kernels(km)
    columns = np.stack([np.ones(count), site_errors], axis=1)
    candidates, log_likelihoods = [], []
    for number, share in product(range(len(RANGES_KM)), np.arange(0.05, 1, 0.1)):
        factor = cho_factor(share * kernels[number] + np.diag(1 - share + noise))
        (ones, cross), (_, squares) = columns.T @ cho_solve(factor, columns)
        misfit = max(squares - cross**2 / ones, 1e-300)
        log_determinant = 2 * np.log(np.diag(factor[0])).sum()
        log_likelihoods.append(-(log_determinant + np.log(ones) + (count - 1) * np.log(misfit)) / 2)
        candidates.append(share * np.eye(len(RANGES_KM))[number])
    likelihoods = np.exp(np.array(log_likelihoods) - max(log_likelihoods))
    return np.asarray(np.average(candidates, axis=0, weights=likelihoods))


def _passing_shares(
    departures: np.ndarray, has_value: np.ndarray, km: np.ndarray, step_days: float
) -> np.ndarray:
    """Fit the `space_kernels` to the correlations of pairs of towers while both were running."""
    from scipy.optimize import nnls

    present = has_value.astype(float)
    squares = departures**2 @ present.T
    spreads = np.sqrt(squares * squares.T)
    shared_steps = present @ present.T
    pairs = np.triu((spreads > 0) & (shared_steps > 2), 1)
    correlations = (departures @ departures.T)[pairs] / spreads[pairs]
    weights = np.sqrt(np.minimum(shared_steps[pairs] * step_days / YEAR_DAYS, 1))
    prior_weight = np.sqrt(_PRIOR_PAIRS)
    terms = np.vstack(
        [(space_kernels(km[pairs]) * weights).T, prior_weight * np.eye(len(RANGES_KM))]
    )
    shares = nnls(terms, np.append(weights * correlations, prior_weight * _PRIOR_SHARES))[0]
    return np.asarray(shares / max(shares.sum(), 1))
