"""An output's store, narrowed to some steps and cells, and read in whole chunks."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np
import xarray as xr

from cloudflux.analysis.study import cells_in, part_of
from cloudflux.analysis.sweeps import BLOCK_VALUES
from cloudflux.errors import InputError
from cloudflux.formats.zarr import store_of
from cloudflux.grid import Box, Grid
from cloudflux.periods import named_span
from cloudflux.storage.link import Link


@dataclass(frozen=True, eq=False)
class Cube:
    """`places` has, by dimension, the store's index of each step, row and column."""

    data: xr.Dataset
    grid: Grid
    places: dict[str, np.ndarray]

    @classmethod
    def open(cls, url: str, access: str | None) -> Self:
        """Without Dask, which would fetch a shard's index again for each chunk."""
        store = store_of(Link(url, access))
        data = xr.open_zarr(store, consolidated=True, chunks=None, zarr_format=3)
        lat, lon = data["lat_bounds"].to_numpy(), data["lon_bounds"].to_numpy()
        # Edges are stored rounded, and the last cell may be cut short.
        axis = max(lat, lon, key=len)
        size = (axis[-1, 0] - axis[0, 0]) / (len(axis) - 1) if len(axis) > 1 else np.ptp(lon)
        simple = float(Fraction(size).limit_denominator(10_000))
        size = simple if abs(simple - size) * len(axis) < 1e-9 else float(size)
        grid = Grid(size, float(lon[0, 0]), float(lat[0, 0]), (len(lat), len(lon)))
        return cls(data, grid, {dim: np.arange(data.sizes[dim]) for dim in ("time", "lat", "lon")})

    def during(self, start: str | None, end: str | None) -> Self:
        starts, ends = self.data["time_bounds"].to_numpy().astype("datetime64[s]").T
        first = np.searchsorted(ends, named_span(start)[0], "right") if start else 0
        last = np.searchsorted(starts, named_span(end)[1]) if end else len(starts)
        if first >= last:
            raise InputError(
                f"the output runs from {str(starts[0])[:10]} to {str(ends[-1] - 1)[:10]}. Choose "
                "a --start and --end within that."
            )
        return self._taking(time=slice(first, last))

    def around(self, box: Box) -> Self:
        """Across the store's eastern edge, longitudes go on rising."""
        (rows, columns), grid = cells_in(self.grid, box), part_of(self.grid, box)
        part = replace(self._taking(lat=slice(rows[0], rows[-1] + 1)), grid=grid)
        if columns[0] <= columns[-1]:
            return part._taking(lon=slice(columns[0], columns[-1] + 1))
        data, turn = (part := part._taking(lon=columns)).data, 360 * (columns < columns[0])
        lon = "lon", data["lon"].to_numpy() + turn, data["lon"].attrs
        bounds = ("lon", "bounds"), data["lon_bounds"].to_numpy() + turn[:, None]
        return replace(part, data=data.assign_coords(lon=lon, lon_bounds=bounds))

    def blocks(self, names: list[str]) -> dict[str, tuple[int, ...]]:
        """By dimension, the lengths of bounded blocks that cut through no chunk."""
        layer = max((self.data[name] for name in names), key=lambda each: each.ndim)
        chunks = dict(zip(map(str, layer.dims), layer.encoding["chunks"], strict=True))
        held = {dim: min(size, layer.sizes[dim]) for dim, size in chunks.items()}
        found = {}
        for dim in reversed(chunks):
            count = max(BLOCK_VALUES // int(np.prod([*held.values()])), 1)
            held[dim] = min(held[dim] * count, layer.sizes[dim])
            chunk = np.cumsum(np.diff(self.places[dim] // chunks[dim], prepend=-1) != 0) - 1
            found[dim] = tuple(np.bincount(chunk // count).tolist())
        return found

    def _taking(self, **parts: slice | np.ndarray) -> Self:
        places = {dim: each[parts.get(dim, slice(None))] for dim, each in self.places.items()}
        return replace(self, data=self.data.isel(parts), places=places)
