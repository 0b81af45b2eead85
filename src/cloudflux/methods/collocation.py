"""Products' errors without towers, from their covariance over time in each cell.

With three products whose errors are independent (McColl et al. 2014),

    e₁² = Q₁₁ - Q₁₂ Q₁₃ / Q₂₃

With more, the least-squares solution of the extended form (Gruber et al. 2016) is the mean of
that ratio over every pair that shares no errors with the product or with each other.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numba
import numpy as np

from cloudflux.grid import Grid
from cloudflux.methods.rows import Places, Rows

BOX_DEGREES = 10
MIN_NEIGHBOURS = 3
ORIGINS = ("no_value", "own_record", "neighbourhood", "zone", "equal_weights")
_CELLS_AT_ONCE = 2048

Pairs = Collection[frozenset[int]]


def place_keys(places: Places, grid: Grid | None) -> np.ndarray:
    """A number per place that means the same in any run; it broadcasts to the places' shape."""
    if "lat" not in places.given or "lon" not in places.given:
        return -1 - places.given["cell"]
    lat, lon = places.given["lat"], places.given["lon"]
    if grid:
        return grid.cell_numbers(lat, lon)
    north, east = (
        np.round(np.nan_to_num(each) * 1e4).astype("int64") for each in (lat + 90, lon % 360)
    )
    return np.where(np.isfinite(lat + lon), north * 3_600_001 + east, -1 - places.given["cell"])


