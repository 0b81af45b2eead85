"""Cutting points, a box or polygons out of an output, fetching only the chunks that hold them."""

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product
from typing import Any

import numpy as np
import shapely
import xarray as xr

from cloudflux import storage
from cloudflux.analysis.cube import Cube
from cloudflux.analysis.regions import Region, area_matrix, box_around, tile_edges, within
from cloudflux.analysis.study import checked_box, checked_time, chosen_regions
from cloudflux.analysis.sweeps import ratio, weighted_sums
from cloudflux.errors import InputError, about
from cloudflux.grid import GLOBE, Grid, Tile
from cloudflux.output.collection import asset_url
from cloudflux.tables.typed_list import TypedList
from cloudflux.variables import FLUXES
from cloudflux.wording import listing, suggestion

Location = str | os.PathLike[str]
Points = Location | Mapping[str, tuple[float, float]] | Sequence[tuple[float, float]]
_LAT_HEADINGS = ("lat", "latitude", "location_lat")
_LON_HEADINGS = ("lon", "longitude", "long", "location_long")
_NAME_HEADINGS = ("site", "site_id", "name", "id")
log = logging.getLogger(__name__)


def extract(
    output: Location,
    variables: Sequence[str] = (),
    *,
    points: Points | None = None,
    bbox: Sequence[float] | None = None,
    regions: Any = None,
    name_field: str | None = None,
    only: Sequence[str] = (),
    mean: bool = False,
    start: str | int | None = None,
    end: str | int | None = None,
    anonymous: bool = False,
    to: Location | None = None,
) -> xr.Dataset:
    """Series at `points` (latitude, longitude); the cells of a box or polygons; or their `mean`.

    The default `variables` are the fluxes alone. `to` is a .csv, .nc or .tif file to write.
    """
    from cloudflux.analysis import writing

    box, time = checked_box(bbox), checked_time(start, end)
    if sum(each is not None for each in (points, box, regions)) > 1 or (
        mean and points is not None
    ):
        raise InputError("give points, a box or polygons, and --mean only with the last two.")
    write = None if to is None else writing.writer_for(to)
    polygons = chosen_regions({"regions": regions, "name_field": name_field, "only": only})
    access = "anonymous" if anonymous else None
    cube = Cube.open(asset_url(storage.absolute(os.fspath(output)), "data", access), access)
    names = _layers(cube.data, [variables] if isinstance(variables, str) else variables, mean)
    cube = cube.during(time.start, time.end)
    data = cube.data
    if points is not None:
        found = _at_points(data[names], cube.grid, _named_points(points))
    else:
        chosen = within(polygons or [Region.from_box("all", box or cube.grid.box)], cube.grid.box)
        cube = cube.around(box_around(chosen))
        found = _means(cube, names, chosen) if mean else _cells(cube, names, polygons)
    if "time" in found.dims:
        found = found.assign_coords(time_bounds=data["time_bounds"].variable)
    stale = ("geospatial_", "time_coverage_", "cdm_", "cloudflux_")
    found.attrs = {key: each for key, each in data.attrs.items() if not key.startswith(stale)}
    if write:
        write(found)
    return found


def _layers(data: xr.Dataset, asked: Sequence[str], mean: bool) -> list[str]:
    layers = [str(name) for name in data.data_vars]
    amounts = [name for name in layers if data[name].dtype.kind == "f"]
    if list(asked) == ["all"]:
        return amounts if mean else layers
    for name in asked:
        if name not in layers:
            raise InputError(f"the output has no {name!r}. {suggestion(name, layers)}")
        if mean and name not in amounts:
            raise InputError(f"{name} holds flags, which have no mean. Leave it or --mean out.")
    return list(dict.fromkeys(asked)) or [name for name in layers if name in FLUXES]


def _named_points(points: Points) -> dict[str, tuple[float, float]]:
    if isinstance(points, str | os.PathLike):
        with about(storage.public(os.fspath(points))):
            return _points_in_table(points)
    if isinstance(points, Mapping):
        return dict(points)
    return {f"point {number}": point for number, point in enumerate(points, 1)}


def _points_in_table(path: str | os.PathLike[str]) -> dict[str, tuple[float, float]]:
    table = TypedList.read(path, {*_LAT_HEADINGS, *_LON_HEADINGS, *_NAME_HEADINGS})
    points = list(zip(table.numbers(*_LAT_HEADINGS), table.numbers(*_LON_HEADINGS), strict=True))
    if not set(_NAME_HEADINGS) & set(table.headings):
        return _named_points(points)
    names = table.texts(*_NAME_HEADINGS)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"it has {name!r} twice. Rename one.")
    return dict(zip(names, points, strict=True))


