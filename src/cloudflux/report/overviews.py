"""The estimate on coarser grids, a chunk per step, so that one step's map is one small request."""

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
from cloudflux.report.gathering import Mapped, ratio

if TYPE_CHECKING:
    from cloudflux.engine.plan.planning import Plan

ROOT = f"{paths.OVERVIEWS}/{paths.ZARR_METADATA}"


def write_overviews(plan: "Plan", mapped: Mapped, runner: Runner) -> None:
    """Chunks first and metadata last, so steps that the root already lists are whole."""
    version, levels = plan.version, coarse_grids.overview_levels(mapped.coarse.fine)
    if not (levels and plan.layout):
        return
    count, fluxes = len(mapped.periods), plan.job.variable
    stores = {level: _store(version, level, count) for level in levels}
    done = _document(version.url(ROOT))["attributes"]["steps"] if version.has(ROOT) else 0
    wanted = [steps for steps in plan.layout.time_blocks if steps.stop > done]
    work = partial(_write_steps, version, stores, mapped.tiles, fluxes)
    list(runner.map("overviews", work, wanted))
    layers, nodes = [*map(Layer.estimate, fluxes), LAND_FRACTION], {}
    created = version.read_json(paths.RUN_SETTINGS)["started"]
    for level, store in stores.items():
        grid, name = level.grid, str(level.factor)
        land = np.round(mapped.land[level.factor] / grid.cell_areas(), 6).clip(0, 1)
        store.write_static(LAND_FRACTION, grid.whole, land)
        attrs = metadata.global_attributes(plan, grid, mapped.periods, created)
        store.create(grid, mapped.periods, layers, attrs)
        group = _document(storage.join(store.url, paths.ZARR_METADATA))
        arrays = group["consolidated_metadata"]["metadata"]
        nodes[name] = group | _consolidated({})
        nodes |= {f"{name}/{key}": array for key, array in arrays.items()}
    attrs = {
        "cloudflux_format_version": FORMAT_VERSION,
        "steps": count,
        "resolutions": {str(level.factor): level.grid.resolution for level in levels},
    }
    root = {"zarr_format": 3, "node_type": "group", "attributes": attrs} | _consolidated(nodes)
    storage.write_bytes(version.url(ROOT), json.dumps(root).encode())


def _store(version: Version, level: CoarseGrid, steps: int) -> Store:
    chunk = (1, *level.grid.shape)
    layout = Layout((steps, *level.grid.shape), chunk, chunk)
    return Store(version.url(paths.OVERVIEWS, str(level.factor)), layout)


def _write_steps(
    version: Version,
    stores: dict[CoarseGrid, Store],
    tiles: list[Tile],
    fluxes: tuple[str, ...],
    steps: range,
) -> None:
    finest = next(iter(stores))
    found = list(aggregates.read(version, "steps", [Task(steps, tile) for tile in tiles]))
    for flux in fluxes:
        sums = np.zeros((2 * len(steps), *finest.grid.shape), "float32")
        for summary in found:
            sums[:, *finest.over(summary.task.tile).slices] += summary.sums(flux)
        for level, store in stores.items():
            coarser, grid = CoarseGrid(finest.grid, level.factor // finest.factor), level.grid
            totals = sums if level == finest else coarser.summed(finest.grid.whole, sums)
            task, values = Task(steps, grid.whole), ratio(*np.split(totals, 2))
            store.write(Layer.estimate(flux), task, values, np.ones(grid.shape, bool))


def _consolidated(nodes: dict[str, Any]) -> dict[str, Any]:
    inline = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return {"consolidated_metadata": inline}


def _document(url: str) -> dict[str, Any]:
    return dict(json.loads(storage.read_bytes(url)))
