import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
import xarray as xr
from generated import cube, months, save

import cloudflux
from cloudflux import InputError, analysis
from cloudflux.analysis import sweeps, tasks
from cloudflux.figures import figure_bytes
from cloudflux.grid import EARTH_RADIUS_KM, Grid

AREAS = Grid.from_box(10).cell_areas()
BASINS = {
    "type": "FeatureCollection",
    "features": [
        {"type": "Feature", "properties": {"name": name}, "geometry": box.__geo_interface__}
        for name, box in (("NA", shapely.box(10, 0, 25, 30)), ("dry", shapely.box(40, 0, 50, 9)))
    ],
}


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(tasks, "MAX_VALUES_AT_ONCE", 2500)
    monkeypatch.setattr(tasks, "MAX_TILE_CELLS", 600)


def scattered(low, high, seed=0):
    return np.random.default_rng(seed).uniform(low, high, AREAS.shape)


def drawn(result):
    """The table's first row, once the figure has been drawn."""
    assert figure_bytes(result.figure, dpi=30).startswith(b"\x89PNG")
    return result.table.iloc[0]


def test_budyko_recovers_a_planted_n_in_each_zone(field, all_land, small_tasks):
    rain, pet = scattered(0.3, 8), scattered(0.5, 7, seed=1)
    n = np.where(Grid.from_box(10).lat[:, None] > 60, 2.6, 1.58)
    et = field("et", rain * (1 + (rain / pet) ** n) ** (-1 / n), "mm/day")
    others = field("pr", rain / 86400, "kg m-2 s-1"), field("pet", pet, "mm/day")
    table = analysis.budyko(et, *others, land=all_land).table[1:]
    np.testing.assert_allclose(table["n"], [2.6, 1.58, 1.58, 1.58], rtol=1e-4)
    assert not table[["share_et_above_p", "share_et_above_pet"]].any(axis=None)


def test_budyko_with_noise_equals_a_weighted_fit_to_every_cell(field, all_land):
    from scipy.optimize import curve_fit

    def curve(wetness, n):
        return (1 + wetness**n) ** (-1 / n)

    rain, pet = scattered(0.3, 8), scattered(0.5, 7, seed=1)
    et = rain * curve(rain / pet, 1.8) * scattered(0.8, 1.2, seed=2)
    paths = [field(name, x, "mm/day") for name, x in (("et", et), ("p", rain), ("pet", pet))]
    line = drawn(analysis.budyko(*paths, land=all_land))
    x, y, sigma = (values.ravel() for values in (rain / pet, et / rain, AREAS**-0.5))
    assert line["n"] == pytest.approx(curve_fit(curve, x, y, 2, sigma)[0][0], rel=2e-4)
    assert line["share_et_above_p"] == pytest.approx(np.average(et > rain, weights=AREAS))
    assert line["share_et_above_pet"] == pytest.approx(np.average(et > pet, weights=AREAS))
    with pytest.raises(InputError, match=r"pet: .*no variable 'pet'"):  # ET must not pass for it
        analysis.budyko(paths[0], paths[1], paths[0])


def test_a_basin_that_balances_shows_no_difference(field, all_land, tmp_path, caplog):
    time = months(24)
    days = np.cumsum(time.days_in_month) - time.days_in_month / 2
    storage = field("lwe", 0.025 * days.to_numpy()[:, None, None], "cm", time=time)
    et, rain = field("et", 2, "mm/day", time=time), field("p", 3, "mm/day", time=time)
    area = EARTH_RADIUS_KM**2 * np.radians(15) / 2
    lines = [f"NA;{month:%Y-%m};{0.75 * area / 86.4}" for month in time[:20]]
    (table := tmp_path / "q.csv").write_text("\n".join(["Basin;time;discharge_m3_per_s", *lines]))
    for runoff, steps in ((table, 20), (field("runoff", 0.75, "mm/day", time=time), 24)):
        result = analysis.water_balance(et, rain, runoff, storage, regions=BASINS, land=all_land)
        line = result.table.iloc[0]
        assert (line["region"], line["steps"]) == ("NA", steps)
        assert line["storage_change_mm_per_year"] == pytest.approx(0.25 * 365.25, rel=1e-5)
        assert line["difference_percent"] == pytest.approx(0, abs=1e-3)
    assert "no runoff: dry" in caplog.text
    table.write_text("basin,runoff_mm_per_year\nNA,511.35\n")
    line = drawn(analysis.water_balance(et, rain, table, regions=BASINS, land=all_land))
    assert line["difference_percent"] == pytest.approx(25)  # 2 against 3 − 1.4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("basin,runoff\nNA,1", "needs a column runoff_mm_per_day"),
        ("basin,runoff_mm_per_day\nNile,1", "match no polygon"),
        ("basin,runoff_mm_per_day\nNA,1\nNA,2", "several rows"),
        ('basin,runoff_mm_per_day\nNA,"1,500"', "'1,500' in data row 1"),
        ("basin,year,runoff_mm_per_day\nNA,1990,1", "called time"),
        ("basin,time,runoff_mm_per_day\nNA,1/2/2004,1", "not a date"),
        ("basin,time,runoff_mm_per_day\nNA,2004-01-01,1\nNA,2004-02-01,1", "Write months as"),
    ],
)
def test_a_runoff_table_is_never_guessed_at(field, tmp_path, text, words):
    (table := tmp_path / "q.csv").write_text(text)
    with pytest.raises(InputError, match=f"runoff: .*{words}"):
        analysis.water_balance(
            field("et", 2, "mm/day"), field("p", 3, "mm/day"), table, regions=BASINS
        )


