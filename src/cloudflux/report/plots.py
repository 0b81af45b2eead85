"""Plots as plain values, which the templates draw.

A position is in percent of a plot's side, from its left or its bottom.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from cloudflux.report.images import ColourScale, drawable_range

Ticks = list[tuple[float, str]]  # a value or a position, and its label

_SECONDS_PER_DAY = 86400
_MAX_TIME_TICKS = 5
_MAX_DAYS_WITH_DAY_TICKS = 80
_MAX_DAYS_WITH_MONTH_TICKS = 1000


@dataclass(frozen=True)
class Axis:
    """A linear axis from `low` to `high`."""

    low: float
    high: float
    label: str = ""
    ticks: Ticks = field(default_factory=list)

    @classmethod
    def from_range(cls, low: float, high: float, label: str, tick_count: int = 5) -> Self:
        """An axis with ticks at round values."""
        values = round_values(low, high, tick_count)
        return cls(low, high, label, [(value, f"{value:,g}".replace("-", "−")) for value in values])

    @classmethod
    def from_values(cls, values: np.ndarray, label: str) -> Self:
        """An axis that spans the finite values, with a margin at each end."""
        finite = values[np.isfinite(values)]
        low, high = (0.0, 1.0)
        if len(finite):
            low, high = drawable_range(float(finite.min()), float(finite.max()))
        margin = (high - low) / 25
        return cls.from_range(low - margin, high + margin, label)

    def position(self, values: np.ndarray | float) -> np.ndarray:
        return 100 * (np.asarray(values) - self.low) / (self.high - self.low)

    @property
    def tick_positions(self) -> Ticks:
        return [(round(float(self.position(value)), 2), text) for value, text in self.ticks]


@dataclass(frozen=True)
class ColourBar:
    colours: tuple[str, ...]
    axis: Axis

    @classmethod
    def from_scale(cls, scale: ColourScale, label: str) -> Self:
        return cls(scale.colours, Axis.from_range(scale.low, scale.high, label))


class Line(NamedTuple):
    path: str  # in SVG's syntax
    colour: str
    is_one_point: bool


class SiteDot(NamedTuple):
    """A tower on a map."""

    x: float
    y: float
    colour: str
    tooltip: str
    row: int  # in the table of sites


@dataclass
class Plot:
    """A map, a scatter plot or a plot of lines."""

    title: str
    x: Axis
    y: Axis
    aspect: float = 1.6  # the width divided by the height
    note: str = ""
    image: str = ""  # a data URL, drawn from the bottom left corner
    image_size: tuple[float, float] = (100, 100)  # in percent of the plot's width and height
    has_coasts: bool = False
    lines: list[Line] = field(default_factory=list)
    dots: list[SiteDot] = field(default_factory=list)
    colour_bar: ColourBar | None = None
    legend: list[tuple[str, str]] = field(default_factory=list)  # labels with their colours

    def add_line(self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "") -> None:
        """Add a line that breaks at missing values. A value with no neighbour shows as a dot."""
        commands = []
        is_drawing = False
        positions = zip(self.x.position(x).tolist(), self.y.position(y).tolist(), strict=True)
        for across, up in positions:
            has_value = math.isfinite(across + up)
            if has_value:
                coordinates = f"{across:.2f} {100 - up:.2f}"
                commands.append(f"L{coordinates}" if is_drawing else f"M{coordinates}h0")
            is_drawing = has_value
        self.lines.append(Line("".join(commands), colour, is_one_point=len(commands) == 1))
        if label:
            self.legend.append((label, colour))


def round_values(
    low: float, high: float, count: int, multiples: tuple[float, ...] = (1, 2, 2.5, 5, 10)
) -> list[float]:
    """About `count` values in a range, spaced by one of the `multiples` of a power of ten.

    >>> round_values(-3, 47, 5)
    [0.0, 10.0, 20.0, 30.0, 40.0]
    """
    power = 10.0 ** math.floor(math.log10((high - low) / count))
    spacings = [multiple * power for multiple in multiples]
    # The small allowances keep rounding errors from widening the spacing or dropping an end.
    spacing = next(spacing for spacing in spacings if spacing * count >= (high - low) * 0.999)
    first = math.ceil(low / spacing - 1e-9)
    last = math.floor(high / spacing + 1e-9)
    return [round(spacing * index, 12) for index in range(first, last + 1)]


def time_axis(first: np.datetime64, last: np.datetime64) -> Axis:
    """An axis in days since 1970, with ticks on whole years, months or days."""
    ends = np.array([first, last])
    low, high = days_since_1970(ends).tolist()
    if high - low > _MAX_DAYS_WITH_MONTH_TICKS:
        unit = "Y"
    elif high - low > _MAX_DAYS_WITH_DAY_TICKS:
        unit = "M"
    else:
        unit = "D"
    start, end = ends.astype(f"datetime64[{unit}]")
    dates = np.append(np.arange(start, end), end)
    dates = dates[days_since_1970(dates) >= low]
    strides = (1, 2, 3, 6, 12) if unit == "M" else (1, 2, 5, 10, 20, 50, 100, 1000)
    stride = next(stride for stride in strides if len(dates) <= _MAX_TIME_TICKS * stride)
    dates = dates[dates.astype("int64") % stride == 0]
    ticks = list(zip(days_since_1970(dates).tolist(), map(str, dates), strict=True))
    return Axis(low, high, "", ticks)


def days_since_1970(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[s]").astype("int64") / _SECONDS_PER_DAY
