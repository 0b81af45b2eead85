"""Cutting points, a box or polygons out of an output, fetching only the chunks that hold them."""

import os
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import shapely
import xarray as xr

from cloudflux import storage
from cloudflux.analysis.cube import Cube, attrs_without_grid
from cloudflux.analysis.points import Location, Points, named_points, series_at_points
from cloudflux.analysis.regions import Region, area_matrix, box_around, regions_in_box, tile_edges
from cloudflux.analysis.study import WHOLE_AREA, checked_box, checked_time, chosen_regions
from cloudflux.analysis.sweeps import ratio, weighted_sums
from cloudflux.errors import InputError
from cloudflux.grid import Tile
from cloudflux.output.collection import asset_url
from cloudflux.variables import FLUXES
from cloudflux.wording import suggestion

# Attributes that start with these describe the whole store, and are not true of a part of it.
_WHOLE_STORE_PREFIXES = ("geospatial_", "time_coverage_", "cdm_", "cloudflux_")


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
    """Cut the series at some points, or the cells of a box or of polygons, out of an output.

    Give at most one of `points`, `bbox` and `regions`. With none, the whole grid is taken.

    Parameters
    ----------
    output : path or URL
        An output's folder, or its collection.json.
    variables : sequence of str, optional
        The layers to take, or ``["all"]``. The default is the fluxes alone.
    points : sequence, mapping, path or URL, optional
        Pairs of (latitude, longitude) in degrees, a mapping from names to such pairs, or a table
        with the columns `lat`, `lon` and optionally `site`. A table may be delimited text, gzipped
        or not, an xlsx workbook or Parquet.
    bbox : (west, south, east, north), optional
        In degrees. It may cross the antimeridian, and the longitudes then go on past 180.
    regions : path, URL, GeoJSON mapping, or Shapely or GeoPandas object, optional
        Polygons. A file is GeoJSON or a shapefile, zipped or not.
    name_field : str, optional
        The field that names the polygons. The default is `name`, `basin`, `region` or `id`.
    only : sequence of str, optional
        The names of the polygons to use. The default is all of them.
    mean : bool, default False
        Whether to average over the box or over each polygon, weighted by the land inside it.
    start, end : str or int, optional
        The first and last year, month or day, such as 2004 or "2004-07". Both are included.
    anonymous : bool, default False
        Whether to read an open bucket without logging in.
    to : path or URL, optional
        A file to write as well: .csv, .nc, or .tif for a Cloud Optimized GeoTIFF of one layer.

    Returns
    -------
    xarray.Dataset
        The layers, in the units of the output. Their dimensions are:

        - for points, (site, time), with each site's `lat` and `lon`;
        - for a box or polygons, (time, lat, lon), as Dask arrays. For polygons, `region_fraction`
          is the share of each cell inside them. A cell outside them is NaN, or 0 for flags;
        - with `mean`, (region, time). `coverage` is the share of the region's land where the first
          layer has a value.

    Examples
    --------
    The series at a tower, and a basin's mean::

        extract("out/le-global", points={"Hainich": (51.08, 10.45)})
        extract("out/le-global", regions="basins.zip", only=["Amazon"], mean=True, to="amazon.csv")
    """
    from cloudflux.analysis import writing

    box = checked_box(bbox)
    time = checked_time(start, end)
    selections = [choice for choice in (points, box, regions) if choice is not None]
    if len(selections) > 1 or (mean and points is not None):
        raise InputError("give points, a box or polygons, and --mean only with the last two.")
    write = None if to is None else writing.writer_for(to)
    polygons = chosen_regions({"regions": regions, "name_field": name_field, "only": only})

    access = "anonymous" if anonymous else None
    store_url = asset_url(storage.absolute(os.fspath(output)), "data", access)
    cube = Cube.open(store_url, access)
    names = _choose_layers(cube.data, variables, mean)
    cube = cube.select_dates(time.start, time.end)
    if points is not None:
        extracted = series_at_points(cube.data[names], cube.grid, named_points(points))
    else:
        areas = polygons or [Region.from_box(WHOLE_AREA, box or cube.grid.box)]
        areas = regions_in_box(areas, cube.grid.box)
        part = cube.select_box(box_around(areas))
        extracted = _region_means(part, names, areas) if mean else _cells(part, names, polygons)

    if "time" in extracted.dims:
        extracted = extracted.assign_coords(time_bounds=cube.data["time_bounds"].variable)
    extracted.attrs = {
        key: value
        for key, value in cube.data.attrs.items()
        if not key.startswith(_WHOLE_STORE_PREFIXES)
    }
    if write:
        write(extracted)
    return extracted


