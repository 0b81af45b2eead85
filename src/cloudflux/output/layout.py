"""How the output is cut into tasks and chunks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Self

from cloudflux.grid import Tile
from cloudflux.indexing import count_parts, split_range

Shape = tuple[int, int, int]  # steps, rows and columns


@dataclass(frozen=True)
class Task:
    """One tile during one time block: the unit of work, and of resuming."""

    steps: range
    tile: Tile

    @property
    def corner(self) -> Shape:
        """Its first step, row and column."""
        return self.steps.start, *self.tile.corner

    @property
    def name(self) -> str:
        return f"{self.steps.start}.{self.tile.name}"

    def from_step(self, step: int) -> Self:
        """The part from this step on. It has no steps if the task ends before then."""
        return replace(self, steps=range(max(step, self.steps.start), self.steps.stop))

    def before_step(self, step: int) -> Self:
        return replace(self, steps=range(self.steps.start, min(step, self.steps.stop)))


@dataclass(frozen=True)
class Layout:
    """The shapes of the whole store, of a task and of a chunk.

    In a `sharded` store each task's chunks are one object. `rechunked` has, for each source that
    is copied into other chunks before it is mapped, the shape of the tasks that copy it.
    """

    whole: Shape
    task: Shape
    chunk: Shape
    sharded: bool = False
    rechunked: dict[str, Shape] = field(default_factory=dict)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        shapes: Any = {key: tuple(content[key]) for key in ("whole", "task", "chunk")}
        rechunked: Any = {key: tuple(shape) for key, shape in content["staged"].items()}
        return cls(**shapes, sharded=content["sharded"], rechunked=rechunked)

    def to_json(self) -> dict[str, Any]:
        shapes = {"whole": self.whole, "task": self.task, "chunk": self.chunk}
        return shapes | {"sharded": self.sharded, "staged": self.rechunked}

    def __len__(self) -> int:
        return count_pieces(self.whole, self.task)

    @property
    def tiles(self) -> list[Tile]:
        all_rows, all_columns = map(split_range, self.whole[1:], self.task[1:])
        return [Tile(rows, columns) for rows, columns in product(all_rows, all_columns)]

    @property
    def time_blocks(self) -> list[range]:
        return split_range(self.whole[0], self.task[0])

    def tasks(self, tiles: Sequence[Tile]) -> Iterator[Task]:
        return (Task(steps, tile) for steps in self.time_blocks for tile in tiles)


def count_pieces(whole: Sequence[int], piece: Sequence[int]) -> int:
    """How many pieces of one shape it takes to cover another."""
    return math.prod(count_parts(length, size) for length, size in zip(whole, piece, strict=True))
