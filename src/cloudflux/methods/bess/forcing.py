"""The drivers of a batch of rows, in the units and within the limits that the physics needs."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cloudflux.methods.rows import Columns
from cloudflux.physics import air
from cloudflux.variables import HUMIDITIES

PA_PER_KPA = 1000
DEFAULTS = {
    "elevation": 0.0,  # m
    "wind_speed": 2.0,  # m s-1
    "co2": 400.0,  # µmol mol-1
    "soil_carbon": 5.0,  # kg m-2
}


@dataclass(frozen=True, eq=False)
class Forcing:
    """The drivers of a batch of rows, looked up by name as float64 arrays.

    A default replaces a driver that the job lacks. It never fills a gap in a driver that it has.
    """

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
        """A driver or its default, kept between 0 and 1."""
        return np.clip(self.get(name, default), 0, 1)

    def radiation(self, name: str) -> np.ndarray:
        """A driver with its negative values set to 0, as radiometers read below 0 in the dark."""
        return np.maximum(self[name], 0)

    def pressure(self, celsius: np.ndarray) -> np.ndarray:
        """The air pressure in Pa, from its driver or else from the elevation."""
        if "pressure" in self:
            return PA_PER_KPA * self["pressure"]
        return air.pressure_at(self["elevation"], celsius)

    def vapour_pressure(self, celsius: np.ndarray, suffix: str = "") -> np.ndarray:
        """The vapour pressure in Pa, of air at this temperature.

        `suffix` names an overpass. One with no humidity driver takes the day's vapour pressure.
        """
        measure = humidity_measure(self.columns.names, suffix)
        if measure:
            return to_vapour_pressure(measure, self[measure + suffix], celsius)
        daily_mean = self.vapour_pressure(self["air_temperature"])
        return np.minimum(daily_mean, air.saturation_pressure(celsius))


def humidity_measure(drivers: Iterable[str], suffix: str = "") -> str | None:
    """The first of `vpd`, `dewpoint` and `relative_humidity` that is a driver with this suffix."""
    return next((measure for measure in HUMIDITIES if measure + suffix in drivers), None)


def to_vapour_pressure(measure: str, values: np.ndarray, celsius: np.ndarray) -> np.ndarray:
    """Convert `vpd` in kPa, `dewpoint` in °C or `relative_humidity` to a vapour pressure in Pa."""
    saturation = air.saturation_pressure(celsius)
    if measure == "vpd":
        vapour_pressure = saturation - PA_PER_KPA * values
    elif measure == "dewpoint":
        vapour_pressure = air.saturation_pressure(values)
    else:
        vapour_pressure = values * saturation
    return np.clip(vapour_pressure, 0, saturation)
