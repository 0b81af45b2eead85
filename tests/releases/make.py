"""Keep what the installed release stores and offers: `python tests/releases/make.py`.

Run it once for each release. It writes two files, named by the release's number:

- NUMBER.json describes the public surface (see surface.py).
- NUMBER.zip holds generated inputs and what the release stored from them. Every path in it is in
  fsspec's memory, so that the versions have the same names on any machine.
"""

import contextlib
import io
import json
import runpy
import sys
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import fsspec
import numpy as np
import pandas as pd
import xarray as xr
import yaml

import cloudflux
from cloudflux import storage
from cloudflux.catalog.indexing import add_to_catalog
from cloudflux.engine.plan import shaping
from cloudflux.methods import METHODS
from cloudflux.operations.registering import register
from cloudflux.physics import solar

TESTS = Path(__file__).parents[1]
EXAMPLES = TESTS.parent / "examples"
ROOT = "memory:///release"
MEMORY = fsspec.filesystem("memory")
# Small settings for the methods that take any products and drivers.
GENERAL_METHODS = [
    *({"name": name} for name in ("mean", "median", "robust-mean", "dolce", "bma")),
    {"name": "triple-collocation"},
    {"name": "dnn-met", "epochs": 15},
    {"name": "lightgbm", "trees": 20},
    {"name": "random-forest", "trees": 10},
    {"name": "wecann", "samples": 500},
    {"name": "auto"},
]


def write_json(name, content):
    MEMORY.pipe_file(f"{ROOT}/{name}", json.dumps(content, indent=1).encode())


def uploaded(job, folder, name):
    """Copy a folder of inputs into the archive. Returns the job that reads them there."""
    MEMORY.put(f"{folder}/", f"{ROOT}/{name}", recursive=True)
    return json.loads(json.dumps(job, default=str).replace(str(folder), f"{ROOT}/{name}"))


def ending(job, end):
    return job | {"time": job["time"] | {"end": end}}


@contextlib.contextmanager
def dying_after(map_tasks):
    """Stop a run as it is about to write the checkpoint of its next map task."""
    from faults import intercepting

    write, checkpoints = storage.write_bytes, set()

    def dying(url, data):
        if "/records/map/" in url:
            checkpoints.add(storage.name_of(url))
        if len(checkpoints) > map_tasks and "/leases/" not in url:
            raise InterruptedError
        write(url, data)

    with intercepting(write_bytes=dying), contextlib.suppress(InterruptedError):
        yield


def merging_job(folder):
    """Three products of 24 months, of which the job maps 12. One has to be rechunked."""
    from generated import cube, merge_job, months, save

    job = merge_job(folder, steps=24, resolution=30, sites=12)
    # Without this, the outputs would hold the real land mask, which is not ours.
    land = cube(lambda _, lat, lon: (lon != -45) * 0.75, resolution=30, time=months(1), units="1")
    land = land.rename(le="land").isel(time=0, drop=True)
    job["land"] = {"files": save(land, folder / "land.nc")}
    return uploaded(ending(job, "2004-12") | {"layout": {"task": [6, 3, 6]}}, folder, "inputs")


def store_runs(job):
    write_json("job.json", job)
    cloudflux.run(job, output=f"{ROOT}/finished")
    with dying_after(map_tasks=3):
        cloudflux.run(job, output=f"{ROOT}/unfinished")


def store_extensions(job):
    """Both are sharded, and began with a time block that is not full."""
    job = job | {"layout": {"task": [6, 3, 6], "chunk": [3, 3, 3]}}
    write_json("extended-job.json", job)
    with mock.patch.object(shaping, "SHARD_ABOVE", 0):
        for name in ("extended", "half-extended"):
            cloudflux.run(ending(job, "2004-04"), output=f"{ROOT}/{name}")
    cloudflux.extend(job, output=f"{ROOT}/extended")
    with dying_after(map_tasks=3):
        cloudflux.extend(job, output=f"{ROOT}/half-extended")


def store_netcdf_tower_runs(job, scratch):
    """Two runs on NetCDF towers that declare a valid range. One's towers have values beyond it."""
    for name, odd_value in (("in-range", 50), ("out-of-range", 900)):
        folder = scratch / name
        folder.mkdir()
        for number, lat in enumerate((-45, -15, 15, 45)):
            le = 70 + number + 20 * np.sin(np.arange(24))
            le[5] = odd_value
            attrs = {"units": "W m-2", "valid_range": [-100.0, 800.0]}
            variables = {"LE": ("time", le, attrs), "latitude": lat, "longitude": 15.0}
            times = pd.date_range("2004-01", periods=24, freq="MS")
            xr.Dataset(variables, {"time": times}).to_netcdf(folder / f"XX-Ge{number}.nc")
        towers = uploaded({"files": f"{folder}/*.nc", "closure": "none"}, folder, f"{name}-towers")
        write_json(f"{name}-job.json", job | {"towers": towers})
        cloudflux.run(job | {"towers": towers}, output=f"{ROOT}/{name}")


def store_catalog(job):
    """A static catalog of the three products, in which the finished output is registered too."""
    for name, product in job["products"].items():
        add_to_catalog(f"{ROOT}/catalog", name, [product["files"]], None)
    register(f"{ROOT}/finished", f"{ROOT}/catalog")


