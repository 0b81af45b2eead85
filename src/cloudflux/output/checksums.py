"""The size and CRC-32C of what was written, as a checkpoint keeps them."""

from dataclasses import dataclass, field
from typing import Any, Self

import google_crc32c

Checksum = tuple[int, int]
Checksums = dict[str, Checksum]  # by an object's key


def checksum(data: bytes) -> Checksum:
    return len(data), google_crc32c.value(data)


def checksums(objects: dict[str, bytes]) -> Checksums:
    return {key: checksum(data) for key, data in objects.items()}


@dataclass(frozen=True)
class Expected:
    """What a checkpoint says its objects hold.

    `pending` has what an extension was about to put in an object's place. There, None stands for
    no object.
    """

    objects: Checksums = field(default_factory=dict)
    pending: dict[str, list[Checksum | None]] = field(default_factory=dict)

    @classmethod
    def from_checkpoint(cls, checkpoint: dict[str, Any] | None) -> Self:
        checkpoint = checkpoint or {}
        objects: Any = {key: tuple(pair) for key, pair in checkpoint.get("objects", {}).items()}
        pending: Any = {
            key: [None if pair is None else tuple(pair) for pair in pairs]
            for key, pairs in checkpoint.get("pending", {}).items()
        }
        return cls(objects, pending)

    @property
    def keys(self) -> set[str]:
        return self.objects.keys() | self.pending.keys()

    def fault(self, key: str, data: bytes | None) -> str | None:
        """What is wrong with an object, in words that follow its name; None if nothing is."""
        found = None if data is None else checksum(data)
        if found in (self.objects.get(key), *self.pending.get(key, ())):
            return None
        return "is missing" if data is None else "does not match its checksum"

    def changes_to(self, new: Checksums) -> set[str]:
        """The keys that must be written or deleted for the objects to become `new`."""
        keys = self.keys | new.keys()
        return {key for key in keys if key in self.pending or new.get(key) != self.objects.get(key)}

    def allowing(self, new: Checksums) -> Self:
        """Every state that the objects can be in until they have all become `new`."""
        pending = {key: [*self.pending.get(key, ()), new.get(key)] for key in self.changes_to(new)}
        return type(self)(self.objects, pending)
