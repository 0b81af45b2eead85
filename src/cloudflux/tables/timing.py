"""The span of time that each row covers, from its stamps and their spacing."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from cloudflux.periods import DAY, Step, step_end, step_start
from cloudflux.tables.timestamps import Timestamps

Resolution = Literal["moment", "subdaily", "day", "week", "month", "year"]
SECOND = np.timedelta64(1, "s")
LONGEST_SUBDAILY = 12 * 3600
_NAMES = {1800: "half-hour", 3600: "hour"}


@dataclass(frozen=True)
class Timing:
    """Rows from `starts` up to `ends`: `zone` hours ahead of UTC, else in local standard time."""

    resolution: Resolution
    starts: np.ndarray
    ends: np.ndarray
    zone: float | None = None

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.resolution, self.starts[rows], self.ends[rows], self.zone)

    @property
    def in_utc(self) -> bool:
        return self.zone == 0

    @property
    def seconds(self) -> np.ndarray:
        return (self.ends - self.starts) / SECOND

    @property
    def is_within_a_day(self) -> bool:
        return self.resolution in ("moment", "subdaily")

    @property
    def row_name(self) -> str:
        if not self.is_within_a_day or not len(self.starts):
            return self.resolution
        return _NAMES.get(int(self.seconds[0]), "row")

    def in_local_time(self, utc_offset: float | None) -> Self:
        if self.zone is None or utc_offset is None:
            return self
        shift = hours(utc_offset - self.zone)
        return type(self)(self.resolution, self.starts + shift, self.ends + shift)


def hours(number: float | np.ndarray) -> np.ndarray:
    return np.rint(np.multiply(number, 3600)).astype("m8[s]")


def timings(
    starts: Timestamps | None, ends: Timestamps | None, sites: list[np.ndarray], step: Step
) -> list[Timing]:
    """A timing for each site's rows. Sites share a resolution, so sparse ones borrow it."""
    stamps = next(each for each in (starts, ends) if each)
    if starts and ends:
        return [_between(starts.times[rows], ends.times[rows], ends.precision) for rows in sites]
    times = [stamps.times[rows] for rows in sites]
    shared = _resolution(times, stamps.precision, step)
    found = []
    for own in times:
        resolution, seconds = shared
        if resolution == "subdaily" and len(own) > 2:
            alone = _resolution([own], stamps.precision, step)
            if alone[0] == "subdaily" or (own == step_start(own, "day")).all():
                resolution, seconds = alone
        if ends and resolution == "subdaily":
            own = own - seconds * SECOND
        elif ends and resolution != "moment" and stamps.precision == "second":
            own = own - SECOND  # midnight closes the day before
        found.append(_spans(own, resolution, seconds, from_end=bool(ends)))
    return found


def _between(starts: np.ndarray, ends: np.ndarray, precision: str) -> Timing:
    if precision in ("month", "year"):
        ends = step_end(ends, "month" if precision == "month" else "year")
    elif precision == "day" and not (ends > starts).all():
        ends = ends + DAY
    elif precision == "day" and not np.isin(ends, starts).any() and (ends - starts > DAY).any():
        ends = ends + DAY  # FLUXNET's weeks name their last day
    seconds = np.median((ends - starts) / SECOND)
    if seconds <= LONGEST_SUBDAILY:
        return Timing("subdaily" if seconds > 0 else "moment", starts, ends)
    days = seconds / 86400
    resolution: Resolution = (
        "day" if days < 1.5 else "week" if days < 9 else "month" if days < 32 else "year"
    )
    first = step_start(starts, "day")
    return Timing(resolution, first, np.maximum(step_end(ends - SECOND, "day"), first + DAY))


def _resolution(sites: list[np.ndarray], precision: str, step: Step) -> tuple[Resolution, int]:
    if precision in ("year", "month"):
        return ("year" if precision == "year" else "month"), 0
    sites = [_sorted_set(times) for times in sites]
    gaps = np.concatenate([np.diff(times) for times in sites]) // SECOND
    lengths, counts = np.unique(gaps, return_counts=True)
    usual = int(lengths[counts.argmax()]) if len(gaps) else 0
    if 0 < usual <= LONGEST_SUBDAILY:
        regular = 86400 % usual == 0 and usual >= 60 and np.mean(gaps % usual == 0) > 0.8
        return ("subdaily", usual) if regular else ("moment", 0)
    times = np.concatenate(sites)
    days = step_start(times, "day")
    clock = times - days
    if clock.any():
        # Means are often stamped at noon, and monthly ones at the very middle of the month.
        noon_or_midnight = not (clock % (DAY // 2)).any()
        if step == "instant" or not (noon_or_midnight or np.mean(clock == clock[-1]) > 0.9):
            return "moment", 0
    return _calendar_resolution(days, gaps // 86400, step)


def _calendar_resolution(days: np.ndarray, gaps: np.ndarray, step: Step) -> tuple[Resolution, int]:
    day_of_month = (days - step_start(days, "month")) // DAY + 1
    monthly = (
        (day_of_month == 1).all()
        or (days + DAY == step_end(days, "month")).all()
        or (len(gaps) > 0 and np.isin(day_of_month, (14, 15, 16, 17)).all())
    )
    if not len(gaps):  # one row per site: take it for one of the job's steps if it starts one
        fits = step in ("month", "year") and (days == step_start(days, step)).all()
        return ("month" if step == "month" else "year") if fits else "day", 0
    one_month = len(set(days.astype("datetime64[M]").astype(int) % 12)) == 1
    if gaps.min() >= 365 and (monthly or np.mean(gaps <= 366) > 0.5) and one_month:
        # The same month of several years is as likely to be months, when months are asked for.
        return ("month" if step == "month" and monthly else "year"), 0
    if gaps.min() >= 27 and monthly:
        return "month", 0
    if (days == step_start(days, "8day")).all():
        return "week", 8 * 86400
    if gaps.min() >= 7 and len(gaps) > 2 and np.mean(gaps == 7) > 0.7:
        return "week", 7 * 86400
    return "day", 0


def _spans(times: np.ndarray, resolution: Resolution, seconds: int, from_end: bool) -> Timing:
    if resolution in ("moment", "subdaily"):
        return Timing(resolution, times, times + seconds * SECOND)
    if resolution == "week" and seconds == 7 * 86400:
        starts = step_start(times, "day") - 6 * DAY * from_end
        return Timing(resolution, starts, starts + 7 * DAY)
    step: Step = "8day" if resolution == "week" else resolution  # type: ignore[assignment]
    return Timing(resolution, step_start(times, step), step_end(times, step))


def _sorted_set(times: np.ndarray) -> np.ndarray:
    return times if (np.diff(times) > 0 * SECOND).all() else np.unique(times)
