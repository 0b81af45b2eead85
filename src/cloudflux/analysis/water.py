"""ET against the other terms of the water balance: by basin, and by cell against storage."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, Unpack

import numpy as np
import xarray as xr

from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import Data, Given
from cloudflux.analysis.result import Analysis, by_region
from cloudflux.analysis.runoff import is_table, read_runoff
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import CellWork, Maps, ratio, sweep_cells, sweep_series
from cloudflux.analysis.trends import DAYS_A_YEAR
from cloudflux.errors import InputError, about
from cloudflux.grid import Cells
from cloudflux.inputs import Source, Tally
from cloudflux.periods import DAY, Periods
from cloudflux.units import conversion
from cloudflux.variables import Variable
from cloudflux.wording import listing

MIN_MONTHS = 10  # of the twelve, for a correlation
_STORAGE = Variable("storage", "water storage", "mm", (-np.inf, np.inf), "water")
log = logging.getLogger(__name__)


def water_balance(
    data: Data,
    precipitation: Data,
    runoff: Data,
    storage: Data | None = None,
    **scope: Unpack[Scope],
) -> Analysis:
    """Each basin's ET beside P − Q − ΔS, in mm a year, over the steps that have every term.

    `runoff` is gridded, or a CSV table by basin. Without `storage`, ΔS is taken as zero.
    """
    inputs = _water_inputs(data, precipitation, storage)
    if not (tabled := is_table(runoff)):
        inputs.append(Given.parse("runoff", runoff).read_as("precipitation", "runoff"))
    elif scope.get("regions") is None:
        raise InputError("runoff: a table needs its basins' polygons. Add --regions.")
    study = Study.of(inputs, scope)
    if tabled:
        gauged = read_runoff(runoff, study.regions, study.periods)
        study = replace(study, regions=[each for each in study.regions if each.name in gauged])
    to_mm = _millimetres(study.sources["storage"]) if storage is not None else 0
    series, days = sweep_series(study), study.periods.days
    terms = {
        "et": series.mean("data"),
        "precipitation": series.mean("precipitation"),
        "runoff": np.array([gauged[n] for n in study.names]) if tabled else series.mean("runoff"),
        "storage_change": np.zeros((len(study.regions), len(days))),
    }
    if storage is not None:
        terms["storage_change"] = _change(to_mm * series.mean("storage"), study.periods)
    used = np.isfinite(sum(terms.values())) * days
    if lacking := [n for n, each in zip(study.names, used, strict=True) if not each.any()]:
        log.warning("no step of %s has every term in %s", study.dates, listing(lacking))
    mean = {
        key: DAYS_A_YEAR * ratio(np.nansum(each * used, axis=1), used.sum(axis=1))
        for key, each in terms.items()
    }
    balance = mean["precipitation"] - mean["runoff"] - mean["storage_change"]
    columns = {f"{key}_mm_per_year": each for key, each in (mean | {"balance": balance}).items()}
    columns["difference_percent"] = 100 * ratio(mean["et"] - balance, balance)
    columns["steps"] = np.count_nonzero(used, axis=1)
    least = np.min(list(series.covered.values()), axis=0)
    coverage = ratio((least * used).sum(axis=1), series.land * used.sum(axis=1))
    table = by_region(study, columns, series.land, coverage)
    details = xr.Dataset(
        {key: (("region", "time"), each, {"units": "mm day-1"}) for key, each in terms.items()},
        {"region": study.names, "time": study.periods.starts},
    )
    draw = partial(drawing.basins, study.title, table, storage is not None)
    return Analysis(table, details, draw)


def storage_correlation(
    data: Data, precipitation: Data, storage: Data, **scope: Unpack[Scope]
) -> Analysis:
    """Per cell, the correlation of the mean seasonal cycles of P − ET and of storage's change."""
    if scope.get("step") not in (None, "month"):
        raise InputError("step: the seasonal cycle is monthly. Leave the step out.")
    study = Study.of(_water_inputs(data, precipitation, storage), scope | {"step": "month"})
    if len(study.periods) < 12:
        raise InputError(f"a seasonal cycle needs a year, and the inputs share only {study.dates}.")
    months = study.periods.starts.astype("datetime64[M]").astype(int) % 12
    fields = study.sources | {"storage": _Change.of(study.sources["storage"])}
    work = CellWork(fields, months == np.arange(12)[:, None], _correlation, least_time=0)
    found = sweep_cells(study, work)
    columns = {"mean_r": found.means["r"], "share_positive": found.means["positive"]}
    title = f"{study.name}: seasonal P − ET against the change in storage, {study.dates}"
    panel = drawing.MapPanel("r", "correlation", "", centre=0, limits=(-1, 1))
    return Analysis(
        by_region(study, columns, found.land, found.coverage("r")),
        found.dataset({"r": "1"}),
        partial(drawing.maps, title, found, [panel]),
    )


