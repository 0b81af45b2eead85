"""The `cloudflux info` and `cloudflux extract` commands. Their docstrings are their help text."""

import json
import sys
from typing import Annotated, Any

import typer

from cloudflux.cli.options import Anonymous, Bbox, End, NameField, Only, Regions, Start, numbers
from cloudflux.errors import InputError

Output = Annotated[
    str, typer.Argument(metavar="OUTPUT", help="An output's folder or URL, or its collection.json.")
]
_STEP_WORDS = {"P1D": "a day", "P8D": "8 days", "P1M": "a month", "P1Y": "a year"}
# The scores that `info` shows, each with its heading and its number format.
_SKILL_COLUMNS = {
    "rmse": ("RMSE", ".2f"),
    "bias": ("bias", "+.2f"),
    "r": ("r", ".3f"),
    "kge": ("KGE", ".3f"),
    "n": ("values", ","),
    "sites": ("sites", ""),
}


def info(
    output: Output,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    anonymous: Anonymous = False,
) -> None:
    """Describe an output: its grid, variables, skill and files, and what reading it costs."""
    from cloudflux.analysis.description import describe

    description = describe(output, "anonymous" if anonymous else None)
    print(json.dumps(description, indent=1) if as_json else _info_text(description))


def extract(
    output: Output,
    point: Annotated[
        list[str] | None, typer.Option(metavar="LAT,LON", help="A point. Repeatable.")
    ] = None,
    points: Annotated[
        str | None, typer.Option(metavar="FILE", help="A table of points: site, lat, lon.")
    ] = None,
    bbox: Bbox = None,
    regions: Regions = None,
    name_field: NameField = None,
    only: Only = None,
    mean: Annotated[
        bool, typer.Option("--mean", help="Average over the land of the box, or of each polygon.")
    ] = False,
    per: Annotated[
        str,
        typer.Option(
            metavar="step|year|period", help="Average over each year, or over all the dates."
        ),
    ] = "step",
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeatable, or `all`. Default: the fluxes alone."),
    ] = None,
    start: Start = None,
    end: End = None,
    to: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A .csv, .nc or .tif (COG). Default: CSV, printed."),
    ] = None,
    anonymous: Anonymous = False,
) -> None:
    """Cut points, a box or polygons out of an output, fetching only the chunks that hold them."""
    from cloudflux import analysis
    from cloudflux.analysis.writing import print_csv

    if point and points:
        raise InputError("give --point or --points, not both.")
    typed_points: Any = [numbers("--point", text, "LAT,LON") for text in point or ()]
    extracted = analysis.extract(
        output,
        variable or (),
        points=typed_points or points,
        bbox=numbers("--bbox", bbox, "W,S,E,N") if bbox else None,
        regions=regions,
        name_field=name_field,
        only=only or (),
        mean=mean,
        per=per,
        start=start,
        end=end,
        anonymous=anonymous,
        to=to,
    )
    if to is None:
        print_csv(extracted, sys.stdout)


def _info_text(description: dict[str, Any]) -> str:
    from cloudflux.wording import aligned

    paragraphs = [f"{description['id']}: {description['description']}"]
    facts = [[key, str(description[key])] for key in ("version", "published", "license")]
    layers = description.get("variables")
    if layers:
        paragraphs.append(aligned(facts + _store_facts(description), text_columns=2))
        paragraphs.append(aligned(_layer_rows(layers), text_columns=4))
    else:
        facts.append(["grid", "none: the job only fitted and scored"])
        paragraphs.append(aligned(facts, text_columns=2))
    if "skill" in description:
        skill_table = aligned(_skill_rows(description["skill"]), text_columns=2)
        heading = f"Skill {description['scored']}:"
        paragraphs.append("\n".join([heading, skill_table, *description["skill_notes"]]))
    assets = [[key, url] for key, url in description["assets"].items()]
    paragraphs.append(aligned(assets, text_columns=2))
    return "\n\n".join(paragraphs)


def _layer_rows(layers: dict[str, Any]) -> list[list[str]]:
    rows = [["variable", "units", "on", ""]]
    for name, layer in layers.items():
        rows.append([name, layer["units"], ", ".join(layer["dimensions"]), layer["long_name"]])
    return rows


def _skill_rows(skill: list[dict[str, Any]]) -> list[list[str]]:
    rows = [["", "", *(heading for heading, _ in _SKILL_COLUMNS.values())]]
    for scores in skill:
        formatted = [
            "" if scores[key] is None else format(scores[key], number_format)
            for key, (_, number_format) in _SKILL_COLUMNS.items()
        ]
        rows.append([scores["variable"], scores["name"], *formatted])
    return rows


def _store_facts(description: dict[str, Any]) -> list[list[str]]:
    from cloudflux.cli.printing import size

    grid, time = description["grid"], description["time"]
    cells = f"{_shape_text(grid['shape'])} cells of {grid['resolution']:g} degrees"
    steps = f"{time['steps']} steps"
    if time["step"] in _STEP_WORDS:
        steps += f" of {_STEP_WORDS[time['step']]}"
    layers = description["variables"].values()
    layer_with_time = next(layer for layer in layers if "time" in layer["dimensions"])
    chunks = f"{_shape_text(layer_with_time['chunk'])} (steps, rows, columns)"
    if layer_with_time["shard"]:
        chunks += f", in shards of {_shape_text(layer_with_time['shard'])}"
    facts = [
        ["grid", f"{cells}, in {grid['bbox']}"],
        ["time", f"{time['start']} to {time['end']}, {steps}"],
        ["chunks", chunks],
    ]
    for name, cost in description["reads"].items():
        amount = f"{cost['chunks']:,} chunks, {size(cost['most_bytes'])} uncompressed"
        facts.append([f"one {name}", amount])
    return facts


def _shape_text(shape: list[int]) -> str:
    return " x ".join(map(str, shape))
