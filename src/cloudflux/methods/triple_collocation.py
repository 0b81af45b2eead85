"""Merging by collocation: each cell weights the products by their errors there."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any, Self

import numba
import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.grid import Grid
from cloudflux.job.section import Section, Whole
from cloudflux.methods.availability import availability
from cloudflux.methods.base import Memory, PerFlux, State, World, weights_line
from cloudflux.methods.collocation import ORIGINS, ErrorMap, Records, partners, place_keys
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Places, Rows, Schema, Table
from cloudflux.wording import suggestion

# A tile's places, as keys, latitudes and longitudes, and their error variances.
Estimates = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class CollocationOptions(Section):
    min_steps: Annotated[Whole, Field(ge=4)] = 20
    """A cell with a shorter record borrows its neighbours' errors."""
    shared_errors: tuple[tuple[str, str], ...] = ()
    """Pairs of products whose errors may be correlated. This needs four or more products."""

    def shared(self, names: tuple[str, ...]) -> list[frozenset[int]]:
        pairs = [pair for pair in self.shared_errors if set(pair) <= set(names)]
        return [frozenset(map(names.index, pair)) for pair in pairs]

    def check(self, schema: Schema) -> None:
        known = [name for names in schema.products.values() for name in names]
        if unknown := [name for pair in self.shared_errors for name in pair if name not in known]:
            raise InputError(
                f"`shared_errors` names {unknown[0]!r}. {suggestion(unknown[0], known)}"
            )
        for names in schema.products.values():
            for number, name in enumerate(names):
                if not partners(number, len(names), self.shared(names)):
                    raise InputError(
                        f"{name} needs two other products whose errors are independent of its own "
                        "and of each other's. Add products, or remove from `shared_errors`."
                    )

    def estimates(self, records: Records, names: tuple[str, ...]) -> Estimates:
        """For the places that have any value, which leaves out the sea."""
        variances, used = (
            records.error_variances(self.shared(names), self.min_steps),
            records.has_values,
        )
        return (
            records.keys[used],
            records.lat[used],
            records.lon[used],
            variances[:, used].astype("float32"),
        )


def error_map(tiles: list[Estimates]) -> ErrorMap:
    return ErrorMap.pooled(*(np.concatenate(parts, axis=-1) for parts in zip(*tiles, strict=True)))


def collocation_bytes(schema: Schema) -> int:
    """For a cell: four sums for each pair of products, and as much again to finish them."""
    return sum(32 * len(names) * (len(names) + 1) for names in schema.products.values())


def grid_of(state: State) -> Grid | None:
    grid = state["grid"]
    return Grid(**grid | {"shape": tuple(grid["shape"])}) if grid else None


class TripleCollocation(PerFlux):
    """Products weighted by errors that their covariance reveals, with no towers."""

    needs_towers = False
    sd_is_spread = True  # where the weights are equal
    least_products = 3
    reference = "McColl et al. 2014, Geophys. Res. Lett. 41, 6229"
    Options = CollocationOptions  # type: ignore[assignment]

    def check(self) -> None:
        super().check()
        self.options.check(self.schema)

    def explored(self, world: World) -> Self:
        tiles = list(world.map("collocate", partial(_estimate_tile, self.options, world.grid)))
        grid = world.grid and asdict(world.grid)
        maps = {flux: error_map([tile[flux] for tile in tiles]) for flux in self.schema.fluxes}
        return self.with_state(
            {flux: {"grid": grid, "map": vars(each)} for flux, each in maps.items()}
        )

    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        errors, positions = self._located(flux, rows.places)
        variances = np.square(errors.errors[:, positions].astype("float64"))
        estimate, sd = np.empty((2, len(rows)), "float32")
        _weigh(rows.products.values, variances, estimate, sd)
        return {"": estimate, "sd": sd, "sources": availability(rows.products.values)}

    def flux_layers(self, flux: str) -> list[Layer]:
        layers = [
            Layer.like(flux, "sd", "standard error of {}"),
            Layer.sources(flux, self.schema.products[flux]),
        ]
        for name in self.schema.products[flux]:
            layers.append(
                Layer.like(flux, f"error_{name}", f"error of {name}'s {{}}", is_static=True)
            )
            attrs: dict[str, Any] = {
                "long_name": f"weight of {name}",
                "units": "1",
                "coverage_content_type": "qualityInformation",
            }
            layers.append(Layer(f"{flux}_weight_{name}", attrs, is_static=True))
        return [
            *layers,
            Layer.flags(
                f"{flux}_error_origin", "where the errors come from", ORIGINS, is_static=True
            ),
        ]

    def memory(self) -> Memory:
        kept = sum(9 + 4 * len(names) for names in self.schema.products.values())
        return Memory(0, collocation_bytes(self.schema), kept)

    def mean_layers(self) -> list[str]:
        return list(self.schema.fluxes)

    def maps(self, places: Places, means: Prediction) -> Prediction:
        found = {}
        for flux, names in self.schema.products.items():
            (errors, positions), has_value = self._located(flux, places), np.isfinite(means[flux])
            found[f"{flux}_error_origin"] = errors.origin[positions] * has_value
            for kind, lines in (
                ("error", errors.errors[:, positions]),
                ("weight", errors.shares(positions)),
            ):
                found |= {
                    f"{flux}_{kind}_{name}": np.where(has_value, line, np.nan)
                    for name, line in zip(names, lines, strict=True)
                }
        return found

    def importance(self, flux: str) -> dict[str, float]:
        errors = ErrorMap(**self.state[flux]["map"])
        shares = errors.shares(np.arange(len(errors.origin))).mean(axis=1)
        return dict(zip(self.schema.products[flux], shares.tolist(), strict=True))

    def summary(self) -> list[str]:
        lines = []
        for flux, state in self.state.items():
            own = (state["map"]["origin"] == 1).sum() / max(len(state["map"]["keys"]), 1)
            lines.append(
                f"{weights_line(flux, self.importance(flux))} on average; "
                f"{own:.0%} of places have errors of their own"
            )
        return lines

    def _located(self, flux: str, places: Places) -> tuple[ErrorMap, np.ndarray]:
        errors = ErrorMap(**self.state[flux]["map"])
        return errors, errors.at(place_keys(places, grid_of(self.state[flux]))[0])


def _estimate_tile(
    options: CollocationOptions, grid: Grid | None, blocks: Iterator[Table]
) -> dict[str, Estimates]:
    records: dict[str, Records] = {}
    for table in blocks:
        for flux, rows in table.items():
            records[flux] = records.get(flux) or Records(rows, grid)
            records[flux].add(rows)
    return {
        flux: options.estimates(each, table[flux].products.names) for flux, each in records.items()
    }


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _weigh(
    products: np.ndarray, variances: np.ndarray, estimate: np.ndarray, sd: np.ndarray
) -> None:
    """Where the errors are unknown, the weights are equal and the error is the products' spread."""
    for row in range(len(estimate)):
        place, total, mean, square = row % variances.shape[1], 0.0, 0.0, 0.0
        known = variances[0, place] == variances[0, place]
        for product in range(len(products)):
            value = np.float64(products[product, row])
            if value == value:
                weight = 1 / variances[product, place] if known else 1.0
                total, mean, square = (
                    total + weight,
                    mean + weight * value,
                    square + weight * value * value,
                )
        estimate[row] = mean / total
        spread = 1 / total if known else max(square / total - (mean / total) ** 2, 0.0)
        sd[row] = np.sqrt(spread) if total else np.nan
