"""Aggregates: the sums over coarse cells that each map task writes for the report and overviews.

Sums add up whatever the tiling, so a coarse cell may straddle tiles, and an extension's steps join
the earlier ones. A task writes two kinds of file. A `picture` has sums over time, in the planes
below. A file of `steps` has each step's sum of values, and then each step's sum of weights.
"""

import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numba
import numpy as np

from cloudflux import storage
from cloudflux.errors import RunError
from cloudflux.grid import Grid
from cloudflux.methods.layers import Prediction
from cloudflux.output import chunks, paths
from cloudflux.output.coarse_grids import CoarseGrid, land_areas, overview_levels
from cloudflux.output.comparisons import Comparisons
from cloudflux.output.layout import Task
from cloudflux.output.versions import Version
from cloudflux.periods import Periods
from cloudflux.releases import check_format

FORMAT_VERSION = 1
Kind = Literal["picture", "steps"]

# The planes of a picture. Each is summed over cells, weighted by their land, and over steps.
SEASONS = ("DJF", "MAM", "JJA", "SON")
VALUE = 0  # four planes, by season: the value times the step's days
DAYS = 4  # four planes, by season: the days that have a value
SPREAD = 8  # half the prediction interval's width, or else the standard error, times the days
SPREAD_DAYS = 9  # the days that have a spread
INSIDE_DAYS = 10  # the days in the area of applicability
PRODUCT_DAYS = 11  # a plane for each product: the days on which it was used
_RUN = 1024  # cells whose sums stay in the processor's cache together


def write(
    version: Version,
    task: Task,
    *,
    grid: Grid,
    periods: Periods,
    products: Mapping[str, Sequence[str]],
    land_fraction: np.ndarray,
    cells: np.ndarray,
    layers: Prediction,
    comparisons: Comparisons | None = None,
) -> None:
    """Write a task's aggregates, and its `comparisons` in the same round of requests.

    `periods` are the task's own steps, and `products` are by flux. Each of the `layers` is
    (steps, cells), where `cells` are flat indices in the task's tile.
    """
    tile = task.tile
    areas = land_areas(grid, tile, land_fraction).ravel()[cells]
    picture_grid, steps_grid = CoarseGrid.for_picture(grid), CoarseGrid.for_first_overview(grid)
    files: dict[Kind, dict[str, np.ndarray]] = {"picture": {}, "steps": {}}
    for flux, names in products.items():
        planes = _picture_planes(flux, len(names), layers, periods)
        picture = picture_grid.weighted(tile, cells, areas, planes)[0]
        values = np.ascontiguousarray(layers[flux], "float32")
        steps = np.concatenate(steps_grid.weighted(tile, cells, areas, values))
        series = steps.reshape(2, len(periods), -1).sum(axis=2)
        files["picture"] |= _packed(flux, picture) | {f"{flux}.series": series}
        if overview_levels(grid):
            files["steps"] |= _packed(flux, steps)
    contents = comparisons.file(version) if comparisons else {}
    for kind, arrays in files.items():
        if arrays:
            buffer = io.BytesIO()
            header = np.array([FORMAT_VERSION, len(periods)])
            np.savez(buffer, allow_pickle=False, header=header, **arrays)
            contents[version.url(paths.aggregates(kind, task.name))] = buffer.getvalue()
    storage.write_many(contents)


class Aggregates:
    """One task's file of aggregates."""

    def __init__(self, data: bytes, task: Task, url: str) -> None:
        self.task, self._name = task, storage.public(url)
        fix = "Delete its version's folder and run again."
        try:
            self._arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
            format_version, steps = self._arrays["header"].tolist()
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise RunError(f"{self._name} is damaged. {fix}") from None
        check_format(format_version, FORMAT_VERSION, self._name)
        if steps != len(task.steps):
            raise RunError(f"{self._name} has {steps} steps, not {len(task.steps)}. {fix}")

    def sums(self, flux: str) -> np.ndarray:
        """The sums as (planes, rows, columns) of the coarse cells over the task's tile."""
        shape = tuple(self._arrays[f"{flux}.shape"])
        return chunks.decode(self._arrays[flux].tobytes(), shape, self._name)

    def series(self, flux: str) -> np.ndarray:
        """The whole tile's sums of values and of weights, as (2, steps). Only a picture has it."""
        return self._arrays[f"{flux}.series"]


def read(version: Version, kind: Kind, tasks: list[Task]) -> Iterator[Aggregates]:
    urls = [version.url(paths.aggregates(kind, task.name)) for task in tasks]
    return map(Aggregates, storage.read_many(urls), tasks, urls)


def _picture_planes(flux: str, products: int, layers: Prediction, periods: Periods) -> np.ndarray:
    """A picture's planes for each of the task's cells, as (planes, cells)."""

    def layer(name: str, dtype: str) -> np.ndarray:
        """The kernel takes an empty array for a layer that the method does not have."""
        if name not in layers:
            return np.empty((0, 0), dtype)
        return np.ascontiguousarray(layers[name], dtype)

    sources = layers.get(f"{flux}_sources")
    count = PRODUCT_DAYS if sources is None else PRODUCT_DAYS + products
    planes = np.zeros((count, layers[flux].shape[1]), "float32")
    _add_over_time(
        layer(flux, "float32"),
        layer(f"{flux}_upper" if f"{flux}_upper" in layers else f"{flux}_sd", "float32"),
        layer(f"{flux}_lower", "float32"),
        layer(f"{flux}_applicable", "uint8"),
        layer(f"{flux}_sources", "uint8" if sources is None else sources.dtype.name),
        periods.days.astype("float32"),
        periods.seasons,
        planes,
    )
    return planes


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
    """Add each step to the planes. Without `low`, `high` is the standard error."""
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
