"""How often prediction intervals cover held-out observations, and how well that is known."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudflux import metrics
from cloudflux.evaluation.intervals import LEVEL
from cloudflux.methods.rows import Rows, Schema
from cloudflux.wording import listing

LOWEST, HIGHEST = 0.85, 0.95  # the coverage that is tolerated
MIN_SITES = 10  # with fewer, the bootstrap's confidence interval is too narrow to judge a class by
BY_DRIVER = "drivers."  # before a categorical driver's name, where it groups the scores


def interval_scores(
    lower: np.ndarray, upper: np.ndarray, observed: np.ndarray, group: np.ndarray
) -> dict[str, float]:
    """The coverage and mean width of prediction intervals, or nothing if there are none.

    `coverage_low` and `coverage_high` bound the 95 % confidence interval of the coverage, from a
    bootstrap of whole groups of sites. With only one group, they are NaN.

    >>> interval_scores(np.zeros(4), np.ones(4), np.array([1, 1, 1, 2]), np.array([0, 0, 1, 1]))
    {'coverage': 0.75, 'coverage_low': 0.5, 'coverage_high': 1.0, 'width': 1.0}
    """
    known = np.isfinite(lower + upper + observed)
    if not known.any():
        return {}
    inside = ((lower <= observed) & (observed <= upper))[known]
    group = np.unique(group[known], return_inverse=True)[1]
    low = high = np.nan
    if group.max() > 0:
        draws = metrics.bootstrap_draws(group.max() + 1, seed=0)
        shares = draws @ np.bincount(group, inside) / (draws @ np.bincount(group))
        low, high = np.percentile(shares, metrics.CONFIDENCE_PERCENTILES)
    return {
        "coverage": float(inside.mean()),
        "coverage_low": float(low),
        "coverage_high": float(high),
        "width": float((upper - lower)[known].mean()),
    }


def driver_classes(rows: Rows, schema: Schema) -> dict[str, np.ndarray]:
    """Each row's class in each categorical driver, by its name or else its code. A gap is None."""
    groupings = {}
    for name in schema.categorical:
        codes, class_of_row = np.unique(rows.drivers[name], return_inverse=True)
        names = dict(enumerate(schema.labels.get(name, ())))
        labels = [
            None if np.isnan(code) else names.get(code, f"{code:.9g}") for code in codes.tolist()
        ]
        groupings[BY_DRIVER + name] = np.array(labels, object)[class_of_row]
    return groupings


@dataclass(frozen=True)
class ClassCoverage:
    """The coverage in one biome, or in one class of a categorical driver."""

    grouping: str  # `biome`, or the driver's name
    name: str
    sites: int
    coverage: float
    low: float  # of its 95 % confidence interval
    high: float
    width: float

    @property
    def is_judged(self) -> bool:
        return self.sites >= MIN_SITES and math.isfinite(self.low)

    @property
    def fault(self) -> str:
        """`too narrow` or `too wide` if the coverage is significantly out of tolerance."""
        if self.is_judged and self.high < LOWEST:
            return "too narrow"
        return "too wide" if self.is_judged and self.low > HIGHEST else ""


def coverage_by_class(skill_by_group: Iterable[Mapping[Any, Any]]) -> list[ClassCoverage]:
    """The classes that have a prediction interval, from one flux's rows of skill by group."""
    return [
        ClassCoverage(
            row["by"].removeprefix(BY_DRIVER),
            row["group"],
            int(row["sites"]),
            row["coverage"],
            row.get("coverage_low", math.nan),  # the tables of 0.2.0 have no limits
            row.get("coverage_high", math.nan),
            row["width"],
        )
        for row in skill_by_group
        if row["by"] == "biome" or row["by"].startswith(BY_DRIVER)
        if math.isfinite(row.get("coverage", math.nan))
    ]


def classes_text(classes: list[ClassCoverage], space: str = "") -> str:
    """Name the classes whose coverage is significantly out of tolerance, the worst first.

    `space` goes before a percent sign. The text is empty if no class has enough sites.

    >>> classes_text([ClassCoverage("biome", "CRO", 20, 0.68, 0.6, 0.77, 4.8)])
    'It is significantly too narrow in biome CRO (68%).'
    """
    if not any(each.is_judged for each in classes):
        return ""
    sentences = []
    for fault in ("too narrow", "too wide"):
        names = [
            f"{each.grouping} {each.name} ({100 * each.coverage:.0f}{space}%)"
            for each in sorted(classes, key=lambda each: -abs(each.coverage - LEVEL))
            if each.fault == fault
        ]
        if names:
            sentences.append(f"It is significantly {fault} in {listing(names)}.")
    return " ".join(sentences) or (
        f"No class with {MIN_SITES} sites or more is significantly outside "
        f"{100 * LOWEST:.0f} to {100 * HIGHEST:.0f}{space}%."
    )
