"""The colours, labels and panels that all figures use."""

from __future__ import annotations

import io
import re
from typing import TYPE_CHECKING

from cloudflux.indexing import count_parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SEQUENTIAL = "viridis"
DIVERGING = "RdBu"
NO_DATA = "0.82"  # a light grey
_TITLE_HEIGHT = 0.3  # inches
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def literal(text: object) -> str:
    """Escape a user's text, as Matplotlib reads what is between two dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def label(quantity: str, units: str) -> str:
    """An axis label, with the exponents of the units raised.

    >>> label("ET", "km3 yr-1")
    'ET (km³ yr⁻¹)'
    """
    raised = re.sub(r"(?<=[A-Za-z])-?\d", lambda power: power[0].translate(_SUPERSCRIPTS), units)
    return literal(f"{quantity} ({raised})".lstrip() if quantity else raised)


def panels(
    count: int, title: str = "", columns: int = 2, size: tuple[float, float] = (5.5, 3.8)
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each of `size` inches."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = count_parts(count, columns)
    figure = Figure((size[0] * columns, size[1] * rows + _TITLE_HEIGHT), layout="constrained")
    if title:
        figure.suptitle(literal(title))
    all_axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(color=COLOURS)
    return figure, all_axes


def figure_bytes(figure: Figure, format: str = "png", dpi: int = 130) -> bytes:
    """The content of an image file of the figure."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format, dpi=dpi)
    return buffer.getvalue()
