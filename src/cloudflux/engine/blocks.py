"""A task's prediction, on its way from the inputs into the store."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numba
import numpy as np

from cloudflux.engine import summaries
from cloudflux.engine.chunks import Placement
from cloudflux.engine.gridded import Gridded
from cloudflux.engine.layout import Task
from cloudflux.engine.runner import Shared
from cloudflux.engine.store import Store
from cloudflux.engine.versions import Version
from cloudflux.evaluation.model import Model
from cloudflux.inputs import Tally
from cloudflux.methods.layers import Layer, Prediction


@dataclass(frozen=True, eq=False)
class TileAccess:
    """What a task needs to read its inputs and write its part."""

    gridded: Shared[Gridded]
    store: Store
    version: Version
    masks_land: bool


@dataclass(frozen=True, eq=False)
class Block:
    """Each layer is (steps, cells), and `cells` index the flattened tile. The rest is the fill."""

    access: TileAccess
    model: Model
    task: Task
    land_fraction: np.ndarray
    cells: np.ndarray
    layers: Prediction

    @classmethod
    def predicted(cls, access: TileAccess, model: Model, task: Task, tally: Tally) -> Self:
        # Drivers that only the compared methods wanted are not computed for the map.
        gridded = access.gridded.value
        wanted = {*gridded.recipe.schema.drivers, *model.method.derived_drivers()}
        derived = {name: each for name, each in gridded.recipe.derived.items() if name in wanted}
        gridded = replace(gridded, recipe=replace(gridded.recipe, derived=derived))
        land = access.store.read_land(task.tile)
        mask = land if access.masks_land else None
        cells, tables = gridded.tables(task, mask, tally, model.method.needs_an_input)
        steps, start = len(task.steps), 0
        layers = {each.name: np.empty((steps, len(cells)), each.dtype) for each in _in_time(model)}
        for prediction in map(model.predict, tables):
            for name, values in layers.items():
                part = prediction[name].reshape(steps, -1)
                values[:, start : start + part.shape[1]] = part
            start += part.shape[1]
        return cls(access, model, task, land, cells, layers)

    def after(self, earlier: Task, objects: dict[str, bytes]) -> Self:
        """This block behind the steps that an earlier task stored as these objects."""
        task = replace(earlier, steps=range(earlier.steps.start, self.task.steps.stop))
        layers, size = {}, task.tile.cells.size
        for layer in _in_time(self.model):
            layers[layer.name] = values = np.full((len(task.steps), size), layer.fill, layer.dtype)
            old, new = np.split(values, [len(earlier.steps)])
            old[:] = self.access.store.decode(layer, earlier, objects).reshape(old.shape)
            new[:, self.cells] = self.layers.pop(layer.name)
        return replace(self, task=task, cells=np.arange(size), layers=layers)

    @cached_property
    def sums(self) -> dict[str, np.ndarray]:
        """They give the time means, and show which chunks are empty."""
        method, days = self.model.method, self.access.gridded.value.periods[self.task.steps].days
        names = dict.fromkeys([*method.schema.fluxes, *method.mean_layers()])
        return {name: _time_sums(self.layers[name], days) for name in names}

    @cached_property
    def has_value(self) -> np.ndarray:
        return np.any([each[1] > 0 for each in self.sums.values()], axis=0)

    def encoded(self) -> dict[str, bytes]:
        """Summarise it, and then give up its layers for the store's objects."""
        store, task, cells = self.access.store, self.task, self.cells
        version, gridded = self.access.version, self.access.gridded.value
        summaries.record(version, gridded, task, self.land_fraction, cells, self.layers)
        placement = Placement.of(task.tile.shape, store.layout.chunk, cells, self.has_value)
        objects: dict[str, bytes] = {}
        for layer in _in_time(self.model):
            objects |= store.encode(layer, task, self.layers.pop(layer.name), placement)
        return objects


def _in_time(model: Model) -> list[Layer]:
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
