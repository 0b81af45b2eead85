"""Generated products with known biases come and go. The merged record must not show it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from faults import Died, dying_at, ending, extend, folder, run
from generated import assert_same_values, cube, months, save

from cloudflux.engine.features.gridded import GriddedInputs
from cloudflux.engine.map import matching
from cloudflux.methods.averages import Mean
from cloudflux.operations.verifying import verify

BOX = (10, 0, 40, 20)  # 2 by 3 cells, nearly all land
TIME = months(36)
STEP = np.arange(36)[:, None, None] + np.zeros((2, 3), int)
IS_WEST = np.arange(3) == 0
SEASON = np.cos(2 * np.pi * STEP / 12)
TRUTH = 80 - 40 * SEASON + np.random.default_rng(0).normal(0, 5, STEP.shape)
VALUES = {"a": TRUTH + 12 + 9 * SEASON, "b": TRUTH - 6, "c": TRUTH - 6 - 9 * SEASON}


def merging(path, missing, values=VALUES, time=TIME, step="month", **keys):
    """A job that averages the products. With none missing, `VALUES` average to `TRUTH`."""
    products = {}
    for name, series in values.items():
        data = cube(np.where(missing.get(name, False), np.nan, series), box=BOX, time=time)
        products[name] = {"files": save(data, path / f"{name}.nc")}
    return {
        "id": "generated",
        "variable": "le",
        "grid": {"resolution": 10, "bbox": list(BOX)},
        "time": {"start": f"{time[0]:%F}", "end": f"{time[-1]:%F}", "step": step},
        "products": products,
        "method": "mean",
        "cluster": {"workers": 0},
        "output": str(path / "out"),
    } | keys


def steps_of(result, *keys):
    steps = json.loads(Path(folder(result), "steps.json").read_text())["steps"]
    return [tuple(step[key] for key in keys) for step in steps]


@pytest.mark.parametrize(
    ("missing", "steps"),
    [
        ({"b": (STEP >= 14) & (STEP < 19) & IS_WEST}, [("b", "gap", "2005-03-01", 3)]),
        (
            {"a": STEP >= 24, "b": STEP < 12},
            [("a", "ends", "2006-01-01", -6), ("b", "starts", "2005-01-01", -3)],
        ),
        (  # the three are never there together
            {"a": STEP >= 12, "c": STEP < 12},
            [("a", "ends", "2005-01-01", -9)],
        ),
    ],
)
def test_a_record_keeps_the_level_of_its_fullest_steps(tmp_path, caplog, missing, steps):
    result = run(merging(tmp_path, missing))
    expected = (VALUES["b"] + VALUES["c"]) / 2 if "c" in missing else TRUTH  # b and c last longest
    np.testing.assert_allclose(result.open()["le"], expected, atol=1e-4)
    assert steps_of(result, "product", "change", "time", "size") == steps
    assert set(steps_of(result, "matched")) == {(True,)} and "overlap only" not in caplog.text


def test_products_that_follow_each_other_are_matched_along_the_chain(tmp_path):
    values = {"a": TRUTH + 10, "b": TRUTH - 10, "c": TRUTH + 30}
    missing = {"a": STEP >= 15, "b": (STEP < 3) | (STEP >= 30), "c": STEP < 20}
    np.testing.assert_allclose(
        run(merging(tmp_path, missing, values)).open()["le"], TRUTH, atol=1e-4
    )


def test_steady_products_are_read_once_and_keep_their_values(tmp_path, monkeypatch):
    real, read = GriddedInputs.tables, []
    monkeypatch.setattr(
        GriddedInputs,
        "tables",
        lambda self, task, *a: read.extend(task.steps) or real(self, task, *a),
    )
    missing = {"a": IS_WEST | (STEP == 7), "b": STEP == 7, "c": STEP == 7}
    job = merging(tmp_path, missing, layout={"task": [12, 2, 3]})
    run(ending(job, "2005-06"))
    result = extend(job, "2006-12")
    expected = np.where(IS_WEST, (VALUES["b"] + VALUES["c"]) / 2, TRUTH)
    np.testing.assert_allclose(
        result.open()["le"], np.where(STEP == 7, np.nan, expected), atol=1e-4
    )
    assert read == list(range(36)) and not Path(folder(result), "steps.json").exists()


def test_with_no_overlap_the_warning_has_the_size(tmp_path, caplog):
    values = {"a": 80 - 40 * SEASON, "b": 70 - 40 * SEASON}
    result = run(merging(tmp_path, {"a": STEP >= 18, "b": STEP < 18}, values))
    assert (
        "le: a ends on 2005-07-01 over 100.0% of the land, with a step of -10 W m-2" in caplog.text
    )
    assert steps_of(result, "size", "matched") == [(-10, False)]


def test_matching_can_be_turned_off_and_an_old_version_extends_as_it_did(tmp_path, caplog):
    job = merging(tmp_path, {"a": STEP >= 24}, consistency={"match_products": False})
    shutil.rmtree(Path(folder(run(ending(job, "2005-12"))), "matches"))  # 0.2.0 stored none
    found = extend(job, "2006-12").open()["le"]
    np.testing.assert_allclose(found[24:], (VALUES["b"] + VALUES["c"])[24:] / 2, atol=1e-4)
    assert "a ends on 2006-01-01 over 100.0% of the land, with a step of -6 W m-2" in caplog.text


def test_a_proportional_or_a_constant_bias_is_carried_into_a_winter_with_no_overlap(
    tmp_path, caplog
):
    flux = 51 - 50 * SEASON
    bias = np.where(IS_WEST, flux / 2, -0.5)
    job = merging(tmp_path, {"a": SEASON > 0.1}, {"a": flux - bias, "b": flux + bias})
    np.testing.assert_allclose(run(job).open()["le"], flux, atol=1e-3)
    assert "a has a gap" in caplog.text and "only in other seasons" in caplog.text


def test_a_wet_years_shift_does_not_make_a_dry_year_negative(tmp_path):
    flux = np.where(STEP < 12, 40.0, 2.0)
    found = run(merging(tmp_path, {"a": STEP >= 12}, {"a": 0.5 * flux, "b": 1.5 * flux})).open()
    assert (found["le"][12:] == 0).all()


def test_a_daily_shift_follows_the_seasons_without_jumps(tmp_path):
    time, day = pd.date_range("2005-01-01", "2006-12-31"), np.arange(730)[:, None, None]
    values = {"a": 60 + 40 * np.cos(2 * np.pi * day / 365), "b": 60 + 0 * day}
    found = run(merging(tmp_path, {"a": day >= 365}, values, time, "day")).open()["le"].to_numpy()
    np.testing.assert_allclose(found[365:], found[:365], atol=0.7)


def test_a_product_that_has_ended_leaves_no_trace_in_its_running_mean(tmp_path, monkeypatch):
    def with_the_driver(self, table):
        found = real(self, table)
        return found | {"le": found["le"] + 7 * np.isfinite(table["le"].drivers["smooth"])}

    real = Mean.predict
    monkeypatch.setattr(Mean, "predict", with_the_driver)
    drivers = {"smooth": {"derived": "running_mean", "of": "a", "steps": 6}}
    found = run(merging(tmp_path, {"a": STEP >= 12}, drivers=drivers)).open()["le"]
    np.testing.assert_allclose(found, TRUTH + 7, atol=1e-4)


def test_values_do_not_depend_on_time_blocks_or_on_the_cells_measured_together(
    tmp_path, monkeypatch
):
    random = np.random.default_rng(1)
    values = {name: random.normal(TRUTH * (1 + bit / 9), 9) for bit, name in enumerate("abcde")}
    job = merging(tmp_path, {name: random.random(STEP.shape) < 0.4 for name in values}, values)
    whole = run(job)
    monkeypatch.setattr(matching, "PATTERNS_AT_ONCE", 32)
    cut = run(job | {"layout": {"task": [20, 2, 3]}})
    assert_same_values(whole.open(), cut.open())
    keys = "product", "time", "land_share", "size"
    assert steps_of(whole, *keys) == steps_of(cut, *keys)


def test_a_run_that_was_cut_off_while_matching_resumes(tmp_path):
    job = merging(tmp_path, {"a": STEP >= 18}, layout={"task": [18, 2, 3], "chunk": [18, 2, 3]})
    with (
        dying_at(lambda url, _: url.endswith("le/c/1/0/0") and any(tmp_path.rglob("matched/*"))),
        pytest.raises(Died),
    ):
        run(job)
    result = run(job)
    np.testing.assert_allclose(result.open()["le"], TRUTH, atol=1e-4)
    assert steps_of(result, "product", "size") == [("a", -6)] and not verify(result.output).faults


@pytest.mark.parametrize("name", ["ends", "starts"])
def test_an_extension_keeps_the_published_level(tmp_path, name):
    job = merging(tmp_path, {"a": STEP >= 16 if name == "ends" else STEP < 16})
    before = run(ending(job, "2005-02")).open().load()
    for end in ("2005-06", "2006-12"):
        result = extend(job, end)
    after = result.open()
    expected = TRUTH if name == "ends" else (VALUES["b"] + VALUES["c"]) / 2
    np.testing.assert_allclose(after["le"], expected, atol=1e-4)
    assert_same_values(after.isel(time=slice(14)), before)
    assert steps_of(result, "change", "time", "matched") == [(name, "2005-05-01", True)]
    assert [path.name for path in Path(folder(result), "matches").iterdir()] == ["36"]


def test_an_extension_goes_on_with_the_stored_shifts_when_old_inputs_are_gone(tmp_path):
    job = merging(tmp_path, {"a": STEP >= 12})
    run(ending(job, "2005-03"))
    merging(tmp_path, {"a": STEP != 0, "b": STEP < 15, "c": STEP < 15})
    np.testing.assert_allclose(extend(job, "2006-12").open()["le"], TRUTH, atol=1e-4)
