"""Runoff by basin, from a table."""

import logging
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.analysis.regions import Region
from cloudflux.analysis.trends import DAYS_A_YEAR
from cloudflux.errors import InputError, about
from cloudflux.periods import DAY, Periods, named_span
from cloudflux.tables.typed_list import TypedList
from cloudflux.wording import listing

log = logging.getLogger(__name__)

MIN_GAUGED_SHARE = 0.5  # of a step, for it to have a runoff
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_BASIN_HEADINGS = ("basin", "region", "name")
_DISCHARGE_HEADING = "discharge_m3_per_s"
_TO_MM_A_DAY = {
    "runoff_mm_per_day": 1,
    "runoff_mm_per_year": 1 / DAYS_A_YEAR,
    _DISCHARGE_HEADING: 86.4,  # over one km², so it is still to be divided by the basin's area
}
_SHORTEST_MONTH_DAYS = 28
# A workbook gives a date as the midnight that begins it.
_MIDNIGHT = re.compile(r"[T ]00:00(:00(\.0+)?)?Z?$")


def is_table(runoff: Any) -> bool:
    """Whether the `runoff` argument names a table by basin, rather than gridded data."""
    if isinstance(runoff, Mapping):
        return False
    name = storage.name_of(os.fspath(runoff)).lower()
    return name.removesuffix(".gz").endswith(_TABLE_SUFFIXES)


def read_runoff(path: Any, regions: list[Region], periods: Periods) -> dict[str, np.ndarray]:
    """The runoff at each step in mm a day, by the name of each region that the table has."""
    with about("runoff"):
        table = TypedList.read(path, {*_BASIN_HEADINGS, *_TO_MM_A_DAY, "time"})
        basins = table.texts(*_BASIN_HEADINGS)
        heading = table.heading(*_TO_MM_A_DAY)
        values = table.numbers(heading) * _TO_MM_A_DAY[heading]
        spans = _time_spans(table, periods)
        runoff = {}
        for region in regions:
            rows = (basins == region.name) & np.isfinite(values)
            if rows.any():
                means = _step_means(region.name, spans[rows], values[rows], periods)
                is_discharge = heading == _DISCHARGE_HEADING
                runoff[region.name] = means / region.area if is_discharge else means
        if not runoff:
            raise InputError(
                f"its basins ({listing(dict.fromkeys(basins), 4)}) match no polygon "
                f"({listing((region.name for region in regions), 4)}). Check --name-field."
            )
    ungauged = [region.name for region in regions if region.name not in runoff]
    if ungauged:
        log.warning("left out, as they have no runoff: %s", listing(ungauged))
    return runoff


def _time_spans(table: TypedList, periods: Periods) -> np.ndarray:
    """The start and end of the year, month or day that each row names.

    Without a `time` column, each row is a mean over all the steps.
    """
    if "time" not in table.headings:
        for heading in ("date", "year", "month"):
            if heading in table.headings:
                raise InputError(f"put its dates in one column called time, in place of {heading}.")
        return np.array([periods.span] * len(table))
    dates = [_MIDNIGHT.sub("", text) for text in table.texts("time")]
    try:
        return np.array([named_span(date) for date in dates])
    except ValueError as error:
        raise InputError(f"time: {error}.") from None


def _step_means(basin: str, spans: np.ndarray, values: np.ndarray, periods: Periods) -> np.ndarray:
    """The mean of one basin's rows in each step, or NaN if they cover too little of it."""
    order = np.argsort(spans[:, 0])
    values = values[order]
    starts, ends = ((spans[order] - periods.starts[0]) / DAY).T  # in days from the first step
    lengths = ends - starts
    if (starts[1:] < ends[:-1]).any():
        raise InputError(
            f"{basin!r} has several rows for one time. Keep one, or add a time column."
        )
    if len(starts) > 1 and lengths.max() <= 1 and np.diff(starts).min() >= _SHORTEST_MONTH_DAYS:
        raise InputError(
            f"{basin!r} has single days, far apart. Write months as 2004-07; in a workbook, "
            "format those cells as text."
        )

    step_edges = np.append(0, np.cumsum(periods.days))
    row_edges = np.stack([starts, ends], 1).ravel()

    def share_among_steps(amounts: np.ndarray) -> np.ndarray:
        # The running total at each row's start and end. It stays level in a gap between rows.
        running_total = np.append(0, np.cumsum(amounts)).repeat(2)[1:-1]
        return np.diff(np.interp(step_edges, row_edges, running_total))

    depths = share_among_steps(values * lengths)
    gauged_days = share_among_steps(lengths)
    return depths / np.where(gauged_days >= MIN_GAUGED_SHARE * periods.days, gauged_days, np.nan)
