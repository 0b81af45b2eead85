"""The iteration that brings two leaves and the soil to their energy balance.

`_pass` is one step of it. `_iterate` only keeps a set of lanes supplied with cells, so that the
processor's vector instructions take several cells through a pass at once.
"""

from typing import Any

import numpy as np

from cloudflux.physics import energy, photosynthesis
from cloudflux.physics.compiled import kernel, process

TOLERANCE = 0.01  # K
CO2_TOLERANCE = 0.2  # µmol mol-1: in a strong wind the temperatures settle before the stomata do
MAX_PASSES = 30
NOT_CONVERGED = 1  # a bit of the flags

_SOLVED = ("le", "le_soil", "h", "rn", "gpp", "gpp_gross", "t_sun", "t_shade", "t_soil")
_ITERATED = (
    "inner_sun", "inner_shade", "weight_sun", "weight_shade", "weight_soil",
    "residual_sun", "residual_shade", "residual_soil", "residual_co2",
)  # fmt: skip
_OF_PATHWAY = ("vcmax25", "stomatal_slope", "stomatal_intercept")
_FIXED = (
    "t_air", "pressure", "humidity", "deficit", "slope", "curvature", "gamma", "heat_capacity",
    "resistance", "stress", "co2", "sky_emissivity", "sunlit", "gap", "soil_view", "sky_view",
    "photons_sun", "photons_shade", "light_sun", "light_shade", "light_soil", "ground",
    "capacity_sun", "capacity_shade", "quantum_yield",
)  # fmt: skip
_LANES = 32
CELL = np.dtype([(name, "f8") for name in _FIXED])
_LANE_SET = np.dtype([(name, "f8", _LANES) for name in _FIXED + _SOLVED + _ITERATED + _OF_PATHWAY])
_FIXED_COUNT, _SOLVED_COUNT = len(_FIXED), len(_SOLVED)


