"""Dates and times as people write them. An order that the file leaves open is never guessed."""

import calendar
import re
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.errors import InputError
from cloudflux.periods import SECONDS
from cloudflux.tables.cells import distinct, is_missing, texts

Precision = Literal["year", "month", "day", "second"]
NOT_A_TIME = np.datetime64("NaT", "s")
YEARS = (1800, 2200)

_PARTS = (
    r"(?i)^(?P<date>.*?)(?:(?:^|[T_\s,]+|\s+at\s+)(?P<clock>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r"(?:\s*[ap]\.?m\.?)?)\s*(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?)?)?$"
)
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september",
           "october", "november", "december")  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_PRECISIONS: dict[int, Precision] = {4: "year", 6: "month", 7: "day", 8: "day"}
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "s")


@dataclass(frozen=True)
class Timestamps:
    """Times as written, NaT where blank, and the hours ahead of UTC if they carry a zone."""

    times: np.ndarray
    precision: Precision = "second"
    zones: np.ndarray | None = None


def parse_timestamps(
    cells: pa.Array, name: str, order: str | None = None, clock: Clock = SYSTEM_CLOCK
) -> Timestamps:
    """
    >>> cells = pa.array(["1/2/2004 1:30 PM", "13/2/2004"])
    >>> parse_timestamps(cells, "t").times.astype(str).tolist()
    ['2004-02-01T13:30:00', '2004-02-13T00:00:00']
    """
    if pa.types.is_timestamp(cells.type) and not cells.type.tz:
        return Timestamps(cells.to_numpy(zero_copy_only=False).astype(SECONDS))
    if pa.types.is_floating(cells.type):  # Arrow would print 200401010000.0 with an exponent
        cells = pa.array([f"{value:.15g}" for value in cells.fill_null(np.nan).to_numpy()])
    cells = texts(cells)
    try:
        return _all_digits(cells) or _written(cells, name, order, clock.now().year)
    except _UnreadableError as error:
        text, reason = error.args
        row = pc.index(pc.match_substring(cells, text), True).as_py() + 1
        raise InputError(f"{name!r} has {text[:60]!r} in data row {row}, {reason}") from None


def seconds_of_day(text: str) -> float:
    """A clock time, or NaN if it is none.

    >>> seconds_of_day("12:30 am"), seconds_of_day("24:00")
    (1800.0, 86400.0)
    """
    match = re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?",
                         text.lower())  # fmt: skip
    if not match or int(match[1]) > (12 if match[4] else 24):
        return np.nan
    hour = int(match[1]) % 12 + 12 * (match[4] == "p") if match[4] else int(match[1])
    return hour * 3600.0 + int(match[2]) * 60 + round(float((match[3] or "0").replace(",", ".")))


