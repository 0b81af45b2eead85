"""Skill for site means, for the mean seasonal cycle and for anomalies, each by itself.

A pooled correlation is mostly that of the first two.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cloudflux import metrics
from cloudflux.metrics import means_by
from cloudflux.periods import Step

GROUPING = "time scale"  # in the column `by` of the table of skill by group
SITE_MEANS, SEASONAL_CYCLE, ANOMALIES = SCALES = ("site means", "seasonal cycle", "anomalies")

MIN_YEARS = 2  # in a single year, the seasonal cycle cannot be told from the anomalies
MIN_MONTHS = 6  # with fewer calendar months, a site's mean is that of a season
MIN_SITES = 3  # two site means always have a correlation of 1 or -1
MIN_ANOMALIES = 10
# Departures from a mean average 0, so scores that divide by the observations mean nothing.
_RELATIVE_SCORES = ("relative_bias", "kge", "mape", "mape_left_out")
_ROUNDING = 1e-9  # a departure within this share of the values' size is only rounding


def scores_by_time_scale(
    estimate: np.ndarray, observed: np.ndarray, site: np.ndarray, time: np.ndarray, step: Step
) -> Iterator[dict[str, Any]]:
    """A row of scores for each time scale. One that cannot be scored has only a `note` of why."""
    record = _Record.from_rows(site, time, step)
    estimated_parts, observed_parts = record.split(estimate), record.split(observed)
    notes = record.shortcomings()
    for scale, part_site in record.sites_by_scale().items():
        row: dict[str, Any] = {"by": GROUPING, "group": scale}
        if scale in notes:
            yield row | {"n": 0, "sites": 0, "rmse": np.nan, "r": np.nan, "note": notes[scale]}
            continue
        row |= {"n": len(part_site), "sites": len(np.unique(part_site))}
        row |= metrics.scores(estimated_parts[scale], observed_parts[scale])
        yield row if scale == SITE_MEANS else row | dict.fromkeys(_RELATIVE_SCORES, np.nan)


@dataclass(frozen=True, eq=False)
class _Record:
    """How some rows fall into sites and seasons, and which of those have enough values."""

    step: Step
    site: np.ndarray  # each row's, numbered from 0
    has_mean: np.ndarray  # for each site
    month: np.ndarray  # each row's calendar month at its site, numbered from 0
    site_of_month: np.ndarray
    is_in_cycle: np.ndarray  # for each of those months
    slot: np.ndarray  # each row's step of the year at its site, numbered from 0
    has_anomaly: np.ndarray  # for each row

    @classmethod
    def from_rows(cls, site: np.ndarray, time: np.ndarray, step: Step) -> Self:
        site = np.unique(site, return_inverse=True)[1]
        year = time.astype("datetime64[Y]").astype("int64")
        month = _number_pairs(site, time.astype("datetime64[M]").astype("int64") % 12)
        site_of_month = means_by(month, site).round().astype(int)
        has_mean = (np.bincount(site_of_month) >= MIN_MONTHS) | (step == "year")

        has_years = _count_years(month, year) >= MIN_YEARS
        has_cycle = np.bincount(site_of_month, has_years) >= MIN_MONTHS
        is_in_cycle = has_years & has_cycle[site_of_month]

        slot = _number_pairs(site, _step_of_year(time, step))
        has_anomaly = (_count_years(slot, year) >= MIN_YEARS)[slot]
        return cls(step, site, has_mean, month, site_of_month, is_in_cycle, slot, has_anomaly)

    def split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        values = values.astype("float64")
        monthly = means_by(self.month, values)[self.is_in_cycle]
        cycle_site = np.unique(self.site_of_month[self.is_in_cycle], return_inverse=True)[1]
        cycle = monthly - means_by(cycle_site, monthly)[cycle_site]
        anomalies = (values - means_by(self.slot, values)[self.slot])[self.has_anomaly]
        # A climatology has no anomalies, and must not get a correlation from rounding errors.
        rounding = _ROUNDING * np.abs(values).max()
        return {
            SITE_MEANS: means_by(self.site, values)[self.has_mean],
            SEASONAL_CYCLE: np.where(np.abs(cycle) > rounding, cycle, 0),
            ANOMALIES: np.where(np.abs(anomalies) > rounding, anomalies, 0),
        }

    def sites_by_scale(self) -> dict[str, np.ndarray]:
        """The site of each value that `split` gives."""
        return {
            SITE_MEANS: np.flatnonzero(self.has_mean),
            SEASONAL_CYCLE: self.site_of_month[self.is_in_cycle],
            ANOMALIES: self.site[self.has_anomaly],
        }

    def shortcomings(self) -> dict[str, str]:
        """Why a time scale cannot be scored, for each that cannot."""
        notes = {}
        if self.has_mean.sum() < MIN_SITES:
            has_sites = len(self.has_mean) >= MIN_SITES
            notes[SITE_MEANS] = "too few months" if has_sites else "too few sites"
        if self.step == "year":
            notes[SEASONAL_CYCLE] = "none at yearly steps"
        elif not self.is_in_cycle.any():
            notes[SEASONAL_CYCLE] = "too few years" if self.has_mean.any() else "too few months"
        if self.has_anomaly.sum() < MIN_ANOMALIES:
            notes[ANOMALIES] = "too few years"
        return notes


def _step_of_year(time: np.ndarray, step: Step) -> np.ndarray:
    """A number that is the same for the steps that recur from year to year.

    A month's mean would not do for shorter steps: the advance of the season within the month, and
    the course of the day, are easy to predict and would count as anomalies.
    """
    months, days = time.astype("datetime64[M]"), time.astype("datetime64[D]")
    month = months.astype("int64") % 12
    if step == "8day":
        return (days - time.astype("datetime64[Y]")).astype("int64") // 8
    if step == "day":
        return month * 31 + (days - months).astype("int64")
    if step == "instant":  # overpasses seldom recur on the same date
        return month * 24 + time.astype("datetime64[h]").astype("int64") % 24
    return month


def _number_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the distinct pairs of two series of integers from 0, and return each row's."""
    second = second - second.min()
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _count_years(group: np.ndarray, year: np.ndarray) -> np.ndarray:
    """The number of distinct years in each group. Groups are numbered from 0."""
    first_rows = np.unique(_number_pairs(group, year), return_index=True)[1]
    return np.bincount(group[first_rows])
