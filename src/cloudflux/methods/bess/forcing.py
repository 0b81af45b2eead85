"""A block of rows' drivers, by name, in the units and limits that the physics takes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cloudflux.methods.rows import Columns
from cloudflux.physics import air
from cloudflux.variables import HUMIDITIES

DEFAULTS = {"elevation": 0.0, "wind_speed": 2.0, "co2": 400.0, "soil_carbon": 5.0}


@dataclass(frozen=True, eq=False)
class Forcing:
    """A default stands in for a driver that the job lacks, never for a gap in one that it has."""

    columns: Columns
    rows: slice

    def __len__(self) -> int:
        return self.rows.stop - self.rows.start

    def __contains__(self, name: str) -> bool:
        return name in self.columns.names

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            return np.full(len(self), DEFAULTS[name])
        return self.columns[name][self.rows].astype("float64")

    def get(self, name: str, default: np.ndarray | float) -> np.ndarray:
        return self[name] if name in self else np.full(len(self), default, "float64")

    def fraction(self, name: str, default: np.ndarray | float) -> np.ndarray:
        return np.clip(self.get(name, default), 0, 1)

    def light(self, name: str) -> np.ndarray:
        """Radiometers read a little below zero in the dark."""
        return np.maximum(self[name], 0)

    def pressure(self, t: np.ndarray) -> np.ndarray:
        """In Pa."""
        if "pressure" in self:
            return 1000 * self["pressure"]
        return air.pressure_at(self["elevation"], t)

    def vapour(self, t: np.ndarray, suffix: str = "") -> np.ndarray:
        """In Pa. An overpass with no humidity of its own has the day's vapour pressure."""
        if kind := humidity_among(self.columns.names, suffix):
            return vapour_pressure(kind, self[kind + suffix], t)
        return np.minimum(self.vapour(self["air_temperature"]), air.saturation_pressure(t))


def humidity_among(names: Iterable[str], suffix: str = "") -> str | None:
    return next((kind for kind in HUMIDITIES if kind + suffix in names), None)


def vapour_pressure(kind: str, values: np.ndarray, t: np.ndarray) -> np.ndarray:
    saturation = air.saturation_pressure(t)
    if kind == "vpd":
        vapour = saturation - 1000 * values
    else:
        vapour = air.saturation_pressure(values) if kind == "dewpoint" else values * saturation
    return np.clip(vapour, 0, saturation)
