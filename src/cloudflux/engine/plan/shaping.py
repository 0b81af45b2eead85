"""Choosing the layout that suits the sources' chunks, by a rough model of what work costs."""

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
MAX_REPEATS = 1.5  # a source that would be decoded more often than this is rechunked
SHARD_ABOVE = 2048  # chunks a layer
_CHUNK_STEPS = {"day": 32, "8day": 23, "month": 12, "year": 10}
_CHUNK_CELLS = 60
_SHAPES_TRIED = 30
_RECHUNKING_TILE = 360, 360
# Fixed costs, as the bytes that could be decoded in that time.
_TASK_COST, _OBJECT_COST = 12e6, 6e6
_DEEP_SHARDS = 1.04  # a map takes one request from a shard one chunk deep, and many otherwise
_MANY_TASKS = 100_000  # by here, a bucket's fees for their requests far outweigh their work


@dataclass(frozen=True)
class Footprint:
    """The bytes that a task holds for each cell and step, and further for each cell."""

    per_value: float
    per_cell: float = 0

    @classmethod
    def for_rechunking(cls, source: Chunking) -> Self:
        """A value, compressed too; or else with the sums that average it over time."""
        return cls(20 if source.is_averaged else 8)

    def bytes_for(self, task: Shape, whole: Shape) -> int:
        steps, rows, columns = map(min, task, whole)
        return math.ceil((self.per_value * steps + self.per_cell) * rows * columns)


def choose_layout(
    whole: Shape, step: Step, sources: dict[str, Chunking], held: Footprint, choice: LayoutChoice
) -> Layout:
    """Workers play no part, so that any number of them can resume a run."""
    chunk = choice.chunk or _shape(
        map(min, (_CHUNK_STEPS[step], _CHUNK_CELLS, _CHUNK_CELLS), whole)
    )
    values = math.prod(map(min, choice.task, whole) if choice.task else chunk)
    if values > MAX_TASK_VALUES:
        raise InputError(
            f"layout: a task would have {values:,} cells and steps, and the limit is "
            f"{MAX_TASK_VALUES:,}. Make it smaller."
        )
    if choice.task:
        task = choice.task if choice.chunk else _shape(map(min, choice.task, whole))
        chunk = choice.chunk or _shape(map(_chunk_within, task, chunk, whole))
        tasks = [
            _shape(count_parts(size, unit) * unit for size, unit in zip(task, chunk, strict=True))
        ]
    else:
        tasks = _map_shapes(whole, chunk, list(sources.values()), held)
    # A shape may count on rechunking that its tiles rule out, so the next best are tried too.
    options = []
    for task in tasks[:_SHAPES_TRIED]:
        rechunked = {
            key: shape
            for key, each in sources.items()
            if (shape := _rechunking_shape(whole, task, each))
        }
        layout = Layout(
            whole,
            task,
            chunk,
            task != chunk and count_pieces(whole, chunk) > SHARD_ABOVE,
            rechunked,
        )
        repeats = {key: each.repeats(rechunked.get(key, task)) for key, each in sources.items()}
        if max(repeats.values(), default=1) <= MAX_REPEATS:
            return layout
        options.append((sum(sources[key].bytes * each for key, each in repeats.items()), layout))
    return min(options, key=lambda option: option[0])[1]


def _map_shapes(
    whole: Shape, chunk: Shape, sources: list[Chunking], held: Footprint
) -> list[Shape]:
    values = math.prod(whole)

    @cache
    def rechunked_steps(source: Chunking) -> int:
        """Roughly how many a rechunking task holds, whatever the map's tiles."""
        return _best_rechunking(whole, (chunk[0], *_RECHUNKING_TILE), source)[0]

    def reading(source: Chunking, task: Shape) -> float:
        if source.repeats(task) <= MAX_REPEATS:
            return source.bytes * source.repeats(task)
        copied = 12 * values / (whole[0] if source.is_static else 1)
        objects = count_pieces(whole, (min(task[0], rechunked_steps(source)), *task[1:]))
        return source.bytes + copied + objects * _OBJECT_COST

    def work(task: Shape) -> float:
        own = values * held.per_value + sum(reading(each, task) for each in sources)
        return own * (_DEEP_SHARDS if task[0] > chunk[0] else 1)

    return _cheapest_first(whole, map(_multiples, chunk, whole), held, work)


def _rechunking_shape(whole: Shape, task: Shape, source: Chunking) -> Shape | None:
    """The best, if rechunking helps."""
    if (repeats := source.repeats(task)) <= MAX_REPEATS:
        return None
    best = _best_rechunking(whole, task, source)
    return best if source.repeats(best) < repeats / 1.2 else None


def _best_rechunking(whole: Shape, task: Shape, source: Chunking) -> Shape:
    """Whole tiles, and a time block that divides the map's or is a multiple of it."""
    steps = [size for size in range(1, task[0]) if task[0] % size == 0]
    steps = [whole[0]] if source.is_static else steps + _multiples(task[0], whole[0])
    sizes = [steps, *map(_multiples, task[1:], whole[1:])]
    rechunked, held = (
        (1, *whole[1:]) if source.is_static else whole,
        Footprint.for_rechunking(source),
    )

    def work(shape: Shape) -> float:
        objects = count_pieces(rechunked, (min(shape[0], task[0]), *task[1:]))
        copying = math.prod(rechunked) * held.per_value
        return copying + source.bytes * source.repeats(shape) + objects * _OBJECT_COST

    shapes = _cheapest_first(rechunked, sizes, held, work)
    return min(shapes, key=lambda shape: max(source.repeats(shape), MAX_REPEATS))


def _cheapest_first(
    whole: Shape, sizes: Iterable[list[int]], held: Footprint, work: Callable[[Shape], float]
) -> list[Shape]:
    """The shapes that fit in memory; or else just the smallest."""

    def cost(task: Shape) -> float:
        tasks = count_pieces(whole, task)
        # Few tasks leave workers idle at the end, and large ones fall out of the caches.
        waste = (1 + 4 / tasks + tasks / _MANY_TASKS) * (
            1 + held.bytes_for(task, whole) / TASK_BYTES
        )
        return (work(task) + tasks * _TASK_COST) * waste

    shapes = list(map(_shape, product(*sizes)))
    return (
        sorted((x for x in shapes if held.bytes_for(x, whole) <= TASK_BYTES), key=cost)
        or shapes[:1]
    )


def _multiples(unit: int, length: int) -> list[int]:
    most = count_parts(length, unit)
    factors = {
        *range(1, 13),
        15,
        16,
        20,
        24,
        30,
        40,
        60,
        *(count_parts(most, parts) for parts in range(1, 5)),
    }
    return [unit * factor for factor in sorted(factors) if factor <= most]


def _chunk_within(task: int, usual: int, whole: int) -> int:
    if task >= whole:
        return usual
    divisors = np.flatnonzero(task % np.arange(1, task + 1) == 0) + 1
    return int(divisors[np.abs(np.log(divisors / usual)).argmin()])


def _shape(sizes: Any) -> Shape:
    steps, rows, columns = sizes
    return steps, rows, columns
