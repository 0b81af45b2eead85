import numpy as np
import pytest
from generated import assert_same_values, cube, months, save

import cloudflux
from cloudflux.methods.collocation import ErrorMap
from cloudflux.methods.wecann.sampling import Samples

SHAPE, UNITS = (48, 12, 24), {"le": "W m-2", "h": "W m-2", "gpp": "gC m-2 day-1"}


def fluxes(radiation, wet):
    return {
        "le": 0.6 * radiation * wet,
        "h": 0.7 * radiation * (1 - wet),
        "gpp": 10 * np.tanh(radiation / 200) * wet,
    }


def write(folder, spoil_last_year=False):
    random, time = np.random.default_rng(0), months(48)
    radiation, wet = random.uniform(20, 220, SHAPE), random.uniform(0.1, 0.9, SHAPE)

    def saved(name, values, units):
        return {
            "files": save(
                cube(values, resolution=15, time=time, name="x", units=units), folder / f"{name}.nc"
            )
        }

    truth, products, errors = fluxes(radiation, wet), {}, {}
    for flux, real in truth.items():
        for name, share in zip("abc", (0.25, 0.4, 0.6), strict=True):
            values = real + random.normal(0, share * real.std(), SHAPE)
            errors[flux, name] = np.std(values - real)
            values[36:] *= 0.5 if spoil_last_year else 1
            products[f"{name}_{flux}"] = saved(f"{name}_{flux}", values, UNITS[flux]) | {
                "variable": {flux: "x"}
            }
    job = {
        "id": "generated",
        "variable": list(truth),
        "grid": {"resolution": 15},
        "time": {"start": "2004", "end": "2007", "step": "month"},
        "products": products,
        "drivers": {
            "net_radiation": saved("radiation", radiation, "W m-2"),
            "wet": saved("wet", wet, "1"),
        },
        "method": {"name": "wecann", "samples": 5000},
        "cluster": {"workers": 0},
        "output": str(folder / "out"),
    }
    return job, truth, errors, wet


@pytest.fixture(scope="module")
def planet(tmp_path_factory):
    job, *rest = write(tmp_path_factory.mktemp("wecann"))
    return job, cloudflux.run(job), *rest


def test_one_network_is_closer_to_the_truth_than_each_of_its_targets(planet):
    _, result, truth, errors, _ = planet
    for (flux, _), error in errors.items():
        assert float(np.sqrt(((result.open()[flux] - truth[flux])[36:] ** 2).mean())) < 0.5 * error
    assert cloudflux.load_method(result).state["network"]["output"].shape == (3, 6)


def test_tiling_changes_no_draw(planet, tmp_path):
    job, result, *_ = planet
    assert_same_values(
        cloudflux.run(job | {"layout": {"task": [20, 7, 24]}}, output=tmp_path).open(),
        result.open(),
    )


def test_the_held_out_year_shapes_neither_the_prior_nor_the_network(planet, tmp_path):
    spoilt = cloudflux.run(write(tmp_path, spoil_last_year=True)[0])
    assert_same_values(spoilt.open(), planet[1].open())
    skill = [
        cloudflux.load_method(result).state["skill"]["held_out"]["le"]["rmsd"]
        for result in (planet[1], spoilt)
    ]
    assert skill[1] > 1.5 * skill[0]


def test_input_noise_propagates_as_the_slope_says(planet):
    _, result, truth, _, wet = planet
    assert float((result.open()["le_sd"].load() / (0.6 * wet * 34.58)).median()) == pytest.approx(
        1, abs=0.12
    )
    means = {
        (mean["variable"], mean["year"], mean["zone"]): mean
        for mean in cloudflux.load_method(result).state["annual_means"]
    }
    globe, land = means["le", 2004, "globe"], result.open()["land_fraction"]
    weights = (land * np.cos(np.radians(land.lat))).to_numpy()
    assert len(means) == 3 * 4 * 5
    year = result.open()["le"][:12]
    by_cell = year.weighted(year.time.dt.days_in_month).mean("time")
    assert globe["mean"] == pytest.approx(np.average(by_cell, weights=weights), rel=1e-4)
    assert globe["mean"] == pytest.approx(
        np.average(truth["le"][:12].mean(axis=0), weights=weights), rel=0.03
    )
    cells = weights.sum() ** 2 / (weights**2).sum()  # so many equal ones would average as well
    assert globe["sd_if_shared"] == pytest.approx(0.3 * 34.58, rel=0.15)
    assert globe["sd_if_independent"] == pytest.approx(
        globe["sd_if_shared"] / (12 * cells) ** 0.5, rel=0.3
    )


def test_the_sweep_shows_where_skill_stops_rising(planet, tmp_path):
    method = {"name": "wecann", "samples": 1000, "hidden": "auto", "holdout": "blocks", "noise": {}}
    result = cloudflux.run(planet[0] | {"method": method}, output=tmp_path)
    state = cloudflux.load_method(result).state
    assert list(state["sweep"]) == [str(units) for units in range(1, 16)]
    assert state["sweep"]["1"]["h"]["r2"] < state["sweep"]["5"]["h"]["r2"] - 0.1
    assert 2 <= len(state["network"]["hidden"]) <= 8 and "le_sd" not in result.open()


def test_targets_are_drawn_with_the_collocation_probabilities():
    count = 30_000
    prior = ErrorMap(np.array([0]), np.float32([[1, 1], [2, 1], [2, 1]]), np.uint8([1, 3]))
    products = np.repeat(np.c_[[0.0, 1, 2]], count, axis=1)
    samples = Samples(
        np.zeros(count),
        np.zeros(count, int),
        np.arange(count),
        np.zeros((1, count)),
        {"le": products},
    )
    assert np.bincount(samples.targets({"le": prior}, 0)[0].astype(int)) / count == pytest.approx(
        [4 / 6, 1 / 6, 1 / 6], abs=0.01
    )


def test_cells_that_are_mostly_water_are_left_out(planet, tmp_path):
    land = cube(
        lambda step, lat, lon: np.where(lat > 0, 0.2, 0.3),
        resolution=15,
        time=months(1),
        units="1",
        name="land",
    )
    job = planet[0] | {
        "land": {"files": save(land, tmp_path / "land.nc")},
        "method": {"name": "wecann", "samples": 500},
    }
    estimate = cloudflux.run(job, output=tmp_path).open()["le"]
    assert estimate[:, 6:].isnull().all() and estimate[:, :6].notnull().all()
