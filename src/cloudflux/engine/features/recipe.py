"""How named series become a method's table. Towers and tiles both go through this."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cloudflux.engine.features.series import product_key
from cloudflux.job.inputs import FROM_ELEVATION, Derivation
from cloudflux.methods import features
from cloudflux.methods.rows import Columns, Places, Rows, Schema, Table

# Fills a (steps, places) array with a series. Extra steps at its front are earlier ones.
Reader = Callable[[str, np.ndarray], None]


@dataclass(frozen=True)
class Recipe:
    """Which series to read, and which drivers to derive from them, to make a method's table."""

    schema: Schema
    # The job's derived drivers, and after them those that its methods ask for.
    derived: dict[str, Derivation]

    @property
    def drivers(self) -> tuple[str, ...]:
        """Every driver of the table, in order."""
        return tuple(dict.fromkeys([*self.schema.drivers, *self.derived]))

    @property
    def keys_read(self) -> list[str]:
        """The keys of the series that `table` asks its reader for."""
        products = self.schema.products
        drivers = [name for name in self.drivers if self._is_read(name)]
        return drivers + [product_key(flux, name) for flux in products for name in products[flux]]

    def key_of(self, name: str) -> str:
        """The series key of the driver or product that a derived driver's `of` names."""
        return name if name in self.schema.drivers else product_key(self.schema.fluxes[0], name)

    def lookback(self, key: str) -> int:
        """How many earlier steps of a series its lags and running means need."""
        derivations = self._derived_from(key).values()
        return max((derivation.lookback for derivation in derivations), default=0)

    def table(self, read: Reader, places: Places) -> Table:
        """Read the series at these places, and derive the other drivers."""
        driver_values = np.empty((len(self.drivers), *places.shape), "float32")
        by_name = dict(zip(self.drivers, driver_values, strict=True))
        for name in self.drivers:
            if self._is_read(name):
                self._read_and_derive(read, name, by_name[name], by_name)
            elif not self.derived[name].of:
                kind, step = self.derived[name].kind, self.schema.step or "instant"
                by_name[name][:] = features.from_place_and_time(kind, places, step)
        drivers = Columns(self.drivers, driver_values.reshape(len(self.drivers), len(places)))
        table = {}
        for flux, names in self.schema.products.items():
            values = np.empty((len(names), *places.shape), "float32")
            for name, out in zip(names, values, strict=True):
                self._read_and_derive(read, product_key(flux, name), out, by_name)
            products = Columns(names, values.reshape(len(names), len(places)))
            table[flux] = Rows(products, drivers, places)
        return table

    def _read_and_derive(
        self, read: Reader, key: str, out: np.ndarray, drivers: dict[str, np.ndarray]
    ) -> None:
        """Read a series into `out`, and put its lags and running means into their `drivers`."""
        derivations = self._derived_from(key)
        if not derivations:
            read(key, out)
            return
        lookback = self.lookback(key)
        series = np.empty((lookback + len(out), out.shape[1]), "float32")
        read(key, series)
        out[:] = series[lookback:]
        for name, derivation in derivations.items():
            needed = series[lookback - derivation.lookback :]
            drivers[name][:] = features.from_earlier_steps(derivation, needed)

    def _is_read(self, driver: str) -> bool:
        """Slope and aspect are read too, since they need the cells around a place."""
        return driver not in self.derived or self.derived[driver].kind in FROM_ELEVATION

    def _derived_from(self, key: str) -> dict[str, Derivation]:
        """The drivers that are derived from a series' earlier steps."""
        return {
            name: derivation
            for name, derivation in self.derived.items()
            if derivation.of and not self._is_read(name) and self.key_of(derivation.of) == key
        }
