"""Cleaning satellite composites and bringing them to days, as BESS does (Li et al. 2023).

Sums run composite by composite, so that a cell's value does not depend on the cells beside it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cloudflux.periods import DAY

NEIGHBOUR_DAYS = 16  # to each side, for finding dips
WINDOW_DAYS = 8  # to each side, for smoothing
OUTLIER_SDS = 2  # standard deviations from the month's mean
MONTH = "datetime64[M]"


@dataclass(frozen=True, eq=False)
class Composites:
    """A series of satellite composites, each of which stands for some days around its centre."""

    values: np.ndarray  # on (composite, ...)
    centres: np.ndarray  # datetimes, in ascending order
    period: float  # days

    def days_from(self, moment: np.ndarray) -> np.ndarray:
        return (self.centres - moment) / DAY

    def mean(self, chosen: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        chosen_weights = None if weights is None else weights[chosen]
        return mean_of_valid(self.values[chosen], self.values.shape[1:], chosen_weights)

    def month_mean(self, month: np.ndarray) -> np.ndarray:
        return self.mean(self.centres.astype(MONTH) == month)

    def without_dips(self) -> Self:
        """Repair the dips that clouds cause in LAI.

        A gap, or a value below the means of both the 16 days before and the 16 days after, takes
        the average of those two means.
        """
        values = self.values.copy()
        for composite, centre in zip(values, self.centres, strict=True):
            days = self.days_from(centre)
            is_near = np.abs(days) <= NEIGHBOUR_DAYS
            before, after = self.mean(is_near & (days < 0)), self.mean(is_near & (days > 0))
            average = (before + after) / 2
            is_dip = np.isnan(composite) | (composite < np.minimum(before, after))
            composite[is_dip] = average[is_dip]
        return replace(self, values=values)

    def without_outliers(self, fill: bool) -> Self:
        """Drop the outliers of each month. With `fill`, gaps then take the mean of the rest."""
        values = self.values.copy()
        months = self.centres.astype(MONTH)
        shape = values.shape[1:]
        for month in np.unique(months):
            in_month = values[months == month]
            squares = (in_month - mean_of_valid(in_month, shape)) ** 2
            variance = mean_of_valid(squares, shape)
            in_month[squares > OUTLIER_SDS**2 * variance] = np.nan
            if fill:
                in_month = np.where(np.isnan(in_month), mean_of_valid(in_month, shape), in_month)
            values[months == month] = in_month
        return replace(self, values=values)

    def smoothed(self, moment: np.ndarray) -> np.ndarray:
        """The Gaussian-weighted mean of the composites within 8 days. The SD is the period."""
        days = self.days_from(moment)
        return self.mean(np.abs(days) <= WINDOW_DAYS, np.exp(-0.5 * (days / self.period) ** 2))

    def interpolated(self, moment: np.ndarray) -> np.ndarray:
        """The linear interpolation between the composites on either side, or the only one."""
        distance = np.abs(self.days_from(moment))
        after = np.searchsorted(self.centres, moment, "right")
        is_adjacent = np.isin(np.arange(len(distance)), [after - 1, after])
        return self.mean(is_adjacent & (distance < self.period), 1 / np.maximum(distance, 1e-9))


def mean_of_valid(
    arrays: Iterable[np.ndarray], shape: tuple[int, ...], weights: np.ndarray | None = None
) -> np.ndarray:
    """The weighted mean of several arrays, skipping NaN. It is NaN where none has a value."""
    total, cover = np.zeros((2, *shape))
    for number, array in enumerate(arrays):
        weight = 1.0 if weights is None else weights[number]
        is_valid = ~np.isnan(array)
        total += np.where(is_valid, array, 0.0) * np.float64(weight)
        cover += is_valid * weight
    return total / np.where(cover > 0, cover, np.nan)
