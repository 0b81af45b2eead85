"""How the output is cut into tasks and chunks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Self

from cloudflux.grid import Tile, blocks

Shape = tuple[int, int, int]


@dataclass(frozen=True)
class Task:
    steps: range
    tile: Tile

    @property
    def name(self) -> str:
        return f"{self.steps.start}.{self.tile.rows.start}.{self.tile.columns.start}"


@dataclass(frozen=True)
class Layout:
    """Shapes are (steps, rows, columns). `staged` has the task shape of each source to stage."""

    whole: Shape
    task: Shape
    chunk: Shape
    sharded: bool = False
    staged: dict[str, Shape] = field(default_factory=dict)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        shapes: Any = {key: tuple(content[key]) for key in ("whole", "task", "chunk")}
        staged: Any = {key: tuple(shape) for key, shape in content["staged"].items()}
        return cls(**shapes, sharded=content["sharded"], staged=staged)

    def __len__(self) -> int:
        return count(self.whole, self.task)

    @property
    def tiles(self) -> list[Tile]:
        rows, columns = map(blocks, self.whole[1:], self.task[1:])
        return [Tile(*each) for each in product(rows, columns)]

    @property
    def time_blocks(self) -> list[range]:
        return blocks(self.whole[0], self.task[0])

    def tasks(self, tiles: Sequence[Tile]) -> Iterator[Task]:
        return (Task(steps, tile) for steps in self.time_blocks for tile in tiles)


def count(whole: Shape, part: Shape) -> int:
    return math.prod(-(-length // size) for length, size in zip(whole, part, strict=True))
