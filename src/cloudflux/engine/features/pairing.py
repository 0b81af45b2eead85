"""The table that methods are fitted on: each tower step beside its inputs."""

import logging
from dataclasses import replace

import numpy as np

from cloudflux.engine.features.recipe import Recipe
from cloudflux.engine.features.tower_inputs import TowerInputs
from cloudflux.errors import InputError
from cloudflux.evaluation.holdouts import site_groups
from cloudflux.job import Job
from cloudflux.methods.rows import Places, Table, places_of, take
from cloudflux.periods import Periods
from cloudflux.towers import Removal, igbp_code
from cloudflux.wording import listing

MIN_GROUPS = 3
log = logging.getLogger(__name__)


def tower_periods(job: Job, times: np.ndarray) -> Periods:
    if job.grid:
        return job.time.build()
    return Periods.covering(str(times.min())[:10], str(times.max())[:10], job.time.step)


def pair(
    job: Job, towers: TowerInputs, recipe: Recipe, sampled: dict[str, np.ndarray]
) -> tuple[Table, Table, list[Removal]]:
    """Every tower row; those fit to train on; and what was left out on the way."""
    grid = job.grid.build() if job.grid else None
    (lat, lon), site, times = towers.coordinates, towers.site, towers.times
    cell = np.arange(len(lat))
    if grid:
        in_grid = grid.cell_numbers(lat, lon)
        cell = np.where(in_grid >= 0, in_grid, -1 - cell)
    by_site = {"lat": lat, "lon": lon, "cell": cell, "site": np.arange(len(lat))}
    by_site["group"] = site_groups(lat, lon, cell, job.evaluation.near_km)
    if job.time.step == "instant":
        places = Places.of_rows(
            len(site), time=times, **{name: each[site] for name, each in by_site.items()}
        )
        step, place = np.zeros(len(site), int), np.arange(len(site))
    else:
        periods = tower_periods(job, times)
        given = {name: each[None] for name, each in by_site.items()} | {
            "time": periods.starts[:, None]
        }
        places, step, place = Places((len(periods), len(lat)), given), periods.index(times), site
    has_input = np.full(len(site), not (towers.columns or sampled))

    def read(key: str, out: np.ndarray) -> None:
        earlier = len(out) - places.shape[0]
        out[:] = sampled.get(key, np.nan)
        if key in towers.columns and earlier and (longer := towers.longer):
            steps = periods.with_lead(earlier).index(longer.times)
            sites = towers.sites.index.get_indexer(longer.sites.index)[longer.site]
            before = (steps >= 0) & (steps < earlier) & (sites >= 0)
            out[steps[before], sites[before]] = longer.columns[key][before]
        if key in towers.columns:
            out[earlier + step, place] = towers.columns[key]
        has_input[np.isfinite(out[earlier + step, place])] = True

    every = take(recipe.table(read, places), step * places.shape[1] + place)
    readings = {reading.name: values[None] for reading, values in towers.readings.items()}
    has_input |= np.isfinite(list(towers.readings.values())).any(axis=0)
    places = replace(places_of(every), given=places_of(every).given | readings)
    every = {
        flux: replace(rows, places=places, observed=towers.towers.table[flux].to_numpy(float))
        for flux, rows in every.items()
    }
    kept = np.any([np.isfinite(rows.observed) for rows in every.values()], axis=0)
    rules = {"no input has a value there": has_input}
    if job.towers and (name := job.towers.homogeneous):
        own = np.array([igbp_code(each) or np.nan for each in towers.sites["igbp"]])
        rules["land cover differs from the cell's"] = (
            every[job.variable[0]].drivers[name] == own[site]
        )
    removed = []
    for rule, passes in rules.items():
        if (lost := kept & ~passes).any():
            removed.append(Removal(rule, int(lost.sum()), job.time.step, len(set(site[lost]))))
        kept &= passes
    return every, take(every, kept), removed


def check_enough_sites(count: int, to_fit: list[str], advice: str) -> None:
    """Refuse too few independent sites. `to_fit` names the methods that are to be fitted."""
    needed, purpose = (MIN_GROUPS, to_fit[0]) if to_fit else (1, "scoring")
    if count < needed:
        raise InputError(
            f"towers: too few. {count} usable {'site is' if count == 1 else 'sites are'} left "
            f"(counting those in one cell or close together once), "
            f"and {purpose} needs {needed}. {advice}"
        )


def warn_of_odd_products(table: Table) -> None:
    """Wrong units or signs that pass the plausible range still show beside the towers."""
    for flux, rows in table.items():
        for name, values in zip(rows.products.names, rows.products.values, strict=True):
            both = np.isfinite(values + rows.observed)
            own, seen = values[both].astype(float), rows.observed[both]
            if not both.any():
                log.warning(
                    "products.%s has no value of %s at any tower, so a fitted method cannot use it",
                    name,
                    flux,
                )
            elif both.sum() >= 20 and own.any() and seen.any():
                ratio = np.abs(own).mean() / np.abs(seen).mean()
                if not 0.2 < ratio < 5:
                    log.warning(
                        "products.%s is %.3g times the towers' %s. Check its `units` and `step`",
                        name,
                        ratio,
                        flux,
                    )
                elif (
                    np.mean((own - own.mean()) * (seen - seen.mean()))
                    < -0.3 * own.std() * seen.std()
                ):
                    log.warning(
                        "products.%s falls when the towers' %s rises. Check its `positive`",
                        name,
                        flux,
                    )


def warn_of_misplaced(towers: TowerInputs, land: np.ndarray, kept: Table) -> None:
    """`land` is the land fraction of each site's cell, NaN outside the grid."""
    names = towers.sites.index
    if (land == 0).any():
        log.warning(
            "towers: in a sea cell: %s. Are latitude and longitude swapped, or a sign lost?",
            listing(names[land == 0]),
        )
    if (outside := np.isnan(land) & np.isfinite(towers.coordinates[0])).any():
        log.info("towers: outside the grid: %s", listing(names[outside]))
    if (unpaired := (land > 0) & ~np.isin(np.arange(len(land)), places_of(kept)["site"])).any():
        log.warning("towers: no value could be paired at %s", listing(names[unpaired]))
