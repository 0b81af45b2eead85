"""Writing extracts and analyses to files: whole or not at all, and in bounded memory."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import TextIO

import numpy as np
import xarray as xr

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.indexing import split_range
from cloudflux.tables.own_csv import csv_text
from cloudflux.wording import listing

MAX_CSV_ROWS_AT_ONCE = 2**18
# A tile of a Cloud Optimized GeoTIFF (COG) holds every band, and is in memory whole. So the bands
# are limited, and the tiles are smaller where there are many.
MAX_BANDS = 4096
_MAX_BANDS_IN_LARGE_TILES = 64


def checked_target(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> str:
    """The URL of a file to write. Call this before the work, so that a bad name wastes none."""
    url = storage.absolute(os.fspath(path))
    if not storage.name_of(url).lower().endswith(suffixes):
        raise InputError(f"{storage.public(url)}: the name must end in one of {listing(suffixes)}.")
    if storage.is_http(url) or (storage.is_local(url) and Path(url).is_dir()):
        raise InputError(
            f"{storage.public(url)} cannot be written. Name a file, here or in a bucket."
        )
    return url


def writer_for(path: str | os.PathLike[str]) -> Callable[[xr.Dataset], None]:
    """A function that writes a data set to `path`, in the format that its suffix names."""
    writers = {".csv": _write_csv, ".nc": _write_netcdf, ".tif": _write_cog, ".tiff": _write_cog}
    url = checked_target(path, tuple(writers))
    suffix = Path(storage.name_of(url)).suffix.lower()
    return partial(_write_whole, writers[suffix], url)


def print_csv(data: xr.Dataset, file: TextIO) -> None:
    """Write a row for each site, region or cell at each step. Cells with no value are left out."""
    layers = [str(name) for name in data.data_vars]
    dims = [dim for dim in ("site", "region", "time", "lat", "lon") if dim in data.dims]
    data = data.drop_vars([name for name in data.coords if name not in (*dims, "lat", "lon")])
    labels = ["site", "lat", "lon", *dims[1:]] if "site" in dims else dims
    headings = [*labels, *layers]
    value_layers = _value_layers(data)
    file.write(",".join(headings) + "\n")
    for page in _pages(data, dims):
        table = page.to_dataframe(dims).reset_index()
        if "lat" in dims and value_layers:
            table = table.dropna(subset=value_layers, how="all")
        if "region_fraction" in table:
            table = table[table["region_fraction"] > 0]
        if "time" in dims:
            table["time"] = np.datetime_as_string(table["time"].to_numpy(), "D")
        file.write(csv_text(table[headings], header=False, digits=None))


def _value_layers(data: xr.Dataset) -> list[str]:
    """The layers that decide whether a cell has a value.

    Flags never do, and static layers do only if no layer varies in time.
    """
    float_layers = [
        str(name)
        for name, layer in data.data_vars.items()
        if layer.dtype.kind == "f" and name != "region_fraction"
    ]
    return [name for name in float_layers if "time" in data[name].dims] or float_layers


def _pages(data: xr.Dataset, dims: list[str]) -> Iterator[xr.Dataset]:
    """Loaded parts of a data set, cut along the first of `dims` to be small enough to format."""
    first_dim, *other_dims = dims
    for _, batch in _loaded_batches(data):
        rows_per_index = math.prod(batch.sizes[dim] for dim in other_dims)
        page_length = max(MAX_CSV_ROWS_AT_ONCE // rows_per_index, 1)
        for page in split_range(batch.sizes[first_dim], page_length):
            yield batch.isel({first_dim: slice(page.start, page.stop)})


def _loaded_batches(data: xr.Dataset) -> Iterator[tuple[dict[str, slice], xr.Dataset]]:
    """Each Dask chunk's slices and values. A data set without Dask is one batch, with no slices."""
    dims = [dim for dim in ("time", "lat", "lon") if dim in data.chunks]
    slices_by_dim = [
        [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *data.chunks[dim]]))]
        for dim in dims
    ]
    for slices in product(*slices_by_dim):
        selection = dict(zip(dims, slices, strict=True))
        yield selection, data.isel(selection).compute(scheduler="threads")


def _write_whole(writer: Callable[[xr.Dataset, Path], None], url: str, data: xr.Dataset) -> None:
    with _temporary_file_for(url) as path:
        writer(data, path)


