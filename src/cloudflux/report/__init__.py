"""The report of a run, its thumbnail and its overviews.

All three are made from the aggregates that the map tasks wrote, so none reads the cube again.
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
    """Write the report, the thumbnail and the overviews into the plan's version."""
    from cloudflux.report.page import render  # workers import this package, and need no page

    mapped = gather_aggregates(plan, model, runner)
    if mapped:
        write_overviews(plan, mapped, runner)
    page, thumbnail = render(plan, model, mapped)
    files = {plan.version.url(paths.REPORT): page.encode()}
    if thumbnail:
        files[plan.version.url(paths.THUMBNAIL)] = thumbnail
    storage.write_many(files)
