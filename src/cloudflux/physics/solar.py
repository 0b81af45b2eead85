"""The position of the sun, and its radiation at the top of the atmosphere.

In the equations, n is the day of the year, φ the latitude, δ the declination, and τ the solar time
in hours. The arguments of a function broadcast against each other.
"""

from collections.abc import Callable
from functools import cache, wraps

import numpy as np

from cloudflux.periods import DAY, step_start

SOLAR_CONSTANT = 1360.0  # W m-2

# Spencer (1971): the constant, then the cosine and sine coefficients of each harmonic, in radians.
_DECLINATION_SERIES = (0.006918, -0.399912, 0.070257, -0.006758, 0.000907, -0.002697, 0.00148)
_EQUATION_OF_TIME_SERIES = (0.000075, 0.001868, -0.032077, -0.014615, -0.040849)
_TABULATED_DAYS = 368
_MANY_TIMESTAMPS = 1000

FunctionOfDay = Callable[[np.ndarray], np.ndarray]


def _tabulated(function: FunctionOfDay) -> FunctionOfDay:
    """Compute a function once for each whole day of the year, because many rows share few days."""
    table = cache(lambda: function(np.arange(_TABULATED_DAYS)))

    @wraps(function)
    def look_up(day: np.ndarray) -> np.ndarray:
        days = np.asarray(day)
        are_whole_days = days.dtype.kind == "i" and days.size > 0
        if are_whole_days and days.min() >= 0 and days.max() < _TABULATED_DAYS:
            return table()[days]
        return function(day)

    return look_up


def day_of_year(time: np.ndarray) -> np.ndarray:
    """The day of the year of each timestamp.

    Parameters
    ----------
    time : array of datetime64

    Returns
    -------
    array of int
        1 on 1 January, and up to 366.

    Examples
    --------
    >>> int(day_of_year(np.datetime64("2021-06-29T12:00")))
    180
    """
    # Calendar arithmetic is slow, so do it once for each date where many rows share few dates.
    if np.size(time) > _MANY_TIMESTAMPS:
        dates = np.asarray(time).astype("datetime64[D]")
        first, last = dates.min(), dates.max()
        if last - first < dates.size // 2 * DAY:
            table = day_of_year(np.arange(first, last + np.timedelta64(1, "D")))
            return table[(dates - first).view("int64")]
    return (time - step_start(time, "year")) // DAY + 1


@_tabulated
def declination(day: np.ndarray) -> np.ndarray:
    """The sun's declination, from the Fourier series of Spencer (1971).

    In radians, with g = 2π (n − 1) / 365:

        δ = 0.006918 − 0.399912 cos g + 0.070257 sin g − 0.006758 cos 2g + 0.000907 sin 2g
            − 0.002697 cos 3g + 0.00148 sin 3g

    Parameters
    ----------
    day : array
        The day of the year.

    Returns
    -------
    array
        Degrees north.

    Examples
    --------
    >>> round(float(declination(172)), 1)
    23.5
    """
    return np.degrees(_fourier_series(day, _DECLINATION_SERIES))


@_tabulated
def equation_of_time(day: np.ndarray) -> np.ndarray:
    """Solar time minus mean solar time, from the Fourier series of Spencer (1971).

    With g = 2π (n − 1) / 365:

        E = (12 / π) (0.000075 + 0.001868 cos g − 0.032077 sin g − 0.014615 cos 2g
                      − 0.040849 sin 2g)

    Parameters
    ----------
    day : array
        The day of the year.

    Returns
    -------
    array
        Hours.

    Examples
    --------
    >>> round(float(equation_of_time(307)) * 60)
    16
    """
    return _fourier_series(day, _EQUATION_OF_TIME_SERIES) * 12 / np.pi


