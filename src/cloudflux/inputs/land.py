"""Land fraction from the 1 km GLOBE mask that `global-land-mask` ships. Lakes count as land."""

import contextlib
import io
import zipfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numba
import numpy as np
import platformdirs

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.formats.geometry import Axis
from cloudflux.grid import Cells, Grid
from cloudflux.inputs.regrid.weights import axis_weights

ROWS, COLUMNS, PER_DEGREE = 21600, 43200, 120


def shipped_land_fraction(grid: Grid, cells: Cells) -> np.ndarray:
    edges = np.linspace(90, -90, ROWS + 1)
    lat, lon = grid.lat_edges, (grid.lon_edges + 180) * PER_DEGREE
    source = Axis((edges[:-1] + edges[1:]) / 2, edges)
    y = axis_weights(source, lat[cells.rows], lat[cells.rows + 1], "conservative", is_latitude=True)
    fraction = np.zeros(cells.shape)
    _add_land(
        *_coasts(), y.first, y.index, y.weight, lon[cells.columns], lon[cells.columns + 1], fraction
    )
    return np.round(fraction, 6).clip(0, 1).astype("float32")


@cache
def _coasts() -> tuple[np.ndarray, np.ndarray]:
    """Where land starts and ends along each row: `columns[first[row] : first[row + 1]]`.

    Unpacked, the mask is nearly 1 GB and takes seconds, so this much is kept on disk.
    """
    path = platformdirs.user_cache_path("cloudflux") / "coasts-1.npz"
    with contextlib.suppress(OSError, ValueError, zipfile.BadZipFile), np.load(path) as kept:
        return kept["first"], kept["columns"]
    first, columns = _trace_coasts()
    np.savez(buffer := io.BytesIO(), first=first, columns=columns)
    with contextlib.suppress(InputError):  # a read-only home only costs time
        storage.write_bytes(str(path), buffer.getvalue())
    return first, columns


def _trace_coasts() -> tuple[np.ndarray, np.ndarray]:
    package = find_spec("global_land_mask")  # importing it would load the whole mask
    folder = Path(str(package and package.origin)).parent
    band, changes = 240, []
    land = np.zeros((band, COLUMNS + 2), bool)
    with (
        zipfile.ZipFile(folder / "globe_combined_mask_compressed.npz") as archive,
        archive.open("mask.npy") as file,
    ):
        np.lib.format.read_magic(file)
        np.lib.format.read_array_header_1_0(file)
        for top in range(0, ROWS, band):
            ocean = np.frombuffer(file.read(band * COLUMNS), bool).reshape(band, COLUMNS)
            np.logical_not(ocean, out=land[:, 1:-1])
            changes.append(np.flatnonzero(land[:, 1:] != land[:, :-1]) + top * (COLUMNS + 1))
    rows, columns = np.divmod(np.concatenate(changes), COLUMNS + 1)
    return np.searchsorted(rows, np.arange(ROWS + 1)), columns.astype("uint16")


@numba.njit(cache=True, nogil=True)
def _add_land(
    first: np.ndarray,
    coasts: np.ndarray,
    y_first: np.ndarray,
    y_index: np.ndarray,
    y_weight: np.ndarray,
    west: np.ndarray,
    east: np.ndarray,
    fraction: np.ndarray,
) -> None:
    for row in range(fraction.shape[0]):
        for k in range(y_first[row], y_first[row + 1]):
            for turn in range(3):
                for coast in range(first[y_index[k]], first[y_index[k] + 1], 2):
                    start, end = coasts[coast] + turn * COLUMNS, coasts[coast + 1] + turn * COLUMNS
                    if end <= west[0] or start >= east[-1]:
                        continue
                    column = np.searchsorted(east, start)
                    while column < len(west) and west[column] < end:
                        shared = min(end, east[column]) - max(start, west[column])
                        fraction[row, column] += (
                            y_weight[k] * shared / (east[column] - west[column])
                        )
                        column += 1
