"""Plans and results as text for the terminal."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cloudflux import storage
from cloudflux.output import paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.variables import FLUXES
from cloudflux.wording import aligned, counted, listing

if TYPE_CHECKING:
    import pandas as pd

    from cloudflux.api import Result
    from cloudflux.demo import Demo
    from cloudflux.engine.plan.planning import Plan
    from cloudflux.output.layout import Layout

_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
_PREDICTION_INTERVAL_BYTES = 8  # a lower and an upper bound, each a float32


def size(byte_count: float) -> str:
    """A number of bytes, in decimal units.

    >>> size(2_500_000), size(12)
    ('2.5 MB', '12 B')
    """
    power = min(int(np.log10(max(byte_count, 1)) // 3), len(_BYTE_UNITS) - 1)
    decimals = 1 if power else 0
    return f"{byte_count / 1000**power:.{decimals}f} {_BYTE_UNITS[power]}"


def plan_text(plan: "Plan") -> str:
    """What `cloudflux plan` prints."""
    job = plan.job
    paragraphs = [f"{job.id}: {', '.join(job.variable)} by {', '.join(plan.methods)}"]
    if plan.sources:
        paragraphs.append(_sources_table(plan))
    facts = [
        *_tower_facts(plan),
        *_map_facts(plan),
        ["output", storage.public(plan.version.folder)],
    ]
    paragraphs.append(aligned(facts, text_columns=2))
    return "\n\n".join(paragraphs)


def _sources_table(plan: "Plan") -> str:
    rows = [["input", "variable", "units", "step", "gaps", "items", "bytes"]]
    for key, source in plan.sources.items():
        rows.append(
            [
                source.key,
                source.typical_raster.name,
                source.units,
                source.timeline.kind,
                listing(source.describe_gaps(), 4) or "none",
                str(len(source.pieces)),
                size(plan.chunking[key].bytes),
            ]
        )
    return aligned(rows, text_columns=5)


def _tower_facts(plan: "Plan") -> list[list[str]]:
    if not plan.towers:
        return []
    facts = []
    if plan.towers.columns:
        names = [key.rpartition("/")[2] for key in plan.towers.columns]
        facts.append(["columns", listing(names, 30)])
    towers = plan.towers.towers
    value_count = int(towers.table[list(plan.job.variable)].notna().any(axis=1).sum())
    site_count = len(plan.towers.sites)
    facts.append(["towers", f"{counted(site_count, 'site')}, {counted(value_count, 'value')}"])
    return facts + [["", str(remark)] for remark in (*towers.removed, *towers.notes)]


def _map_facts(plan: "Plan") -> list[list[str]]:
    job, layout = plan.job, plan.layout
    if not (layout and job.grid):
        return []
    steps, height, width = layout.whole
    grid = (
        f"{height} x {width} cells of {job.grid.resolution:g} degrees, "
        f"{steps} steps of a {job.time.step}"
    )
    tasks = f"{len(layout):,} of {_shape_text(layout.task)} (steps, rows, columns)"
    finished_count = len(Checkpoints(plan.version, paths.MAP_TASKS).finished())
    if finished_count:
        tasks += f", {finished_count:,} done"
    chunks = _shape_text(layout.chunk)
    if layout.sharded:
        chunks += ", a shard per task"
    rechunked = listing(plan.sources[key].key for key in layout.rechunked)
    volume = (
        f"{size(_bytes_to_decode(plan, layout))} to decode, at most "
        f"{size(_bytes_per_value(plan) * steps * height * width)} to write before compression"
    )
    return [
        ["grid", grid],
        ["tasks", tasks],
        ["chunks", chunks],
        ["rechunked", rechunked or "nothing"],
        ["bytes", volume],
        ["memory", f"about {size(plan.worker_bytes)} a worker"],
    ]


def _bytes_to_decode(plan: "Plan", layout: "Layout") -> float:
    return sum(
        chunking.bytes * chunking.repeats(layout.rechunked.get(key, layout.task))
        for key, chunking in plan.chunking.items()
    )


def _bytes_per_value(plan: "Plan") -> int:
    """The bytes that all the layers together hold for one cell at one step."""
    layers = [layer for layer in plan.method.layers() if not layer.is_static]
    byte_count = sum(np.dtype(layer.dtype).itemsize for layer in layers)
    if plan.towers or plan.saved:
        byte_count += _PREDICTION_INTERVAL_BYTES * len(plan.job.variable)
    return byte_count


def _shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def result_text(result: "Result") -> str:
    """What `cloudflux run` prints: the skill, the method's summary, and where the result is."""
    from cloudflux.engine.plan.saved_models import load_model
    from cloudflux.evaluation.stored_skill import read_skill
    from cloudflux.output.collection import read_collection
    from cloudflux.storage.link import Link

    assets = read_collection(result.output).assets
    output = storage.public(result.output)

    def public_url(asset: str) -> str:
        return storage.join(output, assets[asset]["href"].removeprefix("./"))

    paragraphs = []
    if "skill" in assets:
        skill, by_group = read_skill(Link(paths.version_folder(result.output, result.version)))
        for flux, flux_skill in skill.groupby("variable", sort=False):
            groups = by_group[by_group["variable"] == flux]
            paragraphs.append(_skill_text(flux, flux_skill) + _coverage_by_class_text(groups))
            paragraphs.append(_time_scales_text(flux_skill, groups))
    model = load_model(result.output)[0]
    summary = model.method.summary()
    if summary:
        paragraphs.append("\n".join(summary))
    if "report" in assets:
        paragraphs.append(f"The report is {public_url('report')}")
    if "data" in assets:
        code = f"import cloudflux; ds = cloudflux.open({output!r})"
    else:
        code = f"import pandas; table = pandas.read_csv({public_url('predictions')!r})"
    paragraphs.append(f"Open it with:\n  {code}")
    return "\n\n".join(paragraphs)


