"""Local paths and URLs: naming, listing, reading and writing them through fsspec."""

import contextlib
import errno
import glob
import os
import posixpath
import random
import re
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar
from urllib.parse import unquote, urljoin, urlsplit, urlunsplit

import fsspec

from cloudflux import errors, faults, s3
from cloudflux.errors import InputError, RunError, optional_module

T = TypeVar("T")

RETRY_PAUSES = (0.1, 0.2, 0.5, 1.0, 2.0, 4.0, 8.0)
SILENT_SECONDS = 30.0  # of a web server, after which a request has failed
PARALLEL_REQUESTS = 16
PARTIAL = ".partial"  # ends the name of a local file while it is written
_EXTRAS = {"gs": "gcsfs", "gcs": "gcsfs", "az": "adlfs", "abfs": "adlfs", "abfss": "adlfs"}
_URL = re.compile(r"[a-z][a-z0-9+.-]+://[^\s'\"<>]+", re.IGNORECASE)


def is_local(url: str) -> bool:
    return "://" not in url


def is_http(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def is_networked(url: str) -> bool:
    """On a web server or in a bucket, by a scheme that cannot be turned on local files."""
    return url.partition("://")[0] in ("http", "https", "s3", "s3a", *_EXTRAS) and "::" not in url


def host_of(url: str) -> str:
    return urlsplit(url).netloc


def absolute(path: str, folder: str | None = None) -> str:
    """A URL as it is; a path made absolute from `folder`, or from the working directory."""
    if path.startswith("file://"):
        path, folder = unquote(path.removeprefix("file://")), None
    if not is_local(path):
        return path
    if folder is None or is_local(folder):
        return os.path.normpath(Path(folder or ".").absolute() / Path(path).expanduser())
    if is_http(folder):
        return urljoin(join(folder, ""), path)
    scheme, _, rest = folder.partition("://")
    return path if path.startswith("/") else f"{scheme}://{posixpath.normpath(f'{rest}/{path}')}"


def join(url: str, *names: str) -> str:
    base, mark, query = url.partition("?") if is_http(url) else (url, "", "")
    return "/".join([base.rstrip("/"), *names]) + mark + query


def parent(url: str) -> str:
    return (url.partition("?")[0] if is_http(url) else url).rstrip("/").rpartition("/")[0] or "/"


def name_of(url: str) -> str:
    return public(url).rstrip("/").rpartition("/")[2]


def public(text: str) -> str:
    """The text with passwords and query strings, where tokens travel, cut from its URLs.

    >>> public("cannot read https://me:secret@example.org/a.nc?sig=abc")
    'cannot read https://example.org/a.nc'
    """

    def cut(match: re.Match[str]) -> str:
        parts = urlsplit(match[0])
        host = parts.netloc.rpartition("@")[2] if ":" in parts.netloc else parts.netloc
        if not is_http(match[0]):
            return match[0].replace(parts.netloc, host, 1)
        return urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], parts.path, "", ""))

    return _URL.sub(cut, text)


