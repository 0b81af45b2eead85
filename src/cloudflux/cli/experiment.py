"""`cloudflux experiment`: fitting a job again with one thing changed."""

from typing import Annotated, Any

import typer

from cloudflux.cli.options import JobFile, Output, Settings, load_job, option

app = typer.Typer(no_args_is_help=True, help="Find out what a job's skill depends on. Prints CSV.")

_DEFAULT_SHARES = (0.8, 0.6, 0.4, 0.2)
_DEFAULT_FACTORS = (2, 4)


@app.command()
def towers(
    job: JobFile,
    share: Annotated[
        list[float] | None,
        option("SHARE", "The share of sites to train on. Default: 0.8, 0.6, 0.4, 0.2. Repeatable."),
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, help="Random draws of sites for each share.")] = 3,
    output: Output = None,
    settings: Settings = None,
) -> None:
    """Measure skill with fewer towers to train on."""
    _print_experiment("fewer_towers", job, output, settings, share or _DEFAULT_SHARES, repeats)


@app.command()
def resolution(
    job: JobFile,
    factor: Annotated[
        list[float] | None, option("N", "How many times coarser. Default: 2, 4. Repeatable.")
    ] = None,
    output: Output = None,
    settings: Settings = None,
) -> None:
    """Measure skill on coarser grids."""
    _print_experiment("coarser_grids", job, output, settings, factor or _DEFAULT_FACTORS)


@app.command()
def inputs(
    job: JobFile,
    drop: Annotated[
        list[str] | None, option("A,B", "Leave these out. Default: each in turn. Repeatable.")
    ] = None,
    swap: Annotated[
        list[str] | None, option("A=B", "Use B in A's place; the job lists both. Repeatable.")
    ] = None,
    output: Output = None,
    settings: Settings = None,
) -> None:
    """Measure skill with inputs dropped or swapped."""
    _print_experiment("other_inputs", job, output, settings, drop or (), swap or ())


@app.command()
def upscaling(job: JobFile, output: Output = None, settings: Settings = None) -> None:
    """Compare merging the products with upscaling from the drivers."""
    _print_experiment("merging_against_upscaling", job, output, settings)


@app.command()
def shap(
    job: JobFile,
    group: Annotated[
        list[str] | None, option("NAME=A,B", "A group of your own. Repeatable.")
    ] = None,
    output: Output = None,
    settings: Settings = None,
) -> None:
    """Attribute the estimates to groups of features, by SHAP values."""
    _print_experiment("attribution", job, output, settings, group or ())


def _print_experiment(
    name: str, job: str, output: str | None, settings: list[str] | None, *options: Any
) -> None:
    """Run the function of `cloudflux.experiments` with this name, and print its table."""
    from cloudflux import experiments
    from cloudflux.tables.own_csv import csv_text

    experiment = getattr(experiments, name)
    table = experiment(load_job(job, output, settings), *options)
    print(csv_text(table, digits=4), end="")
