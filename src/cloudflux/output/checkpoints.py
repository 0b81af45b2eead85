"""Checkpoints: each task writes one after its data, so a rerun does only what has none."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from cloudflux import storage
from cloudflux.output import paths
from cloudflux.output.versions import Version


@dataclass(frozen=True)
class Checkpoints:
    """A version's checkpoints of one kind, by the names of their tasks.

    A checkpoint may hold `objects`, the checksums of what the task wrote, and `tally`, its counts.
    """

    version: Version
    kind: str

    def write(self, name: str, content: dict[str, Any]) -> None:
        self.version.write_json(paths.checkpoint(self.kind, name), content)

    def read(self, name: str) -> dict[str, Any] | None:
        """The task's checkpoint, or None if it has not finished."""
        return self.version.json_if_there(paths.checkpoint(self.kind, name))

    def finished(self) -> set[str]:
        """The names of the tasks that have a checkpoint."""
        files = storage.names_in(self.version.url(paths.CHECKPOINTS, self.kind))
        return {file.removesuffix(".json") for file in files if file.endswith(".json")}

    def read_many(self, names: Iterable[str]) -> Iterator[dict[str, Any]]:
        """The checkpoints of these tasks, which must have finished."""
        files = [paths.checkpoint(self.kind, name) for name in names]
        contents = storage.read_many([self.version.url(file) for file in files])
        return map(self.version.parse, files, contents)

    def total_tally(self, names: Iterable[str]) -> Counter[str]:
        """The counts in these tasks' checkpoints, added up."""
        total = Counter[str]()
        for checkpoint in self.read_many(names):
            total.update(checkpoint.get("tally", {}))
        return total
