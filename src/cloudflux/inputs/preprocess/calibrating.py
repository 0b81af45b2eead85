"""Ratio inter-calibration of two records (Li et al. 2023)."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from cloudflux.errors import InputError
from cloudflux.grid import Cells
from cloudflux.indexing import consecutive_runs
from cloudflux.inputs.field import Tally
from cloudflux.inputs.preprocess.prepared import absolute_zero, cached_for_cells
from cloudflux.inputs.source import Source
from cloudflux.job.inputs import Calibration
from cloudflux.periods import DAY, Periods, named_span, step_start


def steps_with_overlap(periods: Periods, calibration: Calibration) -> tuple[Periods, int]:
    """Steps that cover both the job and the overlap, and the index of the job's first step."""
    overlap_start, overlap_end = _overlap_span(calibration)
    first = min(periods.span[0], overlap_start)
    last = max(periods.span[1], overlap_end) - np.timedelta64(1, "s")
    steps = Periods.covering(str(first), str(last), periods.step)
    return steps, int(steps.index(periods.starts[0]))


def _overlap_span(calibration: Calibration) -> tuple[np.datetime64, np.datetime64]:
    first, last = calibration.overlap
    return named_span(first)[0], named_span(last)[1]


def seasons_of(periods: Periods, calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """Each step's part of the year, and whether it lies in the overlap. Both go by its middle."""
    middles = periods.middles
    overlap_start, overlap_end = _overlap_span(calibration)
    if calibration.by == "8day" and periods.step not in ("day", "8day"):
        raise InputError(f"steps of a {periods.step} have no 8-day ratios. Remove `by: 8day`.")
    if periods.step == "year":
        seasons = np.zeros(len(periods), int)
    elif calibration.by == "8day":
        seasons = (middles - step_start(middles, "year")) // (8 * DAY)
    else:
        seasons = periods.months
    return seasons, (middles >= overlap_start) & (middles < overlap_end)


def ratio_of_means(
    pairs: Iterable[tuple[np.ndarray, np.ndarray]], shape: tuple[int, ...], zero: float
) -> np.ndarray:
    """The reference's mean over the record's, or 1 where that is undefined or negative.

    `pairs` has the record and the reference for each step. Only values that both have are used,
    and they are measured from `zero`.
    """
    sums = np.zeros((2, *shape))
    for pair in pairs:
        both = np.array(pair, "float64") - zero
        sums += np.where(np.isfinite(both).all(axis=0), both, 0)
    record, reference = sums
    return np.divide(reference, record, out=np.ones(shape), where=record * reference > 0)


def apply_calibration(
    record: np.ndarray, reference: np.ndarray | None, ratio: np.ndarray, zero: float
) -> np.ndarray:
    """The calibrated record, replaced by the reference wherever that is given and has a value."""
    calibrated = (record.astype("float64") - zero) * ratio + zero
    if reference is None:
        return calibrated
    return np.where(np.isnan(reference), calibrated, reference)


def no_overlap_error(calibration: Calibration) -> InputError:
    first, last = calibration.overlap
    return InputError(
        f"it shares no step with its reference from {first} to {last}. Correct `calibrate.overlap`."
    )


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A record scaled to agree with a reference. Both have the steps of `steps_with_overlap`."""

    record: Source
    reference: Source
    calibration: Calibration
    first_step: int  # the index of the job's first step among the sources' steps
    seasons: np.ndarray  # per step, its part of the year
    is_shared: np.ndarray  # per step, whether it is in the overlap and both sources cover it
    cache_key: uuid.UUID

    @classmethod
    def from_sources(
        cls, record: Source, reference: Source, calibration: Calibration, first_step: int
    ) -> Self:
        seasons, is_shared = seasons_of(record.periods, calibration)
        is_shared &= (record.coverage() > 0) & (reference.coverage() > 0)
        if not is_shared.any():
            raise no_overlap_error(calibration)
        return cls(record, reference, calibration, first_step, seasons, is_shared, uuid.uuid4())

    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        steps = range(steps.start + self.first_step, steps.stop + self.first_step)
        values = self.record.read(cells, steps, tally)
        reference = None
        if self.calibration.use == "reference-first":
            reference = self.reference.read(cells, steps, tally)
        seasons = self.seasons[steps.start : steps.stop]
        for season in np.unique(seasons):
            in_season = seasons == season
            compute_ratio = partial(self._ratio, cells, season)
            ratio = cached_for_cells((self.cache_key, season), cells, compute_ratio)
            preferred = None if reference is None else reference[in_season]
            values[in_season] = apply_calibration(values[in_season], preferred, ratio, self._zero)
        return values

    @property
    def _zero(self) -> float:
        return absolute_zero(self.record.decoder.variable, self.record.units)

    def _ratio(self, cells: Cells, season: int) -> np.ndarray:
        return ratio_of_means(self._shared_steps(cells, season), cells.shape, self._zero)

    def _shared_steps(self, cells: Cells, season: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The record and the reference at each step of a season in the overlap."""
        steps = np.flatnonzero(self.is_shared & (self.seasons == season))
        for run in consecutive_runs(steps):
            yield from zip(
                self.record.read(cells, run, Tally()),
                self.reference.read(cells, run, Tally()),
                strict=True,
            )
