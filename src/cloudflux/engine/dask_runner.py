"""Tasks on a Dask scheduler, submitted through a bounded window."""

import contextlib
import pickle
import re
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any

import distributed

import cloudflux
from cloudflux.engine.clusters import connect
from cloudflux.engine.runner import SHARED_VALUES, Item, Runner, Shared, T
from cloudflux.errors import RunError, redacted, shows_a_secret
from cloudflux.job.cluster import Cluster

TASKS_PER_THREAD = 8
LEAST_WINDOW = 32
MOST_DELIVERIES = 5
# A scheduler passes a few hundred calls a second, so a long stage sends its tasks in batches.
LEAST_BATCHES = 4096
BATCH_SECONDS = 5.0
_LOST = (distributed.client.FutureCancelledError, distributed.comm.CommClosedError)
_SCHEDULER_LOST = "the Dask scheduler was lost. Run again to resume."


class _Delivery(distributed.WorkerPlugin):
    """The scheduler hands a plugin to every worker, also to one that joins later."""

    def __init__(self, key: str, value: Any) -> None:
        self.name, self.version, self.packed = key, cloudflux.__version__, pickle.dumps(value, 5)

    def setup(self, worker: Any) -> None:
        if self.version != cloudflux.__version__:
            raise RunError(
                f"a worker has cloudflux {cloudflux.__version__}, and the run has {self.version}. "
                "Install the same version on both."
            )
        SHARED_VALUES[self.name] = pickle.loads(self.packed)
        self.packed = b""

    def teardown(self, worker: Any) -> None:
        SHARED_VALUES.pop(self.name, None)


def _deliver(client: distributed.Client, delivery: _Delivery) -> None:
    """It fails as a whole if one worker vanishes meanwhile."""
    for _ in range(MOST_DELIVERIES):
        try:
            client.register_plugin(delivery)
        except OSError:
            if client.status != "running":
                raise
            time.sleep(1)  # for the scheduler to forget that worker
        else:
            return
    raise RunError("workers keep dying as they are sent the job. Give them more memory.")


def _call(batch: list[Any], function: Shared[Callable[[Any], Any]]) -> tuple[list[Any], float]:
    started = time.monotonic()
    try:
        return list(map(function.value, batch)), time.monotonic() - started
    except Exception as error:
        if not shows_a_secret(error):
            raise
        told = redacted("".join(traceback.format_exception(error)))
    raise RunError(f"a task failed unexpectedly:\n{told}")  # Dask logs whatever a task raises


@dataclass
class _Batcher:
    """Batches are single tasks until it is known how long one takes."""

    waiting: Iterator[Any]
    total: int
    done: int = 0
    seconds: float = 0.0

    def take(self, count: int) -> list[list[Any]]:
        fitting = BATCH_SECONDS * self.done / max(self.seconds, 1e-9)
        size = max(int(min(fitting, self.total / LEAST_BATCHES)), 1)
        return [batch for _ in range(count) if (batch := list(islice(self.waiting, size)))]


class DaskRunner(Runner):
    """The cluster starts in the background, so that it is ready by the time the plan is."""

    def __init__(self, cluster: Cluster) -> None:
        super().__init__()
        self._stack = contextlib.ExitStack()
        starter = ThreadPoolExecutor(1)
        self._starting = starter.submit(self._stack.enter_context, connect(cluster))
        starter.shutdown(wait=False)

    def share(self, value: T) -> Shared[T]:
        handle, client = super().share(value), self._starting.result()
        with _reaching(client):
            _deliver(client, _Delivery(handle.key, value))
        self._stack.callback(_withdraw, client, handle.key)
        return handle

    def close(self) -> None:
        self._starting.exception()
        self._stack.close()
        for key in self._keys:
            SHARED_VALUES.pop(key, None)

    def _results(
        self, label: str, function: Callable[[Item], T], items: Iterable[Item], total: int
    ) -> Iterator[T]:
        client, handle = self._starting.result(), self.share(function)
        with _reaching(client):
            yield from self._through_a_window(client, label, handle, _Batcher(iter(items), total))

    def _through_a_window(
        self, client: distributed.Client, label: str, handle: Shared[Any], batcher: _Batcher
    ) -> Iterator[Any]:
        prefix = re.sub(r"\W", "_", label)
        running: deque[distributed.Future] = deque()
        window = LEAST_WINDOW
        try:
            while True:
                if len(running) <= window // 2 and (more := batcher.take(window - len(running))):
                    running += client.map(_call, more, key=prefix, function=handle, pure=False)
                    window = max(LEAST_WINDOW, TASKS_PER_THREAD * sum(client.nthreads().values()))
                if not running:
                    return
                running[0].exception()  # waits for it
                done = [running.popleft()]
                while running and running[0].done():
                    done.append(running.popleft())
                for results, seconds in client.gather(done):
                    batcher.done += len(results)
                    batcher.seconds += seconds
                    yield from results
        except distributed.KilledWorker as error:
            raise RunError(
                f"{label}: workers keep dying on one task, most likely for want of memory. Set a "
                "smaller `layout.task`, or give them more."
            ) from error
        finally:
            with contextlib.suppress(Exception):
                if client.status == "running":
                    client.cancel(list(running))


@contextlib.contextmanager
def _reaching(client: distributed.Client) -> Iterator[None]:
    """A client that has lost its scheduler fails in many ways."""
    try:
        yield
    except Exception as error:
        if isinstance(error, _LOST) or client.status != "running":
            raise RunError(_SCHEDULER_LOST) from error
        raise


def _withdraw(client: distributed.Client, key: str) -> None:
    with contextlib.suppress(Exception):  # the scheduler may be gone
        if client.status == "running":
            client.unregister_worker_plugin(key)
