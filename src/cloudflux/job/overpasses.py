"""Which of a job's inputs belong to an overpass, and which driver gives its time."""

from collections.abc import Mapping

import numpy as np

from cloudflux.errors import InputError
from cloudflux.job.inputs import Input
from cloudflux.wording import suggestion

SUFFIX = "_overpass"
OVERPASS_TIME = "overpass_time"
# The driver that holds the solar time, by the suffix of the drivers that are taken at that time.
CLOCKS = {SUFFIX: OVERPASS_TIME, "_am": f"{OVERPASS_TIME}_am", "_pm": f"{OVERPASS_TIME}_pm"}


def role_of(driver: str) -> str:
    """The variable whose units and plausible range a driver has."""
    return driver.removesuffix(SUFFIX)


def clock_of(driver: str) -> str | None:
    """
    >>> clock_of("shortwave_am"), clock_of("overpass_time_am"), clock_of("lai")
    ('overpass_time_am', None, None)
    """
    found = (clock for suffix, clock in CLOCKS.items() if driver.endswith(suffix))
    return None if driver in CLOCKS.values() else next(found, None)


def check_solar_hours(hours: np.ndarray) -> None:
    if (wild := (hours < 0) | (hours > 24)).any():
        raise InputError(
            f"an overpass time such as {np.median(hours[wild]):.5g} is no hour from 0 to 24. Give "
            "it in hours (with `scale`, in a job), and mask codes with `valid_range`."
        )


def check_overpasses(drivers: Mapping[str, Input], others: Mapping[str, Input]) -> None:
    """`others` are the job's other inputs, by their keys."""
    for key, each in others.items():
        if each.step == "instant":
            raise ValueError(
                f"{key}: an instant is no mean over a step. Make it a driver such as `le{SUFFIX}`"
            )
    clocks = {f"drivers.{name}" for name in CLOCKS.values()}
    for key, each in {**others, **{f"drivers.{x}": y for x, y in drivers.items()}}.items():
        if (each.time_of or each.clock != "solar") and key not in clocks:
            raise ValueError(f"{key}: `time_of` and `clock` are for the driver `{OVERPASS_TIME}`")
    scenes = [name for name, each in drivers.items() if each.step == "instant"]
    for name, each in drivers.items():
        if each.time_of and each.time_of not in scenes:
            raise ValueError(
                f"drivers.{name}.time_of: {each.time_of!r} is no driver with `step: instant`. "
                f"{suggestion(each.time_of, scenes)[:-1]}"
            )
        clock = clock_of(name)
        if clock and clock not in drivers and name in scenes:
            raise ValueError(
                f"drivers.{name} has scenes, but their time is not passed on. Add the driver "
                f"`{clock}: {{time_of: {name}}}`"
            )
        is_at_overpass = name.endswith(SUFFIX) or name in CLOCKS.values()
        if is_at_overpass and (each.files or each.catalog) and not (each.step or each.preset):
            raise ValueError(
                f"drivers.{name} needs a `step`: `instant` for scenes that are dated to the "
                "minute, `day` for one overpass a day dated by its day, or `hour` and the like"
            )
