"""`cloudflux experiment`."""

from typing import Annotated, Any

import typer

from cloudflux.cli.options import JobFile, Output, Settings, load_job, option

app = typer.Typer(no_args_is_help=True, help="Find out what a job's skill depends on. Prints CSV.")


@app.command()
def towers(
    job: JobFile,
    share: Annotated[
        list[float] | None, option("SHARE", "Default: 0.8, 0.6, 0.4, 0.2. Repeatable.")
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, help="Draws of sites for each share.")] = 3,
    output: Output = None,
    settings: Settings = None,
) -> None:
    """Skill with fewer towers to train on."""
    _run("fewer_towers", job, output, settings, share or (0.8, 0.6, 0.4, 0.2), repeats)


@app.command()
def resolution(
    job: JobFile,
    factor: Annotated[
        list[float] | None, option("N", "Times coarser. Default: 2, 4. Repeatable.")
    ] = None,
    output: Output = None,
    settings: Settings = None,
) -> None:
    """Skill on coarser grids."""
    _run("coarser_grids", job, output, settings, factor or (2, 4))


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
    """Skill with inputs dropped or swapped."""
    _run("other_inputs", job, output, settings, drop or (), swap or ())


@app.command()
def upscaling(job: JobFile, output: Output = None, settings: Settings = None) -> None:
    """Merging the products against upscaling from the drivers."""
    _run("merging_against_upscaling", job, output, settings)


@app.command()
def shap(
    job: JobFile,
    group: Annotated[
        list[str] | None, option("NAME=A,B", "A group of your own. Repeatable.")
    ] = None,
    output: Output = None,
    settings: Settings = None,
) -> None:
    """SHAP attribution by group of features."""
    _run("attribution", job, output, settings, group or ())


def _run(
    name: str, job: str, output: str | None, settings: list[str] | None, *options: Any
) -> None:
    from cloudflux import experiments
    from cloudflux.tables.own_csv import csv_text

    table = getattr(experiments, name)(load_job(job, output, settings), *options)
    print(csv_text(table, digits=4), end="")
