"""A job as Kubernetes objects. Making them needs neither the cluster nor the data."""

import hashlib
import re
import secrets
from typing import Any

import yaml

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.job import Job
from cloudflux.job.cluster import Cluster
from cloudflux.job.document import MAX_BYTES
from cloudflux.kubernetes import pods
from cloudflux.kubernetes.checks import check_cluster_job, check_nothing_is_local
from cloudflux.kubernetes.pods import Spec

# The API of the operator's custom resources.
GROUP = "kubernetes.dask.org"
VERSION = "v1"

CLOUDFLUX_LABELS = {"app.kubernetes.io/name": "cloudflux"}
OUTPUT_LABEL = "cloudflux/output-hash"  # a label is too short to hold the URL itself
OUTPUT_ANNOTATION = "cloudflux/output"
# The operator puts these two on the pods.
CLUSTER_LABEL = "dask.org/cluster-name"
COMPONENT_LABEL = "dask.org/component"

DEFAULT_WORKERS = 2
NOTEBOOK_IDLE_SECONDS = 3600
_DO_NOT_EVICT = {
    "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
    "karpenter.sh/do-not-disrupt": "true",
}
_MAX_NAME_STEM = 40  # characters of the job's id in a default name
# PyYAML leaves unquoted some text, such as `1e3` and `y`, that other readers take for a value.
_AMBIGUOUS_TEXT = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?|0o\d+|[yYnN]")


def job_objects(job: Job, name: str | None = None) -> list[Spec]:
    """The ConfigMap, the DaskJob and, with `max_workers`, a DaskAutoscaler."""
    check_cluster_job(job)
    check_nothing_is_local(job)
    name = object_name(job, name)
    cluster = job.cluster
    metadata = _metadata(job, name)
    runner = {"metadata": {"annotations": _DO_NOT_EVICT}, "spec": pods.runner_pod(cluster, name)}
    config_map = {
        "apiVersion": "v1",
        "kind": "ConfigMap",
        "metadata": metadata,
        "immutable": True,
        "data": {pods.JOB_FILE: _job_text(job)},
    }
    job_spec = {"job": runner, "cluster": {"spec": _cluster_spec(cluster, name)}}
    objects = [config_map, _dask_object("DaskJob", metadata, job_spec)]
    if cluster.max_workers:
        limits = {"minimum": _initial_workers(cluster), "maximum": cluster.max_workers}
        objects.append(_dask_object("DaskAutoscaler", metadata, {"cluster": name} | limits))
    return objects


def notebook_cluster(job: Job, name: str | None = None) -> Spec:
    """The scheduler and workers alone, as `KubeCluster(custom_cluster_spec=...)` takes them."""
    check_cluster_job(job)
    name = object_name(job, name)
    spec = _cluster_spec(job.cluster, name) | {"idleTimeout": NOTEBOOK_IDLE_SECONDS}
    return _dask_object("DaskCluster", _metadata(job, name), spec)


def object_name(job: Job, name: str | None) -> str:
    """The name of the job's objects: the one given, or else the job's id and a random suffix.

    The operator may start no runner for a job that is made again under an old name.
    """
    if name is None:
        stem = re.sub(r"[^a-z0-9]+", "-", job.id.lower()).strip("-")
        if not stem[:1].isalpha():
            stem = f"job-{stem}"
        return f"{stem[:_MAX_NAME_STEM].rstrip('-')}-{secrets.token_hex(3)}"
    if not is_valid_name(name):
        raise InputError(
            f"--name {name!r} is not allowed. Use at most 53 lower-case letters, digits and '-', "
            "starting with a letter."
        )
    return name


def is_valid_name(text: str) -> bool:
    return bool(re.fullmatch(r"[a-z]([a-z0-9-]{0,51}[a-z0-9])?", text))


def output_labels(job: Job) -> dict[str, str]:
    """The labels shared by all the DaskJobs that write to this job's output."""
    digest = hashlib.sha256(str(job.output).encode()).hexdigest()
    return CLOUDFLUX_LABELS | {OUTPUT_LABEL: f"h{digest[:16]}"}


def as_yaml(*documents: Any) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=10_000)


class _Dumper(yaml.SafeDumper):
    """A YAML writer that uses no aliases, and whose text every reader takes for text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        style = None
        if "\n" in text:
            style = "|"
        elif _AMBIGUOUS_TEXT.fullmatch(text):
            style = '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def _job_text(job: Job) -> str:
    """The job file that the runner reads."""
    content = job.model_dump(mode="json", exclude_unset=True, exclude={"cluster"})
    if job.description:
        content["description"] = storage.public(job.description)
    text = as_yaml(content)
    if len(text) > MAX_BYTES:
        raise InputError(
            "with its paths in full the job is over 1 MB, too much for a ConfigMap. Name files by "
            "a glob or a catalog."
        )
    return text


def _metadata(job: Job, name: str) -> Spec:
    metadata: Spec = {"name": name}
    if job.cluster.namespace:
        metadata["namespace"] = job.cluster.namespace
    metadata["labels"] = output_labels(job)
    metadata["annotations"] = {OUTPUT_ANNOTATION: job.output or ""}
    return metadata


def _dask_object(kind: str, metadata: Spec, spec: Spec) -> Spec:
    return {"apiVersion": f"{GROUP}/{VERSION}", "kind": kind, "metadata": metadata, "spec": spec}


def _initial_workers(cluster: Cluster) -> int:
    if cluster.workers is None:
        return 1 if cluster.max_workers else DEFAULT_WORKERS
    return cluster.workers


def _cluster_spec(cluster: Cluster, name: str) -> Spec:
    service = {
        "type": "ClusterIP",
        "selector": {CLUSTER_LABEL: name, COMPONENT_LABEL: "scheduler"},
        "ports": [
            {"name": port_name, "protocol": "TCP", "port": port, "targetPort": port_name}
            for port_name, port in pods.SCHEDULER_PORTS.items()
        ],
    }
    return {
        "scheduler": {
            "metadata": {"annotations": _DO_NOT_EVICT},
            "spec": pods.scheduler_pod(cluster),
            "service": service,
        },
        "worker": {"replicas": _initial_workers(cluster), "spec": pods.worker_pod(cluster)},
    }
