"""`cloudflux analyze`."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cloudflux.cli.options import Bbox, End, NameField, Only, Regions, Start, numbers, option
from cloudflux.errors import InputError

if TYPE_CHECKING:
    from cloudflux.analysis import Analysis

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Large-scale checks of any output or product. Each prints a table as CSV.",
)
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_KINDS = "An output, a STAC collection, files, or an input's keys: '{files: a.nc, variable: E}'."


Data = Annotated[str, typer.Argument(metavar="DATA", help=_KINDS)]
Flux = Annotated[str | None, option("FLUX", "Such as le, et or gpp. Default: an output's first.")]
Precipitation = Annotated[str, option("DATA", "Gridded precipitation.")]


@dataclass
class _Common:
    """The options of every analysis."""

    regions: Regions = None
    name_field: NameField = None
    only: Only = None
    bbox: Bbox = None
    start: Start = None
    end: End = None
    resolution: Annotated[float | None, option("DEGREES", "Default: the first data set's.")] = None
    step: Annotated[str | None, option("day|8day|month|year", "Default: the coarsest.")] = None
    land: Annotated[str | None, option("DATA", "Land fraction, as a job's `land`.")] = None
    workers: Annotated[int | None, option("N", "Local Dask workers; 0 for none.")] = None
    scheduler: Annotated[str | None, option("ADDRESS", "A running Dask scheduler.")] = None
    figure: Annotated[str | None, option("FILE", "Draw the figure: .png, .svg or .pdf.")] = None
    details: Annotated[str | None, option("FILE", "Save the series or maps: .nc.")] = None


def _command(
    name: str, without: tuple[str, ...] = ()
) -> Callable[[Callable[..., "Analysis"]], None]:
    """Register an analysis, with the common options in place of its `**scope`."""

    def register(analyse: Callable[..., "Analysis"]) -> None:
        def command(**options: Any) -> None:
            _run(analyse, options)

        own = list(inspect.signature(analyse).parameters.values())[:-1]
        common = [
            x for x in inspect.signature(_Common).parameters.values() if x.name not in without
        ]
        command.__signature__ = inspect.Signature(own + common)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in own + common}
        app.command(name, help=analyse.__doc__)(command)

    return register


def _run(analyse: Callable[..., "Analysis"], options: dict[str, Any]) -> None:
    from cloudflux import storage
    from cloudflux.analysis import writing
    from cloudflux.tables.own_csv import csv_text

    figure, details = options.pop("figure"), options.pop("details")
    figure = figure and writing.checked_target(figure, FIGURE_SUFFIXES)
    save = details and writing.writer_for(writing.checked_target(details, (".nc",)))
    options["cluster"] = {"workers": options.pop("workers"), "address": options.pop("scheduler")}
    options["bbox"] = options["bbox"] and numbers("--bbox", options["bbox"], "W,S,E,N")
    found = analyse(**options)
    print(csv_text(found.table, digits=7), end="")
    if save:
        save(found.details)
    if figure:
        from cloudflux.figures import figure_bytes

        storage.write_bytes(figure, figure_bytes(found.figure, figure[-3:].lower()))


def _analysis() -> Any:
    from cloudflux import analysis

    return analysis


@_command("totals")
def totals(data: Data, variable: Flux = None, **scope: Any) -> "Analysis":
    """Totals and trends, for the whole, its zones, or polygons."""
    return _analysis().totals(data, variable, **scope)


@_command("water-balance")
def water_balance(
    data: Data,
    precipitation: Precipitation,
    runoff: Annotated[str, option("DATA", "Gridded runoff, or a CSV table by basin.")],
    storage: Annotated[str | None, option("DATA", "Gridded water storage.")] = None,
    **scope: Any,
) -> "Analysis":
    """Each basin's ET beside precipitation less runoff and storage change."""
    return _analysis().water_balance(data, precipitation, runoff, storage, **scope)


@_command("storage-correlation", without=("step",))
def storage_correlation(
    data: Data,
    precipitation: Precipitation,
    storage: Annotated[str, option("DATA", "Gridded water storage, such as GRACE's.")],
    **scope: Any,
) -> "Analysis":
    """Seasonal P - ET against the change in water storage, by cell."""
    return _analysis().storage_correlation(data, precipitation, storage, **scope)


@_command("event")
def event(
    data: Data,
    during: Annotated[str, option("DATES", "The event, as 2012 or 2010-06/2010-08.")],
    variable: Flux = None,
    **scope: Any,
) -> "Analysis":
    """A period's anomaly from the same dates of the other years."""
    return _analysis().event(data, during, variable, **scope)


@_command("difference")
def difference(
    data: Data,
    other: Annotated[str, typer.Argument(metavar="OTHER", help="The data set to subtract.")],
    variable: Flux = None,
    **scope: Any,
) -> "Analysis":
    """One data set minus another, by season."""
    return _analysis().difference(data, other, variable, **scope)


@_command("budyko")
def budyko(
    data: Data,
    precipitation: Precipitation,
    pet: Annotated[str, option("DATA", "Potential ET. Its `variable` defaults to pet.")],
    **scope: Any,
) -> "Analysis":
    """Fit the Budyko curve, and find where ET exceeds P or PET."""
    return _analysis().budyko(data, precipitation, pet, **scope)


@_command("efficiency")
def efficiency(
    data: Data,
    reco: Annotated[str | None, option("DATA", "Respiration. Default: the output's.")] = None,
    et: Annotated[str | None, option("DATA", "ET or LE. Default: the output's.")] = None,
    apar: Annotated[str | None, option("DATA", "Absorbed PAR, as energy.")] = None,
    **scope: Any,
) -> "Analysis":
    """Carbon, water and light use efficiency of GPP."""
    return _analysis().efficiency(data, reco, et, apar, **scope)


@_command("closure")
def closure(
    data: Data,
    h: Annotated[str | None, option("DATA", "Sensible heat. Default: the output's.")] = None,
    rn: Annotated[str | None, option("DATA", "Net radiation. Default: the output's.")] = None,
    **scope: Any,
) -> "Analysis":
    """LE + H against net radiation."""
    return _analysis().closure(data, h, rn, **scope)


@_command("score", without=("regions", "name_field", "only", "land"))
def score(
    products: Annotated[list[str], typer.Argument(metavar="[NAME=]DATA...", help=_KINDS)],
    towers: Annotated[str, option("FILES", "A quoted pattern, or a job's `towers` keys in {}.")],
    sites: Annotated[str | None, option("FILE", "The towers' coordinates.")] = None,
    variable: Flux = None,
    by: Annotated[str | None, option("site|biome", "Default: all towers pooled.")] = None,
    **scope: Any,
) -> "Analysis":
    """Score existing products against towers, with no merge."""
    from cloudflux.analysis.datasets import Given
    from cloudflux.job.document import parse_yaml

    named = {}
    for text in products:
        match = re.fullmatch(r"(\w[\w .+-]*)=(.+)", text, re.DOTALL)
        name, data = match.groups() if match else (Given.parse("products", text).name, text)
        if name in named:
            raise InputError(f"two products are called {name!r}. Name each, as NAME=DATA.")
        named[name] = data
    keys = parse_yaml(towers) if towers.lstrip().startswith("{") else {"files": towers}
    return _analysis().score(
        named, keys | ({"sites": sites} if sites else {}), variable, by, **scope
    )
