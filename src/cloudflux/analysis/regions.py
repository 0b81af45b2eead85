"""Named polygons, and how much of each cell lies inside them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from scipy import sparse
from shapely.geometry.polygon import orient

from cloudflux.errors import InputError
from cloudflux.grid import EARTH_RADIUS_KM, Box, Grid, Tile
from cloudflux.wording import listing

log = logging.getLogger(__name__)
_TURNS = (-720, -360, 0, 360, 720)


@dataclass(frozen=True, eq=False)
class Region:
    """Edges are straight in longitude and latitude, as GeoJSON defines them."""

    name: str
    shape: shapely.Geometry

    @classmethod
    def from_box(cls, name: str, box: Box) -> Self:
        west, south, east, north = box
        return cls(name, shapely.box(west, south, east + 360 * (east < west), north))

    @cached_property
    def bounds(self) -> Box:
        return self.shape.bounds

    @cached_property
    def area(self) -> float:
        """In km²."""
        return float(self.areas(np.array([-90, 90]), np.array([-180, 180])).sum())

    @cached_property
    def edges(self) -> np.ndarray:
        """(edge, start or end, longitude or latitude), with the inside on the left."""
        parts = [orient(part) for part in shapely.get_parts(self.shape)]
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]
        return np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])

    def areas(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """km² inside the region of each cell between these edges, on a sphere.

        >>> Region.from_box("", (170, 0, -170, 90)).areas([0, 90], [-180, 0, 180]).round(-3)
        array([[7084000., 7084000.]])
        """
        lat, lon = np.asarray(lat, float), np.asarray(lon, float)
        found = np.zeros((len(lat) - 1, len(lon) - 1))
        for rows, columns, areas in self.windows(lat, lon):
            found[rows, columns] += areas
        return found

    def windows(
        self, lat: np.ndarray, lon: np.ndarray
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """The rows and columns under the region's bounds, at each turn round the globe."""
        west, south, east, north = self.bounds
        rows = _between(lat, south, north)
        for turn in _TURNS if rows.stop > rows.start else ():
            columns = _between(lon, west + turn, east + turn)
            if columns.stop > columns.start:
                lines = (
                    lat[rows.start : rows.stop + 1],
                    lon[columns.start : columns.stop + 1] - turn,
                )
                yield rows, columns, _swept(self.edges, *lines)


def tile_edges(grid: Grid, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    return (
        grid.lat_edges[tile.rows.start : tile.rows.stop + 1],
        grid.lon_edges[tile.columns.start : tile.columns.stop + 1],
    )


def area_matrix(regions: Sequence[Region], lat: np.ndarray, lon: np.ndarray) -> sparse.csr_array:
    """km² of each region (rows) in each cell (columns)."""
    found = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for number, region in enumerate(regions):
        for rows, columns, areas in region.windows(lat, lon):
            down, across = np.nonzero(areas)
            cells = (down + rows.start) * (len(lon) - 1) + across + columns.start
            found.append((areas[down, across], np.full(len(cells), number), cells))
    values, *places = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((values, places), (len(regions), (len(lat) - 1) * (len(lon) - 1)))


def box_around(regions: Sequence[Region]) -> Box:
    """The narrower of the boxes that do and do not cross the date line."""
    parts = np.concatenate([shapely.get_parts(region.shape) for region in regions])
    west, south, east, north = shapely.bounds(parts).T
    spans = [((west + turn).min(), (east + turn).max()) for turn in (0, 360 * (west < 0))]
    start, end = min(spans, key=lambda span: span[1] - span[0] + 1e-6 * spans.index(span))
    return float(start), float(south.min()), float(min(end, start + 360)), float(north.max())


def within(regions: Sequence[Region], box: Box) -> list[Region]:
    """The regions that reach into a box, with a warning about those that it cuts."""
    lat, lon = np.array(box[1::2]), np.array(box[::2])
    shares = [each.areas(lat, lon).sum() / each.area for each in regions]
    if not any(shares):
        raise InputError(
            f"{listing(each.name for each in regions)}: nothing lies in the data's box "
            f"{list(box)}. Check that longitude comes before latitude."
        )
    for words, low, high in (("left out, as outside", -1, 0), ("only partly inside", 0, 0.99)):
        if names := [r.name for r, s in zip(regions, shares, strict=True) if low < s <= high]:
            log.warning("%s the box %s: %s", words, list(box), listing(names))
    return [region for region, share in zip(regions, shares, strict=True) if share]


def _between(edges: np.ndarray, low: float, high: float) -> slice:
    start = max(int(np.searchsorted(edges, low, "right")) - 1, 0)
    return slice(start, min(int(np.searchsorted(edges, high, "left")), len(edges) - 1))


def _swept(edges: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Green's theorem by cell: a southward piece of edge adds all that lies east of it, and a
    northward one takes that away. The cost follows the outline, not the cells inside."""
    y = edges[:, :, 1]
    edges = edges[(y.max(axis=1) > lat[0]) & (y.min(axis=1) < lat[-1]) & (y[:, 0] != y[:, 1])]
    start, end = _cut(edges, lat, lon)
    x, y = ((start + end) / 2).T
    rows, columns = np.searchsorted(lat, y) - 1, np.searchsorted(lon, x) - 1
    kept = (rows >= 0) & (rows < len(lat) - 1) & (columns < len(lon) - 1)
    rows, columns, x = rows[kept], columns[kept], x[kept]
    middle, half = np.radians(y[kept]), np.radians(end - start)[kept] / 2
    heights = -2 * np.cos(middle) * np.sin(half[:, 1])
    # The exact integral of cos(latitude) along a slanting piece, less that of an upright one.
    slant = -2 * half[:, 0] * np.sin(middle) * (np.sinc(half[:, 1] / np.pi) - np.cos(half[:, 1]))
    beyond, own = np.zeros((2, len(lat) - 1, len(lon)))
    np.add.at(beyond, (rows, columns + 1), heights)
    np.add.at(own, (rows, columns + 1), heights * np.radians(lon[columns + 1] - x) + slant)
    widths = np.radians(np.diff(lon))
    found = beyond.cumsum(axis=1)[:, :-1] * widths + own[:, 1:]
    rounding = np.minimum(1e-9 * np.outer(np.diff(np.sin(np.radians(lat))), widths), 1e-13)
    return EARTH_RADIUS_KM**2 * np.where(found > rounding, found, 0)


def _cut(edges: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the pieces into which the grid's lines cut the edges."""
    every = np.arange(len(edges))
    owners, shares = [every, every], [np.zeros(len(edges)), np.ones(len(edges))]
    for axis, lines in enumerate((lon, lat)):
        ends = edges[:, :, axis]
        first = np.searchsorted(lines, ends.min(axis=1), "right")
        counts = np.maximum(np.searchsorted(lines, ends.max(axis=1), "left") - first, 0)
        owner = np.repeat(every, counts)
        line = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
        owners.append(owner)
        shares.append((lines[line] - ends[owner, 0]) / (ends[owner, 1] - ends[owner, 0]))
    owner, share = np.concatenate(owners), np.concatenate(shares)
    order = np.lexsort((share, owner))
    owner, share = owner[order], share[order]
    points = edges[owner, 0] + share[:, None] * (edges[owner, 1] - edges[owner, 0])
    same = owner[1:] == owner[:-1]
    return points[:-1][same], points[1:][same]
