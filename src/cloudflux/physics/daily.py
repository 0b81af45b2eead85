"""Scaling an overpass to its day, and the quantities that are defined only for a whole day."""

import numpy as np

from cloudflux.physics import air
from cloudflux.variables import MJ_A_DAY_PER_WATT

_PRIESTLEY_TAYLOR_ALPHA = 1.26


def net_radiation_ratio(day_length: np.ndarray, solar_hour: np.ndarray | float) -> np.ndarray:
    """The 24-hour mean of net radiation divided by its value at one time (Bisht et al. 2005).

        ratio = (N' / 24) × 1.5 / (π sin(π (N' − 2 |τ − 12|) / (2 N'))),  with N' = N − 1.5

    The day length N and the solar time τ are in hours. Net radiation is taken to follow a sine
    that is positive for N' hours. BESS has the factor 1.5 where Bisht et al. have 2. The ratio
    grows without bound towards the ends of the sine, so it is NaN where it would exceed 1.

    >>> round(float(net_radiation_ratio(14.81, 10.5)), 3)
    0.282
    """
    positive_hours = day_length - 1.5
    hours_around_noon = 2 * abs(solar_hour - 12)
    positive_hours = np.where(positive_hours > hours_around_noon, positive_hours, np.nan)
    phase = np.pi * (positive_hours - hours_around_noon) / (2 * positive_hours)
    ratio = positive_hours / 24 * 1.5 / (np.pi * np.sin(phase))
    return np.where(ratio <= 1, ratio, np.nan)


def potential_le(
    rn: np.ndarray, le: np.ndarray | float, celsius: np.ndarray, pressure: np.ndarray | float
) -> np.ndarray:
    """The Priestley-Taylor potential latent heat flux, as used by Li et al. (2023).

        LE_p = max(1.26 Rn Δ / (Δ + γ), LE)

    `rn`, the actual flux `le` and the result are 24-hour means in W m-2. The temperature is in °C
    and the pressure in Pa.

    >>> round(float(potential_le(100.0, 10.0, 20.0, 101325.0)), 1)
    86.0
    """
    slope = air.saturation_slope(celsius, air.saturation_pressure(celsius))
    gamma = air.psychrometric_constant(celsius, pressure)  # type: ignore[type-var]
    return np.maximum(_PRIESTLEY_TAYLOR_ALPHA * rn * slope / (slope + gamma), le)


def evaporative_stress(le: np.ndarray, potential: np.ndarray) -> np.ndarray:
    """The ratio of actual to potential evapotranspiration, from 0 to 1 (Li et al. 2023).

        f_ET = LE / LE_p

    Both fluxes are in the same unit. The ratio is 1 where the potential flux is not positive.

    >>> evaporative_stress(np.array([20.0, 0.0]), np.array([80.0, 0.0])).tolist()
    [0.25, 1.0]
    """
    has_no_potential = potential <= 0
    ratio = le / np.where(has_no_potential, 1, potential)
    return np.where(has_no_potential, 1.0, np.clip(ratio, 0, 1))


def open_water_evaporation(
    shortwave: np.ndarray,
    toa_radiation: np.ndarray,
    albedo: np.ndarray,
    celsius: np.ndarray,
    relative_humidity: np.ndarray,
    wind_speed: np.ndarray,
    elevation: np.ndarray,
) -> np.ndarray:
    """Evaporation from open water in mm day-1, by a simplified Penman equation (Valiantzas 2006).

        E = 0.051 (1 − α) S sqrt(t + 9.5) − 2.4 (S / S_0)²
            + 0.052 (t + 20) (1 − RH) (1 + 0.536 u) + 0.00012 z

    The arguments are 24-hour means. The shortwave S and the top-of-atmosphere radiation S_0 are
    given in W m-2, and enter the equation in MJ m-2 day-1. The albedo α and the relative humidity
    RH are fractions, t is in °C, the wind speed u in m s-1, and the elevation z in m. The result
    is never negative, and is 0 below −9.5 °C.

    >>> round(float(open_water_evaporation(300.0, 480.0, 0.08, 22.0, 0.5, 2.0, 0.0)), 2)
    8.15
    """
    clearness = np.minimum(shortwave / np.maximum(toa_radiation, 1e-9), 1)
    temperature_term = np.sqrt(np.maximum(celsius + 9.5, 0))
    radiative = 0.051 * (1 - albedo) * MJ_A_DAY_PER_WATT * shortwave * temperature_term
    aerodynamic = 0.052 * (celsius + 20) * (1 - relative_humidity) * (1 + 0.536 * wind_speed)
    evaporation = radiative - 2.4 * clearness**2 + aerodynamic + 0.00012 * elevation
    return np.maximum(evaporation, 0) * (celsius >= -9.5)  # a product, so that NaN stays NaN
