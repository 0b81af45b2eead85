"""The page: what goes into the templates, which escape all of it."""

import base64
import hashlib
import math
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from cloudflux import storage
from cloudflux._version import __version__
from cloudflux.engine import metadata
from cloudflux.engine.plan.planning import Plan
from cloudflux.evaluation.model import Model
from cloudflux.job import Input
from cloudflux.output import paths
from cloudflux.report import plots
from cloudflux.report.gathering import Mapped, ratio
from cloudflux.report.maps import COAST_UNITS, Frame, Maps
from cloudflux.report.scores import Scores, read_scores
from cloudflux.report.towers import TowerFigures
from cloudflux.report.verdict import verdict
from cloudflux.variables import FLUXES
from cloudflux.wording import counted

MAX_SERIES_ROWS = 120_000  # in the whole page, at under 25 bytes each
MAX_INPUTS_DRAWN = 20
_STEPS = {"instant": "instants", "day": "daily", "8day": "8-day", "month": "monthly"}


def render(plan: Plan, model: Model, mapped: Mapped | None) -> tuple[str, bytes | None]:
    """The page, and the thumbnail of a job with a grid."""
    job, version, label = plan.job, plan.version, next(iter(plan.methods))
    scores = read_scores(version, label)
    frame = Frame.of_grid(mapped, bool(job.land)) if mapped else _frame_of_towers(scores)
    sections = [
        _section(flux, model, mapped, frame, scores.get(flux), MAX_SERIES_ROWS // len(job.variable))
        for flux in job.variable
    ]
    script = _asset("report.js")
    page = _template().render(
        job=job,
        title=metadata.title(plan),
        description=metadata.description(plan),
        facts=_facts(plan, mapped, scores),
        held_out=_held_out(plan, model),
        sections=sections,
        summary=model.method.summary(),
        screening=version.json_if_there(paths.SCREENING),
        masked=_masked(plan),
        inputs=_inputs(plan),
        credits=metadata.credits(plan),
        frame=frame,
        mapped=mapped,
        made=f"cloudflux {__version__}, version {version.name}, seed {job.seed}",
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return page, sections[0]["maps"].thumbnail() if mapped else None


def _section(
    flux: str,
    model: Model,
    mapped: Mapped | None,
    frame: Frame | None,
    scores: Scores | None,
    most_rows: int,
) -> dict[str, Any]:
    layers = {layer.name: layer for layer in model.layers()}
    sizes = {name: abs(x) for name, x in model.method.importance(flux).items() if math.isfinite(x)}
    is_ranked = len(set(sizes.values())) > 1  # equal sizes say only that nothing was weighed
    shares = [(name, size / sum(sizes.values())) for name, size in sizes.items() if is_ranked]
    section: dict[str, Any] = {
        "flux": flux,
        "name": FLUXES[flux].long_name.capitalize(),
        "units": plots.units_of(flux),
        "verdict": verdict(flux, scores, mapped, f"{flux}_applicable" in layers),
        "shares": sorted(shares, key=lambda each: -each[1])[:MAX_INPUTS_DRAWN],
        "scores": scores,
        "maps": None,
    }
    if mapped and frame:
        days, maps = mapped.days(flux).sum(), Maps(flux, mapped, frame, layers)
        section |= {
            "maps": maps,
            "quality": maps.quality(model.method.schema.products[flux]),
            "land_mean": float(ratio(mapped.total(flux).sum(), days)),
            "covered": days / mapped.land_area.sum() / mapped.periods.days.sum(),
        }
    if scores:
        towers = TowerFigures(scores)
        sites = towers.sites()
        section |= {
            "towers": towers,
            "sites": sites,
            "tower_map": towers.map(sites, frame) if frame else None,
            "series": towers.series(sites, most_rows),
        }
    return section


def _frame_of_towers(scores: dict[str, Scores]) -> Frame | None:
    places = [(x["lat"], x["lon"]) for each in scores.values() for x in each.sites.values()]
    known = [place for place in places if math.isfinite(sum(place))]
    return Frame.around(*np.array(known).T) if known else None


def _facts(plan: Plan, mapped: Mapped | None, scores: dict[str, Scores]) -> list[str]:
    job = plan.job
    facts = [f"method {next(iter(plan.methods))}", _STEPS.get(job.time.step, "yearly")]
    if mapped:
        grid = mapped.coarse.fine
        facts += mapped.periods.describe(np.arange(len(mapped.periods)))
        facts.append(f"{grid.resolution:g}°, {grid.shape[0]:,} × {grid.shape[1]:,} cells")
    towers = next((each.sites for each in scores.values()), {})
    counts = {"product": len(job.products), "driver": len(job.drivers), "tower": len(towers)}
    return facts + [counted(count, noun) for noun, count in counts.items() if count]


def _held_out(plan: Plan, model: Model) -> str:
    if plan.job.model:
        return "A saved model was scored as it is: any tower that trained it is not held out."
    if not model.method.needs_towers:
        return (
            "Only the interval was fitted to towers, and each tower was held out of that. "
            "Coefficients that ship with a method may have been trained on some of them."
        )
    chosen = plan.job.evaluation
    return {
        "folds": "Each tower was predicted by a fit that saw neither it nor its neighbours.",
        "leave-one-out": "Each tower, with its neighbours, was left out of the fit in turn.",
        "random": f"A random {chosen.share:.0%} of sites was held out {chosen.repeats:,} times.",
        "blocks": f"Towers were held out in blocks of {chosen.block_degrees:g}°.",
        "years": "Years were held out, not sites: the error at a new place is likely larger.",
    }[chosen.scheme]


def _masked(plan: Plan) -> list[tuple[str, str, int]]:
    reasons = {"fills": "undeclared fill values", "implausible": "implausible values"}
    tally = (plan.version.json_if_there(paths.RUN_LOG) or {}).get("tally", {})
    parts = [(*name.partition(":")[::2], count) for name, count in sorted(tally.items())]
    return [(key, reasons[kind], count) for kind, key, count in parts if kind in reasons]


def _inputs(plan: Plan) -> list[tuple[str, str, str]]:
    """Role, name and origin. A page gets passed around, so files go without their folders."""
    job = plan.job
    found = []
    for key, spec in job.inputs.items():
        role, _, name = key.partition(".")
        found.append((role.removesuffix("s"), name, _origin(spec)))
    if job.towers:
        found.append(("towers", "", _names(job.towers.files)))
    return found


def _origin(spec: Input) -> str:
    parts = {
        "preset": spec.preset,
        "files": spec.files and _names(spec.files),
        "catalog": spec.catalog and _names((spec.catalog,)),
        "collection": spec.collection,
        "variable": spec.variable,
        "tower column": spec.column,
        "derived as": spec.derived,
        "from": spec.of,
    }
    return "; ".join(
        f"{word} {', '.join(value.values()) if isinstance(value, dict) else value}"
        for word, value in parts.items()
        if value
    )


def _names(urls: tuple[str, ...]) -> str:
    names = [
        "/".join(url.split("/")[-2:]) if storage.is_local(url) else storage.public(url)
        for url in urls[:4]
    ]
    return ", ".join(names) + (f" and {len(urls) - 4:,} more" if len(urls) > 4 else "")


@cache
def _asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text("utf-8")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # folding constants takes longer than it saves
    )
    environment.filters |= {"number": plots.number, "percent": plots.percent, "counted": counted}
    environment.globals |= {"nan": math.nan, "coast_scale": 100 / COAST_UNITS}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")
