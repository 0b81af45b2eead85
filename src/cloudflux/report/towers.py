"""The report's figures and tables of skill at the towers."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cloudflux.figures import COLOURS
from cloudflux.indexing import count_parts
from cloudflux.report.basemap import Basemap
from cloudflux.report.formatting import number, units_of
from cloudflux.report.images import BLUE_RED, VIRIDIS, ColourScale
from cloudflux.report.plots import Axis, ColourBar, Plot, SiteDot, days_since_1970, round_values
from cloudflux.report.scores import Row, Scores
from cloudflux.wording import counted

SCATTER_BINS = 60  # along each side of a scatter plot
SERIES_LEVELS = 2000  # a series is sent as whole numbers, about this many across the flux's range
_SCATTER_PERCENTILES = [0.05, 99.95]  # values beyond these are counted in the bins at the edge
_ONE_TO_ONE_COLOUR = "#9aa5b1"
_MINUTES_PER_DAY = 1440
_CORRELATIONS = (0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_NEGATIVE_CORRELATIONS = (-0.4, -0.7, -0.9)
_MIN_TAYLOR_RADIUS = 1.25
_TAYLOR_MARGIN = 1.08  # the radius, as a multiple of the farthest point's distance
_UNSCORED = dict.fromkeys(("rmse", "bias", "r", "kge", "coverage"), math.nan) | {"n": 0}


class TaylorPoint(NamedTuple):
    x: float
    y: float
    number: int  # of its row in the skill table, from 1
    name: str


@dataclass(frozen=True)
class TaylorDiagram:
    """A Taylor diagram, with lengths in standard deviations of the observations."""

    points: list[TaylorPoint]  # in the order of drawing, so the job's method is last
    radius: float
    is_semicircle: bool  # a quarter of a circle is enough unless a correlation is negative
    rings: list[float]  # the radii of the arcs
    rays: list[tuple[float, float]]  # a unit vector for each correlation that is marked


@dataclass(frozen=True)
class GroupRow:
    """A row of a table of skill by biome, zone or time scale."""

    group: str
    counts: Row  # the scores whose counts of values and sites are shown
    scores: dict[str, Row]  # by product or method
    lowest_rmse: float


@dataclass(frozen=True, eq=False)
class TowerFigures:
    """The figures and tables that compare estimates of one flux with the towers."""

    scores: Scores

    @property
    def colours(self) -> dict[str, str]:
        """A colour for each product and method. Only the job's method has the first."""
        method, *others = self.scores.skill
        method_colour, *other_colours = COLOURS
        colours = {method: method_colour}
        for index, name in enumerate(others):
            colours[name] = other_colours[index % len(other_colours)]
        return colours

    def difference_axis(self) -> Axis:
        """An axis that spans each RMSE minus the method's, with its confidence interval."""
        columns = ("rmse_minus_method", "rmse_minus_method_low", "rmse_minus_method_high")
        values = [row.get(column, 0) for row in self.scores.skill.values() for column in columns]
        return Axis.from_values(np.array([0, *values], float), "")

    def taylor_diagram(self) -> TaylorDiagram | None:
        points = []
        for row_number, (name, row) in enumerate(self.scores.skill.items(), 1):
            observed_sd = row["sd"] - row["sd_difference"]
            correlation = row["r"]
            if observed_sd > 0 and math.isfinite(correlation):
                distance = row["sd"] / observed_sd
                x, y = _taylor_direction(correlation)
                points.append(TaylorPoint(distance * x, distance * y, row_number, name))
        if not points:
            return None
        farthest = max(math.hypot(point.x, point.y) for point in points)
        radius = max(_MIN_TAYLOR_RADIUS, _TAYLOR_MARGIN * farthest)
        is_semicircle = any(point.x < 0 for point in points)
        correlations = _CORRELATIONS + _NEGATIVE_CORRELATIONS if is_semicircle else _CORRELATIONS
        return TaylorDiagram(
            points=points[::-1],
            radius=radius,
            is_semicircle=is_semicircle,
            rings=round_values(0, radius, 6)[1:],
            rays=[_taylor_direction(correlation) for correlation in correlations],
        )

    def scatter_plots(self) -> tuple[list[Plot], ColourBar]:
        """A plot of each estimate against the towers, and the colour bar that they share.

        Values are counted in bins, so that the page does not grow with their number.
        """
        pairs = {name: self.scores.scored_values(name) for name in self.scores.skill}
        ends = [
            np.percentile(values, _SCATTER_PERCENTILES)
            for pair in pairs.values()
            for values in pair
        ]
        span = Axis.from_values(np.array(ends), "")
        units = units_of(self.scores.flux)
        x = Axis.from_range(span.low, span.high, f"tower ({units})", tick_count=4)
        y = Axis.from_range(span.low, span.high, f"estimate ({units})", tick_count=4)
        diagonal = np.array([span.low, span.high])

        histograms = {name: _histogram(span, *pair) for name, pair in pairs.items()}
        max_count = max(10, *(counts.max() for counts in histograms.values()))
        scale = ColourScale(VIRIDIS, 0, math.log10(max_count))
        plots = []
        for name, counts in histograms.items():
            row = self.scores.skill[name]
            note = f"RMSE {number(row['rmse'])}, r {number(row['r'], decimals=2)}"
            log_counts = np.log10(np.where(counts > 0, counts, np.nan))
            plot = Plot(name, x, y, aspect=1, note=note, image=scale.data_url(log_counts))
            plot.add_line(diagonal, diagonal, _ONE_TO_ONE_COLOUR)
            plots.append(plot)
        return plots, _count_colour_bar(scale, max_count)

    def group_rows(self, grouping: str) -> list[GroupRow]:
        rows = []
        for group, scores in self.scores.groups.get(grouping, {}).items():
            counts = scores.get(self.scores.method["name"], next(iter(scores.values())))
            lowest_rmse = min(row["rmse"] for row in scores.values())
            rows.append(GroupRow(group, counts, scores, lowest_rmse))
        return rows

    def site_rows(self) -> list[Row]:
        """A row for every site with an observation, whether or not it could be scored."""
        scores = self.scores
        best_product = scores.best_product
        rows = []
        for site, tower_mean in scores.predictions.groupby("site")["observed"].mean().items():
            by_name = scores.groups.get("site", {}).get(site, {})
            row = _UNSCORED | by_name.get(scores.method["name"], {}) | scores.sites[site]
            product = by_name.get(best_product["name"], _UNSCORED) if best_product else _UNSCORED
            rows.append(row | {"tower_mean": tower_mean, "best_product_rmse": product["rmse"]})
        return rows

    def bias_map(self, sites: list[Row], basemap: Basemap) -> Plot | None:
        """A map of the sites, coloured by the method's bias. None if no site is on it."""
        plot = basemap.empty_map("Towers, by the bias at each")
        lat = np.array([site["lat"] for site in sites], float)
        lon = np.array([site["lon"] for site in sites], float)
        bias = np.array([site["bias"] for site in sites], float)
        west = basemap.box[0]
        x = plot.x.position(west + (lon - west) % 360)  # the box may cross the antimeridian
        y = plot.y.position(lat)
        scale = ColourScale.from_values(BLUE_RED, bias)
        for row, colour in enumerate(scale.css_colours(bias)):
            if x[row] <= 100 and 0 <= y[row] <= 100:
                tooltip = f"{sites[row]['site']}: bias {number(bias[row], sign=True)}"
                plot.dots.append(SiteDot(x[row], y[row], colour, tooltip, row))
        if not plot.dots:
            return None

        label = f"estimate minus tower ({units_of(self.scores.flux)})"
        plot.colour_bar = ColourBar.from_scale(scale, label)
        plot.note = "Choose a tower to see its series. A grey one has no score."
        not_drawn = len(sites) - len(plot.dots)
        if not_drawn:
            plot.note += f" Off the map, or with no coordinates: {counted(not_drawn, 'site')}."
        return plot

    def site_series(self, sites: list[Row], max_rows: int) -> dict[str, Any]:
        """The time series of the sites, in their order, packed for the page's script.

        A site has five lists: the minutes since its previous value (or since 1970), and then the
        observation, the estimate and the prediction interval's bounds as whole multiples of
        `unit`. To stay near `max_rows`, only one value in `every` is kept.
        """
        table = self.scores.predictions
        method = self.scores.method["name"]
        values = table[["observed", method, "lower", "upper"]].to_numpy(float)
        observed_range = float(np.ptp(values[:, 0])) or 1
        unit = 10.0 ** math.floor(math.log10(observed_range / SERIES_LEVELS) + 0.5)
        times = np.array([text.removesuffix("Z") for text in table["time"]], "datetime64[s]")
        minutes = np.round(days_since_1970(times) * _MINUTES_PER_DAY).astype("int64")
        stride = count_parts(len(table), max_rows)
        rows_by_site = table.groupby("site").indices

        series = []
        for site in sites:
            rows = rows_by_site[site["site"]]
            rows = rows[np.argsort(minutes[rows], kind="stable")][::stride]
            time_steps = np.diff(minutes[rows], prepend=0).tolist()
            series.append([time_steps, *_whole_numbers(values[rows].T / unit)])
        units = units_of(self.scores.flux)
        return {"name": method, "units": units, "unit": unit, "every": stride, "sites": series}


