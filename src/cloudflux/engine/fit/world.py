"""A job's grid as the `World` that methods explore."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from cloudflux.engine.map.tiles import TileAccess, Tiles
from cloudflux.grid import Grid, Tile
from cloudflux.inputs import Tally
from cloudflux.methods.base import years_of
from cloudflux.methods.rows import Table, places_of
from cloudflux.output.layout import Task

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class GridWorld:
    tiles: Tiles

    @property
    def grid(self) -> Grid:
        return self.tiles.grid

    @property
    def years(self) -> list[int]:
        return years_of(self.tiles.gridded.value.periods.starts)

    def map(self, label: str, function: Callable[[Iterator[Table]], T]) -> Iterator[T]:
        return self.tiles.runner.map(
            label, partial(_explore, self.tiles.access, function), self.tiles.tiles
        )


def _explore(access: TileAccess, function: Callable[[Iterator[Table]], T], tile: Tile) -> T:
    gridded = access.gridded.value
    land = access.store.read_land(tile)

    def table_of(task: Task) -> Table:
        table = gridded.table(task, land if access.masks_land else None, Tally())
        given = places_of(table).given
        given["land_fraction"] = given.get("land", land.reshape(1, -1))
        return table

    return function(map(table_of, access.store.layout.tasks([tile])))
