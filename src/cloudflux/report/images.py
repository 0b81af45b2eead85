"""Colour scales, and arrays as PNG images through a look-up table."""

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
SHADES = 127


@dataclass(frozen=True)
class Scale:
    """Values beyond `low` and `high` take the end colours."""

    colours: tuple[str, ...]
    low: float
    high: float

    @classmethod
    def fitted(cls, colours: tuple[str, ...], values: np.ndarray) -> Self:
        """Without the extreme 1 % at each end. `BLUE_RED` is centred on zero."""
        known = values[np.isfinite(values)]
        low, high = np.percentile(known, [1, 99]).tolist() if len(known) else (0, 1)
        if colours == BLUE_RED:
            high = max(-low, high)
            low = -high
        return cls(colours, *drawable_range(low, high))

    @property
    def table(self) -> np.ndarray:
        anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours])
        places = np.linspace(0, len(anchors) - 1, SHADES)
        channels = [np.interp(places, np.arange(len(anchors)), each) for each in anchors.T]
        return np.stack(channels, axis=1).round().astype("uint8")

    def shades(self, values: np.ndarray) -> np.ndarray:
        """Rows of the table, counted from 1. No value is 0."""
        share = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        return np.nan_to_num(np.round(share * (SHADES - 1)) + 1).astype("uint8")

    def css(self, values: np.ndarray) -> list[str]:
        colours = ["#999999", *(f"#{row.tobytes().hex()}" for row in self.table)]
        return [colours[shade] for shade in self.shades(values)]

    def png(self, values: np.ndarray) -> bytes:
        """The first row is at the bottom, and where there is no value it is clear."""
        lines = np.pad(self.shades(values)[::-1], ((0, 0), (1, 0)))  # each starts with its filter
        parts = {
            b"IHDR": struct.pack(">2I5B", *values.shape[::-1], 8, 3, 0, 0, 0),
            b"PLTE": b"\xff\xff\xff" + self.table.tobytes(),
            b"tRNS": b"\0",
            b"IDAT": zlib.compress(lines.tobytes(), 3),
            b"IEND": b"",
        }
        return b"\x89PNG\r\n\x1a\n" + b"".join(
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
            for kind, data in parts.items()
        )

    def url(self, values: np.ndarray) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png(values)).decode()


def drawable_range(low: float, high: float) -> tuple[float, float]:
    """A range that can be drawn, even for a field that is constant but for rounding."""
    if high - low > 1e-4 * max(abs(low), abs(high)):
        return low, high
    margin = abs(low) / 10 or 1
    return low - margin, high + margin