def _taylor_direction(correlation: float) -> tuple[float, float]:
    """The unit vector whose angle has the correlation as its cosine."""
    return correlation, math.sqrt(max(1 - correlation * correlation, 0))


def _histogram(span: Axis, observed: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """The number of values in each bin, with estimates by row and observations by column."""

    def bins_of(values: np.ndarray) -> np.ndarray:
        return (span.position(values) * SCATTER_BINS / 100).astype(int).clip(0, SCATTER_BINS - 1)

    flat_bins = bins_of(estimated) * SCATTER_BINS + bins_of(observed)
    return np.bincount(flat_bins, minlength=SCATTER_BINS**2).reshape(SCATTER_BINS, SCATTER_BINS)


def _count_colour_bar(scale: ColourScale, max_count: int) -> ColourBar:
    """A logarithmic colour bar with ticks at 1, 3, 10, 30 and so on."""
    counts = [digit * 10**power for power in range(8) for digit in (1, 3)]
    ticks = [(math.log10(count), f"{count:,}") for count in counts if count <= max_count]
    return ColourBar(scale.colours, Axis(0, scale.high, "values in a bin", ticks))


def _whole_numbers(values: np.ndarray) -> list[list[int | None]]:
    """The rounded values as lists that JSON can hold, with None for a missing one."""
    rounded = np.round(values)
    numbers = np.nan_to_num(rounded).astype("int64").astype(object)
    numbers[~np.isfinite(rounded)] = None
    return numbers.tolist()
