"""What every map of a report has in common: its box, its axes and its coasts."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from cloudflux import figures
from cloudflux.grid import GLOBE, Box, widened, wrap_longitude
from cloudflux.report.gathering import MappedAggregates
from cloudflux.report.plots import Axis, Plot, round_values

COAST_UNITS = 2000  # along each side of a map; the templates scale the coasts' path by it
_MIN_COAST_POINTS = 6  # the outline of a smaller island would only hide its cell
_SITE_MARGIN_DEGREES = 6
_MIN_ASPECT, _MAX_ASPECT = 0.4, 5


@dataclass(frozen=True)
class Basemap:
    """The box that every map of a report shows, with its coasts."""

    box: Box
    coasts: str  # an SVG path

    @classmethod
    def from_grid(cls, mapped: MappedAggregates, job_has_land: bool) -> Self:
        """The basemap of a job's grid.

        A job's `land` need not be the Earth's, so where it has one the coasts are traced from it.
        """
        box = mapped.coarse.fine.box
        if not job_has_land:
            return cls(box, _shipped_coasts(box))
        grid = mapped.coarse.grid
        land_fraction = mapped.land_area / grid.cell_areas()
        return cls(box, _svg_path(figures.outlines(grid, land_fraction), box))

    @classmethod
    def from_sites(cls, lat: np.ndarray, lon: np.ndarray) -> Self:
        """A basemap around the sites, or of the globe if they span more than half of it."""
        box = widened((lon.min(), lat.min(), lon.max(), lat.max()), _SITE_MARGIN_DEGREES)
        west, _, east, _ = box
        if east - west > 180:
            box = GLOBE
        return cls(box, _shipped_coasts(box))

    def empty_map(self, title: str, note: str = "") -> Plot:
        west, south, east, north = self.box
        aspect = (east - west) / (north - south) / figures.map_aspect(self.box)
        aspect = min(max(aspect, _MIN_ASPECT), _MAX_ASPECT)
        return Plot(
            title, self.longitude_axis(), self.latitude_axis(), aspect, note, has_coasts=True
        )

    def longitude_axis(self) -> Axis:
        west, _, east, _ = self.box
        ticks = [
            (lon, figures.format_degrees(wrap_longitude(lon), "EW"))
            for lon in _round_degrees(west, east)
        ]
        return Axis(west, east, "", ticks)

    def latitude_axis(self) -> Axis:
        _, south, _, north = self.box
        ticks = [(lat, figures.format_degrees(lat, "NS")) for lat in _round_degrees(south, north)]
        return Axis(south, north, "", ticks)


def _round_degrees(low: float, high: float) -> list[float]:
    return round_values(low, high, count=6, multiples=(1, 2, 3, 5, 6, 10))


@lru_cache(8)
def _shipped_coasts(box: Box) -> str:
    return _svg_path(figures.coastlines(box), box)


def _svg_path(coasts: list[np.ndarray], box: Box) -> str:
    """Lines of longitudes and latitudes as one short path, in whole units and relative moves."""
    west, south, east, north = box
    degrees_per_unit = np.array([east - west, south - north]) / COAST_UNITS
    commands = []
    for coast in coasts:
        if len(coast) >= _MIN_COAST_POINTS:
            points = np.round((coast - (west, north)) / degrees_per_unit).astype(int)
            moves = " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
            commands.append(f"M{points[0, 0]} {points[0, 1]}l{moves}")
    return "".join(commands).replace(" -", "-")
