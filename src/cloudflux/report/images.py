"""Colour scales, and arrays drawn as PNG images with a palette."""

import base64
import struct
import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np

# Samples of viridis and magma (van der Walt and Smith), and of Brewer's YlGnBu and RdBu.
VIRIDIS = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30",
           "#fde725")  # fmt: skip
MAGMA = ("#fcfdbf", "#fec488", "#fc8961", "#e75263", "#b73779", "#832681", "#51127c", "#1d1147")
YELLOW_BLUE = ("#ffffd9", "#edf8b1", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8",
               "#253494", "#081d58")  # fmt: skip
BLUE_RED = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
SHADES = 127  # the colours in a palette

_NO_VALUE_GREY = "#999999"
_MIN_RELATIVE_RANGE = 1e-4  # values that differ by less are constant but for rounding
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_BIT_DEPTH = 8
_PNG_PALETTE_TYPE = 3


@dataclass(frozen=True)
class ColourScale:
    """A mapping from values to colours. Values beyond `low` and `high` take the end colours."""

    colours: tuple[str, ...]
    low: float
    high: float

    @classmethod
    def from_values(cls, colours: tuple[str, ...], values: np.ndarray) -> Self:
        """A scale from the 1st to the 99th percentile. With `BLUE_RED` it is centred on zero."""
        finite = values[np.isfinite(values)]
        low, high = np.percentile(finite, [1, 99]).tolist() if len(finite) else (0, 1)
        if colours == BLUE_RED:
            high = max(-low, high)
            low = -high
        return cls(colours, *drawable_range(low, high))

    @property
    def palette(self) -> np.ndarray:
        """The red, green and blue of each shade, interpolated between the scale's colours."""
        anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours])
        positions = np.linspace(0, len(anchors) - 1, SHADES)
        channels = [np.interp(positions, np.arange(len(anchors)), channel) for channel in anchors.T]
        return np.stack(channels, axis=1).round().astype("uint8")

    def shades(self, values: np.ndarray) -> np.ndarray:
        """Each value's row of the palette, counted from 1. A missing value gets 0."""
        share = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        return np.nan_to_num(np.round(share * (SHADES - 1)) + 1).astype("uint8")

    def css_colours(self, values: np.ndarray) -> list[str]:
        colours = [_NO_VALUE_GREY, *(f"#{rgb.tobytes().hex()}" for rgb in self.palette)]
        return [colours[shade] for shade in self.shades(values)]

    def png(self, values: np.ndarray) -> bytes:
        """An image with the first row at the bottom, and transparent where there is no value."""
        height, width = values.shape
        # Each scanline starts with the number of its filter, and 0 is for none.
        scanlines = np.pad(self.shades(values)[::-1], ((0, 0), (1, 0)))
        header = struct.pack(">2I5B", width, height, _PNG_BIT_DEPTH, _PNG_PALETTE_TYPE, 0, 0, 0)
        chunks = [
            _png_chunk(b"IHDR", header),
            _png_chunk(b"PLTE", b"\xff\xff\xff" + self.palette.tobytes()),
            _png_chunk(b"tRNS", b"\0"),  # shade 0 is transparent
            _png_chunk(b"IDAT", zlib.compress(scanlines.tobytes(), level=3)),
            _png_chunk(b"IEND", b""),
        ]
        return _PNG_SIGNATURE + b"".join(chunks)

    def data_url(self, values: np.ndarray) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png(values)).decode()


def drawable_range(low: float, high: float) -> tuple[float, float]:
    """The range, widened if it is too narrow to draw, as that of a constant field is."""
    if high - low > _MIN_RELATIVE_RANGE * max(abs(low), abs(high)):
        return low, high
    margin = abs(low) / 10 or 1
    return low - margin, high + margin


def _png_chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
