"""Worked values from a separate calculation of the same equations, and from pyrealm."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cloudflux.physics import air, daily, optimality, respiration, shortwave, solar
from cloudflux.physics.compiled import exp
from cloudflux.physics.photosynthesis import canopy_capacity
from cloudflux.physics.snapshot import Canopy, Weather, solve

COS_ZENITH = math.cos(math.radians(30))
VAPOUR_PRESSURE = 0.5 * air.saturation_pressure(25.0)


def test_air():
    cloud = air.cloudiness(800, 200, solar.nearness(180), COS_ZENITH)
    assert air.pressure_at(200, 25) == approx(99024, abs=1)
    assert air.aerodynamic_resistance(3, 10) == approx(31.18, abs=0.005)
    assert air.sky_emissivity(VAPOUR_PRESSURE, cloud) == approx(0.806, abs=0.0005)
    assert air.water_stress(0.5, VAPOUR_PRESSURE) == approx(0.334, abs=0.0005)


def test_sunlight_is_split_and_absorbed():
    light = shortwave.partition(800, COS_ZENITH, 200)
    sunlit = shortwave.sunlit_fraction(COS_ZENITH, 3, 0.7)
    par = shortwave.absorbed_par(light, 0.04, COS_ZENITH, 2.1)
    nir = shortwave.absorbed_nir(light, 0.25, COS_ZENITH, 2.1)
    uv = shortwave.absorbed_uv(light, sunlit, COS_ZENITH, 2.1)
    assert light == approx((216.91, 136.79, 270.66, 135.64, 40), abs=0.01)
    assert sunlit == approx(0.406, abs=0.0005)
    assert 4.56 * np.array(par[:2]) == approx([937.2, 234.4], abs=0.05)
    assert np.sum([par, nir, uv], axis=0) == approx([336.9, 113.9, 231.4], abs=0.05)
    assert shortwave.ground_heat(par) == approx(23.14, abs=0.01)


@pytest.mark.parametrize(
    ("c4", "vcmax25", "capacities", "fluxes", "temperatures"),
    [
        (0, 60, (65.45, 91.55), (28.07, 300.05, 48.14, 572.43), (300.84, 298.20, 300.11)),
        (1, 30, (32.72, 45.78), (42.81, 300.08, 48.17, 572.33), (300.68, 298.36, 300.12)),
    ],
)
def test_converged_snapshot(c4, vcmax25, capacities, fluxes, temperatures):
    def one_cell(*values):
        return np.array(values, float)[..., None]

    pressure = air.pressure_at(200, 25)
    weather = one_cell(
        COS_ZENITH, solar.nearness(180), 200, 25, VAPOUR_PRESSURE, pressure, 3, 400, 800
    )
    canopy = one_cell(3, 0.7, 10, 0.15, 0.04, 0.25, c4, 0.4, 0.08)
    plants = one_cell((60, 30), (9.5, 5.8), (0.005, 0.04))
    result = solve(Weather(*weather, np.empty((0, 1))), Canopy(*canopy, *plants))
    assert vcmax25 * np.array(canopy_capacity(3, 0.7, 0.4, COS_ZENITH)) == approx(
        capacities, abs=0.01
    )
    assert np.r_[result.gpp, result.le, result.le_soil, result.rn] == approx(fluxes, rel=0.002)
    assert np.r_[result.t_sun, result.t_shade, result.t_soil] == approx(temperatures, abs=0.03)
    assert not result.flags.any()


@pytest.mark.parametrize(
    ("weather", "photons", "chi", "vcmax", "response"),
    [
        ((25, 1000, 400, 101325), 40, 0.7532, 54.19, 1),
        ((10, 600, 400, 70000), 50 * 0.7, 0.5929, 27.25, 0.2320),
    ],
)
def test_optimality(weather, photons, chi, vcmax, response):
    assert optimality.optimal_chi(*weather) == approx(chi, abs=5e-5)
    assert optimality.plant_vcmax(*weather, photons) == approx(vcmax, abs=0.005)
    assert optimality.temperature_response(weather[0]) == approx(response, abs=5e-5)
    top, _ = optimality.acclimate(*np.array([*weather, photons, 0.5], float)[:, None])
    assert top == approx(vcmax * 0.5 / (1 - math.exp(-0.5)) / response, rel=5e-4)


def test_optimality_agrees_with_pyrealm(data):
    cases = pd.read_csv(data / "bess/optimality_reference.csv")
    weather = cases[["t_C", "vpd_Pa", "co2_ppm", "pressure_Pa"]].to_numpy(float).T
    chi = np.vectorize(optimality.optimal_chi)(*weather)
    vcmax = np.vectorize(optimality.plant_vcmax)(*weather, cases.par_mol_m2_d * cases.fpar)
    assert len(cases) == 20
    assert chi == approx(cases.pyrealm_chi.to_numpy(), abs=0.003)
    assert vcmax == approx(cases.pyrealm_vcmax.to_numpy(), rel=0.01)
    assert vcmax == approx(cases.spec_vcmax.to_numpy(), rel=1e-5)


def test_scaling_to_the_day():
    """The worked values take a simpler declination, 0.06° lower on this day."""
    length = solar.day_length(40, 180)
    assert solar.daily_cos_zenith(40, 180) / solar.cos_zenith(40, 180, 10.5) == approx(0.4043, 2e-3)
    assert length == approx(14.81, abs=0.02)
    assert daily.net_radiation_ratio(length, 10.5) == approx(0.2823, rel=0.002)


def test_net_radiation_is_not_scaled_from_the_edge_of_a_short_day():
    ratios = daily.net_radiation_ratio(np.array([0, 4.5, 4.51, 5]), 10.5)
    assert np.isnan(ratios).tolist() == [True, True, True, False]


def test_respiration():
    temperature_factor = respiration.temperature_factor(np.array([20, -46.1]), 10, 120)
    reco = respiration.base_rate(0.6, 0.08, 0.45, 5, 6) * respiration.moisture_factor(0.4, 0.4, 0.7)
    assert reco * temperature_factor == approx([4.713, 0], abs=0.0005)


def test_potential_evaporation():
    """FAO-56 tabulates Δ = 0.145 and γ = 0.067 kPa K-1 at 20 °C and sea level."""
    potential = daily.potential_le(np.array([100, 100, -20]), np.array([10, 95, 0]), 20, 101325)
    assert potential == approx([126 * 0.145 / 0.212, 95, 0], rel=0.005)
    stress = daily.evaporative_stress(np.array([10, 95, 0]), potential)
    assert stress == approx([0.116, 1, 1], abs=0.001)


def test_the_vectorisable_exponential_agrees_with_numpy():
    exponents = np.linspace(-40, 40, 401)
    assert np.vectorize(exp)(exponents) == approx(np.exp(exponents), rel=1e-8, abs=0)


def test_the_solar_lookup_tables_agree_with_direct_calculation():
    days = np.resize(np.arange(1, 367), 2000)
    assert solar.declination(days) == approx(solar.declination(days.astype(float)), abs=1e-12)
    times = np.datetime64("1967-12-01T00:00:00") + np.arange(3000) * np.timedelta64(7, "h")
    assert solar.day_of_year(times).tolist() == pd.DatetimeIndex(times).day_of_year.tolist()