def _water_inputs(data: Data, precipitation: Data, storage: Data | None) -> list[Given]:
    inputs = [
        Given.parse("data", data).read_as("et"),
        Given.parse("precipitation", precipitation).read_as("precipitation"),
    ]
    return (
        inputs if storage is None else [*inputs, Given.parse("storage", storage).read_as("storage")]
    )


def _millimetres(storage: Source) -> float:
    with about("storage"):
        found = {
            conversion(each.decoding.units, _STORAGE) for each in storage.pieces if each.decoding
        }
        if len(found) > 1:
            raise InputError("its files have different units. Use files of one product.")
        if storage.timeline.kind == "static":
            raise InputError("it has one step, so no change. Give a series of water storage.")
    return found.pop().factor


def _elapsed_days(periods: Periods) -> np.ndarray:
    return (periods.middles - periods.starts[0]) / DAY


def _change(storage: np.ndarray, periods: Periods) -> np.ndarray:
    """Per day, between each step's neighbours; at an end or a gap, between it and the one."""
    padded = np.pad(storage, [(0, 0), (1, 1)], constant_values=np.nan)
    times = np.pad(_elapsed_days(periods), 1, constant_values=np.nan)
    slopes = np.diff(padded) / np.diff(times)
    centred = (padded[:, 2:] - padded[:, :-2]) / (times[2:] - times[:-2])
    return np.where(np.isnan(centred), np.fmax(slopes[:, 1:], slopes[:, :-1]), centred)


@dataclass(frozen=True, eq=False)
class _Change:
    """Storage's rate of change, as a field. It is taken before any averaging over years, where a
    trend in storage would turn into a jump between December and January."""

    storage: Source
    to_mm: float

    @classmethod
    def of(cls, storage: Source) -> Self:
        return cls(storage, _millimetres(storage))

    def read(
        self, cells: Cells, steps: range, tally: Tally, out: np.ndarray | None = None
    ) -> np.ndarray:
        wider = range(max(steps.start - 1, 0), min(steps.stop + 1, len(self.storage.periods)))
        values = self.storage.read(cells, wider, tally).reshape(len(wider), -1)
        change = _change(self.to_mm * values.T, self.storage.periods[wider]).T
        return change[steps.start - wider.start :][: len(steps)].reshape(len(steps), *cells.shape)


def _correlation(means: Maps) -> Maps:
    cycles = np.stack([means["precipitation"] - means["data"], means["storage"]])
    months = np.isfinite(cycles[0]).sum(axis=0)
    x, y = np.nan_to_num(cycles - ratio(np.nansum(cycles, axis=1), months)[:, None])
    spreads = np.sqrt([(x * x).sum(axis=0), (y * y).sum(axis=0)])
    varies = (spreads > 1e-5 * np.sqrt(np.nansum(cycles**2, axis=1))).all(axis=0)
    r = ratio((x * y).sum(axis=0), spreads.prod(axis=0) * (varies & (months >= MIN_MONTHS)))
    return {"r": r, "positive": np.heaviside(r, 0)}
