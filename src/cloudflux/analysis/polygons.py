"""Reading polygons from GeoJSON and shapefiles."""

import io
import json
import logging
import os
import struct
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.geometry import shape

from cloudflux import storage
from cloudflux.analysis.regions import Region
from cloudflux.errors import InputError, about
from cloudflux.formats.geometry import parse_crs
from cloudflux.wording import listing, suggestion

log = logging.getLogger(__name__)

_NAME_FIELDS = ("name", "basin", "region", "id")  # in order of preference
_ZIP_SIGNATURE = b"PK"
_GEOMETRY_ERRORS = (
    ValueError,
    TypeError,
    KeyError,
    AttributeError,
    IndexError,
    shapely.errors.ShapelyError,
)
# A straight line in a projection is a curve in degrees, so an outline is cut into short segments.
_SEGMENTS_PER_OUTLINE = 1000


class _Feature(NamedTuple):
    properties: dict[str, Any]
    geometry: Any  # as GeoJSON, or None


class _FeatureSet(NamedTuple):
    features: list[_Feature]
    crs: str | None  # None means longitude and latitude


def read_regions(
    source: Any, name_field: str | None = None, only: Sequence[str] = ()
) -> list[Region]:
    """Read regions from a path or URL, a GeoJSON mapping, or anything with a `__geo_interface__`.

    Features that have the same name make one region.
    """
    source = getattr(source, "__geo_interface__", source)
    wanted = [only] if isinstance(only, str) else only
    if isinstance(source, Mapping):
        with about("regions"):
            return _regions(_parse_geojson(source), name_field, wanted)
    path = os.fspath(source)
    with about(storage.public(path)):
        return _regions(_read_file(storage.absolute(path)), name_field, wanted)


def _regions(content: _FeatureSet, name_field: str | None, wanted: Sequence[str]) -> list[Region]:
    names = _feature_names(content.features, name_field)
    for name in wanted:
        if name not in names:
            raise InputError(f"no polygon is called {name!r}. {suggestion(name, names)}")
    polygons: dict[str, list[shapely.Geometry]] = {name: [] for name in wanted or names}
    for name, feature in zip(names, content.features, strict=True):
        if name in polygons and feature.geometry:
            polygons[name] += _valid_polygons(name, feature.geometry, content.crs)
    if not any(polygons.values()):
        raise InputError("it holds no polygon. Points and lines have no area.")
    without_area = [name for name, parts in polygons.items() if not parts]
    if without_area:
        log.warning("left out, as they are not polygons: %s", listing(without_area))
    return [Region(name, shapely.union_all(parts)) for name, parts in polygons.items() if parts]


def _read_file(url: str) -> _FeatureSet:
    data = storage.read_bytes(url)
    if data.startswith(_ZIP_SIGNATURE):
        return _parse_shapefile(_unzip_shapefile(data))
    suffix = storage.name_of(url)[-4:]
    if suffix.lower() == ".shp":
        return _parse_shapefile({"shp": data} | _read_sidecar_files(url, suffix))
    try:
        return _parse_geojson(json.loads(data))
    except (ValueError, RecursionError, AttributeError, TypeError, KeyError):
        raise InputError("this is not GeoJSON, a .shp file or a zipped shapefile.") from None


def _read_sidecar_files(url: str, suffix: str) -> dict[str, bytes]:
    """The files that lie beside a .shp file, by their extensions in lower case."""
    stem, _, query = url.rpartition(suffix)
    files = {}
    for extension in ("shx", "dbf", "prj", "cpg"):
        spelling = extension.upper() if suffix.isupper() else extension
        sidecar_url = f"{stem}.{spelling}{query}"
        if storage.exists(sidecar_url):
            files[extension] = storage.read_bytes(sidecar_url)
    return files


