"""Telling a file's format from its content, and opening it."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from cloudflux import storage
from cloudflux.errors import InputError, RunError
from cloudflux.formats.container import Container
from cloudflux.formats.registry import FORMATS, SUFFIXES, format_of, reader_of
from cloudflux.storage.link import Link
from cloudflux.storage.ranges import RangeFile

ZARR_METADATA = ("zarr.json", ".zmetadata", ".zgroup")


@contextmanager
def open_container(link: Link, known_format: str | None = None) -> Iterator[tuple[Container, str]]:
    """A file or store's arrays and its format. Any failure inside is reported with its name."""
    file: IO[bytes] | None = None
    try:
        with ExitStack() as stack:
            kind = known_format
            if kind == "zarr" or (kind is None and is_zarr(link)):
                kind = "zarr"
            else:
                file = stack.enter_context(_open_file(link))
                kind = kind or _detected_format(file, link)
            yield stack.enter_context(reader_of(kind).open_arrays(link, file)), kind
    except (InputError, RunError) as error:
        if str(link) in str(error):
            raise
        raise type(error)(f"{link}: {error}") from error
    except (OSError, ValueError, RuntimeError, EOFError, KeyError) as error:
        if failure := getattr(file, "failure", None):
            raise failure from error
        reason = storage.public(str(error.__cause__ or error))
        raise InputError(
            f"cannot read {link}: {reason}. It may be damaged or cut short: fetch it again."
        ) from error


def is_zarr(link: Link) -> bool:
    if link.is_local:
        return Path(link.url).is_dir()
    name = storage.name_of(link.url).lower()
    if "zarr" in name:
        return True
    if name.endswith(SUFFIXES):
        return False
    return any(link.child(each).fetch(0, 1) is not None for each in ZARR_METADATA)


def fingerprint(link: Link, kind: str | None) -> str:
    """Text that changes when the file does. For a store, when its metadata is written."""
    for part in [link.child(name) for name in ZARR_METADATA] if kind == "zarr" else [link]:
        if info := part.info():
            return storage.fingerprint_from_info(info)
    raise link.missing()


def _open_file(link: Link) -> IO[bytes]:
    if link.is_local:
        return storage.with_retries(link.url, lambda: io.FileIO(link.url))
    return cast(IO[bytes], RangeFile(link))


def _detected_format(file: IO[bytes], link: Link) -> str:
    head = file.read(1024)
    file.seek(0)
    kind = format_of(head)
    if kind:
        return kind
    if head.startswith((b"PK", b"\x1f\x8b", b"BZh")):
        advice = "It is an archive: unpack it first"
    elif b"<html" in head.lower():
        advice = "It is a web page, perhaps a login form: fetch it again"
    else:
        advice = "Check the path" if head else "It is empty: fetch it again"
    *titles, last = dict.fromkeys(entry.title for entry in FORMATS.values())
    raise InputError(f"{link} is not {', '.join(titles)} or {last}. {advice}.")
