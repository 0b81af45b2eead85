"""Comparisons: a map task's sums for the checks of the map, taken while its inputs are at hand.

They are sums over the coarse cells of the report's maps, weighted by land and by days, so they add
up whatever the tiling. There are two kinds:

- A *pair* sets a flux beside a reference, wherever both have a value. Its planes are the sum of
  the flux, the sum of the reference, and the days.
- An *excess* is of the values that break a limit. Its planes are the sum of the distances beyond
  the limit, and the days. It is stored only if some value breaks the limit.

A file is named for the steps that were predicted. So an extension, which does not read the inputs
of the published steps again, adds files and replaces none. Release 0.2.0 wrote no such files.
"""

import io
import zipfile
from collections.abc import Iterator
from functools import cached_property

import numba
import numpy as np

from cloudflux import storage
from cloudflux.errors import RunError
from cloudflux.grid import Grid
from cloudflux.methods import features
from cloudflux.methods.layers import Prediction
from cloudflux.methods.rows import Places, Rows, Table, first_rows
from cloudflux.output import chunks, paths
from cloudflux.output.coarse_grids import CoarseGrid, land_areas
from cloudflux.output.layout import Task
from cloudflux.output.versions import Version
from cloudflux.periods import Periods, Step
from cloudflux.releases import check_format
from cloudflux.variables import MAX_MONTHLY_MEANS, MJ_A_DAY_PER_WATT, WATTS_PER_MM_A_DAY

FORMAT_VERSION = 1

EVAPORATION = ("le", "et")
NEVER_NEGATIVE = ("gpp", "reco")
CARBON = ("gpp", "reco", "nee")
RADIATION_DRIVERS = ("net_radiation", "shortwave")  # the first that a job has limits evaporation
CLEAR_SKY_SHARE = 0.75  # of the sunlight at the top of the atmosphere (FAO-56, equation 37)
# Leaves that absorbed all of the PAR at a quantum yield of 0.08 would fix this, per MJ of sunlight.
MAX_GC_PER_MJ = 2.0
LIGHT_MARGIN = 1.0  # gC m-2 day-1, which is about the noise of a tower's GPP in the dark
CARBON_TOLERANCE = 0.1  # gC m-2 day-1, in NEE - (RECO - GPP)

# The highest plausible mean over a step, as a multiple of `MAX_MONTHLY_MEANS`.
_HIGHEST_BY_STEP = {"day": 2.5, "8day": 2.0, "month": 1.5, "year": 1.1}
# The lowest, as a multiple of the highest. Negative GPP and respiration have a check of their own.
_LOWEST = {"le": -0.25, "et": -0.25, "h": -0.5, "rn": -0.4, "nee": -1.0}
_RUN = 1024  # cells whose sums stay in the processor's cache together

# Arrays of (planes, rows, columns) by name. A name starts with its flux, as in `le.rain`.
Sums = dict[str, np.ndarray]


def plausible_range(flux: str, step: Step) -> tuple[float, float]:
    """The limits of a cell's mean over a step, in the flux's units.

    >>> plausible_range("le", "month")
    (-105.0, 420.0)
    """
    highest = MAX_MONTHLY_MEANS[flux] * _HIGHEST_BY_STEP[step]
    return highest * _LOWEST.get(flux, -np.inf), highest


def in_watts(flux: str) -> float:
    """What one unit of `le` or `et` is in W m-2."""
    return WATTS_PER_MM_A_DAY if flux == "et" else 1.0


