"""What an output holds, from its collection and its store's metadata alone."""

import math
from typing import Any

import numpy as np
import xarray as xr

from cloudflux import storage
from cloudflux.analysis.cube import Cube
from cloudflux.evaluation.statements import independence_notes, scored_where
from cloudflux.evaluation.stored_skill import read_skill
from cloudflux.indexing import count_parts
from cloudflux.output.collection import read_collection
from cloudflux.storage.link import Link
from cloudflux.storage.urls import beside

_SKILL_COLUMNS = ("variable", "name", "kind", "rmse", "bias", "r", "kge", "n", "sites")
_FLOAT32_BYTES = 4


def describe(output: str, access: str | None = None) -> dict[str, Any]:
    """An output's version, grid, steps, layers, skill and files, as values that JSON can hold."""
    collection = read_collection(storage.absolute(output), access)
    content = collection.content
    urls = {key: collection.resolve(asset["href"]) for key, asset in collection.assets.items()}
    description = {key: content.get(key) for key in ("id", "description", "license")}
    description |= {key: content.get(f"cloudflux:{key}") for key in ("version", "published")}
    if "data" in urls:
        description |= _describe_store(Cube.open(urls["data"], access))
    if "skill" in urls:
        description |= _describe_skill(Link(beside(urls["skill"], ""), access))
    description["assets"] = {key: storage.public(url) for key, url in urls.items()}
    return description


def _describe_skill(folder: Link) -> dict[str, Any]:
    skill, _ = read_skill(folder)
    notes = []
    for flux, rows in skill.groupby("variable", sort=False):
        prefix = f"{flux}: " if len(rows) < len(skill) else ""
        notes += [prefix + note for note in independence_notes(rows.to_dict("records"))]
    table = skill[list(_SKILL_COLUMNS)].astype(object)
    return {
        "scored": scored_where(skill.to_dict("records")),
        "skill": table.where(table.notna(), None).to_dict("records"),
        "skill_notes": notes,
    }


def _describe_store(cube: Cube) -> dict[str, Any]:
    data, grid = cube.data, cube.grid
    time_bounds = data["time_bounds"].to_numpy()
    layer_with_time = next(layer for layer in data.data_vars.values() if layer.ndim == 3)
    return {
        "grid": {"resolution": grid.resolution, "bbox": list(grid.box), "shape": list(grid.shape)},
        "time": {
            "start": str(time_bounds[0, 0])[:10],
            "end": str(time_bounds[-1, 1] - np.timedelta64(1, "s"))[:10],
            "steps": len(time_bounds),
            "step": data.attrs.get("time_coverage_resolution"),
        },
        "variables": {
            name: _describe_layer(layer) for name, layer in sorted(data.data_vars.items())
        },
        "reads": _reading_costs(layer_with_time),
    }


def _describe_layer(layer: xr.DataArray) -> dict[str, Any]:
    return {
        "long_name": layer.attrs.get("long_name", ""),
        "units": layer.attrs.get("units", ""),
        "dtype": str(layer.dtype),
        "dimensions": list(layer.dims),
        "chunk": list(layer.encoding["chunks"]),
        "shard": list(layer.encoding.get("shards") or ()) or None,
    }


def _reading_costs(layer: xr.DataArray) -> dict[str, dict[str, int]]:
    """The chunks, and their uncompressed bytes, that one cell's series and one step's map take."""
    chunk_shape = layer.encoding["chunks"]
    along_time, along_lat, along_lon = map(count_parts, layer.shape, chunk_shape)
    chunk_bytes = _FLOAT32_BYTES * math.prod(chunk_shape)
    chunk_counts = {"series": along_time, "map": along_lat * along_lon}
    return {
        name: {"chunks": count, "most_bytes": count * chunk_bytes}
        for name, count in chunk_counts.items()
    }
