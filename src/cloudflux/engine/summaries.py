"""What each map task leaves for the report and the overviews: sums over blocks of cells.

Sums add up whatever the tiling, so a block may straddle tiles and later steps may join later.
"""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

from cloudflux import storage
from cloudflux.engine import chunks
from cloudflux.engine.gridded import Gridded
from cloudflux.engine.layout import Task
from cloudflux.engine.versions import Version
from cloudflux.errors import RunError, check_format
from cloudflux.grid import Grid, Tile
from cloudflux.methods.layers import Prediction

# The sizes and planes below are part of this format.
FORMAT_VERSION = 1
PICTURE_SIDE = 540  # the most blocks along a map of the report
FINEST_SIDE, COARSEST_SIDE = 1024, 360  # the most cells along the first and last overview
SEA_WEIGHT = 1e-9  # a cell with no land counts only in a block with none

# The planes of a picture. Each is summed over cells, weighted by their land, and over steps.
SEASONS = ("DJF", "MAM", "JJA", "SON")
VALUE, DAYS = 0, 4  # by season: value times days, and days with a value
SPREAD, SPREAD_DAYS = 8, 9  # half the interval's width, or else the standard error
INSIDE_DAYS = 10  # in the area of applicability
PRODUCT_DAYS = 11  # and on, by product
_RUN = 1024  # cells whose sums stay in the cache together


