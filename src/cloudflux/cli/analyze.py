"""The `cloudflux analyze` commands. Their docstrings are their help text."""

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
_DATA_HELP = (
    "An output, a STAC collection, files, or an input's keys: '{files: a.nc, variable: E}'."
)
_NAMED_PRODUCT = re.compile(r"(\w[\w .+-]*)=(.+)", re.DOTALL)  # NAME=DATA

Data = Annotated[str, typer.Argument(metavar="DATA", help=_DATA_HELP)]
Flux = Annotated[str | None, option("FLUX", "Such as le, et or gpp. Default: an output's first.")]
Precipitation = Annotated[str, option("DATA", "Gridded precipitation.")]


@dataclass
class _CommonOptions:
    """The options that every analysis takes. Only the signature of this class is used."""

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
            _run_analysis(analyse, options)

        # Typer finds a command's options in its signature.
        *specific, _scope = inspect.signature(analyse).parameters.values()
        common = inspect.signature(_CommonOptions).parameters.values()
        parameters = specific + [parameter for parameter in common if parameter.name not in without]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(name, help=analyse.__doc__)(command)

    return register


def _run_analysis(analyse: Callable[..., "Analysis"], options: dict[str, Any]) -> None:
    """Run an analysis, print its table, and write the files that the options ask for."""
    from cloudflux import storage
    from cloudflux.analysis import writing
    from cloudflux.tables.own_csv import csv_text

    figure_path, details_path = options.pop("figure"), options.pop("details")
    figure_url = writing.checked_target(figure_path, FIGURE_SUFFIXES) if figure_path else None
    write_details = None
    if details_path:
        write_details = writing.writer_for(writing.checked_target(details_path, (".nc",)))
    options["cluster"] = {"workers": options.pop("workers"), "address": options.pop("scheduler")}
    if options["bbox"]:
        options["bbox"] = numbers("--bbox", options["bbox"], "W,S,E,N")

    result = analyse(**options)
    print(csv_text(result.table, digits=7), end="")
    if write_details:
        write_details(result.details)
    if figure_url:
        from cloudflux.figures import figure_bytes

        image_format = figure_url[-3:].lower()
        storage.write_bytes(figure_url, figure_bytes(result.figure, image_format))


def _analysis_package() -> Any:
    """`cloudflux.analysis`, imported late to keep `--help` quick."""
    from cloudflux import analysis

    return analysis


@_command("totals")
def totals(data: Data, variable: Flux = None, **scope: Any) -> "Analysis":
    """Totals and trends, for the whole area and its latitude zones, or for polygons."""
    return _analysis_package().totals(data, variable, **scope)


@_command("water-balance")
def water_balance(
    data: Data,
    precipitation: Precipitation,
    runoff: Annotated[str, option("DATA", "Gridded runoff, or a table by basin.")],
    storage: Annotated[str | None, option("DATA", "Gridded water storage.")] = None,
    **scope: Any,
) -> "Analysis":
    """Each basin's ET beside precipitation minus runoff and storage change."""
    return _analysis_package().water_balance(data, precipitation, runoff, storage, **scope)


@_command("storage-correlation", without=("step",))
def storage_correlation(
    data: Data,
    precipitation: Precipitation,
    storage: Annotated[str, option("DATA", "Gridded water storage, such as GRACE's.")],
    **scope: Any,
) -> "Analysis":
    """Seasonal P - ET against the change in water storage, by cell."""
    return _analysis_package().storage_correlation(data, precipitation, storage, **scope)


@_command("event")
def event(
    data: Data,
    during: Annotated[str, option("DATES", "The event, as 2012 or 2010-06/2010-08.")],
    variable: Flux = None,
    **scope: Any,
) -> "Analysis":
    """A period's anomaly from the same dates of the other years."""
    return _analysis_package().event(data, during, variable, **scope)


@_command("difference")
def difference(
    data: Data,
    other: Annotated[str, typer.Argument(metavar="OTHER", help="The data set to subtract.")],
    variable: Flux = None,
    **scope: Any,
) -> "Analysis":
    """One data set minus another, by season."""
    return _analysis_package().difference(data, other, variable, **scope)


@_command("budyko")
def budyko(
    data: Data,
    precipitation: Precipitation,
    pet: Annotated[str, option("DATA", "Potential ET. Its `variable` defaults to pet.")],
    **scope: Any,
) -> "Analysis":
    """Fit the Budyko curve, and find where ET exceeds P or PET."""
    return _analysis_package().budyko(data, precipitation, pet, **scope)


@_command("efficiency")
def efficiency(
    data: Data,
    reco: Annotated[str | None, option("DATA", "Respiration. Default: the output's.")] = None,
    et: Annotated[str | None, option("DATA", "ET or LE. Default: the output's.")] = None,
    apar: Annotated[str | None, option("DATA", "Absorbed PAR, as energy.")] = None,
    **scope: Any,
) -> "Analysis":
    """Carbon, water and light use efficiency of GPP."""
    return _analysis_package().efficiency(data, reco, et, apar, **scope)


@_command("closure")
def closure(
    data: Data,
    h: Annotated[str | None, option("DATA", "Sensible heat. Default: the output's.")] = None,
    rn: Annotated[str | None, option("DATA", "Net radiation. Default: the output's.")] = None,
    **scope: Any,
) -> "Analysis":
    """Energy-balance closure: LE + H against net radiation."""
    return _analysis_package().closure(data, h, rn, **scope)


@_command("score", without=("regions", "name_field", "only", "land"))
def score(
    products: Annotated[list[str], typer.Argument(metavar="[NAME=]DATA...", help=_DATA_HELP)],
    towers: Annotated[str, option("FILES", "A quoted pattern, or a job's `towers` keys in {}.")],
    sites: Annotated[str | None, option("FILE", "The towers' coordinates.")] = None,
    variable: Flux = None,
    by: Annotated[str | None, option("site|biome", "Default: all towers pooled.")] = None,
    **scope: Any,
) -> "Analysis":
    """Score existing products against towers, with no merge."""
    from cloudflux.job.document import parse_yaml

    named_products = _name_products(products)
    tower_keys = parse_yaml(towers) if towers.lstrip().startswith("{") else {"files": towers}
    if sites:
        tower_keys = tower_keys | {"sites": sites}
    return _analysis_package().score(named_products, tower_keys, variable, by, **scope)


def _name_products(arguments: list[str]) -> dict[str, str]:
    """Each DATA by its NAME, or by the data set's name where the argument gives none."""
    from cloudflux.analysis.datasets import AnalysisInput

    products = {}
    for argument in arguments:
        match = _NAMED_PRODUCT.fullmatch(argument)
        if match:
            name, data = match.groups()
        else:
            name, data = AnalysisInput.parse("products", argument).name, argument
        if name in products:
            raise InputError(f"two products are called {name!r}. Name each, as NAME=DATA.")
        products[name] = data
    return products
