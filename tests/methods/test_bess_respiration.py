"""The sampler and the calibration, on generated days with planted parameters and on real towers."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import cloudflux
from cloudflux.methods.bess.respiration import shipped_parameters
from cloudflux.methods.bess.sampler import sample
from cloudflux.physics import daily

PLANTED = {"a0": 0.6, "a1": 0.08, "a2": 0.45, "e0": 120, "beta": 0.4, "f_opt": 0.7}


def planted_days(sites=6, days=1095, gpp_per_degree=0.0):
    """Half of the days are at the best moisture, as the fit of the base rate assumes."""
    random, shape = np.random.default_rng(0), (sites, days)
    t = 10 + 12 * np.sin(np.arange(days) * 2 * np.pi / 365) + random.normal(0, 2, shape)
    gpp = np.maximum(gpp_per_degree * t + random.uniform(0, 8, shape), 0)
    stress, carbon = random.uniform(0, 1.6, shape).clip(max=0.7), np.c_[np.linspace(2, 14, sites)]
    reco = (0.6 + 0.08 * carbon + 0.45 * gpp) * 0.4 ** ((0.7 - stress) ** 2)
    reco *= np.exp(120 * (1 / (283.15 - 227.13) - 1 / (t + 273.15 - 227.13)))
    drivers = {"gpp": gpp, "air_temperature": t, "net_radiation": 100, "soil_carbon": carbon}
    drivers |= {"le": stress * daily.potential_le(100, 0, t, 101325), "land_cover": 10}
    return {
        "drivers": drivers,
        "observed": reco + random.normal(0, 0.2, shape),
        "variable": "reco",
        "sites": np.c_[np.arange(sites)],
        "time": np.datetime64("2001-01-01") + np.arange(days),
    }


def test_the_sampler_draws_the_known_posterior_of_a_straight_line():
    random = np.random.default_rng(0)
    design = np.c_[np.ones(400), random.uniform(2, 6, 400)]
    y = design @ [1, 0.5] + random.normal(0, 0.5, 400)
    best, squares = np.linalg.lstsq(design, y)[:2]
    exact = squares / (400 - 4) * np.linalg.inv(design.T @ design)

    def cost(line):
        return np.square(design @ line - y).sum()

    bounds = np.array([[0.0, 10], [0, 1.5]])
    posterior = sample(cost, 400, np.array([1.5, 0.3]), bounds, 20_000, random)
    assert posterior.draws.mean(axis=0) == approx(best, rel=0.01)
    assert np.cov(posterior.draws.T) == approx(exact, rel=0.15)
    assert 0.15 < posterior.acceptance < 0.5
    bounds[1, 1] = 0.45
    assert sample(cost, 400, np.array([1, 0.3]), bounds, 2000, random).draws[:, 1].max() <= 0.45


def test_planted_parameters_are_recovered_and_saved(tmp_path):
    days = planted_days()
    fitted = cloudflux.method("bess-respiration").fit(**days)
    estimates = fitted.state["parameters"]["GRA"]
    diagnostics = fitted.state["fits"]["GRA"]
    assert estimates == approx(PLANTED | {"t_ref": 10}, rel=0.08)
    assert all(0.15 < rate < 0.5 for rate in diagnostics["acceptance"])
    assert all(
        low < estimates[name] < high for name, (low, high) in diagnostics["intervals"].items()
    )
    assert diagnostics["held_out"]["rmse"] == approx(0.2, rel=0.1)  # the planted noise
    assert "ENF" in fitted.state["uncovered"]

    fitted.save(tmp_path / "model.json")
    loaded = cloudflux.load_method(tmp_path / "model.json")
    forest = loaded.predict(drivers=days["drivers"] | {"land_cover": 1})
    grass = loaded.predict(drivers=days["drivers"])
    np.testing.assert_array_equal(grass["reco"], fitted.predict(drivers=days["drivers"])["reco"])
    assert (grass["reco_calibration"] == 1).all() and (forest["reco_calibration"] == 2).all()
    cloudflux.method("bess", daily=True, respiration=loaded.state["parameters"])


def test_gpp_that_follows_the_seasons_does_not_hide_temperature():
    """One fit of the base rate to all days would give GPP most of temperature's effect."""
    fitted = cloudflux.method("bess-respiration", steps=2000).fit(
        **planted_days(gpp_per_degree=0.3)
    )
    estimates = fitted.state["parameters"]["GRA"]
    assert [estimates["a2"], estimates["e0"]] == approx([0.45, 120], rel=0.1)


def test_a_site_is_scored_without_its_own_days():
    days = planted_days(sites=2)
    days["observed"][1] += 3
    state = cloudflux.method("bess-respiration", steps=2000).fit(**days).state
    assert state["held_out"]["rmse"] > 2.5  # a fit to both would miss each by half of that
    assert state["parameters"]["GRA"]["a1"] == 0  # too few sites to tell soil from site


def test_days_of_poor_quality_are_not_used():
    days = planted_days(sites=1)
    days["drivers"]["le_qc"] = np.resize([1, 0.8, np.nan], 1095)
    state = cloudflux.method("bess-respiration", steps=2000).fit(**days).state
    assert state["fits"]["GRA"]["days"] == 365


def test_too_few_days_are_refused():
    with pytest.raises(cloudflux.InputError, match="only 60 tower days"):
        cloudflux.method("bess-respiration").fit(**planted_days(sites=2, days=30))


def test_the_shipped_parameters_come_from_the_example_job(data, tmp_path):
    folder = data / "towers/fluxnet2015-daily"
    settings = [f"towers.files={folder}/FLX_*", f"towers.sites={folder}/sites.csv"]
    settings += ["cluster={workers: 0}", "evaluation.folds=2"]
    settings += ["method={name: bess-respiration, steps: 2000, folds: 3}"]
    path = Path(__file__).parents[2] / "examples/bess/respiration.yaml"
    result = cloudflux.run(cloudflux.Job.load(path, output=tmp_path, settings=settings))
    parameters = cloudflux.load_method(result).state["parameters"]
    assert parameters.keys() == shipped_parameters().keys()
    for name, estimates in parameters.items():
        assert estimates == approx(shipped_parameters()[name], rel=0.03, abs=0.04), name
    assert result.skill.r2[0] > 0.51 and result.skill.rmse[0] < 2.02  # the paper's
