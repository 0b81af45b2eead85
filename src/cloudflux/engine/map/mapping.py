"""The map stage of `run` and of `extend`: each task reads, predicts, writes and checkpoints."""

import logging
from functools import partial

import numpy as np

from cloudflux.cluster.runner import Shared
from cloudflux.engine.map.prediction import TaskPrediction
from cloudflux.engine.map.shifts import Match, write_matches
from cloudflux.engine.map.tiles import TileAccess, Tiles
from cloudflux.engine.map.writers import Writer
from cloudflux.evaluation.model import Model
from cloudflux.inputs import Tally
from cloudflux.output import paths
from cloudflux.output.layout import Task
from cloudflux.output.sparse import Sparse

log = logging.getLogger(__name__)


def map_tiles(tiles: Tiles, model: Shared[Model], writer: Writer, tally: Tally) -> None:
    """Run each task that reaches the writer's first step and has no checkpoint yet."""
    time_blocks = [
        steps for steps in tiles.store.layout.time_blocks if steps.stop > writer.first_step
    ]
    total = len(time_blocks) * len(tiles.tiles)
    finished = writer.checkpoints.finished()
    if finished:
        log.info("resuming: %d of %d tasks are done", len(finished), total)
        tally.update(writer.checkpoints.total_tally(finished))
    tasks = (Task(steps, tile) for steps in time_blocks for tile in tiles.tiles)
    waiting = (task for task in tasks if task.name not in finished)
    work = partial(_map_task, tiles.access, model, writer)
    for counts in tiles.runner.map("map", work, waiting, total - len(finished)):
        tally.update(counts)


def warm_up() -> None:
    """Load Numba's first kernel, which is slow. A worker does it while the plan is being made."""
    Sparse.from_dense(np.zeros((1, 1), "float32"), np.ones(1, bool))


def _map_task(access: TileAccess, model: Shared[Model], writer: Writer, task: Task) -> Tally:
    checkpoint = writer.checkpoints.read(task.name)
    if checkpoint:  # the task finished, but its worker died before the run heard of it
        return Tally(checkpoint["tally"])
    tally = Tally()
    prediction = TaskPrediction.compute(
        access, model.value, task.from_step(writer.first_step), tally
    )
    if prediction.census:
        if writer.checkpoints.read(task.name):  # this one stalled, and would undo any matching
            return tally
        matches = {flux: Match.of_census(census) for flux, census in prediction.census.items()}
        write_matches(writer.workspace.url(paths.census(task.name)), matches)
    writer.write(task, prediction, tally)
    return tally
