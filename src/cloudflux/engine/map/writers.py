"""The two ways in which a map task's prediction enters a store: a new one, or a published one."""

from dataclasses import dataclass
from typing import Protocol

from cloudflux.engine.map.prediction import TaskPrediction
from cloudflux.engine.map.static_layers import write_time_sums
from cloudflux.inputs import Tally
from cloudflux.output import paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.output.layout import Task
from cloudflux.output.leases import Lease
from cloudflux.output.rewriting import read_verified, rewrite
from cloudflux.output.versions import Version


class Writer(Protocol):
    @property
    def first_step(self) -> int:
        """The first step to predict."""

    @property
    def checkpoints(self) -> Checkpoints:
        """Where a task is marked as finished."""

    @property
    def workspace(self) -> Version:
        """A folder for what is not needed once the run or the extension has ended."""

    def write(self, task: Task, prediction: TaskPrediction, tally: Tally) -> None:
        """Store the prediction of the task's steps from `first_step` on, then its checkpoint."""

    def write_again(self, task: Task, prediction: TaskPrediction) -> None:
        """Replace what `write` stored, before any reader has seen it."""


@dataclass(frozen=True)
class RunWriter:
    """Writes into a store that nobody reads yet."""

    lease: Lease
    first_step: int = 0

    @property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.lease.version, paths.MAP_TASKS)

    @property
    def workspace(self) -> Version:
        return self.lease.version.scratch(paths.RUN_WORKSPACE)

    def write(self, task: Task, prediction: TaskPrediction, tally: Tally) -> None:
        store = prediction.access.store
        if len(task.steps) < store.layout.task[0]:
            # An extension may have filled this short time block while this task was stalled.
            self.lease.check()
        prediction.write_aggregates()
        written = store.put(prediction.into_objects())
        write_time_sums(prediction)
        tally["written_bytes"] = sum(size for size, _ in written.values())
        tally["cells_with_values"] = int(prediction.has_value.sum())
        self.checkpoints.write(task.name, {"objects": written, "tally": +tally})

    def write_again(self, task: Task, prediction: TaskPrediction) -> None:
        self.lease.check()
        prediction.write_aggregates()
        objects = prediction.into_objects()
        rewrite(prediction.access.store, self.lease, paths.MAP_TASKS, task.name, objects)
        write_time_sums(prediction)


@dataclass(frozen=True)
class ExtensionWriter:
    """Adds steps to a store that people are reading. Published values are only ever copied."""

    lease: Lease
    first_step: int
    workspace: Version  # the version's own checkpoints cannot say what this extension has done

    @property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.workspace, paths.MAP_TASKS)

    def write(self, task: Task, prediction: TaskPrediction, tally: Tally) -> None:
        tally["written_bytes"] = self._replace(task, prediction)
        self.checkpoints.write(task.name, {"tally": +tally})

    def write_again(self, task: Task, prediction: TaskPrediction) -> None:
        self._replace(task, prediction)

    def _replace(self, task: Task, prediction: TaskPrediction) -> int:
        store, published = prediction.access.store, task.before_step(self.first_step)
        if published.steps:
            objects = read_verified(store, self.lease.version, paths.MAP_TASKS, task.name)
            prediction = prediction.joined_to(published, objects)
        prediction.write_aggregates()
        objects = prediction.into_objects()
        return rewrite(store, self.lease, paths.MAP_TASKS, task.name, objects)
