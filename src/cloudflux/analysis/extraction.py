"""Cutting points, a box or polygons out of an output, fetching only the chunks that hold them."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
import xarray as xr

from cloudflux import storage
from cloudflux.analysis.cube import Cube
from cloudflux.analysis.means.averaging import Averaging
from cloudflux.analysis.means.spans import Spans
from cloudflux.analysis.points import Location, Points, named_points, series_at_points
from cloudflux.analysis.regions import Region, box_around, regions_in_box, tile_edges
from cloudflux.analysis.study import WHOLE_AREA, checked_box, checked_time, chosen_regions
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
    per: str = "step",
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
    per : {"step", "year", "period"}, default "step"
        Whether to keep each step, or average over each calendar year or over all the dates. Steps
        are weighted by their length. A mean needs values for 75 % of its time.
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
        - with `mean`, (region, time).

        With `mean`, and for points with `per`, `coverage` is the share of the land and time where
        the first layer has a value, and each flux comes with `<flux>_lower` and `<flux>_upper`.
        These are the limits of a 90 % interval of the mean, and not the means of the stored
        limits. Maps of means have them if `variables` names them.

    Examples
    --------
    The series at a tower, and a basin's mean::

        extract("out/le-global", points={"Hainich": (51.08, 10.45)})
        extract("out/le-global", regions="basins.zip", only=["Amazon"], mean=True, to="amazon.csv")

    Annual means over all the land, with their limits::

        extract("out/le-global", mean=True, per="year")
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
    url = storage.absolute(os.fspath(output))
    cube = Cube.open(asset_url(url, "data", access), access).select_dates(time.start, time.end)
    spans = Spans.from_bounds(cube.data["time_bounds"].to_numpy(), per)
    is_averaged = mean or per != "step"
    names = _choose_layers(cube.data, variables, is_averaged)
    averaging = None
    if is_averaged:
        averaging = Averaging.for_output(url, access, names, spans, mean or points is not None)
        names = averaging.layers_to_read
    if points is not None:
        extracted = series_at_points(cube.data[names], cube.grid, named_points(points))
        if averaging:
            extracted = averaging.of_points(extracted, cube.data)
    else:
        areas = polygons or [Region.from_box(WHOLE_AREA, box or cube.grid.box)]
        areas = regions_in_box(areas, cube.grid.box)
        part = cube.select_box(box_around(areas))
        if not averaging:
            extracted = _cells(part, names, polygons)
        elif mean:
            extracted = averaging.of_regions(part, areas)
        else:
            extracted = averaging.of_cells(_cells(part, names, polygons), part.data)

    if "time" in extracted.dims:
        extracted = extracted.assign_coords(spans.coordinates(cube.data))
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
            raise InputError(
                f"{name} holds flags, which have no mean. Leave it out, or --mean and --per."
            )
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