@pytest.mark.parametrize("gap", ["-999.000", "-9999.9", "N/A"])
def test_a_missing_value_code_is_not_read_as_runoff(field, all_land, tmp_path, gap):
    et, rain = (field(name, 2, "mm/day", time=months(24)) for name in ("et", "p"))
    first, second = (f"{month:%Y-%m}" for month in months(2))
    table = tmp_path / "q.csv"
    table.write_text(f"basin,time,runoff_mm_per_year\nNA,{first},100\nNA,{second},{gap}\n")
    line = analysis.water_balance(et, rain, table, regions=BASINS, land=all_land).table.iloc[0]
    assert (line["steps"], line["runoff_mm_per_year"]) == (1, pytest.approx(100))


def save_with_decimal_commas(table, folder):
    path = folder / "commas.csv"
    table.to_csv(path, index=False, sep=";", decimal=",")
    assert "NA;2004-01-01;1000,25" in path.read_text()
    return path


def save_as_workbook(table, folder):
    path = folder / "gauges.xlsx"
    book = openpyxl.Workbook()
    book.active.append(["Daily discharge"])  # a title above the header
    book.active.append(list(table))
    for basin, day, discharge in table.itertuples(index=False):
        book.active.append([basin, day.date(), discharge])
    book.save(path)
    assert openpyxl.load_workbook(path).active["B3"].is_date
    return path


@pytest.mark.parametrize("save_table", [save_with_decimal_commas, save_as_workbook])
def test_a_spreadsheets_runoff_gives_the_same_balance_as_plain_csv(
    field, all_land, tmp_path, save_table
):
    days = pd.date_range("2004-01-01", "2004-03-31")
    discharge = 1000.25 + 100.125 * np.arange(len(days))
    table = pd.DataFrame({"basin": "NA", "time": days, "discharge_m3_per_s": discharge})
    plain_csv = tmp_path / "plain.csv"
    table.to_csv(plain_csv, index=False)
    et, rain = field("et", 2, "mm/day"), field("p", 3, "mm/day")

    expected, result = (
        analysis.water_balance(et, rain, runoff, regions=BASINS, land=all_land)
        for runoff in (plain_csv, save_table(table, tmp_path))
    )

    pd.testing.assert_frame_equal(result.table, expected.table, check_exact=True)
    xr.testing.assert_identical(result.details, expected.details)
    basin_km2 = EARTH_RADIUS_KM**2 * np.radians(15) / 2
    mm_a_year = discharge.mean() * 86.4 / basin_km2 * 365.25
    row = result.table.iloc[0]
    assert (row["steps"], row["runoff_mm_per_year"]) == (3, pytest.approx(mm_a_year))


def test_storage_correlation_is_the_cosine_of_a_planted_lag(field, all_land, small_tasks):
    time, lag = months(120), scattered(0, np.pi)
    phase = 2 * np.pi * np.arange(120)[:, None, None] / 12
    result = analysis.storage_correlation(
        field("et", 2, "mm/day", time=time),
        field("p", 2 + np.cos(phase), "mm/day", time=time),
        field("tws", 0.06 * np.sin(phase - lag) - 0.02 * phase, "m", time=time),  # with a trend
        land=all_land,
    )
    np.testing.assert_allclose(result.details["r"], np.cos(lag), atol=0.05)
    share = np.average(lag < np.pi / 2, weights=AREAS)
    assert drawn(result)["share_positive"] == pytest.approx(share, abs=0.02)


