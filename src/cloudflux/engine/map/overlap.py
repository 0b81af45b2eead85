"""Measuring how the estimates from a cell's patterns differ, where their products overlap.

Each pattern is tied to a *parent*: the reference, or else a pattern that is already tied to it.
With I the products that a pattern S shares with its parent P, and f the method's estimate,

    shift(S) = shift(P) + mean(f(P) - f(I)) - mean(f(S) - f(I))

by calendar month. The first mean is over the steps that have P, and the second over those that have
S. As a rule S is a subset of the reference, and only the first mean is left.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cloudflux.engine.features.recipe import Recipe
from cloudflux.engine.map import patterns, seasons
from cloudflux.engine.map.shifts import SHIFT, Match, estimate_of, showing_only
from cloudflux.methods.availability import availability
from cloudflux.methods.base import Method
from cloudflux.methods.rows import Rows, Schema
from cloudflux.periods import Step
from cloudflux.variables import FLUXES

MAX_PATTERNS = 16  # in a cell. Any rarer ones are left as they are
PATTERNS_AT_ONCE = 2**17  # over all the cells that are measured together, to bound their sums
_BYTES_TO_MEASURE, _BYTES_TO_KEEP = 1000, 100  # for one pattern in one cell
_STEPS_TO_TRUST_A_MONTH = {"day": 15, "8day": 2}
_MAX_MONTHS_CARRIED = 2  # a shift from further away is still used, but does not count as a match


def min_overlap(step: Step) -> int:
    """The fewest steps that a shift may rest on."""
    return 5 if step == "day" else 1


def matching_bytes(schema: Schema, cells: int) -> int:
    """The most that matching adds to a task, if every pattern occurs in each of its cells."""
    counts = [len(names) for names in schema.products.values() if len(names) > 1]
    total = cells * sum(min(2**count - 1, MAX_PATTERNS) for count in counts)
    return _BYTES_TO_MEASURE * min(total, PATTERNS_AT_ONCE) + _BYTES_TO_KEEP * total


@dataclass(frozen=True, eq=False)
class Family:
    """Some cells' patterns as (cell, pattern) arrays, with the reference first."""

    cells: np.ndarray
    census: np.ndarray  # zeros fill the row of a cell that has fewer patterns than another
    parents: np.ndarray  # the column of each one's parent, or -1
    depths: np.ndarray  # how many ties lead to the reference, or -1 if none do

    @classmethod
    def of_cells(cls, match: Match, cells: np.ndarray, step: Step, first_step: int) -> Self:
        census = match.census[np.isin(patterns.cells_of(match.census), cells)]
        census = census[patterns.preference(census, min_overlap(step))]
        owners = patterns.cells_of(census)
        is_other = patterns.masks_of(census) != match.references[owners]
        by_need = np.lexsort((-census["steps"], census["last"] < first_step, is_other, owners))
        kept = np.sort(by_need[_ranks(owners) < MAX_PATTERNS])
        kept = kept[np.lexsort((is_other[kept], owners[kept]))]
        columns = _ranks(owners[kept])
        table = np.zeros((len(cells), columns.max() + 1), patterns.OCCURRENCE)
        table[np.searchsorted(cells, owners[kept]), columns] = census[kept]
        return cls(cells, table, *_ties(table, min_overlap(step)))

    @property
    def masks(self) -> np.ndarray:
        return patterns.masks_of(self.census)

    @property
    def parent_masks(self) -> np.ndarray:
        masks = np.take_along_axis(self.masks, self.parents, axis=1)
        return np.where(self.parents < 0, self.masks, masks)


@dataclass(frozen=True, eq=False)
class Measured:
    """What the overlap says of a family. The arrays are (cell, pattern), some also by month."""

    family: Family
    shifts: np.ndarray  # of the type SHIFT
    levels: np.ndarray  # the mean estimate by month, before any shift
    is_matched: np.ndarray  # whether the overlap reaches every season in which the pattern occurs


