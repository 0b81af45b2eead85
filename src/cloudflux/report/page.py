"""The report's page: the values that go into the templates, which escape them as HTML."""

import base64
import hashlib
import math
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from cloudflux._version import __version__
from cloudflux.engine import metadata
from cloudflux.engine.plan.planning import Plan
from cloudflux.evaluation import statements
from cloudflux.evaluation.independence import Independence
from cloudflux.evaluation.model import Model
from cloudflux.job import Job
from cloudflux.output import paths
from cloudflux.report.basemap import COAST_UNITS, Basemap
from cloudflux.report.checks.results import Check
from cloudflux.report.formatting import number, percent, units_of
from cloudflux.report.gathering import MappedAggregates
from cloudflux.report.maps import FluxMaps
from cloudflux.report.provenance import input_decisions, input_origins, masked_values
from cloudflux.report.scores import Scores, read_scores
from cloudflux.report.towers import TowerFigures
from cloudflux.report.verdict import make_verdict
from cloudflux.variables import FLUXES
from cloudflux.wording import counted, listing

MAX_SERIES_ROWS = 120_000  # in the whole page, at under 25 bytes each
MAX_INPUTS_DRAWN = 20
_STEP_NAMES = {
    "instant": "instants",
    "day": "daily",
    "8day": "8-day",
    "month": "monthly",
    "year": "yearly",
}