def store_model(name, fitting_job, mapping_job, scratch):
    """The saved model, a job that applies it, and the maps that this release makes with it."""
    fitted = cloudflux.run(fitting_job, output=scratch / name)
    for file in (scratch / name / "versions" / fitted.version).glob("model.*"):
        MEMORY.put_file(str(file), f"{ROOT}/models/{name}/{file.name}")
    job = mapping_job | {"model": f"{ROOT}/models/{name}/model.json", "output": None}
    job |= {"method": None, "towers": None}
    write_json(f"models/{name}/job.json", job)
    maps = cloudflux.run(job, output=scratch / f"{name}-map").open().drop_vars("land_fraction")
    buffer = io.BytesIO()
    np.savez(buffer, **{layer: maps[layer].to_numpy() for layer in maps.data_vars})
    MEMORY.pipe_file(f"{ROOT}/models/{name}/maps.npz", buffer.getvalue())


def store_general_models(job, scratch):
    drivers = {"b_before": {"derived": "lag", "of": "b"}, "sun": {"derived": "toa_radiation"}}
    job = ending(job, "2005-12") | {"drivers": drivers, "evaluation": {"folds": 2}}
    for method in GENERAL_METHODS:
        store_model(method["name"], job | {"method": method}, ending(job, "2004-04"), scratch)


def example_job(name, scratch):
    """An example's job on a grid, with its generated inputs in the archive."""
    folder = scratch / f"{name}-inputs"
    runpy.run_path(str(EXAMPLES / name / "generate.py"))["write"](folder)
    cells = pd.read_csv(folder / "cells.csv")
    (folder / "cells.csv").unlink()
    text = (EXAMPLES / name / "grid.yaml").read_text().replace("generated/", f"{folder}/")
    return uploaded(yaml.safe_load(text) | {"cluster": {"workers": 0}}, folder, name), cells


def store_bess_models(scratch):
    job, cells = example_job("bess", scratch)
    few_days = ending(job, "2020-12-03")
    store_model("bess", few_days, few_days, scratch)

    shortwave = job["drivers"]["shortwave"]
    drivers = {name: job["drivers"][name] for name in ("air_temperature", "land_cover")}
    drivers["gpp"] = shortwave | {"scale": 0.03, "units": "gC m-2 day-1"}
    drivers["le"] = shortwave | {"scale": 0.3}
    drivers["net_radiation"] = shortwave | {"scale": 0.6}
    cells["reco"] = 0.5 + 0.4 * cells["gpp"] * np.exp(0.03 * cells["air_temperature"])
    cells[["site", "lat", "lon", "time", "reco"]].to_csv(scratch / "reco.csv")
    job |= {"variable": "reco", "drivers": drivers, "towers": {"files": str(scratch / "reco.csv")}}
    job["method"] = {"name": "bess-respiration", "steps": 2000, "folds": 2}
    job["evaluation"] = {"folds": 2}
    store_model("bess-respiration", job, ending(job, "2020-12-03"), scratch)


def store_daily_et_model(scratch):
    """Its networks are trained on generated half-hours, where latent heat is 0.4 of shortwave."""
    random, sites = np.random.default_rng(0), []
    times = pd.date_range("2021-04-01", periods=48 * 130, freq="30min")
    middles = (times + pd.Timedelta(minutes=15)).to_numpy()
    for lat in (40, 44, 48):
        clearness = random.uniform(0.3, 0.8, 130).repeat(48)
        shortwave = clearness * solar.toa_radiation(lat, 0, middles)
        site = {"site": f"generated-{lat}", "lat": lat, "lon": 0, "utc_offset": 0, "time": times}
        sites.append(pd.DataFrame(site | {"le": 0.4 * shortwave, "shortwave": shortwave}))
    pd.concat(sites).to_csv(scratch / "half-hours.csv", index=False)
    job, _ = example_job("daily-et", scratch)
    fitting_job = {key: job[key] for key in ("id", "variable", "method", "cluster")}
    fitting_job["time"] = {"step": "day"}
    fitting_job["towers"] = {"files": str(scratch / "half-hours.csv"), "closure": "none"}
    store_model("daily-et", fitting_job, job, scratch)


def write_archive(path):
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name in MEMORY.find(ROOT):
            if "/leases/" not in name:  # they name the machine
                archive.writestr(name.removeprefix("/"), MEMORY.cat_file(name))


def main():
    sys.path.append(str(TESTS))
    from releases.surface import describe_surface

    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        job = merging_job(scratch / "inputs")
        store_runs(job)
        store_extensions(job)
        store_netcdf_tower_runs(job, scratch)
        store_catalog(job)
        store_general_models(job, scratch)
        store_bess_models(scratch)
        store_daily_et_model(scratch)
    assert storage.names_in(f"{ROOT}/models") == set(METHODS), "store a model of every method"
    here = Path(__file__).parent
    write_archive(here / f"{cloudflux.__version__}.zip")
    surface = json.dumps(describe_surface(), indent=1, sort_keys=True)
    (here / f"{cloudflux.__version__}.json").write_text(surface + "\n")


if __name__ == "__main__":
    main()
