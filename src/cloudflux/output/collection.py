"""An output folder as its readers see it: a collection and its assets."""

import os
from pathlib import Path

from cloudflux import storage
from cloudflux.catalog.documents import Document
from cloudflux.errors import InputError, about
from cloudflux.output.paths import COLLECTION
from cloudflux.output.versions import Version
from cloudflux.releases import check_format
from cloudflux.storage.link import Link

FORMAT_VERSION = 1
FORMAT_FIELD = "cloudflux:format_version"
PUBLISHED_FIELD = "cloudflux:published"
VERSION_FIELD = "cloudflux:version"


def read_collection(output: str, access: str | None = None) -> Document:
    url = output if storage.name_of(output) == COLLECTION else storage.join(output, COLLECTION)
    if not Link(url, access).info():
        raise InputError(
            f"{storage.public(output)} has no {COLLECTION}, so it is not a finished cloudflux "
            "output. Check the path, or run the job to its end."
        )
    document = Document.read(url, access)
    if FORMAT_FIELD not in document.content:
        raise InputError(
            f"{storage.public(url)} was not written by cloudflux. Choose another folder."
        )
    check_format(document.content[FORMAT_FIELD], FORMAT_VERSION, storage.public(url))
    return document


def folder_of(output: str) -> str:
    """The folder of an output, which may also be named by its collection.json."""
    output = storage.absolute(output).rstrip("/")
    return storage.parent(output) if storage.name_of(output) == COLLECTION else output


def published_version(output: str, access: str | None = None) -> Version:
    return Version(output, read_collection(output, access).content[VERSION_FIELD])


def last_step(collection: Document) -> str | None:
    """The day on which the store's last step starts, or None for a job with no grid."""
    dimensions = collection.content.get("cube:dimensions")
    return dimensions["time"]["extent"][1][:10] if dimensions else None


def asset_url(output: str, key: str, access: str | None = None) -> str:
    """The URL of one of an output's assets, such as `data`, `skill` or `model`."""
    document = read_collection(output, access)
    if key not in document.assets:
        lacks = "grid" if key == "data" else "towers"
        raise InputError(f"{storage.public(output)} has no {key}: its job had no `{lacks}`.")
    return document.resolve(document.assets[key]["href"])


def check_usable(output: str) -> None:
    """Refuse an output that cannot be written, as far as that shows without writing to it."""
    with about("output"):
        if storage.is_http(output):
            raise InputError(
                f"{storage.public(output)} cannot be written. Use a folder or a bucket."
            )
        if storage.is_local(output):
            nearest = next(filter(os.path.lexists, (Path(output), *Path(output).parents)))
            if not nearest.is_dir():
                raise InputError(
                    f"{nearest} is a file, so {output} cannot be made. Choose a folder."
                )
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(f"{nearest} may not be written to. Choose another folder.")
        elif storage.is_networked(output):
            bucket = "/".join(output.split("/")[:3])
            if not storage.exists(bucket):
                raise InputError(
                    f"the bucket {storage.public(bucket)} does not exist. Create it first."
                )
        if storage.exists(storage.join(output, COLLECTION)):
            read_collection(output)  # somebody else's collection must not be overwritten
