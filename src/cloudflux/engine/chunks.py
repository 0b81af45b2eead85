"""Zarr v3 chunks and shards as bytes. Calling the codec directly skips zarr's cost per chunk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Final, Self

import google_crc32c
import numpy as np
from numcodecs import blosc

from cloudflux.engine.sparse import deal, runs
from cloudflux.errors import RunError

COMPRESSOR: Final = "lz4"
LEVEL = 5
_ABSENT = 2**64 - 1
blosc.use_threads = False  # the workers are the parallelism


def encode(values: np.ndarray, shape: tuple[int, ...], fill: float) -> bytes:
    """A chunk at the array's edge is stored at full size."""
    if values.shape != shape:
        whole = np.full(shape, fill, values.dtype)
        whole[tuple(map(slice, values.shape))] = values
        values = whole
    return blosc.compress(np.ascontiguousarray(values), COMPRESSOR.encode(), LEVEL, blosc.SHUFFLE)


def decode(data: bytes, shape: tuple[int, ...], name: str, dtype: str = "float32") -> np.ndarray:
    try:
        if len(data) != int.from_bytes(data[12:16], "little"):  # Blosc itself trusts its header
            raise ValueError("cut short")
        return np.frombuffer(blosc.decompress(data), dtype).reshape(shape)
    except (ValueError, RuntimeError) as error:
        raise RunError(f"{name} is damaged. Delete its version's folder and run again.") from error


def pieces(
    values: np.ndarray, chunk: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each chunk of a block that starts on a chunk's corner, with its place in the block."""
    counts = [-(-length // size) for length, size in zip(values.shape, chunk, strict=True)]
    for place in product(*map(range, counts)):
        yield (
            place,
            values[
                tuple(slice(i * size, (i + 1) * size) for i, size in zip(place, chunk, strict=True))
            ],
        )


@dataclass(frozen=True, eq=False)
class Placement:
    """Where some of a tile's cells lie in its chunks: by a chunk's row and column, the `runs`
    from their numbers among those cells to their positions in it."""

    chunk: tuple[int, ...]
    parts: dict[tuple[int, int], np.ndarray]

    @classmethod
    def of(
        cls, tile: tuple[int, int], chunk: tuple[int, ...], cells: np.ndarray, has_value: np.ndarray
    ) -> Self:
        """Chunks where no cell has a value are left out, and read as the fill."""
        rows, columns = np.divmod(cells, tile[1])
        across = -(-tile[1] // chunk[2])
        numbers = rows // chunk[1] * across + columns // chunk[2]
        within = rows % chunk[1] * chunk[2] + columns % chunk[2]
        order = np.argsort(numbers, kind="stable")
        used = np.flatnonzero(np.bincount(numbers[has_value]))
        ends = np.searchsorted(numbers[order], [used, used + 1]).tolist()
        parts = {
            divmod(number, across): runs(order[start:stop], within[order[start:stop]])
            for number, start, stop in zip(used.tolist(), *ends, strict=True)
        }
        return cls(chunk, parts)

    def encode(self, values: np.ndarray, fill: float) -> dict[tuple[int, ...], bytes]:
        """From (steps, cells) to the chunks, by their place in the block."""
        depth, found = self.chunk[0], {}
        whole = np.empty((depth, self.chunk[1] * self.chunk[2]), values.dtype)
        for place, own in self.parts.items():
            whole[:] = fill
            for number, start in enumerate(range(0, len(values), depth)):
                whole[len(values) - start :] = fill
                deal(values[start : start + depth], own, whole)
                found[number, *place] = encode(whole, whole.shape, fill)
        return dict(sorted(found.items()))


def shard(chunks: dict[tuple[int, ...], bytes], counts: tuple[int, ...]) -> bytes:
    """The chunks, then their offsets and lengths, then a checksum of those."""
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
