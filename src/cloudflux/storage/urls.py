"""Local paths and URLs as text: what kind each is, and how to join and split them."""

import os
import posixpath
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

from cloudflux.storage.secrets import public

AZURE_SCHEMES = ("az", "abfs", "abfss")
GOOGLE_SCHEMES = ("gs", "gcs")
S3_SCHEMES = ("s3", "s3a")
_NETWORK_SCHEMES = ("http", "https", *S3_SCHEMES, *GOOGLE_SCHEMES, *AZURE_SCHEMES)


def is_local(url: str) -> bool:
    return "://" not in url


def is_http(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def is_networked(url: str) -> bool:
    """Whether it is on a web server or in a bucket, by a scheme that cannot reach local files."""
    return url.partition("://")[0] in _NETWORK_SCHEMES and "::" not in url


def host_of(url: str) -> str:
    return urlsplit(url).netloc


def absolute(path: str, folder: str | None = None) -> str:
    """A URL as it is; a path made absolute from `folder`, or from the working directory."""
    if path.startswith("file://"):
        path, folder = unquote(path.removeprefix("file://")), None
    if not is_local(path):
        return path
    if folder is None or is_local(folder):
        return os.path.normpath(Path(folder or ".").absolute() / Path(path).expanduser())
    if is_http(folder):
        return urljoin(join(folder, ""), path)
    scheme, _, rest = folder.partition("://")
    return path if path.startswith("/") else f"{scheme}://{posixpath.normpath(f'{rest}/{path}')}"


def join(url: str, *names: str) -> str:
    """The URL of something inside a folder. A web address keeps its query, which may sign it."""
    base, mark, query = url.partition("?") if is_http(url) else (url, "", "")
    return "/".join([base.rstrip("/"), *names]) + mark + query


def parent(url: str) -> str:
    path = url.partition("?")[0] if is_http(url) else url
    return path.rstrip("/").rpartition("/")[0] or "/"


def name_of(url: str) -> str:
    return public(url).rstrip("/").rpartition("/")[2]
