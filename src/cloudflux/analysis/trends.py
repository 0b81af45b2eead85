"""Totals by region, and their trends."""

import logging
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import AnalysisInput, Data
from cloudflux.analysis.means.limit_layers import LimitLayers
from cloudflux.analysis.means.stored_errors import limits_around
from cloudflux.analysis.result import Analysis, add_limits, table_by_region
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import ratio, sweep_series
from cloudflux.periods import DAY, Periods, step_end, step_start
from cloudflux.variables import FLUXES, WATTS_PER_MM_A_DAY
from cloudflux.wording import listing

log = logging.getLogger(__name__)

DAYS_A_YEAR = 365.25
MIN_TREND_YEARS = 3
# By a flux's units: the amount that a flux of 1 gives over one km² in one day, and the units of a
# year's total.
_TOTAL_UNITS = {
    "mm day-1": (1e-6, "km3 yr-1"),
    "W m-2": (1e6 * 86400 / 1e21, "ZJ yr-1"),
    "gC m-2 day-1": (1e6 / 1e15, "PgC yr-1"),
}
# Latent heat and evapotranspiration are each reported as both, by these factors.
_REPORTED_AS = {
    "le": {"et": 1 / WATTS_PER_MM_A_DAY, "le": 1},
    "et": {"et": 1, "le": WATTS_PER_MM_A_DAY},
}
_WHOLE_YEARS_TOLERANCE_DAYS = 5
_MAX_COVERAGE_CHANGE = 0.01  # between years, before it is worth a warning


def totals(data: Data, variable: str | None = None, **scope: Unpack[Scope]) -> Analysis:
    """Each region's mean flux, its total over the land that has values, and the total's trend.

    Latent heat (LE) and evapotranspiration (ET) are each reported as both. Gaps are not filled, so
    compare totals only at similar `coverage`. A year is 365.25 days.

    Parameters
    ----------
    data : path, URL or mapping
        A data set: an output, a STAC collection, files, or the keys of a job's input.
    variable : {"le", "h", "rn", "et", "gpp", "reco", "nee"}, optional
        The flux. The default is an output's first. Any other data set needs it.
    **scope
        Where and when to look: `regions`, `name_field`, `only`, `bbox`, `start`, `end`,
        `resolution`, `step`, `land` and `cluster`. See `cloudflux.analysis.study.Scope`.

    Returns
    -------
    Analysis
        Its `table` has a row for each flux and region, with these columns:

        - `region`, `variable`: their names.
        - `mean`, `units`: the mean over land and time, in mm day-1, W m-2 or gC m-2 day-1.
        - `total`, `total_units`: the total in a year, in km3 yr-1, ZJ yr-1 or PgC yr-1.
        - `trend_per_year`: the least-squares slope through the totals of whole calendar years,
          in `total_units` a year. NaN with fewer than three years.
        - `p_value`: of that slope, two-sided. It takes the years as independent.
        - `years`: the number of whole calendar years with a value at every step.
        - `land_km2`, `coverage`: the region's land, and the share of it and of the time that
          has values.
        - `mean_lower`, `mean_upper`, `total_lower`, `total_upper`: the limits of 90 % intervals.
          NaN unless `data` is an output whose errors were measured at towers.

        Its `details` have each flux's mean and the `coverage` on (region, time), and
        `<flux>_total` on (region, year). Where there are limits, their names end in `_lower` and
        `_upper`.

    Examples
    --------
    One mm a day over a box of about 1.23 million km², all of it land:

    >>> import tempfile
    >>> time = pd.date_range("2004-01", periods=12, freq="MS")
    >>> axes = {"time": time, "lat": [2.5, 7.5], "lon": [22.5, 27.5]}
    >>> et = xr.DataArray(np.ones((12, 2, 2)), axes, name="et", attrs={"units": "mm/day"})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = et.to_netcdf(f"{folder}/et.nc")
    ...     table = totals(f"{folder}/et.nc", "et").table
    >>> table[["region", "variable", "mean", "units", "total", "total_units"]].round(1)
      region variable  mean     units  total total_units
    0    all       et   1.0  mm day-1  449.3    km3 yr-1
    1    all       le  28.4     W m-2    1.1     ZJ yr-1
    """
    data_input = AnalysisInput.parse("data", data)
    flux = data_input.choose_flux(variable)
    data_input = data_input.read_as(flux)
    study = Study.from_inputs([data_input], scope)
    series = sweep_series(study, LimitLayers.open(data_input, study))

    days = study.periods.days
    covered_km2 = series.covered_km2["data"]
    sums = np.where(covered_km2 > 0, series.sums["data"], np.nan)
    years, annual_sums = _annual_totals(study.periods, sums)
    _warn_of_partial_years(study)
    if len(years) >= MIN_TREND_YEARS:
        _warn_of_changing_coverage(study, covered_km2)
    covered_km2_days = covered_km2 @ days
    days_with_values = (covered_km2 > 0) @ days
    coverage = ratio(covered_km2_days, series.land_km2 * days.sum())
    km2_days = covered_km2 * days
    mean_half_width = series.half_widths(km2_days)
    step_half_widths = series.half_widths(km2_days, np.arange(len(days)))
    _, first_steps, is_whole = _calendar_years(study.periods)
    annual_half_widths = series.half_widths(km2_days, first_steps)[:, is_whole]
    annual_half_widths *= _annual_totals(study.periods, covered_km2)[1]

    tables = []
    details = xr.Dataset(
        coords={"region": study.region_names, "time": study.periods.starts, "year": years}
    )
    for name, scale in _REPORTED_AS.get(flux, {flux: 1}).items():
        units = FLUXES[name].units
        to_total, total_units = _TOTAL_UNITS[units]
        integral = (scale * np.nan_to_num(sums)) @ days  # of the flux, over km² and days
        annual_totals = scale * to_total * annual_sums
        trend, p_value = np.transpose([linear_trend(years, values) for values in annual_totals])
        mean = ratio(integral, covered_km2_days)
        mean_to_total = to_total * DAYS_A_YEAR * ratio(covered_km2_days, days_with_values)
        columns = {
            "variable": name,
            "mean": mean,
            "units": units,
            "total": mean_to_total * mean,
            "total_units": total_units,
            "trend_per_year": trend,
            "p_value": p_value,
            "years": np.isfinite(annual_totals).sum(axis=1),
        }
        limits = limits_around(name, mean, scale * mean_half_width)
        limit_columns = {f"mean_{side}": limit for side, limit in limits.items()}
        limit_columns |= {f"total_{side}": mean_to_total * limit for side, limit in limits.items()}
        tables.append(table_by_region(study, columns, series.land_km2, coverage, limit_columns))
        details[name] = ("region", "time"), scale * series.mean("data"), {"units": units}
        details[f"{name}_total"] = ("region", "year"), annual_totals, {"units": total_units}
        if series.errors:
            add_limits(details, name, name, scale * step_half_widths)
            add_limits(details, f"{name}_total", name, scale * to_total * annual_half_widths)
    coverage_by_step = ratio(covered_km2, series.land_km2[:, None])
    details["coverage"] = ("region", "time"), coverage_by_step, {"units": "1"}
    draw = partial(drawing.totals, study.title, tables[0], details)
    return Analysis(pd.concat(tables, ignore_index=True), details, draw)


