"""How time and memory grow: `python benchmarks/scale.py [workers | METHOD...]`."""

import sys
from pathlib import Path
from typing import Any

import data
import pandas as pd
from harness import DATA, run_cloudflux

from cloudflux import Job
from cloudflux.engine.plan.planning import make_plan
from cloudflux.methods import METHODS
from cloudflux.variables import IGBP_CLASSES

# Resolution and days: a base, ten times the period, and ten times the cells.
SIZES = ((0.25, 32), (0.25, 320), (0.079, 32))
LEARNED = ("dnn-met", "lightgbm", "random-forest", "wecann", "auto")
OPTIONS: dict[str, dict[str, Any]] = {  # they only shorten the fits, except WECANN's fewer draws
    "dnn-met": {"epochs": 20},
    "wecann": {"holdout": "blocks", "noise": {"d": {"share": 0.1}}, "draws": 10},
    "bess-respiration": {"steps": 2000, "folds": 2},
    "daily-et": {"scheme": "toa", "overpass": "10:30"},
}


def towers() -> str:
    def make(path: Path) -> None:
        table = pd.read_csv(data.towers(32))
        table["time"] = data.dates(range(32))[table.groupby("site").cumcount()]
        table.assign(reco=1 + table["le"].abs() / 40).to_csv(path, index=False)

    return data.made("towers-daily.csv", make)


def grassland(resolution: float) -> str:
    classes = data.land(resolution).where(data.land(resolution) >= 0.5) * 0 + IGBP_CLASSES["GRA"]
    return data.made(f"grassland-{resolution}.zarr", classes.rename("class").to_zarr)


def inputs(name: str, resolution: float, days: int) -> dict[str, Any]:
    """The same generated fields stand in for every driver, scaled into its range."""
    stores = [data.daily_store(number, resolution, days) for number in range(4)]

    def like(number: int, units: str, scale: float, offset: float) -> dict[str, Any]:
        keys = {"variable": "le", "units": units, "scale": scale, "offset": offset}
        return {"files": stores[number]} | keys

    weather = {
        "air_temperature": like(0, "degC", 0.15, 5),
        "land_cover": {"files": grassland(resolution), "categorical": True},
    }
    if name == "bess":
        weather["shortwave"] = like(1, "W m-2", 1, 70)
        weather["relative_humidity"] = like(2, "1", 0.001, 0.5)
        return {"drivers": weather | {"lai": like(3, "1", 0.01, 1)}}
    if name == "bess-respiration":
        weather["gpp"] = like(1, "gC m-2 day-1", 0.03, 2)
        weather["net_radiation"] = like(2, "W m-2", 1, 70)
        return {"variable": "reco", "drivers": weather | {"le": {"files": stores[3]}}}
    if name == "daily-et":
        return {"drivers": {"le_overpass": like(0, "W m-2", 2, 0) | {"step": "day"}}}
    drivers = {"d": {"files": stores[3]}} if name in LEARNED else {}
    return {"products": data.named(stores[:3]), "drivers": drivers}


def growth(name: str) -> None:
    line = f"{name:19}"
    for resolution, days in SIZES:
        first, *_, last = data.dates(range(days)).strftime("%Y-%m-%d")
        job = data.job(resolution, 32, **inputs(name, resolution, days)) | {
            "time": {"start": first, "end": last, "step": "day"},
            "towers": {"files": towers(), "closure": "none"},
            "method": {"name": name} | OPTIONS.get(name, {}),
            "evaluation": {"folds": 2},
        }
        planned = make_plan(Job.load(job | {"output": str(DATA / "planned")})).worker_bytes
        if (resolution, days) == SIZES[0]:
            run_cloudflux(job)  # so that no kernel is compiled in what is measured
        cost, stages = run_cloudflux(job)
        line += f" | fit {stages['fit']:5.1f} s, map {stages['map']:5.1f} s, worker "
        line += (
            f"{cost.worker / 1e9:.2f} GB (plan {planned / 1e9:.2f}), driver {cost.own / 1e9:.2f}"
        )
    print(line, flush=True)


def workers() -> None:
    stores = [data.zarr_store(number, 0.25, 480) for number in range(data.PRODUCTS)]
    job = data.job(0.25, 480, products=data.named(stores))
    one, two = (run_cloudflux(job | {"cluster": {"workers": count}})[1]["map"] for count in (1, 2))
    print(f"map stage: {one:.1f} s on one worker and {two:.1f} s on two: {one / two:.2f} times")


if __name__ == "__main__":
    for each in sys.argv[1:] or [*METHODS, "workers"]:
        workers() if each == "workers" else growth(each)
