"""The photosynthetic capacity that C3 leaves acclimate to (Jiang et al. 2020; Wang et al. 2017).

The capacity is Vcmax, the maximum rate of carboxylation, and Vcmax25 is its value at 25 °C. The
weather that these functions take is the mean of the last 40 days.
"""

import math

import numpy as np

from cloudflux.physics.air import FREEZING, GAS_CONSTANT, REFERENCE_KELVIN, SEA_LEVEL_PRESSURE
from cloudflux.physics.compiled import clip, inlined, kernel

COST_RATIO = 146.0  # the unit cost of carboxylation over that of transpiration
ELECTRON_COST = 0.103  # the unit cost of the capacity for electron transport


@inlined
def arrhenius(celsius: float, activation_energy: float) -> float:
    """A rate at a temperature in °C, relative to the rate at 25 °C, by the Arrhenius equation.

        A(E) = exp(E (T − 298.15) / (298.15 R T)),  with R = 8.314e-3 kJ mol-1 K-1

    The activation energy E is in kJ mol-1.

    >>> round(arrhenius(35.0, 72.0), 2)
    2.57
    """
    kelvin = celsius + FREEZING
    return math.exp(activation_energy * (celsius - 25) / (REFERENCE_KELVIN * GAS_CONSTANT * kelvin))


@inlined
def michaelis_constant(celsius: float, pressure: float) -> float:
    """Rubisco's Michaelis constant for CO2 with oxygen competing, in Pa (Bernacchi et al. 2001).

        K = K_c (1 + 0.2095 P / K_o),  with K_c = 39.97 A(79.43) and K_o = 27480 A(36.38)

    A is `arrhenius`. The temperature is in °C and the pressure in Pa.

    >>> round(michaelis_constant(25.0, 101325.0), 1)
    70.8
    """
    for_co2 = 39.97 * arrhenius(celsius, 79.43)
    for_oxygen = 27480 * arrhenius(celsius, 36.38)
    return for_co2 * (1 + 0.2095 * pressure / for_oxygen)


@inlined
def co2_compensation_point(celsius: float, pressure: float) -> float:
    """The CO2 compensation point in Pa, without dark respiration (Bernacchi et al. 2001).

        Γ = 4.332 (P / 101325) A(37.83)

    A is `arrhenius`. The temperature is in °C and the pressure in Pa.

    >>> round(co2_compensation_point(25.0, 101325.0), 3)
    4.332
    """
    return 4.332 * pressure / SEA_LEVEL_PRESSURE * arrhenius(celsius, 37.83)


@inlined
def relative_viscosity(celsius: float) -> float:
    """The viscosity of water at a temperature in °C, relative to 25 °C, by Vogel's equation.

        η = exp(580 / (T − 138) − 580 / 160.15)

    >>> round(relative_viscosity(10.0), 2)
    1.45
    """
    return math.exp(580 / (celsius + FREEZING - 138) - 580 / 160.15)


@inlined
def optimal_chi(celsius: float, vpd: float, co2: float, pressure: float) -> float:
    """The least-cost ratio χ of intercellular to ambient CO2 (Wang et al. 2017).

        χ = Γ / c_a + (1 − Γ / c_a) ξ / (ξ + sqrt(D)),  with ξ = sqrt(β (K + Γ) / (1.6 η))

    The cost ratio β is 146 (Stocker et al. 2020). The temperature is in °C, and the vapour
    pressure deficit D and the pressure in Pa. `co2` is in µmol mol-1, and c_a is the same in Pa.

    >>> round(optimal_chi(25, 1000, 400, 101325), 4)
    0.7532
    """
    compensation_point = co2_compensation_point(celsius, pressure)
    carboxylation_cost = COST_RATIO * (michaelis_constant(celsius, pressure) + compensation_point)
    xi = math.sqrt(carboxylation_cost / (1.6 * relative_viscosity(celsius)))
    min_chi = compensation_point / (1e-6 * co2 * pressure)
    return min_chi + (1 - min_chi) * xi / (xi + math.sqrt(vpd))


@inlined
def quantum_yield(celsius: float) -> float:
    """The quantum yield in mol CO2 per mol of photons, at a temperature in °C (Jiang et al. 2020).

        φ = max(0.352 + 0.022 t − 0.00034 t², 0) / 8

    >>> round(quantum_yield(25.0), 4)
    0.0862
    """
    return max(0.352 + 0.022 * celsius - 0.00034 * celsius * celsius, 0.0) / 8


