"""`register`: making a result findable from a parent static catalog or a STAC API."""

import json
import os
import posixpath
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

from cloudflux import storage
from cloudflux.catalog.documents import Document
from cloudflux.catalog.writing import STAC_VERSION, link
from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.errors import InputError, RunError
from cloudflux.output.collection import FORMAT_FIELD, folder_of, read_collection
from cloudflux.output.paths import COLLECTION
from cloudflux.storage import clients, conditional, retries
from cloudflux.storage.credentials import is_private_channel
from cloudflux.storage.secrets import redacted

TOKEN_VARIABLE = "CLOUDFLUX_STAC_TOKEN"
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_MAX_QUOTED_CHARACTERS = 300


def register(
    output: str, catalog: str, public_url: str | None = None, clock: Clock = SYSTEM_CLOCK
) -> str:
    """Add an output's collection to a static catalog or a STAC API, and return the URL written.

    `public_url` is where the catalog's readers find the output, if that is not `output` itself.
    """
    output = folder_of(output)
    catalog = storage.absolute(catalog)
    content = read_collection(output).content
    if public_url and not storage.is_networked(public_url):
        raise InputError(
            f"--public-url {public_url} is not a URL. Give one such as https://host/le."
        )
    if storage.is_local(output) and not (public_url or storage.is_local(catalog)):
        raise InputError(
            f"readers of {storage.public(catalog)} cannot reach {output}. Copy it to a server, "
            "and pass that place as --public-url."
        )
    public_folder = folder_of(storage.public(public_url or output))
    collection = Document(content, storage.join(public_folder, COLLECTION))
    if storage.is_http(catalog):
        return _send_to_api(collection, catalog, clock)

    url = catalog if catalog.endswith(".json") else storage.join(catalog, "catalog.json")
    if url == storage.join(output, COLLECTION):
        raise InputError("an output cannot be its own parent. Name another catalog.")
    conditional.update(url, lambda stored: _with_child(stored, url, collection))
    return url


def _with_child(stored: bytes | None, url: str, child: Document) -> bytes:
    """The stored catalog, or a new one if there is none, with a link to the child."""
    try:
        content = _new_catalog(url) if stored is None else json.loads(stored)
        links = list(content["links"]) if content["type"] in ("Catalog", "Collection") else None
        child_urls = Document(content, url).links("child")
    except InputError:  # a ValueError too, but it has its own message
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        links = None
    if links is None or FORMAT_FIELD in content:
        raise InputError(
            f"{storage.public(url)} is not a catalog that can be added to. Name a catalog.json."
        )
    if stored and child.url in child_urls:
        return stored
    child_link = link("child", _href(str(child.url), url)) | {"title": child.content["title"]}
    return json.dumps(content | {"links": [*links, child_link]}, indent=1).encode()


def _new_catalog(url: str) -> dict[str, Any]:
    return {
        "type": "Catalog",
        "stac_version": STAC_VERSION,
        "id": "catalog",
        "description": "Results of cloudflux.",
        "links": [link("root", f"./{storage.name_of(url)}")],
    }


def _href(target: str, source: str) -> str:
    """The href by which the document at `source` links to `target`.

    It is relative within one disk or bucket, so that the two can be moved or served together.
    """
    has_same_host = target.split("/")[:3] == source.split("/")[:3]
    if not (storage.is_local(target) or has_same_host):
        return target
    path = posixpath.relpath(_as_path(target), _as_path(storage.parent(source)))
    return path if path.startswith("../") else f"./{path}"


def _as_path(url: str) -> str:
    return "/" + url.split("://")[-1].lstrip("/")


def _send_to_api(collection: Document, api: str, clock: Clock) -> str:
    """Create or replace the collection, by STAC's Collection Transaction extension.

    Only URLs under the one that the user gave are addressed: no link or redirect is followed.
    """
    content = _with_absolute_hrefs(collection)
    collections_url = storage.join(api, "collections")
    collection_url = storage.join(collections_url, quote(collection.id, safe=""))
    response = _request("POST", collections_url, content, clock)
    if response.status_code == HTTPStatus.CONFLICT:
        response = _replace(collection_url, content, clock)
    if not 200 <= response.status_code < 300:
        raise InputError(
            f"the STAC API {storage.public(api)} answered {response.status_code}. "
            + _advice(response)
        )
    return collection_url


def _with_absolute_hrefs(collection: Document) -> dict[str, Any]:
    def resolved(reference: dict[str, Any]) -> dict[str, Any]:
        return reference | {"href": collection.resolve(reference["href"])}

    assets = {key: resolved(asset) for key, asset in collection.assets.items()}
    links = [link("canonical", str(collection.url))]
    links += [resolved(other) for other in collection.content["links"] if other["rel"] != "root"]
    return collection.content | {"assets": assets, "links": links}


def _replace(url: str, content: dict[str, Any], clock: Clock) -> Any:
    """Replace a collection that cloudflux wrote, and return the last response."""
    existing = _request("GET", url, None, clock)
    if not existing.ok:
        return existing
    if FORMAT_FIELD not in existing.text:
        raise InputError(
            f"{storage.public(url)} exists, and cloudflux did not write it. Change the job's "
            "`id`, or delete that collection."
        )
    return _request("PUT", url, content, clock)


def _advice(response: Any) -> str:
    if response.status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return f"Set {TOKEN_VARIABLE} to a token that may write."
    if response.status_code in (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY):
        one_line = " ".join(redacted(response.text).split())
        return f"It said: {one_line[:_MAX_QUOTED_CHARACTERS]}"
    return "Name the API's root, and check that it has collection transactions."


def _request(method: str, url: str, content: dict[str, Any] | None, clock: Clock) -> Any:
    """Send a request, retrying transient errors with backoff."""
    import requests

    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if token and not is_private_channel(url):
        raise InputError(f"{TOKEN_VARIABLE} would cross the network unencrypted. Use https.")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    options: dict[str, Any] = {"timeout": clients.TIMEOUT_SECONDS, "allow_redirects": False}
    for pause in (0, *retries.RETRY_PAUSES):
        clock.sleep(pause)
        try:
            response = requests.request(method, url, json=content, headers=headers, **options)
        except requests.RequestException as error:
            cause = type(error).__name__
            continue
        if response.status_code not in _TRANSIENT_STATUSES:
            return response
        cause = f"status {response.status_code}"
    raise RunError(f"cannot write to {storage.public(url)}: {cause}. Try again.")
