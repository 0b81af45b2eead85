"""Measures of skill. docs/evaluation.md defines them."""

import numpy as np

# The MAPE leaves out observations smaller than this share of the mean absolute observation.
NEAR_ZERO = 0.05
BOOTSTRAP_SAMPLES = 2000
CONFIDENCE_PERCENTILES = (2.5, 97.5)
_MIN_SITE_MEAN_PERCENTILE = 2  # lower site means are raised to this, before dividing by them


def scores(predicted: np.ndarray, observed: np.ndarray) -> dict[str, float]:
    """The pooled scores of paired, finite values. A score that is undefined is NaN.

    >>> skill = scores(np.array([2.0, 4, 6]), np.array([1.0, 2, 3]))
    >>> round(skill["rmse"], 3), skill["bias"], round(skill["r"], 3), skill["mape"]
    (2.16, 2.0, 1.0, 100.0)
    """
    predicted, observed = predicted.astype("float64"), observed.astype("float64")
    errors = predicted - observed
    squared_errors = np.square(errors)
    observed_mean = observed.mean()
    is_large = np.abs(observed) > NEAR_ZERO * np.abs(observed).mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        mse = squared_errors.mean()
        predicted_mean = predicted.mean()
        predicted_sd, observed_sd = predicted.std(), observed.std()
        covariance = ((predicted - predicted_mean) * (observed - observed_mean)).mean()
        correlation = covariance / (predicted_sd * observed_sd)
        kling_gupta_distance = np.sqrt(
            (correlation - 1) ** 2
            + (predicted_sd / observed_sd - 1) ** 2
            + (predicted_mean / observed_mean - 1) ** 2
        )
        # The denominator of Willmott's index of agreement.
        potential_errors = np.abs(predicted - observed_mean) + np.abs(observed - observed_mean)
        skill = {
            "rmse": np.sqrt(mse),
            "bias": errors.mean(),
            "relative_bias": errors.mean() / observed_mean,
            "mae": np.abs(errors).mean(),
            "mse": mse,
            "nrmse": np.sqrt(mse) / observed_sd,
            "centred_rmse": errors.std(),
            "r": correlation,
            "r2": correlation * correlation,
            "nse": 1 - mse / observed.var(),
            "kge": 1 - kling_gupta_distance,
            "agreement": 1 - squared_errors.sum() / np.square(potential_errors).sum(),
            "mape": 100 * np.abs(errors[is_large] / observed[is_large]).sum() / is_large.sum(),
            "mape_left_out": (~is_large).sum(),
            "sd": predicted_sd,
            "sd_difference": predicted_sd - observed_sd,
        }
    return {name: float(value) if np.isfinite(value) else np.nan for name, value in skill.items()}


def site_scores(predicted: np.ndarray, observed: np.ndarray, site: np.ndarray) -> dict[str, float]:
    """Scores that count each site once.

    They are the RMSE of the median site and of the worst tenth, and the mean error in the sites'
    relative standard deviation (`mrsd_error`).
    """
    site = np.unique(site, return_inverse=True)[1]
    rmse = np.sqrt(means_by(site, np.square(predicted - observed)))
    worst_count = max(round(len(rmse) / 10), 1)

    sd_errors = np.abs(_sds_by(site, predicted) - _sds_by(site, observed))
    site_means = means_by(site, observed)
    site_means = np.maximum(site_means, np.percentile(site_means, _MIN_SITE_MEAN_PERCENTILE))
    mrsd_error = float((sd_errors / site_means).mean()) if (site_means > 0).all() else np.nan
    return {
        "median_site_rmse": float(np.median(rmse)),
        "worst_tenth_rmse": float(np.sort(rmse)[-worst_count:].mean()),
        "mrsd_error": mrsd_error,
    }


def bootstrap_draws(group_count: int, seed: int) -> np.ndarray:
    """How often each bootstrap sample draws each group of sites, as (sample, group)."""
    equal_chances = np.full(group_count, 1 / group_count)
    return np.random.default_rng(seed).multinomial(group_count, equal_chances, BOOTSTRAP_SAMPLES)


def rmse_difference(
    predicted: np.ndarray, rival: np.ndarray, observed: np.ndarray, group: np.ndarray, seed: int
) -> tuple[float, float, float]:
    """The RMSE minus the rival's, and the limits of its 95 % bootstrap confidence interval.

    The bootstrap resamples whole groups of sites. With only one group, the limits are NaN.
    """
    group = np.unique(group, return_inverse=True)[1]
    squared_errors = np.stack(
        [np.bincount(group, np.square(estimate - observed)) for estimate in (predicted, rival)],
        axis=1,
    )
    group_count = len(squared_errors)
    draws = bootstrap_draws(group_count, seed)
    draws = np.vstack([np.ones(group_count), draws])  # the first sample is the data as they are
    row_counts = draws @ np.bincount(group)
    rmse = np.sqrt(draws @ squared_errors / row_counts[:, None])
    differences = rmse[:, 0] - rmse[:, 1]
    low = high = np.nan
    if group_count > 1:
        low, high = np.percentile(differences[1:], CONFIDENCE_PERCENTILES)
    return float(differences[0]), float(low), float(high)


def means_by(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean of the values in each group. Groups are numbered from 0."""
    return np.bincount(group, values) / np.bincount(group)


def _sds_by(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    departures = values - means_by(group, values)[group]
    return np.sqrt(means_by(group, np.square(departures)))
