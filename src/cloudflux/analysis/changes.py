"""One period against its usual, and one data set against another."""

from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import Data, Given
from cloudflux.analysis.result import Analysis, by_region
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import CellWork, Maps, ratio, sweep_cells
from cloudflux.errors import InputError
from cloudflux.periods import DAY, Periods, named_span, step_start
from cloudflux.variables import FLUXES

SEASONS = ("DJF", "MAM", "JJA", "SON")
_COMPARED = ("mean", "other_mean", "difference", "sd", "other_sd")


def event(data: Data, during: str, variable: str | None = None, **scope: Unpack[Scope]) -> Analysis:
    """The anomaly of a period, such as `2010-06/2010-08`, from those dates in the other years."""
    span = _span(str(during))
    given = Given.parse("data", data)
    flux = given.flux(variable)
    study = Study.of([given.read_as(flux)], scope)
    found = sweep_cells(study, CellWork(study.sources, _event_steps(study, *span), _anomaly))
    units, means = FLUXES[flux].units, found.means
    columns = {
        "variable": flux,
        **{key: means[key] for key in ("event", "baseline", "anomaly")},
        "units": units,
        "anomaly_percent": 100 * ratio(means["anomaly"], np.abs(means["baseline"])),
    }
    title = f"{study.name}: {during} against the other years of {study.dates}"
    panels = [
        drawing.MapPanel("anomaly", f"{flux.upper()} anomaly", units, centre=0),
        drawing.MapPanel("anomaly_percent", f"{flux.upper()} anomaly", "% of the usual", centre=0),
    ]
    return Analysis(
        by_region(study, columns, found.land, found.coverage("anomaly")),
        found.dataset(
            dict.fromkeys(("event", "baseline", "anomaly"), units) | {"anomaly_percent": "%"}
        ),
        partial(drawing.maps, title, found, panels),
    )


def difference(
    data: Data, other: Data, variable: str | None = None, **scope: Unpack[Scope]
) -> Analysis:
    """`data` minus `other` by season, where and when both have values, and how each varies."""
    first, second = Given.parse("data", data), Given.parse("other", other)
    flux = (second if second.fluxes and not first.fluxes else first).flux(variable)
    study = Study.of([first.read_as(flux), second.read_as(flux)], scope)
    periods, units = study.periods, FLUXES[flux].units
    middles = periods.middles
    season = (middles.astype("datetime64[M]").astype(int) + 1) % 12 // 3
    groups = {name: season == n for n, name in enumerate(SEASONS) if periods.step != "year"}
    groups = {name: steps for name, steps in groups.items() if steps.any()} | {"all": season >= 0}
    finish = partial(_differences, list(groups))
    found = sweep_cells(study, CellWork(study.sources, np.array([*groups.values()]), finish, True))
    tables = []
    for name in groups:
        means = {key: found.means[f"{key}_{name}"] for key in _COMPARED}
        columns = {"season": name, "variable": flux, **means, "units": units}
        columns["difference_percent"] = 100 * ratio(
            means["difference"], np.abs(means["other_mean"])
        )
        columns["rms_difference"] = np.sqrt(found.means[f"square_{name}"])
        tables.append(by_region(study, columns, found.land, found.coverage(f"mean_{name}")))
    shown = [name for name in groups if name in SEASONS] or ["all"]
    panels = [
        drawing.MapPanel(f"difference_{name}", f"{flux.upper()} difference", units, name, centre=0)
        for name in shown
    ]
    return Analysis(
        pd.concat(tables).sort_index(kind="stable").reset_index(drop=True),
        found.dataset({f"{key}_{name}": units for key in _COMPARED for name in groups}),
        partial(drawing.maps, f"{first.name} minus {second.name}, {study.dates}", found, panels),
    )


def _span(during: str) -> tuple[np.datetime64, np.datetime64]:
    first, _, last = during.partition("/")
    try:
        start, end = named_span(first)[0], named_span(last or first)[1]
    except ValueError as error:
        raise InputError(f"during: {error}, or a range such as 2010-06/2010-08.") from None
    if start >= end:
        raise InputError(f"during: {first} is after {last}. Swap them.")
    return start, end


def _event_steps(study: Study, start: np.datetime64, end: np.datetime64) -> np.ndarray:
    periods = study.periods
    if start < periods.span[0] or end > periods.span[1]:
        raise InputError(f"during: the event is not within {study.dates}. Check the dates.")
    shared = (np.minimum(periods.ends, end) - np.maximum(periods.starts, start)) / DAY
    if not (inside := shared >= periods.days / 2).any():
        raise InputError(f"during: the event is under half a step, a {periods.step}. Lengthen it.")
    dates = _dates_in_year(periods)
    usual = np.isin(dates, dates[inside]) & (shared <= 0)
    if not np.isin(dates[inside], [*dates[usual], 229]).all() or not usual.any():
        raise InputError(
            f"during: {study.dates} has no other year with the event's dates. Use a longer record."
        )
    # Each date counts as often as it does in the event, however many other years have it.
    counts = [np.bincount(dates, steps)[dates] for steps in (inside, usual)]
    return np.stack([inside, usual * counts[0] / np.maximum(counts[1], 1)])


def _dates_in_year(periods: Periods) -> np.ndarray:
    """Equal for the same step of different years: 229 is 29 February."""
    if periods.step == "8day":
        return (periods.starts - step_start(periods.starts, "year")) // (8 * DAY)
    days = pd.DatetimeIndex(periods.starts)
    return np.asarray(100 * days.month + days.day)


def _anomaly(means: Maps) -> Maps:
    found, usual = np.where(np.isfinite(means["data"]).all(axis=0), means["data"], np.nan)
    return {
        "event": found,
        "baseline": usual,
        "anomaly": found - usual,
        "anomaly_percent": 100 * ratio(found - usual, np.abs(usual)),
    }


def _differences(seasons: list[str], means: Maps) -> Maps:
    sd, other_sd = (
        np.sqrt(np.maximum(means[f"{key}_square"] - means[key] ** 2, 0))
        for key in ("data", "other")
    )
    gap = means["data"] - means["other"]
    found = zip(
        (*_COMPARED, "square"),
        (means["data"], means["other"], gap, sd, other_sd, gap**2),
        strict=True,
    )
    return {f"{key}_{name}": each[n] for key, each in found for n, name in enumerate(seasons)}
