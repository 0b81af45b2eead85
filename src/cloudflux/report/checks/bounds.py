"""Checks of values that cannot be: outside their bounds, or at odds with the fluxes beside them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cloudflux.output import comparisons
from cloudflux.output.comparisons import CARBON, EVAPORATION, NEVER_NEGATIVE
from cloudflux.report.checks.results import Check, Gravity, Rule
from cloudflux.report.checks.subject import Subject
from cloudflux.report.formatting import number

NEGATIVE = Rule("negative", "Negative values", Gravity.IMPOSSIBLE)
NEGATIVE_INTERVAL = Rule("negative_interval", "Intervals that reach below 0", Gravity.DOUBTFUL)
IMPLAUSIBLE = Rule("implausible", "Implausible values", Gravity.IMPOSSIBLE)
OUTSIDE_INTERVAL = Rule("outside_interval", "Estimates outside their interval", Gravity.IMPOSSIBLE)
CARBON_BALANCE = Rule("carbon_balance", "NEE that is not RECO − GPP", Gravity.IMPOSSIBLE, 0.01)
ENERGY_BALANCE = Rule("energy_balance", "LE + H that is not Rn − G", Gravity.UNLIKELY, 0.05)

ENERGY_MARGIN = 10.0  # W m-2
ENERGY_MARGIN_SHARE = 0.1  # of the net radiation
SEASONAL_GROUND_HEAT = 15.0  # W m-2: allowed too where G is unknown, and the record is under a year


def check(subject: Subject) -> Iterator[Check]:
    flux, fluxes = subject.flux, set(subject.model.method.schema.fluxes)
    has_interval = flux in subject.model.intervals
    if flux in NEVER_NEGATIVE:
        advice = "Set `consistency.bounds: true` to prevent it."
        yield subject.check_values(NEGATIVE, "negative", "are below 0", advice)
        if has_interval:
            fault = "have a lower limit below 0"
            yield subject.check_values(NEGATIVE_INTERVAL, "negative_interval", fault, advice)
    yield _implausible(subject)
    if has_interval:
        fault = "lie outside their prediction interval"
        yield subject.check_values(OUTSIDE_INTERVAL, "outside_interval", fault)
    if flux == "nee" and set(CARBON) <= fluxes:
        yield _carbon_balance(subject)
    if flux == "rn" and "h" in fluxes and set(EVAPORATION) & fluxes:
        yield _energy_balance(subject)


def _implausible(subject: Subject) -> Check:
    low, high = comparisons.plausible_range(subject.flux, subject.mapped.periods.step)
    limits = f"below {number(low)} or above" if np.isfinite(low) else "above"
    advice = "Check the products' units and missing values, or give them a `valid_range`."
    fault = f"are {limits} {subject.amount(high)}"
    return subject.check_values(IMPLAUSIBLE, "implausible", fault, advice)


def _carbon_balance(subject: Subject) -> Check:
    fault = "of NEE clearly differ from RECO − GPP"
    advice = "A new fit with `consistency.carbon_balance: true` closes it."
    found = subject.check_values(CARBON_BALANCE, "unbalanced", fault, advice)
    imbalance, _, days = subject.pair("imbalance")
    return _with_mean_imbalance(found, subject, imbalance, days)


def _energy_balance(subject: Subject) -> Check:
    """Over a year G is nearly 0, so the means can be compared without a `g` driver."""
    if reason := subject.without_sums(ENERGY_BALANCE):
        return reason
    spent, net_radiation, days = subject.pair("spent")
    if not days.any():
        return subject.not_checked(ENERGY_BALANCE, "the fluxes have no values together on land")
    margin = ENERGY_MARGIN + ENERGY_MARGIN_SHARE * np.abs(net_radiation)
    if not (subject.has_a_year or "g" in subject.drivers):
        margin += SEASONAL_GROUND_HEAT
    imbalance = np.abs(spent - net_radiation)
    terms = "LE + H + G" if "g" in subject.drivers else "LE + H"
    fault = f"the mean of {terms} clearly differs from that of Rn"
    advice = "Set `consistency.energy_balance: true` to close it."
    found = subject.check_means(ENERGY_BALANCE, imbalance, margin, days, fault, advice=advice)
    return _with_mean_imbalance(found, subject, imbalance, days)


def _with_mean_imbalance(
    found: Check, subject: Subject, imbalance: np.ndarray, days: np.ndarray
) -> Check:
    if found.status == "not_checked" or not days.any():
        return found
    mean = subject.amount(np.nansum(imbalance * days) / days.sum())
    return replace(found, detail=f"{found.detail} Over all land the imbalance averages {mean}.")
