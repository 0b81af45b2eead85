"""One period against the same dates of other years, and one data set against another."""

from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import AnalysisInput, Data
from cloudflux.analysis.result import Analysis, table_by_region
from cloudflux.analysis.study import Scope, Study, days_of_overlap
from cloudflux.analysis.sweeps import CellAggregates, CellWork, NamedArrays, ratio, sweep_cells
from cloudflux.errors import InputError
from cloudflux.periods import DAY, Periods, named_span, step_start
from cloudflux.variables import FLUXES

SEASONS = ("DJF", "MAM", "JJA", "SON")
_ALL_SEASONS = "all"
_EVENT_STATISTICS = ("event", "baseline", "anomaly")
_DIFFERENCE_STATISTICS = ("mean", "other_mean", "difference", "sd", "other_sd")
_LEAP_DAY = 229  # 29 February, as `_calendar_dates` numbers it


def event(data: Data, during: str, variable: str | None = None, **scope: Unpack[Scope]) -> Analysis:
    """The anomaly of an event, such as a drought, from the same dates of the other years.

    A step belongs to the event if at least half of it does. A cell needs values for 75 % of the
    event, and for 75 % of the baseline.

    Parameters
    ----------
    data : path, URL or mapping
        A data set: an output, a STAC collection, files, or the keys of a job's input.
    during : str
        The event's year, month or day, or its first and last: "2012" or "2010-06/2010-08".
    variable : {"le", "h", "rn", "et", "gpp", "reco", "nee"}, optional
        The flux. The default is an output's first. Any other data set needs it.
    **scope
        Where and when to look: `regions`, `name_field`, `only`, `bbox`, `start`, `end`,
        `resolution`, `step`, `land` and `cluster`. See `cloudflux.analysis.study.Scope`.
        `start` and `end` limit the years of the baseline, and must include the event.

    Returns
    -------
    Analysis
        Its `table` has a row for each region, with these columns:

        - `region`, `variable`: their names.
        - `event`: the mean flux during the event.
        - `baseline`: the mean flux on the same dates of the other years.
        - `anomaly`: `event` minus `baseline`.
        - `units`: of those three, which is mm day-1, W m-2 or gC m-2 day-1.
        - `anomaly_percent`: the anomaly, in % of the absolute value of the baseline.
        - `land_km2`, `coverage`: the region's land, and the share of it that has values.

        Its `details` have maps of `event`, `baseline`, `anomaly` and `anomaly_percent`.

    Examples
    --------
    The summer of 2010 in western Russia::

        event("out/gpp-global", "2010-06/2010-08", bbox=(30, 45, 60, 62)).table
    """
    start, end = _parse_event_dates(str(during))
    data_input = AnalysisInput.parse("data", data)
    flux = data_input.choose_flux(variable)
    study = Study.from_inputs([data_input.read_as(flux)], scope)
    step_weights = _event_and_baseline_weights(study, start, end)
    aggregates = sweep_cells(study, CellWork(study.fields, step_weights, _cell_anomalies))

    units = FLUXES[flux].units
    means = aggregates.means
    columns = {
        "variable": flux,
        **{key: means[key] for key in _EVENT_STATISTICS},
        "units": units,
        "anomaly_percent": _percent_of(means["anomaly"], means["baseline"]),
    }
    title = f"{study.name}: {during} against the other years of {study.dates}"
    panels = [
        drawing.MapPanel("anomaly", f"{flux.upper()} anomaly", units, centre=0),
        drawing.MapPanel("anomaly_percent", f"{flux.upper()} anomaly", "% of the usual", centre=0),
    ]
    return Analysis(
        table_by_region(study, columns, aggregates.land_km2, aggregates.coverage("anomaly")),
        aggregates.to_dataset(dict.fromkeys(_EVENT_STATISTICS, units) | {"anomaly_percent": "%"}),
        partial(drawing.maps, title, aggregates, panels),
    )


def difference(
    data: Data, other: Data, variable: str | None = None, **scope: Unpack[Scope]
) -> Analysis:
    """One data set minus another, by season, and how much each varies in time.

    Only the cells and steps at which both have a value are used. A cell needs such values for 75 %
    of a season's time.

    Parameters
    ----------
    data : path, URL or mapping
        A data set: an output, a STAC collection, files, or the keys of a job's input.
    other : path, URL or mapping
        The data set to subtract. It is converted to the grid of `data`.
    variable : {"le", "h", "rn", "et", "gpp", "reco", "nee"}, optional
        The flux. The default is the first flux of the first output among the two. It is needed if
        neither is an output.
    **scope
        Where and when to look: `regions`, `name_field`, `only`, `bbox`, `start`, `end`,
        `resolution`, `step`, `land` and `cluster`. See `cloudflux.analysis.study.Scope`.

    Returns
    -------
    Analysis
        Its `table` has a row for each region and season, with these columns:

        - `region`, `season`, `variable`: their names. The seasons are DJF, MAM, JJA, SON and
          "all". Yearly steps have only "all".
        - `mean`, `other_mean`, `difference`: the mean of each data set, and the first minus the
          second.
        - `sd`, `other_sd`: each cell's standard deviation in time, averaged over the region.
        - `units`: of the fluxes, which is mm day-1, W m-2 or gC m-2 day-1.
        - `difference_percent`: the difference, in % of the absolute value of `other_mean`.
        - `rms_difference`: the root mean square of the cells' mean differences, in `units`.
        - `land_km2`, `coverage`: the region's land, and the share of it that has values.

        Its `details` have maps of the means, their difference and the standard deviations for each
        season, with names such as `difference_JJA`.

    Examples
    --------
    A merge against one of its products::

        difference("out/le-global", {"files": "gleam/*.nc", "variable": "E"}).table
    """
    first = AnalysisInput.parse("data", data)
    second = AnalysisInput.parse("other", other)
    flux_holder = second if second.is_output and not first.is_output else first
    flux = flux_holder.choose_flux(variable)
    study = Study.from_inputs([first.read_as(flux), second.read_as(flux)], scope)
    steps_by_season = _steps_by_season(study.periods)
    seasons = list(steps_by_season)
    step_weights = np.array(list(steps_by_season.values()))
    derive = partial(_cell_differences, seasons)
    aggregates = sweep_cells(study, CellWork(study.fields, step_weights, derive, with_squares=True))

    tables = [_season_table(study, aggregates, flux, season) for season in seasons]
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)  # region by region
    units = FLUXES[flux].units
    details = aggregates.to_dataset(
        {f"{key}_{season}": units for key in _DIFFERENCE_STATISTICS for season in seasons}
    )
    mapped_seasons = [season for season in seasons if season in SEASONS] or [_ALL_SEASONS]
    quantity = f"{flux.upper()} difference"
    panels = [
        drawing.MapPanel(f"difference_{season}", quantity, units, title=season, centre=0)
        for season in mapped_seasons
    ]
    title = f"{first.name} minus {second.name}, {study.dates}"
    return Analysis(table, details, partial(drawing.maps, title, aggregates, panels))


