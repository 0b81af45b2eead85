"""Prediction intervals by regime, on generated errors whose true size is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import cloudflux
from cloudflux.cli.printing import result_text
from cloudflux.evaluation.coverage import ClassCoverage, classes_text, interval_scores
from cloudflux.evaluation.intervals import PredictionInterval
from cloudflux.evaluation.regimes import Regimes
from cloudflux.methods.rows import Columns, Places, Rows

ESTIMATE = 50


def rows_of(site, errors=0, products=None, **drivers):
    count = len(site)
    return Rows(
        Columns.of(products or {}, count),
        Columns.of(drivers, count),
        Places.of_rows(count, group=site),
        np.full(count, ESTIMATE) + errors,
    )


def calibrated(rows):
    """The pooled interval, and that by regime."""
    estimate = np.full(len(rows), ESTIMATE, "float32")
    pooled = PredictionInterval.calibrate(estimate, None, rows.observed)
    return pooled, pooled.by_regime(rows, estimate, None, rows.drivers.names)


def half_widths(interval, count, dissimilarity=None, **inputs):
    estimate, rows = np.full(count, ESTIMATE, "float32"), rows_of(np.zeros(count), **inputs)
    return interval.bounds(estimate, None, rows, dissimilarity)[1] - ESTIMATE


def test_each_class_gets_its_own_width_and_a_new_one_no_less_than_the_pooled():
    site = np.repeat(np.arange(120), 30)
    cover, sds = site % 3, np.array([2.0, 4, 8])
    pooled, interval = calibrated(
        rows_of(site, np.random.default_rng(0).normal(0, sds[cover]), cover=cover)
    )
    found = half_widths(interval, 5, cover=[0, 1, 2, 7, np.nan])
    np.testing.assert_allclose(2 * norm.cdf(found[:3] / sds) - 1, 0.9, atol=0.03)
    assert (found[3:] >= half_widths(pooled, 1)).all()


def test_a_class_is_pooled_by_its_number_of_sites_and_not_of_rows():
    def width_of_calm_class(sites):
        site = np.r_[np.repeat(np.arange(60), 20), 60 + np.arange(200) % sites]
        errors = np.random.default_rng(0).normal(0, np.where(site < 60, 8, 2))
        return half_widths(calibrated(rows_of(site, errors, cover=site >= 60))[1], 1, cover=1)[0]

    assert width_of_calm_class(1) > 2 * width_of_calm_class(20)
    assert width_of_calm_class(20) == pytest.approx(1.645 * 2, rel=0.25)


def test_the_width_follows_the_products_that_a_row_has_and_their_disagreement():
    random, site = np.random.default_rng(0), np.repeat(np.arange(100), 40)
    gap = random.uniform(1, 10, len(site))
    products = {"a": ESTIMATE, "b": np.where(site < 30, np.nan, ESTIMATE + gap)}
    pooled, interval = calibrated(
        rows_of(site, random.normal(0, np.where(site < 30, 15, gap)), products)
    )
    new = {"b": [53, 58, np.nan, 50], "a": [50, 50, 50, np.nan]}  # in another order
    found = half_widths(interval, 4, products=new)
    np.testing.assert_allclose(found[:3], 1.645 * np.array([3, 8, 15]), rtol=0.15)
    assert found[3] >= half_widths(pooled, 1)[0]  # no tower had b alone


def test_the_kernels_match_numpy_however_the_rows_are_split():
    random, count = np.random.default_rng(0), 20_000
    estimate, a, b = random.uniform(0, 10, (3, count)).astype("float32")
    b[::7] = np.nan
    cover = random.choice([1, 2, 4, 9, np.nan], count)
    curves = {"estimate": [[1, 4, 9], [0.5, 1, 0.8]], "disagreement": [[1, 5], [0.7, 1.5]]}
    classes = {"drivers.cover": [[1, 4], [0.6, 2]], "products": [[1, 3], [1.3, 0.9]]}
    regimes = Regimes(1.1, curves, classes, ["a", "b"])
    rows = rows_of(np.zeros(count), products={"a": a, "b": b}, cover=cover)

    expected = 1.1 * np.interp(estimate, *curves["estimate"])
    expected *= np.where(np.isnan(b), 1.3, 0.9 * np.interp(abs(a - b), *curves["disagreement"]))
    expected = np.select(
        [cover == 1, cover == 4], [0.6 * expected, 2 * expected], np.maximum(expected, 1)
    )
    found = regimes.factors(rows, estimate)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    some = random.permutation(count)[:999]
    assert np.array_equal(regimes.factors(rows.take(some), estimate[some]), found[some])


def test_only_an_interval_by_regime_widens_with_dissimilarity_and_at_most_twofold():
    site = np.repeat(np.arange(10), 10)
    _, interval = calibrated(rows_of(site, np.random.default_rng(0).normal(0, 5, 100)))
    dissimilarity = np.array([1, 1.01, 1.5, 2, np.inf], "float32")
    found = half_widths(interval, 5, dissimilarity)
    np.testing.assert_allclose(found / found[0], [1, 1.01, 1.5, 2, 2], rtol=1e-5)
    assert np.ptp(half_widths(replace(interval, regimes=None), 5, dissimilarity)) == 0


def test_a_learned_model_is_wider_wherever_it_is_outside_its_area():
    random, site = np.random.default_rng(0), np.repeat(np.arange(30), 20)
    light, cover = random.uniform(0, 100, 600), site % 2
    observed = random.normal(light + 20 * cover, 5)
    fitted = cloudflux.method("lightgbm", trees=20, learning_rate=0.3).fit(
        None, observed, drivers={"light": light, "cover": cover}, categorical=["cover"], sites=site
    )
    new = {"light": [light.max(), 500, 50, 50, np.nan], "cover": [0, 0, 0, 7, 0]}
    found = fitted.predict(drivers=new)
    widths = found["le_upper"] - found["le_lower"]
    assert found["le_applicable"].tolist() == [1, 0, 1, 0, 0]
    assert widths[1] == pytest.approx(2 * widths[0], rel=0.01)
    assert (widths[3:] > 1.25 * widths[2]).all()


def test_the_confidence_interval_of_coverage_counts_sites():
    site = np.repeat(np.arange(100), 50)
    observed = np.where(site < 80, 0.5, 2)  # a site is covered always or never
    scores = interval_scores(np.zeros(5000), np.ones(5000), observed, site)
    binomial = 0.8 + 1.96 * np.sqrt(0.8 * 0.2 / 100) * np.array([-1, 1])
    assert [scores["coverage_low"], scores["coverage_high"]] == pytest.approx(binomial, abs=0.015)
    assert np.isnan(interval_scores(np.zeros(2), np.ones(2), np.ones(2), site[:2])["coverage_low"])


def test_a_class_is_named_only_with_ten_sites_and_a_significant_departure():
    def text(sites, *coverage_and_limits):
        return classes_text([ClassCoverage("biome", "ENF", sites, *coverage_and_limits, 1)])

    assert text(10, 0.98, 0.96, 0.99) == "It is significantly too wide in biome ENF (98%)."
    assert text(10, 0.7, 0.5, 0.86).startswith("No class") and text(9, 0.5, 0.4, 0.6) == ""


def test_a_job_calibrates_and_reports_each_class(tmp_path):
    """Generated GPP with large errors in crops, and a winter in which towers read below 0."""
    random, site = np.random.default_rng(0), np.repeat(np.arange(45), 24)
    is_crop, is_winter = site < 15, np.arange(len(site)) % 12 < 3
    modelled = np.where(is_winter, 0, random.uniform(8, 12, len(site)))
    errors = np.where(is_winter, -0.3, random.normal(0, np.where(is_crop, 2.5, 0.5)))
    table = {
        "site": [f"S{number}" for number in site],
        "time": np.tile(pd.date_range("2004", periods=24, freq="MS"), 45),
        "gpp": modelled + errors,
        "modelled": modelled,
        "cover": np.where(is_crop, "<crop>", "forest"),
    }
    pd.DataFrame(table).to_csv(tmp_path / "towers.csv", index=False)
    job = {
        "id": "generated",
        "variable": "gpp",
        "time": {"step": "month"},
        "towers": {"files": str(tmp_path / "towers.csv")},
        "products": {"modelled": {"column": "modelled"}},
        "drivers": {"cover": {"column": "cover", "categorical": True}},
        "method": "mean",
        "cluster": {"workers": 0},
    }

    def run(intervals):
        output = tmp_path / intervals
        result = cloudflux.run(job | {"evaluation": {"intervals": intervals}}, output=str(output))
        groups = pd.read_csv(next(output.rglob("skill-by-group.csv")))
        classes = groups.query("by == 'drivers.cover' and name == 'mean'").set_index("group")
        return classes, result_text(result), next(output.rglob("*.html")).read_text()

    classes, printed, _ = run("by-regime")
    assert classes["sites"].to_dict() == {"<crop>": 15, "forest": 30}
    assert classes["coverage"].between(0.85, 0.95).all() and "No class with 10 sites" in printed
    classes, printed, page = run("pooled")
    assert classes.loc["<crop>", "coverage_high"] < 0.85
    assert "too narrow in cover <crop>" in printed and "too wide in cover forest" in printed
    assert "too narrow in cover &lt;crop&gt;" in page and "<crop>" not in page
