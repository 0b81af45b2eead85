"""The fsspec file system that serves a URL."""

from typing import Any

from cloudflux.errors import InputError
from cloudflux.extras import optional_module
from cloudflux.storage.secrets import public
from cloudflux.storage.urls import AZURE_SCHEMES, GOOGLE_SCHEMES, is_http, is_local

TIMEOUT_SECONDS = 30.0  # a request has failed once a web server has been silent for this long


def filesystem(url: str, **options: Any) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path within it."""
    import fsspec

    if is_local(url):
        return fsspec.filesystem("file"), url
    scheme = url.partition("://")[0]
    if scheme in GOOGLE_SCHEMES:
        optional_module("gcsfs", "gcs")
    elif scheme in AZURE_SCHEMES:
        optional_module("adlfs", "azure")
    elif is_http(url):
        from aiohttp import ClientTimeout

        # The default waits five minutes for a dead server, and cuts off a long download.
        timeout = ClientTimeout(sock_connect=TIMEOUT_SECONDS, sock_read=TIMEOUT_SECONDS)
        options = {"client_kwargs": {"timeout": timeout}} | options
    try:
        # A cached listing would hide what other processes write.
        return fsspec.core.url_to_fs(url, use_listings_cache=False, **options)
    except (ValueError, ImportError) as error:
        raise InputError(f"cannot use {public(url)}: {public(str(error))}") from error
