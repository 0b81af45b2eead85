import numpy as np
import pandas as pd
import pytest
from generated import merge_job

import cloudflux
from cloudflux import metrics


def test_metrics_match_a_hand_calculation():
    scores = metrics.scores(np.array([2.0, 2, 6, 10]), np.array([0.0, 4, 4, 8]))
    r = 32 / (44 * 32) ** 0.5
    expected = {
        "rmse": 2, "bias": 1, "relative_bias": 0.25, "mae": 2, "mse": 4, "nrmse": 2 / 8**0.5,
        "centred_rmse": 3**0.5, "r": r, "r2": r * r, "nse": 0.5, "agreement": 1 - 16 / 144,
        "kge": 1 - ((r - 1) ** 2 + ((11 / 8) ** 0.5 - 1) ** 2 + 0.25**2) ** 0.5,
        "mape": 125 / 3, "mape_left_out": 1, "sd": 11**0.5, "sd_difference": 11**0.5 - 8**0.5,
    }  # fmt: skip
    assert scores == pytest.approx(expected)
    assert np.isnan(metrics.scores(np.ones(3), np.ones(3))["r"])


def test_site_scores_give_the_median_and_the_worst_tenth():
    site = np.repeat(np.arange(20), 2)
    observed = np.tile([10.0, 30], 20)
    scores = metrics.site_scores(observed + site * np.tile([-1, 1], 20), observed, site)
    assert scores == pytest.approx(
        {"median_site_rmse": 9.5, "worst_tenth_rmse": 18.5, "mrsd_error": 9.5 / 20}
    )


def test_the_bootstrap_resamples_sites_not_rows():
    random, site = np.random.default_rng(0), np.repeat(np.arange(30), 200)
    one, other = random.normal(0, 5, (2, 30))[:, site]
    _, low, high = metrics.rmse_difference(one, other, np.zeros(len(site)), site, 0)
    _, row_low, row_high = metrics.rmse_difference(
        one, other, np.zeros(len(site)), np.arange(len(site)) % 600, 0
    )
    assert high - low > 5 * (row_high - row_low)
    assert metrics.rmse_difference(one, 2 * one, np.zeros(len(site)), site, 0)[2] < 0


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """Table columns at 60 sites, with errors that grow with the flux. Two sites are neighbours."""
    folder, random = tmp_path_factory.mktemp("job"), np.random.default_rng(0)
    job = merge_job(
        folder,
        sites=60,
        grid=None,
        products={name: {"column": name} for name in "ab"},
        compare=["mean"],
    )
    table = pd.read_csv(folder / "towers.csv")
    table.loc[table["site"] == "generated-01", ["lat", "lon"]] = (
        table.loc[0, ["lat", "lon"]].to_numpy(float) + 0.02
    )
    noisy = {
        name: table["le"] * (1 + random.normal(0, share, len(table)))
        for name, share in (("a", 0.1), ("b", 0.3))
    }
    table.assign(**noisy).to_csv(folder / "towers.csv", index=False)
    return job


@pytest.mark.parametrize(
    ("evaluation", "folds", "unit"),
    [
        ({}, 5, "site"),
        ({"scheme": "leave-one-out"}, 59, "site"),
        ({"scheme": "blocks", "block_degrees": 60, "folds": 3}, 3, "block"),
        ({"scheme": "years"}, 2, "year"),
    ],
)
def test_each_scheme_holds_out_whole_units(job, evaluation, folds, unit):
    rows = cloudflux.run(job | {"evaluation": evaluation}).predictions
    rows = rows.merge(pd.read_csv(job["towers"]["files"])[["site", "lat", "lon"]].drop_duplicates())
    rows = rows.assign(
        year=rows["time"].str[:4], block=(rows["lat"] + 90) // 60 * 10 + (rows["lon"] + 180) // 60
    )
    assert rows["fold"].nunique() == folds and rows["dolce"].notna().all()
    assert (rows.groupby(unit)["fold"].nunique() == 1).all()
    neighbours = rows[rows["site"].isin(["generated-00", "generated-01"])]
    assert (neighbours.groupby("time")["fold"].nunique() == 1).all()


def test_repeated_draws_say_how_often_the_method_wins(job):
    skill = cloudflux.run(
        job | {"evaluation": {"scheme": "random", "repeats": 100}}
    ).skill.set_index("name")
    assert skill.loc["mean", "folds_lost_to_method"] > 0.95 and skill.loc["dolce", "n"] == 1440


def test_the_skill_table_follows_from_the_predictions(job):
    result = cloudflux.run(job)
    rows, skill = result.predictions, result.skill.set_index("name")
    for name in ("a", "b", "dolce", "mean"):
        assert skill.loc[name, "rmse"] == pytest.approx(
            np.sqrt(((rows[name] - rows["observed"]) ** 2).mean())
        )
    assert skill.loc["dolce", "rmse_minus_mean"] == pytest.approx(
        skill.loc["dolce", "rmse"] - skill.loc["mean", "rmse"]
    )
    groups = pd.read_csv(f"{result.output}/versions/{result.version}/skill-by-group.csv").query(
        "name == 'dolce'"
    )
    assert groups.groupby("by")["n"].sum().drop("time scale").to_dict() == dict.fromkeys(
        ["site", "hemisphere", "zone"], 1440
    )


def test_prediction_intervals_hold_for_small_and_large_fluxes_alike(job):
    rows = cloudflux.run(job).predictions
    halves = rows.assign(
        inside=rows["observed"].between(rows["lower"], rows["upper"]),
        width=rows["upper"] - rows["lower"],
    )
    halves = halves.groupby(rows["dolce"] > rows["dolce"].median())[["inside", "width"]].mean()
    assert halves["inside"].between(0.86, 0.94).all()
    assert halves.loc[True, "width"] > 1.2 * halves.loc[False, "width"]
