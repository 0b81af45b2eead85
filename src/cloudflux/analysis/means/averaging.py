"""The means that `extract` gives, over regions and over time, with their limits."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import Any, Self

import numpy as np
import xarray as xr

from cloudflux.analysis.cube import Cube, attrs_without_grid
from cloudflux.analysis.means.region_errors import Bins, RegionErrors
from cloudflux.analysis.means.spans import Spans
from cloudflux.analysis.means.stored_errors import SIDES, limits_around, read_structures
from cloudflux.analysis.regions import Region, area_matrix, tile_edges, warn_of_sea
from cloudflux.analysis.sweeps import NamedArrays, RegionSeries, ratio, weighted_sums
from cloudflux.analysis.tasks import MAX_VALUES_AT_ONCE
from cloudflux.evaluation.error_structure import ErrorStructure, error_scale
from cloudflux.evaluation.intervals import LEVEL
from cloudflux.grid import Tile
from cloudflux.variables import FLUXES

# The flux and the side of each layer that is a limit.
_LIMITS = {f"{flux}_{side}": (flux, side) for flux in FLUXES for side in SIDES}


@dataclass(frozen=True, eq=False)
class Averaging:
    """Which means to take. A limit is never averaged: the mean's own is worked out instead."""

    names: list[str]  # the layers that were asked for
    added: list[str]  # the limits that come with their fluxes
    structures: dict[str, ErrorStructure]
    spans: Spans

    @classmethod
    def for_output(
        cls, output: str, access: str | None, names: list[str], spans: Spans, add_limits: bool
    ) -> Self:
        fluxes = [_LIMITS[name][0] for name in names if name in _LIMITS]
        if add_limits:
            fluxes += [name for name in names if name in FLUXES]
        structures = read_structures(output, access, list(dict.fromkeys(fluxes))) if fluxes else {}
        added = [
            f"{flux}_{side}"
            for flux, side in product(names, SIDES)
            if add_limits and flux in structures and f"{flux}_{side}" not in names
        ]
        return cls(names, added, structures, spans)

    @property
    def averaged(self) -> list[str]:
        """The layers whose plain means are needed."""
        return list(dict.fromkeys(map(_without_side, self.names)))

    @property
    def layers_to_read(self) -> list[str]:
        return self.averaged + [f"{flux}_{side}" for flux in self.structures for side in SIDES]

    def of_regions(self, cube: Cube, regions: list[Region]) -> xr.Dataset:
        """Means on (region, time), weighted by the land inside each region."""
        series, errors = self._sum_by_region(cube, regions)
        warn_of_sea(regions, series.land_km2)
        spans, covered_km2 = self.spans, series.covered_km2
        means = {name: spans.mean(series.mean(name), covered_km2[name]) for name in self.averaged}
        for flux, flux_errors in errors.items():
            weights = covered_km2[flux] * spans.step_days
            means |= _limits(flux, means[flux], flux_errors.half_widths(weights, spans.first_steps))
        covered = spans.sum(covered_km2[self.averaged[0]] * spans.step_days)
        coverage = ratio(covered, series.land_km2[:, None] * spans.days)
        coordinates = {"region": [region.name for region in regions]}
        meaning = "share of the region's land and time that has a value"
        return self._dataset(cube.data, "region", coordinates, means, coverage, meaning)

    def of_points(self, series: xr.Dataset, store: xr.Dataset) -> xr.Dataset:
        """Means over time, on (site, time), of the `layers_to_read` at some points."""
        shape = series.sizes["site"], len(self.spans.starts)
        values = {
            name: np.broadcast_to(series[name].to_numpy().reshape(shape[0], -1), shape)
            for name in self.layers_to_read
        }
        means = {name: self.spans.mean(values[name], np.ones(1)) for name in self.averaged}
        for flux, structure in self.structures.items():
            arrays = (values[name] for name in _with_sides(flux))
            means |= _limits_in_cells(flux, structure, self.spans, *arrays)
        covered_days = self.spans.sum(np.isfinite(values[self.averaged[0]]) * self.spans.step_days)
        coordinates = {name: series[name].variable for name in ("site", "lat", "lon")}
        meaning = "share of the time that has a value"
        coverage = covered_days / self.spans.days
        return self._dataset(store, "site", coordinates, means, coverage, meaning)

    def of_cells(self, cells: xr.Dataset, store: xr.Dataset) -> xr.Dataset:
        """Means over time, as Dask arrays, of the `layers_to_read` on a grid."""
        import dask.array

        result = cells.drop_dims("time", errors="ignore")
        for name in self.names:
            if "time" not in store[name].dims:
                continue
            flux = _without_side(name)
            needed = _with_sides(flux) if name != flux and flux in self.structures else [flux]
            maps = []
            for number, steps in enumerate(self.spans.slices):
                arrays = [_whole_in_time(cells[layer].data[steps]) for layer in needed]
                span = self.spans.part(number)
                mean = partial(_map_of_mean, name, self.structures.get(flux), span)
                maps.append(dask.array.map_blocks(mean, *arrays, drop_axis=0, dtype="float32"))
            attrs = store[name].attrs | _mean_attrs(name)
            result[name] = store[name].dims, dask.array.stack(maps), attrs
        order = [name for name in (*self.names, "region_fraction") if name in result]
        bounds = {name: cells[name].variable for name in ("lat_bounds", "lon_bounds")}
        return result[order].assign_coords(bounds)

    def _dataset(
        self,
        store: xr.Dataset,
        dim: str,
        coordinates: dict[str, Any],
        means: NamedArrays,
        coverage: np.ndarray,
        coverage_meaning: str,
    ) -> xr.Dataset:
        def variable(name: str) -> tuple[Any, ...]:
            values = means.get(name, np.full_like(coverage, np.nan))  # a limit that is not known
            attrs = attrs_without_grid(store[name]) | _mean_attrs(name)
            return (dim, "time"), values.astype("float32"), attrs

        variables = {name: variable(name) for name in self.names}
        attrs = {"long_name": coverage_meaning, "units": "1"}
        variables["coverage"] = (dim, "time"), coverage.astype("float32"), attrs
        variables |= {name: variable(name) for name in self.added}
        return xr.Dataset(variables, coordinates)

    def _sum_by_region(
        self, cube: Cube, regions: list[Region]
    ) -> tuple[RegionSeries, dict[str, RegionErrors]]:
        spans, bins = self.spans, Bins.for_regions(regions, cube.grid)
        lengths = cube.batch_lengths(self.layers_to_read)
        step_count = len(spans.starts)
        time_blocks = _ranges(lengths.get("time", (step_count,)))  # static layers have no time
        sums = {name: np.zeros((2, len(regions), step_count)) for name in self.averaged}
        errors = {
            flux: RegionErrors(structure, bins, spans.starts, spans.ends)
            for flux, structure in self.structures.items()
        }
        land_km2 = np.zeros(len(regions))
        for rows, columns in product(_ranges(lengths["lat"]), _ranges(lengths["lon"])):
            tile = Tile(rows, columns)
            land_areas = area_matrix(regions, *tile_edges(cube.grid, tile))
            if not land_areas.nnz:
                continue
            row_slice, column_slice = tile.slices
            tile_data = cube.data.isel(lat=row_slice, lon=column_slice)
            land_fraction = np.nan_to_num(tile_data["land_fraction"].to_numpy())
            land_areas.data *= land_fraction.ravel()[land_areas.indices]
            land_areas.eliminate_zeros()
            if not land_areas.nnz:
                continue
            land_km2 += land_areas.sum(axis=1)
            cells = np.flatnonzero(np.bincount(land_areas.indices))
            land_areas = land_areas[:, cells]
            cell_rows, cell_columns = tile.unravel(cells)
            lat, lon = cube.grid.lat[cell_rows], cube.grid.lon[cell_columns]
            for name, block in product(self.averaged, time_blocks):
                steps = slice(block.start, block.stop)
                batch = tile_data.isel(time=steps)
                values = _in_cells(batch[name], cells)
                sums[name][..., steps] += weighted_sums(land_areas, values)
                if name in errors:
                    limits = (_in_cells(batch[f"{name}_{side}"], cells) for side in SIDES)
                    scales, days = error_scale(values, *limits), spans.step_days[steps]
                    errors[name].add(bins.sum_scales(land_areas, lat, lon, scales, days), block)
        totals = {name: total for name, (total, _) in sums.items()}
        covered_km2 = {name: covered for name, (_, covered) in sums.items()}
        return RegionSeries(totals, covered_km2, land_km2), errors


