"""The training data: each tower value beside its inputs, sampled from the grids where need be."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cloudflux.cluster.runner import Runner
from cloudflux.engine.features import pairing, pairing_checks
from cloudflux.engine.features.tower_inputs import TowerInputs
from cloudflux.engine.fit.sampling import ChunkNumbers, Points, sample
from cloudflux.engine.fit.world import GridWorld
from cloudflux.engine.map.rechunking import RechunkedCopy
from cloudflux.engine.map.tiles import Tiles
from cloudflux.engine.plan.planning import Plan
from cloudflux.inputs import Tally
from cloudflux.methods.base import Method, OneTable, World
from cloudflux.methods.rows import Table
from cloudflux.towers import Removal


@dataclass(frozen=True, eq=False)
class Training:
    """The rows to fit on, the methods once they have explored, and what screening removed."""

    table: Table
    methods: dict[str, Method]
    removed: list[Removal]


def training_data(plan: Plan, tiles: Tiles | None, runner: Runner, tally: Tally) -> Training:
    """Pair the towers with their inputs, and let the methods learn what needs no observations."""
    table: Table = {}
    world: World | None = GridWorld(tiles) if tiles else None
    removed: list[Removal] = []
    if plan.towers:
        sampled = _sample_at_towers(plan, plan.towers, tiles, runner, tally) if tiles else {}
        every_row, table, unpaired = pairing.pair(plan.job, plan.towers, plan.recipe, sampled)
        removed = plan.towers.towers.removed + unpaired
        world = world or OneTable(every_row)
        _check_pairs(plan, plan.towers, tiles, table)
    methods = dict(plan.methods)
    for label, method in plan.methods.items():
        is_saved = plan.saved is not None and method is plan.method
        if world is not None and not is_saved:
            methods[label] = method.explored(world)
    return Training(table, methods, removed)


def _check_pairs(plan: Plan, towers: TowerInputs, tiles: Tiles | None, table: Table) -> None:
    if tiles:
        land = tiles.store.land_at(*tiles.grid.locate(*towers.coordinates))
        pairing_checks.warn_of_misplaced(towers, land, table)
    for rows in table.values():
        groups = np.unique(rows.places["group"][np.isfinite(rows.observed)])
        advice = "Add towers, or check that the inputs cover them."
        pairing_checks.check_enough_sites(len(groups), plan.methods_to_fit, advice)
    pairing_checks.warn_of_odd_products(table)


def _sample_at_towers(
    plan: Plan, towers: TowerInputs, tiles: Tiles, runner: Runner, tally: Tally
) -> dict[str, np.ndarray]:
    """Each gridded series that the tower table has no column for, as (step, site)."""
    gridded, recipe = tiles.gridded.value, plan.recipe
    for_classes = for_amounts = Points.nearest(gridded.grid, *towers.coordinates)
    if plan.job.towers and plan.job.towers.sampling == "bilinear":
        for_amounts = Points.bilinear(gridded.grid, *towers.coordinates)
    wanted: dict[str, tuple[Points, ChunkNumbers]] = {}
    for key in sorted(gridded.fields.keys() - towers.columns.keys()):
        source_key = key if key in gridded.sources else recipe.key_of(recipe.derived[key].of)
        source = gridded.sources[source_key]
        chunking = source if isinstance(source, RechunkedCopy) else plan.chunking[source_key]
        points = for_classes if key in recipe.schema.categorical else for_amounts
        wanted[key] = points, chunking.chunk_numbers
    steps_by_site = pd.Series(gridded.periods.index(towers.times)).groupby(towers.site)
    site_steps = steps_by_site.agg(["min", "max"]).to_numpy()
    return sample(tiles.gridded, wanted, site_steps, tiles.store.layout.task[0], runner, tally)
