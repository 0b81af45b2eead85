"""A file's URL together with the way to get access to it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self
from urllib.parse import urlsplit

from cloudflux.errors import InputError
from cloudflux.storage import credentials, faults, files, s3, urls
from cloudflux.storage.clients import filesystem
from cloudflux.storage.retries import with_retries
from cloudflux.storage.secrets import public


@dataclass(frozen=True)
class Link:
    """A file or store and how to get at it. It holds no credential, so workers may be sent it."""

    url: str
    access: str | None = None  # the job's `access` key
    account: str | None = None  # the storage account of an az:// URL
    home: str | None = None  # the host that the job names, which may be sent its login

    def __post_init__(self) -> None:
        if self.account and not re.fullmatch(r"[a-z0-9]{3,24}", str(self.account)):
            # It becomes part of a host name, so `other.example/` would name another host.
            raise InputError(
                f"{self}: {self.account!r} is not a storage account. Correct the catalog."
            )

    def __repr__(self) -> str:
        return f"Link({str(self)!r})"

    def __str__(self) -> str:
        return public(self.url)

    @property
    def is_local(self) -> bool:
        return urls.is_local(self.url)

    def child(self, name: str) -> Self:
        return replace(self, url=urls.join(self.url, name))

    def options(self) -> dict[str, Any]:
        """The options that fsspec needs to open this URL."""
        if self.is_local:
            return {}
        scheme = urlsplit(self.url).scheme
        options = credentials.anonymous_options(scheme) if self.access == "anonymous" else {}
        if self.account and scheme in urls.AZURE_SCHEMES:
            return options | credentials.azure_options(self.url, self.account)
        if self.access == "earthdata" and urls.is_http(self.url):
            return credentials.earthdata_options(self.url, self.home)
        return options

    def fetch(self, start: int | None = None, end: int | None = None) -> bytes | None:
        """Bytes of the file, or None if it is not there. A server may ignore the range."""
        if self.is_local and start is None and end is None:
            return files.read_if_there(self.url)
        return self._request(lambda fs, path: s3.read(fs, path, start, end))

    def info(self) -> dict[str, Any] | None:
        """What fsspec knows of the file, or None if it is not there."""
        return self._request(lambda fs, path: fs.info(path))

    def missing(self) -> InputError:
        """The error to raise when the file is needed and is not there."""
        return InputError(f"cannot read {self}: it does not exist. Check the path or the catalog.")

    def _request(self, action: Callable[[Any, str], Any]) -> Any:
        """Call `action` with the file system and path. A refused signature is renewed once."""
        is_signed = self.access == "planetary-computer" and not self.is_local

        def request(renew: bool = False) -> Any:
            url = self.url
            if is_signed:
                url = credentials.signed_for_planetary_computer(url, self.account, renew)
            options = self.options() if url == self.url else {}
            fs, path = filesystem(url, **options)
            try:
                return action(fs, path)
            except Exception as error:
                if faults.means_absent(error):
                    return None
                may_have_expired = is_signed and not renew and faults.is_refusal(error)
                if not may_have_expired:
                    raise
            return request(renew=True)

        return with_retries(self.url, request)
