"""Zarr v3 chunks and shards as bytes. Calling the codec directly skips zarr's cost per chunk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Final, Self

import google_crc32c
import numpy as np
from numcodecs import blosc

from cloudflux.errors import RunError
from cloudflux.indexing import count_parts, split_by_chunk
from cloudflux.output.sparse import copy_cells, copy_runs

COMPRESSOR: Final = "lz4"
LEVEL = 5
_ABSENT = 2**64 - 1
blosc.use_threads = False  # the workers are the parallelism


def encode(values: np.ndarray, shape: tuple[int, ...], fill: float) -> bytes:
    """Compress one chunk. One at the array's edge is padded to the full shape with the fill."""
    if values.shape != shape:
        whole = np.full(shape, fill, values.dtype)
        whole[tuple(map(slice, values.shape))] = values
        values = whole
    return blosc.compress(np.ascontiguousarray(values), COMPRESSOR.encode(), LEVEL, blosc.SHUFFLE)


def decode(
    data: bytes, shape: tuple[int, ...], name: str, dtype: str | np.dtype = "float32"
) -> np.ndarray:
    try:
        if len(data) != int.from_bytes(data[12:16], "little"):  # Blosc itself trusts its header
            raise ValueError("cut short")
        return np.frombuffer(blosc.decompress(data), dtype).reshape(shape)
    except (ValueError, RuntimeError) as error:
        raise RunError(f"{name} is damaged. Delete its version's folder and run again.") from error


def split(
    values: np.ndarray, chunk: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each chunk's place and a view of its values, for an array that starts at a chunk's corner."""
    for parts in product(*map(split_by_chunk, map(range, values.shape), chunk)):
        yield tuple(part.number for part in parts), values[*(part.in_result for part in parts)]


@dataclass(frozen=True, eq=False)
class Placement:
    """Where some of a tile's cells lie in its chunks.

    `parts` has, by a chunk's row and column in the tile, the `copy_runs` from the cells' positions
    among the chosen ones to their positions in the chunk.
    """

    chunk: tuple[int, ...]
    parts: dict[tuple[int, int], np.ndarray]

    @classmethod
    def from_cells(
        cls, tile: tuple[int, int], chunk: tuple[int, ...], cells: np.ndarray, has_value: np.ndarray
    ) -> Self:
        """`cells` are flat indices. A chunk in which none has a value is left out of the store."""
        rows, columns = np.divmod(cells, tile[1])
        across = count_parts(tile[1], chunk[2])
        numbers = rows // chunk[1] * across + columns // chunk[2]
        within = rows % chunk[1] * chunk[2] + columns % chunk[2]
        order = np.argsort(numbers, kind="stable")
        used = np.flatnonzero(np.bincount(numbers[has_value]))
        ends = np.searchsorted(numbers[order], [used, used + 1]).tolist()
        parts = {
            divmod(number, across): copy_runs(order[start:stop], within[order[start:stop]])
            for number, start, stop in zip(used.tolist(), *ends, strict=True)
        }
        return cls(chunk, parts)

    def encode(self, values: np.ndarray, fill: float) -> dict[tuple[int, ...], bytes]:
        """Compress (steps, cells) values into chunks, by their places in the task."""
        depth, encoded = self.chunk[0], {}
        whole = np.empty((depth, self.chunk[1] * self.chunk[2]), values.dtype)
        for place, runs in self.parts.items():
            whole[:] = fill
            for number, start in enumerate(range(0, len(values), depth)):
                whole[len(values) - start :] = fill
                copy_cells(values[start : start + depth], runs, whole)
                encoded[number, *place] = encode(whole, whole.shape, fill)
        return dict(sorted(encoded.items()))


def shard(chunks: dict[tuple[int, ...], bytes], counts: tuple[int, ...]) -> bytes:
    """One object that holds the chunks, then their offsets and lengths, then those' checksum."""
    index, offset = np.full((*counts, 2), _ABSENT, "<u8"), 0
    for place, data in chunks.items():
        index[place] = offset, len(data)
        offset += len(data)
    table = index.tobytes()
    return b"".join([*chunks.values(), table, google_crc32c.value(table).to_bytes(4, "little")])


def unshard(data: bytes, counts: tuple[int, ...]) -> dict[tuple[int, ...], bytes]:
    index = np.frombuffer(data[-4 - 16 * math.prod(counts) : -4], "<u8").reshape(*counts, 2)
    spans = {place: index[place].tolist() for place in product(*map(range, counts))}
    return {place: data[at : at + size] for place, (at, size) in spans.items() if at != _ABSENT}
