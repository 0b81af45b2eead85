"""Where the sun is, from the Fourier series of Spencer (1971). Angles are in degrees."""

from collections.abc import Callable
from functools import cache, wraps

import numpy as np

from cloudflux.periods import DAY, step_start

SOLAR_CONSTANT = 1360.0  # W m-2

OfDay = Callable[[np.ndarray], np.ndarray]


def _tabulated(function: OfDay) -> OfDay:
    """Many rows share few days, so work out each day of the year once."""
    table = cache(lambda: function(np.arange(368)))

    @wraps(function)
    def looked_up(day: np.ndarray) -> np.ndarray:
        days = np.asarray(day)
        is_listed = days.dtype.kind == "i" and days.size and 0 <= days.min() <= days.max() < 368
        return table()[days] if is_listed else function(day)

    return looked_up


def day_of_year(time: np.ndarray) -> np.ndarray:
    if np.size(time) > 1000:  # calendar arithmetic is slow, and many rows share few dates
        dates = np.asarray(time).astype("datetime64[D]")
        first, last = dates.min(), dates.max()
        if last - first < dates.size // 2 * DAY:
            return day_of_year(np.arange(first, last + np.timedelta64(1, "D")))[
                (dates - first).view("int64")
            ]
    return (time - step_start(time, "year")) // DAY + 1


@_tabulated
def declination(day: np.ndarray) -> np.ndarray:
    """
    >>> round(float(declination(172)), 1)
    23.5
    """
    terms = (0.006918, -0.399912, 0.070257, -0.006758, 0.000907, -0.002697, 0.00148)
    return np.degrees(_series(day, terms))


@_tabulated
def equation_of_time(day: np.ndarray) -> np.ndarray:
    """Solar time minus mean solar time, in hours.

    >>> round(float(equation_of_time(307)) * 60)
    16
    """
    return _series(day, (0.000075, 0.001868, -0.032077, -0.014615, -0.040849)) * 12 / np.pi


def solar_hour(lon: np.ndarray, utc: np.ndarray) -> np.ndarray:
    hours = (utc - step_start(utc, "day")) / np.timedelta64(1, "h")
    return (hours + lon / 15 + equation_of_time(day_of_year(utc))) % 24


def cos_zenith(lat: np.ndarray, day: np.ndarray, hour: np.ndarray) -> np.ndarray:
    """At a solar hour. Negative at night."""
    steady, swinging = _height_terms(lat, day)
    return steady + swinging * np.cos(np.pi / 12 * (hour - 12))


def toa_radiation(lat: np.ndarray, lon: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """Sunlight on a level surface at the top of the atmosphere, in W m-2."""
    day = day_of_year(utc)
    return overhead_radiation(day) * np.maximum(cos_zenith(lat, day, solar_hour(lon, utc)), 0)


def daily_toa_radiation(lat: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Its mean over 24 hours. FAO-56's example 8 has 32.2 MJ m-2 for 20°S on 3 September:

    >>> round(float(daily_toa_radiation(-20, 246)) * 0.0864)
    32
    """
    return overhead_radiation(day) * daily_cos_zenith(lat, day)


def daily_cos_zenith(lat: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The mean over 24 hours, with the night as 0."""
    steady, swinging = _height_terms(lat, day)
    sunset = _sunset_angle(lat, day)
    return (steady * sunset + swinging * np.sin(sunset)) / np.pi


def day_length(lat: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Hours with the sun's centre above the horizon.

    >>> day_length(np.array([0, 80, -80]), 172).round(1).tolist()
    [12.0, 24.0, 0.0]
    """
    return _sunset_angle(lat, day) * 24 / np.pi


def overhead_radiation(day: np.ndarray) -> np.ndarray:
    return SOLAR_CONSTANT * nearness(day)


@_tabulated
def nearness(day: np.ndarray) -> np.ndarray:
    """The inverse square of the sun's distance in astronomical units."""
    return 1 + 0.033 * np.cos(2 * np.pi * day / 365)


def _height_terms(lat: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    place, tilt = np.sin(np.radians(lat)), _sine_of_declination(day)
    return place * tilt, np.sqrt(np.maximum((1 - place**2) * (1 - tilt**2), 1e-30))


@_tabulated
def _sine_of_declination(day: np.ndarray) -> np.ndarray:
    return np.sin(np.radians(declination(day)))


def _sunset_angle(lat: np.ndarray, day: np.ndarray) -> np.ndarray:
    steady, swinging = _height_terms(lat, day)
    return np.arccos(np.clip(-steady / swinging, -1, 1))


def _series(day: np.ndarray, terms: tuple[float, ...]) -> np.ndarray:
    angle = 2 * np.pi * (np.asarray(day) - 1) / 365
    pairs = enumerate(zip(terms[1::2], terms[2::2], strict=True), start=1)
    waves = [a * np.cos(k * angle) + b * np.sin(k * angle) for k, (a, b) in pairs]
    return terms[0] + np.sum(waves, axis=0)
