"""From an overpass to its day, and the quantities that only a day has. Arrays in and out; t is
in °C, pressure in Pa, and energy fluxes in W m-2 as means over 24 hours."""

import numpy as np

from cloudflux.physics import air
from cloudflux.variables import MJ_A_DAY_PER_WATT


def net_radiation_ratio(day_length: np.ndarray, hour: np.ndarray | float) -> np.ndarray:
    """The day's mean Rn over that at a solar hour (Bisht et al. 2005, with BESS's 1.5 for 2).

    Rn is taken to be a sine, positive for 1.5 hours less than the day. The ratio grows
    without bound as the hour nears the sine's end, so it is NaN once it passes 1.
    """
    positive, off_noon = day_length - 1.5, 2 * abs(hour - 12)
    positive = np.where(positive > off_noon, positive, np.nan)
    ratio = positive / 24 * 1.5 / (np.pi * np.sin(np.pi * (positive - off_noon) / (2 * positive)))
    return np.where(ratio <= 1, ratio, np.nan)


def potential_le(rn: np.ndarray, le: np.ndarray, t: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """Priestley and Taylor's, and no less than the actual flux."""
    slope = air.saturation_slope(t, air.saturation_pressure(t))
    return np.maximum(1.26 * rn * slope / (slope + air.psychrometric_constant(t, pressure)), le)


def evaporative_stress(le: np.ndarray, potential: np.ndarray) -> np.ndarray:
    """f_ET, the actual flux as a share of the potential: 1 where there is no potential."""
    none = potential <= 0
    return np.where(none, 1.0, np.clip(le / np.where(none, 1, potential), 0, 1))


def open_water_evaporation(
    shortwave: np.ndarray,
    toa: np.ndarray,
    albedo: np.ndarray,
    t: np.ndarray,
    humidity: np.ndarray,
    wind: np.ndarray,
    elevation: np.ndarray,
) -> np.ndarray:
    """In mm day-1, by a simplified Penman equation (Valiantzas 2006)."""
    clearness = np.minimum(shortwave / np.maximum(toa, 1e-9), 1)
    radiative = (
        0.051 * (1 - albedo) * MJ_A_DAY_PER_WATT * shortwave * np.sqrt(np.maximum(t + 9.5, 0))
    )
    drying = 0.052 * (t + 20) * (1 - humidity) * (1 + 0.536 * wind)
    return np.maximum(radiative - 2.4 * clearness**2 + drying + 0.00012 * elevation, 0) * (
        t >= -9.5
    )
