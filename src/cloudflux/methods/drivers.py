"""Checks and conversions for the methods that take their drivers by name."""

from collections.abc import Iterable, Mapping

import numpy as np

from cloudflux.errors import InputError
from cloudflux.methods.rows import Columns, Schema
from cloudflux.variables import VARIABLES

# If a larger share of the values is implausible, the units are wrong. Tower files have this limit.
_MAX_SPIKE_SHARE = 0.2
_VEGETATION_INDICES = ("evi", "ndvi")
_BARE_SOIL_INDEX = 0.08


def require(schema: Schema, method: str, names: Iterable[str], purpose: str = "") -> None:
    """Raise an `InputError` if a driver is missing. `purpose` follows its name in the message."""
    for name in names:
        if name not in schema.drivers:
            raise InputError(f"{method} needs the driver `{name}`{purpose}. Add it to `drivers`.")


def plausible(columns: Columns, schema: Schema) -> list[str]:
    """The drivers that have a standard name, and values that fit its units.

    Arrays that a user gives directly may be in any units, which a learner does not mind.
    """
    names = []
    for name in schema.drivers:
        if name not in VARIABLES or name in schema.categorical or name in schema.meanings:
            continue
        values = columns[name][np.isfinite(columns[name])]
        low, high = VARIABLES[name].plausible
        if len(values) and np.mean((values < low) | (values > high)) <= _MAX_SPIKE_SHARE:
            names.append(name)
    return names


def drivers_of_greenness(columns: Columns, schema: Schema) -> list[str]:
    """The drivers that `greenness` can use. A vegetation index that is scaled up is left out."""
    names = [name for name in plausible(columns, schema) if name in ("fpar", "lai")]
    for name in _VEGETATION_INDICES:
        if name in schema.drivers:
            size = np.abs(columns[name][np.isfinite(columns[name])])
            if len(size) and np.mean(size > 1) <= _MAX_SPIKE_SHARE:
                names.append(name)
    return names


def greenness(drivers: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Rough measures of the share of light that leaves absorb, with the best for GPP first."""
    measures = {
        name: np.clip(drivers[name] - _BARE_SOIL_INDEX, 0, 1)
        for name in _VEGETATION_INDICES
        if name in drivers
    }
    if "fpar" in drivers:
        measures["fpar"] = np.maximum(drivers["fpar"], 0)
    elif "lai" in drivers:
        measures["fpar"] = 1 - np.exp(-0.5 * drivers["lai"].clip(0))
    return measures


def screened(columns: Columns) -> Columns:
    """Refuse drivers that seem to be in the wrong units, and replace spikes by NaN.

    This is for arrays that a user gives directly. A job's inputs are screened as they are read.
    """
    values = columns.values
    for index, name in enumerate(columns.names):
        variable = VARIABLES.get(name)
        if not variable:
            continue
        driver = values[index]
        low, high = variable.plausible
        implausible = (driver < low) | (driver > high)
        if not implausible.any():
            continue
        if implausible.sum() > _MAX_SPIKE_SHARE * np.isfinite(driver).sum():
            units = "as a plain ratio" if variable.units == "1" else f"in {variable.units}"
            raise InputError(
                f"drivers.{name}: values such as {np.median(driver[implausible]):.4g} lie outside "
                f"{low:g} to {high:g}, so their units look wrong for {variable.long_name}. "
                f"Give it {units}."
            )
        if values is columns.values:  # the caller's array must not change
            values = values.copy()
        values[index, implausible] = np.nan
    return Columns(columns.names, values)
