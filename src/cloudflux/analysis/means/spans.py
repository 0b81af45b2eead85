"""The spans of time that `extract` averages over."""

import logging
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from cloudflux.analysis.sweeps import MIN_TIME_COVERAGE
from cloudflux.errors import InputError
from cloudflux.periods import DAY, SECONDS, step_end, step_start
from cloudflux.wording import listing, suggestion

log = logging.getLogger(__name__)

CHOICES = ("step", "year", "period")


@dataclass(frozen=True, eq=False)
class Spans:
    """Runs of consecutive steps, each of which gives one mean."""

    starts: np.ndarray  # of the steps
    ends: np.ndarray
    first_steps: np.ndarray  # of the spans
    bounds: np.ndarray  # on (span, 2). A year's are the calendar's, even if it lacks some steps.

    @classmethod
    def from_bounds(cls, time_bounds: np.ndarray, per: str) -> Self:
        """One span `per` step or calendar year, or one for the whole period."""
        if per not in CHOICES:
            raise InputError(f"per: there is no mean per {per!r}. {suggestion(per, CHOICES)}")
        bounds = time_bounds.astype(SECONDS)
        starts, ends = bounds.T
        if per == "step":
            return cls(starts, ends, np.arange(len(starts)), bounds)
        if per == "period":
            return cls(starts, ends, np.array([0]), np.array([[starts[0], ends[-1]]]))
        years, first_steps = np.unique(step_start(starts, "year"), return_index=True)
        spans = cls(starts, ends, first_steps, np.stack([years, step_end(years, "year")], axis=1))
        is_short = spans.sum(spans.step_days) < MIN_TIME_COVERAGE * spans.days
        if is_short.any():
            log.warning(
                "the dates hold too little of %s for an annual mean. For a season: --per period",
                listing(years[is_short].astype("datetime64[Y]")),
            )
        return spans

    @property
    def step_days(self) -> np.ndarray:
        return np.asarray((self.ends - self.starts) / DAY)

    @property
    def days(self) -> np.ndarray:
        return np.asarray((self.bounds[:, 1] - self.bounds[:, 0]) / DAY)

    @property
    def slices(self) -> list[slice]:
        return list(map(slice, self.first_steps, [*self.first_steps[1:], len(self.starts)]))

    def part(self, number: int) -> Self:
        """One of the spans, with only its own steps."""
        steps = self.slices[number]
        bounds = self.bounds[number : number + 1]
        return type(self)(self.starts[steps], self.ends[steps], np.array([0]), bounds)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sums on (..., span) of values on (..., step)."""
        return np.add.reduceat(values, self.first_steps, axis=-1)

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Means by `weights` and by the steps' lengths. NaN where too little time has a value."""
        days = np.isfinite(values) * self.step_days
        is_enough = self.sum(days) >= MIN_TIME_COVERAGE * self.days
        totals = self.sum(np.nan_to_num(values) * days * weights)
        return np.asarray(totals / np.where(is_enough, self.sum(days * weights), np.nan))

    def coordinates(self, store: xr.Dataset) -> dict[str, Any]:
        """`time` and `time_bounds`, like those of the store."""
        time, time_bounds = store["time"], store["time_bounds"]
        bounds = self.bounds.astype(time.dtype)
        return {
            "time": ("time", bounds[:, 0], time.attrs),
            "time_bounds": (time_bounds.dims, bounds, time_bounds.attrs),
        }
