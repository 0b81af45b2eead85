import subprocess
import sys

import distributed
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from generated import assert_same_values, cube, merge_job, months, save, truth

import cloudflux
from cloudflux.cluster.starting import start_runner
from cloudflux.engine.map import mapping
from cloudflux.engine.plan import shaping
from cloudflux.job.cluster import Cluster


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    return merge_job(tmp_path_factory.mktemp("job"))


@pytest.fixture(scope="module")
def clean(job):
    return cloudflux.run(job)


def test_the_merge_is_closer_to_the_truth_than_its_best_product(clean):
    error = clean.open()["le"] - cube(truth, time=months(24))["le"]
    assert abs(error.mean()) < 0.7
    assert error.std() < 5.3  # the best product's is 6


def test_sources_record_which_products_each_value_used(clean):
    sources = clean.open()["le_sources"][0]
    assert [int(sources.sel(lat=lat, lon=lon)) for lat, lon in [(5, 5), (-65, 5), (5, -25)]] == [
        7,
        5,
        0,
    ]


@pytest.mark.parametrize("task", [[24, 18, 36], [1, 18, 36], [24, 5, 7], [5, 11, 13]])
def test_task_shape_changes_no_value(job, clean, task, tmp_path):
    result = cloudflux.run(job | {"layout": {"task": task}}, output=tmp_path)
    assert_same_values(result.open(), clean.open())
    pd.testing.assert_frame_equal(result.predictions, clean.predictions)


def test_task_shape_changes_no_value_when_regridding(job, tmp_path):
    job = job | {"grid": {"resolution": 7, "bbox": [100, -60, -40, 80]}}
    whole, tiled = (
        cloudflux.run(job | {"layout": {"task": task}}, output=tmp_path).open()
        for task in ([24, 99, 99], [7, 6, 9])
    )
    assert whole["le"].count() > 10_000
    assert_same_values(whole, tiled)


def test_shards_hold_the_same_values(job, clean, tmp_path, monkeypatch):
    monkeypatch.setattr(shaping, "SHARD_ABOVE", 0)
    result = cloudflux.run(
        job | {"layout": {"task": [10, 12, 16], "chunk": [5, 4, 2]}}, output=tmp_path
    )
    assert result.open()["le"].encoding["shards"] == (10, 12, 16)
    assert_same_values(result.open(), clean.open())