def add_pathway(
    cells: np.ndarray,
    share: np.ndarray,
    plants: tuple[np.ndarray, np.ndarray, np.ndarray],
    is_c4: bool,
    kappa: float,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Solve the `CELL` records for C3 or C4 `plants`, and add that `share` of the result to `out`.

    `plants` has the arrays of `_OF_PATHWAY`, and `out` starts with the lines of `_SOLVED`.
    """
    lanes, waiting = np.ones(_LANE_SET.itemsize // 8), np.flatnonzero(share > 0)
    fixed = cells.view("f8").reshape(len(cells), _FIXED_COUNT)
    _iterate(fixed, waiting, share, plants, is_c4, kappa, lanes.view(_LANE_SET), lanes, out, flags)


@process
def _leaf(
    x: Any,
    i: int,
    is_c4: bool,
    kelvin: float,
    inner: float,
    photons: float,
    capacity: float,
    net_radiation: float,
) -> tuple[float, float, float, float]:
    """Gross and net photosynthesis, the next intercellular CO2, and LE."""
    vcmax25 = capacity * x.vcmax25[i]
    if is_c4:
        gross, dark = photosynthesis.c4_photosynthesis(kelvin, inner, photons, vcmax25)
    else:
        gross, dark = photosynthesis.c3_photosynthesis(
            kelvin, inner, photons, vcmax25, x.quantum_yield[i], x.pressure[i]
        )
    net = max(gross - dark, 0.0)
    conductance = photosynthesis.stomatal_conductance(
        net, x.humidity[i], x.co2[i], x.stomatal_slope[i], x.stomatal_intercept[i], x.stress[i]
    )
    le = energy.transpiration(
        net_radiation, x.t_air[i], x.deficit[i], x.slope[i], x.curvature[i], x.gamma[i],
        x.heat_capacity[i], x.resistance[i],
        photosynthesis.stomatal_resistance(conductance, kelvin, x.pressure[i]),
    )  # fmt: skip
    return gross, net, photosynthesis.intercellular_co2(net, conductance, x.co2[i], is_c4), le


@process
def _pass(x: Any, i: int, is_c4: bool, kappa: float) -> None:
    """Longwave, each leaf, the soil, and a damped step of the three temperatures, in lane `i`."""
    t_air, t_sun, t_shade, t_soil = x.t_air[i], x.t_sun[i], x.t_shade[i], x.t_soil[i]
    leaf, sunlit = energy.LEAF_EMISSIVITY, x.sunlit[i]
    long_sun, long_shade, long_soil = energy.net_longwave(
        energy.emission(x.sky_emissivity[i], t_air),
        sunlit * energy.emission(leaf, t_sun) + (1 - sunlit) * energy.emission(leaf, t_shade),
        energy.emission(energy.SOIL_EMISSIVITY, t_soil),
        x.gap[i], x.soil_view[i], x.sky_view[i],
    )  # fmt: skip
    rn_sun = x.light_sun[i] + long_sun - kappa * energy.extra_emission(leaf, t_air, t_sun)
    rn_shade = x.light_shade[i] + long_shade - kappa * energy.extra_emission(leaf, t_air, t_shade)
    rn_soil = x.light_soil[i] + long_soil
    rn_soil -= kappa * energy.extra_emission(x.sky_emissivity[i], t_air, t_soil)

    inner_sun, inner_shade = x.inner_sun[i], x.inner_shade[i]
    gross_sun, net_sun, x.inner_sun[i], le_sun = _leaf(
        x, i, is_c4, t_sun, inner_sun, x.photons_sun[i], x.capacity_sun[i], rn_sun
    )
    gross_shade, net_shade, x.inner_shade[i], le_shade = _leaf(
        x, i, is_c4, t_shade, inner_shade, x.photons_shade[i], x.capacity_shade[i], rn_shade
    )
    x.residual_co2[i] = max(abs(x.inner_sun[i] - inner_sun), abs(x.inner_shade[i] - inner_shade))
    le_soil = energy.soil_evaporation(rn_soil, x.ground[i], x.slope[i], x.gamma[i], x.stress[i])
    h_sun, h_shade, h_soil = rn_sun - le_sun, rn_shade - le_shade, rn_soil - x.ground[i] - le_soil
    x.le[i], x.le_soil[i] = le_sun + le_shade + le_soil, le_soil
    x.h[i], x.rn[i] = h_sun + h_shade + h_soil, rn_sun + rn_shade + rn_soil
    x.gpp[i] = min(net_sun + net_shade, 50.0 if is_c4 else 40.0)
    x.gpp_gross[i] = gross_sun + gross_shade

    resistance, capacity = x.resistance[i], x.heat_capacity[i]
    sun = energy.balancing_temperature(t_air, h_sun, resistance, capacity) - t_sun
    shade = energy.balancing_temperature(t_air, h_shade, resistance, capacity) - t_shade
    soil = energy.balancing_temperature(t_air, h_soil, resistance / 2, capacity) - t_soil
    x.weight_sun[i] = energy.damping(x.weight_sun[i], sun, x.residual_sun[i])
    x.weight_shade[i] = energy.damping(x.weight_shade[i], shade, x.residual_shade[i])
    x.weight_soil[i] = energy.damping(x.weight_soil[i], soil, x.residual_soil[i])
    x.residual_sun[i], x.residual_shade[i], x.residual_soil[i] = sun, shade, soil
    x.t_sun[i] = t_sun + x.weight_sun[i] * sun
    x.t_shade[i] = t_shade + x.weight_shade[i] * shade
    x.t_soil[i] = t_soil + x.weight_soil[i] * soil


@kernel
def _iterate(
    cells: np.ndarray,
    waiting: np.ndarray,
    share: np.ndarray,
    plants: tuple[np.ndarray, np.ndarray, np.ndarray],
    is_c4: bool,
    kappa: float,
    lane_sets: np.ndarray,
    lanes: np.ndarray,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    """`lanes` is the memory of `lane_sets`, flat, so that a cell can be copied in a loop."""
    x, occupant, passes = lane_sets[0], np.full(_LANES, -1), np.zeros(_LANES, np.int64)
    vcmax25, slope, intercept = plants
    started = finished = 0
    while finished < len(waiting):
        for i in range(_LANES):
            if occupant[i] < 0 and started < len(waiting):
                cell = waiting[started]
                occupant[i], passes[i] = cell, 0
                started += 1
                for field in range(_FIXED_COUNT):
                    lanes[field * _LANES + i] = cells[cell, field]
                x.vcmax25[i] = vcmax25[cell]
                x.stomatal_slope[i], x.stomatal_intercept[i] = slope[cell], intercept[cell]
                x.t_sun[i] = x.t_shade[i] = x.t_soil[i] = x.t_air[i]
                x.inner_sun[i] = x.inner_shade[i] = (0.4 if is_c4 else 0.7) * x.co2[i]
                x.weight_sun[i] = x.weight_shade[i] = x.weight_soil[i] = 0.5
                x.residual_sun[i] = x.residual_shade[i] = x.residual_soil[i] = 0.0
        if is_c4:
            for i in range(_LANES):
                _pass(x, i, True, kappa)
        else:
            for i in range(_LANES):
                _pass(x, i, False, kappa)
        for i in range(_LANES):
            passes[i] += 1
            worst = max(abs(x.residual_sun[i]), abs(x.residual_shade[i]), abs(x.residual_soil[i]))
            is_converged = worst < TOLERANCE and x.residual_co2[i] < CO2_TOLERANCE
            if occupant[i] >= 0 and (is_converged or passes[i] == MAX_PASSES):
                cell = occupant[i]
                for line in range(_SOLVED_COUNT):
                    out[line, cell] += share[cell] * lanes[(_FIXED_COUNT + line) * _LANES + i]
                flags[cell] |= 0 if is_converged else NOT_CONVERGED
                occupant[i] = -1
                finished += 1
