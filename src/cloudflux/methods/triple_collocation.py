"""Merging by triple collocation: each cell weights the products by their errors there."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any, NamedTuple, Self

import numba
import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.grid import Grid
from cloudflux.job.section import Section, Whole
from cloudflux.methods.availability import availability
from cloudflux.methods.base import Memory, PerFlux, State, World, weights_line
from cloudflux.methods.collocation import (
    MIN_PRODUCTS,
    ORIGINS,
    OWN_RECORD,
    ErrorMap,
    Moments,
    independent_pairs,
    place_keys,
)
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Places, Rows, Schema, Table
from cloudflux.wording import suggestion


class TileErrors(NamedTuple):
    """The error variances that collocation finds at one tile's places."""

    keys: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    variances: np.ndarray  # (product, place)


class CollocationOptions(Section):
    min_steps: Annotated[Whole, Field(ge=4)] = 20
    """A cell whose record has fewer steps borrows its neighbours' errors."""
    shared_errors: tuple[tuple[str, str], ...] = ()
    """Pairs of products whose errors may be correlated. This needs four or more products."""

    def shared_pairs(self, names: tuple[str, ...]) -> list[frozenset[int]]:
        """The `shared_errors` among these products, as pairs of positions in `names`."""
        pairs = [pair for pair in self.shared_errors if set(pair) <= set(names)]
        return [frozenset(map(names.index, pair)) for pair in pairs]

    def check(self, schema: Schema) -> None:
        """Raise an `InputError` unless the error of every product can be estimated."""
        known = [name for names in schema.products.values() for name in names]
        for pair in self.shared_errors:
            for name in pair:
                if name not in known:
                    raise InputError(
                        f"`shared_errors` names {name!r}, which is not a product. "
                        f"{suggestion(name, known)}"
                    )
        for names in schema.products.values():
            for product, name in enumerate(names):
                if not independent_pairs(product, len(names), self.shared_pairs(names)):
                    raise InputError(
                        f"{name} needs two other products whose errors are independent of its own "
                        "and of each other's. Add products, or remove a pair from `shared_errors`."
                    )

    def tile_errors(self, moments: Moments, names: tuple[str, ...]) -> TileErrors:
        """Estimate the errors at the places that have any value, which leaves out the sea."""
        variances = moments.error_variances(self.shared_pairs(names), self.min_steps)
        used = moments.has_values
        return TileErrors(
            moments.keys[used],
            moments.lat[used],
            moments.lon[used],
            variances[:, used].astype("float32"),
        )


def join_tiles(tiles: list[TileErrors]) -> ErrorMap:
    """Make one map from every tile's errors."""
    keys, lat, lon, variances = (
        np.concatenate(arrays, axis=-1) for arrays in zip(*tiles, strict=True)
    )
    return ErrorMap.from_variances(keys, lat, lon, variances)


def collocation_bytes(schema: Schema) -> int:
    """The bytes for one cell: four sums for each pair of products, and as much for working."""
    return sum(32 * len(names) * (len(names) + 1) for names in schema.products.values())


