"""The iteration that brings a sunlit leaf, a shaded leaf and the soil to their energy balance.

The physics is in `_make_pass`, which is one pass of the iteration. `_iterate` only does the
bookkeeping. It holds 32 cells side by side in *lanes*, so that the processor's vector instructions
take several cells through a pass at once, and it refills a lane as soon as its cell has converged.
"""

from typing import Any

import numpy as np

from cloudflux.physics import energy, photosynthesis
from cloudflux.physics.compiled import inlined, kernel

TEMPERATURE_TOLERANCE = 0.01  # K
CO2_TOLERANCE = 0.2  # µmol mol-1. In a strong wind, the temperatures settle before the stomata do.
MAX_PASSES = 30
NOT_CONVERGED = 1  # a bit of the flags

_MAX_C3_GPP = 40.0  # µmol m-2 s-1
_MAX_C4_GPP = 50.0
_INITIAL_C3_CO2_RATIO = 0.7  # of intercellular to ambient CO2
_INITIAL_C4_CO2_RATIO = 0.4

# What stays the same in every pass. `snapshot` computes these for each cell.
_FIXED_FIELDS = (
    "t_air",  # K
    "pressure",  # Pa
    "relative_humidity",
    "vpd",  # Pa
    "saturation_slope",  # Pa K-1
    "saturation_curvature",  # Pa K-2
    "gamma",  # the psychrometric constant, in Pa K-1
    "heat_capacity",  # J m-3 K-1
    "aerodynamic_resistance",  # s m-1
    "water_stress",
    "co2",  # µmol mol-1
    "sky_emissivity",
    "sunlit_fraction",
    "gap_fraction",  # this and the next two are from `energy.longwave_view_factors`
    "soil_view",
    "sky_view",
    "photons_sun",  # absorbed PAR, in µmol m-2 s-1
    "photons_shade",
    "shortwave_sun",  # absorbed in all bands, in W m-2
    "shortwave_shade",
    "shortwave_soil",
    "ground_heat",  # W m-2
    "capacity_sun",  # Vcmax, as a multiple of the top leaf's
    "capacity_shade",
    "quantum_yield",
)
# The results, in the order of the first fields of `snapshot.Fluxes`.
_RESULT_FIELDS = ("le", "le_soil", "h", "rn", "gpp", "gpp_gross", "t_sun", "t_shade", "t_soil")
# What else one pass hands to the next. `ci` is the intercellular CO2, in µmol mol-1.
_CARRIED_FIELDS = (
    "ci_sun", "ci_shade", "damping_sun", "damping_shade", "damping_soil",
    "residual_sun", "residual_shade", "residual_soil", "residual_co2",
)  # fmt: skip
# What differs between C3 and C4 plants.
_PATHWAY_FIELDS = ("vcmax25", "stomatal_slope", "stomatal_intercept")

_FIXED_COUNT = len(_FIXED_FIELDS)
_RESULT_COUNT = len(_RESULT_FIELDS)
_LANE_COUNT = 32
_EMPTY_LANE = -1

CELL = np.dtype([(name, "f8") for name in _FIXED_FIELDS])
_ALL_FIELDS = _FIXED_FIELDS + _RESULT_FIELDS + _CARRIED_FIELDS + _PATHWAY_FIELDS
_LANES = np.dtype([(name, "f8", _LANE_COUNT) for name in _ALL_FIELDS])


