"""The two passes over the data that analyses are made of: series by region, and means by cell.

A task reads one time block of one tile at a time. It returns only sums by region and a coarse map,
so that no process ever holds a whole field.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import sparse

from cloudflux.analysis.means.limit_layers import LimitLayers
from cloudflux.analysis.means.region_errors import RegionErrors, ScaleSums
from cloudflux.analysis.regions import warn_of_sea
from cloudflux.analysis.study import WHOLE_AREA, Study
from cloudflux.analysis.tasks import choose_layout, run_tasks
from cloudflux.errors import InputError
from cloudflux.evaluation.error_structure import error_scale
from cloudflux.grid import Grid, Tile
from cloudflux.inputs import Field, Tally
from cloudflux.output.layout import Task

NamedArrays = dict[str, np.ndarray]

MAX_MAP_CELLS = 2**20  # the maps of a finer grid are coarsened to this
MIN_TIME_COVERAGE = 0.75  # the share of a period that a cell needs values for, to have a mean


@dataclass(frozen=True, eq=False)
class RegionSeries:
    """Each input's sums over the land of each region, at each step."""

    sums: NamedArrays  # value times km² of land, on (region, step)
    covered_km2: NamedArrays  # the land that has a value, on (region, step)
    land_km2: np.ndarray  # by region
    errors: RegionErrors | None = None  # of the input whose limits were read

    def mean(self, key: str) -> np.ndarray:
        """An input's mean over the land that has a value, on (region, step)."""
        return ratio(self.sums[key], self.covered_km2[key])

    def half_widths(self, weights: np.ndarray, first_steps: np.ndarray | None = None) -> np.ndarray:
        """As `RegionErrors.half_widths`, or NaN if the errors are not known.

        Without `first_steps`, it gives one half-width for each region, over all the steps.
        """
        if first_steps is None:
            return self.half_widths(weights, np.array([0]))[:, 0]
        if not self.errors:
            return np.full((len(self.land_km2), len(first_steps)), np.nan)
        return self.errors.half_widths(weights, first_steps)


