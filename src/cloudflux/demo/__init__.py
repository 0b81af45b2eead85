"""The whole pipeline on a generated planet, scored against its known truth."""

import logging
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cloudflux import api, storage
from cloudflux.demo.files import JOB, write_inputs
from cloudflux.demo.picture import save_picture
from cloudflux.demo.planet import Planet, coarsened
from cloudflux.engine.run import run_job
from cloudflux.errors import InputError
from cloudflux.grid import Grid
from cloudflux.job import Job

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Demo:
    result: api.Result
    errors: dict[str, float]  # RMSE against the truth, by product and method
    job: Path
    picture: Path


def run_demo(folder: Path) -> Demo:
    job_file, picture = folder / "job.yaml", folder / "map.png"
    _claim(folder, job_file)
    log.info("generating a planet, three products and their towers in %s", folder)
    random = np.random.default_rng(7)
    planet = Planet.generate(random)
    write_inputs(planet, folder.absolute(), random)
    job = Job.load(job_file, output=folder / "output")
    result, truth = api.run(job), coarsened(planet.truth, 1)
    log.info("mapping each product and the other methods, to score them against the truth")
    maps = _rivals(job) | {"dolce": result.open()["le"].to_numpy()}
    areas = Grid.from_box(1).cell_areas()
    errors = {
        name: float(
            np.ma.average(
                np.ma.masked_invalid((values - truth) ** 2),
                weights=np.broadcast_to(areas, truth.shape),
            )
            ** 0.5
        )
        for name, values in maps.items()
    }
    save_picture(result.open(), truth, picture)
    return Demo(result, errors, job_file, picture)


def _claim(folder: Path, job_file: Path) -> None:
    """Use an empty folder or an untouched demo, so that nobody's work is overwritten."""
    is_demo = job_file.is_file() and job_file.read_bytes() == JOB.encode()
    if not is_demo and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} holds other files, or an edited demo. Name a new folder.")
    storage.write_bytes(str(job_file), JOB.encode())


def _rivals(job: Job) -> dict[str, np.ndarray]:
    """The mean of a single product is that product, on the job's grid."""
    base = job.model_dump(exclude_unset=True, exclude={"towers", "compare"}) | {
        "cluster": {"workers": 0}
    }
    jobs = {
        name: base | {"method": "mean", "products": {name: spec}}
        for name, spec in base["products"].items()
    }
    jobs |= {choice.name: base | {"method": choice.name} for choice in job.compare}
    quiet = logging.getLogger("cloudflux")
    level = quiet.level
    quiet.setLevel(logging.WARNING)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            return {name: _mapped(Job.load(each, output=scratch)) for name, each in jobs.items()}
    finally:
        quiet.setLevel(level)


def _mapped(job: Job) -> np.ndarray:
    version = run_job(job, write_report=lambda *_: None)  # nobody would read its report
    return api.open(version.folder)["le"].to_numpy()
