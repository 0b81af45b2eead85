"""The job's `consistency` reaches the map, the scores and the saved model. All is generated."""

import json
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from faults import Died, dying_at, extend, folder, run
from generated import cube, months, save

import cloudflux
from cloudflux import experiments, storage
from cloudflux.engine.plan import shaping

CARBON = "gC m-2 day-1"
ALL_OFF = {"bounds": False, "carbon_balance": False}


def job_of(path, units=CARBON, **fluxes):
    """A mean of one product over four months, whose values are given by step, lat and lon."""
    layers = [
        cube(values, resolution=90, time=months(6), name=flux, units=units)
        for flux, values in fluxes.items()
    ]
    product = {"files": save(xr.merge(layers), path / "a.nc"), "variable": {x: x for x in fluxes}}
    return {
        "id": "generated",
        "variable": list(fluxes),
        "grid": {"resolution": 90},
        "time": {"start": "2004-01", "end": "2004-04", "step": "month"},
        "products": {"a": product},
        "method": "mean",
        "cluster": {"workers": 0},
        "output": str(path / "out"),
    }


def with_towers(job, path, **observed):
    sites = pd.DataFrame({"lat": [-45, 45] * 4, "lon": np.repeat([-135, -45, 45, 135], 2)})
    sites["site"] = [f"generated-{number}" for number in range(8)]
    table = sites.merge(pd.DataFrame({"time": months(4).strftime("%Y-%m")}), how="cross")
    noise = np.random.default_rng(0).normal(0, 0.3, len(table))
    table.assign(**{flux: value + noise for flux, value in observed.items()}).to_csv(path / "t.csv")
    towers = {"files": str(path / "t.csv"), "accept": "place"}
    return job | {"towers": towers, "evaluation": {"folds": 4}}


def negative_at(when):
    return lambda step, lat, lon: np.where((step == when) & (lat > 0) & (lon > 90), -0.5, 3)


def carbon_gap(maps):
    return float(abs(maps["nee"] - maps["reco"] + maps["gpp"]).max())


