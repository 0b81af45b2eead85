"""Checks of a flux against what supplies it: evapotranspiration's water and energy, GPP's light.

The margins allow for errors in the drivers, and for water and heat that arrive sideways.
"""

from collections.abc import Iterator

import numpy as np

from cloudflux.output import aggregates, comparisons
from cloudflux.output.comparisons import EVAPORATION, RADIATION_DRIVERS, in_watts
from cloudflux.report.checks.results import Check, Gravity, Rule
from cloudflux.report.checks.subject import DAYS_A_YEAR, Subject
from cloudflux.report.gathering import ratio
from cloudflux.variables import WATTS_PER_MM_A_DAY

NEGATIVE_MEAN = Rule("negative_mean", "ET that is negative in the mean", Gravity.UNLIKELY, 0.01)
RAIN = Rule("rain", "ET above precipitation", Gravity.UNLIKELY, 0.05)
RADIATION = Rule("radiation", "ET above the available radiation", Gravity.UNLIKELY, 0.02)
LIGHT = Rule("light", "GPP above what the light allows", Gravity.UNLIKELY, 0.005)

MM_A_YEAR = "mm year-1"
RAIN_MARGIN = 50.0  # mm a year
RAIN_MARGIN_SHARE = 0.25  # of the precipitation
# In W m-2: for a record of a year or more, and for a shorter one.
DEW_MARGINS = (2.0, 10.0)
RADIATION_MARGINS = (15.0, 35.0)
RADIATION_MARGIN_SHARE = 0.1  # of the radiation

_RADIATION_NAMES = {
    "net_radiation": "the `net_radiation` driver",
    "shortwave": "the `shortwave` driver",
    None: "clear-sky sunlight",
}


def check(subject: Subject) -> Iterator[Check]:
    if subject.flux in EVAPORATION:
        yield _negative_mean(subject)
        yield _against_rain(subject)
        yield _against_radiation(subject)
    if subject.flux == "gpp":
        light = _RADIATION_NAMES["shortwave" if "shortwave" in subject.drivers else None]
        fault = f"exceed what leaves could fix with all of {light}"
        yield subject.check_values(LIGHT, "light", fault)


def _negative_mean(subject: Subject) -> Check:
    if not subject.has_values:
        return subject.not_checked(NEGATIVE_MEAN, "the map has no value on land")
    mean, days = _mean_on_land(subject)
    margin = DEW_MARGINS[not subject.has_a_year] / in_watts(subject.flux)
    advice = "Dew and frost do not add so much."
    fault = "the mean is clearly below 0"
    return subject.check_means(NEGATIVE_MEAN, -mean, margin, days, fault, advice=advice)


def _against_rain(subject: Subject) -> Check:
    if "precipitation" not in subject.drivers:
        return subject.not_checked(RAIN, "the job has no `precipitation` driver")
    if not subject.has_a_year:
        return subject.not_checked(RAIN, "in a record of under a year, ET may use stored water")
    if reason := subject.without_sums(RAIN):
        return reason
    evaporation, rain, days = _annual_water(subject)
    if np.isnan(rain).all():
        return subject.not_checked(RAIN, "no land has sums of both for every season")
    return subject.check_means(
        RAIN,
        evaporation - rain,
        RAIN_MARGIN + RAIN_MARGIN_SHARE * rain,
        days,
        "long-term ET clearly exceeds precipitation",
        units=MM_A_YEAR,
        advice="Only irrigated land, wetlands and river plains truly do that.",
    )


def _annual_water(subject: Subject) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ET and precipitation in mm a year, and their days.

    The seasons count equally however often each occurs, and a cell that lacks one gets NaN.
    """
    mapped = subject.mapped
    sums = mapped.comparisons[f"{subject.flux}.rain"].reshape(-1, 3, *mapped.land_area.shape)
    # Yearly steps all fall in one season.
    evaporation, rain, days = sums[np.unique(mapped.periods.seasons)].swapaxes(0, 1)
    days = days * mapped.on_land(days)
    evaporation, rain = (DAYS_A_YEAR * ratio(total, days).mean(0) for total in (evaporation, rain))
    return evaporation * in_watts(subject.flux) / WATTS_PER_MM_A_DAY, rain, days.sum(axis=0)


def _against_radiation(subject: Subject) -> Check:
    if not subject.has_values:
        return subject.not_checked(RADIATION, "the map has no value on land")
    driver = next((name for name in RADIATION_DRIVERS if subject.pair(name)[2].any()), None)
    if driver:
        mean, radiation, days = subject.pair(driver)
    else:
        mean, days = _mean_on_land(subject)
        radiation = _clear_sky_mean(subject)
    radiation = np.maximum(radiation, 0)
    return subject.check_means(
        RADIATION,
        mean * in_watts(subject.flux) - radiation,
        RADIATION_MARGINS[not subject.has_a_year] + RADIATION_MARGIN_SHARE * radiation,
        days,
        f"the mean latent heat flux clearly exceeds {_RADIATION_NAMES[driver]}",
        units="W m-2",
        advice="Only oases and open water truly do that.",
    )


def _clear_sky_mean(subject: Subject) -> np.ndarray:
    """Each season's sunlight, weighted by the days on which a cell has a value in it."""
    mapped, periods = subject.mapped, subject.mapped.periods
    by_step = comparisons.clear_sky_sunlight(mapped.coarse.grid.lat, periods)
    total = np.zeros(mapped.land_area.shape)
    for season in np.unique(periods.seasons):
        sunlight = np.average(by_step, axis=0, weights=periods.days * (periods.seasons == season))
        total += sunlight[:, None] * mapped.sums[subject.flux][aggregates.DAYS + season]
    return ratio(total, mapped.days(subject.flux))


def _mean_on_land(subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    days = subject.mapped.days(subject.flux)
    days = days * subject.mapped.on_land(days)
    return ratio(subject.mapped.total(subject.flux), days), days
