"""Getting a Dask client: to local workers, or to a scheduler that is already running."""

import logging
import os
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
import distributed

from cloudflux import storage
from cloudflux.errors import RunError
from cloudflux.job.cluster import Cluster

log = logging.getLogger(__name__)
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # With no dashboard and no data to move, Dask's watching of itself only takes CPU from tasks.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "30s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # Dask's default hands freed memory back at once, and each task then faults it in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**30,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**30,
}
# Collecting the objects that imports make is a fifth of a worker's start, and most of its exit.
_WORKER_START = """
import gc
gc.set_threshold(50_000)

def dask_setup(worker):
    {warm_up}

def dask_teardown(worker):
    gc.freeze()
"""


@contextmanager
def connect(
    cluster: Cluster, warm_up: Callable[[], None] | None = None
) -> Iterator[distributed.Client]:
    """A client of the job's scheduler, or of new local workers that each call `warm_up`."""
    with ExitStack() as stack:
        if cluster.image:
            log.warning(
                "running on this machine. To use `cluster.image`, run `cloudflux k8s submit`"
            )
        if cluster.address and logging.lastResort in logging.getLogger("cloudflux").handlers:
            # The command line has taken over standard error, and Dask writes there on its own.
            for logger in map(logging.getLogger, ("distributed", "distributed.client")):
                stack.callback(setattr, logger, "handlers", logger.handlers)
                logger.handlers = []
        where = cluster.address or stack.enter_context(
            _local_cluster(local_worker_count(cluster), warm_up)
        )
        try:
            client = distributed.Client(where, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(
                f"cluster.address: no Dask scheduler answers at {storage.public(str(where))}. "
                "Check the address, as in tcp://host:8786, and that it is running."
            ) from error
        stack.callback(client.close)
        if cluster.address and not client.nthreads():
            # Tasks wait in the scheduler's queue, which is also what wakes an adaptive cluster.
            log.info("the scheduler has no workers yet; tasks will wait for them")
        yield client


def local_worker_count(cluster: Cluster) -> int:
    cores = dask.system.CPU_COUNT
    if cluster.workers is None:
        return cores
    return min(cluster.workers, cores) if cluster.image else cluster.workers


@contextmanager
def _local_cluster(
    workers: int, warm_up: Callable[[], None] | None
) -> Iterator[distributed.LocalCluster]:
    """Workers of one thread each, since HDF5 runs one at a time. They listen on loopback only."""
    _keep_ctrl_c_from_workers()
    # Dask sets its workers' variables in this process too.
    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"]
    kept = _environment_kept(*names, "MALLOC_MMAP_THRESHOLD_")
    with _main_script_hidden(), kept, dask.config.set(_LOCAL_SETTINGS):
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            preload=[_worker_script(warm_up), *dask.config.get("distributed.worker.preload")],
            silence_logs=logging.CRITICAL,
        )
        try:
            yield cluster
        finally:
            cluster.close()


def _worker_script(warm_up: Callable[[], None] | None) -> str:
    """Dask takes what a worker does as it starts in the form of a module's text."""
    call = (
        f"from {warm_up.__module__} import {warm_up.__name__} as run; run()" if warm_up else "pass"
    )
    return _WORKER_START.format(warm_up=call)


def _keep_ctrl_c_from_workers() -> None:
    """A terminal sends Ctrl-C to the workers too. They inherit this thread's signal mask."""
    if sys.platform != "win32" and threading.current_thread() is not threading.main_thread():
        # The tracker would lift the mask if it started later, and grumble about killed workers.
        with _environment_kept("PYTHONWARNINGS"):
            os.environ["PYTHONWARNINGS"] = "ignore"
            resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Hide the user's script, which a spawned worker would rerun if it has no `__main__` guard."""
    main = sys.modules["__main__"]
    stand_in = types.ModuleType("__main__")
    stand_in.__getattr__ = lambda name: getattr(main, name if name != "__file__" else "")  # type: ignore[method-assign]
    sys.modules["__main__"] = stand_in
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _environment_kept(*names: str) -> Iterator[None]:
    """Restore these environment variables on leaving."""
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
