"""One writer to a version at a time.

A version's leases are numbered files, and the highest counts. A writer takes over by creating the
next one, which only one can do, and rewrites its own every few seconds to show it is alive.
"""

import contextlib
import hashlib
import json
import logging
import os
import socket
import threading
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from cloudflux import storage
from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.errors import InputError, RunError, about
from cloudflux.output import paths
from cloudflux.output.versions import FORMAT_VERSION, Version
from cloudflux.storage import conditional

RENEW_SECONDS = 5.0
LAPSE_SECONDS = 60.0
POLL_SECONDS = 0.5
log = logging.getLogger(__name__)
_OWN_TOKENS: set[str] = set()  # of the leases that this process holds


class Busy(RunError):
    """Another process is writing the version."""


@dataclass(frozen=True)
class Lease:
    """The right to write a version, until a later lease is taken."""

    version: Version
    number: int

    @property
    def url(self) -> str:
        return paths.lease(self.version.output, self.version.name, self.number)

    def check(self) -> None:
        """Raise if a later lease exists. Call it before a write that could undo another's work."""
        if max(_numbers(self.version), default=self.number) != self.number:
            raise RunError(
                f"another process took over version {self.version.name} while this one was "
                "stalled. Nothing is lost: let that one finish."
            )


@contextlib.contextmanager
def held(version: Version, *, wait: bool = True, clock: Clock = SYSTEM_CLOCK) -> Iterator[Lease]:
    """Be the version's writer, once any other has finished or died."""
    with contextlib.ExitStack() as stack:
        token = uuid.uuid4().hex
        _OWN_TOKENS.add(token)
        stack.callback(_OWN_TOKENS.discard, token)
        with about("output"):
            lease = _take(version, token, wait, clock)
        stack.enter_context(_renewed(lease, token, clock))
        try:
            yield lease
        except InputError:
            lease.check()  # a file is missing because the next writer has tidied it away
            raise


def is_held(version: Version, clock: Clock = SYSTEM_CLOCK) -> bool:
    return _is_alive(_latest(version)[1], clock)


def _take(version: Version, token: str, wait: bool, clock: Clock) -> Lease:
    last_holder, unchanged_since = None, 0.0
    while True:
        number, holder = _latest(version)
        if _is_alive(holder, clock):
            if not wait:
                raise Busy(f"version {version.name} is being written. Try again when that ends.")
            if last_holder is None:
                log.info("waiting for another process that is writing version %s", version.name)
            if holder != last_holder:
                last_holder, unchanged_since = holder, clock.monotonic()
            # Timed here as well, since the holder's clock may be far ahead.
            if clock.monotonic() - unchanged_since < LAPSE_SECONDS:
                clock.sleep(POLL_SECONDS)
                continue
        lease, content = Lease(version, number + 1), _content(token, clock)
        if conditional.create(lease.url, content) != content:
            continue
        numbers = _numbers(version)
        if max(numbers) == lease.number:  # or else this number had been used and tidied away
            for earlier in numbers - {lease.number}:
                storage.remove(Lease(version, earlier).url)
            return lease


@contextlib.contextmanager
def _renewed(lease: Lease, token: str, clock: Clock) -> Iterator[None]:
    ended = threading.Event()

    def write(content: bytes) -> None:
        with contextlib.suppress(InputError, RunError):  # at worst the lease lapses
            storage.write_bytes(lease.url, content)

    def renew() -> None:
        while not clock.wait(ended, RENEW_SECONDS):
            write(_content(token, clock))
        write(json.dumps({"format_version": FORMAT_VERSION, "released": True}).encode())

    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join(RENEW_SECONDS)


def _numbers(version: Version) -> set[int]:
    names = storage.names_in(paths.lease_folder(version.output, version.name))
    stems = (name.removesuffix(".json") for name in names)
    return {int(stem) for stem in stems if stem.isdecimal()}


def _latest(version: Version) -> tuple[int, dict[str, Any]]:
    """The number and the content of the highest lease, or 0 and nothing."""
    number = max(_numbers(version), default=0)
    data = storage.read_if_there(Lease(version, number).url) if number else None
    try:
        return number, json.loads(data or "{}")
    except ValueError:  # cut short by a power failure
        return number, {}


def _content(token: str, clock: Clock) -> bytes:
    holder = {
        "token": token,
        "machine": _machine(),
        "process": os.getpid(),
        "renewed": clock.time(),
    }
    return json.dumps({"format_version": FORMAT_VERSION} | holder).encode()


def _is_alive(holder: dict[str, Any], clock: Clock) -> bool:
    if clock.time() - holder.get("renewed", 0) > LAPSE_SECONDS:
        return False
    if holder["machine"] != _machine():
        return True
    if holder["process"] == os.getpid():
        return holder["token"] in _OWN_TOKENS
    try:
        return psutil.Process(holder["process"]).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _machine() -> str:
    """A name shared by processes that can see each other. It is a hash: outputs may be public."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
