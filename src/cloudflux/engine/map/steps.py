"""The steps that products make in a record as they come and go: their sizes, and the warnings."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cloudflux.engine.map import seasons
from cloudflux.engine.map.overlap import Measured
from cloudflux.evaluation.model import Model
from cloudflux.methods.availability import products_in
from cloudflux.output import paths
from cloudflux.output.versions import Version
from cloudflux.periods import Periods, iso_labels
from cloudflux.variables import FLUXES
from cloudflux.wording import listing

log = logging.getLogger(__name__)

_CHANGES = {"ends": "ends on", "starts": "starts on", "gap": "has a gap from"}
_ENDS, _STARTS, _GAP = range(3)
# Why a step was not matched, by its stored name. The first stands for a step that was.
_CAUSES = {
    "": "",
    "no overlap": "The products do not overlap there, so the size is the change from before to "
    "after. Add a product that spans the change, or leave this one out",
    "other seasons": "The products overlap only in other seasons, so part of the step may remain. "
    "Lengthen `time`, or leave this product out",
    "matching off": "This model does not match products. To remove the step, fit a new one with "
    "`consistency.match_products: true`",
}
_MATCHED, _NO_OVERLAP, _OTHER_SEASONS, _MATCHING_OFF = range(4)
_MIN_LAND_SHARE = 0.005  # a few patchy cells are not worth a warning
_MAX_LISTED = 4  # of the matched steps, and as many of the others


class StepSums(NamedTuple):
    """Sums over the cells in which the same products make the same change at one time."""

    flux: str
    products: int  # as a mask
    change: int
    cause: int
    step: int
    land: float  # km²
    sized_land: float  # of that, where the size is known
    size: float  # times the land
    magnitude: float  # the mean over the months of the size without its sign, times the land


def sum_steps(
    measured: Measured,
    flux: str,
    land: np.ndarray,
    periods: Periods,
    first_step: int,
    matches: bool,
) -> list[StepSums]:
    """The steps with which each pattern first appears. `land` is that of the family's cells."""
    parts = list(_changes(measured, periods.months, first_step, matches))
    members, products, changes, causes, steps, sizes, magnitudes = map(
        np.concatenate, zip(*parts, strict=True)
    )
    kinds = (products.astype("int64") * len(_CHANGES) + changes) * len(_CAUSES) + causes
    # A cell counts once for each kind of step, at the earliest.
    order = np.argsort(steps, kind="stable")
    once = order[np.unique((kinds * len(land) + members)[order], return_index=True)[1]]
    _, examples, groups = np.unique(
        (kinds * len(periods) + steps)[once], return_index=True, return_inverse=True
    )
    labels = [each[once][examples].tolist() for each in (products, changes, causes, steps)]
    terms = 1.0, np.isfinite(sizes[once]), *np.nan_to_num([sizes[once], magnitudes[once]])
    sums = [np.bincount(groups, land[members[once]] * term).tolist() for term in terms]
    return [StepSums(flux, *fields) for fields in zip(*labels, *sums, strict=True)]


def _changes(
    measured: Measured, months: np.ndarray, first_step: int, matches: bool
) -> Iterator[tuple[np.ndarray, ...]]:
    """For each column of patterns: its cells, and the values that `StepSums` has for each."""
    census, all_masks = measured.family.census, measured.family.masks
    count = census.shape[1]
    for column in range(count):
        start = census["first"][:, [column]]
        is_earlier = (all_masks > 0) & (census["first"] < start)
        is_new = census["last" if column else "first"][:, column] >= first_step
        members = np.flatnonzero(is_earlier.any(axis=1) & is_new)
        recency = np.where(is_earlier, np.minimum(census["last"], start), -1)
        before, after = (members, recency[members].argmax(axis=1)), (members, column)
        start = start[members, 0]

        lost, gained = all_masks[before] & ~all_masks[after], all_masks[after] & ~all_masks[before]
        products = np.where(lost > 0, lost, gained)
        has_them = all_masks[members] & products[:, None] > 0
        come_back = (has_them & (census["last"][members] > start[:, None])).any(axis=1)
        go_again = census["last"][before] > start
        were_there = (has_them & is_earlier[members]).any(axis=1)
        is_gap = np.where(lost > 0, come_back, go_again | were_there)
        changes = np.select([is_gap, lost > 0], [_GAP, _ENDS], _STARTS)
        is_return = is_gap & (lost == 0)  # a gap is told from its start
        steps = np.where(is_return, census["first"][before], start)

        shifts = measured.shifts["by_month"]
        occurs = np.where(lost > 0, census["months"][after], census["months"][before])
        by_month = np.where(seasons.from_bits(occurs), shifts[before] - shifts[after], np.nan)
        is_matched = measured.is_matched[before] & measured.is_matched[after]
        causes = np.select(
            [np.isnan(by_month).all(axis=1), np.full(len(members), not matches), ~is_matched],
            [_NO_OVERLAP, _MATCHING_OFF, _OTHER_SEASONS],
            _MATCHED,
        )
        # With no overlap, compare the same months before and after, or else the nearest two.
        change = measured.levels[after] - measured.levels[before]
        last = np.minimum(census["last"][before], start - 1)
        jump = measured.levels[*after, months[start]] - measured.levels[*before, months[last]]
        for estimate in (change, jump[:, None]):
            by_month = np.where(np.isnan(by_month).all(axis=1, keepdims=True), estimate, by_month)
        sizes = seasons.mean_over(by_month, np.isfinite(by_month)) * np.where(is_return, -1, 1)
        magnitudes = seasons.mean_over(np.abs(by_month), np.isfinite(by_month))
        yield members, products, changes, causes, steps, sizes, magnitudes


