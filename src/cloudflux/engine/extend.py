"""`extend`: more steps for the published version, in place, with its saved model."""

import logging
import uuid
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.cluster.runner import Runner
from cloudflux.cluster.starting import start_runner
from cloudflux.engine import extension_checks, metadata
from cloudflux.engine.map.mapping import map_tiles, warm_up
from cloudflux.engine.map.matching import (
    discard_earlier_matches,
    first_step_to_read,
    match_products,
)
from cloudflux.engine.map.preparing import prepare_tiles
from cloudflux.engine.map.tiles import Tiles
from cloudflux.engine.map.writers import ExtensionWriter
from cloudflux.engine.plan.planning import Plan, make_plan
from cloudflux.engine.plan.saved_models import matched
from cloudflux.engine.publish import describe_version, publish
from cloudflux.engine.run import Reporter
from cloudflux.errors import InputError, RunError, about
from cloudflux.evaluation.model import Model
from cloudflux.inputs.field import Tally, warn_of_masked_values
from cloudflux.job import Job
from cloudflux.job.job import output_of
from cloudflux.output import leases, paths
from cloudflux.output.collection import check_usable, last_step, published_version, read_collection
from cloudflux.output.layout import Layout
from cloudflux.output.leases import Lease
from cloudflux.output.rewriting import rewrite
from cloudflux.output.run_log import RunLog
from cloudflux.output.store import LAND_FRACTION, published_steps
from cloudflux.output.versions import Version

log = logging.getLogger(__name__)


def extend_job(
    job: Job, write_report: Reporter, *, allow_gaps: bool = False, clock: Clock = SYSTEM_CLOCK
) -> Version:
    """Add the steps up to the job's later `time.end` to its published version, or resume that."""
    started = clock.monotonic()
    version = _version_to_extend(job)
    with leases.held(version, clock=clock) as lease:
        if published_version(version.output) != version:
            raise RunError("a run published another version while this waited. Try again.")
        first_step = published_steps(version)
        if _needs_extending(job, version, first_step):
            storage.remove_partial_files(version.folder)
            with start_runner(job.cluster, warm_up, clock) as runner:
                longer = make_plan(job)
                resolved_job = version.read_json(paths.JOB)
                extension_checks.check_no_correction_applies(longer, resolved_job)
                extension_checks.check_read_as_before(longer, resolved_job)
                plan, model = _as_published(longer, version)
                extension_checks.check_same_layers(model, read_collection(version.folder))
                if not allow_gaps:
                    extension_checks.check_inputs_have_arrived(plan, first_step)
                run_log = RunLog(lease, "extend", clock.monotonic() - started, clock)
                if len(job.time.build()) > first_step:  # or else only publishing was cut short
                    workspace = _workspace(version, f"{first_step}-{longer.version.name}")
                    writer = ExtensionWriter(lease, first_step, workspace)
                    _add_steps(plan, model, writer, runner, run_log, clock)
                with run_log.stage("report"):
                    write_report(plan, model, runner)
            lease.check()
            describe_version(plan, model, clock)
        publish(version, only_if_current=True)
        version.discard_work()
        discard_earlier_matches(version, len(job.time.build()))
    return version


def _version_to_extend(job: Job) -> Version:
    output = output_of(job)
    if not job.grid:
        raise InputError("the job has no `grid`, so it has no store to extend. Use `run`.")
    with about("output"):
        check_usable(output)
        version = published_version(output)
    published_keys = version.read_json(paths.JOB)["job"]
    extension_checks.check_only_the_end_differs(published_keys, metadata.job_keys(job))
    return version


def _needs_extending(job: Job, version: Version, stored_steps: int) -> bool:
    periods = job.time.build()
    if len(periods) < stored_steps:
        raise InputError(
            f"time.end: the store has {stored_steps} steps, and the job ends after {len(periods)}. "
            "Set a later end; `extend` removes nothing."
        )
    last = str(periods.starts[-1])[:10]
    if last_step(read_collection(version.folder)) == last:
        log.info("version %s already has the step of %s", version.name, last)
        return False
    return True


