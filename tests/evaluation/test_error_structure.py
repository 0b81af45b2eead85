"""The structure of errors, on generated towers whose errors have a known one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cloudflux.evaluation.error_fitting import error_structures
from cloudflux.evaluation.error_structure import ErrorStructure
from cloudflux.grid import great_circle_km

# The truth: 60 % of the lasting error is correlated over 700 km, and 30 % of the passing error over
# 400 km. That keeps 50 % from one month to the next. The fit has none of these among its kernels.
LASTING, PASSING = 0.16, 0.25


def generated_errors(random, lat, lon, steps):
    """Errors on (place, step), in units of the scale."""
    km = great_circle_km(lat[:, None], lon[:, None], lat, lon)
    same = np.eye(len(lat))
    lags = np.abs(np.arange(steps)[:, None] - np.arange(steps))
    lasting = np.linalg.cholesky(LASTING * (0.6 * np.exp(-km / 700) + 0.4 * same))
    passing = np.linalg.cholesky(PASSING * (0.3 * np.exp(-km / 400) + 0.7 * same))
    noise = random.normal(size=(len(lat), steps)) @ np.linalg.cholesky(0.5**lags).T
    return lasting @ random.normal(size=(len(lat), 1)) + passing @ noise


def fitted(errors, lat, lon, step="month", frequency="MS", at_new_sites=True):
    count, steps = errors.shape
    scale = np.tile(10 + 5 * np.sin(np.arange(steps) * np.pi / 6), count)
    names = [f"generated-{number}" for number in range(count)]
    times = pd.date_range("2001", periods=steps, freq=frequency).strftime("%Y-%m-%dT%H:%M:%SZ")
    rows = {"site": np.repeat(names, steps), "time": np.tile(times, count), "merge": 4.0}
    # The lower limit is cut off at 0, as GPP's is.
    rows |= {"observed": 4 - scale * errors.ravel(), "lower": 0.0, "upper": 4 + scale}
    sites = pd.DataFrame({"lat": lat, "lon": lon}, names)
    found = error_structures(pd.DataFrame(rows), sites, "merge", ["gpp"], step, at_new_sites)
    return found.get("gpp")


def test_the_variances_and_their_correlation_in_space_are_recovered():
    random = np.random.default_rng(0)
    lat, lon = random.uniform(20, 60, 200), random.uniform(0, 120, 200)
    structure = fitted(generated_errors(random, lat, lon, 60), lat, lon)
    assert structure.lasting == pytest.approx(LASTING, rel=0.3)
    assert sum(structure.passing) == pytest.approx(PASSING, rel=0.1)
    pair = np.array([40, 42.7]), np.zeros(2), np.ones(2)  # 300 km apart
    lasting, passing = 2 * np.array(structure.mean_correlations(*pair)) - 1
    assert lasting == pytest.approx(0.6 * np.exp(-300 / 700), abs=0.15)
    assert passing == pytest.approx(0.3 * np.exp(-300 / 400), abs=0.05)


def test_intervals_cover_the_annual_means_of_new_places_a_basin_and_the_globe():
    """The towers stand in the north, and the map is calibrated to have no bias at them."""
    random = np.random.default_rng(1)
    basin_lat, basin_lon = (axis.ravel() for axis in np.mgrid[-10:0:2.0, -70:-60:2.0])
    lat = np.concatenate([random.uniform(35, 55, 30), basin_lat, random.uniform(-50, 60, 100)])
    lon = np.concatenate([random.uniform(-10, 60, 30), basin_lon, random.uniform(-180, 180, 100)])
    towers, areas = slice(30), {"basin": slice(30, 55), "globe": slice(55, None)}
    ratios = {"place": [], "basin": [], "globe": []}
    for _ in range(40):
        errors = generated_errors(random, lat, lon, 36)
        errors -= errors[towers].mean()
        structure = fitted(errors[towers], lat[towers], lon[towers])
        annual, year = errors[:, :12].mean(axis=1), np.full(12, 1 / 12)
        ratios["place"] += list(annual[30:] / structure.half_width(year))
        for name, cells in areas.items():
            weights = np.ones(len(lat[cells]))
            correlations = structure.mean_correlations(lat[cells], lon[cells], weights)
            ratios[name].append(annual[cells].mean() / structure.half_width(year, *correlations))
    assert np.mean(np.abs(ratios["place"]) < 1) == pytest.approx(0.9, abs=0.04)
    for name in areas:  # an exact interval is 1.645 standard deviations; 40 draws add noise
        assert 1.25 < 1 / np.sqrt(np.mean(np.square(ratios[name]))) < 2.6, name


def test_a_mean_over_steps_has_the_variance_of_the_whole_covariance_matrix():
    passing = [0.1, 0, 0, 0.2, 0, 0, 0.05, 0, 0]
    structure = ErrorStructure(0.01, 0.3, passing, [0.5, 0, 0, 0], [0, 0, 0, 0], "month", 12)
    scales = np.random.default_rng(2).random(30)
    months = np.abs(np.arange(30)[:, None] - np.arange(30))
    in_time = 0.1 * (months == 0) + 0.2 * np.exp(-months * 365.25 / 12 / 80)
    in_time += 0.05 * np.cos(months * np.pi / 6)
    variance = scales @ (0.01 + 0.3 * 0.4 + 0.2 * in_time) @ scales
    expected = stats.t.ppf(0.95, 11) * np.sqrt(variance)
    assert structure.half_width(scales, 0.4, 0.2) == pytest.approx(expected)
    heavy_tailed = replace(structure, shape_factor=0.8)
    assert heavy_tailed.half_width(scales) == pytest.approx(0.8 * structure.half_width(scales))
    assert heavy_tailed.half_width(scales, 0, 0) == pytest.approx(
        structure.half_width(scales, 0, 0)
    )


def test_the_common_part_grows_with_a_bias_and_where_towers_crowd_together():
    random = np.random.default_rng(3)
    errors = random.normal(0, 0.4, (60, 1)) + random.normal(0, 0.3, (60, 24))
    errors -= errors.mean()
    lat, lon = random.uniform(-1, 1, (2, 60))
    apart = fitted(errors, 55 * lat, 180 * lon)
    assert apart.common >= apart.lasting / 60
    assert fitted(errors, 50 + 2 * lat, 3 * lon).common > 3 * apart.common
    assert fitted(errors + 0.5, 55 * lat, 180 * lon).common > 0.2


def test_errors_at_the_sites_that_trained_a_method_do_not_narrow_its_means():
    random = np.random.default_rng(4)
    errors, (lat, lon) = random.normal(0, 0.3, (25, 24)), random.uniform(0, 60, (2, 25))
    assert fitted(errors, lat, lon).lasting < 0.01
    structure = fitted(errors, lat, lon, at_new_sites=False)
    assert 0.95 < structure.lasting / (1 / 1.645**2 - 0.3**2) < 1.2


@pytest.mark.parametrize(
    ("step", "frequency", "steps"),
    [
        ("instant", "9h", 40),
        ("day", "365D", 4),
        ("day", "D", 400),
        ("year", "YS", 5),
        ("month", "MS", 1),
    ],
)
def test_any_steps_give_the_whole_variance_even_without_coordinates(step, frequency, steps):
    random = np.random.default_rng(5)
    errors = random.normal(0, 0.5, (40, 1)) + random.normal(0, 0.2, (40, steps))
    structure = fitted(errors, np.nan, np.nan, step, frequency)
    assert 0.9 < (structure.lasting + sum(structure.passing)) / errors.var() < 1.3


def test_towers_at_two_places_give_no_structure():
    errors = np.random.default_rng(6).normal(size=(6, 24))
    assert fitted(errors, np.repeat([10, 50], 3), np.arange(6) / 100) is None
