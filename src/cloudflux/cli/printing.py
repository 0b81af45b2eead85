"""Plans and results as text."""

import json
from typing import TYPE_CHECKING

import numpy as np

from cloudflux import storage
from cloudflux.output import paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.variables import FLUXES
from cloudflux.wording import counted, listing

if TYPE_CHECKING:
    import pandas as pd

    from cloudflux.api import Result
    from cloudflux.demo import Demo
    from cloudflux.engine.plan.planning import Plan


def aligned(rows: list[list[str]], text_columns: int = 1) -> str:
    """Text to the left and numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" * text_columns + ">" * len(widths)
    lines = (
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=False)
        )
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def size(count: float) -> str:
    """
    >>> size(2_500_000)
    '2.5 MB'
    """
    power = min(int(np.log10(max(count, 1)) // 3), 5)
    return f"{count / 1000**power:.{1 if power else 0}f} {' kMGTP'[power].strip()}B"


def plan_text(plan: "Plan") -> str:
    job, layout = plan.job, plan.layout
    parts = [f"{job.id}: {', '.join(job.variable)} by {', '.join(plan.methods)}"]
    rows = [["input", "variable", "units", "step", "gaps", "items", "bytes"]]
    for key, source in plan.sources.items():
        gaps, amount = listing(source.describe_gaps(), 4) or "none", size(plan.chunking[key].bytes)
        rows.append(
            [
                source.key,
                source.typical.name,
                source.units,
                source.timeline.kind,
                gaps,
                str(len(source.pieces)),
                amount,
            ]
        )
    if plan.sources:
        parts.append(aligned(rows, text_columns=5))
    facts = []
    if towers := plan.towers:
        if towers.columns:
            facts.append(
                ["columns", listing((key.rpartition("/")[2] for key in towers.columns), 30)]
            )
        values = int(towers.towers.table[list(job.variable)].notna().any(axis=1).sum())
        facts.append(
            ["towers", f"{counted(len(towers.sites), 'site')}, {counted(values, 'value')}"]
        )
        facts += [["", str(line)] for line in (*towers.towers.removed, *towers.towers.notes)]
    if layout and job.grid:
        steps, height, width = layout.whole
        done = len(Checkpoints(plan.version, paths.MAP_TASKS).finished())
        decoded = sum(
            each.bytes * each.repeats(layout.rechunked.get(key, layout.task))
            for key, each in plan.chunking.items()
        )
        written = sum(
            np.dtype(layer.dtype).itemsize for layer in plan.method.layers() if not layer.is_static
        )
        written += 8 * len(job.variable) * bool(plan.towers or plan.saved)
        facts += [
            [
                "grid",
                f"{height} x {width} cells of {job.grid.resolution:g} degrees, "
                f"{steps} steps of a {job.time.step}",
            ],
            [
                "tasks",
                f"{len(layout):,} of {_shape(layout.task)} (steps, rows, columns)"
                + f", {done:,} done" * bool(done),
            ],
            ["chunks", _shape(layout.chunk) + ", a shard per task" * layout.sharded],
            ["staged", listing(plan.sources[key].key for key in layout.rechunked) or "nothing"],
            [
                "bytes",
                f"{size(decoded)} to decode, "
                f"at most {size(written * steps * height * width)} to write before compression",
            ],
            ["memory", f"about {size(plan.worker_bytes)} a worker"],
        ]
    facts.append(["output", storage.public(plan.version.folder)])
    return "\n\n".join([*parts, aligned(facts, text_columns=2)])


def result_text(result: "Result") -> str:
    from cloudflux.engine.plan.saved_models import load_model
    from cloudflux.output.collection import asset_url, read_collection, scored_where

    assets, output = read_collection(result.output).assets, storage.public(result.output)

    where = scored_where(json.loads(storage.read_bytes(asset_url(result.output, "job"))))

    def place(key: str) -> str:
        return storage.join(output, assets[key]["href"].removeprefix("./"))

    parts = (
        [
            _skill_text(flux, skill, where)
            for flux, skill in result.skill.groupby("variable", sort=False)
        ]
        if "skill" in assets
        else []
    )
    if summary := load_model(result.output)[0].method.summary():
        parts.append("\n".join(summary))
    if "report" in assets:
        parts.append(f"The report is {place('report')}")
    if "data" in assets:
        return "\n\n".join(
            [*parts, f"Open it with:\n  import cloudflux; ds = cloudflux.open({output!r})"]
        )
    table = place("predictions")
    return "\n\n".join(
        [*parts, f"Open it with:\n  import pandas; table = pandas.read_csv({table!r})"]
    )


def demo_text(demo: "Demo") -> str:
    rows = [[name, f"{error:.2f}"] for name, error in demo.errors.items()]
    return "\n\n".join(
        [
            "This planet, its products and its towers are generated, so that the truth is known.",
            "Error against the truth, over the land that each covers, in W m-2:\n"
            + aligned([["", "RMSE"], *rows]),
            f"The map is in {demo.picture}, and the job in {demo.job}",
            result_text(demo.result),
        ]
    )


def _skill_text(flux: str, skill: "pd.DataFrame", where: str) -> str:
    rows = [["", "RMSE", "bias", "r", "KGE", "values", "sites"]]
    notes = []
    for line in skill.itertuples():
        rows.append(
            [
                line.name,
                f"{line.rmse:.2f}",
                f"{line.bias:+.2f}",
                f"{line.r:.3f}",
                f"{line.kge:.3f}",
                f"{line.n:,}",
                str(line.sites),
            ]
        )
    main = skill[skill["kind"] == "method"].iloc[0]
    if not np.isnan(main.get("rmse_minus_best_product_low", np.nan)):
        low, high = main["rmse_minus_best_product_low"], main["rmse_minus_best_product_high"]
        verdict = (
            "beats" if high < 0 else "is worse than" if low > 0 else "cannot be told apart from"
        )
        best = skill.loc[skill[skill["kind"] == "product"]["rmse"].idxmin(), "name"]
        notes.append(
            f"{main['name']} {verdict} the best product, {best} "
            f"(RMSE difference {low:+.2f} to {high:+.2f})."
        )
    if not np.isnan(main.get("coverage", np.nan)):
        notes.append(f"Its 90% interval holds {main['coverage']:.1%} of those values.")
    return "\n".join([f"Skill {where}, {flux} in {FLUXES[flux].units}:", aligned(rows), *notes])


def _shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
