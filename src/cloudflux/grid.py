"""The job's latitude-longitude grid, and parts of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from cloudflux.indexing import chunks_touched, count_parts, linear_weights, split_range

Box = tuple[float, float, float, float]  # west, south, east and north
GLOBE: Box = (-180.0, -90.0, 180.0, 90.0)
EARTH_RADIUS_KM = 6371.0072
# The zones that skill and totals are reported by, each with its southern and northern edge.
LATITUDE_ZONES = {
    "90-60N": (60, 90),
    "60-10N": (10, 60),
    "10N-15S": (-15, 10),
    "15-90S": (-90, -15),
}


@dataclass(frozen=True)
class Tile:
    """A rectangle of a grid's cells.

    A tile's own cells are numbered from 0, row by row. Those are its *flat indices*.

    >>> tile = Tile(range(10, 12), range(20, 23))
    >>> tile.name, tile.size, [axis.tolist() for axis in tile.unravel(np.array([0, 4]))]
    ('10.20', 6, [[10, 11], [20, 21]])
    """

    rows: range
    columns: range

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    @property
    def corner(self) -> tuple[int, int]:
        """The row and column of its first cell."""
        return self.rows.start, self.columns.start

    @property
    def name(self) -> str:
        """Its corner as text, which names its stored files."""
        return f"{self.rows.start}.{self.columns.start}"

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.rows.start, self.rows.stop), slice(self.columns.start, self.columns.stop)

    @property
    def cells(self) -> "Cells":
        return Cells(*(np.arange(part.start, part.stop) for part in (self.rows, self.columns)))

    def unravel(self, flat_indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The grid's row and column of each of these cells of the tile."""
        rows, columns = np.divmod(flat_indices, len(self.columns))
        return rows + self.rows.start, columns + self.columns.start

    def ravel(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The flat index of the cell at each of these rows and columns of the grid."""
        return (rows - self.rows.start) * len(self.columns) + columns - self.columns.start

    def contains(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        in_rows = (rows >= self.rows.start) & (rows < self.rows.stop)
        return in_rows & (columns >= self.columns.start) & (columns < self.columns.stop)

    def coarsened(self, factor: int) -> "Tile":
        """The cells of `Grid.coarsened` that this tile touches."""
        return Tile(chunks_touched(self.rows, factor), chunks_touched(self.columns, factor))


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells where some rows cross some columns, both ascending. They need not be adjacent."""

    rows: np.ndarray
    columns: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)


