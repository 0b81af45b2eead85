"""`catalog add`: plain files and stores, written down as a static STAC catalog."""

import json
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.catalog.documents import Document
from cloudflux.catalog.files import file_items
from cloudflux.catalog.scenes import item_times
from cloudflux.catalog.writing import PROJECTION, STAC_VERSION, extent, footprint, link, rfc3339
from cloudflux.errors import InputError
from cloudflux.formats.cf import intervals
from cloudflux.formats.cf.axes import geometry_of, gridded_names, spatial_dims
from cloudflux.formats.cf.calendars import Calendar
from cloudflux.formats.cf.times import TimeCoordinate, time_coordinate_of
from cloudflux.formats.geometry import parse_crs
from cloudflux.formats.opening import open_container
from cloudflux.formats.registry import FORMATS
from cloudflux.grid import GLOBE, stac_box
from cloudflux.storage.link import Link

_UNDATED = {"start_datetime": "0001-01-01T00:00:00Z", "end_datetime": "9999-12-31T23:59:59Z"}


def add_to_catalog(
    catalog: str, collection: str, patterns: Sequence[str], crs: str | None = None
) -> tuple[str, int]:
    """Add or update the files' items. Returns the catalog's URL and how many were indexed."""
    if not re.fullmatch(r"\w[\w.-]{0,199}", collection):
        raise InputError(f"{collection!r} cannot name a collection. Use letters, digits and '._-'.")
    catalog = storage.absolute(catalog)
    root_url = catalog if catalog.endswith(".json") else storage.join(catalog, "catalog.json")
    folder = storage.join(storage.parent(root_url), collection)
    collection_url, up = storage.join(folder, "collection.json"), f"../{storage.name_of(root_url)}"
    root = _existing(root_url, "Catalog") or _new(
        "Catalog", "catalog", f"./{storage.name_of(root_url)}"
    )
    document = _existing(collection_url, "Collection") or _new("Collection", collection, up)

    known = [Document.read(url) for url in Document(document, collection_url).links("item")]
    by_href = {
        each.resolve(next(iter(each.assets.values()))["href"]): each.content for each in known
    }
    taken = {each.id for each in known}
    # Everything is read before anything is written, so a bad file leaves the catalog as it was.
    described = [
        _describe(item, crs) for item in file_items(tuple(map(storage.absolute, patterns)))
    ]
    step = _shared_step([stamps for _, stamps in described if stamps])
    added = []
    for item, stamps in described:
        asset = item["assets"]["data"]
        href = storage.public(asset["href"])
        item["id"] = by_href[href]["id"] if href in by_href else _unused_id(item["id"], taken)
        item["properties"] = {"datetime": None} | _times(item, stamps, step)
        item["collection"], asset["href"] = collection, _relative(href, folder)
        item["links"] = [
            link("root", up),
            link("parent", "./collection.json"),
            link("collection", "./collection.json"),
        ]
        by_href[href] = item
        added.append(item)
    document["extent"] = _extent(list(by_href.values()))
    for item in added:
        _write(storage.join(folder, f"{item['id']}.json"), item)
        _add_link(document, link("item", f"./{item['id']}.json", "application/geo+json"))
    _write(collection_url, document)
    _add_link(root, link("child", f"./{collection}/collection.json"))
    _write(root_url, root)
    return root_url, len(added)


def _describe(document: Document, crs: str | None) -> tuple[dict[str, Any], TimeCoordinate | None]:
    asset = document.assets["data"]
    with open_container(Link(asset["href"])) as (container, kind):
        if not (names := gridded_names(container)):
            raise InputError("it holds no variable on a grid. Leave it out.")
        array = max((container[name] for name in names), key=lambda each: len(each.dims))
        dims = spatial_dims(container, array) or ("y", "x")
        box, stamps = (
            stac_box(geometry_of(container, array, dims, crs).box),
            time_coordinate_of(container, array)[1],
        )
        units = {name: container[name].text("units") for name in names}
    asset["type"] = FORMATS[kind].media_type
    asset["bands"] = [
        {"name": name} | ({"unit": unit} if unit else {}) for name, unit in units.items()
    ]
    item = document.content | {
        "stac_version": STAC_VERSION,
        "bbox": list(box),
        "geometry": footprint(box),
    }
    if crs:
        item["stac_extensions"], asset["proj:wkt2"] = [PROJECTION], parse_crs(crs).to_wkt()
    return item, stamps


