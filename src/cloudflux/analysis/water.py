"""Evapotranspiration against the other terms of the water balance, by basin and by cell."""

import logging
from dataclasses import dataclass, replace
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
from cloudflux.analysis.runoff import is_table, read_runoff
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import (
    CellWork,
    NamedArrays,
    RegionSeries,
    ratio,
    sweep_cells,
    sweep_series,
)
from cloudflux.analysis.trends import DAYS_A_YEAR
from cloudflux.errors import InputError, about
from cloudflux.grid import Cells
from cloudflux.inputs import Field, Source, Tally
from cloudflux.periods import DAY, Periods
from cloudflux.units import conversion
from cloudflux.variables import Variable
from cloudflux.wording import listing

log = logging.getLogger(__name__)

MIN_CALENDAR_MONTHS = 10  # of the twelve, for a cell to have a correlation
# A seasonal cycle that varies by less than this share of its size is constant but for rounding.
_MIN_RELATIVE_SPREAD = 1e-5
_WATER_STORAGE = Variable("storage", "water storage", "mm", (-np.inf, np.inf), "water")


def water_balance(
    data: Data,
    precipitation: Data,
    runoff: Data,
    storage: Data | None = None,
    **scope: Unpack[Scope],
) -> Analysis:
    """Each basin's evapotranspiration (ET) beside what its water balance leaves, P − Q − ΔS.

    A basin's means are over the steps that have every term.

    Parameters
    ----------
    data : path, URL or mapping
        The data set of ET or latent heat: an output, a STAC collection, files, or the keys of a
        job's input.
    precipitation : path, URL or mapping
        Precipitation (P), in any units that convert to mm day-1.
    runoff : path, URL or mapping
        Runoff (Q): a gridded data set whose `variable` defaults to "runoff", or a table by basin.
        A table's name ends in .csv, .csv.gz, .tsv, .txt, .xlsx or .parquet, and it needs
        `regions`. Its columns are `basin`, optionally `time`, and one of `runoff_mm_per_day`,
        `runoff_mm_per_year` and `discharge_m3_per_s`. A row holds for the year, month or day
        that its `time` names, or else for the whole period.
    storage : path, URL or mapping, optional
        Water storage (S) as a depth, such as cm or kg m-2. Without it, ΔS is taken as zero.
    **scope
        Where and when to look: `regions`, `name_field`, `only`, `bbox`, `start`, `end`,
        `resolution`, `step`, `land` and `cluster`. See `cloudflux.analysis.study.Scope`.

    Returns
    -------
    Analysis
        Its `table` has a row for each basin that has runoff, with these columns:

        - `region`: its name.
        - `et_mm_per_year`, `precipitation_mm_per_year`, `runoff_mm_per_year`,
          `storage_change_mm_per_year`: the mean of each term, in mm a year.
        - `balance_mm_per_year`: P − Q − ΔS.
        - `difference_percent`: ET minus the balance, in % of the balance. NaN unless the balance
          is positive.
        - `steps`: the number of steps that have every term.
        - `land_km2`, `coverage`: the basin's land, and the share of it that has values in those
          steps, counting at each step the data set that covers least.
        - `et_lower_mm_per_year`, `et_upper_mm_per_year`: the limits of a 90 % interval of ET. NaN
          unless `data` is an output whose errors were measured at towers. The errors of the
          balance itself are not in it.

        Its `details` have `et`, `precipitation`, `runoff` and `storage_change` on (region, time),
        in mm day-1, with `et_lower` and `et_upper` where there are limits.

    Examples
    --------
    With discharge from river gauges::

        water_balance("out/le-global", "precipitation.nc", "gauges.csv", regions="basins.zip").table
    """
    inputs = _water_inputs(data, precipitation, storage)
    has_runoff_table = is_table(runoff)
    if not has_runoff_table:
        # Runoff has the units of precipitation.
        inputs.append(AnalysisInput.parse("runoff", runoff).read_as("precipitation", "runoff"))
    elif scope.get("regions") is None:
        raise InputError("runoff: a table needs its basins' polygons. Add --regions.")
    study = Study.from_inputs(inputs, scope)

    gauged_runoff = None
    if has_runoff_table:
        by_basin = read_runoff(runoff, study.regions, study.periods)
        gauged_basins = [region for region in study.regions if region.name in by_basin]
        study = replace(study, regions=gauged_basins)
        gauged_runoff = np.array([by_basin[name] for name in study.region_names])
    has_storage = storage is not None
    # Storage's units are checked first, because the sweep takes long.
    storage_to_mm = _factor_to_mm(study.sources["storage"]) if has_storage else 0
    series = sweep_series(study, LimitLayers.open(inputs[0], study))

    if has_storage:
        storage_change = _daily_change(storage_to_mm * series.mean("storage"), study.periods)
    else:
        storage_change = np.zeros((len(study.regions), len(study.periods)))
    terms = {
        "et": series.mean("data"),
        "precipitation": series.mean("precipitation"),
        "runoff": series.mean("runoff") if gauged_runoff is None else gauged_runoff,
        "storage_change": storage_change,
    }
    table = _balance_table(study, series, terms)
    details = xr.Dataset(
        {key: (("region", "time"), rates, {"units": "mm day-1"}) for key, rates in terms.items()},
        {"region": study.region_names, "time": study.periods.starts},
    )
    if series.errors:
        half_widths = series.half_widths(np.ones_like(terms["et"]), np.arange(len(study.periods)))
        add_limits(details, "et", "et", half_widths)
    return Analysis(table, details, partial(drawing.basins, study.title, table, has_storage))


