"""The whole pipeline on a generated planet, scored against its known truth."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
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
_SEED = 7
_RESOLUTION = 1  # of the job's grid, in degrees


@dataclass(frozen=True)
class Demo:
    """What the demo made."""

    result: api.Result
    errors: dict[str, float]  # RMSE against the truth in W m-2, by product and method
    job_file: Path
    picture: Path


def run_demo(folder: Path) -> Demo:
    """Generate the inputs in a folder, merge them, and score every estimate against the truth."""
    job_file = folder / "job.yaml"
    _write_job_file(job_file)
    log.info("generating a planet, three products and their towers in %s", folder)
    random = np.random.default_rng(_SEED)
    planet = Planet.generate(random)
    write_inputs(planet, folder.absolute(), random)
    job = Job.load(job_file, output=folder / "output")
    result = api.run(job)

    log.info("mapping each product and the other methods, to score them against the truth")
    truth = coarsened(planet.truth, _RESOLUTION)
    estimates = _map_baselines(job) | {"dolce": result.open()["le"].to_numpy()}
    errors = {name: _area_weighted_rmse(values, truth) for name, values in estimates.items()}
    picture = folder / "map.png"
    save_picture(result.open(), truth, picture)
    return Demo(result, errors, job_file, picture)


def _write_job_file(job_file: Path) -> None:
    """Write only into an empty folder or an unedited demo, so that nobody's work is overwritten."""
    folder = job_file.parent
    is_demo = job_file.is_file() and job_file.read_bytes() == JOB.encode()
    if not is_demo and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} holds other files, or an edited demo. Name a new folder.")
    storage.write_bytes(str(job_file), JOB.encode())


def _map_baselines(job: Job) -> dict[str, np.ndarray]:
    """Each product alone, and each method that the job compares with, on the job's grid."""
    shared_keys = job.model_dump(exclude_unset=True, exclude={"towers", "compare"})
    shared_keys["cluster"] = {"workers": 0}
    jobs = {}
    for name, product in shared_keys["products"].items():
        # The mean of one product is that product.
        jobs[name] = shared_keys | {"method": "mean", "products": {name: product}}
    for method in job.compare:
        jobs[method.name] = shared_keys | {"method": method.name}
    with _logging_only_warnings(), tempfile.TemporaryDirectory() as scratch:
        return {name: _map_le(Job.load(keys, output=scratch)) for name, keys in jobs.items()}


def _map_le(job: Job) -> np.ndarray:
    version = run_job(job, write_report=lambda *_: None)  # nobody would read its report
    return api.open(version.folder)["le"].to_numpy()


@contextmanager
def _logging_only_warnings() -> Iterator[None]:
    logger = logging.getLogger("cloudflux")
    previous_level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(previous_level)


def _area_weighted_rmse(estimate: np.ndarray, truth: np.ndarray) -> float:
    squared_errors = np.ma.masked_invalid((estimate - truth) ** 2)
    areas = np.broadcast_to(Grid.from_box(_RESOLUTION).cell_areas(), truth.shape)
    return float(np.ma.average(squared_errors, weights=areas) ** 0.5)
