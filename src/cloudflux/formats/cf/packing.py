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
    """How an array's values are stored. A value is `stored * scale + offset`."""

    dtype: np.dtype
    fills: tuple[float, ...]  # the stored numbers that mean "missing"
    valid_range: tuple[float, float]  # in stored numbers
    scale: float
    offset: float
    is_signed_in_file: bool  # though `_Unsigned` makes `dtype` unsigned

    @classmethod
    def from_array(cls, array: Array) -> Self:
        attrs = array.attrs
        dtype = stored_dtype(array)
        scale = declared_number(attrs, "scale_factor", 1.0)
        offset = declared_number(attrs, "add_offset", 0.0)
        fills = declared_fills(attrs, dtype)
        if dtype.kind in "iu":  # a fill of -999.9 is stored as -999
            fills = tuple(np.trunc(fills).tolist())
        return cls(
            dtype=dtype,
            valid_range=declared_range(attrs, dtype, scale, offset),
            fills=fills,
            scale=scale,
            offset=offset,
            is_signed_in_file=dtype.kind != array.dtype.kind,
        )

    def unpack(self, stored: np.ndarray) -> np.ndarray:
        """Values as float64, with NaN for the fills. The valid range is left to the caller."""
        values = stored.astype(self.dtype).astype("float64")
        is_fill = np.isin(values, self.fills) | (np.abs(values) > NETCDF_DEFAULT_FILL)
        return np.where(is_fill, np.nan, values * self.scale + self.offset)

    @property
    def unpacked_range(self) -> tuple[float, float]:
        """The lowest and highest valid result of `unpack`."""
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
    fills = [_as_stored(number, dtype) for number in numbers if not np.isnan(number)]
    return tuple(dict.fromkeys(fills))


def declared_range(
    attrs: Mapping[str, Any], dtype: np.dtype, scale: float, offset: float
) -> tuple[float, float]:
    """The lowest and highest valid stored number: `valid_range`, or `valid_min` and `valid_max`."""
    declared: Any = np.ravel(attrs.get("valid_range", ()))
    if declared.shape != (2,) or declared.dtype.kind not in "iuf":
        declared = [attrs.get("valid_min"), attrs.get("valid_max")]
    limits = []
    for limit, side in zip(declared, (-1, 1), strict=True):
        kind = np.asarray(limit).dtype.kind
        if kind not in "iuf" or np.size(limit) != 1:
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
    """The numbers in an attribute, which may be a list, or text such as "NA"."""
    numbers = []
    for value in np.ravel(attribute):
        with contextlib.suppress(TypeError, ValueError):
            numbers.append(float(value))
    return numbers