def _at_points(data: xr.Dataset, grid: Grid, points: dict[str, tuple[float, float]]) -> xr.Dataset:
    try:
        lat, lon = np.array(list(points.values()), float).T
    except ValueError:
        raise InputError("points: give one or more pairs of latitude and longitude.") from None
    names = np.array(list(points), object)
    if (wrong := ~((np.abs(lat) <= 90) & (np.abs(lon) <= 360))).any():
        raise InputError(
            f"{listing(names[wrong])}: no place on Earth. Give latitude, then longitude."
        )
    rows, columns = grid.locate(lat, lon)
    if (outside := rows < 0).all():
        raise InputError(f"no point is in the box {list(grid.box)}. Give latitude, then longitude.")
    if outside.any():
        log.warning("left out, as outside the box %s: %s", list(grid.box), listing(names[outside]))
    names, lat, lon, rows, columns = (each[~outside] for each in (names, lat, lon, rows, columns))
    found = xr.Dataset(coords={"site": names})
    for name, layer in data.data_vars.items():
        values = _gather(layer, rows, columns)
        found[name] = ("site", *layer.dims[:-2]), values, _off_grid(layer)
        if (
            values.dtype.kind == "f"
            and (empty := np.isnan(values.reshape(len(rows), -1)).all(1)).any()
        ):
            log.warning("%s has no value in the cell of %s", name, listing(names[empty]))
    found = found.assign_coords(
        lat=("site", lat, {"units": "degrees_north", "standard_name": "latitude"}),
        lon=("site", lon, {"units": "degrees_east", "standard_name": "longitude"}),
    )
    return found.assign_coords(time=data["time"].variable) if "time" in found.dims else found


def _gather(layer: xr.DataArray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each chunk is fetched once, however many points it holds."""
    height, width = layer.encoding["chunks"][-2:]
    chunk = rows // height * 2**32 + columns // width
    values = np.empty((len(rows), *layer.shape[:-2]), layer.dtype)

    def fill(number: int) -> None:
        own = chunk == number
        (lat, down), (lon, across) = (
            np.unique(x[own], return_inverse=True) for x in (rows, columns)
        )
        values[own] = layer.variable.isel(lat=lat, lon=lon).to_numpy()[..., down, across].T

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(fill, np.unique(chunk)))
    return values


def _off_grid(layer: xr.DataArray) -> dict[str, Any]:
    return {key: each for key, each in layer.attrs.items() if key != "grid_mapping"}


def _cells(cube: Cube, names: list[str], polygons: list[Region]) -> xr.Dataset:
    import dask.array

    bounds = {key: cube.data[key].variable for key in ("lat_bounds", "lon_bounds")}
    found = cube.data[names].assign_coords(bounds).chunk(sizes := cube.blocks(names))
    if not polygons:
        return found
    shape = Region("", shapely.union_all([each.shape for each in polygons]))

    def share(block_info: Any) -> np.ndarray:
        tile = Tile(*(range(*span) for span in block_info[None]["array-location"]))
        edges = tile_edges(cube.grid, tile)
        return (shape.areas(*edges) / Region.from_box("", GLOBE).areas(*edges)).astype("float32")

    chunks = sizes["lat"], sizes["lon"]
    shares = dask.array.map_blocks(share, chunks=chunks, meta=np.empty((0, 0), "float32"))
    attrs = {"long_name": "share of the cell inside the polygons", "units": "1"}
    found["region_fraction"] = ("lat", "lon"), shares, attrs | {"grid_mapping": "crs"}
    for name in names:
        fill = np.nan if found[name].dtype.kind == "f" else 0
        found[name] = found[name].where(found["region_fraction"] > 0, fill)
    return found


def _means(cube: Cube, names: list[str], regions: list[Region]) -> xr.Dataset:
    """Weighted by the land inside each region. `coverage` is that of the first layer."""
    data, steps = cube.data, cube.data.sizes["time"]
    sums, land = np.zeros((len(names), 2, len(regions), steps)), np.zeros(len(regions))
    spans = {
        dim: [range(*ends) for ends in pairwise(np.cumsum([0, *sizes]))]
        for dim, sizes in ({"time": (steps,)} | cube.blocks(names)).items()
    }
    for tile in (Tile(*each) for each in product(spans["lat"], spans["lon"])):
        if not (weights := area_matrix(regions, *tile_edges(cube.grid, tile))).nnz:
            continue
        own = data.isel(lat=tile.slices[0], lon=tile.slices[1])
        weights.data *= own["land_fraction"].to_numpy().ravel()[weights.indices]
        land += weights.sum(axis=1)
        for (number, name), block in product(enumerate(names), spans["time"]):
            span = slice(block.start, block.stop)
            values = own[name].isel(time=span, missing_dims="ignore").to_numpy()
            sums[number, ..., span] += weighted_sums(weights, values.reshape(-1, tile.cells.size).T)
    dims = "region", "time"
    found = {
        n: (dims, ratio(*each).astype("float32"), _off_grid(data[n]))
        for n, each in zip(names, sums, strict=True)
    }
    attrs = {"long_name": "share of the region's land that has a value", "units": "1"}
    found["coverage"] = dims, ratio(sums[0, 1], land[:, None]).astype("float32"), attrs
    return xr.Dataset(
        found, {"region": [each.name for each in regions], "time": data["time"].variable}
    )
