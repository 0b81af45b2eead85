"""BESS at one instant: a sunlit leaf, a shaded leaf and the soil, or else bare ground.

This works out what the iteration of `balance` leaves unchanged, and mixes C3 and C4 plants.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cloudflux.physics import air, balance, energy, photosynthesis, shortwave
from cloudflux.physics.balance import MAX_PASSES, NOT_CONVERGED, TOLERANCE
from cloudflux.physics.compiled import kernel, process

NIGHT_COSINE = math.cos(math.radians(89))
BARE_LAI = 0.1
NIGHT, BARE = 2, 4  # bits of `Fluxes.flags`, beside NOT_CONVERGED


class Weather(NamedTuple):
    """A float64 array each. The five components, if given, stand for `shortwave`."""

    cos_zenith: np.ndarray
    nearness: np.ndarray  # the sun's inverse squared distance, in astronomical units
    elevation: np.ndarray  # m
    temperature: np.ndarray  # °C
    vapour: np.ndarray  # Pa
    pressure: np.ndarray  # Pa
    wind: np.ndarray  # m s-1
    co2: np.ndarray  # µmol mol-1
    shortwave: np.ndarray  # W m-2
    components: np.ndarray  # (5, cells), in the order of `Sunlight`; or (0, cells)


class Canopy(NamedTuple):
    """A float64 array each. The last three are (2, cells), for C3 and C4 plants."""

    lai: np.ndarray
    clumping: np.ndarray
    height: np.ndarray  # m
    albedo: np.ndarray
    albedo_visible: np.ndarray
    albedo_nir: np.ndarray
    c4_fraction: np.ndarray
    nitrogen_extinction: np.ndarray
    quantum_yield: np.ndarray
    vcmax25: np.ndarray  # of the top leaf, µmol m-2 s-1
    stomatal_slope: np.ndarray
    stomatal_intercept: np.ndarray  # mol m-2 s-1


class Fluxes(NamedTuple):
    """GPP is in µmol m-2 s-1, temperatures in K and the rest in W m-2."""

    le: np.ndarray
    le_soil: np.ndarray
    h: np.ndarray
    rn: np.ndarray
    gpp: np.ndarray  # net of the leaves' respiration, as BESS reports it
    gpp_gross: np.ndarray
    t_sun: np.ndarray
    t_shade: np.ndarray
    t_soil: np.ndarray
    g: np.ndarray
    shortwave: np.ndarray
    par: np.ndarray
    apar: np.ndarray
    flags: np.ndarray


# The lines of `out`, in the order of `Fluxes`.
_LE, _LE_SOIL, _H, _RN, _, _, _T_SUN, _T_SHADE, _T_SOIL, _G, _SHORTWAVE, _PAR, _APAR = range(13)


def solve(weather: Weather, canopy: Canopy, kappa: float = 1.0) -> Fluxes:
    """`kappa` is 1 to count a warm surface's extra emission twice, as BESS does, or 0 for once.

    A cell that lacks an input it needs is NaN. At night every flux is 0.
    """
    count = len(weather.temperature)
    cells, out = np.empty(count, balance.CELL), np.full((len(Fluxes._fields) - 1, count), np.nan)
    flags, c4 = np.zeros(count, "uint8"), canopy.c4_fraction
    is_leafy = _start(weather, canopy, float(kappa), cells, out, flags)
    by_pathway = zip(canopy.vcmax25, canopy.stomatal_slope, canopy.stomatal_intercept, strict=True)
    for is_c4, plants in zip((False, True), by_pathway, strict=True):
        share = np.where(is_leafy, c4 if is_c4 else 1 - c4, 0)
        balance.add_pathway(cells, share, plants, is_c4, float(kappa), out, flags)
    return Fluxes._make([*out, flags])


@kernel
def _start(
    w: Weather, c: Canopy, kappa: float, cells: np.ndarray, out: np.ndarray, flags: np.ndarray
) -> np.ndarray:
    """Settle night and bare ground, describe the other cells, and say which those are."""
    is_leafy = np.zeros(len(cells), np.bool_)
    for i in range(len(cells)):
        parts, total, mu = w.components, w.shortwave[i], w.cos_zenith[i]
        light = shortwave.Sunlight(0.0, 0.0, 0.0, 0.0, 0.0)
        if len(parts):
            light = shortwave.Sunlight(
                parts[0, i], parts[1, i], parts[2, i], parts[3, i], parts[4, i]
            )
            total = light.par_beam + light.par_diffuse + light.nir_beam + light.nir_diffuse
            total += light.uv
        is_bare = c.lai[i] <= BARE_LAI
        needed = total + mu + w.elevation[i] + w.temperature[i] + w.vapour[i] + w.pressure[i]
        needed += w.wind[i] + c.lai[i] + c.clumping[i] + c.height[i] + c.albedo_visible[i]
        if is_bare:
            needed += c.albedo[i]
        else:
            needed += w.co2[i] + c.albedo_nir[i] + c.c4_fraction[i] + c.nitrogen_extinction[i]
            needed += c.quantum_yield[i] + c.vcmax25[0, i] if c.c4_fraction[i] < 1 else 0.0
            needed += c.vcmax25[1, i] if c.c4_fraction[i] > 0 else 0.0
            needed += c.stomatal_slope[0, i]
        if not math.isfinite(needed):
            continue
        for line in range(len(out)):
            out[line, i] = 0.0
        out[_SHORTWAVE, i] = total
        if mu < NIGHT_COSINE:
            out[_T_SUN, i] = out[_T_SHADE, i] = out[_T_SOIL, i] = w.temperature[i] + air.FREEZING
            flags[i] = NIGHT
            continue
        if not len(parts):
            light = shortwave.partition(total, mu, w.elevation[i])
        cell, lai = cells[i], max(c.lai[i], BARE_LAI)
        cloud = air.cloudiness(total, w.elevation[i], w.nearness[i], mu)
        _describe_air(cell, w.temperature[i], w.vapour[i], w.pressure[i], cloud)
        cell.resistance = air.aerodynamic_resistance(w.wind[i], c.height[i])
        cell.co2, cell.quantum_yield = w.co2[i], c.quantum_yield[i]
        _describe_light(cell, light, mu, lai, c.clumping[i], c.albedo_visible[i], c.albedo_nir[i])
        out[_G, i], out[_PAR, i] = cell.ground, light.par_beam + light.par_diffuse
        if is_bare:
            le, h, rn, t_soil, is_converged = _bare_ground(cell, total, c.albedo[i], kappa)
            out[_LE, i], out[_LE_SOIL, i], out[_H, i], out[_RN, i] = le, le, h, rn
            out[_T_SUN, i], out[_T_SHADE, i], out[_T_SOIL, i] = np.nan, np.nan, t_soil
            flags[i] = BARE if is_converged else BARE | NOT_CONVERGED
            continue
        cell.gap, cell.soil_view, cell.sky_view = energy.longwave_views(lai, mu)
        cell.capacity_sun, cell.capacity_shade = photosynthesis.canopy_capacity(
            lai, c.clumping[i], c.nitrogen_extinction[i], mu
        )
        out[_APAR, i] = (cell.photons_sun + cell.photons_shade) / shortwave.PHOTONS_PER_JOULE
        is_leafy[i] = True
    return is_leafy


@process
def _describe_air(cell: Any, t: float, vapour: float, pressure: float, cloud: float) -> None:
    saturation = air.saturation_pressure(t)
    cell.t_air, cell.pressure = t + air.FREEZING, pressure
    cell.humidity, cell.deficit = min(vapour / saturation, 1.0), max(saturation - vapour, 0.0)
    cell.slope = air.saturation_slope(t, saturation)
    cell.curvature = air.saturation_curvature(t, cell.slope)
    cell.gamma = air.psychrometric_constant(t, pressure)
    cell.heat_capacity = air.heat_capacity(t, pressure, vapour)
    cell.stress = air.water_stress(cell.humidity, cell.deficit)
    cell.sky_emissivity = air.sky_emissivity(vapour, cloud)


@process
def _describe_light(
    cell: Any,
    light: shortwave.Sunlight,
    mu: float,
    lai: float,
    clumping: float,
    albedo_visible: float,
    albedo_nir: float,
) -> None:
    cell.sunlit = shortwave.sunlit_fraction(mu, lai, clumping)
    par = shortwave.absorbed_par(light, albedo_visible, mu, clumping * lai)
    nir = shortwave.absorbed_nir(light, albedo_nir, mu, clumping * lai)
    uv = shortwave.absorbed_uv(light, cell.sunlit, mu, clumping * lai)
    cell.photons_sun = shortwave.PHOTONS_PER_JOULE * par.sunlit
    cell.photons_shade = shortwave.PHOTONS_PER_JOULE * par.shaded
    cell.light_sun = par.sunlit + nir.sunlit + uv.sunlit
    cell.light_shade = par.shaded + nir.shaded + uv.shaded
    cell.light_soil = par.soil + nir.soil + uv.soil
    cell.ground = shortwave.ground_heat(par)


@process
def _bare_ground(
    cell: Any, sunlight: float, albedo: float, kappa: float
) -> tuple[float, float, float, float, bool]:
    """LE, H, Rn and temperature of one surface of soil or snow, and whether they converged."""
    emissivity = energy.SNOW_EMISSIVITY if albedo > 0.5 else energy.SOIL_EMISSIVITY
    gained = (1 - albedo) * sunlight + energy.emission(cell.sky_emissivity, cell.t_air)
    kelvin, weight, previous = cell.t_air, 0.5, 0.0
    for _ in range(MAX_PASSES):
        net = gained - energy.emission(emissivity, kelvin)
        net -= kappa * energy.extra_emission(cell.sky_emissivity, cell.t_air, kelvin)
        le = energy.soil_evaporation(net, cell.ground, cell.slope, cell.gamma, cell.stress)
        h = net - cell.ground - le
        target = energy.balancing_temperature(cell.t_air, h, cell.resistance, cell.heat_capacity)
        weight, previous = energy.damping(weight, target - kelvin, previous), target - kelvin
        kelvin += weight * previous
        if abs(previous) < TOLERANCE:
            break
    return le, h, net, kelvin, abs(previous) < TOLERANCE
