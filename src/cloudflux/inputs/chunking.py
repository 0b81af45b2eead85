"""How a source's chunks lie over the job's steps, rows and columns."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cloudflux.inputs.preprocess.prepared import Prepared
from cloudflux.inputs.regrid.separable import separable_weights
from cloudflux.inputs.source import Source

_UNCHUNKED_ROWS = 32  # where any part reads alone, towers are still fetched by bands


@dataclass(frozen=True, eq=False)
class Chunking:
    """Per axis, pairs of a job index and a chunk that it needs. `bytes` is those chunks' size."""

    pairs: tuple[np.ndarray, np.ndarray, np.ndarray]
    bytes: float
    is_static: bool
    is_chunked: bool
    is_averaged: bool  # or worked out in some other way that takes more memory than a copy
    _repeats: dict[tuple[int, int], float] = field(default_factory=dict)

    @classmethod
    def from_source(cls, source: Source) -> Self:
        raster, grid, timeline = source.typical, source.grid, source.timeline
        geometry, entry = raster.geometry, timeline.first[timeline.link_frame]
        in_time = timeline.piece[entry] * 2**32 + timeline.index[entry] // raster.chunks[0]
        pairs = [np.stack([np.maximum(timeline.link_step - source.lead, 0), in_time])]
        if geometry.crs or np.diff(timeline.first).max() > 1:  # a mosaic or projection: by size
            for edges, cell, chunk in zip(
                (grid.lat_edges, grid.lon_edges),
                geometry.cell_degrees,
                raster.chunks[1:],
                strict=True,
            ):
                spacing = min(cell * chunk, grid.resolution) / 2
                points = np.arange(edges[0] + spacing / 2, edges[-1], spacing)
                pairs.append(
                    np.stack([np.searchsorted(edges, points) - 1, points // (cell * chunk)])
                )
        else:
            weights = separable_weights(geometry, grid, grid.whole.cells, source.resampling)
            pairs += [
                np.stack([axis.targets, axis.index // chunk])
                for axis, chunk in zip(weights, raster.chunks[1:], strict=True)
            ]
        numbered = [
            np.stack([index, np.unique(chunk, return_inverse=True)[1]]).astype("int64")
            for index, chunk in pairs
        ]
        time, rows, columns = (np.unique(each, axis=1) for each in numbered)
        count = math.prod(int(each[1].max(initial=0)) + 1 for each in numbered)
        size = count * math.prod(raster.chunks) * raster.dtype.itemsize * raster.depth
        if geometry.crs:  # an estimate by size would count the sea between the files
            size = min(
                size,
                len(source.pieces)
                * raster.steps
                * math.prod(geometry.shape)
                * raster.dtype.itemsize
                * raster.depth,
            )
        is_static, is_chunked = timeline.kind == "static", raster.chunks[1:] != (1, 1)
        is_averaged = isinstance(source, Prepared) or not np.diff(timeline.link_step).all()
        return cls((time, rows, columns), size, is_static, is_chunked, is_averaged)

    def repeats(self, task: tuple[int, int, int]) -> float:
        """How often tasks of this shape decode the average chunk."""
        return math.prod(self._along(axis, size) for axis, size in enumerate(task))

    def chunk_numbers(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A number for each cell, equal for cells in the same chunk."""
        if not self.is_chunked:
            return rows // _UNCHUNKED_ROWS
        down, across = (
            np.append(chunk, -1)[np.searchsorted(index, cells)] + 1
            for (index, chunk), cells in zip(self.pairs[1:], (rows, columns), strict=True)
        )
        return down * 2**32 + across

    def _along(self, axis: int, size: int) -> float:
        if (axis, size) not in self._repeats:
            index, chunk = self.pairs[axis]
            chunks = int(chunk.max(initial=0)) + 1
            self._repeats[axis, size] = max(
                len(np.unique(index // size * chunks + chunk)) / chunks, 1
            )
        return self._repeats[axis, size]
