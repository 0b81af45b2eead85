"""A score is called held out only where it is. All the towers here are generated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from generated import merge_job

import cloudflux
from cloudflux import analysis, experiments, methods
from cloudflux.cli.printing import result_text
from cloudflux.methods.rows import Schema
from cloudflux.methods.training_sites import Site


@pytest.fixture(scope="module", autouse=True)
def _without_reports():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cloudflux.report.write_report", lambda plan, model, runner: None)
        yield


def towers(names, lat):
    random, times = np.random.default_rng(0), pd.date_range("2004", periods=24, freq="MS")
    table = pd.DataFrame({"site": names, "lat": lat, "lon": 20.0})
    table = table.merge(pd.DataFrame({"time": times.strftime("%Y-%m")}), "cross")
    le = random.uniform(20, 100, len(table))
    return table.assign(le=le, a=random.normal(le, 5), b=random.normal(le, 9))


def run(table, folder, **keys):
    job = {
        "id": "generated",
        "variable": "le",
        "time": {"step": "month"},
        "towers": {"files": table, "closure": "none"},
        "products": {name: {"column": name} for name in "ab"},
        "cluster": {"workers": 0},
    }
    return cloudflux.run(job | keys, output=folder / "out")


def folder_of(result):
    return Path(result.output, "versions", result.version)


def row_of(result, name="dolce"):
    return result.skill.set_index("name").loc[name]


def as_in_format_1(result, folder):
    """A copy of an output without what releases up to 0.2.0 did not write."""
    copy = cloudflux.Result(str(shutil.copytree(result.output, folder / "old")), result.version)
    model, skill = folder_of(copy) / "model.json", folder_of(copy) / "skill.csv"
    content = json.loads(model.read_text()) | {"format_version": 1}
    del content["sites"]
    model.write_text(json.dumps(content))
    pd.read_csv(skill).loc[:, :"all_n"].iloc[:, :-1].to_csv(skill, index=False)
    return copy


TRAINING = towers([f"XX-Aa{number}" for number in range(4)], [10, 11, 12, 13])
NEW = towers([f"XX-Bb{number}" for number in range(4)], [20, 21, 22, 23])
# One training site by another spelling, one that is 3 km from another, and two new ones.
MIXED = towers(["xx_aa0", "Neighbour", "XX-Bb0", "XX-Bb1"], [30, 11.027, 20, 21])


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return run(TRAINING, tmp_path_factory.mktemp("fitted"), method="dolce", compare=["mean"])


def test_a_cross_validation_is_held_out_and_its_model_knows_its_sites(fitted):
    text = result_text(fitted)
    assert text.startswith("Skill at held-out towers") and "mean is independent of the" in text
    assert cloudflux.load_method(fitted).sites[1] == {"name": "XX-Aa1", "lat": 11, "lon": 20}
    rows = fitted.predictions
    values = rows[["observed", "dolce"]]
    anomalies = values - values.groupby([rows["site"], rows["time"].str[5:7]]).transform("mean")
    rmse = np.sqrt(anomalies.eval("(dolce - observed) ** 2").mean())
    assert f"anomalies dolce {rmse:.2f} {anomalies.corr().iloc[0, 1]:.3f} 96 4" in " ".join(
        text.split()
    )


def test_a_saved_model_is_scored_apart_at_the_sites_that_it_has_not_seen(fitted, tmp_path):
    result = run(MIXED, tmp_path, model=fitted.output)
    rows = result.predictions[result.predictions["site"].str.contains("Bb")]
    rmse = np.sqrt(rows.eval("(dolce - observed) ** 2").mean())
    text = result_text(result)
    assert text.startswith("Skill partly at towers that trained dolce") and "held-out" not in text
    assert "2 of the 4 sites trained dolce" in text and "2 of these sites calibrated" in text
    assert f"48 values at 2 sites, dolce has RMSE {rmse:.2f}" in text
    groups = pd.read_csv(folder_of(result) / "skill-by-group.csv").set_index(["group", "name"])
    assert groups.loc[("unseen", "dolce"), "rmse"].item() == pytest.approx(rmse)
    # Applying a model does not make it forget its sites, or learn others.
    assert cloudflux.load_method(result).sites == cloudflux.load_method(fitted).sites
    narrow = run(MIXED, tmp_path, model=fitted.output, evaluation={"near_km": 2})
    assert row_of(narrow)["seen_sites"] == 1


def test_a_saved_model_is_held_out_at_new_towers(fitted, tmp_path):
    result = run(NEW, tmp_path, model=fitted.output)
    assert row_of(result)["independence"] == "other sites"
    text = result_text(result)
    assert text.startswith("Skill at held-out towers") and "calibrated" not in text
    old_text = result_text(as_in_format_1(result, tmp_path))
    assert "held-out" not in old_text and "unknown whether these sites trained dolce" in old_text


def test_a_model_of_format_1_knows_its_sites_only_in_its_output(fitted, tmp_path):
    old = as_in_format_1(fitted, tmp_path)
    assert result_text(old).split("Open it")[0] == result_text(fitted).split("Open it")[0]
    assert cloudflux.load_method(old).sites == cloudflux.load_method(fitted).sites
    for name in ("model.json", "sites.csv"):
        shutil.copy(folder_of(old) / name, tmp_path)
    assert cloudflux.load_method(tmp_path / "model.json").sites is None


@pytest.mark.parametrize(
    ("given", "table", "independence"),
    [
        ({"sites": "site"}, MIXED, "seen"),
        ({"lat": "lat", "lon": "lon"}, MIXED, "seen"),
        ({"sites": "site"}, NEW, "other names"),
        ({"sites": "lat"}, NEW, "unknown"),  # mere numbers
        ({}, NEW, "unknown"),
    ],
)
def test_a_fit_on_arrays_records_what_it_is_told(tmp_path, given, table, independence):
    places = {argument: TRAINING[column] for argument, column in given.items()}
    estimator = cloudflux.method("dolce").fit(TRAINING[["a", "b"]], TRAINING["le"], **places)
    estimator.save(tmp_path / "saved.json")
    result = run(table, tmp_path, model=str(tmp_path / "saved.json"))
    assert row_of(result)["independence"] == independence


def test_the_summary_scores_the_values_that_a_short_product_leaves_out(tmp_path):
    table = TRAINING.assign(b=TRAINING["b"].where(TRAINING["time"] < "2005"))
    result = run(table, tmp_path, method="dolce", evaluation={"scheme": "years"})
    rmse = np.sqrt(result.predictions.eval("(dolce - observed) ** 2").mean())
    text = " ".join(result_text(result).split())
    assert text.startswith("Skill in held-out years") and "anomalies too few years" in text
    assert "rest on the 48 values" in text
    assert f"96 values at 4 sites, dolce has RMSE {rmse:.2f}" in text


def test_an_output_passes_its_sites_on_to_whatever_scores_or_reads_it(tmp_path):
    job = merge_job(tmp_path, steps=6, resolution=30, sites=6)
    first = cloudflux.run(job)
    products = {"merged": first.output, "b": job["products"]["b"]}
    table = analysis.score(products, job["towers"]).table
    assert table["independence"].fillna("").tolist() == ["seen", ""]
    again = job | {"products": {"merged": {"catalog": first.output, "variable": "le"}}}
    again = cloudflux.Job.load(again, output=str(tmp_path / "again"))
    assert "Skill at towers that trained an input of dolce" in result_text(cloudflux.run(again))
    variants = experiments.fewer_towers(again, [1], 1)
    assert variants[["independence", "seen_sites"]].to_numpy().tolist() == [["seen by inputs", 6]]


def pretrained_at(name, flux, drivers, **options):
    schema = Schema({flux: ()}, drivers, step="day")
    return methods.create(name, options, schema).pretrained_at(flux)


def test_the_shipped_networks_know_their_nine_sites():
    sites = pretrained_at("daily-et", "le", (), networks="shipped")
    scored = [Site("de_tha"), Site("Tharandt", 50.96, 13.57), Site("DE-Hai", 51.08, 10.45)]
    assert len(sites.sites) == 9 and sites.includes(scored, 5).tolist() == [True, True, False]
    assert not pretrained_at("daily-et", "le", (), networks="fitted")
    assert not pretrained_at("daily-et", "le", (), scheme="toa")


def test_only_the_respiration_of_bess_has_seen_towers(monkeypatch):
    monkeypatch.setattr("cloudflux.methods.bess.Bess.check", lambda self: None)
    assert not pretrained_at("bess", "le", ())
    shipped = pretrained_at("bess", "nee", ())
    assert len(shipped.sites) == 23 and shipped.includes([Site(None, 51.08, 10.45)], 5).all()
    own = {"ENF": {"a0": 1.5, "a2": 0.4, "e0": 110, "beta": 0.5, "f_opt": 0.7, "t_ref": 6}}
    assert not pretrained_at("bess", "reco", (), respiration=own).is_complete
    told = pretrained_at("bess", "reco", (), respiration=own, respiration_sites=[{"name": "Mine"}])
    assert told.is_complete and set(told.sites) == {*shipped.sites, Site("Mine")}
