import io

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from generated import months

import cloudflux
from cloudflux import InputError, analysis
from cloudflux.analysis import tasks
from cloudflux.figures import figure_bytes
from cloudflux.grid import EARTH_RADIUS_KM, Grid

SPHERE = 4 * np.pi * EARTH_RADIUS_KM**2


def rows(result, variable):
    return result.table[result.table["variable"] == variable].set_index("region")


@pytest.mark.parametrize(
    ("flux", "units", "total", "total_units"),
    [
        ("et", "mm/day", 2 * 365.25 * SPHERE * 1e-6, "km3 yr-1"),
        ("gpp", "gC m-2 day-1", 2 * 365.25 * SPHERE * 1e6 / 1e15, "PgC yr-1"),
        ("rn", "W m-2", 2 * 31_557_600 * SPHERE * 1e6 / 1e21, "ZJ yr-1"),
    ],
)
def test_a_constant_totals_to_the_sphere_and_its_zones(
    field, all_land, flux, units, total, total_units
):
    table = rows(analysis.totals(field(flux, 2, units), flux, land=all_land), flux)
    shares = -np.diff(np.sin(np.radians([90, 60, 10, -15, -90]))) / 2  # 15°S cuts through cells
    np.testing.assert_allclose(table["total"], total * np.append(1, shares), rtol=1e-9)
    assert set(table["total_units"]) == {total_units}


def test_a_smooth_field_totals_to_its_integral(field, all_land):
    path = field("et", lambda _, lat, lon: 3 * np.cos(np.radians(lat)) ** 2, "mm/day", resolution=1)
    result = analysis.totals(path, "et", land=all_land)
    assert rows(result, "et").loc["all", "mean"] == pytest.approx(2, rel=1e-4)
    assert rows(result, "le").loc["all", "mean"] == pytest.approx(2 * 2.45e6 / 86400, rel=1e-4)


def test_steps_count_by_their_length_and_cells_by_their_land(field):
    path = field("et", lambda step, lat, lon: 1.0 * (step == 1), "mm/day")
    land = field("land", lambda _, lat, lon: 0.25 * (lat > 0), "1")
    table = rows(analysis.totals(path, "et", land=land), "et")
    assert table.loc["all", "total"] == pytest.approx(29 / 366 * 365.25 * SPHERE / 8 * 1e-6)
    assert "15-90S" not in table.index


def test_a_triangle_and_a_box_over_the_antimeridian_have_their_closed_forms(field, all_land):
    path = field("et", 1, "mm/day")
    triangle = shapely.Polygon([(3, 0), (63, 0), (3, 60)])  # its width is 60° − latitude
    for scope, steradians in (
        ({"regions": triangle}, 1 - np.cos(np.pi / 3)),
        ({"bbox": (173, 0, -164, 30)}, np.radians(23) / 2),
    ):
        total = analysis.totals(path, "et", land=all_land, **scope).table["total"][0]
        assert total == pytest.approx(steradians * EARTH_RADIUS_KM**2 * 365.25e-6, rel=1e-9)


def test_a_trend_and_its_p_value_come_from_whole_years(field, all_land):
    yearly = 1 + 0.01 * np.arange(8) + np.random.default_rng(0).normal(0, 0.02, 8)
    values = np.concatenate([[9] * 3, yearly.repeat(12)])[:, None, None]
    path = field("et", values, "mm/day", time=months(99, "2000-10"))
    result = analysis.totals(path, "et", land=all_land)
    (slope, _), covariance = np.polyfit(np.arange(8), yearly, 1, cov=True)
    from scipy.stats import t

    line = result.table.iloc[0]
    assert line["trend_per_year"] == pytest.approx(slope * SPHERE * 365.25e-6, rel=1e-4)
    assert line["p_value"] == pytest.approx(2 * t.sf(slope / covariance[0, 0] ** 0.5, 6), rel=1e-3)
    assert line["years"] == 8
    assert figure_bytes(result.figure, dpi=30).startswith(b"\x89PNG")


