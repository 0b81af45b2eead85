"""The tiles that have work, with what their tasks need to read inputs and write outputs."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from cloudflux.cluster.runner import Runner, Shared
from cloudflux.engine.features.gridded import GriddedInputs
from cloudflux.errors import InputError
from cloudflux.grid import Grid, Tile
from cloudflux.inputs import Source, Tally
from cloudflux.inputs.land import shipped_land_fraction
from cloudflux.output import paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.output.layout import Layout
from cloudflux.output.store import LAND_FRACTION, Store
from cloudflux.output.versions import Version


@dataclass(frozen=True, eq=False)
class TileAccess:
    """What a task on a worker needs to read its inputs and write its part."""

    gridded: Shared[GriddedInputs]
    store: Store
    version: Version
    masks_land: bool  # whether the job has a `land` source, so that cells with none are skipped


@dataclass(frozen=True, eq=False)
class Tiles:
    """The tiles that have work, and the runner that does it."""

    access: TileAccess
    tiles: list[Tile]
    runner: Runner

    @classmethod
    def with_land(
        cls,
        gridded: GriddedInputs,
        land: Source | None,
        layout: Layout,
        version: Version,
        runner: Runner,
    ) -> Self:
        """Write the land fraction. With a `land` source, tiles that have no land are left out."""
        store = Store(version.url(paths.STORE), layout)
        checkpoints = Checkpoints(version, paths.LAND_TASKS)
        work = partial(_land_task, gridded.grid, land, store, checkpoints)
        results = zip(layout.tiles, runner.map("land", work, layout.tiles), strict=True)
        tiles = [tile for tile, has_land in results if has_land or not land]
        if not tiles:
            raise InputError(
                "land: there is no land in the job's box. Check `land.water` and `grid.bbox`."
            )
        return cls(TileAccess(runner.share(gridded), store, version, bool(land)), tiles, runner)

    @property
    def gridded(self) -> Shared[GriddedInputs]:
        return self.access.gridded

    @property
    def store(self) -> Store:
        return self.access.store

    @property
    def grid(self) -> Grid:
        return self.gridded.value.grid


def _land_task(
    grid: Grid, land: Source | None, store: Store, checkpoints: Checkpoints, tile: Tile
) -> bool:
    """Write a tile's land fraction. Returns whether it has any land."""
    if checkpoints.read(tile.name):
        return bool(store.read_land(tile).any())
    if land is None:
        fraction = shipped_land_fraction(grid, tile.cells)
    else:
        first = int(land.timeline.link_step[0])
        values = land.read(tile.cells, range(first, first + 1), Tally())[0]
        fraction = np.nan_to_num(values).clip(0, 1)
    checkpoints.write(tile.name, {"objects": store.write_static(LAND_FRACTION, tile, fraction)})
    return bool(fraction.any())
