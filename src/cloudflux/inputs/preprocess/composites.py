"""Cleaning satellite composites and bringing them to days, as BESS does (Li et al. 2023).

Sums run composite by composite, so that a cell's value does not depend on the cells beside it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cloudflux.periods import DAY

NEIGHBOUR_DAYS = 16
WINDOW_DAYS = 8
MONTH = "datetime64[M]"


@dataclass(frozen=True, eq=False)
class Composites:
    """`values` are (composite, ...), each a mean of `period` days around its centre."""

    values: np.ndarray
    centres: np.ndarray
    period: float

    def days_from(self, moment: np.ndarray) -> np.ndarray:
        return (self.centres - moment) / DAY

    def mean(self, chosen: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        own = None if weights is None else weights[chosen]
        return mean_of(self.values[chosen], self.values.shape[1:], own)

    def month_mean(self, month: np.ndarray) -> np.ndarray:
        return self.mean(self.centres.astype(MONTH) == month)

    def without_dips(self) -> Self:
        """Cloud lowers LAI. A gap, or a value below the means of the 16 days before and the 16
        after, takes the average of those two."""
        values = self.values.copy()
        for value, centre in zip(values, self.centres, strict=True):
            days = self.days_from(centre)
            near = np.abs(days) <= NEIGHBOUR_DAYS
            before, after = self.mean(near & (days < 0)), self.mean(near & (days > 0))
            middle = (before + after) / 2
            is_dip = np.isnan(value) | (value < np.minimum(before, after))
            value[is_dip] = middle[is_dip]
        return replace(self, values=values)

    def without_outliers(self, fill: bool) -> Self:
        """Drop what is over 2 SD from its month's mean. With `fill`, gaps take the rest's mean."""
        values, months = self.values.copy(), self.centres.astype(MONTH)
        shape = values.shape[1:]
        for month in np.unique(months):
            own = values[months == month]
            squares = (own - mean_of(own, shape)) ** 2
            own[squares > 4 * mean_of(squares, shape)] = np.nan
            values[months == month] = np.where(np.isnan(own) & fill, mean_of(own, shape), own)
        return replace(self, values=values)

    def smoothed(self, moment: np.ndarray) -> np.ndarray:
        """Gaussian weights within 8 days, with the period as their SD."""
        days = self.days_from(moment)
        return self.mean(np.abs(days) <= WINDOW_DAYS, np.exp(-0.5 * (days / self.period) ** 2))

    def interpolated(self, moment: np.ndarray) -> np.ndarray:
        """Linear between the composites on either side, or the one that there is."""
        distance = np.abs(self.days_from(moment))
        after = np.searchsorted(self.centres, moment, "right")
        sides = np.isin(np.arange(len(distance)), [after - 1, after]) & (distance < self.period)
        return self.mean(sides, 1 / np.maximum(distance, 1e-9))


def mean_of(
    lines: Iterable[np.ndarray], shape: tuple[int, ...], weights: np.ndarray | None = None
) -> np.ndarray:
    """Of those that have a value."""
    total, cover = np.zeros((2, *shape))
    for number, line in enumerate(lines):
        weight, known = 1.0 if weights is None else weights[number], line == line
        total += np.where(known, line, 0.0) * np.float64(weight)
        cover += known * weight
    return total / np.where(cover > 0, cover, np.nan)