class TripleCollocation(PerFlux):
    """Products weighted by the errors that their covariance reveals, with no towers."""

    needs_towers = False
    sd_is_spread = True  # where the weights are equal
    least_products = MIN_PRODUCTS
    reference = "McColl et al. 2014, Geophys. Res. Lett. 41, 6229"
    Options = CollocationOptions  # type: ignore[assignment]

    def check(self) -> None:
        super().check()
        self.options.check(self.schema)

    def explored(self, world: World) -> Self:
        tiles = list(world.map("collocate", partial(_collocate_tile, self.options, world.grid)))
        grid = asdict(world.grid) if world.grid else None
        state = {}
        for flux in self.schema.fluxes:
            error_map = join_tiles([tile[flux] for tile in tiles])
            state[flux] = {"grid": grid, "map": vars(error_map)}
        return self.with_state(state)

    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        error_map, positions = self._locate(flux, rows.places)
        variances = np.square(error_map.errors[:, positions].astype("float64"))
        estimate, sd = np.empty((2, len(rows)), "float32")
        _weighted_mean(rows.products.values, variances, estimate, sd)
        return {"": estimate, "sd": sd, "sources": availability(rows.products.values)}

    def flux_layers(self, flux: str) -> list[Layer]:
        products = self.schema.products[flux]
        layers = [Layer.like(flux, "sd", "standard error of {}"), Layer.sources(flux, products)]
        for name in products:
            weight_attrs: dict[str, Any] = {
                "long_name": f"weight of {name}",
                "units": "1",
                "coverage_content_type": "qualityInformation",
            }
            layers += [
                Layer.like(flux, f"error_{name}", f"error of {name}'s {{}}", is_static=True),
                Layer(f"{flux}_weight_{name}", weight_attrs, is_static=True),
            ]
        origin = Layer.flags(
            f"{flux}_error_origin", "where the errors come from", ORIGINS, is_static=True
        )
        return [*layers, origin]

    def memory(self) -> Memory:
        # The error map has an 8-byte key, a 1-byte origin, and a float32 for each product.
        map_bytes = sum(9 + 4 * len(names) for names in self.schema.products.values())
        return Memory(exploring_a_cell=collocation_bytes(self.schema), keeping_a_cell=map_bytes)

    def mean_layers(self) -> list[str]:
        return list(self.schema.fluxes)

    def maps(self, places: Places, means: Prediction) -> Prediction:
        maps = {}
        for flux, names in self.schema.products.items():
            error_map, positions = self._locate(flux, places)
            has_value = np.isfinite(means[flux])
            maps[f"{flux}_error_origin"] = np.where(has_value, error_map.origin[positions], 0)
            for name, errors in zip(names, error_map.errors[:, positions], strict=True):
                maps[f"{flux}_error_{name}"] = np.where(has_value, errors, np.nan)
            for name, weights in zip(names, error_map.weights(positions), strict=True):
                maps[f"{flux}_weight_{name}"] = np.where(has_value, weights, np.nan)
        return maps

    def importance(self, flux: str) -> dict[str, float]:
        error_map = self._error_map(flux)
        mean_weights = error_map.weights(np.arange(len(error_map.origin))).mean(axis=1)
        return dict(zip(self.schema.products[flux], mean_weights.tolist(), strict=True))

    def summary(self) -> list[str]:
        lines = []
        for flux in self.state:
            error_map = self._error_map(flux)
            share = (error_map.origin == OWN_RECORD).sum() / max(len(error_map.keys), 1)
            lines.append(
                f"{weights_line(flux, self.importance(flux))} on average; "
                f"{share:.0%} of places have errors of their own"
            )
        return lines

    def _error_map(self, flux: str) -> ErrorMap:
        return ErrorMap(**self.state[flux]["map"])

    def _locate(self, flux: str, places: Places) -> tuple[ErrorMap, np.ndarray]:
        """The flux's error map, and the position of each place in it."""
        error_map = self._error_map(flux)
        keys = place_keys(places, _fitted_grid(self.state[flux]))[0]
        return error_map, error_map.positions_of(keys)


def _fitted_grid(state: State) -> Grid | None:
    fields = state["grid"]
    if not fields:
        return None
    return Grid(**fields | {"shape": tuple(fields["shape"])})  # JSON made the shape a list


def _collocate_tile(
    options: CollocationOptions, grid: Grid | None, time_blocks: Iterator[Table]
) -> dict[str, TileErrors]:
    moments: dict[str, Moments] = {}
    for table in time_blocks:
        for flux, rows in table.items():
            if flux not in moments:
                moments[flux] = Moments(rows, grid)
            moments[flux].add(rows)
    return {
        flux: options.tile_errors(moments[flux], table[flux].products.names) for flux in moments
    }


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _weighted_mean(
    products: np.ndarray, variances: np.ndarray, estimate: np.ndarray, sd: np.ndarray
) -> None:
    """Fill `estimate` and `sd` with the inverse-variance mean and its standard error.

    Where the errors are unknown, the weights are equal and `sd` is the products' spread.
    """
    for row in range(len(estimate)):
        place = row % variances.shape[1]
        errors_are_known = variances[0, place] == variances[0, place]
        total_weight = total = squares = 0.0
        for product in range(len(products)):
            value = np.float64(products[product, row])
            if value == value:
                weight = 1 / variances[product, place] if errors_are_known else 1.0
                total_weight += weight
                total += weight * value
                squares += weight * value * value
        estimate[row] = total / total_weight
        if errors_are_known:
            variance = 1 / total_weight
        else:
            variance = max(squares / total_weight - (total / total_weight) ** 2, 0.0)
        sd[row] = np.sqrt(variance) if total_weight else np.nan
