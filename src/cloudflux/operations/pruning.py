"""`versions` and `prune`: what an output holds, and deleting what it no longer needs."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cloudflux import storage
from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.errors import InputError
from cloudflux.output import leases, paths
from cloudflux.output.collection import (
    PUBLISHED_FIELD,
    folder_of,
    last_step,
    published_version,
    read_collection,
)
from cloudflux.output.versions import Version
from cloudflux.wording import suggestion

log = logging.getLogger(__name__)
_VERSION_NAME = re.compile(r"[0-9a-f]{16}")


@dataclass(frozen=True)
class VersionEntry:
    """One version in the list of an output's versions. The fields are the keys of `--json`."""

    version: str
    state: str  # published, earlier, running, unfinished or deleting
    started: str | None
    finished: str | None
    last_step: str | None
    bytes: int


def list_versions(output: str, clock: Clock = SYSTEM_CLOCK) -> list[VersionEntry]:
    """The versions in an output's folder or bucket prefix, the newest first."""
    output = folder_of(output)
    if storage.is_http(output):
        raise InputError(f"{storage.public(output)} cannot be listed. Name its folder or bucket.")
    published = _published_name(output)
    entries = []
    for name in storage.names_in(storage.join(output, paths.VERSIONS)):
        if _VERSION_NAME.fullmatch(name):
            entry = _read_entry(Version(output, name), published, clock)
            if entry:
                entries.append(entry)
    if not (entries or published):
        raise InputError(f"{storage.public(output)} is not a cloudflux output. Check the path.")
    return sorted(entries, key=_recency, reverse=True)


def choose(
    output: str, names: Sequence[str], keep: int, unfinished: bool, clock: Clock = SYSTEM_CLOCK
) -> list[VersionEntry]:
    """Choose the versions to delete.

    These are the named ones. With no names, they are the earlier versions but for the newest
    `keep`, any that are half deleted, and the `unfinished` ones if that is asked for.
    """
    entries = list_versions(output, clock)
    if names:
        if keep or unfinished:
            raise InputError(
                "--keep and --unfinished choose versions, as names do. Give one or the other."
            )
        return _named_entries(entries, names)
    earlier = [entry for entry in entries if entry.state == "earlier"]
    other_states = ("deleting", "unfinished") if unfinished else ("deleting",)
    return earlier[keep:] + [entry for entry in entries if entry.state in other_states]


def prune(
    output: str, entries: list[VersionEntry], clock: Clock = SYSTEM_CLOCK
) -> Iterator[VersionEntry]:
    """Delete the versions, and yield each once it is gone.

    Only the holder of a version's lease publishes it, so none is published while it is deleted.
    """
    output = folder_of(output)
    for entry in entries:
        version = Version(output, entry.version)
        try:
            with leases.held(version, wait=False, clock=clock):
                if _published_name(output) == version.name:
                    log.warning("version %s has just been published, so it is kept", version.name)
                    continue
                version.delete()
        except leases.Busy:
            log.warning("version %s is being written, so it is kept", version.name)
            continue
        yield entry


def _named_entries(entries: list[VersionEntry], names: Sequence[str]) -> list[VersionEntry]:
    """The entries with these names, all of which must be free to delete."""
    by_name = {entry.version: entry for entry in entries}
    for name in names:
        if name not in by_name:
            raise InputError(f"there is no version {name!r}. {suggestion(name, by_name)}")
        if by_name[name].state == "published":
            raise InputError(f"version {name} is the published one. Publish another first.")
        if by_name[name].state == "running":
            raise leases.Busy(f"version {name} is being written. Try again when that ends.")
    return [by_name[name] for name in dict.fromkeys(names)]


def _recency(entry: VersionEntry) -> tuple[str, str, str]:
    started = entry.started or ""
    return entry.finished or started, started, entry.version


def _published_name(output: str) -> str | None:
    if not storage.exists(storage.join(output, paths.COLLECTION)):
        return None
    return published_version(output).name


def _read_entry(version: Version, published: str | None, clock: Clock) -> VersionEntry | None:
    """The entry of a version, or None if its folder was not made by a run."""
    sizes = storage.sizes_under(version.folder)
    started = finished = final_step = None
    if paths.DELETING in sizes:
        state = "deleting"
    elif paths.RUN_SETTINGS in sizes:
        state = "unfinished"
        started = version.read_json(paths.RUN_SETTINGS)["started"]
        if paths.COLLECTION in sizes:
            state = "earlier"
            collection = read_collection(version.folder)
            finished = collection.content[PUBLISHED_FIELD]
            final_step = last_step(collection)
    else:
        return None

    if version.name == published:
        state = "published"
    elif leases.is_held(version, clock):
        state = "running"
    return VersionEntry(version.name, state, started, finished, final_step, sum(sizes.values()))
