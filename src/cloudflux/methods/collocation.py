"""The products' errors without towers, from their covariance Q over time in each cell.

With three products whose errors are independent (McColl et al. 2014), the error variance is

    e₁² = Q₁₁ - Q₁₂ Q₁₃ / Q₂₃

With more, the least-squares solution of the extended form (Gruber et al. 2016) is the mean of
that ratio over every pair that shares no errors with the product or with each other.

The covariances come from *sums*, an array of (pair, moment, place). The pairs of products (i, j)
with i ≤ j are in the order of `np.triu_indices`.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numba
import numpy as np

from cloudflux.grid import Grid
from cloudflux.methods.rows import Places, Rows

MIN_PRODUCTS = 3
BOX_DEGREES = 10  # the size of the boxes and latitude zones from which errors are borrowed
MIN_NEIGHBOURS = 3  # the fewest places with estimates in an area that lends its median
ORIGINS = ("no_value", "own_record", "neighbourhood", "zone", "equal_weights")
NO_VALUE, OWN_RECORD, NEIGHBOURHOOD, ZONE, EQUAL_WEIGHTS = range(len(ORIGINS))

_COUNT, _FIRST_SUM, _SECOND_SUM, _CROSS_SUM = range(4)  # the moments of a pair
_CELLS_AT_ONCE = 2048
_KEYS_PER_DEGREE = 10_000  # without a grid, places are told apart to this precision

# Pairs of products, by their numbers, whose errors may be correlated.
Pairs = Collection[frozenset[int]]


def place_keys(places: Places, grid: Grid | None) -> np.ndarray:
    """A number for each place that is the same in any run. It broadcasts to the places' shape.

    A place with no coordinates has a negative key, made from its `cell`.
    """
    if "lat" not in places.given or "lon" not in places.given:
        return -1 - places.given["cell"]
    lat, lon = places.given["lat"], places.given["lon"]
    if grid:
        return grid.cell_numbers(lat, lon)
    north = np.round(np.nan_to_num(lat + 90) * _KEYS_PER_DEGREE).astype("int64")
    east = np.round(np.nan_to_num(lon % 360) * _KEYS_PER_DEGREE).astype("int64")
    keys = north * (360 * _KEYS_PER_DEGREE + 1) + east
    return np.where(np.isfinite(lat + lon), keys, -1 - places.given["cell"])


class Moments:
    """The sums over time for one flux at one tile's places, built up a time block at a time."""

    def __init__(self, rows: Rows, grid: Grid | None) -> None:
        keys = place_keys(rows.places, grid)[0]
        self.keys, first_columns, self._place_of_column = np.unique(
            keys, return_index=True, return_inverse=True
        )

        def coordinate(name: str) -> np.ndarray:
            values = rows.places.given.get(name, np.nan)
            return np.broadcast_to(values, (1, len(keys)))[0, first_columns]

        self.lat, self.lon = coordinate("lat"), coordinate("lon")
        product_count = len(rows.products.names)
        pair_count = product_count * (product_count + 1) // 2
        self._sums = np.zeros((pair_count, 4, len(self.keys)))

    def add(self, rows: Rows, included: np.ndarray | None = None) -> None:
        """Add a time block's rows, or only those in the boolean mask `included`."""
        values = rows.products.values
        if included is not None:
            values = np.where(included, values, np.nan)
        values = values.reshape(len(values), *rows.places.shape)
        if not np.array_equal(self._place_of_column, np.arange(len(self._place_of_column))):
            values = _one_column_per_place(values, self._place_of_column)
        add_moments(values, self._sums)

    @property
    def has_values(self) -> np.ndarray:
        """Whether any step has been counted at each place."""
        return self._sums[:, _COUNT].max(axis=0) > 0

    def error_variances(self, shared: Pairs, min_steps: int) -> np.ndarray:
        return error_variances(self._sums, shared, min_steps)


def add_moments(products: np.ndarray, sums: np.ndarray) -> None:
    """Add (product, step, place) values to the sums, in place.

    With three products, only the steps that have all three count. With more, that would leave too
    few steps, so each pair counts the steps that it has.
    """
    products = np.ascontiguousarray(products, "float32")
    if len(products) != 3:
        _add_moments(products, sums)
        return
    _add_moments_of_three(products, sums)
    # The kernel adds up each shared term once. Copy those to every pair.
    first, second = np.triu_indices(3)
    product_sums = sums[first == second, _FIRST_SUM]
    sums[:, _COUNT] = sums[0, _COUNT]
    sums[:, _FIRST_SUM] = product_sums[first]
    sums[:, _SECOND_SUM] = product_sums[second]


