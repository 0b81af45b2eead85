"""The stretch of time that each stored value covers, from bounds or from stamps."""

import re

import numpy as np

from cloudflux.errors import InputError
from cloudflux.formats.cf.calendars import DAY, Calendar

Intervals = tuple[np.ndarray, np.ndarray]
_UNIT_SECONDS = {"min": 60, "hour": 3600, "day": DAY}
_COMPOSITES = (16, 8, 4)  # periods that restart on 1 January, as MODIS has them


def step_seconds(step: str) -> int | None:
    """
    >>> step_seconds("3hour"), step_seconds("month")
    (10800, None)
    """
    parts = re.fullmatch(r"(\d*)(min|hour|day)", step)
    return int(parts[1] or 1) * _UNIT_SECONDS[parts[2]] if parts else None


def infer_step(stamps: np.ndarray, calendar: Calendar) -> str:
    """The step that stamps are spaced by, allowing for missing ones."""
    stamps = np.unique(stamps)
    if len(stamps) < 2:
        raise InputError(
            "one time stamp does not show how long a value lasts. Add `step`, such as "
            "`step: month`, or `step: static`."
        )
    gaps = np.diff(stamps)
    least = int(gaps.min())
    if 360 * DAY <= least <= 367 * DAY:
        return "year"
    if 27 * DAY <= least <= 32 * DAY and np.diff(calendar.month_of(stamps)).min() == 1:
        return "month"
    days_in = (stamps - calendar.year_around(stamps)[0]) // DAY
    for days in _COMPOSITES:
        if (
            days * DAY in gaps
            and DAY <= least <= days * DAY
            and (not (days_in % days).any() or _are_middles(days_in % days, days))
        ):
            return f"{days}day"
    minutes = round(least / 60)
    multiples = gaps / (60 * max(minutes, 1))
    if 0 < minutes <= 16 * 1440 and np.abs(multiples - np.round(multiples)).max() < 0.02:
        for unit, size in (("day", 1440), ("hour", 60), ("min", 1)):
            if minutes % size == 0 and (unit == "day" or 1440 % minutes == 0):
                return f"{minutes // size}{unit}".removeprefix("1" if minutes == size else "")
    raise InputError(
        f"its time stamps are {least / DAY:.3g} to {gaps.max() / DAY:.3g} days apart, which is no "
        "usual step. Add `step` to say how long a value lasts, such as `step: hour`."
    )


def _are_middles(days_in: np.ndarray, days: int) -> bool:
    """Of composites; each year's short last one has its middle earlier."""
    return bool(np.isin(days_in, (days // 2 - 1, days // 2)).mean() > 0.9)


def from_stamps(stamps: np.ndarray, calendar: Calendar, step: str, stamp: str | None) -> Intervals:
    """A day, month or year is the one that holds the stamp; an `end` stamp closes its step."""
    inside = stamps - 1 if stamp == "end" else stamps
    length = step_seconds(step)
    if length is None:
        return calendar.month_around(inside) if step == "month" else calendar.year_around(inside)
    if length == DAY:
        return inside // DAY * DAY, inside // DAY * DAY + DAY
    if length < DAY:
        stamps = np.round(stamps / 60).astype("int64") * 60  # float stamps are seconds off
        stamp = stamp or ("middle" if (stamps % length == length // 2).all() else "start")
    year_start, year_end = calendar.year_around(inside)
    days_in = (stamps - year_start) // DAY * DAY % length
    on_the_grid = stamp or not days_in.any() or _are_middles(days_in // DAY, length // DAY)
    if length / DAY in _COMPOSITES and on_the_grid:
        starts = inside - (inside - year_start) % length
        return starts, np.minimum(starts + length, year_end)
    starts = stamps - {"middle": length // 2, "end": length}.get(stamp or "start", 0)
    return starts, starts + length


def from_bounds(starts: np.ndarray, ends: np.ndarray, calendar: Calendar) -> Intervals:
    """Bounds often name the first and last sample of a step rather than its edges: mend those."""
    ends = ends + (ends % 60 == 59)
    middles = (starts + ends) // 2
    midnight = middles // DAY * DAY
    for (low, high), slack in (
        ((midnight, midnight + DAY), DAY // 4),
        (calendar.month_around(middles), DAY + DAY // 2),
        (calendar.year_around(middles), 31 * DAY),
    ):
        near = (low <= starts) & (ends <= high) & ((high - low) - (ends - starts) <= slack)
        starts, ends = np.where(near, low, starts), np.where(near, high, ends)
    year_start, year_end = calendar.year_around(starts)
    for days in _COMPOSITES:
        high = np.minimum(starts + days * DAY, year_end)
        if not ((starts - year_start) % (days * DAY)).any() and (high - ends == DAY).all():
            return starts, high
    return starts, ends


def running_totals(stamps: np.ndarray) -> tuple[np.ndarray, Intervals]:
    """Which values close a UTC day of running totals, and the time since that day began.

    The 00:00 value is the whole of the day before.
    """
    days = (stamps - 1) // DAY * DAY
    distinct, which = np.unique(days, return_inverse=True)
    latest = np.full(len(distinct), np.iinfo("int64").min)
    np.maximum.at(latest, which, stamps)
    return stamps == latest[which], (days, stamps)