def _choose_layers(data: xr.Dataset, requested: Sequence[str], mean: bool) -> list[str]:
    requested = [requested] if isinstance(requested, str) else list(requested)
    layers = [str(name) for name in data.data_vars]
    float_layers = [name for name in layers if data[name].dtype.kind == "f"]
    if requested == ["all"]:
        return float_layers if mean else layers
    for name in requested:
        if name not in layers:
            raise InputError(f"the output has no {name!r}. {suggestion(name, layers)}")
        if mean and name not in float_layers:
            raise InputError(f"{name} holds flags, which have no mean. Leave it or --mean out.")
    return list(dict.fromkeys(requested)) or [name for name in layers if name in FLUXES]


def _cells(cube: Cube, names: list[str], polygons: list[Region]) -> xr.Dataset:
    """The layers as Dask arrays, masked outside the polygons if there are any."""
    import dask.array

    batch_lengths = cube.batch_lengths(names)
    bounds = {key: cube.data[key].variable for key in ("lat_bounds", "lon_bounds")}
    cells = cube.data[names].assign_coords(bounds).chunk(batch_lengths)
    if not polygons:
        return cells
    union = Region("", shapely.union_all([region.shape for region in polygons]))

    def fractions_inside(block_info: Any) -> np.ndarray:  # Dask fills in `block_info` by its name
        rows, columns = block_info[None]["array-location"]
        tile = Tile(range(*rows), range(*columns))
        return union.cell_fractions(*tile_edges(cube.grid, tile)).astype("float32")

    fractions = dask.array.map_blocks(
        fractions_inside,
        chunks=(batch_lengths["lat"], batch_lengths["lon"]),
        meta=np.empty((0, 0), "float32"),
    )
    attrs = {
        "long_name": "share of the cell inside the polygons",
        "units": "1",
        "grid_mapping": "crs",
    }
    cells["region_fraction"] = ("lat", "lon"), fractions, attrs
    for name in names:
        fill = np.nan if cells[name].dtype.kind == "f" else 0
        cells[name] = cells[name].where(cells["region_fraction"] > 0, fill)
    return cells


def _region_means(cube: Cube, names: list[str], regions: list[Region]) -> xr.Dataset:
    """Means weighted by the land inside each region. `coverage` is that of the first layer."""
    sums, land_km2 = _sum_by_region(cube, names, regions)
    dims = ("region", "time")
    variables = {}
    for name, (totals, covered_km2) in sums.items():
        means = ratio(totals, covered_km2).astype("float32")
        variables[name] = dims, means, attrs_without_grid(cube.data[name])
    _, covered_km2 = sums[names[0]]
    coverage = ratio(covered_km2, land_km2[:, None]).astype("float32")
    attrs = {"long_name": "share of the region's land that has a value", "units": "1"}
    variables["coverage"] = dims, coverage, attrs
    region_names = [region.name for region in regions]
    return xr.Dataset(variables, {"region": region_names, "time": cube.data["time"].variable})


def _sum_by_region(
    cube: Cube, names: list[str], regions: list[Region]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each layer's `weighted_sums` on (region, step), and each region's km² of land."""
    step_count = cube.data.sizes["time"]
    lengths = cube.batch_lengths(names)
    time_blocks = _ranges(lengths.get("time", (step_count,)))  # static layers have no time
    sums = {name: np.zeros((2, len(regions), step_count)) for name in names}
    land_km2 = np.zeros(len(regions))
    for rows, columns in product(_ranges(lengths["lat"]), _ranges(lengths["lon"])):
        tile = Tile(rows, columns)
        land_areas = area_matrix(regions, *tile_edges(cube.grid, tile))
        if not land_areas.nnz:
            continue
        row_slice, column_slice = tile.slices
        tile_data = cube.data.isel(lat=row_slice, lon=column_slice)
        land_areas.data *= tile_data["land_fraction"].to_numpy().ravel()[land_areas.indices]
        land_km2 += land_areas.sum(axis=1)
        for name, block in product(names, time_blocks):
            steps = slice(block.start, block.stop)
            values = tile_data[name].isel(time=steps, missing_dims="ignore").to_numpy()
            sums[name][..., steps] += weighted_sums(land_areas, values.reshape(-1, tile.size).T)
    return sums, land_km2


def _ranges(lengths: Sequence[int]) -> list[range]:
    """Consecutive ranges of these lengths, from 0."""
    return [range(start, stop) for start, stop in pairwise(np.cumsum([0, *lengths]))]
