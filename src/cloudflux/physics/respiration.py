"""Ecosystem respiration in gC m-2 day-1 (Li et al. 2023, eqs 1 to 5).

It is the product of `base_rate`, `temperature_factor` and `moisture_factor`.
"""

import numpy as np

from cloudflux.physics.air import FREEZING

_MIN_CELSIUS = 227.13 - FREEZING  # nothing respires below this (Lloyd and Taylor 1994)


def base_rate(
    a0: np.ndarray, a1: np.ndarray, a2: np.ndarray, soil_carbon: np.ndarray, gpp: np.ndarray
) -> np.ndarray:
    """Respiration at the reference temperature and the optimal moisture (Li et al. 2023).

        max(a0 + a1 SOC + a2 GPP, 0)

    `a0`, GPP and the result are in gC m-2 day-1, and the soil carbon SOC in kg m-2. `a1` is in
    gC kg-1 day-1, and `a2` has no unit.

    >>> round(float(base_rate(0.6, 0.08, 0.45, 5.0, 6.0)), 2)
    3.7
    """
    return np.maximum(a0 + a1 * soil_carbon + a2 * gpp, 0)


def lloyd_taylor_term(celsius: np.ndarray, reference: np.ndarray | float) -> np.ndarray:
    """The term in K-1 that E0 multiplies in `temperature_factor` (Lloyd and Taylor 1994).

        1 / (T_ref − 227.13) − 1 / (T − 227.13)

    The temperature and the reference temperature are both given in °C.

    >>> round(float(lloyd_taylor_term(20.0, 10.0)), 5)
    0.0027
    """
    return 1 / (reference - _MIN_CELSIUS) - 1 / np.maximum(celsius - _MIN_CELSIUS, 1e-3)


def temperature_factor(celsius: np.ndarray, reference: np.ndarray, e0: np.ndarray) -> np.ndarray:
    """Respiration relative to that at the reference temperature (Lloyd and Taylor 1994).

        exp(E0 (1 / (T_ref − 227.13) − 1 / (T − 227.13))),  or 0 at or below 227.13 K

    Both temperatures are given in °C, and the sensitivity E0 in K.

    >>> round(float(temperature_factor(20.0, 10.0, 120.0)), 3)
    1.383
    """
    return np.exp(e0 * lloyd_taylor_term(celsius, reference)) * (celsius > _MIN_CELSIUS)


def moisture_factor(et_ratio: np.ndarray, beta: np.ndarray, f_opt: np.ndarray) -> np.ndarray:
    """Respiration relative to that at the optimal moisture (our reading of Li et al. 2023).

        β ^ ((f_opt − f_ET)²)

    `et_ratio` is f_ET, the ratio of actual to potential evapotranspiration. The factor is 1 at
    `f_opt`, and falls on both sides. All three arguments are between 0 and 1.

    >>> round(float(moisture_factor(0.4, 0.4, 0.7)), 3)
    0.921
    """
    return np.exp(np.log(beta) * (f_opt - et_ratio) ** 2)
