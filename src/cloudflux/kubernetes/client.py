"""The few requests that cloudflux makes of a Kubernetes API, with a message for each failure."""

import codecs
import json
import os
from collections.abc import Callable, Iterator
from http import HTTPStatus
from pathlib import Path
from typing import Any

import yaml

from cloudflux import storage
from cloudflux.errors import InputError, RunError
from cloudflux.extras import optional_module
from cloudflux.kubernetes.manifests import GROUP, VERSION
from cloudflux.kubernetes.pods import CONTAINER, Spec

# Seconds to connect, and seconds to answer.
TIMEOUT = (10, 60)
FOLLOW_TIMEOUT = (10, 3600)
_POD_NAMESPACE_FILE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")
_MAX_QUOTED_CHARACTERS = 600
# The statuses that the user can do something about. Any other is taken for a transient error.
_ADVICE_BY_STATUS = {
    400: "Check `cluster.pod`.",
    401: "Log in again, or renew the kubeconfig.",
    403: "Check the namespace, and ask for the role cloudflux-submitter in it.",
    404: "Check the namespace and the name.",
    409: "Choose another --name, or leave it out.",
    422: "Check the keys under `cluster`.",
}


class NotFound(InputError):
    """The API's answer that an object, or a kind of object, does not exist."""


class Namespace:
    """One namespace of the cluster that the kubeconfig names, or that this pod runs in."""

    def __init__(self, name: str | None = None, context: str | None = None) -> None:
        self._library = optional_module("kubernetes", "kubernetes")
        client = self._library.client
        settings = client.Configuration()
        default_name = _load_credentials(self._library.config, settings, context)
        settings.retries = 2
        self.name = name or default_name
        self._host = storage.public(settings.host)
        connection = client.ApiClient(settings)
        self._core = client.CoreV1Api(connection)
        self._custom = client.CustomObjectsApi(connection)

    def create(self, manifest: Spec) -> Spec:
        """Create an object, and return it as the server stored it."""
        if manifest["kind"] == "ConfigMap":
            call = self._core.create_namespaced_config_map
            location = [self.name]
        else:
            call = self._custom.create_namespaced_custom_object
            location = [GROUP, VERSION, self.name, manifest["kind"].lower() + "s"]
        # Unless validation is strict, the server silently drops a misspelt field.
        return self._request_json(call, *location, manifest, field_validation="Strict")

    def jobs(self, labels: dict[str, str]) -> list[Spec]:
        """The DaskJobs that have these labels, the oldest first."""
        call = self._custom.list_namespaced_custom_object
        selector = _label_selector(labels)
        try:
            jobs = self._request_json(call, *self._jobs_location, label_selector=selector)["items"]
        except NotFound:
            raise InputError(
                f"the cluster at {self._host} has no DaskJobs. Install the dask-kubernetes "
                "operator, or choose another --context."
            ) from None
        return sorted(jobs, key=lambda job: job["metadata"]["creationTimestamp"])

    def job(self, name: str) -> Spec:
        call = self._custom.get_namespaced_custom_object
        return self._request_json(call, *self._jobs_location, name)

    def delete_job(self, name: str) -> None:
        call = self._custom.delete_namespaced_custom_object
        self._request_json(call, *self._jobs_location, name, propagation_policy="Background")

    def delete_config_map(self, name: str) -> None:
        self._request_json(self._core.delete_namespaced_config_map, name, self.name)

    def pods(self, labels: dict[str, str]) -> list[Spec]:
        call = self._core.list_namespaced_pod
        selector = _label_selector(labels)
        return list(self._request_json(call, self.name, label_selector=selector)["items"])

    def log(self, pod: str, *, follow: bool = False) -> Iterator[str]:
        """Yield the lines of a pod's log as they arrive."""
        response = self._request(
            self._core.read_namespaced_pod_log,
            pod,
            self.name,
            container=CONTAINER,
            follow=follow,
            _request_timeout=FOLLOW_TIMEOUT if follow else TIMEOUT,
        )
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        partial_line = ""
        try:
            for data in response.stream():
                *lines, partial_line = (partial_line + decoder.decode(data)).split("\n")
                yield from lines
        except _connection_errors() as error:
            raise RunError(f"the log of {pod} was cut off. The job itself continues.") from error
        finally:
            response.close()
        if partial_line:
            yield partial_line

    @property
    def _jobs_location(self) -> tuple[str, ...]:
        return GROUP, VERSION, self.name, "daskjobs"

    def _request_json(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Spec:
        return dict(json.loads(self._request(call, *arguments, **options).data))

    def _request(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Make one of the library's calls, and return its raw response."""
        options.setdefault("_request_timeout", TIMEOUT)
        try:
            return call(*arguments, **options, _preload_content=False)
        except self._library.client.ApiException as error:
            raise self._error_for(error.status, error.body or error.reason) from None
        except _connection_errors() as error:
            reason = type(getattr(error, "reason", None) or error).__name__
            raise RunError(
                f"no Kubernetes API answers at {self._host} ({reason}). Check the network, and "
                "that the kubeconfig's context is the right one."
            ) from error

    def _error_for(self, status: int, body: Any) -> Exception:
        answer = f"Kubernetes at {self._host} answered {status}: {_server_message(body)}."
        if status not in _ADVICE_BY_STATUS:
            return RunError(f"{answer} Try again.")
        error_type = NotFound if status == HTTPStatus.NOT_FOUND else InputError
        return error_type(f"{answer} {_ADVICE_BY_STATUS[status]}")


def _server_message(body: Any) -> str:
    """The message in the body of a refusal, which is usually JSON."""
    try:
        message = json.loads(body)["message"]
    except (ValueError, KeyError, TypeError):
        message = body.decode(errors="replace") if isinstance(body, bytes) else body
    return str(message).strip()[:_MAX_QUOTED_CHARACTERS]


def _load_credentials(config: Any, settings: Any, context: str | None) -> str:
    """Load the credentials into `settings` as kubectl would, and return the default namespace."""
    files = os.environ.get("KUBECONFIG") or str(Path("~/.kube/config").expanduser())
    has_file = any(Path(file).is_file() for file in files.split(os.pathsep))
    try:
        if not has_file and not context and "KUBERNETES_SERVICE_HOST" in os.environ:
            config.load_incluster_config(settings)
            return _POD_NAMESPACE_FILE.read_text().strip()
        kubeconfig = config.kube_config.KubeConfigMerger(files).config if has_file else None
        if kubeconfig is None:
            raise InputError(
                f"there is no kubeconfig at {files}. Set KUBECONFIG, or make one, as with "
                "`aws eks update-kubeconfig`."
            )
        loader = config.kube_config.KubeConfigLoader(kubeconfig, context, config_base_path=None)
        loader.load_and_set(settings)
        return str(loader.current_context["context"].get("namespace") or "default")
    except config.ConfigException as error:
        raise InputError(f"cannot use the kubeconfig {files}: {error}. Check --context.") from None
    except (yaml.YAMLError, TypeError):  # their text could quote a token
        raise InputError(f"{files} is not a valid kubeconfig. Make it again.") from None


def _connection_errors() -> tuple[type[Exception], ...]:
    from urllib3.exceptions import HTTPError

    return HTTPError, OSError


def _label_selector(labels: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in labels.items())
