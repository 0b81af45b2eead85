"""`versions` and `prune`: what an output holds, and deleting what it no longer needs."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.output import leases, paths
from cloudflux.output.collection import (
    PUBLISHED_FIELD,
    folder_of,
    last_step,
    published_version,
    read_collection,
)
from cloudflux.output.paths import COLLECTION, DELETING
from cloudflux.output.versions import Version
from cloudflux.wording import suggestion

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    """`state` is published, earlier, running, unfinished or deleting."""

    version: str
    state: str
    started: str | None
    finished: str | None
    last_step: str | None
    bytes: int


def list_versions(output: str) -> list[Entry]:
    """The newest first."""
    output = folder_of(output)
    if storage.is_http(output):
        raise InputError(f"{storage.public(output)} cannot be listed. Name its folder or bucket.")
    current, names = _current(output), storage.names_in(storage.join(output, paths.VERSIONS))
    versions = [Version(output, name) for name in names if re.fullmatch(r"[0-9a-f]{16}", name)]
    entries = [entry for version in versions if (entry := _entry(version, current))]
    if not (entries or current):
        raise InputError(f"{storage.public(output)} is no cloudflux output. Check the path.")
    return sorted(
        entries,
        key=lambda each: (each.finished or each.started or "", each.started or "", each.version),
        reverse=True,
    )


def choose(output: str, names: Sequence[str], keep: int, unfinished: bool) -> list[Entry]:
    """The named versions, or else all but the published one and the `keep` newest before it."""
    entries = {each.version: each for each in list_versions(output)}
    if names and (keep or unfinished):
        raise InputError("--keep and --unfinished choose versions, as names do. Give one or other.")
    for name in names:
        if name not in entries:
            raise InputError(f"there is no version {name!r}. {suggestion(name, entries)}")
        if entries[name].state == "published":
            raise InputError(f"version {name} is the published one. Publish another first.")
        if entries[name].state == "running":
            raise leases.Busy(f"version {name} is being written. Try again when that ends.")
    if names:
        return [entries[name] for name in dict.fromkeys(names)]
    states = ("deleting", "unfinished") if unfinished else ("deleting",)
    earlier = [each for each in entries.values() if each.state == "earlier"]
    return earlier[keep:] + [each for each in entries.values() if each.state in states]


def prune(output: str, entries: list[Entry]) -> Iterator[Entry]:
    """Yields each as it is deleted. Only a lease's holder publishes, so none can meanwhile."""
    output = folder_of(output)
    for entry in entries:
        version = Version(output, entry.version)
        try:
            with leases.held(version, wait=False):
                if _current(output) == version.name:
                    log.warning("version %s has just been published, and stays", version.name)
                    continue
                version.delete()
        except leases.Busy:
            log.warning("version %s is being written, and stays", version.name)
            continue
        yield entry


def _current(output: str) -> str | None:
    is_published = storage.exists(storage.join(output, COLLECTION))
    return published_version(output).name if is_published else None


def _entry(version: Version, current: str | None) -> Entry | None:
    sizes, started, finished, last = storage.sizes_under(version.folder), None, None, None
    if DELETING in sizes:
        state = "deleting"
    elif paths.RUN_SETTINGS in sizes:
        state, started = "unfinished", version.read_json(paths.RUN_SETTINGS)["started"]
        if COLLECTION in sizes:
            collection = read_collection(version.folder)
            finished, last = (
                collection.content[PUBLISHED_FIELD],
                last_step(collection),
            )
            state = "earlier"
    else:
        return None  # not a folder that a run made
    state = (
        "published" if version.name == current else "running" if leases.is_held(version) else state
    )
    return Entry(version.name, state, started, finished, last, sum(sizes.values()))
