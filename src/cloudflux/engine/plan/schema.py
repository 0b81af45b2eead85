"""The names and kinds of a job's inputs, as its methods are told them."""

from dataclasses import replace

import numpy as np

from cloudflux.engine.features.tower_inputs import TowerInputs
from cloudflux.inputs import Source
from cloudflux.job import Job
from cloudflux.job.inputs import FROM_ELEVATION
from cloudflux.job.overpasses import TIME_DRIVERS, role_of
from cloudflux.methods.rows import Schema
from cloudflux.variables import VARIABLES


def declared_schema(job: Job) -> Schema:
    """The inputs' names alone, which are known before any file is opened."""
    return Schema({flux: tuple(job.products_of(flux)) for flux in job.variable}, tuple(job.drivers))


def input_schema(job: Job, sources: dict[str, Source], towers: TowerInputs | None) -> Schema:
    """The inputs' names, with what their files show: which are static, and in what units."""
    categorical = tuple(
        name
        for name, spec in job.drivers.items()
        if (sources[name].spec if name in sources else spec).categorical
    )

    def is_static(name: str) -> bool:
        derivation = job.drivers[name].derivation
        if derivation:
            return derivation.kind in FROM_ELEVATION
        if name in sources:
            return sources[name].timeline.kind == "static"
        return bool(towers and towers.is_static(name))

    def meaning(name: str) -> str:
        """What must stay the same, for a driver that is not converted to known units."""
        derivation = job.drivers[name].derivation
        if derivation:
            return " ".join(map(str, derivation))
        if role_of(name) in VARIABLES or name in (*categorical, *TIME_DRIVERS.values()):
            return ""
        return sources[name].units if name in sources else str(job.drivers[name].units or "")

    towers_have_places = bool(towers and np.isfinite(towers.coordinates[0]).any())
    return replace(
        declared_schema(job),
        categorical=categorical,
        static=tuple(filter(is_static, job.drivers)),
        step=job.time.step,
        has_places=bool(job.grid) or towers_have_places,
        is_gridded=bool(job.grid),
        labels=towers.labels if towers else {},
        meanings={name: meaning(name) for name in job.drivers if meaning(name)},
    )
