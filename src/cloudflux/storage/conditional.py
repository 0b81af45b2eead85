"""Writes that depend on what is there, so that of two racing writers one knows that it lost."""

import contextlib
import os
import random
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.errors import RunError
from cloudflux.storage import faults, files
from cloudflux.storage.clients import filesystem
from cloudflux.storage.retries import with_retries
from cloudflux.storage.secrets import public
from cloudflux.storage.urls import is_local

MAX_RACES = 20
# Given a file's bytes, or None if there is no file, says what it should hold.
Change = Callable[[bytes | None], bytes]


def create(url: str, data: bytes) -> bytes:
    """Write a file unless it exists. Returns what it holds, whoever wrote that."""
    return update(url, lambda old: data if old is None else old)


def update(url: str, change: Change, clock: Clock = SYSTEM_CLOCK) -> bytes:
    """Change a file, starting again if another writer gets in between. Returns what it holds."""
    if is_local(url):
        return with_retries(url, lambda: _update_locked(url, change), "write")
    for race in range(MAX_RACES):
        old, etag = _read(url)
        new = change(old)
        if new == old or _write_if_unchanged(url, new, old is None, etag):
            return new
        clock.sleep(random.uniform(0, 0.05 * race))
    raise RunError(f"cannot write {public(url)}: others keep changing it. Try again.")


def _update_locked(url: str, change: Change) -> bytes:
    Path(url).parent.mkdir(parents=True, exist_ok=True)
    with _locked(Path(url).parent):
        old = files.read_if_there(url)
        new = change(old)
        if new != old:
            files.write_bytes(url, new)
    return new


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold a lock on the folder. The kernel frees the lock of a process that dies."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def _read(url: str) -> tuple[bytes | None, str | None]:
    """The content and its ETag. The tag is read first, so that it is never the newer of them."""
    fs, path = filesystem(url)

    def read() -> tuple[bytes | None, str | None]:
        try:
            etag = fs.info(path).get("ETag") if "s3" in fs.protocol else None
            return fs.cat_file(path), etag
        except FileNotFoundError:
            return None, None

    return with_retries(url, read)


def _write_if_unchanged(url: str, data: bytes, is_new: bool, etag: str | None) -> bool:
    fs, path = filesystem(url)
    condition = {}
    if is_new:
        condition["mode"] = "create"
    elif etag:
        condition["IfMatch"] = etag

    def write() -> bool:
        try:
            fs.pipe_file(path, data, **condition)
        except Exception as error:
            if isinstance(error, FileExistsError) or faults.http_status(error) in (409, 412):
                return False
            raise
        return True

    return with_retries(url, write, "write")
