"""Arguments and options that several commands take."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cloudflux.errors import InputError

if TYPE_CHECKING:
    from cloudflux.job import Job


def option(metavar: str, help_text: str, *names: str) -> Any:
    """An option that shows no default, so its `help_text` should say what that is."""
    return typer.Option(*names, metavar=metavar, help=help_text, show_default=False)


JobFile = Annotated[str, typer.Argument(metavar="JOB", help="The job's YAML file: a path or URL.")]
Output = Annotated[
    str | None,
    typer.Option(metavar="URL", help="A folder or bucket prefix, in place of the job's."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=YAML", help="Change a key, as in grid.resolution=1. Repeatable."
    ),
]
Anonymous = Annotated[bool, typer.Option("--anonymous", help="Read an open bucket with no login.")]
Regions = Annotated[str | None, option("FILE", "Polygons: GeoJSON, or a shapefile, zipped or not.")]
NameField = Annotated[str | None, option("FIELD", "The field that names the polygons.")]
Only = Annotated[list[str] | None, option("NAME", "Use this polygon alone. Repeatable.")]
Bbox = Annotated[str | None, option("W,S,E,N", "A box, in degrees.")]
Start = Annotated[str | None, option("DATE", "The first year, month or day.")]
End = Annotated[str | None, option("DATE", "The last year, month or day, included.")]


def load_job(job: str, output: str | None, settings: list[str] | None) -> "Job":
    from cloudflux.job import Job

    return Job.load(job, output=output, settings=settings or ())


def numbers(flag: str, text: str, form: str) -> list[float]:
    """Parse an option's value, which must have as many numbers as `form` has names.

    >>> numbers("--point", "39,-157", "LAT,LON")
    [39.0, -157.0]
    """
    try:
        values = [float(part) for part in text.strip("[]() ").split(",")]
    except ValueError:
        values = []
    if len(values) != form.count(",") + 1:
        raise InputError(f"{flag}: {text!r} is not {form}. Write degrees, with commas between.")
    return values
