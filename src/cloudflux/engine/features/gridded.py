"""A job's gridded inputs, read a task at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cloudflux.engine.features.recipe import Reader, Recipe
from cloudflux.grid import Grid, Tile
from cloudflux.indexing import split_range
from cloudflux.inputs import Field, Tally
from cloudflux.inputs.preprocess.terrain import Terrain
from cloudflux.job.inputs import FROM_ELEVATION
from cloudflux.methods.rows import Places, Table
from cloudflux.output.layout import Task
from cloudflux.output.sparse import Sparse
from cloudflux.periods import Periods

ROWS_AT_ONCE = 2**18  # so that a method's own arrays are small, whatever the task


@dataclass(frozen=True, eq=False)
class GriddedInputs:
    """The job's sources, by series key, and the recipe that makes a method's table of them.

    Its methods take `land`: the tile's land fraction if cells with no land are to be left out, and
    otherwise None.
    """

    grid: Grid
    periods: Periods
    recipe: Recipe
    sources: dict[str, Field]

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The sources, and the drivers that are derived from a source of elevation."""
        terrain = {
            name: Terrain(self.sources[self.recipe.key_of(derived.of)], self.grid, derived.kind)
            for name, derived in self.recipe.derived.items()
            if derived.kind in FROM_ELEVATION
        }
        return self.sources | terrain

    def table(self, task: Task, land: np.ndarray | None, tally: Tally) -> Table:
        """All of the task's rows. Every task of a tile has the same cells."""
        cells = np.arange(task.tile.size) if land is None else np.flatnonzero(land > 0)

        def read(key: str, out: np.ndarray) -> None:
            self._read(key, task, tally).take(cells, axis=1, out=out, mode="clip")

        return self._table(read, task, cells, land)

    def tables(
        self, task: Task, land: np.ndarray | None, tally: Tally, may_skip: bool
    ) -> tuple[np.ndarray, Iterator[Table]]:
        """The flat indices of the cells to predict, and their rows, some cells at a time.

        With `may_skip`, cells in which no input has a value are left out.
        """
        wanted = np.ones(task.tile.size, bool) if land is None else land.ravel() > 0
        inputs = {
            key: Sparse.from_dense(self._read(key, task, tally), wanted)
            for key in self.recipe.keys_read
        }
        is_predicted = np.zeros_like(wanted) if may_skip else wanted
        for series in inputs.values():
            is_predicted[series.cells] = True
        cells = np.flatnonzero(is_predicted)

        def table_at(some_cells: np.ndarray) -> Table:
            def read(key: str, out: np.ndarray) -> None:
                inputs[key].copy_into(some_cells, out)

            return self._table(read, task, some_cells, land)

        runs = split_range(len(cells), max(ROWS_AT_ONCE // len(task.steps), 1))
        return cells, (table_at(cells[run.start : run.stop]) for run in runs)

    def _read(self, key: str, task: Task, tally: Tally) -> np.ndarray:
        """One series as (steps, cells), with the earlier steps that its lags need in front."""
        steps = range(task.steps.start - self.recipe.lookback(key), task.steps.stop)
        return self.fields[key].read(task.tile.cells, steps, tally).reshape(len(steps), -1)

    def _table(self, read: Reader, task: Task, cells: np.ndarray, land: np.ndarray | None) -> Table:
        given = cell_places(self.grid, task.tile, cells)
        if land is not None:
            given["land"] = land.flat[cells][None]
        given["time"] = self.periods[task.steps].starts[:, None]
        return self.recipe.table(read, Places((len(task.steps), len(cells)), given))


def cell_places(grid: Grid, tile: Tile, cells: np.ndarray) -> dict[str, np.ndarray]:
    """What `Places` is given of the tile's cells with these flat indices."""
    rows, columns = tile.unravel(cells[None])
    return {
        "lat": grid.lat[rows],
        "lon": grid.lon[columns],
        "cell": grid.whole.ravel(rows, columns),
    }
