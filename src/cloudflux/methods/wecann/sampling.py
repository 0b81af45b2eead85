"""WECANN's samples. Every random draw is a hash of place and time, so tiling plays no part.

Each row gets a random rank, and the sample is the rows with the lowest ranks. So the samples of
separate tiles and time blocks can be joined in any order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cloudflux.grid import Grid
from cloudflux.methods.base import calendar_year
from cloudflux.methods.collocation import ErrorMap, Moments, place_keys
from cloudflux.methods.rows import Places, Rows, Table, first_rows, places_of
from cloudflux.methods.triple_collocation import TileErrors
from cloudflux.methods.wecann.options import WecannOptions

HELD_OUT_SHARE = 0.2  # of the spatial blocks
# Independent streams of random numbers. The targets of each further flux take the next one.
_HOLDOUT_STREAM, _RANK_STREAM, _FIRST_TARGET_STREAM = range(3)


def hashed_uniform(seed: int, stream: int, *keys: np.ndarray) -> np.ndarray:
    """Numbers evenly spread in [0, 1) that depend only on the arguments, by SplitMix64."""
    state = np.array([seed * 64 + stream], "uint64")
    for key in keys:
        state = state + np.asarray(key).astype("uint64") * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
        state ^= state >> np.uint64(31)
    return (state >> np.uint64(11)) / 2.0**53


def is_usable(rows: Rows, inputs: tuple[str, ...], options: WecannOptions) -> np.ndarray:
    """Whether each row has every input, and enough land."""
    usable = np.ones(len(rows), bool)
    for name in inputs:
        usable &= np.isfinite(rows.drivers[name])
    if "land" in rows.places.given:
        usable &= ~(rows.places["land"] < options.min_land)  # an unknown fraction passes
    return usable


@dataclass(frozen=True, eq=False)
class Samples:
    """A random sample of rows. Every array has the rows on its last axis."""

    rank: np.ndarray
    place_key: np.ndarray
    time_key: np.ndarray
    inputs: np.ndarray  # (input, row)
    products: dict[str, np.ndarray]  # by flux, as (product, row)

    def __len__(self) -> int:
        return len(self.rank)

    @classmethod
    def from_lowest_ranks(cls, parts: list[Self], count: int) -> Self:
        """Join samples, and keep the `count` rows of lowest rank, in the order of their rank."""
        kept = np.argsort(np.concatenate([part.rank for part in parts]), kind="stable")[:count]

        def join(arrays: list[np.ndarray]) -> np.ndarray:
            return np.concatenate(arrays, axis=-1)[..., kept]

        return cls(
            rank=join([part.rank for part in parts]),
            place_key=join([part.place_key for part in parts]),
            time_key=join([part.time_key for part in parts]),
            inputs=join([part.inputs for part in parts]),
            products={
                flux: join([part.products[flux] for part in parts]) for flux in parts[0].products
            },
        )

    def targets(self, priors: dict[str, ErrorMap], seed: int) -> np.ndarray:
        """The training targets, as (flux, row).

        Each is the value of one product, drawn with its collocation weight in the row's cell.
        """
        targets = []
        for stream, (flux, products) in enumerate(self.products.items(), _FIRST_TARGET_STREAM):
            prior = priors[flux]
            weights = prior.weights(prior.positions_of(self.place_key))
            cumulative = np.cumsum(weights * np.isfinite(products), axis=0)
            draws = hashed_uniform(seed, stream, self.place_key, self.time_key)
            drawn_product = (cumulative > draws * cumulative[-1]).argmax(axis=0)
            targets.append(products[drawn_product, np.arange(len(drawn_product))])
        return np.array(targets)


class Reservoir:
    """A running sample, which keeps the `size` rows of lowest rank among all that are added."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._kept: list[Samples] = []  # empty at first, and then a single sample

    def add(self, samples: Samples) -> None:
        self._kept = [Samples.from_lowest_ranks([*self._kept, samples], self.size)]

    @property
    def samples(self) -> Samples:
        return self._kept[0]


class TileSurvey(NamedTuple):
    """What one tile contributes to the training."""

    errors: dict[str, TileErrors]  # by flux
    samples: Samples
    held_out: Samples


@dataclass(frozen=True)
class Survey:
    """One pass over a tile's time blocks, which collocates its products and samples its rows."""

    options: WecannOptions
    inputs: tuple[str, ...]
    grid: Grid | None
    held_out_year: int | None
    seed: int

    def __call__(self, time_blocks: Iterator[Table]) -> TileSurvey:
        options = self.options
        moments: dict[str, Moments] = {}
        training, held_out = Reservoir(options.samples), Reservoir(options.held_out_samples)
        for table in time_blocks:
            is_held_out = self._is_held_out(places_of(table))
            for flux, rows in table.items():
                if flux not in moments:
                    moments[flux] = Moments(rows, self.grid)
                moments[flux].add(rows, ~is_held_out)
            eligible = is_usable(first_rows(table), self.inputs, options) & _has_a_product(table)
            training.add(self._sample(table, eligible & ~is_held_out, training.size))
            held_out.add(self._sample(table, eligible & is_held_out, held_out.size))
        errors = {
            flux: options.tile_errors(moments[flux], table[flux].products.names) for flux in moments
        }
        return TileSurvey(errors, training.samples, held_out.samples)

    def _is_held_out(self, places: Places) -> np.ndarray:
        if self.options.holdout == "year":
            return calendar_year(places["time"]) == self.held_out_year
        if self.options.holdout == "none":
            return np.zeros(len(places), bool)
        size = self.options.block_degrees
        north, east = np.nan_to_num([(places["lat"] + 90) // size, places["lon"] % 360 // size])
        return hashed_uniform(self.seed, _HOLDOUT_STREAM, north, east) < HELD_OUT_SHARE

    def _sample(self, table: Table, eligible: np.ndarray, count: int) -> Samples:
        """The `count` eligible rows of lowest rank, in no particular order."""
        places = places_of(table)
        candidates = np.flatnonzero(eligible)
        place_key = np.broadcast_to(place_keys(places, self.grid), places.shape).ravel()[candidates]
        if "time" in places.given:
            time_key = places["time"][candidates].astype("int64")
        else:
            time_key = candidates
        rank = hashed_uniform(self.seed, _RANK_STREAM, place_key, time_key)
        lowest = np.argpartition(rank, count)[:count] if len(rank) > count else np.arange(len(rank))
        chosen = candidates[lowest]
        drivers = first_rows(table).drivers
        inputs = np.array([drivers[name][chosen] for name in self.inputs])
        products = {flux: rows.products.values[:, chosen] for flux, rows in table.items()}
        return Samples(rank[lowest], place_key[lowest], time_key[lowest], inputs, products)


def _has_a_product(table: Table) -> np.ndarray:
    """Whether each row has a value of any product, for any flux."""
    by_flux = [np.isfinite(rows.products.values).any(axis=0) for rows in table.values()]
    return np.any(by_flux, axis=0)
