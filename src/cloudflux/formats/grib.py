"""GRIB 1 and 2 on regular or Gaussian latitude-longitude grids."""

import shutil
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from cloudflux.errors import InputError
from cloudflux.extras import optional_module
from cloudflux.formats.container import Array, Container, Selection
from cloudflux.storage.link import Link

_TIME_UNITS = "seconds since 1970-01-01"
_COPY_BUFFER_BYTES = 2**24
_MISSING = 1e30  # what ecCodes is asked to put in cells that have no value


class _FieldKey(NamedTuple):
    """What the messages of one variable have in common."""

    name: str
    level_type: str
    level: str
    step_type: str


class _Message(NamedTuple):
    """One GRIB message: a variable at one time."""

    end: int  # seconds since 1970
    duration: int  # seconds averaged or summed; 0 for an instant
    offset: int  # bytes into the file
    size: int  # bytes


@contextmanager
def open_arrays(link: Link, file: IO[bytes]) -> Iterator[Container]:
    import pyproj  # noqa: F401  (loaded after eccodes, its copy of PROJ crashes the process)

    eccodes = optional_module("eccodes", "grib")
    with ExitStack() as stack:
        local_file: IO[bytes]
        if link.is_local:
            local_file = stack.enter_context(Path(link.url).open("rb"))
        else:  # GRIB has no index: finding a field means passing over every message
            local_file = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(file, local_file, _COPY_BUFFER_BYTES)
            local_file.seek(0)
        try:
            yield Container.from_arrays(_scan(eccodes, local_file, file))
        except eccodes.CodesInternalError as error:
            raise OSError(str(error)) from None


def _scan(eccodes: Any, local_file: IO[bytes], file: IO[bytes]) -> dict[str, Array]:
    """The variables on the first message's grid. Their values are read later, from `file`."""
    fields: dict[_FieldKey, list[_Message]] = defaultdict(list)
    attrs: dict[_FieldKey, dict[str, Any]] = {}
    arrays: dict[str, Array] = {}
    first_grid = None
    while handle := eccodes.codes_grib_new_from_file(local_file):
        grid = eccodes.codes_get(handle, "md5GridSection")
        if first_grid is None:
            first_grid = grid
            arrays = _axes(eccodes, handle)
        if grid == first_grid:
            key = _field_key(eccodes, handle)
            fields[key].append(_describe_message(eccodes, handle))
            attrs[key] = _cf_attributes(eccodes, handle)
        eccodes.codes_release(handle)

    shape = (*arrays["lat"].shape, *arrays["lon"].shape)
    fields_per_name = Counter(key.name for key in fields)
    for key, messages in fields.items():
        name = key.name if fields_per_name[key.name] == 1 else "_".join(key)
        time_dim = f"{name}_time"
        arrays |= _time_axis(time_dim, messages)
        arrays[name] = Array(
            dims=(time_dim, "lat", "lon"),
            shape=(len(messages), *shape),
            dtype=np.dtype("f4"),
            read=partial(_read, eccodes, file, messages, shape),
            attrs=attrs[key],
            chunks=(1, *shape),
        )
    return arrays


def _field_key(eccodes: Any, handle: Any) -> _FieldKey:
    get = partial(eccodes.codes_get, handle)
    name = get("shortName")
    if name == "unknown":
        number_key = "indicatorOfParameter" if get("edition") == 1 else "parameterNumber"
        name = f"var{eccodes.codes_get_long(handle, number_key)}"
    return _FieldKey(name, get("typeOfLevel"), str(get("level")), get("stepType"))


def _describe_message(eccodes: Any, handle: Any) -> _Message:
    get_integer = partial(eccodes.codes_get_long, handle)
    eccodes.codes_set(handle, "stepUnits", "s")
    date = str(get_integer("validityDate"))
    clock = f"{get_integer('validityTime'):04}"
    end = np.datetime64(f"{date[:4]}-{date[4:6]}-{date[6:]}T{clock[:2]}:{clock[2:]}:00")
    return _Message(
        end=int(end.astype("int64")),
        duration=get_integer("endStep") - get_integer("startStep"),
        offset=int(eccodes.codes_get(handle, "offset")),
        size=get_integer("totalLength"),
    )


def _cf_attributes(eccodes: Any, handle: Any) -> dict[str, Any]:
    get = partial(eccodes.codes_get, handle)
    attrs = {"GRIB_centre": get("centre"), "long_name": get("name")}
    if get("units") != "unknown":
        attrs["units"] = get("units")
    return attrs


def _time_axis(dim: str, messages: list[_Message]) -> dict[str, Array]:
    ends = np.array([message.end for message in messages])
    durations = np.array([message.duration for message in messages])
    return {
        dim: Array.from_values((dim,), ends, units=_TIME_UNITS, bounds=f"{dim}_bounds"),
        f"{dim}_bounds": Array.from_values((dim, "bounds"), np.stack([ends - durations, ends], 1)),
    }


def _axes(eccodes: Any, handle: Any) -> dict[str, Array]:
    get = partial(eccodes.codes_get, handle)
    if get("gridType") not in ("regular_ll", "regular_gg") or get("jPointsAreConsecutive"):
        raise InputError(f"its {get('gridType')} grid is not supported. Ask for a regular one.")
    shape = get("Nj"), get("Ni")
    lat = eccodes.codes_get_array(handle, "latitudes").reshape(shape)[:, 0]
    lon = eccodes.codes_get_array(handle, "longitudes").reshape(shape)[0]
    return {
        "lat": Array.from_values(("lat",), lat, units="degrees_north"),
        "lon": Array.from_values(("lon",), lon, units="degrees_east"),
    }


def _read(
    eccodes: Any, file: IO[bytes], messages: list[_Message], shape: Any, selection: Selection
) -> np.ndarray:
    def decode(message: _Message) -> np.ndarray:
        file.seek(message.offset)
        handle = eccodes.codes_new_from_message(file.read(message.size))
        eccodes.codes_set(handle, "missingValue", _MISSING)
        values = eccodes.codes_get_values(handle).reshape(shape)[selection[1:]]
        eccodes.codes_release(handle)
        return np.where(values == _MISSING, np.nan, values).astype("f4")

    selected = messages[selection[0]]
    if isinstance(selected, list):
        return np.stack([decode(message) for message in selected])
    return decode(selected)
