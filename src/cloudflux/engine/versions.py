"""A version: the folder that holds everything made from one job and one state of its inputs."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cloudflux import storage
from cloudflux.engine import conditional
from cloudflux.errors import InputError, check_format

FORMAT_VERSION = 1
# Raise this when a correction changes values, so that new tiles never join old ones.
REVISION = 1
DELETING = "deleting.json"
EXTENDING = "work/extension.json"


class Damaged(InputError):
    """One of a version's JSON files cannot be parsed."""


def version_name(job: dict[str, Any], identities: dict[str, Any]) -> str:
    """`job` has only the keys that differ from their defaults, so new keys leave names alone."""
    text = json.dumps([REVISION, job, identities], separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Version:
    output: str
    name: str

    @property
    def folder(self) -> str:
        return storage.join(self.output, "versions", self.name)

    def url(self, *names: str) -> str:
        return storage.join(self.folder, *names)

    def has(self, name: str) -> bool:
        return storage.exists(self.url(name))

    def scratch(self, name: str) -> "Version":
        """A folder under `work/` that is written like a version."""
        return Version(self.output, f"{self.name}/work/{name}")

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        storage.write_bytes(self.url(name), _encoded(content))

    def settle_json(self, name: str, content: dict[str, Any]) -> dict[str, Any]:
        """Write it unless another has. Returns what holds from now on."""
        return self.parse(name, conditional.create(self.url(name), _encoded(content)))

    def read_json(self, name: str) -> dict[str, Any]:
        return self.parse(name, storage.read_bytes(self.url(name)))

    def json_if_there(self, name: str) -> dict[str, Any] | None:
        data = storage.read_if_there(self.url(name))
        return None if data is None else self.parse(name, data)

    def parse(self, name: str, data: bytes) -> dict[str, Any]:
        where = storage.public(self.url(name))
        try:
            content = dict(json.loads(data))
        except (ValueError, TypeError):
            raise Damaged(
                f"{where} is damaged. Delete that version's folder and run again."
            ) from None
        check_format(content.get("format_version"), FORMAT_VERSION, where)
        return content

    def record(self, stage: str, task: str, content: dict[str, Any]) -> None:
        """Written after a task's data, so a task with a record is whole."""
        self.write_json(record_name(stage, task), content)

    def record_of(self, stage: str, task: str) -> dict[str, Any] | None:
        return self.json_if_there(record_name(stage, task))

    def recorded(self, stage: str) -> set[str]:
        names = storage.names_in(self.url("records", stage))
        return {name.removesuffix(".json") for name in names if name.endswith(".json")}

    def tally_of(self, stage: str, tasks: Iterable[str]) -> Counter[str]:
        """The counts in these tasks' records, added up."""
        names, total = [record_name(stage, task) for task in tasks], Counter[str]()
        for name, data in zip(names, storage.read_many(list(map(self.url, names))), strict=True):
            total.update(self.parse(name, data).get("tally", {}))
        return total

    def delete(self) -> None:
        """The mark goes first and last, so that nobody resumes from half of a version."""
        self.write_json(DELETING, {})
        for name in sorted(storage.names_in(self.folder) - {DELETING}):
            storage.remove(self.url(name))
        storage.remove(self.folder)

    def tidy(self) -> None:
        """Remove the halves of local files that a killed writer left."""
        if storage.is_local(self.folder):
            for path in Path(self.folder).rglob(f".*{storage.PARTIAL}"):
                path.unlink(missing_ok=True)


def record_name(stage: str, task: str) -> str:
    return f"records/{stage}/{task}.json"


def _encoded(content: dict[str, Any]) -> bytes:
    content = {"format_version": FORMAT_VERSION} | content
    return json.dumps(content, indent=1, allow_nan=False).encode()
