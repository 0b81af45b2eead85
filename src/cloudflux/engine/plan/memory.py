"""How much memory a worker needs, for a tile that is all land."""

import math

import numpy as np
import psutil

from cloudflux.engine.features.recipe import Recipe
from cloudflux.engine.map.overlap import matching_bytes
from cloudflux.engine.plan.shaping import Footprint
from cloudflux.errors import InputError
from cloudflux.inputs.chunking import Chunking
from cloudflux.job.cluster import Cluster
from cloudflux.methods.base import Method
from cloudflux.output.layout import Layout

WORKER_BYTES = 270 * 2**20  # its libraries, the slabs that it reads, and the rows that it predicts
_LAND_SHARE = 0.3  # of the globe's cells
_MODEL_COPIES = 3  # as the model is sent to the folds and back
_BYTES_A_CELL = 120  # the sums over time, and where a cell lies in its tile and chunk


def task_footprint(recipe: Recipe, method: Method) -> Footprint:
    """What a map task holds, or a task of the method's pass over the grid if that holds more."""
    needs = method.memory()
    inputs = 4 * (len(recipe.keys_read) + 1)  # float32, with a copy of one while it is read
    layers = [layer for layer in method.layers() if not layer.is_static]
    outputs = sum(np.dtype(layer.dtype).itemsize for layer in layers)
    outputs += 2 * 4 * len(recipe.schema.fluxes)  # the prediction intervals' limits
    earlier_steps = sum(map(recipe.lookback, recipe.keys_read))
    return Footprint(
        per_value=inputs + max(outputs, needs.exploring_a_row),
        per_cell=4 * earlier_steps + max(_BYTES_A_CELL, needs.exploring_a_cell),
    )


def worker_bytes(
    layout: Layout, chunking: dict[str, Chunking], recipe: Recipe, method: Method
) -> int:
    """A worker's peak: what it always holds, and its largest task."""

    def rechunking(key: str) -> int:
        whole = (1, *layout.whole[1:]) if chunking[key].is_static else layout.whole
        return Footprint.for_rechunking(chunking[key]).bytes_for(layout.rechunked[key], whole)

    needs = method.memory()
    model = _MODEL_COPIES * needs.keeping_a_cell * _LAND_SHARE * math.prod(layout.whole[1:])
    mapping = task_footprint(recipe, method).bytes_for(layout.task, layout.whole) + int(model)
    cells = math.prod(map(min, layout.task[1:], layout.whole[1:]))
    mapping += matching_bytes(recipe.schema, cells)
    return WORKER_BYTES + int(needs.fixed) + max([mapping, *map(rechunking, layout.rechunked)])


def check_fits(cluster: Cluster, layout: Layout, needed: int) -> None:
    """Refuse tasks that local workers cannot hold. `k8s submit` sizes its own from the plan."""
    if cluster.address or cluster.image:
        return
    asked = psutil.cpu_count() if cluster.workers is None else cluster.workers
    workers = min(asked or 1, len(layout))
    installed = psutil.virtual_memory().total
    if needed * workers > installed:
        raise InputError(
            f"layout.task: {workers} task(s) of {list(layout.task)} at once need "
            f"{needed * workers / 1e9:.1f} GB, and this machine has {installed / 1e9:.1f} GB. "
            "Make the task smaller, or lower `cluster.workers`."
        )
