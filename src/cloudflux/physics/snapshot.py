"""BESS at one instant: a sunlit leaf, a shaded leaf and the soil, or else bare ground.

This module computes what stays fixed while `balance` iterates, and mixes C3 and C4 plants.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cloudflux.physics import air, balance, energy, photosynthesis, shortwave
from cloudflux.physics.balance import MAX_PASSES, NOT_CONVERGED, TEMPERATURE_TOLERANCE
from cloudflux.physics.compiled import inlined, kernel

NIGHT_COSINE = math.cos(math.radians(89))  # it is night when the zenith angle is larger
BARE_LAI = 0.1  # ground with no more leaf area than this is bare
_SNOW_ALBEDO = 0.5  # bare ground that is brighter than this is snow

# Bits of `Fluxes.flags`, beside NOT_CONVERGED.
NIGHT = 2
BARE = 4


class Weather(NamedTuple):
    """The sun and the air over each cell, as float64 arrays."""

    cos_zenith: np.ndarray
    nearness: np.ndarray  # the sun's inverse squared distance, in astronomical units
    elevation: np.ndarray  # m
    temperature: np.ndarray  # °C
    vapour_pressure: np.ndarray  # Pa
    pressure: np.ndarray  # Pa
    wind_speed: np.ndarray  # m s-1, at 10 m
    co2: np.ndarray  # µmol mol-1
    shortwave: np.ndarray  # W m-2
    # Either (5, cells) in the order of `Sunlight`, which then replace `shortwave`, or (0, cells).
    components: np.ndarray


class Canopy(NamedTuple):
    """The vegetation of each cell, as float64 arrays."""

    lai: np.ndarray  # m2 m-2
    clumping: np.ndarray
    height: np.ndarray  # m
    albedo: np.ndarray
    albedo_visible: np.ndarray
    albedo_nir: np.ndarray
    c4_fraction: np.ndarray
    nitrogen_extinction: np.ndarray
    quantum_yield: np.ndarray  # of C3 plants, in mol CO2 per mol of photons
    # The last three are (2, cells), for C3 and for C4 plants.
    vcmax25: np.ndarray  # of the top leaf, in µmol m-2 s-1
    stomatal_slope: np.ndarray
    stomatal_intercept: np.ndarray  # mol m-2 s-1


class Fluxes(NamedTuple):
    """The solution for each cell. Fields with no stated unit are in W m-2."""

    le: np.ndarray
    le_soil: np.ndarray  # the soil's part of `le`
    h: np.ndarray
    rn: np.ndarray
    gpp: np.ndarray  # µmol m-2 s-1, net of the leaves' respiration, as BESS reports it
    gpp_gross: np.ndarray  # µmol m-2 s-1, before the leaves' respiration
    t_sun: np.ndarray  # K
    t_shade: np.ndarray  # K
    t_soil: np.ndarray  # K
    g: np.ndarray
    shortwave: np.ndarray  # incoming
    par: np.ndarray  # incoming
    apar: np.ndarray  # the PAR that the leaves absorb
    flags: np.ndarray  # the bits NOT_CONVERGED, NIGHT and BARE


# The kernels write into one array of (field, cell), with the fields of `Fluxes` except the flags.
_FIELD_COUNT = len(Fluxes._fields) - 1
_LE, _LE_SOIL, _H, _RN, _G = map(Fluxes._fields.index, ("le", "le_soil", "h", "rn", "g"))
_T_SUN, _T_SHADE, _T_SOIL = map(Fluxes._fields.index, ("t_sun", "t_shade", "t_soil"))
_SHORTWAVE, _PAR, _APAR = map(Fluxes._fields.index, ("shortwave", "par", "apar"))


def solve(weather: Weather, canopy: Canopy, kappa: float = 1.0) -> Fluxes:
    """Solve the energy and carbon balance of each cell at one instant (Li et al. 2023).

    Each cell is solved once for C3 and once for C4 plants, and the results are mixed:

        flux = (1 − F_C4) flux_C3 + F_C4 flux_C4,  and Rn = LE + H + G

    `Weather`, `Canopy` and `Fluxes` give the units. `kappa` is 1 to count a warm surface's extra
    emission twice, as BESS does, or 0 to count it once. A cell that lacks an input it needs is
    NaN. At night, the energy fluxes and GPP are 0.
    """
    cell_count = len(weather.temperature)
    cells = np.empty(cell_count, balance.CELL)
    results = np.full((_FIELD_COUNT, cell_count), np.nan)
    flags = np.zeros(cell_count, "uint8")
    needs_iteration = _prepare_cells(weather, canopy, float(kappa), cells, results, flags)
    pathways = zip(canopy.vcmax25, canopy.stomatal_slope, canopy.stomatal_intercept, strict=True)
    for is_c4, traits in zip((False, True), pathways, strict=True):
        fraction = canopy.c4_fraction if is_c4 else 1 - canopy.c4_fraction
        share = np.where(needs_iteration, fraction, 0)
        balance.add_pathway(cells, share, traits, is_c4, float(kappa), results, flags)
    return Fluxes._make([*results, flags])


@kernel
def _prepare_cells(
    weather: Weather,
    canopy: Canopy,
    kappa: float,
    cells: np.ndarray,
    results: np.ndarray,
    flags: np.ndarray,
) -> np.ndarray:
    """Fill in `results` for night and bare ground, and `cells` for leafy cells in daylight.

    Returns a mask of the latter, which `balance` has still to solve.
    """
    needs_iteration = np.zeros(len(cells), np.bool_)
    for i in range(len(cells)):
        parts = weather.components
        incoming = weather.shortwave[i]
        cos_zenith = weather.cos_zenith[i]
        light = shortwave.Sunlight(0.0, 0.0, 0.0, 0.0, 0.0)
        if len(parts):
            light = shortwave.Sunlight(
                parts[0, i], parts[1, i], parts[2, i], parts[3, i], parts[4, i]
            )
            incoming = light.par_beam + light.par_diffuse + light.nir_beam + light.nir_diffuse
            incoming += light.uv

        # The sum of the inputs that this cell needs is finite only if none of them is missing.
        is_bare = canopy.lai[i] <= BARE_LAI
        needed = incoming + cos_zenith + weather.elevation[i] + weather.temperature[i]
        needed += weather.vapour_pressure[i] + weather.pressure[i] + weather.wind_speed[i]
        needed += canopy.lai[i] + canopy.clumping[i] + canopy.height[i] + canopy.albedo_visible[i]
        if is_bare:
            needed += canopy.albedo[i]
        else:
            needed += weather.co2[i] + canopy.albedo_nir[i] + canopy.c4_fraction[i]
            needed += canopy.nitrogen_extinction[i] + canopy.stomatal_slope[0, i]
            if canopy.c4_fraction[i] < 1:
                needed += canopy.quantum_yield[i] + canopy.vcmax25[0, i]
            if canopy.c4_fraction[i] > 0:
                needed += canopy.vcmax25[1, i]
        if not math.isfinite(needed):
            continue

        for field in range(len(results)):
            results[field, i] = 0.0
        results[_SHORTWAVE, i] = incoming
        if cos_zenith < NIGHT_COSINE:
            t_air = weather.temperature[i] + air.FREEZING
            results[_T_SUN, i] = results[_T_SHADE, i] = results[_T_SOIL, i] = t_air
            flags[i] = NIGHT
            continue

        if not len(parts):
            light = shortwave.partition(incoming, cos_zenith, weather.elevation[i])
        cell = cells[i]
        lai = max(canopy.lai[i], BARE_LAI)
        cloudiness = air.cloudiness(incoming, weather.elevation[i], weather.nearness[i], cos_zenith)
        _set_air(
            cell,
            weather.temperature[i],
            weather.vapour_pressure[i],
            weather.pressure[i],
            cloudiness,
        )
        cell.aerodynamic_resistance = air.aerodynamic_resistance(
            weather.wind_speed[i], canopy.height[i]
        )
        cell.co2 = weather.co2[i]
        cell.quantum_yield = canopy.quantum_yield[i]
        _set_absorbed_light(
            cell,
            light,
            cos_zenith,
            lai,
            canopy.clumping[i],
            canopy.albedo_visible[i],
            canopy.albedo_nir[i],
        )
        results[_G, i] = cell.ground_heat
        results[_PAR, i] = light.par_beam + light.par_diffuse

        if is_bare:
            le, h, rn, t_soil, is_converged = _solve_bare_ground(
                cell, incoming, canopy.albedo[i], kappa
            )
            results[_LE, i] = results[_LE_SOIL, i] = le
            results[_H, i] = h
            results[_RN, i] = rn
            results[_T_SUN, i] = results[_T_SHADE, i] = np.nan
            results[_T_SOIL, i] = t_soil
            flags[i] = BARE if is_converged else BARE | NOT_CONVERGED
            continue

        cell.gap_fraction, cell.soil_view, cell.sky_view = energy.longwave_view_factors(
            lai, cos_zenith
        )
        cell.capacity_sun, cell.capacity_shade = photosynthesis.canopy_capacity(
            lai, canopy.clumping[i], canopy.nitrogen_extinction[i], cos_zenith
        )
        results[_APAR, i] = (cell.photons_sun + cell.photons_shade) / shortwave.PHOTONS_PER_JOULE
        needs_iteration[i] = True
    return needs_iteration


@inlined
def _set_air(
    cell: Any, celsius: float, vapour_pressure: float, pressure: float, cloudiness: float
) -> None:
    saturation = air.saturation_pressure(celsius)
    cell.t_air = celsius + air.FREEZING
    cell.pressure = pressure
    cell.relative_humidity = min(vapour_pressure / saturation, 1.0)
    cell.vpd = max(saturation - vapour_pressure, 0.0)
    cell.saturation_slope = air.saturation_slope(celsius, saturation)
    cell.saturation_curvature = air.saturation_curvature(celsius, cell.saturation_slope)
    cell.gamma = air.psychrometric_constant(celsius, pressure)
    cell.heat_capacity = air.heat_capacity(celsius, pressure, vapour_pressure)
    cell.water_stress = air.water_stress(cell.relative_humidity, cell.vpd)
    cell.sky_emissivity = air.sky_emissivity(vapour_pressure, cloudiness)


@inlined
def _set_absorbed_light(
    cell: Any,
    light: shortwave.Sunlight,
    cos_zenith: float,
    lai: float,
    clumping: float,
    albedo_visible: float,
    albedo_nir: float,
) -> None:
    cell.sunlit_fraction = shortwave.sunlit_fraction(cos_zenith, lai, clumping)
    effective_lai = clumping * lai
    par = shortwave.absorbed_par(light, albedo_visible, cos_zenith, effective_lai)
    nir = shortwave.absorbed_nir(light, albedo_nir, cos_zenith, effective_lai)
    uv = shortwave.absorbed_uv(light, cell.sunlit_fraction, cos_zenith, effective_lai)
    cell.photons_sun = shortwave.PHOTONS_PER_JOULE * par.sunlit
    cell.photons_shade = shortwave.PHOTONS_PER_JOULE * par.shaded
    cell.shortwave_sun = par.sunlit + nir.sunlit + uv.sunlit
    cell.shortwave_shade = par.shaded + nir.shaded + uv.shaded
    cell.shortwave_soil = par.soil + nir.soil + uv.soil
    cell.ground_heat = shortwave.ground_heat(par)


@inlined
def _solve_bare_ground(
    cell: Any, incoming: float, albedo: float, kappa: float
) -> tuple[float, float, float, float, bool]:
    """Balance one surface of soil or snow under shortwave S in W m-2, as in the BESS program.

        Rn = (1 − α) S + ε_a σ T_air⁴ − ε σ T⁴ − κ × 4 ε_a σ T_air³ (T − T_air)

    Returns LE, H and Rn in W m-2, the surface temperature T in K, and whether it converged.
    """
    emissivity = energy.SNOW_EMISSIVITY if albedo > _SNOW_ALBEDO else energy.SOIL_EMISSIVITY
    absorbed = (1 - albedo) * incoming + energy.emission(cell.sky_emissivity, cell.t_air)
    t_surface = cell.t_air
    damping = energy.INITIAL_DAMPING
    residual = 0.0
    for _ in range(MAX_PASSES):
        rn = absorbed - energy.emission(emissivity, t_surface)
        rn -= kappa * energy.extra_emission(cell.sky_emissivity, cell.t_air, t_surface)
        le = energy.soil_evaporation(
            rn, cell.ground_heat, cell.saturation_slope, cell.gamma, cell.water_stress
        )
        h = rn - cell.ground_heat - le
        t_balanced = energy.balancing_temperature(
            cell.t_air, h, cell.aerodynamic_resistance, cell.heat_capacity
        )
        previous_residual = residual
        residual = t_balanced - t_surface
        damping = energy.next_damping(damping, residual, previous_residual)
        t_surface += damping * residual
        if abs(residual) < TEMPERATURE_TOLERANCE:
            break
    return le, h, rn, t_surface, abs(residual) < TEMPERATURE_TOLERANCE
