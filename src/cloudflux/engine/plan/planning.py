"""Making the plan: a job with everything found and checked, before anything is written."""

import logging
from dataclasses import dataclass, replace
from typing import Any

from cloudflux import methods
from cloudflux.engine.features.recipe import Recipe
from cloudflux.engine.features.series import series_inputs
from cloudflux.engine.features.sources import open_series
from cloudflux.engine.features.tower_inputs import TowerInputs
from cloudflux.engine.plan import memory, naming
from cloudflux.engine.plan.fingerprints import input_fingerprints
from cloudflux.engine.plan.saved_models import load_model, matched, with_rules
from cloudflux.engine.plan.schema import declared_schema, input_schema
from cloudflux.engine.plan.shaping import choose_layout
from cloudflux.engine.plan.tower_checks import check_towers
from cloudflux.errors import InputError, about
from cloudflux.evaluation.balances import missing_energy_terms
from cloudflux.evaluation.model import Model
from cloudflux.inputs import Source, open_source
from cloudflux.inputs.checks import Finding, check_against_physics
from cloudflux.inputs.chunking import Chunking
from cloudflux.job import Job
from cloudflux.job.job import output_of
from cloudflux.methods.base import Method
from cloudflux.methods.rows import Schema
from cloudflux.output import paths
from cloudflux.output.collection import check_usable
from cloudflux.output.layout import Layout
from cloudflux.output.versions import Version
from cloudflux.wording import listing

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a run of a job will use."""

    job: Job
    towers: TowerInputs | None
    sources: dict[str, Source]  # the gridded products and drivers, by series key
    land: Source | None
    chunking: dict[str, Chunking]  # of each source
    recipe: Recipe
    # By label, with the job's own first. They are not yet fitted, except a saved model's method.
    methods: dict[str, Method]
    saved: Model | None  # the model that the job applies, in place of fitting one
    layout: Layout | None  # None for a job with no grid
    fingerprints: dict[str, Any]  # of the inputs
    version: Version
    findings: tuple[Finding, ...] = ()  # of the checks against physics

    @property
    def method(self) -> Method:
        """The method that makes the map."""
        return next(iter(self.methods.values()))

    @property
    def grids(self) -> dict[str, Source]:
        """Every gridded input: the sources, and the land."""
        return _with_land(self.sources, self.land)

    @property
    def methods_to_fit(self) -> list[str]:
        """The names of the methods that are still to be fitted to towers."""
        return _to_fit(self.methods, self.saved)

    @property
    def worker_bytes(self) -> int:
        """The memory that one worker needs."""
        if not self.layout:
            return memory.WORKER_BYTES
        return memory.worker_bytes(self.layout, self.chunking, self.recipe, self.method)


def make_plan(job: Job) -> Plan:
    """Find, open and check a job's inputs, and decide its tasks. Nothing is written."""
    check_usable(output_of(job))
    for number, choice in enumerate(job.methods.values()):  # a misspelling should not wait for I/O
        methods.parse_options(choice.name, choice.options, _method_key(job, number))
    saved, model_url = load_model(job.model) if job.model else (None, None)
    _check_energy_terms(job, saved)

    sources = _open_sources(job, _recipe(job, declared_schema(job), {}), already_open={})
    saved_labels = saved.method.schema.labels if saved else None
    towers = TowerInputs.read(job, job.towers, saved_labels) if job.towers else None
    schema = input_schema(job, sources, towers)
    if saved:
        saved = with_rules(matched(saved, schema), job.consistency)
        fitted = saved.method.schema  # it fixes the order of the inputs
        schema = replace(schema, products=fitted.products, drivers=fitted.drivers)

    chosen, towers = _methods_with_readings(job, schema, saved, towers)
    land = _open_land(job)

    def identify(inputs: dict[str, Source]) -> tuple[Version, dict[str, Any]]:
        grids, tower_files = _with_land(inputs, land), towers.towers if towers else None
        return naming.version_of(job, input_fingerprints(grids, tower_files, model_url))

    # Earlier defaults may look less far back, and so read fewer files and name another version.
    former = {label: naming.with_former_defaults(chosen[label]) for label in job.methods}
    former_sources = _open_sources(job, _recipe(job, schema, chosen | former), sources)
    version, fingerprints = identify(former_sources)
    chosen |= {label: naming.as_begun(version, label, chosen[label]) for label in job.methods}
    recipe = _recipe(job, schema, chosen)
    sources = _open_sources(job, recipe, already_open=former_sources)
    if any(sources[key] is not former_sources[key] for key in sources):
        version, fingerprints = identify(sources)
    if towers and job.towers:
        towers = towers.with_history(job, job.towers, recipe)
    check_towers(job, towers, recipe, _to_fit(chosen, saved))

    chunking = {key: Chunking.from_source(source) for key, source in sources.items()}
    layout = _checked_layout(job, chunking, recipe, next(iter(chosen.values())))
    _warn_of_gaps(sources)
    for source in _with_land(sources, land).values():
        source.warn_of_doubts()
    findings = tuple(check_against_physics(list(sources.values())))
    for finding in findings:
        log.warning("%s: %s", finding.input, finding.message.removesuffix("."))

    if layout and version.has(paths.RUN_SETTINGS):  # another release may have chosen otherwise
        layout = Layout.from_json(version.read_json(paths.RUN_SETTINGS)["layout"])
    return Plan(
        job,
        towers,
        sources,
        land,
        chunking,
        recipe,
        chosen,
        saved,
        layout,
        fingerprints,
        version,
        findings,
    )


