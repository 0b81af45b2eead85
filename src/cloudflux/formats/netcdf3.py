"""Classic NetCDF (CDF-1, 2 and 5). SciPy's reader would download a remote file whole."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import IO, Any, NamedTuple

import numpy as np

from cloudflux.formats.container import (
    Array,
    Container,
    Selection,
    drop_indexed_axes,
    plain_attributes,
    spans_of,
)
from cloudflux.storage.link import Link

# By NetCDF's type code.
_DTYPES = dict(enumerate(("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"), 1))
# In place of the unlimited dimension's size, in a file that was written as a stream.
_STREAMING = (2**32 - 1, 2**64 - 1)

# A tower's time steps lie this close together, and are too many to read one at a time.
SHORT_STRIDE_BYTES = 2**13


class _Variable(NamedTuple):
    """A variable as the header describes it."""

    name: str
    dims: tuple[str, ...]
    sizes: tuple[int, ...]  # the unlimited dimension has size 0
    attrs: dict[str, Any]
    dtype: np.dtype
    offset: int  # of its first value, in bytes

    @property
    def is_unlimited(self) -> bool:
        return bool(self.sizes) and self.sizes[0] == 0


class _HeaderReader:
    """A cursor in a file's header. Each method reads the next item."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.file_size = file.seek(0, io.SEEK_END)
        file.seek(0)
        version = self.read_bytes(4)[3]
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def read_bytes(self, length: int) -> bytes:
        if self._file.tell() + length > self.file_size:
            raise EOFError("its header ends early")
        return self._file.read(_padded(length))[:length]

    def read_integer(self, length: int | None = None) -> int:
        return int.from_bytes(self.read_bytes(length or self._count_bytes), "big")

    def read_name(self) -> str:
        name = self.read_bytes(self.read_integer())
        try:
            return name.decode()
        except UnicodeDecodeError:  # from before the format fixed UTF-8
            return name.decode("latin-1")

    def read_dtype(self) -> np.dtype:
        return np.dtype(">" + _DTYPES[self.read_integer(4)])

    def read_list_length(self) -> int:
        self.read_integer(4)  # a tag that says what kind of list follows
        return self.read_integer()

    def read_dimensions(self) -> list[tuple[str, int]]:
        return [(self.read_name(), self.read_integer()) for _ in range(self.read_list_length())]

    def read_attributes(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {}
        for _ in range(self.read_list_length()):
            name = self.read_name()
            dtype = self.read_dtype()
            data = self.read_bytes(self.read_integer() * dtype.itemsize)
            attrs[name] = data if dtype.kind == "S" else np.frombuffer(data, dtype)
        return plain_attributes(attrs)

    def read_variable(self, file_dimensions: list[tuple[str, int]]) -> _Variable:
        name = self.read_name()
        dimensions = [file_dimensions[self.read_integer()] for _ in range(self.read_integer())]
        attrs = self.read_attributes()
        dtype = self.read_dtype()
        self.read_integer()  # its size, which overflows for large variables
        offset = self.read_integer(self._offset_bytes)
        dims = tuple(dim for dim, _ in dimensions)
        sizes = tuple(size for _, size in dimensions)
        return _Variable(name, dims, sizes, attrs, dtype, offset)


@contextmanager
def open_arrays(link: Link, file: IO[bytes]) -> Iterator[Container]:
    yield _container(file)


@contextmanager
def open_bytes(content: bytes, is_local: bool) -> Iterator[Container]:
    """The arrays of a file that is already in memory."""
    yield _container(io.BytesIO(content))


def _container(file: IO[bytes]) -> Container:
    header = _HeaderReader(file)
    unlimited_size = header.read_integer()
    dimensions = header.read_dimensions()
    file_attrs = header.read_attributes()
    variables = [header.read_variable(dimensions) for _ in range(header.read_list_length())]

    unlimited_stride = _unlimited_stride(variables)
    if unlimited_size in _STREAMING and unlimited_stride:
        start = min(variable.offset for variable in variables if variable.is_unlimited)
        unlimited_size = (header.file_size - start) // unlimited_stride
    arrays = {}
    for variable in variables:
        dtype = variable.dtype
        shape = tuple(size or unlimited_size for size in variable.sizes)
        strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        if variable.is_unlimited:
            strides[0] = unlimited_stride
        last_value = variable.offset + _byte_offset([size - 1 for size in shape], strides)
        if all(shape) and last_value + dtype.itemsize > header.file_size:
            raise EOFError(f"{variable.name!r} runs past the end of the file")
        read = partial(_read, file, variable.offset, shape, strides, dtype)
        arrays[variable.name] = Array(variable.dims, shape, dtype, read, variable.attrs)
    return Container.from_arrays(arrays, file_attrs)


def _unlimited_stride(variables: list[_Variable]) -> int:
    """The size of one unlimited-dimension record, in which those variables are interleaved."""
    sizes = [
        variable.dtype.itemsize * math.prod(variable.sizes[1:])
        for variable in variables
        if variable.is_unlimited
    ]
    return sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))


