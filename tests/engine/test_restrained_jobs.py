"""A learned method's restraint, in whole jobs on generated data."""

import json
from pathlib import Path

import numpy as np
import pytest
from faults import ending, folder, run
from generated import cube, merge_job, months, save

import cloudflux
from cloudflux.engine.plan.planning import make_plan
from cloudflux.methods.learned import Learned
from cloudflux.variables import WATTS_PER_MM_A_DAY

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def from_rain(tmp_path):
    """2005 from a rain that has a file for each year. North of 70°N is a desert with no tower."""
    job = merge_job(tmp_path, sites=9, evaluation={"folds": 2})
    rain = cube(
        lambda step, lat, lon: np.where(lat > 70, 0.05, 4 + np.sin(step + lon)),
        time=months(24),
        name="rain",
        units="mm day-1",
    )
    for year in ("2004", "2005"):
        save(rain.sel(time=year), tmp_path / f"rain-{year}.nc")
    return job | {
        "products": {},
        "drivers": {"precipitation": {"files": str(tmp_path / "rain-*.nc")}},
        "time": {"start": "2005-01", "end": "2005-12", "step": "month"},
        "method": {"name": "lightgbm", "trees": 3},
    }


def test_a_desert_evaporates_no_more_than_its_rain(from_rain):
    et = cloudflux.run(from_rain).open()["le"].mean(["time", "lon"]) / WATTS_PER_MM_A_DAY
    assert et.sel(lat=75) == pytest.approx(0.05, rel=0.03) and et.sel(lat=45) > 1


def test_a_run_begun_with_earlier_defaults_keeps_them_and_its_version(from_rain, monkeypatch):
    job = ending(from_rain, "2005-10")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Learned, "_is_restrained", False)
        result = run(job)
    path = Path(folder(result), "job.json")
    resolved_job = json.loads(path.read_text())
    del resolved_job["options"]["lightgbm"]["restrain"]
    path.write_text(json.dumps(resolved_job))

    plan = make_plan(cloudflux.Job.load(job))
    assert plan.version.name == result.version and plan.method.options.restrain is False
    elsewhere = make_plan(cloudflux.Job.load(job, output=f"{result.output}-new"))
    assert elsewhere.version.name != result.version  # since it reads the rain of 2004 too


def test_a_jobs_model_gives_its_map_on_arrays(tmp_path, caplog):
    job = merge_job(tmp_path, steps=6, sites=9, method={"name": "lightgbm", "trees": 3})
    job["products"] = {"a": job["products"]["a"]}
    result = cloudflux.run(job | {"evaluation": {"folds": 2}})
    product = cloudflux.run(job | {"method": "mean", "towers": None}, output=tmp_path / "a").open()
    model = cloudflux.load_method(result)
    found = model.predict({"a": product["le"].load()})["le"]
    np.testing.assert_allclose(found, result.open()["le"], rtol=1e-5)
    assert np.isfinite(model.predict({"a": [50]})["le"]).all()
    assert "restrained as in usual sunlight" in caplog.text
