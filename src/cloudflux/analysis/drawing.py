"""The analyses' figures. Matplotlib is imported only when one is asked for."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cloudflux.analysis.means.stored_errors import SIDES
from cloudflux.analysis.sweeps import CellAggregates
from cloudflux.evaluation.intervals import LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# A figure shows only this many regions, the largest ones.
MAX_LINES = 6
MAX_BASINS = 20
_INTERVAL_NOTE = f"{LEVEL:.0%} intervals"
_MAX_MARKERS = 12  # a line through more values is drawn without markers
# The ends of the axes of the Budyko diagram.
_MAX_ARIDITY = 6
_MAX_EVAPORATIVE_INDEX = 1.5

_Extent = tuple[float, float, float, float]  # left, right, bottom, top


class MapPanel(NamedTuple):
    """One map of a figure."""

    key: str  # in `CellAggregates.maps`
    quantity: str  # for the colour bar's label
    units: str
    title: str = ""
    centre: float | None = None  # the value from which the colours diverge
    limits: tuple[float, float] | None = None  # of the colour scale


def maps(title: str, aggregates: CellAggregates, panels: Sequence[MapPanel]) -> "Figure":
    """A figure of maps. Those of the same quantity and units share a colour scale."""
    from cloudflux import figures

    figure, all_axes = figures.map_panels(aggregates.grid, len(panels), title)
    for axes, panel in zip(all_axes, panels, strict=True):
        on_same_scale = [
            aggregates.maps[other.key]
            for other in panels
            if (other.quantity, other.units) == (panel.quantity, panel.units)
        ]
        has_units = panel.units not in ("", "1")
        figures.draw_map(
            axes,
            aggregates.grid,
            aggregates.maps[panel.key],
            figures.label(panel.quantity, panel.units) if has_units else panel.quantity,
            title=panel.title,
            centre=panel.centre,
            limits=panel.limits or figures.colour_limits(np.array(on_same_scale)),
        )
    return figure


def totals(title: str, table: pd.DataFrame, details: xr.Dataset) -> "Figure":
    """The regions' means through time, beside their totals and their trends.

    `table` has the rows of one flux. Totals that have no limits give way to the trends.
    """
    from cloudflux import figures

    shown = table.nlargest(MAX_LINES, "land_km2").sort_index()
    if len(shown) < len(table):
        title += f": the {len(shown)} largest of {len(table)} regions"
    has_trend = bool(shown["trend_per_year"].notna().any())
    has_bars = not has_trend or bool(shown["total_upper"].notna().any())
    count = 1 + has_bars + has_trend
    figure, (left, *others) = figures.panels(count, title, columns=count, size=(6, 4.2))
    as_seasonal_cycle = has_trend and details.sizes["time"] >= 12 * details.sizes["year"]
    lines = _draw_means(left, shown, details, as_seasonal_cycle)
    labels = [figures.literal(name) for name in shown["region"]]
    if has_trend:
        _draw_trends(others[-1], shown, details)
        for number, row in enumerate(shown.itertuples()):
            if np.isfinite(row.trend_per_year):
                labels[number] += f": {row.trend_per_year:+.3g} a year, p = {row.p_value:.2g}"
    if has_bars:
        _draw_total_bars(others[0], shown)
    columns = 3 if has_trend else MAX_LINES
    figure.legend(lines, labels, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def basins(title: str, table: pd.DataFrame, has_storage: bool) -> "Figure":
    """Each basin's ET against its water balance, beside the difference for the largest ones."""
    from cloudflux import figures

    figure, (left, right) = figures.panels(2, title, size=(5.5, 5))
    balance = "P − Q − ΔS" if has_storage else "P − Q"
    table = table.dropna(subset="balance_mm_per_year")
    lower, upper = table["et_lower_mm_per_year"], table["et_upper_mm_per_year"]
    if upper.notna().any():
        left.vlines(table["balance_mm_per_year"], lower, upper, linewidth=0.8, alpha=0.35)
        left.set_title(f"With {_INTERVAL_NOTE} of ET")
    left.scatter(table["balance_mm_per_year"], table["et_mm_per_year"], s=24, alpha=0.8)
    _draw_one_to_one(left, figures.label(balance, "mm yr-1"), figures.label("ET", "mm yr-1"))

    shown = table.nlargest(MAX_BASINS, "land_km2")
    positions = -np.arange(len(shown))  # from the top down
    right.barh(positions, shown["et_mm_per_year"] - shown["balance_mm_per_year"])
    if upper.notna().any():
        ends = (limit[shown.index] - shown["balance_mm_per_year"] for limit in (lower, upper))
        right.hlines(positions, *ends, color="0.15", linewidth=1)
    right.set_yticks(positions, [figures.literal(name) for name in shown["region"]])
    right.axvline(0, color="0.3", linewidth=0.8)
    right.set(xlabel=figures.label(f"ET above {balance}", "mm yr-1"))
    if len(shown) < len(table):
        right.set_title(f"The {len(shown)} largest of {len(table)}")
    return figure


