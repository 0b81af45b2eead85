"""Honest errors where towers are few, products drop out, or only years are held out."""

import numpy as np
import pandas as pd
import pytest
from generated import merge_job

import cloudflux


def sites(random, count, products=6):
    """Each product has an offset at each site, which a merge of few sites overfits."""
    site = np.repeat(np.arange(count), 12)
    observed = random.uniform(0, 100, len(site))
    errors = random.normal(0, 8, (products, count))[:, site] + random.normal(
        0, 2, (products, len(site))
    )
    return dict(enumerate(observed + errors)), observed, site


def coverage(prediction, observed):
    return np.mean((prediction["le_lower"] <= observed) & (observed <= prediction["le_upper"]))


def test_auto_refits_its_merge_inside_its_own_folds():
    products, observed, site = sites(np.random.default_rng(0), 10)
    state = (
        cloudflux.method("auto", members=["merge"]).fit(products, observed, sites=site).state["le"]
    )
    assert state["learned"]["held_out_rmse"]["merge"] > 1.3 * state["merge"]["error"]


def test_an_averages_prediction_interval_holds_where_one_product_is_left():
    random = np.random.default_rng(0)
    products, observed, site = sites(random, 150, products=3)
    mean = cloudflux.method("mean").fit(products, observed, sites=site)
    products, observed, _ = sites(random, 300, products=3)
    assert 0.85 < coverage(mean.predict(products | {1: np.nan, 2: np.nan}), observed) < 0.95


def table_job(folder, count, steps, **keys):
    job = (
        merge_job(folder, sites=count, steps=steps, grid=None, products={}, method="lightgbm")
        | keys
    )
    return job, pd.read_csv(folder / "towers.csv")


def test_with_years_held_out_the_prediction_interval_is_still_for_new_sites(tmp_path):
    job, table = table_job(
        tmp_path, 20, 48, drivers={"tag": {"column": "tag"}}, evaluation={"scheme": "years"}
    )
    number, levels = (
        table["site"].str[-2:].astype(int),
        np.random.default_rng(0).normal(100, 20, 20),
    )
    table.assign(tag=number, le=levels[number]).to_csv(tmp_path / "towers.csv", index=False)
    prediction = cloudflux.load_method(cloudflux.run(job)).predict(drivers={"tag": [3.0]})
    assert prediction["le_upper"] - prediction["le_lower"] > 40


def test_a_method_that_no_fold_can_fit_is_one_message(tmp_path):
    job, _ = table_job(tmp_path, 4, 3, drivers={"x": {"column": "lat"}})
    with pytest.raises(cloudflux.InputError, match="too few values of le to score lightgbm"):
        cloudflux.run(job)


def test_a_class_name_that_a_model_lacks_does_not_renumber_the_others(tmp_path):
    job, table = table_job(
        tmp_path, 21, 24, drivers={"cover": {"column": "cover", "categorical": True}}
    )
    number = table["site"].str[-2:].astype(int)
    table = table.assign(cover=np.array(["ENF", "GRA", "CRO"])[number % 3], le=40 * (number % 3))
    table.to_csv(tmp_path / "towers.csv", index=False)
    trained = cloudflux.run(job)
    assert cloudflux.load_method(trained).predict(drivers={"cover": ["GRA"]})[
        "le"
    ] == pytest.approx(40, abs=1)
    table.assign(cover=table["cover"].mask(number == 0, "tundra")).to_csv(
        tmp_path / "towers.csv", index=False
    )
    rows = cloudflux.run(
        job | {"method": None, "model": trained.output}, output=tmp_path / "again"
    ).predictions
    assert (rows["lightgbm"] - rows["observed"]).abs().max() < 1


def test_pandas_inputs_in_different_orders_are_refused():
    table = pd.DataFrame({"a": [3.0, 1, 2], "le": [3.0, 1, 2]})
    with pytest.raises(cloudflux.InputError, match="different indexes"):
        cloudflux.method("dolce").fit(table[["a"]], table["le"].sort_values())


def test_a_single_tower_scores_a_method_that_needs_none(tmp_path):
    result = cloudflux.run(merge_job(tmp_path, sites=1, method="mean"))
    assert result.skill.set_index("name").loc["mean", "sites"] == 1
    assert result.predictions["lower"].isna().all()  # no other site can calibrate its interval


def test_towers_with_no_value_leave_an_average_without_an_interval():
    mean = cloudflux.method("mean").fit({"a": [1.0, 2]}, [np.nan, np.nan], sites=["x", "y"])
    assert set(mean.predict({"a": [3.0]})) == {"le", "le_sd", "le_sources"}
