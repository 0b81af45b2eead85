"""Static catalogs. They are read as plain JSON, since pystac takes a millisecond an item."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

from cloudflux import storage
from cloudflux.catalog import documents
from cloudflux.catalog.documents import Document
from cloudflux.errors import InputError
from cloudflux.grid import Box
from cloudflux.wording import suggestion


class StaticCollection:
    def __init__(self, root: Document, collection: str | None, access: str | None) -> None:
        self._access = access
        self.document = self._find(root, collection)

    def search(self, box: Box | None, span: tuple[int, int] | None) -> list[Document]:
        """Every item: the caller filters, as it must for servers too."""
        return self._items

    @cached_property
    def _items(self) -> list[Document]:
        content = self.document.content
        if self.document.kind in ("Feature", "FeatureCollection"):
            return [
                Document(each, self.document.url) for each in content.get("features", [content])
            ]
        urls: dict[str, None] = {}
        level, seen = [self.document], {self.document.url}
        while level:
            urls.update((url, None) for each in level for url in each.links("item"))
            if len(urls) > documents.MAX_ITEMS:
                raise documents.too_many_items()
            level = self._children(level, seen)
        return self._read(list(urls))

    def _find(self, root: Document, wanted: str | None) -> Document:
        if root.kind in ("Feature", "FeatureCollection") or root.id == wanted:
            return root
        if wanted is None and (root.kind == "Collection" or root.links("item")):
            return root
        collections: list[Document] = [root] if root.kind == "Collection" else []
        level, seen = [root], {root.url}
        while level:
            level = self._children(level, seen)
            if match := next((each for each in level if each.id == wanted), None):
                return match
            collections += [each for each in level if each.kind == "Collection"]
        if wanted is None and len(collections) == 1:
            return collections[0]
        choices = suggestion(wanted or "", [each.id for each in collections])
        fault = f"has no collection {wanted!r}" if wanted else "needs a `collection`"
        raise InputError(f"the catalog {storage.public(str(root.url))} {fault}. {choices}")

    def _children(self, level: list[Document], seen: set[str | None]) -> list[Document]:
        urls = [
            *dict.fromkeys(url for each in level for url in each.links("child") if url not in seen)
        ]
        seen.update(urls)
        if len(seen) > documents.MAX_ITEMS:
            raise documents.too_many_items()
        return self._read(urls)

    def _read(self, urls: list[str]) -> list[Document]:
        if all(map(storage.is_local, urls)):
            return [Document.read(url) for url in urls]
        with ThreadPoolExecutor(32) as pool:
            return list(pool.map(lambda url: Document.read(url, self._access), urls))
