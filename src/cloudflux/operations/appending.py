"""Mapping an extension's steps into a store that people are reading."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from cloudflux import storage
from cloudflux.engine.blocks import Block, TileAccess
from cloudflux.engine.checksums import Expected, checksums
from cloudflux.engine.gridded import Gridded
from cloudflux.engine.layout import Layout, Task
from cloudflux.engine.leases import Lease
from cloudflux.engine.mapping import Tiles
from cloudflux.engine.plan import Plan
from cloudflux.engine.runner import Runner, Shared
from cloudflux.engine.staging import stage
from cloudflux.engine.store import Store
from cloudflux.engine.versions import EXTENDING, Version
from cloudflux.errors import RunError
from cloudflux.evaluation.model import Model
from cloudflux.inputs import Field, Tally


def append(
    plan: Plan, model: Model, first: int, goal: str, runner: Runner, lease: Lease, tally: Tally
) -> Tiles:
    """Write the steps from `first` on. `goal` names the longer job with its inputs."""
    if not (plan.job.grid and (layout := plan.layout)):
        raise ValueError("only a job with a grid can be extended")
    scratch = _scratch_for(plan.version, f"{first}-{goal}")
    sources = _sources(plan, layout, first, scratch, runner, tally)
    gridded = Gridded(plan.job.grid.build(), plan.job.time.build(), plan.recipe, sources)
    tiles = Tiles.with_land(gridded, plan.land, layout, plan.version, runner)
    done = scratch.recorded("map")
    tally.update(scratch.tally_of("map", done))
    tasks = [t for t in layout.tasks(tiles.tiles) if t.steps.stop > first and t.name not in done]
    work = partial(_append_task, tiles.access, runner.share(model), first, scratch, lease)
    for counts in runner.map("map", work, tasks):
        tally.update(counts)
    return tiles


def rewrite(store: Store, lease: Lease, name: tuple[str, str], objects: dict[str, bytes]) -> int:
    """Make a record's objects these, so that it is true at every moment. Gives the bytes sent."""
    version, new = lease.version, checksums(objects)
    record = version.record_of(*name) or {}
    expected = Expected.of(record)
    changed = expected.changes_to(new)
    lease.check()
    version.record(*name, record | vars(expected.allowing(new)))
    sent = store.put({key: data for key, data in objects.items() if key in changed})
    for key in changed - new.keys():  # left by an extension that was given up
        storage.remove(storage.join(store.url, key))
    version.record(*name, record | vars(Expected(new)))
    return sum(size for size, _ in sent.values())


def discard_work(version: Version) -> None:
    storage.remove(version.url(EXTENDING))  # first, so that nothing resumes from half of it
    storage.remove(version.url("work"))


def _scratch_for(version: Version, goal: str) -> Version:
    """An unfinished extension is resumed only for the same end and the same inputs."""
    begun = version.json_if_there(EXTENDING)
    if not begun or begun["goal"] != goal:
        discard_work(version)
        version.write_json(EXTENDING, begun := {"goal": goal, "scratch": uuid.uuid4().hex})
    return version.scratch(begun["scratch"])


class _FromStep(Runner):
    """Passes on what lies from a step on, of the tasks that are not done."""

    def __init__(self, runner: Runner, step: int, done: set[str]) -> None:
        self._runner, self._step, self._done = runner, step, done

    def map(
        self, label: str, function: Callable[..., Any], items: Iterable[Any], total: Any = None
    ) -> Iterator[Any]:
        parts = (_from_step(task, self._step) for task in items)
        tasks = [task for task in parts if task.steps and task.name not in self._done]
        return self._runner.map(label, function, tasks)


def _from_step(task: Task, step: int) -> Task:
    return replace(task, steps=range(max(step, task.steps.start), task.steps.stop))


def _sources(
    plan: Plan, layout: Layout, first: int, scratch: Version, runner: Runner, tally: Tally
) -> dict[str, Field]:
    sources: dict[str, Field] = dict(plan.sources)
    for number, (key, shape) in enumerate(layout.staged.items()):
        source, folder = plan.sources[key], scratch.scratch(str(number))
        step = 0 if source.timeline.kind == "static" else first - source.lead
        tally.update(folder.tally_of("stage-0", done := folder.recorded("stage-0")))
        alone = replace(layout, staged={key: shape})
        sources |= stage(plan.sources, alone, folder, _FromStep(runner, step, done), tally)
    return sources


def _append_task(
    access: TileAccess,
    shared: Shared[Model],
    first: int,
    scratch: Version,
    lease: Lease,
    task: Task,
) -> Tally:
    """`task` is a whole block, as one long run would have it. Its old steps are only copied."""
    if record := scratch.record_of("map", task.name):
        return Tally(record["tally"])
    tally, new = Tally(), _from_step(task, first)
    block = Block.predicted(access, shared.value, new, tally)
    if new.steps != task.steps:
        old = replace(task, steps=range(task.steps.start, first))
        block = block.after(old, _published(access, old))
    tally["written_bytes"] = rewrite(access.store, lease, ("map", task.name), block.encoded())
    scratch.record("map", task.name, {"tally": +tally})
    return tally


def _published(access: TileAccess, task: Task) -> dict[str, bytes]:
    """Checked first, or damage would be given a new checksum."""
    store, objects = access.store, {}
    expected = Expected.of(access.version.read_json(f"records/map/{task.name}.json"))
    urls = {key: storage.join(store.url, key) for key in expected.objects}
    for key, data in zip(urls, storage.read_many(list(urls.values())), strict=True):
        if fault := expected.fault(key, data):
            raise RunError(
                f"{storage.public(urls[key])} {fault}. Restore it, or use `run` to make a new "
                "version."
            )
        objects[key] = data
    return objects
