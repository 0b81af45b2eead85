"""The scenes of an input that a box and a period need."""

import re
from collections.abc import Callable

import numpy as np

from cloudflux import storage
from cloudflux.catalog.api import ApiCollection, is_api
from cloudflux.catalog.documents import Document
from cloudflux.catalog.files import file_items
from cloudflux.catalog.scenes import Scene, choose_asset, data_assets, item_times, scene_of
from cloudflux.catalog.static import StaticCollection
from cloudflux.errors import InputError
from cloudflux.grid import Box, boxes_meet, widened
from cloudflux.job import Input
from cloudflux.wording import listing

FOOTPRINT_MARGIN = 10.0  # degrees: a MODIS tile, whose footprint can be one corner of it
Span = tuple[int, int]


def find_scenes(
    spec: Input, box: Box, span: Span | None, hints: tuple[str, ...] = ()
) -> list[Scene]:
    """In a fixed order. `box` runs eastward from its west, so its east may exceed 180."""
    if spec.files:
        items = _selected(file_items(spec.files, spec.access), spec)
        return [scene_of(item, "data", spec) for item in items]
    source = _open_collection(spec)
    collection = source.document
    if collection.kind == "Collection" and (own := data_assets(collection)):  # noqa: SIM102
        if spec.asset is None or spec.asset in own:
            return [scene_of(collection, choose_asset(collection, spec, hints), spec)]

    wide = widened(box, FOOTPRINT_MARGIN)

    def search(during: Span | None) -> list[Document]:
        return [item for item in source.search(wide, during) if _is_during(item, during)]

    items = _selected(_with_neighbours(search, span, spec), spec)
    if spec.asset is not None:  # some collections have an item per variable
        items = [item for item in items if spec.asset in item.assets] or items
    scenes = [scene_of(item, choose_asset(item, spec, hints), spec, collection) for item in items]
    boxes = np.array([scene.reach(FOOTPRINT_MARGIN) for scene in scenes])
    scenes = [scene for scene, meets in zip(scenes, boxes_meet(boxes, box), strict=True) if meets]
    if not scenes:
        extent = collection.content.get("extent", {}).get("spatial", {}).get("bbox", [None])[0]
        raise InputError(
            f"collection {collection.id!r} has no item in the box {[float(x) for x in box]}"
            + (f"; it declares {extent}" if extent else "")
            + ". Check `collection` and `grid.bbox`."
        )
    return sorted(scenes, key=lambda scene: (scene.start or 0, scene.id))


def _open_collection(spec: Input) -> ApiCollection | StaticCollection:
    root, wanted = Document.root(str(spec.catalog), spec.access), spec.collection
    if root.kind == "Collection" and root.links("items") and storage.is_http(str(root.url)):
        roots = [Document.read(url) for url in root.links("root")]
        if roots and is_api(roots[0]):
            root, wanted = roots[0], wanted or root.id
    return (
        ApiCollection(root, wanted) if is_api(root) else StaticCollection(root, wanted, spec.access)
    )


def _is_during(item: Document, span: Span | None) -> bool:
    start, end = item_times(item)
    if span is None or start is None:
        return True
    return span[0] <= start <= span[1] if end is None else start < span[1] and end > span[0]


def _with_neighbours(
    search: Callable[[Span | None], list[Document]], span: Span | None, spec: Input
) -> list[Document]:
    """An item dated by an instant may cover the period from outside it, or be a static layer."""
    items = search(span)
    times = [item_times(item) for item in items]
    if span and spec.categorical and not spec.step and len(set(times)) == 1:
        return search(None)  # it is static only if the collection has no other
    if span is None or any(end is not None for _, end in times):
        return items
    instants = np.unique([start for start, _ in times if start is not None])
    if len(instants) < 2:
        return search(None)
    reach = int(np.diff(instants).max())
    items = items + search((span[0] - reach, span[0])) + search((span[1], span[1] + reach))
    return list({(item.id, item.url): item for item in items}.values())


def _selected(items: list[Document], spec: Input) -> list[Document]:
    chosen = [item for item in items if item.id.startswith(spec.id_prefix or "")]
    if items and not chosen:
        raise InputError(
            f"no item's id starts with {spec.id_prefix!r}: they are like "
            f"{listing((item.id for item in items), 2)}. Correct `id_prefix`."
        )
    products = {found[0] for item in chosen if (found := re.match(r"M[OYC]D\d\d", item.id))}
    if len(products) > 1:
        raise InputError(
            f"the items mix the MODIS products {listing(sorted(products))}. Choose one with "
            f"`id_prefix: {min(products)}`."
        )
    return chosen
