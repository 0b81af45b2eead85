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

_REMOTE_NAME = "remote.tif"  # what GDAL is told that a remote file is called
_NUMBER = re.compile(r"[-+]?[\d.]+(?:e[-+]?\d+)?")


@contextmanager
def open_arrays(link: Link, file: IO[bytes]) -> Iterator[Container]:
    with _open_image(link, file) as image:
        affine = image.transform
        if affine.b or affine.d or affine.is_identity:
            raise InputError("it is rotated or has no georeference. Warp it to a north-up grid.")
        crs = image.crs.to_wkt() if image.crs else ""
        arrays = regular_axes(affine.c, affine.f, affine.a, affine.e, image.shape, crs)
        has_distinct_names = len(set(image.descriptions) - set(arrays) - {None}) == image.count
        for band in image.indexes:
            name = image.descriptions[band - 1] if has_distinct_names else f"band_{band}"
            arrays[name] = Array(
                dims=("y", "x"),
                shape=image.shape,
                dtype=np.dtype(image.dtypes[band - 1]),
                read=partial(_read, image, band),
                attrs=_cf_attributes(image, band),
                chunks=image.block_shapes[band - 1],
            )
        yield Container.from_arrays(arrays)


def _open_image(link: Link, file: IO[bytes]) -> Any:
    def opener(path: str, mode: str = "rb") -> IO[bytes]:
        if path != _REMOTE_NAME:  # GDAL looks for sidecar files
            raise FileNotFoundError(path)
        file.seek(0)
        return file

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        if link.is_local:
            return rasterio.open(link.url, driver="GTiff")
        return rasterio.open(_REMOTE_NAME, driver="GTiff", opener=opener)


def _cf_attributes(image: Any, band: int) -> dict[str, Any]:
    tags = image.tags() | image.tags(band)
    attrs = {key: tags[key] for key in ("units", "standard_name", "positive") if key in tags}
    if image.units[band - 1]:
        attrs["units"] = image.units[band - 1]

    if image.nodatavals[band - 1] is not None:
        attrs["_FillValue"] = image.nodatavals[band - 1]
    elif tags.get("_FillValue"):
        attrs["_FillValue"] = tags["_FillValue"]

    limits = _NUMBER.findall(tags.get("valid_range", ""))
    if len(limits) == 2:
        attrs["valid_range"] = [
            int(limit) if limit.lstrip("+-").isdigit() else float(limit) for limit in limits
        ]

    scale, offset = image.scales[band - 1], image.offsets[band - 1]
    if (scale, offset) == (1, 0):  # converters often write them only as tags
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
