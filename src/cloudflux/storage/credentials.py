"""Logins and signed URLs: which host is sent what. They are looked up where a file is read."""

import os
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from cloudflux.errors import InputError
from cloudflux.extras import optional_module
from cloudflux.storage.secrets import public
from cloudflux.storage.urls import AZURE_SCHEMES, GOOGLE_SCHEMES, S3_SCHEMES

_AZURE_DOMAIN = ".blob.core.windows.net"
_AZURE_LOGINS = ("SAS_TOKEN", "ACCOUNT_KEY", "CONNECTION_STRING", "CLIENT_ID")
_EARTHDATA_DOMAINS = (".nasa.gov", ".usgs.gov", ".nsidc.org")
_LOOPBACK = ("127.0.0.1", "localhost")


def anonymous_options(scheme: str) -> dict[str, Any]:
    """The fsspec options that read an open bucket with no login."""
    if scheme in GOOGLE_SCHEMES:
        return {"token": "anon"}
    return {"anon": True} if scheme in (*S3_SCHEMES, *AZURE_SCHEMES) else {}


def azure_options(url: str, account: str) -> dict[str, Any]:
    """The fsspec options for a storage account that a catalog names.

    adlfs would hand any account whatever login it finds, so only the user's own account gets it.
    """
    if is_own_azure_account(account):
        return {"account_name": account}
    if any(os.environ.get(f"AZURE_STORAGE_{name}") for name in _AZURE_LOGINS):
        raise InputError(
            f"{public(url)} is in the storage account {account}, which would be sent your Azure "
            "login. If it is yours, set AZURE_STORAGE_ACCOUNT_NAME to it."
        )
    return {"account_name": account, "anon": True}


def earthdata_options(url: str, job_host: str | None) -> dict[str, Any]:
    """The fsspec options that send the Earthdata token, if this host may have it."""
    parts = urlsplit(url)
    is_trusted = (parts.hostname or "").endswith(_EARTHDATA_DOMAINS) or parts.netloc == job_host
    if is_trusted and is_private_channel(url):
        return {"headers": {"Authorization": f"Bearer {_earthdata_token()}"}}
    return {}


def signed_for_planetary_computer(url: str, account: str | None, renew: bool) -> str:
    """The URL with a token for its container. With `renew`, a cached token is not used."""
    parts = urlsplit(url)
    if parts.scheme in AZURE_SCHEMES and account:
        parts = urlsplit(f"https://{account}{_AZURE_DOMAIN}/{parts.netloc}{parts.path}")
    folders = parts.path.strip("/").split("/")
    if parts.netloc.endswith(_AZURE_DOMAIN):
        account, container = parts.netloc.removesuffix(_AZURE_DOMAIN), folders[0]
    elif parts.hostname in _LOOPBACK and len(folders) > 2:
        account, container = folders[:2]  # how Azure's emulator addresses blobs
    else:
        return url
    sas = optional_module("planetary_computer.sas", "planetary-computer")
    if renew:
        sas.TOKEN_CACHE.clear()
    return parts._replace(query=sas.get_token(account, container, retry_total=2).token).geturl()


def is_private_channel(url: str) -> bool:
    """Whether a token sent there is hidden from the network."""
    return url.startswith("https://") or urlsplit(url).hostname in _LOOPBACK


def is_own_azure_account(account: str | None) -> bool:
    return account == os.environ.get("AZURE_STORAGE_ACCOUNT_NAME", "")


@cache
def _earthdata_token() -> str:
    earthaccess = optional_module("earthaccess", "earthdata")
    in_environment = {"EARTHDATA_TOKEN", "EARTHDATA_USERNAME"} & set(os.environ)
    try:
        auth = earthaccess.Auth().login(strategy="environment" if in_environment else "netrc")
        return str(auth.token["access_token"])
    except Exception as error:
        raise InputError(
            f"Earthdata login failed ({type(error).__name__}). Set EARTHDATA_TOKEN, or "
            "EARTHDATA_USERNAME and EARTHDATA_PASSWORD, or add the login to ~/.netrc."
        ) from None
