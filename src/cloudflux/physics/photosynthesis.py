"""The photosynthesis and stomata of a big leaf, which stands for all sunlit or all shaded leaves.

Vcmax is the maximum rate of carboxylation, and V25 or `vcmax25` is its value at 25 °C.
"""

import math

from cloudflux.physics.air import FREEZING, GAS_CONSTANT, REFERENCE_KELVIN, SEA_LEVEL_PRESSURE
from cloudflux.physics.compiled import clip, exp, inlined

_MOLAR_DENSITY = 44.6  # mol m-3, of air at 0 °C and sea level


@inlined
def canopy_capacity(
    lai: float, clumping: float, nitrogen_extinction: float, cos_zenith: float
) -> tuple[float, float]:
    """The Vcmax of the sunlit and of the shaded big leaf, as multiples of the top leaf's.

    After Ryu et al. (2011), with the clumping index Ω and k_b = 0.5 / μ:

        canopy = L (1 − exp(−k_n Ω)) / (k_n Ω)
        sunlit = L (1 − exp(−Ω (k_n + k_b L))) / (k_n + k_b L)
        shaded = canopy − sunlit

    The leaf area index L is in m2 m-2. Ω and the nitrogen extinction k_n have no unit.

    >>> [round(multiple, 3) for multiple in canopy_capacity(3.0, 0.7, 0.4, 0.866)]
    [1.091, 1.526]
    """
    canopy = (
        lai * (1 - math.exp(-nitrogen_extinction * clumping)) / (nitrogen_extinction * clumping)
    )
    joint_extinction = nitrogen_extinction + 0.5 / cos_zenith * lai
    sunlit = lai * (1 - math.exp(-clumping * joint_extinction)) / joint_extinction
    return sunlit, canopy - sunlit


@inlined
def smooth_minimum(first: float, second: float, sharpness: float) -> float:
    """A smooth minimum of two limiting rates x and y, in their unit (Collatz et al. 1991).

        smin(x, y; θ) = (x + y − sqrt((x + y)² − 4 θ x y)) / (2 θ)

    With a sharpness θ of 1 it is the plain minimum.

    >>> round(smooth_minimum(10.0, 20.0, 0.95), 2)
    9.56
    """
    discriminant = (first + second) ** 2 - 4 * sharpness * first * second
    return (first + second - math.sqrt(max(discriminant, 0.0))) * (0.5 / sharpness)


@inlined
def q10_response(q10: float, kelvin: float) -> float:
    """A rate at a temperature in K, relative to 25 °C, if it grows by a factor Q10 every 10 K.

        Q10 ^ q,  with q = (T − 298.15) / 10

    >>> round(q10_response(2.0, 318.15), 6)
    4.0
    """
    return exp(math.log(q10) / 10 * (kelvin - REFERENCE_KELVIN))


@inlined
def c3_photosynthesis(
    kelvin: float,
    intercellular_co2: float,
    photons: float,
    vcmax25: float,
    quantum_yield: float,
    pressure: float,
) -> tuple[float, float]:
    """A C3 leaf's gross photosynthesis A and dark respiration R_d, in µmol m-2 s-1.

    The model is that of Farquhar et al. (1980), in the form of Collatz et al. (1991). With the
    partial pressures p of intercellular CO2 and O = 0.21 P of oxygen, and q = (T − 298.15) / 10:

        K = 30 × 2.1^q (1 + O / (30000 × 1.2^q))
        Γ = O / (2 × 2600 × 0.57^q)
        V = V25 × 2.4^q / (1 + exp((0.703 T − 220) / (R T)))
        A = smin(smin(V (p − Γ) / (p + K), φ Q (p − Γ) / (p + 2 Γ); 0.98), V / 2; 0.95)
        R_d = 0.015 V / (1 + exp(1.3 (T − 328.15)))

    The leaf temperature T is in K, the intercellular CO2 in µmol mol-1, and the pressure in Pa.
    The absorbed `photons` Q and V25 are in µmol m-2 s-1, and the quantum yield φ in mol mol-1.

    >>> [round(rate, 2) for rate in c3_photosynthesis(298.15, 280, 1000, 60, 0.08, 101325)]
    [16.74, 0.89]
    """
    oxygen_pressure = 0.21 * pressure
    co2_pressure = 1e-6 * intercellular_co2 * pressure
    michaelis_constant = (
        30
        * q10_response(2.1, kelvin)
        * (1 + oxygen_pressure * (1 / 30000) * q10_response(1 / 1.2, kelvin))
    )
    compensation_point = oxygen_pressure * (1 / (2 * 2600)) * q10_response(1 / 0.57, kelvin)
    deactivation = 1 + exp((0.703 * kelvin - 220) / (GAS_CONSTANT * kelvin))
    vcmax = vcmax25 * q10_response(2.4, kelvin) / deactivation
    co2_surplus = max(co2_pressure - compensation_point, 0.0)
    rubisco_limited = vcmax * co2_surplus / (co2_pressure + michaelis_constant)
    light_limited = quantum_yield * photons * co2_surplus / (co2_pressure + 2 * compensation_point)
    gross = smooth_minimum(smooth_minimum(rubisco_limited, light_limited, 0.98), vcmax / 2, 0.95)
    return gross, 0.015 * vcmax / _heat_inhibition(kelvin)