def render(
    plan: Plan, model: Model, mapped: MappedAggregates | None, checks: list[Check]
) -> tuple[str, bytes | None]:
    """The page as HTML, and the thumbnail as PNG if the job has a grid."""
    job, version = plan.job, plan.version
    method_label = next(iter(plan.methods))
    scores = read_scores(version, method_label)
    if mapped:
        basemap: Basemap | None = Basemap.from_grid(mapped, job_has_land=bool(job.land))
    else:
        basemap = _basemap_around_towers(scores)
    sections = [
        _flux_section(flux, job, model, mapped, basemap, scores.get(flux), checks)
        for flux in job.variable
    ]
    script = _read_template_file("report.js")
    page = _page_template().render(
        job=job,
        title=metadata.title(plan),
        description=metadata.description(plan),
        facts=_header_facts(job, method_label, mapped, scores),
        validation=_describe_validation(job, scores),
        sections=sections,
        checks=checks,
        summary=model.method.summary(),
        screening=version.json_if_there(paths.SCREENING),
        masked=masked_values(version),
        inputs=input_origins(job),
        decisions=input_decisions(plan),
        findings=plan.findings,
        credits=metadata.credits(plan),
        basemap=basemap,
        mapped=mapped,
        made_by=f"cloudflux {__version__}, version {version.name}, seed {job.seed}",
        style=_read_template_file("report.css"),
        script=script,
        # The page's content security policy allows only the script with this hash.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    thumbnail = sections[0]["maps"].thumbnail() if mapped else None
    return page, thumbnail


def _flux_section(
    flux: str,
    job: Job,
    model: Model,
    mapped: MappedAggregates | None,
    basemap: Basemap | None,
    scores: Scores | None,
    checks: list[Check],
) -> dict[str, Any]:
    """What the templates show of one flux."""
    layers = {layer.name: layer for layer in model.layers()}
    verdict = make_verdict(flux, scores, checks)
    section: dict[str, Any] = {
        "flux": flux,
        "name": FLUXES[flux].long_name.capitalize(),
        "units": units_of(flux),
        "verdict": verdict,
        "input_shares": _input_shares(model, flux),
        "scores": scores,
        "maps": None,
    }
    if mapped and basemap:
        maps = FluxMaps(flux, mapped, basemap, layers)
        days = mapped.days(flux).sum()
        section |= {
            "maps": maps,
            "quality_maps": maps.quality_maps(model.method.schema.products[flux]),
            "land_mean": mapped.land_mean(flux),
            "share_with_value": days / mapped.land_area.sum() / mapped.periods.days.sum(),
        }
    if scores:
        towers = TowerFigures(scores)
        sites = towers.site_rows()
        section |= {
            "towers": towers,
            "sites": sites,
            "tower_map": towers.bias_map(sites, basemap) if basemap else None,
            "series": towers.site_series(sites, MAX_SERIES_ROWS // len(job.variable)),
        }
    return section


def _input_shares(model: Model, flux: str) -> list[tuple[str, float]]:
    """The most important inputs with their shares of the importance, largest first."""
    importance = model.method.importance(flux)
    sizes = {name: abs(value) for name, value in importance.items() if math.isfinite(value)}
    if len(set(sizes.values())) <= 1:  # equal sizes say only that nothing was weighed
        return []
    total = sum(sizes.values())
    shares = {name: size / total for name, size in sizes.items()}
    ranked = sorted(shares, key=lambda name: -shares[name])
    return [(name, shares[name]) for name in ranked[:MAX_INPUTS_DRAWN]]


def _basemap_around_towers(scores: dict[str, Scores]) -> Basemap | None:
    coordinates = [
        (site["lat"], site["lon"])
        for flux_scores in scores.values()
        for site in flux_scores.sites.values()
        if math.isfinite(site["lat"] + site["lon"])
    ]
    if not coordinates:
        return None
    lat, lon = np.array(coordinates).T
    return Basemap.from_sites(lat, lon)


def _header_facts(
    job: Job, method_label: str, mapped: MappedAggregates | None, scores: dict[str, Scores]
) -> list[str]:
    facts = [f"method {method_label}", _STEP_NAMES[job.time.step]]
    if mapped:
        grid = mapped.coarse.fine
        facts += mapped.periods.describe(np.arange(len(mapped.periods)))
        facts.append(f"{grid.resolution:g}°, {grid.shape[0]:,} × {grid.shape[1]:,} cells")
    sites = next(iter(scores.values())).sites if scores else {}  # every flux has the same
    counts = {"product": len(job.products), "driver": len(job.drivers), "tower": len(sites)}
    return facts + [counted(count, noun) for noun, count in counts.items() if count]


def _describe_validation(job: Job, scores: dict[str, Scores]) -> str:
    """Say how the towers that were scored were kept out of each fit, if they were."""
    notes, refitted, unfitted = [], [], []
    for flux, flux_scores in scores.items():
        prefix = f"{flux.upper()}: " if len(scores) > 1 else ""
        for row in flux_scores.skill.values():
            independence = row["independence"]
            if independence in (Independence.CROSS_VALIDATED, Independence.OTHER_YEARS):
                refitted.append(row["name"])
            elif independence == Independence.NO_TOWERS:
                unfitted.append(row["name"])
            elif isinstance(independence, str):
                notes.append(prefix + statements.independence_note(row))
        notes.append(statements.calibration_note(flux_scores.method))
    if unfitted:
        notes.append(
            f"No tower trained {listing(dict.fromkeys(unfitted))}, except by way of an input."
        )
    if refitted:
        names = listing(dict.fromkeys(refitted))
        notes.insert(0, f"The folds refitted {names}. {_describe_folds(job)}")
    return " ".join(dict.fromkeys(filter(None, notes)))


def _describe_folds(job: Job) -> str:
    evaluation = job.evaluation
    descriptions = {
        "folds": (
            "In cross-validation, each tower was predicted by a fit that saw neither it nor its "
            "neighbours."
        ),
        "leave-one-out": (
            "In leave-one-out cross-validation, each tower and its neighbours were left out of "
            "the fit in turn."
        ),
        "random": (
            f"In cross-validation, a random {evaluation.share:.0%} of sites was held out "
            f"{evaluation.repeats:,} times."
        ),
        "blocks": (
            "In cross-validation, towers were held out in spatial blocks of "
            f"{evaluation.block_degrees:g}°."
        ),
        "years": (
            "Cross-validation held out years, not sites: the error at a new place is likely larger."
        ),
    }
    return descriptions[evaluation.scheme]


@cache
def _read_template_file(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text("utf-8")


@cache
def _page_template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read_template_file),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # folding constants takes longer than it saves
    )
    environment.filters |= {"number": number, "percent": percent, "counted": counted}
    environment.globals |= {"nan": math.nan, "isnan": math.isnan, "coast_scale": 100 / COAST_UNITS}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")