class Records:
    """Sums over time for one tile's places, added to a block of steps at a time."""

    def __init__(self, rows: Rows, grid: Grid | None) -> None:
        keys = place_keys(rows.places, grid)[0]
        self.keys, first, self._place = np.unique(keys, return_index=True, return_inverse=True)
        self.lat, self.lon = (
            np.broadcast_to(rows.places.given.get(name, np.nan), (1, len(keys)))[0, first]
            for name in ("lat", "lon")
        )
        count = len(rows.products.names)
        self._sums = np.zeros((count * (count + 1) // 2, 4, len(self.keys)))

    def add(self, rows: Rows, wanted: np.ndarray | None = None) -> None:
        values = (
            rows.products.values
            if wanted is None
            else np.where(wanted, rows.products.values, np.nan)
        )
        values = values.reshape(len(values), *rows.places.shape)
        if not np.array_equal(self._place, np.arange(len(self._place))):
            values = _by_place(values, self._place)
        add_moments(values, self._sums)

    @property
    def has_values(self) -> np.ndarray:
        return self._sums[:, 0].max(axis=0) > 0

    def error_variances(self, shared: Pairs, least_steps: int) -> np.ndarray:
        return error_variances(self._sums, shared, least_steps)


def add_moments(products: np.ndarray, sums: np.ndarray) -> None:
    """From (product, step, place). Three products count only the steps that have them all; with
    more, where that would leave too little, each pair counts its own."""
    products = np.ascontiguousarray(products, "float32")
    if len(products) != 3:
        _add_moments(products, sums)
        return
    _add_moments_of_three(products, sums)
    first, second = np.triu_indices(3)
    own = sums[first == second, 1]
    sums[:, 0], sums[:, 1], sums[:, 2] = sums[0, 0], own[first], own[second]


def error_variances(sums: np.ndarray, shared: Pairs, least_steps: int) -> np.ndarray:
    """(product, place), possibly negative, and NaN where the record is too short."""
    count = int((2 * len(sums)) ** 0.5)
    steps = np.where(sums[:, 0] >= least_steps, sums[:, 0], np.nan)
    packed = (sums[:, 3] - sums[:, 1] * sums[:, 2] / steps) / (steps - 1)
    pair = np.zeros((count, count), int)
    pair[np.triu_indices(count)] = np.arange(len(sums))
    pair = np.maximum(pair, pair.T)
    variances = np.empty((count, sums.shape[2]))
    with np.errstate(divide="ignore", invalid="ignore"):
        for i in range(count):
            ratios = np.array(
                [
                    packed[pair[i, j]] * packed[pair[i, k]] / packed[pair[j, k]]
                    for j, k in partners(i, count, shared)
                ]
            )
            known = np.isfinite(ratios)
            variances[i] = packed[pair[i, i]] - np.where(known, ratios, 0).sum(axis=0) / known.sum(
                axis=0
            )
    return variances


def partners(product: int, count: int, shared: Pairs) -> list[tuple[int, int]]:
    """
    >>> partners(0, 4, [frozenset({0, 1})])
    [(2, 3)]
    """
    others = combinations((each for each in range(count) if each != product), 2)
    return [(j, k) for j, k in others if not any(pair <= {product, j, k} for pair in shared)]


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """Error standard deviations as (product, place), and last those for a place not listed."""

    keys: np.ndarray
    errors: np.ndarray
    origin: np.ndarray

    @classmethod
    def pooled(
        cls, keys: np.ndarray, lat: np.ndarray, lon: np.ndarray, variances: np.ndarray
    ) -> Self:
        """A place with a negative or missing estimate borrows the median of its box, or zone."""
        order = np.argsort(keys)
        lat, lon, variances = lat[order], lon[order], variances[:, order].astype("float32")
        good = ((variances > 0).sum(axis=0) >= 3) & ~(variances <= 0).any(axis=0)
        own = np.where(good, variances, np.nan)
        variances, origin = (
            np.pad(own, [(0, 0), (0, 1)], constant_values=np.nan),
            np.append(good, False).astype("uint8"),
        )
        zone = np.append(lat // BOX_DEGREES, np.nan)
        box = zone * 1000 + np.append(lon % 360 // BOX_DEGREES, np.nan)
        for code, areas in ((2, box), (3, zone), (3, np.zeros(len(zone)))):
            for line, known in zip(variances, own, strict=True):
                line[:] = np.where(line == line, line, _medians(known, areas))
            origin[(origin == 0) & np.isfinite(variances).all(axis=0)] = code
        # A product whose error is known nowhere counts as the worst of those that are known.
        lacking = np.isfinite(variances).sum(axis=0) < 3
        variances = np.where(np.isnan(variances), np.fmax.reduce(variances), variances)
        origin[origin == 0] = 3
        variances[:, lacking], origin[lacking] = np.nan, 4
        return cls(keys[order], np.sqrt(variances), origin)

    def at(self, keys: np.ndarray) -> np.ndarray:
        """Each place's position in `errors` and `origin`."""
        found = np.searchsorted(self.keys, keys)
        is_listed = np.searchsorted(self.keys, keys, "right") > found
        return np.where(is_listed, found, len(self.keys))

    def shares(self, positions: np.ndarray) -> np.ndarray:
        """P = (1/e²) / Σ(1/e²), as (product, place)."""
        precision = np.nan_to_num(self.errors[:, positions].astype("float64") ** -2, nan=1)
        return precision / precision.sum(axis=0)


def _medians(values: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """For each of `areas`, the median of its known values. `values` lacks the last place."""
    known = np.flatnonzero(np.isfinite(values + areas[:-1]))
    known = known[np.lexsort((values[known], areas[known]))]
    names, starts, counts = np.unique(areas[known], return_index=True, return_counts=True)
    middles = (values[known[starts + (counts - 1) // 2]] + values[known[starts + counts // 2]]) / 2
    medians = np.append(np.where(counts >= MIN_NEIGHBOURS, middles, np.nan), np.nan)
    found = np.searchsorted(names, areas)
    return np.where(np.append(names, np.nan)[found] == areas, medians[found], np.nan)


def _by_place(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Gather columns of the same place into one, one after the other."""
    order = np.argsort(place, kind="stable")
    turn = np.arange(len(place)) - np.searchsorted(place[order], place[order])
    gathered = np.full((*values.shape[:2], turn.max() + 1, place.max() + 1), np.nan, "float32")
    gathered[:, :, turn, place[order]] = values[:, :, order]
    return gathered.reshape(len(values), -1, gathered.shape[-1])


@numba.njit(cache=True, nogil=True)
def _add_moments(products: np.ndarray, sums: np.ndarray) -> None:
    """Per pair and place: the count, the two sums, and the sum of products."""
    count = len(products)
    values, known = np.empty((count, _CELLS_AT_ONCE)), np.empty((count, _CELLS_AT_ONCE))
    for start in range(0, products.shape[2], _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        for step in range(products.shape[1]):
            for i in range(count):
                line = products[i, step, part]
                for place in range(len(line)):
                    values[i, place] = line[place] if line[place] == line[place] else 0
                    known[i, place] = line[place] == line[place]
            pair = 0
            for i in range(count):
                for j in range(i, count):
                    _add_product(sums[pair, 0, part], known[i], known[j])
                    _add_product(sums[pair, 1, part], values[i], known[j])
                    _add_product(sums[pair, 2, part], known[i], values[j])
                    _add_product(sums[pair, 3, part], values[i], values[j])
                    pair += 1


@numba.njit(cache=True, nogil=True)
def _add_moments_of_three(products: np.ndarray, sums: np.ndarray) -> None:
    """The pairs share their count and sums, so only ten of the 24 are added up."""
    x, y, z, one = (
        np.empty(_CELLS_AT_ONCE),
        np.empty(_CELLS_AT_ONCE),
        np.empty(_CELLS_AT_ONCE),
        np.empty(_CELLS_AT_ONCE),
    )
    for start in range(0, products.shape[2], _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        n, sx, sy, sz = sums[0, 0, part], sums[0, 1, part], sums[3, 1, part], sums[5, 1, part]
        xx, xy, xz = sums[0, 3, part], sums[1, 3, part], sums[2, 3, part]
        yy, yz, zz = sums[3, 3, part], sums[4, 3, part], sums[5, 3, part]
        for step in range(products.shape[1]):
            a, b, c = products[0, step, part], products[1, step, part], products[2, step, part]
            for i in range(len(a)):
                whole = (a[i] == a[i]) & (b[i] == b[i]) & (c[i] == c[i])
                p, q, r = np.float64(a[i]), np.float64(b[i]), np.float64(c[i])
                x[i], y[i], z[i], one[i] = (
                    p if whole else 0.0,
                    q if whole else 0.0,
                    r if whole else 0.0,
                    1.0 if whole else 0.0,
                )
            for i in range(len(a)):
                n[i], sx[i], sy[i], sz[i] = n[i] + one[i], sx[i] + x[i], sy[i] + y[i], sz[i] + z[i]
            for i in range(len(a)):
                xx[i], xy[i], xz[i] = xx[i] + x[i] * x[i], xy[i] + x[i] * y[i], xz[i] + x[i] * z[i]
            for i in range(len(a)):
                yy[i], yz[i], zz[i] = yy[i] + y[i] * y[i], yz[i] + y[i] * z[i], zz[i] + z[i] * z[i]


@numba.njit(cache=True, nogil=True, inline="always")
def _add_product(total: np.ndarray, one: np.ndarray, other: np.ndarray) -> None:
    for place in range(len(total)):
        total[place] += one[place] * other[place]
