"""The fit stage: cross-validate the methods at the towers, and save the model and the scores."""

import logging
import uuid
from dataclasses import asdict, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from cloudflux import storage
from cloudflux.cluster.runner import Runner
from cloudflux.engine.features.tower_inputs import TowerInputs
from cloudflux.engine.fit.exposures import Inheritance
from cloudflux.engine.fit.training import Training, training_data
from cloudflux.engine.map.tiles import Tiles
from cloudflux.engine.plan.planning import Plan
from cloudflux.evaluation.error_fitting import error_structures
from cloudflux.evaluation.holdouts import make_holdouts
from cloudflux.evaluation.independence import Exposures
from cloudflux.evaluation.model import Model
from cloudflux.evaluation.skill import Comparison
from cloudflux.evaluation.validation import validate
from cloudflux.inputs import Tally
from cloudflux.methods.rows import places_of
from cloudflux.output import paths
from cloudflux.output.checksums import checksums
from cloudflux.output.versions import Version
from cloudflux.tables.own_csv import write_csv

log = logging.getLogger(__name__)


def fit_once(plan: Plan, tiles: Tiles | None, runner: Runner, tally: Tally) -> Model:
    """The version's model, fitted now unless an earlier attempt did so.

    Machines may fit slightly different models, and a version must have one. So each attempt fits
    in a folder of its own, and the first to write the checkpoint has its files copied into place.
    """
    version, checkpoint_path = plan.version, paths.checkpoint(*paths.FIT_CHECKPOINT)
    checkpoint, files = version.json_if_there(checkpoint_path), {}
    if not checkpoint:
        name, counts = paths.fit_scratch(uuid.uuid4().hex), Tally()
        scratch = version.scratch(name)
        fit(replace(plan, version=scratch), tiles, runner, counts)
        files = _read_files(scratch, list(storage.sizes_under(scratch.folder)))
        content = {"scratch": name, "objects": checksums(files), "tally": +counts}
        checkpoint = version.write_json_once(checkpoint_path, content)
        if checkpoint["scratch"] != name:  # another attempt was first
            files = {}
    tally.update(checkpoint["tally"])
    if not version.has(paths.MODEL):
        files = files or _read_files(
            version.scratch(checkpoint["scratch"]), list(checkpoint["objects"])
        )
        model = files.pop(paths.MODEL)
        storage.write_many({version.url(key): data for key, data in files.items()})
        storage.write_bytes(version.url(paths.MODEL), model)  # last: it shows that all are there
    # Always as it was saved, so that a resumed run and a fresh one map the very same model.
    return Model.load(version.url(paths.MODEL))


# With one thread here as on the workers, BLAS rounds alike wherever a fit runs.
@threadpool_limits.wrap(1)
def fit(plan: Plan, tiles: Tiles | None, runner: Runner, tally: Tally) -> None:
    """Fit the model, and write it and its tables into the plan's version."""
    training = training_data(plan, tiles, runner, tally)
    inheritance = Inheritance.from_plan(plan)
    if plan.towers:
        model = _cross_validate(plan, plan.towers, training, runner, inheritance.exposures())
        _write_screening(plan.version, plan.towers, training)
    else:
        method = next(iter(training.methods.values()))
        model = plan.saved or Model(method, consistency=plan.job.consistency)
    model = replace(model, sites=inheritance.model_sites(model, training.table))
    model.save(plan.version.url(paths.MODEL))


def _cross_validate(
    plan: Plan, towers: TowerInputs, training: Training, runner: Runner, exposures: Exposures
) -> Model:
    """Write the predictions and the scores. Returns the model fitted on every tower."""
    job, version, table = plan.job, plan.version, training.table
    holdouts = make_holdouts(places_of(table), job.evaluation, job.seed)
    applicability = job.evaluation.applicability
    if applicability is None:
        applicability = plan.method.checks_applicability
    run_tasks = partial(runner.map, "fit")
    by_regime = job.evaluation.intervals == "by-regime"
    outcome = validate(
        training.methods,
        table,
        holdouts,
        applicability,
        run_tasks,
        plan.saved,
        job.consistency,
        by_regime,
    )
    comparison = Comparison(
        table,
        outcome.held_out,
        holdouts.first,
        towers.sites,
        job.time.step,
        exposures,
        outcome.model.consistency.bounds,
        outcome.model.method.schema,
    )
    predictions = comparison.predictions()
    write_csv(version.url(paths.PREDICTIONS), predictions)
    write_csv(version.url(paths.SKILL), comparison.skill(job.seed, outcome.fold_errors))
    write_csv(version.url(paths.SKILL_BY_GROUP), comparison.skill_by_group())
    if plan.saved:
        return outcome.model
    label, at_new_sites = next(iter(training.methods)), job.evaluation.scheme != "years"
    errors = error_structures(
        predictions, towers.sites, label, list(table), job.time.step, at_new_sites
    )
    return replace(outcome.model, error_structures=errors)


def _write_screening(version: Version, towers: TowerInputs, training: Training) -> None:
    """Write which sites were used, and what was removed from them."""
    used = towers.sites.iloc[np.unique(places_of(training.table)["site"])]
    write_csv(version.url(paths.SITES), used.rename_axis("site").reset_index())
    notes = towers.towers.notes
    removed = [asdict(removal) for removal in training.removed]
    version.write_json(paths.SCREENING, {"removed": removed, "notes": notes})
    for line in (*training.removed, *notes):
        log.info("towers: %s", line)


def _read_files(version: Version, names: list[str]) -> dict[str, bytes]:
    contents = storage.read_many([version.url(name) for name in names])
    return dict(zip(names, contents, strict=True))
