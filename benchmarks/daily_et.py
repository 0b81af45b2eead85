"""Compare the daily-et schemes by cross-validation: `python benchmarks/daily_et.py JOB`.

JOB is a `daily-et` job on half-hourly towers with net radiation and ground heat. Each site is
predicted by networks that were trained on the others. Errors are in MJ m-2 day-1.
"""

import sys
import tempfile
from typing import get_args

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cloudflux.engine.features.pairing import pair
from cloudflux.engine.features.tower_readings import take_readings
from cloudflux.engine.plan.planning import Plan, make_plan
from cloudflux.job import Job
from cloudflux.methods.daily_et import sunlight
from cloudflux.methods.daily_et.schemes import Scheme
from cloudflux.methods.readings import SOLAR_HOUR, Reading
from cloudflux.methods.rows import Table, take
from cloudflux.periods import step_start

MJ_A_DAY = 0.0864
OPTIONS = {scheme: {"scheme": scheme} for scheme in get_args(Scheme)}
OPTIONS["guarded"] = {"scheme": "shortwave", "beyond_sunlight": "toa"}
SCHEMES = list(OPTIONS)
FORESTS = ("ENF", "EBF", "DNF", "DBF", "MF")
SHOWN = "11:00"  # the overpass of the rows that name no time


def plan_and_table(path: str, *settings: str) -> tuple[Plan, Table]:
    """Plan every scheme at every half hour, and take the days whose latent heat has no gap."""
    methods = [
        {"name": "daily-et", "overpass": time, "label": f"{scheme} {number}"} | OPTIONS[scheme]
        for scheme in SCHEMES
        for number, time in enumerate(map(sunlight.format_hour, sunlight.HOURS))
    ]
    with tempfile.TemporaryDirectory() as output:
        chosen = [f"method={methods[0]}", f"compare={methods[1:]}", "variable=le", *settings]
        job = Job.load(path, output=output, settings=chosen)
        plan = make_plan(job)
    table = pair(job, plan.towers, plan.recipe, {})[0]
    daily_le = take_readings(job, job.towers, plan.towers.towers, [Reading("le")])[Reading("le")]
    return plan, take(table, np.isfinite(daily_le))


def cross_validate(plan: Plan, table: Table, folds: np.ndarray) -> pd.DataFrame:
    """Out-of-fold predictions: a row per site, day and overpass, and a column per scheme."""
    parts = []
    for fold in np.unique(folds):
        state = plan.method.fitted(take(table, folds != fold)).state
        test = take(table, folds == fold)
        places = test["le"].places
        sites = plan.towers.sites.iloc[places["site"]]
        for number, hour in enumerate(sunlight.HOURS):
            sun = sunlight.Sun.at(
                places["lat"], places["time"], places[Reading(SOLAR_HOUR, hour).name]
            )
            inputs = sun.features(places[Reading("shortwave", hour).name].clip(0), [])
            daily = places[sunlight.DAILY_SHORTWAVE.name]
            fluxes = {
                scheme: plan.methods[f"{scheme} {number}"].with_state(state).predict(test)["le"]
                for scheme in SCHEMES
            } | {
                "observed": test["le"].observed,
                "Rs_d error": sunlight.predict_daily_shortwave(state, sun, inputs).mean - daily,
            }
            parts.append(
                (pd.DataFrame(fluxes) * MJ_A_DAY).assign(
                    site=sites.index,
                    biome=sites["igbp"].to_numpy(),
                    time=places["time"],
                    overpass=sunlight.format_hour(hour),
                    sky=pd.cut(daily / sun.daily_toa, [0, 0.25, 0.5, 0.75, 2]),
                )
            )
    return pd.concat(parts, ignore_index=True)


def scores(rows: pd.DataFrame) -> dict[str, object]:
    """Score the schemes on the days that they share. Evaporative fraction has fewer days."""

    def score(part: pd.DataFrame, scheme: str) -> str:
        error = part[scheme] - part["observed"]
        return f"{np.sqrt((error**2).mean()):.2f} ({error.mean():+.2f})" if len(part) else ""

    by_sunlight = ["shortwave", "guarded", "toa", "hybrid"]
    shared = rows.dropna(subset=by_sunlight)
    complete = rows.dropna(subset=SCHEMES)
    return (
        {"values": f"{len(shared):,}"}
        | {scheme: score(shared, scheme) for scheme in by_sunlight}
        | {"with Rn and G": f"{len(complete):,}", "shortwave there": score(complete, "shortwave")}
        | {"evaporative-fraction": score(complete, "evaporative-fraction")}
    )


def period_means(rows: pd.DataFrame, step: str, min_days: int) -> pd.DataFrame:
    rows = rows.dropna(subset=["shortwave", "toa"])
    groups = rows.groupby(["site", step_start(rows["time"].to_numpy(), step)])
    columns = groups[[*SCHEMES, "observed"]]
    means, counts = columns.mean(), columns.count()
    return means.where(counts.eq(counts["observed"], axis=0) & (counts >= min_days))


def print_markdown_table(cells_by_row: dict[str, dict[str, object]]) -> None:
    header = ["", *next(iter(cells_by_row.values()))]
    body = [[name, *cells.values()] for name, cells in cells_by_row.items()]
    for line in (header, ["---"] * len(header), *body):
        print("|", " | ".join(line), "|")


@threadpool_limits.wrap(1)
def main(path: str) -> None:
    plan, table = plan_and_table(path)
    site = table["le"].places["site"]
    all_rows = cross_validate(plan, table, table["le"].places["group"])
    rows = all_rows[all_rows["overpass"] == SHOWN]
    groups = {f"at {time}": part for time, part in all_rows.groupby("overpass")}
    groups |= {f"sky {name}": part for name, part in rows.groupby("sky", observed=True)}
    groups |= dict(list(rows.groupby("biome")))
    for step, days in {"8day": 5, "month": 20, "year": 240}.items():
        groups[f"{step} means"] = period_means(rows, step, days)
    is_forest = plan.towers.sites["igbp"].isin(FORESTS).to_numpy()[site]
    crossed = cross_validate(plan, table, is_forest).query("overpass == @SHOWN")
    groups["forest, trained on the rest"] = crossed[crossed["biome"].isin(FORESTS)]
    groups["the rest, trained on forest"] = crossed[~crossed["biome"].isin(FORESTS)]
    plan, table = plan_and_table(path, "towers.closure=bowen")
    closed = cross_validate(plan, table, table["le"].places["group"])
    groups["closure: bowen"] = closed[closed["overpass"] == SHOWN]
    print("RMSE (bias), at", SHOWN, "unless another time is named\n")
    print_markdown_table({name: scores(part) for name, part in groups.items()})
    for time, part in all_rows.dropna(subset="shortwave").groupby("overpass"):
        r2 = part["shortwave"].corr(part["observed"]) ** 2
        error = part["Rs_d error"]
        print(f"{time}: R² of shortwave {r2:.2f}, RMSE of Rs_d {np.sqrt((error**2).mean()):.2f}")


if __name__ == "__main__":
    main(sys.argv[1])
