"""The prepare stage, which both fitting and mapping read from: rechunking, and the land."""

from cloudflux.cluster.runner import Runner
from cloudflux.engine.features.gridded import GriddedInputs
from cloudflux.engine.map.rechunking import rechunk
from cloudflux.engine.map.tiles import Tiles
from cloudflux.engine.plan.planning import Plan
from cloudflux.inputs import Field, Tally
from cloudflux.output.versions import Version


def prepare_tiles(
    plan: Plan, runner: Runner, tally: Tally, first_step: int = 0, workspace: Version | None = None
) -> Tiles | None:
    """Rechunk the sources that need it, and find the tiles with land. None if there is no grid.

    An extension reads only from `first_step` on, and keeps its copies in a `workspace` of its own.
    """
    if not (plan.job.grid and plan.layout):
        return None
    copies = rechunk(
        plan.sources, plan.layout, workspace or plan.version, first_step, runner, tally
    )
    sources: dict[str, Field] = {**plan.sources, **copies}
    gridded = GriddedInputs(plan.job.grid.build(), plan.job.time.build(), plan.recipe, sources)
    return Tiles.with_land(gridded, plan.land, plan.layout, plan.version, runner)
