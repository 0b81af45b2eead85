"""What keeps a very large job cheap: few tasks and few objects."""

import numpy as np

from cloudflux.engine.plan.shaping import TASK_BYTES, Footprint, choose_layout
from cloudflux.inputs.chunking import Chunking
from cloudflux.job.extent import LayoutChoice
from cloudflux.output.layout import count_pieces


def test_a_file_a_day_is_rechunked_as_few_objects_and_mapped_by_few_tasks():
    whole, held = (13879, 3600, 7200), Footprint(37, 120)
    axes = [np.arange(length) for length in whole]
    pairs = [np.stack([axis, axis // size]) for axis, size in zip(axes, (1, 512, 512), strict=True)]
    source = Chunking(pairs, 2.0 * np.prod(whole), False, True, False)
    layout = choose_layout(whole, "day", dict.fromkeys("abcd", source), held, LayoutChoice())
    rechunked = layout.rechunked["a"]
    assert len(layout) < 50_000 and held.bytes_for(layout.task, whole) <= TASK_BYTES
    assert count_pieces(whole, (min(rechunked[0], layout.task[0]), *layout.task[1:])) < 200_000
    assert source.repeats(rechunked) <= 1.5


def test_shards_are_one_chunk_deep_unless_a_source_wants_more():
    layout = choose_layout((480, 720, 1440), "month", {}, Footprint(33, 120), LayoutChoice())
    assert layout.sharded and layout.task[0] == layout.chunk[0] == 12
