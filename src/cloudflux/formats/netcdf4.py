"""NetCDF 4, read as the HDF5 that it is: h5py takes a file object, and so reads by range."""

import asyncio
import gc
import math
import posixpath
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import IO, Any

import deflate
import fsspec.asyn
import h5py
import numba
import numpy as np

from cloudflux.errors import InputError
from cloudflux.formats.chunked import ChunkIndex, read_selection
from cloudflux.formats.container import Array, Container, Selection, plain_attributes
from cloudflux.storage.link import Link

# HDF5 is quicker than a Python loop over smaller chunks, such as a tower's with one value each.
MIN_DIRECT_CHUNK_VALUES = 16
_INTERNAL_ATTRIBUTES = {"DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "NAME", "_Netcdf4Dimid"}
_UNSHUFFLE_BATCH = 4096  # values; few enough to stay in the processor's cache


class _GarbageCollector:
    """A switch that pauses Python's garbage collector while any thread reads a remote file.

    h5py holds its global lock while fsspec's thread fetches for it. If the collector ran on that
    thread and met an h5py object, the two threads would deadlock.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._was_enabled = False

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            if not self._pauses:
                self._was_enabled = gc.isenabled()
            self._pauses += 1
            gc.disable()
        try:
            # Wait for any collection that is already running on fsspec's thread.
            fsspec.asyn.sync(fsspec.asyn.get_loop(), asyncio.sleep, 0)
            yield
        finally:
            gc.collect(1)  # with busy threads, the pause might otherwise never end
            with self._lock:
                self._pauses -= 1
                if self._was_enabled and not self._pauses:
                    gc.enable()


_GARBAGE_COLLECTOR = _GarbageCollector()


@contextmanager
def open_arrays(link: Link, file: IO[bytes]) -> Iterator[Container]:
    guard = nullcontext() if link.is_local else _GARBAGE_COLLECTOR.paused()
    with guard, h5py.File(link.url if link.is_local else file, "r") as root:
        yield _container(root, link.is_local)


@contextmanager
def open_bytes(content: bytes, is_local: bool) -> Iterator[Container]:
    """The arrays of a file that is already in memory. `is_local` says where it came from."""
    with h5py.File(h5py.h5f.open_file_image(content)) as root:
        yield _container(root, is_local)


def _container(root: h5py.File, is_local: bool) -> Container:
    def find_variable(name: str) -> Any:
        # A remote file may not lead to local ones, by a link or by external storage.
        if not (is_local or isinstance(root.get(name, getlink=True), h5py.HardLink)):
            return None
        dataset = root.get(name)
        if not _is_variable(dataset):
            return None
        if not is_local and (dataset.external or dataset.is_virtual):
            raise InputError(f"{name!r} is stored in other files. Use a self-contained one.")
        return dataset

    def names() -> list[str]:
        return [name for name in root if find_variable(name) is not None]

    def open_array(name: str) -> Array:
        dataset = find_variable(name)
        if dataset is None:
            raise KeyError(name)
        dims = tuple(_dimension_name(dataset, axis) for axis in range(dataset.ndim))
        read = partial(_read_with_hdf5, dataset)
        if _is_plainly_deflated(dataset):
            read = partial(_read_deflated, dataset)
        return Array(dims, dataset.shape, dataset.dtype, read, _attributes(dataset), dataset.chunks)

    return Container(names, open_array, lambda: _attributes(root))


def _is_plainly_deflated(dataset: h5py.Dataset) -> bool:
    """Whether `_read_deflated` can read the chunks, and would be quicker than HDF5."""
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
    plain_filters = [h5py.h5z.FILTER_DEFLATE]
    if dataset.shuffle:
        plain_filters.insert(0, h5py.h5z.FILTER_SHUFFLE)
    return (
        filters == plain_filters
        and dataset.dtype.kind in "fiu"
        and dataset.ndim > 1
        and math.prod(dataset.chunks) >= MIN_DIRECT_CHUNK_VALUES
    )


def _read_deflated(dataset: h5py.Dataset, selection: Selection) -> np.ndarray:
    """Read with libdeflate and a vectorised unshuffle, in a quarter of HDF5's own time."""
    chunk_shape = dataset.chunks
    dtype = dataset.dtype
    is_shuffled = dataset.shuffle
    chunk_bytes = math.prod(chunk_shape) * dtype.itemsize
    # Each chunk has a mask, with a bit set for each filter that it skipped.
    shuffle_bit = 0b01
    deflate_bit = 0b10 if is_shuffled else 0b01

    def load(index: ChunkIndex) -> np.ndarray | None:
        corner = tuple(number * size for number, size in zip(index, chunk_shape, strict=True))
        try:
            skipped_filters, data = dataset.id.read_direct_chunk(corner)
        except (OSError, RuntimeError):
            if dataset.id.get_chunk_info_by_coord(corner).byte_offset is None:
                return None
            raise
        if not skipped_filters & deflate_bit:
            try:
                data = deflate.zlib_decompress(data, chunk_bytes)
            except deflate.DeflateError:
                raise OSError("a chunk does not inflate") from None
        planes = np.frombuffer(data, "uint8").reshape(dtype.itemsize, -1)
        if is_shuffled and not skipped_filters & shuffle_bit and dtype.itemsize > 1:
            unshuffled = np.empty(planes.shape[1], f"uint{8 * dtype.itemsize}")
            _unshuffle(planes, unshuffled)
            return unshuffled.view(dtype)
        return planes.reshape(-1).view(dtype)

    return read_selection(
        selection, dataset.shape, chunk_shape, dtype, dataset.fillvalue, partial(map, load)
    )


@numba.njit(cache=True, nogil=True)
def _unshuffle(planes: np.ndarray, out: np.ndarray) -> None:
    """Undo HDF5's shuffle, two bytes at a time. Plane k holds byte k of every value."""
    for start in range(0, len(out), _UNSHUFFLE_BATCH):
        stop = start + _UNSHUFFLE_BATCH
        batch = out[start:stop]
        for k in range(0, len(planes), 2):
            low, high = planes[k, start:stop], planes[k + 1, start:stop]
            for i in range(len(batch)):
                pair = (np.uint64(low[i]) | np.uint64(high[i]) << np.uint64(8)) << np.uint64(8 * k)
                batch[i] = pair | batch[i] if k else pair


def _is_variable(node: Any) -> bool:
    # A dimension with no coordinate is stored as a data set too.
    return isinstance(node, h5py.Dataset) and "not a netCDF var" not in str(node.attrs.get("NAME"))


def _read_with_hdf5(dataset: h5py.Dataset, selection: Selection) -> np.ndarray:
    is_whole = all(part == slice(None) for part in selection)
    return dataset[() if is_whole else selection]  # HDF5 is slower over a selection of everything


def _dimension_name(dataset: h5py.Dataset, axis: int) -> str:
    if dataset.is_scale and axis == 0:
        return str(posixpath.basename(dataset.name))
    # A tool that copies or deletes variables can leave a reference that leads nowhere.
    with suppress(OSError, RuntimeError, ValueError, KeyError, TypeError):
        scales = dataset.dims[axis]
        if len(scales):
            return str(posixpath.basename(scales[0].name))
    return f"dimension_{axis}"


def _attributes(node: Any) -> dict[str, Any]:
    attrs = {name: node.attrs[name] for name in node.attrs if name not in _INTERNAL_ATTRIBUTES}
    return plain_attributes(
        {name: value for name, value in attrs.items() if not isinstance(value, h5py.Empty)}
    )
