import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from servers import WebServer

import cloudflux
from cloudflux import analysis
from cloudflux.analysis import cube

TRIANGLE = shapely.Polygon([(0, 0), (38, 0), (0, 38)])


@pytest.fixture(scope="module")
def whole(output):
    return cloudflux.open(output).load()


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(cube, "MAX_VALUES_AT_ONCE", 900)


def test_info_describes_a_remote_output_without_reading_its_values(cli, output):
    with WebServer(output) as server:
        result = json.loads(cli("info", server.url, "--json").out)
    assert result["grid"] == {"resolution": 10, "bbox": [-180, -90, 180, 90], "shape": [18, 36]}
    assert result["time"] == {
        "start": "2004-01-01",
        "end": "2005-12-31",
        "steps": 24,
        "step": "P1M",
    }
    assert [cost["chunks"] for cost in result["reads"].values()] == [4, 18]
    assert not [request for request in server.requests if "/le/c/" in request.path]
    assert re.search(r"le +W m-2 +time, lat, lon +latent heat flux", cli("info", output).out)


def test_points_fetch_each_of_their_chunks_once(cli, output, whole, tmp_path):
    (points := tmp_path / "p.csv").write_text("Site,Lat,Lon\n=A1,51,11\n007,42,381e-1\nsea,0,-30\n")
    with WebServer(output) as server:
        done = cli("extract", server.url, "--points", points, "--start", "2005")
    table = pd.read_csv(io.StringIO(done.out), dtype={"site": str, "le": "float32"})
    assert list(table) == ["site", "lat", "lon", "time", "le"]
    assert table["site"].unique().tolist() == ["'=A1", "007", "sea"]
    np.testing.assert_array_equal(table["le"][:12], whole["le"].sel(lat=55, lon=15, time="2005"))
    np.testing.assert_array_equal(table["le"][12:24], whole["le"].sel(lat=45, lon=35, time="2005"))
    assert "no value in the cell of sea" in done.err
    assert len([request for request in server.requests if "/le/c/" in request.path]) == 4


def test_a_box_off_the_chunks_edges_fetches_none_twice(cli, output):
    with WebServer(output) as server:
        done = cli("extract", server.url, "--bbox", "-155,-55,155,55", "--start", "2004-04")
    fetched = [request.path for request in server.requests if "/le/c/" in request.path]
    assert (done.code, len(fetched), len(set(fetched))) == (0, 72, 72)


def test_a_box_over_the_antimeridian_keeps_every_layer_in_netcdf(output, whole, tmp_path):
    analysis.extract(
        output, ["all"], bbox=(162, -20, -165, 11), end="2004-08", to=tmp_path / "a.nc"
    )
    result = xr.load_dataset(tmp_path / "a.nc", engine="netcdf4", decode_coords="all")
    assert result["lon"].values.tolist() == [165, 175, 185, 195]
    assert result["lon_bounds"][-1].values.tolist() == [190, 200]
    wanted = whole.sel(lon=[165, 175, -175, -165], lat=slice(-20, 20), time=slice(None, "2004-08"))
    for name in (*whole.data_vars, "time_bounds"):
        np.testing.assert_array_equal(result[name], wanted[name], strict=name != "time_bounds")
    assert result["le"].attrs["units"] == "W m-2"


def test_a_cog_is_north_up_with_a_band_per_step(cli, output, whole, tmp_path):
    assert cli("extract", output, "--to", tmp_path / "a.tif").code == 0
    with rasterio.open(tmp_path / "a.tif") as image:
        assert image.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (tuple(image.bounds), image.descriptions[13]) == ((-180, -90, 180, 90), "2005-02-01")
        np.testing.assert_array_equal(image.read(), whole["le"][:, ::-1])
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_a_polygon_keeps_the_cells_that_it_touches(output, whole, tmp_path):
    analysis.extract(output, regions=TRIANGLE, to=tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", parse_dates=["time"], dtype={"le": "float32"})
    assert len(table) == 24 * 10 and (table["lat"] + table["lon"]).max() == 40
    places = {key: xr.DataArray(table[key]) for key in ("time", "lat", "lon")}
    np.testing.assert_array_equal(table["le"], whole["le"].sel(places))
    assert table["region_fraction"].between(0.2, 1).all()


def test_a_mean_is_weighted_by_land_and_agrees_with_the_totals(output, whole, tmp_path):
    result = analysis.extract(output, bbox=(-100, -60, 60, 70), mean=True, to=tmp_path / "a.nc")
    part = whole.sel(lon=slice(-100, 60), lat=slice(-60, 70))
    weights = part["land_fraction"] * np.cos(np.radians(part["lat"]))
    np.testing.assert_allclose(result["le"][0], part["le"].weighted(weights).mean(["lat", "lon"]))
    means = analysis.extract(output, regions=TRIANGLE, mean=True)["le"]
    np.testing.assert_allclose(means, analysis.totals(output, regions=TRIANGLE).details["le"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--point", "120,45"], "latitude, then longitude"),
        (["--point", "51"], "is not LAT,LON"),
        (["--point", "1,1", "--bbox", "0,0,5,5"], "points, a box or polygons"),
        (["--variable", "le_sdd"], "Did you mean 'le_sd'"),
        (["--variable", "le_sources", "--mean"], "holds flags"),
        (["--start", "2006"], "runs from 2004-01-01 to 2005-12-31"),
        (["--point", "1,1", "--to", "kept.tif"], "holds maps"),
        (["--variable", "all", "--to", "kept.tif"], "one variable"),
        (["--to", "kept.tif/a.nc"], "cannot write"),
        (["--to", "a.xlsx"], "must end in"),
    ],
)
def test_bad_requests_get_one_message_and_lose_nothing(
    cli, output, tmp_path, monkeypatch, arguments, words
):
    monkeypatch.chdir(tmp_path)
    (kept := tmp_path / "kept.tif").write_text("earlier")
    done = cli("extract", output, *arguments)
    assert (done.code, done.out, kept.read_text()) == (2, "", "earlier")
    assert words in done.err
    assert list(tmp_path.iterdir()) == [kept]


def test_a_refused_chunk_is_an_error_and_not_a_gap(cli, output):
    with WebServer(output, lambda request: "/le/c/1/" in request.path and 403) as server:
        done = cli("extract", server.url, "--point", "51,11")
    assert (done.code, done.out) == (2, "")


def test_the_manual_opens_a_result_with_only_pystac_and_xarray(output, whole):
    manual = (Path(__file__).parents[2] / "docs/reading.md").read_text("utf-8")
    code, names = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], {}
    with WebServer(output) as server:
        exec(code.replace("https://example.org/le-global", server.url), names)
    np.testing.assert_array_equal(names["series"], whole["le"].sel(lat=55, lon=15))


def test_info_does_not_call_the_skill_of_a_plain_mean_held_out(cli, output, tmp_path):
    (job,) = Path(output).glob("versions/*/job.json")
    again = json.loads(job.read_text())["job"] | {"method": None, "model": str(output)}
    cloudflux.run(again | {"cluster": {"workers": 0}}, output=tmp_path)
    for folder in (output, tmp_path):
        text = cli("info", folder).out
        assert "Skill at the towers" in text and "mean is independent of the towers" in text
