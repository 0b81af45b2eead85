"""Running tasks, and giving them the values that they have in common."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.cluster.progress import with_progress

T = TypeVar("T")
Item = TypeVar("Item")

SHARED_VALUES: dict[str, Any] = {}  # this process's copies, by their keys


@dataclass(frozen=True)
class Shared(Generic[T]):
    """A small handle on a value that every worker already has."""

    key: str

    @property
    def value(self) -> T:
        return SHARED_VALUES[self.key]  # type: ignore[no-any-return]


class Runner:
    """Runs every task in this process. Its subclass `DaskRunner` sends them to workers."""

    def __init__(self, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._keys: list[str] = []

    def share(self, value: T) -> Shared[T]:
        """Send a value to each worker once, so that tasks need only carry its handle."""
        key = f"cloudflux-{uuid.uuid4().hex}"
        self._keys.append(key)
        SHARED_VALUES[key] = value
        return Shared(key)

    def map(
        self,
        label: str,
        function: Callable[[Item], T],
        items: Iterable[Item],
        total: int | None = None,
    ) -> Iterator[T]:
        """Call a function on each item, and yield the results in the items' order.

        The function, with all that it holds, reaches each worker once. `label` names the work in
        progress messages. `total` counts the items, and is needed if they are not a sequence.
        """
        total = len(items) if isinstance(items, Sequence) else total
        if not total:
            return iter(())
        return with_progress(
            label, self._results(label, function, items, total), total, self._clock
        )

    def close(self) -> None:
        for key in self._keys:
            SHARED_VALUES.pop(key, None)

    def _results(
        self, label: str, function: Callable[[Item], T], items: Iterable[Item], total: int
    ) -> Iterator[T]:
        return map(function, items)
