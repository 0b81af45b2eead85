"""One variable of one file: its description, and reading it as (time, y, x)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cloudflux.errors import InputError
from cloudflux.formats.cf.axes import geometry_of, gridded_names, spatial_dims
from cloudflux.formats.cf.packing import stored_dtype
from cloudflux.formats.cf.times import TimeCoordinate, time_coordinate_of
from cloudflux.formats.container import Container, Reader, Shortcut
from cloudflux.formats.geometry import Geometry
from cloudflux.periods import named_span
from cloudflux.wording import listing, suggestion

_KEPT = (
    "units", "standard_name", "long_name", "positive", "scale_factor", "add_offset", "_FillValue",
    "missing_value", "valid_range", "valid_min", "valid_max", "_Unsigned", "GRIB_centre",
)  # fmt: skip


class MissingVariable(InputError):
    """The file has no such variable, which a job with several fluxes can pass over."""


@dataclass(frozen=True, eq=False)
class Raster:
    """All that is needed to read a variable without looking at its coordinates again."""

    format: str
    name: str
    axes: tuple[str | int, ...]  # per stored dimension: "time", "y", "x", "mean" or an index
    geometry: Geometry
    time: TimeCoordinate | None
    chunks: tuple[int, int, int]
    dtype: np.dtype
    attrs: dict[str, Any]
    depth: int = 1  # how many stored values are averaged into one
    shortcut: Shortcut | None = None

    @property
    def steps(self) -> int:
        return len(self.time.values) if self.time else 1

    def read(
        self,
        stored: Reader,
        steps: slice,
        rows: slice,
        columns: slice,
        is_data: Callable[[np.ndarray], np.ndarray] = np.isfinite,
    ) -> np.ndarray:
        """Stored values as a (time, y, x) array in the machine's byte order.

        `is_data` masks values before a mean over a further dimension.
        """
        parts = {"time": steps, "y": rows, "x": columns}
        selection = (
            parts.get(axis, slice(None)) if isinstance(axis, str) else axis for axis in self.axes
        )
        values = np.asarray(stored(tuple(selection)))
        order = [axis for axis in self.axes if isinstance(axis, str)]
        if "mean" in order:
            values = np.where(is_data(values), values, np.nan)
            values = values.mean(axis=tuple(np.flatnonzero(np.array(order) == "mean").tolist()))
            order = [axis for axis in order if axis != "mean"]
        if "time" not in order:
            values, order = values[None], ["time", *order]
        return self.native(values.transpose([order.index(axis) for axis in parts]))

    def native(self, values: np.ndarray) -> np.ndarray:
        """Contiguous, in the machine's byte order, and unsigned if the file says so."""
        values = np.require(values, values.dtype.newbyteorder("="), "C")
        is_unsigned = self.dtype.kind == "u" and values.dtype.kind == "i"
        return values.view(self.dtype) if is_unsigned else values


def describe(
    container: Container,
    kind: str,
    name: str | None = None,
    *,
    hints: Sequence[str] = (),
    select: Mapping[str, int | str] | None = None,
    crs: str | None = None,
    fallback_crs: str | None = None,
) -> Raster:
    """The variable called `name`; else the first that `hints` name; else the only one."""
    name = _choose(container, kind, name, hints)
    array = container[name]
    if (dims := spatial_dims(container, array)) is None:
        raise InputError(f"{name!r} has no latitude and longitude axes: it lies on {array.dims}.")
    time_dim, stamps = time_coordinate_of(container, array)
    roles = {dims[0]: "y", dims[1]: "x", time_dim: "time"}
    if unknown := set(select or ()) - (set(array.dims) - set(roles)):
        raise InputError(f"{name!r} has no dimension {unknown.pop()!r} to select. Remove it.")
    axes = tuple(
        roles.get(dim) or _fixed_index(name, dim, size, select or {})
        for dim, size in zip(array.dims, array.shape, strict=True)
    )
    geometry = geometry_of(container, array, dims, crs, fallback_crs)
    chunks = dict(zip(axes, array.chunks, strict=True)) if array.chunks else {}
    attrs = {key: array.attrs[key] for key in _KEPT if key in array.attrs}
    if "grib_to_netcdf" in str(container.attrs.get("history")):
        attrs.setdefault("GRIB_centre", "ecmf")
    dtype = stored_dtype(array)
    shape = chunks.get("time", 1), chunks.get("y", 1), chunks.get("x", 1)
    depth = math.prod(size for axis, size in zip(axes, array.shape, strict=True) if axis == "mean")
    return Raster(
        kind,
        name,
        axes,
        geometry,
        stamps and _filled_part(stamps, container),
        shape,
        dtype,
        attrs,
        depth,
        array.shortcut,
    )


def _filled_part(stamps: TimeCoordinate, container: Container) -> TimeCoordinate:
    """A store that is still growing may say how much of its time axis it has filled."""
    first, last = (container.attrs.get(f"valid_time_{end}") for end in ("start", "stop"))
    if not (first and last):
        return stamps
    span = named_span(str(first))[0], named_span(str(last))[1]
    start, stop = np.searchsorted(stamps.calendar.to_real(stamps.values), span)
    return replace(stamps, filled=slice(start, stop))


def _choose(container: Container, kind: str, name: str | None, hints: Sequence[str]) -> str:
    if name is not None and container.get(name) is not None:
        return name
    names = gridded_names(container)
    if not names:
        raise InputError("it holds no variable on latitude and longitude, or x and y, axes.")
    if kind == "geotiff" and len(names) == 1 and not (name or "").removeprefix("band_").isdigit():
        return names[0]  # a band's name is seldom the product's
    if name is not None:
        number = name.removeprefix("band_")
        if kind == "geotiff" and number.isdigit() and 1 <= int(number) <= len(names):
            return names[int(number) - 1]
        raise MissingVariable(f"it has no variable {name!r}. {suggestion(name, names)}")
    for hint in hints:
        found = [
            each for each in names if hint in (each.lower(), container[each].text("standard_name"))
        ]
        if len(found) == 1:
            return found[0]
    if len(names) > 1:
        raise InputError(
            f"it holds several variables. Add `variable`, one of: {listing(names, 24)}."
        )
    return names[0]


def _fixed_index(name: str, dim: str, size: int, select: Mapping[str, int | str]) -> int | str:
    if dim not in select and size > 1:
        if dim.lower() in ("time", "t"):
            raise InputError(f"its {dim!r} has no units such as 'days since 2000-01-01'. Add them.")
        raise InputError(
            f"{name!r} has a further dimension {dim!r} of {size}. Add `select: {{{dim}: 0}}` "
            "with the index that you want, or `mean`."
        )
    if isinstance(index := select.get(dim, 0), int) and not 0 <= index < size:
        raise InputError(f"`select` asks for {dim} {index}. Choose from 0 to {size - 1}.")
    return index
