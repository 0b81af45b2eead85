"""Skill by time scale, on generated series whose parts are known."""

import numpy as np
import pandas as pd
import pytest

from cloudflux.evaluation.time_scales import scores_by_time_scale


def rows_of(times, sites=4):
    site = np.repeat(np.arange(sites) * 2 + 3, len(times))
    return site, np.tile(times.to_numpy("datetime64[s]"), sites)


def scored(estimate, observed, site, time, step):
    rows = scores_by_time_scale(estimate, observed, site, time, step)
    return pd.DataFrame(rows).set_index("group")


def test_an_error_in_one_part_shows_in_that_part_alone():
    site, time = rows_of(pd.date_range("2004", periods=24, freq="MS"))
    cycle = np.tile(np.cos(np.arange(12) * np.pi / 6), 8)
    anomaly = np.tile(np.repeat([1.0, -1], 12), 4)
    observed = site + cycle + anomaly
    for number, (error, rmse) in enumerate([(3, 3), (2 * cycle, 2**0.5), (anomaly / 2, 0.5)]):
        table = scored(observed + error, observed, site, time, "month")
        np.testing.assert_allclose(table["rmse"], rmse * np.eye(3)[number], atol=1e-9)
    assert table["n"].tolist() == [4, 48, 96] and table["sites"].tolist() == [4, 4, 4]
    assert table[["relative_bias", "kge"]].notna().sum(axis=1).tolist() == [2, 0, 0]


@pytest.mark.parametrize("step", ["day", "8day", "instant"])
def test_the_advance_of_the_season_or_of_the_day_is_no_anomaly(step):
    times = pd.date_range("2003", "2005-12-31", freq="6h" if step == "instant" else "D")
    site, time = rows_of(times[times.day_of_year % 8 == 1] if step == "8day" else times)
    stamps, random = pd.DatetimeIndex(time), np.random.default_rng(0)
    phase = stamps.hour / 24 if step == "instant" else stamps.day_of_year / 365.25
    regular = 50 * np.cos(2 * np.pi * phase.to_numpy())
    estimate, observed = regular + random.normal(0, 3, (2, len(site)))
    assert abs(scored(estimate, observed, site, time, step).loc["anomalies", "r"]) < 0.1


@pytest.mark.parametrize(
    ("step", "frequency", "count", "sites", "notes"),
    [
        ("month", "MS", 12, 4, ["", "too few years", "too few years"]),
        ("day", "D", 365, 4, ["", "too few years", "too few years"]),
        ("day", "D", 60, 4, ["too few months", "too few months", "too few years"]),
        ("month", "MS", 24, 2, ["too few sites", "", ""]),
        ("year", "YS", 3, 4, ["", "none at yearly steps", ""]),
        ("year", "YS", 1, 4, ["", "none at yearly steps", "too few years"]),
        ("instant", "h", 1, 1, ["too few sites", "too few months", "too few years"]),
    ],
)
def test_a_short_record_says_why_it_has_no_score(step, frequency, count, sites, notes):
    site, time = rows_of(pd.date_range("2005", periods=count, freq=frequency), sites)
    table = scored(*np.random.default_rng(0).normal(50, 9, (2, len(site))), site, time, step)
    assert table["note"].fillna("").tolist() == notes
    assert table["rmse"].isna().tolist() == [bool(note) for note in notes]


def test_a_climatology_gets_no_correlation_with_the_anomalies():
    site, time = rows_of(pd.date_range("2004", periods=36, freq="MS"))
    random = np.random.default_rng(0)
    climatology = np.tile(random.uniform(0, 100, 12), 12)
    table = scored(climatology, random.normal(climatology, 5), site, time, "month")
    assert np.isnan(table.loc["anomalies", "r"]) and table.loc["seasonal cycle", "r"] > 0.99
