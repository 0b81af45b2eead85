"""BESS on arrays: its drivers, its days, and what it does with gaps and wrong units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import cloudflux
from cloudflux import InputError
from cloudflux.methods.bess.method import FLAGS
from cloudflux.physics import air, optimality, solar
from cloudflux.variables import DRIVERS, IGBP_CLASSES, WATTS_PER_MM_A_DAY

NOON = {"lat": 40, "lon": 0, "time": np.datetime64("2021-06-29T12:00")}
MEADOW = {
    "air_temperature": 22, "relative_humidity": 0.5, "shortwave": 300, "lai": 2.5,
    "land_cover": IGBP_CLASSES["GRA"], "vcmax25": 60,
}  # fmt: skip
HISTORY = {"vcmax25": None, "air_temperature_40d": 25, "vpd_40d": 1, "shortwave_40d": 230}
DAY_LAYERS = ["h", "rn", "et", "gpp", "reco", "nee", "pet", "apar"]


def instant(options=(), place=(), **drivers):
    bess = cloudflux.method("bess", **{"layers": ["h", "rn", "gpp", "apar"], **dict(options)})
    return bess.predict(drivers=MEADOW | drivers, **NOON | dict(place))


def day(options=(), place=(), **drivers):
    return instant({"daily": True, "layers": DAY_LAYERS, **dict(options)}, place, **drivers)


def flagged(result, name):
    return (result["bess_flags"] >> FLAGS.index(name) & 1).astype(bool).tolist()


def classes(*names):
    return [IGBP_CLASSES[name] for name in names]


def test_a_day_is_its_overpass_scaled_by_the_sun():
    ratio = solar.daily_cos_zenith(40, 180) / solar.cos_zenith(40, 180, 10.5)
    lon = 15 * (-1.5 - solar.equation_of_time(180))  # where noon UTC is 10:30 by the sun
    overpass = instant(place={"lon": lon}, shortwave=300 / ratio)
    daily = day()
    assert [daily["le"], daily["gpp"]] == approx(
        [overpass["le"] * ratio, overpass["gpp"] * ratio], 1e-4
    )
    assert daily["rn"] == approx(0.2823 * overpass["rn"], rel=0.002)
    assert daily["apar"] == approx(overpass["apar"] * ratio, rel=1e-4)
    assert daily["et"] * 2.45e6 / 86400 == approx(daily["le"], rel=1e-6)
    assert daily["nee"] == approx(daily["reco"] - daily["gpp"], abs=1e-5)


def test_overpasses_are_averaged_and_a_lost_one_is_flagged():
    morning, afternoon = day(shortwave_am=500)["le"], day(shortwave_pm=900)["le"]
    both = day(shortwave_am=[500, np.nan, np.nan], shortwave_pm=[900, 900, np.nan])
    assert morning < afternoon
    assert both["le"] == approx(np.r_[(morning + afternoon) / 2, afternoon, np.nan], nan_ok=True)
    assert flagged(both, "overpass_dropped") == [False, True, True]


def test_an_overpass_that_gives_an_absurd_day_is_dropped():
    result = day(shortwave_am=[800, 1500], shortwave_pm=800, wind_speed=10, albedo=0.05)
    assert result["le"][1] == approx(result["le"][0])
    assert flagged(result, "overpass_dropped") == [False, True]


def test_an_overpass_before_sunrise_does_not_halve_the_day():
    winter = {"time": np.datetime64("2021-01-01")}
    early, usual = (day({"am": hour}, winter, shortwave=80)["gpp"] for hour in (6, 10.5))
    assert early == approx(usual) and usual > 1


def test_the_three_humidities_agree():
    saturation = air.saturation_pressure(22.0)
    log_ratio = np.log(0.5 * saturation / 610.8)
    for humidity in (
        {"vpd": saturation / 2000},
        {"dewpoint": 237.3 * log_ratio / (17.27 - log_ratio)},
    ):
        assert instant(relative_humidity=None, **humidity)["le"] == approx(instant()["le"], 1e-5)


def test_capacity_follows_the_last_40_days():
    result = instant({"layers": "vcmax25"}, **HISTORY, lai_growing_season=3, clumping=0.8)
    extinction = 0.92 - 0.53 * np.log(3 / (1 - np.exp(-0.5 * 0.8 * 3)))
    plant = optimality.plant_vcmax(25, 1000, 400, 101325, 230 * 0.44 * 4.56 * 0.0864)
    assert result["vcmax25"] == approx(plant * extinction / (1 - np.exp(-extinction)), rel=1e-5)


def test_capacity_can_follow_leaf_area():
    result = instant({"layers": "vcmax25"}, vcmax25=None, vcmax25_peak=100, lai_min=1, lai_max=4)
    assert result["vcmax25"] == approx(65)


def test_the_c4_share_depends_on_the_cover():
    cover = classes("GRA", "SAV", "WET", "CRO", "ENF")
    maps = instant(land_cover=cover, c4_grass_fraction=0.8, tree_cover=0.5, maize_fraction=0.3)
    direct = instant(land_cover=cover, c4_fraction=[0.8, 0.4, 0.44, 0.3, 0])
    assert maps["gpp"] == approx(direct["gpp"], rel=1e-5)
    assert (maps["gpp"] != instant(land_cover=cover)["gpp"]).tolist() == [True] * 4 + [False]


def test_a_mapped_height_counts_for_grass_only_when_asked():
    usual, mapped = (
        instant(options, canopy_height=[0, 20])["le"] for options in ({}, {"height": "mapped"})
    )
    assert usual[0] == usual[1] == mapped[0] != mapped[1]


def test_cold_climates_close_the_stomata_of_trees():
    le = instant(land_cover=np.c_[classes("DBF", "GRA")], climate=[3, 4])["le"]
    assert le[0, 1] < 0.95 * le[0, 0] and le[1, 1] == le[1, 0]


def test_ice_and_desert_need_no_vegetation_drivers():
    result = day(land_cover=classes("BSV", "SNO", "GRA"), lai=[np.nan, 2, 0.05], vcmax25=np.nan)
    assert flagged(result, "bare_ground") == [True] * 3
    assert (result["le"] > 0).all() and not result["gpp"].any()
    assert (result["reco"] > 0).tolist() == [False, False, True]


def test_open_water_is_masked_or_evaporates():
    lake = {"land_cover": IGBP_CLASSES["WAT"], "albedo": 0.08, "lai": np.nan}
    masked, open_water = day(**lake), day({"water": "penman"}, **lake)
    toa = solar.daily_toa_radiation(40, 180)
    by_hand = 0.051 * 0.92 * 25.92 * 31.5**0.5 - 2.4 * (300 / toa) ** 2 + 0.052 * 42 * 0.5 * 2.072
    assert np.isnan(masked["le"]) and flagged(masked, "open_water")
    assert open_water["le"] == approx(by_hand * WATTS_PER_MM_A_DAY, rel=1e-5)


def test_fluxes_are_zero_in_polar_night_and_positive_in_polar_day():
    result = day(place={"lat": [-85, 85]}, shortwave=[0, 300], air_temperature=5)
    assert [result[name][0] for name in ("le", "rn", "gpp", "pet")] == [0, 0, 0, 0]
    assert min(result[name][1] for name in ("le", "rn", "gpp")) > 1
    assert result["reco"][0] > 0 and flagged(result, "night") == [True, False]


def test_respiration_says_where_it_is_not_calibrated():
    cover = {"land_cover": classes("GRA", "ENF")}
    parameters = {"a0": 2, "a2": 0.5, "e0": 0, "beta": 1, "f_opt": 0.5, "t_ref": 10}
    shipped, replaced = day(**cover), day({"respiration": {"ENF": parameters}}, **cover)
    provisional = day({"uncovered": "provisional"}, **cover, lai_max=4)
    assert flagged(shipped, "respiration_uncalibrated") == [False, True]
    assert flagged(replaced, "respiration_uncalibrated") == [False, False]
    assert replaced["reco"] == approx([shipped["reco"][0], 2 + 0.5 * shipped["gpp"][1]])
    temperature_factor = np.exp(115.3 * (1 / 61.02 - 1 / 68.02))
    moisture = 0.5 ** (0.7 - shipped["et"][1] / shipped["pet"][1]) ** 2
    by_hand = (0.43 * 4 + 0.575 * shipped["gpp"][1]) * temperature_factor * moisture
    assert provisional["reco"] == approx([shipped["reco"][0], by_hand], rel=1e-5)


OPTIONAL = {
    "wind_speed": 3, "co2": 410, "elevation": 100, "pressure": 100, "clumping": 0.7, "albedo": 0.2,
    "c4_fraction": 0.2, "climate": 3, "quantum_yield": 0.07, "nitrogen_extinction": 0.4,
}  # fmt: skip


@pytest.mark.parametrize("name", MEADOW | OPTIONAL)
def test_a_missing_input_gives_a_missing_output_even_in_the_dark(name):
    gappy = OPTIONAL | {name: [(MEADOW | OPTIONAL)[name], np.nan]}
    for run in (instant, day):
        result = run(place={"lat": [[40], [-85]]}, **gappy)
        for layer in result.keys() - {"bess_flags"}:
            assert np.isnan(result[layer]).tolist() == [[False, True]] * 2, layer


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([0, 1]))
def test_no_plausible_input_gives_infinity(seed, is_daily, acclimates, kappa):
    random, count = np.random.default_rng(seed), 2000

    def draw(low, high):
        """Anywhere in the range, and often at its very ends."""
        return (low + (high - low) * random.uniform(-0.1, 1.1, count).clip(0, 1)).astype("float32")

    names = ["air_temperature", "shortwave", "lai", "wind_speed", "elevation", "co2", "clumping"]
    names += ["albedo", "canopy_height", "c4_fraction", "vegetation_cover", "soil_carbon"]
    names += [random.choice(["vpd", "dewpoint", "relative_humidity"])]
    names += ["air_temperature_40d", "vpd_40d", "shortwave_40d"] if acclimates else ["vcmax25"]
    names += random.choice(["pressure", "fpar", "albedo_nir", "nitrogen_extinction"], 2).tolist()
    drivers = dict.fromkeys(MEADOW) | {name: draw(*DRIVERS[name].plausible) for name in names}
    drivers["land_cover"] = random.integers(1, 17, count)
    time = NOON["time"] + random.integers(0, 366 * 1440, count).astype("timedelta64[m]")
    place = {"lat": draw(-90, 90), "lon": draw(-180, 180), "time": time}
    with np.errstate(divide="raise", over="raise"):
        result = (day if is_daily else instant)({"kappa": kappa}, place, **drivers)
    has_value = ~np.array(flagged(result, "overpass_dropped"))
    assert has_value.mean() > 0.5
    for name, values in result.items():
        assert not np.isinf(values).any() and np.isfinite(values[has_value]).all(), name
    assert (result["le"][has_value] >= 0).all() and (result["gpp"][has_value] >= 0).all()
    if is_daily:
        assert np.allclose(
            (result["le"] + result["h"])[has_value], result["rn"][has_value], atol=1e-3
        )
        assert (result["pet"] >= result["et"])[has_value].all()


@pytest.mark.parametrize(
    ("drivers", "message"),
    [
        ({"air_temperature": 295}, "drivers.air_temperature: .* in degC"),
        ({"relative_humidity": 50}, "drivers.relative_humidity"),
        ({"c4_fraction": 40}, "drivers.c4_fraction"),
        ({"pressure": 101325}, "drivers.pressure: .* in kPa"),
        ({"co2": 0.0004}, "drivers.co2"),
        (HISTORY | {"air_temperature_40d": 290}, "drivers.air_temperature_40d"),
        ({"land_cover": 40}, "drivers.land_cover: 40 is not an IGBP class"),
        ({"climate": 26}, "drivers.climate: 26 is not a Köppen group"),
        ({"lai": None}, "needs the driver `lai`"),
        ({"relative_humidity": None}, "humidity"),
        ({"vcmax25": None}, "Add the driver `vcmax25`"),
        ({"par_beam": 200}, "`par_diffuse` beside `par_beam`"),
        ({"shortwave_am": 200}, "shortwave_am belongs to a daily job"),
    ],
)
def test_unusable_forcing_is_refused_by_name(drivers, message):
    with pytest.raises(InputError, match=message):
        instant(**drivers)


def test_a_lone_spike_is_missing_and_not_an_error():
    le = instant(air_temperature=[22] * 9 + [999])["le"]
    assert np.isnan(le).tolist() == [False] * 9 + [True]


def test_an_instant_has_no_respiration():
    with pytest.raises(InputError, match=r"reco only with `time.step: day`"):
        instant({"layers": "reco"})


def test_a_misspelt_driver_is_pointed_out(caplog):
    instant(wind=3)
    assert "drivers.wind is not used by bess. Did you mean 'wind_speed'?" in caplog.text
