"""Inputs at an overpass. Times are in solar hours, and a day is each cell's solar day."""

from dataclasses import dataclass

import numpy as np

from cloudflux.errors import InputError
from cloudflux.grid import Cells
from cloudflux.inputs.field import Tally
from cloudflux.inputs.source import Source
from cloudflux.job.overpasses import check_solar_hours
from cloudflux.periods import DAY
from cloudflux.physics import solar

SAME_OVERPASS = 0.5  # hours: a scene this near an overpass is part of it
_HOUR = np.timedelta64(3600, "s")


def solar_utc_offset(lon: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Hours by which solar time is ahead of UTC."""
    return ((lon + 180) % 360 - 180) / 15 + solar.equation_of_time(solar.day_of_year(day))


@dataclass(frozen=True, eq=False)
class NearestScene:
    """Daily values from instantaneous scenes.

    Each cell and day takes, of the scenes that have a value there, the one nearest to `hour`.
    """

    raw: Source
    hour: float = 12.0
    gives_time: bool = False  # if so, the result is the solar hour of that scene, not its value

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        raw = self.raw
        links = raw.timeline.links(steps)
        link_step, link_frame = raw.timeline.link_step[links], raw.timeline.link_frame[links]
        lon = raw.grid.lon[cells.columns]
        out = np.full((len(steps), *cells.shape), np.nan, "float32")
        best_distance = np.full_like(out, np.inf)
        for frame in np.unique(link_frame):
            scene = None  # read only when it is needed, and then only once
            for step in link_step[link_frame == frame]:
                day = raw.periods.starts[step]
                hour = _frame_hours(raw, day)[frame, 0] + solar_utc_offset(lon, day)
                is_today = (hour >= 0) & (hour < 24)
                if not is_today.any():
                    continue
                if scene is None:
                    scene = raw.read_frames(cells, np.array([frame]), tally)[0]
                distance = np.abs(hour - self.hour).astype("float32")
                position = step - steps.start
                is_better = is_today & ~np.isnan(scene) & (distance < best_distance[position])
                np.copyto(out[position], hour if self.gives_time else scene, where=is_better)
                np.copyto(best_distance[position], distance, where=is_better)
        return out


@dataclass(frozen=True, eq=False)
class TimeBand:
    """A band of hours of the day, as solar time."""

    band: Source
    is_utc: bool

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        hours = self.band.read(cells, steps, tally)
        check_solar_hours(hours)
        if not self.is_utc:
            return hours
        days = self.band.periods[steps].starts[:, None, None]
        return (hours + solar_utc_offset(self.band.grid.lon[cells.columns], days)) % 24


@dataclass(frozen=True, eq=False)
class AtOverpass:
    """A sub-daily source at the time of each cell's overpass.

    A cell takes the frame that holds its overpass, or the nearest scene that has a value.
    """

    raw: Source
    clock: Source  # the solar hour of each cell's overpass, day by day

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        solar_hours = self.clock.read(cells, steps, tally)
        out = np.full_like(solar_hours, np.nan)
        frames = np.unique(self.raw.timeline.link_frame)
        lon = self.raw.grid.lon[cells.columns]
        days = self.clock.periods[steps].starts
        for day, solar_hour, day_out in zip(days, solar_hours, out, strict=True):
            if not np.isnan(solar_hour).all():
                utc_hour = solar_hour - solar_utc_offset(lon, day)
                self._read_day(cells, frames, day, utc_hour, tally, day_out)
        return out

    def _read_day(
        self,
        cells: Cells,
        frames: np.ndarray,
        day: np.ndarray,
        utc_hour: np.ndarray,
        tally: Tally,
        out: np.ndarray,
    ) -> None:
        slack = SAME_OVERPASS if self.raw.timeline.kind == "instant" else 0
        spans = _frame_hours(self.raw, day)[frames]
        earliest, latest = np.nanmin(utc_hour), np.nanmax(utc_hour)
        is_near = (spans[:, 0] - slack <= latest) & (spans[:, 1] + slack > earliest)
        best_distance = np.full(cells.shape, np.inf)
        for frame, (start, end) in zip(frames[is_near], spans[is_near], strict=True):
            holds_overpass = (utc_hour >= start - slack) & (utc_hour < end + slack)
            if not holds_overpass.any():
                continue
            values = self.raw.read_frames(cells, np.array([frame]), tally)[0]
            distance = np.abs(utc_hour - start)
            is_better = holds_overpass & ~np.isnan(values) & (distance < best_distance)
            out[is_better] = values[is_better]
            best_distance[is_better] = distance[is_better]


def is_within_a_day(source: Source) -> bool:
    """Whether every frame is shorter than a day."""
    spans = source.timeline.spans
    return spans is not None and bool(np.diff(spans).max() < DAY)


def _frame_hours(source: Source, day: np.ndarray) -> np.ndarray:
    """Each frame's start and end, in hours from the day's start in UTC."""
    if source.timeline.spans is None:
        raise InputError("it has no dates, so it has no overpasses. Remove `climatology`.")
    return (source.timeline.spans - day) / _HOUR