class Overlap:
    """Sums by cell, pattern and month, which grow by one time block after another.

    Each is added up in the order of time, so it does not depend on where the blocks are cut.
    """

    def __init__(self, family: Family, method: Method, recipe: Recipe, flux: str) -> None:
        self.family, self.method, self.recipe, self.flux = family, method, recipe, flux
        self._masks, self._parent_masks = family.masks, family.parent_masks
        self._shared = self._masks & self._parent_masks
        shape = (*family.census.shape, seasons.MONTHS)
        self._counts = np.zeros(shape)
        self._estimates = np.zeros(shape)
        self._parent_sums = np.zeros(shape)  # of f(P) - f(I)
        self._own_sums = np.zeros(shape)  # of f(S) - f(I)
        self._lowest = np.zeros(len(family.cells), "float32")  # the reference's estimate, or 0

    def add(self, rows: Rows, cells: np.ndarray, months: np.ndarray) -> None:
        """Add the rows of some of the family's cells, for steps in these calendar months."""
        members = np.searchsorted(self.family.cells, cells)
        masks = availability(rows.products.values)
        by_step = masks.reshape(len(months), -1)
        columns = np.full(by_step.shape, -1, "int8")
        for column, wanted in enumerate(self._masks[members].T):
            np.copyto(columns, column, where=(by_step == wanted) & (wanted > 0))
        estimates = self._estimate(rows, masks).reshape(by_step.shape)
        columns[np.isnan(estimates)] = -1
        lowest = estimates.min(axis=0, where=columns == 0, initial=0)
        self._lowest[members] = np.minimum(self._lowest[members], lowest)

        starts = members * self._counts[0].size + months[:, None]  # of each row's sums, flattened
        slots = starts + columns.astype(int) * seasons.MONTHS
        is_known = columns >= 0
        np.add.at(self._counts.ravel(), slots[is_known], 1.0)
        np.add.at(self._estimates.ravel(), slots[is_known], estimates[is_known].astype("float64"))

        def add_differences(sums: np.ndarray, column: int, chosen: np.ndarray) -> None:
            if chosen.any():
                shown = np.broadcast_to(self._shared[members, column], chosen.shape)[chosen]
                fewer = self._estimate(rows.take(chosen.ravel()), shown)
                differences = estimates[chosen].astype("float64") - fewer
                np.add.at(sums.ravel(), starts[chosen] + column * seasons.MONTHS, differences)

        for column in range(1, self._masks.shape[1]):
            shared, parents = self._shared[members, column], self.family.parents[members, column]
            has_less = self._parent_masks[members, column] != shared
            has_more = self._masks[members, column] != shared
            add_differences(self._parent_sums, column, (columns == parents) & has_less)
            add_differences(self._own_sums, column, (columns == column) & has_more)

    def measured(self, step: Step) -> Measured:
        family = self.family
        with np.errstate(invalid="ignore"):
            levels = self._estimates / self._counts
        trust = np.minimum(self._counts / _STEPS_TO_TRUST_A_MONTH.get(step, 1), 1)
        occurs = seasons.from_bits(family.census["months"])
        by_month = np.full(levels.shape, np.nan)
        by_month[:, 0] = 0
        is_matched, is_settled = family.depths == 0, occurs.copy()
        for depth in range(1, family.depths.max() + 1):
            own = np.nonzero(family.depths == depth)
            parent = own[0], family.parents[own]
            has_less = (self._parent_masks != self._shared)[own][:, None]
            has_more = (self._masks != self._shared)[own][:, None]
            with np.errstate(invalid="ignore"):
                lost = self._parent_sums[own] / self._counts[parent]
                gained = self._own_sums[own] / self._counts[own]
            shared_levels = levels[parent] - lost, levels[own] - gained  # those of f(I)
            lost = seasons.carried(lost, trust[parent], *shared_levels)
            alike = np.ones_like(gained)  # it is measured in every month that needs it
            gained = seasons.carried(gained, trust[own], alike, alike)
            by_month[own] = (
                by_month[parent] + np.where(has_less, lost, 0) - np.where(has_more, gained, 0)
            )
            is_near = seasons.within(trust[parent] > 0, _MAX_MONTHS_CARRIED) | ~has_less
            is_matched[own] = (is_near | ~occurs[own]).all(axis=1)
            is_settled[own] |= trust[parent] == 1
            is_settled[own] &= (trust[own] == 1) | ~has_more
        has_shift = np.isfinite(by_month).all(axis=2)

        shifts = np.zeros(family.census.shape, SHIFT)
        shifts["key"] = family.census["key"]
        shifts["by_month"] = np.where(has_shift[..., None], by_month, np.nan)
        shifts["settled"] = seasons.to_bits(is_settled)
        # A wet year's shift would turn a dry year's evaporation into dew that never fell.
        is_evaporation = FLUXES[self.flux].substance == "vapour"
        shifts["floor"] = self._lowest[:, None] if is_evaporation else -np.inf
        return Measured(family, shifts, levels, is_matched & has_shift)

    def _estimate(self, rows: Rows, shown: np.ndarray) -> np.ndarray:
        return estimate_of(
            self.method, self.flux, showing_only(shown, self.recipe, self.flux, rows)
        )


def _ranks(owners: np.ndarray) -> np.ndarray:
    """Each element's place among its equals, in an ascending array."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def _ties(census: np.ndarray, min_steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Each pattern's parent and depth. The parent is the first tied one that shares a product."""
    masks = patterns.masks_of(census)
    parents, depths = np.full((2, *census.shape), -1)
    depths[:, 0] = 0
    for depth in range(census.shape[1]):
        for column in np.flatnonzero((depths == depth).any(axis=0)):
            mask, steps = masks[:, [column]], census["steps"][:, [column]]
            can_be_measured = (steps >= min_steps) | (masks & mask == mask)
            is_child = (depths[:, [column]] == depth) & (depths < 0) & (masks & mask > 0)
            parents[is_child & can_be_measured] = column
            depths[is_child & can_be_measured] = depth + 1
    return parents, depths