def _padded(length: int) -> int:
    """A length rounded up to a multiple of four bytes."""
    return length + -length % 4


def _byte_offset(index: list[int], strides: list[int]) -> int:
    """How far a value lies from the array's first. Axes that `index` leaves out are at 0."""
    return sum(position * stride for position, stride in zip(index, strides, strict=False))


def _read(
    file: IO[bytes],
    offset: int,
    shape: tuple[int, ...],
    strides: list[int],
    dtype: np.dtype,
    selection: Selection,
) -> np.ndarray:
    spans = spans_of(selection, shape)
    if not all(spans):
        values = np.empty([len(span) for span in spans], dtype.newbyteorder("="))
    elif shape and strides[0] <= SHORT_STRIDE_BYTES:
        values = _read_at_once(file, offset, spans, strides, dtype)
    else:
        values = _read_by_runs(file, offset, shape, spans, strides, dtype)
    return drop_indexed_axes(values, selection)


def _read_by_runs(
    file: IO[bytes],
    offset: int,
    shape: tuple[int, ...],
    spans: list[range],
    strides: list[int],
    dtype: np.dtype,
) -> np.ndarray:
    """Make one read for each run of whole rows."""
    # A run covers the last two axes, as far as they are contiguous in the file.
    run_axis = len(shape)
    while run_axis > max(len(shape) - 2, 0):
        if strides[run_axis - 1] != dtype.itemsize * math.prod(shape[run_axis:]):
            break
        run_axis -= 1
    outer_spans, run_spans = spans[:run_axis], spans[run_axis:]
    run_shape: tuple[int, ...] = ()
    wanted: tuple[slice, ...] = ()
    if run_spans:
        run_shape = (len(run_spans[0]), *shape[run_axis + 1 :])
        wanted = (slice(None), *(slice(span.start, span.stop) for span in run_spans[1:]))

    values = np.empty([len(span) for span in spans], dtype.newbyteorder("="))
    for target in product(*(range(len(span)) for span in outer_spans)):
        run_start = [span[position] for span, position in zip(spans, (*target, 0), strict=False)]
        file.seek(offset + _byte_offset(run_start, strides))
        data = file.read(dtype.itemsize * math.prod(run_shape))
        values[target] = np.frombuffer(data, dtype).reshape(run_shape)[wanted]
    return values


def _read_at_once(
    file: IO[bytes], offset: int, spans: list[range], strides: list[int], dtype: np.dtype
) -> np.ndarray:
    """Make one read from the first value to the last, with whatever lies between them."""
    first = _byte_offset([span[0] for span in spans], strides)
    last = _byte_offset([span[-1] for span in spans], strides)
    file.seek(offset + first)
    data = file.read(last - first + dtype.itemsize)
    values: np.ndarray = np.ndarray([len(span) for span in spans], dtype, data, strides=strides)
    return values.astype(dtype.newbyteorder("="))
