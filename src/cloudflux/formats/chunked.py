"""Reading a selection straight from an array's chunks, which skips the libraries' slow paths."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product

import numpy as np

from cloudflux.formats.container import Part, Selection, spans_of
from cloudflux.indexing import split_by_chunk

Place = tuple[int, ...]  # a chunk's number along each axis
# Gives each chunk's values at full size, or None for one that was never written.
Loader = Callable[[list[Place]], Iterable[np.ndarray | None]]


def assemble(
    selection: Selection,
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
    dtype: np.dtype,
    fill: float,
    load: Loader,
) -> np.ndarray:
    values = np.empty(list(map(len, spans_of(selection, shape))), dtype.newbyteorder("="))
    for target, part in parts(selection, shape, chunk, load):
        if part is not None and part.shape == values.shape == chunk:
            values = part
        else:
            values[target] = fill if part is None else part
    return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in selection)]


def parts(
    selection: Selection, shape: tuple[int, ...], chunk: tuple[int, ...], load: Loader
) -> Iterator[Part]:
    """What each chunk holds of the selection."""
    overlaps = product(*map(split_by_chunk, spans_of(selection, shape), chunk))
    found = [tuple(zip(*each, strict=True)) for each in overlaps]
    for (_, inside, target), loaded in zip(found, load([each[0] for each in found]), strict=True):
        yield target, None if loaded is None else loaded.reshape(chunk)[inside]
