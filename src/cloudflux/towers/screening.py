"""The screening of Hobeichi et al. (2018): rows to good days, and good days to steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cloudflux.periods import DAY, SECONDS, Step, step_end, step_start
from cloudflux.tables.timing import SECOND
from cloudflux.towers.diurnal import daily_means
from cloudflux.towers.screening_log import ScreeningLog
from cloudflux.towers.series import Series

_ROUNDING = 1e-6  # networks print 23/48 as 0.479167
STEP_NAMES = {"instant": "row", "8day": "8-day step"}


@dataclass(frozen=True)
class Screen:
    """The rules for one quantity at one site. What they remove goes to the account."""

    site: str
    name: str
    min_quality: float
    min_days: int
    account: ScreeningLog

    def rows(self, series: Series) -> Series:
        """Rows that are good enough on their own. Within a day, those are the measured ones."""
        poor = series.good < self.min_quality - _ROUNDING if self.min_quality else None
        if poor is None or not poor.any():
            return series
        self._remove(self._quality_rule, series.timing.row_name, series.timing.starts[poor])
        return series[~poor]

    def days(self, series: Series, keep_partial: bool = False) -> pd.Series:
        """Daily means. With `keep_partial`, a day that cannot be filled has its plain mean."""
        if not series.timing.is_within_a_day:
            return self.rows(series).by_day()
        starts = series.timing.starts
        midnights = step_start(starts, "day")
        is_new = np.concatenate([[True], midnights[1:] != midnights[:-1]])
        days, row = midnights[is_new], is_new.cumsum() - 1
        slots = max(round(86400 / (series.timing.seconds[0] or 86400)), 1)
        table = np.full((len(days), slots), np.nan)
        table[row, (starts - midnights) // SECOND * slots // 86400] = series.values
        means = daily_means(days.astype("datetime64[D]").astype(int), table)
        if keep_partial:
            return pd.Series(np.where(np.isnan(means), np.nanmean(table, axis=1), means), days)
        share = np.bincount(row, np.nan_to_num(series.good, nan=1.0)) / slots
        poor = share < self.min_quality - _ROUNDING
        self._remove(self._quality_rule, "day", days[poor])
        self._remove("gaps that nearby days cannot fill", "day", days[~poor & np.isnan(means)])
        keep = ~poor & np.isfinite(means)
        return pd.Series(means[keep], days[keep])

    def steps(self, daily: pd.Series, step: Step) -> pd.Series:
        """The mean of each step's days, where it has enough of them."""
        daily = daily.dropna()
        if step == "day" or daily.empty:
            return daily
        if step == "year" and self.min_days > 1:
            return self._years(self.steps(daily, "month"))
        starts, rows, counts = np.unique(
            step_start(daily.index.to_numpy(), step), return_inverse=True, return_counts=True
        )
        lengths = (step_end(starts, step) - starts) // DAY
        needed = np.ceil(self.min_days * lengths / 30) if step == "8day" else self.min_days
        enough = counts >= np.minimum(needed, lengths)
        rule = "too few good days" if step == "8day" else f"fewer than {self.min_days} good days"
        self._remove(rule, STEP_NAMES.get(step, step), starts[~enough])
        return pd.Series(_means(daily.to_numpy(), rows)[enough], starts[enough])

    def _years(self, monthly: pd.Series) -> pd.Series:
        # A year without its winter is as biased as a day without its night.
        months = monthly.index.to_numpy().astype(SECONDS)
        years, rows, counts = np.unique(
            step_start(months, "year"), return_inverse=True, return_counts=True
        )
        lengths = (step_end(months, "month") - months) // DAY
        self._remove("fewer than 12 good months", "year", years[counts < 12])
        means = _means(np.repeat(monthly.to_numpy(), lengths), np.repeat(rows, lengths))
        return pd.Series(means[counts == 12], years[counts == 12])

    @property
    def _quality_rule(self) -> str:
        return f"quality below {self.min_quality:g}"

    def _remove(self, rule: str, unit: str, times: np.ndarray) -> None:
        self.account.remove(self.site, f"{self.name}: {rule}", unit, times)


def most_frequent(parts: list[Series], step: Step) -> pd.Series:
    """Each step's most frequent label; of several, the first in alphabetical order."""
    labels = pd.concat(
        pd.Series(part.values, part.timing.starts) if part.timing.is_within_a_day else part.by_day()
        for part in parts
    )
    starts, rows = np.unique(step_start(labels.index.to_numpy(), step), return_inverse=True)
    codes, words = pd.factorize(labels, sort=True)
    pairs, counts = np.unique(rows * len(words) + codes, return_counts=True)
    ranked = pairs[np.lexsort((-counts, pairs // len(words)))]
    winners = ranked[np.unique(ranked // len(words), return_index=True)[1]] % len(words)
    return pd.Series(words.to_numpy(object)[winners], starts, object)


def _means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """About each group's first value, so that a month that was given whole comes back exactly."""
    base = values[np.unique(groups, return_index=True)[1]]
    return base + np.bincount(groups, values - base[groups]) / np.bincount(groups)
