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

MIN_GAUGED = 0.5  # of a step
_BASIN_HEADINGS = ("basin", "region", "name")
_DISCHARGE = "discharge_m3_per_s"
_TO_MM_A_DAY = {"runoff_mm_per_day": 1, "runoff_mm_per_year": 1 / DAYS_A_YEAR, _DISCHARGE: 86.4}
_TABLE_SUFFIXES = (".csv", ".csv.gz", ".tsv", ".txt", ".xlsx", ".parquet")
log = logging.getLogger(__name__)


def is_table(runoff: Any) -> bool:
    if isinstance(runoff, Mapping):
        return False
    return storage.name_of(os.fspath(runoff)).lower().endswith(_TABLE_SUFFIXES)


def read_runoff(path: Any, regions: list[Region], periods: Periods) -> dict[str, np.ndarray]:
    """mm a day at each step, for the basins that have rows. Without `time` a row is a mean."""
    with about("runoff"):
        table = TypedList.read(path, {*_BASIN_HEADINGS, *_TO_MM_A_DAY, "time"})
        names, quantity = table.texts(*_BASIN_HEADINGS), table.heading(*_TO_MM_A_DAY)
        values = table.numbers(quantity) * _TO_MM_A_DAY[quantity]
        spans = _time_spans(table, periods)
        found = {}
        for region in regions:
            if (rows := (names == region.name) & np.isfinite(values)).any():
                area = region.area if quantity == _DISCHARGE else 1
                found[region.name] = (
                    _by_step(region.name, spans[rows], values[rows], periods) / area
                )
        if not found:
            raise InputError(
                f"its basins ({listing(dict.fromkeys(names), 4)}) match no polygon "
                f"({listing((each.name for each in regions), 4)}). Check --name-field."
            )
    if missing := [each.name for each in regions if each.name not in found]:
        log.warning("left out, as they have no runoff: %s", listing(missing))
    return found


def _time_spans(table: TypedList, periods: Periods) -> np.ndarray:
    """The start and end of the year, month or day that each row names; else the whole period."""
    if "time" not in table.headings:
        for heading in ("date", "year", "month"):
            if heading in table.headings:
                raise InputError(f"put its dates in one column called time, in place of {heading}.")
        return np.array([periods.span] * len(table))
    # A workbook gives a date as the midnight that begins it.
    dates = [re.sub(r"[T ]00:00(:00(\.0+)?)?Z?$", "", text) for text in table.texts("time")]
    try:
        return np.array([named_span(date) for date in dates])
    except ValueError as error:
        raise InputError(f"time: {error}.") from None


def _by_step(name: str, spans: np.ndarray, values: np.ndarray, periods: Periods) -> np.ndarray:
    """A row holds for the year, month or day that its time names."""
    order = np.argsort(spans[:, 0])
    (starts, ends), values = ((spans[order] - periods.starts[0]) / DAY).T, values[order]
    if (starts[1:] < ends[:-1]).any():
        raise InputError(f"{name!r} has several rows for one time. Keep one, or add a time column.")
    if len(starts) > 1 and (ends - starts).max() <= 1 and np.diff(starts).min() >= 28:
        raise InputError(f"{name!r} has single days, far apart. Write months as 2004-07.")
    edges, knots = np.append(0, np.cumsum(periods.days)), np.stack([starts, ends], 1).ravel()
    volume, gauged = (
        np.diff(np.interp(edges, knots, np.append(0, np.cumsum(each)).repeat(2)[1:-1]))
        for each in (values * (ends - starts), ends - starts)
    )
    return volume / np.where(gauged >= MIN_GAUGED * periods.days, gauged, np.nan)