def _percent_of(change: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return 100 * ratio(change, np.abs(reference))


def _parse_event_dates(during: str) -> tuple[np.datetime64, np.datetime64]:
    """The first moment of the event, and the first moment after it."""
    first, _, last = during.partition("/")
    try:
        start, end = named_span(first)[0], named_span(last or first)[1]
    except ValueError as error:
        raise InputError(f"during: {error}, or a range such as 2010-06/2010-08.") from None
    if start >= end:
        raise InputError(f"during: {first} is after {last}. Swap them.")
    return start, end


def _event_and_baseline_weights(
    study: Study, start: np.datetime64, end: np.datetime64
) -> np.ndarray:
    """Two rows of `CellWork.step_weights`: for the event's mean, and for the baseline's."""
    periods = study.periods
    study_start, study_end = periods.span
    if start < study_start or end > study_end:
        raise InputError(f"during: the event is not within {study.dates}. Check the dates.")
    overlap_days = days_of_overlap(periods, start, end)
    in_event = overlap_days >= periods.days / 2
    if not in_event.any():
        raise InputError(f"during: the event is under half a step, a {periods.step}. Lengthen it.")

    dates = _calendar_dates(periods)
    in_baseline = np.isin(dates, dates[in_event]) & (overlap_days <= 0)
    has_every_date = np.isin(dates[in_event], [*dates[in_baseline], _LEAP_DAY]).all()
    if not (has_every_date and in_baseline.any()):
        raise InputError(
            f"during: {study.dates} has no other year with the event's dates. Use a longer record."
        )
    # Each date counts as often as it does in the event, however many other years have it.
    times_in_event = np.bincount(dates, in_event)[dates]
    times_in_baseline = np.bincount(dates, in_baseline)[dates]
    baseline_weights = np.where(in_baseline, times_in_event / np.maximum(times_in_baseline, 1), 0)
    return np.stack([in_event, baseline_weights])


def _calendar_dates(periods: Periods) -> np.ndarray:
    """A number for each step, which is the same for that step in every year."""
    if periods.step == "8day":
        return (periods.starts - step_start(periods.starts, "year")) // (8 * DAY)
    starts = pd.DatetimeIndex(periods.starts)
    return np.asarray(100 * starts.month + starts.day)


def _cell_anomalies(means: NamedArrays) -> NamedArrays:
    has_both = np.isfinite(means["data"]).all(axis=0)
    during_event, baseline = np.where(has_both, means["data"], np.nan)
    anomaly = during_event - baseline
    return {
        "event": during_event,
        "baseline": baseline,
        "anomaly": anomaly,
        "anomaly_percent": _percent_of(anomaly, baseline),
    }


def _steps_by_season(periods: Periods) -> NamedArrays:
    """A mask of the steps of each season that has any, and last of all the steps."""
    masks = {}
    if periods.step != "year":
        season_numbers = (periods.months + 1) % 12 // 3  # December joins the next January
        for number, season in enumerate(SEASONS):
            in_season = season_numbers == number
            if in_season.any():
                masks[season] = in_season
    masks[_ALL_SEASONS] = np.ones(len(periods), bool)
    return masks


def _cell_differences(seasons: list[str], means: NamedArrays) -> NamedArrays:
    def standard_deviation(key: str) -> np.ndarray:
        return np.sqrt(np.maximum(means[f"{key}_square"] - means[key] ** 2, 0))

    mean_difference = means["data"] - means["other"]
    statistics = {
        "mean": means["data"],
        "other_mean": means["other"],
        "difference": mean_difference,
        "sd": standard_deviation("data"),
        "other_sd": standard_deviation("other"),
        "square": mean_difference**2,
    }
    return {
        f"{key}_{season}": values[number]
        for key, values in statistics.items()
        for number, season in enumerate(seasons)
    }


def _season_table(study: Study, aggregates: CellAggregates, flux: str, season: str) -> pd.DataFrame:
    means = {key: aggregates.means[f"{key}_{season}"] for key in _DIFFERENCE_STATISTICS}
    columns = {
        "season": season,
        "variable": flux,
        **means,
        "units": FLUXES[flux].units,
        "difference_percent": _percent_of(means["difference"], means["other_mean"]),
        "rms_difference": np.sqrt(aggregates.means[f"square_{season}"]),
    }
    coverage = aggregates.coverage(f"mean_{season}")
    return table_by_region(study, columns, aggregates.land_km2, coverage)
