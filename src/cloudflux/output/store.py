"""The output's Zarr store: its metadata once, then whole chunks from the tasks."""

import json
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.grid import Grid, Tile
from cloudflux.methods.layers import Layer
from cloudflux.output import chunks
from cloudflux.output.checksums import Checksums, checksums
from cloudflux.output.layout import Layout, Task
from cloudflux.output.paths import STORE, ZARR_METADATA, store_chunk
from cloudflux.output.versions import Version
from cloudflux.periods import DAY, Periods

FORMAT_VERSION = 1
TIME_CHUNK = 4096  # fixed, so that a reader with the old metadata can read a longer axis
WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AXIS["Latitude",NORTH],'
    'AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]'
)
LAND_FRACTION = Layer(
    "land_fraction",
    {
        "standard_name": "land_area_fraction",
        "long_name": "share of the cell that is land",
        "units": "1",
        "coverage_content_type": "auxiliaryInformation",
    },
    is_static=True,
)


@dataclass(frozen=True)
class Store:
    """A Zarr v3 store with a layout. Its objects are known by their keys, such as `le/c/0/1/2`."""

    url: str
    layout: Layout

    def create(
        self, grid: Grid, periods: Periods, layers: list[Layer], attrs: dict[str, Any]
    ) -> Checksums:
        """Write the metadata and the coordinates."""
        return self.put(self.describe(grid, periods, layers, attrs))

    def describe(
        self, grid: Grid, periods: Periods, layers: list[Layer], attrs: dict[str, Any]
    ) -> dict[str, bytes]:
        """The objects that hold the metadata and the coordinates."""
        import zarr
        from zarr.codecs import BloscCodec

        objects: dict[str, Any] = {}
        memory = zarr.storage.MemoryStore(objects)
        coordinates = _coordinates(grid, periods)
        others = " ".join(name for name, (dims, _, _) in coordinates.items() if dims != (name,))
        attrs = attrs | {"cloudflux_format_version": FORMAT_VERSION, "coordinates": others}
        group = zarr.create_group(memory, attributes=attrs)
        for name, (dims, values, coordinate_attrs) in coordinates.items():
            fill = np.nan if values.dtype.kind == "f" else 0
            group.create_array(
                name,
                data=values,
                chunks=(TIME_CHUNK, *values.shape[1:]) if "time" in dims else values.shape,
                dimension_names=dims,
                attributes=coordinate_attrs,
                fill_value=fill,
            )
        for layer in layers:
            axes = slice(1, None) if layer.is_static else slice(None)
            group.create_array(
                layer.name,
                shape=self.layout.whole[axes],
                chunks=self.chunk_of(layer),
                shards=self.layout.task if self.layout.sharded and not layer.is_static else None,
                dtype=layer.dtype,
                fill_value=layer.fill,
                compressors=BloscCodec(
                    cname=chunks.COMPRESSOR, clevel=chunks.LEVEL, shuffle="shuffle"
                ),
                dimension_names=("time", "lat", "lon")[axes],
                attributes=layer.attrs | {"grid_mapping": "crs"},
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(memory)
        return {key: buffer.to_bytes() for key, buffer in objects.items()}

    def chunk_of(self, layer: Layer) -> tuple[int, ...]:
        return self.layout.task[1:] if layer.is_static else self.layout.chunk

    def write(
        self, layer: Layer, task: Task, values: np.ndarray, occupied: np.ndarray
    ) -> Checksums:
        """Write a task's (steps, rows, columns) values. `occupied` marks cells that have any."""
        cells = np.arange(occupied.size)
        placement = chunks.Placement.from_cells(
            task.tile.shape, self.layout.chunk, cells, occupied.ravel()
        )
        return self.put(self.encode(layer, task, values.reshape(len(values), -1), placement))

    def encode(
        self, layer: Layer, task: Task, values: np.ndarray, placement: chunks.Placement
    ) -> dict[str, bytes]:
        """The objects that hold a task's (steps, cells) values."""
        layout, corner = self.layout, np.array(task.corner)
        encoded = placement.encode(values, layer.fill)
        if not layout.sharded:
            first = corner // layout.chunk
            return {_key(layer, first + place): data for place, data in encoded.items()}
        if not encoded:
            return {}
        return {_key(layer, corner // layout.task): chunks.shard(encoded, self._chunks_in_a_task)}

    def decode(self, layer: Layer, task: Task, objects: dict[str, bytes]) -> np.ndarray:
        """A task's values, from the objects that it wrote."""
        layout, corner = self.layout, np.array(task.corner)
        values = np.full((len(task.steps), *task.tile.shape), layer.fill, layer.dtype)
        shard = objects.get(_key(layer, corner // layout.task)) if layout.sharded else None
        inner = chunks.unshard(shard, self._chunks_in_a_task) if shard else {}
        for place, part in chunks.split(values, layout.chunk):
            key = _key(layer, corner // layout.chunk + place)
            data = inner.get(place) if layout.sharded else objects.get(key)
            if data:
                chunk = chunks.decode(data, layout.chunk, key, layer.dtype)
                part[:] = chunk[tuple(map(slice, part.shape))]
        return values

    @property
    def _chunks_in_a_task(self) -> tuple[int, ...]:
        return tuple(np.floor_divide(self.layout.task, self.layout.chunk).tolist())

    def write_static(self, layer: Layer, tile: Tile, values: np.ndarray) -> Checksums:
        """Write one tile of a layer that has no time axis."""
        data = chunks.encode(values.astype(layer.dtype), self.chunk_of(layer), layer.fill)
        return self.put({self._static_key(layer, tile): data})

    def read_static(self, layer: Layer, tile: Tile) -> np.ndarray:
        url = storage.join(self.url, self._static_key(layer, tile))
        data = storage.read_bytes(url)
        values = chunks.decode(data, self.chunk_of(layer), storage.public(url), layer.dtype)
        return values[: tile.shape[0], : tile.shape[1]]

    def read_land(self, tile: Tile) -> np.ndarray:
        return self.read_static(LAND_FRACTION, tile)

    def land_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The land fraction of these cells. It is NaN for a row of -1, which is off the grid."""
        fractions = np.full(len(rows), np.nan)
        for tile in self.layout.tiles:
            inside = tile.contains(rows, columns)
            if inside.any():
                fractions[inside] = self.read_land(tile).flat[tile.ravel(rows, columns)[inside]]
        return fractions

    def _static_key(self, layer: Layer, tile: Tile) -> str:
        return _key(layer, np.array(tile.corner) // self.layout.task[1:])

    def put(self, objects: dict[str, bytes]) -> Checksums:
        """Write the chunks, then the arrays' metadata, then the root's, which readers go by."""
        chunk_keys = [key for key in objects if not key.endswith(ZARR_METADATA)]
        array_keys = [key for key in objects if key.endswith(f"/{ZARR_METADATA}")]
        root_keys = [key for key in objects if key == ZARR_METADATA]
        for keys in (chunk_keys, array_keys, root_keys):
            storage.write_many({storage.join(self.url, key): objects[key] for key in keys})
        return checksums(objects)


def published_steps(version: Version) -> int:
    """How many steps a reader of the version's store sees."""
    root = json.loads(storage.read_bytes(version.url(STORE, ZARR_METADATA)))
    return int(root["consolidated_metadata"]["metadata"]["time"]["shape"][0])


def _key(layer: Layer, place: np.ndarray) -> str:
    return store_chunk(layer.name, tuple(place))


def _coordinates(
    grid: Grid, periods: Periods
) -> dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, Any]]]:
    """The dimensions, values and attributes of each coordinate, by its name."""
    days = (np.append(periods.starts, periods.ends[-1]) - np.datetime64("1970-01-01", "s")) / DAY
    time = {
        "units": "days since 1970-01-01",
        "calendar": "standard",
        "units_metadata": "leap_seconds: none",
    }
    axes = (
        ("time", days[:-1], days, "T", "time", time),
        ("lat", grid.lat, grid.lat_edges, "Y", "latitude", {"units": "degrees_north"}),
        ("lon", grid.lon, grid.lon_edges, "X", "longitude", {"units": "degrees_east"}),
    )
    coordinates: dict[str, Any] = {}
    for name, values, edges, axis, words, attrs in axes:
        attrs = {
            "standard_name": words,
            "long_name": words,
            "axis": axis,
            "bounds": f"{name}_bounds",
        } | attrs
        coordinates[name] = (name,), values, attrs
        coordinates[f"{name}_bounds"] = (
            (name, "bounds"),
            np.stack([edges[:-1], edges[1:]], axis=1),
            {},
        )
    mapping = {"grid_mapping_name": "latitude_longitude", "long_name": "WGS 84", "crs_wkt": WGS84}
    return coordinates | {"crs": ((), np.array(0, "int32"), mapping)}