def add_pathway(
    cells: np.ndarray,
    share: np.ndarray,
    traits: tuple[np.ndarray, np.ndarray, np.ndarray],
    is_c4: bool,
    kappa: float,
    results: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Solve the energy balance for C3 or for C4 plants, and add their `share` of it to `results`.

    `cells` has the dtype `CELL`, and `traits` has an array for each of `_PATHWAY_FIELDS`.
    `results` is (field, cell), and its first fields are `_RESULT_FIELDS`. A cell whose share is 0
    is skipped. One that does not converge gets the bit `NOT_CONVERGED` in `flags`.
    """
    flat_lanes = np.ones(_LANES.itemsize // 8)
    named_lanes = flat_lanes.view(_LANES)
    queue = np.flatnonzero(share > 0)
    fixed = cells.view("f8").reshape(len(cells), _FIXED_COUNT)
    _iterate(fixed, queue, share, traits, is_c4, kappa, named_lanes, flat_lanes, results, flags)


@inlined
def _leaf_fluxes(
    lanes: Any,
    i: int,
    is_c4: bool,
    t_leaf: float,
    intercellular_co2: float,
    photons: float,
    capacity: float,
    rn: float,
) -> tuple[float, float, float, float]:
    """One big leaf's gross and net photosynthesis, its next intercellular CO2, and its LE."""
    vcmax25 = capacity * lanes.vcmax25[i]
    if is_c4:
        gross, dark_respiration = photosynthesis.c4_photosynthesis(
            t_leaf, intercellular_co2, photons, vcmax25
        )
    else:
        gross, dark_respiration = photosynthesis.c3_photosynthesis(
            t_leaf, intercellular_co2, photons, vcmax25, lanes.quantum_yield[i], lanes.pressure[i]
        )
    net = max(gross - dark_respiration, 0.0)
    conductance = photosynthesis.stomatal_conductance(
        net,
        lanes.relative_humidity[i],
        lanes.co2[i],
        lanes.stomatal_slope[i],
        lanes.stomatal_intercept[i],
        lanes.water_stress[i],
    )
    le = energy.transpiration(
        rn,
        lanes.t_air[i],
        lanes.vpd[i],
        lanes.saturation_slope[i],
        lanes.saturation_curvature[i],
        lanes.gamma[i],
        lanes.heat_capacity[i],
        lanes.aerodynamic_resistance[i],
        photosynthesis.stomatal_resistance(conductance, t_leaf, lanes.pressure[i]),
    )
    return gross, net, photosynthesis.co2_inside_leaf(net, conductance, lanes.co2[i], is_c4), le


@inlined
def _make_pass(lanes: Any, i: int, is_c4: bool, kappa: float) -> None:
    """Compute the fluxes in lane `i`, and move its three temperatures towards their balance."""
    t_air = lanes.t_air[i]
    t_sun, t_shade, t_soil = lanes.t_sun[i], lanes.t_shade[i], lanes.t_soil[i]

    # Net radiation.
    emissivity = energy.LEAF_EMISSIVITY
    sunlit = lanes.sunlit_fraction[i]
    longwave_sun, longwave_shade, longwave_soil = energy.net_longwave(
        energy.emission(lanes.sky_emissivity[i], t_air),
        sunlit * energy.emission(emissivity, t_sun)
        + (1 - sunlit) * energy.emission(emissivity, t_shade),
        energy.emission(energy.SOIL_EMISSIVITY, t_soil),
        lanes.gap_fraction[i],
        lanes.soil_view[i],
        lanes.sky_view[i],
    )
    rn_sun = lanes.shortwave_sun[i] + longwave_sun
    rn_sun -= kappa * energy.extra_emission(emissivity, t_air, t_sun)
    rn_shade = lanes.shortwave_shade[i] + longwave_shade
    rn_shade -= kappa * energy.extra_emission(emissivity, t_air, t_shade)
    rn_soil = lanes.shortwave_soil[i] + longwave_soil
    rn_soil -= kappa * energy.extra_emission(lanes.sky_emissivity[i], t_air, t_soil)

    # The two leaves.
    ci_sun, ci_shade = lanes.ci_sun[i], lanes.ci_shade[i]
    gross_sun, net_sun, lanes.ci_sun[i], le_sun = _leaf_fluxes(
        lanes, i, is_c4, t_sun, ci_sun, lanes.photons_sun[i], lanes.capacity_sun[i], rn_sun
    )
    gross_shade, net_shade, lanes.ci_shade[i], le_shade = _leaf_fluxes(
        lanes, i, is_c4, t_shade, ci_shade, lanes.photons_shade[i], lanes.capacity_shade[i],
        rn_shade,
    )  # fmt: skip
    lanes.residual_co2[i] = max(abs(lanes.ci_sun[i] - ci_sun), abs(lanes.ci_shade[i] - ci_shade))

    # The soil, and the totals. Sensible heat is what remains of the net radiation.
    le_soil = energy.soil_evaporation(
        rn_soil,
        lanes.ground_heat[i],
        lanes.saturation_slope[i],
        lanes.gamma[i],
        lanes.water_stress[i],
    )
    h_sun = rn_sun - le_sun
    h_shade = rn_shade - le_shade
    h_soil = rn_soil - lanes.ground_heat[i] - le_soil
    lanes.le[i] = le_sun + le_shade + le_soil
    lanes.le_soil[i] = le_soil
    lanes.h[i] = h_sun + h_shade + h_soil
    lanes.rn[i] = rn_sun + rn_shade + rn_soil
    lanes.gpp[i] = min(net_sun + net_shade, _MAX_C4_GPP if is_c4 else _MAX_C3_GPP)
    lanes.gpp_gross[i] = gross_sun + gross_shade

    # A damped move of each temperature. The soil has half the aerodynamic resistance of a leaf.
    resistance = lanes.aerodynamic_resistance[i]
    heat_capacity = lanes.heat_capacity[i]
    residual_sun = energy.balancing_temperature(t_air, h_sun, resistance, heat_capacity) - t_sun
    residual_shade = (
        energy.balancing_temperature(t_air, h_shade, resistance, heat_capacity) - t_shade
    )
    residual_soil = (
        energy.balancing_temperature(t_air, h_soil, resistance / 2, heat_capacity) - t_soil
    )
    lanes.damping_sun[i] = energy.next_damping(
        lanes.damping_sun[i], residual_sun, lanes.residual_sun[i]
    )
    lanes.damping_shade[i] = energy.next_damping(
        lanes.damping_shade[i], residual_shade, lanes.residual_shade[i]
    )
    lanes.damping_soil[i] = energy.next_damping(
        lanes.damping_soil[i], residual_soil, lanes.residual_soil[i]
    )
    lanes.residual_sun[i] = residual_sun
    lanes.residual_shade[i] = residual_shade
    lanes.residual_soil[i] = residual_soil
    lanes.t_sun[i] = t_sun + lanes.damping_sun[i] * residual_sun
    lanes.t_shade[i] = t_shade + lanes.damping_shade[i] * residual_shade
    lanes.t_soil[i] = t_soil + lanes.damping_soil[i] * residual_soil


@kernel
def _iterate(
    fixed: np.ndarray,
    queue: np.ndarray,
    share: np.ndarray,
    traits: tuple[np.ndarray, np.ndarray, np.ndarray],
    is_c4: bool,
    kappa: float,
    named_lanes: np.ndarray,
    flat_lanes: np.ndarray,
    results: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Take the cells whose indices are in `queue` through passes, until each has converged.

    `named_lanes` and `flat_lanes` are two views of the same memory. The physics reaches a field by
    its name, and the loops that copy a cell in or out reach it by its position.
    """
    lanes = named_lanes[0]
    cell_in_lane = np.full(_LANE_COUNT, _EMPTY_LANE)
    passes = np.zeros(_LANE_COUNT, np.int64)
    vcmax25, stomatal_slope, stomatal_intercept = traits
    started = finished = 0
    while finished < len(queue):
        # Put the next cells into the empty lanes.
        for i in range(_LANE_COUNT):
            if cell_in_lane[i] < 0 and started < len(queue):
                cell = queue[started]
                cell_in_lane[i] = cell
                passes[i] = 0
                started += 1
                for field in range(_FIXED_COUNT):
                    flat_lanes[field * _LANE_COUNT + i] = fixed[cell, field]
                lanes.vcmax25[i] = vcmax25[cell]
                lanes.stomatal_slope[i] = stomatal_slope[cell]
                lanes.stomatal_intercept[i] = stomatal_intercept[cell]
                lanes.t_sun[i] = lanes.t_shade[i] = lanes.t_soil[i] = lanes.t_air[i]
                co2_ratio = _INITIAL_C4_CO2_RATIO if is_c4 else _INITIAL_C3_CO2_RATIO
                lanes.ci_sun[i] = lanes.ci_shade[i] = co2_ratio * lanes.co2[i]
                lanes.damping_sun[i] = energy.INITIAL_DAMPING
                lanes.damping_shade[i] = energy.INITIAL_DAMPING
                lanes.damping_soil[i] = energy.INITIAL_DAMPING
                lanes.residual_sun[i] = lanes.residual_shade[i] = lanes.residual_soil[i] = 0.0

        # Each pathway has a loop of its own, so that no branch is left in the vectorised code.
        if is_c4:
            for i in range(_LANE_COUNT):
                _make_pass(lanes, i, True, kappa)
        else:
            for i in range(_LANE_COUNT):
                _make_pass(lanes, i, False, kappa)

        # Take out the cells that have converged, or have had their last pass.
        for i in range(_LANE_COUNT):
            passes[i] += 1
            residual = max(
                abs(lanes.residual_sun[i]),
                abs(lanes.residual_shade[i]),
                abs(lanes.residual_soil[i]),
            )
            is_converged = (
                residual < TEMPERATURE_TOLERANCE and lanes.residual_co2[i] < CO2_TOLERANCE
            )
            if cell_in_lane[i] >= 0 and (is_converged or passes[i] == MAX_PASSES):
                cell = cell_in_lane[i]
                for field in range(_RESULT_COUNT):
                    value = flat_lanes[(_FIXED_COUNT + field) * _LANE_COUNT + i]
                    results[field, cell] += share[cell] * value
                flags[cell] |= 0 if is_converged else NOT_CONVERGED
                cell_in_lane[i] = _EMPTY_LANE
                finished += 1
