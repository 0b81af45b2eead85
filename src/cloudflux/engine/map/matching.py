"""Matching, after the map: no record is to jump when a product starts, ends or has a gap.

Every map task leaves a census of its cells' patterns. A tile in which no cell's pattern changes is
then finished. In any other, the inputs are read again to measure the shifts, and the tasks that
need them are mapped again. Each tile's census and shifts are kept, for `extend` to go on from.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cloudflux import storage
from cloudflux.cluster.runner import Shared
from cloudflux.engine.map import patterns, seasons
from cloudflux.engine.map.overlap import (
    MAX_PATTERNS,
    PATTERNS_AT_ONCE,
    Family,
    Overlap,
    min_overlap,
)
from cloudflux.engine.map.prediction import TaskPrediction, inputs_for, with_cells
from cloudflux.engine.map.shifts import Match, find, read_matches, write_matches
from cloudflux.engine.map.steps import StepSums, report_steps, sum_steps
from cloudflux.engine.map.tiles import TileAccess, Tiles
from cloudflux.engine.map.writers import Writer
from cloudflux.errors import RunError
from cloudflux.evaluation.model import Model
from cloudflux.grid import Tile
from cloudflux.indexing import split_range
from cloudflux.inputs import Tally
from cloudflux.output import paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.output.coarse_grids import land_areas
from cloudflux.output.layout import Task
from cloudflux.output.versions import Version
from cloudflux.periods import Periods, Step


def match_products(
    tiles: Tiles, model: Shared[Model], writer: Writer, whole_record: Callable[[], Tiles]
) -> None:
    """Match the steps that the writer has mapped, and warn of what cannot be matched.

    `whole_record` prepares the inputs from the job's first step on. It is called only if needed.
    """
    if not patterns.merged_fluxes(model.value):
        return
    runner, stage = tiles.runner, _Stage(tiles.access, model, writer)
    finished = stage.checkpoints.finished()
    waiting = [tile for tile in tiles.tiles if tile.name not in finished]
    are_done = list(runner.map("products", stage.finish_if_steady, waiting))
    waiting = [tile for tile, is_done in zip(waiting, are_done, strict=True) if not is_done]
    if waiting:
        measuring = replace(stage, access=whole_record().access)
        list(runner.map("overlap", measuring.measure, waiting))

    sums, land, tasks = [], Counter[str](), []
    checkpoints = stage.checkpoints.read_many([tile.name for tile in tiles.tiles])
    for tile, checkpoint in zip(tiles.tiles, checkpoints, strict=True):
        sums += [StepSums(*fields) for fields in checkpoint["steps"]]
        land.update(checkpoint["land"])
        tasks += [task for task in stage.tasks(tile) if task.name in checkpoint["shifted"]]
    mapped_again = Checkpoints(writer.workspace, paths.SHIFTED_TASKS)
    finished = mapped_again.finished()
    tasks = [task for task in tasks if task.name not in finished]
    list(runner.map("match", partial(stage.map_again, mapped_again), tasks))
    report_steps(
        tiles.access.version, model.value, stage.periods, writer.first_step, sums, dict(land)
    )


def first_step_to_read(version: Version, model: Model, step: Step, first_step: int) -> int:
    """Where an extension's inputs start. A version with no census needs its last steps again."""
    if not patterns.merged_fluxes(model):
        return first_step
    has_census = storage.names_in(version.url(paths.matches(first_step)))
    return first_step if has_census else max(first_step - min_overlap(step), 0)


def discard_earlier_matches(version: Version, steps: int) -> None:
    """Keep only those of the store as it is now, with this many steps."""
    for name in storage.names_in(version.url(paths.MATCHES)) - {str(steps)}:
        storage.remove(version.url(paths.MATCHES, name))