def report_steps(
    version: Version,
    model: Model,
    periods: Periods,
    first_step: int,
    sums: Iterable[StepSums],
    land: dict[str, float],
) -> None:
    """Store and log the largest steps, with those of the steps before `first_step`.

    `land` is all that has a value, by flux.
    """
    dates = iso_labels(periods.starts, periods.step).tolist()
    stored = version.json_if_there(paths.STEPS) if first_step else None
    earlier = [one for one in (stored or {}).get("steps", ()) if one["time"] < dates[first_step]]
    kinds = defaultdict(list)
    for part in sums:
        kinds[part.flux, part.products, part.change, part.cause].append(part)
    found = [_entry(parts, model, dates, land) for _, parts in sorted(kinds.items())]
    found = [one for one in found if one["land_share"] >= _MIN_LAND_SHARE and one["typical"] != 0]
    known = list(map(_identity, earlier))
    entries = earlier + [one for one in found if _identity(one) not in known]
    entries.sort(key=_weight, reverse=True)
    unmatched = [one for one in entries if not one["matched"]][:_MAX_LISTED]
    matched = [one for one in entries if one["matched"]][:_MAX_LISTED]
    if entries or stored:
        version.write_json(paths.STEPS, {"steps": unmatched + matched})
    for entry in matched:
        if entry not in earlier:
            log.info("%s, which matching removed", _described(entry))
    for entry in unmatched:
        log.warning("%s. %s", _described(entry), _CAUSES[entry["cause"]])


def _entry(
    parts: list[StepSums], model: Model, dates: list[str], land: dict[str, float]
) -> dict[str, Any]:
    """One kind of step, dated by the time at which most land has it."""
    flux, products, change, cause = parts[0][:4]
    names = model.method.schema.products[flux]
    by_step = np.bincount([part.step for part in parts], [part.land for part in parts])
    area, sized, size, magnitude = np.sum([part[5:] for part in parts], axis=0)
    return {
        "variable": flux,
        "product": listing(names[bit] for bit in products_in(products)),
        "time": dates[by_step.argmax()],
        "change": list(_CHANGES)[change],
        "land_share": _rounded(area / land[flux]),
        "size": _rounded(size / sized) if sized else None,
        "typical": _rounded(magnitude / sized) if sized else None,
        "matched": cause == _MATCHED,
        "cause": list(_CAUSES)[cause],
    }


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _identity(entry: dict[str, Any]) -> list[str]:
    return [entry[key] for key in ("variable", "product", "time", "change", "cause")]


def _weight(entry: dict[str, Any]) -> float:
    """How much a step matters, on a scale that fluxes in different units share."""
    low, high = FLUXES[entry["variable"]].plausible
    return float(entry["land_share"] * (entry["typical"] or high) / (high - low))


def _described(entry: dict[str, Any]) -> str:
    flux = entry["variable"]
    size = "of unknown size"
    if entry["size"] is not None:
        size = f"of {entry['size']:+g} {FLUXES[flux].units} "
        size += f"({entry['typical']:g} in a typical cell and month)"
    return (
        f"{flux}: {entry['product']} {_CHANGES[entry['change']]} {entry['time']} over "
        f"{entry['land_share']:.1%} of the land, with a step {size}"
    )
