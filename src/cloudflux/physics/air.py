"""The air above a surface, as BESS describes it (after Allen et al. 1998 and Ryu et al. 2008)."""

import math
from typing import TypeVar

import numpy as np

from cloudflux.physics.compiled import clip, inlined

FREEZING = 273.15  # K
REFERENCE_KELVIN = 298.15  # 25 °C, at which the rates of photosynthesis are quoted
SEA_LEVEL_PRESSURE = 101325.0  # Pa
STEFAN_BOLTZMANN = 5.670373e-8  # W m-2 K-4
GAS_CONSTANT = 8.314e-3  # kJ mol-1 K-1

_DRY_AIR_GAS_CONSTANT = 287  # J kg-1 K-1
_DRY_AIR_SPECIFIC_HEAT = 1004.52  # J kg-1 K-1
_GRAVITY = 9.807  # m s-2
_LAPSE_RATE = 0.0065  # K m-1
_VON_KARMAN = 0.4
_WIND_HEIGHT = 10  # m

Values = TypeVar("Values", float, np.ndarray)


@inlined
def saturation_pressure(celsius: Values) -> Values:
    """The saturation vapour pressure in Pa, at a temperature in °C (Allen et al. 1998).

        e_s = 610.8 exp(17.27 t / (t + 237.3))

    >>> round(float(saturation_pressure(25.0)))
    3168
    """
    return 610.8 * np.exp(17.27 * celsius / (celsius + 237.3))


@inlined
def saturation_slope(celsius: Values, saturation: Values) -> Values:
    """The slope of the saturation vapour pressure curve, in Pa K-1 (Allen et al. 1998).

        Δ = 4098 e_s / (t + 237.3)²

    `saturation` is e_s in Pa, at the temperature t in °C.

    >>> round(saturation_slope(25.0, 3168.0), 1)
    188.7
    """
    return 4098 * saturation / (celsius + 237.3) ** 2


@inlined
def saturation_curvature(celsius: float, slope: float) -> float:
    """The second derivative of the curve of Allen et al. (1998), in Pa K-2.

        Δ' = Δ (4098 / (t + 237.3)² − 2 / (t + 237.3))

    `slope` is Δ in Pa K-1, at the temperature t in °C.

    >>> round(saturation_curvature(25.0, 188.7), 2)
    9.8
    """
    return slope * (4098 / (celsius + 237.3) ** 2 - 2 / (celsius + 237.3))


@inlined
def pressure_at(elevation: Values, celsius: Values) -> Values:
    """The air pressure in Pa, from elevation z in m and temperature in °C (Allen et al. 1998).

        P = 101325 (1 − 0.0065 z / T) ^ (9.807 / (0.0065 × 287))

    >>> round(pressure_at(200.0, 25.0))
    99024
    """
    exponent = _GRAVITY / _LAPSE_RATE / _DRY_AIR_GAS_CONSTANT
    return SEA_LEVEL_PRESSURE * (1 - _LAPSE_RATE * elevation / (celsius + FREEZING)) ** exponent


@inlined
def psychrometric_constant(celsius: Values, pressure: Values) -> Values:
    """γ in Pa K-1, from temperature in °C and pressure in Pa (Allen et al. 1998).

        γ = 0.00163 P / λ,  with the latent heat λ = 2.501 − 0.002361 t in MJ kg-1

    >>> round(psychrometric_constant(20.0, 101325.0), 1)
    67.3
    """
    return 0.00163 * pressure / (2.501 - 0.002361 * celsius)


@inlined
def heat_capacity(celsius: float, pressure: float, vapour_pressure: float) -> float:
    """The volumetric heat capacity ρ c_p of moist air in J m-3 K-1, as in the BESS program.

        ρ = (P − 0.378 e) / (287 T)
        c_p = 1004.52 (1 + 0.8 × 0.622 e / (P − e))

    The temperature is in °C. The pressure P and the vapour pressure e are in Pa.

    >>> round(heat_capacity(25.0, 101325.0, 1584.0))
    1192
    """
    density = (pressure - 0.378 * vapour_pressure) / (_DRY_AIR_GAS_CONSTANT * (celsius + FREEZING))
    moisture_term = 0.8 * 0.622 * vapour_pressure / (pressure - vapour_pressure)
    return density * _DRY_AIR_SPECIFIC_HEAT * (1 + moisture_term)


@inlined
def cloudiness(shortwave: float, elevation: float, nearness: float, cos_zenith: float) -> float:
    """How far the shortwave falls short of a clear sky's, from 0 to 1, as in the BESS program.

        c = 1 − S / ((0.75 + 2e-5 z) × 1333.6 d_r μ)

    The shortwave S is in W m-2 and the elevation z in m. `nearness` is d_r, from `solar.nearness`.

    >>> round(cloudiness(500.0, 0.0, 1.0, 1.0), 2)
    0.5
    """
    clear_sky = (0.75 + 2e-5 * elevation) * 1333.6 * nearness * cos_zenith
    return clip(1 - shortwave / clear_sky, 0, 1)


@inlined
def sky_emissivity(vapour_pressure: float, cloud_fraction: float) -> float:
    """The sky's emissivity by Brunt's formula, with clouds as black bodies (the BESS program).

        ε_a = c + (1 − c) (0.605 + 0.048 sqrt(e / 100))

    The vapour pressure e is in Pa, and the cloud fraction c is from 0 to 1.

    >>> round(sky_emissivity(1600.0, 0.0), 3)
    0.797
    """
    clear_sky = 0.605 + 0.048 * math.sqrt(vapour_pressure / 100)
    return cloud_fraction + (1 - cloud_fraction) * clear_sky


@inlined
def aerodynamic_resistance(wind_speed: float, canopy_height: float) -> float:
    """The aerodynamic resistance of neutrally stable air in s m-1, as in the BESS program.

        r_a = u / u*² + 2 / (0.4 u*),  with u* = 0.4 u / ln(10 / z0) and z0 = 0.05 h

    The wind speed u is in m s-1 at 10 m, and the canopy height h is in m. As in BESS-JPL, u is
    at least 0.1 m s-1 and z0 at least 0.05 m. The result is at most 1000.

    >>> round(aerodynamic_resistance(3.0, 10.0), 2)
    31.18
    """
    wind_speed = max(wind_speed, 0.1)
    roughness_length = max(0.05 * canopy_height, 0.05)
    friction_velocity = _VON_KARMAN * wind_speed / math.log(_WIND_HEIGHT / roughness_length)
    return min(wind_speed / friction_velocity**2 + 2 / (_VON_KARMAN * friction_velocity), 1000.0)


@inlined
def water_stress(relative_humidity: float, vpd: float) -> float:
    """The water stress factor, from 0 (dry) to 1 (Li et al. 2023, eq 10; Fisher et al. 2008).

        f_w = RH ^ (D / 1000)

    The relative humidity RH is a fraction, and the vapour pressure deficit D is in Pa.

    >>> round(water_stress(0.5, 1584.0), 3)
    0.334
    """
    return relative_humidity ** (vpd / 1000)
