"""A look at a few of a source's values, to catch wrong units and signs before any tile runs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cloudflux.errors import InputError
from cloudflux.indexing import count_parts
from cloudflux.inputs.field import Tally
from cloudflux.inputs.pieces import Piece, Window
from cloudflux.inputs.source import Source

LOOKS = 3
MAX_LOOKS = 12
PROBE_VALUES = 2**20
_ONE_WAY_FLUXES = ("le", "et", "gpp", "reco")


def probe(source: Source) -> None:
    variable = source.decoder.variable
    if variable is None and not source.spec.quality:
        return
    samples = []
    for piece, window, seconds in _places(source):
        values, screened = piece.read(window, seconds, source.spec.quality, Tally())
        values = values[values == values]
        if variable and screened.implausible > 0.1 * np.count_nonzero(values):
            raster, decoding = piece.details
            unchecked = replace(piece, decoding=replace(decoding, plausible=(-np.inf, np.inf)))
            every = unchecked.read(window, seconds, source.spec.quality, Tally())[0]
            low, high = variable.plausible
            raise InputError(
                f"{raster.name!r} in {piece.scene.link}, read as {decoding.units!r}, has values "
                f"around {np.median(every[(every < low) | (every > high)]):.4g} {variable.units}, "
                f"where {low} to {high} is plausible. Correct `units` or `scale`, or mask codes "
                "with `valid_range`."
            )
        if len(values):
            samples.append(values)
        if len(samples) >= LOOKS:
            break
    if variable and variable.name in _ONE_WAY_FLUXES and samples and not source.spec.positive:
        values = np.concatenate(samples)
        if values.mean() < -0.002 * variable.plausible[1] and (values <= 0).mean() > 0.7:
            other = "down" if variable.positive == "up" else "up"
            raise InputError(
                f"{source.typical.name!r} has a mean of {values.mean():.3g} {variable.units}, so "
                f"it looks positive {other}ward. Add `positive: {other}`, or "
                f"`positive: {variable.positive}` if it is right as it is."
            )


def _places(source: Source) -> Iterator[tuple[Piece, Window, np.ndarray]]:
    """Windows spread through the record, and over a raster that is too large to take whole."""
    timeline = source.timeline
    frames = np.unique(timeline.link_frame)
    for look in range(MAX_LOOKS):
        along, down, across = (0.5 + look * np.array([0.618, 0.755, 0.570])) % 1
        frame = frames[int(along * len(frames))]
        entries = timeline.entries(frame)
        entry = entries.start + int(down * (entries.stop - entries.start))
        yield _window(source, entry, frame, down, across)


def _window(
    source: Source, entry: int, frame: int, *shares: float
) -> tuple[Piece, Window, np.ndarray]:
    timeline = source.timeline
    piece = source.pieces[timeline.piece[entry]].described(source.decoder, source.hints)
    raster, decoding = piece.details
    side = int((PROBE_VALUES / raster.chunks[0] / raster.depth) ** 0.5)
    spans = []
    for share, length, chunk in zip(shares, raster.geometry.shape, raster.chunks[1:], strict=True):
        size = max(side // chunk, 1) * chunk
        start = int(share * count_parts(length, size)) * size
        spans.append(slice(start, min(start + size, length)))
    seconds = timeline.seconds[decoding.conversion.per][[frame]]
    return piece, Window(timeline.index[[entry]], spans[0], [spans[1]]), seconds
