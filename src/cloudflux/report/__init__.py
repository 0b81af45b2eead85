"""The report of a run, the checks of its map, its thumbnail and its overviews.

All are made from the aggregates that the map tasks wrote, so none reads the cube again.
"""

from typing import TYPE_CHECKING

from cloudflux import storage
from cloudflux.cluster.runner import Runner
from cloudflux.evaluation.model import Model
from cloudflux.output import paths
from cloudflux.report.gathering import gather_aggregates
from cloudflux.report.overviews import write_overviews

if TYPE_CHECKING:  # workers import this package, and the plan would bring pandas with it
    from cloudflux.engine.plan.planning import Plan


def write_report(plan: "Plan", model: Model, runner: Runner) -> None:
    """Write the report, the checks, the thumbnail and the overviews into the plan's version."""
    # Workers import this package, and need neither of these.
    from cloudflux.report.checks import check_map
    from cloudflux.report.page import render

    mapped = gather_aggregates(plan, model, runner)
    if mapped:
        write_overviews(plan, mapped, runner)
    checks = check_map(plan.version, model, mapped) if mapped else []
    page, thumbnail = render(plan, model, mapped, checks)
    files = {plan.version.url(paths.REPORT): page.encode()}
    if thumbnail:
        files[plan.version.url(paths.THUMBNAIL)] = thumbnail
    storage.write_many(files)
