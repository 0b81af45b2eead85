"""What each earlier release stored still opens, verifies, resumes and extends."""

import io
import json
import zipfile
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
from faults import ending, watching_writes

import cloudflux
from cloudflux import storage
from cloudflux.catalog.indexing import add_to_catalog
from cloudflux.operations.pruning import list_versions
from cloudflux.operations.verifying import verify

ROOT = "memory:///release"
ARCHIVES = sorted(Path(__file__).parent.glob("*.zip"))


def releases_with(name):
    """Run a test for each release whose archive has this file or folder."""
    archives = [path for path in ARCHIVES if zipfile.Path(path, f"release/{name}").exists()]
    assert archives
    return pytest.mark.parametrize("job", archives, ids=lambda path: path.stem, indirect=True)


def saved_models():
    return [
        pytest.param(path, folder.name, id=f"{path.stem}-{folder.name}")
        for path in ARCHIVES
        for folder in zipfile.Path(path, "release/models/").iterdir()
    ]


@pytest.fixture
def job(request):
    """The job of a release's finished output, with the release's archive unpacked in memory."""
    memory = fsspec.filesystem("memory")
    with zipfile.ZipFile(request.param) as archive:
        memory.pipe({f"/{name}": archive.read(name) for name in archive.namelist()})
    yield read_json("job.json")
    memory.rm("/release", recursive=True)


def read_json(name):
    return json.loads(storage.read_bytes(f"{ROOT}/{name}"))


def map_checkpoints(writes):
    return {storage.name_of(url) for url in writes if "/records/map/" in url}


def mapped_with_model_of(output, job):
    again = job | {"method": None, "model": output, "towers": None}
    return cloudflux.run(again, output=f"{ROOT}/again").open()


@releases_with("finished/")
def test_its_output_opens_whole_and_its_model_maps_the_same(job):
    assert not verify(f"{ROOT}/finished").faults
    assert [each.state for each in list_versions(f"{ROOT}/finished")] == ["published"]
    stored = cloudflux.open(f"{ROOT}/finished")
    assert stored["le"].notnull().mean() > 0.8
    xr.testing.assert_allclose(mapped_with_model_of(f"{ROOT}/finished", job), stored)


@releases_with("finished/")
def test_its_finished_run_is_found_complete(job):
    with watching_writes() as writes:
        result = cloudflux.run(job, output=f"{ROOT}/finished")
    assert not map_checkpoints(writes) and len(list_versions(result.output)) == 1
    assert list(result.skill["name"]) == ["a", "b", "c", "dolce"]


@releases_with("finished/")
def test_its_job_is_fitted_and_mapped_as_it_was(job):
    evaluation = job.get("evaluation", {}) | {"intervals": "pooled"}
    fresh = cloudflux.run(job | {"evaluation": evaluation}, output=f"{ROOT}/fresh")
    xr.testing.assert_allclose(fresh.open(), cloudflux.open(f"{ROOT}/finished"))


@releases_with("unfinished/")
def test_its_unfinished_run_is_resumed(job):
    with watching_writes() as writes:
        result = cloudflux.run(job, output=f"{ROOT}/unfinished")
    assert len(map_checkpoints(writes)) == 5 and not verify(result.output).faults
    assert not [url for url in writes if "/work/stage-" in url]
    xr.testing.assert_allclose(result.open(), cloudflux.open(f"{ROOT}/finished"))


@releases_with("finished/")
def test_its_output_is_extended(job):
    before = cloudflux.open(f"{ROOT}/finished")["le"].to_numpy()
    result = cloudflux.extend(ending(job, "2005-02"), output=f"{ROOT}/finished", allow_gaps=True)
    assert result.open().sizes["time"] == 14 and not verify(result.output).faults
    np.testing.assert_array_equal(result.open()["le"][:12], before)


