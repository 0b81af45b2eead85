"""The report's maps of a flux, and its means by latitude and through time."""

from dataclasses import dataclass

import numpy as np

from cloudflux import figures
from cloudflux.indexing import count_parts
from cloudflux.methods.layers import Layer
from cloudflux.output import aggregates
from cloudflux.report.basemap import Basemap
from cloudflux.report.formatting import percent, units_of
from cloudflux.report.gathering import MappedAggregates, ratio
from cloudflux.report.images import BLUE_RED, MAGMA, VIRIDIS, YELLOW_BLUE, ColourScale
from cloudflux.report.plots import Axis, ColourBar, Plot, days_since_1970, time_axis
from cloudflux.variables import FLUXES

THUMBNAIL_SIDE = 600  # in pixels
MAX_STEPS_DRAWN = 4000
_LINE_PLOT_ASPECT = 1.9
_SEASON_NAMES = ("December to February", "March to May", "June to August", "September to November")
_SEASON_COLOURS = ("#0072B2", "#009E73", "#D55E00", "#CC79A7")
_WHOLE_PERIOD_COLOUR = "#1b2530"
_FLUX_COLOURS = {"nee": BLUE_RED, "h": MAGMA, "rn": MAGMA}
_CLASS_COLOURS = VIRIDIS[:1:-1]  # from light to dark, without the two darkest
_PRODUCT_COUNT_COLOURS = YELLOW_BLUE[:-2]


