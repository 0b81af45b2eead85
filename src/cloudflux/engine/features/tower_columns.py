"""Preparing an input that is a column of the tower table, by the code that prepares grids."""

from functools import cache
from itertools import pairwise

import numpy as np

from cloudflux.inputs.preprocess import calibrating, filtering
from cloudflux.inputs.preprocess.overpasses import solar_utc_offset
from cloudflux.inputs.preprocess.prepared import absolute_zero
from cloudflux.job import Input
from cloudflux.job.overpasses import TIME_DRIVERS, check_solar_hours
from cloudflux.periods import SECONDS, Periods, Step
from cloudflux.towers import Towers
from cloudflux.variables import VARIABLES


def finished_column(
    key: str, spec: Input, values: np.ndarray, towers: Towers, step: Step
) -> np.ndarray:
    """An input's column, filtered, calibrated or turned into solar time, as its keys ask.

    If the input has a grid source too, the keys describe the grid, and the column stays as it is.
    """
    name = key.split(".")[1]
    if name in TIME_DRIVERS.values():
        check_solar_hours(values)
    if spec.is_gridded or not (spec.is_prepared or spec.clock == "utc") or not len(values):
        return values
    times = towers.table["time"].to_numpy(SECONDS)
    site = towers.sites.index.get_indexer(towers.table["site"])
    if spec.clock == "utc":
        lead = solar_utc_offset(towers.sites["lon"].to_numpy(float)[site], times)
        return ((values + lead) % 24).astype("float32")
    periods = Periods.covering(str(times.min()), str(times.max()), step)
    step_and_site = periods.index(times), site
    zero = absolute_zero(VARIABLES.get(name), spec.units)

    def prepared(key: str, spec: Input, column: np.ndarray) -> np.ndarray:
        """A column as (step, site), with what its keys ask for done."""
        series = np.full((len(periods), len(towers.sites)), np.nan, "float32")
        series[step_and_site] = column
        if spec.filter:
            series = np.stack([_filtered(spec, at_site, periods) for at_site in series.T], axis=1)
        choice = spec.calibrate
        if not choice:
            return series
        key += ".calibrate.reference"
        reference = prepared(key, choice.reference, towers.table[key].to_numpy("float32"))
        seasons, is_shared = calibrating.seasons_of(periods, choice)
        if not np.isfinite((series + reference)[is_shared]).any():
            raise calibrating.no_overlap_error(choice)
        for season in np.unique(seasons):
            in_season = seasons == season
            pairs = zip(
                series[in_season & is_shared], reference[in_season & is_shared], strict=True
            )
            ratio = calibrating.ratio_of_means(pairs, series.shape[1:], zero)
            better = reference[in_season] if choice.use == "reference-first" else None
            series[in_season] = calibrating.apply_calibration(
                series[in_season], better, ratio, zero
            )
        return series

    return prepared(key, spec, values)[step_and_site]


def _filtered(spec: Input, series: np.ndarray, periods: Periods) -> np.ndarray:
    """A site's composites are its steps, or every few if that is how its values are spaced."""
    known = np.flatnonzero(~np.isnan(series))
    if not len(known):
        return series
    spacing = int(np.median(np.diff(known))) if periods.step == "day" and len(known) > 1 else 1
    period = spacing * float(np.median(periods.days))
    filtering.check_period(period, spec)
    missing = [
        step
        for before, after in pairwise(known)
        for step in range(before + spacing, after - spacing // 2, spacing)
    ]
    steps = np.array(sorted([*known, *missing]))
    centres = periods.middles[steps]
    baseline = filtering.baseline_of(*periods.span, spec)
    smoother = filtering.Filter(
        spec, centres, period, baseline, series[steps, None].__getitem__, (1,)
    )
    return smoother.over(periods, cache(smoother.climatology))[:, 0]