def edit_json(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def as_format_1(model):
    model["format_version"] = 1
    for key in ("consistency", "errors", "fitted_format"):
        del model[key]


def run_as_earlier_release(job, dying_at_write_of=None):
    """Store what 0.2.0 did for this job, under the name that it has without `consistency`."""
    with (
        mock.patch("cloudflux.evaluation.model.bounded", dict),
        mock.patch("cloudflux.evaluation.model.balances_to_close", return_value=[]),
        mock.patch("cloudflux.engine.metadata.CORRECTIONS", {}),
    ):
        if dying_at_write_of:
            with pytest.raises(Died), dying_at(lambda url, _: dying_at_write_of in url):
                run(job)
        else:
            run(job)
    (version,) = Path(job["output"], "versions").iterdir()
    if (version / "model.json").exists():
        edit_json(version / "model.json", as_format_1)
    return version.name


def test_every_method_is_balanced_in_its_scores_and_in_the_map(tmp_path):
    job = job_of(tmp_path, gpp=lambda step, lat, lon: step - 0.5, reco=2, nee=0.5)
    result = run(with_towers(job, tmp_path, gpp=1, reco=2, nee=1) | {"compare": "median"})
    maps = result.open().load()
    assert carbon_gap(maps) < 1e-6 and maps["gpp_lower"].min() == 0
    assert ((maps["gpp_lower"] <= maps["gpp"]) & (maps["gpp"] <= maps["gpp_upper"])).all()
    for method in ("mean", "median"):
        table = result.predictions.pivot(index=["site", "time"], columns="variable", values=method)
        assert carbon_gap(table) < 1e-6 and table["gpp"].min() == 0


def test_the_rules_can_be_switched_off(tmp_path):
    job = job_of(tmp_path, gpp=negative_at(3), reco=2, nee=0.5) | {"consistency": ALL_OFF}
    result = run(with_towers(job, tmp_path, gpp=1, reco=2, nee=1))
    assert carbon_gap(result.open()) == 2 and result.open()["gpp"].min() == -0.5
    assert (result.predictions["mean"] == result.predictions["a"]).all()


def test_the_energy_balance_is_closed_on_request(tmp_path):
    job = job_of(tmp_path, "W m-2", le=40, h=30, rn=100)
    maps = run(job | {"consistency": {"energy_balance": True}}).open()
    assert [float(maps[flux].mean()) for flux in ("le", "h", "rn")] == [50, 40, 90]


def test_an_experiment_shows_what_the_energy_balance_is_worth(tmp_path):
    job = with_towers(job_of(tmp_path, "W m-2", le=40, h=30), tmp_path, le=50, h=40)
    radiation = save(cube(90, resolution=90, name="rn"), tmp_path / "rn.nc")
    job |= {"drivers": {"net_radiation": {"files": radiation}}}
    job = cloudflux.Job.load(job | {"consistency": {"energy_balance": True}})
    scores = experiments.other_inputs(job, ["net_radiation"], []).groupby("variant")["rmse"].mean()
    assert scores["all inputs"] < 0.5 and scores["without net_radiation"] > 9.5


@pytest.mark.parametrize(
    ("variable", "step", "drivers", "missing"),
    [
        ("le", "day", ["net_radiation"], r"needs `h` under `variable`\. Add"),
        (["et", "h"], "day", ["g"], "needs the driver `net_radiation`"),
        (["le", "h", "rn"], "instant", ["lai"], "needs the driver `g`"),
    ],
)
def test_an_energy_balance_without_its_terms_is_refused(tmp_path, variable, step, drivers, missing):
    job = {"id": "x", "variable": variable, "time": {"step": step}, "method": "lightgbm"}
    job |= {"towers": {"files": "t.csv"}, "drivers": {name: {"column": name} for name in drivers}}
    with pytest.raises(cloudflux.InputError, match=f"consistency.energy_balance: .*{missing}"):
        cloudflux.plan(job | {"consistency": {"energy_balance": True}}, output=tmp_path)


def test_a_saved_model_keeps_its_rules_unless_the_job_states_one(tmp_path):
    job = job_of(tmp_path, gpp=3, reco=2, nee=0.5)
    run_as_earlier_release(job)
    job |= {"method": None, "model": job["output"], "output": str(tmp_path / "applied")}
    plain = run(job)
    balanced_job = job | {"consistency": {"carbon_balance": True}}
    with pytest.raises(cloudflux.InputError, match="differs from the published one in consistency"):
        extend(balanced_job, "2004-06")
    assert run(balanced_job).version != plain.version and carbon_gap(plain.open()) == 1.5
    longer = extend(balanced_job, "2004-06").open()
    assert longer.sizes["time"] == 6 and carbon_gap(longer) < 1e-6


def test_an_earlier_model_changes_only_its_impossible_values(tmp_path):
    gpp = np.random.default_rng(0).uniform(0, 10, 200)
    products, sites = {"a": gpp + 1 + np.sin(np.arange(200)) * 2}, np.arange(200) // 20
    dolce = cloudflux.method("dolce", bounds=False).fit(products, gpp, variable="gpp", sites=sites)
    dolce.save(tmp_path / "model.json")
    edit_json(tmp_path / "model.json", as_format_1)
    new = {"a": [-5, 0, 2, 8]}
    before, now = dolce.predict(new), cloudflux.load_method(tmp_path / "model.json").predict(new)
    assert before["gpp"][1] < 0 < before["gpp_upper"][1] and before["gpp_upper"][0] < 0
    for layer in ("gpp", "gpp_lower", "gpp_upper"):
        np.testing.assert_array_equal(now[layer], before[layer].clip(0))


@pytest.mark.parametrize("shard_above", [0, shaping.SHARD_ABOVE])
def test_an_earlier_output_with_a_negative_value_is_replaced(tmp_path, monkeypatch, shard_above):
    monkeypatch.setattr(shaping, "SHARD_ABOVE", shard_above)
    job = job_of(tmp_path, reco=negative_at(3)) | {
        "layout": {"task": [4, 2, 4], "chunk": [2, 1, 2]}
    }
    earlier = run_as_earlier_release(job)
    with pytest.raises(cloudflux.InputError, match=r"impossible values.*negative\. Use `run`"):
        extend(job, "2004-06")
    corrected = run(job)
    assert corrected.version != earlier and corrected.open()["reco"].min() == 0
    storage.remove(folder(cloudflux.Result(job["output"], earlier)))
    assert cloudflux.plan(job)["version"] == corrected.version == extend(job, "2004-06").version


def test_an_earlier_output_without_one_keeps_its_version_and_extends(tmp_path, caplog):
    job = job_of(tmp_path, gpp=negative_at(5), reco=2, nee=-0.5)
    earlier = run_as_earlier_release(job)
    with caplog.at_level("INFO", "cloudflux"):
        assert run(job).version == earlier
    assert "earlier release's defaults" in caplog.text
    maps = extend(job, "2004-06").open()
    assert maps["gpp"].min() == 0 and (maps["nee"] == -0.5).all()


@pytest.mark.parametrize(("negative_step", "resumes"), [(0, False), (3, True)])
def test_an_unfinished_run_resumes_only_if_none_of_it_is_negative(tmp_path, negative_step, resumes):
    job = job_of(tmp_path, gpp=negative_at(negative_step)) | {"layout": {"task": [2, 2, 4]}}
    earlier = run_as_earlier_release(job, dying_at_write_of="gpp/c/1/")
    result = run(job)
    assert (result.version == earlier) == resumes and result.open()["gpp"].min() == 0


@pytest.mark.parametrize(("level", "is_kept"), [(0.1, False), (5, True)])
def test_negative_limits_count_even_if_the_fit_was_not_yet_copied(tmp_path, level, is_kept):
    job = with_towers(job_of(tmp_path, gpp=level), tmp_path, gpp=level)
    name = cloudflux.plan(job)["version"]
    earlier = run_as_earlier_release(job, dying_at_write_of=f"{name}/predictions.csv")
    assert (cloudflux.plan(job)["version"] == earlier) == is_kept