@dataclass(frozen=True, eq=False)
class _Stage:
    """The work on one tile. It is sent to the workers."""

    access: TileAccess
    model: Shared[Model]
    writer: Writer

    @property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.writer.workspace, paths.MATCHED_TILES)

    @property
    def periods(self) -> Periods:
        return self.access.gridded.value.periods

    @property
    def fluxes(self) -> list[str]:
        return patterns.merged_fluxes(self.model.value)

    def tasks(self, tile: Tile) -> list[Task]:
        """The tile's tasks that have steps to map."""
        tasks = self.access.store.layout.tasks([tile])
        return [task for task in tasks if task.steps.stop > self.writer.first_step]

    def finish_if_steady(self, tile: Tile) -> bool:
        """Finish a tile that has nothing to measure. Returns whether it was such a tile."""
        matches, unsettled = self._survey(tile)
        if any(map(len, unsettled.values())):
            return False
        self._finish(tile, matches, [])
        return True

    def measure(self, tile: Tile) -> None:
        matches, unsettled = self._survey(tile)
        model, first_step, step = self.model.value, self.writer.first_step, self.periods.step
        recipe, areas = inputs_for(self.access, model).recipe, self._areas(tile)
        sums, shifts = [], {flux: [matches[flux].shifts[:0]] for flux in matches}
        for batch in _batches(matches, unsettled):
            overlaps = [
                Overlap(
                    Family.of_cells(matches[flux], cells, step, first_step),
                    model.method,
                    recipe,
                    flux,
                )
                for flux, cells in batch.items()
            ]
            self._add_record(tile, overlaps)
            for overlap in overlaps:
                measured, family = overlap.measured(step), overlap.family
                shifts[overlap.flux].append(measured.shifts[:, 1:][family.masks[:, 1:] > 0])
                sums += sum_steps(
                    measured,
                    overlap.flux,
                    areas[family.cells],
                    self.periods,
                    first_step,
                    model.consistency.match_products,
                )
        for flux, match in matches.items():
            matches[flux] = replace(
                match, shifts=_updated(match.shifts, np.concatenate(shifts[flux]))
            )
        self._finish(tile, matches, sums)

    def map_again(self, checkpoints: Checkpoints, task: Task) -> None:
        matches = read_matches(self._url(task.tile, len(self.periods)), self.fluxes)
        new_part = task.from_step(self.writer.first_step)
        # What reading counts was counted when the task was first mapped.
        prediction = TaskPrediction.compute(
            self.access, self.model.value, new_part, Tally(), matches
        )
        self.writer.write_again(task, prediction)
        checkpoints.write(task.name, {})

    def _survey(self, tile: Tile) -> tuple[dict[str, Match], dict[str, np.ndarray]]:
        """By flux: the tile's match with the new steps' census, and the cells to measure."""
        nothing = np.empty(0, patterns.OCCURRENCE)
        new = dict.fromkeys(self.fluxes, nothing)
        for task in self.tasks(tile):
            stored = read_matches(self.writer.workspace.url(paths.census(task.name)), self.fluxes)
            # An earlier release may have mapped the task.
            found = stored or self._census_from_inputs(task.from_step(self.writer.first_step))
            new = {flux: patterns.combined([new[flux], found[flux].census]) for flux in new}

        matches, unsettled = self._published(tile), {}
        for flux, match in matches.items():
            census = (
                patterns.combined([match.census, new[flux]]) if len(match.census) else new[flux]
            )
            references = patterns.with_references(
                match.references, census, min_overlap(self.periods.step)
            )
            matches[flux] = Match(census, references, match.shifts)
            cells = patterns.cells_of(new[flux])
            others = new[flux][patterns.masks_of(new[flux]) != references[cells]]
            positions, is_known = find(match.shifts, others["key"])
            settled = np.append(match.shifts["settled"], 0)[positions] * is_known
            unsettled[flux] = np.unique(patterns.cells_of(others[others["months"] & ~settled > 0]))
        return matches, unsettled

    def _published(self, tile: Tile) -> dict[str, Match]:
        """The tile's matches for the steps before the writer's first."""
        first_step, least = self.writer.first_step, min_overlap(self.periods.step)
        blank = Match.of_census(np.empty(0, patterns.OCCURRENCE), tile.size)
        if not first_step:
            return dict.fromkeys(self.fluxes, blank)
        stored = read_matches(self._url(tile, first_step), self.fluxes)
        if stored:
            return stored
        if self.model.value.consistency.match_products:
            raise RunError(
                f"{storage.public(self._url(tile, first_step))} is missing. Restore it, or use "
                "`run` to make a new version."
            )
        last_steps = self._census_from_inputs(
            Task(range(max(first_step - least, 0), first_step), tile)
        )
        return {
            flux: replace(
                match, references=patterns.with_references(blank.references, match.census, least)
            )
            for flux, match in last_steps.items()
        }

    def _census_from_inputs(self, task: Task) -> dict[str, Match]:
        land = self.access.store.read_land(task.tile) if self.access.masks_land else None
        parts: dict[str, list[np.ndarray]] = {flux: [] for flux in self.fluxes}
        gridded, months = inputs_for(self.access, self.model.value), self.periods[task.steps].months
        for cells, table in with_cells(*gridded.tables(task, land, Tally(), True)):
            for flux, censuses in parts.items():
                censuses.append(
                    patterns.take_census(table[flux].products.values, cells, task.steps, months)
                )
        return {flux: Match.of_census(patterns.combined(parts[flux])) for flux in parts}

    def _add_record(self, tile: Tile, overlaps: list[Overlap]) -> None:
        """Read every step of the overlaps' cells, from the smallest rectangle that holds them."""
        rows, columns = tile.unravel(np.concatenate([one.family.cells for one in overlaps]))
        box = Tile(range(rows.min(), rows.max() + 1), range(columns.min(), columns.max() + 1))
        land = np.zeros(box.size, "float32")
        fractions = self.access.store.read_land(tile).flat[tile.ravel(rows, columns)]
        land[box.ravel(rows, columns)] = fractions if self.access.masks_land else 1
        gridded = inputs_for(self.access, self.model.value)
        for steps in self.access.store.layout.time_blocks:
            months = self.periods[steps].months
            cells, tables = gridded.tables(Task(steps, box), land, Tally(), True)
            for some_cells, table in with_cells(tile.ravel(*box.unravel(cells)), tables):
                for overlap in overlaps:
                    is_member = np.isin(some_cells, overlap.family.cells)
                    flux_rows = table[overlap.flux]
                    if not is_member.all():
                        flux_rows = flux_rows.take(np.tile(is_member, len(steps)))
                    if is_member.any():
                        overlap.add(flux_rows, some_cells[is_member], months)

    def _finish(self, tile: Tile, matches: dict[str, Match], sums: list[StepSums]) -> None:
        areas, is_shifted = self._areas(tile), np.zeros(len(self.periods), bool)
        for match in matches.values() if self.model.value.consistency.match_products else ():
            keys = match.shifts["key"][np.isfinite(match.shifts["by_month"][:, 0])]
            shifted = match.census[find(match.census, keys)[0]]
            begun = np.bincount(shifted["first"], minlength=len(is_shifted) + 1)
            ended = np.bincount(shifted["last"] + 1, minlength=len(is_shifted) + 1)
            is_shifted |= np.cumsum(begun - ended)[:-1] > 0
        tasks = [
            task.name
            for task in self.tasks(tile)
            if is_shifted[task.from_step(self.writer.first_step).steps].any()
        ]
        land = {flux: areas[match.references > 0].sum() for flux, match in matches.items()}
        write_matches(self._url(tile, len(self.periods)), matches)
        self.checkpoints.write(tile.name, {"land": land, "steps": sums, "shifted": tasks})

    def _areas(self, tile: Tile) -> np.ndarray:
        land = self.access.store.read_land(tile)
        return land_areas(self.access.gridded.value.grid, tile, land).ravel().astype("float64")

    def _url(self, tile: Tile, steps: int) -> str:
        return self.access.version.url(paths.tile_matches(steps, tile.name))


