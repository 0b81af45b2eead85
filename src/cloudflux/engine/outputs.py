"""An output folder as its readers see it: a collection and its assets."""

import os
from pathlib import Path
from typing import Any

from cloudflux import storage
from cloudflux.catalog.documents import Document
from cloudflux.engine.versions import Version
from cloudflux.errors import InputError, about, check_format
from cloudflux.formats.link import Link

COLLECTION = "collection.json"
FORMAT_FIELD, FORMAT_VERSION = "cloudflux:format_version", 1
VERSION_FIELD = "cloudflux:version"


def read_collection(output: str, access: str | None = None) -> Document:
    url = output if storage.name_of(output) == COLLECTION else storage.join(output, COLLECTION)
    if not Link(url, access).info():
        raise InputError(
            f"{storage.public(output)} has no {COLLECTION}, so it is no finished cloudflux "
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
    """An output may be named by its collection.json."""
    output = storage.absolute(output).rstrip("/")
    return storage.parent(output) if storage.name_of(output) == COLLECTION else output


def published_version(output: str, access: str | None = None) -> Version:
    return Version(output, read_collection(output, access).content[VERSION_FIELD])


def last_step(collection: Document) -> str | None:
    """The day that it starts on, or None for a job with no grid."""
    dimensions = collection.content.get("cube:dimensions")
    return dimensions["time"]["extent"][1][:10] if dimensions else None


def scored_where(resolved_job: dict[str, Any]) -> str:
    """What an output's skill is the skill of, as words to follow that one."""
    if "model" in (job := resolved_job["job"]):
        return "of the saved model, also at any towers that trained it"
    if job.get("evaluation", {}).get("scheme") == "years":
        return "in held-out years of the same towers"
    return "at held-out towers"


def asset_url(output: str, key: str, access: str | None = None) -> str:
    document = read_collection(output, access)
    if key not in document.assets:
        lacks = "grid" if key == "data" else "towers"
        raise InputError(f"{storage.public(output)} has no {key}: its job had no `{lacks}`.")
    return document.resolve(document.assets[key]["href"])


def check_usable(output: str) -> None:
    """What can be known of an output without writing to it."""
    with about("output"):
        if storage.is_http(output):
            raise InputError(
                f"{storage.public(output)} cannot be written. Use a folder or a bucket."
            )
        if storage.is_local(output):
            nearest = next(
                each for each in (Path(output), *Path(output).parents) if os.path.lexists(each)
            )
            if not nearest.is_dir():
                raise InputError(
                    f"{nearest} is a file, so {output} cannot be made. Choose a folder."
                )
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(f"{nearest} may not be written to. Choose another folder.")
        elif storage.is_networked(output) and not storage.exists(
            bucket := "/".join(output.split("/")[:3])
        ):
            raise InputError(
                f"the bucket {storage.public(bucket)} does not exist. Create it first."
            )
        if storage.exists(storage.join(output, COLLECTION)):
            read_collection(output)  # somebody else's collection must not be overwritten
