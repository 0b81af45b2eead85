import shutil

import generated
import numpy as np
import pystac
import pytest
import xarray as xr
from servers import WebServer

import cloudflux
from cloudflux.cluster.runner import Runner
from cloudflux.engine.plan.planning import make_plan
from cloudflux.evaluation.model import Model
from cloudflux.job import Job
from cloudflux.report import write_report

STRIP = (-180, 40, 180, 45)


def job_on(folder, resolution, box, steps, **keys):
    """One generated product with noise in every bit, and a value on all of the real land."""
    random = np.random.default_rng(0)
    product = generated.cube(
        lambda *at: generated.truth(*at) + random.normal(0, 5, np.broadcast(*at).shape),
        resolution=0.25,
        box=box,
        time=generated.months(steps),
    )
    return {
        "id": "generated",
        "variable": "le",
        "grid": {"resolution": resolution, "bbox": box},
        "time": {"start": "2004-01", "end": f"2004-{steps:02}", "step": "month"},
        "products": {"a": {"files": generated.save(product, folder / "a.nc")}},
        "method": "mean",
        "cluster": {"workers": 0},
        "output": str(folder / "out"),
    } | keys


def overview(output, group):
    collection = pystac.Collection.from_file(f"{output}/collection.json")
    href = collection.assets["overview"].get_absolute_href()
    return xr.open_zarr(href, group=group, chunks=None, consolidated=True)


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    """Two levels, with tiles that cut through the coarse cells of both."""
    job = job_on(tmp_path_factory.mktemp("strip"), 0.2, STRIP, 5, layout={"task": [2, 14, 630]})
    return job, cloudflux.run(job)


@pytest.mark.parametrize("factor", [4, 16])
def test_an_overview_is_the_mean_over_the_land_of_each_coarse_cell(strip, factor):
    fine, coarse = strip[1].open().load(), overview(strip[1].output, str(factor))
    weight = (fine["land_fraction"] * np.cos(np.radians(fine.lat))).astype(float)

    def summed(values):
        return values.coarsen(lat=factor, lon=factor, boundary="pad").sum().to_numpy()

    has_land = summed(weight) > 1e-3
    expected = summed(fine["le"] * weight)[:, has_land] / summed(weight)[has_land]
    np.testing.assert_allclose(coarse["le"].to_numpy()[:, has_land], expected, rtol=1e-4)
    np.testing.assert_array_equal(coarse.time, fine.time)
    assert float(coarse.lon[0]) == pytest.approx(-180 + 0.1 * factor)
    land = (coarse["land_fraction"] * np.cos(np.radians(coarse.lat))).sum() * factor**2
    assert float(land) == pytest.approx(float(weight.sum()), rel=1e-3)


def test_the_report_and_overviews_need_none_of_the_cube(strip, tmp_path, folder_of):
    job, result = strip
    shutil.copytree(result.output, tmp_path / "copy")
    plan = make_plan(Job.load(job, output=tmp_path / "copy"))
    folder = tmp_path / "copy/versions" / result.version
    for name in ("data.zarr/le", "data.zarr/le_sd", "data.zarr/le_sources", "overview.zarr"):
        shutil.rmtree(folder / name)
    (folder / "report.html").unlink()
    write_report(plan, Model.load(str(folder / "model.json")), Runner())
    assert (folder / "report.html").read_text() == (folder_of(result) / "report.html").read_text()
    xr.testing.assert_equal(overview(tmp_path / "copy", "4"), overview(result.output, "4"))


def test_extending_gives_the_overviews_and_thumbnail_of_one_long_run(strip, tmp_path, folder_of):
    job, whole = strip
    short = cloudflux.run(job | {"time": job["time"] | {"end": "2004-03"}}, output=tmp_path)
    first = folder_of(short) / "overview.zarr/4/le/c/0/0/0"
    written = first.stat().st_mtime_ns
    cloudflux.extend(job, output=tmp_path)
    for group in ("4", "16"):
        xr.testing.assert_equal(overview(tmp_path, group), overview(whole.output, group))
    assert first.stat().st_mtime_ns == written
    assert "2004-01 to 2004-05" in (folder_of(short) / "report.html").read_text()
    one, other = ((folder_of(each) / "thumbnail.png").read_bytes() for each in (short, whole))
    assert one == other


def test_a_global_map_is_one_small_request(tmp_path):
    result = cloudflux.run(job_on(tmp_path, 0.25, (-180, -90, 180, 90), 2))
    with WebServer(tmp_path / "out") as server:
        href = f"{server.url}/versions/{result.version}/overview.zarr"
        coarse = xr.open_zarr(href, group="4", chunks=None, zarr_format=3)
        opening, before = len(server.requests), server.sent
        assert coarse["le"].sel(time="2004-02").to_numpy().shape == (1, 180, 360)
        requests, sent = len(server.requests) - opening, server.sent - before
    print(f"opening: {opening} requests, {before:,} B; a map: {requests} request, {sent:,} B")
    assert requests == 1
    assert sent < 260_000
