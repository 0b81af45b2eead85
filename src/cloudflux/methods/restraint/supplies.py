"""The energy and the water that limit a flux which is learned from drivers alone.

Towers do exceed both: by advection, irrigation and groundwater. So a limit holds in full only where
the towers cannot vouch for an exception.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from cloudflux.job.inputs import Derivation
from cloudflux.methods.base import State
from cloudflux.methods.drivers import drivers_of_greenness, greenness, plausible
from cloudflux.methods.features import from_place_and_time
from cloudflux.methods.rows import Columns, Rows, Schema
from cloudflux.periods import step_start
from cloudflux.physics import solar
from cloudflux.variables import WATTS_PER_MM_A_DAY

log = logging.getLogger(__name__)

# The most flux for 1 W m-2, and for 1 mm day-1. For carbon these are about twice the usual
# efficiencies: 2.5 gC per MJ of PAR, and 4 gC per kg of water.
PER_WATT = {"le": 1.0, "h": 1.0, "et": 1 / WATTS_PER_MM_A_DAY, "gpp": 0.1}
PER_MM_A_DAY = {"le": WATTS_PER_MM_A_DAY, "et": 1.0, "gpp": 4.0, "reco": 4.0, "nee": 4.0}

_SEASONS_RAIN, _YEARS_RAIN, SUN = DERIVED_NAMES = (
    "(rain of a season)",
    "(rain of a year)",
    "(sun)",
)
_STEPS = {"day": (91, 365), "8day": (11, 46), "month": (3, 12)}  # of a season, and of a year
_DRY_TOWERS = 0.05  # the quantile of a year's rain, below which the towers know too little
_BARE, _GREEN = 0.15, 0.35  # the shares of light that leaves absorb
_ADVECTION = 0.999  # the quantile of the towers' excess over their energy that is allowed near them


def derived_drivers(schema: Schema) -> dict[str, Derivation]:
    """The sunlight, and the recent rain if it limits any flux."""
    derived = {SUN: Derivation("toa_radiation")} if schema.step and schema.has_places else {}
    is_needed = any(flux in PER_MM_A_DAY and not names for flux, names in schema.products.items())
    has_rain = "precipitation" in set(schema.drivers) - {*schema.static, *schema.meanings}
    if is_needed and has_rain and schema.step in _STEPS:
        for name, steps in zip((_SEASONS_RAIN, _YEARS_RAIN), _STEPS[schema.step], strict=True):
            derived[name] = Derivation("running_mean", "precipitation", steps)
    return derived


def with_drivers(rows: Rows, derived: Mapping[str, Derivation], schema: Schema) -> Rows:
    """Plain arrays with the drivers that a job would have derived. Those out of reach are gaps."""
    if not derived:
        return rows
    added = dict.fromkeys(derived, np.full(len(rows), np.nan))
    given = rows.places.given
    if SUN in derived and schema.step and len(rows) and {"lat", "lon", "time"} <= given.keys():
        starts = replace(
            rows.places, given=given | {"time": step_start(given["time"], schema.step)}
        )
        added[SUN] = from_place_and_time("toa_radiation", starts, schema.step).ravel()
    elif SUN in derived:
        log.warning(
            "without `lat`, `lon` and `time`, the estimate is restrained as in usual sunlight"
        )
    if _YEARS_RAIN in derived:
        log.warning("arrays have no earlier steps, so the estimate is not kept within the rain")
    series = dict(zip(rows.drivers.names, rows.drivers.values, strict=True)) | added
    return replace(rows, drivers=Columns.of(series, len(rows)))


def fit(flux: str, rows: Rows, schema: Schema) -> State:
    """Find which limits the drivers give, and how far the towers stay within them."""
    usable = plausible(rows.drivers, schema)
    return _fit_energy(flux, rows, usable) | _fit_water(flux, rows, usable, schema)


def limited(
    flux: str, state: State, rows: Rows, estimate: np.ndarray, trust: np.ndarray
) -> np.ndarray:
    """The estimate within its limits. A row that lacks a limit's driver is not limited by it."""
    if "energy" in state:
        limit = PER_WATT[flux] * _energy(state["energy"], rows) + trust * state["excess"]
        estimate = np.fmin(estimate, limit)
    if "rain" in state:
        limit = PER_MM_A_DAY[flux] * _water(state, rows)
        within = np.fmax(np.fmin(estimate, limit), -limit)
        trust = np.fmin(trust, _signs_of_water(state, rows))
        estimate = within + trust * (estimate - within)
    return estimate


