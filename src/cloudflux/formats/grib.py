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


class _Message(NamedTuple):
    end: int
    length: int  # seconds averaged or summed; 0 for an instant
    offset: int
    size: int


@contextmanager
def open_arrays(link: Link, file: IO[bytes]) -> Iterator[Container]:
    import pyproj  # noqa: F401  (loaded after eccodes, its copy of PROJ crashes the process)

    codes = optional_module("eccodes", "grib")
    with ExitStack() as stack:
        local: IO[bytes]
        if link.is_local:
            local = stack.enter_context(Path(link.url).open("rb"))
        else:  # GRIB has no index: finding a field means passing over every message
            local = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(file, local, 2**24)
            local.seek(0)
        try:
            yield Container.from_arrays(_arrays(codes, local, file))
        except codes.CodesInternalError as error:
            raise OSError(str(error)) from None


def _arrays(codes: Any, scanned: IO[bytes], file: IO[bytes]) -> dict[str, Array]:
    fields: dict[tuple[str, ...], list[_Message]] = defaultdict(list)
    attrs: dict[tuple[str, ...], dict[str, Any]] = {}
    arrays: dict[str, Array] = {}
    grid = None
    while handle := codes.codes_grib_new_from_file(scanned):
        get, number = partial(codes.codes_get, handle), partial(codes.codes_get_long, handle)
        if grid is None:
            grid, arrays = get("md5GridSection"), _axes(codes, handle)
        if get("md5GridSection") == grid:
            name = get("shortName")
            if name == "unknown":
                first_edition = get("edition") == 1
                name = (
                    f"var{number('indicatorOfParameter' if first_edition else 'parameterNumber')}"
                )
            key: tuple[str, ...] = name, get("typeOfLevel"), str(get("level")), get("stepType")
            codes.codes_set(handle, "stepUnits", "s")
            date, clock = str(number("validityDate")), f"{number('validityTime'):04}"
            end = np.datetime64(f"{date[:4]}-{date[4:6]}-{date[6:]}T{clock[:2]}:{clock[2:]}:00")
            length = number("endStep") - number("startStep")
            place = int(get("offset")), number("totalLength")
            fields[key].append(_Message(int(end.astype("int64")), length, *place))
            attrs[key] = {"GRIB_centre": get("centre"), "long_name": get("name")}
            attrs[key] |= {} if get("units") == "unknown" else {"units": get("units")}
        codes.codes_release(handle)

    shape = (*arrays["lat"].shape, *arrays["lon"].shape)
    uses = Counter(key[0] for key in fields)
    for key, messages in fields.items():
        name = key[0] if uses[key[0]] == 1 else "_".join(key)
        time = f"{name}_time"
        ends, lengths = np.array([message[:2] for message in messages]).T
        arrays[time] = Array.from_values((time,), ends, units=_TIME_UNITS, bounds=f"{time}_bounds")
        arrays[f"{time}_bounds"] = Array.from_values(
            (time, "bounds"), np.stack([ends - lengths, ends], 1)
        )
        read = partial(_read, codes, file, messages, shape)
        dims, whole = (time, "lat", "lon"), (len(messages), *shape)
        arrays[name] = Array(dims, whole, np.dtype("f4"), read, attrs[key], (1, *shape))
    return arrays


def _axes(codes: Any, handle: Any) -> dict[str, Array]:
    get = partial(codes.codes_get, handle)
    if get("gridType") not in ("regular_ll", "regular_gg") or get("jPointsAreConsecutive"):
        raise InputError(f"its {get('gridType')} grid is not supported. Ask for a regular one.")
    shape = get("Nj"), get("Ni")
    lat = codes.codes_get_array(handle, "latitudes").reshape(shape)[:, 0]
    lon = codes.codes_get_array(handle, "longitudes").reshape(shape)[0]
    return {
        "lat": Array.from_values(("lat",), lat, units="degrees_north"),
        "lon": Array.from_values(("lon",), lon, units="degrees_east"),
    }


def _read(
    codes: Any, file: IO[bytes], messages: list[_Message], shape: Any, selection: Selection
) -> np.ndarray:
    def decode(message: _Message) -> np.ndarray:
        file.seek(message.offset)
        handle = codes.codes_new_from_message(file.read(message.size))
        codes.codes_set(handle, "missingValue", 1e30)
        values = codes.codes_get_values(handle).reshape(shape)[selection[1:]]
        codes.codes_release(handle)
        return np.where(values == 1e30, np.nan, values).astype("f4")

    chosen = messages[selection[0]]
    return np.stack([*map(decode, chosen)]) if isinstance(chosen, list) else decode(chosen)
