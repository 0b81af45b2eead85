"""Which columns tell the time, and on what clock."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa

from cloudflux.errors import InputError
from cloudflux.job.towers import TIME_ROLES
from cloudflux.periods import Step, step_start
from cloudflux.tables.cells import distinct, is_missing, numbers
from cloudflux.tables.sheet import Sheet
from cloudflux.tables.timestamps import (
    NOT_A_TIME,
    Precision,
    Timestamps,
    calendar_days,
    parse_timestamps,
    seconds_of_day,
)
from cloudflux.tables.timing import Timing, hours, timings

_STARTS = ("timestamp_start", "time_start")
_ENDS = ("timestamp_end", "time_end")
# Tried last, since beside another time column these tell when the site was running.
_SPANS = {
    "start": ("start_time", "start_date", "date_start"),
    "end": ("end_time", "end_date", "date_end"),
}
_LOCAL = ("timestamp", "datetime", "date_time", "date", "time")
_UTC = ("time_utc", "timestamp_utc", "datetime_utc", "utc_time", "utc")
_PARTS = {
    "year": ("year", "yr"),
    "month": ("month", "year_month", "yearmonth"),
    "day": ("day", "dom"),
    "doy": ("doy", "day_of_year", "jday"),
    "hour": ("hour", "hr", "time", "hrmin", "hhmm"),
    "minute": ("minute",),
}
TIME_NAMES = frozenset(_STARTS + _ENDS + _LOCAL + _UTC).union(*_PARTS.values(), *_SPANS.values())


@dataclass(frozen=True)
class TimeColumns:
    """Columns by what they hold: `start`, `end`, or the parts of a date and time."""

    columns: dict[str, int]
    in_utc: bool = False

    @classmethod
    def of(cls, sheet: Sheet, named: Mapping[str, str]) -> Self | None:
        given = {role: sheet.find(named[role]) for role in TIME_ROLES if role in named}
        if given and None not in given.values():
            edges = {
                "end" if role == "time_end" or sheet.keys[index] in _ENDS else "start": index
                for role, index in given.items()
                if index is not None
            }
            return cls(_with_time_of_day(sheet, edges), "time_utc" in named)
        if (usual := cls._usual(sheet)) is None:  # other files of the job may have the named one
            for role in given:
                sheet.require(named[role], role)
        return usual

    @classmethod
    def _usual(cls, sheet: Sheet) -> Self | None:
        if edges := _present(sheet, {"start": _STARTS, "end": _ENDS}):
            return cls(edges)
        if (utc := sheet.first(_UTC)) is not None:
            return cls({"start": utc}, in_utc=True)
        parts, local = _present(sheet, _PARTS), sheet.first(_LOCAL)
        if local is None:
            local = sheet.time_column
        in_parts = "year" in parts and ("doy" in parts or "day" in parts)
        if local is not None and not (in_parts and local == parts.get("hour")):
            # EddyPro's full output is stamped at the end of each period.
            edge = "end" if {"filename", "daytime", "file_records"} <= set(sheet.keys) else "start"
            return cls(_with_time_of_day(sheet, {edge: local}))
        if "year" in parts:
            return cls(parts)
        if (lone := parts.get("month", parts.get("day"))) is not None:
            return cls({"start": lone})
        return cls(edges) if (edges := _present(sheet, _SPANS)) else None

    def may_mark_ends(self, sheet: Sheet, timing: Timing) -> bool:
        """Whether stamps that were taken as starts run from just after midnight to midnight."""
        if timing.resolution != "subdaily" or "end" in self.columns or "start" not in self.columns:
            return False
        first, last = timing.starts.min(), timing.starts.max()
        edges = np.array([first - (timing.ends[0] - timing.starts[0]), last])
        named_start = "start" in sheet.keys[self.columns["start"]]
        return not named_start and bool((edges == step_start(edges, "day")).all())

    def stamps(
        self, sheet: Sheet, cells: Mapping[int, pa.Array], order: str | None
    ) -> tuple[Timestamps | None, Timestamps | None]:
        """The rows' starts and ends, as far as the table gives them."""
        if "year" in self.columns:
            stamps = _from_parts(sheet, self.columns, cells)
            at_end = "doy" in self.columns and _looks_stamped_at_end(stamps, sheet)
            return (None, stamps) if at_end else (stamps, None)
        edges = {
            edge: parse_timestamps(cells[index], sheet.header[index], order)
            for edge in ("start", "end")
            if (index := self.columns.get(edge)) is not None
        }
        if (index := self.columns.get("hour")) is not None:
            ((edge, stamps),) = edges.items()
            days = stamps.times[~np.isnat(stamps.times)]
            if (days == step_start(days, "day")).all() and not _holds_dates(cells[index]):
                clock = _time_of_day(sheet, self.columns, cells)
                edges[edge] = Timestamps(stamps.times + clock, "second", stamps.zones)
        return edges.get("start"), edges.get("end")

    def timings(
        self,
        starts: Timestamps | None,
        ends: Timestamps | None,
        sites: list[np.ndarray],
        step: Step,
    ) -> list[tuple[Timing, float | None]]:
        """Each site's timing, and its offset from UTC if the stamps give one."""
        zones = next(each.zones for each in (starts, ends) if each)
        standard: list[float | None] = [None] * len(sites)
        if zones is not None:
            # Daylight saving only adds, so the least offset is the standard one.
            standard = [float(zones[rows].min()) for rows in sites]
            starts, ends = (_in_standard_time(each, sites) for each in (starts, ends))
        found = []
        for timing, offset in zip(timings(starts, ends, sites, step), standard, strict=True):
            zone = 0.0 if offset is None and self.in_utc else offset
            # A day or a month is the same one in any zone.
            found.append((replace(timing, zone=zone if timing.is_within_a_day else None), offset))
        return found