def _fit_energy(flux: str, rows: Rows, usable: list[str]) -> State:
    radiation = ["shortwave"] if flux == "gpp" else ["net_radiation", "shortwave"]
    source = next((name for name in radiation if name in usable), None)
    if flux not in PER_WATT or source is None:
        return {}
    names = [source, "g"] if source == "net_radiation" and "g" in usable else [source]
    excess = rows.observed - PER_WATT[flux] * _energy(names, rows)
    if not _is_a_limit(excess, rows.observed):
        return {}
    return {"energy": names, "excess": max(float(np.nanquantile(excess, _ADVECTION)), 0.0)}


def _fit_water(flux: str, rows: Rows, usable: list[str], schema: Schema) -> State:
    derived = derived_drivers(schema)
    is_annual = schema.step == "year" or (
        schema.step in _STEPS and "precipitation" in schema.static
    )
    has_rain = "precipitation" in usable and (is_annual or _YEARS_RAIN in derived)
    if flux not in PER_MM_A_DAY or not has_rain:
        return {}
    names = ["precipitation"] * 2 if is_annual else [_SEASONS_RAIN, _YEARS_RAIN]
    state: State = {"rain": names, "follows_sun": SUN in derived}
    if not _is_a_limit(rows.observed - PER_MM_A_DAY[flux] * _water(state, rows), rows.observed):
        return {}
    state["green"] = drivers_of_greenness(rows.drivers, schema)
    return state | {"dry": float(np.nanquantile(rows.drivers[names[1]], _DRY_TOWERS))}


def _is_a_limit(excess: np.ndarray, observed: np.ndarray) -> bool:
    """It is none if most of the towers' flux lies above it, as on irrigated land."""
    known = np.isfinite(excess)
    return bool(np.maximum(excess[known], 0).sum() < np.abs(observed[known]).sum() / 2)


def _signs_of_water(state: State, rows: Rows) -> np.ndarray:
    """From 0 in a desert to 1 where it rains as at the towers, or is green without rain."""
    wetness = rows.drivers[state["rain"][1]] / max(state["dry"], 1e-9)
    return np.maximum(np.clip(2 * wetness - 1, 0, 1), signs_of_leaves(state["green"], rows))


def signs_of_leaves(drivers: list[str], rows: Rows) -> np.ndarray:
    """From 0 on bare ground, or with no such drivers, to 1 where the ground is green."""
    signs = np.zeros(len(rows))
    for green in greenness({name: rows.drivers[name] for name in drivers}).values():
        signs = np.fmax(signs, (green - _BARE) / (_GREEN - _BARE))
    return np.minimum(signs, 1)


def _water(state: State, rows: Rows) -> np.ndarray:
    """In mm day-1. Half the rain leaves within a season, and half waits until the sun is high."""
    season, year = (np.maximum(rows.drivers[name], 0) for name in state["rain"])
    return (season + (year * _share_of_sun(rows) if state["follows_sun"] else year)) / 2


def _energy(names: list[str], rows: Rows) -> np.ndarray:
    """The radiation less any ground heat flux, in W m-2, and never below 0."""
    radiation, *ground = (rows.drivers[name] for name in names)
    return np.maximum(radiation - np.nan_to_num(ground[0]) if ground else radiation, 0)


def _share_of_sun(rows: Rows) -> np.ndarray:
    """The step's sunlight at the top of the atmosphere, over its annual mean."""
    if "lat" not in rows.places.given:
        return np.ones(len(rows))
    share = rows.drivers[SUN] / np.interp(rows.places["lat"], *_annual_sun())
    return np.nan_to_num(share, nan=1)


@cache
def _annual_sun() -> tuple[np.ndarray, np.ndarray]:
    latitudes = np.arange(-90.0, 91)
    return latitudes, solar.daily_toa_radiation(latitudes, np.arange(1, 366)[:, None]).mean(axis=0)