@inlined
def plant_vcmax(celsius: float, vpd: float, co2: float, pressure: float, photons: float) -> float:
    """A plant's optimal Vcmax at its growth temperature (Li et al. 2023, eqs 6 and 7).

        V = φ I (c_i + K) / (c_i + 2 Γ) × sqrt(1 − (4 c / m) ^ (2/3))
        m = (c_i − Γ) / (c_i + 2 Γ),  with c_i = χ c_a and the cost c = 0.103

    `photons` is the absorbed light I in mol m-2 day-1, and the other arguments are those of
    `optimal_chi`. The result is in µmol m-2 s-1, and is 0 where m is no more than 4 c.

    >>> round(plant_vcmax(25, 1000, 400, 101325, 40), 2)
    54.19
    """
    intercellular_co2 = optimal_chi(celsius, vpd, co2, pressure) * 1e-6 * co2 * pressure
    compensation_point = co2_compensation_point(celsius, pressure)
    denominator = intercellular_co2 + 2 * compensation_point
    co2_limitation = (intercellular_co2 - compensation_point) / denominator
    if co2_limitation <= 4 * ELECTRON_COST:
        return 0.0
    light_rate = quantum_yield(celsius) * photons * 1e6 / 86400
    rubisco_term = (intercellular_co2 + michaelis_constant(celsius, pressure)) / denominator
    electron_term = math.sqrt(1 - (4 * ELECTRON_COST / co2_limitation) ** (2 / 3))
    return light_rate * rubisco_term * electron_term


@inlined
def temperature_response(celsius: float) -> float:
    """Vcmax at a temperature in °C, relative to Vcmax at 25 °C (Kattge and Knorr 2007).

        f_T = A(72) d(298.15) / d(T),  with d(T) = 1 + exp((0.65 T − 200) / (R T))

    A is `arrhenius`, and d is the deactivation of the enzyme by heat.

    >>> round(temperature_response(10.0), 3)
    0.232
    """
    activation = arrhenius(celsius, 72.0)
    return activation * _deactivation(REFERENCE_KELVIN) / _deactivation(celsius + FREEZING)


@inlined
def _deactivation(kelvin: float) -> float:
    """The term d(T) of `temperature_response`."""
    return 1 + math.exp((0.65 * kelvin - 200) / (GAS_CONSTANT * kelvin))


@inlined
def top_leaf_vcmax25(plant_capacity: float, extinction: float, celsius: float) -> float:
    """The Vcmax of a plant's top leaf (Li et al. 2023, eq 12), converted to 25 °C.

        V25 = V k_n / (1 − exp(−k_n)) / max(f_T, 0.2),  kept between 0 and 180

    `plant_capacity` is V, from `plant_vcmax` at the growth temperature in °C. It and the result
    are in µmol m-2 s-1. `extinction` is k_n, from `nitrogen_extinction`.

    >>> round(top_leaf_vcmax25(54.19, 0.5, 25.0), 1)
    68.9
    """
    top_leaf = plant_capacity * extinction / (1 - math.exp(-extinction))
    return clip(top_leaf / max(temperature_response(celsius), 0.2), 0.0, 180.0)


def nitrogen_extinction(plant_lai: np.ndarray) -> np.ndarray:
    """The coefficient by which leaf nitrogen declines down a canopy (Li et al. 2023, eq 13).

        k_n = 0.92 − 0.53 ln(L),  kept between 0.1 and 1.5

    L is the growing season's leaf area in m2 per m2 of vegetated ground. k_n has no unit.

    >>> round(float(nitrogen_extinction(3.0)), 3)
    0.338
    """
    return np.clip(0.92 - 0.53 * np.log(np.maximum(plant_lai, 1e-6)), 0.1, 1.5)


def seasonal_vcmax25(
    peak: np.ndarray, lai: np.ndarray, lai_min: np.ndarray, lai_max: np.ndarray
) -> np.ndarray:
    """A Vcmax25 that follows leaf area, and so needs no past weather (BESS v1, as in BESS-JPL).

        V25 = V_peak (0.3 + 0.7 f),  with f = (L − L_min) / max(L_max − L_min, 1) within 0 to 1

    `peak` and the result are in µmol m-2 s-1, and the leaf area indices L in m2 m-2.

    >>> round(float(seasonal_vcmax25(100.0, 2.5, 1.0, 4.0)), 1)
    65.0
    """
    leaf_out = np.clip((lai - lai_min) / np.maximum(lai_max - lai_min, 1), 0, 1)
    return peak * (0.3 + 0.7 * leaf_out)


@kernel
def acclimate(
    celsius: np.ndarray,
    vpd: np.ndarray,
    co2: np.ndarray,
    pressure: np.ndarray,
    photons: np.ndarray,
    extinction: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's `top_leaf_vcmax25` and `quantum_yield`, or NaN where an input is missing.

    The units are those of `plant_vcmax` and of these two functions.
    """
    cell_count = len(celsius)
    vcmax25 = np.full(cell_count, np.nan)
    yields = np.full(cell_count, np.nan)
    for i in range(cell_count):
        if math.isfinite(celsius[i] + vpd[i] + co2[i] + pressure[i] + photons[i] + extinction[i]):
            plant_capacity = plant_vcmax(celsius[i], vpd[i], co2[i], pressure[i], photons[i])
            vcmax25[i] = top_leaf_vcmax25(plant_capacity, extinction[i], celsius[i])
            yields[i] = quantum_yield(celsius[i])
    return vcmax25, yields
