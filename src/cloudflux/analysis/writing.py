"""Writing extracts and analyses to files: whole or not at all, and in bounded memory."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import TextIO

import numpy as np
import xarray as xr

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.tables.own_csv import csv_text
from cloudflux.wording import listing

CSV_ROWS = 2**18  # formatted at once
MAX_BANDS = 4096  # a COG's tile holds every band, and is in memory whole


def checked_target(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> str:
    """Checked before the work, so that none is lost."""
    url = storage.absolute(os.fspath(path))
    if not storage.name_of(url).lower().endswith(suffixes):
        raise InputError(f"{storage.public(url)}: the name must end in one of {listing(suffixes)}.")
    if storage.is_http(url) or (storage.is_local(url) and Path(url).is_dir()):
        raise InputError(
            f"{storage.public(url)} cannot be written. Name a file, here or in a bucket."
        )
    return url


def writer_for(path: str | os.PathLike[str]) -> Callable[[xr.Dataset], None]:
    writers = {".csv": _write_csv, ".nc": _write_netcdf, ".tif": _write_cog, ".tiff": _write_cog}
    url = checked_target(path, tuple(writers))
    return partial(_write, writers[Path(storage.name_of(url)).suffix.lower()], url)


def print_csv(data: xr.Dataset, file: TextIO) -> None:
    """A row per site, region or cell, and step. Cells that have no value are left out."""
    layers = [str(name) for name in data.data_vars]
    dims = [dim for dim in ("site", "region", "time", "lat", "lon") if dim in data.dims]
    data = data.drop_vars([name for name in data.coords if name not in (*dims, "lat", "lon")])
    headings = [*(["site", "lat", "lon", *dims[1:]] if "site" in dims else dims), *layers]
    amounts = [n for n in layers if data[n].dtype.kind == "f" and n != "region_fraction"]
    amounts = [name for name in amounts if "time" in data[name].dims] or amounts
    file.write(",".join(headings) + "\n")
    for _, block in _blocks(data):
        for start in range(0, block.sizes[dims[0]], step := _rows_at_once(block, dims)):
            table = (
                block.isel({dims[0]: slice(start, start + step)}).to_dataframe(dims).reset_index()
            )
            if "lat" in dims and amounts:
                table = table.dropna(subset=amounts, how="all")
            if "region_fraction" in table:
                table = table[table["region_fraction"] > 0]
            if "time" in dims:
                table["time"] = np.datetime_as_string(table["time"].to_numpy(), "D")
            file.write(csv_text(table[headings], header=False, digits=None))


def _rows_at_once(block: xr.Dataset, dims: list[str]) -> int:
    return max(CSV_ROWS // int(np.prod([block.sizes[dim] for dim in dims[1:]])), 1)


def _blocks(data: xr.Dataset) -> Iterator[tuple[dict[str, slice], xr.Dataset]]:
    """Each Dask block with its place, loaded; or the whole of a data set that has none."""
    dims = [dim for dim in ("time", "lat", "lon") if dim in data.chunks]
    edges = [np.cumsum([0, *data.chunks[dim]]) for dim in dims]
    for spans in product(*(map(slice, each[:-1], each[1:]) for each in edges)):
        place = dict(zip(dims, spans, strict=True))
        yield place, data.isel(place).compute(scheduler="threads")


def _write(writer: Callable[[xr.Dataset, Path], None], url: str, data: xr.Dataset) -> None:
    with _scratch_for(url) as path:
        writer(data, path)


@contextmanager
def _scratch_for(url: str) -> Iterator[Path]:
    folder = Path(url).parent if storage.is_local(url) else None
    try:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".cloudflux-", dir=folder) as scratch:
            yield (path := Path(scratch, "partial"))
            if folder:
                path.replace(url)
            else:
                fs, remote = storage.filesystem(url)
                storage.with_retries(url, lambda: fs.put_file(str(path), remote), "write")
    except OSError as error:
        raise InputError(f"cannot write {storage.public(url)}: {error}.") from error


def _write_csv(data: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        print_csv(data, file)


def _write_netcdf(data: xr.Dataset, path: Path) -> None:
    data = data.drop_encoding()
    data = data.reset_coords([n for n in data.coords if str(n).endswith(("_bounds", "crs"))])
    encoding: dict[str, dict[str, object]] = {}
    for name, variable in data.variables.items():
        if variable.dtype.kind == "M":
            encoding[str(name)] = {"units": "days since 1970-01-01", "dtype": "float64"}
        if name in data.coords or str(name).endswith("_bounds"):
            encoding.setdefault(str(name), {})["_FillValue"] = None
        elif variable.ndim and variable.dtype.kind in "fiu":
            encoding[str(name)] = {"zlib": True, "complevel": 1, "shuffle": True}
        for key in variable.attrs.keys() & {"flag_values", "flag_masks"}:
            variable.attrs[key] = np.array(variable.attrs[key], variable.dtype)
    writing = data.to_netcdf(path, engine="h5netcdf", encoding=encoding, compute=False)
    writing.compute(scheduler="threads")


def _write_cog(data: xr.Dataset, path: Path) -> None:
    """A band per step, north up."""
    import rasterio
    import rasterio.shutil
    from rasterio.windows import Window

    layers = [str(name) for name in data.data_vars if name != "region_fraction"]
    if "lat" not in data.dims:
        raise InputError("a GeoTIFF holds maps. Write points and means to .csv or .nc.")
    if len(layers) > 1:
        raise InputError(f"a GeoTIFF holds one variable. Choose among {listing(layers)}.")
    layer = data[layers[0]]
    if (bands := layer.sizes.get("time", 1)) > MAX_BANDS:
        raise InputError(
            f"the limit for a COG is {MAX_BANDS:,} steps. Narrow the dates, or use .nc."
        )
    lat, lon = data["lat_bounds"].to_numpy(), data["lon_bounds"].to_numpy()
    size, (height, width) = round(max(np.ptp(lat[0]), np.ptp(lon[0])), 10), layer.shape[-2:]
    is_amount = layer.dtype.kind == "f"
    with rasterio.open(
        plain := path.with_name("plain.tif"),
        "w",
        driver="GTiff",
        height=height,
        width=width,
        count=bands,
        dtype=layer.dtype,
        crs="EPSG:4326",
        transform=rasterio.Affine(
            size, 0, lon[0, 0], 0, -size, round(lat[0, 0] + height * size, 10)
        ),
        nodata=np.nan if is_amount else None,
        interleave="band",
        bigtiff="IF_SAFER",
    ) as image:
        for place, block in _blocks(data[layers]):
            values = block[layers[0]].to_numpy()[..., ::-1, :]
            rows, columns = values.shape[-2:]
            window = Window(place["lon"].start, height - place["lat"].stop, columns, rows)
            steps = range(1, bands + 1)[place.get("time", slice(None))]
            image.write(values.reshape(-1, rows, columns), list(steps), window=window)
        if "time" in layer.dims:
            image.descriptions = np.datetime_as_string(layer["time"].to_numpy(), "D").tolist()
        image.units = (layer.attrs.get("units", ""),) * bands
        image.update_tags(variable=layers[0], **layer.attrs)
    rasterio.shutil.copy(
        plain,
        path,
        driver="COG",
        compress="deflate",
        predictor="yes",
        blocksize=256 if bands <= 64 else 128,
        bigtiff="IF_SAFER",
        resampling="average" if is_amount else "nearest",
    )