def _present(sheet: Sheet, names: Mapping[str, tuple[str, ...]]) -> dict[str, int]:
    return {part: i for part, keys in names.items() if (i := sheet.first(keys)) is not None}


def _with_time_of_day(sheet: Sheet, columns: dict[str, int]) -> dict[str, int]:
    hour = sheet.first(_PARTS["hour"])
    if hour is None or len(columns) > 1 or hour in columns.values():
        return columns
    return columns | {"hour": hour} | _present(sheet, {"minute": _PARTS["minute"]})


def _in_standard_time(stamps: Timestamps | None, sites: list[np.ndarray]) -> Timestamps | None:
    if stamps is None or stamps.zones is None:
        return stamps
    times = stamps.times.copy()
    for rows in sites:
        if (times[rows] != step_start(times[rows], "day")).any():
            times[rows] -= hours(stamps.zones[rows] - stamps.zones[rows].min())
    return Timestamps(times, stamps.precision)


def _holds_dates(cells: pa.Array) -> bool:
    return any(len(word) >= 8 and word[:4].isdigit() for word in distinct(cells[:50])[0])


def _time_of_day(
    sheet: Sheet, parts: Mapping[str, int], cells: Mapping[int, pa.Array]
) -> np.ndarray:
    """A column of minutes counts only beside whole hours: 13:30 holds them already."""
    clock = _hour_column(sheet, parts["hour"], cells[parts["hour"]])
    index = parts.get("minute")
    if index is None or (clock[~np.isnat(clock)] % hours(1)).any():
        return clock
    minutes = numbers(cells[index], sheet.header[index], sheet.decimal_mark)
    return clock + hours(np.floor(minutes) / 60)


def _hour_column(sheet: Sheet, index: int, cells: pa.Array) -> np.ndarray:
    """From 13:30, 13.5 or 1330."""
    words, rows = distinct(cells)
    if any(":" in word for word in words):
        seconds = np.array([seconds_of_day(word) for word in words])[rows]
    else:
        value = numbers(cells, sheet.header[index], sheet.decimal_mark)
        packed = (value > 24).any()
        seconds = 60 * np.rint(value // 100 * 60 + value % 100 if packed else value * 60)
    blank = np.array([is_missing(word) for word in words], bool)[rows]
    if (wrong := ~blank & ~((seconds >= 0) & (seconds <= 86400))).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{sheet.header[index]!r} has {words[rows[row]]!r} in data row {row + 1}, which is "
            "not a time of day. Write it as 13:30."
        )
    return seconds.astype("m8[s]")


def _from_parts(
    sheet: Sheet, parts: Mapping[str, int], cells: Mapping[int, pa.Array]
) -> Timestamps:
    def whole(part: str) -> np.ndarray:
        index = parts[part]
        return np.floor(numbers(cells[index], sheet.header[index], sheet.decimal_mark))

    year = whole("year")
    by_month = "month" in parts and ("day" in parts or "doy" not in parts)
    month = whole("month") if by_month else np.zeros_like(year)
    day_part = "day" if by_month or "doy" not in parts else "doy"
    day = whole(day_part) if day_part in parts else np.ones_like(year)
    blank = np.isnan(year + month + day)
    year, month, day = (np.where(blank, 0, each).astype(int) for each in (year, month, day))
    # A record stamped at the ends of its periods closes on the day after the year's last.
    spill = (day > 365) & (month == 0) & ("hour" in parts)
    times = calendar_days(year, month, day - spill) + hours(24 * spill)
    if (wrong := ~blank & (np.isnat(times) | (by_month & (month == 0)))).any():
        names = ", ".join(repr(sheet.header[index]) for index in parts.values())
        raise InputError(f"{names} give no date in data row {wrong.argmax() + 1}. Correct it.")
    precision: Precision = "day" if day_part in parts else "month" if by_month else "year"
    if "hour" in parts and precision == "day":
        times, precision = times + _time_of_day(sheet, parts, cells), "second"
    return Timestamps(np.where(blank, NOT_A_TIME, times), precision)


def _looks_stamped_at_end(stamps: Timestamps, sheet: Sheet) -> bool:
    """La Thuile and REddyProc tables count a day's half-hours from 0.5 to 24."""
    times = np.unique(stamps.times[~np.isnat(stamps.times)])
    if stamps.precision != "second" or len(times) < 2:
        return False
    one_step_in = times[0] - step_start(times[0], "day") == times[1] - times[0]
    return bool(one_step_in or sheet.matching(r".*_fqc(ok)?"))
