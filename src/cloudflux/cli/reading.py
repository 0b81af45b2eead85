"""`cloudflux info` and `extract`."""

import json
import sys
from typing import Annotated, Any

import typer

from cloudflux.cli.options import Anonymous, Bbox, End, NameField, Only, Regions, Start, numbers
from cloudflux.errors import InputError

Output = Annotated[
    str, typer.Argument(metavar="OUTPUT", help="An output's folder or URL, or its collection.json.")
]
_STEPS = {"P1D": "a day", "P8D": "8 days", "P1M": "a month", "P1Y": "a year"}


def info(
    output: Output,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    anonymous: Anonymous = False,
) -> None:
    """Describe an output: its grid, variables, skill and files, and what reading it costs."""
    from cloudflux.analysis.description import describe

    found = describe(output, "anonymous" if anonymous else None)
    print(json.dumps(found, indent=1) if as_json else _info_text(found))


def extract(
    output: Output,
    point: Annotated[
        list[str] | None, typer.Option(metavar="LAT,LON", help="A point. Repeatable.")
    ] = None,
    points: Annotated[
        str | None, typer.Option(metavar="FILE", help="A CSV table of points: site, lat, lon.")
    ] = None,
    bbox: Bbox = None,
    regions: Regions = None,
    name_field: NameField = None,
    only: Only = None,
    mean: Annotated[
        bool, typer.Option("--mean", help="Average over the land of the box, or of each polygon.")
    ] = False,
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
    typed: Any = [numbers("--point", each, "LAT,LON") for each in point or ()]
    found = analysis.extract(
        output,
        variable or (),
        points=typed or points,
        bbox=numbers("--bbox", bbox, "W,S,E,N") if bbox else None,
        regions=regions,
        name_field=name_field,
        only=only or (),
        mean=mean,
        start=start,
        end=end,
        anonymous=anonymous,
        to=to,
    )
    if to is None:
        print_csv(found, sys.stdout)


def _info_text(found: dict[str, Any]) -> str:
    from cloudflux.cli.printing import aligned

    facts = [[key, str(found[key])] for key in ("version", "published", "license")]
    parts = [f"{found['id']}: {found['description']}"]
    if layers := found.get("variables"):
        rows = [
            [n, x["units"], ", ".join(x["dimensions"]), x["long_name"]] for n, x in layers.items()
        ]
        parts += [
            aligned(facts + _store_facts(found), text_columns=2),
            aligned([["variable", "units", "on", ""], *rows], text_columns=4),
        ]
    else:
        parts.append(aligned([*facts, ["grid", "none: the job only fitted and scored"]], 2))
    if "skill" in found:
        forms = {"rmse": ".2f", "bias": "+.2f", "r": ".3f", "kge": ".3f", "n": ",", "sites": ""}
        rows = [
            [line["variable"], line["name"]]
            + ["" if line[key] is None else format(line[key], form) for key, form in forms.items()]
            for line in found["skill"]
        ]
        headings = ["", "", "RMSE", "bias", "r", "KGE", "values", "sites"]
        parts.append(f"Skill {found['scored']}:\n" + aligned([headings, *rows], text_columns=2))
    return "\n\n".join([*parts, aligned([*map(list, found["assets"].items())], text_columns=2)])


def _store_facts(found: dict[str, Any]) -> list[list[str]]:
    from cloudflux.cli.printing import size

    grid, time = found["grid"], found["time"]
    layer = next(each for each in found["variables"].values() if "time" in each["dimensions"])
    cells, chunk, shard = (
        " x ".join(map(str, each or ())) for each in (grid["shape"], layer["chunk"], layer["shard"])
    )
    step = f" of {_STEPS[time['step']]}" if time["step"] in _STEPS else ""
    return [
        ["grid", f"{cells} cells of {grid['resolution']:g} degrees, in {grid['bbox']}"],
        ["time", f"{time['start']} to {time['end']}, {time['steps']} steps{step}"],
        ["chunks", f"{chunk} (steps, rows, columns)" + f", in shards of {shard}" * bool(shard)],
        *(
            [f"one {name}", f"{cost['chunks']:,} chunks, {size(cost['most_bytes'])} uncompressed"]
            for name, cost in found["reads"].items()
        ),
    ]