@dataclass(frozen=True)
class Blocks:
    """A grid's cells in squares of `factor` a side."""

    fine: Grid
    factor: int

    @classmethod
    def of_picture(cls, grid: Grid) -> Self:
        return cls(grid, -(-max(grid.shape) // PICTURE_SIDE))

    @classmethod
    def of_steps(cls, grid: Grid) -> Self:
        factor = 4
        while max(grid.shape) > factor * FINEST_SIDE:
            factor *= 2
        return cls(grid, factor)

    @property
    def grid(self) -> Grid:
        fine, (rows, columns) = self.fine, (-(-n // self.factor) for n in self.fine.shape)
        return Grid(
            round(fine.resolution * self.factor, 10), fine.west, fine.south, (rows, columns)
        )

    def over(self, tile: Tile) -> Tile:
        """The blocks that a tile touches."""
        parts = tile.rows, tile.columns
        return Tile(*(range(x[0] // self.factor, x[-1] // self.factor + 1) for x in parts))

    def numbers(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Within `over(tile)`: the block of each of the tile's rows, and of each column."""
        rows, columns = tile.cells.rows // self.factor, tile.cells.columns // self.factor
        return rows - rows[0], columns - columns[0]

    def summed(self, tile: Tile, values: np.ndarray) -> np.ndarray:
        rows, columns = (np.unique(x, return_index=True)[1] for x in self.numbers(tile))
        return np.add.reduceat(np.add.reduceat(values, columns, axis=-1), rows, axis=-2)

    def weighted(
        self, tile: Tile, cells: np.ndarray, weights: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """From (planes, cells): each block's weighted sum, and the weight that has a value."""
        (rows, columns), shape = self.numbers(tile), self.over(tile).shape
        numbers = rows[cells // tile.shape[1]] * shape[1] + columns[cells % tile.shape[1]]
        sums = np.zeros((2, len(values), shape[0] * shape[1]), "float32")
        _add_to_blocks(values, weights, numbers.astype("uint32"), sums[0], sums[1])
        return sums.reshape(2, len(values), *shape)


def overview_levels(grid: Grid) -> list[Blocks]:
    """
    >>> [[x.factor for x in overview_levels(Grid.from_box(size))] for size in (1, 0.25, 0.05)]
    [[], [4], [8, 32]]
    """
    levels = [Blocks.of_steps(grid)] if max(grid.shape) > COARSEST_SIDE else []
    while levels and max(levels[-1].grid.shape) > COARSEST_SIDE:
        levels.append(Blocks(grid, levels[-1].factor * 4))
    return levels


def land_areas(grid: Grid, tile: Tile, land_fraction: np.ndarray) -> np.ndarray:
    """The weight of each of a tile's cells: its land in km²."""
    column = Grid(grid.resolution, grid.west, grid.south, (grid.shape[0], 1))
    widths = np.diff(grid.lon_edges)[tile.slices[1]] / grid.resolution
    areas = np.maximum(land_fraction, np.float32(SEA_WEIGHT))
    areas *= column.cell_areas()[tile.slices[0]].astype("float32")
    areas *= widths.astype("float32")
    return areas


def record(
    version: Version,
    gridded: Gridded,
    task: Task,
    land_fraction: np.ndarray,
    cells: np.ndarray,
    prediction: Prediction,
) -> None:
    """Each layer is (steps, cells); `cells` index the flattened tile."""
    grid, tile, periods = gridded.grid, task.tile, gridded.periods[task.steps]
    areas = land_areas(grid, tile, land_fraction).ravel()[cells]
    middles = periods.starts + (periods.ends - periods.starts) // 2
    seasons = (middles.astype("datetime64[M]").astype("int64") + 1) % 12 // 3
    of_picture, of_steps = Blocks.of_picture(grid), Blocks.of_steps(grid)

    def layer(name: str, dtype: str) -> np.ndarray:
        if name not in prediction:
            return np.empty((0, 0), dtype)
        return np.ascontiguousarray(prediction[name], dtype)

    files: dict[str, dict[str, np.ndarray]] = {"picture": {}, "steps": {}}
    for flux, products in gridded.recipe.schema.products.items():
        sources = prediction.get(f"{flux}_sources", np.empty(0, "uint8"))
        planes = PRODUCT_DAYS + len(products) * (f"{flux}_sources" in prediction)
        by_cell, values = np.zeros((planes, len(cells)), "float32"), layer(flux, "float32")
        _add_over_time(
            values,
            layer(f"{flux}_upper" if f"{flux}_upper" in prediction else f"{flux}_sd", "float32"),
            layer(f"{flux}_lower", "float32"),
            layer(f"{flux}_applicable", "uint8"),
            layer(f"{flux}_sources", sources.dtype.name),
            periods.days.astype("float32"),
            seasons,
            by_cell,
        )
        picture = of_picture.weighted(tile, cells, areas, by_cell)[0]
        steps = np.concatenate(of_steps.weighted(tile, cells, areas, values))
        series = steps.reshape(2, len(periods), -1).sum(axis=2)
        files["picture"] |= _packed(flux, picture) | {f"{flux}.series": series}
        if overview_levels(grid):
            files["steps"] |= _packed(flux, steps)
    contents = {}
    for kind, arrays in files.items():
        if arrays:
            header = np.array([FORMAT_VERSION, len(periods)])
            np.savez(buffer := io.BytesIO(), allow_pickle=False, header=header, **arrays)
            contents[_url(version, kind, task)] = buffer.getvalue()
    storage.write_many(contents)


class Summary:
    """One task's file."""

    def __init__(self, data: bytes, task: Task, url: str) -> None:
        self.task, self._name = task, storage.public(url)
        fix = "Delete its version's folder and run again."
        try:
            self._arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
            found, steps = self._arrays["header"].tolist()
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise RunError(f"{self._name} is damaged. {fix}") from None
        check_format(found, FORMAT_VERSION, self._name)
        if steps != len(task.steps):
            raise RunError(f"{self._name} has {steps} steps, not {len(task.steps)}. {fix}")

    def sums(self, flux: str) -> np.ndarray:
        """As (planes, rows, columns) of the blocks over the tile.

        In a file of `steps`, the planes are each step's sum of values, then each one's weight.
        """
        shape = tuple(self._arrays[f"{flux}.shape"])
        return chunks.decode(self._arrays[flux].tobytes(), shape, self._name)

    def series(self, flux: str) -> np.ndarray:
        """Of a `picture`: the whole tile's sum of values and its weight, as (2, steps)."""
        return self._arrays[f"{flux}.series"]


def read(version: Version, kind: str, tasks: list[Task]) -> Iterator[Summary]:
    """`kind` is `picture` or `steps`."""
    urls = [_url(version, kind, task) for task in tasks]
    return map(Summary, storage.read_many(urls), tasks, urls)


def _url(version: Version, kind: str, task: Task) -> str:
    return version.url("summaries", kind, f"{task.name}.npz")


def _packed(flux: str, sums: np.ndarray) -> dict[str, np.ndarray]:
    data = np.frombuffer(chunks.encode(sums, sums.shape, 0), "uint8")
    return {flux: data, f"{flux}.shape": np.array(sums.shape)}


@numba.njit(cache=True, nogil=True)
def _add_over_time(
    values: np.ndarray,
    high: np.ndarray,
    low: np.ndarray,
    inside: np.ndarray,
    sources: np.ndarray,
    days: np.ndarray,
    seasons: np.ndarray,
    sums: np.ndarray,
) -> None:
    """A picture's planes, for each cell."""
    halves = np.empty(_RUN, np.float32)
    for start in range(0, values.shape[1], _RUN):
        part = slice(start, start + _RUN)
        for step in range(len(values)):
            line, length, season = values[step, part], days[step], seasons[step]
            _add(sums[VALUE + season, part], sums[DAYS + season, part], line, length)
            if len(high):
                spread = high[step, part]
                if len(low):
                    lower = low[step, part]
                    for i in range(len(line)):
                        halves[i] = (spread[i] - lower[i]) * np.float32(0.5)
                    spread = halves[: len(line)]
                _add(sums[SPREAD, part], sums[SPREAD_DAYS, part], spread, length)
            if len(inside):
                _count(sums[INSIDE_DAYS, part], inside[step, part], 0, line, length)
            for bit in range(len(sums) - PRODUCT_DAYS):
                _count(sums[PRODUCT_DAYS + bit, part], sources[step, part], bit, line, length)


@numba.njit(cache=True, nogil=True)
def _add(total: np.ndarray, covered: np.ndarray, line: np.ndarray, length: np.float32) -> None:
    for i in range(len(line)):
        value = line[i]
        total[i] += length * (value if value == value else np.float32(0))
        covered[i] += length * np.float32(value == value)


@numba.njit(cache=True, nogil=True)
def _count(
    total: np.ndarray, masks: np.ndarray, bit: int, line: np.ndarray, length: np.float32
) -> None:
    mask = np.uint16(1 << bit)
    for i in range(len(line)):
        is_in = (np.uint16(masks[i] & mask) != 0) & (line[i] == line[i])
        total[i] += length * np.float32(is_in)


@numba.njit(cache=True, nogil=True)
def _add_to_blocks(
    values: np.ndarray,
    weights: np.ndarray,
    blocks: np.ndarray,
    totals: np.ndarray,
    covered: np.ndarray,
) -> None:
    for plane in range(len(values)):
        line, total, weight = values[plane], totals[plane], covered[plane]
        for i in range(len(line)):
            if line[i] == line[i]:
                total[blocks[i]] += weights[i] * line[i]
                weight[blocks[i]] += weights[i]