def _as_published(plan: Plan, version: Version) -> tuple[Plan, Model]:
    """The longer job's plan, with the published version's folder and chunks, and its model."""
    model = Model.load(version.url(paths.MODEL))
    if model.method.schema != plan.recipe.schema:
        model = matched(model, plan.recipe.schema)
    layout = Layout.from_json(version.read_json(paths.RUN_SETTINGS)["layout"])
    layout = replace(layout, whole=(len(plan.job.time.build()), *layout.whole[1:]))
    recipe = replace(plan.recipe, schema=model.method.schema)
    return replace(plan, version=version, layout=layout, recipe=recipe), model


def _workspace(version: Version, goal: str) -> Version:
    """The extension's temporary folder. An unfinished one is kept only if it had the same goal.

    The goal names the first new step, and the longer job with the state of its inputs.
    """
    extension = version.json_if_there(paths.EXTENSION)
    if not extension or extension["goal"] != goal:
        version.discard_work()
        extension = {"goal": goal, "scratch": uuid.uuid4().hex}
        version.write_json(paths.EXTENSION, extension)
    return version.scratch(extension["scratch"])


def _add_steps(
    plan: Plan, model: Model, writer: ExtensionWriter, runner: Runner, run_log: RunLog, clock: Clock
) -> None:
    version, periods, first_step = plan.version, plan.job.time.build(), writer.first_step
    resolved_job = _with_extension(version.read_json(paths.JOB), plan, first_step)
    (new_steps,) = periods.describe(np.arange(first_step, len(periods)))
    log.info("adding %s to version %s", new_steps, version.name)

    def prepared(start: int, workspace: Version, tally: Tally) -> Tiles:
        tiles = prepare_tiles(plan, runner, tally, start, workspace)
        if tiles is None:
            raise ValueError("only a job with a grid can be extended")
        return tiles

    with run_log.stage(f"extend {new_steps}") as tally:
        start = first_step_to_read(version, model, periods.step, first_step)
        tiles, shared_model = prepared(start, writer.workspace, tally), runner.share(model)
        map_tiles(tiles, shared_model, writer, tally)
        extension_checks.check_no_codes_were_kept(tally, resolved_job)
        whole_record = partial(prepared, 0, writer.workspace.scratch(paths.WHOLE_RECORD), Tally())
        match_products(tiles, shared_model, writer, whole_record)
    warn_of_masked_values(run_log.tally)
    version.write_json(paths.JOB, resolved_job)
    _show_new_steps(plan, model, tiles, writer.lease, resolved_job["job"]["time"], clock)


def _with_extension(resolved_job: dict[str, Any], plan: Plan, first_step: int) -> dict[str, Any]:
    """The resolved job with an entry for this extension, in place of any that was given up."""
    extensions = resolved_job.get("extensions", ())
    earlier = [extension for extension in extensions if extension["first_step"] < first_step]
    read_before = [resolved_job["inputs"]["grids"], *(extension["inputs"] for extension in earlier)]
    entry = {
        "first_step": first_step,
        "end": plan.job.time.end,
        "inputs": extension_checks.items_not_read_before(plan, first_step, read_before),
        "versions": metadata.software_versions(),
    }
    return resolved_job | {"extensions": [*earlier, entry]}


def _show_new_steps(
    plan: Plan, model: Model, tiles: Tiles, lease: Lease, first_period: dict[str, str], clock: Clock
) -> None:
    """Replace the store's metadata. Readers see the new steps once its root is replaced."""
    periods, now = plan.job.time.build(), clock.timestamp()
    created = plan.version.read_json(paths.RUN_SETTINGS)["started"]
    attrs = metadata.global_attributes(plan, tiles.grid, periods, created)
    attrs["history"] += f"\n{now} extended to {plan.job.time.end}"
    attrs["date_modified"] = now
    comment = (
        f"From {first_period['start']} to {first_period['end']}, before the store was extended."
    )
    layers = [
        replace(layer, attrs={"comment": comment} | layer.attrs) if layer.is_static else layer
        for layer in model.layers()
    ]
    objects = tiles.store.describe(tiles.grid, periods, [*layers, LAND_FRACTION], attrs)
    rewrite(tiles.store, lease, *paths.STORE_CHECKPOINT, objects)
