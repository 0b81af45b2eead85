"""`cloudflux k8s`."""

import logging
from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated

import typer

from cloudflux.cli.options import JobFile, Output, Settings, load_job
from cloudflux.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Run a job on Kubernetes.")
log = logging.getLogger(__name__)

_SUBJECT = typer.Argument(metavar="NAME", help="The name that `submit` printed, or the job's file.")
Subject = Annotated[str, _SUBJECT]
Name = Annotated[
    str | None, typer.Option(help="Of the DaskJob. Default: the job's id and a random suffix.")
]
Context = Annotated[str | None, typer.Option(help="Of the kubeconfig. Default: its current one.")]
NamespaceName = Annotated[
    str | None, typer.Option("--namespace", "-n", help="Default: the job's, else the context's.")
]


class Role(StrEnum):
    runner = "runner"
    scheduler = "scheduler"
    worker = "worker"


@app.command()
def render(
    job: JobFile,
    output: Output = None,
    settings: Settings = None,
    name: Name = None,
    notebook: Annotated[
        bool, typer.Option("--notebook", help="Print only a DaskCluster, for KubeCluster.")
    ] = False,
) -> None:
    """Print the job's manifests. Needs neither the cluster nor the data."""
    from cloudflux.kubernetes.manifests import as_yaml, job_objects, notebook_cluster

    loaded = load_job(job, output, settings)
    objects = [notebook_cluster(loaded, name)] if notebook else job_objects(loaded, name)
    print(as_yaml(*objects), end="")


@app.command()
def submit(
    job: JobFile,
    output: Output = None,
    settings: Settings = None,
    name: Name = None,
    upload: Annotated[
        str | None, typer.Option(metavar="URL", help="Copy local inputs under this bucket prefix.")
    ] = None,
    plan: Annotated[
        bool, typer.Option(help="First check the inputs from here, and size the workers' memory.")
    ] = True,
    wait: Annotated[
        bool, typer.Option("--wait", help="Show the log until the job ends, and fail if it does.")
    ] = False,
    context: Context = None,
) -> None:
    """Start the job, or resume it, and print its name."""
    from cloudflux.kubernetes import submitting

    loaded = load_job(job, output, settings)
    run = submitting.submit(loaded, name=name, context=context, upload=upload, plan=plan)
    print(run.name, flush=True)
    log.info("to watch it: cloudflux k8s logs %s -n %s --follow", run.name, run.namespace.name)
    if wait:
        _show(run.follow())


@app.command()
def status(
    subject: Annotated[str | None, _SUBJECT] = None,
    namespace: NamespaceName = None,
    context: Context = None,
) -> None:
    """Show a job and its pods, or list the jobs."""
    from cloudflux.cli.printing import aligned
    from cloudflux.kubernetes.client import Namespace
    from cloudflux.kubernetes.manifests import OURS
    from cloudflux.kubernetes.runs import Run

    if subject:
        run = Run.find(subject, namespace, context)
        _show([*(f"{key}: {value}" for key, value in run.summary().items()), *run.notes()])
        return
    place = Namespace(namespace, context)
    if not (found := [Run(place, each).summary() for each in place.jobs(OURS)]):
        log.info("the namespace %s has no cloudflux jobs", place.name)
        return
    rows = [list(found[0]), *(list(each.values()) for each in found)]
    print(aligned(rows, text_columns=len(rows[0])))


@app.command()
def logs(
    subject: Subject,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on until the job ends, and fail if it does.")
    ] = False,
    of: Annotated[Role, typer.Option(help="Whose log.")] = Role.runner,
    namespace: NamespaceName = None,
    context: Context = None,
) -> None:
    """Print a job's log."""
    from cloudflux.kubernetes.runs import Run

    if follow and of != Role.runner:
        raise InputError("--follow is for the runner's log. Leave it out, or --of.")
    run = Run.find(subject, namespace, context)
    _show(run.follow() if follow else run.logs(of.value))


@app.command()
def cancel(subject: Subject, namespace: NamespaceName = None, context: Context = None) -> None:
    """Stop a job and delete its pods. Finished tiles stay, so submitting it again resumes."""
    from cloudflux.kubernetes.runs import Run

    run = Run.find(subject, namespace, context)
    run.cancel()
    print(f"deleted {run.name}")


def _show(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, flush=True)
