"""Finding a variable's time coordinate among a file's arrays."""

from dataclasses import dataclass, field

import numpy as np

from cloudflux.errors import InputError
from cloudflux.formats.cf.axes import coordinate_of
from cloudflux.formats.cf.calendars import Calendar, decode_times, is_time_units
from cloudflux.formats.container import Array, Container


@dataclass(frozen=True, eq=False)
class TimeCoordinate:
    """A time coordinate, in its calendar's seconds."""

    values: np.ndarray
    calendar: Calendar = field(default_factory=Calendar)
    bounds: np.ndarray | None = None
    is_climatology: bool = False
    filled: slice = field(default_factory=lambda: slice(None))


def time_coordinate_of(
    container: Container, array: Array
) -> tuple[str | None, TimeCoordinate | None]:
    """The variable's time dimension, if any, and its stamps, which a scalar may supply."""
    candidates: list[tuple[str | None, Array | None]]
    candidates = [(dim, coordinate_of(container, dim)) for dim in array.dims]
    scalars = [name for name in ("valid_time", "time") if name not in array.dims]
    candidates += [
        (None, each) for name in scalars if (each := container.get(name)) and not each.shape
    ]
    for dim, time in candidates:
        if time is None:
            continue
        if not all(time.shape):
            raise InputError("it has no time steps. Fetch it again, or leave it out.")
        if time.dtype.kind == "M":
            return dim, TimeCoordinate(
                time.values().astype("datetime64[s]").astype("int64").reshape(-1)
            )
        if is_time_units(units := time.text("units")):
            name = time.text("calendar")
            values, calendar = decode_times(time.values().reshape(-1), units, name)
            bounds = container.get(time.text("bounds"))
            usable = (
                bounds is not None and bounds.shape[-1:] == (2,) and dim in (*bounds.dims, None)
            )
            edges = bounds.values().reshape(-1, 2) if bounds and usable else None
            if bounds and edges is not None:
                edges = decode_times(edges, bounds.text("units") or units, name)[0]
            return dim, TimeCoordinate(values, calendar, edges, "climatology" in time.attrs)
        if dim and dim.lower() == "year" and time.dtype.kind in "iu":
            return dim, TimeCoordinate(Calendar().month_start(time.values().astype("int64") * 12))
    for dim, size in zip(array.dims, array.shape, strict=True):
        if size == 12 and dim.lower().startswith("mon"):  # dated to year 1, as a typical year
            own = coordinate_of(container, dim)
            months = own.values() if own and own.dtype.kind in "iuf" else np.arange(12)
            if sorted(months - months.min()) == list(range(12)) and months.min() in (0, 1):
                return dim, TimeCoordinate(
                    Calendar().month_start(12 + (months - months.min()).astype(int))
                )
    return None, None
