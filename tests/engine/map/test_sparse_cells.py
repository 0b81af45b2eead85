"""Leaving out the cells that no input reaches changes nothing."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from generated import cube, merge_job, months, save

import cloudflux
from cloudflux.engine.features import gridded
from cloudflux.engine.plan import shaping


@pytest.mark.parametrize("sharded", [False, True])
@pytest.mark.parametrize("rows_at_once", [1, 50, 10**6])
def test_a_mean_of_patchy_products_equals_xarrays(tmp_path, monkeypatch, rows_at_once, sharded):
    monkeypatch.setattr(gridded, "ROWS_AT_ONCE", rows_at_once)
    monkeypatch.setattr(shaping, "SHARD_ABOVE", 0 if sharded else 10**9)
    random, cubes, products = np.random.default_rng(0), [], {}
    for name, share, order in (("a", 0.3, 1), ("b", 0.6, -1), ("c", 0.05, 1)):
        values = random.uniform(1, 99, (7, 18, 36))
        values[:, random.random((18, 36)) > share] = np.nan
        values[random.random(values.shape) < 0.3] = values[:, :, 12:25] = np.nan
        cubes.append(cube(values, time=months(7)))
        stored = cubes[-1].isel(lat=slice(None, None, order))
        path = save(stored, tmp_path / f"{name}.zarr", encoding={"le": {"chunks": (3, 5, 6)}})
        products[name] = {"files": path}
    job = {"id": "x", "variable": "le", "grid": {"resolution": 10}, "products": products}
    job |= {"time": {"start": "2004-01", "end": "2004-07", "step": "month"}, "method": "mean"}
    job |= {"layout": {"task": [6, 10, 12], "chunk": [2, 5, 4]}, "cluster": {"workers": 0}}
    job |= {"consistency": {"match_products": False}}
    found, every = cloudflux.run(job, output=tmp_path / "out").open(), xr.concat(cubes, "k")["le"]
    np.testing.assert_allclose(found["le"], every.mean("k"), rtol=1e-6)
    bits = xr.DataArray([1, 2, 4], dims="k")
    np.testing.assert_array_equal(found["le_sources"], (every.notnull() * bits).sum("k"))


@pytest.mark.parametrize(("fill", "expected"), [(-1, np.nan), (40, 4.0)])
def test_a_chunk_that_was_never_written_reads_as_its_fill(tmp_path, fill, expected):
    packed = cube(500, time=months(2), scale_factor=0.1, missing_value=-1).astype("int16")
    packed["le"][:, :9, :18] = fill
    encoding = {"le": {"chunks": (2, 9, 18), "fill_value": fill}}
    path = save(packed, tmp_path / "x.zarr", encoding=encoding, zarr_format=3)
    assert not (tmp_path / "x.zarr/le/c/0/0/0").exists()
    job = {"id": "x", "variable": "le", "grid": {"resolution": 10}, "cluster": {"workers": 0}}
    job |= {"time": {"start": "2004-01", "end": "2004-02", "step": "month"}, "method": "mean"}
    job |= {"products": {"x": {"files": path}}, "layout": {"task": [2, 18, 36]}}
    found = cloudflux.run(job, output=tmp_path / "out").open()["le"]
    np.testing.assert_allclose(found[:, :9, :18], np.full((2, 9, 18), expected))
    np.testing.assert_allclose(found[:, 9:], 50)


@pytest.mark.parametrize("name", ["random-forest", "wecann"])
def test_a_flux_learned_from_place_and_time_is_mapped_where_no_product_is(tmp_path, name):
    job = merge_job(tmp_path, sites=12, drivers={"sun": {"derived": "toa_radiation"}})
    if name == "wecann":
        job["method"], flux = {"name": name, "samples": 500, "draws": 5}, "le"
    else:
        table = pd.read_csv(job["towers"]["files"])
        table.assign(h=table["le"] / 2).to_csv(job["towers"]["files"], index=False)
        job["products"] = {"a": job["products"]["a"] | {"variable": {"le": "le"}}}
        job |= {"variable": ["le", "h"], "evaluation": {"folds": 2}}
        job["method"], flux = {"name": name, "trees": 5}, "h"
    assert cloudflux.run(job).open()[flux].notnull().all()
