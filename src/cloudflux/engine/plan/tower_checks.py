"""Whether a job's towers can serve its methods, as far as that shows before sampling."""

import numpy as np

from cloudflux.engine.features.pairing_checks import check_enough_sites
from cloudflux.engine.features.recipe import Recipe
from cloudflux.engine.features.tower_inputs import TowerInputs
from cloudflux.errors import InputError
from cloudflux.job import Job


def check_towers(job: Job, towers: TowerInputs | None, recipe: Recipe, to_fit: list[str]) -> None:
    """`to_fit` names the methods that are still to be fitted to towers."""
    if towers is None:
        if to_fit:
            raise InputError(
                f"method: {to_fit[0]} is fitted to towers. Add `towers`, or use `mean` or `median`."
            )
        return
    if job.towers and job.towers.homogeneous not in (None, *recipe.schema.categorical):
        raise InputError(
            f"towers.homogeneous: {job.towers.homogeneous!r} is not a categorical driver. Name one."
        )
    lat, lon = towers.coordinates
    needs_places = any(not derivation.of for derivation in recipe.derived.values())
    if needs_places and np.isnan(lat).all():
        raise InputError(
            "towers: a derived driver needs the sites' coordinates. Add `towers.sites`."
        )
    usable, advice = len(lat), "Add towers, widen `time`, or lower `towers.min_quality`."
    has_own_inputs = bool(towers.columns) or any(towers.days_by_site().values())
    if job.grid and not has_own_inputs:
        usable = int((job.grid.build().cell_numbers(lat, lon) >= 0).sum())
    if usable < len(lat):
        advice = (
            f"{len(lat) - usable} lie outside the grid or have no coordinates: "
            "widen `grid.bbox`, or add `towers.sites`."
        )
    check_enough_sites(usable, to_fit, advice)
