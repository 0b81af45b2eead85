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
_RUNNER = "job-runner"


@dataclass
class Run:
    namespace: Namespace
    content: Spec

    @classmethod
    def find(cls, subject: str, namespace: str | None, context: str | None) -> Self:
        """By its name, or the newest one that writes to a job file's output."""
        if manifests.is_name(subject):
            place = Namespace(namespace, context)
            found = {each["metadata"]["name"]: each for each in place.jobs(manifests.OURS)}
            if subject not in found:
                raise InputError(
                    f"the namespace {place.name} has no job {subject}. Check --namespace. "
                    + suggestion(subject, found)
                )
            return cls(place, found[subject])
        job = Job.load(subject)
        place = Namespace(namespace or job.cluster.namespace, context)
        if not (runs := place.jobs(manifests.output_labels(job))):
            raise InputError(
                f"no job in the namespace {place.name} writes to the output of "
                f"{storage.public(subject)}. Give the name that `cloudflux k8s status` lists."
            )
        return cls(place, runs[-1])

    @property
    def name(self) -> str:
        return str(self.content["metadata"]["name"])

    @property
    def state(self) -> str:
        """The DaskJob's own, since its cluster's phase can stay `Pending` throughout."""
        state = self.content.get("status", {}).get("jobStatus")
        return {None: "Submitted", "JobCreated": "Starting", "ClusterCreated": "Starting"}.get(
            state, state
        )

    @property
    def has_ended(self) -> bool:
        return self.state in ("Successful", "Failed")

    def summary(self) -> dict[str, str]:
        metadata = self.content["metadata"]
        return {
            "name": self.name,
            "state": self.state,
            "submitted": metadata["creationTimestamp"],
            "output": metadata.get("annotations", {}).get(manifests.OUTPUT_NOTE, ""),
        }

    def notes(self) -> list[str]:
        """What its pods are doing, and why those that are not running are not."""
        if self.state == "Submitted":
            return ["the operator has not taken it up yet"]
        counts = Counter(
            (pod["metadata"]["labels"].get(manifests.COMPONENT_LABEL, "pod"), _condition(pod))
            for pod in self._pods()
        )
        return [
            f"{count} {role.removeprefix('job-')}{'s' * (count > 1)}: {condition}"
            for (role, condition), count in sorted(counts.items())
        ]

    def logs(self, role: str = "runner") -> Iterator[str]:
        pods = self._pods(_RUNNER if role == "runner" else role)
        if not (started := [pod["metadata"]["name"] for pod in pods if _has_started(pod)]):
            why = "; ".join(self.notes()) or "its pods are gone"
            raise InputError(f"no {role} of {self.name} has a log ({self.state}): {why}.")
        for name in started:
            prefix = f"{name}: " if role == "worker" else ""
            yield from (prefix + line for line in self.namespace.log(name))

    def follow(self, clock: Clock = SYSTEM_CLOCK) -> Iterator[str]:
        """The runner's log until the job ends, through dropped connections. Raises if it fails."""
        shown, failures = 0, 0
        notes: list[str] = []
        while True:
            try:
                self._refresh()
                runner = next(iter(self._pods(_RUNNER)), None)
                if not self.has_ended and notes != (notes := self.notes()):
                    log.info("%s", "; ".join(notes) or "waiting for its pods")
                if runner and _has_started(runner):
                    lines = self.namespace.log(runner["metadata"]["name"], follow=True)
                    with contextlib.suppress(NotFound):  # it was deleted meanwhile
                        for line in islice(lines, shown, None):
                            shown, failures = shown + 1, 0
                            yield line
                # The operator neither replaces a deleted runner nor ends its job.
                is_lost = self.state == "Running" and runner is None
                if self.has_ended or is_lost:
                    break
                failures = 0
            except RunError:
                if (failures := failures + 1) > MAX_FAILED_POLLS:
                    raise
            clock.sleep(POLL_SECONDS)
        if self.state != "Successful":
            why = _condition(runner) if runner else "gone"
            first = "Submit" if self.has_ended else "Cancel it to free its workers, and submit"
            raise RunError(f"{self.name} failed. Its runner: {why}. {first} it again to resume.")

    def cancel(self) -> None:
        self.namespace.delete_job(self.name)
        with contextlib.suppress(NotFound):  # one applied from `render` has no owner to go with
            self.namespace.delete_config_map(self.name)

    def _refresh(self) -> None:
        try:
            self.content = self.namespace.job(self.name)
        except NotFound:
            raise InputError(f"{self.name} was cancelled. Submit it again to resume.") from None

    def _pods(self, component: str | None = None) -> list[Spec]:
        labels = {manifests.CLUSTER_LABEL: self.name}
        return self.namespace.pods(
            labels | ({manifests.COMPONENT_LABEL: component} if component else {})
        )


def _container(pod: Spec) -> Spec:
    statuses = pod.get("status", {}).get("containerStatuses") or ()
    return next((each for each in statuses if each["name"] == CONTAINER), {})


def _has_started(pod: Spec) -> bool:
    container = _container(pod)
    return bool({"running", "terminated"} & set(container.get("state", ()))) or bool(
        container.get("lastState")
    )


def _condition(pod: Spec) -> str:
    status, container = pod.get("status", {}), _container(pod)
    state = container.get("state", {})
    ended = state.get("terminated") or container.get("lastState", {}).get("terminated") or {}
    if ended.get("reason") == "OOMKilled":
        is_runner = pod["metadata"]["labels"].get(manifests.COMPONENT_LABEL) == _RUNNER
        return f"ran out of memory; raise `cluster.{'runner_' * is_runner}memory`"
    unmet = [each for each in status.get("conditions", ()) if each.get("reason") == "Unschedulable"]
    for source in (status, state.get("waiting", {}), *unmet):
        if source.get("reason"):
            return ", ".join(filter(None, (source["reason"], source.get("message")))).rstrip(".")
    if code := state.get("terminated", {}).get("exitCode"):
        last_line = (ended.get("message", "").strip().splitlines() or [""])[-1]
        return f"exit status {code}, {last_line}".rstrip(",. ")
    return str(status.get("phase", "Pending"))
