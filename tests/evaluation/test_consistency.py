"""Bounds and balances, on generated values."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import cloudflux
from cloudflux import methods
from cloudflux.evaluation.balances import FluxError, reconciled
from cloudflux.evaluation.validation import fit_and_calibrate, predict_held_out
from cloudflux.methods.rows import Columns, Places, Rows, Schema, take

WATTS = 2.45e6 / 86400  # for 1 mm a day
NAN = np.nan


def closed(balances, errors, drivers=None, **fluxes):
    prediction = {flux: np.array(values, "float32") for flux, values in fluxes.items()}
    count = len(next(iter(prediction.values())))
    rows = Rows(Columns.of({}, count), Columns.of(drivers or {}, count), Places.of_rows(count))
    return reconciled(prediction, dict.fromkeys(fluxes, rows), balances, errors)


def assert_values(found, **expected):
    for flux, values in expected.items():
        np.testing.assert_allclose(found[flux], values, rtol=1e-6, atol=1e-6, err_msg=flux)


@pytest.mark.parametrize("sites", [None, np.arange(200) // 20])
def test_a_merge_of_zeros_is_not_negative_unless_the_bounds_are_off(sites, tmp_path):
    gpp = np.random.default_rng(0).uniform(0, 10, 200)
    products = {"a": gpp + 1 + np.sin(np.arange(200)) / 10}

    def predicted(variable, **keys):
        dolce = cloudflux.method("dolce", **keys).fit(products, gpp, variable=variable, sites=sites)
        dolce.save(tmp_path / "model.json")
        return cloudflux.load_method(tmp_path / "model.json").predict({"a": [0, 6, NAN]})

    found = predicted("gpp")
    np.testing.assert_allclose(found["gpp"], [0, 5, NAN], atol=0.01)
    if sites is not None:
        assert found["gpp_lower"][0] == 0 < found["gpp_upper"][0]
        assert np.isnan(found["gpp_lower"][2])
    assert predicted("reco")["reco"][0] == 0
    assert predicted("gpp", bounds=False)["gpp"][0] == pytest.approx(-1, abs=0.01)
    assert predicted("le")["le"][0] == pytest.approx(-1, abs=0.01)


def test_the_carbon_balance_is_the_bounded_least_squares_optimum():
    random = np.random.default_rng(0)
    gpp, reco, nee = *random.uniform(0.01, 3, (2, 60)), random.normal(0, 6, 60)
    errors = {"gpp": FluxError(2, size=3), "reco": FluxError(1.5, size=2), "nee": FluxError(0.7)}
    found = closed(["carbon"], errors, gpp=gpp, reco=reco, nee=nee)
    assert (found["gpp"] == 0).any() and (found["reco"] == 0).any()
    np.testing.assert_array_equal(found["nee"], found["reco"] - found["gpp"])
    for row, start in enumerate(zip(gpp, reco, nee, strict=True)):
        sd = np.array([2 * np.sqrt(gpp[row] / 3), 1.5 * np.sqrt(reco[row] / 2), 0.7])
        design = np.array([[1, 0], [0, 1], [-1, 1]]) / sd[:, None]
        best = lsq_linear(design, start / sd, bounds=(0, np.inf), method="bvls").x
        np.testing.assert_allclose([found["gpp"][row], found["reco"][row]], best, atol=1e-5)


def test_a_row_that_lacks_a_term_is_left_alone():
    fluxes = {"gpp": [NAN, 5, 5], "reco": [3, NAN, 3], "nee": [1, 1, NAN]}
    assert_values(closed(["carbon"], {}, **fluxes), **fluxes)
    fluxes, drivers = {"le": [30, NAN], "h": [20, 20]}, {"net_radiation": 90, "g": [NAN, 0]}
    assert_values(closed(["energy"], {}, drivers, **fluxes), **fluxes)


def test_the_energy_gap_is_shared_by_variance_and_waters_no_desert():
    errors = {"le": FluxError(20, size=50), "h": FluxError(10), "rn": FluxError(10)}
    drivers = {"net_radiation": [110, 110, -100], "g": 10}
    found = closed(["energy"], errors, drivers, le=[50, 0, 10], h=[25, 60, 20])
    assert_values(found, le=[70, 0, 0], h=[30, 100, -110])  # and it invents no dew
    found = closed(["energy"], errors, {"net_radiation": 999}, le=[50], h=[25], rn=[105])
    assert_values(found, le=[70], h=[30], rn=[100])


def test_le_and_et_become_one_flux_which_takes_part_in_the_energy_balance():
    errors = {"le": FluxError(20, 50), "et": FluxError(40 / WATTS, 50 / WATTS), "h": FluxError(10)}
    fluxes, drivers = {"le": [45], "et": [70 / WATTS], "h": [25]}, {"net_radiation": 100}
    assert_values(closed(["latent_heat"], errors, **fluxes), le=[50], et=[50 / WATTS], h=[25])
    found = closed(["latent_heat", "energy"], errors, drivers, **fluxes)
    assert_values(found, le=[70], et=[70 / WATTS], h=[30])
    found = closed(["energy"], errors, drivers, et=[50 / WATTS], h=[15])
    assert_values(found, et=[(50 + 35 * 16 / 17) / WATTS], h=[15 + 35 / 17])


def test_a_poor_flux_is_mended_by_good_ones_and_its_interval_follows():
    random = np.random.default_rng(0)
    gpp, reco = random.uniform(3, 9, (2, 800))
    places = Places.of_rows(800, group=np.arange(800) // 20)
    table = {
        flux: Rows(
            Columns.of({"a": random.normal(truth, error)}, 800), Columns.of({}, 800), places, truth
        )
        for flux, truth, error in (("gpp", gpp, 0.1), ("reco", reco, 1), ("nee", reco - gpp, 0.1))
    }
    mean = methods.create("mean", {}, Schema(dict.fromkeys(table, ("a",))), 0)
    training, test = take(table, np.arange(400)), take(table, np.arange(400, 800))
    for found in (
        fit_and_calibrate(mean, training).predict(test),
        predict_held_out(mean, training, test),
    ):
        assert np.std(found["reco"] - reco[400:]) == pytest.approx(0.1 * np.sqrt(2), rel=0.15)
    found = predict_held_out(mean, training, test, with_intervals=True)
    is_covered = (found["reco_lower"] <= reco[400:]) & (reco[400:] <= found["reco_upper"])
    assert 0.84 < is_covered.mean() < 0.96
