import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pystac
import pytest
import xarray as xr
from faults import Died, contents, dying_at, ending, extend, folder, record, run, watching_writes
from generated import assert_same_values, cube, job_file, months, save, truth

import cloudflux
from cloudflux.engine.features.gridded import GriddedInputs
from cloudflux.engine.map.prediction import TaskPrediction
from cloudflux.engine.plan import shaping
from cloudflux.methods.averages import Mean
from cloudflux.methods.layers import Layer
from cloudflux.operations.verifying import verify

STATIC = "le_reliability"


def in_one_run(job, end, model, output):
    return run(ending(job, end) | {"method": None, "model": folder(model)}, output)


def plain(job, files):
    return job | {"method": "mean", "towers": None, "products": {"x": {"files": str(files)}}}


@pytest.mark.parametrize(
    ("shapes", "sharded", "ends"),
    [
        ({"task": [12, 18, 18]}, False, ["2004-12", "2005-12"]),
        ({"task": [10, 18, 24], "chunk": [5, 18, 12]}, False, ["2004-07", "2004-08", "2005-11"]),
        ({"task": [10, 18, 24], "chunk": [5, 18, 12]}, True, ["2004-07", "2005-02"]),
    ],
)
def test_an_extended_store_equals_one_run_with_the_same_model(
    job, tmp_path, monkeypatch, shapes, sharded, ends
):
    monkeypatch.setattr(shaping, "SHARD_ABOVE", 0 if sharded else 10**9)
    land = cube(
        lambda _, lat, lon: (lon > -20) * (lat < 60), name="land", units="1", time=months(1)
    )
    job = job | {"layout": shapes, "land": {"files": save(land, tmp_path / "land.nc")}}
    first = run(ending(job, ends[0]), tmp_path / "out")
    before = first.open().load()
    for end in ends[1:]:
        assert extend(job, end, first.output) == first
    after, single = cloudflux.open(first), in_one_run(job, ends[-1], first, tmp_path / "single")
    assert bool(after["le"].encoding.get("shards")) == sharded
    assert_same_values(after.drop_vars(STATIC), single.open().drop_vars(STATIC))
    assert_same_values(after.isel(time=slice(before.sizes["time"])), before)
    assert f"2004-01 to {ends[0]}" in after[STATIC].attrs["comment"]
    assert not verify(first.output).faults
    assert not Path(folder(first), "work").exists()


def test_lags_and_running_means_reach_back_and_no_old_step_is_predicted(job, tmp_path, monkeypatch):
    def from_the_drivers(self, table):
        found = real(self, table)
        return found | {"le": table["le"].drivers.values.sum(axis=0)}

    real, table, mapped = Mean.predict, GriddedInputs.tables, set()
    monkeypatch.setattr(Mean, "predict", from_the_drivers)
    derived = {"lag": {"derived": "lag", "of": "x", "steps": 3}}
    derived["smooth"] = {"derived": "running_mean", "of": "x", "steps": 6}
    job = plain(job, job["products"]["b"]["files"]) | {"drivers": derived}
    job["layout"] = {"task": [4, 9, 12]}
    first = run(ending(job, "2005-02"), tmp_path)
    monkeypatch.setattr(
        GriddedInputs,
        "tables",
        lambda self, task, *a: mapped.update(task.steps) or table(self, task, *a),
    )
    with watching_writes() as writes:
        found = extend(job, "2005-07", tmp_path).open()["le"]
    assert mapped == set(range(14, 19))
    rechunked = {url.rpartition("/")[2].split(".")[0] for url in writes if "/work/stage-0/" in url}
    assert rechunked == {"2", "3", "4"}
    x = xr.open_dataset(job["products"]["x"]["files"])["le"]
    expected = x.shift(time=3) + x.rolling(time=6, min_periods=1).mean()
    np.testing.assert_allclose(found, expected[:19], rtol=1e-5)
    assert record(first)["stages"]["extend 2005-03 to 2005-07"]["tally"]["written_bytes"] > 0


