"""The canopy of a batch of rows, with a capacity acclimated to the last 40 days of weather."""

from collections.abc import Collection

import numpy as np

from cloudflux.job.inputs import Derivation
from cloudflux.methods.bess import plants
from cloudflux.methods.bess.forcing import (
    DEFAULTS,
    PA_PER_KPA,
    Forcing,
    humidity_measure,
    to_vapour_pressure,
)
from cloudflux.physics import air, optimality
from cloudflux.physics.shortwave import PHOTONS_PER_JOULE
from cloudflux.physics.snapshot import Canopy
from cloudflux.variables import MJ_A_DAY_PER_WATT

HISTORY_DAYS = 40
PAR_SHARE = 0.44  # of shortwave
# A derived driver that is missing wherever the history is shorter than 40 days.
OLDEST_TEMPERATURE = "lag39(air_temperature)"


def uses_optimality(drivers: Collection[str]) -> bool:
    """Whether Vcmax comes from the optimality model, and not from a driver."""
    return "vcmax25" not in drivers and "vcmax25_peak" not in drivers


def history_derivations(drivers: Collection[str]) -> dict[str, Derivation]:
    """The 40-day running means to compute: those that the user has not given as `NAME_40d`."""
    humidity = None if humidity_measure(drivers, "_40d") else humidity_measure(drivers)
    derivations = {
        f"mean40({name})": Derivation("running_mean", name, HISTORY_DAYS)
        for name in ("air_temperature", humidity, "pressure", "co2", "shortwave", "lai", "fpar")
        if name and name in drivers and f"{name}_40d" not in drivers
    }
    if "mean40(air_temperature)" in derivations:
        derivations[OLDEST_TEMPERATURE] = Derivation("lag", "air_temperature", HISTORY_DAYS - 1)
    return derivations


def build_canopy(forcing: Forcing, plant_type: np.ndarray, use_height_map: bool) -> Canopy:
    """Each row's canopy, from the drivers and from the defaults of its plant type."""
    climate = plants.climate_groups(forcing)
    # Maps of vegetation are empty over ice and desert, so their values are not used there.
    is_bare = plant_type == plants.BARE
    lai = np.where(plant_type >= plants.WATER, np.nan, forcing["lai"])
    lai = np.where(is_bare, 0, lai)
    default_clumping = plants.CLUMPING[plant_type]
    clumping = np.where(is_bare, default_clumping, forcing.fraction("clumping", default_clumping))

    if uses_optimality(forcing.columns.names):
        c3_vcmax25, quantum_yield, extinction = _acclimated_traits(forcing, plant_type, clumping)
        quantum_yield = np.minimum(quantum_yield, plants.max_quantum_yield(plant_type, climate))
        c4_vcmax25 = plants.C4_VCMAX25[plant_type]
    else:
        c3_vcmax25 = _vcmax25_from_drivers(forcing)
        quantum_yield = plants.fixed_quantum_yield(plant_type, climate)
        default_extinction = plants.fixed_nitrogen_extinction(plant_type, climate)
        extinction = forcing.get("nitrogen_extinction", default_extinction)
        c4_vcmax25 = plants.C4_VCMAX25_WITHOUT_HISTORY[plant_type]

    c4_fraction = plants.c4_fraction(forcing, plant_type)
    c4_on_vegetation = np.where(is_bare, 0, c4_fraction)
    albedo, albedo_visible, albedo_nir = plants.albedos(forcing)
    stomatal_slope, stomatal_intercept = plants.ball_berry_parameters(plant_type, climate)
    return Canopy(
        lai=lai,
        clumping=clumping,
        height=plants.canopy_height(forcing, plant_type, c4_on_vegetation, use_height_map),
        albedo=albedo,
        albedo_visible=albedo_visible,
        albedo_nir=albedo_nir,
        c4_fraction=c4_fraction,
        nitrogen_extinction=extinction,
        quantum_yield=forcing.get("quantum_yield", quantum_yield),
        vcmax25=np.stack([c3_vcmax25, forcing.get("vcmax25_c4", c4_vcmax25)]),
        stomatal_slope=stomatal_slope,
        stomatal_intercept=stomatal_intercept,
    )


def _vcmax25_from_drivers(forcing: Forcing) -> np.ndarray:
    if "vcmax25" in forcing:
        return forcing["vcmax25"]
    return optimality.seasonal_vcmax25(
        forcing["vcmax25_peak"], forcing["lai"], forcing["lai_min"], forcing["lai_max"]
    )


def _acclimated_traits(
    forcing: Forcing, plant_type: np.ndarray, clumping: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The optimality model's top-leaf Vcmax at 25 °C, quantum yield and nitrogen extinction."""

    def vegetation_cover(lai: np.ndarray) -> np.ndarray:
        is_herbaceous = (plant_type == plants.GRA) | (plant_type == plants.CRO)
        mapped = forcing.fraction("vegetation_cover", 1)
        return np.maximum(np.where(is_herbaceous, _leaf_cover(lai, clumping), mapped), 1e-6)

    celsius = _mean_of_40_days(forcing, "air_temperature")
    drivers = forcing.columns.names
    measure = str(humidity_measure(drivers, "_40d") or humidity_measure(drivers))
    vapour_pressure = to_vapour_pressure(measure, _mean_of_40_days(forcing, measure), celsius)
    vpd = air.saturation_pressure(celsius) - vapour_pressure
    default_kpa = air.pressure_at(forcing["elevation"], celsius) / PA_PER_KPA
    pressure = PA_PER_KPA * _mean_of_40_days(forcing, "pressure", default_kpa)
    co2 = _mean_of_40_days(forcing, "co2", DEFAULTS["co2"])

    # The model is of a plant, so light and leaf area are per unit of vegetated ground.
    lai = _mean_of_40_days(forcing, "lai")
    fpar = _mean_of_40_days(forcing, "fpar", _leaf_cover(lai, clumping))
    plant_fpar = np.minimum(fpar / vegetation_cover(lai), 1)
    shortwave = np.maximum(_mean_of_40_days(forcing, "shortwave"), 0)
    photons = plant_fpar * shortwave * PAR_SHARE * PHOTONS_PER_JOULE * MJ_A_DAY_PER_WATT
    season_lai = forcing.get("lai_growing_season", lai)
    plant_lai = season_lai / vegetation_cover(season_lai)
    extinction = forcing.get("nitrogen_extinction", optimality.nitrogen_extinction(plant_lai))

    vcmax25, quantum_yield = optimality.acclimate(celsius, vpd, co2, pressure, photons, extinction)
    return vcmax25, quantum_yield, extinction


def _mean_of_40_days(
    forcing: Forcing, name: str, default: np.ndarray | float = np.nan
) -> np.ndarray:
    """A driver's 40-day mean: the user's, else the computed one, else the present value."""
    for mean_name in (f"{name}_40d", f"mean40({name})"):
        if mean_name in forcing:
            return forcing[mean_name]
    return forcing.get(name, default)


def _leaf_cover(lai: np.ndarray, clumping: np.ndarray) -> np.ndarray:
    """The fraction of the ground that lies under leaves (Li et al. 2023, eq 11)."""
    return 1 - np.exp(-0.5 * clumping * lai)
