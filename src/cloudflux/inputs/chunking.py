"""How a source's chunks lie over the job's steps, rows and columns."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cloudflux.formats.raster import Raster
from cloudflux.inputs.preprocess.prepared import Prepared
from cloudflux.inputs.regrid.separable import separable_weights
from cloudflux.inputs.source import Source

_UNCHUNKED_ROWS = 32  # an unchunked source is still read at towers in bands of this many rows
_PAIR_BASE = 2**32  # `high * _PAIR_BASE + low` is one number for a pair


@dataclass(frozen=True, eq=False)
class Chunking:
    """Which of a source's chunks each of the job's steps, rows and columns needs."""

    # For time, rows and columns, a (2, n) array: a job index above a chunk that it needs.
    pairs: tuple[np.ndarray, np.ndarray, np.ndarray]
    bytes: float  # the decoded size of all those chunks
    is_static: bool
    is_chunked: bool
    is_averaged: bool  # or computed in some other way that takes more memory than a copy
    _repeats: dict[tuple[int, int], float] = field(default_factory=dict)

    @classmethod
    def from_source(cls, source: Source) -> Self:
        raster = source.typical_raster
        timeline = source.timeline
        is_mosaic = np.diff(timeline.first_entry).max() > 1
        if raster.geometry.crs or is_mosaic:
            spatial_pairs = _estimated_spatial_pairs(source)
        else:
            spatial_pairs = _exact_spatial_pairs(source)
        time, rows, columns = map(_renumbered, [_time_pairs(source), *spatial_pairs])

        count = math.prod(int(chunks.max(initial=0)) + 1 for _, chunks in (time, rows, columns))
        size = count * math.prod(raster.chunks) * _bytes_per_value(raster)
        if raster.geometry.crs:  # the estimate would count the sea between the files
            values_per_file = raster.steps * math.prod(raster.geometry.shape)
            size = min(size, len(source.pieces) * values_per_file * _bytes_per_value(raster))
        return cls(
            pairs=(time, rows, columns),
            bytes=size,
            is_static=timeline.kind == "static",
            is_chunked=raster.chunks[1:] != (1, 1),
            is_averaged=isinstance(source, Prepared) or not np.diff(timeline.link_step).all(),
        )

    def repeats(self, task: tuple[int, int, int]) -> float:
        """How often tasks of this shape decode the average chunk."""
        return math.prod(self._repeats_along(axis, size) for axis, size in enumerate(task))

    def chunk_numbers(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A number for each cell, equal for cells in the same chunk."""
        if not self.is_chunked:
            return rows // _UNCHUNKED_ROWS
        chunk_row, chunk_column = (
            np.append(chunks, -1)[np.searchsorted(indices, cells)] + 1
            for (indices, chunks), cells in zip(self.pairs[1:], (rows, columns), strict=True)
        )
        return chunk_row * _PAIR_BASE + chunk_column

    def _repeats_along(self, axis: int, task_size: int) -> float:
        if (axis, task_size) not in self._repeats:
            indices, chunks = self.pairs[axis]
            count = int(chunks.max(initial=0)) + 1
            decodings = len(np.unique(indices // task_size * count + chunks))
            self._repeats[axis, task_size] = max(decodings / count, 1)
        return self._repeats[axis, task_size]


def _time_pairs(source: Source) -> np.ndarray:
    timeline = source.timeline
    entries = timeline.first_entry[timeline.link_frame]
    chunk_in_file = timeline.index[entries] // source.typical_raster.chunks[0]
    chunks = timeline.piece[entries] * _PAIR_BASE + chunk_in_file
    return np.stack([np.maximum(timeline.link_step - source.lead, 0), chunks])


def _exact_spatial_pairs(source: Source) -> list[np.ndarray]:
    """Pairs for rows and for columns, from the regridding weights."""
    raster, grid = source.typical_raster, source.grid
    weights = separable_weights(raster.geometry, grid, grid.whole.cells, source.resampling)
    return [
        np.stack([axis.targets, axis.index // chunk_size])
        for axis, chunk_size in zip(weights, raster.chunks[1:], strict=True)
    ]


def _estimated_spatial_pairs(source: Source) -> list[np.ndarray]:
    """Pairs for rows and for columns, as if chunks of the source's size tiled the globe evenly."""
    raster, grid = source.typical_raster, source.grid
    pairs = []
    for edges, cell_degrees, chunk_size in zip(
        (grid.lat_edges, grid.lon_edges),
        raster.geometry.cell_degrees,
        raster.chunks[1:],
        strict=True,
    ):
        chunk_degrees = cell_degrees * chunk_size
        spacing = min(chunk_degrees, grid.resolution) / 2
        positions = np.arange(edges[0] + spacing / 2, edges[-1], spacing)
        pairs.append(np.stack([np.searchsorted(edges, positions) - 1, positions // chunk_degrees]))
    return pairs


def _renumbered(pairs: np.ndarray) -> np.ndarray:
    """The distinct pairs in order, with their chunks numbered consecutively from 0."""
    indices, chunks = pairs
    _, numbers = np.unique(chunks, return_inverse=True)
    return np.unique(np.stack([indices, numbers]).astype("int64"), axis=1)


def _bytes_per_value(raster: Raster) -> int:
    return raster.dtype.itemsize * raster.depth
