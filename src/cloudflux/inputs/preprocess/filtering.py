"""The `lai` and `albedo` filters: from a record of composites to the job's steps."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Self

import numpy as np

from cloudflux.errors import InputError
from cloudflux.grid import Cells
from cloudflux.inputs.field import Tally
from cloudflux.inputs.preprocess.composites import MONTH, NEIGHBOUR_DAYS, Composites, mean_of_valid
from cloudflux.inputs.preprocess.prepared import cached_for_cells
from cloudflux.inputs.source import Source
from cloudflux.job import Input
from cloudflux.periods import DAY, SECONDS, Periods, midpoints, named_span, step_end, step_start

MAX_PERIOD_DAYS = 16
_MARGIN = NEIGHBOUR_DAYS * DAY
_DAYS_AT_ONCE = 128

Span = tuple[np.datetime64, np.datetime64]  # a start, and the first moment after the end


def baseline_of(start: np.datetime64, end: np.datetime64, spec: Input) -> Span:
    """The span of the input's `baseline`, or the given span if it has none."""
    if spec.baseline:
        return named_span(spec.baseline[0])[0], named_span(spec.baseline[1])[1]
    return start, end


def span_needed(start: np.datetime64, end: np.datetime64, spec: Input | None = None) -> Span:
    """The span of the composites that affect these days and, with a `spec`, its baseline.

    A day needs its neighbours, they need their whole months, and those need their neighbours.
    """
    if spec:
        baseline_start, baseline_end = baseline_of(start, end, spec)
        start, end = min(start, baseline_start), max(end, baseline_end)
    first_month_start = step_start(np.asarray(start - _MARGIN), "month")
    last_month_end = step_end(np.asarray(end + _MARGIN), "month")
    return first_month_start - _MARGIN, last_month_end + _MARGIN  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Filter:
    """The `lai` or `albedo` filter, for the composites of some cells or of one site."""

    spec: Input
    centres: np.ndarray  # the middle of each composite
    period: float  # days
    baseline: Span
    read: Callable[[np.ndarray], np.ndarray]  # gives composites by number, on (composite, *shape)
    shape: tuple[int, ...]

    def over(self, periods: Periods, climatology: Callable[[int], np.ndarray]) -> np.ndarray:
        """Each step's mean of the filtered days. `climatology` is that method, with a cache."""
        total, cover = np.zeros((2, len(periods), *self.shape), "float32")
        days = np.arange(*periods.span, DAY)
        days = days[_is_within_record(days, self.centres)]
        for start in range(0, len(days), _DAYS_AT_ONCE):
            batch = days[start : start + _DAYS_AT_ONCE]
            composites = self._cleaned(*span_needed(batch[0], batch[-1] + DAY))
            month_mean = cache(composites.month_mean)
            for day, step in zip(batch, periods.index(batch), strict=True):
                noon = day + DAY // 2
                if self.spec.filter == "albedo":
                    values = composites.interpolated(noon)
                else:
                    values = composites.smoothed(noon)
                    month = day.astype(MONTH)
                    _fill_gaps(values, partial(month_mean, month))
                    _fill_gaps(values, partial(climatology, int(month.astype(int)) % 12))
                total[step] += np.nan_to_num(values)
                cover[step] += ~np.isnan(values)
        min_days = np.maximum(self.spec.min_coverage * periods.days - 1e-6, 1e-6)
        cover[cover < min_days.reshape(-1, *[1] * len(self.shape))] = np.nan
        return total / cover

    def climatology(self, month_of_year: int) -> np.ndarray:
        """The mean of a calendar month's means, over the baseline. January is 0."""
        months = np.unique(np.arange(*self.baseline, DAY).astype(MONTH))
        means = map(self._month_mean, months[months.astype(int) % 12 == month_of_year])
        return mean_of_valid(means, self.shape)

    def _month_mean(self, month: np.ndarray) -> np.ndarray:
        start: Any = month.astype(SECONDS)
        end: Any = (month + np.timedelta64(1, "M")).astype(SECONDS)
        return self._cleaned(start - _MARGIN, end + _MARGIN).month_mean(month)

    def _cleaned(self, start: np.datetime64, end: np.datetime64) -> Composites:
        chosen = np.flatnonzero((self.centres >= start) & (self.centres < end))
        composites = Composites(self.read(chosen), self.centres[chosen], self.period)
        if self.spec.filter == "albedo":
            return composites.without_outliers(fill=True)
        return composites.without_dips().without_outliers(fill=False)


def _fill_gaps(values: np.ndarray, substitute: Callable[[], np.ndarray]) -> None:
    """Replace NaN in place. The substitute is computed only if there is a gap."""
    gaps = np.isnan(values)
    if gaps.any():
        values[gaps] = substitute()[gaps]


def _is_within_record(days: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Which days lie in the record's months. Gaps are never filled before or after those."""
    months = days.astype(MONTH)
    return (months >= centres[0].astype(MONTH)) & (months <= centres[-1].astype(MONTH))


def check_period(days: float, spec: Input) -> None:
    if not 1 <= days <= MAX_PERIOD_DAYS:
        raise InputError(
            f"`filter: {spec.filter}` is for dated composites of 1 to {MAX_PERIOD_DAYS} days, "
            "which these are not. Remove it, or correct `step`."
        )


@dataclass(frozen=True, eq=False)
class Filtered:
    """A gridded record of composites, filtered and averaged over the job's steps."""

    raw: Source  # opened by days, over the `span_needed` by the job's steps
    periods: Periods
    frames: np.ndarray  # the frame of `raw` that each composite is
    centres: np.ndarray  # the middle of each composite
    period: float  # days
    cache_key: uuid.UUID

    @classmethod
    def from_source(cls, raw: Source, periods: Periods) -> Self:
        frames = np.unique(raw.timeline.link_frame)
        spans = raw.timeline.spans
        # A source without dates gets a period of 0, which is refused.
        starts, ends = np.zeros((2, 1), SECONDS) if spans is None else spans[frames].T
        period = float(np.median((ends - starts) / DAY))
        check_period(period, raw.spec)
        return cls(raw, periods, frames, midpoints(starts, ends), period, uuid.uuid4())

    def coverage(self) -> np.ndarray:
        days = np.arange(*self.periods.span, DAY)
        is_covered = _is_within_record(days, self.centres)
        return np.bincount(self.periods.index(days), is_covered) / self.periods.days

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        def read(chosen: np.ndarray) -> np.ndarray:
            return self.raw.read_frames(cells, self.frames[chosen], tally)

        baseline = baseline_of(*self.periods.span, self.raw.spec)
        cell_filter = Filter(self.raw.spec, self.centres, self.period, baseline, read, cells.shape)

        @cache
        def climatology(month: int) -> np.ndarray:
            compute = partial(cell_filter.climatology, month)
            return cached_for_cells((self.cache_key, month), cells, compute)

        return cell_filter.over(self.periods[steps], climatology)
