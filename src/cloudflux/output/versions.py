"""A version: the folder that holds everything made from one job and one state of its inputs."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.output import paths
from cloudflux.releases import check_format
from cloudflux.storage import conditional

FORMAT_VERSION = 1
# Raising this gives every job a new version. For a correction that changes only some jobs' values,
# add to `releases.CORRECTIONS` instead.
REVISION = 1


class Damaged(InputError):
    """One of a version's JSON files cannot be parsed."""


def version_name(job: dict[str, Any], fingerprints: dict[str, Any]) -> str:
    """A hash of all that affects a version's values.

    `job` has only the keys that differ from their defaults, so a new key leaves names as they are.
    """
    text = json.dumps([REVISION, job, fingerprints], separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Version:
    """A version's folder, and the reading and writing of its JSON files."""

    output: str
    name: str

    @property
    def folder(self) -> str:
        return paths.version_folder(self.output, self.name)

    def url(self, *names: str) -> str:
        return storage.join(self.folder, *names)

    def has(self, name: str) -> bool:
        return storage.exists(self.url(name))

    def scratch(self, name: str) -> "Version":
        """A temporary folder inside this version, which is written like a version."""
        return Version(self.output, f"{self.name}/{paths.WORK}/{name}")

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        storage.write_bytes(self.url(name), _encoded(content))

    def write_json_once(self, name: str, content: dict[str, Any]) -> dict[str, Any]:
        """Write a file unless another writer has. Returns the content of whoever was first."""
        return self.parse(name, conditional.create(self.url(name), _encoded(content)))

    def read_json(self, name: str) -> dict[str, Any]:
        return self.parse(name, storage.read_bytes(self.url(name)))

    def json_if_there(self, name: str) -> dict[str, Any] | None:
        data = storage.read_if_there(self.url(name))
        return None if data is None else self.parse(name, data)

    def parse(self, name: str, data: bytes) -> dict[str, Any]:
        """The content of one of this version's JSON files, with its format version checked."""
        where = storage.public(self.url(name))
        try:
            content = dict(json.loads(data))
        except (ValueError, TypeError):
            raise Damaged(
                f"{where} is damaged. Delete that version's folder and run again."
            ) from None
        check_format(content.get("format_version"), FORMAT_VERSION, where)
        return content

    def discard_work(self) -> None:
        """Delete the temporary files. The extension's goes first, so none resumes from half."""
        storage.remove(self.url(paths.EXTENSION))
        storage.remove(self.url(paths.WORK))

    def delete(self) -> None:
        """Delete the version. A marker stays to the end, so that no run resumes from half of it."""
        self.write_json(paths.DELETING, {})
        for name in sorted(storage.names_in(self.folder) - {paths.DELETING}):
            storage.remove(self.url(name))
        storage.remove(self.folder)


def _encoded(content: dict[str, Any]) -> bytes:
    content = {"format_version": FORMAT_VERSION} | content
    return json.dumps(content, indent=1, allow_nan=False).encode()
