"""What a variable's attributes say of its stored numbers: fills, valid range, scale and offset.

Grids and tower files are both read by these rules.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cloudflux.formats.container import Array

HUGE = 1e14  # 1e15, 1e20 and NetCDF's default are fill values, whether declared or not
NETCDF_DEFAULT_FILL = 9.9e36


@dataclass(frozen=True)
class Packing:
    """A value is `stored * scale + offset`. `fills` and `valid_range` are in stored numbers."""

    dtype: np.dtype
    fills: tuple[float, ...]
    valid_range: tuple[float, float]
    scale: float
    offset: float
    is_signed_in_file: bool  # though `_Unsigned` makes `dtype` unsigned

    @classmethod
    def from_array(cls, array: Array) -> Self:
        attrs, dtype = array.attrs, stored_dtype(array)
        scale = declared_number(attrs, "scale_factor", 1.0)
        offset = declared_number(attrs, "add_offset", 0.0)
        valid_range = declared_range(attrs, dtype, scale, offset)
        return cls(
            dtype,
            declared_fills(attrs, dtype),
            valid_range,
            scale,
            offset,
            dtype.kind != array.dtype.kind,
        )

    def unpack(self, stored: np.ndarray) -> np.ndarray:
        """Values as float64, with NaN for the fills. The valid range is left to the caller."""
        values = stored.astype(self.dtype).astype("float64")
        is_fill = np.isin(values, self.fills) | (np.abs(values) > NETCDF_DEFAULT_FILL)
        return np.where(is_fill, np.nan, values * self.scale + self.offset)

    @property
    def unpacked_range(self) -> tuple[float, float]:
        """The least and greatest valid result of `unpack`."""
        limits = np.clip(self.valid_range, -HUGE, HUGE) * self.scale + self.offset
        return float(limits.min()), float(limits.max())


def stored_dtype(array: Array) -> np.dtype:
    """The array's type in this machine's byte order, and unsigned if `_Unsigned` says so."""
    dtype = array.dtype.newbyteorder("=")
    if dtype.kind == "i" and array.text("_Unsigned").lower() == "true":
        return np.dtype(f"u{dtype.itemsize}")
    return dtype


def declared_number(attrs: Mapping[str, Any], name: str, default: float) -> float:
    """An attribute as it was written: a float32 of 0.1 gives 0.1, and so does the text "0.1"."""
    return float(str(attrs.get(name, default)))


def declared_fills(attrs: Mapping[str, Any], dtype: np.dtype, *others: Any) -> tuple[float, ...]:
    """The stored numbers that mean no value: those of the attributes, then any others given."""
    declared = (attrs.get("_FillValue"), attrs.get("missing_value"), *others)
    numbers = [number for attribute in declared for number in _numbers_in(attribute)]
    return tuple(dict.fromkeys(_as_stored(x, dtype) for x in numbers if not np.isnan(x)))


def declared_range(
    attrs: Mapping[str, Any], dtype: np.dtype, scale: float, offset: float
) -> tuple[float, float]:
    """The least and greatest valid stored number, from `valid_range` or else its two halves."""
    given: Any = np.ravel(attrs.get("valid_range", ()))
    if given.shape != (2,) or given.dtype.kind not in "iuf":
        given = [attrs.get("valid_min"), attrs.get("valid_max")]
    limits = []
    for limit, side in zip(given, (-1, 1), strict=True):
        kind = np.asarray(limit).dtype.kind
        if kind not in "iuf":
            limits.append(side * np.inf)
        elif kind == "f" and dtype.kind != "f" and scale > 0:
            # A limit that is not of the stored type is in unpacked units.
            limits.append((float(limit) - offset) / scale + side / 2)
        else:
            limits.append(_as_stored(float(limit), dtype))
    low, high = limits
    return (low, high) if low <= high else (-np.inf, np.inf)


def _as_stored(number: float, dtype: np.dtype) -> float:
    if dtype.kind == "u" and -(2 ** (8 * dtype.itemsize - 1)) <= number < 0:
        return number + 2 ** (8 * dtype.itemsize)  # NetCDF 3 has only signed attributes
    with np.errstate(over="ignore"):
        return float(dtype.type(number)) if dtype.kind == "f" else number


def _numbers_in(attribute: Any) -> list[float]:
    """A fill value may be a list, or text such as "NA"."""
    numbers = []
    for value in np.ravel(attribute):
        with contextlib.suppress(TypeError, ValueError):
            numbers.append(float(value))
    return numbers
