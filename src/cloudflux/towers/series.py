"""One quantity at one site, gathered from all the files that have it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from cloudflux.periods import DAY
from cloudflux.tables.timing import SECOND, Timing
from cloudflux.towers.records import Record
from cloudflux.towers.screening_log import ScreeningLog

# Days are screened as the method was published. Coarser rows cannot be screened day by day.
FOR_STEPS = ("day", "subdaily", "month", "week", "year", "moment")
FINEST_FIRST = ("moment", "subdaily", "day", "week", "month", "year")


@dataclass(frozen=True)
class Series:
    """Rows of one resolution, in order, each with a value. `good` is NaN without flags."""

    timing: Timing
    values: np.ndarray
    good: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.timing[rows], self.values[rows], self.good[rows])

    def __len__(self) -> int:
        return len(self.values)

    def by_day(self) -> pd.Series:
        """The value of each day that a row of a day or longer covers."""
        lengths = (self.timing.ends - self.timing.starts) // DAY
        within = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
        days = np.repeat(self.timing.starts, lengths) + within * DAY
        return pd.Series(np.repeat(self.values, lengths), days)


def gather(
    site: str, records: list[Record], name: str, order: tuple[str, ...], account: ScreeningLog
) -> list[Series]:
    """A series per resolution. One later in `order` counts only outside those before it."""
    groups: dict[tuple[int, float], list[Series]] = {}
    for record in records:
        if name not in record.values:
            continue
        values, timing = record.values[name], record.timing
        whole = Series(timing, values, record.good.get(name, np.full(len(values), np.nan)))
        present = pd.notna(values)
        lengths = timing.seconds if timing.resolution == "subdaily" else np.zeros(len(values))
        for length in pd.unique(lengths[present]):
            rows = present & (lengths == length)
            key = (order.index(timing.resolution), length)
            groups.setdefault(key, []).append(whole if rows.all() else whole[rows])
    found: list[Series] = []
    for key in sorted(groups):
        series = _without_repeats(site, groups[key], account)
        for better in found:
            first, after = better.timing.starts[0], better.timing.ends[-1]
            outside = (series.timing.ends <= first) | (series.timing.starts >= after)
            if not outside.all():
                account.note(site, "a period that is given at several resolutions is read once")
            series = series[outside]
        if len(series):
            found.append(series)
    return found


def _without_repeats(site: str, parts: list[Series], account: ScreeningLog) -> Series:
    timing = Timing(
        parts[0].timing.resolution,
        np.concatenate([part.timing.starts for part in parts]),
        np.concatenate([part.timing.ends for part in parts]),
    )
    values = np.concatenate([part.values for part in parts])
    series = Series(timing, values, np.concatenate([part.good for part in parts]))
    if (np.diff(timing.starts) >= SECOND).all():
        return series
    _, first, rows = np.unique(timing.starts, return_index=True, return_inverse=True)
    if len(first) == len(series) or values.dtype == object:
        return series[first]
    account.warn(site, "rows that repeat a site and time are averaged")
    means = pd.DataFrame({"values": values, "good": series.good}).groupby(rows).mean()
    return Series(timing[first], means["values"].to_numpy(), means["good"].to_numpy())
