"""Daily means that gaps do not bias.

Eddy covariance fails mostly on calm nights, so the mean of the half-hours that remain is too high.
Short gaps are interpolated, and long ones take the mean of the same time on nearby days: the mean
diurnal variation of Falge et al. (2001). Failing that, a gap of a few hours is interpolated too.
A day that still has a gap has no mean.
"""

import numpy as np

SHORT_GAP_HOURS = 2
MAX_INTERPOLATED_HOURS = 4
NEARBY_DAYS = (7, 14)  # how far to look on either side, at the first try and at the second


def daily_means(days: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The gap-filled mean of each row of a table with shape (day, time of day).

    `days` numbers the rows' days, in increasing order.

    >>> night_missing = [np.nan, 100, 200, np.nan]
    >>> daily_means(np.array([1, 2]), np.array([[0, 120, 180, 20], night_missing])).tolist()
    [80.0, 80.0]
    """
    if not np.isnan(table).any():
        return table.mean(axis=1)
    filled = _interpolate_gaps(days, table, SHORT_GAP_HOURS)
    # The sum over any run of days is the difference of two cumulative sums.
    is_present = np.isfinite(table)
    zeros = np.zeros((1, table.shape[1]))
    sums = np.concatenate([zeros, np.where(is_present, table, 0).cumsum(axis=0)])
    counts = np.concatenate([zeros, is_present.cumsum(axis=0)])
    for half_width in NEARBY_DAYS:
        start = days.searchsorted(days - half_width)
        stop = days.searchsorted(days + half_width, "right")
        count = counts[stop] - counts[start]
        mean_cycle = (sums[stop] - sums[start]) / np.where(count > 0, count, np.nan)
        filled = np.where(np.isnan(filled), mean_cycle, filled)
    return _interpolate_gaps(days, filled, MAX_INTERPOLATED_HOURS).mean(axis=1)


def _interpolate_gaps(days: np.ndarray, table: np.ndarray, max_hours: float) -> np.ndarray:
    """Fill gaps of up to `max_hours` linearly, across midnight too."""
    slots_per_day = table.shape[1]
    slots = (days[:, None] * slots_per_day + np.arange(slots_per_day)).ravel()
    values = table.ravel().copy()
    is_gap = np.isnan(values)
    known_slots = slots[~is_gap]
    gap_slots = slots[is_gap]
    gap_edges = np.concatenate([[slots[0] - 1], known_slots, [slots[-1] + 1]])
    next_edge = gap_edges.searchsorted(gap_slots)
    gap_hours = (gap_edges[next_edge] - gap_edges[next_edge - 1] - 1) * 24 / slots_per_day
    interpolated = np.interp(gap_slots, known_slots, values[~is_gap])
    values[is_gap] = np.where(gap_hours <= max_hours, interpolated, np.nan)
    return values.reshape(table.shape)
