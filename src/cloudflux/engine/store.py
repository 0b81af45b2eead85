"""The output's Zarr store: its metadata once, then whole chunks from the tasks."""

import json
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.engine import chunks
from cloudflux.engine.checksums import Written, checksums
from cloudflux.engine.layout import Layout, Task
from cloudflux.engine.versions import Version
from cloudflux.grid import Grid, Tile
from cloudflux.methods.layers import Layer
from cloudflux.periods import DAY, Periods

FORMAT_VERSION = 1
STORE, ROOT = "data.zarr", "zarr.json"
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
    url: str
    layout: Layout

    def create(
        self, grid: Grid, periods: Periods, layers: list[Layer], attrs: dict[str, Any]
    ) -> Written:
        return self.put(self.describe(grid, periods, layers, attrs))

    def describe(
        self, grid: Grid, periods: Periods, layers: list[Layer], attrs: dict[str, Any]
    ) -> dict[str, bytes]:
        """The metadata and the coordinates."""
        import zarr
        from zarr.codecs import BloscCodec

        objects: dict[str, Any] = {}
        memory = zarr.storage.MemoryStore(objects)
        coordinates = _coordinates(grid, periods)
        others = " ".join(name for name, (dims, _, _) in coordinates.items() if dims != (name,))
        attrs = attrs | {"cloudflux_format_version": FORMAT_VERSION, "coordinates": others}
        group = zarr.create_group(memory, attributes=attrs)
        for name, (dims, values, own) in coordinates.items():
            fill = np.nan if values.dtype.kind == "f" else 0
            group.create_array(
                name,
                data=values,
                chunks=(TIME_CHUNK, *values.shape[1:]) if "time" in dims else values.shape,
                dimension_names=dims,
                attributes=own,
                fill_value=fill,
            )
        for layer in layers:
            axes = slice(int(layer.is_static), None)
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

    def write(self, layer: Layer, task: Task, values: np.ndarray, occupied: np.ndarray) -> Written:
        """`values` is (steps, rows, columns), and `occupied` marks the cells that have any."""
        cells = np.arange(occupied.size)
        placement = chunks.Placement.of(task.tile.shape, self.layout.chunk, cells, occupied.ravel())
        return self.put(self.encode(layer, task, values.reshape(len(values), -1), placement))

    def encode(
        self, layer: Layer, task: Task, values: np.ndarray, placement: chunks.Placement
    ) -> dict[str, bytes]:
        layout, corner = self.layout, _corner(task)
        encoded = placement.encode(values, layer.fill)
        if not layout.sharded:
            first = corner // layout.chunk
            return {_key(layer, first + place): data for place, data in encoded.items()}
        if not encoded:
            return {}
        return {_key(layer, corner // layout.task): chunks.shard(encoded, self._chunks_in_a_task)}

    def decode(self, layer: Layer, task: Task, objects: dict[str, bytes]) -> np.ndarray:
        """A task's values, from the objects that it wrote."""
        layout, corner = self.layout, _corner(task)
        values = np.full((len(task.steps), *task.tile.shape), layer.fill, layer.dtype)
        shard = objects.get(_key(layer, corner // layout.task)) if layout.sharded else None
        inner = chunks.unshard(shard, self._chunks_in_a_task) if shard else {}
        for place, part in chunks.pieces(values, layout.chunk):
            key = _key(layer, corner // layout.chunk + place)
            if data := inner.get(place) if layout.sharded else objects.get(key):
                chunk = chunks.decode(data, layout.chunk, key, layer.dtype)
                part[:] = chunk[tuple(map(slice, part.shape))]
        return values

    @property
    def _chunks_in_a_task(self) -> tuple[int, ...]:
        return tuple(np.floor_divide(self.layout.task, self.layout.chunk).tolist())

    def write_map(self, layer: Layer, tile: Tile, values: np.ndarray) -> Written:
        data = chunks.encode(values.astype(layer.dtype), self.chunk_of(layer), layer.fill)
        return self.put({self._map_key(layer, tile): data})

    def read_land(self, tile: Tile) -> np.ndarray:
        url = storage.join(self.url, self._map_key(LAND_FRACTION, tile))
        values = chunks.decode(storage.read_bytes(url), self.chunk_of(LAND_FRACTION), url)
        return values[: tile.shape[0], : tile.shape[1]]

    def land_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """NaN for a row of -1."""
        found = np.full(len(rows), np.nan)
        for tile in self.layout.tiles:
            down, across = rows - tile.rows.start, columns - tile.columns.start
            inside = (down >= 0) & (down < tile.shape[0]) & (across >= 0) & (across < tile.shape[1])
            if inside.any():
                found[inside] = self.read_land(tile)[down[inside], across[inside]]
        return found

    def _map_key(self, layer: Layer, tile: Tile) -> str:
        return _key(layer, np.array([tile.rows.start, tile.columns.start]) // self.layout.task[1:])

    def put(self, objects: dict[str, bytes]) -> Written:
        """Chunks, then the arrays' metadata, then the root's, which is what readers go by."""
        urls = {key: storage.join(self.url, key) for key in objects}
        for turn in range(3):
            keys = [key for key in objects if key.endswith(ROOT) + (key == ROOT) == turn]
            storage.write_many({urls[key]: objects[key] for key in keys})
        return checksums(objects)


def published_steps(version: Version) -> int:
    """As many as a reader sees."""
    root = json.loads(storage.read_bytes(version.url(STORE, ROOT)))
    return int(root["consolidated_metadata"]["metadata"]["time"]["shape"][0])


def _corner(task: Task) -> np.ndarray:
    return np.array([task.steps.start, task.tile.rows.start, task.tile.columns.start])


def _key(layer: Layer, place: np.ndarray) -> str:
    return "/".join([layer.name, "c", *map(str, place)])


def _coordinates(
    grid: Grid, periods: Periods
) -> dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, Any]]]:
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
    found: dict[str, Any] = {}
    for name, values, edges, axis, words, attrs in axes:
        attrs = {
            "standard_name": words,
            "long_name": words,
            "axis": axis,
            "bounds": f"{name}_bounds",
        } | attrs
        found[name] = (name,), values, attrs
        found[f"{name}_bounds"] = (name, "bounds"), np.stack([edges[:-1], edges[1:]], axis=1), {}
    mapping = {"grid_mapping_name": "latitude_longitude", "long_name": "WGS 84", "crs_wkt": WGS84}
    return found | {"crs": ((), np.array(0, "int32"), mapping)}
