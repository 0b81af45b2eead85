"""HDF-EOS grids in HDF4, as NASA ships MODIS products."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np

from cloudflux.errors import InputError
from cloudflux.extras import optional_module
from cloudflux.formats.container import Array, Container, plain_attributes, regular_axes
from cloudflux.storage.link import Link

_COPY_BUFFER_BYTES = 2**24
# By HDF4's type code.
_DTYPES = {3: "u1", 5: "f4", 6: "f8", 20: "i1", 21: "u1", 22: "i2", 23: "u2", 24: "i4", 25: "u4"}


@contextmanager
def open_arrays(link: Link, file: IO[bytes]) -> Iterator[Container]:
    library = optional_module("pyhdf.SD", "hdf4")
    with ExitStack() as stack:
        path = link.url
        if not link.is_local:  # the HDF4 library opens nothing but local files
            copy = stack.enter_context(tempfile.NamedTemporaryFile(suffix=".hdf"))
            shutil.copyfileobj(file, copy, _COPY_BUFFER_BYTES)
            copy.flush()
            path = copy.name
        try:
            root = library.SD(path)
            stack.callback(root.end)
            shape, arrays = _first_grid(root.attributes().get("StructMetadata.0", ""))
            for name, (_, field_shape, type_code, _) in root.datasets().items():
                if tuple(field_shape) == shape:
                    field = root.select(name)
                    stack.callback(field.endaccess)
                    dtype = np.dtype(_DTYPES[type_code])
                    attrs = _cf_attributes(field.attributes())
                    arrays[name] = Array(("y", "x"), shape, dtype, field.__getitem__, attrs, shape)
            yield Container.from_arrays(arrays)
        except library.HDF4Error as error:
            raise OSError(str(error)) from None


def _first_grid(metadata: str) -> tuple[tuple[int, int], dict[str, Array]]:
    """The shape and coordinates of the first grid in a file's HDF-EOS metadata."""

    def entry(name: str) -> list[str]:
        match = re.search(rf"\b{name}=\(?([^)\n]*)", metadata)
        if not match:
            raise InputError("it holds no HDF-EOS grid. Swaths need gridding first.")
        return match[1].strip().split(",")

    rows, columns = int(entry("YDim")[0]), int(entry("XDim")[0])
    corners = np.array([entry("UpperLeftPointMtrs"), entry("LowerRightMtrs")], float)
    projection = entry("Projection")[0]
    if projection == "GCTP_SNSOID":
        crs = f"+proj=sinu +R={entry('ProjParams')[0]} +units=m"
    elif projection == "GCTP_GEO":
        crs = "EPSG:4326"
        corners = _unpack_degrees(corners)
    else:
        raise InputError(f"its projection {projection} is not supported. Convert it to GeoTIFF.")
    (west, north), (east, south) = corners
    x_size, y_size = (east - west) / columns, (south - north) / rows
    return (rows, columns), regular_axes(west, north, x_size, y_size, (rows, columns), crs)


def _unpack_degrees(packed: np.ndarray) -> np.ndarray:
    """Degrees from angles that are packed as DDDMMMSSS.SS: degrees, minutes and seconds."""
    size = np.abs(packed)
    return np.sign(packed) * (size // 1e6 + size % 1e6 // 1e3 / 60 + size % 1e3 / 3600)


def _cf_attributes(stored: dict[str, Any]) -> dict[str, Any]:
    attrs = plain_attributes(stored | {"grid_mapping": "crs"})
    if "add_offset" in attrs:  # HDF4 subtracts the offset and then scales
        attrs["add_offset"] = -attrs["add_offset"] * attrs.get("scale_factor", 1)
    if "valid_range" in attrs:
        attrs["valid_min"], attrs["valid_max"] = attrs.pop("valid_range")
    return attrs
