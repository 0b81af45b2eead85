"""A Zarr array that is plain enough to read without zarr, or its metadata, in each task."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numcodecs
import numpy as np

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.formats.chunked import Place, assemble, parts
from cloudflux.formats.container import Part, Selection
from cloudflux.storage.link import Link

_COMPRESSORS = (None, "blosc", "zstd", "gzip", "zlib", "lz4")


@dataclass(frozen=True)
class PlainChunks:
    """Unsharded chunks in C order, with one compressor at most."""

    prefix: str  # of a chunk's key, which its numbers follow
    separator: str
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: np.dtype
    fill: Any
    compressor: str | None

    @classmethod
    def of(cls, array: Any) -> Self | None:
        metadata, dtype = array.metadata.to_dict(), array.dtype
        if dtype.kind not in "fiu" or not array.ndim:
            return None
        if metadata["zarr_format"] == 2:
            prefix, separator = "", metadata["dimension_separator"]
            compressor = metadata["compressor"] and metadata["compressor"]["id"]
            is_plain = metadata["order"] == "C" and not metadata["filters"]
        else:
            first, *rest = metadata["codecs"]
            keys, compressor = metadata["chunk_key_encoding"], rest[0]["name"] if rest else None
            separator = keys["configuration"]["separator"]
            prefix = f"c{separator}" if keys["name"] == "default" else ""
            is_plain = (
                first["name"] == "bytes" and len(rest) < 2 and keys["name"] in ("default", "v2")
            )
            is_plain &= metadata["chunk_grid"]["name"] == "regular"
            dtype = dtype.newbyteorder(
                ">" if first.get("configuration", {}).get("endian") == "big" else "<"
            )
        if not is_plain or compressor not in _COMPRESSORS:
            return None
        fill = 0 if array.fill_value is None else array.fill_value
        return cls(
            f"{array.path}/{prefix}", separator, array.shape, array.chunks, dtype, fill, compressor
        )

    def read(self, store: Link, selection: Selection) -> np.ndarray:
        return assemble(
            selection, self.shape, self.chunk, self.dtype, self.fill, partial(self._load, store)
        )

    def parts(self, store: Link, selection: Selection) -> Iterator[Part]:
        return parts(selection, self.shape, self.chunk, partial(self._load, store))

    def _load(self, store: Link, places: list[Place]) -> Iterator[np.ndarray | None]:
        links = [
            store.child(self.prefix + self.separator.join(map(str, place))) for place in places
        ]
        if store.is_local or len(links) < 2:
            yield from map(self._decoded, links, map(Link.fetch, links))
            return
        with ThreadPoolExecutor(storage.PARALLEL_REQUESTS) as pool:
            yield from map(self._decoded, links, pool.map(Link.fetch, links))

    def _decoded(self, link: Link, data: bytes | None) -> np.ndarray | None:
        if data is None:
            return None
        try:
            if self.compressor == "blosc" and len(data) < max(
                int.from_bytes(data[12:16], "little"), 16
            ):
                raise ValueError("it ends early")  # Blosc itself trusts its header
            if self.compressor:
                data = numcodecs.get_codec({"id": self.compressor}).decode(data)
            return np.frombuffer(data, self.dtype).reshape(self.chunk)
        except Exception as error:  # each codec has errors of its own
            raise InputError(
                f"cannot read {link}: {error}. It may be damaged or cut short: fetch it again."
            ) from error
