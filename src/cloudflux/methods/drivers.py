"""Checks for the methods that take their drivers by name."""

from collections.abc import Iterable

import numpy as np

from cloudflux.errors import InputError
from cloudflux.methods.rows import Columns, Schema
from cloudflux.variables import VARIABLES

_MAX_SPIKES = 0.2  # as a share of the values, as for tower files


def require(schema: Schema, method: str, names: Iterable[str], purpose: str = "") -> None:
    for name in names:
        if name not in schema.drivers:
            raise InputError(f"{method} needs the driver `{name}`{purpose}. Add it to `drivers`.")


def screened(columns: Columns) -> Columns:
    """For arrays that passed no reader: refuse wrong units, and take spikes as missing."""
    values = columns.values
    for number, name in enumerate(columns.names):
        if not (variable := VARIABLES.get(name)):
            continue
        line, (low, high) = values[number], variable.plausible
        if not (wild := (line < low) | (line > high)).any():
            continue
        if wild.sum() > _MAX_SPIKES * np.isfinite(line).sum():
            units = "as a plain ratio" if variable.units == "1" else f"in {variable.units}"
            raise InputError(
                f"drivers.{name}: values such as {np.median(line[wild]):.4g} lie outside {low:g} "
                f"to {high:g}, so their units look wrong for {variable.long_name}. Give it {units}."
            )
        values = values.copy() if values is columns.values else values
        values[number, wild] = np.nan
    return Columns(columns.names, values)
