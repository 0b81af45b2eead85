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
HEADROOM = 2


def submit(
    job: Job,
    *,
    name: str | None = None,
    context: str | None = None,
    upload: str | None = None,
    plan: bool = True,
) -> Run:
    """Quick checks come first, so that none fails after a long upload."""
    checks.check_cluster_job(job)
    checks.check_output_is_shared(job)
    name = object_name(job, name)
    if not upload:
        checks.check_nothing_is_local(job)
    namespace = Namespace(job.cluster.namespace, context)
    for other in (Run(namespace, each) for each in namespace.jobs(output_labels(job))):
        if not other.has_ended:
            raise InputError(
                f"{other.name} is still writing to {job.output}. Wait for it, or stop it with "
                f"`cloudflux k8s cancel {other.name} --namespace {namespace.name}`."
            )
    if upload:
        from cloudflux.kubernetes.uploads import with_inputs_uploaded

        job = with_inputs_uploaded(job, upload)
    paths = [str(job.output), *(path for _, path in checks.locations(job))]
    if plan and not any(map(storage.is_local, paths)):  # a pod's volume is not here to be read
        job = _sized_by_plan(job)
    config_map, dask_job, *others = job_objects(job, name)
    # The DaskJob goes first, to own the rest. Its runner waits for the ConfigMap.
    created = namespace.create(dask_job)
    owner = {key: created[key] for key in ("apiVersion", "kind")}
    owner |= {key: created["metadata"][key] for key in ("name", "uid")}
    try:
        for each in (config_map, *others):
            namespace.create(each | {"metadata": each["metadata"] | {"ownerReferences": [owner]}})
    except BaseException:
        with contextlib.suppress(InputError, RunError):
            namespace.delete_job(name)
        raise
    return Run(namespace, created)


def worker_memory(planned_bytes: int) -> str:
    """
    >>> worker_memory(400 * 2**20), worker_memory(1500 * 2**20)
    ('2048Mi', '3072Mi')
    """
    return f"{max(MIN_MEMORY_MIB, 256 * math.ceil(HEADROOM * planned_bytes / 2**28))}Mi"


def _sized_by_plan(job: Job) -> Job:
    from cloudflux.engine.plan.planning import make_plan

    try:
        needed = make_plan(job).worker_bytes
    except (InputError, RunError) as error:
        raise type(error)(f"{error} (This was checked from here; --no-plan skips that.)") from error
    memory = job.cluster.memory or worker_memory(needed)
    log.info("a task needs about %d MiB; each worker gets %s", needed // 2**20, memory)
    return job.model_copy(update={"cluster": job.cluster.model_copy(update={"memory": memory})})
