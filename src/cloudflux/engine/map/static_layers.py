"""A method's layers that have no time axis. They may depend on the time means of its others."""

import io
from functools import partial

import numpy as np

from cloudflux import storage
from cloudflux.cluster.runner import Shared
from cloudflux.engine.features.gridded import cell_places
from cloudflux.engine.map.prediction import TaskPrediction
from cloudflux.engine.map.tiles import TileAccess, Tiles
from cloudflux.evaluation.model import Model
from cloudflux.grid import Tile
from cloudflux.methods.layers import Prediction
from cloudflux.methods.rows import Places
from cloudflux.output import paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.output.checksums import Checksums

# A checkpoint without this key is from a release that rated the sea too. Its tile is written again,
# so that a resumed run does not end with both kinds of rating.
_RATES_ONLY_LAND = "rates_only_land"


def write_time_sums(prediction: TaskPrediction) -> None:
    """Keep a map task's share of the time means that the method asks for, if it asks for any."""
    names, kept = prediction.model.method.mean_layers(), prediction.has_value
    if not names:
        return
    sums = np.stack([prediction.time_sums[name][:, kept] for name in names])
    buffer = io.BytesIO()
    np.savez(buffer, cells=prediction.cells[kept], sums=sums)
    url = prediction.access.version.url(paths.time_sums(prediction.task.name))
    storage.write_bytes(url, buffer.getvalue())


def write_static_layers(tiles: Tiles, model: Shared[Model]) -> None:
    """Write them for each tile that has no checkpoint. Every map task must have finished."""
    if not any(layer.is_static for layer in model.value.layers()):
        return
    checkpoints = Checkpoints(tiles.access.version, paths.STATIC_LAYER_TASKS)
    finished = checkpoints.finished()
    waiting = [
        tile
        for tile in tiles.tiles
        if tile.name not in finished or _RATES_ONLY_LAND not in (checkpoints.read(tile.name) or {})
    ]
    work = partial(_static_layers_task, tiles.access, model, checkpoints)
    list(tiles.runner.map("static layers", work, waiting))


def _static_layers_task(
    access: TileAccess, model: Shared[Model], checkpoints: Checkpoints, tile: Tile
) -> None:
    method, grid = model.value.method, access.gridded.value.grid
    places = Places((1, tile.size), cell_places(grid, tile, np.arange(tile.size)))
    maps = method.maps(places, _time_means(access, tile, method.mean_layers()))
    ratings = maps.keys() & {f"{flux}_reliability" for flux in method.schema.fluxes}
    for name in ratings:  # towers say nothing of the sea, and a rating's 0 is `no_value`
        maps[name] = maps[name] * (access.store.read_land(tile).ravel() > 0)
    written: Checksums = {}
    for layer in method.layers():
        if layer.is_static:
            written |= access.store.write_static(layer, tile, maps[layer.name].reshape(tile.shape))
    checkpoints.write(tile.name, {"objects": written, _RATES_ONLY_LAND: True})


def _time_means(access: TileAccess, tile: Tile, names: list[str]) -> Prediction:
    if not names:
        return {}
    tasks = access.store.layout.tasks([tile])
    urls = [access.version.url(paths.time_sums(task.name)) for task in tasks]
    totals = np.zeros((len(names), 2, tile.size))
    for data in storage.read_many(urls):
        part = np.load(io.BytesIO(data))
        totals[:, :, part["cells"]] += part["sums"]
    sums, days = totals[:, 0], totals[:, 1]
    return dict(zip(names, sums / np.where(days > 0, days, np.nan), strict=True))