class Comparisons:
    """The sums of one task. It is shown the predictions of its `cells` in order, some at a time.

    `periods` are the task's own steps, and `cells` are flat indices in its tile.
    """

    def __init__(
        self, task: Task, grid: Grid, periods: Periods, land_fraction: np.ndarray, cells: np.ndarray
    ) -> None:
        self._task, self._grid, self._periods = task, grid, periods
        coarse = CoarseGrid.for_picture(grid)
        self._shape = coarse.over(task.tile).shape
        self._targets = coarse.targets(task.tile, cells)
        self._areas = land_areas(grid, task.tile, land_fraction).ravel()[cells]
        self._cells, self._days = cells, periods.days.astype("float32")
        self._part = slice(0, 0)  # of the cells: those that are being added
        self._sums: Sums = {}

    def add(self, table: Table, prediction: Prediction) -> None:
        """Add the next cells, given their inputs and what was predicted from them."""
        rows = first_rows(table)
        self._part = slice(self._part.stop, self._part.stop + rows.places.shape[1])
        for flux, flux_rows in table.items():
            self._add_bounds(flux, prediction)
            for name in flux_rows.products.names:
                self._add_pair(f"{flux}.product.{name}", prediction[flux], flux_rows.products[name])
            if flux in EVAPORATION:
                self._add_supplies(flux, prediction[flux], rows)
        if "gpp" in table:
            self._add_light(prediction["gpp"], rows)
        if set(CARBON) <= set(table):
            imbalance = np.abs(prediction["nee"] - prediction["reco"] + prediction["gpp"])
            self._add_pair("nee.imbalance", imbalance, np.zeros_like(imbalance))
            self._add_excess("nee.unbalanced", imbalance * (imbalance > CARBON_TOLERANCE), 0, 0)
        if {"h", "rn"} <= set(table) and set(EVAPORATION) & set(table):
            self._add_energy_balance(prediction, rows)

    def file(self, version: Version) -> dict[str, bytes]:
        """The task's file, by its URL."""
        arrays = {}
        for name, sums in self._sums.items():
            planes = sums.astype("float32")
            arrays[name] = np.frombuffer(chunks.encode(planes, planes.shape, 0), "uint8")
        buffer = io.BytesIO()
        header = np.array([FORMAT_VERSION, *self._shape])
        np.savez(buffer, allow_pickle=False, header=header, **arrays)
        return {version.url(_path(self._task)): buffer.getvalue()}

    def _add_bounds(self, flux: str, prediction: Prediction) -> None:
        values = prediction[flux]
        lower, upper = prediction.get(f"{flux}_lower"), prediction.get(f"{flux}_upper")
        self._add_excess(f"{flux}.implausible", values, *plausible_range(flux, self._periods.step))
        if lower is not None and upper is not None:
            self._add_excess(f"{flux}.outside_interval", values, lower, upper)
        if flux in NEVER_NEGATIVE:
            self._add_excess(f"{flux}.negative", values, 0, np.inf)
            if lower is not None:
                self._add_excess(f"{flux}.negative_interval", lower, 0, np.inf)

    def _add_supplies(self, flux: str, values: np.ndarray, rows: Rows) -> None:
        """Rain is paired by season, so that a record of 18 months can be weighted as a year."""
        drivers = rows.drivers
        if "precipitation" in drivers.names:
            self._add_pair(f"{flux}.rain", values, drivers["precipitation"], by_season=True)
        radiation = next((name for name in RADIATION_DRIVERS if name in drivers.names), None)
        if radiation:
            self._add_pair(f"{flux}.{radiation}", values, drivers[radiation])

    def _add_light(self, gpp: np.ndarray, rows: Rows) -> None:
        tile = self._task.tile
        sunlight = self._clear_sky.take(self._cells[self._part] // tile.shape[1], axis=1).ravel()
        if "shortwave" in rows.drivers.names:
            measured = rows.drivers["shortwave"]
            sunlight = np.where(np.isnan(measured), sunlight, np.maximum(measured, 0))
        most = MAX_GC_PER_MJ * MJ_A_DAY_PER_WATT * sunlight + LIGHT_MARGIN
        self._add_excess("gpp.light", gpp, -np.inf, most)

    def _add_energy_balance(self, prediction: Prediction, rows: Rows) -> None:
        flux = next(flux for flux in EVAPORATION if flux in prediction)
        spent = prediction[flux] * in_watts(flux) + prediction["h"]
        if "g" in rows.drivers.names:
            spent += np.nan_to_num(rows.drivers["g"])
        self._add_pair("rn.spent", spent, prediction["rn"])

    @cached_property
    def _clear_sky(self) -> np.ndarray:
        return clear_sky_sunlight(self._grid.lat[self._task.tile.slices[0]], self._periods)

    def _add_pair(
        self, name: str, values: np.ndarray, reference: np.ndarray, by_season: bool = False
    ) -> None:
        groups = self._periods.seasons if by_season else np.zeros(len(self._days), "int64")
        values, reference = self._by_step(values), self._by_step(reference)
        planes = np.zeros((4 if by_season else 1, 3, values.shape[1]), "float32")
        _sum_pairs(values, reference, self._days, groups, planes)
        self._add_planes(name, planes.reshape(-1, values.shape[1]))

    def _add_excess(
        self, name: str, values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float
    ) -> None:
        if not (np.any(values < low) or np.any(values > high)):
            return
        excess = self._by_step(np.fmax(np.fmax(low - values, values - high), 0))
        # An infinite value is counted, but would leave no sum to report.
        excess = np.minimum(excess, np.float32(1e12))
        days = self._days[:, None]
        planes = [(excess * days).sum(axis=0), ((excess > 0) * days).sum(axis=0)]
        self._add_planes(name, np.array(planes))

    def _by_step(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values, "float32").reshape(len(self._days), -1)

    def _add_planes(self, name: str, planes: np.ndarray) -> None:
        if name not in self._sums:
            self._sums[name] = np.zeros((len(planes), self._shape[0] * self._shape[1]))
        _add_runs(planes, self._areas[self._part], self._targets[self._part], self._sums[name])


def clear_sky_sunlight(lat: np.ndarray, periods: Periods) -> np.ndarray:
    """The shortwave radiation that reaches the ground under no cloud, in W m-2, as (steps, lat)."""
    places = Places((len(periods), len(lat)), {"lat": lat[None], "time": periods.starts[:, None]})
    top = features.from_place_and_time("toa_radiation", places, periods.step)
    return (CLEAR_SKY_SHARE * top).astype("float32")


def stored_tasks(version: Version, tasks: list[Task]) -> list[Task]:
    """Those of the tasks that have a file. Their steps must be the ones that were predicted."""
    names = storage.names_in(version.url(paths.COMPARISONS))
    return [task for task in tasks if storage.name_of(_path(task)) in names]


def read(version: Version, tasks: list[Task]) -> Iterator[Sums]:
    """Each task's sums, on the coarse cells over its tile."""
    urls = [version.url(_path(task)) for task in tasks]
    return map(_decoded, storage.read_many(urls), map(storage.public, urls))


def _path(task: Task) -> str:
    return paths.comparisons(task.steps, task.tile.name)


def _decoded(data: bytes, name: str) -> Sums:
    try:
        arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
        format_version, *shape = arrays.pop("header").tolist()
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise RunError(f"{name} is damaged. Delete it and run again.") from None
    check_format(format_version, FORMAT_VERSION, name)
    return {key: chunks.decode(part.tobytes(), (-1, *shape), name) for key, part in arrays.items()}


@numba.njit(cache=True, nogil=True)
def _sum_pairs(
    values: np.ndarray,
    reference: np.ndarray,
    days: np.ndarray,
    groups: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each step to the three planes of its group."""
    zero = np.float32(0)
    for start in range(0, values.shape[1], _RUN):
        part = slice(start, start + _RUN)
        for step in range(len(values)):
            line, other, length = values[step, part], reference[step, part], days[step]
            planes = sums[groups[step]]
            total, other_total, covered = planes[0, part], planes[1, part], planes[2, part]
            for i in range(len(line)):
                value, other_value = line[i], other[i]
                has_both = abs(value - other_value) < np.float32(np.inf)
                total[i] += length * (value if has_both else zero)
                other_total[i] += length * (other_value if has_both else zero)
                covered[i] += length if has_both else zero


@numba.njit(cache=True, nogil=True)
def _add_runs(planes: np.ndarray, areas: np.ndarray, targets: np.ndarray, sums: np.ndarray) -> None:
    """Add the cells to their coarse cells. Neighbours share one, so each run is added at once."""
    start = 0
    while start < len(targets):
        end = start + 1
        while end < len(targets) and targets[end] == targets[start]:
            end += 1
        for plane in range(len(planes)):
            total = 0.0
            for i in range(start, end):
                total += areas[i] * planes[plane, i]
            sums[plane, targets[start]] += total
        start = end
