"""The intervals of means, and their weights, on generated data."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
import zarr
from generated import cube, months, save
from scipy import stats

import cloudflux
from cloudflux import analysis
from cloudflux.analysis import cube as cube_module
from cloudflux.analysis import sweeps
from cloudflux.analysis.means import region_errors
from cloudflux.analysis.means.stored_errors import limits_around
from cloudflux.analysis.regions import Region, area_matrix
from cloudflux.evaluation.error_structure import ErrorStructure
from cloudflux.grid import Grid, great_circle_km
from cloudflux.periods import Periods

BOX = (0, -30, 60, 60)
KNOWN = {
    "common": 0.01,
    "lasting": 0.2,
    "passing": [0.1, 0, 0, 0.15, 0, 0, 0, 0, 0],  # noise, and a memory of 80 days
    "lasting_shares": [0, 0, 0.6, 0],  # over 1,000 km
    "passing_shares": [0, 0, 0, 0.4],  # over 3,000 km
    "step": "month",
    "site_groups": 30,
}


def with_errors(output, folder, errors):
    """A copy of an output whose model has these errors. Earlier releases stored none."""
    shutil.copytree(output, folder)
    (path,) = folder.glob("versions/*/model.json")
    model = json.loads(path.read_text())
    del model["error_structures"]
    path.write_text(json.dumps(model | errors))
    return folder


@pytest.fixture(scope="module")
def known(output, tmp_path_factory):
    return with_errors(
        output, tmp_path_factory.mktemp("known") / "out", {"error_structures": {"le": KNOWN}}
    )


@pytest.fixture(scope="module")
def older(output, tmp_path_factory):
    return with_errors(output, tmp_path_factory.mktemp("older") / "out", {})


@pytest.fixture(scope="module")
def part(output):
    return cloudflux.open(output).sel(lon=slice(0, 60), lat=slice(-30, 60)).load()


def by_hand(data):
    """The mean and its half-width under `KNOWN`, from the covariance of every two values."""
    land = data["land_fraction"] * np.cos(np.radians(data["lat"]))
    weights = data["time"].dt.days_in_month * land
    weights = weights / weights.sum()
    scales = (weights * (data["le_upper"] - data["le"])).to_numpy().ravel()
    lon, lat = (axis.ravel() for axis in np.meshgrid(data["lon"], data["lat"]))
    km = great_circle_km(lat[:, None], lon[:, None], lat, lon)
    steps = np.arange(data.sizes["time"])
    days = np.abs(steps[:, None] - steps) * 365.25 / 12
    lasting = 0.2 * (0.6 * np.exp(-km / 1000) + 0.4 * (km == 0))
    in_time = 0.1 * (days == 0) + 0.15 * np.exp(-days / 80)
    passing = np.kron(in_time, 0.4 * np.exp(-km / 3000) + 0.6 * (km == 0))
    variance = scales @ (0.01 + np.kron(np.ones_like(days), lasting) + passing) @ scales
    return float((weights * data["le"]).sum()), stats.t.ppf(0.95, 29) * np.sqrt(variance)


def assert_mean(result, data, rtol=0.01):
    mean, half_width = by_hand(data)
    np.testing.assert_allclose(result["le"], mean, rtol=1e-5)
    np.testing.assert_allclose(result["le_upper"] - mean, half_width, rtol=rtol)
    np.testing.assert_allclose(mean - result["le_lower"], half_width, rtol=rtol)


def test_a_regions_limits_are_those_of_its_mean_whatever_the_batches(known, part, monkeypatch):
    by_year = analysis.extract(known, bbox=BOX, mean=True, per="year")
    assert list(by_year) == ["le", "coverage", "le_lower", "le_upper"]
    assert_mean(by_year.isel(time=1), part.sel(time="2005"))
    assert_mean(analysis.extract(known, bbox=BOX, mean=True, per="period"), part)
    by_step = analysis.extract(known, ["le_upper", "le"], bbox=BOX, mean=True)
    assert_mean(by_step.isel(time=6), part.isel(time=[6]))
    monkeypatch.setattr(cube_module, "MAX_VALUES_AT_ONCE", 200)
    xr.testing.assert_allclose(analysis.extract(known, bbox=BOX, mean=True, per="year"), by_year)


@pytest.mark.parametrize(("setting", "bins"), [("BINS_IN_A_REGION", 16), ("_MAX_BINS", 30)])
def test_coarse_bins_only_widen_an_interval(known, part, monkeypatch, setting, bins):
    monkeypatch.setattr(region_errors, setting, bins)
    result = analysis.extract(known, bbox=BOX, mean=True, per="period")
    assert 1 < (result["le_upper"] - result["le"]).item() / by_hand(part)[1] < 1.4


def test_points_and_maps_get_the_limits_of_annual_means(cli, known, part, tmp_path):
    cell = part.sel(lat=[55], lon=[15], time="2005")
    printed = cli("extract", known, "--point", "51,11", "--per", "year").out
    table = pd.read_csv(io.StringIO(printed))
    assert table["time"].tolist() == ["2004-01-01", "2005-01-01"]
    assert_mean(table.iloc[1], cell, rtol=1e-4)
    analysis.extract(known, ["all"], bbox=BOX, per="year", to=tmp_path / "a.nc")
    maps = xr.load_dataset(tmp_path / "a.nc")
    assert_mean(maps.sel(lat=55, lon=15, time="2005"), cell, rtol=1e-4)
    assert str(maps["time_bounds"][1, 1].to_numpy())[:10] == "2006-01-01"
    analysis.extract(known, bbox=BOX, per="year", to=tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as image:
        np.testing.assert_array_equal(image.read(), maps["le"][:, ::-1])


def test_half_a_year_has_no_annual_mean(cli, output):
    done = cli("extract", output, "--point", "51,11", "--per", "year", "--start", "2004-07")
    table = pd.read_csv(io.StringIO(done.out))
    assert table["le"].isna().tolist() == table["le_upper"].isna().tolist() == [True, False]
    assert table["coverage"].round(1).tolist() == [0.5, 1]
    assert "too little of 2004" in done.err
    assert "Did you mean 'year'" in cli("extract", output, "--per", "yearly").err


@pytest.mark.parametrize("step", ["month", "year", "8day"])
def test_totals_have_the_same_limits_at_any_step(known, part, step):
    result = analysis.totals(known, bbox=BOX, step=step)
    row = result.table.query("region == 'all' and variable == 'le'").iloc[0]
    mean, half_width = by_hand(part)
    assert row["mean_upper"] - row["mean"] == pytest.approx(half_width, rel=0.01)
    assert row["total_lower"] / row["total"] == pytest.approx(1 - half_width / mean, rel=1e-3)
    year = result.details.sel(region="all", year=2005)
    mean, half_width = by_hand(part.sel(time="2005"))
    assert year["et_total_upper"] / year["et_total"] == pytest.approx(
        1 + half_width / mean, rel=1e-3
    )


def test_a_water_balance_has_the_limits_of_the_steps_that_it_uses(known, part, field, tmp_path):
    (runoff := tmp_path / "q.csv").write_text("basin,time,runoff_mm_per_day\nbasin,2004,1\n")
    shape = shapely.geometry.mapping(shapely.box(*BOX))
    basin = {"type": "Feature", "properties": {"name": "basin"}, "geometry": shape}
    rain = field("precipitation", np.float32(3), "mm/day", time=months(24))
    result = analysis.water_balance(known, rain, runoff, regions=basin)
    row = result.table.iloc[0]
    mean, half_width = by_hand(part.sel(time="2004"))
    relative_limit = row["et_upper_mm_per_year"] / row["et_mm_per_year"]
    assert relative_limit == pytest.approx(1 + half_width / mean, rel=1e-3)
    assert "90% intervals" in result.figure.axes[0].get_title()


def test_fewer_errors_cancel_at_a_step_with_a_gap():
    grid, periods = Grid.from_box(10, BOX), Periods.covering("2004", "2004", "month")
    regions, structure = [Region.from_box("", BOX)], ErrorStructure(**KNOWN)
    bins = region_errors.Bins.for_regions(regions, grid)
    scales = np.ones((54, 12))
    scales[1:, 0] = np.nan
    lon, lat = (axis.ravel() for axis in np.meshgrid(grid.lon, grid.lat))
    areas = area_matrix(regions, grid.lat_edges, grid.lon_edges)
    errors = region_errors.RegionErrors(structure, bins, periods.starts, periods.ends)
    errors.add(bins.sum_scales(areas, lat, lon, scales, periods.days), range(12))
    one_cell, every_cell, *_ = errors.half_widths(np.ones((1, 12)), np.arange(12))[0]
    assert one_cell == pytest.approx(structure.half_width(np.ones(1)))
    assert every_cell < one_cell / 2


def test_an_earlier_releases_output_gets_the_same_limits_from_its_towers(output, older):
    now, then = (analysis.extract(each, bbox=BOX, mean=True) for each in (output, older))
    assert (now["le_upper"] > now["le"]).all()
    xr.testing.assert_allclose(now, then)


def test_a_saved_model_brings_its_errors_or_says_that_it_has_none(cli, merged, output, tmp_path):
    job = {key: value for key, value in merged.items() if key not in ("towers", "method", "layout")}
    job |= {"model": output, "grid": {"resolution": 10, "bbox": BOX}}
    cloudflux.run(job, output=tmp_path / "new")
    applied = analysis.extract(tmp_path / "new", mean=True, per="year")
    xr.testing.assert_allclose(applied, analysis.extract(output, bbox=BOX, mean=True, per="year"))

    with_errors(tmp_path / "new", tmp_path / "old", {})
    done = cli("extract", tmp_path / "old", "--mean", "--variable", "le", "--variable", "le_upper")
    table = pd.read_csv(io.StringIO(done.out))
    assert table["le"].notna().all() and table["le_upper"].isna().all()
    assert "no interval: its saved model does not say" in done.err


def test_only_gpp_and_respiration_are_kept_from_negative_limits():
    lowest = {
        flux: limits_around(flux, np.array(1.0), np.array(3.0))["lower"]
        for flux in ("gpp", "reco", "nee", "le")
    }
    assert lowest == {"gpp": 0, "reco": 0, "nee": -2, "le": -2}


def test_a_value_at_sea_counts_for_nothing_in_coarser_cells_or_maps(tmp_path, monkeypatch):
    land = cube(np.float32(1), name="land", units="1").isel(time=0, drop=True)
    is_land = land["lon"] % 20 < 10
    land = save(land.where(is_land, 0), tmp_path / "land.nc")
    et = cube(np.float32(1), name="et", units="mm/day")
    et = save(et.where(is_land, 9), tmp_path / "et.nc")
    table = analysis.totals(et, "et", land=land, resolution=20).table
    np.testing.assert_allclose(table.query("variable == 'et'")["mean"], 1)
    assert table["mean_upper"].isna().all()

    shore = cube(np.float32(1), name="land", units="1").isel(time=0, drop=True)
    shore = save(shore.where(is_land, 1 / 15), tmp_path / "shore.nc")
    monkeypatch.setattr(sweeps, "MAX_MAP_CELLS", 18 * 36 // 4)
    maps = analysis.difference(et, et, "et", land=shore).details
    np.testing.assert_allclose(maps["mean_all"], (15 * 1 + 9) / 16, rtol=1e-5)


def test_a_region_at_sea_is_named(cli, output):
    done = cli("extract", output, "--bbox", "-140,-50,-120,-30", "--mean")
    assert pd.read_csv(io.StringIO(done.out))[["le", "le_upper"]].isna().all(axis=None)
    assert "over land, and these regions have none" in done.err
    done = cli("analyze", "totals", output, "--bbox", "-140,-50,-120,-30")
    assert done.code == 2 and "no land in the area" in done.err


def test_limits_beyond_the_plausible_range_of_the_flux_are_read(known, part, tmp_path):
    shutil.copytree(known, tmp_path / "wide")
    (store,) = tmp_path.glob("wide/versions/*/data.zarr")
    layers = zarr.open_group(store)
    for name in ("le_lower", "le_upper"):
        layers[name][:] = layers["le"][:] + 200 * (layers[name][:] - layers["le"][:])
    row = analysis.totals(tmp_path / "wide", bbox=BOX).table.query("variable == 'le'").iloc[0]
    assert row["mean_upper"] - row["mean"] == pytest.approx(200 * by_hand(part)[1], rel=0.01)
