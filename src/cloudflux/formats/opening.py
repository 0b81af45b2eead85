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
_HEAD_BYTES = 1024  # enough to recognise any format
_ARCHIVE_SIGNATURES = (b"PK", b"\x1f\x8b", b"BZh")  # zip, gzip and bzip2


@contextmanager
def open_container(link: Link, known_format: str | None = None) -> Iterator[tuple[Container, str]]:
    """Open a file or store, and yield its arrays and the name of its format.

    Any failure inside the `with` statement is reported with the file's name.
    """
    file: IO[bytes] | None = None
    try:
        with ExitStack() as stack:
            if known_format == "zarr" or (known_format is None and is_zarr(link)):
                format_name = "zarr"
            else:
                file = stack.enter_context(_open_file(link))
                format_name = known_format or _detect_format(file, link)
            yield stack.enter_context(reader_of(format_name).open_arrays(link, file)), format_name
    except (InputError, RunError) as error:
        if str(link) in str(error):
            raise
        raise type(error)(f"{link}: {error}") from error
    except (OSError, ValueError, RuntimeError, EOFError, KeyError) as error:
        # A library may have replaced the remote file's error with a vaguer one of its own.
        failure = getattr(file, "failure", None)
        if failure:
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
    return any(link.child(key).fetch(0, 1) is not None for key in ZARR_METADATA)


def fingerprint(link: Link, format_name: str | None) -> str:
    """Text that changes when a file changes, or when a store's metadata is written."""
    candidates = [link.child(key) for key in ZARR_METADATA] if format_name == "zarr" else [link]
    for candidate in candidates:
        info = candidate.info()
        if info:
            return storage.fingerprint_from_info(info)
    raise link.missing()


def _open_file(link: Link) -> IO[bytes]:
    if link.is_local:
        return storage.with_retries(link.url, lambda: io.FileIO(link.url))
    return cast(IO[bytes], RangeFile(link))


def _detect_format(file: IO[bytes], link: Link) -> str:
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    format_name = format_of(head)
    if format_name:
        return format_name
    for name, entry in FORMATS.items():
        has_suffix = storage.name_of(link.url).lower().endswith(entry.suffixes)
        if has_suffix and not entry.signatures and name != "zarr":  # a store is never one file
            return name
    if head.startswith(_ARCHIVE_SIGNATURES):
        advice = "It is an archive: unpack it first"
    elif b"<html" in head.lower():
        advice = "It is a web page, perhaps a login form: fetch it again"
    elif head:
        advice = "Check the path"
    else:
        advice = "It is empty: fetch it again"
    *titles, last = dict.fromkeys(entry.title for entry in FORMATS.values())
    raise InputError(f"{link} is not {', '.join(titles)} or {last}. {advice}.")
