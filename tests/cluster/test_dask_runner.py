"""Sending tasks to a Dask scheduler."""

import distributed

from cloudflux.cluster import dask_runner
from cloudflux.cluster.starting import start_runner
from cloudflux.job.cluster import Cluster


def test_a_long_stage_is_sent_in_batches_and_keeps_its_order(monkeypatch):
    sizes, real = [], distributed.Client.map

    def counting(self, call, batches, **options):
        sizes.extend(map(len, batches))
        return real(self, call, batches, **options)

    monkeypatch.setattr(distributed.Client, "map", counting)
    monkeypatch.setattr(dask_runner, "MIN_BATCHES", 50)
    with start_runner(Cluster(workers=1)) as runner:
        assert list(runner.map("long", str, iter(range(503)), 503)) == list(map(str, range(503)))
        assert sizes[0] == 1 and max(sizes) == 10
        sizes.clear()
        monkeypatch.setattr(dask_runner, "BATCH_SECONDS", 0)  # as if each task took longer
        assert len(list(runner.map("slow", str, range(110)))) == len(sizes) == 110
