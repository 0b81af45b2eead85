"""Classic NetCDF (CDF-1, 2 and 5). SciPy's reader would download a remote file whole."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import IO, Any

import numpy as np

from cloudflux.formats.container import Array, Container, Selection, plain_attributes, spans_of
from cloudflux.storage.link import Link

_TYPES = dict(enumerate(("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"), 1))

# A tower's time steps lie this close together, and are too many to read one at a time.
SHORT_STRIDE_BYTES = 2**13


class _Header:
    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.size = file, file.seek(0, 2)
        file.seek(0)
        version = self.bytes(4)[3]
        self.count_bytes, self.offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def bytes(self, length: int) -> bytes:
        if self.file.tell() + length > self.size:
            raise EOFError("its header ends early")
        return self.file.read(length + -length % 4)[:length]

    def number(self, length: int | None = None) -> int:
        return int.from_bytes(self.bytes(length or self.count_bytes), "big")

    def name(self) -> str:
        return self.bytes(self.number()).decode()

    def dtype(self) -> np.dtype:
        return np.dtype(">" + _TYPES[self.number(4)])

    def entries(self) -> range:
        self.number(4)
        return range(self.number())

    def attributes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for _ in self.entries():
            name, dtype = self.name(), self.dtype()
            data = self.bytes(self.number() * dtype.itemsize)
            found[name] = data if dtype.kind == "S" else np.frombuffer(data, dtype)
        return plain_attributes(found)


@contextmanager
def open_arrays(link: Link, file: IO[bytes]) -> Iterator[Container]:
    yield _container(file)


@contextmanager
def open_bytes(content: bytes, is_local: bool) -> Iterator[Container]:
    """The arrays of a file that is already in memory."""
    yield _container(io.BytesIO(content))


def _container(file: IO[bytes]) -> Container:
    header = _Header(file)
    records = header.number()
    dimensions = [(header.name(), header.number()) for _ in header.entries()]
    file_attrs = header.attributes()
    variables = []
    for _ in header.entries():
        name = header.name()
        dims = [dimensions[header.number()] for _ in range(header.number())]
        attrs, dtype = header.attributes(), header.dtype()
        header.number()  # its size, which overflows for large variables
        variables.append((name, dims, attrs, dtype, header.number(header.offset_bytes)))

    # Variables on the unlimited dimension, stored with length 0, are interleaved record by record.
    record_sizes = [
        dtype.itemsize * math.prod(size for _, size in dims[1:])
        for _, dims, _, dtype, _ in variables
        if dims and dims[0][1] == 0
    ]
    padded = record_sizes if len(record_sizes) == 1 else [n + -n % 4 for n in record_sizes]
    arrays = {}
    for name, dims, attrs, dtype, begin in variables:
        shape = tuple(size or records for _, size in dims)
        strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        if dims and dims[0][1] == 0:
            strides[0] = sum(padded)
        last = begin + sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True))
        if all(shape) and last + dtype.itemsize > header.size:
            raise EOFError(f"{name!r} runs past the end of the file")
        read = partial(_read, file, begin, shape, strides, dtype)
        arrays[name] = Array(tuple(dim for dim, _ in dims), shape, dtype, read, attrs)
    return Container.from_arrays(arrays, file_attrs)


def _read(
    file: IO[bytes],
    begin: int,
    shape: tuple[int, ...],
    strides: list[int],
    dtype: np.dtype,
    selection: Selection,
) -> np.ndarray:
    """One read for each run of whole rows."""
    spans = spans_of(selection, shape)
    dropped = tuple(slice(None) if isinstance(part, slice) else 0 for part in selection)
    if shape and all(spans) and strides[0] <= SHORT_STRIDE_BYTES:
        return _read_across(file, begin, spans, strides, dtype)[dropped]
    outer = len(shape)
    while outer > max(len(shape) - 2, 0) and (
        strides[outer - 1] == dtype.itemsize * math.prod(shape[outer:])
    ):
        outer -= 1
    values = np.empty([len(span) for span in spans], dtype.newbyteorder("="))
    inner = spans[outer:]
    run_shape = (len(inner[0]), *shape[outer + 1 :]) if inner else ()
    columns = (slice(None), *(slice(span.start, span.stop) for span in inner[1:])) if inner else ()
    for place in product(*(range(len(span)) for span in spans[:outer])) if values.size else ():
        corner = [span[i] for span, i in zip(spans, (*place, 0), strict=False)]
        file.seek(begin + sum(i * stride for i, stride in zip(corner, strides, strict=False)))
        data = file.read(dtype.itemsize * math.prod(run_shape))
        values[place] = np.frombuffer(data, dtype).reshape(run_shape)[columns]
    return values[dropped]


def _read_across(
    file: IO[bytes], begin: int, spans: list[range], strides: list[int], dtype: np.dtype
) -> np.ndarray:
    """One read from the first value to the last, with whatever lies between them."""
    first = sum(span[0] * stride for span, stride in zip(spans, strides, strict=True))
    last = sum(span[-1] * stride for span, stride in zip(spans, strides, strict=True))
    file.seek(begin + first)
    data = file.read(last - first + dtype.itemsize)
    values: np.ndarray = np.ndarray([len(span) for span in spans], dtype, data, strides=strides)
    return values.astype(dtype.newbyteorder("="))
