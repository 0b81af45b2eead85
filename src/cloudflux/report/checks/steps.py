"""Checks for steps in time: those where a product comes or goes, and any in the map's own mean."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cloudflux.report.checks.results import Check, Gravity, Rule
from cloudflux.report.checks.subject import Subject
from cloudflux.report.formatting import percent
from cloudflux.report.gathering import ratio
from cloudflux.wording import counted

PRODUCT_STEPS = Rule("product_steps", "Steps where a product comes or goes", Gravity.UNLIKELY, 0.01)
JUMP = Rule("jump", "A jump in the mean over land", Gravity.UNLIKELY)

MAX_STEPS_LISTED = 4
_CHANGES = {"starts": "starts", "ends": "ends", "gap": "has a gap"}

# The months, or yearly steps, that are compared on each side of a jump.
SIDE, MIN_SIDE = 12, 6
MIN_MONTHS = 37  # three changes into each calendar month, so that a median can ignore a jump
MIN_YEARS = 2 * MIN_SIDE + 1
MIN_SEPARATION = 5  # between the two sides, in usual changes from one month to the next
MIN_SHARE_OF_LEVEL = 0.02  # of the mean size of the values
_USUAL_QUANTILE = 0.8
_SAME_LAND = 0.02  # a smaller change in the land that has a value does not explain a jump


@dataclass(frozen=True)
class Jump:
    position: int  # of the first value at the new level
    size: float


def check(subject: Subject, recorded: list[dict[str, Any]]) -> Iterator[Check]:
    """`recorded` are the entries of the version's `steps.json`."""
    steps = [step for step in recorded if step["variable"] == subject.flux]
    if steps:
        yield _product_steps(subject, steps)
    yield _jump(subject)


def find_jump(series: np.ndarray, cycle: int) -> Jump | None:
    """The clearest lasting jump in a series with a seasonal cycle of this length, if it has one.

    The median change into each calendar month is taken out, which removes the cycle and any trend.
    Then all `SIDE` values after a jump must lie well beyond all `SIDE` before it, which the weather
    does not do. The value between is left out, since a jump may come in the middle of a month.

    >>> months = np.arange(48)
    >>> series = 50 + 20 * np.cos(months * np.pi / 6) + np.random.default_rng(0).normal(0, 0.2, 48)
    >>> find_jump(series, 12), find_jump(series - 5 * (months >= 30), 12).position
    (None, 30)
    """
    changes = np.diff(series)
    for phase in range(cycle):
        same_phase = changes[phase::cycle]
        if np.isfinite(same_phase).any():
            same_phase -= np.nanmedian(same_phase)
    if not np.isfinite(changes).any():
        return None
    usual = np.nanquantile(np.abs(changes), _USUAL_QUANTILE)
    least = max(MIN_SEPARATION * usual, MIN_SHARE_OF_LEVEL * np.nanmean(np.abs(series)))

    changes = np.nan_to_num(changes)  # the level is taken to hold across a step with no value
    levels = np.pad(np.cumsum([0, *changes]), SIDE - MIN_SIDE, "edge")
    windows = sliding_window_view(levels, 2 * SIDE + 1)
    before, after = windows[:, :SIDE], windows[:, -SIDE:]
    separations = np.maximum(after.min(1) - before.max(1), before.min(1) - after.max(1))
    best = int(separations.argmax())
    if separations[best] <= least:
        return None
    middle = best + MIN_SIDE
    position = middle + int(abs(changes[middle]) > abs(changes[middle - 1]))
    return Jump(position, float(changes[middle - 1] + changes[middle]))


def _jump(subject: Subject) -> Check:
    periods = subject.mapped.periods
    is_yearly = periods.step == "year"
    dates = periods.middles.astype("datetime64[Y]" if is_yearly else "datetime64[M]")
    dates, starts = np.unique(dates, return_index=True)
    sums = subject.mapped.land_series(subject.flux) * periods.days
    totals, weights = np.add.reduceat(sums, starts, axis=1)
    if np.count_nonzero(weights) < (MIN_YEARS if is_yearly else MIN_MONTHS):
        needed = f"{MIN_YEARS} yearly steps" if is_yearly else "more than three years of values"
        return subject.not_checked(JUMP, f"it takes {needed} to tell one from the weather")

    jump = find_jump(ratio(totals, weights), 1 if is_yearly else 12)
    if not jump:
        return Check(JUMP, subject.flux, "passed", "No lasting jump stands out from the weather.")
    detail = (
        f"It {'rises' if jump.size > 0 else 'falls'} by {subject.amount(abs(jump.size))} in "
        f"{dates[jump.position]} and stays there, which is unlike the weather of the record."
    )
    land = weights / np.add.reduceat(periods.days, starts)
    change = land[jump.position + 1] / land[jump.position - 2 : jump.position].max() - 1
    if abs(change) > _SAME_LAND:
        way = "grows" if change > 0 else "shrinks"
        detail += f" The land that has a value {way} by {percent(abs(change))} then."
    else:
        detail += " Look for an input that changes then."
    return Check(JUMP, subject.flux, "failed", detail, size=jump.size, units=subject.units)


def _product_steps(subject: Subject, steps: list[dict[str, Any]]) -> Check:
    """The share and size are those of the widest step that remains."""
    steps = sorted(steps, key=lambda step: (step["matched"], -step["land_share"]))
    sentences = [_describe(subject, step) for step in steps[:MAX_STEPS_LISTED]]
    if len(steps) > MAX_STEPS_LISTED:
        sentences.append(f"`steps.json` has all {counted(len(steps), 'change')}.")
    worst = steps[0]
    share = 0.0 if worst["matched"] else worst["land_share"]
    return Check(
        PRODUCT_STEPS,
        subject.flux,
        "failed" if share > PRODUCT_STEPS.tolerated_share else "passed",
        " ".join(sentences),
        share,
        math.nan if worst["matched"] or worst["size"] is None else worst["size"],
        subject.units,
        was_logged=True,
    )


def _describe(subject: Subject, step: dict[str, Any]) -> str:
    size = "unknown size" if step["size"] is None else subject.amount(step["size"])
    return (
        f"At {step['time']}, {step['product']} {_CHANGES.get(step['change'], step['change'])} on "
        f"{percent(step['land_share'])} of the land, and a step of {size} "
        f"{'was removed' if step['matched'] else 'remains'}."
    )
