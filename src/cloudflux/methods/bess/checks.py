"""Whether a job's drivers are enough for BESS, and whether any would be silently passed over."""

import logging
from difflib import get_close_matches

from cloudflux.errors import InputError
from cloudflux.job.overpasses import CLOCKS
from cloudflux.methods.bess import canopy, plants
from cloudflux.methods.bess.forcing import humidity_among
from cloudflux.methods.drivers import require
from cloudflux.methods.rows import Schema
from cloudflux.variables import AT_OVERPASS, SUNLIGHT_PARTS, VARIABLES

log = logging.getLogger(__name__)


def check_drivers(schema: Schema, method: str, is_daily: bool) -> None:
    drivers = schema.drivers
    if not schema.has_places:
        fix = "Add `towers.sites`" if schema.step else "Give `lat` and `lon`"
        raise InputError(f"{method} needs coordinates to place the sun. {fix}.")
    _warn_of_misspellings(drivers, method)
    require(schema, method, ("air_temperature", "lai", "land_cover"))
    plants.check_classes(schema)
    if not humidity_among(drivers):
        raise InputError(
            f"{method} needs the air's humidity. Add `relative_humidity`, `dewpoint` or `vpd` to "
            "`drivers`."
        )
    _check_sunlight(schema, method, is_daily)
    if "vcmax25_peak" in drivers and "vcmax25" not in drivers:
        require(schema, method, ("lai_min", "lai_max"), " beside `vcmax25_peak`")
    has_means = {"air_temperature_40d", "shortwave_40d"} <= set(drivers)
    has_history = schema.step == "day" or (has_means and humidity_among(drivers, "_40d"))
    if canopy.acclimates(drivers) and not has_history:
        raise InputError(
            f"{method} finds Vcmax from 40 days of weather, which only a job with `time.step: day` "
            "has. Add the driver `vcmax25`, or `air_temperature_40d`, `shortwave_40d` and "
            "`vpd_40d`."
        )


def _check_sunlight(schema: Schema, method: str, is_daily: bool) -> None:
    drivers = schema.drivers
    for name in AT_OVERPASS:
        if is_daily and name in SUNLIGHT_PARTS and name in drivers:
            raise InputError(
                f"drivers.{name}: a day takes its components at the overpasses. Name it "
                f"`{name}_am` or `{name}_pm`."
            )
        for each in (f"{name}_am", f"{name}_pm"):
            if not is_daily and each in drivers:
                raise InputError(
                    f"drivers.{each} belongs to a day. Set `time.step: day`, or name it `{name}`."
                )
    for suffix in ("", "_am", "_pm"):
        parts = [name + suffix for name in SUNLIGHT_PARTS]
        if given := [name for name in parts if name in drivers]:
            require(schema, method, parts, f" beside `{given[0]}`")
    if "uv" not in drivers:
        require(schema, method, ["shortwave"])


def _warn_of_misspellings(drivers: tuple[str, ...], method: str) -> None:
    """A misspelt optional driver would leave its default in force. Others may serve `compare`."""
    known = {*VARIABLES, "land_cover", "climate", CLOCKS["_am"], CLOCKS["_pm"]}
    for name in sorted(set(drivers) - known):
        if near := get_close_matches(name.lower(), known - set(drivers), n=1, cutoff=0.55):
            log.warning("drivers.%s is not used by %s. Did you mean %r?", name, method, near[0])
