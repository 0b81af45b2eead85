"""Overviews: the estimate on coarser grids.

Each step is one chunk, so that a reader gets a whole map with one small request.
"""

import json
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cloudflux import storage
from cloudflux.cluster.runner import Runner
from cloudflux.engine import metadata
from cloudflux.grid import Tile
from cloudflux.methods.layers import Layer
from cloudflux.output import aggregates, coarse_grids, paths
from cloudflux.output.coarse_grids import CoarseGrid
from cloudflux.output.layout import Layout, Task
from cloudflux.output.store import FORMAT_VERSION, LAND_FRACTION, Store
from cloudflux.output.versions import Version
from cloudflux.report.gathering import MappedAggregates, ratio

if TYPE_CHECKING:
    from cloudflux.engine.plan.planning import Plan

_ROOT_METADATA = f"{paths.OVERVIEWS}/{paths.ZARR_METADATA}"


def write_overviews(plan: "Plan", mapped: MappedAggregates, runner: Runner) -> None:
    """Write the steps that the overviews lack, if the grid is large enough to have overviews.

    Chunks are written first and metadata last, so every step that the root lists is complete.
    """
    version = plan.version
    levels = coarse_grids.overview_levels(mapped.coarse.fine)
    if not (levels and plan.layout):
        return
    step_count = len(mapped.periods)
    stores = {level: _level_store(version, level, step_count) for level in levels}

    steps_written = _count_steps_written(version)
    time_blocks = [steps for steps in plan.layout.time_blocks if steps.stop > steps_written]
    write_block = partial(_write_time_block, version, stores, mapped.tiles, plan.job.variable)
    list(runner.map("overviews", write_block, time_blocks))

    created = version.read_json(paths.RUN_SETTINGS)["started"]
    for level, store in stores.items():
        _describe_level(plan, mapped, level, store, created)
    _write_root(version, stores, step_count)


def _level_store(version: Version, level: CoarseGrid, step_count: int) -> Store:
    chunk = (1, *level.grid.shape)
    layout = Layout((step_count, *level.grid.shape), chunk, chunk)
    return Store(version.url(paths.OVERVIEWS, str(level.factor)), layout)


def _count_steps_written(version: Version) -> int:
    if not version.has(_ROOT_METADATA):
        return 0
    return _read_json(version.url(_ROOT_METADATA))["attributes"]["steps"]


def _write_time_block(
    version: Version,
    stores: dict[CoarseGrid, Store],
    tiles: list[Tile],
    fluxes: tuple[str, ...],
    steps: range,
) -> None:
    finest = next(iter(stores))
    by_tile = list(aggregates.read(version, "steps", [Task(steps, tile) for tile in tiles]))
    for flux in fluxes:
        # Each step's sum of values, and then each step's sum of weights.
        finest_sums = np.zeros((2 * len(steps), *finest.grid.shape), "float32")
        for part in by_tile:
            finest_sums[:, *finest.over(part.task.tile).slices] += part.sums(flux)
        for level, store in stores.items():
            sums = finest_sums
            if level != finest:
                coarser = CoarseGrid(finest.grid, level.factor // finest.factor)
                sums = coarser.summed(finest.grid.whole, finest_sums)
            totals, weights = np.split(sums, 2)
            task = Task(steps, level.grid.whole)
            every_cell = np.ones(level.grid.shape, bool)
            store.write(Layer.estimate(flux), task, ratio(totals, weights), every_cell)


def _describe_level(
    plan: "Plan", mapped: MappedAggregates, level: CoarseGrid, store: Store, created: str
) -> None:
    """Write a level's land fraction, and then its coordinates and metadata."""
    grid = level.grid
    land_fraction = np.round(mapped.land[level.factor] / grid.cell_areas(), 6).clip(0, 1)
    store.write_static(LAND_FRACTION, grid.whole, land_fraction)
    layers = [*map(Layer.estimate, plan.job.variable), LAND_FRACTION]
    attrs = metadata.global_attributes(plan, grid, mapped.periods, created)
    store.create(grid, mapped.periods, layers, attrs)


def _write_root(version: Version, stores: dict[CoarseGrid, Store], step_count: int) -> None:
    """Write the root group, with the consolidated metadata of every level."""
    nodes = {}
    for level, store in stores.items():
        group = _read_json(storage.join(store.url, paths.ZARR_METADATA))
        nodes[str(level.factor)] = group | _consolidated({})
        for name, array in group["consolidated_metadata"]["metadata"].items():
            nodes[f"{level.factor}/{name}"] = array
    attrs = {
        "cloudflux_format_version": FORMAT_VERSION,
        "steps": step_count,
        "resolutions": {str(level.factor): level.grid.resolution for level in stores},
    }
    root = {"zarr_format": 3, "node_type": "group", "attributes": attrs} | _consolidated(nodes)
    storage.write_bytes(version.url(_ROOT_METADATA), json.dumps(root).encode())


def _consolidated(nodes: dict[str, Any]) -> dict[str, Any]:
    inline = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return {"consolidated_metadata": inline}


def _read_json(url: str) -> dict[str, Any]:
    return dict(json.loads(storage.read_bytes(url)))
