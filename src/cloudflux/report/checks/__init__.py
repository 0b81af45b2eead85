"""The checks that a run makes of its own map. They need only the sums that its tasks wrote."""

import logging
from collections.abc import Iterator

from cloudflux.evaluation.model import Model
from cloudflux.output import paths
from cloudflux.output.versions import Version
from cloudflux.report.checks import balances, bounds, inputs, steps
from cloudflux.report.checks.results import Check
from cloudflux.report.checks.subject import Subject
from cloudflux.report.gathering import MappedAggregates

log = logging.getLogger(__name__)


def check_map(version: Version, model: Model, mapped: MappedAggregates) -> list[Check]:
    """Check every flux, store what was found, and warn of each failure. The worst comes first."""
    recorded_steps = (version.json_if_there(paths.STEPS) or {}).get("steps", [])
    checks = [
        check
        for flux in model.method.schema.fluxes
        for check in _checks_of(Subject(flux, model, mapped), recorded_steps)
    ]
    checks.sort(key=Check.rank)
    version.write_json(paths.CHECKS, {"checks": [check.to_json() for check in checks]})
    for check in checks:
        if check.status == "failed" and not check.was_logged:
            log.warning("%s", check.as_warning())
    return checks


def _checks_of(subject: Subject, recorded_steps: list[dict]) -> Iterator[Check]:
    yield from bounds.check(subject)
    yield from balances.check(subject)
    yield from inputs.check(subject)
    yield from steps.check(subject, recorded_steps)
