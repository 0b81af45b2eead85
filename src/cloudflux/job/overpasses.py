"""Which of a job's inputs belong to an overpass, and which driver gives its time."""

from collections.abc import Mapping

import numpy as np

from cloudflux.errors import InputError
from cloudflux.job.inputs import Input
from cloudflux.wording import suggestion

OVERPASS_SUFFIX = "_overpass"
OVERPASS_TIME = "overpass_time"
# The driver that holds the solar time, by the suffix of the drivers that are taken at that time.
TIME_DRIVERS = {
    OVERPASS_SUFFIX: OVERPASS_TIME,
    "_am": f"{OVERPASS_TIME}_am",
    "_pm": f"{OVERPASS_TIME}_pm",
}


def role_of(driver: str) -> str:
    """The variable whose units and plausible range a driver has."""
    return driver.removesuffix(OVERPASS_SUFFIX)


def time_driver_of(driver: str) -> str | None:
    """The driver that gives the time at which this one is taken, if it belongs to an overpass.

    >>> time_driver_of("shortwave_am"), time_driver_of("overpass_time_am"), time_driver_of("lai")
    ('overpass_time_am', None, None)
    """
    if driver in TIME_DRIVERS.values():
        return None
    for suffix, time_driver in TIME_DRIVERS.items():
        if driver.endswith(suffix):
            return time_driver
    return None


def check_solar_hours(hours: np.ndarray) -> None:
    is_invalid = (hours < 0) | (hours > 24)
    if is_invalid.any():
        example = np.median(hours[is_invalid])
        raise InputError(
            f"an overpass time such as {example:.5g} is not an hour from 0 to 24. Give "
            "it in hours (with `scale`, in a job), and mask codes with `valid_range`."
        )


def check_overpasses(drivers: Mapping[str, Input], others: Mapping[str, Input]) -> None:
    """Check the keys that concern overpasses.

    `drivers` are given by their names, and `others`, the job's other inputs, by their dotted keys.
    """
    for key, job_input in others.items():
        if job_input.step == "instant":
            raise ValueError(
                f"{key}: an instant is not a mean over a step. "
                f"Make it a driver such as `le{OVERPASS_SUFFIX}`"
            )
    inputs = {**others, **{f"drivers.{name}": driver for name, driver in drivers.items()}}
    time_driver_keys = {f"drivers.{name}" for name in TIME_DRIVERS.values()}
    for key, job_input in inputs.items():
        if (job_input.time_of or job_input.clock != "solar") and key not in time_driver_keys:
            raise ValueError(f"{key}: `time_of` and `clock` are for the driver `{OVERPASS_TIME}`")
    for name in drivers:
        _check_driver(name, drivers)


def _check_driver(name: str, drivers: Mapping[str, Input]) -> None:
    driver = drivers[name]
    with_scenes = [other for other in drivers if drivers[other].step == "instant"]
    if driver.time_of and driver.time_of not in with_scenes:
        raise ValueError(
            f"drivers.{name}.time_of: {driver.time_of!r} is not a driver with `step: instant`. "
            f"{suggestion(driver.time_of, with_scenes)[:-1]}"
        )
    time_driver = time_driver_of(name)
    if time_driver and time_driver not in drivers and name in with_scenes:
        raise ValueError(
            f"drivers.{name} has scenes, but their time is not passed on. Add the driver "
            f"`{time_driver}: {{time_of: {name}}}`"
        )
    is_at_overpass = name.endswith(OVERPASS_SUFFIX) or name in TIME_DRIVERS.values()
    if is_at_overpass and (driver.files or driver.catalog) and not (driver.step or driver.preset):
        raise ValueError(
            f"drivers.{name} needs a `step`: `instant` for scenes that are dated to the "
            "minute, `day` for one overpass a day dated by its day, or `hour` and the like"
        )
