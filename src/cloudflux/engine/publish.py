"""The STAC Collection. It is written last, and names only files that are already whole."""

import json
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.catalog.writing import STAC_VERSION, extent, link, rfc3339
from cloudflux.clock import Clock
from cloudflux.engine import metadata
from cloudflux.engine.plan.planning import Plan
from cloudflux.errors import RunError
from cloudflux.evaluation.model import Model
from cloudflux.grid import GLOBE, Box, Grid, stac_box
from cloudflux.methods.layers import Layer
from cloudflux.output import paths
from cloudflux.output.collection import (
    FORMAT_FIELD,
    FORMAT_VERSION,
    PUBLISHED_FIELD,
    VERSION_FIELD,
    read_collection,
)
from cloudflux.output.paths import COLLECTION
from cloudflux.output.store import LAND_FRACTION
from cloudflux.output.versions import Version
from cloudflux.periods import ISO_DURATIONS, Periods
from cloudflux.storage import conditional

ZARR_TYPE = "application/vnd.zarr; version=3"
_EXTENSIONS = [
    f"https://stac-extensions.github.io/{name}/schema.json"
    for name in ("datacube/v2.3.0", "projection/v2.0.0", "zarr/v1.1.0")
]
_SECOND = np.timedelta64(1, "s")
# By key: the file, its media type, and its title.
_ASSETS = {
    "report": (paths.REPORT, "text/html", "Whether to trust this result"),
    "thumbnail": (paths.THUMBNAIL, "image/png", "The mean over time"),
    "checks": (paths.CHECKS, "application/json", "What the checks of the map found"),
    "steps": (paths.STEPS, "application/json", "Steps where a product starts, ends or has a gap"),
    "overview": (paths.OVERVIEWS, ZARR_TYPE, "The estimate on coarser grids"),
    "predictions": (paths.PREDICTIONS, "text/csv", "Predictions at the towers"),
    "skill": (paths.SKILL, "text/csv", "Skill of each method and product"),
    "skill-by-group": (
        paths.SKILL_BY_GROUP,
        "text/csv",
        "Skill by site, biome, zone and time scale",
    ),
    "sites": (paths.SITES, "text/csv", "The towers used"),
    "screening": (paths.SCREENING, "application/json", "What screening removed"),
    "model": (paths.MODEL, "application/json", "The fitted model"),
    "model-arrays": (
        paths.MODEL_ARRAYS,
        "application/octet-stream",
        "The model's arrays, in NumPy's format",
    ),
    "job": (paths.JOB, "application/json", "The resolved job, with the items that it read"),
    "record": (paths.RUN_LOG, "application/json", "The time and bytes of each stage"),
}


def describe_version(plan: Plan, model: Model, clock: Clock) -> None:
    """Write the version's own collection, which marks it as finished."""
    job, present = plan.job, storage.names_in(plan.version.folder)
    collection: dict[str, Any] = {
        "type": "Collection",
        "stac_version": STAC_VERSION,
        "stac_extensions": [],
        "id": job.id,
        "title": metadata.title(plan),
        "description": metadata.description(plan),
        "license": job.license,
        "keywords": [*job.variable, plan.method.name],
        FORMAT_FIELD: FORMAT_VERSION,
        VERSION_FIELD: plan.version.name,
        PUBLISHED_FIELD: clock.timestamp(),
        "links": [link("root", f"./{COLLECTION}")],
        "assets": {
            key: {
                "href": f"./{name}",
                "type": media_type,
                "title": title,
                "roles": [key if key in ("thumbnail", "overview") else "metadata"],
            }
            for key, (name, media_type, title) in _ASSETS.items()
            if name in present
        },
    }
    if job.grid:
        grid, periods = job.grid.build(), job.time.build()
        cube = _cube(grid, periods, [*model.layers(), LAND_FRACTION])
        collection |= {
            "stac_extensions": _EXTENSIONS,
            "extent": extent(stac_box(grid.box), periods.span[0], periods.span[1] - _SECOND),
            "assets": {"data": _data_asset(grid) | cube} | collection["assets"],
            "links": [*collection["links"], link("store", f"./{paths.STORE}", ZARR_TYPE)],
        } | cube
    elif plan.towers:
        collection["extent"] = extent(
            _box_around(*plan.towers.coordinates), plan.towers.times.min(), plan.towers.times.max()
        )
    storage.write_bytes(plan.version.url(COLLECTION), _encoded(collection))


def publish(version: Version, *, only_if_current: bool = False) -> str:
    """Point the output at a finished version, in one write. Returns the collection's URL."""
    collection = read_collection(version.folder).content
    for entry in (*collection["assets"].values(), *collection["links"]):
        if entry.get("rel") != "root":
            entry["href"] = storage.join(
                paths.version_folder(".", version.name), entry["href"].removeprefix("./")
            )

    def pointed(old: bytes | None) -> bytes:
        if only_if_current and json.loads(old or "{}").get(VERSION_FIELD) != version.name:
            raise RunError(
                f"version {version.name} is extended, but a run has published another since, "
                "which stays. Run `cloudflux extend` again to extend that one."
            )
        return _encoded(collection)

    url = storage.join(version.output, COLLECTION)
    conditional.update(url, pointed)
    return url


def _data_asset(grid: Grid) -> dict[str, Any]:
    return {
        "href": f"./{paths.STORE}",
        "type": ZARR_TYPE,
        "title": "The estimate and its uncertainty",
        "roles": ["data"],
        "zarr:consolidated": True,
        "zarr:node_type": "group",
        "zarr:zarr_format": 3,
        "proj:code": "EPSG:4326",
        "proj:shape": list(grid.shape),
        "proj:transform": [grid.resolution, 0, grid.west, 0, grid.resolution, grid.south],
    }


def _cube(grid: Grid, periods: Periods, layers: list[Layer]) -> dict[str, Any]:
    time = [rfc3339(periods.starts[0]), rfc3339(periods.starts[-1])]
    dimensions: dict[str, Any] = {
        "time": {"type": "temporal", "extent": time, "step": ISO_DURATIONS[periods.step]}
    }
    for name, axis, centres in (("lat", "y", grid.lat), ("lon", "x", grid.lon)):
        span = [float(centres[0]), float(centres[-1])]
        dimensions[name] = {
            "type": "spatial",
            "axis": axis,
            "extent": span,
            "step": grid.resolution,
            "reference_system": 4326,
        }
    variables = {
        layer.name: {
            "dimensions": ["lat", "lon"] if layer.is_static else ["time", "lat", "lon"],
            "type": "data",
            "description": layer.attrs["long_name"],
            "data_type": layer.dtype,
        }
        | ({"unit": layer.attrs["units"]} if "units" in layer.attrs else {})
        for layer in layers
    }
    return {"cube:dimensions": dimensions, "cube:variables": variables}


def _box_around(lat: np.ndarray, lon: np.ndarray) -> Box:
    known = np.isfinite(lat + lon)
    if not known.any():
        return GLOBE
    return lon[known].min(), lat[known].min(), lon[known].max(), lat[known].max()


def _encoded(collection: dict[str, Any]) -> bytes:
    return json.dumps(collection, indent=1, allow_nan=False).encode()
