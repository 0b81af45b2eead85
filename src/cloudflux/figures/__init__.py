"""What the figures of the analyses and the report share.

Matplotlib is imported only when a figure is drawn, because the report does not need it. Its pyplot
module is never imported.
"""

from cloudflux.figures.maps import (
    coastlines,
    colour_limits,
    draw_map,
    format_degrees,
    map_aspect,
    map_panels,
    outlines,
)
from cloudflux.figures.style import (
    COLOURS,
    DIVERGING,
    SEQUENTIAL,
    figure_bytes,
    label,
    literal,
    panels,
)

__all__ = [
    "COLOURS",
    "DIVERGING",
    "SEQUENTIAL",
    "coastlines",
    "colour_limits",
    "draw_map",
    "figure_bytes",
    "format_degrees",
    "label",
    "literal",
    "map_aspect",
    "map_panels",
    "outlines",
    "panels",
]
