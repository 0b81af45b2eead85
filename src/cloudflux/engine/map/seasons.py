"""Values by calendar month, along an array's last axis: filling gaps, and reading them by step."""

import numpy as np

from cloudflux.periods import Periods

MONTHS = 12
_MIN_MONTHS_TO_CALL_STEADY = 3
# A line through knots at the months' middles has the monthly means (1/8, 6/8, 1/8) * knots. These
# weights, on a month and those after it, undo that.
_UNSMOOTHING = np.fft.ifft(1 / (0.75 + 0.25 * np.cos(2 * np.pi * np.arange(MONTHS) / MONTHS))).real


def from_bits(bits: np.ndarray) -> np.ndarray:
    return (bits[..., None] >> np.arange(MONTHS, dtype="uint16") & 1).astype(bool)


def to_bits(flags: np.ndarray) -> np.ndarray:
    return (flags << np.arange(MONTHS)).sum(axis=-1).astype("uint16")


def mean_over(values: np.ndarray, months: np.ndarray) -> np.ndarray:
    """The mean over the chosen months, or NaN if there are none."""
    with np.errstate(invalid="ignore"):
        return np.where(months, values, 0).sum(axis=-1) / months.sum(axis=-1)


def within(is_known: np.ndarray, months: int) -> np.ndarray:
    """Whether a known month is at most so many months away."""
    return np.any([np.roll(is_known, by, axis=-1) for by in range(-months, months + 1)], axis=0)


def carried(
    differences: np.ndarray, trust: np.ndarray, levels: np.ndarray, wanted_levels: np.ndarray
) -> np.ndarray:
    """Differences for every month, from those that were measured in some.

    `trust` runs from 0 for a month that was not measured to 1 for one that stands alone. The rest
    is interpolated from the nearest months on either side. `levels` is the flux where the
    differences were measured, and `wanted_levels` where they will be added. What is carried to a
    smaller flux shrinks in proportion, unless a constant fits the measured differences better
    than a proportion does.

    >>> trust = np.array([[1.0, 0] * 6])
    >>> differences, levels = np.array([[10.0, 0, 2, 0] * 3]), np.full((1, 12), 100.0)
    >>> carried(differences, trust, levels, levels / 2)[0, :4].tolist()
    [10.0, 3.0, 2.0, 3.0]
    """
    is_known = trust > 0
    borrowed, donor_levels = _from_neighbours(is_known, differences, levels)
    mean = mean_over(differences, is_known)[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = np.fmin(np.abs(wanted_levels / donor_levels), 1)
        ratio = mean_over(differences * levels, is_known) / mean_over(levels**2, is_known)
        fits = mean, ratio[:, None] * levels
        constant, proportion = (mean_over((differences - fit) ** 2, is_known) for fit in fits)
        steadiness = np.fmax(1 - constant / proportion, 0)[:, None]
    steadiness *= is_known.sum(axis=1, keepdims=True) >= _MIN_MONTHS_TO_CALL_STEADY
    borrowed *= steadiness + (1 - steadiness) * scale
    return np.where(is_known, trust * differences + (1 - trust) * borrowed, borrowed)


def at_steps(
    values: np.ndarray, periods: Periods, rows: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """These rows of `values`, each at one step.

    Steps shorter than a month lie on a line that keeps the monthly means, so that none jumps.
    """
    months = periods.months
    if periods.step in ("month", "year"):
        return values[rows, months[steps]]
    knots = np.zeros(values.shape)
    for by, weight in enumerate(_UNSMOOTHING):  # BLAS could round a row by its place
        knots += weight * np.roll(values, -by, axis=1)
    month = periods.middles.astype("datetime64[M]")
    start, end = (edge.astype("datetime64[s]") for edge in (month, month + np.timedelta64(1, "M")))
    position = months + (periods.middles - start) / (end - start) - 0.5
    before = np.floor(position).astype(int)[steps]
    share = position[steps] - before
    return (1 - share) * knots[rows, before] + share * knots[rows, (before + 1) % MONTHS]


def _from_neighbours(is_known: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Each month's value on the line between the nearest other known months, around the year."""
    back, ahead = np.full((2, *is_known.shape), MONTHS, "int8")
    for distance in range(MONTHS - 1, 0, -1):
        back[np.roll(is_known, distance, axis=1)] = distance
        ahead[np.roll(is_known, -distance, axis=1)] = distance
    months, share = np.arange(MONTHS), back / (back + ahead)
    return [
        (1 - share) * np.take_along_axis(values, (months - back) % MONTHS, axis=1)
        + share * np.take_along_axis(values, (months + ahead) % MONTHS, axis=1)
        for values in arrays
    ]