@contextmanager
def _temporary_file_for(url: str) -> Iterator[Path]:
    """A local path to write to. If that succeeds, the file is renamed or uploaded to `url`."""
    local_folder = Path(url).parent if storage.is_local(url) else None
    try:
        if local_folder:
            local_folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".cloudflux-", dir=local_folder) as scratch:
            path = Path(scratch, "partial")
            yield path
            if local_folder:
                path.replace(url)
            else:
                filesystem, remote_path = storage.filesystem(url)
                upload = partial(filesystem.put_file, str(path), remote_path)
                storage.with_retries(url, upload, "write")
    except OSError as error:
        raise InputError(f"cannot write {storage.public(url)}: {error}.") from error


def _write_csv(data: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        print_csv(data, file)


def _write_netcdf(data: xr.Dataset, path: Path) -> None:
    data = data.drop_encoding()
    # In the CF conventions, bounds and the grid mapping are variables and not coordinates.
    data = data.reset_coords(
        [name for name in data.coords if str(name).endswith(("_bounds", "crs"))]
    )
    encoding: dict[str, dict[str, object]] = {}
    for name, variable in data.variables.items():
        if variable.dtype.kind == "M":  # datetime64
            encoding[str(name)] = {"units": "days since 1970-01-01", "dtype": "float64"}
        if name in data.coords or str(name).endswith("_bounds"):
            encoding.setdefault(str(name), {})["_FillValue"] = None
        elif variable.ndim and variable.dtype.kind in "fiu":
            encoding[str(name)] = {"zlib": True, "complevel": 1, "shuffle": True}
        # CF wants these in the type of their variable, which Zarr's JSON does not keep.
        for key in variable.attrs.keys() & {"flag_values", "flag_masks"}:
            variable.attrs[key] = np.array(variable.attrs[key], variable.dtype)
    delayed_write = data.to_netcdf(path, engine="h5netcdf", encoding=encoding, compute=False)
    delayed_write.compute(scheduler="threads")


def _write_cog(data: xr.Dataset, path: Path) -> None:
    """Write a COG with a band for each step. GDAL can only make one as a copy of another file."""
    import rasterio.shutil

    name = _checked_cog_layer(data)
    layer = data[name]
    plain_path = path.with_name("plain.tif")
    _write_plain_geotiff(data, name, plain_path)
    rasterio.shutil.copy(
        plain_path,
        path,
        driver="COG",
        compress="deflate",
        predictor="yes",
        blocksize=256 if _band_count(layer) <= _MAX_BANDS_IN_LARGE_TILES else 128,
        bigtiff="IF_SAFER",
        resampling="average" if layer.dtype.kind == "f" else "nearest",
    )


def _band_count(layer: xr.DataArray) -> int:
    return layer.sizes.get("time", 1)


def _checked_cog_layer(data: xr.Dataset) -> str:
    """The name of the data set's one layer, if a COG can hold it."""
    names = [str(name) for name in data.data_vars if name != "region_fraction"]
    if "lat" not in data.dims:
        raise InputError("a GeoTIFF holds maps. Write points and means to .csv or .nc.")
    if len(names) > 1:
        raise InputError(f"a GeoTIFF holds one variable. Choose among {listing(names)}.")
    if _band_count(data[names[0]]) > MAX_BANDS:
        raise InputError(
            f"the limit for a COG is {MAX_BANDS:,} steps. Narrow the dates, or use .nc."
        )
    return names[0]


def _write_plain_geotiff(data: xr.Dataset, name: str, path: Path) -> None:
    import rasterio
    from rasterio.windows import Window

    layer = data[name]
    band_count = _band_count(layer)
    height, width = layer.shape[-2:]
    lat_bounds, lon_bounds = data["lat_bounds"].to_numpy(), data["lon_bounds"].to_numpy()
    resolution = round(max(np.ptp(lat_bounds[0]), np.ptp(lon_bounds[0])), 10)
    west = lon_bounds[0, 0]
    north = round(lat_bounds[0, 0] + height * resolution, 10)
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=height,
        width=width,
        count=band_count,
        dtype=layer.dtype,
        crs="EPSG:4326",
        transform=rasterio.Affine(resolution, 0, west, 0, -resolution, north),
        nodata=np.nan if layer.dtype.kind == "f" else None,
        interleave="band",
        bigtiff="IF_SAFER",
    ) as image:
        for slices, batch in _loaded_batches(data[[name]]):
            north_up = batch[name].to_numpy()[..., ::-1, :]
            rows, columns = north_up.shape[-2:]
            window = Window(slices["lon"].start, height - slices["lat"].stop, columns, rows)
            bands = range(1, band_count + 1)[slices.get("time", slice(None))]
            image.write(north_up.reshape(-1, rows, columns), list(bands), window=window)
        if "time" in layer.dims:
            image.descriptions = np.datetime_as_string(layer["time"].to_numpy(), "D").tolist()
        image.units = (layer.attrs.get("units", ""),) * band_count
        image.update_tags(variable=name, **layer.attrs)
