"""One file of a source, and reading a window of it in the variable's units."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cloudflux.catalog.scenes import Scene
from cloudflux.errors import InputError, about
from cloudflux.formats.container import Container, Reader, Selection, Shortcut
from cloudflux.formats.opening import open_container
from cloudflux.formats.raster import Raster, describe
from cloudflux.grid import GLOBE, Box
from cloudflux.indexing import chunks_touched
from cloudflux.inputs.decoding import Decoder, Decoding, Screened
from cloudflux.inputs.field import Tally
from cloudflux.job.inputs import QualityMask


class Window(NamedTuple):
    steps: np.ndarray
    rows: slice
    columns: list[slice]


@dataclass(frozen=True, eq=False, slots=True)
class Piece:
    """A scene. In a large catalog `raster` is left for the worker that reads it to find."""

    scene: Scene
    raster: Raster | None = None
    decoding: Decoding | None = None

    def described(self, decoder: Decoder, hints: tuple[str, ...]) -> "Piece":
        if self.raster:
            return self
        spec, scene = decoder.spec, self.scene
        with open_container(scene.link, scene.format) as (container, kind):
            name = spec.variable if isinstance(spec.variable, str) else None
            raster = describe(
                container,
                kind,
                name,
                hints=hints,
                select=spec.select,
                crs=spec.crs,
                fallback_crs=scene.crs,
            )
            return replace(self, raster=raster, decoding=decoder.for_file(raster, scene.attrs))

    def read(
        self,
        window: Window,
        seconds: np.ndarray,
        quality: QualityMask | None,
        tally: Tally,
        out: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Screened]:
        raster, decoding = self.details
        if raster.shortcut and not quality:
            if out is not None and (selection := _as_stored(raster, window)):
                tally["decoded_bytes"] += _chunk_bytes(raster, *selection)
                return out, self._decode_chunks(raster.shortcut, selection, seconds, out)
            read = partial(raster.shortcut.read, self.scene.link)
            stored = _read_window(raster, read, window, tally, decoding.is_data)
            return decoding.apply(stored, seconds, None, out)
        with open_container(self.scene.link, raster.format) as (container, _):
            stored = _read_window(
                raster, container[raster.name].read, window, tally, decoding.is_data
            )
            masked = self._failing(quality, container, window, tally) if quality else None
        return decoding.apply(stored, seconds, masked, out)

    @property
    def box(self) -> Box:
        return self.raster.geometry.box if self.raster else self.scene.box or GLOBE

    @property
    def details(self) -> tuple[Raster, Decoding]:
        if self.raster is None or self.decoding is None:
            raise RuntimeError(f"{self.scene.link} has not been described")
        return self.raster, self.decoding

    def _decode_chunks(
        self, shortcut: Shortcut, selection: Selection, seconds: np.ndarray, out: np.ndarray
    ) -> Screened:
        """Each goes straight to its place, while it is still in the processor's cache."""
        (raster, decoding), counts = self.details, np.zeros(3, int)
        for target, stored in shortcut.parts(self.scene.link, selection):
            shape, corner = out[target].shape, tuple(part.start for part in target)
            if stored is None and np.isnan(shortcut.fill):
                out[target] = np.full(shape[1:], np.nan, "float32")  # a scalar is slower to spread
                continue
            if stored is None:
                stored = np.full(shape, shortcut.fill, shortcut.dtype)
            _, own = decoding.apply(raster.native(stored), seconds[target[0]], None, out, corner)
            counts += own
        return Screened(*counts.tolist())

    def _failing(
        self, quality: QualityMask, own: Container, window: Window, tally: Tally
    ) -> np.ndarray:
        raster = self.details[0]

        def flags_in(container: Container, kind: str) -> np.ndarray:
            band = describe(container, kind, quality.variable, crs=raster.geometry.crs)
            if (band.geometry.shape, band.steps) != (raster.geometry.shape, raster.steps):
                raise InputError("it is on another grid than the data. Choose another band.")
            if band.name == raster.name and container is own:
                raise InputError("the file has no such band. Name the catalog's `asset` for it.")
            return _read_window(band, container[band.name].read, window, tally)

        with about("quality"):
            if self.scene.quality:
                with open_container(self.scene.quality) as opened:
                    flags = flags_in(*opened)
            else:
                flags = flags_in(own, raster.format)
        if quality.bits:
            low, high = quality.bits
            flags = np.nan_to_num(flags, nan=-1).astype("int64") >> low & (1 << high - low + 1) - 1
        return ~np.isin(flags, quality.keep)


def _as_stored(raster: Raster, window: Window) -> tuple[slice, slice, slice] | None:
    """The window as a plain selection of the stored array, if it is one."""
    steps, rows, (columns, *more) = window
    if raster.axes != ("time", "y", "x") or more or (np.diff(steps) != 1).any():
        return None
    return slice(int(steps[0]), int(steps[-1]) + 1), rows, columns


def _read_window(
    raster: Raster, stored: Reader, window: Window, tally: Tally, is_data: Any = np.isfinite
) -> np.ndarray:
    steps, rows, columns = window
    # Steps that are a chunk or more apart are read apart; the rest together, and then thinned.
    apart = (np.diff(steps) > raster.chunks[0]) | (np.diff(steps) < 0)
    parts = []
    for run in np.split(steps, np.flatnonzero(apart) + 1):
        span = slice(int(run[0]), int(run[-1]) + 1)
        sides = [raster.read(stored, span, rows, side, is_data) for side in columns]
        values = sides[0] if len(sides) == 1 else np.concatenate(sides, axis=2)
        parts.append(values if len(values) == len(run) else values[run - run[0]])
        tally["decoded_bytes"] += sum(_chunk_bytes(raster, span, rows, side) for side in columns)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _chunk_bytes(raster: Raster, *spans: slice) -> int:
    size = raster.dtype.itemsize * raster.depth
    for span, chunk, length in zip(
        spans, raster.chunks, (raster.steps, *raster.geometry.shape), strict=True
    ):
        touched = chunks_touched(span, chunk)
        size *= min(touched.stop * chunk, length) - touched.start * chunk
    return size
