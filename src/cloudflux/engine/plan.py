"""The plan: a job with everything found and checked, before anything is written."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cloudflux import methods
from cloudflux.engine import identities, memory, outputs, pairing
from cloudflux.engine.layout import Layout
from cloudflux.engine.recipe import Recipe
from cloudflux.engine.reuse import load_model, matched
from cloudflux.engine.series import open_series
from cloudflux.engine.shaping import choose_layout
from cloudflux.engine.tower_inputs import TowerInputs, series_inputs
from cloudflux.engine.tower_readings import take_readings
from cloudflux.engine.versions import Version, version_name
from cloudflux.errors import InputError, about, listing
from cloudflux.evaluation.model import Model
from cloudflux.inputs import Source, open_source
from cloudflux.inputs.chunking import Chunking
from cloudflux.job import Job
from cloudflux.job.inputs import FROM_ELEVATION, Derivation
from cloudflux.job.job import output_of
from cloudflux.job.overpasses import CLOCKS, role_of
from cloudflux.methods.base import Method
from cloudflux.methods.records import LearnsFromRecords
from cloudflux.methods.rows import Schema
from cloudflux.periods import Periods
from cloudflux.variables import VARIABLES

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Plan:
    """`methods` are unfitted and by label, the job's first. With a `saved` model, that is its."""

    job: Job
    towers: TowerInputs | None
    sources: dict[str, Source]
    land: Source | None
    chunking: dict[str, Chunking]
    recipe: Recipe
    methods: dict[str, Method]
    saved: Model | None
    layout: Layout | None
    identities: dict[str, Any]
    version: Version

    @property
    def method(self) -> Method:
        return next(iter(self.methods.values()))

    @property
    def worker_bytes(self) -> int:
        if not self.layout:
            return memory.WORKER_BYTES
        return memory.worker_bytes(self.layout, self.chunking, self.recipe, self.method)


def make_plan(job: Job) -> Plan:
    output = output_of(job)
    outputs.check_usable(output)
    for number, choice in enumerate(job.methods.values()):  # a misspelling should not wait for I/O
        methods.parse_options(choice.name, choice.options, _method_key(job, number))
    saved, model_url = load_model(job.model) if job.model else (None, "")
    labels = saved.method.schema.labels if saved else None
    gridded = [key for key, each in series_inputs(job).items() if each[1].is_gridded and job.grid]
    sources = open_series(job, dict.fromkeys(gridded, 0))
    towers = TowerInputs.read(job, job.towers, labels) if job.towers else None
    schema = _schema(job, sources, towers)
    chosen: dict[str, Method] = {}
    if saved:
        saved = matched(saved, schema)
        chosen[saved.method.name] = saved.method
        schema = replace(
            schema, products=saved.method.schema.products, drivers=saved.method.schema.drivers
        )
    for number, (label, choice) in enumerate(job.methods.items()):
        if label in chosen:
            raise InputError(f"compare: the saved model is called {label!r} too. Add a `label`.")
        chosen[label] = methods.create(
            choice.name, choice.options, schema, job.seed, _method_key(job, number)
        )
    towers, chosen = _with_records(job, towers, chosen)
    recipe = Recipe(schema, _derivations(job, chosen))
    leads = {key: recipe.lookback(key) for key in sources if recipe.lookback(key)}
    sources |= open_series(job, leads)
    if (
        towers
        and job.towers
        and job.time.start
        and (lead := max(map(recipe.lookback, towers.columns), default=0))
    ):
        first = Periods.covering(job.time.start, job.time.start, job.time.step).with_lead(lead)
        longer = Job.load(job, settings=[f"time.start={str(first.starts[0])[:10]}"])
        towers = replace(towers, longer=TowerInputs.read(longer, job.towers, towers.labels))
    _check_towers(job, towers, chosen, recipe, bool(saved))
    land, layout, chunking = None, None, {key: Chunking.of(each) for key, each in sources.items()}
    if job.grid:
        grid, periods = job.grid.build(), job.time.build()
        land = open_source("land", job.land, "land_fraction", grid, periods) if job.land else None
        whole, method = (len(periods), *grid.shape), next(iter(chosen.values()))
        held = memory.task_footprint(recipe, method)
        layout = choose_layout(whole, periods.step, chunking, held, job.layout)
        needed = memory.worker_bytes(layout, chunking, recipe, method)
        memory.check_fits(job.cluster, layout, needed)
    for source in sources.values():
        if gaps := source.describe_gaps():
            log.warning("%s has no data for %s", source.key, listing(gaps))
    found: dict[str, Any] = {
        key: identities.source_identity(each)
        for key, each in (sources | ({"land": land} if land else {})).items()
    }
    found = {
        "grids": found,
        "towers": identities.files_identity(towers.towers.files if towers else []),
    }
    found |= {"model": identities.files_identity([model_url])} if saved else {}
    keys = job.model_dump(mode="json", exclude_defaults=True, exclude={"cluster", "output"})
    version = Version(output, version_name(identities.without_secrets(keys), found))
    if layout and version.has("run.json"):  # a later release might choose otherwise
        layout = Layout.from_json(version.read_json("run.json")["layout"])
    return Plan(job, towers, sources, land, chunking, recipe, chosen, saved, layout, found, version)


