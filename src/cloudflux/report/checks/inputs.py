"""Checks of how far the map strays from its inputs: from its products, and from its towers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cloudflux.output import aggregates
from cloudflux.report.checks.results import Check, Gravity, Rule
from cloudflux.report.checks.subject import Subject, worst_region
from cloudflux.variables import WATTS_PER_MM_A_DAY

PRODUCTS = Rule("products", "Far from all of the products", Gravity.DOUBTFUL, 0.02)
APPLICABILITY = Rule(
    "applicability", "Land outside the area of applicability", Gravity.DOUBTFUL, 0.1
)

# How far a mean may be from a product's: this, in the flux's units, and a share of the product's.
PRODUCT_MARGINS = {
    "le": 5.0, "et": 5.0 / WATTS_PER_MM_A_DAY, "h": 10.0, "rn": 10.0,
    "gpp": 0.5, "reco": 0.5, "nee": 0.5,
}  # fmt: skip
PRODUCT_MARGIN_SHARE = 0.5


def check(subject: Subject) -> Iterator[Check]:
    if subject.model.method.schema.products[subject.flux]:
        yield _against_products(subject)
    yield _applicability(subject)


def _against_products(subject: Subject) -> Check:
    """Each product is compared over its own steps, so one that ends early does not mislead."""
    if reason := subject.without_sums(PRODUCTS):
        return reason
    names = subject.model.method.schema.products[subject.flux]
    means, products, days = np.stack([subject.pair(f"product.{name}") for name in names], axis=1)
    if not days.any():
        return subject.not_checked(PRODUCTS, "no product has a value on the mapped land")
    departures = means - products
    margins = PRODUCT_MARGINS[subject.flux] + PRODUCT_MARGIN_SHARE * np.abs(products)
    # A product that is absent is NaN, which is neither near nor on either side.
    is_near = (np.abs(departures) <= margins).any(axis=0)
    is_between = (departures > 0).any(axis=0) & (departures < 0).any(axis=0)
    return subject.check_means(
        PRODUCTS,
        np.fmin.reduce(np.abs(departures)),
        np.where(is_near | is_between, np.inf, 0),
        days.max(axis=0),
        "the mean lies far outside the range of the products' means",
        advice="What was learned at the towers may not hold there.",
    )


def _applicability(subject: Subject) -> Check:
    flux, mapped = subject.flux, subject.mapped
    if flux not in subject.model.applicability:
        if flux not in subject.model.intervals:
            return subject.not_checked(APPLICABILITY, "it needs towers")
        reason = "it was not mapped. Set `evaluation.applicability: true` to map it"
        return subject.not_checked(APPLICABILITY, reason)
    if not (subject.has_values and mapped.has_land):
        return subject.not_checked(APPLICABILITY, "the map has no value on land")
    days = mapped.days(flux)
    outside = days - mapped.sums[flux][aggregates.INSIDE_DAYS]
    outside *= mapped.on_land(outside) & (outside > 1e-5 * days)  # the rest is rounding
    share = float(outside.sum() / days.sum())
    found = Check(APPLICABILITY, flux, "passed", "", share, checked_share=1.0)
    if not share:
        return replace(found, detail="All of the land has inputs like those at some tower.")
    worst = replace(worst_region(mapped.coarse, outside, outside), size=np.nan)
    detail = (
        f"On {found.answer} of the land and time, the inputs are unlike those at any tower, so no "
        f"score applies. The worst region is {worst}."
    )
    status = "failed" if share > APPLICABILITY.tolerated_share else found.status
    return replace(found, status=status, detail=detail, worst=worst)