@dataclass(frozen=True)
class Grid:
    """A latitude-longitude grid of square cells, counted from its south-west corner.

    Sizes and edges are in degrees. Across the antimeridian, longitudes exceed 180.

    >>> grid = Grid.from_box(2, (170, -10, -170, 10))
    >>> grid.shape, float(grid.lon[-1])
    ((10, 10), 189.0)
    """

    resolution: float
    west: float
    south: float
    shape: tuple[int, int]

    @classmethod
    def from_box(cls, resolution: float, box: Box = GLOBE) -> Self:
        """Cover the box, with a last row or column that may reach past it."""
        west, south, east, north = box
        width = east - west if east > west else east - west + 360
        rows, columns = (int(np.ceil(span / resolution - 1e-6)) for span in (north - south, width))
        return cls(float(resolution), float(west), float(south), (max(rows, 1), max(columns, 1)))

    @property
    def lat_edges(self) -> np.ndarray:
        return _edges(self.south, self.resolution, self.shape[0], 90.0)

    @property
    def lon_edges(self) -> np.ndarray:
        return _edges(self.west, self.resolution, self.shape[1], self.west + 360.0)

    @property
    def lat(self) -> np.ndarray:
        return _centres(self.lat_edges)

    @property
    def lon(self) -> np.ndarray:
        return _centres(self.lon_edges)

    @property
    def box(self) -> Box:
        return self.west, self.south, float(self.lon_edges[-1]), float(self.lat_edges[-1])

    @property
    def whole(self) -> Tile:
        return Tile(range(self.shape[0]), range(self.shape[1]))

    @property
    def wraps(self) -> bool:
        """Whether it goes right round the globe, so that its last column borders its first."""
        return bool(self.lon_edges[-1] - self.west >= 360 - 1e-6)

    def coarsened(self, factor: int) -> Self:
        """The grid whose cells are squares of `factor` of these cells a side."""
        rows, columns = (count_parts(length, factor) for length in self.shape)
        resolution = round(self.resolution * factor, 10)
        return type(self)(resolution, self.west, self.south, (rows, columns))

    def cell_areas(self) -> np.ndarray:
        """Area of each cell in km², on a sphere."""
        heights = np.diff(np.sin(np.radians(self.lat_edges)))
        return EARTH_RADIUS_KM**2 * np.outer(heights, np.radians(np.diff(self.lon_edges)))

    def box_of(self, cells: Cells) -> Box:
        """The smallest box that holds these cells."""
        lat, lon = self.lat_edges, self.lon_edges
        rows, columns = cells.rows, cells.columns
        return lon[columns[0]], lat[rows[0]], lon[columns[-1] + 1], lat[rows[-1] + 1]

    def tiles(self, shape: tuple[int, int]) -> Iterator[Tile]:
        """Cut the grid into tiles of this shape, row by row. Those at its edges may be smaller."""
        for rows in split_range(self.shape[0], shape[0]):
            for columns in split_range(self.shape[1], shape[1]):
                yield Tile(rows, columns)

    def locate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column of the cell that holds each point; both -1 outside the grid."""
        lat, lon = np.asarray(lat, float), np.asarray(lon, float)
        lon = np.round(self.west + (lon - self.west) % 360, 10)
        rows = np.searchsorted(self.lat_edges, np.minimum(lat, 90 - 1e-9), "right") - 1
        columns = np.searchsorted(self.lon_edges, lon, "right") - 1
        inside = (rows >= 0) & (rows < self.shape[0]) & (columns < self.shape[1])
        return np.where(inside, rows, -1), np.where(inside, columns, -1)

    def cell_numbers(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The flat index, in the whole grid, of the cell that holds each point; -1 outside it."""
        rows, columns = self.locate(lat, lon)
        return np.where(rows >= 0, self.whole.ravel(rows, columns), -1)

    def nearest_rows(self, rows: np.ndarray) -> np.ndarray:
        """Row numbers, with those beyond the grid moved to its edge."""
        return rows.clip(0, self.shape[0] - 1)

    def nearest_columns(self, columns: np.ndarray) -> np.ndarray:
        """Column numbers, with those beyond the grid wrapped round it, or moved to its edge."""
        return columns % self.shape[1] if self.wraps else columns.clip(0, self.shape[1] - 1)

    def rows_around(self, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two rows whose centres lie on either side of each latitude, and their weights.

        A row may lie beyond the grid. See `indexing.linear_weights`.
        """
        return linear_weights((lat - self.south) / self.resolution - 0.5)

    def columns_around(self, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `rows_around`, for longitudes in any convention."""
        return linear_weights((lon - self.west) % 360 / self.resolution - 0.5)


def wrap_longitude(lon: float) -> float:
    """The same meridian, from -180 up to 180."""
    return round((lon + 180) % 360 - 180, 10)


def stac_box(box: Box) -> Box:
    """Longitudes within ±180, so that west exceeds east across the antimeridian.

    >>> stac_box((170, 0, 190, 10))
    (170, 0, -170, 10)
    """
    west, south, east, north = box
    if east - west >= 360 - 1e-6:
        return -180.0, south, 180.0, north
    return wrap_longitude(west), south, -wrap_longitude(-east), north


def widened(box: Box, margin: float) -> Box:
    west, south, east, north = box
    return west - margin, max(south - margin, -90.0), east + margin, min(north + margin, 90.0)


def boxes_meet(boxes: np.ndarray, box: Box, margin: float = 0.0) -> np.ndarray:
    """Which rows of `boxes` touch `box`, in any longitude convention."""
    west, south, east, north = np.asarray(boxes, float).reshape(-1, 4).T
    width = np.where(east >= west, east - west, east - west + 360)
    box_width = box[2] - box[0] if box[2] >= box[0] else box[2] - box[0] + 360
    start = box[0] - margin
    along = ((west - start) % 360 <= box_width + 2 * margin) | ((start - west) % 360 <= width)
    return along & (south <= box[3] + margin) & (north >= box[1] - margin)


def great_circle_km(
    lat1: np.ndarray, lon1: np.ndarray, lat2: np.ndarray, lon2: np.ndarray
) -> np.ndarray:
    """The distance over a spherical Earth between points given in degrees.

    >>> round(float(great_circle_km(0, 179.5, 0, -179.5)), 1)
    111.2
    """
    lat1, lat2, lon_step = np.radians(lat1), np.radians(lat2), np.radians(lon2 - lon1)
    chord = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin(lon_step / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(chord, 1)))


@lru_cache(64)
def _edges(start: float, size: float, count: int, limit: float) -> np.ndarray:
    edges = np.minimum(np.round(start + size * np.arange(count + 1), 10), limit)
    edges.flags.writeable = False
    return edges


def _centres(edges: np.ndarray) -> np.ndarray:
    return np.round((edges[:-1] + edges[1:]) / 2, 10)
