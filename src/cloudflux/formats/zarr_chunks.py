"""Reading a plain Zarr array's chunks directly, so that tasks need not open its metadata."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numcodecs
import numpy as np

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.formats.chunked import ChunkIndex, read_parts, read_selection
from cloudflux.formats.container import Part, Selection
from cloudflux.storage.link import Link

_COMPRESSORS = (None, "blosc", "zstd", "gzip", "zlib", "lz4")
_BLOSC_HEADER_BYTES = 16  # its last four hold the compressed length


@dataclass(frozen=True)
class PlainChunks:
    """A reader of unsharded chunks in C order, with one compressor at most."""

    prefix: str  # a chunk's key is this, and then its index joined by `separator`
    separator: str
    shape: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    dtype: np.dtype
    fill: Any
    compressor: str | None

    @classmethod
    def from_array(cls, array: Any) -> Self | None:
        """The reader for a `zarr.Array`, or None if the array is not plain enough."""
        metadata = array.metadata.to_dict()
        dtype = array.dtype
        if dtype.kind not in "fiu" or not array.ndim:
            return None
        if metadata["zarr_format"] == 2:
            prefix = ""
            separator = metadata["dimension_separator"]
            compressor = metadata["compressor"] and metadata["compressor"]["id"]
            is_plain = metadata["order"] == "C" and not metadata["filters"]
        else:
            serializer, *compressors = metadata["codecs"]
            key_encoding = metadata["chunk_key_encoding"]
            separator = key_encoding["configuration"]["separator"]
            prefix = f"c{separator}" if key_encoding["name"] == "default" else ""
            compressor = compressors[0]["name"] if compressors else None
            is_plain = (
                serializer["name"] == "bytes"
                and len(compressors) < 2
                and key_encoding["name"] in ("default", "v2")
                and metadata["chunk_grid"]["name"] == "regular"
            )
            is_big_endian = serializer.get("configuration", {}).get("endian") == "big"
            dtype = dtype.newbyteorder(">" if is_big_endian else "<")
        if not is_plain or compressor not in _COMPRESSORS:
            return None
        fill = 0 if array.fill_value is None else array.fill_value
        return cls(
            f"{array.path}/{prefix}", separator, array.shape, array.chunks, dtype, fill, compressor
        )

    def read(self, store: Link, selection: Selection) -> np.ndarray:
        load = partial(self._load, store)
        return read_selection(selection, self.shape, self.chunk_shape, self.dtype, self.fill, load)

    def parts(self, store: Link, selection: Selection) -> Iterator[Part]:
        return read_parts(selection, self.shape, self.chunk_shape, partial(self._load, store))

    def _load(self, store: Link, indices: list[ChunkIndex]) -> Iterator[np.ndarray | None]:
        links = [
            store.child(self.prefix + self.separator.join(map(str, index))) for index in indices
        ]
        if store.is_local or len(links) < 2:
            yield from map(self._decompress, links, map(Link.fetch, links))
            return
        with ThreadPoolExecutor(storage.PARALLEL_REQUESTS) as pool:
            yield from map(self._decompress, links, pool.map(Link.fetch, links))

    def _decompress(self, link: Link, data: bytes | None) -> np.ndarray | None:
        if data is None:
            return None
        try:
            if self.compressor == "blosc":
                _check_blosc_length(data)
            if self.compressor:
                data = numcodecs.get_codec({"id": self.compressor}).decode(data)
            return np.frombuffer(data, self.dtype).reshape(self.chunk_shape)
        except Exception as error:  # each codec has errors of its own
            raise InputError(
                f"cannot read {link}: {error}. It may be damaged or cut short: fetch it again."
            ) from error


def _check_blosc_length(data: bytes) -> None:
    """Refuse a chunk that is cut short. Blosc itself trusts the length in its header."""
    declared = int.from_bytes(data[_BLOSC_HEADER_BYTES - 4 : _BLOSC_HEADER_BYTES], "little")
    if len(data) < max(declared, _BLOSC_HEADER_BYTES):
        raise ValueError("it ends early")
