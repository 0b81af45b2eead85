"""Longwave radiation, and the energy balance of a leaf or of the soil."""

import math

from cloudflux.physics.air import FREEZING, STEFAN_BOLTZMANN
from cloudflux.physics.compiled import clip, inlined

LEAF_EMISSIVITY = 0.98
SOIL_EMISSIVITY = 0.96
SNOW_EMISSIVITY = 0.98
INITIAL_DAMPING = 0.5

_LONGWAVE_EXTINCTION = 0.78
_MAX_TEMPERATURE_DIFFERENCE = 20.0  # K, between a surface and the air


@inlined
def emission(emissivity: float, kelvin: float) -> float:
    """The longwave emitted at a temperature in K, in W m-2, by the Stefan-Boltzmann law.

        Λ = ε σ T⁴,  with σ = 5.670373e-8 W m-2 K-4

    >>> round(emission(1.0, 300.0), 1)
    459.3
    """
    return emissivity * STEFAN_BOLTZMANN * (kelvin * kelvin) * (kelvin * kelvin)


@inlined
def extra_emission(emissivity: float, t_air: float, t_surface: float) -> float:
    """The extra longwave that a surface emits by being warmer than the air, in W m-2.

    It is the first-order term of the Stefan-Boltzmann law, with both temperatures in K:

        4 ε σ T_air³ (T_surface − T_air)

    >>> round(extra_emission(1.0, 300.0, 301.0), 2)
    6.12
    """
    return 4 * emissivity * STEFAN_BOLTZMANN * t_air * t_air * t_air * (t_surface - t_air)


@inlined
def longwave_view_factors(lai: float, cos_zenith: float) -> tuple[float, float, float]:
    """The canopy's gap fraction, and the sunlit leaves' view factors of the soil and of the sky.

    After Kowalczyk et al. (2006), with the extinction coefficients k = 0.78 and k_b = 0.5 / μ:

        g = exp(−k L)
        W_soil = k (exp(−k_b L) − g) / (k − k_b),  which tends to k L g as k_b nears k
        W_sky = k (1 − g exp(−k_b L)) / (k + k_b)

    The leaf area index L is in m2 m-2, and the results have no unit.

    >>> [round(factor, 3) for factor in longwave_view_factors(3.0, 1.0)]
    [0.096, 0.353, 0.596]
    """
    k_longwave = _LONGWAVE_EXTINCTION
    k_beam = 0.5 / cos_zenith
    gap = math.exp(-k_longwave * lai)
    beam_gap = math.exp(-k_beam * lai)
    if abs(k_longwave - k_beam) < 1e-6:
        soil_view = k_longwave * lai * gap
    else:
        soil_view = k_longwave * (beam_gap - gap) / (k_longwave - k_beam)
    sky_view = k_longwave * (1 - gap * beam_gap) / (k_longwave + k_beam)
    return gap, soil_view, sky_view


@inlined
def net_longwave(
    sky: float, foliage: float, soil: float, gap: float, soil_view: float, sky_view: float
) -> tuple[float, float, float]:
    """The net longwave of sunlit leaves, shaded leaves and soil (after Kowalczyk et al. 2006).

        sunlit = W_soil (Λ_soil − Λ_foliage) + W_sky (Λ_sky − Λ_foliage)
        shaded = (1 − g) (Λ_soil + Λ_sky − 2 Λ_foliage) − sunlit
        soil = (1 − g) Λ_foliage + g Λ_sky − Λ_soil

    The first three arguments are the emissions Λ. They and the results are in W m-2. The other
    three come from `longwave_view_factors`.

    >>> net_longwave(360.0, 440.0, 440.0, 0.25, 0.25, 0.5)
    (-40.0, -20.0, -20.0)
    """
    sunlit = soil_view * (soil - foliage) + sky_view * (sky - foliage)
    canopy = (1 - gap) * (soil + sky - 2 * foliage)
    return sunlit, canopy - sunlit, (1 - gap) * foliage + gap * sky - soil