def budyko(
    title: str,
    aggregates: CellAggregates,
    table: pd.DataFrame,
    curve: Callable[[np.ndarray, float], np.ndarray],
) -> "Figure":
    """The cells in a Budyko diagram with the largest region's curve, beside a map of ET/P."""
    from cloudflux import figures

    figure, (left, right) = figures.panels(2, title, size=(6.5, 4.2))
    index = aggregates.maps["evaporative_index"]
    index_label = "ET / P (mm per mm)"
    extent = (0, _MAX_ARIDITY, 0, _MAX_EVAPORATIVE_INDEX)
    _draw_density(left, aggregates.maps["aridity"], index, extent, "cells")
    left.plot([0, 1, _MAX_ARIDITY], [0, 1, 1], "k--", linewidth=1, label="ET = PET, ET = P")
    largest = table.loc[table["land_km2"].idxmax()]
    if np.isfinite(largest["n"]):
        aridity = np.linspace(1e-3, _MAX_ARIDITY, 300)
        label = figures.literal(f"n = {largest['n']:.2f} ({largest['region']})")
        left.plot(aridity, curve(aridity, largest["n"]), color=figures.COLOURS[1], label=label)
    left.set(xlabel="PET / P (mm per mm)", ylabel=index_label, xlim=extent[:2], ylim=extent[2:])
    left.legend(loc="lower right")
    figures.draw_map(right, aggregates.grid, index, index_label, centre=1, limits=(0, 2))
    return figure


def closure(title: str, aggregates: CellAggregates) -> "Figure":
    """The cells' LE + H against their net radiation, beside a map of the residual."""
    from cloudflux import figures

    figure, (left, right) = figures.panels(2, title, size=(6.2, 4.4))
    radiation, turbulent = aggregates.maps["rn"], aggregates.maps["turbulent"]
    _draw_density(left, radiation, turbulent, _square_extent(radiation, turbulent), "cells")
    _draw_one_to_one(left, figures.label("Rn", "W m-2"), figures.label("LE + H", "W m-2"))
    label = figures.label("Rn − LE − H", "W m-2")
    figures.draw_map(right, aggregates.grid, aggregates.maps["residual"], label, centre=0)
    return figure


def scores(title: str, table: pd.DataFrame, details: xr.Dataset) -> "Figure":
    """A panel for each product, of its values against the towers'."""
    from cloudflux import figures

    size = (4.4, 4) if len(table) > 1 else (6, 5)
    figure, all_axes = figures.panels(len(table), title, columns=3, size=size)
    observed, estimates = details["observed"].to_numpy(), details["estimate"].to_numpy()
    units = details["observed"].attrs["units"]
    extent = _square_extent(observed, estimates)
    for axes, row, estimate in zip(all_axes, table.to_dict("records"), estimates, strict=True):
        _draw_density(axes, observed, estimate, extent, "tower values")
        _draw_one_to_one(axes, figures.label("tower", units), figures.label("product", units))
        skill = f"RMSE {row['rmse']:.3g}, bias {row['bias']:+.3g}, r {row['r']:.2f}"
        axes.set_title(figures.literal(f"{row['name']}\n{skill}"), fontsize="medium")
    return figure


