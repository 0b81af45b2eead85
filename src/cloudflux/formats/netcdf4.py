"""NetCDF 4, read as the HDF5 that it is: h5py takes a file object, and so reads by range."""

import asyncio
import gc
import math
import posixpath
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import IO, Any

import deflate
import fsspec.asyn
import h5py
import numba
import numpy as np

from cloudflux.errors import InputError
from cloudflux.formats.chunked import Place, assemble
from cloudflux.formats.container import Array, Container, Selection, plain_attributes
from cloudflux.storage.link import Link

# HDF5 is quicker than a Python loop over smaller chunks, such as a tower's with one value each.
MIN_DIRECT_CHUNK_VALUES = 16
_INTERNAL = {"DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "NAME", "_Netcdf4Dimid"}


class _Collector:
    """h5py holds its global lock while fsspec's thread fetches for it. If the garbage collector
    ran on that thread and met an h5py object, each would wait for the other for ever."""

    def __init__(self) -> None:
        self._lock, self._pauses, self._was_on = threading.Lock(), 0, False

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self._was_on = self._was_on if self._pauses else gc.isenabled()
            self._pauses += 1
            gc.disable()
        try:
            fsspec.asyn.sync(fsspec.asyn.get_loop(), asyncio.sleep, 0)  # lets one under way end
            yield
        finally:
            gc.collect(1)  # busy threads might never all be out at once
            with self._lock:
                self._pauses -= 1
                if self._was_on and not self._pauses:
                    gc.enable()


_COLLECTOR = _Collector()


@contextmanager
def open_arrays(link: Link, file: IO[bytes]) -> Iterator[Container]:
    guard = nullcontext() if link.is_local else _COLLECTOR.paused()
    with guard, h5py.File(link.url if link.is_local else file, "r") as root:
        yield _container(root, link.is_local)


@contextmanager
def open_bytes(content: bytes, is_local: bool) -> Iterator[Container]:
    """The arrays of a file that is already in memory. `is_local` says where it came from."""
    with h5py.File(h5py.h5f.open_file_image(content)) as root:
        yield _container(root, is_local)


def _container(root: h5py.File, is_local: bool) -> Container:
    def variable(name: str) -> Any:
        """A remote file may not lead, by a link or by external storage, to local ones."""
        if not (is_local or isinstance(root.get(name, getlink=True), h5py.HardLink)):
            return None
        item = root.get(name)
        if not _is_variable(item):
            return None
        if not is_local and (item.external or item.is_virtual):
            raise InputError(f"{name!r} is stored in other files. Use a self-contained one.")
        return item

    def names() -> list[str]:
        return [name for name in root if variable(name) is not None]

    def open_array(name: str) -> Array:
        item = variable(name)
        if item is None:
            raise KeyError(name)
        dims = tuple(_dimension_name(item, axis) for axis in range(item.ndim))
        read = partial(_read_deflated, item) if _is_plainly_deflated(item) else item.__getitem__
        return Array(dims, item.shape, item.dtype, read, _attrs(item), item.chunks)

    return Container(names, open_array, lambda: _attrs(root))


def _is_plainly_deflated(item: h5py.Dataset) -> bool:
    settings = item.id.get_create_plist()
    filters = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
    usual = [h5py.h5z.FILTER_SHUFFLE] * item.shuffle + [h5py.h5z.FILTER_DEFLATE]
    is_numbers = item.dtype.kind in "fiu" and item.ndim > 1
    return filters == usual and is_numbers and math.prod(item.chunks) >= MIN_DIRECT_CHUNK_VALUES


def _read_deflated(item: h5py.Dataset, selection: Selection) -> np.ndarray:
    """libdeflate and a vectorised unshuffle take a quarter of the time of HDF5's own filters."""
    chunk, dtype, shuffled = item.chunks, item.dtype, item.shuffle

    def load(place: Place) -> np.ndarray | None:
        corner = tuple(number * size for number, size in zip(place, chunk, strict=True))
        try:
            skipped, data = item.id.read_direct_chunk(corner)
        except (OSError, RuntimeError):
            if item.id.get_chunk_info_by_coord(corner).byte_offset is None:
                return None
            raise
        size = math.prod(chunk) * dtype.itemsize
        try:  # a bit of `skipped` marks a filter that this chunk did not go through
            data = data if skipped >> shuffled & 1 else deflate.zlib_decompress(data, size)
        except deflate.DeflateError:
            raise OSError("a chunk does not inflate") from None
        planes = np.frombuffer(data, "uint8").reshape(dtype.itemsize, -1)
        if shuffled and not skipped & 1 and dtype.itemsize > 1:
            _unshuffle(planes, whole := np.empty(planes.shape[1], f"uint{8 * dtype.itemsize}"))
            return whole.view(dtype)
        return planes.reshape(-1).view(dtype)

    return assemble(selection, item.shape, chunk, dtype, item.fillvalue, partial(map, load))


@numba.njit(cache=True, nogil=True)
def _unshuffle(planes: np.ndarray, out: np.ndarray) -> None:
    """Plane k holds byte k of every value."""
    for start in range(0, len(out), 4096):
        part = out[start : start + 4096]
        for k in range(0, len(planes), 2):
            low, high = planes[k, start : start + 4096], planes[k + 1, start : start + 4096]
            for i in range(len(part)):
                pair = (np.uint64(low[i]) | np.uint64(high[i]) << np.uint64(8)) << np.uint64(8 * k)
                part[i] = pair | part[i] if k else pair


def _is_variable(item: Any) -> bool:
    """A dimension with no coordinate is stored as a data set too."""
    return isinstance(item, h5py.Dataset) and "not a netCDF var" not in str(item.attrs.get("NAME"))


def _dimension_name(item: h5py.Dataset, axis: int) -> str:
    if item.is_scale and axis == 0:
        return str(posixpath.basename(item.name))
    scales = item.dims[axis]
    return str(posixpath.basename(scales[0].name)) if len(scales) else f"dimension_{axis}"


def _attrs(item: Any) -> dict[str, Any]:
    values = {name: item.attrs[name] for name in item.attrs if name not in _INTERNAL}
    return plain_attributes({k: v for k, v in values.items() if not isinstance(v, h5py.Empty)})
