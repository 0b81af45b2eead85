"""Which products each cell has, and when.

A *pattern* is a set of products that have a value together, as a bit mask. A cell's *reference* is
the pattern that its others are matched to, which as a rule is all the products that it has.
"""

from collections.abc import Sequence

import numpy as np

from cloudflux.evaluation.model import Model
from cloudflux.methods.availability import availability
from cloudflux.methods.layers import Layer

# One pattern in one cell. An array of them is a *census*, and is sorted by key.
OCCURRENCE = np.dtype(
    [
        ("key", "<i8"),  # see `keys_of`
        ("steps", "<i4"),  # how many have the pattern
        ("first", "<i4"),
        ("last", "<i4"),
        ("months", "<u2"),  # a bit for each calendar month in which it occurs
    ]
)
_MASK_BITS = 16


def merged_fluxes(model: Model) -> list[str]:
    """The fluxes whose estimate depends on which of several products have a value."""
    names = {layer.name for layer in model.method.layers()}
    return [
        flux
        for flux, products in model.method.schema.products.items()
        if len(products) > 1 and Layer.sources(flux, products).name in names
    ]


def keys_of(cells: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """One number for a cell's flat index in its tile and a pattern."""
    return cells.astype("int64") << _MASK_BITS | masks


def cells_of(entries: np.ndarray) -> np.ndarray:
    return entries["key"] >> _MASK_BITS


def masks_of(entries: np.ndarray) -> np.ndarray:
    return entries["key"].astype("uint16")


def take_census(
    products: np.ndarray, cells: np.ndarray, steps: range, months: np.ndarray
) -> np.ndarray:
    """The census of a (product, row) array. Rows with no product are left out.

    >>> products = np.array([[5, 5, 5, np.nan], [6, 6, np.nan, np.nan]], "float32")
    >>> census = take_census(products, np.array([7]), range(12, 16), np.arange(4))
    >>> masks_of(census).tolist(), census["first"].tolist(), census["last"].tolist()
    ([1, 3], [14, 12], [14, 13])
    """
    masks = availability(products).reshape(len(steps), -1)
    month_bits = (1 << months).astype("uint16")
    is_steady = (masks == masks[0]).all(axis=0)
    kept = is_steady & (masks[0] > 0)
    steady = _occurrences(
        keys_of(cells[kept], masks[0, kept]),
        len(steps),
        steps[0],
        steps[-1],
        np.bitwise_or.reduce(month_bits),
    )
    if is_steady.all():
        return steady
    series = masks.T[~is_steady]
    is_start = np.ones(series.shape, bool)
    is_start[:, 1:] = series[:, 1:] != series[:, :-1]
    starts = np.flatnonzero(is_start)  # of the runs of one pattern
    lengths = np.diff(starts, append=series.size)
    columns, offsets = np.divmod(starts, len(steps))
    runs = _occurrences(
        keys_of(cells[~is_steady][columns], series.ravel()[starts]),
        lengths,
        steps.start + offsets,
        steps.start + offsets + lengths - 1,
        np.bitwise_or.reduceat(np.tile(month_bits, len(series)), starts),
    )
    return combined([steady, runs[masks_of(runs) > 0]])


def combined(censuses: Sequence[np.ndarray]) -> np.ndarray:
    """One census from those of different cells or steps."""
    if not any(map(len, censuses)):
        return np.empty(0, OCCURRENCE)
    fields = [np.concatenate([part[name] for part in censuses]) for name in OCCURRENCE.names or ()]
    order = np.argsort(fields[0], kind="stable")
    keys, *others = (values[order] for values in fields)
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    rules = np.add, np.minimum, np.maximum, np.bitwise_or
    reduced = (rule.reduceat(values, starts) for rule, values in zip(rules, others, strict=True))
    return _occurrences(keys[starts], *reduced)


def preference(census: np.ndarray, min_steps: int) -> np.ndarray:
    """The census's order by cell, and within a cell from the best reference to the worst.

    That is one with enough steps to match others on, then the most products, then the most steps.
    """
    products = np.unpackbits(masks_of(census)[:, None].view("uint8"), axis=1).sum(axis=1, dtype=int)
    is_brief = census["steps"] < min_steps
    return np.lexsort((census["first"], -census["steps"], -products, is_brief, cells_of(census)))


def with_references(references: np.ndarray, census: np.ndarray, min_steps: int) -> np.ndarray:
    """Each cell's reference. One that it has already stays, since published steps rest on it."""
    census = census[references[cells_of(census)] == 0]
    if (np.diff(cells_of(census)) == 0).any():
        census = census[preference(census, min_steps)]
        census = census[np.diff(cells_of(census), prepend=-1) > 0]
    references = references.copy()
    references[cells_of(census)] = masks_of(census)
    return references


def _occurrences(keys: np.ndarray, *others: np.ndarray | int) -> np.ndarray:
    entries = np.empty(len(keys), OCCURRENCE)
    for name, values in zip(OCCURRENCE.names or (), (keys, *others), strict=True):
        entries[name] = values
    return entries
