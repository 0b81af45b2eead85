"""How named series become a method's table. Towers and tiles both go through this."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cloudflux.job.inputs import FROM_ELEVATION, Derivation
from cloudflux.methods import features
from cloudflux.methods.rows import Columns, Places, Rows, Schema, Table

# Fills a (steps, places) array with a series. Extra steps at its front are earlier ones.
Reader = Callable[[str, np.ndarray], None]


def product_key(flux: str, name: str) -> str:
    """Among the series, a driver goes by its name and a product by this."""
    return f"{flux}/{name}"


@dataclass(frozen=True)
class Recipe:
    """`derived` has the job's derived drivers, and after them those that its methods ask for."""

    schema: Schema
    derived: dict[str, Derivation]

    @property
    def drivers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.schema.drivers, *self.derived]))

    @property
    def keys_read(self) -> list[str]:
        """The series that `table` asks for."""
        products = self.schema.products
        drivers = [name for name in self.drivers if self._is_read(name)]
        return drivers + [product_key(flux, name) for flux in products for name in products[flux]]

    def key_of(self, name: str) -> str:
        return name if name in self.schema.drivers else product_key(self.schema.fluxes[0], name)

    def lookback(self, key: str) -> int:
        return max((each.lookback for each in self._taken_of(key).values()), default=0)

    def table(self, read: Reader, places: Places) -> Table:
        drivers = np.empty((len(self.drivers), *places.shape), "float32")
        lines = dict(zip(self.drivers, drivers, strict=True))

        def fill(key: str, out: np.ndarray) -> None:
            if not (taken := self._taken_of(key)):
                return read(key, out)
            lookback = self.lookback(key)
            read(key, series := np.empty((lookback + len(out), out.shape[1]), "float32"))
            out[:] = series[lookback:]
            for name, each in taken.items():
                lines[name][:] = features.from_earlier_steps(
                    each, series[lookback - each.lookback :]
                )

        for name in self.drivers:
            if self._is_read(name):
                fill(name, lines[name])
            elif not (derivation := self.derived[name]).of:
                step = self.schema.step or "instant"
                lines[name][:] = features.from_place_and_time(derivation.kind, places, step)
        shared, table = Columns(self.drivers, drivers.reshape(len(drivers), len(places))), {}
        for flux, names in self.schema.products.items():
            products = np.empty((len(names), *places.shape), "float32")
            for name, out in zip(names, products, strict=True):
                fill(product_key(flux, name), out)
            table[flux] = Rows(
                Columns(names, products.reshape(len(names), len(places))), shared, places
            )
        return table

    def _is_read(self, driver: str) -> bool:
        return driver not in self.derived or self.derived[driver].kind in FROM_ELEVATION

    def _taken_of(self, key: str) -> dict[str, Derivation]:
        return {
            name: each
            for name, each in self.derived.items()
            if each.of and each.kind not in FROM_ELEVATION and self.key_of(each.of) == key
        }
