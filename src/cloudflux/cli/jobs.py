"""`cloudflux plan`, `run`, `extend`, `demo` and `schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cloudflux.cli.options import JobFile, Output, Settings, load_job

_DEMO_FOLDER = Path("cloudflux-demo")


def plan(job: JobFile, output: Output = None, settings: Settings = None) -> None:
    """Check a job and print what it would do. Writes nothing."""
    from cloudflux.cli.printing import plan_text
    from cloudflux.engine.plan.planning import make_plan

    print(plan_text(make_plan(load_job(job, output, settings))))


def run(job: JobFile, output: Output = None, settings: Settings = None) -> None:
    """Run a job, or resume it from its checkpoints."""
    from cloudflux import api

    result = api.run(load_job(job, output, settings))

    from cloudflux.cli.printing import result_text

    print(result_text(result))


def extend(
    job: JobFile,
    output: Output = None,
    settings: Settings = None,
    allow_gaps: Annotated[
        bool, typer.Option("--allow-gaps", help="Map steps that an input does not reach yet.")
    ] = False,
) -> None:
    """Add the steps up to the job's `time.end` to its published result, with the saved model."""
    from cloudflux import api
    from cloudflux.storage import public

    loaded_job = load_job(job, output, settings)
    result = api.extend(loaded_job, allow_gaps=allow_gaps)
    print(f"Version {result.version} of {public(result.output)} runs to {loaded_job.time.end}.")


def demo(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The folder to write into.")
    ] = _DEMO_FOLDER,
) -> None:
    """Run the whole pipeline on a generated planet, with no network or account."""
    from cloudflux.cli.printing import demo_text
    from cloudflux.demo import run_demo

    print(demo_text(run_demo(folder)))


def schema() -> None:
    """Print the JSON schema of job files."""
    from cloudflux.job_schema import job_schema

    print(json.dumps(job_schema(), indent=1))
