"""Ratio inter-calibration of two records (Li et al. 2023)."""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from cloudflux.errors import InputError
from cloudflux.grid import Cells
from cloudflux.indexing import consecutive_runs
from cloudflux.inputs.field import Tally
from cloudflux.inputs.preprocess.prepared import absolute_zero, remembered
from cloudflux.inputs.source import Source
from cloudflux.job.inputs import Calibration
from cloudflux.periods import DAY, Periods, named_span, step_start


def steps_for(periods: Periods, choice: Calibration) -> tuple[Periods, int]:
    """Steps that hold both the job's and the overlap, and where the job's start among them."""
    first = min(periods.span[0], named_span(choice.overlap[0])[0])
    last = max(periods.span[1], named_span(choice.overlap[1])[1]) - np.timedelta64(1, "s")
    steps = Periods.covering(str(first), str(last), periods.step)
    return steps, int(steps.index(periods.starts[0]))


def seasons_of(periods: Periods, choice: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """Each step's part of the year, and whether it lies in the overlap. Both go by its middle."""
    middles = periods.middles
    first, after = named_span(choice.overlap[0])[0], named_span(choice.overlap[1])[1]
    if choice.by == "8day" and periods.step not in ("day", "8day"):
        raise InputError(f"steps of a {periods.step} have no 8-day ratios. Remove `by: 8day`.")
    if periods.step == "year":
        seasons = np.zeros(len(periods), int)
    elif choice.by == "8day":
        seasons = (middles - step_start(middles, "year")) // (8 * DAY)
    else:
        seasons = periods.months
    return seasons, (middles >= first) & (middles < after)


def ratio_of_means(
    pairs: Iterable[tuple[np.ndarray, np.ndarray]], shape: tuple[int, ...], zero: float
) -> np.ndarray:
    """Reference over record, from the steps where both have a value. 1 where it is undefined."""
    sums = np.zeros((2, *shape))
    for pair in pairs:
        both = np.array(pair, "float64") - zero
        sums += np.where(np.isfinite(both).all(axis=0), both, 0)
    record, reference = sums
    return np.divide(reference, record, out=np.ones(shape), where=record * reference > 0)


def joined(
    record: np.ndarray, reference: np.ndarray | None, ratio: np.ndarray, zero: float
) -> np.ndarray:
    calibrated = (record.astype("float64") - zero) * ratio + zero
    if reference is None:
        return calibrated
    return np.where(np.isnan(reference), calibrated, reference)


def no_overlap(choice: Calibration) -> InputError:
    return InputError(
        f"it shares no step with its reference from {choice.overlap[0]} to {choice.overlap[1]}. "
        "Correct `calibrate.overlap`."
    )


@dataclass(frozen=True, eq=False)
class Calibrated:
    """Both sources have the steps of `steps_for`, in which the job's start at `first`."""

    record: Source
    reference: Source
    choice: Calibration
    first: int
    seasons: np.ndarray
    is_shared: np.ndarray
    token: uuid.UUID

    @classmethod
    def of(cls, record: Source, reference: Source, choice: Calibration, first: int) -> Self:
        seasons, is_shared = seasons_of(record.periods, choice)
        is_shared &= (record.coverage() > 0) & (reference.coverage() > 0)
        if not is_shared.any():
            raise no_overlap(choice)
        return cls(record, reference, choice, first, seasons, is_shared, uuid.uuid4())

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        steps = range(steps.start + self.first, steps.stop + self.first)
        values, reference = self.record.read(cells, steps, tally), None
        if self.choice.use == "reference-first":
            reference = self.reference.read(cells, steps, tally)
        seasons = self.seasons[steps.start : steps.stop]
        for season in np.unique(seasons):
            own = seasons == season
            ratio = remembered((self.token, season), cells, partial(self._ratio, cells, season))
            better = None if reference is None else reference[own]
            values[own] = joined(values[own], better, ratio, self._zero)
        return values

    @property
    def _zero(self) -> float:
        return absolute_zero(self.record.decoder.variable, self.record.units)

    def _ratio(self, cells: Cells, season: int) -> np.ndarray:
        steps = np.flatnonzero(self.is_shared & (self.seasons == season))
        pairs = (
            pair
            for span in consecutive_runs(steps)
            for pair in zip(
                self.record.read(cells, span, Tally()),
                self.reference.read(cells, span, Tally()),
                strict=True,
            )
        )
        return ratio_of_means(pairs, cells.shape, self._zero)