def _skill_text(flux: str, skill: "pd.DataFrame") -> str:
    from cloudflux.evaluation import statements

    rows = skill.to_dict("records")
    method = skill[skill["kind"] == "method"].iloc[0]
    lines = [
        f"Skill {statements.scored_where(rows)}, {flux} in {FLUXES[flux].units}:",
        _skill_table(skill),
        *statements.independence_notes(rows),
        statements.all_values_note(method),
    ]
    if skill["n"].nunique() > 1:
        lines.append("They have few values in common, so each is scored on its own values.")
    if not np.isnan(method.get("rmse_minus_best_product_low", np.nan)):
        lines += _comparison_with_best_product(method, skill)
    if not np.isnan(method.get("coverage", np.nan)):
        lines.append(f"The 90% prediction interval covers {method['coverage']:.1%} of the values.")
        lines.append(statements.calibration_note(method))
    return "\n".join(filter(None, lines))


def _coverage_by_class_text(by_group: "pd.DataFrame") -> str:
    from cloudflux.evaluation.coverage import classes_text, coverage_by_class

    text = classes_text(coverage_by_class(by_group.to_dict("records")))
    return f"\n{text}" if text else ""


def _skill_table(skill: "pd.DataFrame") -> str:
    rows = [["", "RMSE", "bias", "r", "KGE", "values", "sites"]]
    for scores in skill.itertuples():
        rows.append(
            [
                scores.name,
                f"{scores.rmse:.2f}",
                f"{scores.bias:+.2f}",
                _score_text(scores.r),
                _score_text(scores.kge),
                f"{scores.n:,}",
                str(scores.sites),
            ]
        )
    return aligned(rows)


def _comparison_with_best_product(method: "pd.Series", skill: "pd.DataFrame") -> list[str]:
    low, high = method["rmse_minus_best_product_low"], method["rmse_minus_best_product_high"]
    if high < 0:
        outcome = "is significantly better than"
    elif low > 0:
        outcome = "is significantly worse than"
    else:
        outcome = "does not differ significantly from"
    return [
        f"{method['name']} {outcome} the best product, {_best_product(skill)}.",
        f"RMSE difference: {low:+.2f} to {high:+.2f} "
        "(95% bootstrap confidence interval over sites).",
    ]


def _best_product(skill: "pd.DataFrame") -> str | None:
    products = skill[skill["kind"] == "product"]
    return products.loc[products["rmse"].idxmin(), "name"] if len(products) else None


def _time_scales_text(skill: "pd.DataFrame", by_group: "pd.DataFrame") -> str:
    """The skill of the job's method and of the best product, at each time scale."""
    from cloudflux.evaluation.time_scales import GROUPING, SCALES

    method = skill.loc[skill["kind"] == "method", "name"].iloc[0]
    names = [name for name in (method, _best_product(skill)) if name]
    by_scale = by_group[by_group["by"] == GROUPING].set_index(["group", "name"])
    rows = [["By time scale:", "", "RMSE", "r", "values", "sites"]]
    notes = [""]
    for scale in SCALES:
        for name in names:
            scores = by_scale.loc[scale, name]
            label = scale if name == method else ""
            if scores["n"]:
                rows.append([label, name, *_time_scale_cells(scores)])
                notes.append("")
            elif name == method or by_scale.loc[(scale, method), "n"]:
                rows.append([label, "" if name == method else name, "", "", "", ""])
                notes.append(scores["note"])
    lines = aligned(rows, text_columns=2).splitlines()
    width = len(rows[0][0])
    return "\n".join(
        f"{line.ljust(width)}  {note}" if note else line
        for line, note in zip(lines, notes, strict=True)
    )


def _time_scale_cells(scores: Any) -> list[str]:
    counts = (f"{int(scores[name]):,}" for name in ("n", "sites"))
    return [f"{scores['rmse']:.2f}", _score_text(scores["r"]), *counts]


def _score_text(score: float) -> str:
    """A score without units. One that is undefined, as r is for a constant, is a dash."""
    return "-" if np.isnan(score) else f"{score:.3f}"


def demo_text(demo: "Demo") -> str:
    """What `cloudflux demo` prints."""
    rows = [[name, f"{rmse:.2f}"] for name, rmse in demo.errors.items()]
    table = aligned([["", "RMSE"], *rows])
    paragraphs = [
        "This planet, its products and its towers are generated, so that the truth is known.",
        f"Error against the truth, over the land that each covers, in W m-2:\n{table}",
        f"The map is in {demo.picture}, and the job in {demo.job_file}",
        result_text(demo.result),
    ]
    return "\n\n".join(paragraphs)
