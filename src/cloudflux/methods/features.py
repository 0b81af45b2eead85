"""Derived drivers. Their series are (step, place) arrays, at towers and on tiles alike."""

from collections.abc import Callable

import numba
import numpy as np

from cloudflux.job.inputs import Derivation
from cloudflux.methods.rows import Places
from cloudflux.periods import DAY, Step, midpoints, step_end, step_start
from cloudflux.physics import solar

_JUNE_SOLSTICE = 172 / 365  # as a fraction of the year
_LAST_DAY_OF_YEAR = 367  # with a day to spare after a leap year


def from_place_and_time(kind: str, places: Places, step: Step) -> np.ndarray:
    """Compute the season, its trend, top-of-atmosphere radiation or the length of the day.

    The result broadcasts to the shape of the places.
    """
    lat, time = places.given["lat"], places.given["time"]
    length = step_end(time, step) - time
    if kind in ("season", "season_trend"):
        return _season(kind, lat, midpoints(time, time + length))
    if step == "instant" and kind == "toa_radiation":
        return solar.toa_radiation(lat, places.given["lon"], time)
    daily = solar.daily_toa_radiation if kind == "toa_radiation" else solar.day_length
    return _mean_over_days(daily, lat, time, length)


def from_earlier_steps(derivation: Derivation, series: np.ndarray) -> np.ndarray:
    """Compute a lag or a running mean. `series` starts `derivation.lookback` steps early.

    >>> mean = Derivation("running_mean", "x", 2)
    >>> from_earlier_steps(mean, np.array([[np.nan], [2], [4]], "float32")).ravel().tolist()
    [2.0, 3.0]
    """
    steps = len(series) - derivation.lookback
    if derivation.kind == "lag":
        return series[:steps]
    means = np.empty((steps, series.shape[1]), "float32")
    _running_means(np.ascontiguousarray(series, "float32"), derivation.steps, means)
    return means


def _season(kind: str, lat: np.ndarray, time: np.ndarray) -> np.ndarray:
    """A wave that is 1 at local midsummer and -1 at midwinter, or that wave's slope."""
    year_start = step_start(time, "year")
    year_fraction = (time - year_start) / (step_end(year_start, "year") - year_start)
    phase = 2 * np.pi * (year_fraction - _JUNE_SOLSTICE)
    wave = np.cos(phase) if kind == "season" else -np.sin(phase)
    hemisphere = np.where(lat < 0, -1, 1)
    return wave * np.where(np.isnan(lat), np.nan, hemisphere)


def _mean_over_days(
    daily: Callable[[np.ndarray, np.ndarray], np.ndarray],
    lat: np.ndarray,
    start: np.ndarray,
    length: np.ndarray,
) -> np.ndarray:
    """Average a function of latitude and day of year over the days of each step."""
    # Tiles have few distinct latitudes and tables few distinct times, so work on those.
    lats, lat_index = np.unique(lat, return_inverse=True)
    starts, first, start_index = np.unique(start, return_index=True, return_inverse=True)
    day_counts = np.maximum(length.ravel()[first] // DAY, 1)
    days_by_step = solar.day_of_year(starts)[:, None] + np.arange(day_counts.max())
    by_day = daily(lats, np.arange(1, _LAST_DAY_OF_YEAR + 1)[:, None])
    means = [
        by_day[days[:count] - 1].mean(axis=0)
        for days, count in zip(days_by_step, day_counts, strict=True)
    ]
    return np.stack(means)[start_index.reshape(start.shape), lat_index.reshape(lat.shape)]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _running_means(series: np.ndarray, window: int, means: np.ndarray) -> None:
    """Sum each window afresh, because a sliding sum would round differently in each time block."""
    total = np.empty(series.shape[1])
    count = np.empty(series.shape[1])
    for step in range(len(means)):
        total[:] = 0.0
        count[:] = 0.0
        for values in series[step : step + window]:
            for place in range(len(values)):
                total[place] += values[place] if values[place] == values[place] else 0.0
                count[place] += values[place] == values[place]
        for place in range(len(total)):
            means[step, place] = total[place] / count[place]
