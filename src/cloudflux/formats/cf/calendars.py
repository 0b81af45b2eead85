"""CF time coordinates, in any calendar."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from cloudflux.errors import InputError

DAY = 86400
_ALIASES = {
    "standard": "gregorian", "proleptic_gregorian": "gregorian", "utc": "gregorian",
    "tai": "gregorian", "365_day": "noleap", "no_leap": "noleap", "366_day": "all_leap",
}  # fmt: skip
# By how a unit's name begins.
_UNIT_SECONDS = {
    "d": DAY, "h": 3600, "min": 60, "s": 1, "mil": 1e-3, "ms": 1e-3, "mic": 1e-6, "us": 1e-6,
    "n": 1e-9, "common_year": 365 * DAY,
}  # fmt: skip
_UNITS = re.compile(r"\s*([a-z_]+)\s+since\s+(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Calendar:
    """Counts seconds from its own 1 January 1970, and months from January of year 0."""

    name: str = "gregorian"

    def month_of(self, seconds: np.ndarray) -> np.ndarray:
        return np.searchsorted(_month_starts(self.name), seconds, "right") - 1

    def month_start(self, months: np.ndarray | int) -> np.ndarray:
        return _month_starts(self.name)[months]

    def month_around(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        months = self.month_of(seconds)
        return self.month_start(months), self.month_start(months + 1)

    def year_around(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        january = self.month_of(seconds) // 12 * 12
        return self.month_start(january), self.month_start(january + 12)

    def to_real(self, seconds: np.ndarray, years_later: int = 0) -> np.ndarray:
        """The same date in the real calendar. A 30-day month is stretched over the real one.

        >>> str(Calendar("360_day").to_real(np.array([30 * DAY, 45 * DAY]))[1])
        '1970-02-15T00:00:00'
        """
        months = self.month_of(seconds)
        within = seconds - self.month_start(months)
        real, months = _month_starts("gregorian"), months + 12 * years_later
        length = real[months + 1] - real[months]
        stretched = self.name == "360_day"
        within = within * length // (30 * DAY) if stretched else np.minimum(within, length)
        return (real[months] + within).astype("datetime64[s]")

    def same_dates(self, seconds: np.ndarray) -> np.ndarray:
        """The real times with the same year, month, day and hour. NaT where there is no such day.

        >>> Calendar("360_day").same_dates(np.array([45 * DAY, 59 * DAY])).astype(str).tolist()
        ['1970-02-16T00:00:00', 'NaT']
        """
        months, real = self.month_of(seconds), _month_starts("gregorian")
        times = real[months] + seconds - self.month_start(months)
        return np.where(
            times < real[months + 1], times.astype("datetime64[s]"), np.datetime64("NaT", "s")
        )


def is_time_units(units: str) -> bool:
    return bool(_UNITS.match(units)) or units.startswith("day as %Y%m%d")


def decode_times(values: np.ndarray, units: str, name: str) -> tuple[np.ndarray, Calendar]:
    """Whole seconds in the calendar's own count."""
    import cftime

    name = (name or "standard").lower()
    calendar = Calendar(_ALIASES.get(name, name))
    if calendar.name not in ("gregorian", "noleap", "all_leap", "360_day", "julian"):
        raise InputError(f"its calendar {name!r} is not one of CF's. Correct the attribute.")
    values = np.asarray(values)
    try:
        if not np.isfinite(values).all():
            raise ValueError("a stamp is missing")
        if not (parts := _UNITS.match(units)):  # CDO's absolute dates, such as 20040715.5
            dates = values.astype("int64")
            months = dates // 10000 * 12 + dates // 100 % 100 - 1
            seconds = calendar.month_start(months) + (dates % 100 - 1 + values % 1) * DAY
        elif parts[1].lower().startswith(("month", "year")):
            year, month, day = [*map(int, re.findall(r"\d+", parts[2])), 1, 1][:3]
            months = year * 12 + month - 1 + values * (12.0 if parts[1][0] in "yY" else 1.0)
            whole = np.floor(months + 1e-6).astype("int64")
            start, end = calendar.month_start(whole), calendar.month_start(whole + 1)
            seconds = np.minimum(
                start + (day - 1) * DAY + (months - whole) * (end - start), end - 1
            )
        else:
            unit = next(
                size for key, size in _UNIT_SECONDS.items() if parts[1].lower().startswith(key)
            )
            since = values.astype("float64") * unit
            # Only one date goes through cftime, which knows the reform of 1582.
            first = float(since.flat[0])
            known = (
                name if name in ("standard", "gregorian", "proleptic_gregorian") else calendar.name
            )
            origin = parts[2] if "-" in parts[2] else parts[2] + "-01-01"
            date = cftime.num2date(round(first), f"seconds since {origin}", known)
            clock = (date.day - 1) * DAY + date.hour * 3600 + date.minute * 60 + date.second
            anchor = calendar.month_start(date.year * 12 + date.month - 1) + clock
            seconds = anchor + (since - round(first))
        seconds = np.round(seconds).astype("int64")
        if (
            not 0
            <= calendar.month_of(seconds).min()
            <= calendar.month_of(seconds).max()
            < 12 * 9999
        ):
            raise ValueError("a date is outside years 0 to 9999")
    except (ValueError, IndexError, OverflowError, StopIteration, TypeError) as error:
        raise InputError(
            f"its times in {units!r} cannot be read ({error}). Correct them."
        ) from None
    return seconds, calendar


@cache
def _month_starts(name: str) -> np.ndarray:
    years = np.arange(10001)
    days = np.tile([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], (len(years), 1))
    days[:, 1] += {
        "gregorian": (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0)),
        "julian": years % 4 == 0,
        "all_leap": True,
    }.get(name, False)
    if name == "360_day":
        days[:] = 30
    starts = np.concatenate([[0], np.cumsum(days)]) * DAY
    return starts - starts[1970 * 12]