def test_an_extension_cut_off_at_any_point_shows_the_old_steps_or_all(job, tmp_path):
    job = plain(job, job["products"]["a"]["files"])
    job["layout"] = {"task": [6, 18, 36], "chunk": [6, 18, 36]}
    base, whole = run(ending(job, "2004-08"), tmp_path / "base"), run(job, tmp_path / "whole")
    whole, seen = whole.open().load(), []
    shutil.copytree(base.output, tmp_path / "clean")
    with watching_writes() as writes:
        clean = extend(job, "2005-02", tmp_path / "clean")
    kinds = "/le/c/", "records/map/6", "time/c/", "time/zarr", "zarr/zarr", "store/", "collection"
    for fatal in [n for n, url in enumerate(writes) if any(kind in url for kind in kinds)]:
        shutil.copytree(base.output, out := tmp_path / str(fatal))
        with dying_at(lambda _, count: count == fatal), pytest.raises(Died):  # noqa: B023
            extend(job, "2005-02", out)
        seen.append((shown := cloudflux.open(out)).sizes["time"])
        assert_same_values(shown, whole.isel(time=slice(seen[-1])))
        assert not verify(str(out)).faults
        assert contents(extend(job, "2005-02", out)) == contents(clean)
        assert (out / "collection.json").read_text().count("2005-02-01T")
    assert seen == sorted(seen) and set(seen) == {8, 14}


def test_what_an_abandoned_extension_wrote_never_shows(job, tmp_path):
    def arrive(late):
        values = cube(lambda step, lat, lon: np.where(step < 6, 5, late + 0 * lon))
        save(values.where((values.lon < 0) | (late == 1)), tmp_path / "x.nc")

    arrive(1)
    job = plain(job, tmp_path / "x.nc") | {"layout": {"task": [3, 18, 36], "chunk": [3, 18, 18]}}
    run(ending(job, "2004-06"), out := tmp_path / "out")
    with dying_at(lambda url, _: url.endswith("time/c/0")), pytest.raises(Died):
        extend(job, "2004-12", out)
    arrive(2)
    found = extend(job, "2004-08", out).open()["le"][6:]
    assert (found[..., :18] == 2).all() and found[..., 18:].isnull().all() and len(found) == 2
    assert not verify(str(out)).faults


def test_new_files_are_added_on_s3_from_the_command_line(cli, job, s3, tmp_path):
    def arrive(year):
        save(cube(truth, time=months(12, f"{year}-01")), tmp_path / f"x-{year}.nc")

    arrive(2004)
    job = plain(job, tmp_path / "x-*.nc") | {"output": f"{s3}/out"}
    path = job_file(ending(job, "2004-10"), tmp_path / "job.yaml")
    first = cloudflux.run(path)
    report = cloudflux.storage.read_bytes(f"{folder(first)}/report.html")
    reader = cloudflux.open(first)
    code, _, err = cli("extend", path, "--set", "time.end=2005-02")
    assert code == 2 and "products.x has no data yet for 2005-01 to 2005-02" in err
    arrive(2005)
    code, out, err = cli("extend", path, "--set", "time.end=2005-02")
    assert code == 0 and "runs to 2005-02" in out and "warning" not in err, err
    assert_same_values(reader, cloudflux.open(first).isel(time=slice(10)))
    read = lambda name: json.loads(cloudflux.storage.read_bytes(name))  # noqa: E731
    collection = pystac.Collection.from_dict(read(f"{s3}/out/collection.json"))
    assert f"{collection.extent.temporal.intervals[0][1]:%F}" == "2005-02-28"
    (added,) = read(f"{folder(first)}/job.json")["extensions"]
    assert [Path(item["href"]).name for item in added["inputs"]["le/x"]["items"]] == ["x-2005.nc"]
    assert cloudflux.storage.read_bytes(f"{folder(first)}/report.html") != report
    with watching_writes() as writes:
        assert cli("extend", path, "--set", "time.end=2005-02").code == 0
    assert not writes