def error_variances(sums: np.ndarray, shared: Pairs, min_steps: int) -> np.ndarray:
    """The error variances, as (product, place).

    They may be negative, and are NaN where the record is shorter than `min_steps`.
    """
    count = int((2 * len(sums)) ** 0.5)  # n products make n (n + 1) / 2 pairs
    steps = np.where(sums[:, _COUNT] >= min_steps, sums[:, _COUNT], np.nan)
    centred = sums[:, _CROSS_SUM] - sums[:, _FIRST_SUM] * sums[:, _SECOND_SUM] / steps
    covariance_by_pair = centred / (steps - 1)
    pair_number = np.zeros((count, count), int)
    pair_number[np.triu_indices(count)] = np.arange(len(sums))

    def covariance(i: int, j: int) -> np.ndarray:
        return covariance_by_pair[pair_number[min(i, j), max(i, j)]]

    variances = np.empty((count, sums.shape[2]))
    with np.errstate(divide="ignore", invalid="ignore"):
        for i in range(count):
            ratios = np.array(
                [
                    covariance(i, j) * covariance(i, k) / covariance(j, k)
                    for j, k in independent_pairs(i, count, shared)
                ]
            )
            known = np.isfinite(ratios)
            signal_variance = np.where(known, ratios, 0).sum(axis=0) / known.sum(axis=0)
            variances[i] = covariance(i, i) - signal_variance
    return variances


def independent_pairs(product: int, count: int, shared: Pairs) -> list[tuple[int, int]]:
    """The pairs of other products that make, with this one, a triplet of independent errors.

    >>> independent_pairs(0, 4, [frozenset({0, 1})])
    [(2, 3)]
    """
    others = [other for other in range(count) if other != product]
    return [
        (j, k)
        for j, k in combinations(others, 2)
        if not any(pair <= {product, j, k} for pair in shared)
    ]


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The standard deviation of each product's error at each place.

    `errors` and `origin` have one more place at the end, which serves any place not in `keys`.
    """

    keys: np.ndarray  # from `place_keys`, sorted
    errors: np.ndarray  # (product, place); NaN where the weights are equal
    origin: np.ndarray  # where each place's errors come from, as a position in `ORIGINS`

    @classmethod
    def from_variances(
        cls, keys: np.ndarray, lat: np.ndarray, lon: np.ndarray, variances: np.ndarray
    ) -> Self:
        """Make a map from estimated error variances, as (product, place).

        A place with a negative or missing estimate borrows the median of its box, or else of its
        latitude zone, or else of the globe.
        """
        order = np.argsort(keys)
        lat, lon = lat[order], lon[order]
        variances = variances[:, order].astype("float32")
        is_valid = ((variances > 0).sum(axis=0) >= MIN_PRODUCTS) & ~(variances <= 0).any(axis=0)
        valid_variances = np.where(is_valid, variances, np.nan)

        variances = np.pad(valid_variances, [(0, 0), (0, 1)], constant_values=np.nan)
        origin = np.full(len(keys) + 1, NO_VALUE, "uint8")
        origin[:-1][is_valid] = OWN_RECORD
        zones = np.append(lat // BOX_DEGREES, np.nan)
        boxes = zones * 1000 + np.append(lon % 360 // BOX_DEGREES, np.nan)
        globe = np.zeros(len(zones))
        for code, areas in ((NEIGHBOURHOOD, boxes), (ZONE, zones), (ZONE, globe)):
            for filled, valid in zip(variances, valid_variances, strict=True):
                filled[:] = np.where(np.isnan(filled), _area_medians(valid, areas), filled)
            origin[(origin == NO_VALUE) & np.isfinite(variances).all(axis=0)] = code

        too_few_known = np.isfinite(variances).sum(axis=0) < MIN_PRODUCTS
        # A product whose error is known nowhere counts as the worst of those that are known.
        variances = np.where(np.isnan(variances), np.fmax.reduce(variances), variances)
        origin[origin == NO_VALUE] = ZONE
        variances[:, too_few_known] = np.nan
        origin[too_few_known] = EQUAL_WEIGHTS
        return cls(keys[order], np.sqrt(variances), origin)

    def positions_of(self, keys: np.ndarray) -> np.ndarray:
        """Each place's position in `errors` and `origin`."""
        positions = np.searchsorted(self.keys, keys)
        is_listed = np.searchsorted(self.keys, keys, "right") > positions
        return np.where(is_listed, positions, len(self.keys))

    def weights(self, positions: np.ndarray) -> np.ndarray:
        """The inverse-variance weights (1/e²) / Σ(1/e²), as (product, place)."""
        precision = np.nan_to_num(self.errors[:, positions].astype("float64") ** -2, nan=1)
        return precision / precision.sum(axis=0)


