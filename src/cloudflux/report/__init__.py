"""The report of a run, its thumbnail and its overviews. None of them rereads the cube."""

from typing import TYPE_CHECKING

from cloudflux import storage
from cloudflux.cluster.runner import Runner
from cloudflux.evaluation.model import Model
from cloudflux.output import paths
from cloudflux.report.gathering import gather
from cloudflux.report.overviews import write_overviews

if TYPE_CHECKING:  # workers import this package, and the plan would bring pandas with it
    from cloudflux.engine.plan.planning import Plan


def write_report(plan: "Plan", model: Model, runner: Runner) -> None:
    """Write the report, the thumbnail and the overviews into the plan's version."""
    from cloudflux.report.page import render  # workers import this package, and need no page

    mapped = gather(plan, model, runner)
    if mapped:
        write_overviews(plan, mapped, runner)
    page, thumbnail = render(plan, model, mapped)
    files = {paths.REPORT: page.encode()} | ({paths.THUMBNAIL: thumbnail} if thumbnail else {})
    storage.write_many({plan.version.url(name): data for name, data in files.items()})
