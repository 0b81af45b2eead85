"""A gridded input, read on the job's cells and steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numba
import numpy as np

from cloudflux.errors import InputError, about
from cloudflux.formats.raster import Raster
from cloudflux.grid import Cells, Grid, boxes_meet
from cloudflux.inputs.decoding import Decoder, Screened
from cloudflux.inputs.field import Tally
from cloudflux.inputs.pieces import Piece, Window
from cloudflux.inputs.regrid.separable import MIN_COVER, Regridder, Separable, finish_means
from cloudflux.inputs.timeline import Timeline
from cloudflux.job import Input
from cloudflux.periods import Periods

SLAB_VALUES = 2**22  # read at once, where the source's chunks allow
MAX_WINDOW_VALUES = 2**25  # of one chunk in time; a larger window is read in halves
MAX_CLASSES = 256


@dataclass(frozen=True, eq=False)
class Source:
    """Each source step is regridded first; those are then averaged over the job's steps."""

    key: str
    decoder: Decoder
    hints: tuple[str, ...]
    grid: Grid
    periods: Periods
    pieces: list[Piece]
    timeline: Timeline
    water: tuple[int, ...] | None = None  # set for a land source, which is 0 where it has no data
    lead: int = 0  # how many of `periods` come before the job's step 0

    @property
    def spec(self) -> Input:
        return self.decoder.spec

    @property
    def resampling(self) -> str:
        return self.spec.resampling or ("mode" if self.has_classes else "conservative")

    @cached_property
    def typical(self) -> Raster:
        return next(piece.raster for piece in self.pieces if piece.raster)

    @cached_property
    def boxes(self) -> np.ndarray:
        return np.array([piece.box for piece in self.pieces])

    @property
    def units(self) -> str:
        return next(piece.decoding.units for piece in self.pieces if piece.decoding)

    def coverage(self) -> np.ndarray:
        """The share of each of `periods` that the time axis covers."""
        return self.timeline.coverage(len(self.periods))

    def describe_gaps(self) -> list[str]:
        """The job's steps that the source's time axis covers too little of."""
        gaps = np.flatnonzero(self.coverage() < self.min_coverage)
        return self.periods.describe(gaps[gaps >= self.lead])

    def read(
        self, cells: Cells, steps: range, tally: Tally, out: np.ndarray | None = None
    ) -> np.ndarray:
        if out is None:
            out = np.empty((len(steps), *cells.shape), "float32")
        links = self.timeline.links(range(steps.start + self.lead, steps.stop + self.lead))
        if halves := self._halves(cells, links.stop - links.start):
            for part, place in halves:
                out[place] = self.read(part, steps, tally)
            return out
        with about(self.key):
            _Reading(self, cells, tally).fill(
                range(steps.start + self.lead, steps.stop + self.lead), out
            )
        return out

    def read_frames(self, cells: Cells, frames: np.ndarray, tally: Tally) -> np.ndarray:
        """The source's own steps, in rising order, regridded but not averaged."""
        out = np.empty((len(frames), *cells.shape), "float32")
        if halves := self._halves(cells, len(frames)):
            for part, place in halves:
                out[place] = self.read_frames(part, frames, tally)
            return out
        with about(self.key):
            _Reading(self, cells, tally).copy(np.arange(len(frames)), frames, out)
        return out

    @property
    def has_classes(self) -> bool:
        return self.spec.categorical and self.water is None

    @property
    def min_coverage(self) -> float:
        return max(self.spec.min_coverage - 1e-9, 1e-12)

    def _halves(self, cells: Cells, frames: int) -> list[tuple[Cells, tuple[slice, ...]]]:
        west, south, east, north = self.grid.box_of(cells)
        geometry = self.typical.geometry
        rows, columns = (
            (north - south) / geometry.cell_degrees[0],
            (east - west) / geometry.cell_degrees[1],
        )
        if len(self.pieces) == 1 or not geometry.crs:  # then only one file's window is held
            rows, columns = min(rows, geometry.shape[0]), min(columns, geometry.shape[1])
        deep, tall, wide = self.typical.chunks
        values = rows * columns * min(deep, frames) * self.typical.depth
        fits = values <= MAX_WINDOW_VALUES / (4 if geometry.crs else 1)
        if fits or cells.size == 1 or (not geometry.crs and rows <= tall and columns <= wide):
            return []
        every, (height, width) = slice(None), cells.shape
        if height > 1 and (rows >= columns or width == 1):
            parts = slice(height // 2), slice(height // 2, None)
            return [(Cells(cells.rows[part], cells.columns), (every, part)) for part in parts]
        parts = slice(width // 2), slice(width // 2, None)
        return [(Cells(cells.rows, cells.columns[part]), (every, every, part)) for part in parts]


class _Reading:
    """One call of `Source.read`, with the weights that its steps share."""

    def __init__(self, source: Source, cells: Cells, tally: Tally) -> None:
        self.source, self.cells, self.tally, self.timeline = source, cells, tally, source.timeline
        margin = max(source.typical.geometry.cell_degrees)  # bilinear weights reach over an edge
        self.near = boxes_meet(source.boxes, source.grid.box_of(cells), margin)
        self.regridders: dict[str, Regridder] = {}

    def fill(self, steps: range, out: np.ndarray) -> None:
        links = self.timeline.links(steps)
        step, frame = self.timeline.link_step[links] - steps.start, self.timeline.link_frame[links]
        weight, least = self.timeline.link_weight[links], self.source.min_coverage
        if self.source.has_classes or self.source.resampling == "mode":
            step, frame, weight = _longest(step, frame, weight)
        if (np.diff(step) > 0).all():
            self.copy(step[weight >= least], frame[weight >= least], out)
            return
        total, cover = np.zeros((2, len(steps), self.cells.size))
        for slab in self._slabs(np.unique(frame)):
            values = self._regridded(slab).reshape(len(slab), -1)
            chosen = (frame >= slab[0]) & (frame <= slab[-1])
            places = np.searchsorted(slab, frame[chosen])
            _add_steps(values, places, step[chosen], weight[chosen], total, cover)
        finish_means(total.ravel(), cover.ravel(), least, out.reshape(-1))

    def copy(self, step: np.ndarray, frame: np.ndarray, out: np.ndarray) -> None:
        """Each step is one frame, so there is nothing to average."""
        out[np.setdiff1d(np.arange(len(out)), step)] = np.nan
        for slab in self._slabs(np.unique(frame)):
            chosen = (frame >= slab[0]) & (frame <= slab[-1])
            targets = step[chosen]
            if np.array_equal(frame[chosen], slab) and targets[-1] - targets[0] < len(slab):
                self._regridded(slab, out[targets[0] : targets[-1] + 1])
            else:
                out[targets] = self._regridded(slab)[np.searchsorted(slab, frame[chosen])]

    def _slabs(self, frames: np.ndarray) -> Iterator[np.ndarray]:
        """Runs of frames in the same files, cut between chunks so that none is decoded twice."""
        raster, timeline = self.source.typical, self.timeline
        height, width = (
            self.source.grid.resolution / size for size in raster.geometry.cell_degrees
        )
        rows, columns = np.ptp(self.cells.rows) + 1, np.ptp(self.cells.columns) + 1
        per_frame = max(rows * height * columns * width * raster.depth, self.cells.size)
        length = max(int(SLAB_VALUES / per_frame) // raster.chunks[0], 1) * raster.chunks[0]
        start, previous, firsts = 0, None, timeline.first[frames]
        at_chunks = (timeline.index[firsts] % raster.chunks[0] == 0).tolist()
        ends = zip(firsts.tolist(), timeline.first[frames + 1].tolist(), strict=True)
        for position, (first, last) in enumerate(ends):
            files = timeline.piece[first:last].tobytes()
            full = position - start >= length and at_chunks[position]
            if position and (files != previous or full or position - start >= 2 * length):
                yield frames[start:position]
                start = position
            previous = files
        if len(frames):
            yield frames[start:]

    def _regridded(self, frames: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        shape = (len(frames), *self.cells.shape)
        out = np.empty(shape, "float32") if out is None else out
        alone = self.near[self.timeline.piece[self.timeline.entries(frames[0])]].sum() == 1
        by_class: dict[float | None, np.ndarray] = {}

        def sums(code: float | None) -> np.ndarray:
            if code not in by_class:
                if len(by_class) > MAX_CLASSES:
                    raise InputError(f"it has over {MAX_CLASSES} classes. Remove `categorical`.")
                by_class[code] = np.zeros((2, *shape))
            return by_class[code]

        for regridder, read in self._windows(frames):
            if alone and isinstance(regridder, Separable) and regridder.is_lookup:
                if (same := regridder.as_stored(out)) is None:
                    regridder.look_up(read(None), out)
                else:
                    read(same)
                return out
            values = read(None)
            if self.source.resampling != "mode":
                regridder.add(values, *sums(None))
                continue
            for code in np.unique(values[values == values]):
                regridder.add(np.where(values == code, values, np.nan), *sums(float(code)))
        if self.source.resampling == "mode" and by_class:
            codes = np.array(sorted(by_class))  # type: ignore[type-var]
            shares = np.round([by_class[code][1] for code in codes], 9)  # a tie goes to the lowest
            out[:] = np.where(shares.sum(axis=0) >= MIN_COVER, codes[shares.argmax(axis=0)], np.nan)
        elif self.source.water is not None:
            out[:] = sums(None)[0]
        else:
            finish_means(*sums(None).reshape(2, -1), MIN_COVER, out.reshape(-1))  # type: ignore[call-arg]
        return out

    def _windows(self, frames: np.ndarray) -> Iterator[tuple[Regridder, Callable[..., np.ndarray]]]:
        source, timeline = self.source, self.timeline
        for position, number in enumerate(timeline.piece[timeline.entries(frames[0])]):
            if not self.near[number]:
                continue
            piece = source.pieces[number].described(source.decoder, source.hints)
            raster, decoding = piece.details
            if raster.steps > 1 and source.pieces[number].raster is None:
                raise InputError(
                    f"{piece.scene.link} has {raster.steps} steps, where the collection's other "
                    "files have one. Leave it out with `id_prefix`."
                )
            if not (regridder := self._regridder(raster)).columns:
                continue
            steps = timeline.index[timeline.first[frames] + position]
            seconds = timeline.seconds[decoding.conversion.per][frames]
            window = Window(steps, regridder.rows, regridder.columns)
            yield regridder, partial(self._read, piece, window, seconds)

    def _read(
        self, piece: Piece, window: Window, seconds: np.ndarray, out: np.ndarray | None
    ) -> np.ndarray:
        values, screened = piece.read(window, seconds, self.source.spec.quality, self.tally, out)
        self._account(piece, screened)
        if self.source.water:
            values[:] = (values == values) & ~np.isin(values, self.source.water)
        return values

    def _regridder(self, raster: Raster) -> Regridder:
        geometry, source = raster.geometry, self.source
        if geometry.key not in self.regridders:
            where = geometry, source.grid, self.cells, source.resampling
            if geometry.crs:
                from cloudflux.inputs.regrid.projected import Projected

                self.regridders[geometry.key] = Projected(*where)
            else:
                self.regridders[geometry.key] = Separable(*where, raster.chunks[2])
        return self.regridders[geometry.key]

    def _account(self, piece: Piece, screened: Screened) -> None:
        kept, fills, implausible = screened
        self.tally[f"fills:{self.source.key}"] += fills
        self.tally[f"implausible:{self.source.key}"] += implausible
        if implausible > max(kept, 1000) and (variable := self.source.decoder.variable):
            raise InputError(
                f"{piece.scene.link} is mostly outside {variable.plausible} {variable.units} when "
                f"read as {piece.details[1].units!r}. Correct `units`, or mask codes with "
                "`valid_range`."
            )


def _longest(step: np.ndarray, frame: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, ...]:
    """Classes cannot be averaged: each step takes the frame that lasts longest in it."""
    order = np.lexsort((-weight, step))
    steps, best = np.unique(step[order], return_index=True)
    return steps, frame[order][best], np.bincount(step, weight)[steps]


@numba.njit(cache=True, nogil=True)
def _add_steps(
    values: np.ndarray,
    frames: np.ndarray,
    steps: np.ndarray,
    weights: np.ndarray,
    total: np.ndarray,
    cover: np.ndarray,
) -> None:
    for k in range(len(frames)):
        line, sums, shares, weight = values[frames[k]], total[steps[k]], cover[steps[k]], weights[k]
        for i in range(len(line)):
            sums[i] += weight * line[i] if line[i] == line[i] else 0.0
            shares[i] += weight if line[i] == line[i] else 0.0