def _unzip_shapefile(data: bytes) -> dict[str, bytes]:
    """The files of an archive's one shapefile, by their extensions in lower case."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        stems = [name[:-4] for name in names if name.lower().endswith(".shp")]
        if len(stems) != 1:
            raise InputError(f"it holds {len(stems)} shapefiles. Unzip it and name one .shp file.")
        return {name[-3:].lower(): archive.read(name) for name in names if name[:-4] == stems[0]}
    except zipfile.BadZipFile:
        raise InputError("the archive is damaged or cut short. Fetch it again.") from None


def _parse_shapefile(files: dict[str, bytes]) -> _FeatureSet:
    import shapefile

    if "dbf" not in files:
        raise InputError("its .dbf file, which has the names, is missing. Put it beside the .shp.")
    # The .cpg file ends with the encoding of the names, as in "ANSI 1252".
    declared = files.get("cpg", b"utf-8").decode("ascii", "replace").split() or ["utf-8"]
    for encoding in (declared[-1], "latin-1"):
        streams: Any = {
            extension: io.BytesIO(files[extension])
            for extension in ("shp", "shx", "dbf")
            if extension in files
        }
        try:
            reader = shapefile.Reader(**streams, encoding=encoding)
            features = [_shapefile_feature(entry) for entry in reader.iterShapeRecords()]
        except (shapefile.ShapefileException, struct.error, ValueError, LookupError):
            continue
        return _FeatureSet(features, files.get("prj", b"").decode("latin-1") or None)
    raise InputError("the shapefile is damaged or cut short. Fetch it again.")


def _shapefile_feature(entry: Any) -> _Feature:
    properties = entry.record.as_dict()
    return _Feature(properties, entry.shape.__geo_interface__ if entry.shape.points else None)


def _parse_geojson(content: Mapping[str, Any]) -> _FeatureSet:
    if "type" not in content:
        raise InputError("this is not GeoJSON: it has no `type`. Give a geometry or features.")
    members = content["features"] if content["type"] == "FeatureCollection" else [content]
    crs_properties = (content.get("crs") or {}).get("properties") or {}
    crs = crs_properties.get("name")
    return _FeatureSet([_geojson_feature(member) for member in members], crs)


def _geojson_feature(member: Mapping[str, Any]) -> _Feature:
    """A GeoJSON feature, or a bare geometry. Its `id` counts as a property."""
    identifier = {"id": member["id"]} if "id" in member else {}
    properties = identifier | (member.get("properties") or {})
    geometry = member.get("geometry") if member["type"] == "Feature" else member
    return _Feature(properties, geometry)


def _feature_names(features: list[_Feature], name_field: str | None) -> list[str]:
    """The name of each feature. One that has none is named by its number."""
    fields = list(dict.fromkeys(field for feature in features for field in feature.properties))
    if name_field is not None and name_field not in fields:
        raise InputError(f"it has no field {name_field!r}. {suggestion(name_field, fields)}")
    usual_fields = (field for usual in _NAME_FIELDS for field in fields if field.lower() == usual)
    name_field = name_field or next(usual_fields, "")
    names = [feature.properties.get(name_field) for feature in features]
    return [
        f"polygon {number}" if name in (None, "") else str(name)
        for number, name in enumerate(names, 1)
    ]


def _valid_polygons(name: str, geometry: Any, crs: str | None) -> list[shapely.Geometry]:
    """A geometry's polygons in degrees, with any self-intersections repaired."""
    try:
        polygons = _polygons_in(shape(geometry))
    except _GEOMETRY_ERRORS:
        raise InputError(f"{name!r} has no valid geometry. Export the file again.") from None
    if crs and not parse_crs(crs).is_geographic:
        polygons = [_to_degrees(name, polygon, crs) for polygon in polygons]
    for polygon in polygons:
        _check_coordinates(name, polygon)
    repaired = [part for polygon in polygons for part in _polygons_in(shapely.make_valid(polygon))]
    return [polygon for polygon in repaired if polygon.area]


def _check_coordinates(name: str, polygon: shapely.Geometry) -> None:
    west, south, east, north = polygon.bounds
    if not (-360 <= west <= east <= 360.001 and -90.001 <= south <= north <= 90.001):
        raise InputError(
            f"{name!r} lies at {[west, south, east, north]}, which is not longitude and "
            "latitude. Add the shapefile's .prj, or export it in EPSG:4326."
        )
    lon_steps = np.abs(np.diff(shapely.get_coordinates(polygon.exterior)[:, 0]))
    # A step of a full 360 degrees is the side of a zone that goes right round the globe.
    if ((lon_steps > 180) & (lon_steps < 359.999)).any():
        log.warning(
            "%s has an edge over 180 degrees long. If it should cross the antimeridian, split "
            "it there or let its longitudes pass 180",
            name,
        )


def _polygons_in(geometry: shapely.Geometry) -> list[shapely.Geometry]:
    parts = shapely.get_parts(shapely.get_parts(geometry))  # a collection may hold multipolygons
    return [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]


def _to_degrees(name: str, polygon: shapely.Geometry, crs: str) -> shapely.Geometry:
    import pyproj

    transformer = pyproj.Transformer.from_crs(parse_crs(crs), "EPSG:4326", always_xy=True)
    densified = shapely.segmentize(polygon, polygon.length / _SEGMENTS_PER_OUTLINE)
    rings: list[np.ndarray] = []  # the exterior, then the holes
    for ring in shapely.get_rings(densified):
        lon, lat = transformer.transform(*shapely.get_coordinates(ring).T)
        is_on_globe = np.isfinite(lon).all()
        if is_on_globe:
            lon = np.unwrap(lon, period=360)
        # Once unwrapped, a ring round a pole ends 360 degrees from where it began.
        if not is_on_globe or abs(lon[0] - lon[-1]) > 1:
            raise InputError(f"{name!r} circles a pole or leaves the globe. Give it in EPSG:4326.")
        # A hole must follow the same longitude convention as the exterior.
        shift = 360 * round((rings[0][0, 0] - lon[0]) / 360) if rings else 0
        rings.append(np.stack([lon + shift, lat], axis=1))
    return shapely.Polygon(rings[0], rings[1:])