def _batches(
    matches: dict[str, Match], unsettled: dict[str, np.ndarray]
) -> Iterator[dict[str, np.ndarray]]:
    """The cells to measure by flux, so few at a time that their sums fit in memory."""
    unsettled = {flux: cells for flux, cells in unsettled.items() if len(cells)}
    widths = [np.bincount(patterns.cells_of(matches[flux].census)).max() for flux in unsettled]
    every = np.unique(np.concatenate(list(unsettled.values())))
    for part in split_range(len(every), PATTERNS_AT_ONCE // np.minimum(widths, MAX_PATTERNS).sum()):
        batch = {flux: np.intersect1d(cells, every[part]) for flux, cells in unsettled.items()}
        yield {flux: cells for flux, cells in batch.items() if len(cells)}


def _updated(published: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The shifts of both. A published one stays where it is settled, or cannot be measured now."""
    positions, is_known = find(published, measured["key"])
    old, new = published[positions[is_known]], measured[is_known]
    stays = seasons.from_bits(old["settled"]) & np.isfinite(old["by_month"])
    new["by_month"] = np.where(stays | np.isnan(new["by_month"]), old["by_month"], new["by_month"])
    new["settled"] |= old["settled"]
    new["floor"] = np.minimum(new["floor"], old["floor"])
    measured[is_known] = new
    both = np.concatenate([measured, published])
    return both[np.unique(both["key"], return_index=True)[1]]