@inlined
def transpiration(
    rn: float,
    t_air: float,
    vpd: float,
    slope: float,
    curvature: float,
    gamma: float,
    heat_capacity: float,
    r_aerodynamic: float,
    r_stomatal: float,
) -> float:
    """A leaf's latent heat flux in W m-2, by second-order Penman-Monteith (Paw U and Gao 1988).

    It is the smaller root of a LE² − b LE + c = 0, where ψ = γ (r_a + r_s) and

        a = Δ' r_a² / (2 C ψ)
        b = 1 + Δ r_a / ψ + 2 a Rn
        c = (C D + Δ r_a Rn) / ψ + a Rn²

    Rn is in W m-2, the air temperature in K, and the vapour pressure deficit D in Pa. The `slope`
    Δ and `gamma` γ are in Pa K-1, and the `curvature` Δ' in Pa K-2. The heat capacity C is in
    J m-3 K-1, and both resistances in s m-1. The result is between 0 and Rn, and is 0 in frost.

    >>> round(transpiration(300.0, 298.15, 1584.0, 188.7, 9.8, 66.1, 1165.0, 31.2, 100.0))
    249
    """
    inverse_psi = 1 / (gamma * (r_aerodynamic + r_stomatal))
    a = curvature * r_aerodynamic * r_aerodynamic / (2 * heat_capacity) * inverse_psi
    b = 1 + slope * r_aerodynamic * inverse_psi + 2 * a * rn
    c = (heat_capacity * vpd + slope * r_aerodynamic * rn) * inverse_psi + a * rn * rn
    smaller_root = 2 * c / max(b + math.sqrt(max(b * b - 4 * a * c, 0.0)), 1e-12)
    return clip(smaller_root, 0.0, max(rn, 0.0)) if t_air >= FREEZING else 0.0


@inlined
def soil_evaporation(
    rn: float, ground_heat: float, slope: float, gamma: float, water_stress: float
) -> float:
    """The soil's latent heat flux: equilibrium evaporation times water stress (the BESS program).

        LE = f_w (Rn − G) Δ / (Δ + γ),  kept between 0 and Rn

    Rn, G and the result are in W m-2. The `slope` Δ and `gamma` γ are in Pa K-1, and f_w comes
    from `air.water_stress`.

    >>> soil_evaporation(220.0, 20.0, 180.0, 60.0, 0.5)
    75.0
    """
    return clip(water_stress * (rn - ground_heat) * slope / (slope + gamma), 0.0, max(rn, 0.0))


@inlined
def balancing_temperature(
    t_air: float, sensible_heat: float, resistance: float, heat_capacity: float
) -> float:
    """The surface temperature in K that would drive a sensible heat flux (the BESS program).

        T_surface = T_air + r H / C,  kept within 20 K of T_air

    T_air is in K, H in W m-2, the resistance r in s m-1, and the heat capacity C in J m-3 K-1.

    >>> balancing_temperature(300.0, 120.0, 30.0, 1200.0)
    303.0
    """
    difference = resistance / heat_capacity * sensible_heat
    return t_air + clip(difference, -_MAX_TEMPERATURE_DIFFERENCE, _MAX_TEMPERATURE_DIFFERENCE)


@inlined
def next_damping(damping: float, residual: float, previous_residual: float) -> float:
    """The fraction of its residual by which a temperature moves in the next pass.

    A residual is the balancing temperature minus the current one, in K. If it has changed sign,
    the last move overshot, and the fraction halves, down to 0.05. Otherwise the fraction grows by
    a factor of 1.2, up to 0.7. This rule is cloudflux's: the BESS program has no damping.

    >>> next_damping(0.5, -1.0, 2.0), next_damping(0.5, 1.0, 2.0)
    (0.25, 0.6)
    """
    if residual * previous_residual < 0:
        return max(damping / 2, 0.05)
    # The first pass has no previous residual.
    return min(1.2 * damping, 0.7) if previous_residual else damping
