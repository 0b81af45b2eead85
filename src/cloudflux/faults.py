"""What kind of fault a storage library's exception stands for."""

from collections.abc import Iterable


def is_refusal(error: BaseException) -> bool:
    no_keys = type(error).__name__ == "NoCredentialsError"
    return http_status(error) in (401, 403) or isinstance(error, PermissionError) or no_keys


def means_absent(error: BaseException) -> bool:
    """fsspec reports some refusals and failed connections as missing files too."""
    if status := http_status(error):
        return status == 404
    missing = isinstance(error, FileNotFoundError | NotADirectoryError)
    return missing and not is_passing(error)


def is_timeout(error: BaseException) -> bool:
    return any("Timeout" in type(cause).__name__ for cause in _causes(error))


def _causes(error: BaseException | None) -> Iterable[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def http_status(error: BaseException) -> int | None:
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        if isinstance(response, dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        for status in (getattr(cause, name, None) for name in ("status", "status_code", "code")):
            if isinstance(status, int) and 400 <= status < 600:
                return status
    return None


def is_passing(error: BaseException) -> bool:
    if status := http_status(error):
        return status in (408, 429) or status >= 500 or "RequestTimeout" in repr(error.__cause__)
    marks = ("Connect", "Timeout", "Disconnected", "Payload", "IncompleteRead", "ClientOSError")
    return any(mark in type(cause).__name__ for cause in _causes(error) for mark in marks)
