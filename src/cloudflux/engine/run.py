"""`run`: a job, stage by stage. Whatever an earlier attempt finished is not done again."""

import logging
from collections.abc import Callable
from dataclasses import replace

from cloudflux import storage
from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.cluster.runner import Runner
from cloudflux.cluster.starting import start_runner
from cloudflux.engine import metadata
from cloudflux.engine.fit.fitting import fit_once
from cloudflux.engine.map.mapping import map_tiles, warm_up
from cloudflux.engine.map.matching import match_products
from cloudflux.engine.map.preparing import prepare_tiles
from cloudflux.engine.map.static_layers import write_static_layers
from cloudflux.engine.map.tiles import Tiles
from cloudflux.engine.map.writers import RunWriter
from cloudflux.engine.plan.planning import Plan, make_plan
from cloudflux.engine.publish import describe_version, publish
from cloudflux.errors import about
from cloudflux.evaluation.model import Model
from cloudflux.inputs.field import warn_of_masked_values
from cloudflux.job import Job
from cloudflux.output import leases, paths
from cloudflux.output.collection import last_step, read_collection
from cloudflux.output.layout import Layout
from cloudflux.output.leases import Lease
from cloudflux.output.run_log import RunLog
from cloudflux.output.store import LAND_FRACTION
from cloudflux.output.versions import Version

log = logging.getLogger(__name__)

# Writes the report into a version that is mapped but not yet published. The engine is handed one,
# because the report is built on the engine.
Reporter = Callable[[Plan, Model, Runner], None]


def run_job(job: Job, write_report: Reporter, clock: Clock = SYSTEM_CLOCK) -> Version:
    """Run a job or resume it, and publish the result."""
    started = clock.monotonic()
    with start_runner(job.cluster, warm_up, clock) as runner:
        plan = make_plan(job)
        version, planning_seconds = plan.version, clock.monotonic() - started
        with leases.held(version, clock=clock) as lease:
            if _is_finished(version):
                _say_it_is_complete(plan)
            else:
                run_log = RunLog(lease, "run", planning_seconds, clock)
                _make_version(plan, runner, write_report, lease, run_log, clock)
            lease.check()
            publish(version)
            if not version.has(paths.EXTENSION):  # an unfinished extension may still resume
                storage.remove(version.url(paths.WORK))
    return version


def _is_finished(version: Version) -> bool:
    """Whether the version is complete. If not, what cannot be resumed from is cleared away."""
    present = storage.names_in(version.folder)
    if paths.DELETING in present:
        version.delete()
        return False
    if paths.COLLECTION in present:
        return True
    storage.remove_partial_files(version.folder)
    return False


def _say_it_is_complete(plan: Plan) -> None:
    log.info("version %s is already complete", plan.version.name)
    last = last_step(read_collection(plan.version.folder))
    if last and last != str(plan.job.time.build().starts[-1])[:10]:
        log.warning("it has been extended to the step of %s, and keeps those steps", last)
    if not plan.saved and Model.load(plan.version.url(paths.MODEL)).fitted_format == 1:
        log.info(
            "it was fitted with an earlier release's defaults. For a new fit, run the job with "
            "another --output"
        )


def _make_version(
    plan: Plan, runner: Runner, write_report: Reporter, lease: Lease, run_log: RunLog, clock: Clock
) -> None:
    plan, created = _begin(plan, clock)
    with run_log.stage("prepare") as tally:
        tiles = prepare_tiles(plan, runner, tally)
    with run_log.stage("fit") as tally:
        model = fit_once(plan, tiles, runner, tally)
    if tiles:
        with run_log.stage("map") as tally:
            _create_store(plan, tiles, model, created)
            shared_model, writer = runner.share(model), RunWriter(lease)
            map_tiles(tiles, shared_model, writer, tally)
            match_products(tiles, shared_model, writer, whole_record=lambda: tiles)
            write_static_layers(tiles, shared_model)
    warn_of_masked_values(run_log.tally)
    with run_log.stage("report"):
        write_report(plan, model, runner)
    lease.check()
    describe_version(plan, model, clock)


def _begin(plan: Plan, clock: Clock) -> tuple[Plan, str]:
    """Write the run's settings and the resolved job.

    Returns the plan with the layout of whoever began the version, who may have had another
    release, and the time at which they began.
    """
    layout = plan.layout.to_json() if plan.layout else None
    with about("output"):
        proposed = {"started": clock.timestamp(), "layout": layout}
        settings = plan.version.write_json_once(paths.RUN_SETTINGS, proposed)
        plan.version.write_json(paths.JOB, metadata.resolved_job(plan))
    if plan.layout:
        plan = replace(plan, layout=Layout.from_json(settings["layout"]))
    return plan, settings["started"]


def _create_store(plan: Plan, tiles: Tiles, model: Model, created: str) -> None:
    grid, periods, layers = tiles.grid, tiles.gridded.value.periods, model.layers()
    attrs = metadata.global_attributes(plan, grid, periods, created)
    checkpoint = {
        "objects": tiles.store.create(grid, periods, [*layers, LAND_FRACTION], attrs),
        "tiles": [tile.name for tile in tiles.tiles],
        "has_summaries": any(layer.is_static for layer in layers),
    }
    plan.version.write_json(paths.checkpoint(*paths.STORE_CHECKPOINT), checkpoint)
