"""Dividing an analysis into tasks of bounded size, and running them."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import TypeVar

from cloudflux.analysis.study import Study
from cloudflux.cluster.starting import start_runner
from cloudflux.inputs import Tally
from cloudflux.inputs.chunking import Chunking
from cloudflux.inputs.field import warn_of_masked_values
from cloudflux.job.cluster import Cluster
from cloudflux.output.layout import Layout, Shape, count_pieces

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_VALUES_AT_ONCE = 2**23  # of one input
MAX_TILE_CELLS = 2**20
MAX_IN_PROCESS_BYTES = 2**28  # reading this much takes less time than starting workers

# The lengths that a task may have. They suit the usual chunks of daily, 8-day and monthly data.
_TIME_BLOCK_LENGTHS = (1, 2, 4, 6, 12, 23, 24, 32, 46, 48, 64, 120, 128, 240, 480, 1920)
_TILE_SIDES = (30, 60, 120, 180, 240, 360, 720, 1440, 2880, 7200)
# Costs are counted in the bytes that could be decoded in the same time.
_COST_PER_TASK = 4e6
_COST_PER_VALUE = 8
_FLOAT32_BYTES = 4


def choose_layout(study: Study, one_task_per_tile: bool) -> Layout:
    """The layout that decodes the sources' chunks least often, in enough tasks to share out.

    With `one_task_per_tile`, a task goes through all of its tile's time blocks in turn.
    """
    whole = (len(study.periods), *study.grid.shape)
    chunkings = [Chunking.from_source(source) for source in study.sources.values()]

    def cost(shape: Shape) -> float:
        read_count = count_pieces(whole, shape)
        task_count = count_pieces(whole[1:], shape[1:]) if one_task_per_tile else read_count
        work = sum(chunking.bytes * chunking.repeats(shape) for chunking in chunkings)
        work += read_count * _COST_PER_TASK + _COST_PER_VALUE * math.prod(whole)
        idle_penalty = 2 / task_count  # too few tasks leave workers without work
        return work * (1 + idle_penalty)

    shape = min(_allowed_shapes(whole), key=cost)
    return Layout(whole, shape, shape)


def run_tasks(
    study: Study,
    label: str,
    function: Callable[[Item], tuple[Result, Tally]],
    items: Sequence[Item],
) -> Iterator[tuple[Item, Result]]:
    """Yield each item with its result, in order. At the end, warn of values that were masked."""
    tally = Tally()
    with start_runner(_choose_cluster(study)) as runner:
        results = runner.map(label, function, items)
        for item, (result, task_tally) in zip(items, results, strict=True):
            tally.update(task_tally)
            yield item, result
    warn_of_masked_values(tally)


def _allowed_shapes(whole: Shape) -> list[Shape]:
    all_choices = (_TIME_BLOCK_LENGTHS, _TILE_SIDES, _TILE_SIDES)
    sizes_by_axis = (
        sorted({min(size, length) for size in choices})
        for choices, length in zip(all_choices, whole, strict=True)
    )
    return [
        (steps, rows, columns)
        for steps, rows, columns in product(*sizes_by_axis)
        if rows * columns <= MAX_TILE_CELLS and steps * rows * columns <= MAX_VALUES_AT_ONCE
    ]


def _choose_cluster(study: Study) -> Cluster:
    """The user's cluster. If they chose none, a small analysis runs in this process."""
    value_count = len(study.sources) * len(study.periods) * math.prod(study.grid.shape)
    chunk_bytes = sum(Chunking.from_source(source).bytes for source in study.sources.values())
    is_small = max(_FLOAT32_BYTES * value_count, chunk_bytes) < MAX_IN_PROCESS_BYTES
    if is_small and study.cluster == Cluster():
        return Cluster(workers=0)
    return study.cluster
