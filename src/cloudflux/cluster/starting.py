"""Starting the runner that a job's `cluster` asks for."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.cluster.runner import Runner
from cloudflux.job.cluster import Cluster


@contextmanager
def start_runner(
    cluster: Cluster, warm_up: Callable[[], None] | None = None, clock: Clock = SYSTEM_CLOCK
) -> Iterator[Runner]:
    """A runner that is closed on leaving. Each local worker calls `warm_up` as it starts."""
    if cluster.workers == 0:
        runner = Runner(clock)
    else:
        from cloudflux.cluster.dask_runner import DaskRunner  # Dask is slow to import

        runner = DaskRunner(cluster, warm_up, clock)
    with closing(runner):
        yield runner