def test_an_event_is_compared_with_the_same_months_of_other_years(field, all_land, small_tasks):
    def values(step, lat, lon):
        drought = np.isin(step, [17, 18, 19]) & (lat > 60)
        return (50 + 5 * (step % 12)) * np.where(drought, 0.8, 1)

    path = field("le", values, "W m-2", time=months(42))  # its last summer has only June
    result = analysis.event(path, "2005-06/2005-08", "le", land=all_land)
    np.testing.assert_allclose(result.table["anomaly_percent"][1:], [-20, 0, 0, 0], atol=1e-4)
    assert drawn(result)["baseline"] == pytest.approx((75 * 30 + 80 * 31 + 85 * 31) / 92)
    for during, words in (("2010", "not within"), ("2005-06-02", "half a step"), ("June", "date")):
        with pytest.raises(InputError, match=words):
            analysis.event(path, during, "le")
    with pytest.raises(InputError, match="no other year"):
        analysis.event(path, "2004-06", "le", end=2004)


def test_seasons_differ_across_grids_units_and_years(field, all_land, monkeypatch):
    monkeypatch.setattr(sweeps, "MAX_MAP_CELLS", 200)
    one = field("le", lambda step, *_: 50 + 10.0 * np.isin(step % 12, [5, 6, 7]), "W m-2")
    other = field("et", 50 * 86400 / 2.45e6, "mm/day", resolution=5, time=months(36, "2003"))
    result = analysis.difference(one, other, "le", land=all_land)
    table = result.table[result.table["region"] == "all"].set_index("season")
    np.testing.assert_allclose(table["difference"], [0, 0, 10, 0, 920 / 366], atol=1e-4)
    assert table.loc["all", "sd"] == pytest.approx(10 * np.sqrt(92 * 274) / 366)
    np.testing.assert_allclose(result.details["difference_JJA"], np.full((9, 18), 10), atol=1e-4)
    assert drawn(result)["season"] == "DJF"
    with pytest.raises(InputError, match="share no day"):
        analysis.difference(one, field("late", 1, "W m-2", time=months(12, "2010")), "le")


def test_efficiencies_are_ratios_of_totals(field, all_land):
    gpp, carbon = scattered(1, 8), "gC m-2 day-1"
    mean = np.average(gpp, weights=AREAS)
    result = analysis.efficiency(
        field("gpp", gpp, carbon),
        reco=field("reco", 0.8 * gpp + 0.2, carbon),
        et=field("le", 2 * 2.45e6 / 86400, "W m-2"),
        apar=field("apar", gpp / 12.011 / 4.56 / 0.015, "MJ m-2 day-1"),
        land=all_land,
    )
    names = "reco_over_gpp", "reco_on_gpp_slope", "gpp_over_et_gc_per_kg", "gpp_over_apar_percent"
    line = drawn(result)
    assert [line[name] for name in names] == pytest.approx([0.8 + 0.2 / mean, 0.8, mean / 2, 1.5])


def test_closure_takes_all_three_fluxes_from_one_output(cli, all_land, tmp_path):
    rn = scattered(20, 160)
    fluxes = cube(rn, name="rn").merge(cube(0.5 * rn)).merge(cube(0.3 * rn, name="h"))
    names = {flux: flux for flux in ("le", "h", "rn")}
    job = {
        "id": "energy",
        "variable": list(names),
        "grid": {"resolution": 10},
        "time": {"start": 2004, "end": 2004, "step": "month"},
        "products": {"a": {"files": save(fluxes, tmp_path / "a.nc"), "variable": names}},
        "land": {"files": all_land},
        "method": "mean",
        "cluster": {"workers": 0},
    }
    output = cloudflux.run(job, output=tmp_path / "out").output
    done = cli("analyze", "closure", output, "--figure", tmp_path / "closure.pdf")
    line = pd.read_csv(io.StringIO(done.out)).iloc[0]
    assert (line["ratio"], line["slope"]) == pytest.approx((0.8, 0.8))
    assert line["residual_w_per_m2"] == pytest.approx(0.2 * np.average(rn, weights=AREAS))
    assert (tmp_path / "closure.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match="Add --h"):
        analysis.closure(tmp_path / "a.nc")