def _shared_step(all_stamps: list[TimeCoordinate]) -> str | None:
    """Files of one step each show their spacing only together."""
    try:
        values = np.concatenate([stamps.values for stamps in all_stamps])
        return intervals.infer_step(values, all_stamps[0].calendar)
    except ValueError:
        return None


def _times(item: dict[str, Any], stamps: TimeCoordinate | None, step: str | None) -> dict[str, str]:
    if stamps is None:
        return item["properties"] or _UNDATED
    if stamps.is_climatology or stamps.calendar.month_of(stamps.values).min() < 24:
        return _UNDATED
    calendar: Calendar = stamps.calendar
    starts = ends = stamps.values
    if stamps.bounds is not None and np.diff(stamps.bounds).all():
        starts, ends = intervals.from_bounds(*np.sort(stamps.bounds).T, calendar)  # type: ignore[call-arg]
    elif step:
        starts, ends = intervals.from_stamps(stamps.values, calendar, step, None)
    start, end = calendar.to_real(np.array([starts.min(), ends.max()]))
    if start == end:
        return {"datetime": rfc3339(start)}
    return {"start_datetime": rfc3339(start), "end_datetime": rfc3339(end - np.timedelta64(1, "s"))}


def _extent(items: list[dict[str, Any]]) -> dict[str, Any]:
    boxes = np.array([item.get("bbox") or GLOBE for item in items], float)
    crossing = (boxes[:, 0] > boxes[:, 2]).any()
    west, east = (-180.0, 180.0) if crossing else (boxes[:, 0].min(), boxes[:, 2].max())
    times = [time for item in items for time in item_times(Document(item)) if time is not None]
    first, last = (np.datetime64(time, "s") for time in (min(times), max(times)))
    return extent((west, boxes[:, 1].min(), east, boxes[:, 3].max()), first, last)


def _existing(url: str, kind: str) -> dict[str, Any] | None:
    if not storage.exists(url):
        return None
    if (document := Document.read(url)).kind != kind:
        raise InputError(
            f"{storage.public(url)} is a {document.kind}, not a {kind}. Choose another."
        )
    return document.content


def _new(kind: str, name: str, root: str) -> dict[str, Any]:
    links = [link("root", root), *([link("parent", root)] if kind == "Collection" else [])]
    content = {"type": kind, "stac_version": STAC_VERSION, "id": name, "links": links}
    content["description"] = "Gridded files indexed by cloudflux."
    return content | ({"license": "other"} if kind == "Collection" else {})


def _unused_id(file_name: str, taken: set[str]) -> str:
    stem = re.sub(r"[^\w.-]", "_", file_name.rpartition(".")[0] or file_name)
    name, number = stem, 1
    while name in taken or name == "collection":
        number += 1
        name = f"{stem}-{number}"
    taken.add(name)
    return name


def _relative(href: str, folder: str) -> str:
    """Relative within one disk or bucket, so that catalog and data can move together."""
    same_store = href.split("/")[:3] == folder.split("/")[:3] or (
        storage.is_local(href) and storage.is_local(folder)
    )
    if not same_store:
        return href
    return os.path.relpath(*("/" + url.rpartition("://")[2].lstrip("/") for url in (href, folder)))


def _add_link(document: dict[str, Any], new: dict[str, str]) -> None:
    if all(each["href"] != new["href"] for each in document["links"]):
        document["links"].append(new)


def _write(url: str, content: dict[str, Any]) -> None:
    storage.write_bytes(url, json.dumps(content, indent=1).encode())