def _draw_means(
    axes: "Axes", table: pd.DataFrame, details: xr.Dataset, as_seasonal_cycle: bool
) -> list["Line2D"]:
    from matplotlib.dates import ConciseDateFormatter

    from cloudflux import figures

    flux, units = table.iloc[0][["variable", "units"]]
    # The limits of single steps are not those of a mean seasonal cycle.
    has_band = f"{flux}_upper" in details and not as_seasonal_cycle
    lines = []
    for region, colour in zip(table["region"], figures.COLOURS, strict=False):
        means = details[flux].sel(region=region)
        if as_seasonal_cycle:
            means = means.groupby("time.month").mean()
        marker = "o" if len(means) <= _MAX_MARKERS else ""
        lines += axes.plot(means[means.dims[0]], means, marker=marker, color=colour, markersize=4)
        if has_band:
            lower, upper = (details[f"{flux}_{side}"].sel(region=region) for side in SIDES)
            axes.fill_between(means["time"], lower, upper, color=colour, alpha=0.12, linewidth=0)
    axes.set(ylabel=figures.label(flux.upper(), units))
    if as_seasonal_cycle:
        axes.set(title="Mean seasonal cycle over land", xlabel="month", xticks=range(1, 13))
    else:
        axes.set(title=f"Mean over land, with {_INTERVAL_NOTE}" if has_band else "Mean over land")
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    return lines


def _draw_trends(axes: "Axes", table: pd.DataFrame, details: xr.Dataset) -> None:
    from matplotlib.ticker import MaxNLocator

    from cloudflux import figures

    flux, units = table.iloc[0][["variable", "total_units"]]
    for row, colour in zip(table.itertuples(), figures.COLOURS, strict=False):
        if np.isfinite(row.trend_per_year):
            annual = details[f"{flux}_total"].sel(region=row.region)
            years = annual["year"][np.isfinite(annual)]
            axes.plot(annual["year"], annual - annual.mean(), ".-", color=colour, linewidth=0.8)
            axes.plot(years, row.trend_per_year * (years - years.mean()), "--", color=colour)
    label = figures.label(f"{flux.upper()} total, less its mean", units)
    axes.set(title="Whole years, and their trend", xlabel="year", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_total_bars(axes: "Axes", table: pd.DataFrame) -> None:
    from cloudflux import figures

    flux, units = table.iloc[0][["variable", "total_units"]]
    has_limits = table["total_upper"].notna().any()
    for number, row in enumerate(table.itertuples()):
        arms = np.maximum([[row.total - row.total_lower], [row.total_upper - row.total]], 0)
        arms = arms if np.isfinite(arms).all() else None
        bar = axes.barh(-number, row.total, xerr=arms, color=figures.COLOURS[number], capsize=3)
        text = _rounded(row.total)
        if arms is not None:
            text += f"\n({_rounded(row.total_lower)} to {_rounded(row.total_upper)})"
        axes.bar_label(bar, [text], padding=3)
    title = f"Total, with {_INTERVAL_NOTE}" if has_limits else "Total"
    axes.set(
        title=title,
        xlabel=figures.label(f"{flux.upper()} total", units),
        xmargin=0.45 if has_limits else 0.15,
    )
    axes.set_yticks(-np.arange(len(table)), [figures.literal(name) for name in table["region"]])


def _rounded(total: float) -> str:
    return f"{total:,.0f}" if abs(total) >= 100 else f"{total:.3g}"


def _draw_density(
    axes: "Axes", x: np.ndarray, y: np.ndarray, extent: _Extent, count_label: str
) -> None:
    """A scatter plot of many values, as counts in hexagons."""
    from matplotlib.ticker import LogFormatter

    left, right, bottom, top = extent
    inside = (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
    if inside.any():
        counts = axes.hexbin(x[inside], y[inside], gridsize=45, extent=extent, bins="log", lw=0.1)
        bar = axes.figure.colorbar(counts, ax=axes, label=count_label, shrink=0.7, format="%g")
        bar.ax.yaxis.set_minor_formatter(LogFormatter())


def _square_extent(x: np.ndarray, y: np.ndarray) -> _Extent:
    """The same range for both axes, which holds all the values and at least 0 to 1."""
    low = min(np.nanmin(x), np.nanmin(y), 0)
    high = max(np.nanmax(x), np.nanmax(y), 1)
    return low, high, low, high


def _draw_one_to_one(axes: "Axes", x_label: str, y_label: str) -> None:
    """Give both axes the same range, and draw the 1:1 line."""
    ends = (*axes.get_xlim(), *axes.get_ylim())
    limits = min(ends), max(ends)
    axes.plot(limits, limits, "k--", linewidth=1)
    axes.set(xlim=limits, ylim=limits, xlabel=x_label, ylabel=y_label, aspect=1)
