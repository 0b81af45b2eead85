"""Choosing the layout that suits the sources' chunks, by a rough model of what work costs.

A cost is a number of bytes: those that could be decoded in the time that the work takes.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, Self

import numpy as np

from cloudflux.errors import InputError
from cloudflux.indexing import count_parts
from cloudflux.inputs.chunking import Chunking
from cloudflux.job.extent import LayoutChoice
from cloudflux.output.layout import Layout, Shape, count_pieces
from cloudflux.periods import Step

MAX_TASK_VALUES = 2**28
TASK_BYTES = 2**30  # what the planner lets a task hold
MAX_REPEATS = 1.5  # a source whose chunks would be decoded more often than this is rechunked
SHARD_ABOVE = 2048  # chunks in a layer
_CHUNK_STEPS = {"day": 32, "8day": 23, "month": 12, "year": 10}
_CHUNK_CELLS = 60
_SHAPES_TRIED = 30
_RECHUNKING_TILE = 360, 360
_MIN_RECHUNKING_GAIN = 1.2  # it must divide the repeats by more than this
_TASK_COST = 12e6
_OBJECT_COST = 6e6
_COPY_COST = 12  # of writing a rechunked value and reading it back
_DEEP_SHARDS = 1.04  # a map takes one request from a shard one chunk deep, and many otherwise
_MANY_TASKS = 100_000  # by here, a bucket's fees for their requests far outweigh their work
_ROUND_FACTORS = (*range(1, 13), 15, 16, 20, 24, 30, 40, 60)


@dataclass(frozen=True)
class Footprint:
    """The bytes that a task holds for each cell and step, and further for each cell."""

    per_value: float
    per_cell: float = 0

    @classmethod
    def for_rechunking(cls, source: Chunking) -> Self:
        """A value and its compressed copy; or a value and the sums that average it over time."""
        return cls(20 if source.is_averaged else 8)

    def bytes_for(self, task: Shape, whole: Shape) -> int:
        steps, rows, columns = map(min, task, whole)
        return math.ceil((self.per_value * steps + self.per_cell) * rows * columns)


def choose_layout(
    whole: Shape,
    step: Step,
    sources: dict[str, Chunking],
    footprint: Footprint,
    choice: LayoutChoice,
) -> Layout:
    """The shapes of the tasks and chunks, where the job's `layout` leaves them open.

    The number of workers plays no part, so that any number of them can resume a run.
    """
    usual_chunk = _CHUNK_STEPS[step], _CHUNK_CELLS, _CHUNK_CELLS
    chunk = choice.chunk or _shape(map(min, usual_chunk, whole))
    values = math.prod(map(min, choice.task, whole) if choice.task else chunk)
    if values > MAX_TASK_VALUES:
        raise InputError(
            f"layout: a task would have {values:,} cells and steps, and the limit is "
            f"{MAX_TASK_VALUES:,}. Make it smaller."
        )
    if choice.task:
        task = choice.task
        if not choice.chunk:
            task = _shape(map(min, task, whole))
            chunk = _shape(map(_chunk_within, task, chunk, whole))
        tasks = [_in_whole_chunks(task, chunk)]
    else:
        tasks = _map_shapes(whole, chunk, list(sources.values()), footprint)
    # A shape may count on rechunking that its tiles rule out, so the next best are tried too.
    costs = []
    for task in tasks[:_SHAPES_TRIED]:
        layout = _layout_with(whole, task, chunk, sources)
        repeats = {
            key: source.repeats(layout.rechunked.get(key, task)) for key, source in sources.items()
        }
        if max(repeats.values(), default=1) <= MAX_REPEATS:
            return layout
        costs.append((sum(sources[key].bytes * repeats[key] for key in sources), layout))
    return min(costs, key=lambda pair: pair[0])[1]


def _layout_with(whole: Shape, task: Shape, chunk: Shape, sources: dict[str, Chunking]) -> Layout:
    shapes = {key: _rechunking_shape(whole, task, source) for key, source in sources.items()}
    rechunked = {key: shape for key, shape in shapes.items() if shape}
    sharded = task != chunk and count_pieces(whole, chunk) > SHARD_ABOVE
    return Layout(whole, task, chunk, sharded, rechunked)


def _map_shapes(
    whole: Shape, chunk: Shape, sources: list[Chunking], footprint: Footprint
) -> list[Shape]:
    """The shapes that a map task could have, cheapest first."""
    values = math.prod(whole)

    @cache
    def rechunked_steps(source: Chunking) -> int:
        """Roughly how many steps a rechunking task holds, whatever the map's tiles."""
        return _best_rechunking(whole, (chunk[0], *_RECHUNKING_TILE), source)[0]

    def reading_cost(source: Chunking, task: Shape) -> float:
        if source.repeats(task) <= MAX_REPEATS:
            return source.bytes * source.repeats(task)
        copying = _COPY_COST * values / (whole[0] if source.is_static else 1)
        objects = count_pieces(whole, (min(task[0], rechunked_steps(source)), *task[1:]))
        return source.bytes + copying + objects * _OBJECT_COST

    def work(task: Shape) -> float:
        cost = values * footprint.per_value + sum(reading_cost(source, task) for source in sources)
        return cost * (_DEEP_SHARDS if task[0] > chunk[0] else 1)

    return _cheapest_first(whole, map(_multiples, chunk, whole), footprint, work)


