"""Learned methods away from their towers. All data here are generated."""

import numpy as np
import pytest

import cloudflux
from cloudflux import methods
from cloudflux.engine.features.recipe import Recipe
from cloudflux.methods.rows import Places, Rows, Schema
from cloudflux.variables import WATTS_PER_MM_A_DAY

QUICK = {
    "lightgbm": {"trees": 30, "learning_rate": 0.2},
    "random-forest": {"trees": 10},
    "dnn-met": {"epochs": 20, "learning_rate": 0.02, "distances": False},
    "auto": {"members": ["merge", "ridge", "gaussian-process"]},
}
SITE = np.repeat(np.arange(20), 12)


def in_forests(name, variable="le", **options):
    """Two products that are 15 too low, and a further 20 too low where it is warm."""
    random = np.random.default_rng(0)
    signal, warmth = random.uniform(30, 100, 240), random.uniform(0, 1, 240)
    products = {product: random.normal(signal, 2) for product in "ab"}
    method = cloudflux.method(name, **QUICK[name], **options)
    observed = signal + 15 + 20 * warmth
    return method.fit(products, observed, drivers={"warmth": warmth}, sites=SITE, variable=variable)


def estimate(fitted, value, warmth, variable="le"):
    return fitted.predict({"a": [value], "b": [value]}, drivers={"warmth": [warmth]})[variable][0]


@pytest.mark.parametrize("name", QUICK)
def test_a_correction_holds_in_forests_and_fades_beyond_them(name):
    fitted = in_forests(name)
    assert estimate(fitted, 60, 0.9) == pytest.approx(60 + 15 + 18, abs=5)
    assert estimate(fitted, 80, 9) == pytest.approx(80 + 25, abs=1.5)  # the merge's mean bias
    assert estimate(fitted, 2, 0.9) == pytest.approx(2, abs=0.2)
    assert estimate(fitted, 0, 0.9) == 0


def test_the_fade_has_no_jump():
    fitted = in_forests("auto")
    path = fitted.predict({"a": 60, "b": 60}, drivers={"warmth": np.linspace(0.5, 3, 2000)})["le"]
    assert np.ptp(path) > 8 and np.abs(np.diff(path)).max() < 0.5


@pytest.mark.parametrize("options", [{"restrain": False}, {"residual": False}])
def test_the_plain_learner_remains(options):
    assert estimate(in_forests("lightgbm", **options), 2, 0.9) > 25


def test_sensible_heat_keeps_its_correction_where_it_changes_sign():
    assert estimate(in_forests("lightgbm", "h"), 0, 0.5, "h") == pytest.approx(25, abs=3)


def test_a_bias_that_towers_measured_at_small_values_is_kept():
    signal = np.random.default_rng(0).uniform(0, 100, 240)
    fitted = cloudflux.method("lightgbm", trees=5).fit({"a": signal}, signal + 15, sites=SITE)
    assert fitted.predict({"a": [10]})["le"][0] == pytest.approx(25, abs=0.5)


def test_one_site_alone_keeps_its_correction_at_ordinary_values():
    signal = np.random.default_rng(0).uniform(0, 100, 50)
    fitted = cloudflux.method("lightgbm", trees=5).fit({"a": signal}, signal + 15, sites="only")
    assert fitted.predict({"a": [0, 20]})["le"] == pytest.approx([0, 35], abs=0.01)


def test_green_leaves_show_that_small_products_are_no_desert():
    random = np.random.default_rng(0)
    signal, lai = random.uniform(30, 100, 240), random.uniform(0, 4, 240)
    method = cloudflux.method("lightgbm", trees=5)
    fitted = method.fit({"a": signal}, signal + 15, drivers={"lai": lai}, sites=SITE)
    bare, green = fitted.predict({"a": 2}, drivers={"lai": [0, 3]})["le"]
    assert bare < 2.1 and green == pytest.approx(17, abs=0.1)


def monthly(method, drivers, observed=None):
    """Three years of (month, place) drivers at 25°N, with the year before them."""
    count = drivers["precipitation"].shape[1]
    time = np.arange("2004-01", "2007-01", dtype="datetime64[M]").astype("datetime64[s]")
    given = {"time": time[:, None], "lat": np.full((1, 1), 25.0), "group": np.arange(count)[None]}

    def read(name, out):
        out[:] = drivers[name][-len(out) :]

    recipe = Recipe(method.schema, method.derived_drivers())
    ((flux, rows),) = recipe.table(read, Places((36, count), given)).items()
    if observed is not None:
        rows = Rows(rows.products, rows.drivers, rows.places, observed[-36:].ravel())
    return {flux: rows}


@pytest.fixture(scope="module")
def from_drivers():
    random = np.random.default_rng(0)
    drivers = {
        "net_radiation": random.uniform(60, 160, (48, 20)),
        "precipitation": random.uniform(0, 6, (48, 20)),
    }
    schema = Schema({"le": ()}, tuple(drivers), step="month")
    method = methods.create("lightgbm", QUICK["lightgbm"], schema)
    fitted = method.fitted(monthly(method, drivers, 0.6 * drivers["net_radiation"]))

    def predict(radiation, rain):
        values = {"net_radiation": radiation, "precipitation": rain}
        drivers = {name: np.broadcast_to(np.c_[value], (48, 1)) for name, value in values.items()}
        return fitted.predict(monthly(fitted, drivers))["le"]

    return predict


def test_from_drivers_alone_a_desert_evaporates_its_rain(from_drivers):
    assert from_drivers(120, 0.05).mean() / WATTS_PER_MM_A_DAY == pytest.approx(0.05, rel=0.02)


def test_from_drivers_alone_a_dry_season_draws_on_stored_water(from_drivers):
    monsoon = np.tile([0, 0, 0, 0, 0, 6, 6, 6, 6, 6, 6, 0], 4)
    np.testing.assert_allclose(from_drivers(120, monsoon), 72, atol=3)


def test_from_drivers_alone_evaporation_needs_energy(from_drivers):
    np.testing.assert_allclose(from_drivers(10, 3), 10)
    np.testing.assert_allclose(from_drivers(-20, 3), 0)


def test_a_radiation_in_other_units_is_no_limit():
    megajoules = np.random.default_rng(0).uniform(5, 14, 240)
    method = cloudflux.method("lightgbm", **QUICK["lightgbm"])
    fitted = method.fit(drivers={"net_radiation": megajoules}, observed=7 * megajoules, sites=SITE)
    assert fitted.predict(drivers={"net_radiation": [30]})["le"][0] > 90