def _without_side(name: str) -> str:
    return _LIMITS[name][0] if name in _LIMITS else name


def _with_sides(flux: str) -> list[str]:
    return [flux, *(f"{flux}_{side}" for side in SIDES)]


def _limits(flux: str, means: np.ndarray, half_widths: np.ndarray) -> NamedArrays:
    limits = limits_around(flux, means, half_widths)
    return {f"{flux}_{side}": values for side, values in limits.items()}


def _limits_in_cells(
    flux: str, structure: ErrorStructure, spans: Spans, estimate: np.ndarray, *limits: np.ndarray
) -> NamedArrays:
    """The limits of single cells' means, from their estimates and limits on (..., step)."""
    scales = error_scale(estimate, *limits)
    days = np.isfinite(scales) * spans.step_days
    weighted = np.nan_to_num(scales) * days
    sums = np.stack([structure.half_width(weighted[..., steps]) for steps in spans.slices], axis=-1)
    return _limits(flux, spans.mean(estimate, np.ones(1)), ratio(sums, spans.sum(days)))


def _map_of_mean(
    name: str, structure: ErrorStructure | None, span: Spans, *layers: np.ndarray
) -> np.ndarray:
    """One span's mean, or one of its limits, from layers on (step, row, column)."""
    result = np.full(layers[0].shape[1:], np.nan, "float32")
    has_value = np.isfinite(layers[0]).any(axis=0)
    series = [layer[:, has_value].T for layer in layers]
    if name not in _LIMITS:
        result[has_value] = span.mean(series[0], np.ones(1))[:, 0]
    elif structure:
        result[has_value] = _limits_in_cells(_LIMITS[name][0], structure, span, *series)[name][:, 0]
    return result


def _whole_in_time(array: Any) -> Any:
    """A Dask array on (time, lat, lon), in chunks of bounded size that hold every step."""
    step_count, (_, height, width) = len(array), array.chunksize
    parts = math.ceil(step_count * height * width / MAX_VALUES_AT_ONCE)
    return array.rechunk({0: -1, 1: max(height // parts, 1)} if parts > 1 else {0: -1})


def _mean_attrs(name: str) -> dict[str, str]:
    if name not in _LIMITS:
        return {}
    flux, side = _LIMITS[name]
    quantity = FLUXES[flux].long_name
    return {"long_name": f"{side} limit of the {LEVEL:.0%} interval of the mean {quantity}"}


def _in_cells(layer: xr.DataArray, cells: np.ndarray) -> np.ndarray:
    """A layer's values on (cell, step)."""
    return layer.to_numpy().reshape(-1, math.prod(layer.shape[-2:])).take(cells, axis=1).T


def _ranges(lengths: tuple[int, ...]) -> list[range]:
    """Consecutive ranges of these lengths, from 0."""
    return [range(start, stop) for start, stop in pairwise(np.cumsum([0, *lengths]))]
