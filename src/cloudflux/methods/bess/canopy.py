"""A block's canopy, with the capacity that its last 40 days of weather give it."""

from collections.abc import Collection

import numpy as np

from cloudflux.job.inputs import Derivation
from cloudflux.methods.bess import plants
from cloudflux.methods.bess.forcing import Forcing, humidity_among, vapour_pressure
from cloudflux.physics import air, optimality
from cloudflux.physics.shortwave import PHOTONS_PER_JOULE
from cloudflux.physics.snapshot import Canopy
from cloudflux.variables import MJ_A_DAY_PER_WATT

HISTORY_DAYS = 40
PAR_SHARE = 0.44  # of shortwave
FIRST_DAY = "lag39(air_temperature)"  # missing while the history is shorter than 40 days


def acclimates(drivers: Collection[str]) -> bool:
    """Whether Vcmax comes from the optimality model, and not from a driver."""
    return "vcmax25" not in drivers and "vcmax25_peak" not in drivers


def history_wanted(drivers: Collection[str]) -> dict[str, Derivation]:
    """The running means of daily drivers that the user has not given as `NAME_40d`."""
    humidity = None if humidity_among(drivers, "_40d") else humidity_among(drivers)
    wanted = {
        f"mean40({name})": Derivation("running_mean", name, HISTORY_DAYS)
        for name in ("air_temperature", humidity, "pressure", "co2", "shortwave", "lai", "fpar")
        if name and name in drivers and f"{name}_40d" not in drivers
    }
    if "mean40(air_temperature)" in wanted:
        wanted[FIRST_DAY] = Derivation("lag", "air_temperature", HISTORY_DAYS - 1)
    return wanted


def canopy_of(forcing: Forcing, kind: np.ndarray, trusts_height: bool) -> Canopy:
    climate, is_bare = plants.climate_groups(forcing), kind == plants.BARE
    # Maps of vegetation are empty over ice and desert, where nothing of theirs is needed.
    lai = np.where(is_bare, 0, np.where(kind >= plants.WATER, np.nan, forcing["lai"]))
    usual = plants.CLUMPING[kind]
    clumping = np.where(is_bare, usual, forcing.fraction("clumping", usual))
    if acclimates(forcing.columns.names):
        vcmax25, efficiency, extinction = _acclimated(forcing, kind, clumping)
        efficiency = np.minimum(efficiency, plants.yield_cap(kind, climate))
        c4_vcmax25 = plants.C4_VCMAX25[kind]
    else:
        vcmax25, efficiency = _given_vcmax25(forcing), plants.fixed_yield(kind, climate)
        extinction = forcing.get("nitrogen_extinction", plants.fixed_extinction(kind, climate))
        c4_vcmax25 = plants.C4_VCMAX25_WITHOUT_HISTORY[kind]
    c4 = plants.c4_fraction(forcing, kind)
    return Canopy(
        lai,
        clumping,
        plants.height(forcing, kind, np.where(is_bare, 0, c4), trusts_height),
        *plants.albedos(forcing),
        c4,
        extinction,
        forcing.get("quantum_yield", efficiency),
        np.stack([vcmax25, forcing.get("vcmax25_c4", c4_vcmax25)]),
        *plants.stomata(kind, climate),
    )


def _given_vcmax25(forcing: Forcing) -> np.ndarray:
    if "vcmax25" in forcing:
        return forcing["vcmax25"]
    return optimality.seasonal_vcmax25(
        forcing["vcmax25_peak"], forcing["lai"], forcing["lai_min"], forcing["lai_max"]
    )


def _acclimated(
    forcing: Forcing, kind: np.ndarray, clumping: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Top-leaf Vcmax at 25 °C, quantum yield and nitrogen extinction."""

    def mean(name: str, default: np.ndarray | float = np.nan) -> np.ndarray:
        """Where no mean is to be had, as for CO2 at an instant, the present value."""
        known = (each for each in (f"{name}_40d", f"mean40({name})") if each in forcing)
        return forcing.get(next(known, name), default)

    def cover(lai: np.ndarray) -> np.ndarray:
        is_low = (kind == plants.GRA) | (kind == plants.CRO)
        share = np.where(is_low, _shade(lai, clumping), forcing.fraction("vegetation_cover", 1))
        return np.maximum(share, 1e-6)

    names, t, lai = forcing.columns.names, mean("air_temperature"), mean("lai")
    humidity = str(humidity_among(names, "_40d") or humidity_among(names))
    deficit = air.saturation_pressure(t) - vapour_pressure(humidity, mean(humidity), t)
    pressure = 1000 * mean("pressure", air.pressure_at(forcing["elevation"], t) / 1000)
    absorbed = np.minimum(mean("fpar", _shade(lai, clumping)) / cover(lai), 1)
    photons = (
        absorbed
        * np.maximum(mean("shortwave"), 0)
        * PAR_SHARE
        * PHOTONS_PER_JOULE
        * MJ_A_DAY_PER_WATT
    )
    season = forcing.get("lai_growing_season", lai)
    extinction = forcing.get(
        "nitrogen_extinction", optimality.nitrogen_extinction(season / cover(season))
    )
    return *optimality.acclimate(
        t, deficit, mean("co2", 400), pressure, photons, extinction
    ), extinction


def _shade(lai: np.ndarray, clumping: np.ndarray) -> np.ndarray:
    """Eq 11: the share of the ground under leaves."""
    return 1 - np.exp(-0.5 * clumping * lai)
