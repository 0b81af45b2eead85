"""Measures of skill. docs/evaluation.md defines them."""

import numpy as np

NEAR_ZERO = 0.05  # of the observations' mean size: smaller ones are left out of the MAPE
RESAMPLES = 2000


def scores(predicted: np.ndarray, observed: np.ndarray) -> dict[str, float]:
    """Pooled scores of paired, finite values. One that is undefined is NaN.

    >>> found = scores(np.array([2.0, 4, 6]), np.array([1.0, 2, 3]))
    >>> round(found["rmse"], 3), found["bias"], round(found["r"], 3), found["mape"]
    (2.16, 2.0, 1.0, 100.0)
    """
    p, o = predicted.astype("float64"), observed.astype("float64")
    errors, mean = p - o, o.mean()
    squares, large = np.square(errors), np.abs(o) > NEAR_ZERO * np.abs(o).mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        r = ((p - p.mean()) * (o - mean)).mean() / (p.std() * o.std())
        found = {
            "rmse": np.sqrt(squares.mean()),
            "bias": errors.mean(),
            "relative_bias": errors.mean() / mean,
            "mae": np.abs(errors).mean(),
            "mse": squares.mean(),
            "nrmse": np.sqrt(squares.mean()) / o.std(),
            "centred_rmse": errors.std(),
            "r": r,
            "r2": r * r,
            "nse": 1 - squares.mean() / o.var(),
            "kge": 1
            - np.sqrt((r - 1) ** 2 + (p.std() / o.std() - 1) ** 2 + (p.mean() / mean - 1) ** 2),
            "agreement": 1 - squares.sum() / np.square(np.abs(p - mean) + np.abs(o - mean)).sum(),
            "mape": 100 * np.abs(errors[large] / o[large]).sum() / large.sum(),
            "mape_left_out": (~large).sum(),
            "sd": p.std(),
            "sd_difference": p.std() - o.std(),
        }
    return {name: float(value) if np.isfinite(value) else np.nan for name, value in found.items()}


def site_scores(predicted: np.ndarray, observed: np.ndarray, site: np.ndarray) -> dict[str, float]:
    """The median site, the worst tenth, and the error in each site's relative variability."""
    site = np.unique(site, return_inverse=True)[1]
    rmse = np.sqrt(means_by(site, np.square(predicted - observed)))
    sd_p, sd_o = (
        np.sqrt(means_by(site, np.square(each - means_by(site, each)[site])))
        for each in (predicted, observed)
    )
    level = means_by(site, observed)
    level = np.maximum(level, np.percentile(level, 2))
    return {
        "median_site_rmse": float(np.median(rmse)),
        "worst_tenth_rmse": float(np.sort(rmse)[-max(round(len(rmse) / 10), 1) :].mean()),
        "mrsd_error": float((np.abs(sd_p - sd_o) / level).mean()) if (level > 0).all() else np.nan,
    }


def interval_scores(lower: np.ndarray, upper: np.ndarray, observed: np.ndarray) -> dict[str, float]:
    if not (known := np.isfinite(lower + upper + observed)).any():
        return {}
    inside = ((lower <= observed) & (observed <= upper))[known]
    return {"coverage": float(inside.mean()), "width": float((upper - lower)[known].mean())}


def rmse_difference(
    predicted: np.ndarray, rival: np.ndarray, observed: np.ndarray, group: np.ndarray, seed: int
) -> tuple[float, float, float]:
    """RMSE minus the rival's, and its 95 % interval from resampling whole groups of sites."""
    group = np.unique(group, return_inverse=True)[1]
    sums = np.stack(
        [np.bincount(group, np.square(each - observed)) for each in (predicted, rival)], axis=1
    )
    count = len(sums)
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    draws = np.vstack([np.ones(count), draws])
    rmse = np.sqrt(draws @ sums / (draws @ np.bincount(group))[:, None])
    differences = rmse[:, 0] - rmse[:, 1]
    low, high = np.percentile(differences[1:], [2.5, 97.5]) if count > 1 else (np.nan, np.nan)
    return float(differences[0]), float(low), float(high)


def time_scales(values: np.ndarray, site: np.ndarray, month: np.ndarray) -> dict[str, np.ndarray]:
    """Site means, the mean seasonal cycle about them, and each row's departure from that."""
    site = np.unique(site, return_inverse=True)[1]
    keys, season = np.unique(site * 12 + month, return_inverse=True)
    level, cycle = means_by(site, values), means_by(season, values)
    return {
        "site means": level,
        "seasonal cycle": cycle - level[keys // 12],
        "anomalies": (values - cycle[season])[np.bincount(season)[season] > 1],
    }


def means_by(index: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(index, values) / np.bincount(index)
