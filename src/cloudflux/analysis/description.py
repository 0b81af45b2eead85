"""What an output holds, from its collection and its store's metadata alone."""

import json
import math
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.analysis.cube import Cube
from cloudflux.indexing import count_parts
from cloudflux.output.collection import read_collection, scored_where
from cloudflux.storage.link import Link
from cloudflux.tables.own_csv import parse_csv

_SKILL = ("variable", "name", "kind", "rmse", "bias", "r", "kge", "n", "sites")


def describe(output: str, access: str | None = None) -> dict[str, Any]:
    """Plain values, fit for JSON."""
    document = read_collection(storage.absolute(output), access)
    content = document.content
    urls = {key: document.resolve(asset["href"]) for key, asset in document.assets.items()}
    found = {key: content.get(key) for key in ("id", "description", "license")}
    found |= {key: content.get(f"cloudflux:{key}") for key in ("version", "published")}
    if "data" in urls:
        found |= _store(Cube.open(urls["data"], access))
    if "skill" in urls:
        data, job = (_fetched(Link(urls[key], access)) for key in ("skill", "job"))
        found["scored"] = scored_where(json.loads(job))
        table = parse_csv(data)[list(_SKILL)].astype(object)
        found["skill"] = table.where(table.notna(), None).to_dict("records")
    return found | {"assets": {key: storage.public(url) for key, url in urls.items()}}


def _fetched(link: Link) -> bytes:
    if (data := link.fetch()) is None:
        raise link.missing()
    return data


def _store(cube: Cube) -> dict[str, Any]:
    data, grid = cube.data, cube.grid
    bounds = data["time_bounds"].to_numpy()
    layers = {
        name: {
            "long_name": layer.attrs.get("long_name", ""),
            "units": layer.attrs.get("units", ""),
            "dtype": str(layer.dtype),
            "dimensions": list(layer.dims),
            "chunk": list(layer.encoding["chunks"]),
            "shard": list(layer.encoding.get("shards") or ()) or None,
        }
        for name, layer in sorted(data.data_vars.items())
    }
    layer = next(each for each in data.data_vars.values() if each.ndim == 3)
    counts = [
        count_parts(n, size) for n, size in zip(layer.shape, layer.encoding["chunks"], strict=True)
    ]
    chunk_bytes = 4 * math.prod(layer.encoding["chunks"])
    return {
        "grid": {"resolution": grid.resolution, "bbox": list(grid.box), "shape": list(grid.shape)},
        "time": {
            "start": str(bounds[0, 0])[:10],
            "end": str(bounds[-1, 1] - np.timedelta64(1, "s"))[:10],
            "steps": len(bounds),
            "step": data.attrs.get("time_coverage_resolution"),
        },
        "variables": layers,
        "reads": {
            name: {"chunks": count, "most_bytes": count * chunk_bytes}
            for name, count in (("series", counts[0]), ("map", counts[1] * counts[2]))
        },
    }
