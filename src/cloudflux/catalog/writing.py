"""Pieces of the STAC documents that cloudflux writes."""

from typing import Any

import numpy as np

from cloudflux.grid import Box

STAC_VERSION = "1.1.0"
PROJECTION = "https://stac-extensions.github.io/projection/v2.0.0/schema.json"


def rfc3339(time: np.datetime64) -> str:
    return f"{time.astype('datetime64[s]')}Z"


def link(relation: str, href: str, media_type: str = "application/json") -> dict[str, str]:
    return {"rel": relation, "href": href, "type": media_type}


def extent(box: Box, first: np.datetime64, last: np.datetime64) -> dict[str, Any]:
    return {
        "spatial": {"bbox": [[float(edge) for edge in box]]},
        "temporal": {"interval": [[rfc3339(first), rfc3339(last)]]},
    }


def footprint(box: Box) -> dict[str, Any]:
    """GeoJSON for a STAC box. One that crosses the antimeridian has two parts."""
    west, south, east, north = box

    def polygon(left: float, right: float) -> list[list[list[float]]]:
        return [[[left, south], [right, south], [right, north], [left, north], [left, south]]]

    if west <= east:
        return {"type": "Polygon", "coordinates": polygon(west, east)}
    return {"type": "MultiPolygon", "coordinates": [polygon(west, 180.0), polygon(-180.0, east)]}