@dataclass(frozen=True, eq=False)
class FluxMaps:
    """The figures that show one flux on the job's grid."""

    flux: str
    mapped: MappedAggregates
    basemap: Basemap
    layers: dict[str, Layer]  # all of the store's, by name

    def mean_map(self) -> Plot:
        mean = self.mapped.mean(self.flux)
        return self._map("Mean over the period", mean, self._flux_scale(mean), units_of(self.flux))

    def thumbnail(self) -> bytes:
        """The mean as a PNG image, with no axes or coasts."""
        mean = self.mapped.mean(self.flux)
        zoom = max(THUMBNAIL_SIDE // max(mean.shape), 1)
        return self._flux_scale(mean).png(mean.repeat(zoom, axis=0).repeat(zoom, axis=1))

    def season_maps(self) -> list[Plot]:
        """A map of each season's mean, all on one colour scale."""
        means = {season: ratio(*sums) for season, sums in self._sums_by_season().items()}
        if not means:
            return []
        scale = self._flux_scale(np.stack(list(means.values())))
        return [
            self._map(_SEASON_NAMES[season], mean, scale, units_of(self.flux))
            for season, mean in means.items()
        ]

    def quality_maps(self, products: tuple[str, ...]) -> list[Plot]:
        """Maps of uncertainty, applicability, products used and static layers, where they exist."""
        sums = self.mapped.sums[self.flux]
        maps = []
        spread = ratio(sums[aggregates.SPREAD], sums[aggregates.SPREAD_DAYS])
        if np.isfinite(spread).any():
            maps.append(self._uncertainty_map(spread))
        if f"{self.flux}_applicable" in self.layers:
            maps.append(self._applicability_map())
        if f"{self.flux}_sources" in self.layers and len(products) > 1:
            maps.append(self._products_map(products))
        for name, layer in self.layers.items():
            if layer.is_static and name.partition("_")[0] == self.flux:
                has_classes = "flag_values" in layer.attrs
                maps.append(self._class_map(layer) if has_classes else self._static_map(layer))
        return maps

    def zonal_means(self) -> Plot:
        mapped = self.mapped

        def zonal_mean(total: np.ndarray, days: np.ndarray) -> np.ndarray:
            return ratio(total.sum(axis=1), days.sum(axis=1) * mapped.on_land(days).any(axis=1))

        means = {"whole period": zonal_mean(mapped.total(self.flux), mapped.days(self.flux))}
        colours = {"whole period": _WHOLE_PERIOD_COLOUR}
        for season, (total, days) in self._sums_by_season().items():
            means[aggregates.SEASONS[season]] = zonal_mean(total, days)
            colours[aggregates.SEASONS[season]] = _SEASON_COLOURS[season]

        x = self.basemap.latitude_axis()
        y = Axis.from_values(np.stack(list(means.values())), units_of(self.flux))
        plot = Plot("Zonal means over land", x, y, _LINE_PLOT_ASPECT)
        lat = np.minimum(mapped.coarse.grid.lat, x.high)  # the last coarse row may overhang
        for label in reversed(means):  # so that the whole period is drawn on top
            plot.add_line(lat, means[label], colours[label], label)
        plot.legend.reverse()
        return plot

    def time_series(self) -> Plot:
        """The mean over land at each step. Too many steps to draw are averaged in groups."""
        periods = self.mapped.periods
        group_starts = np.arange(0, len(periods), count_parts(len(periods), MAX_STEPS_DRAWN))
        sums = self.mapped.land_series(self.flux) * periods.days
        totals, weights = np.add.reduceat(sums, group_starts, axis=1)
        means = ratio(totals, weights)
        edges = days_since_1970(np.append(periods.starts[group_starts], periods.span[1]))
        plot = Plot(
            "Mean over land, through time",
            time_axis(*periods.span),
            Axis.from_values(means, units_of(self.flux)),
            _LINE_PLOT_ASPECT,
            note="Each step's mean is over the land that has a value then.",
        )
        plot.add_line((edges[:-1] + edges[1:]) / 2, means, figures.COLOURS[0])
        return plot

    def _sums_by_season(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The total and the days of each season that has values, if there are seasons to show."""
        sums = self.mapped.sums[self.flux]
        seasons = {
            season: (sums[aggregates.VALUE + season], sums[aggregates.DAYS + season])
            for season in range(len(aggregates.SEASONS))
            if sums[aggregates.DAYS + season].any()
        }
        return seasons if len(seasons) > 1 and self.mapped.periods.step != "year" else {}

    def _uncertainty_map(self, spread: np.ndarray) -> Plot:
        if f"{self.flux}_upper" in self.layers:
            quantity = "half-width of the 90\N{NBSP}% prediction interval"
        else:
            long_name = self.layers[f"{self.flux}_sd"].attrs["long_name"]
            quantity = f"{long_name} (not checked at towers)"
        scale = ColourScale(MAGMA, 0, ColourScale.from_values(MAGMA, spread).high)
        note = f"The {quantity}, averaged over time."
        return self._map("Uncertainty", spread, scale, units_of(self.flux), note)

    def _applicability_map(self) -> Plot:
        days_inside = self.mapped.sums[self.flux][aggregates.INSIDE_DAYS]
        percent_outside = 100 - 100 * ratio(days_inside, self.mapped.days(self.flux))
        return self._map(
            "Outside the area of applicability",
            percent_outside,
            ColourScale(MAGMA, 0, 100),
            "% of the time",
            note="Where the inputs are unlike those at any tower, the scores do not apply.",
        )

    def _products_map(self, products: tuple[str, ...]) -> Plot:
        product_days = self.mapped.sums[self.flux][aggregates.PRODUCT_DAYS :].sum(axis=0)
        shares = ", ".join(
            f"{name} {percent(self.mapped.share(self.flux, plane))}"
            for plane, name in enumerate(products, aggregates.PRODUCT_DAYS)
        )
        return self._map(
            "Products used",
            ratio(product_days, self.mapped.days(self.flux)),
            ColourScale(_PRODUCT_COUNT_COLOURS, 0, len(products)),
            "mean number of products",
            note=f"Share of the values: {shares}.",
        )

    def _static_map(self, layer: Layer) -> Plot:
        total, weight = self.mapped.sums[layer.name]
        values = ratio(total, weight)
        cf_units = layer.attrs.get("units", "1")
        usual_units = {FLUXES[self.flux].cf_units: units_of(self.flux), "1": "dimensionless"}
        units = usual_units.get(cf_units) or figures.label("", cf_units)
        return self._map(_title_of(layer), values, ColourScale.from_values(MAGMA, values), units)

    def _class_map(self, layer: Layer) -> Plot:
        """A map of each coarse cell's commonest class, with a legend in place of a colour bar."""
        classes = layer.attrs["flag_meanings"].replace("no_value", "", 1).split()
        areas = self.mapped.sums[layer.name][-len(classes) :]  # `no_value` comes first
        commonest = np.where(areas.any(axis=0), areas.argmax(axis=0), np.nan)
        scale = ColourScale(_CLASS_COLOURS, 0, max(len(classes) - 1, 1))
        note = "The legend gives each class's share of the mapped land."
        plot = self._map(_title_of(layer), commonest, scale, "", note)
        plot.colour_bar = None
        shares = ratio(areas.sum(axis=(1, 2)), areas.sum())
        colours = scale.css_colours(np.arange(len(classes)))
        plot.legend = [
            (f"{name.replace('_', ' ')} {percent(share)}", colour)
            for name, share, colour in zip(classes, shares, colours, strict=True)
        ]
        return plot

    def _flux_scale(self, values: np.ndarray) -> ColourScale:
        return ColourScale.from_values(_FLUX_COLOURS.get(self.flux, YELLOW_BLUE), values)

    def _map(
        self, title: str, values: np.ndarray, scale: ColourScale, units: str, note: str = ""
    ) -> Plot:
        plot = self.basemap.empty_map(title, note)
        grid = self.mapped.coarse.grid
        # The last coarse cells may reach beyond the box, so the image may be larger than the plot.
        height, width = np.multiply(grid.shape, grid.resolution)
        plot.image_size = (
            float(plot.x.position(grid.west + width)),
            float(plot.y.position(grid.south + height)),
        )
        plot.image = scale.data_url(values)
        plot.colour_bar = ColourBar.from_scale(scale, units)
        return plot


def _title_of(layer: Layer) -> str:
    long_name = layer.attrs["long_name"]
    return long_name[0].upper() + long_name[1:]
