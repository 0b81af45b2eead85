"""Reading a selection straight from an array's chunks, which skips the libraries' slow paths."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product

import numpy as np

from cloudflux.formats.container import Part, Selection, drop_indexed_axes, spans_of
from cloudflux.indexing import split_by_chunk

ChunkIndex = tuple[int, ...]  # a chunk's number along each axis
# Gives each chunk's values at full size, or None for one that was never written.
Loader = Callable[[list[ChunkIndex]], Iterable[np.ndarray | None]]


def read_selection(
    selection: Selection,
    shape: tuple[int, ...],
    chunk_shape: tuple[int, ...],
    dtype: np.dtype,
    fill: float,
    load: Loader,
) -> np.ndarray:
    """The selected values as one array, with `fill` where a chunk was never written."""
    values = np.empty([len(span) for span in spans_of(selection, shape)], dtype.newbyteorder("="))
    for target, part in read_parts(selection, shape, chunk_shape, load):
        if part is not None and part.shape == values.shape == chunk_shape:
            values = part  # exactly one chunk, so there is nothing to copy
        else:
            values[target] = fill if part is None else part
    return drop_indexed_axes(values, selection)


def read_parts(
    selection: Selection, shape: tuple[int, ...], chunk_shape: tuple[int, ...], load: Loader
) -> Iterator[Part]:
    """Yield what each chunk holds of the selection."""
    along_each_axis = map(split_by_chunk, spans_of(selection, shape), chunk_shape)
    # For each chunk: its index, the part of it that is selected, and where that part goes.
    overlaps = [tuple(zip(*axis_parts, strict=True)) for axis_parts in product(*along_each_axis)]
    chunks = load([index for index, _, _ in overlaps])
    for (_, in_chunk, target), chunk in zip(overlaps, chunks, strict=True):
        yield target, None if chunk is None else chunk.reshape(chunk_shape)[in_chunk]
