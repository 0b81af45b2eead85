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
from cloudflux.grid import EARTH_RADIUS_KM, GLOBE, Box, Grid, Tile
from cloudflux.wording import listing

log = logging.getLogger(__name__)

# A region and a grid may follow different longitude conventions, so each of these is tried.
_LONGITUDE_SHIFTS = (-720, -360, 0, 360, 720)
# A region with no more than this share of its area inside the data's box gets a warning.
_NEARLY_WHOLE = 0.99


@dataclass(frozen=True, eq=False)
class Region:
    """A named area, whose outline is straight in longitude and latitude as GeoJSON defines it."""

    name: str
    shape: shapely.Geometry

    @classmethod
    def from_box(cls, name: str, box: Box) -> Self:
        west, south, east, north = box
        if east < west:  # across the antimeridian
            east += 360
        return cls(name, shapely.box(west, south, east, north))

    @cached_property
    def bounds(self) -> Box:
        return self.shape.bounds

    @cached_property
    def area(self) -> float:
        """Its area in km²."""
        return float(self.cell_areas(np.array([-90, 90]), np.array([-180, 180])).sum())

    @cached_property
    def segments(self) -> np.ndarray:
        """Its outline on (segment, start or end, longitude or latitude), the inside on the left."""
        polygons = [orient(polygon) for polygon in shapely.get_parts(self.shape)]
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons)]
        return np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])

    def cell_areas(self, lat_edges: np.ndarray, lon_edges: np.ndarray) -> np.ndarray:
        """The km² of each cell that lie inside the region, on a sphere.

        >>> region = Region.from_box("", (170, 0, -170, 90))
        >>> region.cell_areas([0, 90], [-180, 0, 180]).round(-3)
        array([[7084000., 7084000.]])
        """
        lat_edges, lon_edges = np.asarray(lat_edges, float), np.asarray(lon_edges, float)
        areas = np.zeros((len(lat_edges) - 1, len(lon_edges) - 1))
        for rows, columns, window_areas in self.windows(lat_edges, lon_edges):
            areas[rows, columns] += window_areas
        return areas

    def cell_fractions(self, lat_edges: np.ndarray, lon_edges: np.ndarray) -> np.ndarray:
        """The fraction of each cell that lies inside the region."""
        whole_cells = Region.from_box("", GLOBE).cell_areas(lat_edges, lon_edges)
        return self.cell_areas(lat_edges, lon_edges) / whole_cells

    def windows(
        self, lat_edges: np.ndarray, lon_edges: np.ndarray
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """The rows and columns under the region's bounds, and its km² in each of those cells.

        A region that crosses the edge of a global grid has a window on either side.
        """
        west, south, east, north = self.bounds
        rows = _cells_between(lat_edges, south, north)
        if rows.stop <= rows.start:
            return
        for shift in _LONGITUDE_SHIFTS:
            columns = _cells_between(lon_edges, west + shift, east + shift)
            if columns.stop > columns.start:
                window_lat = lat_edges[rows.start : rows.stop + 1]
                window_lon = lon_edges[columns.start : columns.stop + 1] - shift
                yield rows, columns, _enclosed_areas(self.segments, window_lat, window_lon)


def tile_edges(grid: Grid, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """The latitudes and longitudes of the edges of a tile's cells."""
    return (
        grid.lat_edges[tile.rows.start : tile.rows.stop + 1],
        grid.lon_edges[tile.columns.start : tile.columns.stop + 1],
    )


def area_matrix(
    regions: Sequence[Region], lat_edges: np.ndarray, lon_edges: np.ndarray
) -> sparse.csr_array:
    """The km² that each region (rows) has in each cell (columns, by flat index)."""
    tile = Tile(range(len(lat_edges) - 1), range(len(lon_edges) - 1))
    entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]  # in case there are no others
    for region_number, region in enumerate(regions):
        for rows, columns, areas in region.windows(lat_edges, lon_edges):
            window_rows, window_columns = np.nonzero(areas)
            cells = tile.ravel(window_rows + rows.start, window_columns + columns.start)
            region_numbers = np.full(len(cells), region_number)
            entries.append((areas[window_rows, window_columns], region_numbers, cells))
    areas, region_numbers, cells = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((areas, (region_numbers, cells)), (len(regions), tile.size))


def box_around(regions: Sequence[Region]) -> Box:
    """A box that holds the regions. It crosses the antimeridian if that makes it narrower."""
    polygons = np.concatenate([shapely.get_parts(region.shape) for region in regions])
    wests, souths, easts, norths = shapely.bounds(polygons).T
    west, east = wests.min(), easts.max()
    shifts = np.where(wests < 0, 360, 0)
    shifted_west, shifted_east = (wests + shifts).min(), (easts + shifts).max()
    if shifted_east - shifted_west + 1e-6 < east - west:
        west, east = shifted_west, shifted_east
    return float(west), float(souths.min()), float(min(east, west + 360)), float(norths.max())


def regions_in_box(regions: Sequence[Region], box: Box) -> list[Region]:
    """The regions that reach into a box, with a warning about any that it cuts or leaves out."""
    west, south, east, north = box
    lat_edges, lon_edges = np.array([south, north]), np.array([west, east])
    shares = [
        (region, region.cell_areas(lat_edges, lon_edges).sum() / region.area) for region in regions
    ]
    kept = [region for region, share in shares if share]
    if not kept:
        raise InputError(
            f"{listing(region.name for region in regions)}: nothing lies in the data's box "
            f"{list(box)}. Check that longitude comes before latitude."
        )
    outside = [region.name for region, share in shares if share == 0]
    if outside:
        log.warning("left out, as outside the box %s: %s", list(box), listing(outside))
    partly_inside = [region.name for region, share in shares if 0 < share <= _NEARLY_WHOLE]
    if partly_inside:
        log.warning("only partly inside the box %s: %s", list(box), listing(partly_inside))
    return kept


def warn_of_sea(regions: Sequence[Region], land_km2: np.ndarray) -> None:
    at_sea = [region.name for region, km2 in zip(regions, land_km2, strict=True) if not km2]
    if at_sea:
        log.warning("means are over land, and these regions have none: %s", listing(at_sea))


def _cells_between(edges: np.ndarray, low: float, high: float) -> slice:
    start = max(int(np.searchsorted(edges, low, "right")) - 1, 0)
    stop = min(int(np.searchsorted(edges, high, "left")), len(edges) - 1)
    return slice(start, stop)


def _enclosed_areas(
    segments: np.ndarray, lat_edges: np.ndarray, lon_edges: np.ndarray
) -> np.ndarray:
    """The km² of each cell that an outline encloses, by Green's theorem.

    A southward piece of the outline adds all the area that lies east of it, and a northward piece
    takes that away. So the cost follows the length of the outline, not the number of cells inside.
    """
    row_count, column_count = len(lat_edges) - 1, len(lon_edges) - 1
    end_lats = segments[:, :, 1]
    is_in_rows = (end_lats.max(axis=1) > lat_edges[0]) & (end_lats.min(axis=1) < lat_edges[-1])
    changes_latitude = end_lats[:, 0] != end_lats[:, 1]
    starts, ends = _split_at_grid_lines(
        segments[is_in_rows & changes_latitude], lat_edges, lon_edges
    )

    # Each piece lies in one cell. A piece west of the grid is in column -1, and still counts.
    middle_lon, middle_lat = ((starts + ends) / 2).T
    rows = np.searchsorted(lat_edges, middle_lat) - 1
    columns = np.searchsorted(lon_edges, middle_lon) - 1
    counts = (rows >= 0) & (rows < row_count) & (columns < column_count)
    rows, columns, middle_lon = rows[counts], columns[counts], middle_lon[counts]
    latitude = np.radians(middle_lat[counts])
    half_steps = np.radians(ends - starts)[counts] / 2
    half_lon, half_lat = half_steps[:, 0], half_steps[:, 1]

    # On a unit sphere, the area east of a piece per radian of longitude.
    heights = -2 * np.cos(latitude) * np.sin(half_lat)
    # The exact integral of cos(latitude) along a slanting piece, less that along an upright one.
    slant = -2 * half_lon * np.sin(latitude) * (np.sinc(half_lat / np.pi) - np.cos(half_lat))
    to_cell_edge = heights * np.radians(lon_edges[columns + 1] - middle_lon) + slant

    # These two have an extra first column, for the pieces west of the grid.
    height_by_cell, area_by_cell = np.zeros((2, row_count, column_count + 1))
    np.add.at(height_by_cell, (rows, columns + 1), heights)
    np.add.at(area_by_cell, (rows, columns + 1), to_cell_edge)
    widths = np.radians(np.diff(lon_edges))
    areas = height_by_cell.cumsum(axis=1)[:, :-1] * widths + area_by_cell[:, 1:]

    whole_cells = np.outer(np.diff(np.sin(np.radians(lat_edges))), widths)
    rounding_error = np.minimum(1e-9 * whole_cells, 1e-13)
    return EARTH_RADIUS_KM**2 * np.where(areas > rounding_error, areas, 0)


def _split_at_grid_lines(
    segments: np.ndarray, lat_edges: np.ndarray, lon_edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the pieces into which the grid's lines cut the segments."""
    # A cut is a segment's number and a fraction of the way along it. Its two ends are cuts too.
    every_segment = np.arange(len(segments))
    cut_segments = [every_segment, every_segment]
    cut_fractions = [np.zeros(len(segments)), np.ones(len(segments))]
    for axis, lines in enumerate((lon_edges, lat_edges)):
        ends = segments[:, :, axis]
        first_line = np.searchsorted(lines, ends.min(axis=1), "right")
        crossings = np.maximum(np.searchsorted(lines, ends.max(axis=1), "left") - first_line, 0)
        earlier_crossings = np.cumsum(crossings) - crossings
        segment = np.repeat(every_segment, crossings)
        line = np.arange(crossings.sum()) + np.repeat(first_line - earlier_crossings, crossings)
        start, end = ends[segment, 0], ends[segment, 1]
        cut_segments.append(segment)
        cut_fractions.append((lines[line] - start) / (end - start))

    segment, fraction = np.concatenate(cut_segments), np.concatenate(cut_fractions)
    order = np.lexsort((fraction, segment))
    segment, fraction = segment[order], fraction[order]
    start, end = segments[segment, 0], segments[segment, 1]
    cuts = start + fraction[:, None] * (end - start)
    is_one_segment = segment[1:] == segment[:-1]
    return cuts[:-1][is_one_segment], cuts[1:][is_one_segment]
