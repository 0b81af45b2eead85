"""How well the prediction intervals cover, in each biome and in climates unlike the towers'.

    python benchmarks/intervals.py JOB.yaml...

The first table compares the two calibrations, as means over three seeds. For the second, the third
of the sites with the highest or the lowest mean of a driver is held out, so that many rows fall
outside the area of applicability.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cloudflux.cluster.starting import start_runner
from cloudflux.engine.fit.exposures import Inheritance
from cloudflux.engine.fit.training import training_data
from cloudflux.engine.map.mapping import warm_up
from cloudflux.engine.map.preparing import prepare_tiles
from cloudflux.engine.plan.planning import Plan, make_plan
from cloudflux.evaluation.coverage import coverage_by_class
from cloudflux.evaluation.holdouts import make_holdouts
from cloudflux.evaluation.intervals import LEVEL, with_bounded_observations
from cloudflux.evaluation.skill import Comparison
from cloudflux.evaluation.validation import fit_and_calibrate, validate
from cloudflux.inputs import Tally
from cloudflux.job import Job
from cloudflux.methods.base import Method
from cloudflux.methods.rows import Table, first_rows, places_of, take

SEEDS = range(3)
CLIMATE = ("air_temperature", "vpd", "relative_humidity", "evi", "ndvi")
DISSIMILARITIES = [0, 1, 1.25, 1.5, 2, 3, np.inf]


def read_job(path: str) -> tuple[Plan, Method, Table]:
    with tempfile.TemporaryDirectory() as output:
        plan = make_plan(Job.load(path, output=output, settings=["compare=[]"]))
        with start_runner(plan.job.cluster, warm_up) as runner:
            tiles = prepare_tiles(plan, runner, Tally())
            training = training_data(plan, tiles, runner, Tally())
    return plan, next(iter(training.methods.values())), training.table


def cross_validated(plan: Plan, method: Method, table: Table, by_regime: bool) -> dict[str, Any]:
    """The first flux's coverage, width and interval score, and each large biome's coverage."""
    flux, rows = next(iter(with_bounded_observations(table).items()))
    holdouts = make_holdouts(places_of(table), plan.job.evaluation, method.seed)
    outcome = validate(
        {"main": method}, table, holdouts, method.checks_applicability, by_regime=by_regime
    )
    lower, upper = (outcome.held_out["main"][f"{flux}_{side}"] for side in ("lower", "upper"))
    miss = np.maximum(lower - rows.observed, 0) + np.maximum(rows.observed - upper, 0)
    known = np.isfinite(miss)
    miss, width = miss[known], (upper - lower)[known]
    groups = Comparison(
        table,
        outcome.held_out,
        holdouts.first,
        plan.towers.sites,
        plan.job.time.step,
        Inheritance.from_plan(plan).exposures(),
        outcome.model.consistency.bounds,
        outcome.model.method.schema,
    ).skill_by_group()
    classes = coverage_by_class(groups[groups["variable"] == flux].to_dict("records"))
    biomes = [each for each in classes if each.is_judged and each.grouping == "biome"]
    return {
        "coverage": np.mean(miss == 0),
        "width": width.mean(),
        "interval score": np.mean(width + 2 / (1 - LEVEL) * miss),
        "classes outside": sum(bool(each.fault) for each in classes),
    } | {each.name: each.coverage for each in biomes}


def in_other_climates(method: Method, table: Table) -> Iterator[pd.DataFrame]:
    """For each held-out climate: its rows' dissimilarity, and whether they are covered."""
    flux, group, drivers = next(iter(table)), places_of(table)["group"], first_rows(table).drivers
    for name in sorted(set(CLIMATE) & set(drivers.names)):
        ranks = pd.Series(drivers[name]).groupby(group).mean().rank(pct=True)
        for is_chosen in (ranks <= 1 / 3, ranks > 2 / 3):
            is_held_out = np.isin(group, ranks.index[is_chosen])
            model = fit_and_calibrate(method, take(table, ~is_held_out), with_applicability=True)
            test = with_bounded_observations(take(table, is_held_out))
            observed = test[flux].observed
            columns = {}
            for label, areas in (("as inside", {}), ("widened", model.applicability)):
                unobserved = {key: rows.unobserved() for key, rows in test.items()}
                found = replace(model, applicability=areas).predict(unobserved)
                columns[label] = (found[f"{flux}_lower"] <= observed) & (
                    observed <= found[f"{flux}_upper"]
                )
            columns["dissimilarity"] = model.applicability[flux].assess(test[flux], found[flux])[1]
            yield pd.DataFrame(columns)[np.isfinite(found[flux] + observed)]


def main(paths: list[str]) -> None:
    climates = []
    for path in paths:
        plan, method, table = read_job(path)
        scores = {}
        for seed in SEEDS:
            method.seed = seed
            for label, by_regime in (("pooled", False), ("by-regime", True)):
                scores[label, seed] = cross_validated(plan, method, table, by_regime)
        means = pd.DataFrame(scores).T.groupby(level=0, sort=False).mean()
        print(plan.job.id, means.round(3).to_string(), sep="\n", flush=True)
        if method.checks_applicability:
            climates += [part.assign(job=plan.job.id) for part in in_other_climates(method, table)]
    if climates:
        rows = pd.concat(climates, ignore_index=True)
        outside = rows[rows["dissimilarity"] > 1]
        for groups in (
            rows.groupby(pd.cut(rows["dissimilarity"], DISSIMILARITIES), observed=True),
            pd.concat([outside, outside.assign(job="all outside")]).groupby("job"),
        ):
            print(groups[["as inside", "widened"]].mean().assign(rows=groups.size()).round(3))


if __name__ == "__main__":
    main(sys.argv[1:])