def linear_trend(years: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The least-squares slope and its two-sided p-value, which takes the years as independent."""
    has_value = np.isfinite(values)
    if has_value.sum() < MIN_TREND_YEARS:
        return np.nan, np.nan
    from scipy.stats import linregress

    line = linregress(years[has_value], values[has_value])
    return float(line.slope), float(line.pvalue)


def _calendar_years(periods: Periods) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start of each calendar year, its first step, and whether the steps fill it."""
    year_starts, first_steps = np.unique(step_start(periods.starts, "year"), return_index=True)
    days = np.add.reduceat(periods.days, first_steps)
    return year_starts, first_steps, days == (step_end(year_starts, "year") - year_starts) / DAY


def _annual_totals(periods: Periods, daily_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole calendar years, and the total of each on (region, year).

    A total is the mean daily rate times 365.25 days, so that a leap year is no larger. It is NaN if
    any of the year's steps has no value.
    """
    year_starts, first_steps, is_whole = _calendar_years(periods)
    days = np.add.reduceat(periods.days, first_steps)
    amounts = np.add.reduceat(daily_rates * periods.days, first_steps, axis=1)
    annual = amounts * DAYS_A_YEAR / days
    years = year_starts[is_whole].astype("datetime64[Y]").astype(int) + 1970  # NumPy's epoch
    return years, annual[:, is_whole]


def _warn_of_partial_years(study: Study) -> None:
    tolerance = _WHOLE_YEARS_TOLERANCE_DAYS
    is_whole_years = (study.periods.days.sum() + tolerance) % DAYS_A_YEAR <= 2 * tolerance
    if len(study.periods) > 1 and not is_whole_years:
        log.warning(
            "%s is not whole years, so totals are the yearly rates of that time", study.dates
        )


def _warn_of_changing_coverage(study: Study, covered_km2: np.ndarray) -> None:
    _, by_year = _annual_totals(study.periods, covered_km2)
    changes = np.ptp(by_year, axis=1) > _MAX_COVERAGE_CHANGE * by_year.max(axis=1)
    if changes.any():
        log.warning(
            "the land with values differs between years, which can cause a false trend: %s",
            listing(np.array(study.region_names)[changes]),
        )
