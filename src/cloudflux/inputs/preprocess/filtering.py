"""The `lai` and `albedo` filters: from a record of composites to the job's steps."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Self

import numpy as np

from cloudflux.errors import InputError
from cloudflux.grid import Cells
from cloudflux.inputs.field import Tally
from cloudflux.inputs.preprocess.composites import MONTH, NEIGHBOUR_DAYS, Composites, mean_of
from cloudflux.inputs.preprocess.prepared import remembered
from cloudflux.inputs.source import Source
from cloudflux.job import Input
from cloudflux.periods import DAY, SECONDS, Periods, midpoints, named_span, step_end, step_start

LONGEST_PERIOD = 16  # days
_NEIGHBOURS = NEIGHBOUR_DAYS * DAY
_DAYS_AT_ONCE = 128

Span = tuple[np.datetime64, np.datetime64]


def baseline_of(first: np.datetime64, after: np.datetime64, spec: Input) -> Span:
    if spec.baseline:
        return named_span(spec.baseline[0])[0], named_span(spec.baseline[1])[1]
    return first, after


def reach(first: np.datetime64, after: np.datetime64, spec: Input | None = None) -> Span:
    """The time whose composites bear on these days: their neighbours' months, and those's."""
    if spec:
        start, end = baseline_of(first, after, spec)
        first, after = min(first, start), max(after, end)
    start = step_start(np.asarray(first - _NEIGHBOURS), "month") - _NEIGHBOURS
    return start, step_end(np.asarray(after + _NEIGHBOURS), "month") + _NEIGHBOURS  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Filter:
    """`read` gives composites by their numbers, as (composite, *shape)."""

    spec: Input
    centres: np.ndarray
    period: float
    baseline: Span
    read: Callable[[np.ndarray], np.ndarray]
    shape: tuple[int, ...]

    def over(self, periods: Periods, typical: Callable[[int], np.ndarray]) -> np.ndarray:
        """The means of the steps' days. `typical` is `climatology`, however it is cached."""
        total, cover = np.zeros((2, len(periods), *self.shape), "float32")
        days = np.arange(*periods.span, DAY)
        days = days[has_composites(days, self.centres)]
        for start in range(0, len(days), _DAYS_AT_ONCE):
            part = days[start : start + _DAYS_AT_ONCE]
            composites = self._cleaned(*reach(part[0], part[-1] + DAY))
            month_mean = cache(composites.month_mean)
            for day, step in zip(part, periods.index(part), strict=True):
                if self.spec.filter == "albedo":
                    values = composites.interpolated(day + DAY // 2)
                else:
                    values, month = composites.smoothed(day + DAY // 2), day.astype(MONTH)
                    if (gaps := np.isnan(values)).any():
                        values[gaps] = month_mean(month)[gaps]
                    if (gaps := np.isnan(values)).any():
                        values[gaps] = typical(int(month.astype(int)) % 12)[gaps]
                total[step] += np.nan_to_num(values)
                cover[step] += values == values
        least = np.maximum(self.spec.min_coverage * periods.days - 1e-6, 1e-6)
        cover[cover < least.reshape(-1, *[1] * len(self.shape))] = np.nan
        return total / cover

    def climatology(self, number: int) -> np.ndarray:
        """The mean of a calendar month's means, over the baseline. January is 0."""
        months = np.unique(np.arange(*self.baseline, DAY).astype(MONTH))
        means = (
            self._cleaned(
                month.astype(SECONDS) - _NEIGHBOURS,
                (month + np.timedelta64(1, "M")).astype(SECONDS) + _NEIGHBOURS,
            ).month_mean(month)
            for month in months[months.astype(int) % 12 == number]
        )
        return mean_of(means, self.shape)

    def _cleaned(self, first: np.datetime64, after: np.datetime64) -> Composites:
        chosen = np.flatnonzero((self.centres >= first) & (self.centres < after))
        composites = Composites(self.read(chosen), self.centres[chosen], self.period)
        if self.spec.filter == "albedo":
            return composites.without_outliers(fill=True)
        return composites.without_dips().without_outliers(fill=False)


def has_composites(days: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Gaps are filled within a record, never in the months before or after it."""
    months = days.astype(MONTH)
    return (months >= centres[0].astype(MONTH)) & (months <= centres[-1].astype(MONTH))


def check_period(days: float, spec: Input) -> None:
    if not 1 <= days <= LONGEST_PERIOD:
        raise InputError(
            f"`filter: {spec.filter}` is for dated composites of 1 to {LONGEST_PERIOD} days, which "
            "these are not. Remove it, or correct `step`."
        )


@dataclass(frozen=True, eq=False)
class Filtered:
    """`raw` is opened by days, over the `reach` of the job's steps."""

    raw: Source
    periods: Periods
    frames: np.ndarray
    centres: np.ndarray
    period: float
    token: uuid.UUID

    @classmethod
    def of(cls, raw: Source, periods: Periods) -> Self:
        frames, spans = np.unique(raw.timeline.link_frame), raw.timeline.spans
        starts, ends = np.zeros((2, 1), SECONDS) if spans is None else spans[frames].T
        check_period(period := float(np.median((ends - starts) / DAY)), raw.spec)
        return cls(raw, periods, frames, midpoints(starts, ends), period, uuid.uuid4())

    def coverage(self) -> np.ndarray:
        days = np.arange(*self.periods.span, DAY)
        within = has_composites(days, self.centres)
        return np.bincount(self.periods.index(days), within) / self.periods.days

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        def read(chosen: np.ndarray) -> np.ndarray:
            return self.raw.read_frames(cells, self.frames[chosen], tally)

        @cache
        def typical(month: int) -> np.ndarray:
            return remembered((self.token, month), cells, partial(own.climatology, month))

        baseline = baseline_of(*self.periods.span, self.raw.spec)
        own = Filter(self.raw.spec, self.centres, self.period, baseline, read, cells.shape)
        return own.over(self.periods[steps], typical)
