"""How much is decoded, counted from the chunks that each read touches."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from generated import assert_same_values, cube, merge_job, months, save, truth

import cloudflux
from cloudflux.engine.plan import shaping
from cloudflux.engine.plan.planning import make_plan

STEPS = 36
NEEDED = STEPS * 180 * 360 * 4


def tally(result):
    return json.loads((Path(result) / "versions" / result.version / "record.json").read_text())[
        "tally"
    ]


def job_with(folder, chunks, **keys):
    data = cube(truth, resolution=1, time=months(STEPS))
    path = save(
        data, folder / "x.nc", encoding={"le": {"chunksizes": chunks, "zlib": True, "complevel": 1}}
    )
    job = merge_job(folder, steps=STEPS, sites=4, method="mean", products={"x": {"files": path}})
    return job | {"grid": {"resolution": 1}} | keys


def test_tasks_are_shaped_to_one_global_chunk_per_step(tmp_path):
    job = job_with(tmp_path, (1, 180, 360), towers=None)
    assert make_plan(cloudflux.Job.load(job)).layout.task[1:] == (180, 360)
    assert tally(cloudflux.run(job))["decoded_bytes"] == NEEDED


@pytest.mark.parametrize(("chunks", "megabytes"), [((1, 180, 360), 12), ((STEPS, 90, 180), 24)])
def test_a_source_that_fits_no_task_is_rechunked_and_decoded_once(
    tmp_path, monkeypatch, chunks, megabytes
):
    job = job_with(tmp_path, chunks)
    direct = cloudflux.run(job, output=tmp_path / "direct")
    monkeypatch.setattr(shaping, "TASK_BYTES", megabytes * 10**6)  # as if the grid were far finer
    rechunked = cloudflux.run(job | {"layout": {"task": [12, 60, 60]}})
    assert NEEDED <= tally(rechunked)["decoded_bytes"] <= 1.5 * NEEDED
    assert tally(rechunked)["staged_bytes"] == NEEDED
    assert tally(cloudflux.run(job, output=tmp_path / "chosen"))["decoded_bytes"] <= 1.5 * NEEDED
    assert_same_values(rechunked.open(), direct.open())
    pd.testing.assert_frame_equal(rechunked.predictions, direct.predictions)
    assert not list(tmp_path.glob("out/versions/*/work"))


def test_sampling_decodes_only_the_chunks_that_hold_a_tower(tmp_path):
    job = job_with(tmp_path, (12, 30, 30))
    table = pd.read_csv(job["towers"]["files"])
    holding = len(np.unique(table[["lat", "lon"]] // 30, axis=0))
    assert tally(cloudflux.run(job))["sampled_bytes"] == holding * STEPS * 30 * 30 * 4


def test_a_task_past_the_limit_is_refused(tmp_path):
    job = job_with(
        tmp_path, (1, 180, 360), grid={"resolution": 0.01}, layout={"task": [36, 9000, 9000]}
    )
    with pytest.raises(cloudflux.InputError, match="the limit is 268,435,456"):
        cloudflux.run(job)


def test_a_task_that_cannot_fit_in_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=2e9))
    job = job_with(
        tmp_path, (1, 180, 360), grid={"resolution": 0.1}, layout={"task": [36, 1800, 1800]}
    )
    with pytest.raises(cloudflux.InputError, match=r"need 3\.\d GB, and this machine has 2.0 GB"):
        cloudflux.run(job)
