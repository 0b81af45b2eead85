"""The map of one flux under test, and how the extent, size and place of a fault are measured."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cloudflux import figures
from cloudflux.evaluation.model import Model
from cloudflux.grid import Cells
from cloudflux.indexing import count_parts
from cloudflux.output.coarse_grids import CoarseGrid
from cloudflux.report.checks.results import Check, Region, Rule
from cloudflux.report.formatting import number, percent
from cloudflux.report.gathering import MappedAggregates, ratio
from cloudflux.variables import FLUXES

DAYS_A_YEAR = 365.25
REGION_DEGREES = 10  # the side of the squares among which the worst is named
_MIN_REGIONS_ACROSS = 4
_NEARLY_ALL = 0.999


@dataclass(frozen=True, eq=False)
class Subject:
    """One flux of a finished map. Arrays are on the coarse cells of the report's maps."""

    flux: str
    model: Model
    mapped: MappedAggregates

    @property
    def units(self) -> str:
        return FLUXES[self.flux].units

    @property
    def drivers(self) -> tuple[str, ...]:
        return self.model.method.schema.drivers

    @property
    def has_values(self) -> bool:
        return bool(self.mapped.on_land(self.mapped.days(self.flux)).any())

    @property
    def has_a_year(self) -> bool:
        return bool(self.mapped.periods.days.sum() >= int(DAYS_A_YEAR))

    def amount(self, size: float, units: str | None = None) -> str:
        """A number with its units, which are the flux's unless others are given."""
        label = figures.label("", units or self.units)
        return f"{number(size)} {label}".replace(" ", "\N{NBSP}")

    def not_checked(self, rule: Rule, reason: str) -> Check:
        return Check(rule, self.flux, "not_checked", f"Not checked, because {reason}.")

    def without_sums(self, rule: Rule) -> Check | None:
        """Why a rule that needs the tasks' comparisons cannot be checked, if it cannot."""
        if not self.has_values:
            return self.not_checked(rule, "the map has no value on land")
        if not self.mapped.days_compared[self.flux]:
            return self.not_checked(rule, "an earlier release made the map, and kept no such sums")
        return None

    def pair(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A pair's two means, which are NaN off the land, and its days."""
        nothing = np.zeros((3, *self.mapped.land_area.shape))
        total, reference, days = self.mapped.comparisons.get(f"{self.flux}.{name}", nothing)
        days = days * self.mapped.on_land(days)
        return ratio(total, days), ratio(reference, days), days

    def check_values(self, rule: Rule, name: str, fault: str, advice: str = "") -> Check:
        """Check a limit on each value, from the excess of this name. `fault` follows "values"."""
        if reason := self.without_sums(rule):
            return reason
        nothing = np.zeros((2, *self.mapped.land_area.shape))
        sums = self.mapped.comparisons.get(f"{self.flux}.{name}", nothing)
        excess, days = sums * self.mapped.on_land(sums[1])
        compared = self.mapped.days_compared[self.flux]
        share = days.sum() / compared
        check = self._measured(rule, share, days, ratio(excess, days), self.units)
        if share:
            detail = f"On {check.answer} of the land and time, values {fault}{self._extent(check)}"
        else:
            detail = f"No values {fault}."
        return self._finished(check, detail, advice, compared)

    def check_means(
        self,
        rule: Rule,
        excess: np.ndarray,
        margin: np.ndarray | float,
        days: np.ndarray,
        fault: str,
        *,
        units: str | None = None,
        advice: str = "",
    ) -> Check:
        """Check where a mean over time has more `excess` than the `margin`. NaN is not checked.

        `days` are those that the means are over, and `fault` is a clause that says what is wrong.
        """
        land = self.mapped.land_area * np.isfinite(excess)
        affected = land * (excess > margin)
        check = self._measured(rule, affected.sum() / land.sum(), affected, excess, units)
        if check.land_share:
            detail = f"On {check.answer} of the land, {fault}{self._extent(check)}"
        else:
            detail = f"There is no land on which {fault}."
        return self._finished(check, detail, advice, days[land > 0].sum())

    def _measured(
        self, rule: Rule, share: float, weights: np.ndarray, sizes: np.ndarray, units: str | None
    ) -> Check:
        check = Check(rule, self.flux, "passed", "", float(share), units=units or self.units)
        if not share:
            return check
        totals = weights * np.where(weights > 0, sizes, 0)
        return replace(
            check,
            status="failed" if share > rule.tolerated_share else "passed",
            size=float(totals.sum() / weights.sum()),
            worst=worst_region(self.mapped.coarse, weights, totals),
        )

    def _extent(self, check: Check) -> str:
        """The end of a sentence about a fault: how large it is, and where."""
        text = f", by {self.amount(check.size, check.units)} on average."
        if check.worst:
            size = self.amount(check.worst.size, check.units)
            text += f" The worst region is {check.worst}, with {size}."
        return text

    def _finished(self, check: Check, detail: str, advice: str, days_checked: float) -> Check:
        all_days = self.mapped.days(self.flux).sum()
        checked_share = min(days_checked / all_days, 1)
        sentences = [detail]
        if check.status == "failed":
            sentences.append(advice)
        elif check.land_share:
            sentences.append(f"Up to {100 * check.rule.tolerated_share:g}\N{NBSP}% passes.")
        if checked_share < _NEARLY_ALL:
            sentences.append(f"This covers {percent(checked_share)} of the mapped land and time.")
            if self.mapped.days_compared[self.flux] < _NEARLY_ALL * all_days:
                sentences.append("What an earlier release mapped was not checked.")
        detail = " ".join(filter(None, sentences))
        return replace(check, detail=detail, checked_share=float(checked_share))


def worst_region(coarse: CoarseGrid, weights: np.ndarray, totals: np.ndarray) -> Region:
    """The box around the affected cells, in the square where a fault adds up to the most.

    `weights` are each coarse cell's affected land, and `totals` are those times the fault's size.
    """
    grid = coarse.grid
    side = min(
        math.ceil(REGION_DEGREES / grid.resolution),
        count_parts(max(grid.shape), _MIN_REGIONS_ACROSS),
    )
    by_square = CoarseGrid(grid, side).summed(grid.whole, totals)
    # Of squares that differ only by rounding, the first is taken, so that tiling plays no part.
    first = np.argmax(by_square >= _NEARLY_ALL * by_square.max())
    top, left = (side * int(index) for index in np.unravel_index(first, by_square.shape))
    square = np.s_[top : top + side, left : left + side]
    rows, columns = np.nonzero(weights[square])
    west, south, east, north = grid.box_of(Cells(np.sort(rows) + top, np.sort(columns) + left))
    *_, east_limit, north_limit = coarse.fine.box  # the last coarse cells may overhang
    box = west, south, min(east, east_limit), min(north, north_limit)
    return Region(box, float(totals[square].sum() / weights[square].sum()))
