"""What is said about a result: its store's global attributes, and its resolved job."""

import platform
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from cloudflux._version import __version__
from cloudflux.catalog.presets import presets
from cloudflux.catalog.writing import rfc3339
from cloudflux.grid import Grid
from cloudflux.job import Job
from cloudflux.job.job import keys_that_matter
from cloudflux.periods import ISO_DURATIONS, Periods
from cloudflux.releases import CORRECTIONS
from cloudflux.storage.secrets import without_secrets
from cloudflux.variables import FLUXES

if TYPE_CHECKING:  # the report's tasks import this module, and a plan would bring pandas with it
    from cloudflux.engine.plan.planning import Plan

_LIBRARIES = ("numpy", "numba", "scipy", "pandas", "lightgbm", "zarr", "distributed")


def title(plan: "Plan") -> str:
    fluxes = ", ".join(FLUXES[flux].long_name for flux in plan.job.variable)
    return f"{plan.job.id}: {fluxes}"


def description(plan: "Plan") -> str:
    job = plan.job
    inputs = ", ".join([*job.products, *job.drivers])
    made = f"Estimated by cloudflux with the {plan.method.name} method"
    return job.description or (f"{made}, from {inputs}." if inputs else f"{made}.")


def credits(plan: "Plan") -> list[str]:
    """Whom to cite: the presets' data sets, and the method's paper."""
    used = dict.fromkeys(spec.preset for spec in plan.job.inputs.values() if spec.preset)
    of_presets = [
        f"{presets()[name].title}: {presets()[name].credit} ({presets()[name].license})"
        for name in used
    ]
    return [*of_presets, plan.method.reference] if plan.method.reference else of_presets


def global_attributes(plan: "Plan", grid: Grid, periods: Periods, created: str) -> dict[str, Any]:
    source = f"cloudflux {__version__}"
    attrs = {
        "Conventions": "CF-1.11, ACDD-1.3",
        "id": plan.job.id,
        "title": title(plan),
        "summary": description(plan),
        "keywords": ", ".join(
            ["land flux", *(FLUXES[flux].long_name for flux in plan.job.variable)]
        ),
        "source": f"{source}, method {plan.method.name}",
        "history": f"{created} written by {source}",
        "date_created": created,
        "product_version": plan.version.name,
        "license": plan.job.license,
        "processing_level": "4",
        "cdm_data_type": "Grid",
        "geospatial_bounds_crs": "EPSG:4326",
        "time_coverage_start": rfc3339(periods.span[0]),
        "time_coverage_end": rfc3339(periods.span[1]),
        "time_coverage_resolution": ISO_DURATIONS[periods.step],
    }
    for axis, centres, units in (
        ("lat", grid.lat, "degrees_north"),
        ("lon", grid.lon, "degrees_east"),
    ):
        parts = {
            "min": float(centres[0]),
            "max": float(centres[-1]),
            "units": units,
            "resolution": f"{grid.resolution:g} degree",
        }
        attrs |= {f"geospatial_{axis}_{name}": value for name, value in parts.items()}  # type: ignore[misc]
    references = credits(plan)
    if references:
        attrs["references"] = "\n".join(references)
    return attrs


def job_keys(job: Job) -> dict[str, Any]:
    return without_secrets(keys_that_matter(job, exclude={"cluster"}))


def software_versions() -> dict[str, str]:
    own = {"cloudflux": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def resolved_job(plan: "Plan") -> dict[str, Any]:
    """The job with all that it takes to repeat it: options, software, items and decisions."""
    return {
        "job": job_keys(plan.job),
        "seed": plan.job.seed,
        "options": {
            label: method.options.model_dump(mode="json") for label, method in plan.methods.items()
        },
        "versions": software_versions(),
        "corrections": list(CORRECTIONS),  # that this release has, whether or not they apply
        "inputs": plan.fingerprints,
        "decisions": {
            key: [decision.to_json() for decision in source.decisions]
            for key, source in plan.grids.items()
        },
        "tower_decisions": [
            decision.to_json() | {"for": subjects}
            for decision, subjects in (plan.towers.towers.decisions if plan.towers else {}).items()
        ],
        "findings": [finding.to_json() for finding in plan.findings],
    }
