"""Files as they are downloaded: compressed, or inside zip archives."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

from cloudflux import storage
from cloudflux.errors import InputError

MAX_EXPANDED_BYTES = 16 * 2**30
MAX_EXPANSION = 500
ALWAYS_ALLOWED_BYTES = 2**26
MAX_MEMBERS = 20_000
MAX_NESTING = 3

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
TABLE_NAME = re.compile(r"[^.~].*\.(csv|tsv|txt|dat|xlsx|parquet|nc4?|zip)(\.(gz|bz2|xz))?", re.I)


@dataclass(frozen=True)
class File:
    """A file at a URL, or within the archives there."""

    url: str
    members: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "/".join([storage.public(self.url), *self.members])

    @property
    def name(self) -> str:
        return self.members[-1].rpartition("/")[2] if self.members else storage.name_of(self.url)

    @property
    def stem(self) -> str:
        return re.sub(r"(\.[A-Za-z]\w*)?(\.(gz|bz2|xz))?$", "", self.name, count=1)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, decompressed."""
        with ExitStack() as stack:
            stream = stack.enter_context(storage.open_binary(self.url))
            if storage.is_http(self.url) and not _takes_ranges(stream):
                stream = io.BytesIO(storage.read_bytes(self.url))
            elif not storage.is_local(self.url):  # fsspec's files lack part of the file interface
                stream = io.BufferedReader(stream)  # type: ignore[type-var]
            for member in self.members:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(member))
            head = stream.read(6)
            stream.seek(0)
            for mark, decompress in _DECOMPRESSORS.items():
                if head.startswith(mark):
                    expanded = stack.enter_context(decompress(stream))
                    stream = io.BufferedReader(_Bounded(expanded, stream))
            yield stream


def _takes_ranges(stream: IO[bytes]) -> bool:
    try:
        stream.seek(-1, io.SEEK_END)
        stream.read(1)
        stream.seek(0)
    except (ValueError, OSError):
        return False
    return True


class _Bounded(io.RawIOBase):
    """A decompressed stream that stops at the limits, since it does not declare its size."""

    def __init__(self, expanded: IO[bytes], compressed: IO[bytes]) -> None:
        self._expanded, self._compressed = expanded, compressed

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._expanded.read(len(buffer))
        check_expansion(self._expanded.tell(), self._compressed.tell())
        buffer[: len(data)] = data
        return len(data)


def check_expansion(expanded: int, compressed: int) -> None:
    if expanded > max(min(MAX_EXPANSION * compressed, MAX_EXPANDED_BYTES), ALWAYS_ALLOWED_BYTES):
        raise InputError(
            f"it expands to more than {MAX_EXPANSION} times its size or "
            f"{MAX_EXPANDED_BYTES >> 30} GiB, the limit for a compressed table. "
            "If it is genuine, unpack it first."
        )


def checked_entries(stream: IO[bytes]) -> list[zipfile.ZipInfo]:
    """What a zip archive or workbook holds, if that is within the limits."""
    with zipfile.ZipFile(stream) as archive:
        entries = archive.infolist()
    if len(entries) > MAX_MEMBERS:
        raise InputError(f"an archive may hold {MAX_MEMBERS:,} files. Unpack this one first.")
    for entry in entries:
        check_expansion(entry.file_size, entry.compress_size)
        if entry.flag_bits & 1:
            raise InputError("it is protected by a password. Unpack it first.")
    total = min(sum(entry.file_size for entry in entries), MAX_EXPANDED_BYTES)
    check_expansion(total, stream.seek(0, io.SEEK_END))
    return entries


def unpack(file: File) -> list[File]:
    """The file itself, or the tables in it if it is a zip archive."""
    if TABLE_NAME.fullmatch(file.name) and not file.name.lower().endswith(".zip"):
        return [file]
    with file.open() as stream:
        if stream.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return [file]
        entries = checked_entries(stream)
    if any(entry.filename == "xl/workbook.xml" for entry in entries):
        return [file]
    if len(file.members) >= MAX_NESTING:
        raise InputError(f"archives may be nested {MAX_NESTING} deep. Unpack this one first.")
    members = [File(file.url, (*file.members, entry.filename)) for entry in entries]
    tables = [each for m in members if TABLE_NAME.fullmatch(m.name) for each in unpack(m)]
    if not tables:
        raise InputError("the archive holds no CSV, xlsx, Parquet or NetCDF file. Check the path.")
    return tables
