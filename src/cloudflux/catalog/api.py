"""STAC APIs, through pystac-client, with checks that paging lost nothing."""

import json
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import numpy as np

from cloudflux import storage
from cloudflux.catalog import documents
from cloudflux.catalog.documents import Document
from cloudflux.errors import InputError, RunError
from cloudflux.grid import GLOBE, Box, stac_box
from cloudflux.storage import clients
from cloudflux.storage.secrets import redacted
from cloudflux.wording import suggestion

PAGE_SIZE = 250


def is_api(root: Document) -> bool:
    return "conformsTo" in root.content and bool(root.links("search"))


class ApiCollection:
    def __init__(self, root: Document, collection: str | None) -> None:
        self._root = root
        listed = (root.links("data") or [storage.join(str(root.url), "collections")])[0]
        try:
            if collection is None:
                raise InputError("no collection")
            self.document = Document.read(storage.join(listed, quote(collection, safe="")))
        except InputError as error:
            known = json.loads(storage.read_bytes(listed)).get("collections", [])
            if collection in (names := [each["id"] for each in known]):
                raise
            fault = f"has no collection {collection!r}" if collection else "needs a `collection`"
            raise InputError(
                f"the STAC API {storage.public(str(root.url))} {fault}. "
                + suggestion(collection or "", names)
            ) from error

    def search(self, box: Box | None, span: tuple[int, int] | None) -> list[Document]:
        found: dict[str, Document] = {}
        for part in _split_at_the_date_line(box):
            for item in self._search(part, span):
                own = next((link for link in item.get("links", []) if link["rel"] == "self"), None)
                url = own["href"] if own and storage.is_http(own["href"]) else self.document.url
                found.setdefault(item["id"], Document(item, url))
        return list(found.values())

    def _search(self, box: Box | None, span: tuple[int, int] | None) -> list[dict[str, Any]]:
        items: dict[str, dict[str, Any]] = {}
        followed: set[str] = set()
        matched = None
        where = f"the STAC API {storage.public(str(self._root.url))}"
        for page in self._pages(box, span):
            items.update((item["id"], item) for item in page["features"])
            matched = matched or page.get("numberMatched") or page.get("context", {}).get("matched")
            if max(len(items), matched or 0) > documents.MAX_ITEMS:
                raise documents.too_many_items()
            for link in page.get("links", []):
                if link["rel"] == "next":
                    self._root.resolve(link["href"])  # refuses one that leaves the network
                    if (text := json.dumps(link, sort_keys=True)) in followed:
                        raise RunError(f"{where} pages in a circle. Report it to its operator.")
                    followed.add(text)
        if matched and len(items) < matched:
            raise RunError(f"{where} matched {matched} items but sent {len(items)}. Try again.")
        return list(items.values())

    def _pages(self, box: Box | None, span: tuple[int, int] | None) -> Iterator[dict[str, Any]]:
        from pystac_client import ItemSearch
        from pystac_client.exceptions import APIError
        from pystac_client.stac_api_io import StacApiIO
        from urllib3 import Retry

        links = [link for link in self._root.content["links"] if link["rel"] == "search"]
        link = next((link for link in links if link.get("method") == "POST"), links[0])
        retry = Retry(
            4, backoff_factor=0.3, status_forcelist=(429, 500, 502, 503, 504), allowed_methods=None
        )
        search = ItemSearch(
            self._root.resolve(link["href"]),
            method=link.get("method", "GET"),
            stac_io=StacApiIO(timeout=4 * clients.TIMEOUT_SECONDS, max_retries=retry),
            collections=[self.document.id],
            bbox=box,
            datetime=span and "/".join(f"{np.datetime64(edge, 's')}Z" for edge in span),
            limit=PAGE_SIZE,
        )
        try:
            yield from search.pages_as_dicts()
        except (APIError, ValueError) as error:
            reason = redacted(storage.public(str(error)))[:300]
            raise RunError(f"searching {storage.public(link['href'])} failed: {reason}") from None


def _split_at_the_date_line(box: Box | None) -> list[Box | None]:
    """Servers differ on boxes that cross it, so none is sent one."""
    if box is None:
        return [None]
    if (box := stac_box(box)) == GLOBE:
        return [None]
    west, south, east, north = box
    return [box] if west < east else [(west, south, 180, north), (-180, south, east, north)]
