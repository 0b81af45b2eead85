"""Running tasks, and giving them what they have in common."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from cloudflux.engine.progress import tracked
from cloudflux.job.cluster import Cluster

T = TypeVar("T")
Item = TypeVar("Item")

SHARED_VALUES: dict[str, Any] = {}  # this process's copies


@dataclass(frozen=True)
class Shared(Generic[T]):
    """A light handle on a value that every worker already has."""

    key: str

    @property
    def value(self) -> T:
        return SHARED_VALUES[self.key]  # type: ignore[no-any-return]


class Runner:
    """Runs every task in this process. `DaskRunner` sends them to workers."""

    def __init__(self) -> None:
        self._keys: list[str] = []

    def share(self, value: T) -> Shared[T]:
        self._keys.append(key := f"cloudflux-{uuid.uuid4().hex}")
        SHARED_VALUES[key] = value
        return Shared(key)

    def map(
        self,
        label: str,
        function: Callable[[Item], T],
        items: Iterable[Item],
        total: int | None = None,
    ) -> Iterator[T]:
        """Results in the items' order. The function, with all it holds, reaches a worker once."""
        total = len(items) if isinstance(items, Sequence) else total
        if not total:
            return iter(())
        return tracked(label, self._results(label, function, items, total), total)

    def close(self) -> None:
        for key in self._keys:
            del SHARED_VALUES[key]

    def _results(
        self, label: str, function: Callable[[Item], T], items: Iterable[Item], total: int
    ) -> Iterator[T]:
        return map(function, items)


@contextmanager
def start_runner(cluster: Cluster) -> Iterator[Runner]:
    if cluster.workers == 0:
        runner = Runner()
    else:
        from cloudflux.engine.dask_runner import DaskRunner

        runner = DaskRunner(cluster)
    try:
        yield runner
    finally:
        runner.close()
