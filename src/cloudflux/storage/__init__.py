"""The one way to bytes: paths and URLs, credentials, retries, and reading and writing."""

from cloudflux.storage.clients import filesystem
from cloudflux.storage.files import (
    PARALLEL_REQUESTS,
    exists,
    expand,
    fingerprint,
    fingerprint_from_info,
    names_in,
    open_binary,
    read_bytes,
    read_if_there,
    read_many,
    remove,
    remove_partial_files,
    sizes_under,
    write_bytes,
    write_many,
)
from cloudflux.storage.retries import with_retries
from cloudflux.storage.secrets import public
from cloudflux.storage.urls import (
    absolute,
    host_of,
    is_http,
    is_local,
    is_networked,
    join,
    name_of,
    parent,
)

__all__ = [
    "PARALLEL_REQUESTS",
    "absolute",
    "exists",
    "expand",
    "filesystem",
    "fingerprint",
    "fingerprint_from_info",
    "host_of",
    "is_http",
    "is_local",
    "is_networked",
    "join",
    "name_of",
    "names_in",
    "open_binary",
    "parent",
    "public",
    "read_bytes",
    "read_if_there",
    "read_many",
    "remove",
    "remove_partial_files",
    "sizes_under",
    "with_retries",
    "write_bytes",
    "write_many",
]
