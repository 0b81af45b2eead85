"""An output's store, narrowed to some steps and cells, and read in whole chunks."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
import xarray as xr

from cloudflux.analysis.study import cells_in_box, crop_grid
from cloudflux.analysis.tasks import MAX_VALUES_AT_ONCE
from cloudflux.errors import InputError
from cloudflux.formats.zarr import store_of
from cloudflux.grid import Box, Grid
from cloudflux.periods import SECONDS, named_span
from cloudflux.storage.link import Link


@dataclass(frozen=True, eq=False)
class Cube:
    """A part of an output's store, whose values have not been read yet."""

    data: xr.Dataset
    grid: Grid
    # By dimension: the index in the whole store of each of this part's steps, rows and columns.
    store_indices: dict[str, np.ndarray]

    @classmethod
    def open(cls, url: str, access: str | None) -> Self:
        """Open a whole store, without Dask, which would fetch a shard's index for each chunk."""
        store = store_of(Link(url, access))
        data = xr.open_zarr(store, consolidated=True, chunks=None, zarr_format=3)
        grid = _grid_from_bounds(data["lat_bounds"].to_numpy(), data["lon_bounds"].to_numpy())
        return cls(data, grid, {dim: np.arange(data.sizes[dim]) for dim in ("time", "lat", "lon")})

    def select_dates(self, start: str | None, end: str | None) -> Self:
        """The steps that touch the dates from `start` to `end`, both included."""
        starts, ends = self.data["time_bounds"].to_numpy().astype(SECONDS).T
        first = np.searchsorted(ends, named_span(start)[0], "right") if start else 0
        stop = np.searchsorted(starts, named_span(end)[1]) if end else len(starts)
        if first >= stop:
            raise InputError(
                f"the output runs from {str(starts[0])[:10]} to {str(ends[-1] - 1)[:10]}. Choose "
                "a --start and --end within that."
            )
        return self._select(time=slice(first, stop))

    def select_box(self, box: Box) -> Self:
        """The cells that reach into a box. Past the store's eastern edge, longitudes go on up."""
        rows, columns = cells_in_box(self.grid, box)
        band = self._select(lat=slice(rows[0], rows[-1] + 1))
        grid = crop_grid(self.grid, box)
        if columns[0] <= columns[-1]:
            return replace(band._select(lon=slice(columns[0], columns[-1] + 1)), grid=grid)
        part = band._select(lon=columns)
        shifts = np.where(columns < columns[0], 360, 0)
        lon, lon_bounds = part.data["lon"], part.data["lon_bounds"]
        data = part.data.assign_coords(
            lon=("lon", lon.to_numpy() + shifts, lon.attrs),
            lon_bounds=(("lon", "bounds"), lon_bounds.to_numpy() + shifts[:, None]),
        )
        return replace(part, data=data, grid=grid)

    def batch_lengths(self, names: list[str]) -> dict[str, tuple[int, ...]]:
        """By dimension, the lengths of the batches in which to read these layers.

        A batch is of bounded size and never cuts through a chunk, so no chunk is fetched twice.
        """
        layer = max((self.data[name] for name in names), key=lambda layer: layer.ndim)
        chunk_shape = dict(zip(map(str, layer.dims), layer.encoding["chunks"], strict=True))
        batch_shape = {dim: min(size, layer.sizes[dim]) for dim, size in chunk_shape.items()}
        lengths = {}
        for dim in reversed(chunk_shape):  # a batch grows along longitude first, and time last
            chunks_per_batch = max(MAX_VALUES_AT_ONCE // math.prod(batch_shape.values()), 1)
            batch_shape[dim] = min(batch_shape[dim] * chunks_per_batch, layer.sizes[dim])
            # The indices may wrap round the globe, so chunks are counted in the order they come.
            store_chunks = self.store_indices[dim] // chunk_shape[dim]
            starts_chunk = np.diff(store_chunks, prepend=-1) != 0
            chunk_order = np.cumsum(starts_chunk) - 1
            lengths[dim] = tuple(np.bincount(chunk_order // chunks_per_batch).tolist())
        return lengths

    def _select(self, **selection: slice | np.ndarray) -> Self:
        store_indices = {
            dim: indices[selection.get(dim, slice(None))]
            for dim, indices in self.store_indices.items()
        }
        return replace(self, data=self.data.isel(selection), store_indices=store_indices)


def attrs_without_grid(layer: xr.DataArray) -> dict[str, Any]:
    """A layer's attributes, for values that are no longer on a grid."""
    return {key: value for key, value in layer.attrs.items() if key != "grid_mapping"}


def _grid_from_bounds(lat_bounds: np.ndarray, lon_bounds: np.ndarray) -> Grid:
    # The last cell may be cut short, so the resolution is taken from the cells' lower edges.
    longer_axis = max(lat_bounds, lon_bounds, key=len)
    if len(longer_axis) > 1:
        resolution = (longer_axis[-1, 0] - longer_axis[0, 0]) / (len(longer_axis) - 1)
    else:
        resolution = np.ptp(lon_bounds)
    # Edges are stored rounded. A simple fraction, such as 1/12, is preferred if it fits them.
    simple_fraction = float(Fraction(resolution).limit_denominator(10_000))
    if abs(simple_fraction - resolution) * len(longer_axis) < 1e-9:
        resolution = simple_fraction
    west, south = float(lon_bounds[0, 0]), float(lat_bounds[0, 0])
    return Grid(float(resolution), west, south, (len(lat_bounds), len(lon_bounds)))