def _area_medians(values: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """For each place, the median of the known values in its area, or NaN if they are too few.

    `areas` includes the error map's extra last place, and `values` does not.
    """
    known = np.flatnonzero(np.isfinite(values + areas[:-1]))
    known = known[np.lexsort((values[known], areas[known]))]  # by area, and then by value
    known_areas, starts, counts = np.unique(areas[known], return_index=True, return_counts=True)
    lower_middle = values[known[starts + (counts - 1) // 2]]
    upper_middle = values[known[starts + counts // 2]]
    medians = np.where(counts >= MIN_NEIGHBOURS, (lower_middle + upper_middle) / 2, np.nan)
    # The appended NaN is for an area that sorts after all the known ones.
    positions = np.searchsorted(known_areas, areas)
    is_known = np.append(known_areas, np.nan)[positions] == areas
    return np.where(is_known, np.append(medians, np.nan)[positions], np.nan)


def _one_column_per_place(values: np.ndarray, place_of_column: np.ndarray) -> np.ndarray:
    """Turn (product, step, column) into (product, step, place), by joining a place's columns."""
    order = np.argsort(place_of_column, kind="stable")
    places = place_of_column[order]
    rank_in_place = np.arange(len(places)) - np.searchsorted(places, places)
    shape = (*values.shape[:2], rank_in_place.max() + 1, places.max() + 1)
    gathered = np.full(shape, np.nan, "float32")
    gathered[:, :, rank_in_place, places] = values[:, :, order]
    return gathered.reshape(len(values), -1, gathered.shape[-1])


@numba.njit(cache=True, nogil=True)
def _add_moments(products: np.ndarray, sums: np.ndarray) -> None:
    count = len(products)
    values = np.empty((count, _CELLS_AT_ONCE))  # with 0 for a gap
    known = np.empty((count, _CELLS_AT_ONCE))  # 1 for a value, and 0 for a gap
    for start in range(0, products.shape[2], _CELLS_AT_ONCE):
        cells = slice(start, start + _CELLS_AT_ONCE)
        for step in range(products.shape[1]):
            for i in range(count):
                raw = products[i, step, cells]
                for place in range(len(raw)):
                    values[i, place] = raw[place] if raw[place] == raw[place] else 0
                    known[i, place] = raw[place] == raw[place]
            pair = 0
            for i in range(count):
                for j in range(i, count):
                    _multiply_add(sums[pair, _COUNT, cells], known[i], known[j])
                    _multiply_add(sums[pair, _FIRST_SUM, cells], values[i], known[j])
                    _multiply_add(sums[pair, _SECOND_SUM, cells], known[i], values[j])
                    _multiply_add(sums[pair, _CROSS_SUM, cells], values[i], values[j])
                    pair += 1


@numba.njit(cache=True, nogil=True)
def _add_moments_of_three(products: np.ndarray, sums: np.ndarray) -> None:
    """Add the moments of three products x, y and z, whose pairs are xx, xy, xz, yy, yz and zz.

    The pairs share their count and their plain sums, so only ten of the 24 moments are added up.
    """
    x = np.empty(_CELLS_AT_ONCE)
    y = np.empty(_CELLS_AT_ONCE)
    z = np.empty(_CELLS_AT_ONCE)
    counted = np.empty(_CELLS_AT_ONCE)
    for start in range(0, products.shape[2], _CELLS_AT_ONCE):
        cells = slice(start, start + _CELLS_AT_ONCE)
        steps = sums[0, _COUNT, cells]
        sum_x = sums[0, _FIRST_SUM, cells]
        sum_y = sums[3, _FIRST_SUM, cells]
        sum_z = sums[5, _FIRST_SUM, cells]
        xx = sums[0, _CROSS_SUM, cells]
        xy = sums[1, _CROSS_SUM, cells]
        xz = sums[2, _CROSS_SUM, cells]
        yy = sums[3, _CROSS_SUM, cells]
        yz = sums[4, _CROSS_SUM, cells]
        zz = sums[5, _CROSS_SUM, cells]
        for step in range(products.shape[1]):
            raw_x = products[0, step, cells]
            raw_y = products[1, step, cells]
            raw_z = products[2, step, cells]
            # Each loop touches few arrays, and loads before it stores, so that it is vectorised.
            for i in range(len(raw_x)):
                has_all = (raw_x[i] == raw_x[i]) & (raw_y[i] == raw_y[i]) & (raw_z[i] == raw_z[i])
                x_i, y_i, z_i = np.float64(raw_x[i]), np.float64(raw_y[i]), np.float64(raw_z[i])
                x[i], y[i], z[i], counted[i] = (
                    x_i if has_all else 0.0,
                    y_i if has_all else 0.0,
                    z_i if has_all else 0.0,
                    1.0 if has_all else 0.0,
                )
            for i in range(len(raw_x)):
                steps[i], sum_x[i], sum_y[i], sum_z[i] = (
                    steps[i] + counted[i],
                    sum_x[i] + x[i],
                    sum_y[i] + y[i],
                    sum_z[i] + z[i],
                )
            for i in range(len(raw_x)):
                xx[i], xy[i], xz[i] = xx[i] + x[i] * x[i], xy[i] + x[i] * y[i], xz[i] + x[i] * z[i]
            for i in range(len(raw_x)):
                yy[i], yz[i], zz[i] = yy[i] + y[i] * y[i], yz[i] + y[i] * z[i], zz[i] + z[i] * z[i]


@numba.njit(cache=True, nogil=True, inline="always")
def _multiply_add(total: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for place in range(len(total)):
        total[place] += first[place] * second[place]
