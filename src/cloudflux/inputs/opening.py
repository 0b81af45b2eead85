"""From an input's keys to its source: filtered, then calibrated, then downscaled."""

from functools import partial

import numpy as np

from cloudflux.errors import InputError, about
from cloudflux.grid import Grid
from cloudflux.inputs.preprocess import filtering
from cloudflux.inputs.preprocess.calibrating import Calibrated, steps_for
from cloudflux.inputs.preprocess.downscaling import Downscaled, coarse_grid
from cloudflux.inputs.preprocess.overpasses import Scenes
from cloudflux.inputs.preprocess.prepared import Prepared
from cloudflux.inputs.resolving import open_plain
from cloudflux.inputs.source import Source
from cloudflux.job import Input
from cloudflux.periods import Periods


def open_source(
    key: str, spec: Input, role: str, grid: Grid, periods: Periods, *, shared_files: bool = False
) -> Source:
    """`role` is the flux that a product estimates, or a driver's name.

    With `shared_files`, files without the variable are taken to be another flux's.
    """
    opened = partial(open_source, role=role, shared_files=shared_files)
    with about(key):
        if downscale := spec.downscale:
            own, other = spec.model_copy(update={"downscale": None}), f"{key}.downscale.reference"
            base = opened(key, own, grid=grid, periods=periods)
            wide = coarse_grid(base, downscale.resolution)
            coarse = opened(key, own, grid=wide, periods=periods)
            fine, smooth = (
                opened(other, downscale.reference, grid=each, periods=periods)
                for each in (grid, wide)
            )
            _check_alike(base, fine, may_be_static=fine.timeline.kind == "static")
            field = Downscaled(coarse, smooth, fine, downscale.ratio_range)
            covered = np.minimum(base.coverage(), fine.coverage())
            return Prepared.of(field, spec, periods, covered, base, coarse, fine, smooth)
        if calibrate := spec.calibrate:
            steps, first = steps_for(periods, calibrate)
            own = spec.model_copy(update={"calibrate": None})
            record = opened(key, own, grid=grid, periods=steps)
            reference = opened(
                f"{key}.calibrate.reference", calibrate.reference, grid=grid, periods=steps
            )
            _check_alike(record, reference, may_be_static=False)
            calibrated = Calibrated.of(record, reference, calibrate, first)
            parts = [record, reference][: 2 if calibrate.use == "reference-first" else 1]
            within = slice(first, first + len(periods))
            parts.sort(key=lambda each: -each.coverage()[within].sum())
            covered = np.max([each.coverage()[within] for each in parts], axis=0)
            return Prepared.of(calibrated, spec, periods, covered, *parts, reference)
        if spec.filter:
            first_day, after = filtering.reach(*periods.span, spec)
            days = Periods.daily(first_day, after)
            raw = open_plain(key, spec, role, grid, days, shared_files=shared_files)
            filtered = filtering.Filtered.of(raw, periods)
            return Prepared.of(filtered, spec, periods, filtered.coverage(), raw)
        source = open_plain(key, spec, role, grid, periods, shared_files=shared_files)
        if source.timeline.kind == "instant":
            return Prepared.of(Scenes(source), spec, periods, source.coverage(), source)
        return source


def _check_alike(source: Source, reference: Source, may_be_static: bool) -> None:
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
