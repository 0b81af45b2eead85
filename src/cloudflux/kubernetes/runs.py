"""A submitted job: finding it, watching it and stopping it."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Self

from cloudflux import storage
from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.errors import InputError, RunError
from cloudflux.job import Job
from cloudflux.kubernetes import manifests
from cloudflux.kubernetes.client import Namespace, NotFound
from cloudflux.kubernetes.pods import CONTAINER, Spec
from cloudflux.wording import suggestion

log = logging.getLogger(__name__)
POLL_SECONDS = 3.0
MAX_FAILED_POLLS = 20
_RUNNER = "job-runner"  # the operator's name for that component
_STATE_NAMES = {None: "Submitted", "JobCreated": "Starting", "ClusterCreated": "Starting"}


@dataclass
class Run:
    """A job that has been submitted to a namespace."""

    namespace: Namespace
    dask_job: Spec  # as it was last read from the cluster

    @classmethod
    def find(cls, subject: str, namespace_name: str | None, context: str | None) -> Self:
        """The run that `subject` names or, if that is a job file, the newest with its output."""
        if manifests.is_valid_name(subject):
            return cls._from_name(subject, Namespace(namespace_name, context))
        job = Job.load(subject)
        namespace = Namespace(namespace_name or job.cluster.namespace, context)
        dask_jobs = namespace.jobs(manifests.output_labels(job))
        if not dask_jobs:
            raise InputError(
                f"no job in the namespace {namespace.name} writes to the output of "
                f"{storage.public(subject)}. Give the name that `cloudflux k8s status` lists."
            )
        return cls(namespace, dask_jobs[-1])

    @classmethod
    def _from_name(cls, name: str, namespace: Namespace) -> Self:
        dask_jobs = namespace.jobs(manifests.CLOUDFLUX_LABELS)
        by_name = {dask_job["metadata"]["name"]: dask_job for dask_job in dask_jobs}
        if name not in by_name:
            raise InputError(
                f"the namespace {namespace.name} has no job {name}. Check --namespace. "
                + suggestion(name, by_name)
            )
        return cls(namespace, by_name[name])

    @property
    def name(self) -> str:
        return str(self.dask_job["metadata"]["name"])

    @property
    def state(self) -> str:
        """Submitted, Starting, Running, Successful or Failed."""
        # The DaskJob's status is used, since its cluster's phase can stay `Pending` throughout.
        status = self.dask_job.get("status", {}).get("jobStatus")
        return _STATE_NAMES.get(status, status)

    @property
    def has_ended(self) -> bool:
        return self.state in ("Successful", "Failed")

    def facts(self) -> dict[str, str]:
        """What `cloudflux k8s status` shows of the job itself."""
        metadata = self.dask_job["metadata"]
        return {
            "name": self.name,
            "state": self.state,
            "submitted": metadata["creationTimestamp"],
            "output": metadata.get("annotations", {}).get(manifests.OUTPUT_ANNOTATION, ""),
        }

    def describe_pods(self) -> list[str]:
        """Lines that say what the pods are doing, and why any of them is not running."""
        if self.state == "Submitted":
            return ["the operator has not started it yet"]
        counts = Counter((_component(pod), _condition(pod)) for pod in self._pods())
        lines = []
        for (component, condition), count in sorted(counts.items()):
            role = component.removeprefix("job-")
            noun = role if count == 1 else f"{role}s"
            lines.append(f"{count} {noun}: {condition}")
        return lines

    def logs(self, role: str = "runner") -> Iterator[str]:
        """Yield the log so far of the runner, the scheduler or every worker."""
        pods = self._pods(_RUNNER if role == "runner" else role)
        names = [pod["metadata"]["name"] for pod in pods if _has_started(pod)]
        if not names:
            reason = "; ".join(self.describe_pods()) or "its pods are gone"
            raise InputError(f"no {role} of {self.name} has a log ({self.state}): {reason}.")
        for name in names:
            prefix = f"{name}: " if role == "worker" else ""
            for line in self.namespace.log(name):
                yield prefix + line

    def follow(self, clock: Clock = SYSTEM_CLOCK) -> Iterator[str]:
        """Yield the runner's log until the job ends, and raise RunError if the job fails.

        Transient errors are retried, and no line is yielded twice.
        """
        lines_shown = 0
        failed_polls = 0
        pod_states: list[str] = []
        while True:
            try:
                self._refresh()
                runner = next(iter(self._pods(_RUNNER)), None)
                if not self.has_ended:
                    pod_states = self._log_pod_states(previous=pod_states)
                for line in self._follow_runner(runner, skip=lines_shown):
                    lines_shown += 1
                    failed_polls = 0
                    yield line
                # The operator neither replaces a deleted runner nor ends its job.
                runner_is_lost = self.state == "Running" and runner is None
                if self.has_ended or runner_is_lost:
                    break
                failed_polls = 0
            except RunError:
                failed_polls += 1
                if failed_polls > MAX_FAILED_POLLS:
                    raise
            clock.sleep(POLL_SECONDS)
        if self.state != "Successful":
            raise self._failure(runner)

    def cancel(self) -> None:
        self.namespace.delete_job(self.name)
        # A ConfigMap that was applied from `render` has no owner, so it would stay behind.
        with contextlib.suppress(NotFound):
            self.namespace.delete_config_map(self.name)

    def _log_pod_states(self, previous: list[str]) -> list[str]:
        """Log what the pods are doing if that has changed, and return it."""
        states = self.describe_pods()
        if states != previous:
            log.info("%s", "; ".join(states) or "waiting for its pods")
        return states

    def _follow_runner(self, runner: Spec | None, skip: int) -> Iterator[str]:
        if runner and _has_started(runner):
            lines = self.namespace.log(runner["metadata"]["name"], follow=True)
            with contextlib.suppress(NotFound):  # the pod was deleted meanwhile
                yield from islice(lines, skip, None)

    def _failure(self, runner: Spec | None) -> RunError:
        condition = _condition(runner) if runner else "gone"
        if self.has_ended:
            advice = "Submit it again to resume."
        else:
            advice = "Cancel it to free its workers, and submit it again to resume."
        return RunError(f"{self.name} failed. Its runner: {condition}. {advice}")

    def _refresh(self) -> None:
        try:
            self.dask_job = self.namespace.job(self.name)
        except NotFound:
            raise InputError(f"{self.name} was cancelled. Submit it again to resume.") from None

    def _pods(self, component: str | None = None) -> list[Spec]:
        labels = {manifests.CLUSTER_LABEL: self.name}
        if component:
            labels[manifests.COMPONENT_LABEL] = component
        return self.namespace.pods(labels)


def _component(pod: Spec) -> str:
    return pod["metadata"]["labels"].get(manifests.COMPONENT_LABEL, "pod")


def _container_status(pod: Spec) -> Spec:
    statuses = pod.get("status", {}).get("containerStatuses") or ()
    return next((status for status in statuses if status["name"] == CONTAINER), {})


def _has_started(pod: Spec) -> bool:
    container = _container_status(pod)
    state = container.get("state", ())
    return "running" in state or "terminated" in state or bool(container.get("lastState"))


def _condition(pod: Spec) -> str:
    """A few words on what a pod is doing, or on why it is not running."""
    container = _container_status(pod)
    state = container.get("state", {})
    termination = state.get("terminated") or container.get("lastState", {}).get("terminated") or {}
    if termination.get("reason") == "OOMKilled":
        key = "runner_memory" if _component(pod) == _RUNNER else "memory"
        return f"ran out of memory; raise `cluster.{key}`"

    pod_status = pod.get("status", {})
    unschedulable = [
        condition
        for condition in pod_status.get("conditions", ())
        if condition.get("reason") == "Unschedulable"
    ]
    for status in (pod_status, state.get("waiting", {}), *unschedulable):
        if status.get("reason"):
            text = status["reason"]
            if status.get("message"):
                text += f", {status['message']}"
            return text.rstrip(".")

    exit_code = state.get("terminated", {}).get("exitCode")
    if exit_code:
        last_lines = termination.get("message", "").strip().splitlines()
        last_line = last_lines[-1] if last_lines else ""
        return f"exit status {exit_code}, {last_line}".rstrip(",. ")
    return str(pod_status.get("phase", "Pending"))
