"""Real files, each against a direct calculation with pandas or netCDF4."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from cloudflux.job.towers import TowerSource
from cloudflux.towers import Column, read_tower_rows
from cloudflux.variables import DRIVERS, FLUXES

GRAMS_A_DAY = 12.011e-6 * 86400


@pytest.fixture
def one(data):
    def find(pattern):
        (path,) = (data / "towers/formats").glob(pattern)
        return path

    return find


def assert_same(table, name, expected):
    found, expected = table.set_index("time")[name].dropna(), expected.dropna()
    assert len(expected)
    assert found.index.tolist() == expected.index.tolist()
    assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def monthly(daily):
    return daily.resample("MS").mean()[daily.resample("MS").count() >= 15]


def csv(path, form, **options):
    table = pd.read_csv(path, na_values=[-9999], **options)
    return table.set_index(pd.to_datetime(table.iloc[:, 0].astype(str), format=form).to_numpy())


def netcdf(path, *names):
    with netCDF4.Dataset(path) as file:
        times = netCDF4.num2date(
            file["time"][:], file["time"].units, only_use_cftime_datetimes=False
        )
        values = {name: file[name][:].astype(float).filled(np.nan).ravel() for name in names}
    return pd.DataFrame(values, pd.to_datetime(list(times)))


def test_plumber2_days(read, data):
    folder = data / "towers/plumber2-daily"
    found = read(f"{folder}/*.nc", ["le", "h"], "month", sites=folder / "sites.csv")
    for path in folder.glob("*.nc"):
        table = found.table[found.table["site"] == path.name[:6]]
        direct = netcdf(path, "Qle_cor", "Qh_cor")
        if direct["Qle_cor"].count():
            assert_same(table, "le", monthly(direct["Qle_cor"]))
            assert_same(table, "h", monthly(direct["Qh_cor"]))
    assert found.table["le"].count() == 1204
    assert found.sites.loc["AT-Neu"].tolist()[:4] == [47.11667, 11.3175, "GRA", 970]


def test_fluxnet2015_days(read, data):
    folder = data / "towers/fluxnet2015-daily"
    found = read(f"{folder}/*", ["le", "gpp", "rn"], "month", sites=folder / "sites.csv")
    assert len(found.sites) == 24
    assert found.sites.loc["AU-Fog", "utc_offset"] == 9.5
    for site, table in found.table.groupby("site"):
        days = csv(next(folder.glob(f"*{site}*")), "%Y%m%d")
        good = {name: days[name].where(days[f"{name}_QC"].between(0.5, 1)) for name in days
                if f"{name}_QC" in days}  # fmt: skip
        le = days["LE_CORR"].where(days["LE_F_MDS_QC"] >= 0.5)
        if not le.count():
            terms = pd.DataFrame(good).reindex(columns=["NETRAD", "G_F_MDS", "H_F_MDS", "LE_F_MDS"])
            rn, g, h, raw = terms.dropna().sum()
            le = good["LE_F_MDS"] * ((rn - g) / (h + raw) if raw else 1)
        assert_same(table, "le", monthly(le))
        assert_same(table, "gpp", monthly(days["GPP_NT_VUT_REF"][days["NEE_VUT_REF_QC"] >= 0.5]))
        if "NETRAD" in good:
            assert_same(table, "rn", monthly(good["NETRAD"]))


@pytest.mark.parametrize(
    ("pattern", "form", "step", "column", "factor"),
    [
        ("*Wi7*", "%Y%m%d", "day", "LE_F_MDS", 1),
        ("*FULLSET_MM*", "%Y%m", "month", "LE_CORR", 1),
        ("*FLUXDATAKIT*", "%Y-%m-%d", "day", "LE_CORR", GRAMS_A_DAY),
    ],
)
def test_fluxnet_variants(read, one, pattern, form, step, column, factor):
    direct, table = csv(one(pattern), form), read(one(pattern), ["le", "gpp"], step).table
    quality = direct.filter(regex="^LE_(CORR|F_MDS)_QC$").min(axis=1)
    assert_same(table, "le", direct[column][quality >= 0.5])
    assert_same(table, "gpp", factor * direct["GPP_NT_VUT_REF"][direct["NEE_VUT_REF_QC"] >= 0.5])


def test_fluxdatakit_agrees_with_fluxnet2015(read, one, data):
    files = (one("*FLUXDATAKIT*"), f"{data}/towers/fluxnet2015-daily/*FR-Pue*")
    kit, original = (read(file, "gpp", "year", min_quality=0).table["gpp"] for file in files)
    assert kit[1:].tolist() == approx(original[1:].tolist(), rel=0.005)


def test_fluxnet_workbook(read, one):
    direct = pd.read_excel(one("*AR1*"), na_values=[-9999])
    direct.index = pd.to_datetime(direct["TIMESTAMP"].astype(str))
    assert_same(read(one("*AR1*")).table, "le", direct["LE_CORR"][direct["LE_F_MDS_QC"] >= 0.5])


def test_oneflux_weeks(read, one):
    weeks = csv(one("*_WW_*"), "%Y%m%d")
    good = weeks["LE_CORR"].where(weeks["LE_F_MDS_QC"] >= 0.5)
    daily = good.reindex(pd.date_range("2016", "2021-12-31"), method="ffill")
    assert_same(read(one("*_WW_*"), step="month").table, "le", monthly(daily))


def test_fluxnet_half_hours(read, one):
    direct = csv(one("*CH-Cha*"), "%Y%m%d%H%M")
    table = read(one("*CH-Cha*"), ["le", "nee"], min_quality=0).table[:2]
    daily = direct[["LE_CORR", "NEE_VUT_REF"]].resample("D").mean()[:2]
    assert_same(table, "le", daily["LE_CORR"])
    assert_same(table, "nee", daily["NEE_VUT_REF"] * GRAMS_A_DAY)


def test_ameriflux_base_alone_and_in_its_zip(read, one):
    direct = csv(one("*BASE_HH*"), "%Y%m%d%H%M", skiprows=2)
    rows = read_tower_rows(TowerSource(files=one("*BADM*"), closure="none"), ["le", "g"])
    assert_same(rows.table, "le", direct["LE"])
    assert_same(rows.table, "g", direct[["G_1_1_1", "G_2_1_1"]].mean(axis=1))
    assert rows.sites.loc["US-CRT"].tolist() == approx(
        [41.6285, -83.3471, "CRO", 180, -5], abs=1e-3
    )
    found = read(one("*BASE_HH*"), closure="none", sites=one("AMF_AA*"))
    assert found.table["le"].tolist() == approx([direct["LE"].interpolate()[48:].mean()], rel=0.15)
    pd.testing.assert_frame_equal(found.sites, rows.sites)


def test_eddypro(read, one):
    direct = csv(one("*EDDYPRO*"), "%Y%m%d%H%M")
    found = read(one("*EDDYPRO*"), step="instant", utc_offset=1)
    assert_same(found.table, "le", direct["LE"][direct["LE_SSITC_TEST"] < 2].shift(-1, "h"))
    assert found.sites.loc["CH-FRU", ["lat", "lon"]].tolist() == [47.1158, 8.53778]


@pytest.mark.parametrize("site", ["CN-Cng", "DK-Fou"])
def test_plumber2_met_and_flux_pairs(read, one, site):
    files = [one(f"{site}*Flux.nc"), one(f"{site}*Met.nc")]
    inputs = {"t": Column("Tair", DRIVERS["air_temperature"])}
    found = read(files, ["le", "gpp"], inputs=inputs, closure="none")
    flux = netcdf(files[0], "Qle", "Qle_qc", "GPP", "NEE_qc")
    daily, measured = flux.resample("D").mean(), (flux == 0).resample("D").mean() >= 0.5
    assert_same(found.table, "le", daily["Qle"][measured["Qle_qc"]])
    assert_same(found.table, "gpp", daily["GPP"][measured["NEE_qc"]] * GRAMS_A_DAY)
    air = netcdf(files[1], "Tair")["Tair"][: len(flux)]
    assert_same(found.table, "t", air.resample("D").mean() - 273.15)
    assert found.sites.loc[site, "igbp"] == {"CN-Cng": "GRA", "DK-Fou": "CRO"}[site]


def test_the_fluxnet_bif(read, one, save, days, caplog):
    file = save(pd.concat(days(2, site=site, le=1) for site in ("AR-SLu", "US-Ne1")))
    found = read(file, sites=one("FLX_AA*"))
    assert found.sites.drop(columns="elevation").to_dict("index") == {
        "AR-SLu": {"lat": -33.4648, "lon": -66.4598, "igbp": "MF", "utc_offset": -3}
    }
    assert [removal.rule for removal in found.removed] == ["irrigated site"]
    assert not caplog.messages


def test_monthly_fluxnet_table(read, data):
    path = data / "tables/fluxnet2015-monthly.csv.gz"
    inputs = {"vpd": Column("VPD_F", DRIVERS["vpd"]), "cover": Column("PFT", categorical=True)}
    table = read(path, ["le", "gpp"], "month", inputs, min_quality=0.8).table
    direct = pd.read_csv(path)
    direct["time"] = pd.to_datetime(direct["TIMESTAMP"].astype(str), format="%Y%m")
    both = direct.merge(table, "left", ["site", "time"])
    assert_allclose(both["le"], both["LE_CORR"].where(both["LE_F_MDS_QC"] >= 0.8))
    assert_allclose(both["gpp"], both["GPP_NT_VUT_REF"].where(both["NEE_VUT_REF_QC"] >= 0.8))
    both = both.dropna(subset="vpd")
    assert_allclose(both["vpd"], both["VPD_F"] / 10)
    assert (both["cover"] == both["PFT"]).all()


def test_monthly_models_table(read, data):
    path = data / "tables/plumber2-models-monthly.csv.gz"
    inputs = {"jules": Column("LE_JULES", FLUXES["le"])}
    table = read(path, "le", "month", inputs, columns={"time": "month", "le": "LE_obs"}).table
    direct = pd.read_csv(path).dropna(subset="LE_obs").sort_values(["site", "month"])
    assert_allclose(table[["le", "jules"]], direct[["LE_obs", "LE_JULES"]])


@pytest.mark.parametrize(
    ("name", "sites", "roles"),
    [
        (
            "tables/ecostress-overpasses.csv.gz",
            "tables/ecostress-sites.csv",
            {"site": "ID", "time_utc": "eco_time_utc", "le": "LEcorr50"},
        ),
        ("bess/bess_overpasses.csv", None, {"time_utc": "time_utc", "le": "tower_le"}),
    ],
)
def test_overpass_tables(read, data, name, sites, roles):
    keys = {"columns": roles, "closure": "none", "min_records": None}
    found = read(data / name, step="instant", sites=sites and data / sites, **keys)
    rows = pd.read_csv(data / name).groupby([roles.get("site", "site"), roles["time_utc"]])
    direct = rows[roles["le"]].mean()
    assert_allclose(found.table["le"], direct)
    assert found.table["time"].astype(str).tolist() == [time for _, time in direct.index]
    assert found.sites["lat"].count() == 63


def test_half_hourly_table(read, data):
    path = data / "tables/half-hourly.csv.gz"
    keys = {"sites": data / "tables/half-hourly-sites.csv", "closure": "none", "min_quality": 0}
    direct = pd.read_csv(path, parse_dates=["timestamp_start"])
    days = direct.groupby(["site", direct["timestamp_start"].dt.floor("D")])["LE"]
    complete = days.mean()[days.count() == 48]
    table = read(path, **keys).table.set_index(["site", "time"])
    assert_allclose(table["le"][complete.index], complete)
    rows = read_tower_rows(TowerSource(files=path, **keys), ["shortwave"])
    table = rows.table.join(rows.sites["lon"], "site")
    solar = table["time_utc"] + pd.to_timedelta(table["lon"] * 240 + table["seconds"] / 2, "s")
    moment = (solar.dt.hour + solar.dt.minute / 60) * table["shortwave"]
    noons = moment.groupby(table["site"]).sum() / table.groupby("site")["shortwave"].sum()
    assert noons.tolist() == approx([12] * 9, abs=0.6)
