"""From an input's keys to its source: filtered, then calibrated, then downscaled."""

from functools import partial
from typing import Protocol

import numpy as np

from cloudflux.errors import InputError, about
from cloudflux.grid import Grid
from cloudflux.inputs.preprocess import filtering
from cloudflux.inputs.preprocess.calibrating import Calibrated, steps_with_overlap
from cloudflux.inputs.preprocess.downscaling import Downscaled, coarse_grid
from cloudflux.inputs.preprocess.overpasses import NearestScene
from cloudflux.inputs.preprocess.prepared import Prepared
from cloudflux.inputs.resolving import open_unprepared
from cloudflux.inputs.source import Source
from cloudflux.job import Input
from cloudflux.job.inputs import Calibration, Downscaling
from cloudflux.periods import Periods


class _Opener(Protocol):
    """`open_source`, with the arguments that an input shares with its references filled in."""

    def __call__(self, key: str, spec: Input, *, grid: Grid, periods: Periods) -> Source: ...


def open_source(
    key: str, spec: Input, role: str, grid: Grid, periods: Periods, *, shared_files: bool = False
) -> Source:
    """Open an input, with any preparation that its keys ask for.

    `key` names it in messages. `role` is the flux that a product estimates, or a driver's name.
    With `shared_files`, files without the variable are taken to be another flux's.
    """
    open_part = partial(open_source, role=role, shared_files=shared_files)
    with about(key):
        if spec.downscale:
            return _open_downscaled(open_part, key, spec, spec.downscale, grid, periods)
        if spec.calibrate:
            return _open_calibrated(open_part, key, spec, spec.calibrate, grid, periods)
        if spec.filter:
            days = Periods.daily(*filtering.span_needed(*periods.span, spec))
            raw = open_unprepared(key, spec, role, grid, days, shared_files=shared_files)
            filtered = filtering.Filtered.from_source(raw, periods)
            return Prepared.from_preparation(filtered, spec, periods, filtered.coverage(), raw)
        source = open_unprepared(key, spec, role, grid, periods, shared_files=shared_files)
        if source.timeline.kind == "instant":
            return Prepared.from_preparation(
                NearestScene(source), spec, periods, source.coverage(), source
            )
        return source


def _open_downscaled(
    open_part: _Opener, key: str, spec: Input, downscale: Downscaling, grid: Grid, periods: Periods
) -> Source:
    plain_spec = spec.model_copy(update={"downscale": None})
    source = open_part(key, plain_spec, grid=grid, periods=periods)
    coarse_cells = coarse_grid(source, downscale.resolution)
    coarse = open_part(key, plain_spec, grid=coarse_cells, periods=periods)
    open_reference = partial(open_part, f"{key}.downscale.reference", downscale.reference)
    fine_reference = open_reference(grid=grid, periods=periods)
    coarse_reference = open_reference(grid=coarse_cells, periods=periods)
    _check_comparable(
        source, fine_reference, may_be_static=fine_reference.timeline.kind == "static"
    )
    downscaled = Downscaled(coarse, coarse_reference, fine_reference, downscale.ratio_range)
    coverage = np.minimum(source.coverage(), fine_reference.coverage())
    return Prepared.from_preparation(
        downscaled, spec, periods, coverage, source, coarse, fine_reference, coarse_reference
    )


def _open_calibrated(
    open_part: _Opener, key: str, spec: Input, calibrate: Calibration, grid: Grid, periods: Periods
) -> Source:
    steps, first_step = steps_with_overlap(periods, calibrate)
    plain_spec = spec.model_copy(update={"calibrate": None})
    record = open_part(key, plain_spec, grid=grid, periods=steps)
    reference_key = f"{key}.calibrate.reference"
    reference = open_part(reference_key, calibrate.reference, grid=grid, periods=steps)
    _check_comparable(record, reference, may_be_static=False)
    calibrated = Calibrated.from_sources(record, reference, calibrate, first_step)

    # Of the sources that supply values, the one that covers most of the job is the main one.
    suppliers = [record, reference] if calibrate.use == "reference-first" else [record]
    job_steps = slice(first_step, first_step + len(periods))
    suppliers.sort(key=lambda source: -source.coverage()[job_steps].sum())
    coverage = np.max([source.coverage()[job_steps] for source in suppliers], axis=0)
    return Prepared.from_preparation(calibrated, spec, periods, coverage, *suppliers, reference)


def _check_comparable(source: Source, reference: Source, may_be_static: bool) -> None:
    if source.timeline.kind == "static" and not may_be_static:
        raise InputError(
            "it does not change with time, so it takes no `calibrate`, and only a static "
            "`downscale.reference`. If it does, add `step`."
        )
    if not source.decoder.variable and source.units != reference.units:
        raise InputError(
            f"it is in {source.units!r} and its reference in {reference.units!r}. Make them the "
            "same with `scale`, `offset` and `units`."
        )
