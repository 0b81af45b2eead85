"""Derived drivers. Series are (steps, places), at towers and on tiles alike."""

import numba
import numpy as np

from cloudflux.job.inputs import Derivation
from cloudflux.methods.rows import Places
from cloudflux.periods import DAY, Step, midpoints, step_end, step_start
from cloudflux.physics import solar


def from_place_and_time(kind: str, places: Places, step: Step) -> np.ndarray:
    """An array that broadcasts to the places' shape."""
    lat, time = places.given["lat"], places.given["time"]
    length = step_end(time, step) - time
    if kind in ("season", "season_trend"):
        middle = midpoints(time, time + length)
        year = step_start(middle, "year")
        phase = 2 * np.pi * ((middle - year) / (step_end(year, "year") - year) - 172 / 365)
        wave = np.cos(phase) if kind == "season" else -np.sin(phase)
        return wave * np.where(lat == lat, np.where(lat < 0, -1, 1), np.nan)
    if step == "instant" and kind == "toa_radiation":
        return solar.toa_radiation(lat, places.given["lon"], time)
    daily = solar.daily_toa_radiation if kind == "toa_radiation" else solar.day_length
    # Tiles have few latitudes and tables few distinct times, so work on those.
    lats, lat_index = np.unique(lat, return_inverse=True)
    times, first, time_index = np.unique(time, return_index=True, return_inverse=True)
    days = np.maximum(length.ravel()[first] // DAY, 1)
    every_day = solar.day_of_year(times)[:, None] + np.arange(days.max())
    by_day = daily(lats, np.arange(1, 368)[:, None])
    means = np.stack(
        [
            by_day[numbers[:count] - 1].mean(axis=0)
            for numbers, count in zip(every_day, days, strict=True)
        ]
    )
    return means[time_index.reshape(time.shape), lat_index.reshape(lat.shape)]


def from_earlier_steps(derivation: Derivation, series: np.ndarray) -> np.ndarray:
    """`series` starts `derivation.lookback` steps before the result does.

    >>> mean = Derivation("running_mean", "x", 2)
    >>> from_earlier_steps(mean, np.array([[np.nan], [2], [4]], "float32")).ravel().tolist()
    [2.0, 3.0]
    """
    count = len(series) - derivation.lookback
    if derivation.kind == "lag":
        return series[:count]
    means = np.empty((count, series.shape[1]), "float32")
    _running_means(np.ascontiguousarray(series, "float32"), derivation.steps, means)
    return means


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _running_means(series: np.ndarray, length: int, means: np.ndarray) -> None:
    """Each window is summed afresh: a sliding sum would round differently in each time block."""
    total, count = np.empty(series.shape[1]), np.empty(series.shape[1])
    for step in range(len(means)):
        total[:], count[:] = 0.0, 0.0
        for line in series[step : step + length]:
            for i in range(len(line)):
                total[i] += line[i] if line[i] == line[i] else 0.0
                count[i] += line[i] == line[i]
        for i in range(len(total)):
            means[step, i] = total[i] / count[i]
