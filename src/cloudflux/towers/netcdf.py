"""A single site's NetCDF file, such as PLUMBER2's, as a sheet with a row per time."""

import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from cloudflux.errors import InputError
from cloudflux.periods import SECONDS
from cloudflux.towers.sheet import Sheet

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_DEFAULT_FILL = 9.9e36
# Not a zone of zero: UTC is CF's default, which files in local time are written with too.
_WITH_ZONE = re.compile(r"(.*:[\d.]+|.*\s)([-+](?=.*[1-9])\d\d?(?::?\d\d)?)")


@dataclass(frozen=True)
class _Variable:
    data: Any
    attributes: Mapping[str, Any]

    def text(self, attribute: str) -> str:
        return _text(self.attributes.get(attribute, ""))


def open_netcdf(content: bytes) -> Sheet:
    variables, attributes = _contents(content)
    clock = next((name for name in variables if name.lower() == "time"), None)
    if clock is None or len(variables[clock].data.shape) != 1:
        raise InputError("it has no `time` variable, so it is not a tower's record.")
    length = variables[clock].data.shape[0]
    # A constant, such as the latitude, is a column that repeats it.
    header = [
        name
        for name, each in variables.items()
        if math.prod(each.data.shape) in (1, length) or _is_characters(each)
    ]
    if not any(math.prod(variables[name].data.shape) == length for name in set(header) - {clock}):
        raise InputError(
            "none of its variables has one value per time. A tower file holds one site: "
            "give a grid under `products`, and save several sites as a table."
        )

    def load(positions: list[int]) -> list[pa.Array]:
        return [
            _times(variables, name) if name == clock else _column(variables[name], length)
            for name in (header[position] for position in positions)
        ]

    units = {index: variables[name].text("units") for index, name in enumerate(header)}
    site = next(
        (_text(attributes[key]) for key in ("site_code", "site_id") if key in attributes), ""
    )
    return Sheet(header, load, units, site=site or None, is_netcdf=True)


def _contents(content: bytes) -> tuple[dict[str, _Variable], Mapping[str, Any]]:
    # From memory and below xarray: with one value per chunk, anything else is many times slower.
    if content.startswith(b"CDF\x05"):
        raise InputError("it is in the CDF-5 format. Convert it with `nccopy -k nc4`.")
    if content.startswith(b"CDF"):
        from scipy.io import netcdf_file

        classic = netcdf_file(io.BytesIO(content), mmap=False)
        found = {name: _Variable(v.data, v._attributes) for name, v in classic.variables.items()}
        return found, classic._attributes
    import h5py

    file = h5py.File(h5py.h5f.open_file_image(content))
    return {
        name: _Variable(each, each.attrs)
        for name, each in file.items()
        if isinstance(each, h5py.Dataset)
        and not _text(each.attrs.get("NAME", "")).startswith("This is a netCDF dimension")
    }, file.attrs


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return "".join(map(_text, value.ravel()))
    if type(value).__name__ == "Empty":  # how h5py gives an empty attribute
        return ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _is_characters(variable: _Variable) -> bool:
    return variable.data.dtype == "S1" and sum(size > 1 for size in variable.data.shape) <= 1


def _column(variable: _Variable, length: int) -> pa.Array:
    stored = np.asarray(variable.data[()]).ravel()
    if _is_characters(variable):
        return pa.repeat(_text(b"".join(stored)), length)
    if stored.dtype.kind in "SOU":
        return pa.array([_text(each) for each in np.broadcast_to(stored, length)])
    return pa.array(np.ascontiguousarray(np.broadcast_to(_unpacked(stored, variable), length)))


def _unpacked(stored: np.ndarray, variable: _Variable) -> np.ndarray:
    attributes = variable.attributes
    missing = np.abs(stored.astype(float)) > _DEFAULT_FILL
    for name in ("_FillValue", "missing_value"):
        if name in attributes:
            missing |= np.isin(stored, np.asarray(attributes[name]).astype(stored.dtype))
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    # A float32 latitude of 47.11667 should not become 47.11666870117.
    values = stored.astype(str if stored.size == 1 else float).astype(float)
    return np.where(missing, np.nan, values * scale + offset)


def _times(variables: dict[str, _Variable], name: str) -> pa.Array:
    """The start of each row: its lower bound, if the file has bounds."""
    import cftime

    clock = variables[name]
    units, calendar = clock.text("units"), clock.text("calendar").lower() or "standard"
    bounds = variables.get(clock.text("bounds"))
    stored = np.asarray(bounds.data[()])[:, 0] if bounds else np.asarray(clock.data[()])
    if " since " not in units or not len(stored):
        return _column(clock, len(stored))
    # cftime would turn the times into UTC, which would then pass for local time.
    units, zone = match.groups() if (match := _WITH_ZONE.fullmatch(units)) else (units, "")
    try:
        if calendar not in _REAL_CALENDARS:
            dates = cftime.num2date(stored, units, calendar)
            return pa.array([each.isoformat() + zone for each in dates])
        anchor = math.floor(stored[0])
        first, second = cftime.num2date([anchor, anchor + 1], units, calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(f"its times in {units!r} cannot be read: {error}.") from None
    seconds = (stored.astype(float) - anchor) * (second - first).total_seconds()
    times = np.datetime64(first.isoformat()).astype(SECONDS) + np.rint(seconds).astype("m8[s]")
    return pa.array(np.char.add(times.astype(str), zone) if zone else times)
