"""Tasks on a Dask scheduler, submitted through a bounded window."""

import contextlib
import pickle
import re
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any

import distributed

from cloudflux._version import __version__
from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.cluster.connecting import connect
from cloudflux.cluster.runner import SHARED_VALUES, Item, Runner, Shared, T
from cloudflux.errors import RunError
from cloudflux.job.cluster import Cluster
from cloudflux.storage.secrets import redacted, shows_a_secret

TASKS_PER_THREAD = 8
MIN_WINDOW = 32
MAX_DELIVERIES = 5
# A scheduler passes a few hundred calls a second, so a long stage sends its tasks in batches.
MIN_BATCHES = 4096
BATCH_SECONDS = 5.0
_LOST = (distributed.client.FutureCancelledError, distributed.comm.CommClosedError)
_SCHEDULER_LOST = "the Dask scheduler was lost. Run again to resume."


class _Delivery(distributed.WorkerPlugin):
    """A shared value as a plugin, which the scheduler also hands to workers that join later."""

    def __init__(self, key: str, value: Any) -> None:
        self.name = key
        self.version = __version__
        self.packed = pickle.dumps(value, 5)

    def setup(self, worker: Any) -> None:
        if self.version != __version__:
            raise RunError(
                f"a worker has cloudflux {__version__}, and the run has {self.version}. "
                "Install the same version on both."
            )
        SHARED_VALUES[self.name] = pickle.loads(self.packed)
        self.packed = b""

    def teardown(self, worker: Any) -> None:
        SHARED_VALUES.pop(self.name, None)


def _deliver(client: distributed.Client, delivery: _Delivery, clock: Clock) -> None:
    """Register the plugin, again if need be: that fails as a whole when one worker vanishes."""
    for _ in range(MAX_DELIVERIES):
        try:
            client.register_plugin(delivery)
        except OSError:
            if client.status != "running":
                raise
            clock.sleep(1)  # for the scheduler to forget that worker
        else:
            return
    raise RunError("workers keep dying as they are sent the job. Give them more memory.")


def _call(
    batch: list[Any], function: Shared[Callable[[Any], Any]], clock: Clock = SYSTEM_CLOCK
) -> tuple[list[Any], float]:
    """Run a batch of tasks on a worker. Returns their results and the seconds that they took."""
    started = clock.monotonic()
    try:
        return list(map(function.value, batch)), clock.monotonic() - started
    except Exception as error:
        if not shows_a_secret(error):
            raise
        trace = redacted("".join(traceback.format_exception(error)))
    raise RunError(f"a task failed unexpectedly:\n{trace}")  # Dask logs whatever a task raises


@dataclass
class _Batcher:
    """Groups the waiting tasks into batches, which hold one each until their speed is known."""

    waiting: Iterator[Any]
    total: int
    done: int = 0
    seconds: float = 0.0

    def take(self, count: int) -> list[list[Any]]:
        fitting = BATCH_SECONDS * self.done / max(self.seconds, 1e-9)
        size = max(int(min(fitting, self.total / MIN_BATCHES)), 1)
        batches = (list(islice(self.waiting, size)) for _ in range(count))
        return [batch for batch in batches if batch]


class DaskRunner(Runner):
    """Runs tasks on Dask. The cluster starts in the background, while the plan is being made."""

    def __init__(
        self,
        cluster: Cluster,
        warm_up: Callable[[], None] | None = None,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        super().__init__(clock)
        self._stack = contextlib.ExitStack()
        starter = ThreadPoolExecutor(1)
        self._starting = starter.submit(self._stack.enter_context, connect(cluster, warm_up))
        starter.shutdown(wait=False)

    def share(self, value: T) -> Shared[T]:
        handle, client = super().share(value), self._starting.result()
        with _noticing_a_lost_scheduler(client):
            _deliver(client, _Delivery(handle.key, value), self._clock)
        self._stack.callback(_withdraw, client, handle.key)
        return handle

    def close(self) -> None:
        self._starting.exception()  # waits for the start to end, either way
        self._stack.close()
        super().close()

    def _results(
        self, label: str, function: Callable[[Item], T], items: Iterable[Item], total: int
    ) -> Iterator[T]:
        client, handle = self._starting.result(), self.share(function)
        with _noticing_a_lost_scheduler(client):
            yield from self._through_a_window(client, label, handle, _Batcher(iter(items), total))

    def _through_a_window(
        self, client: distributed.Client, label: str, handle: Shared[Any], batcher: _Batcher
    ) -> Iterator[Any]:
        prefix = re.sub(r"\W", "_", label)
        running: deque[distributed.Future] = deque()
        window = MIN_WINDOW
        try:
            while True:
                batches = batcher.take(window - len(running)) if len(running) <= window // 2 else []
                if batches:
                    running += client.map(_call, batches, key=prefix, function=handle, pure=False)
                    window = max(MIN_WINDOW, TASKS_PER_THREAD * sum(client.nthreads().values()))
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
                f"{label}: workers keep dying on one task, most likely out of memory. Set a "
                "smaller `layout.task`, or give them more."
            ) from error
        finally:
            with contextlib.suppress(Exception):
                if client.status == "running":
                    client.cancel(list(running))


@contextlib.contextmanager
def _noticing_a_lost_scheduler(client: distributed.Client) -> Iterator[None]:
    """Give one message for the many ways in which a client without its scheduler fails."""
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