@releases_with("extended/")
def test_its_extended_output_is_extended_again(job):
    output, longer = f"{ROOT}/extended", ending(read_json("extended-job.json"), "2005-03")
    assert cloudflux.open(output).sizes["time"] == 12 and not verify(output).faults
    result = cloudflux.extend(longer, output=output)
    assert not verify(output).faults
    xr.testing.assert_allclose(result.open()["le"], mapped_with_model_of(output, longer)["le"])


@releases_with("half-extended/")
def test_its_unfinished_extension_is_resumed(job):
    output = f"{ROOT}/half-extended"
    assert cloudflux.open(output).sizes["time"] == 4 and not verify(output).faults
    with watching_writes() as writes:
        result = cloudflux.extend(read_json("extended-job.json"), output=output)
    assert len(map_checkpoints(writes)) == 5 and not verify(output).faults
    xr.testing.assert_allclose(result.open(), cloudflux.open(f"{ROOT}/extended"))


@releases_with("in-range/")
def test_a_run_that_no_correction_touches_keeps_its_version_and_extends(job):
    job, output = read_json("in-range-job.json"), f"{ROOT}/in-range"
    (stored,) = list_versions(output)
    assert cloudflux.run(job, output=output).version == stored.version
    assert cloudflux.extend(ending(job, "2005-02"), output=output).open().sizes["time"] == 14


@pytest.mark.parametrize("job", [Path(__file__).with_name("0.2.0.zip")], indirect=True)
def test_a_run_on_misread_towers_is_not_extended_but_replaced(job):
    job, output = read_json("out-of-range-job.json"), f"{ROOT}/out-of-range"
    misread = cloudflux.Result(output, list_versions(output)[0].version)
    with (
        watching_writes() as writes,
        pytest.raises(cloudflux.InputError, match=r"0\.2\.0 misread.*valid range.*Use `run`"),
    ):
        cloudflux.extend(ending(job, "2005-02"), output=output)
    assert not writes
    corrected = cloudflux.run(job, output=output)
    assert misread.predictions["observed"].max() == 900
    assert corrected.predictions["observed"].max() < 100
    assert not verify(output, misread.version).faults
    assert cloudflux.extend(ending(job, "2005-02"), output=output).version == corrected.version


@releases_with("catalog/")
def test_its_catalog_is_added_to_and_searched(job):
    add_to_catalog(f"{ROOT}/catalog", "land", [job["land"]["files"]], None)
    products = {name: {"catalog": f"{ROOT}/catalog", "collection": name} for name in "abc"}
    found = mapped_with_model_of(f"{ROOT}/finished", job | {"products": products})
    xr.testing.assert_allclose(found, cloudflux.open(f"{ROOT}/finished"))


@releases_with("catalog/")
def test_the_output_that_it_registered_is_an_input(job):
    products = {"merged": {"catalog": f"{ROOT}/catalog", "collection": job["id"], "variable": "le"}}
    copy = job | {"products": products, "method": "mean", "towers": None}
    found = cloudflux.run(copy, output=f"{ROOT}/copy").open()
    xr.testing.assert_allclose(found["le"], cloudflux.open(f"{ROOT}/finished")["le"])


@pytest.mark.parametrize(("job", "method"), saved_models(), indirect=["job"])
def test_its_saved_model_maps_the_same_possible_values(job, method, monkeypatch):
    monkeypatch.setattr("cloudflux.report.write_report", lambda plan, model, runner: None)
    expected = np.load(io.BytesIO(storage.read_bytes(f"{ROOT}/models/{method}/maps.npz")))
    found = cloudflux.run(read_json(f"models/{method}/job.json"), output=f"{ROOT}/out").open()
    assert set(found.data_vars) >= set(expected)
    for layer, values in expected.items():
        is_bounded = layer.removesuffix("_lower").removesuffix("_upper") in ("gpp", "reco")
        possible = values.clip(0) if is_bounded else values
        np.testing.assert_allclose(found[layer], possible, rtol=1e-5, atol=1e-5, err_msg=layer)
    assert repr(cloudflux.load_method(f"{ROOT}/models/{method}/model.json")).startswith(
        f"<cloudflux {method}>"
    )
