"""The map stage: each task reads, harmonises, predicts, writes its chunks and leaves a record."""

import io
import logging
from dataclasses import dataclass
from functools import partial

import numpy as np

from cloudflux import storage
from cloudflux.engine.blocks import Block, TileAccess
from cloudflux.engine.checksums import Written
from cloudflux.engine.gridded import Gridded, cell_places
from cloudflux.engine.layout import Layout, Task
from cloudflux.engine.leases import Lease
from cloudflux.engine.runner import Runner, Shared
from cloudflux.engine.sparse import Sparse
from cloudflux.engine.store import LAND_FRACTION, STORE, Store
from cloudflux.engine.versions import Version
from cloudflux.errors import InputError
from cloudflux.evaluation.model import Model
from cloudflux.grid import Grid, Tile
from cloudflux.inputs import Source, Tally
from cloudflux.inputs.land import shipped_land_fraction
from cloudflux.methods.rows import Places

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Tiles:
    """The tiles that have work, on a runner."""

    access: TileAccess
    tiles: list[Tile]
    runner: Runner

    @classmethod
    def with_land(
        cls, gridded: Gridded, land: Source | None, layout: Layout, version: Version, runner: Runner
    ) -> "Tiles":
        """Write the land fraction, which says which tiles and cells a `land` source rules out."""
        store = Store(version.url(STORE), layout)
        has_land = runner.map(
            "land", partial(_land_task, gridded.grid, land, store, version), layout.tiles
        )
        tiles = [tile for tile, has in zip(layout.tiles, has_land, strict=True) if has or not land]
        if not tiles:
            raise InputError(
                "land: there is no land in the job's box. Check `land.water` and `grid.bbox`."
            )
        return cls(TileAccess(runner.share(gridded), store, version, bool(land)), tiles, runner)

    @property
    def gridded(self) -> Shared[Gridded]:
        return self.access.gridded

    @property
    def store(self) -> Store:
        return self.access.store

    @property
    def grid(self) -> Grid:
        return self.gridded.value.grid

    def __len__(self) -> int:
        return len(self.tiles) * len(self.store.layout.time_blocks)

    def write(self, model: Model, tally: Tally, lease: Lease | None = None) -> None:
        """Map whatever has no record yet, and then the static layers."""
        layout, done = self.store.layout, self.access.version.recorded("map")
        if done:
            log.info("resuming: %d of %d tasks are done", len(done), len(self))
            tally.update(self.access.version.tally_of("map", done))
        shared = self.runner.share(model)
        tasks = (task for task in layout.tasks(self.tiles) if task.name not in done)
        work = partial(_map_task, self.access, shared, lease)
        for counts in self.runner.map("map", work, tasks, len(self) - len(done)):
            tally.update(counts)
        if any(layer.is_static for layer in model.layers()):
            done = self.access.version.recorded("summary")
            tiles = [tile for tile in self.tiles if tile_name(tile) not in done]
            list(self.runner.map("summarise", partial(_summary_task, self.access, shared), tiles))


def warm_up() -> None:
    """Numba takes a while over its first kernel, which a worker can spend during the plan."""
    Sparse.of(np.zeros((1, 1), "float32"), np.ones(1, bool))


def tile_name(tile: Tile) -> str:
    return f"{tile.rows.start}.{tile.columns.start}"


def _land_task(grid: Grid, land: Source | None, store: Store, version: Version, tile: Tile) -> bool:
    if version.has(f"records/land/{tile_name(tile)}.json"):
        return bool(store.read_land(tile).any())
    if land is None:
        fraction = shipped_land_fraction(grid, tile.cells)
    else:
        first = int(land.timeline.link_step[0])
        fraction = np.nan_to_num(land.read(tile.cells, range(first, first + 1), Tally())[0]).clip(
            0, 1
        )
    version.record(
        "land", tile_name(tile), {"objects": store.write_map(LAND_FRACTION, tile, fraction)}
    )
    return bool(fraction.any())


def _map_task(access: TileAccess, shared: Shared[Model], lease: Lease | None, task: Task) -> Tally:
    if record := access.version.record_of("map", task.name):
        return Tally(record["tally"])  # its worker died before the run heard of it
    model, tally = shared.value, Tally()
    block = Block.predicted(access, model, task, tally)
    if lease and len(task.steps) < access.store.layout.task[0]:
        lease.check()  # only a short block is ever rewritten, by `extend`
    written = access.store.put(block.encoded())
    if names := model.method.mean_layers():
        stacked = np.stack([block.sums[name][:, block.has_value] for name in names])
        np.savez(buffer := io.BytesIO(), cells=block.cells[block.has_value], sums=stacked)
        storage.write_bytes(access.version.url("work", "sums", task.name), buffer.getvalue())
    tally["written_bytes"] = sum(size for size, _ in written.values())
    tally["cells_with_values"] = int(block.has_value.sum())
    access.version.record("map", task.name, {"objects": written, "tally": +tally})
    return tally


def _summary_task(access: TileAccess, shared: Shared[Model], tile: Tile) -> None:
    method, grid = shared.value.method, access.gridded.value.grid
    names = method.mean_layers()
    totals = np.zeros((len(names), 2, tile.cells.size))
    urls = [
        access.version.url("work", "sums", task.name) for task in access.store.layout.tasks([tile])
    ]
    for data in storage.read_many(urls if names else []):
        part = np.load(io.BytesIO(data))
        totals[:, :, part["cells"]] += part["sums"]
    means = totals[:, 0] / np.where(totals[:, 1] > 0, totals[:, 1], np.nan)
    maps = method.maps(
        Places((1, tile.cells.size), cell_places(grid, tile, np.arange(tile.cells.size))),
        dict(zip(names, means, strict=True)),
    )
    written: Written = {}
    for layer in method.layers():
        if layer.is_static:
            written |= access.store.write_map(layer, tile, maps[layer.name].reshape(tile.shape))
    access.version.record("summary", tile_name(tile), {"objects": written})
