"""What kind of failure a storage library's exception stands for."""

import errno
from collections.abc import Iterator

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Parts of the names that aiohttp, botocore and others give their network errors.
_NETWORK_ERROR_NAMES = (
    "Connect", "Timeout", "Disconnected", "Payload", "IncompleteRead", "ClientOSError",
)  # fmt: skip


def is_refusal(error: BaseException) -> bool:
    """Whether access was denied, or there were no credentials to ask with."""
    has_no_keys = type(error).__name__ == "NoCredentialsError"
    return http_status(error) in (401, 403) or isinstance(error, PermissionError) or has_no_keys


def means_absent(error: BaseException) -> bool:
    """Whether the file is not there. fsspec reports some other failures as missing files too."""
    status = http_status(error)
    if status:
        return status == 404
    return isinstance(error, FileNotFoundError | NotADirectoryError) and not is_transient(error)


def is_transient(error: BaseException) -> bool:
    """Whether the same request may succeed later: throttling, a server error, a lost connection."""
    status = http_status(error)
    if status:
        return status in (408, 429) or status >= 500 or "RequestTimeout" in repr(error.__cause__)
    names = [type(cause).__name__ for cause in _causes(error)]
    return any(part in name for name in names for part in _NETWORK_ERROR_NAMES)


def is_timeout(error: BaseException) -> bool:
    return any("Timeout" in type(cause).__name__ for cause in _causes(error))


def is_out_of_room(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def _causes(error: BaseException | None) -> Iterator[BaseException]:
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
