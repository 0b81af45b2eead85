"""The table that methods are fitted on: each tower value beside its inputs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cloudflux.engine.features.recipe import Recipe
from cloudflux.engine.features.tower_inputs import TowerInputs
from cloudflux.evaluation.holdouts import site_groups
from cloudflux.job import Job
from cloudflux.methods.rows import Places, Table, places_of, take
from cloudflux.periods import Periods
from cloudflux.towers import Removal, igbp_code


class Pairs(NamedTuple):
    """The tower table's rows with their inputs."""

    every_row: Table
    training: Table  # the rows that have an observation, and pass the rules
    removed: list[Removal]  # what each rule left out


class _Arrangement(NamedTuple):
    """The tower rows laid out as (steps, places), as a tile's are, so that lags can be taken."""

    places: Places
    periods: Periods | None  # None for instants, each of which is a place of its own
    step_of_row: np.ndarray
    place_of_row: np.ndarray


def pair(job: Job, towers: TowerInputs, recipe: Recipe, sampled: dict[str, np.ndarray]) -> Pairs:
    """Put each tower row beside its inputs. `sampled` has the gridded series as (step, site)."""
    places, periods, step, place = _arrange(job, towers)
    job_has_inputs = bool(towers.columns or sampled)
    has_input = np.full(len(towers.site), not job_has_inputs)

    def read(key: str, out: np.ndarray) -> None:
        lookback = len(out) - places.shape[0]
        out[:] = sampled.get(key, np.nan)
        if key in towers.columns:
            if lookback and periods:
                _fill_earlier_steps(towers, key, periods.with_lead(lookback), out[:lookback])
            out[lookback + step, place] = towers.columns[key]
        has_input[np.isfinite(out[lookback + step, place])] = True

    table = take(recipe.table(read, places), step * places.shape[1] + place)
    has_input |= np.isfinite(list(towers.readings.values())).any(axis=0)
    table = _with_observations(table, towers)
    is_kept, removed = _apply_rules(job, towers, table, has_input)
    return Pairs(table, take(table, is_kept), removed)


def _arrange(job: Job, towers: TowerInputs) -> _Arrangement:
    by_site, site, times = _site_places(job, towers), towers.site, towers.times
    if job.time.step == "instant":
        by_row = {name: values[site] for name, values in by_site.items()}
        places = Places.of_rows(len(site), time=times, **by_row)
        return _Arrangement(places, None, np.zeros(len(site), int), np.arange(len(site)))
    if job.grid:
        periods = job.time.build()
    else:
        periods = Periods.covering(str(times.min())[:10], str(times.max())[:10], job.time.step)
    given = {name: values[None] for name, values in by_site.items()}
    given["time"] = periods.starts[:, None]
    places = Places((len(periods), len(towers.sites)), given)
    return _Arrangement(places, periods, periods.index(times), site)


def _site_places(job: Job, towers: TowerInputs) -> dict[str, np.ndarray]:
    """What `Places` is given of each site. One outside the grid has a negative cell of its own."""
    lat, lon = towers.coordinates
    site = cell = np.arange(len(lat))
    if job.grid:
        in_grid = job.grid.build().cell_numbers(lat, lon)
        cell = np.where(in_grid >= 0, in_grid, -1 - site)
    group = site_groups(lat, lon, cell, job.evaluation.near_km)
    return {"lat": lat, "lon": lon, "cell": cell, "site": site, "group": group}


def _fill_earlier_steps(towers: TowerInputs, key: str, periods: Periods, out: np.ndarray) -> None:
    """Fill a column's steps before the job's start, which are the first of `periods`."""
    longer = towers.longer
    if longer is None:
        return
    steps = periods.index(longer.times)
    sites = towers.sites.index.get_indexer(longer.sites.index)[longer.site]
    is_earlier = (steps >= 0) & (steps < len(out)) & (sites >= 0)
    out[steps[is_earlier], sites[is_earlier]] = longer.columns[key][is_earlier]


def _with_observations(table: Table, towers: TowerInputs) -> Table:
    """The table with each flux's observations, and with the readings among its places."""
    places = places_of(table)
    readings = {reading.name: values[None] for reading, values in towers.readings.items()}
    places = replace(places, given=places.given | readings)
    return {
        flux: replace(rows, places=places, observed=towers.towers.table[flux].to_numpy(float))
        for flux, rows in table.items()
    }


def _apply_rules(
    job: Job, towers: TowerInputs, table: Table, has_input: np.ndarray
) -> tuple[np.ndarray, list[Removal]]:
    """Which rows to train on, and how many observed ones each rule removes."""
    rules = {"no input has a value there": has_input}
    if job.towers and job.towers.homogeneous:
        site_cover = np.array([igbp_code(name) or np.nan for name in towers.sites["igbp"]])
        cell_cover = table[job.variable[0]].drivers[job.towers.homogeneous]
        rules["land cover differs from the cell's"] = cell_cover == site_cover[towers.site]
    is_kept = np.any([np.isfinite(rows.observed) for rows in table.values()], axis=0)
    removed = []
    for rule, passes in rules.items():
        is_lost = is_kept & ~passes
        if is_lost.any():
            sites = len(set(towers.site[is_lost]))
            removed.append(Removal(rule, int(is_lost.sum()), job.time.step, sites))
        is_kept &= passes
    return is_kept, removed
