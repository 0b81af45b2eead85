"""What each earlier release stored still opens, resumes and extends."""

import json
import zipfile
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr

import cloudflux
from cloudflux.engine import mapping
from cloudflux.operations.verifying import verify

ROOT = "memory:///release"


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.zip")), ids=lambda path: path.stem)
def job(request):
    memory = fsspec.filesystem("memory")
    with zipfile.ZipFile(request.param) as archive:
        memory.pipe({f"/{name}": archive.read(name) for name in archive.namelist()})
    yield json.loads(memory.cat_file("/release/job.json"))
    memory.rm("/release", recursive=True)


def test_its_output_opens_whole_and_its_model_maps_the_same(job):
    assert not verify(f"{ROOT}/finished").faults
    again = job | {"method": None, "model": f"{ROOT}/finished", "towers": None}
    stored = cloudflux.open(f"{ROOT}/finished")
    assert stored["le"].notnull().mean() > 0.8
    xr.testing.assert_allclose(cloudflux.run(again).open(), stored)


def test_its_unfinished_run_is_resumed(job, monkeypatch):
    real, mapped = mapping._map_task, []
    monkeypatch.setattr(mapping, "_map_task", lambda *given: mapped.append(1) or real(*given))
    result = cloudflux.run(job, output=f"{ROOT}/unfinished")
    assert len(mapped) == 5 and not verify(result.output).faults
    xr.testing.assert_allclose(result.open(), cloudflux.open(f"{ROOT}/finished"))


def test_its_output_is_extended(job):
    before = cloudflux.open(f"{ROOT}/finished")["le"].to_numpy()
    longer = job | {"time": job["time"] | {"end": "2005-02"}}
    result = cloudflux.extend(longer, output=f"{ROOT}/finished", allow_gaps=True)
    assert result.open().sizes["time"] == 14 and not verify(result.output).faults
    np.testing.assert_array_equal(result.open()["le"][:12], before)
