"""The analyses' figures. Matplotlib loads only once one is asked for."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cloudflux.analysis.sweeps import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LINES, MAX_BASINS = 6, 20


class MapPanel(NamedTuple):
    key: str
    quantity: str
    units: str
    title: str = ""
    centre: float | None = None
    limits: tuple[float, float] | None = None


def maps(title: str, found: Summary, panels: Sequence[MapPanel]) -> "Figure":
    """Panels of the same quantity share a scale."""
    from cloudflux import figures

    figure, places = figures.map_panels(found.grid, len(panels), title)
    for axes, panel in zip(places, panels, strict=True):
        alike = np.array([found.maps[each.key] for each in panels if each[1:3] == panel[1:3]])
        known = alike[np.isfinite(alike)]
        low, high = panel.limits or (np.percentile(known, [2, 98]) if len(known) else (0, 1))
        words = panel.quantity
        words = words if panel.units in ("", "1") else figures.label(words, panel.units)
        figures.draw_map(
            axes,
            found.grid,
            found.maps[panel.key],
            words,
            title=panel.title,
            centre=panel.centre,
            limits=(low, high),
        )
    return figure


def totals(title: str, table: pd.DataFrame, details: xr.Dataset) -> "Figure":
    from matplotlib.dates import ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    from cloudflux import figures

    shown, first = table.nlargest(MAX_LINES, "land_km2").sort_index(), table.iloc[0]
    title += f": the {len(shown)} largest of {len(table)} regions" * (len(shown) < len(table))
    has_trend, name = bool(shown["trend_per_year"].notna().any()), first["variable"].upper()
    figure, (left, right) = figures.panels(2, title, size=(6, 4.2))
    by_month = has_trend and details.sizes["time"] >= 12 * details.sizes["year"]
    lines, names = [], [figures.literal(each) for each in shown["region"]]
    for number, row in enumerate(shown.itertuples()):
        own, colour = details.sel(region=row.region), figures.COLOURS[number]
        course = own[row.variable]
        course = course.groupby("time.month").mean() if by_month else course
        marker = "o" if len(course) < 13 else ""
        lines += left.plot(
            course[course.dims[0]], course, marker=marker, color=colour, markersize=4
        )
        if not has_trend:
            bar = right.barh(-number, row.total, color=colour)
            right.bar_label(bar, [_rounded(row.total)], padding=3)
        elif np.isfinite(row.trend_per_year):
            annual = own[f"{row.variable}_total"]
            years = annual["year"][np.isfinite(annual)]
            right.plot(annual["year"], annual - annual.mean(), ".-", color=colour, linewidth=0.8)
            right.plot(years, row.trend_per_year * (years - years.mean()), "--", color=colour)
            names[number] += f": {row.trend_per_year:+.3g} a year, p = {row.p_value:.2g}"
    left.set(title="Mean over land", ylabel=figures.label(name, first["units"]))
    if by_month:
        left.set(title="Mean seasonal cycle over land", xlabel="month", xticks=range(1, 13))
    else:
        left.xaxis.set_major_formatter(ConciseDateFormatter(left.xaxis.get_major_locator()))
    total = figures.label(f"{name} total{', less its mean' * has_trend}", first["total_units"])
    if has_trend:
        right.set(title="Whole years, and their trend", xlabel="year", ylabel=total)
        right.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        right.set(title="Total", xlabel=total, xmargin=0.15)
        right.set_yticks(-np.arange(len(shown)), names)
    columns = 3 if has_trend else MAX_LINES
    figure.legend(lines, names, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def basins(title: str, table: pd.DataFrame, has_storage: bool) -> "Figure":
    from cloudflux import figures

    figure, (left, right) = figures.panels(2, title, size=(5.5, 5))
    balance, table = "P − Q" + " − ΔS" * has_storage, table.dropna(subset="balance_mm_per_year")
    left.scatter(table["balance_mm_per_year"], table["et_mm_per_year"], s=24, alpha=0.8)
    _one_to_one(left, figures.label(balance, "mm yr-1"), figures.label("ET", "mm yr-1"))
    shown = table.nlargest(MAX_BASINS, "land_km2")
    right.barh(-np.arange(len(shown)), shown["et_mm_per_year"] - shown["balance_mm_per_year"])
    right.set_yticks(-np.arange(len(shown)), [figures.literal(each) for each in shown["region"]])
    right.axvline(0, color="0.3", linewidth=0.8)
    right.set(xlabel=figures.label(f"ET above {balance}", "mm yr-1"))
    right.set_title(f"The {len(shown)} largest of {len(table)}" * (len(shown) < len(table)))
    return figure


def budyko(
    title: str,
    found: Summary,
    table: pd.DataFrame,
    curve: Callable[[np.ndarray, float], np.ndarray],
) -> "Figure":
    from cloudflux import figures

    figure, (left, right) = figures.panels(2, title, size=(6.5, 4.2))
    index, aridity = found.maps["evaporative_index"], np.linspace(1e-3, 6, 300)
    _density(left, found.maps["aridity"], index, (0, 6, 0, 1.5), "cells")
    left.plot([0, 1, 6], [0, 1, 1], "k--", linewidth=1, label="ET = PET, ET = P")
    row = table.loc[table["land_km2"].idxmax()]
    if np.isfinite(row["n"]):
        words = figures.literal(f"n = {row['n']:.2f} ({row['region']})")
        left.plot(aridity, curve(aridity, row["n"]), color=figures.COLOURS[1], label=words)
    left.set(xlabel="PET / P (mm per mm)", ylabel="ET / P (mm per mm)", xlim=(0, 6), ylim=(0, 1.5))
    left.legend(loc="lower right")
    figures.draw_map(right, found.grid, index, "ET / P (mm per mm)", centre=1, limits=(0, 2))
    return figure


def closure(title: str, found: Summary) -> "Figure":
    from cloudflux import figures

    figure, (left, right) = figures.panels(2, title, size=(6.2, 4.4))
    x, y = found.maps["rn"], found.maps["turbulent"]
    _density(left, x, y, _square_around(x, y), "cells")
    _one_to_one(left, figures.label("Rn", "W m-2"), figures.label("LE + H", "W m-2"))
    words = figures.label("Rn − LE − H", "W m-2")
    figures.draw_map(right, found.grid, found.maps["residual"], words, centre=0)
    return figure


def scores(title: str, table: pd.DataFrame, details: xr.Dataset) -> "Figure":
    from cloudflux import figures

    size = (4.4, 4) if len(table) > 1 else (6, 5)
    figure, places = figures.panels(len(table), title, columns=3, size=size)
    observed, estimates = details["observed"].to_numpy(), details["estimate"].to_numpy()
    units, extent = details["observed"].attrs["units"], _square_around(observed, estimates)
    for axes, row, values in zip(places, table.to_dict("records"), estimates, strict=True):
        _density(axes, observed, values, extent, "tower values")
        _one_to_one(axes, figures.label("tower", units), figures.label("product", units))
        skill = f"RMSE {row['rmse']:.3g}, bias {row['bias']:+.3g}, r {row['r']:.2f}"
        axes.set_title(figures.literal(f"{row['name']}\n{skill}"), fontsize="medium")
    return figure


def _density(
    axes: "Axes", x: np.ndarray, y: np.ndarray, extent: tuple[float, float, float, float], what: str
) -> None:
    from matplotlib.ticker import LogFormatter

    inside = (x >= extent[0]) & (x <= extent[1]) & (y >= extent[2]) & (y <= extent[3])
    if inside.any():
        counts = axes.hexbin(x[inside], y[inside], gridsize=45, extent=extent, bins="log", lw=0.1)
        bar = axes.figure.colorbar(counts, ax=axes, label=what, shrink=0.7, format="%g")
        bar.ax.yaxis.set_minor_formatter(LogFormatter())


def _square_around(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float, float]:
    low, high = min(np.nanmin(x), np.nanmin(y), 0), max(np.nanmax(x), np.nanmax(y), 1)
    return low, high, low, high


def _one_to_one(axes: "Axes", x: str, y: str) -> None:
    ends = (*axes.get_xlim(), *axes.get_ylim())
    limits = min(ends), max(ends)
    axes.plot(limits, limits, "k--", linewidth=1)
    axes.set(xlim=limits, ylim=limits, xlabel=x, ylabel=y, aspect=1)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
