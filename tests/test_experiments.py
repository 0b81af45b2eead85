import io

import numpy as np
import pandas as pd
import pytest
from generated import cube, job_file, merge_job, months, save, truth


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder, time = tmp_path_factory.mktemp("job"), months(24)
    noise = np.random.default_rng(0).random((24, 18, 36))
    drivers = {
        "telling": {"files": save(cube(truth, time=time, name="x") / 100, folder / "telling.nc")},
        "idle": {"files": save(cube(noise, time=time, name="x"), folder / "idle.nc")},
    }
    method = {"name": "lightgbm", "trees": 60, "learning_rate": 0.1}
    return job_file(
        merge_job(folder, drivers=drivers, method=method, evaluation={"folds": 3}),
        folder / "job.yaml",
    )


@pytest.fixture
def table(cli, job):
    def run(name, *arguments, index="variant"):
        done = cli("experiment", name, job, *arguments)
        assert done.code == 0, done.err
        assert not list(job.parent.glob("out/*"))
        return pd.read_csv(io.StringIO(done.out), index_col=index)

    return run


def test_skill_falls_with_fewer_towers_on_the_same_rows(table):
    scores = table("towers", "--share", 0.5, "--share", 0.1, "--repeats", 2)
    assert list(scores.index) == ["100% of towers", "50% of towers", "10% of towers"]
    assert scores["rmse"].is_monotonic_increasing and set(scores["n"]) == {720}
    assert scores["rmse_change_low"].iloc[-1] > 0


def test_skill_falls_on_a_coarser_grid(table):
    scores = table("resolution", "--factor", 3)
    assert scores.loc["30 degrees", "rmse"] > 1.3 * scores.loc["10 degrees", "rmse"]


def test_only_dropping_or_swapping_an_informative_input_costs_skill(table):
    scores = table("inputs", "--drop", "telling", "--drop", "idle")
    assert (
        scores.loc["without telling", "rmse_change_low"]
        > 0.5
        > abs(scores.loc["without idle", "rmse_change"])
    )
    assert (
        table("inputs", "--swap", "telling=idle").loc["idle for telling", "rmse_change_low"] > 0.5
    )


def test_upscaling_from_a_perfect_driver_beats_merging_noisy_products(table):
    scores = table("upscaling")["rmse"]
    assert scores["drivers only"] < scores["products only"]


def test_shap_by_group_finds_what_is_used(table):
    shares = table(
        "shap", "--group", "noise=idle", "--set", "method.residual=false", index="group"
    )["share"]
    assert shares["drivers"] > 0.7 and shares["noise"] < 0.03 and "location" not in shares
    assert shares.sum() == pytest.approx(1, abs=1e-3)


def test_an_unknown_input_is_named(cli, job):
    assert "Did you mean 'telling'" in cli("experiment", "inputs", job, "--drop", "teling").err


def test_a_fold_with_no_other_tower_has_none_to_thin(cli, tmp_path):
    alone = job_file(merge_job(tmp_path, sites=1, method="mean"), tmp_path / "job.yaml")
    done = cli("experiment", "towers", alone, "--share", 0.5)
    assert done.code == 0, done.err
    assert pd.read_csv(io.StringIO(done.out))["rmse_change"].tolist() == [0, 0]