def test_a_running_scheduler_gives_the_same_values_and_is_left_clean(job, clean, tmp_path):
    with distributed.LocalCluster(
        n_workers=3,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        result = cloudflux.run(
            job
            | {"cluster": {"address": cluster.scheduler_address}, "layout": {"task": [6, 6, 12]}},
            output=tmp_path,
        )
        assert not cluster.scheduler.worker_plugins.keys() - {"shuffle"}
    assert_same_values(result.open(), clean.open())


def test_local_workers_listen_only_on_loopback():
    with start_runner(Cluster(workers=1)) as runner:
        assert list(runner.map("test", abs, range(-100, 0), 100)) == list(range(100, 0, -1))
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = {
            each.laddr.ip
            for one in family
            for each in one.net_connections()
            if each.status == "LISTEN"
        }
    assert listening == {"127.0.0.1"}


def test_a_script_needs_no_main_guard(job, clean, tmp_path):
    script = tmp_path / "script.py"
    job = job | {"cluster": {"workers": 2}, "output": str(tmp_path / "out")}
    script.write_text(f"import cloudflux\nprint('once')\ncloudflux.run({job!r})\n")
    assert (
        subprocess.run([sys.executable, script], check=True, capture_output=True, text=True).stdout
        == "once\n"
    )
    assert_same_values(cloudflux.open(tmp_path / "out"), clean.open())


def test_a_rerun_does_only_what_is_missing(job, clean, tmp_path, monkeypatch):
    job, done, real = job | {"layout": {"task": [12, 9, 18]}}, [], mapping._map_task

    def failing_at_the_fourth(*arguments):
        done.append(arguments[-1].name)
        if len(done) == 4:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(mapping, "_map_task", failing_at_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        cloudflux.run(job, output=tmp_path)
    assert not (tmp_path / "collection.json").exists()
    assert_same_values(cloudflux.run(job, output=tmp_path).open(), clean.open())
    assert len(done) == 9 and len(set(done)) == 8
    cloudflux.run(job, output=tmp_path)
    assert len(done) == 9


@pytest.mark.parametrize("name", ["x.nc", "x.zarr"])
def test_a_changed_input_makes_a_new_version_and_the_old_one_stays(tmp_path, name):
    path = save(cube(10), tmp_path / name)
    job = merge_job(tmp_path, steps=12, method="mean", products={"x": {"files": path}}, towers=None)
    first = cloudflux.run(job)
    if name.endswith("zarr"):
        cube(20).drop_vars(["time", "lat", "lon"]).to_zarr(path, region={"time": slice(0, 12)})
    else:
        save(cube(20), path)
    second = cloudflux.run(job)
    assert [
        float(each["le"].mean())
        for each in (first.open(), second.open(), cloudflux.open(job["output"]))
    ] == [10, 20, 20]


def test_an_output_is_an_input_of_another_job(job, clean, tmp_path):
    again = job | {
        "variable": "et",
        "products": {"earlier": {"catalog": job["output"]}},
        "method": "mean",
        "towers": None,
    }
    found = cloudflux.run(again, output=tmp_path).open()["et"]
    np.testing.assert_allclose(found * 2.45e6 / 86400, clean.open()["le"], rtol=1e-6)


def test_a_skipped_tile_reads_as_nan_and_a_tile_of_zeros_as_zero(tmp_path):
    land = cube(
        lambda step, lat, lon: np.where(lon < 0, 17, 10), name="cover", units=None, time=months(1)
    )
    keys = {"method": "mean", "towers": None, "layout": {"task": [12, 18, 18]}}
    keys |= {
        "products": {"x": {"files": save(cube(0), tmp_path / "x.nc")}},
        "land": {"files": save(land, tmp_path / "land.nc"), "water": 17},
    }
    result = cloudflux.run(merge_job(tmp_path, steps=12, **keys))
    west, east = result.open().sel(lon=slice(None, 0)), result.open().sel(lon=slice(0, None))
    assert west["le"].isnull().all() and (west["land_fraction"] == 0).all()
    assert (east["le"] == 0).all() and (east["land_fraction"] == 1).all()
    assert len(list(tmp_path.glob("out/versions/*/records/map/*"))) == 1


def test_without_a_land_source_nothing_is_masked_and_the_shipped_mask_is_used(clean):
    data = clean.open()
    assert data["le"].sel(lat=5, lon=-145).notnull().all()
    assert [
        float(data["land_fraction"].sel(lat=lat, lon=lon)) for lat, lon in [(5, -145), (25, 5)]
    ] == [0, 1]
    weights = np.cos(np.radians(data.lat))
    assert float(data["land_fraction"].weighted(weights).mean()) == pytest.approx(0.29, abs=0.005)


def test_several_variables_come_from_one_run(tmp_path):
    job = merge_job(tmp_path, steps=12, variable=["le", "h"])
    table = pd.read_csv(tmp_path / "towers.csv")
    table.assign(h=table["le"] / 2).to_csv(tmp_path / "towers.csv", index=False)
    files = [
        save(cube(truth), tmp_path / "le.nc"),
        save(cube(truth, name="sh") / 2 + 4, tmp_path / "sh.nc"),
    ]
    job["products"] = {
        "both": {"files": files, "variable": {"le": "le", "h": "sh"}, "units": "W m-2"},
        "a": job["products"]["a"] | {"variable": {"le": "le"}},
    }
    result = cloudflux.run(job)
    assert float(abs(result.open()["h"] - cube(truth)["le"] / 2).max()) < 0.3
    assert set(result.predictions["variable"]) == {"le", "h"}
    assert result.predictions.groupby("variable")["a"].count().to_dict() == {"h": 0, "le": 360}


def test_towers_are_sampled_from_the_cells_that_are_mapped(job, tmp_path):
    job = job | {
        "grid": {"resolution": 15},
        "products": {"c": job["products"]["c"]},
        "method": "mean",
    }
    result = cloudflux.run(job, output=tmp_path)
    rows = result.predictions.merge(
        pd.read_csv(job["towers"]["files"])[["site", "lat", "lon"]].drop_duplicates()
    )
    places = {name: xr.DataArray(rows[name] + 0.01) for name in ("lat", "lon")}
    mapped = (
        result.open()["le"]
        .load()
        .sel(time=xr.DataArray(pd.to_datetime(rows["time"])), **places, method="nearest")
    )
    np.testing.assert_allclose(rows["c"], mapped, rtol=1e-7)


def test_a_job_without_a_grid_fits_and_scores_table_columns(tmp_path):
    job = merge_job(
        tmp_path, steps=12, grid=None, products={"x": {"column": "model", "units": "mm/day"}}
    )
    table = pd.read_csv(tmp_path / "towers.csv").assign(site=lambda rows: "=" + rows["site"])
    table.assign(model=(table["le"] + 7) * 86400 / 2.45e6).to_csv(
        tmp_path / "towers.csv", index=False
    )
    result = cloudflux.run(job)
    assert result.skill.set_index("name")["rmse"].to_dict() == pytest.approx(
        {"x": 7, "dolce": 0}, abs=1e-3
    )
    assert list(result.predictions) == [
        "site",
        "time",
        "fold",
        "observed",
        "x",
        "dolce",
        "lower",
        "upper",
    ]
    assert result.predictions["site"].str.startswith("'=").all()
    with pytest.raises(cloudflux.InputError, match="its job had no `grid`"):
        result.open()
