"""GeoTIFF and COG. Each band is a variable, named by its description or as `band_1`."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
import rasterio

from cloudflux.errors import InputError
from cloudflux.formats.container import Array, Container, Selection, regular_axes
from cloudflux.storage.link import Link

_NAME = "remote.tif"


@contextmanager
def open_arrays(link: Link, file: IO[bytes]) -> Iterator[Container]:
    def opener(path: str, mode: str = "rb") -> IO[bytes]:
        if path != _NAME:  # GDAL looks for side-car files
            raise FileNotFoundError(path)
        file.seek(0)
        return file

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        if link.is_local:
            opened = rasterio.open(link.url, driver="GTiff")
        else:
            opened = rasterio.open(_NAME, driver="GTiff", opener=opener)
    with opened as image:
        corner = image.transform
        if corner.b or corner.d or corner.is_identity:
            raise InputError("it is rotated or has no georeference. Warp it to a north-up grid.")
        crs = image.crs.to_wkt() if image.crs else ""
        arrays = regular_axes(corner.c, corner.f, corner.a, corner.e, image.shape, crs)
        distinct = len(set(image.descriptions) - set(arrays) - {None}) == image.count
        for band in image.indexes:
            name = image.descriptions[band - 1] if distinct else f"band_{band}"
            dtype, blocks = np.dtype(image.dtypes[band - 1]), image.block_shapes[band - 1]
            read = partial(_read, image, band)
            arrays[name] = Array(("y", "x"), image.shape, dtype, read, _attrs(image, band), blocks)
        yield Container.from_arrays(arrays)


def _attrs(image: Any, band: int) -> dict[str, Any]:
    tags = image.tags() | image.tags(band)
    attrs = {key: tags[key] for key in ("units", "standard_name", "positive") if key in tags}
    if image.units[band - 1]:
        attrs["units"] = image.units[band - 1]
    if (fill := image.nodatavals[band - 1]) is not None or (fill := tags.get("_FillValue")):
        attrs["_FillValue"] = fill
    if len(limits := re.findall(r"[-+]?[\d.]+(?:e[-+]?\d+)?", tags.get("valid_range", ""))) == 2:
        attrs["valid_range"] = [int(x) if x.lstrip("+-").isdigit() else float(x) for x in limits]
    scale, offset = image.scales[band - 1], image.offsets[band - 1]
    if (scale, offset) == (1, 0):  # converters often leave them as mere tags
        attrs |= {key: tags[key] for key in ("scale_factor", "add_offset") if key in tags}
    else:
        attrs |= {"scale_factor": scale, "add_offset": offset}
    return attrs | {"grid_mapping": "crs"}


def _read(image: Any, band: int, selection: Selection) -> np.ndarray:
    window = rasterio.windows.Window.from_slices(*selection, *image.shape)
    values = image.read(band, window=window)
    if rasterio.enums.MaskFlags.per_dataset in image.mask_flag_enums[band - 1]:
        return np.where(image.read_masks(band, window=window), values, np.float32(np.nan))
    return values
