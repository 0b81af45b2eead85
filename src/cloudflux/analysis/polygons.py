"""Reading polygons from GeoJSON and shapefiles."""

import io
import json
import logging
import os
import struct
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from cloudflux import storage
from cloudflux.analysis.regions import Region
from cloudflux.errors import InputError, about
from cloudflux.formats.geometry import parse_crs
from cloudflux.wording import listing, suggestion

log = logging.getLogger(__name__)
Feature = tuple[dict[str, Any], Any]  # its properties, and its geometry as GeoJSON
_NAME_FIELDS = ("name", "basin", "region", "id")


def read_regions(
    source: Any, name_field: str | None = None, only: Sequence[str] = ()
) -> list[Region]:
    """From a path or URL, a GeoJSON mapping, or anything with a `__geo_interface__`.
    Features of one name make one region."""
    source = getattr(source, "__geo_interface__", source)
    in_memory = isinstance(source, Mapping)
    with about("regions" if in_memory else storage.public(os.fspath(source))):
        features, crs = (
            _geojson(source) if in_memory else _read(storage.absolute(os.fspath(source)))
        )
        names, only = _names(features, name_field), [only] if isinstance(only, str) else only
        if unknown := [name for name in only if name not in names]:
            raise InputError(
                f"no polygon is called {unknown[0]!r}. {suggestion(unknown[0], names)}"
            )
        parts: dict[str, list[shapely.Geometry]] = {name: [] for name in only or names}
        for name, (_, geometry) in zip(names, features, strict=True):
            if name in parts and geometry:
                parts[name] += _polygons(name, geometry, crs)
        if not any(parts.values()):
            raise InputError("it holds no polygon. Points and lines have no area.")
        if empty := [name for name, found in parts.items() if not found]:
            log.warning("left out, as they are no polygons: %s", listing(empty))
        return [Region(name, shapely.union_all(found)) for name, found in parts.items() if found]


def _read(url: str) -> tuple[list[Feature], str | None]:
    data = storage.read_bytes(url)
    if data.startswith(b"PK"):
        return _shapefile(_unzipped(data))
    if (suffix := storage.name_of(url)[-4:]).lower() == ".shp":
        parts = {"shp": data}
        for kind in ("shx", "dbf", "prj", "cpg"):
            stem, _, query = url.rpartition(suffix)
            if storage.exists(
                other := f"{stem}.{kind.upper() if suffix.isupper() else kind}{query}"
            ):
                parts[kind] = storage.read_bytes(other)
        return _shapefile(parts)
    try:
        return _geojson(json.loads(data))
    except (ValueError, RecursionError, AttributeError, TypeError, KeyError):
        raise InputError("this is not GeoJSON, a .shp file or a zipped shapefile.") from None


def _unzipped(data: bytes) -> dict[str, bytes]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        stems = [name[:-4] for name in names if name.lower().endswith(".shp")]
        if len(stems) != 1:
            raise InputError(f"it holds {len(stems)} shapefiles. Unzip it and name one .shp file.")
        return {name[-3:].lower(): archive.read(name) for name in names if name[:-4] == stems[0]}
    except zipfile.BadZipFile:
        raise InputError("the archive is damaged or cut short. Fetch it again.") from None


def _shapefile(parts: dict[str, bytes]) -> tuple[list[Feature], str | None]:
    import shapefile

    if "dbf" not in parts:
        raise InputError("its .dbf file, which has the names, is missing. Put it beside the .shp.")
    declared = parts.get("cpg", b"utf-8").decode("ascii", "replace").split() or ["utf-8"]
    for encoding in (declared[-1], "latin-1"):
        files: Any = {k: io.BytesIO(parts[k]) for k in ("shp", "shx", "dbf") if k in parts}
        try:
            features: Any = [
                (each.record.as_dict(), each.shape.__geo_interface__ if each.shape.points else None)  # type: ignore[union-attr]
                for each in shapefile.Reader(**files, encoding=encoding).iterShapeRecords()
            ]
        except (shapefile.ShapefileException, struct.error, ValueError, LookupError):
            continue
        return features, parts.get("prj", b"").decode("latin-1") or None
    raise InputError("the shapefile is damaged or cut short. Fetch it again.")


def _geojson(content: Mapping[str, Any]) -> tuple[list[Feature], str | None]:
    if "type" not in content:
        raise InputError("this is not GeoJSON: it has no `type`. Give a geometry or features.")
    features = content["features"] if content["type"] == "FeatureCollection" else [content]
    crs = ((content.get("crs") or {}).get("properties") or {}).get("name")
    return [
        (
            ({"id": each["id"]} if "id" in each else {}) | (each.get("properties") or {}),
            each.get("geometry") if each["type"] == "Feature" else each,
        )
        for each in features
    ], crs


def _names(features: list[Feature], field: str | None) -> list[str]:
    fields = list(dict.fromkeys(key for properties, _ in features for key in properties))
    if field is not None and field not in fields:
        raise InputError(f"it has no field {field!r}. {suggestion(field, fields)}")
    usual = (key for wanted in _NAME_FIELDS for key in fields if key.lower() == wanted)
    field = field or next(usual, "")
    names = [properties.get(field) for properties, _ in features]
    return [f"polygon {n}" if name in (None, "") else str(name) for n, name in enumerate(names, 1)]


def _polygons(name: str, geometry: Any, crs: str | None) -> list[shapely.Geometry]:
    try:
        parts = _with_area(shape(geometry))
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        IndexError,
        shapely.errors.ShapelyError,
    ):
        raise InputError(f"{name!r} has no valid geometry. Export the file again.") from None
    if crs and not parse_crs(crs).is_geographic:
        parts = [_in_degrees(name, part, crs) for part in parts]
    for part in parts:
        west, south, east, north = part.bounds
        if not (-360 <= west <= east <= 360.001 and -90.001 <= south <= north <= 90.001):
            raise InputError(
                f"{name!r} lies at {[west, south, east, north]}, which is not longitude and "
                "latitude. Add the shapefile's .prj, or export it in EPSG:4326."
            )
        jumps = np.abs(np.diff(shapely.get_coordinates(part.exterior)[:, 0]))
        if ((jumps > 180) & (jumps < 359.999)).any():
            log.warning(
                "%s has an edge over 180 degrees long. If it should cross the date line, split "
                "it there or let its longitudes pass 180",
                name,
            )
    mended = [piece for part in parts for piece in _with_area(shapely.make_valid(part))]
    return [piece for piece in mended if piece.area]


def _with_area(geometry: shapely.Geometry) -> list[shapely.Geometry]:
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]


def _in_degrees(name: str, polygon: shapely.Geometry, crs: str) -> shapely.Geometry:
    import pyproj

    transformer = pyproj.Transformer.from_crs(parse_crs(crs), 4326, always_xy=True)
    rings: list[np.ndarray] = []
    # A straight edge in the projection is a curve in degrees.
    for ring in shapely.get_rings(shapely.segmentize(polygon, polygon.length / 1000)):
        lon, lat = transformer.transform(*shapely.get_coordinates(ring).T)
        if not np.isfinite(lon).all() or abs((lon := np.unwrap(lon, period=360))[0] - lon[-1]) > 1:
            raise InputError(f"{name!r} circles a pole or leaves the globe. Give it in EPSG:4326.")
        turn = 360 * round((rings[0][0, 0] - lon[0]) / 360) if rings else 0
        rings.append(np.stack([lon + turn, lat], axis=1))
    return shapely.Polygon(rings[0], rings[1:])
