"""Finding a variable's spatial axes and its projection among a file's arrays."""

import numpy as np

from cloudflux.errors import InputError
from cloudflux.formats.cf.calendars import is_time_units
from cloudflux.formats.container import Array, Container
from cloudflux.formats.geometry import Axis, Geometry, from_degrees, parse_crs

_NAMES = {
    "lat": ("lat", "latitude", "lats", "nav_lat"),
    "lon": ("lon", "longitude", "long", "lons", "nav_lon"),
    "y": ("y", "projection_y_coordinate", "grid_latitude", "rlat", "northing"),
    "x": ("x", "projection_x_coordinate", "grid_longitude", "rlon", "easting"),
}
_MODEL_SPHERES = (6370000.0, 6371229.0)  # WRF's, and most other weather models'


def spatial_dims(container: Container, array: Array) -> tuple[str, str] | None:
    roles = {_role(container, dim): dim for dim in array.dims}
    y, x = roles.get("lat") or roles.get("y"), roles.get("lon") or roles.get("x")
    return (y, x) if y and x else None


def gridded_names(container: Container) -> list[str]:
    """The variables that lie on a grid, without coordinates and their bounds."""
    return [
        name
        for name, array in container.items()
        if len(array.dims) >= 2
        and array.dtype.kind in "fiub"
        and spatial_dims(container, array)
        and _named_role(name, array) not in ("lat", "lon")
    ]


def geometry_of(
    container: Container,
    array: Array,
    dims: tuple[str, str],
    crs: str | None,
    fallback: str | None = None,
) -> Geometry:
    """`crs` overrides the file's projection; `fallback` stands in where it has none."""
    y, x = (coordinate_of(container, dim) for dim in dims)
    if y is None or x is None:
        raise InputError(
            "it has no one-dimensional coordinates. A curvilinear or unstructured grid needs "
            "regridding first."
        )
    mapping = container.get(array.text("grid_mapping").split(":")[0] or "spatial_ref")
    in_degrees = _role(container, dims[0]) == "lat" or "degrees_n" in y.text("units")
    text = crs or (None if in_degrees and not _is_rotated(mapping) else _mapping_text(mapping))
    text = text or (None if in_degrees else fallback)
    if text is None and not in_degrees and not _looks_like_degrees(y.values(), x.values(), y):
        raise InputError("its x and y have no projection. Add `crs`, as in EPSG:6933.")
    if text and (parsed := parse_crs(text)).is_geographic and not parsed.is_derived:
        text = None
    kinds = ("plain", "plain") if text else ("lat", "lon")
    axes = [_axis(container, *each) for each in zip(dims, (y, x), kinds, strict=True)]
    if text and mapping is not None and text not in (crs, fallback):
        text = _fitted_to_latitudes(container, dims, mapping, text, *axes)
    return Geometry(axes[0], axes[1], text)


def coordinate_of(container: Container, dim: str) -> Array | None:
    if (own := container.get(dim)) is not None and own.dims == (dim,):
        return own
    for name, array in container.items():
        if array.dims == (dim,) and (
            _named_role(name, array) or is_time_units(array.text("units"))
        ):
            return array
    return None


def _role(container: Container, dim: str) -> str | None:
    named = _named_role(dim, Array.from_values((), 0))
    # The dimension's name comes first: files are known with the two units swapped.
    if named in ("lat", "lon") or (coordinate := coordinate_of(container, dim)) is None:
        return named
    described = _named_role("", coordinate)
    return described if described in ("lat", "lon") else named or described


def _named_role(name: str, array: Array) -> str | None:
    for word in (name.lower(), array.text("standard_name")):
        if role := next((role for role, names in _NAMES.items() if word in names), None):
            return role
    units = array.text("units").lower().replace("degrees", "degree").replace(" ", "_")
    if units.startswith(("degree_n", "degree_e")):
        return "lat" if units[7] == "n" else "lon"
    return {"Y": "y", "X": "x"}.get(array.text("axis"))


def _axis(container: Container, dim: str, coordinate: Array, kind: str) -> Axis:
    bounds = container.get(coordinate.text("bounds"))
    centres, edges = coordinate.values(), bounds.values() if bounds else None
    scale = coordinate.attrs.get("scale_factor", 1) * (
        1000 if coordinate.text("units") == "km" else 1
    )
    if scale != 1 or coordinate.attrs.get("add_offset"):
        centres = centres * float(scale) + coordinate.attrs.get("add_offset", 0)
        edges = None if edges is None else edges * float(scale)
    return Axis.from_centres(dim, centres, edges, kind)


def _looks_like_degrees(y: np.ndarray, x: np.ndarray, coordinate: Array) -> bool:
    """Plain x and y within the globe's range, that are no cell numbers and claim no other unit."""
    counts = y[0] in (0, 1) and x[0] in (0, 1) and (np.diff(y) == 1).all()
    other = coordinate.text("units") in ("m", "km") or "grid" in coordinate.text("standard_name")
    return bool(np.abs(y).max() <= 90 and np.abs(x).max() <= 360 and not counts and not other)


def _is_rotated(mapping: Array | None) -> bool:
    return mapping is not None and "rotated" in mapping.text("grid_mapping_name")


def _mapping_text(mapping: Array | None, **changes: float) -> str | None:
    if mapping is None:
        return None
    if text := mapping.text("crs_wkt") or mapping.text("spatial_ref"):
        return text
    if mapping.text("grid_mapping_name") == "latitude_longitude":
        return "EPSG:4326"
    import pyproj

    attrs = {name: np.asarray(value).tolist() for name, value in mapping.attrs.items()}
    # Naming the meridian spares pyproj a slow search of its database.
    attrs.setdefault("longitude_of_prime_meridian", 0.0)
    try:
        return str(pyproj.CRS.from_cf(attrs | changes).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"its grid mapping cannot be read ({error}). Add `crs`.") from None


def _fitted_to_latitudes(
    container: Container, dims: tuple[str, str], mapping: Array, text: str, y: Axis, x: Axis
) -> str:
    """Models often leave out that their Earth is a sphere: check against the cells' own places."""
    fields = {
        _named_role(name, each): each for name, each in container.items() if each.dims == dims
    }
    if not {"lat", "lon"} <= set(fields):
        return text
    rows, columns = np.array([0, 0, -1, -1]) % len(y), np.array([0, -1, 0, -1]) % len(x)
    lon, lat = (
        np.array([fields[role].read((int(i), int(j))) for i, j in zip(rows, columns, strict=True)])
        for role in ("lon", "lat")
    )
    if not (np.abs(lat) <= 90).all():
        return text

    def miss(candidate: str) -> float:
        found_x, found_y = from_degrees(candidate).transform(lon, lat)
        return float(np.hypot(found_x - x.centres[columns], found_y - y.centres[rows]).max())

    if miss(text) > 0.01 * x.cell_size:
        spheres = [str(_mapping_text(mapping, earth_radius=radius)) for radius in _MODEL_SPHERES]
        text = min([text, *spheres], key=miss)
    if not miss(text) <= x.cell_size:
        raise InputError("its grid mapping disagrees with its latitudes. Add the right `crs`.")
    return text
