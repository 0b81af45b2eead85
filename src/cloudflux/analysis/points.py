"""Named points, and the series of the cells that hold them."""

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from cloudflux import storage
from cloudflux.analysis.cube import attrs_without_grid
from cloudflux.errors import InputError, about
from cloudflux.grid import Grid, Tile
from cloudflux.indexing import chunks_touched
from cloudflux.tables.typed_list import TypedList
from cloudflux.wording import listing

log = logging.getLogger(__name__)

Location = str | os.PathLike[str]
LatLon = tuple[float, float]
# A table of points, or the points themselves with or without names.
Points = Location | Mapping[str, LatLon] | Sequence[LatLon]

_LAT_HEADINGS = ("lat", "latitude", "location_lat")
_LON_HEADINGS = ("lon", "longitude", "long", "location_long")
_NAME_HEADINGS = ("site", "site_id", "name", "id")
_FETCHING_THREADS = 4


def named_points(points: Points) -> dict[str, LatLon]:
    """The points by name. Those that have no names are numbered from 1."""
    if isinstance(points, str | os.PathLike):
        with about(storage.public(os.fspath(points))):
            return _read_points(points)
    if isinstance(points, Mapping):
        return dict(points)
    return {f"point {number}": lat_lon for number, lat_lon in enumerate(points, 1)}


def series_at_points(data: xr.Dataset, grid: Grid, points: dict[str, LatLon]) -> xr.Dataset:
    """Each layer's values in the cell that holds each point, along a new `site` dimension."""
    names, lat, lon = _points_on_grid(points, grid)
    rows, columns = grid.locate(lat, lon)
    series = xr.Dataset(coords={"site": names})
    for layer_name, layer in data.data_vars.items():
        values = _read_cells(layer, rows, columns)
        series[layer_name] = ("site", *layer.dims[:-2]), values, attrs_without_grid(layer)
        if values.dtype.kind == "f":
            is_empty = np.isnan(values.reshape(len(names), -1)).all(axis=1)
            if is_empty.any():
                log.warning(
                    "%s has no value in the cell of %s", layer_name, listing(names[is_empty])
                )
    series = series.assign_coords(
        lat=("site", lat, {"units": "degrees_north", "standard_name": "latitude"}),
        lon=("site", lon, {"units": "degrees_east", "standard_name": "longitude"}),
    )
    if "time" in series.dims:
        series = series.assign_coords(time=data["time"].variable)
    return series


def _read_points(path: Location) -> dict[str, LatLon]:
    table = TypedList.read(path, {*_LAT_HEADINGS, *_LON_HEADINGS, *_NAME_HEADINGS})
    points = list(zip(table.numbers(*_LAT_HEADINGS), table.numbers(*_LON_HEADINGS), strict=True))
    if set(_NAME_HEADINGS).isdisjoint(table.headings):
        return named_points(points)
    names = table.texts(*_NAME_HEADINGS)
    commonest_name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"it has {commonest_name!r} twice. Rename one.")
    return dict(zip(names, points, strict=True))


def _points_on_grid(
    points: dict[str, LatLon], grid: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The names, latitudes and longitudes of the points that lie on the grid."""
    try:
        lat, lon = np.array(list(points.values()), float).T
    except ValueError:
        raise InputError("points: give one or more pairs of latitude and longitude.") from None
    names = np.array(list(points), object)
    is_on_earth = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
    if not is_on_earth.all():
        raise InputError(
            f"{listing(names[~is_on_earth])}: not a place on Earth. Give latitude, then longitude."
        )
    is_inside = grid.cell_numbers(lat, lon) >= 0
    box = list(grid.box)
    if not is_inside.any():
        raise InputError(f"no point is in the box {box}. Give latitude, then longitude.")
    if not is_inside.all():
        log.warning("left out, as outside the box %s: %s", box, listing(names[~is_inside]))
    return names[is_inside], lat[is_inside], lon[is_inside]


def _read_cells(layer: xr.DataArray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A layer's values in some cells, with the cells first. Each chunk is fetched only once."""
    row_count, column_count = layer.shape[-2:]
    height, width = layer.encoding["chunks"][-2:]
    chunk_grid = Tile(
        chunks_touched(range(row_count), height), chunks_touched(range(column_count), width)
    )
    chunk_of_cell = chunk_grid.ravel(rows // height, columns // width)
    values = np.empty((len(rows), *layer.shape[:-2]), layer.dtype)

    def read_chunk(chunk: int) -> None:
        in_chunk = chunk_of_cell == chunk
        distinct_rows, row_of_cell = np.unique(rows[in_chunk], return_inverse=True)
        distinct_columns, column_of_cell = np.unique(columns[in_chunk], return_inverse=True)
        crossings = layer.variable.isel(lat=distinct_rows, lon=distinct_columns).to_numpy()
        values[in_chunk] = crossings[..., row_of_cell, column_of_cell].T

    with ThreadPoolExecutor(_FETCHING_THREADS) as pool:
        list(pool.map(read_chunk, np.unique(chunk_of_cell)))  # `list` raises any thread's error
    return values
