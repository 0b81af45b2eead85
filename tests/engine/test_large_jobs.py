"""What keeps a very large job cheap: few tasks, few objects and few calls to the scheduler."""

import distributed
import numpy as np

from cloudflux.engine import dask_runner
from cloudflux.engine.layout import count
from cloudflux.engine.runner import start_runner
from cloudflux.engine.shaping import TASK_BYTES, Footprint, choose_layout
from cloudflux.inputs.chunking import Chunking
from cloudflux.job.cluster import Cluster
from cloudflux.job.extent import LayoutChoice


def test_a_file_a_day_is_staged_as_few_objects_and_mapped_by_few_tasks():
    whole, held = (13879, 3600, 7200), Footprint(37, 120)
    axes = [np.arange(length) for length in whole]
    pairs = [np.stack([axis, axis // size]) for axis, size in zip(axes, (1, 512, 512), strict=True)]
    source = Chunking(pairs, 2.0 * np.prod(whole), False, True, False)
    layout = choose_layout(whole, "day", dict.fromkeys("abcd", source), held, LayoutChoice())
    staged = layout.staged["a"]
    assert len(layout) < 50_000 and held.of(layout.task, whole) <= TASK_BYTES
    assert count(whole, (min(staged[0], layout.task[0]), *layout.task[1:])) < 200_000
    assert source.repeats(staged) <= 1.5


def test_a_long_stage_is_sent_in_batches_and_keeps_its_order(monkeypatch):
    sizes, real = [], distributed.Client.map

    def counting(self, call, batches, **options):
        sizes.extend(map(len, batches))
        return real(self, call, batches, **options)

    monkeypatch.setattr(distributed.Client, "map", counting)
    monkeypatch.setattr(dask_runner, "LEAST_BATCHES", 50)
    with start_runner(Cluster(workers=1)) as runner:
        assert list(runner.map("long", str, iter(range(503)), 503)) == list(map(str, range(503)))
        assert sizes[0] == 1 and max(sizes) == 10
        sizes.clear()
        monkeypatch.setattr(dask_runner, "BATCH_SECONDS", 0)  # as if each task took longer
        assert len(list(runner.map("slow", str, range(110)))) == len(sizes) == 110


def test_shards_are_one_chunk_deep_unless_a_source_wants_more():
    layout = choose_layout((480, 720, 1440), "month", {}, Footprint(33, 120), LayoutChoice())
    assert layout.sharded and layout.task[0] == layout.chunk[0] == 12
