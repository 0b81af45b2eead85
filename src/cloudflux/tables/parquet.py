"""Reading a Parquet file as a sheet."""

import io
from collections.abc import Callable
from typing import Any, TypeVar

import pyarrow as pa

from cloudflux.tables.archives import File
from cloudflux.tables.sheet import Sheet

T = TypeVar("T")


def open_parquet(file: File) -> Sheet:
    import pyarrow.parquet

    def with_file(action: Callable[[Any], T]) -> T:
        with file.open() as stream:
            seekable = stream if stream.seekable() else io.BytesIO(stream.read())
            return action(pyarrow.parquet.ParquetFile(seekable, pre_buffer=False))

    header = with_file(lambda parquet: parquet.schema_arrow.names)

    def load(indices: list[int]) -> list[pa.Array]:
        names = [header[index] for index in indices]
        table = with_file(lambda parquet: parquet.read(names, use_threads=False))
        return [table[name].combine_chunks() for name in names]

    return Sheet(header, load)
