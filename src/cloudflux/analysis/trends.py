"""Totals by region, and their trends."""

import logging
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import Data, Given
from cloudflux.analysis.result import Analysis, by_region
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import ratio, sweep_series
from cloudflux.periods import DAY, Periods, step_end, step_start
from cloudflux.variables import FLUXES, WATTS_PER_MM_A_DAY
from cloudflux.wording import listing

DAYS_A_YEAR = 365.25
MIN_YEARS = 3
# From a flux over one km² for one day, to the amount that totals are given in.
_AMOUNTS = {
    "mm day-1": (1e-6, "km3 yr-1"),
    "W m-2": (1e6 * 86400 / 1e21, "ZJ yr-1"),
    "gC m-2 day-1": (1e6 / 1e15, "PgC yr-1"),
}
log = logging.getLogger(__name__)


def totals(data: Data, variable: str | None = None, **scope: Unpack[Scope]) -> Analysis:
    """Each region's mean, its total over the land that has values, and the trend of that total.

    LE and ET are given as both. The trend is a least-squares line through whole calendar years.
    """
    given = Given.parse("data", data)
    flux = given.flux(variable)
    study = Study.of([given.read_as(flux)], scope)
    series, days = sweep_series(study), study.periods.days
    covered = series.covered["data"]
    sums = np.where(covered > 0, series.sums["data"], np.nan)
    years, annual = _whole_years(study.periods, sums)
    _warn_of_gaps(study, covered, years)
    forms = {
        "le": {"et": 1 / WATTS_PER_MM_A_DAY, "le": 1},
        "et": {"et": 1, "le": WATTS_PER_MM_A_DAY},
    }
    axes = {"region": study.names, "time": study.periods.starts, "year": years}
    tables, details = [], xr.Dataset(coords=axes)
    for name, scale in forms.get(flux, {flux: 1}).items():
        units = FLUXES[name].units
        factor, total_units = _AMOUNTS[units]
        amount, yearly = scale * np.nan_to_num(sums) @ days, scale * factor * annual
        trend, p_value = np.transpose([linear_trend(years, each) for each in yearly])
        columns = {
            "variable": name,
            "mean": ratio(amount, covered @ days),
            "units": units,
            "total": factor * DAYS_A_YEAR * ratio(amount, (covered > 0) @ days),
            "total_units": total_units,
            "trend_per_year": trend,
            "p_value": p_value,
            "years": np.isfinite(yearly).sum(axis=1),
        }
        coverage = ratio(covered @ days, series.land * days.sum())
        tables.append(by_region(study, columns, series.land, coverage))
        details[name] = ("region", "time"), scale * series.mean("data"), {"units": units}
        details[f"{name}_total"] = ("region", "year"), yearly, {"units": total_units}
    details["coverage"] = ("region", "time"), ratio(covered, series.land[:, None]), {"units": "1"}
    draw = partial(drawing.totals, study.title, tables[0], details)
    return Analysis(pd.concat(tables, ignore_index=True), details, draw)


def linear_trend(years: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The slope and its two-sided p-value, which takes the years as independent."""
    if (known := np.isfinite(values)).sum() < MIN_YEARS:
        return np.nan, np.nan
    from scipy.stats import linregress

    line = linregress(years[known], values[known])
    return float(line.slope), float(line.pvalue)


def _whole_years(periods: Periods, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each year's mean daily rate times 365.25 days, so that a leap year is no larger.
    NaN if a step has no value."""
    starts, first = np.unique(step_start(periods.starts, "year"), return_index=True)
    days = np.add.reduceat(periods.days, first)
    whole = days == (step_end(starts, "year") - starts) / DAY
    annual = np.add.reduceat(rates * periods.days, first, axis=1) * DAYS_A_YEAR / days
    return starts[whole].astype("datetime64[Y]").astype(int) + 1970, annual[:, whole]


def _warn_of_gaps(study: Study, covered: np.ndarray, years: np.ndarray) -> None:
    if len(study.periods) > 1 and abs((study.periods.days.sum() + 5) % DAYS_A_YEAR) > 10:
        log.warning(
            "%s is not whole years, so totals are the yearly rates of that time", study.dates
        )
    if len(years) >= MIN_YEARS:
        yearly = _whole_years(study.periods, covered)[1]
        varies = np.ptp(yearly, axis=1) > 0.01 * yearly.max(axis=1)
        if varies.any():
            names = listing(np.array(study.names)[varies])
            log.warning("the land with values differs between years, which makes trends: %s", names)