def lacks_for_energy_balance(job: Job, saved: Model | None = None) -> str:
    """In words, the terms that a job lacks for the energy balance that it asks for, if any."""
    if not job.consistency.energy_balance:
        return ""
    names = [choice.name for choice in job.methods.values()] + (
        [saved.method.name] if saved else []
    )
    have_own_g = "rn" in job.variable and all(
        methods.method_class(name).closes_balances for name in names
    )
    return missing_energy_terms(replace(declared_schema(job), step=job.time.step), have_own_g)


def _check_energy_terms(job: Job, saved: Model | None) -> None:
    missing = lacks_for_energy_balance(job, saved)
    if missing:
        raise InputError(
            f"consistency.energy_balance: LE + H = Rn - G needs {missing}. Add what is missing, or "
            "remove the key."
        )


def _with_land(sources: dict[str, Source], land: Source | None) -> dict[str, Source]:
    return (sources | {"land": land}) if land else sources


def _method_key(job: Job, number: int) -> str:
    """The job key under which the method with this number in `job.methods` was chosen."""
    return "compare" if number or job.model else "method"


def _open_sources(job: Job, recipe: Recipe, already_open: dict[str, Source]) -> dict[str, Source]:
    """The gridded inputs, each reaching as far before the job's start as the recipe looks back.

    A method derives its own drivers from what the open inputs turn out to be. Only an input that
    it then wants earlier steps of is opened a second time.
    """
    if not job.grid:
        return {}
    leads = {
        key: recipe.lookback(key)
        for key, series in series_inputs(job).items()
        if series.spec.is_gridded
    }
    to_open = {
        key: lead
        for key, lead in leads.items()
        if key not in already_open or already_open[key].lead != lead
    }
    return already_open | open_series(job, to_open)


def _open_land(job: Job) -> Source | None:
    if not (job.grid and job.land):
        return None
    return open_source("land", job.land, "land_fraction", job.grid.build(), job.time.build())


def _methods_with_readings(
    job: Job, schema: Schema, saved: Model | None, towers: TowerInputs | None
) -> tuple[dict[str, Method], TowerInputs | None]:
    """The job's methods by label, and the towers with the readings that those ask for."""
    chosen = {saved.method.name: saved.method} if saved else {}
    for number, (label, choice) in enumerate(job.methods.items()):
        if label in chosen:
            raise InputError(f"compare: the saved model is called {label!r} too. Add a `label`.")
        key = _method_key(job, number)
        chosen[label] = methods.create(choice.name, choice.options, schema, job.seed, key)
    if towers and job.towers:
        wanted = [reading for method in chosen.values() for reading in method.readings()]
        towers = towers.with_readings(job, job.towers, wanted)
    days = towers.days_by_site() if towers else {}
    with about("method"):
        return {label: method.given_records(days) for label, method in chosen.items()}, towers


def _recipe(job: Job, schema: Schema, chosen: dict[str, Method]) -> Recipe:
    derived = {name: spec.derivation for name, spec in job.drivers.items() if spec.derivation}
    for method in chosen.values():
        derived |= method.derived_drivers()
    return Recipe(schema, derived)


def _to_fit(chosen: dict[str, Method], saved: Model | None) -> list[str]:
    unfitted = list(chosen.values())[1:] if saved else chosen.values()
    return [method.name for method in unfitted if method.needs_towers]


def _checked_layout(
    job: Job, chunking: dict[str, Chunking], recipe: Recipe, method: Method
) -> Layout | None:
    """The shapes of the tasks and chunks, once it is known that the workers can hold them."""
    if not job.grid:
        return None
    whole = (len(job.time.build()), *job.grid.build().shape)
    footprint = memory.task_footprint(recipe, method)
    layout = choose_layout(whole, job.time.step, chunking, footprint, job.layout)
    memory.check_fits(job.cluster, layout, memory.worker_bytes(layout, chunking, recipe, method))
    return layout


def _warn_of_gaps(sources: dict[str, Source]) -> None:
    for source in sources.values():
        gaps = source.describe_gaps()
        if gaps:
            log.warning("%s has no data for %s", source.key, listing(gaps))
