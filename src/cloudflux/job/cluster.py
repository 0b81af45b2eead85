"""The keys under `cluster`. None of them changes a value."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from cloudflux.job.section import Number, Section, Whole, changed_keys, one_or_many


def _matching(pattern: str, description: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"needs {description}")
        return text

    return AfterValidator(check)


Count = Annotated[Whole, Field(ge=0, le=10_000)]
Image = Annotated[
    str, _matching(r"\w[\w./:-]*(@sha256:[0-9a-f]{64})?", "a name such as host/name:tag")
]
Memory = Annotated[str, _matching(r"(?=.*[1-9])\d+(\.\d+)?[MGT]i?", "a size such as 4Gi or 1500Mi")]
Name = Annotated[
    str,
    _matching(r"[a-z0-9]([a-z0-9.-]*[a-z0-9])?", "a name of lower-case letters, digits and '-'"),
]


class Cluster(Section):
    """The place where the tasks run: local processes, a Dask scheduler or Kubernetes."""

    workers: Count | None = None
    """Worker processes. Default: one per core, or 2 pods with `image`. 0 runs every task in the
    calling process."""
    address: str | None = None
    """A running Dask scheduler, whose workers have cloudflux and can reach the data."""

    image: Image | None = None
    """A container image with cloudflux, for `cloudflux k8s`. The keys below need it."""
    namespace: Name | None = None
    """The Kubernetes namespace. Default: that of the kubeconfig's context."""
    service_account: Name | None = None
    """The pods' identity. Default: the namespace's default account."""
    max_workers: Count | None = None
    """Let the number of workers follow the work, between `workers` and this."""
    cpu: Annotated[Number, Field(ge=0.001, le=64)] = 1
    """Cores requested for a worker, which runs one task at a time."""
    memory: Memory | None = None
    """A worker's memory. Default: sized from the plan by `submit`, else 4Gi."""
    runner_memory: Memory = "4Gi"
    """Memory of the pod that plans, reads the towers and publishes."""
    spot: bool | dict[str, str] = False
    """Put workers on the nodes labelled cloudflux/spot=true, or on those with these labels."""
    deadline_hours: Annotated[Number, Field(ge=0.01, le=8760)] = 24
    """Stop the job and its workers after this long."""
    env: dict[str, str] = {}
    """Environment variables of the runner and workers. Credentials go in `secrets`."""
    secrets: Annotated[tuple[Name, ...], one_or_many(str)] = ()
    """Kubernetes Secrets whose keys become environment variables of the runner and workers."""
    pod: dict[str, Any] = {}
    """Fields of a PodSpec, merged into every pod. Its container is named `cloudflux`."""

    @model_validator(mode="after")
    def _names_one_place_to_run(self) -> Self:
        if self.address and (self.workers is not None or self.image):
            other = "image" if self.image else "workers"
            raise ValueError(f"has both `address` and `{other}`. Keep one")
        kubernetes_keys = changed_keys(self) - {"workers", "address"}
        if kubernetes_keys and not self.image:
            key = min(kubernetes_keys)
            raise ValueError(f"`{key}` is for Kubernetes, which needs an `image`. Add one")
        if self.max_workers is not None and self.max_workers < max(self.workers or 0, 1):
            raise ValueError(f"`max_workers` is {self.max_workers}, below `workers`. Raise it")
        return self
