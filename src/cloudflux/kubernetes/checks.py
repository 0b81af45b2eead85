"""Checks that a job brings no credentials to a cluster, and no paths of this machine."""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.job import Job
from cloudflux.job.job import output_of
from cloudflux.kubernetes.pods import mounted_folders
from cloudflux.storage.secrets import is_secret_variable

_USE_A_SECRET = (
    "would be readable in the manifest. Use the pods' identity, or put it in a Kubernetes Secret "
    "and name that in `cluster.secrets`."
)
# A URL that leads to this machine, also at the end of a chain such as zip://a.nc::/data/a.zip.
_LOCAL_URL = re.compile(r"(^|::)(file|local|memory)://|::(/|\.)")


def check_cluster_job(job: Job) -> None:
    """Check that the job has an image and workers, and that its manifests would hold no secret."""
    if not job.cluster.image:
        raise InputError(
            "cluster.image is missing. Add `cluster: {image: IMAGE, workers: N}` to the job."
        )
    if job.cluster.workers == 0:
        raise InputError("cluster.workers: Kubernetes needs at least 1. Raise it.")
    _check_has_no_credentials(job)


def _check_has_no_credentials(job: Job) -> None:
    for key, value in _walk(job.model_dump(exclude_unset=True, exclude={"description"})):
        if isinstance(value, str) and storage.public(value) != value:
            raise InputError(f"{key}: the password or query in this URL {_USE_A_SECRET}")
    for name in job.cluster.env:
        _check_variable("cluster.env", name)
    for key, value in _walk(job.cluster.pod, "cluster.pod"):
        if key.endswith(".env") and isinstance(value, dict) and "value" in value:
            _check_variable(key, str(value.get("name")))


def check_output_is_shared(job: Job) -> None:
    output = output_of(job)
    if not is_reachable(job, output):
        raise InputError(
            f"output: the pods cannot write to {output}. Pass --output s3://BUCKET/PREFIX, or "
            "mount a shared volume there with `cluster.pod`."
        )


def check_nothing_is_local(job: Job) -> None:
    check_output_is_shared(job)
    for key, path in input_locations(job):
        if not is_reachable(job, path):
            raise InputError(
                f"{key}: the pods cannot read {path}. Give a URL, or have it copied with "
                "`k8s submit --upload s3://BUCKET/PREFIX`."
            )


def is_reachable(job: Job, path: str) -> bool:
    """Whether the pods can reach a path: it is remote, or on a volume that they mount."""
    if storage.is_local(path):
        return any(PurePath(path).is_relative_to(folder) for folder in mounted_folders(job.cluster))
    return not _LOCAL_URL.search(path)


def input_locations(job: Job) -> Iterator[tuple[str, str]]:
    """Every path or URL that the job reads, with its dotted key."""
    for key, section in (*job.inputs.items(), ("towers", job.towers)):
        for path in getattr(section, "files", None) or ():
            yield f"{key}.files", path
        for name in ("catalog", "sites"):
            path = getattr(section, name, None)
            if path:
                yield f"{key}.{name}", path
    if job.model:
        yield "model", job.model


def _check_variable(key: str, name: str) -> None:
    if is_secret_variable(name):
        raise InputError(f"{key}: {name} looks like a credential, and {_USE_A_SECRET}")


def _walk(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a value and everything nested in it, with dotted keys. A list's items share its key."""
    yield key, value
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _walk(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _walk(item, key)