def storage_correlation(
    data: Data, precipitation: Data, storage: Data, **scope: Unpack[Scope]
) -> Analysis:
    """In each cell, the correlation between the seasonal cycles of P − ET and of storage change.

    The cycles are the means of each calendar month, and a cell needs ten of the twelve. Runoff is
    left out. The data sets must share at least a year.

    Parameters
    ----------
    data : path, URL or mapping
        The data set of evapotranspiration (ET) or latent heat: an output, a STAC collection,
        files, or the keys of a job's input.
    precipitation : path, URL or mapping
        Precipitation (P), in any units that convert to mm day-1.
    storage : path, URL or mapping
        Water storage as a depth, such as cm or kg m-2. GRACE's is an example.
    **scope
        Where and when to look: `regions`, `name_field`, `only`, `bbox`, `start`, `end`,
        `resolution`, `land` and `cluster`. See `cloudflux.analysis.study.Scope`. The step is
        always a month.

    Returns
    -------
    Analysis
        Its `table` has a row for each region, with these columns:

        - `region`: its name.
        - `mean_r`: the mean of the cells' Pearson correlations, weighted by land area.
        - `share_positive`: of the land that has a correlation, the share where it is above 0.
        - `land_km2`, `coverage`: the region's land, and the share of it that has a correlation.

        Its `details` have a map of `r`, without units.

    Examples
    --------
    Against satellite gravimetry::

        grace = {"files": "grace.nc", "variable": "lwe_thickness"}
        storage_correlation("out/le-global", "precipitation.nc", grace).figure
    """
    if scope.get("step") not in (None, "month"):
        raise InputError("step: the seasonal cycle is monthly. Leave the step out.")
    inputs = _water_inputs(data, precipitation, storage)
    study = Study.from_inputs(inputs, scope | {"step": "month"})
    if len(study.periods) < 12:
        raise InputError(f"a seasonal cycle needs a year, and the inputs share only {study.dates}.")
    fields = study.fields
    to_mm = _factor_to_mm(study.sources["storage"])
    fields["storage"] = _StorageChange(fields["storage"], study.periods, to_mm)
    steps_by_month = study.periods.months == np.arange(12)[:, None]
    work = CellWork(fields, steps_by_month, _cell_correlations, min_time_coverage=0)
    aggregates = sweep_cells(study, work)

    columns = {"mean_r": aggregates.means["r"], "share_positive": aggregates.means["positive"]}
    title = f"{study.name}: seasonal P − ET against the change in storage, {study.dates}"
    panel = drawing.MapPanel("r", "correlation", "", centre=0, limits=(-1, 1))
    return Analysis(
        table_by_region(study, columns, aggregates.land_km2, aggregates.coverage("r")),
        aggregates.to_dataset({"r": "1"}),
        partial(drawing.maps, title, aggregates, [panel]),
    )


def _water_inputs(data: Data, precipitation: Data, storage: Data | None) -> list[AnalysisInput]:
    inputs = [
        AnalysisInput.parse("data", data).read_as("et"),
        AnalysisInput.parse("precipitation", precipitation).read_as("precipitation"),
    ]
    if storage is not None:
        inputs.append(AnalysisInput.parse("storage", storage).read_as("storage"))
    return inputs