def _rechunking_shape(whole: Shape, task: Shape, source: Chunking) -> Shape | None:
    """The shape of the tasks that rechunk a source, or None if that would not help."""
    repeats = source.repeats(task)
    if repeats <= MAX_REPEATS:
        return None
    best = _best_rechunking(whole, task, source)
    return best if source.repeats(best) < repeats / _MIN_RECHUNKING_GAIN else None


def _best_rechunking(whole: Shape, task: Shape, source: Chunking) -> Shape:
    """It has whole tiles, and a time block that divides the map's or is a multiple of it."""
    if source.is_static:
        lengths, copied = [whole[0]], (1, *whole[1:])
    else:
        divisors = [length for length in range(1, task[0]) if task[0] % length == 0]
        lengths, copied = divisors + _multiples(task[0], whole[0]), whole
    sizes = [lengths, *map(_multiples, task[1:], whole[1:])]
    footprint = Footprint.for_rechunking(source)

    def work(shape: Shape) -> float:
        objects = count_pieces(copied, (min(shape[0], task[0]), *task[1:]))
        copying = math.prod(copied) * footprint.per_value
        return copying + source.bytes * source.repeats(shape) + objects * _OBJECT_COST

    shapes = _cheapest_first(copied, sizes, footprint, work)
    # The first with few enough repeats, or else the one with the fewest.
    return min(shapes, key=lambda shape: max(source.repeats(shape), MAX_REPEATS))


def _cheapest_first(
    whole: Shape, sizes: Iterable[list[int]], footprint: Footprint, work: Callable[[Shape], float]
) -> list[Shape]:
    """The shapes that fit in memory, from each axis's sizes. If none does, just the smallest."""

    def cost(task: Shape) -> float:
        tasks = count_pieces(whole, task)
        # Few tasks leave workers idle at the end, and large ones fall out of the caches.
        for_count = 1 + 4 / tasks + tasks / _MANY_TASKS
        for_size = 1 + footprint.bytes_for(task, whole) / TASK_BYTES
        return (work(task) + tasks * _TASK_COST) * (for_count * for_size)

    shapes = list(map(_shape, product(*sizes)))
    fitting = [shape for shape in shapes if footprint.bytes_for(shape, whole) <= TASK_BYTES]
    return sorted(fitting, key=cost) or shapes[:1]


def _multiples(unit: int, length: int) -> list[int]:
    """The multiples of a unit that are worth trying along an axis: round ones, and even shares."""
    units = count_parts(length, unit)
    even_shares = (count_parts(units, parts) for parts in range(1, 5))
    return [unit * factor for factor in sorted({*_ROUND_FACTORS, *even_shares}) if factor <= units]


def _chunk_within(task: int, usual: int, whole: int) -> int:
    """Along one axis: the divisor of the task's size that is nearest to the usual chunk's."""
    if task >= whole:
        return usual
    divisors = np.flatnonzero(task % np.arange(1, task + 1) == 0) + 1
    return int(divisors[np.abs(np.log(divisors / usual)).argmin()])


def _in_whole_chunks(task: Shape, chunk: Shape) -> Shape:
    return _shape(count_parts(size, unit) * unit for size, unit in zip(task, chunk, strict=True))


def _shape(sizes: Any) -> Shape:
    steps, rows, columns = sizes
    return steps, rows, columns
