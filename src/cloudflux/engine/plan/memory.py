"""How much memory a worker needs, for a tile that is all land."""

import math

import numpy as np
import psutil

from cloudflux.engine.features.recipe import Recipe
from cloudflux.engine.plan.shaping import Footprint
from cloudflux.errors import InputError
from cloudflux.inputs.chunking import Chunking
from cloudflux.job.cluster import Cluster
from cloudflux.methods.base import Method
from cloudflux.output.layout import Layout

WORKER_BYTES = 270 * 2**20  # its libraries, the slabs that it reads, and the rows that it predicts
_LAND_CELLS = 0.3  # of the globe's
_COPIES = 3  # of the model, as it is sent to the folds and back
_BYTES_A_CELL = 120  # the sums over time, and where a cell lies in its tile and chunk


def task_footprint(recipe: Recipe, method: Method) -> Footprint:
    """Inputs, one's copy while it is read, and the outputs or else what exploring takes."""
    layers = [layer for layer in method.layers() if not layer.is_static]
    intervals, own = 8 * len(recipe.schema.fluxes), method.memory()
    outputs = sum(np.dtype(layer.dtype).itemsize for layer in layers) + intervals
    earlier = sum(map(recipe.lookback, recipe.keys_read))
    return Footprint(
        4 * len(recipe.keys_read) + 4 + max(outputs, own.exploring_a_row),
        4 * earlier + max(_BYTES_A_CELL, own.exploring_a_cell),
    )


def worker_bytes(
    layout: Layout, chunking: dict[str, Chunking], recipe: Recipe, method: Method
) -> int:
    def rechunking(key: str) -> int:
        whole = (1, *layout.whole[1:]) if chunking[key].is_static else layout.whole
        return Footprint.for_rechunking(chunking[key]).bytes_for(layout.rechunked[key], whole)

    own = method.memory()
    model = _COPIES * own.keeping_a_cell * _LAND_CELLS * math.prod(layout.whole[1:])
    mapping = task_footprint(recipe, method).bytes_for(layout.task, layout.whole) + int(model)
    return WORKER_BYTES + int(own.fixed) + max([mapping, *map(rechunking, layout.rechunked)])


def check_fits(cluster: Cluster, layout: Layout, needed: int) -> None:
    """Only local workers' memory is known here. `k8s submit` sizes its own from the plan."""
    if cluster.address or cluster.image:
        return
    asked = psutil.cpu_count() if cluster.workers is None else cluster.workers
    workers, there = min(asked or 1, len(layout)), psutil.virtual_memory().total
    if needed * workers > there:
        raise InputError(
            f"layout.task: {workers} task(s) of {list(layout.task)} at once need "
            f"{needed * workers / 1e9:.1f} GB, and this machine has {there / 1e9:.1f} GB. Make the "
            "task smaller, or lower `cluster.workers`."
        )
