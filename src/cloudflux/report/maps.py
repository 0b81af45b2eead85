"""The report's maps, and the means along latitude and time."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from cloudflux import figures
from cloudflux.grid import GLOBE, Box, widened, wrap_longitude
from cloudflux.indexing import count_parts
from cloudflux.methods.layers import Layer
from cloudflux.output import aggregates, coarse_grids
from cloudflux.report.gathering import Mapped, ratio
from cloudflux.report.images import BLUE_RED, MAGMA, VIRIDIS, YELLOW_BLUE, Scale
from cloudflux.report.plots import (
    Axis,
    Key,
    Plot,
    days_of,
    percent,
    round_values,
    time_axis,
    units_of,
)
from cloudflux.variables import FLUXES

COAST_UNITS = 2000  # along each side of a map; the templates scale the path by it
THUMBNAIL_SIDE = 600
MAX_STEPS_DRAWN = 4000
_SEASON_NAMES = ("December to February", "March to May", "June to August", "September to November")
_SEASON_COLOURS = ("#0072B2", "#009E73", "#D55E00", "#CC79A7")
_FLUX_COLOURS = {"nee": BLUE_RED, "h": MAGMA, "rn": MAGMA}
_DEGREE_STEPS = (1, 2, 3, 5, 6, 10)


@dataclass(frozen=True)
class Frame:
    """The box that every map of a report shows, and its coasts as an SVG path."""

    box: Box
    coasts: str

    @classmethod
    def of_grid(cls, mapped: Mapped, has_own_land: bool) -> Self:
        """A job's own land need not be the Earth's, so its coasts are traced from that."""
        box, grid = mapped.coarse.fine.box, mapped.coarse.grid
        if not has_own_land:
            return cls(box, _shipped_coasts(box))
        return cls(box, _path(figures.outlines(grid, mapped.land_area / grid.cell_areas()), box))

    @classmethod
    def around(cls, lat: np.ndarray, lon: np.ndarray) -> Self:
        box = widened((lon.min(), lat.min(), lon.max(), lat.max()), 6)
        box = GLOBE if box[2] - box[0] > 180 else box
        return cls(box, _shipped_coasts(box))

    def plot(self, title: str, note: str = "") -> Plot:
        west, south, east, north = self.box
        marks = round_values(west, east, 6, _DEGREE_STEPS)
        x = Axis(west, east, "", [(x, figures.degrees(wrap_longitude(x), "EW")) for x in marks])
        aspect = (east - west) / (north - south) / figures.stretch(self.box)
        return Plot(
            title, x, _latitudes(south, north), min(max(aspect, 0.4), 5), note, coasts="coasts"
        )


@dataclass(frozen=True, eq=False)
class Maps:
    """Of one flux."""

    flux: str
    mapped: Mapped
    frame: Frame
    layers: dict[str, Layer]

    def mean(self) -> Plot:
        mean = self.mapped.mean(self.flux)
        return self._map("Mean over the period", mean, self._scale(mean), units_of(self.flux))

    def thumbnail(self) -> bytes:
        mean = self.mapped.mean(self.flux)
        zoom = max(THUMBNAIL_SIDE // max(mean.shape), 1)
        return self._scale(mean).png(mean.repeat(zoom, axis=0).repeat(zoom, axis=1))

    def seasons(self) -> list[Plot]:
        means = {season: ratio(*sums) for season, sums in self._by_season().items()}
        if not means:
            return []
        scale, units = self._scale(np.stack(list(means.values()))), units_of(self.flux)
        return [self._map(_SEASON_NAMES[n], mean, scale, units) for n, mean in means.items()]

    def quality(self, products: tuple[str, ...]) -> list[Plot]:
        flux, sums, days = self.flux, self.mapped.sums[self.flux], self.mapped.days(self.flux)
        spread, found = ratio(sums[aggregates.SPREAD], sums[aggregates.SPREAD_DAYS]), []
        if np.isfinite(spread).any():
            words = "half-width of the 90\N{NBSP}% interval"
            if f"{flux}_upper" not in self.layers:
                words = self.layers[f"{flux}_sd"].attrs["long_name"] + " (not checked at towers)"
            scale = Scale(MAGMA, 0, Scale.fitted(MAGMA, spread).high)
            note = f"The {words}, averaged over time."
            found.append(self._map("Uncertainty", spread, scale, units_of(flux), note))
        if f"{flux}_applicable" in self.layers:
            outside = 100 - 100 * ratio(sums[aggregates.INSIDE_DAYS], days)
            note = "Where the inputs are unlike those at any tower, the scores do not apply."
            title, scale = "Outside the area of applicability", Scale(MAGMA, 0, 100)
            found.append(self._map(title, outside, scale, "% of the time", note))
        if f"{flux}_sources" in self.layers and len(products) > 1:
            count = ratio(sums[aggregates.PRODUCT_DAYS :].sum(axis=0), days)
            shares = ", ".join(
                f"{name} {percent(self.mapped.share(flux, plane))}"
                for plane, name in enumerate(products, aggregates.PRODUCT_DAYS)
            )
            scale, note = (
                Scale(YELLOW_BLUE[:-2], 0, len(products)),
                f"Share of the values: {shares}.",
            )
            found.append(self._map("Products used", count, scale, "mean number of products", note))
        return found + [
            self._static(layer)
            for name, layer in self.layers.items()
            if layer.is_static and name.partition("_")[0] == flux
        ]

    def zonal(self) -> Plot:
        mapped, grid = self.mapped, self.mapped.coarse.grid
        land = mapped.land_area.sum(axis=1) / grid.cell_areas().sum(axis=1)
        has_land = land > 10 * coarse_grids.SEA_WEIGHT
        sums = {"whole period": ("#1b2530", mapped.total(self.flux), mapped.days(self.flux))}
        for season, (total, days) in self._by_season().items():
            sums[aggregates.SEASONS[season]] = _SEASON_COLOURS[season], total, days
        means = {
            name: ratio(total.sum(axis=1), days.sum(axis=1) * (has_land | ~has_land.any()))
            for name, (_, total, days) in sums.items()
        }
        y = Axis.around(np.stack(list(means.values())), units_of(self.flux))
        plot = Plot("Zonal means over land", _latitudes(*self.frame.box[1::2]), y, 1.9)
        for name in reversed(means):
            lat = np.minimum(grid.lat, self.frame.box[3])
            plot.add_line(lat, means[name], sums[name][0], name)
        plot.legend.reverse()
        return plot

    def series(self) -> Plot:
        periods, sums = self.mapped.periods, self.mapped.series[self.flux]
        starts = np.arange(0, len(periods), count_parts(len(periods), MAX_STEPS_DRAWN))
        means = ratio(*np.add.reduceat(sums * periods.days, starts, axis=1))
        edges = days_of(np.append(periods.starts[starts], periods.span[1]))
        y = Axis.around(means, units_of(self.flux))
        note = "Where each step has a value."
        plot = Plot("Mean over land, through time", time_axis(*periods.span), y, 1.9, note)
        plot.add_line((edges[:-1] + edges[1:]) / 2, means, figures.COLOURS[0])
        return plot

    def _by_season(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        sums = self.mapped.sums[self.flux]
        found = {
            season: (sums[aggregates.VALUE + season], sums[aggregates.DAYS + season])
            for season in range(4)
            if sums[aggregates.DAYS + season].any()
        }
        return found if len(found) > 1 and self.mapped.periods.step != "year" else {}

    def _static(self, layer: Layer) -> Plot:
        sums, words = self.mapped.sums[layer.name], layer.attrs["long_name"]
        title = words[0].upper() + words[1:]
        if "flag_values" not in layer.attrs:
            values, units = ratio(*sums), layer.attrs.get("units", "1")
            known = {FLUXES[self.flux].cf_units: units_of(self.flux), "1": "dimensionless"}
            units = known.get(units) or figures.label("", units)
            return self._map(title, values, Scale.fitted(MAGMA, values), units)
        names = layer.attrs["flag_meanings"].replace("no_value", "", 1).split()
        sums = sums[-len(names) :]
        commonest = np.where(sums.any(axis=0), sums.argmax(axis=0), np.nan)
        scale = Scale(VIRIDIS[:1:-1], 0, max(len(names) - 1, 1))
        plot = self._map(title, commonest, scale, "", "With each class's share of the mapped land.")
        shares = ratio(sums.sum(axis=(1, 2)), sums.sum())
        names = [f"{x.replace('_', ' ')} {percent(y)}" for x, y in zip(names, shares, strict=True)]
        plot.key, plot.legend = (
            None,
            list(zip(names, scale.css(np.arange(len(names))), strict=True)),
        )
        return plot

    def _scale(self, values: np.ndarray) -> Scale:
        return Scale.fitted(_FLUX_COLOURS.get(self.flux, YELLOW_BLUE), values)

    def _map(
        self, title: str, values: np.ndarray, scale: Scale, units: str, note: str = ""
    ) -> Plot:
        plot, grid = self.frame.plot(title, note), self.mapped.coarse.grid
        height, width = np.multiply(grid.shape, grid.resolution)
        plot.reach = (
            float(plot.x.place(grid.west + width)),
            float(plot.y.place(grid.south + height)),
        )
        plot.image, plot.key = scale.url(values), Key.of(scale, units)
        return plot


def _latitudes(south: float, north: float) -> Axis:
    marks = round_values(south, north, 6, _DEGREE_STEPS)
    return Axis(south, north, "", [(y, figures.degrees(y, "NS")) for y in marks])


@lru_cache(8)
def _shipped_coasts(box: Box) -> str:
    return _path(figures.coastlines(box), box)


def _path(lines: list[np.ndarray], box: Box) -> str:
    west, south, east, north = box
    size, parts = np.array([east - west, south - north]) / COAST_UNITS, []
    for line in lines:
        if len(line) > 5:  # a speck of an island would only hide its cell
            points = np.round((line - (west, north)) / size).astype(int)
            moves = " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
            parts.append(f"M{points[0, 0]} {points[0, 1]}l{moves}")
    return "".join(parts).replace(" -", "-")