def calendar_days(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    """Dates from whole numbers, NaT where there is no such date. Month 0 means day of year."""
    first = ((year - 1970) * 12 + np.maximum(month, 1) - 1).astype("datetime64[M]")
    days = first.astype("datetime64[D]") + (np.asarray(day) - 1).astype("m8[D]")
    after = first + np.where(month, 1, 12).astype("m8[M]")
    real = (year >= YEARS[0]) & (year <= YEARS[1]) & (days >= first) & (days < after)
    return np.where(real & (np.abs(month - 6) <= 6), days.astype(SECONDS), NOT_A_TIME)


class _UnreadableError(Exception):
    def __init__(self, text: str, reason: str = "") -> None:
        super().__init__(text, reason or "which is not a date. Write it as 2004-07-15 13:30.")


def _all_digits(cells: pa.Array) -> Timestamps | None:
    """FLUXNET's YYYY to YYYYMMDDHHMM, without a Python loop."""
    widths = pc.unique(pc.binary_length(cells)).to_pylist()
    if len(widths) != 1 or not pc.all(pc.ascii_is_decimal(cells)).as_py():
        return None
    if widths[0] not in (4, 6, 7, 8, 10, 12, 14):
        return None
    times = _from_digits(cells.cast(pa.int64()).to_numpy(), widths[0])
    return (
        None if np.isnat(times).any() else Timestamps(times, _PRECISIONS.get(widths[0], "second"))
    )


def _from_digits(number: np.ndarray, width: int) -> np.ndarray:
    if width == 7:
        return calendar_days(number // 1000, 0, number % 1000)
    full = number * 10 ** (14 - width) + {4: 101_000_000, 6: 1_000_000}.get(width, 0)
    month, day, hour, minute, second = (full // 10**power % 100 for power in (8, 6, 4, 2, 0))
    clock = hour * 3600 + minute * 60 + second
    real = (month > 0) & (minute < 60) & (second < 60) & (clock <= 86400)
    times = calendar_days(full // 10**10, month, day) + clock.astype("m8[s]")
    return np.where(real, times, NOT_A_TIME)


def _written(cells: pa.Array, name: str, order: str | None, this_year: int) -> Timestamps:
    parts = pc.extract_regex(pc.replace_substring_regex(cells, r"[\s\x{a0}\x{202f}]+", " "), _PARTS)
    (dates, date_rows), (clocks, clock_rows), (zones, zone_rows) = (
        distinct(parts.field(index)) for index in range(3)
    )
    days, precision = _dates(dates, name, order, this_year)
    seconds = np.array([seconds_of_day(clock) if clock else 0.0 for clock in clocks])
    if np.isnan(seconds).any():
        raise _UnreadableError(clocks[int(np.argmax(np.isnan(seconds)))])
    times = days[date_rows] + seconds.astype("m8[s]")[clock_rows]
    hours = np.array([_zone_hours(zone) for zone in zones])[zone_rows] if any(zones) else None
    if hours is not None and (bare := np.isnan(hours) & ~np.isnat(times)).any():
        raise _UnreadableError(
            cells[int(np.argmax(bare))].as_py(), "with no time zone, unlike others. Add it."
        )
    return Timestamps(times, "second" if any(clocks) else precision, hours)


def _zone_hours(zone: str) -> float:
    if match := re.search(r"([-+])(\d\d?)(?::?(\d\d))?$", zone):
        return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)
    return 0.0 if zone else np.nan


def _dates(
    words: list[str], name: str, order: str | None, this_year: int
) -> tuple[np.ndarray, Precision]:
    """The one reading that suits every date of the column."""
    readings = [{} if is_missing(word) else _readings(word, this_year) for word in words]
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    for word, each in zip(words, readings, strict=True):
        if each and "any" not in each:
            fitting = [one for one in orders if one in each]
            if not fitting:
                raise _UnreadableError(
                    word,
                    f"which is not a date in the order {' or '.join(orders)} that "
                    + ("`towers.date_order` gives." if order else "the dates above it have.")
                    + " Write all dates one way, best as 2004-07-15.",
                )
            orders = fitting
    for word, each in zip(words, readings, strict=True):
        if "any" not in each and len({each[one] for one in orders if each}) > 1:
            options = " or ".join(f"{str(each[one][0])[:10]} ({one})" for one in orders)
            raise InputError(
                f"{name!r} has dates such as {word!r}, which could be {options}. Set "
                "`towers.date_order` (on the command line, --date-order) to the right one."
            )
    chosen = [each.get("any") or each.get(orders[0]) or (NOT_A_TIME, None) for each in readings]
    precisions = {precision for _, precision in chosen if precision}
    if len(precisions) > 1 and precisions & {"year", "month"}:
        coarse = next(w for w, c in zip(words, chosen, strict=True) if c[1] in ("year", "month"))
        raise _UnreadableError(coarse, "which is less exact than the other dates. Correct it.")
    precision: Precision = max(precisions, default="day")
    return np.array([time for time, _ in chosen], SECONDS), precision


def _readings(word: str, this_year: int) -> dict[str, tuple[np.datetime64, Precision]]:
    """What a date could mean in each order, or under 'any' if the order does not matter."""
    text = word.lower().lstrip("'")
    if re.fullmatch(r"\d[.,]\d+e\+?\d+", text):
        raise _UnreadableError(
            word, "a time that a spreadsheet has rounded. Use the file as it was downloaded."
        )
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        seconds = 60 * round(float(text.replace(",", ".")) * 1440)
        return {"any": (_SPREADSHEET_EPOCH + np.timedelta64(seconds, "s"), "second")}
    if match := re.fullmatch(r"(\d{4}|\d{6,8}|\d{10}|\d{12}|\d{14})([.,]0+)?|(\d{8})[t _](\d{4,6})",
                             text):  # fmt: skip
        digits = match[1] or match[3] + match[4]
        if np.isnat(time := _from_digits(np.array([int(digits)]), len(digits))[0]):
            raise _UnreadableError(word)
        return {"any": (time, _PRECISIONS.get(len(digits), "second"))}
    tokens = re.findall(
        r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    )
    layouts = {2: ("ym", "my"), 3: ("dmy", "mdy", "ymd")}.get(len(tokens), ())
    if any(map(str.isalpha, tokens)) and len(tokens[0]) != 4:
        layouts = tuple(layout for layout in layouts if layout[0] != "y")  # 15-Jul-04
    found = {
        layout: time for layout in layouts if (time := _date(tokens, layout, this_year)) is not None
    }
    if not found or (len(tokens) == 2 and len(found) > 1):
        raise _UnreadableError(word)
    if len(tokens) == 2:
        return {"any": (*found.values(), "month")}  # type: ignore[dict-item]
    if len(tokens[0]) == 4 or any(map(str.isalpha, tokens)):
        return {"any": (next(iter(found.values())), "day")}
    return {layout: (time, "day") for layout, time in found.items()}


def _date(tokens: list[str], layout: str, this_year: int) -> np.datetime64 | None:
    parts = dict(zip(layout, tokens, strict=True))
    year, month, day = parts["y"], parts["m"], parts.get("d", "1")
    if len(month) >= 3:
        month = next((str(i) for i, full in enumerate(_MONTHS, 1) if full.startswith(month)), "")
    if not all(map(str.isdecimal, (year, month, day))) or len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year)
    if len(year) == 2:  # towers date from after 1970, and not from the future
        number += 1900 if number >= 70 else 2000
        if number > this_year:
            return None
    if not (YEARS[0] <= number <= YEARS[1] and 1 <= int(month) <= 12):
        return None
    if not 1 <= int(day) <= calendar.monthrange(number, int(month))[1]:
        return None
    return np.datetime64(date(number, int(month), int(day)), "s")