def test_gaps_can_be_allowed_and_a_revised_file_is_named(job, tmp_path, caplog):
    for number, time in enumerate((months(6), months(6, "2004-07"))):
        save(cube(5, time=time), tmp_path / f"x-{number}.nc")
    job = plain(job, tmp_path / "x-*.nc") | {"output": str(tmp_path / "out")}
    run(ending(job, "2004-08"))
    save(cube(6, time=months(6)), tmp_path / "x-0.nc")
    found = extend(job, "2005-01", allow_gaps=True).open()["le"]
    assert (found[:12] == 5).all() and found[12].isnull().all()
    assert "x-0.nc changed after it was mapped" in caplog.text


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("method=mean", "differs from the published one in method.name"),
        ("time.start=2004-02", "in time.start"),
        ("products.a.units=mm/day", "in products.a.units"),
        ("time.end=2005-06", "removes nothing"),
        ("output=nowhere", "has no collection.json"),
    ],
)
def test_anything_but_a_later_end_is_refused(cli, job, clean, tmp_path, setting, words):
    with watching_writes() as writes:
        code, _, err = cli("extend", job_file(job, tmp_path / "job.yaml"), "--set", setting)
    assert (code, writes) == (2, []) and words in err


def test_damage_to_the_last_chunk_is_not_given_a_new_checksum(job, tmp_path):
    job = plain(job, job["products"]["a"]["files"]) | {"layout": {"chunk": [12, 18, 36]}}
    store = Path(folder(run(ending(job, "2004-05"), tmp_path)), "data.zarr")
    (store / "le/c/0/0/0").write_bytes((store / "land_fraction/c/0/0").read_bytes())
    with pytest.raises(cloudflux.RunError, match="le/c/0/0/0 does not match its checksum"):
        extend(job, "2004-06", tmp_path)


def test_a_task_that_outlived_its_run_cannot_shorten_an_extended_chunk(job, tmp_path, monkeypatch):
    job = plain(job, job["products"]["a"]["files"]) | {"layout": {"chunk": [12, 18, 36]}}
    short, real = ending(job, "2004-05"), TaskPrediction.compute

    def stalling(*arguments):
        monkeypatch.setattr(TaskPrediction, "compute", real)
        monkeypatch.setattr("cloudflux.output.leases._OWN_TOKENS", set())
        run(short, tmp_path), extend(job, "2004-09", tmp_path)
        return real(*arguments)

    monkeypatch.setattr(TaskPrediction, "compute", stalling)
    with pytest.raises(cloudflux.RunError, match="took over"):
        run(short, tmp_path)
    found = cloudflux.open(tmp_path)["le"].sel(lat=5, lon=5).to_series().dropna()
    assert found.index[-1] == pd.Timestamp("2004-09")


def test_a_layer_that_the_store_lacks_is_not_added_to_only_its_new_steps(
    job, tmp_path, monkeypatch
):
    job = plain(job, job["products"]["a"]["files"])
    run(ending(job, "2004-05"), tmp_path)
    usual = Mean.flux_layers
    monkeypatch.setattr(
        Mean, "flux_layers", lambda self, flux: [*usual(self, flux), Layer.like(flux, "new", "{}")]
    )
    with watching_writes() as writes, pytest.raises(cloudflux.InputError, match="has no le_new"):
        extend(job, "2004-09", tmp_path)
    assert not writes


def test_a_tower_value_that_was_misread_only_after_the_fit_does_not_stop_an_extension(
    job, tmp_path
):
    le = ("time", [70.0] * 17 + [900.0] + [70.0] * 6, {"units": "W m-2", "valid_max": 800.0})
    tower = xr.Dataset({"LE": le, "latitude": 15.0, "longitude": 15.0}, {"time": months(24)})
    job = job | {"method": "mean", "towers": {"files": save(tower, tmp_path / "XX-Gen.nc")}}
    first = run(ending(job, "2004-12"), tmp_path / "out")
    resolved = json.loads(Path(folder(first), "job.json").read_text())
    del resolved["corrections"]  # as 0.2.0 wrote it
    Path(folder(first), "job.json").write_text(json.dumps(resolved))
    assert extend(job, "2005-12", tmp_path / "out").open().sizes["time"] == 24
