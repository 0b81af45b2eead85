"""What a surface could evaporate or assimilate if it were green and well watered."""

import numpy as np

from cloudflux.physics import air, optimality
from cloudflux.physics.compiled import kernel
from cloudflux.variables import CARBON_G_PER_MOL, MJ_A_DAY_PER_WATT

_GRASS_ALBEDO = 0.23
_SURFACE_ALBEDO = 0.15
_SURFACE_EMISSIVITY = 0.98
_PHOTONS_PER_MJ = 2.04  # mol of photosynthetically active photons, per MJ of shortwave radiation
_CO2 = 390.0  # µmol mol-1
_MIN_VPD = 10.0  # Pa


def reference_net_radiation(
    shortwave: np.ndarray, clearness: np.ndarray | float, celsius: np.ndarray, vapour: np.ndarray
) -> np.ndarray:
    """The net radiation of reference grass, in W m-2 (Allen et al. 1998, eqs 38 to 40).

        Rn = 0.77 Rs − σ T⁴ (0.34 − 0.14 √e) (1.35 Rs / Rso − 0.35),  with Rso = 0.75 Ra

    `clearness` is Rs / Ra, and `vapour` is the vapour pressure in Pa; e is the same in kPa. This is
    their example 12, for Rio de Janeiro in May, in MJ m-2 day-1:

    >>> round(float(reference_net_radiation(14.5 / 0.0864, 14.5 / 25.1, 22.1, 2100.0)) * 0.0864, 1)
    7.6
    """
    cloud_factor = 1.35 * np.clip(clearness / 0.75, 0.3, 1) - 0.35
    net_emissivity = 0.34 - 0.14 * np.sqrt(vapour / 1000)
    return (1 - _GRASS_ALBEDO) * shortwave - _black_body(celsius) * net_emissivity * cloud_factor


def net_radiation(shortwave: np.ndarray, longwave: np.ndarray, celsius: np.ndarray) -> np.ndarray:
    """The net radiation of vegetation at the air's temperature, in W m-2.

    >>> round(float(net_radiation(200.0, 350.0, 20.0)))
    103
    """
    net_longwave = _SURFACE_EMISSIVITY * (longwave - _black_body(celsius))
    return (1 - _SURFACE_ALBEDO) * shortwave + net_longwave


@kernel
def potential_gpp(shortwave: np.ndarray, celsius: np.ndarray, vpd: np.ndarray) -> np.ndarray:
    """The P-model's GPP if all light were absorbed, in gC m-2 day-1 (Stocker et al. 2020).

        GPP = φ I m sqrt(1 − (4 c / m) ^ (2/3))

    The terms are those of `optimality.plant_vcmax`, at sea level and 390 µmol mol-1 of CO2.
    `shortwave` is in W m-2, and the vapour pressure deficit in Pa.
    """
    gpp = np.empty(len(shortwave), np.float32)
    pressure = air.SEA_LEVEL_PRESSURE
    for row in range(len(gpp)):
        temperature = celsius[row]
        if np.isnan(shortwave[row] + temperature + vpd[row]):
            gpp[row] = np.nan
            continue
        chi = optimality.optimal_chi(temperature, max(vpd[row], _MIN_VPD), _CO2, pressure)
        inside = chi * 1e-6 * _CO2 * pressure
        compensation_point = optimality.co2_compensation_point(temperature, pressure)
        m = (inside - compensation_point) / (inside + 2 * compensation_point)
        cost = 4 * optimality.ELECTRON_COST
        limitation = m * np.sqrt(1 - (cost / m) ** (2 / 3)) if m > cost else 0.0
        photons = shortwave[row] * MJ_A_DAY_PER_WATT * _PHOTONS_PER_MJ
        gpp[row] = optimality.quantum_yield(temperature) * photons * limitation * CARBON_G_PER_MOL
    return gpp


def _black_body(celsius: np.ndarray) -> np.ndarray:
    return air.STEFAN_BOLTZMANN * np.square(np.square(celsius + air.FREEZING))
