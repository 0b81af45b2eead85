"""The three kinds of pod: scheduler, worker and runner."""

from typing import Any

from cloudflux.errors import InputError
from cloudflux.job.cluster import Cluster
from cloudflux.kubernetes.merging import merged

Spec = dict[str, Any]  # a Kubernetes object, or a part of one

CONTAINER = "cloudflux"
USER = 10001  # as in the Dockerfile
JOB_FOLDER = "/etc/cloudflux"
JOB_FILE = "job.yaml"
SPOT_LABELS = {"cloudflux/spot": "true"}
DEFAULT_MEMORY = "4Gi"
# The operator finds these by name, and assumes the first one's number.
SCHEDULER_PORTS = {"tcp-comm": 8786, "http-dashboard": 8787}
_WORKER_HTTP_PORT = 8788
# The operator sets this variable, and the kubelet expands it.
_SCHEDULER_ADDRESS = "$(DASK_SCHEDULER_ADDRESS)"

# Libraries count the node's cores, not the pod's.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


def scheduler_pod(cluster: Cluster) -> Spec:
    routes = ["distributed.http.health"]
    if cluster.max_workers:
        # The operator asks here how many workers are wanted. Its other way to ask works only if
        # its version of Dask matches ours.
        routes.append("distributed.http.scheduler.api")
    comm_port, http_port = SCHEDULER_PORTS.values()
    container = {
        "args": [
            *("dask", "scheduler", "--host", "0.0.0.0", "--port", str(comm_port)),
            *("--no-dashboard", "--dashboard-address", f"0.0.0.0:{http_port}"),
        ],
        "env": _variables(
            {
                "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": repr(routes),
                # A reclaimed spot machine counts against the task that it was running.
                "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "10",
            }
        ),
        **_ports_and_probes(SCHEDULER_PORTS),
        "resources": _resources(cpu=0.25, memory="2Gi"),
    }
    return _pod(cluster, container)


def worker_pod(cluster: Cluster) -> Spec:
    """A worker's pod. The kubelet restarts it and limits its memory, so it needs no Dask nanny."""
    settings = _ONE_THREAD | {
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
        "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": repr(["distributed.http.health"]),
        # Freed memory is kept, so that the next task need not fault it in again.
        "MALLOC_TRIM_THRESHOLD_": str(2**30),
        "MALLOC_MMAP_THRESHOLD_": str(2**30),
    }
    container = {
        "args": [
            *("dask", "worker", _SCHEDULER_ADDRESS, "--name", "$(DASK_WORKER_NAME)"),
            *("--nthreads", "1", "--no-nanny", "--memory-limit", "0"),
            *("--no-dashboard", "--dashboard-address", f"0.0.0.0:{_WORKER_HTTP_PORT}"),
        ],
        **_environment(cluster, settings),
        **_ports_and_probes({"http-dashboard": _WORKER_HTTP_PORT}),
        "resources": _resources(cluster.cpu, cluster.memory or DEFAULT_MEMORY),
    }
    labels = SPOT_LABELS if cluster.spot is True else cluster.spot
    if not labels:
        return _pod(cluster, container)
    tolerations = [{"key": key, "operator": "Exists", "effect": "NoSchedule"} for key in labels]
    return _pod(cluster, container, {"nodeSelector": dict(labels), "tolerations": tolerations})


def runner_pod(cluster: Cluster, config_map: str) -> Spec:
    """The pod that runs `cloudflux run` on the job file in the ConfigMap."""
    # The operator starts the runner at once, when the scheduler may still be waiting for a node.
    settings = _ONE_THREAD | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "600s"}
    container = {
        "args": [
            *("cloudflux", "run", f"{JOB_FOLDER}/{JOB_FILE}"),
            *("--set", f"cluster.address={_SCHEDULER_ADDRESS}"),
        ],
        **_environment(cluster, settings),
        "resources": _resources(cpu=0.5, memory=cluster.runner_memory),
        "volumeMounts": [{"name": "job", "mountPath": JOB_FOLDER, "readOnly": True}],
        "terminationMessagePolicy": "FallbackToLogsOnError",
    }
    # Workers are deleted only when the runner ends, so it has to end.
    pod_fields = {
        "restartPolicy": "Never",
        "activeDeadlineSeconds": round(cluster.deadline_hours * 3600),
        "volumes": [{"name": "job", "configMap": {"name": config_map}}],
    }
    return _pod(cluster, container, pod_fields)


def mounted_folders(cluster: Cluster) -> list[str]:
    """The folders at which `cluster.pod` mounts the user's volumes."""
    container = _pod(cluster, {})["containers"][0]
    return [
        str(mount["mountPath"])
        for mount in container.get("volumeMounts", ())
        if mount["name"] != "tmp" and "mountPath" in mount
    ]


def _pod(cluster: Cluster, container: Spec, pod_fields: Spec | None = None) -> Spec:
    """A PodSpec that meets the `restricted` Pod Security Standard, with `cluster.pod` applied.

    The container has no `command`, so that the image's entry point runs.
    """
    restrictions = {
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [{"name": "tmp", "mountPath": "/tmp"}, *container.get("volumeMounts", ())],
    }
    container = {"name": CONTAINER, "image": cluster.image} | container | restrictions
    pod: Spec = {"containers": [container]}
    if cluster.service_account:
        pod["serviceAccountName"] = cluster.service_account
    pod |= {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,  # a service named dask-… would read as a Dask setting
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": USER,
            "runAsGroup": USER,
            "fsGroup": USER,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "volumes": [{"name": "tmp", "emptyDir": {}}],
    }
    pod = merged(pod, pod_fields or {})
    pod = merged(pod, cluster.pod)
    _check_containers(pod)
    return pod


def _check_containers(pod: Spec) -> None:
    containers = pod.get("containers")
    if not containers or not all("image" in container for container in containers):
        raise InputError(
            f"cluster.pod.containers: name the job's container {CONTAINER!r}, and give any other "
            "an `image`."
        )


def _environment(cluster: Cluster, settings: dict[str, str]) -> Spec:
    """A container's variables: these settings, the job's `cluster.env`, and its Secrets."""
    fields = {"env": _variables(settings | cluster.env)}
    if cluster.secrets:
        fields["envFrom"] = [{"secretRef": {"name": name}} for name in cluster.secrets]
    return fields


def _variables(values: dict[str, str]) -> list[Spec]:
    # The kubelet reads `$$` as `$`, and would otherwise expand `$(NAME)`.
    return [{"name": name, "value": value.replace("$", "$$")} for name, value in values.items()]


def _resources(cpu: float, memory: str) -> Spec:
    return {
        "requests": {"cpu": f"{round(cpu * 1000)}m", "memory": memory},
        "limits": {"memory": memory},
    }


def _ports_and_probes(ports: dict[str, int]) -> Spec:
    def probe(seconds: int, failures: int) -> Spec:
        return {
            "httpGet": {"path": "/health", "port": "http-dashboard"},
            "periodSeconds": seconds,
            "timeoutSeconds": seconds,
            "failureThreshold": failures,
        }

    return {
        "ports": [
            {"name": name, "containerPort": port, "protocol": "TCP"} for name, port in ports.items()
        ],
        "startupProbe": probe(seconds=2, failures=150),
        "readinessProbe": probe(seconds=10, failures=6),
        # This one is patient, because a library call may hold the GIL for minutes.
        "livenessProbe": probe(seconds=30, failures=10),
    }
