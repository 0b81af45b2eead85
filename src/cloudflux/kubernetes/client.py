"""The few requests that cloudflux makes of a Kubernetes API, with their failures put in words."""

import codecs
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yaml

from cloudflux import storage
from cloudflux.errors import InputError, RunError
from cloudflux.extras import optional_module
from cloudflux.kubernetes.manifests import GROUP, VERSION
from cloudflux.kubernetes.pods import CONTAINER, Spec

TIMEOUT = (10, 60)  # seconds to connect, and to answer
FOLLOW_TIMEOUT = (10, 3600)
_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


class NotFound(InputError):
    pass


class Namespace:
    """One namespace of the cluster that the kubeconfig names, or that this pod runs in."""

    def __init__(self, name: str | None = None, context: str | None = None) -> None:
        self._library = library = optional_module("kubernetes", "kubernetes")
        settings = library.client.Configuration()
        default = _configure(library.config, settings, context)
        settings.retries = 2
        self.name, self._host = name or default, storage.public(settings.host)
        connection = library.client.ApiClient(settings)
        self._core = library.client.CoreV1Api(connection)
        self._custom = library.client.CustomObjectsApi(connection)

    def create(self, content: Spec) -> Spec:
        """Strictly, since the server would otherwise drop a misspelt field without a word."""
        if content["kind"] == "ConfigMap":
            call, place = self._core.create_namespaced_config_map, [self.name]
        else:
            call = self._custom.create_namespaced_custom_object
            place = [GROUP, VERSION, self.name, content["kind"].lower() + "s"]
        return self._json(call, *place, content, field_validation="Strict")

    def jobs(self, labels: dict[str, str]) -> list[Spec]:
        """Oldest first."""
        call, selector = self._custom.list_namespaced_custom_object, _selector(labels)
        try:
            found = self._json(call, *self._jobs, label_selector=selector)["items"]
        except NotFound:
            raise InputError(
                f"the cluster at {self._host} has no DaskJobs. Install the dask-kubernetes "
                "operator, or choose another --context."
            ) from None
        return sorted(found, key=lambda each: each["metadata"]["creationTimestamp"])

    def job(self, name: str) -> Spec:
        return self._json(self._custom.get_namespaced_custom_object, *self._jobs, name)

    def delete_job(self, name: str) -> None:
        call = self._custom.delete_namespaced_custom_object
        self._json(call, *self._jobs, name, propagation_policy="Background")

    def delete_config_map(self, name: str) -> None:
        self._json(self._core.delete_namespaced_config_map, name, self.name)

    def pods(self, labels: dict[str, str]) -> list[Spec]:
        call = self._core.list_namespaced_pod
        return list(self._json(call, self.name, label_selector=_selector(labels))["items"])

    def log(self, pod: str, *, follow: bool = False) -> Iterator[str]:
        """Whole lines, as they come."""
        response = self._request(
            self._core.read_namespaced_pod_log,
            pod,
            self.name,
            container=CONTAINER,
            follow=follow,
            _request_timeout=FOLLOW_TIMEOUT if follow else TIMEOUT,
        )
        decoder, rest = codecs.getincrementaldecoder("utf-8")("replace"), ""
        try:
            for data in response.stream():
                *lines, rest = (rest + decoder.decode(data)).split("\n")
                yield from lines
        except _connection_errors() as error:
            raise RunError(f"the log of {pod} was cut off. The job itself goes on.") from error
        finally:
            response.close()
        if rest:
            yield rest

    @property
    def _jobs(self) -> tuple[str, ...]:
        return GROUP, VERSION, self.name, "daskjobs"

    def _json(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Spec:
        return dict(json.loads(self._request(call, *arguments, **options).data))

    def _request(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            response = call(
                *arguments, **{"_request_timeout": TIMEOUT} | options, _preload_content=False
            )
        except self._library.client.ApiException as error:
            raise self._refusal(error.status, error.body or error.reason) from None
        except _connection_errors() as error:
            reason = type(getattr(error, "reason", None) or error).__name__
            raise RunError(
                f"no Kubernetes API answers at {self._host} ({reason}). Check the network, and "
                "that the kubeconfig's context is the right one."
            ) from error
        return response

    def _refusal(self, status: int, body: Any) -> Exception:
        try:
            message = json.loads(body)["message"]
        except (ValueError, KeyError, TypeError):
            message = body.decode(errors="replace") if isinstance(body, bytes) else body
        said = f"Kubernetes at {self._host} answered {status}: {str(message).strip()[:600]}."
        advice = {
            400: "Check `cluster.pod`.",
            401: "Log in again, or renew the kubeconfig.",
            403: "Check the namespace, and ask for the role cloudflux-submitter in it.",
            404: "Check the namespace and the name.",
            409: "Choose another --name, or leave it out.",
            422: "Check the keys under `cluster`.",
        }
        if status not in advice:
            return RunError(f"{said} Try again.")
        return (NotFound if status == 404 else InputError)(f"{said} {advice[status]}")


def _configure(config: Any, settings: Any, context: str | None) -> str:
    """Load the credentials as kubectl would, and give the default namespace."""
    files = os.environ.get("KUBECONFIG") or str(Path("~/.kube/config").expanduser())
    has_file = any(Path(each).is_file() for each in files.split(os.pathsep))
    try:
        if not has_file and not context and "KUBERNETES_SERVICE_HOST" in os.environ:
            config.load_incluster_config(settings)
            return _OWN_NAMESPACE.read_text().strip()
        merged = config.kube_config.KubeConfigMerger(files).config if has_file else None
        if merged is None:
            raise InputError(
                f"there is no kubeconfig at {files}. Set KUBECONFIG, or make one, as with "
                "`aws eks update-kubeconfig`."
            )
        loader = config.kube_config.KubeConfigLoader(merged, context, config_base_path=None)
        loader.load_and_set(settings)
        return str(loader.current_context["context"].get("namespace") or "default")
    except config.ConfigException as error:
        raise InputError(f"cannot use the kubeconfig {files}: {error}. Check --context.") from None
    except (yaml.YAMLError, TypeError):  # their text could quote a token
        raise InputError(f"{files} is no valid kubeconfig. Make it again.") from None


def _connection_errors() -> tuple[type[Exception], ...]:
    from urllib3.exceptions import HTTPError

    return HTTPError, OSError


def _selector(labels: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in labels.items())
