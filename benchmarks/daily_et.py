"""Compare the daily-et schemes at held-out sites: `python benchmarks/daily_et.py JOB`.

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
SHOWN = "11:00"


def planned(path: str, *settings: str) -> tuple[Plan, Table]:
    """With every scheme at every half hour, on the days whose latent heat has no gap."""
    methods = [
        {"name": "daily-et", "overpass": time, "label": f"{scheme} {number}"} | OPTIONS[scheme]
        for scheme in SCHEMES
        for number, time in enumerate(map(sunlight.clock, sunlight.HOURS))
    ]
    with tempfile.TemporaryDirectory() as output:
        chosen = [f"method={methods[0]}", f"compare={methods[1:]}", "variable=le", *settings]
        plan = make_plan(job := Job.load(path, output=output, settings=chosen))
    table = pair(job, plan.towers, plan.recipe, {})[0]
    whole = take_readings(job, job.towers, plan.towers.towers, [Reading("le")])[Reading("le")]
    return plan, take(table, np.isfinite(whole))


def held_out(plan: Plan, table: Table, folds: np.ndarray) -> pd.DataFrame:
    """A row per site, day and overpass, with a column per scheme."""
    parts = []
    for fold in np.unique(folds):
        state = plan.method.fitted(take(table, folds != fold)).state
        test = take(table, folds == fold)
        places, sites = test["le"].places, plan.towers.sites.iloc[test["le"].places["site"]]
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
                "Rs_d error": sunlight.daily_shortwave(state, sun, inputs)[0] - daily,
            }
            parts.append(
                (pd.DataFrame(fluxes) * MJ_A_DAY).assign(
                    site=sites.index,
                    biome=sites["igbp"].to_numpy(),
                    time=places["time"],
                    overpass=sunlight.clock(hour),
                    sky=pd.cut(daily / sun.daily_toa, [0, 0.25, 0.5, 0.75, 2]),
                )
            )
    return pd.concat(parts, ignore_index=True)


def scores(rows: pd.DataFrame) -> dict[str, object]:
    """The schemes on the days that they share; evaporative fraction on fewer."""

    def score(part: pd.DataFrame, scheme: str) -> str:
        error = part[scheme] - part["observed"]
        return f"{np.sqrt((error**2).mean()):.2f} ({error.mean():+.2f})" if len(part) else ""

    usual = ["shortwave", "guarded", "toa", "hybrid"]
    shared, every = rows.dropna(subset=usual), rows.dropna(subset=SCHEMES)
    return (
        {"values": f"{len(shared):,}"}
        | {scheme: score(shared, scheme) for scheme in usual}
        | {"with Rn and G": f"{len(every):,}", "shortwave there": score(every, "shortwave")}
        | {"evaporative-fraction": score(every, "evaporative-fraction")}
    )


def averaged(rows: pd.DataFrame, step: str, least_days: int) -> pd.DataFrame:
    rows = rows.dropna(subset=["shortwave", "toa"])
    groups = rows.groupby(["site", step_start(rows["time"].to_numpy(), step)])
    means, counts = (groups[[*SCHEMES, "observed"]].agg(each) for each in ("mean", "count"))
    return means.where(counts.eq(counts["observed"], axis=0) & (counts >= least_days))


@threadpool_limits.wrap(1)
def main(path: str) -> None:
    plan, table = planned(path)
    site = table["le"].places["site"]
    every = held_out(plan, table, table["le"].places["group"])
    rows = every[every["overpass"] == SHOWN]
    groups = {f"at {time}": part for time, part in every.groupby("overpass")}
    groups |= {f"sky {name}": part for name, part in rows.groupby("sky", observed=True)}
    groups |= dict(list(rows.groupby("biome")))
    for step, days in {"8day": 5, "month": 20, "year": 240}.items():
        groups[f"{step} means"] = averaged(rows, step, days)
    is_forest = plan.towers.sites["igbp"].isin(FORESTS).to_numpy()[site]
    crossed = held_out(plan, table, is_forest).query("overpass == @SHOWN")
    groups["forest, trained on the rest"] = crossed[crossed["biome"].isin(FORESTS)]
    groups["the rest, trained on forest"] = crossed[~crossed["biome"].isin(FORESTS)]
    plan, table = planned(path, "towers.closure=bowen")
    closed = held_out(plan, table, table["le"].places["group"])
    groups["closure: bowen"] = closed[closed["overpass"] == SHOWN]
    found = {name: scores(part) for name, part in groups.items()}
    print("RMSE (bias), at", SHOWN, "unless another time is named\n")
    header = ["", *next(iter(found.values()))]
    for line in (header, ["---"] * len(header), *([x, *y.values()] for x, y in found.items())):
        print("|", " | ".join(line), "|")
    for time, part in every.dropna(subset="shortwave").groupby("overpass"):
        r2, error = part["shortwave"].corr(part["observed"]) ** 2, part["Rs_d error"]
        print(f"{time}: R² of shortwave {r2:.2f}, RMSE of Rs_d {np.sqrt((error**2).mean()):.2f}")


if __name__ == "__main__":
    main(sys.argv[1])
