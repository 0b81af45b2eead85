"""Starting a job on a cluster."""

import contextlib
import logging
import math

from cloudflux import storage
from cloudflux.errors import InputError, RunError
from cloudflux.job import Job
from cloudflux.kubernetes import checks
from cloudflux.kubernetes.client import Namespace
from cloudflux.kubernetes.manifests import job_objects, object_name, output_labels
from cloudflux.kubernetes.runs import Run

log = logging.getLogger(__name__)
MIN_MEMORY_MIB = 2048  # the plan counts mapping, and workers also fit and compile
HEADROOM = 2  # a worker's memory, as a multiple of the plan's estimate
_MEMORY_INCREMENT_MIB = 256
_MIB = 2**20


def submit(
    job: Job,
    *,
    name: str | None = None,
    context: str | None = None,
    upload: str | None = None,
    plan: bool = True,
) -> Run:
    """Start a job on the cluster of a kubeconfig's `context`.

    `upload` is a bucket prefix to which local inputs are copied. With `plan`, the inputs are first
    checked from this machine, and the plan sizes the workers' memory.
    """
    # The quick checks come first, so that none fails after a long upload.
    checks.check_cluster_job(job)
    checks.check_output_is_shared(job)
    name = object_name(job, name)
    if not upload:
        checks.check_nothing_is_local(job)
    namespace = Namespace(job.cluster.namespace, context)
    _check_output_is_free(job, namespace)

    if upload:
        from cloudflux.kubernetes.uploads import with_inputs_uploaded

        job = with_inputs_uploaded(job, upload)
    if plan and not _uses_a_volume(job):  # a pod's volume cannot be read from here
        job = _sized_by_plan(job)
    return _create_objects(job, name, namespace)


def worker_memory(planned_bytes: int) -> str:
    """The memory to request for a worker whose task the plan estimates at `planned_bytes`.

    >>> worker_memory(400 * 2**20), worker_memory(1500 * 2**20)
    ('2048Mi', '3072Mi')
    """
    increments = math.ceil(HEADROOM * planned_bytes / (_MEMORY_INCREMENT_MIB * _MIB))
    return f"{max(MIN_MEMORY_MIB, increments * _MEMORY_INCREMENT_MIB)}Mi"


def _check_output_is_free(job: Job, namespace: Namespace) -> None:
    for dask_job in namespace.jobs(output_labels(job)):
        other = Run(namespace, dask_job)
        if not other.has_ended:
            raise InputError(
                f"{other.name} is still writing to {job.output}. Wait for it, or stop it with "
                f"`cloudflux k8s cancel {other.name} --namespace {namespace.name}`."
            )


def _uses_a_volume(job: Job) -> bool:
    paths = [str(job.output), *(path for _, path in checks.input_locations(job))]
    return any(map(storage.is_local, paths))


def _create_objects(job: Job, name: str, namespace: Namespace) -> Run:
    """Create all of the job's objects or, if one is refused, leave none."""
    config_map, dask_job, *others = job_objects(job, name)
    # The DaskJob goes first, to own the rest. Its runner waits for the ConfigMap.
    created = namespace.create(dask_job)
    owner = {
        "apiVersion": created["apiVersion"],
        "kind": created["kind"],
        "name": created["metadata"]["name"],
        "uid": created["metadata"]["uid"],
    }
    try:
        for manifest in (config_map, *others):
            metadata = manifest["metadata"] | {"ownerReferences": [owner]}
            namespace.create(manifest | {"metadata": metadata})
    except BaseException:
        with contextlib.suppress(InputError, RunError):
            namespace.delete_job(name)
        raise
    return Run(namespace, created)


def _sized_by_plan(job: Job) -> Job:
    """Plan the job, which checks its inputs, and set `cluster.memory` unless the job has."""
    from cloudflux.engine.plan.planning import make_plan

    try:
        planned_bytes = make_plan(job).worker_bytes
    except (InputError, RunError) as error:
        raise type(error)(f"{error} (This was checked from here; --no-plan skips that.)") from error
    memory = job.cluster.memory or worker_memory(planned_bytes)
    log.info("a task needs about %d MiB; each worker gets %s", planned_bytes // _MIB, memory)
    cluster = job.cluster.model_copy(update={"memory": memory})
    return job.model_copy(update={"cluster": cluster})