def solar_hour(lon: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """The local solar time, with the equation of time E of Spencer (1971).

        τ = (UTC + lon / 15 + E) mod 24

    Parameters
    ----------
    lon : array
        Degrees east.
    utc : array of datetime64
        Timestamps in UTC.

    Returns
    -------
    array
        Hours from 0 to 24. The sun is highest at 12.

    Examples
    --------
    >>> round(float(solar_hour(30, np.datetime64("2021-11-03T10:00"))), 2)
    12.27
    """
    utc_hour = (utc - step_start(utc, "day")) / np.timedelta64(1, "h")
    return (utc_hour + lon / 15 + equation_of_time(day_of_year(utc))) % 24


def cos_zenith(lat: np.ndarray, day: np.ndarray, hour: np.ndarray) -> np.ndarray:
    """The cosine of the solar zenith angle, with the declination of Spencer (1971).

        μ = sin φ sin δ + cos φ cos δ cos(π (τ − 12) / 12)

    Parameters
    ----------
    lat : array
        Degrees north.
    day : array
        The day of the year.
    hour : array
        The solar time, in hours.

    Returns
    -------
    array
        1 with the sun overhead, and negative at night.

    Examples
    --------
    >>> round(float(cos_zenith(40, 180, 10.5)), 2)
    0.9
    """
    offset, amplitude = _daily_cycle(lat, day)
    return offset + amplitude * np.cos(np.pi / 12 * (hour - 12))


def toa_radiation(lat: np.ndarray, lon: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """The radiation on a level surface at the top of the atmosphere (Wandera et al. 2017).

        TOA = 1360 d_r max(μ, 0),  where d_r is `nearness`

    Parameters
    ----------
    lat, lon : array
        Degrees north and degrees east.
    utc : array of datetime64
        Timestamps in UTC.

    Returns
    -------
    array
        W m-2.

    Examples
    --------
    >>> round(float(toa_radiation(40, 0, np.datetime64("2021-06-29T12:00"))))
    1260
    """
    day = day_of_year(utc)
    return overhead_radiation(day) * np.maximum(cos_zenith(lat, day, solar_hour(lon, utc)), 0)


def daily_toa_radiation(lat: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The 24-hour mean of `toa_radiation` (after Allen et al. 1998).

        TOA_day = 1360 d_r μ_day,  where d_r is `nearness` and μ_day is `daily_cos_zenith`

    Parameters
    ----------
    lat : array
        Degrees north.
    day : array
        The day of the year.

    Returns
    -------
    array
        W m-2.

    Examples
    --------
    FAO-56's example 8 has 32.2 MJ m-2 for 20°S on 3 September:

    >>> round(float(daily_toa_radiation(-20, 246)) * 0.0864)
    32
    """
    return overhead_radiation(day) * daily_cos_zenith(lat, day)


def daily_cos_zenith(lat: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The 24-hour mean of `cos_zenith`, with the night counted as 0 (Allen et al. 1998).

        μ_day = (ω sin φ sin δ + cos φ cos δ sin ω) / π,  with ω = arccos(−tan φ tan δ)

    Parameters
    ----------
    lat : array
        Degrees north.
    day : array
        The day of the year.

    Returns
    -------
    array
        The mean cosine, which is 0 in the polar night.

    Examples
    --------
    >>> round(float(daily_cos_zenith(40, 180)), 2)
    0.37
    """
    offset, amplitude = _daily_cycle(lat, day)
    sunset = _sunset_hour_angle(lat, day)
    return (offset * sunset + amplitude * np.sin(sunset)) / np.pi


def day_length(lat: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The time for which the sun's centre is above the horizon (Allen et al. 1998).

        N = 24 ω / π,  with ω = arccos(−tan φ tan δ)

    Parameters
    ----------
    lat : array
        Degrees north.
    day : array
        The day of the year.

    Returns
    -------
    array
        Hours, from 0 in the polar night to 24 in the polar day.

    Examples
    --------
    >>> day_length(np.array([0, 80, -80]), 172).round(1).tolist()
    [12.0, 24.0, 0.0]
    """
    return _sunset_hour_angle(lat, day) * 24 / np.pi


def overhead_radiation(day: np.ndarray) -> np.ndarray:
    """The radiation at the top of the atmosphere with the sun overhead (Wandera et al. 2017).

        1360 d_r,  where d_r is `nearness`

    Parameters
    ----------
    day : array
        The day of the year.

    Returns
    -------
    array
        W m-2.

    Examples
    --------
    >>> round(float(overhead_radiation(1)))
    1405
    """
    return SOLAR_CONSTANT * nearness(day)


@_tabulated
def nearness(day: np.ndarray) -> np.ndarray:
    """The inverse square of the distance from the Earth to the sun (Allen et al. 1998).

        d_r = 1 + 0.033 cos(2π n / 365)

    Parameters
    ----------
    day : array
        The day of the year.

    Returns
    -------
    array
        The inverse square of the distance in astronomical units.

    Examples
    --------
    >>> round(float(nearness(180)), 3)
    0.967
    """
    return 1 + 0.033 * np.cos(2 * np.pi * day / 365)


def _daily_cycle(lat: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset sin φ sin δ and the amplitude cos φ cos δ of `cos_zenith` over a day."""
    sin_lat = np.sin(np.radians(lat))
    sin_declination = _sin_declination(day)
    squared_amplitude = (1 - sin_lat**2) * (1 - sin_declination**2)
    # The floor keeps the amplitude from being 0 at the poles, because it becomes a divisor.
    return sin_lat * sin_declination, np.sqrt(np.maximum(squared_amplitude, 1e-30))


@_tabulated
def _sin_declination(day: np.ndarray) -> np.ndarray:
    return np.sin(np.radians(declination(day)))


def _sunset_hour_angle(lat: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The angle ω in radians, from 0 in the polar night to π in the polar day."""
    offset, amplitude = _daily_cycle(lat, day)
    return np.arccos(np.clip(-offset / amplitude, -1, 1))


def _fourier_series(day: np.ndarray, coefficients: tuple[float, ...]) -> np.ndarray:
    angle = 2 * np.pi * (np.asarray(day) - 1) / 365
    pairs = zip(coefficients[1::2], coefficients[2::2], strict=True)
    harmonics = [
        of_cosine * np.cos(order * angle) + of_sine * np.sin(order * angle)
        for order, (of_cosine, of_sine) in enumerate(pairs, start=1)
    ]
    return coefficients[0] + np.sum(harmonics, axis=0)
