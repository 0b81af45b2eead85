"""The error of a region's mean, from sums that are gathered tile by tile.

A region's variance is a double sum over its cells and steps. It is split into a factor in time,
from the region's mean error scale at each step, and a factor in space, from the scale that each of
about a thousand *bins* of cells has over all the steps. Errors within a bin are taken as fully
correlated, which can only widen the interval.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from cloudflux.analysis.regions import Region
from cloudflux.evaluation.error_structure import ErrorStructure
from cloudflux.grid import EARTH_RADIUS_KM, Grid
from cloudflux.periods import DAY, step_start

BINS_IN_A_REGION = 1024
_MAX_BINS = 4096  # a region of scattered parts has more, and they are then joined


class ScaleSums(NamedTuple):
    """One tile and time block's sums of the error scale."""

    by_step: np.ndarray  # scale times km², above the km² that have a scale, on (2, region, step)
    regions: np.ndarray  # these three list the bins that the regions have in the tile
    bins: np.ndarray
    by_bin: np.ndarray  # scale times km² times days


@dataclass(frozen=True, eq=False)
class Bins:
    """Each region's squares of an output's cells. A bin is numbered by its first cell."""

    grid: Grid  # the output's cells, continued over the globe
    sides: np.ndarray  # in cells, by region

    @classmethod
    def for_regions(cls, regions: list[Region], cells: Grid) -> Self:
        """`cells` is the part of the output's own grid that is read."""
        west, south, east, north = cells.box
        edges = np.array([south, north]), np.array([west, east])
        km2 = np.array([region.cell_areas(*edges).sum() for region in regions])
        size = cells.resolution
        sides = np.ceil(np.sqrt(km2 / BINS_IN_A_REGION) / (EARTH_RADIUS_KM * np.radians(size)))
        # The same corner for any part of the grid, so that a region's bins are always the same.
        west, south = (
            float(edge - size * np.ceil((edge - corner) / size - 1e-6))
            for edge, corner in ((west, -180), (south, -90))
        )
        shape = int(180 / size) + 2, int(360 / size) + 2
        return cls(Grid(size, west, south, shape), np.maximum(sides, 1).astype(int))

    def sum_scales(
        self,
        land_areas: sparse.csr_array,
        lat: np.ndarray,
        lon: np.ndarray,
        scales: np.ndarray,
        days: np.ndarray,
    ) -> ScaleSums:
        """Sum `scales` on (cell, step), for cells at `lat` and `lon` and steps of these `days`."""
        has_scale = np.isfinite(scales)
        scales = np.where(has_scale, scales, 0)
        entries = land_areas.tocoo()
        sides = self.sides[entries.row]
        rows = ((lat - self.grid.south) // self.grid.resolution).astype(int)[entries.col]
        columns = ((lon - self.grid.west) % 360 // self.grid.resolution).astype(int)[entries.col]
        bins = self.grid.whole.ravel(rows - rows % sides, columns - columns % sides)
        keys, key_of_entry = np.unique(
            entries.row.astype("int64") * self.grid.whole.size + bins, return_inverse=True
        )
        by_bin = np.bincount(key_of_entry, entries.data * (scales @ days)[entries.col])
        by_step = np.stack([land_areas @ scales, land_areas @ has_scale])
        return ScaleSums(by_step, *np.divmod(keys, self.grid.whole.size), by_bin)

    def centres(
        self, region: int, bins: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The latitude, longitude and weight of at most `_MAX_BINS` bins that hold these."""
        side, grid = self.sides[region], self.grid
        rows, columns = grid.whole.unravel(bins)
        while len(weights) > _MAX_BINS:
            side *= 2
            joined = grid.whole.ravel(rows - rows % side, columns - columns % side)
            bins, bin_of_part = np.unique(joined, return_inverse=True)
            weights = np.bincount(bin_of_part, weights)
            rows, columns = grid.whole.unravel(bins)
        lat = np.minimum(grid.south + (rows + side / 2) * grid.resolution, 90)
        return lat, grid.west + (columns + side / 2) * grid.resolution, weights


class RegionErrors:
    """Adds up `ScaleSums`, and then gives the interval of any mean over a region's steps."""

    def __init__(
        self, structure: ErrorStructure, bins: Bins, starts: np.ndarray, ends: np.ndarray
    ) -> None:
        self.structure, self.bins, self.starts, self.ends = structure, bins, starts, ends
        self.by_step = np.zeros((2, len(bins.sides), len(starts)))
        self.by_bin = sparse.csr_array((len(bins.sides), bins.grid.whole.size))

    def add(self, sums: ScaleSums, steps: range) -> None:
        self.by_step[..., steps.start : steps.stop] += sums.by_step
        self.by_bin += sparse.csr_array((sums.by_bin, (sums.regions, sums.bins)), self.by_bin.shape)

    def half_widths(self, weights: np.ndarray, first_steps: np.ndarray) -> np.ndarray:
        """Half the interval's width on (region, span), for weighted means over spans of steps.

        `weights` is on (region, step). Each span runs from one of `first_steps` up to the next.
        """
        totals, covered_km2 = self.by_step
        weights = np.where(covered_km2 > 0, weights, 0)
        span_weights = np.add.reduceat(weights, first_steps, axis=1)
        span_weights[span_weights == 0] = np.nan
        scales = weights * totals / np.where(covered_km2 > 0, covered_km2, 1)
        by_span = scales @ self._to_output_steps(first_steps)
        by_span = by_span.reshape(*span_weights.shape, -1) / span_weights[..., None]
        # Where only a part of the region has values, fewer errors cancel.
        span_km2 = np.add.reduceat(weights * covered_km2, first_steps, axis=1) / span_weights
        shrinkage = covered_km2.max(axis=1, keepdims=True) / span_km2
        lasting, passing = np.minimum(self._correlations[..., None] * shrinkage, 1)
        return self.structure.half_width(by_span, lasting, passing)

    @cached_property
    def _correlations(self) -> np.ndarray:
        """The `mean_correlations`, on (2, region)."""
        correlations = np.ones((2, len(self.bins.sides)))
        self.by_bin.eliminate_zeros()
        for region in np.flatnonzero(np.diff(self.by_bin.indptr)):
            entries = slice(*self.by_bin.indptr[region : region + 2])
            bins, weights = self.by_bin.indices[entries], self.by_bin.data[entries]
            centres = self.bins.centres(int(region), bins, weights)
            correlations[:, region] = self.structure.mean_correlations(*centres)
        return correlations

    def _to_output_steps(self, first_steps: np.ndarray) -> sparse.csr_array:
        """The share of each step in each span's own run of the output's steps.

        An analysis may have other steps than the output, on which the errors were measured.
        """
        days = np.arange(self.starts[0], self.ends[-1], DAY)
        step = np.searchsorted(self.starts, days, "right") - 1
        span = np.searchsorted(first_steps, step, "right") - 1
        output_step = np.unique(step_start(days, self.structure.step), return_inverse=True)[1]
        position = output_step - output_step[np.searchsorted(span, span)]
        length = position.max() + 1
        return sparse.csr_array(
            (1 / np.bincount(step)[step], (step, span * length + position)),
            (len(self.starts), len(first_steps) * length),
        )