def test_gaps_show_as_coverage_and_not_as_zeros(field, all_land, caplog):
    def values(step, lat, lon):
        return np.where((step == 5) | ((step >= 36) & (lat > 0)), np.nan, 1)

    result = analysis.totals(field("et", values, "mm/day", time=months(48)), "et", land=all_land)
    line = result.table.iloc[0]
    assert (line["mean"], line["years"]) == (pytest.approx(1), 3)
    assert line["coverage"] == pytest.approx(1 - (30 + 365 / 2) / 1461)
    assert "differs between years" in caplog.text


def test_an_output_equals_xarray_whatever_the_tasks_or_workers(output, monkeypatch):
    data = cloudflux.open(output).load()
    weights = data["land_fraction"] * Grid.from_box(10).cell_areas() * data.time.dt.days_in_month
    whole = analysis.totals(output)
    mean = float(data["le"].weighted(weights).mean())
    assert rows(whole, "le").loc["all", "mean"] == pytest.approx(mean, rel=1e-6)
    monkeypatch.setattr(tasks, "MAX_VALUES_AT_ONCE", 4000)
    monkeypatch.setattr(tasks, "MAX_TILE_CELLS", 600)
    pd.testing.assert_frame_equal(
        analysis.totals(output, cluster={"workers": 1}).table, whole.table
    )


def test_a_catalogued_product_is_analysed_by_command(cli, field, tmp_path):
    cli("catalog", "add", tmp_path / "stac", "mine", field("E", 1, "mm/day"))
    name = "=SUM($A$1) $^$"
    shape = shapely.box(10, 10, 20, 20).__geo_interface__
    pd.Series({"type": "Feature", "properties": {"name": name}, "geometry": shape}).to_json(
        regions := tmp_path / "sahel.geojson"
    )
    files = "--figure", tmp_path / "a.svg", "--details", tmp_path / "a.nc"
    data = f"{{catalog: {tmp_path}/stac, collection: mine}}"
    done = cli("analyze", "totals", data, "--variable", "et", "--regions", regions, *files)
    line = pd.read_csv(io.StringIO(done.out)).iloc[0]
    assert (done.code, line["region"], line["mean"]) == (0, "'" + name, 1)
    assert name in (tmp_path / "a.svg").read_text()
    assert xr.load_dataset(tmp_path / "a.nc")["et"].sel(region=name).size == 12


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--variable", "gpp"], "has le, but no gpp"),
        (["--variable", "lee"], "Did you mean 'le'"),
        (["--bbox", "1,2,3"], "is not W,S,E,N"),
        (["--bbox", "0,50,10,40"], "not [west, south, east, north]"),
        (["--start", "2010"], "its data run from 2004-01-01 to 2005-12-31"),
        (["--start", "2005", "--end", "2004"], "Swap them"),
        (["--only", "Nile"], "Add --regions"),
        (["--figure", "a.doc"], "must end in"),
        (["--bbox", "-40,-10,-30,0"], "no land in the area"),
    ],
)
def test_bad_options_get_one_message(cli, output, arguments, words):
    done = cli("analyze", "totals", output, *arguments)
    assert (done.code, done.out) == (2, "")
    assert words in done.err


def test_a_product_must_say_what_it_is(field):
    with pytest.raises(InputError, match="say which flux"):
        analysis.totals(field("x", 1, "g m-2 day-1"))


def test_a_twelfth_of_a_degree_keeps_its_own_cells(field, all_land):
    path = field("et", 1, "mm/day", resolution=1 / 12, box=(170, 0, -170, 1), time=months(2))
    line = analysis.totals(path, "et", land=all_land).table.iloc[0]
    area = EARTH_RADIUS_KM**2 * np.radians(20) * np.sin(np.radians(1))
    assert (line["land_km2"], line["coverage"]) == pytest.approx((area, 1))
