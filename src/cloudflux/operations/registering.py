"""`register`: making a result findable from a parent static catalog or a STAC API."""

import json
import os
import posixpath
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


def register(output: str, catalog: str, public_url: str | None = None) -> str:
    """`public_url` is where the catalog's readers find the output. Returns what was written."""
    output, catalog = folder_of(output), storage.absolute(catalog)
    content = read_collection(output).content
    if public_url and not storage.is_networked(public_url):
        raise InputError(f"--public-url {public_url} is no URL. Give one such as https://host/le.")
    if storage.is_local(output) and not (public_url or storage.is_local(catalog)):
        raise InputError(
            f"readers of {storage.public(catalog)} cannot reach {output}. Copy it to a server, "
            "and pass that place as --public-url."
        )
    place = folder_of(storage.public(public_url or output))
    collection = Document(content, storage.join(place, COLLECTION))
    if storage.is_http(catalog):
        return _send(collection, catalog)
    url = catalog if catalog.endswith(".json") else storage.join(catalog, "catalog.json")
    if url == storage.join(output, COLLECTION):
        raise InputError("an output cannot be its own parent. Name another catalog.")
    conditional.update(url, lambda old: _with_child(old, url, collection))
    return url


def _with_child(old: bytes | None, url: str, child: Document) -> bytes:
    content: Any = {
        "type": "Catalog",
        "stac_version": STAC_VERSION,
        "id": "catalog",
        "description": "Results of cloudflux.",
        "links": [link("root", f"./{storage.name_of(url)}")],
    }
    try:
        content = content if old is None else json.loads(old)
        links = list(content["links"]) if content["type"] in ("Catalog", "Collection") else None
        known = Document(content, url).links("child")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        links = None
    if links is None or FORMAT_FIELD in content:
        raise InputError(f"{storage.public(url)} is no catalog to add to. Name a catalog.json.")
    if old and child.url in known:
        return old
    own = link("child", _relative(str(child.url), url)) | {"title": child.content["title"]}
    return json.dumps(content | {"links": [*links, own]}, indent=1).encode()


def _relative(target: str, source: str) -> str:
    """Within one disk or bucket, so that both can be moved or served together."""
    if not storage.is_local(target) and target.split("/")[:3] != source.split("/")[:3]:
        return target
    paths = ("/" + each.split("://")[-1].lstrip("/") for each in (target, storage.parent(source)))
    path = posixpath.relpath(*paths)
    return path if path.startswith("../") else f"./{path}"


def _send(collection: Document, api: str) -> str:
    """By the Collection Transaction extension. Only the URL that the user gave is addressed."""
    content = collection.content | {
        "assets": {
            key: asset | {"href": collection.resolve(asset["href"])}
            for key, asset in collection.assets.items()
        },
        "links": [
            link("canonical", str(collection.url)),
            *(
                each | {"href": collection.resolve(each["href"])}
                for each in collection.content["links"]
                if each["rel"] != "root"
            ),
        ],
    }
    listed = storage.join(api, "collections")
    own = storage.join(listed, quote(collection.id, safe=""))
    answer = _request("POST", listed, content)
    if answer.status_code == 409:
        existing = _request("GET", own)
        if existing.ok and FORMAT_FIELD not in existing.text:
            raise InputError(
                f"{storage.public(own)} exists, and cloudflux did not write it. Change the job's "
                "`id`, or delete that collection."
            )
        answer = _request("PUT", own, content) if existing.ok else existing
    if not 200 <= (status := answer.status_code) < 300:
        if status in (401, 403):
            advice = f"Set {TOKEN_VARIABLE} to a token that may write."
        elif status in (400, 422):
            advice = f"It said: {' '.join(redacted(answer.text).split())[:300]}"
        else:
            advice = "Name the API's root, and check that it has collection transactions."
        raise InputError(f"the STAC API {storage.public(api)} answered {status}. {advice}")
    return own


def _request(
    method: str, url: str, content: dict[str, Any] | None = None, clock: Clock = SYSTEM_CLOCK
) -> Any:
    import requests

    if (token := os.environ.get(TOKEN_VARIABLE, "").strip()) and not is_private_channel(url):
        raise InputError(f"{TOKEN_VARIABLE} would cross the network in the clear. Use https.")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    options: dict[str, Any] = {"timeout": clients.TIMEOUT_SECONDS, "allow_redirects": False}
    for pause in (0, *retries.RETRY_PAUSES):
        clock.sleep(pause)
        try:
            answer = requests.request(method, url, json=content, headers=headers, **options)
        except requests.RequestException as error:
            fault = type(error).__name__
            continue
        if answer.status_code not in (408, 429, 500, 502, 503, 504):
            return answer
        fault = f"status {answer.status_code}"
    raise RunError(f"cannot write to {storage.public(url)}: {fault}. Try again.")
