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

# The size of the mask, in cells.
PER_DEGREE = 120
ROWS = 180 * PER_DEGREE
COLUMNS = 360 * PER_DEGREE
_ROWS_AT_ONCE = 240


def shipped_land_fraction(grid: Grid, cells: Cells) -> np.ndarray:
    """The share of each cell's area that is land, on (row, column)."""
    mask_edges = np.linspace(90, -90, ROWS + 1)
    mask_lat = Axis((mask_edges[:-1] + mask_edges[1:]) / 2, mask_edges)
    south, north = grid.lat_edges[cells.rows], grid.lat_edges[cells.rows + 1]
    y = axis_weights(mask_lat, south, north, "conservative", is_latitude=True)
    in_mask_columns = (grid.lon_edges + 180) * PER_DEGREE
    west, east = in_mask_columns[cells.columns], in_mask_columns[cells.columns + 1]
    first_coast, coasts = _coasts()
    fraction = np.zeros(cells.shape)
    _add_land(first_coast, coasts, y.first, y.index, y.weight, west, east, fraction)
    return np.round(fraction, 6).clip(0, 1).astype("float32")


@cache
def _coasts() -> tuple[np.ndarray, np.ndarray]:
    """Where land starts and ends along each row: `columns[first[row] : first[row + 1]]`.

    The mask is nearly 1 GB and takes seconds to unpack, so this result is cached on disk.
    """
    path = platformdirs.user_cache_path("cloudflux") / "coasts-1.npz"
    with contextlib.suppress(OSError, ValueError, zipfile.BadZipFile), np.load(path) as cached:
        return cached["first"], cached["columns"]
    first, columns = _trace_coasts()
    buffer = io.BytesIO()
    np.savez(buffer, first=first, columns=columns)
    with contextlib.suppress(InputError):  # a read-only home only costs time
        storage.write_bytes(str(path), buffer.getvalue())
    return first, columns


def _trace_coasts() -> tuple[np.ndarray, np.ndarray]:
    package = find_spec("global_land_mask")  # importing it would load the whole mask
    folder = Path(str(package and package.origin)).parent
    changes = []
    land = np.zeros((_ROWS_AT_ONCE, COLUMNS + 2), bool)  # with a column of sea at each end
    with (
        zipfile.ZipFile(folder / "globe_combined_mask_compressed.npz") as archive,
        archive.open("mask.npy") as file,
    ):
        np.lib.format.read_magic(file)
        np.lib.format.read_array_header_1_0(file)
        for top in range(0, ROWS, _ROWS_AT_ONCE):
            data = file.read(_ROWS_AT_ONCE * COLUMNS)
            ocean = np.frombuffer(data, bool).reshape(_ROWS_AT_ONCE, COLUMNS)
            np.logical_not(ocean, out=land[:, 1:-1])
            changes.append(np.flatnonzero(land[:, 1:] != land[:, :-1]) + top * (COLUMNS + 1))
    rows, columns = np.divmod(np.concatenate(changes), COLUMNS + 1)
    return np.searchsorted(rows, np.arange(ROWS + 1)), columns.astype("uint16")


@numba.njit(cache=True, nogil=True)
def _add_land(
    first_coast: np.ndarray,
    coasts: np.ndarray,
    y_first: np.ndarray,
    y_index: np.ndarray,
    y_weight: np.ndarray,
    west: np.ndarray,
    east: np.ndarray,
    fraction: np.ndarray,
) -> None:
    """Add each stretch of land to the cells it overlaps. `west` and `east` are in mask columns."""
    for row in range(fraction.shape[0]):
        for k in range(y_first[row], y_first[row + 1]):
            for turn in range(3):  # of the globe, since a grid may run on past the antimeridian
                for coast in range(first_coast[y_index[k]], first_coast[y_index[k] + 1], 2):
                    start, end = coasts[coast] + turn * COLUMNS, coasts[coast + 1] + turn * COLUMNS
                    if end <= west[0] or start >= east[-1]:
                        continue
                    column = np.searchsorted(east, start)
                    while column < len(west) and west[column] < end:
                        overlap = min(end, east[column]) - max(start, west[column])
                        fraction[row, column] += (
                            y_weight[k] * overlap / (east[column] - west[column])
                        )
                        column += 1
