"""Inputs at an overpass. Times are solar hours, and a day is the cell's own, by the sun."""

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


def solar_lead(lon: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Hours by which solar time is ahead of UTC."""
    return ((lon + 180) % 360 - 180) / 15 + solar.equation_of_time(solar.day_of_year(day))


@dataclass(frozen=True, eq=False)
class Scenes:
    """Each cell and day takes, of the scenes that have a value there, the one nearest to `hour`.

    With `gives_time`, the result is when that scene was taken.
    """

    raw: Source
    hour: float = 12.0
    gives_time: bool = False

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        timeline, raw = self.raw.timeline, self.raw
        links = timeline.links(steps)
        out = np.full((len(steps), *cells.shape), np.nan, "float32")
        nearest = np.full_like(out, np.inf)
        for frame in np.unique(timeline.link_frame[links]):
            values = None
            for step in timeline.link_step[links][timeline.link_frame[links] == frame]:
                day = raw.periods.starts[step]
                hour = _hours(raw, day)[frame, 0] + solar_lead(raw.grid.lon[cells.columns], day)
                if not (is_today := (hour >= 0) & (hour < 24)).any():
                    continue
                if values is None:
                    values = raw.read_frames(cells, np.array([frame]), tally)[0]
                distance = np.abs(hour - self.hour).astype("float32")
                place = step - steps.start
                is_better = is_today & (values == values) & (distance < nearest[place])
                np.copyto(out[place], hour if self.gives_time else values, where=is_better)
                np.copyto(nearest[place], distance, where=is_better)
        return out


@dataclass(frozen=True, eq=False)
class TimeBand:
    """A band of hours of the day, as solar time."""

    band: Source
    is_utc: bool

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        check_solar_hours(hours := self.band.read(cells, steps, tally))
        if not self.is_utc:
            return hours
        days = self.band.periods[steps].starts[:, None, None]
        return (hours + solar_lead(self.band.grid.lon[cells.columns], days)) % 24


@dataclass(frozen=True, eq=False)
class AtOverpass:
    """The step of `raw` that holds each cell's overpass, or its nearest scene with a value."""

    raw: Source
    clock: Source

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        raw, hours = self.raw, self.clock.read(cells, steps, tally)
        slack = SAME_OVERPASS if raw.timeline.kind == "instant" else 0
        frames, out = np.unique(raw.timeline.link_frame), np.full_like(hours, np.nan)
        for day, hour, own in zip(self.clock.periods[steps].starts, hours, out, strict=True):
            if np.isnan(hour).all():
                continue
            utc = hour - solar_lead(raw.grid.lon[cells.columns], day)
            spans = _hours(raw, day)[frames]
            near = (spans[:, 0] - slack <= np.nanmax(utc)) & (spans[:, 1] + slack > np.nanmin(utc))
            nearest = np.full(cells.shape, np.inf)
            for frame, (start, end) in zip(frames[near], spans[near], strict=True):
                if (holds := (utc >= start - slack) & (utc < end + slack)).any():
                    values = raw.read_frames(cells, np.array([frame]), tally)[0]
                    distance = np.abs(utc - start)
                    is_better = holds & (values == values) & (distance < nearest)
                    own[is_better], nearest[is_better] = values[is_better], distance[is_better]
        return out


def is_within_a_day(source: Source) -> bool:
    spans = source.timeline.spans
    return spans is not None and bool(np.diff(spans).max() < DAY)


def _hours(source: Source, day: np.ndarray) -> np.ndarray:
    """Each frame's start and end, in hours from the day's start in UTC."""
    if source.timeline.spans is None:
        raise InputError("it has no dates, so it has no overpasses. Remove `climatology`.")
    return (source.timeline.spans - day) / _HOUR
