"""What a STAC item says about one of its assets."""

import datetime
import json
from dataclasses import dataclass
from typing import Any

from cloudflux import storage
from cloudflux.catalog.documents import Document
from cloudflux.errors import InputError
from cloudflux.formats.geometry import parse_crs, projected_box
from cloudflux.formats.registry import FORMATS, SUFFIXES
from cloudflux.grid import GLOBE, Box, widened
from cloudflux.job import Input
from cloudflux.storage.link import Link
from cloudflux.wording import listing, suggestion

_READABLE_TYPES = tuple(entry.type_word for entry in FORMATS.values())
_BAND_FIELDS = {
    "units": ("unit",),
    "scale_factor": ("raster:scale", "scale"),
    "add_offset": ("raster:offset", "offset"),
    "_FillValue": ("nodata",),
}


@dataclass(frozen=True, slots=True)
class Scene:
    """Times are seconds since 1970; an instant has no `end`. `attrs` go by their CF names."""

    id: str
    link: Link
    format: str | None
    start: int | None
    end: int | None
    box: Box | None  # the raster's own extent
    footprint: Box | None  # which may hold just its valid pixels
    attrs: dict[str, Any]
    crs: str | None = None
    quality: Link | None = None
    revision: str = ""

    def reach(self, margin: float) -> Box:
        """A box that surely holds the raster, if that is no larger than `margin` degrees."""
        return self.box or widened(self.footprint or GLOBE, margin)


def data_assets(document: Document) -> list[str]:
    def readable(asset: dict[str, Any]) -> bool:
        if {"thumbnail", "overview", "visual", "metadata"} & set(asset.get("roles") or ()):
            return False
        by_name = storage.name_of(asset.get("href", "")).lower().endswith(SUFFIXES)
        return by_name or any(word in (asset.get("type") or "").lower() for word in _READABLE_TYPES)

    return [key for key, asset in document.assets.items() if readable(asset)]


def choose_asset(document: Document, spec: Input, hints: tuple[str, ...]) -> str:
    if isinstance(spec.asset, str):
        if spec.asset not in document.assets:
            raise InputError(
                f"{document.id} has no asset {spec.asset!r}. "
                + suggestion(spec.asset, document.assets)
            )
        return spec.asset
    keys = data_assets(document)
    for wanted in (str(spec.variable).lower(), *hints):
        if key := next((key for key in keys if key.lower() == wanted), None):
            return key
    hrefs = {key: document.assets[key]["href"] for key in keys}
    if len({storage.name_of(href) for href in hrefs.values()}) == 1:  # one file, perhaps mirrored
        return min(keys, key=lambda key: not storage.is_http(hrefs[key]))
    if not keys:
        raise InputError(
            f"{document.id} has no NetCDF, Zarr or GeoTIFF asset. Name one in `asset`."
        )
    raise InputError(f"{document.id} has several assets. Add `asset`, one of: {listing(keys, 24)}.")


def scene_of(item: Document, key: str, spec: Input, collection: Document | None = None) -> Scene:
    """`item` may be a collection that has the asset itself."""
    shared = (collection.content.get("item_assets") or {}).get(key, {}) if collection else {}
    asset = shared | item.assets[key]
    fields = (item.content.get("properties") or {}) | asset
    start, end = item_times(item) if item.kind == "Feature" else (None, None)
    crs = fields.get("proj:wkt2") or fields.get("proj:code") or fields.get("proj:projjson")
    crs = crs or (fields.get("proj:epsg") and f"EPSG:{fields['proj:epsg']}") or None
    crs = json.dumps(crs) if isinstance(crs, dict) else crs
    quality = None
    if spec.quality and (band := spec.quality.asset) and not (spec.files and spec.quality.variable):
        if band not in item.assets:
            raise InputError(
                f"{item.id} has no quality asset {band!r}. {suggestion(band, item.assets)}"
            )
        quality = _link(item, item.assets[band], spec)
    return Scene(
        id=item.id,
        link=_link(item, asset, spec),
        format="zarr" if "zarr" in (asset.get("type") or "") else None,
        start=start,
        end=end,
        box=_raster_box(fields, crs),
        footprint=_footprint(item),
        attrs=_band_attrs(item.content | fields, spec.variable),
        crs=crs,
        quality=quality,
        revision=str(fields.get("file:checksum") or fields.get("updated") or ""),
    )


def item_times(item: Document) -> tuple[int | None, int | None]:
    properties = item.content.get("properties") or {}
    start, end, instant = (
        _seconds(properties.get(key), item)
        for key in ("start_datetime", "end_datetime", "datetime")
    )
    if start is not None and end is not None and end > start:
        return start, end
    return (start if instant is None else instant), None


def _seconds(text: str | None, item: Document) -> int | None:
    if not text:
        return None
    try:
        moment = datetime.datetime.fromisoformat(text.upper())
    except (ValueError, AttributeError):
        raise InputError(f"item {item.id} has the time {text!r}. Write it as RFC 3339.") from None
    return int(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp())


def _link(item: Document, asset: dict[str, Any], spec: Input) -> Link:
    # Of a catalog's storage options only the account is taken: the rest could redirect a login.
    options = asset.get("xarray:storage_options") or {}
    options = options or (asset.get("xarray:open_kwargs") or {}).get("storage_options") or {}
    url = item.resolve(asset["href"])
    home = storage.host_of(spec.catalog or url)
    access = spec.access or ("anonymous" if options.get("anon") is True else None)
    if home == "planetarycomputer.microsoft.com":
        access = access or "planetary-computer"
    return Link(url, access, options.get("account_name"), home)


def _raster_box(fields: dict[str, Any], crs: str | None) -> Box | None:
    shape, corner = fields.get("proj:shape"), fields.get("proj:transform")
    if not (crs and shape and corner) or corner[1] or corner[3]:
        return None
    x = sorted((corner[2], corner[2] + corner[0] * shape[1]))
    y = sorted((corner[5], corner[5] + corner[4] * shape[0]))
    if parse_crs(crs).is_projected or parse_crs(crs).is_derived:
        return projected_box(crs, (x[0], x[1]), (y[0], y[1]))
    return x[0], y[0], x[1], y[1]


def _footprint(item: Document) -> Box | None:
    if not (bbox := item.content.get("bbox")):
        return None
    west, south, east, north = bbox if len(bbox) == 4 else (*bbox[:2], *bbox[3:5])
    return west, south, east + 360 * (east < west), north


def _band_attrs(fields: dict[str, Any], variable: object) -> dict[str, Any]:
    bands = fields.get("bands") or fields.get("raster:bands") or []
    named = [band for band in bands if band.get("name") == variable]
    number = str(variable).removeprefix("band_")
    if not named and number.isdigit():
        named = bands[int(number) - 1 : int(number)]
    described = fields | (named or (bands if len(bands) == 1 else None) or [{}])[0]
    cube = fields.get("cube:variables") or {}
    described |= cube.get(variable, {}) if isinstance(variable, str) else {}
    attrs = {}
    for name, keys in _BAND_FIELDS.items():
        values = [described[key] for key in keys if described.get(key) is not None]
        if values:
            attrs[name] = str(values[0]) if name == "units" else float(values[0])
    return attrs