def _balance_table(study: Study, series: RegionSeries, terms: NamedArrays) -> pd.DataFrame:
    """Average the terms, in mm a day on (region, step), over the steps that have them all."""
    has_every_term = np.isfinite(sum(terms.values()))
    used_days = has_every_term * study.periods.days
    total_days = used_days.sum(axis=1)
    incomplete = [
        name for name, days in zip(study.region_names, total_days, strict=True) if not days
    ]
    if incomplete:
        log.warning("no step of %s has every term in %s", study.dates, listing(incomplete))

    annual = {
        key: DAYS_A_YEAR * ratio(np.nansum(rates * used_days, axis=1), total_days)
        for key, rates in terms.items()
    }
    balance = annual["precipitation"] - annual["runoff"] - annual["storage_change"]
    columns = {f"{key}_mm_per_year": means for key, means in annual.items()}
    columns["balance_mm_per_year"] = balance
    columns["difference_percent"] = 100 * ratio(annual["et"] - balance, balance)
    columns["steps"] = np.count_nonzero(used_days, axis=1)
    min_covered_km2 = np.min(list(series.covered_km2.values()), axis=0)
    coverage = ratio((min_covered_km2 * used_days).sum(axis=1), series.land_km2 * total_days)
    limits = limits_around("et", annual["et"], DAYS_A_YEAR * series.half_widths(used_days))
    limit_columns = {f"et_{side}_mm_per_year": limit for side, limit in limits.items()}
    return table_by_region(study, columns, series.land_km2, coverage, limit_columns)


def _factor_to_mm(storage: Source) -> float:
    """The factor from a storage series' units to mm of water. Refuses data that cannot change."""
    with about("storage"):
        conversions = {
            conversion(piece.decoding.units, _WATER_STORAGE)
            for piece in storage.pieces
            if piece.decoding
        }
        if len(conversions) > 1:
            raise InputError("its files have different units. Use files of one product.")
        if storage.timeline.kind == "static":
            raise InputError("it has one step, so no change. Give a series of water storage.")
    return conversions.pop().factor


def _daily_change(storage: np.ndarray, periods: Periods) -> np.ndarray:
    """The change per day of storage on (place, step).

    It is a centred difference, or a one-sided one at an end of the series and beside a gap.
    """
    elapsed_days = (periods.middles - periods.starts[0]) / DAY
    times = np.pad(elapsed_days, 1, constant_values=np.nan)
    padded = np.pad(storage, [(0, 0), (1, 1)], constant_values=np.nan)
    centred = (padded[:, 2:] - padded[:, :-2]) / (times[2:] - times[:-2])
    slopes = np.diff(padded) / np.diff(times)
    one_sided = np.fmax(slopes[:, 1:], slopes[:, :-1])  # whichever of the two is not NaN
    return np.where(np.isnan(centred), one_sided, centred)


@dataclass(frozen=True, eq=False)
class _StorageChange:
    """A field of the change in water storage, in mm a day.

    The change is taken before any averaging over years. Afterwards, a trend in storage would show
    as a jump between December and January.
    """

    storage: Field
    periods: Periods
    to_mm: float

    def read(
        self, cells: Cells, steps: range, tally: Tally, out: np.ndarray | None = None
    ) -> np.ndarray:
        periods = self.periods
        with_neighbours = range(max(steps.start - 1, 0), min(steps.stop + 1, len(periods)))
        values = self.storage.read(cells, with_neighbours, tally).reshape(len(with_neighbours), -1)
        change = _daily_change(self.to_mm * values.T, periods[with_neighbours]).T
        first = steps.start - with_neighbours.start
        return change[first : first + len(steps)].reshape(len(steps), *cells.shape)


def _cell_correlations(means: NamedArrays) -> NamedArrays:
    # On (quantity, calendar month, cell). The two quantities have values in the same months.
    cycles = np.stack([means["precipitation"] - means["data"], means["storage"]])
    month_counts = np.isfinite(cycles[0]).sum(axis=0)
    cycle_means = ratio(np.nansum(cycles, axis=1), month_counts)
    surplus, change = np.nan_to_num(cycles - cycle_means[:, None])
    spreads = np.sqrt([(surplus * surplus).sum(axis=0), (change * change).sum(axis=0)])
    sizes = np.sqrt(np.nansum(cycles**2, axis=1))
    both_vary = (spreads > _MIN_RELATIVE_SPREAD * sizes).all(axis=0)
    is_defined = both_vary & (month_counts >= MIN_CALENDAR_MONTHS)
    correlation = ratio(
        (surplus * change).sum(axis=0), np.where(is_defined, spreads.prod(axis=0), np.nan)
    )
    return {"r": correlation, "positive": np.heaviside(correlation, 0)}
