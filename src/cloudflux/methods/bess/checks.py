"""Checks that a job has the drivers that BESS needs, and that none would be silently ignored."""

import logging
from difflib import get_close_matches

from cloudflux.errors import InputError
from cloudflux.job.overpasses import TIME_DRIVERS
from cloudflux.methods.bess import canopy, plants
from cloudflux.methods.bess.forcing import humidity_measure
from cloudflux.methods.drivers import require
from cloudflux.methods.rows import Schema
from cloudflux.variables import AT_OVERPASS, SUNLIGHT_PARTS, VARIABLES

log = logging.getLogger(__name__)


def check_drivers(schema: Schema, method: str, is_daily: bool) -> None:
    """Raise an `InputError` if BESS cannot run on these drivers. `method` is named in it."""
    if not schema.has_places:
        fix = "Add `towers.sites`" if schema.step else "Give `lat` and `lon`"
        raise InputError(f"{method} needs coordinates to compute the sun's position. {fix}.")
    _warn_of_misspellings(schema.drivers, method)
    require(schema, method, ("air_temperature", "lai", "land_cover"))
    plants.check_class_drivers(schema)
    if not humidity_measure(schema.drivers):
        raise InputError(
            f"{method} needs the air's humidity. Add `relative_humidity`, `dewpoint` or `vpd` to "
            "`drivers`."
        )
    _check_overpass_suffixes(schema.drivers, is_daily)
    _check_shortwave(schema, method)
    _check_capacity(schema, method)


def _check_overpass_suffixes(drivers: tuple[str, ...], is_daily: bool) -> None:
    for name in AT_OVERPASS:
        if is_daily and name in SUNLIGHT_PARTS and name in drivers:
            raise InputError(
                f"drivers.{name}: a daily job takes the components of shortwave at the "
                f"overpasses. Name it `{name}_am` or `{name}_pm`."
            )
        for suffixed in (f"{name}_am", f"{name}_pm"):
            if not is_daily and suffixed in drivers:
                raise InputError(
                    f"drivers.{suffixed} belongs to a daily job. Set `time.step: day`, or name it "
                    f"`{name}`."
                )


def _check_shortwave(schema: Schema, method: str) -> None:
    """The five components come all together or not at all. Without them, `shortwave` is needed."""
    for suffix in ("", "_am", "_pm"):
        components = [name + suffix for name in SUNLIGHT_PARTS]
        present = [name for name in components if name in schema.drivers]
        if present:
            require(schema, method, components, f" beside `{present[0]}`")
    if "uv" not in schema.drivers:
        require(schema, method, ["shortwave"])


def _check_capacity(schema: Schema, method: str) -> None:
    drivers = schema.drivers
    if "vcmax25_peak" in drivers and "vcmax25" not in drivers:
        require(schema, method, ("lai_min", "lai_max"), " beside `vcmax25_peak`")
    has_means = {"air_temperature_40d", "shortwave_40d"} <= set(drivers)
    has_history = schema.step == "day" or (has_means and humidity_measure(drivers, "_40d"))
    if canopy.uses_optimality(drivers) and not has_history:
        raise InputError(
            f"{method} finds Vcmax from 40 days of weather, which only a job with `time.step: day` "
            "has. Add the driver `vcmax25`, or `air_temperature_40d`, `shortwave_40d` and "
            "`vpd_40d`."
        )


def _warn_of_misspellings(drivers: tuple[str, ...], method: str) -> None:
    """Warn of a driver whose name is close to a known one, whose default would stay in force.

    An unknown driver is not an error, because a method under `compare` may use it.
    """
    known = {*VARIABLES, "land_cover", "climate", TIME_DRIVERS["_am"], TIME_DRIVERS["_pm"]}
    for name in sorted(set(drivers) - known):
        similar = get_close_matches(name.lower(), known - set(drivers), n=1, cutoff=0.55)
        if similar:
            log.warning("drivers.%s is not used by %s. Did you mean %r?", name, method, similar[0])