@dataclass(frozen=True, eq=False)
class CellWork:
    """What to work out for each cell, from the time means of some fields."""

    fields: Mapping[str, Field]
    # On (period, step): how much each step counts, besides its length, in each period's mean.
    step_weights: np.ndarray
    # Turns the fields' means, on (period, cell), into named results by cell.
    derive: Callable[[NamedArrays], NamedArrays]
    # Whether `derive` also gets the mean of each field's square, as "<key>_square".
    with_squares: bool = False
    min_time_coverage: float = MIN_TIME_COVERAGE
    # Gives further sums from a tile's results and land areas, to be added up over the tiles.
    extra_sums: Callable[[NamedArrays, sparse.csr_array], np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class CellAggregates:
    """The results of a `CellWork`, as means by region and as maps."""

    means: NamedArrays  # by region, weighted by land area
    covered_km2: NamedArrays  # by region: the land that has a result
    land_km2: np.ndarray  # by region
    grid: Grid  # of the maps, which may be coarser than the study's
    maps: NamedArrays
    extra_sums: Any  # the total of `CellWork.extra_sums`

    def coverage(self, key: str) -> np.ndarray:
        """The share of each region's land that has this result."""
        return ratio(self.covered_km2[key], self.land_km2)

    def to_dataset(self, units_by_key: Mapping[str, str]) -> xr.Dataset:
        """The maps of these results, with their units."""
        coordinates = {
            "lat": ("lat", self.grid.lat, {"units": "degrees_north"}),
            "lon": ("lon", self.grid.lon, {"units": "degrees_east"}),
        }
        variables = {
            key: (("lat", "lon"), self.maps[key], {"units": units})
            for key, units in units_by_key.items()
        }
        return xr.Dataset(variables, coordinates)


def ratio(numerator: Any, denominator: Any) -> np.ndarray:
    """The quotient, or NaN where the denominator is not positive.

    >>> ratio(np.array([1, 1]), np.array([4, 0])).tolist()
    [0.25, nan]
    """
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def weighted_sums(weights: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """The weighted sums of the finite values, stacked on the sums of their weights.

    The `ratio` of the two is the weighted mean.
    """
    has_value = np.isfinite(values)
    return np.stack([weights @ np.where(has_value, values, 0), weights @ has_value])


def sweep_series(study: Study, limits: LimitLayers | None = None) -> RegionSeries:
    """Sum each input over the land of each region, step by step."""
    layout = choose_layout(study, one_task_per_tile=False)
    tasks = [task for tile in layout.tiles for task in layout.tasks([tile])]
    totals = np.zeros((len(study.sources), 2, len(study.regions), len(study.periods)))
    land_km2 = np.zeros(len(study.regions))
    errors = None
    if limits:
        periods = study.periods
        errors = RegionErrors(limits.structure, limits.bins, periods.starts, periods.ends)
    sum_task = partial(_sum_by_region, study, limits, {})
    for task, task_sums in run_tasks(study, "read", sum_task, tasks):
        if task_sums.by_input is not None:
            totals[..., task.steps.start : task.steps.stop] += task_sums.by_input
        if errors and task_sums.scales:
            errors.add(task_sums.scales, task.steps)
        if task.steps.start == 0:  # count each tile's land once
            land_km2 += task_sums.land_km2
    _check_land(study, land_km2)
    sums = dict(zip(study.sources, totals[:, 0], strict=True))
    covered_km2 = dict(zip(study.sources, totals[:, 1], strict=True))
    if not all(covered.any() for covered in covered_km2.values()):
        raise _no_values_error(study)
    return RegionSeries(sums, covered_km2, land_km2, errors)


def sweep_cells(study: Study, work: CellWork) -> CellAggregates:
    """Do `work` in every land cell. Time means use the steps at which every field has a value."""
    layout = choose_layout(study, one_task_per_tile=True)
    factor = math.ceil(math.sqrt(math.prod(study.grid.shape) / MAX_MAP_CELLS))
    # `coarsened` rounds the resolution, which would move the edges of cells such as 1/12°.
    map_grid = replace(study.grid.coarsened(factor), resolution=study.grid.resolution * factor)

    region_sums: NamedArrays = {}
    map_sums: NamedArrays = {}
    land_km2 = np.zeros(len(study.regions))
    extra_sums = 0
    sum_tile = partial(_sum_cell_results, study, work, layout.time_blocks, factor)
    for tile, tile_sums in run_tasks(study, "read", sum_tile, layout.tiles):
        land_km2 = land_km2 + tile_sums.land_km2
        extra_sums = extra_sums + tile_sums.extra
        for key, sums in tile_sums.by_region.items():
            region_sums[key] = region_sums.get(key, 0) + sums
        row, column = tile.coarsened(factor).corner
        for key, sums in tile_sums.by_coarse_cell.items():
            if key not in map_sums:
                map_sums[key] = np.zeros((2, *map_grid.shape), "float32")
            _, height, width = sums.shape
            map_sums[key][:, row : row + height, column : column + width] += sums

    _check_land(study, land_km2)
    covered_km2 = {key: covered for key, (_, covered) in region_sums.items()}
    if not any(covered.any() for covered in covered_km2.values()):
        raise _no_values_error(study)
    return CellAggregates(
        means={key: ratio(total, covered) for key, (total, covered) in region_sums.items()},
        covered_km2=covered_km2,
        land_km2=land_km2,
        grid=map_grid,
        maps={key: ratio(total, km2) for key, (total, km2) in map_sums.items()},
        extra_sums=extra_sums,
    )


def _check_land(study: Study, land_km2: np.ndarray) -> None:
    if not land_km2.any():
        raise InputError(
            "there is no land in the area, and means are over land. Check that longitude comes "
            "before latitude."
        )
    if study.region_names[0] != WHOLE_AREA:  # nobody asked for the zones that come with that
        warn_of_sea(study.regions, land_km2)


def _no_values_error(study: Study) -> InputError:
    return InputError(
        f"no land in the area has enough values of {' and '.join(study.sources)} in "
        f"{study.dates}. Check the area and the dates."
    )


@dataclass(frozen=True, eq=False)
class _LandCells:
    """The cells of a tile that hold land of some region."""

    areas: sparse.csr_array  # km² of land, on (region, cell)
    window: Tile  # the smallest rectangle around them
    rows: np.ndarray  # in the study's grid
    columns: np.ndarray

    @classmethod
    def from_tile(cls, study: Study, tile: Tile) -> Self:
        areas = study.land_areas(tile)
        cells = np.flatnonzero(np.bincount(areas.indices))
        rows, columns = tile.unravel(cells)
        window = tile
        if len(cells):
            window = Tile(
                range(rows.min(), rows.max() + 1), range(columns.min(), columns.max() + 1)
            )
        return cls(areas[:, cells], window, rows, columns)

    @property
    def is_empty(self) -> bool:
        return not self.areas.nnz

    @property
    def km2_by_region(self) -> np.ndarray:
        return self.areas.sum(axis=1)

    def read(self, field: Field, steps: range, tally: Tally) -> np.ndarray:
        """A field's values in these cells, on (step, cell)."""
        values = field.read(self.window.cells, steps, tally).reshape(len(steps), -1)
        return values.take(self.window.ravel(self.rows, self.columns), axis=1)


@dataclass(frozen=True, eq=False)
class _TileSums:
    """One tile's part of the `CellAggregates`. Its sums are as `weighted_sums` gives them."""

    land_km2: np.ndarray
    by_region: NamedArrays
    by_coarse_cell: NamedArrays  # from the corner of the coarsened tile
    extra: Any = 0


class _TaskSums(NamedTuple):
    """One task's part of the `RegionSeries`. A tile with no land has only `land_km2`."""

    land_km2: np.ndarray
    by_input: np.ndarray | None = None  # each input's `weighted_sums`
    scales: ScaleSums | None = None


def _sum_by_region(
    study: Study, limits: LimitLayers | None, cache: dict[Tile, _LandCells], task: Task
) -> tuple[_TaskSums, Tally]:
    """Sum one tile and time block.

    Tasks come tile by tile, so `cache` keeps the land cells of a worker's latest tile.
    """
    land = cache.get(task.tile)
    if land is None:
        cache.clear()
        land = cache[task.tile] = _LandCells.from_tile(study, task.tile)
    tally = Tally()
    if land.is_empty:
        return _TaskSums(land.km2_by_region), tally
    sums, scale_sums = [], None
    for key, field in study.fields.items():
        values = land.read(field, task.steps, tally).T
        sums.append(weighted_sums(land.areas, values))
        if limits and key == limits.key:
            lower, upper = (
                limits.factor * land.read(limit, task.steps, tally).T for limit in limits.limits
            )
            lat, lon = study.grid.lat[land.rows], study.grid.lon[land.columns]
            scales, days = error_scale(values, lower, upper), study.periods[task.steps].days
            scale_sums = limits.bins.sum_scales(land.areas, lat, lon, scales, days)
    return _TaskSums(land.km2_by_region, np.stack(sums), scale_sums), tally


def _sum_cell_results(
    study: Study, work: CellWork, time_blocks: list[range], factor: int, tile: Tile
) -> tuple[_TileSums, Tally]:
    """Do `work` in one tile, and sum its results by region and by coarse cell."""
    land = _LandCells.from_tile(study, tile)
    tally = Tally()
    if land.is_empty:
        return _TileSums(land.km2_by_region, {}, {}), tally
    weighted_days = work.step_weights * study.periods.days
    results = work.derive(_time_means(work, weighted_days, time_blocks, land, tally))
    by_region = {key: weighted_sums(land.areas, values) for key, values in results.items()}
    by_coarse_cell = _sum_by_coarse_cell(results, land, tile, factor)
    extra = work.extra_sums(results, land.areas) if work.extra_sums else 0
    return _TileSums(land.km2_by_region, by_region, by_coarse_cell, extra), tally


def _time_means(
    work: CellWork,
    weighted_days: np.ndarray,
    time_blocks: list[range],
    land: _LandCells,
    tally: Tally,
) -> NamedArrays:
    """Each field's means on (period, cell). `weighted_days` is on (period, step)."""
    covered_days = np.zeros((len(weighted_days), len(land.rows)))
    sums: NamedArrays = {}
    for block in time_blocks:
        needed = np.flatnonzero(weighted_days[:, block].any(axis=0))
        if not len(needed):
            continue
        steps = block[needed[0] : needed[-1] + 1]
        days = weighted_days[:, steps]
        by_field = {key: land.read(field, steps, tally) for key, field in work.fields.items()}
        has_all = np.all([np.isfinite(values) for values in by_field.values()], axis=0)
        covered_days += days @ has_all
        for key, values in by_field.items():
            values = np.where(has_all, values, 0).astype("float64")
            sums[key] = sums.get(key, 0) + days @ values
            if work.with_squares:
                sums[f"{key}_square"] = sums.get(f"{key}_square", 0) + days @ values**2
    min_days = work.min_time_coverage * weighted_days.sum(axis=1, keepdims=True)
    covered_days[covered_days < min_days] = 0
    return {key: ratio(total, covered_days) for key, total in sums.items()}


def _sum_by_coarse_cell(
    results: NamedArrays, land: _LandCells, tile: Tile, factor: int
) -> NamedArrays:
    """The `weighted_sums` of each result by land area, in squares of `factor` cells a side."""
    rows, columns = land.rows // factor, land.columns // factor
    first_row, first_column = tile.coarsened(factor).corner
    coarse = Tile(range(first_row, rows.max() + 1), range(first_column, columns.max() + 1))
    cell_count = len(rows)
    membership = sparse.csr_array(
        (
            land.areas.max(axis=0).toarray().ravel(),
            (coarse.ravel(rows, columns), np.arange(cell_count)),
        ),
        (coarse.size, cell_count),
    )
    return {
        key: weighted_sums(membership, values).reshape(2, *coarse.shape).astype("float32")
        for key, values in results.items()
    }