def _method_key(job: Job, number: int) -> str:
    return "compare" if number or job.model else "method"


def _with_records(
    job: Job, towers: TowerInputs | None, chosen: dict[str, Method]
) -> tuple[TowerInputs | None, dict[str, Method]]:
    """Take what the methods ask of the towers' rows within the day, and tell them what there is."""
    asking = {label: x for label, x in chosen.items() if isinstance(x, LearnsFromRecords)}
    wanted = [reading for method in asking.values() for reading in method.readings()]
    if towers and job.towers and wanted:
        towers = replace(towers, readings=take_readings(job, job.towers, towers.towers, wanted))
    found = towers.days_by_site() if towers else {}
    with about("method"):
        return towers, chosen | {label: x.given_records(found) for label, x in asking.items()}


def _schema(job: Job, sources: dict[str, Source], towers: TowerInputs | None) -> Schema:
    def is_static(name: str) -> bool:
        if derivation := job.drivers[name].derivation:
            return derivation.kind in FROM_ELEVATION
        return (
            sources[name].timeline.kind == "static"
            if name in sources
            else bool(towers and towers.is_static(name))
        )

    def meaning(name: str) -> str:
        if derivation := job.drivers[name].derivation:
            return " ".join(map(str, derivation))
        if role_of(name) in VARIABLES or name in (*categorical, *CLOCKS.values()):
            return ""
        return sources[name].units if name in sources else str(job.drivers[name].units or "")

    categorical = tuple(
        name
        for name, spec in job.drivers.items()
        if (sources[name].spec if name in sources else spec).categorical
    )
    return Schema(
        products={flux: tuple(job.products_of(flux)) for flux in job.variable},
        drivers=tuple(job.drivers),
        categorical=categorical,
        static=tuple(filter(is_static, job.drivers)),
        step=job.time.step,
        has_places=bool(job.grid or (towers and np.isfinite(towers.coordinates[0]).any())),
        is_gridded=bool(job.grid),
        labels=towers.labels if towers else {},
        meanings={name: meaning(name) for name in job.drivers if meaning(name)},
    )


def _derivations(job: Job, chosen: dict[str, Method]) -> dict[str, Derivation]:
    found = {name: spec.derivation for name, spec in job.drivers.items() if spec.derivation}
    for method in chosen.values():
        found |= method.derived_drivers()
    return found


def _check_towers(
    job: Job, towers: TowerInputs | None, chosen: dict[str, Method], recipe: Recipe, is_saved: bool
) -> None:
    fitted = [method.name for method in list(chosen.values())[is_saved:] if method.needs_towers]
    if towers is None:
        if fitted:
            raise InputError(
                f"method: {fitted[0]} is fitted to towers. Add `towers`, or use `mean` or `median`."
            )
        return
    if job.towers and job.towers.homogeneous not in (None, *recipe.schema.categorical):
        raise InputError(
            f"towers.homogeneous: {job.towers.homogeneous!r} is no categorical driver. Name one."
        )
    lat, lon = towers.coordinates
    if any(not each.of for each in recipe.derived.values()) and np.isnan(lat).all():
        raise InputError(
            "towers: a derived driver needs the sites' coordinates. Add `towers.sites`."
        )
    usable = (
        len(lat)
        if towers.columns or any(towers.days_by_site().values()) or not job.grid
        else int((job.grid.build().locate(lat, lon)[0] >= 0).sum())
    )
    advice = "Add towers, widen `time`, or lower `towers.min_quality`."
    if usable < len(lat):
        advice = (
            f"{len(lat) - usable} lie outside the grid or have no coordinates: "
            "widen `grid.bbox`, or add `towers.sites`."
        )
    pairing.check_enough(
        usable, pairing.LEAST_GROUPS if fitted else 1, (fitted or ["scoring"])[0], advice
    )