@inlined
def c4_photosynthesis(
    kelvin: float, intercellular_co2: float, photons: float, vcmax25: float
) -> tuple[float, float]:
    """A C4 leaf's gross photosynthesis A and dark respiration R_d, in µmol m-2 s-1.

    After Collatz et al. (1992), with q = (T − 298.15) / 10:

        V = V25 × 2^q / ((1 + exp(0.3 (286.15 − T))) (1 + exp(0.3 (T − 309.15))))
        A = smin(smin(V, 0.067 Q; 0.83), 0.7 × 2^q C_i; 0.93)
        R_d = 0.8 × 2^q / (1 + exp(1.3 (T − 328.15)))

    The leaf temperature T is in K, and the intercellular CO2 C_i in µmol mol-1. The absorbed
    `photons` Q and V25 are in µmol m-2 s-1.

    >>> [round(rate, 2) for rate in c4_photosynthesis(298.15, 160, 1000, 30)]
    [25.0, 0.8]
    """
    response = q10_response(2.0, kelvin)
    inhibition = (1 + exp(0.3 * (286.15 - kelvin))) * (1 + exp(0.3 * (kelvin - 309.15)))
    colimited = smooth_minimum(vcmax25 * response / inhibition, 0.067 * photons, 0.83)
    gross = smooth_minimum(colimited, 0.7 * response * intercellular_co2, 0.93)
    return gross, 0.8 * response / _heat_inhibition(kelvin)


@inlined
def _heat_inhibition(kelvin: float) -> float:
    """The divisor of dark respiration, which halves it at 55 °C."""
    return 1 + exp(1.3 * (kelvin - 328.15))


@inlined
def stomatal_conductance(
    net_photosynthesis: float,
    relative_humidity: float,
    co2: float,
    slope: float,
    intercept: float,
    water_stress: float,
) -> float:
    """The Ball-Berry stomatal conductance in mol m-2 s-1 (Li et al. 2023, eqs 8 and 9).

        g_s = m RH A_n / C_a + b0 f_w

    Net photosynthesis A_n is in µmol m-2 s-1, the ambient CO2 C_a in µmol mol-1, and the intercept
    b0 in mol m-2 s-1. RH and the water stress f_w are fractions, and the slope m has no unit.

    >>> round(stomatal_conductance(16.0, 0.5, 400.0, 9.5, 0.01, 0.5), 3)
    0.195
    """
    conductance = slope * relative_humidity / co2 * net_photosynthesis + intercept * water_stress
    return max(conductance, 1e-9)


@inlined
def co2_inside_leaf(
    net_photosynthesis: float, conductance: float, co2: float, is_c4: bool
) -> float:
    """The intercellular CO2 in µmol mol-1, by diffusion through the stomata (the BESS program).

        C_i = C_a − 1.6 A_n / g_s

    The units are those of `stomatal_conductance`. C_i / C_a is kept between 0.5 and 0.9 for C3
    plants, and between 0.2 and 0.6 for C4 plants.

    >>> round(co2_inside_leaf(16.0, 0.2, 400.0, is_c4=False))
    272
    """
    min_ratio, max_ratio = (0.2, 0.6) if is_c4 else (0.5, 0.9)
    return clip(co2 - 1.6 * net_photosynthesis / conductance, min_ratio * co2, max_ratio * co2)


@inlined
def stomatal_resistance(conductance: float, kelvin: float, pressure: float) -> float:
    """The resistance in s m-1 for a conductance g_s in mol m-2 s-1, by the ideal gas law.

        r_s = 44.6 (273.15 / T) (P / 101325) / g_s

    The leaf temperature T is in K and the pressure in Pa.

    >>> round(stomatal_resistance(0.2, 298.15, 101325.0))
    204
    """
    return _MOLAR_DENSITY * FREEZING / SEA_LEVEL_PRESSURE * pressure / (kelvin * conductance)
