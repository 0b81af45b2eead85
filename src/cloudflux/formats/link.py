"""The way to a file's bytes: credentials added as it is read, ranges, retries."""

import io
import os
import re
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self
from urllib.parse import urlsplit

from cloudflux import faults, s3, storage
from cloudflux.errors import InputError, RunError, optional_module

BLOCK_BYTES = 2**18
CACHED_BLOCKS = 64
_AZURE_DOMAIN = ".blob.core.windows.net"
_EARTHDATA_DOMAINS = (".nasa.gov", ".usgs.gov", ".nsidc.org")
_LOOPBACK = ("127.0.0.1", "localhost")
_AZURE_LOGINS = ("SAS_TOKEN", "ACCOUNT_KEY", "CONNECTION_STRING", "CLIENT_ID")
AZURE_SCHEMES = ("az", "abfs", "abfss")
_ANONYMOUS: dict[str, dict[str, Any]] = {
    **{scheme: {"anon": True} for scheme in ("s3", "s3a", *AZURE_SCHEMES)},
    **{scheme: {"token": "anon"} for scheme in ("gs", "gcs")},
}


@dataclass(frozen=True)
class Link:
    """A file or store and how to get at it. It holds no credential, so workers may be sent it."""

    url: str
    access: str | None = None
    account: str | None = None  # the storage account of an az:// URL
    home: str | None = None  # the host that the job names, which may be sent its login

    def __post_init__(self) -> None:
        if self.account and not re.fullmatch(r"[a-z0-9]{3,24}", str(self.account)):
            # It becomes part of a host name, so `other.example/` would name another host.
            raise InputError(
                f"{self}: {self.account!r} is no storage account. Correct the catalog."
            )

    def __repr__(self) -> str:
        return f"Link({str(self)!r})"

    def __str__(self) -> str:
        return storage.public(self.url)

    @property
    def is_local(self) -> bool:
        return storage.is_local(self.url)

    def child(self, name: str) -> Self:
        return replace(self, url=storage.join(self.url, name))

    def options(self) -> dict[str, Any]:
        """What fsspec needs to open this URL."""
        if self.is_local:
            return {}
        parts = urlsplit(self.url)
        options = dict(_ANONYMOUS.get(parts.scheme, {})) if self.access == "anonymous" else {}
        if self.account and parts.scheme in AZURE_SCHEMES:
            return options | {"account_name": self.account} | self._without_another_login()
        if self.access == "earthdata" and storage.is_http(self.url):
            host = parts.hostname or ""
            trusted = host.endswith(_EARTHDATA_DOMAINS) or parts.netloc == self.home
            if trusted and is_private_channel(self.url):
                return {"headers": {"Authorization": f"Bearer {_earthdata_token()}"}}
        return options

    def _without_another_login(self) -> dict[str, Any]:
        """A catalog names the account, and adlfs would hand it whatever login it finds."""
        if is_own_azure_account(self.account):
            return {}
        if any(os.environ.get(f"AZURE_STORAGE_{name}") for name in _AZURE_LOGINS):
            raise InputError(
                f"{self} is in the storage account {self.account}, which would be sent your Azure "
                "login. If it is yours, set AZURE_STORAGE_ACCOUNT_NAME to it."
            )
        return {"anon": True}

    def fetch(self, start: int | None = None, end: int | None = None) -> bytes | None:
        """Bytes of the file, or None if it is not there. A server may ignore the range."""
        if self.is_local and start is end is None:
            return storage.read_if_there(self.url)
        return self._ask(lambda fs, path: s3.read(fs, path, start, end))

    def info(self) -> dict[str, Any] | None:
        return self._ask(lambda fs, path: fs.info(path))

    def missing(self) -> InputError:
        return InputError(f"cannot read {self}: it does not exist. Check the path or the catalog.")

    def _ask(self, question: Any) -> Any:
        def once(renew: bool) -> Any:
            url = self._signed(renew)
            fs, path = storage.filesystem(url, **(self.options() if url == self.url else {}))
            try:
                return question(fs, path)
            except Exception as error:
                if faults.means_absent(error):
                    return None
                if self.access != "planetary-computer" or renew or not faults.is_refusal(error):
                    raise
            return once(renew=True)

        return storage.attempt(self.url, lambda: once(renew=False))

    def _signed(self, renew: bool) -> str:
        if self.access != "planetary-computer" or self.is_local:
            return self.url
        parts = urlsplit(self.url)
        if parts.scheme in AZURE_SCHEMES and self.account:
            parts = urlsplit(f"https://{self.account}{_AZURE_DOMAIN}/{parts.netloc}{parts.path}")
        folders = parts.path.strip("/").split("/")
        if parts.netloc.endswith(_AZURE_DOMAIN):
            account, container = parts.netloc.removesuffix(_AZURE_DOMAIN), folders[0]
        elif parts.hostname in _LOOPBACK and len(folders) > 2:
            account, container = folders[:2]  # how Azure's emulator addresses blobs
        else:
            return self.url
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


class RangeFile(io.RawIOBase):
    """A remote file that fetches only what is read: small reads by block, large ones exactly."""

    def __init__(self, link: Link) -> None:
        self.link, self.position = link, 0
        # HDF5 and GDAL turn an exception in a read into their own vague one, so keep it here.
        self.failure: Exception | None = None
        if (first := link.fetch(0, BLOCK_BYTES)) is None:
            raise link.missing()
        self._blocks = OrderedDict({0: first})
        self._whole = first if len(first) != BLOCK_BYTES else None
        size = len(first) if self._whole is not None else (link.info() or {}).get("size")
        if size is None:
            self._whole = link.fetch() or b""
        self.size = len(self._whole or b"") if size is None else int(size)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self.position

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def close(self) -> None:
        """Nothing is held open, and GDAL reopens what it has closed."""

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, end = self.position, min(self.position + len(view), self.size)
        if start >= end:
            return 0
        try:
            view[: end - start] = self._bytes(start, end)
        except (InputError, RunError) as error:
            self.failure = error
            raise
        self.position = end
        return end - start

    def readall(self) -> bytes:
        return self.read(max(self.size - self.position, 0)) or b""

    def _bytes(self, start: int, end: int) -> bytes:
        if self._whole is not None:
            return self._whole[start:end]
        if end - start >= BLOCK_BYTES:
            return self._fetch(start, end)
        first = start // BLOCK_BYTES
        blocks = b"".join(map(self._block, range(first, (end - 1) // BLOCK_BYTES + 1)))
        return blocks[start - first * BLOCK_BYTES : end - first * BLOCK_BYTES]

    def _block(self, number: int) -> bytes:
        if number not in self._blocks:
            start = number * BLOCK_BYTES
            self._blocks[number] = self._fetch(start, min(start + BLOCK_BYTES, self.size))
            if len(self._blocks) > CACHED_BLOCKS:
                self._blocks.popitem(last=False)
        self._blocks.move_to_end(number)
        return self._blocks[number]

    def _fetch(self, start: int, end: int) -> bytes:
        if (data := self.link.fetch(start, end)) is None:
            raise self.link.missing()
        if len(data) != end - start:
            raise InputError(f"cannot read {self.link}: it is cut short. Upload it again.")
        return data
