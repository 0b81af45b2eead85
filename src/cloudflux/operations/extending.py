"""`extend`: more steps for the published version, in place, with its saved model."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.engine import leases, metadata, outputs, publishing, running
from cloudflux.engine.accounts import Account
from cloudflux.engine.layout import Layout
from cloudflux.engine.leases import Lease
from cloudflux.engine.plan import Plan, make_plan
from cloudflux.engine.reuse import matched
from cloudflux.engine.runner import Runner, start_runner
from cloudflux.engine.store import LAND_FRACTION, Store, published_steps
from cloudflux.engine.versions import Version
from cloudflux.errors import InputError, RunError, about, listing
from cloudflux.evaluation.model import Model
from cloudflux.grid import Grid
from cloudflux.job import Job
from cloudflux.job.job import output_of
from cloudflux.methods.layers import Layer
from cloudflux.operations import appending

log = logging.getLogger(__name__)


def extend_job(job: Job, finish: running.Finisher, *, allow_gaps: bool = False) -> Version:
    started = time.monotonic()
    output = output_of(job)
    if not job.grid:
        raise InputError("the job has no `grid`, so it has no store to extend. Use `run`.")
    with about("output"):
        outputs.check_usable(output)
        version = outputs.published_version(output)
    _check_only_the_end_differs(version.read_json("job.json")["job"], metadata.job_keys(job))
    with leases.held(version) as lease:
        if outputs.published_version(output) != version:
            raise RunError("a run published another version while this waited. Try again.")
        periods, first = job.time.build(), published_steps(version)
        if len(periods) < first:
            raise InputError(
                f"time.end: the store has {first} steps, and the job ends after {len(periods)}. "
                "Set a later end; `extend` removes nothing."
            )
        last = str(periods.starts[-1])[:10]
        if outputs.last_step(outputs.read_collection(version.folder)) == last:
            log.info("version %s already has the step of %s", version.name, last)
        else:
            version.tidy()
            with start_runner(job.cluster) as runner:
                fresh = make_plan(job)
                plan, model = _as_published(fresh, version)
                if not allow_gaps:
                    _check_inputs_have_arrived(plan, first)
                account = Account(lease, "extend", time.monotonic() - started)
                if len(periods) > first:  # or else only publishing was cut short
                    _add_steps(plan, model, first, fresh.version.name, runner, lease, account)
                with account.stage("report"):
                    finish(plan, model, runner)
            running.describe(plan, model, lease)
        publishing.publish(version, only_if_current=True)
        appending.discard_work(version)
    return version


def _check_only_the_end_differs(published: dict[str, Any], given: dict[str, Any]) -> None:
    if keys := sorted(set(_differences(published, given)) - {"time.end", "output"}):
        raise InputError(
            f"the job differs from the published one in {listing(keys)}. `extend` may change "
            "only `time.end`: undo the rest, or use `run` to make a new version."
        )


def _differences(one: Any, other: Any, *path: str) -> Iterator[str]:
    if isinstance(one, dict) and isinstance(other, dict):
        for key in one.keys() | other.keys():
            yield from _differences(one.get(key), other.get(key), *path, key)
    elif one != other:
        yield ".".join(path)


def _as_published(plan: Plan, version: Version) -> tuple[Plan, Model]:
    """The longer job's plan, with the version's folder, chunks and model."""
    model = Model.load(version.url(running.MODEL))
    if model.method.schema != plan.recipe.schema:
        model = matched(model, plan.recipe.schema)
    layout = Layout.from_json(version.read_json("run.json")["layout"])
    layout = replace(layout, whole=(len(plan.job.time.build()), *layout.whole[1:]))
    recipe = replace(plan.recipe, schema=model.method.schema)
    return replace(plan, version=version, layout=layout, recipe=recipe), model


def _check_inputs_have_arrived(plan: Plan, first: int) -> None:
    """A published value is never changed, so a step mapped too early would stay empty."""
    for source in plan.sources.values():
        covered = source.coverage()[source.lead :] >= source.least_coverage
        if covered[first - 1 :].any() and not covered[-1] and len(covered) > first:
            absent = np.arange(np.flatnonzero(covered)[-1] + 1, len(covered))
            raise InputError(
                f"{source.key} has no data yet for {plan.job.time.build().describe(absent)[0]}, "
                "and a published step is never mapped again. Wait for it, set an earlier "
                "`time.end`, or pass --allow-gaps."
            )


def _add_steps(
    plan: Plan, model: Model, first: int, goal: str, runner: Runner, lease: Lease, account: Account
) -> None:
    version, periods = plan.version, plan.job.time.build()
    resolved = version.read_json("job.json")
    earlier = [each for each in resolved.get("extensions", ()) if each["first_step"] < first]
    before = [resolved["inputs"]["grids"], *(each["inputs"] for each in earlier)]
    inputs = _items_not_read_before(plan, first, before)
    (steps,) = periods.describe(np.arange(first, len(periods)))
    log.info("adding %s to version %s", steps, version.name)
    with account.stage(f"extend {steps}") as tally:
        tiles = appending.append(plan, model, first, goal, runner, lease, tally)
    account.warn_of_masked_values()
    own = {"first_step": first, "end": plan.job.time.end, "inputs": inputs}
    own["versions"] = metadata.resolved_job(plan)["versions"]
    version.write_json("job.json", resolved | {"extensions": [*earlier, own]})
    _lengthen(plan, model, tiles.store, tiles.grid, lease, resolved["job"]["time"])


def _items_not_read_before(plan: Plan, first: int, before: list[dict[str, Any]]) -> dict[str, Any]:
    """Warns of a changed item, unless it is a series that has grown into the new steps."""
    found = {}
    for key, identity in plan.identities["grids"].items():
        known = [item for each in before for item in each.get(key, {}).get("items", ())]
        states = {(item["id"], item["href"]): item["state"] for item in known}
        growing: set[int] = set()
        if (source := plan.sources.get(key)) and source.timeline.kind != "static":
            timeline = source.timeline
            links = timeline.links(range(first + source.lead, len(source.periods)))
            for layer in set(timeline.link_layer[links]):
                growing.update(timeline.piece[timeline.entries(layer)].tolist())
        items, revised = [], []
        for number, item in enumerate(identity["items"]):
            if (state := states.get((item["id"], item["href"]))) != item["state"]:
                items.append(item)
                revised += [storage.name_of(item["href"])] * bool(state and number not in growing)
        if revised:
            log.warning(
                "%s: %s changed after it was mapped. The published steps stay as they are; "
                "`run` would map them again",
                source.key if source else key,
                listing(revised, 3),
            )
        found[key] = {"items": items}
    return found


def _lengthen(
    plan: Plan, model: Model, store: Store, grid: Grid, lease: Lease, fitted: dict[str, str]
) -> None:
    """The new steps appear when the store's root metadata is replaced."""
    version, periods, now = plan.version, plan.job.time.build(), metadata.now()
    attrs = metadata.global_attributes(
        plan, grid, periods, version.read_json("run.json")["started"]
    )
    attrs["history"] += f"\n{now} extended to {plan.job.time.end}"
    note = {"comment": f"From {fitted['start']} to {fitted['end']}, before the store was extended."}
    layers: list[Layer] = [
        replace(layer, attrs=note | layer.attrs) if layer.is_static else layer
        for layer in model.layers()
    ]
    objects = store.describe(
        grid, periods, [*layers, LAND_FRACTION], attrs | {"date_modified": now}
    )
    appending.rewrite(store, lease, running.STORE_RECORD, objects)