def filesystem(url: str, **options: Any) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path within it."""
    if is_local(url):
        return fsspec.filesystem("file"), url
    scheme = url.partition("://")[0]
    if package := _EXTRAS.get(scheme):
        optional_module(package, "gcs" if package == "gcsfs" else "azure")
    if is_http(url):
        from aiohttp import ClientTimeout

        # The default waits five minutes for a dead server, and cuts off a long download.
        patience = ClientTimeout(sock_connect=SILENT_SECONDS, sock_read=SILENT_SECONDS)
        options = {"client_kwargs": {"timeout": patience}} | options
    try:
        # A cached listing would hide what other processes write.
        return fsspec.core.url_to_fs(url, use_listings_cache=False, **options)
    except (ValueError, ImportError) as error:
        raise InputError(f"cannot use {public(url)}: {public(str(error))}") from error


def attempt(url: str, action: Callable[[], T], verb: str = "read") -> T:
    """Do something with a URL, again after a passing fault, and name the URL if it fails."""
    pauses = iter(() if is_local(url) else RETRY_PAUSES)
    while True:
        try:
            return action()
        except (InputError, RunError):
            raise
        except Exception as error:
            if not faults.is_passing(error) or (pause := next(pauses, None)) is None:
                cause = None if errors.shows_a_secret(error) else error
                raise _failure(f"cannot {verb} {public(url)}", verb == "read", error) from cause
            time.sleep(pause * random.uniform(0.7, 1.3))  # throttled workers must not return as one


def _failure(failed: str, reading: bool, error: Exception) -> InputError | RunError:
    reason = errors.redacted(public(str(error))) or type(error).__name__
    if errors.is_out_of_room(error):
        return RunError(f"{failed}: {reason}. Make room, and run again to resume.")
    if faults.is_refusal(error):
        return InputError(
            f"{failed}: access is refused ({reason}). Check the permissions and your "
            "credentials; an open bucket needs `access: anonymous`."
        )
    if faults.is_timeout(error):
        reason = "the server does not answer in time"
    if faults.is_passing(error) or getattr(error, "errno", None) in (
        errno.EIO,
        errno.EMFILE,
        errno.ESTALE,
    ):
        return RunError(f"{failed}: {reason}. Run again to resume.")
    if reading and faults.means_absent(error):
        return InputError(f"{failed}: it does not exist. Check the path.")
    advice = " It may be damaged or cut short: fetch it again." if reading else ""
    return InputError(f"{failed}: {reason}.{advice}")


def expand(patterns: Iterable[str], **options: Any) -> list[str]:
    """The files that paths or glob patterns name, each once, in a fixed order."""
    found: dict[str, None] = {}
    for pattern in patterns:
        if is_http(pattern) and "*" not in pattern:
            matches = [pattern]
        elif is_local(pattern):
            literal = Path(pattern).exists()
            matches = [pattern] if literal else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        else:
            fs, path = filesystem(pattern, **options)
            paths = attempt(pattern, lambda: fs.glob(path.rstrip("/")))  # noqa: B023
            scheme = "" if is_http(pattern) else pattern.partition("://")[0] + "://"
            matches = sorted(scheme + each for each in paths)
        if not matches:
            raise InputError(
                f"no file matches {public(pattern)}. Check the path; in a job file a relative one "
                "starts at that file's folder."
            )
        found.update(dict.fromkeys(matches))
    return list(found)


def exists(url: str, **options: Any) -> bool:
    fs, path = filesystem(url, **options)

    def look() -> bool:
        try:
            fs.info(path)
        except OSError as error:
            if not faults.means_absent(error):
                raise
            return False
        return True

    return attempt(url, look)


def names_in(folder: str, **options: Any) -> set[str]:
    """What a folder holds; nothing if it is not there."""
    fs, path = filesystem(folder, **options)

    def look() -> set[str]:
        try:
            return {name_of(each) for each in fs.ls(path, detail=False)}
        except FileNotFoundError:
            return set()

    return attempt(folder, look)


def sizes_under(folder: str, **options: Any) -> dict[str, int]:
    """Every file in a folder and below, by its path from there."""
    fs, path = filesystem(folder, **options)
    found = attempt(folder, lambda: fs.find(path, detail=True))
    start = len(path.rstrip("/")) + 1
    return {name[start:]: info["size"] for name, info in found.items() if name[start:]}


def identity(info: dict[str, Any]) -> str:
    """Text that changes when a file does: its size, and its ETag or time of change."""
    marks = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "Last-Modified")
    return f"{info.get('size')}:{next((info[mark] for mark in marks if info.get(mark)), '')}"


def fingerprint(url: str) -> str:
    fs, path = filesystem(url)
    return identity(attempt(url, lambda: fs.info(path)))


def open_binary(url: str, **options: Any) -> IO[bytes]:
    fs, path = filesystem(url, **options)
    return attempt(url, lambda: fs.open(path, "rb"))


def read_bytes(url: str, **options: Any) -> bytes:
    return attempt(url, _reader(url, options))


def read_if_there(url: str, **options: Any) -> bytes | None:
    whole = _reader(url, options)

    def read() -> bytes | None:
        try:
            return whole()
        except Exception as error:
            if faults.means_absent(error):
                return None
            raise

    return attempt(url, read)


def _reader(url: str, options: dict[str, Any]) -> Callable[[], bytes]:
    if is_local(url):  # fsspec would take longer over a small file than the disk
        return Path(url).expanduser().read_bytes
    return partial(s3.read, *filesystem(url, **options))


def write_bytes(url: str, data: bytes) -> None:
    """Write a file so that a reader sees all of it or none."""
    if not is_local(url):
        fs, path = filesystem(url)
        attempt(url, lambda: s3.write(fs, path, data), "write")
        return

    def write() -> None:
        target = Path(url)
        target.parent.mkdir(parents=True, exist_ok=True)
        unfinished = target.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            unfinished.write_bytes(data)
            unfinished.replace(target)
        finally:
            unfinished.unlink(missing_ok=True)

    attempt(url, write, "write")


def read_many(urls: list[str]) -> Iterator[bytes]:
    """In order; remote files a batch at a time, since each request mostly waits."""
    if all(map(is_local, urls)):
        yield from map(read_bytes, urls)
        return
    with ThreadPoolExecutor(PARALLEL_REQUESTS) as pool:
        for start in range(0, len(urls), PARALLEL_REQUESTS):
            yield from pool.map(read_bytes, urls[start : start + PARALLEL_REQUESTS])


def write_many(files: dict[str, bytes]) -> None:
    if len(files) < 2 or all(map(is_local, files)):
        for url, data in files.items():
            write_bytes(url, data)
        return
    with ThreadPoolExecutor(PARALLEL_REQUESTS) as pool:
        list(pool.map(write_bytes, files, files.values()))


def remove(url: str) -> None:
    """Delete a file or a whole folder, if it is there."""
    fs, path = filesystem(url)

    def delete() -> None:
        with contextlib.suppress(FileNotFoundError):
            fs.rm(path, recursive=True)

    for _ in range(3):  # a bucket's bulk delete does not report the objects that it failed on
        if not exists(url):
            return
        attempt(url, delete, "delete")
    if not is_local(url) and sizes_under(url):
        raise RunError(f"cannot delete all of {public(url)}. Check the permissions.")
