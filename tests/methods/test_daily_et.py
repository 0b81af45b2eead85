"""The schemes against hand calculations, and the networks against a known function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cloudflux
from cloudflux import InputError, methods
from cloudflux.methods.daily_et import sunlight
from cloudflux.methods.daily_et.network import Network
from cloudflux.methods.daily_et.schemes import BIT
from cloudflux.methods.rows import Columns, Places, Rows, Schema

OVERPASS = {"le_overpass": 300, "shortwave_overpass": 800, "overpass_time": 12}
ENERGY = {"net_radiation_overpass": 600, "g_overpass": 100, "net_radiation": 150}


def predict(options, lat=0.0, date="2021-03-21", **drivers):
    drivers = OVERPASS | drivers
    method = methods.create("daily-et", options, Schema({"le": ()}, tuple(drivers)))
    places = Places.of_rows(1, lat=[lat], time=np.array([date], "datetime64[s]"))
    result = method.predict({"le": Rows(Columns.of({}, 1), Columns.of(drivers, 1), places)})
    return result["le"][0], {name for name, bit in BIT.items() if result["daily_et_flags"][0] & bit}


def test_toa_at_noon_on_the_equator_divides_by_pi():
    assert predict({"scheme": "toa"}) == (pytest.approx(300 / np.pi, rel=1e-3), set())


def test_evaporative_fraction_holds_through_the_day():
    options = {"scheme": "evaporative-fraction"}
    assert predict(options, **ENERGY)[0] == pytest.approx(1.1 * 150 * 300 / 500)
    assert predict(options, **ENERGY, g=10)[0] == pytest.approx(1.1 * 140 * 300 / 500)


def test_the_shipped_networks_give_a_clear_day_about_its_share_of_sunlight():
    le, flags = predict({}, 45, "2021-06-21", shortwave_overpass=0.75 * 1225)
    # Less than `toa`: the low sun passes through more air, and a clear noon may cloud over.
    assert 0.8 < le / predict({"scheme": "toa"}, 45, "2021-06-21")[0] < 1
    assert not flags
    assert predict({})[1] == {"outside_training"}  # they saw no tropical site


@pytest.mark.parametrize(
    ("options", "drivers", "flag"),
    [
        ({}, {"shortwave_overpass": 19}, "dim"),
        ({}, {"overpass_time": 9}, "outside_hours"),
        ({"scheme": "hybrid", "clear_sky": 0.5}, {}, "clear_sky"),
        ({"beyond_sunlight": "toa"}, {"shortwave_overpass": 200}, "beyond_sunlight"),
        ({"scheme": "evaporative-fraction"}, ENERGY | {"g_overpass": 590}, "dim"),
    ],
)
def test_a_fallback_on_toa_is_flagged(options, drivers, flag):
    assert predict(options, 45, **drivers) == (predict({"scheme": "toa"}, 45, **drivers)[0], {flag})


def test_the_hybrid_follows_shortwave_under_cloud():
    cloudy = {"lat": 45, "shortwave_overpass": 350}
    assert predict({"scheme": "hybrid"}, **cloudy) == predict({}, **cloudy)


@pytest.mark.parametrize("name", OVERPASS)
def test_a_missing_input_gives_a_missing_output(name):
    le, flags = predict({}, 45, **{name: np.nan})
    assert np.isnan(le)
    assert not flags


@given(
    st.sampled_from(["shortwave", "toa", "hybrid", "evaporative-fraction"]),
    st.floats(-90, 90), st.integers(0, 365), st.floats(0, 24), st.floats(-5, 1400),
)  # fmt: skip
def test_there_is_a_finite_value_unless_the_sun_is_low(scheme, lat, day, hour, shortwave):
    drivers = ENERGY | {"overpass_time": hour, "shortwave_overpass": shortwave}
    date = np.datetime64("2020-01-01") + np.timedelta64(day, "D")
    le, flags = predict({"scheme": scheme}, lat, date, **drivers)
    assert np.isnan(le) if flags == {"low_sun"} else np.isfinite(le)


@pytest.mark.parametrize(
    ("options", "drivers", "message"),
    [
        ({}, {"shortwave_overpass": 3e6}, "units look wrong"),
        ({}, {"overpass_time": 1030}, "not an hour from 0 to 24"),
        ({"overpass": "noon"}, {}, "not a time of day"),
        ({"scheme": "evaporative-fraction"}, {}, "needs the driver `net_radiation_overpass`"),
        ({"extra_inputs": "precipitation", "networks": "shipped"}, {}, "take no `extra_inputs`"),
    ],
)
def test_bad_input_is_refused_by_name(options, drivers, message):
    with pytest.raises(InputError, match=message):
        predict(options, **drivers)


def test_it_works_on_arrays_without_fitting():
    result = cloudflux.method("daily-et").predict(
        drivers=OVERPASS, lat=[45], lon=0, time="2021-03-21"
    )
    assert result["le"].tolist() == [predict({}, 45)[0]]


def test_a_bare_time_in_yaml_is_that_time():
    assert methods.parse_options("daily-et", {"overpass": 630}, "method").overpass == "10:30"


def test_a_network_learns_a_function_through_noise_and_little_from_noise_alone():
    random = np.random.default_rng(0)
    inputs, unseen = random.uniform(-1, 1, (2, 3, 300))
    noise = random.normal(0, 0.2, 300)
    network = Network.train(inputs, np.sin(3 * inputs[0]) + inputs[1] ** 2 + noise, 0)
    assert np.std(network.predict(unseen) - np.sin(3 * unseen[0]) - unseen[1] ** 2) < 0.1
    idle = Network.train(inputs, noise, 0)
    assert idle.effective < network.effective / 2
    assert idle.predict(unseen).std() < 0.05


def test_the_shipped_networks_say_where_they_come_from():
    state = sunlight.shipped_networks()
    assert len(state["provenance"]["towers"]) == state["sites"]
    assert list(state["networks"]) == list(map(sunlight.format_hour, sunlight.HOURS))
