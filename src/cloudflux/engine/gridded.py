"""A job's gridded inputs, read a task at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cloudflux.engine.layout import Task
from cloudflux.engine.recipe import Reader, Recipe
from cloudflux.engine.sparse import Sparse
from cloudflux.grid import Grid, Tile, blocks
from cloudflux.inputs import Field, Tally
from cloudflux.inputs.terrain import Terrain
from cloudflux.job.inputs import FROM_ELEVATION
from cloudflux.methods.rows import Places, Table
from cloudflux.periods import Periods

ROWS_AT_ONCE = 2**18  # so that a method's own arrays are small, whatever the task


@dataclass(frozen=True, eq=False)
class Gridded:
    """`land` is a tile's land fraction if cells with none are to be left out, or else None."""

    grid: Grid
    periods: Periods
    recipe: Recipe
    sources: dict[str, Field]

    @cached_property
    def fields(self) -> dict[str, Field]:
        terrain = {
            name: Terrain(self.sources[self.recipe.key_of(each.of)], self.grid, each.kind)
            for name, each in self.recipe.derived.items()
            if each.kind in FROM_ELEVATION
        }
        return self.sources | terrain

    def table(self, task: Task, land: np.ndarray | None, tally: Tally) -> Table:
        """The task's rows, step by step, for the same cells in each of a tile's tasks."""
        cells = np.arange(task.tile.cells.size) if land is None else np.flatnonzero(land > 0)

        def read(key: str, out: np.ndarray) -> None:
            self._read(key, task, tally).take(cells, axis=1, out=out, mode="clip")

        return self._table(read, task, cells, land)

    def tables(
        self, task: Task, land: np.ndarray | None, tally: Tally, may_skip: bool
    ) -> tuple[np.ndarray, Iterator[Table]]:
        """The cells, less any skipped as no input reaches them; and their rows, run by run."""
        wanted = np.ones(task.tile.cells.size, bool) if land is None else land.ravel() > 0
        series = {
            key: Sparse.of(self._read(key, task, tally), wanted) for key in self.recipe.keys_read
        }
        reached = np.zeros_like(wanted) if may_skip else wanted
        for each in series.values():
            reached[each.cells] = True
        cells = np.flatnonzero(reached)

        def table_at(part: np.ndarray) -> Table:
            return self._table(lambda key, out: series[key].at(part, out), task, part, land)

        runs = blocks(len(cells), max(ROWS_AT_ONCE // len(task.steps), 1))
        return cells, (table_at(cells[run.start : run.stop]) for run in runs)

    def _read(self, key: str, task: Task, tally: Tally) -> np.ndarray:
        steps = range(task.steps.start - self.recipe.lookback(key), task.steps.stop)
        return self.fields[key].read(task.tile.cells, steps, tally).reshape(len(steps), -1)

    def _table(self, read: Reader, task: Task, cells: np.ndarray, land: np.ndarray | None) -> Table:
        given = cell_places(self.grid, task.tile, cells)
        given |= {} if land is None else {"land": land.flat[cells][None]}
        given["time"] = self.periods[task.steps].starts[:, None]
        return self.recipe.table(read, Places((len(task.steps), len(cells)), given))


def cell_places(grid: Grid, tile: Tile, cells: np.ndarray) -> dict[str, np.ndarray]:
    """`cells` index the flattened tile."""
    rows, columns = np.divmod(cells[None], tile.shape[1])
    rows, columns = rows + tile.rows.start, columns + tile.columns.start
    return {"lat": grid.lat[rows], "lon": grid.lon[columns], "cell": rows * grid.shape[1] + columns}
