"""Plots as plain values, which the templates draw. Places are in percent of a plot's sides."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cloudflux.figures import label
from cloudflux.report.images import Scale, drawable_range
from cloudflux.variables import FLUXES

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    label: str = ""
    ticks: Ticks = field(default_factory=list)

    @classmethod
    def linear(cls, low: float, high: float, label: str, count: int = 5) -> Self:
        marks = round_values(low, high, count)
        return cls(low, high, label, [(x, f"{x:,g}".replace("-", "−")) for x in marks])

    @classmethod
    def around(cls, values: np.ndarray, label: str) -> Self:
        known = values[np.isfinite(values)]
        low, high = drawable_range(float(known.min()), float(known.max())) if len(known) else (0, 1)
        return cls.linear(low - (high - low) / 25, high + (high - low) / 25, label)

    def place(self, values: np.ndarray | float) -> np.ndarray:
        return 100 * (np.asarray(values) - self.low) / (self.high - self.low)

    @property
    def marks(self) -> Ticks:
        return [(round(float(self.place(value)), 2), text) for value, text in self.ticks]


@dataclass(frozen=True)
class Key:
    """A colour bar."""

    colours: tuple[str, ...]
    axis: Axis

    @classmethod
    def of(cls, scale: Scale, label: str) -> Self:
        return cls(scale.colours, Axis.linear(scale.low, scale.high, label))


@dataclass
class Plot:
    """`image` reaches `reach` percent across and up. `legend` is of words and colours."""

    title: str
    x: Axis
    y: Axis
    aspect: float = 1.6
    note: str = ""
    image: str = ""
    reach: tuple[float, float] = (100, 100)
    coasts: str = ""  # the id of a path
    lines: list[tuple[str, str, bool]] = field(default_factory=list)  # path, colour, if a dot
    dots: list[tuple[float, float, str, str, int]] = field(default_factory=list)
    key: Key | None = None
    legend: list[tuple[str, str]] = field(default_factory=list)

    def add_line(self, x: np.ndarray, y: np.ndarray, colour: str, name: str = "") -> None:
        """It breaks at gaps, and a lone value is a dot."""
        parts, is_drawing = [], False
        for across, up in zip(self.x.place(x).tolist(), self.y.place(y).tolist(), strict=True):
            if is_known := math.isfinite(across + up):
                point = f"{across:.2f} {100 - up:.2f}"
                parts.append(f"L{point}" if is_drawing else f"M{point}h0")
            is_drawing = is_known
        self.lines.append(("".join(parts), colour, len(parts) == 1))
        self.legend += [(name, colour)] if name else []


def round_values(
    low: float, high: float, count: int, steps: tuple[float, ...] = (1, 2, 2.5, 5, 10)
) -> list[float]:
    """
    >>> round_values(-3, 47, 5)
    [0.0, 10.0, 20.0, 30.0, 40.0]
    """
    power = 10.0 ** math.floor(math.log10((high - low) / count))
    step = next(x * power for x in steps if x * power * count >= (high - low) * 0.999)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [round(step * number, 12) for number in range(first, last + 1)]


def time_axis(first: np.datetime64, last: np.datetime64) -> Axis:
    """In days since 1970, with marks on whole years, months or days."""
    low, high = days_of(np.array([first, last])).tolist()
    unit = "Y" if high - low > 1000 else "M" if high - low > 80 else "D"
    start, end = np.array([first, last]).astype(f"datetime64[{unit}]")
    dates = np.append(np.arange(start, end), end)
    dates = dates[days_of(dates) >= low]
    strides = (1, 2, 3, 6, 12) if unit == "M" else (1, 2, 5, 10, 20, 50, 100, 1000)
    stride = next(each for each in strides if len(dates) <= 5 * each)
    dates = dates[dates.astype("int64") % stride == 0]
    return Axis(low, high, "", list(zip(days_of(dates).tolist(), map(str, dates), strict=True)))


def days_of(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[s]").astype("int64") / 86400


def units_of(flux: str) -> str:
    return label("", FLUXES[flux].units).replace(" ", "\N{NBSP}")


def number(value: float, sign: bool = False, decimals: int | None = None) -> str:
    """Three figures, or a dash.

    >>> number(22.447), number(-0.15234), number(1234.5), number(2, True), number(float("nan"))
    ('22.4', '−0.152', '1,234', '+2.00', '–')
    """
    if not math.isfinite(value):
        return "–"
    if decimals is None:
        decimals = min(max(2 - math.floor(math.log10(abs(value) or 1)), 0), 4)
    return f"{value:{'+' if sign else ''}z,.{decimals}f}".replace("-", "−")


def percent(share: float) -> str:
    return f"{100 * share:z.1f}\N{NBSP}%" if math.isfinite(share) else "–"
