"""A task's prediction, on its way from the inputs into the store."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numba
import numpy as np

from cloudflux.engine.features.gridded import GriddedInputs
from cloudflux.engine.map import patterns
from cloudflux.engine.map.shifts import Match
from cloudflux.engine.map.tiles import TileAccess
from cloudflux.evaluation.model import Model
from cloudflux.inputs import Tally
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Table, places_of
from cloudflux.output import aggregates
from cloudflux.output.chunks import Placement
from cloudflux.output.comparisons import Comparisons
from cloudflux.output.layout import Task


@dataclass(frozen=True, eq=False)
class TaskPrediction:
    """The values of one task, for the cells of its tile that were predicted.

    Each of the `layers` is (steps, cells), and `cells` are flat indices in the tile. The other
    cells have the layer's fill value.
    """

    access: TileAccess
    model: Model
    task: Task
    land_fraction: np.ndarray
    cells: np.ndarray
    layers: Prediction
    census: dict[str, np.ndarray]  # of each flux that merges products, unless they were matched
    comparisons: Comparisons

    @classmethod
    def compute(
        cls,
        access: TileAccess,
        model: Model,
        task: Task,
        tally: Tally,
        matches: dict[str, Match] | None = None,
    ) -> Self:
        """Read and harmonise the task's inputs, and apply the model to them, with any shifts."""
        gridded = inputs_for(access, model)
        land = access.store.read_land(task.tile)
        mask = land if access.masks_land else None
        cells, tables = gridded.tables(task, mask, tally, model.method.needs_an_input)
        steps = len(task.steps)
        layers = {
            layer.name: np.empty((steps, len(cells)), layer.dtype) for layer in _timed_layers(model)
        }
        periods = gridded.periods[task.steps]
        counted = [] if matches else patterns.merged_fluxes(model)
        censuses: dict[str, list[np.ndarray]] = {flux: [] for flux in counted}
        comparisons = Comparisons(task, gridded.grid, periods, land, cells)
        start = 0
        for some_cells, table in with_cells(cells, tables):
            for flux, parts in censuses.items():
                products = table[flux].products.values
                parts.append(patterns.take_census(products, some_cells, task.steps, periods.months))
            shifts = {}
            for flux, match in (matches or {}).items():
                table[flux], shifts[flux] = match.applied(
                    model.method, gridded.recipe, flux, table[flux], some_cells, periods
                )
            prediction = model.predict(table, shifts)
            comparisons.add(table, prediction)
            for name, values in layers.items():
                part = prediction[name].reshape(steps, -1)
                values[:, start : start + part.shape[1]] = part
            start += part.shape[1]
        census = {flux: patterns.combined(parts) for flux, parts in censuses.items()}
        return cls(access, model, task, land, cells, layers, census, comparisons)

    def joined_to(self, earlier: Task, objects: dict[str, bytes]) -> Self:
        """This prediction with the `earlier` steps in front, copied from their stored objects."""
        task = replace(earlier, steps=range(earlier.steps.start, self.task.steps.stop))
        layers = {}
        for layer in _timed_layers(self.model):
            values = np.full((len(task.steps), task.tile.size), layer.fill, layer.dtype)
            old, new = np.split(values, [len(earlier.steps)])
            old[:] = self.access.store.decode(layer, earlier, objects).reshape(old.shape)
            new[:, self.cells] = self.layers.pop(layer.name)
            layers[layer.name] = values
        return replace(self, task=task, cells=np.arange(task.tile.size), layers=layers)

    @cached_property
    def time_sums(self) -> dict[str, np.ndarray]:
        """Sums over the steps, of the fluxes and of the layers that static ones are made from."""
        method = self.model.method
        days = self.access.gridded.value.periods[self.task.steps].days
        names = dict.fromkeys([*method.schema.fluxes, *method.mean_layers()])
        return {name: _time_sums(self.layers[name], days) for name in names}

    @cached_property
    def has_value(self) -> np.ndarray:
        """Which of the cells have a value at any step."""
        return np.any([days > 0 for _, days in self.time_sums.values()], axis=0)

    def write_aggregates(self) -> None:
        gridded = self.access.gridded.value
        aggregates.write(
            self.access.version,
            self.task,
            grid=gridded.grid,
            periods=gridded.periods[self.task.steps],
            products=gridded.recipe.schema.products,
            land_fraction=self.land_fraction,
            cells=self.cells,
            layers=self.layers,
            comparisons=self.comparisons,
        )

    def into_objects(self) -> dict[str, bytes]:
        """Compress the layers into the store's objects. Each is freed as it is done."""
        store, task = self.access.store, self.task
        placement = Placement.from_cells(
            task.tile.shape, store.layout.chunk, self.cells, self.has_value
        )
        objects: dict[str, bytes] = {}
        for layer in _timed_layers(self.model):
            objects |= store.encode(layer, task, self.layers.pop(layer.name), placement)
        return objects


def inputs_for(access: TileAccess, model: Model) -> GriddedInputs:
    """The job's inputs, without the drivers that only the compared methods wanted."""
    gridded = access.gridded.value
    recipe = gridded.recipe
    wanted = {*recipe.schema.drivers, *model.method.derived_drivers()}
    derived = {name: recipe.derived[name] for name in recipe.derived if name in wanted}
    return replace(gridded, recipe=replace(recipe, derived=derived))


def with_cells(cells: np.ndarray, tables: Iterator[Table]) -> Iterator[tuple[np.ndarray, Table]]:
    """Each of a task's tables, after the cells that it holds."""
    start = 0
    for table in tables:
        stop = start + places_of(table).shape[1]
        yield cells[start:stop], table
        start = stop


def _timed_layers(model: Model) -> list[Layer]:
    return [layer for layer in model.layers() if not layer.is_static]


@numba.njit(cache=True, nogil=True)
def _time_sums(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Per cell: the sum of value times days, and the days that have a value."""
    sums = np.zeros((2, values.shape[1]))
    total, covered = sums[0], sums[1]
    for step in range(len(values)):
        line, length = values[step], days[step]
        for i in range(len(line)):
            total[i] += length * line[i] if line[i] == line[i] else 0.0
            covered[i] += length if line[i] == line[i] else 0.0
    return sums
