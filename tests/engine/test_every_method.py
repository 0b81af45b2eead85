"""What must hold whichever method a job names."""

import numpy as np
import pandas as pd
import pytest
from generated import (
    assert_no_input_gives_no_value,
    assert_same_values,
    cube,
    merge_job,
    months,
    save,
)

import cloudflux

LIGHTGBM = {"name": "lightgbm", "trees": 20}
METHODS = [
    "mean",
    "median",
    "robust-mean",
    "dolce",
    {"name": "dolce", "group": "season"},
    "bma",
    "triple-collocation",
    {"name": "dnn-met", "epochs": 5},
    LIGHTGBM,
    {"name": "random-forest", "trees": 20},
    {"name": "wecann", "samples": 500, "noise": {"wet": {"share": 0.1}}, "draws": 5},
    "auto",
]
each_method = pytest.mark.parametrize(
    "method", METHODS, ids=lambda each: each if isinstance(each, str) else each["name"]
)


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("job"), np.random.default_rng(3)
    height = cube(random.uniform(0, 3000, (18, 36)), time=months(1), name="z", units="m")
    wet = cube(random.random((24, 18, 36)), time=months(24), name="wet", units="1")
    drivers = {
        "elevation": {"files": save(height, folder / "z.nc")},
        "wet": {
            "files": save(wet, folder / "wet.nc", encoding={"wet": {"chunksizes": (1, 18, 36)}})
        },
        "lately": {"derived": "running_mean", "of": "wet", "steps": 3},
        "sun": {"derived": "toa_radiation"},
    }
    return merge_job(folder, sites=16, drivers=drivers, evaluation={"folds": 2})


@pytest.fixture(scope="module")
def run(base, tmp_path_factory):
    done = {}

    def first_run(method):
        if str(method) not in done:
            done[str(method)] = cloudflux.run(
                base | {"method": method}, output=tmp_path_factory.mktemp("out")
            )
        return done[str(method)]

    return first_run


@each_method
def test_a_sites_observations_play_no_part_in_its_own_predictions(base, run, method, tmp_path):
    table, site = pd.read_csv(base["towers"]["files"]), "generated-03"
    table.loc[table["site"] == site, "le"] = np.linspace(300, 0, 24)
    table.to_csv(tmp_path / "towers.csv", index=False)
    towers = base["towers"] | {"files": str(tmp_path / "towers.csv")}
    before, after = (
        run(method).predictions,
        cloudflux.run(base | {"method": method, "towers": towers}, output=tmp_path).predictions,
    )
    own = before["site"] == site
    assert before[own].notna().all(axis=None)
    pd.testing.assert_frame_equal(
        before[own].drop(columns="observed"), after[own].drop(columns="observed")
    )
    assert not before["upper"].equals(after["upper"])  # the other fold does learn from it


@each_method
def test_a_saved_model_maps_the_same_values_in_other_tiles_with_no_towers(
    base, run, method, tmp_path
):
    again = base | {
        "method": None,
        "model": run(method).output,
        "towers": None,
        "layout": {"task": [17, 11, 36]},
    }
    assert_same_values(cloudflux.run(again, output=tmp_path).open(), run(method).open())


@each_method
def test_a_row_with_no_input_has_no_value(base, run, method):
    assert_no_input_gives_no_value(base | {"method": method}, run(method).output)


@pytest.mark.parametrize("method", ["triple-collocation", LIGHTGBM])
def test_a_saved_model_applies_to_another_region_and_period(base, run, method, tmp_path):
    part = {
        "grid": {"resolution": 10, "bbox": [0, 0, 90, 50]},
        "time": {"start": "2005-03", "end": "2005-08", "step": "month"},
    }
    found = cloudflux.run(
        base | part | {"method": None, "model": run(method).output, "towers": None}, output=tmp_path
    ).open()
    assert_same_values(found, run(method).open().sel(lat=found.lat, lon=found.lon, time=found.time))


def test_workers_fit_the_same_model_as_one_process(base, run, tmp_path):
    result = cloudflux.run(
        base | {"method": "auto", "cluster": {"workers": 2}, "layout": {"task": [12, 9, 18]}},
        output=tmp_path,
    )
    assert_same_values(result.open(), run("auto").open())
    pd.testing.assert_frame_equal(result.predictions, run("auto").predictions)


def test_applicability_is_on_for_learned_methods_only(run):
    assert "le_applicable" in run(LIGHTGBM).open() and "le_applicable" not in run("dolce").open()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda job: {"drivers": {"wet": job["drivers"]["wet"]}},
            "its drivers are elevation, wet, lately, sun, but the job's are wet",
        ),
        (lambda job: {"variable": "et"}, "its variables are le, but the job's are et"),
        (lambda job: {"time": job["time"] | {"step": "year"}}, "fitted on steps of a month"),
        (
            lambda job: {"drivers": job["drivers"] | {"lately": {"derived": "lag", "of": "wet"}}},
            "drivers.lately was 'running_mean wet 3'",
        ),
        (
            lambda job: {
                "drivers": job["drivers"] | {"wet": job["drivers"]["wet"] | {"units": "%"}}
            },
            "drivers.wet was '1'",
        ),
        (lambda job: {"model": job["towers"]["files"]}, "not a finished cloudflux output"),
    ],
)
def test_an_input_that_does_not_match_the_model_is_refused(base, run, change, message):
    with pytest.raises(cloudflux.InputError, match=f"^model: .*{message}"):
        cloudflux.run(
            base | {"method": None, "model": run(LIGHTGBM).output, "towers": None} | change(base)
        )
