"""Each network's conventions, on small generated files."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from tower_fixtures import zipped

from cloudflux.errors import InputError
from cloudflux.job.towers import TowerSource
from cloudflux.towers import read_tower_rows

GRAMS_A_DAY = 12.011e-6 * 86400  # in 1 umol m-2 s-1


@pytest.mark.parametrize(("offset", "lon"), [(-6, -90), (9.5, 142.5)])
@pytest.mark.parametrize("dropped", [[], ["TIMESTAMP_START"], ["TIMESTAMP_END"]])
def test_radiation_peaks_at_solar_noon(read, save, half_hours, offset, lon, dropped):
    table, sun = half_hours(2)
    file = save(table.assign(site="A", LE=100 * sun).drop(columns=dropped))
    sites = save(f"site,lat,lon,utc_offset\nA,30,{lon},{offset}\n", "sites.csv")
    found = read(file, step="instant", sites=sites).table
    middles = (found["time"] - found["time"].dt.floor("D")) / pd.Timedelta("1h") + 0.25
    assert np.average((middles + lon / 15) % 24, weights=found["le"]) == approx(12)


def test_local_times_without_an_offset_cannot_be_instants(read, save, half_hours):
    with pytest.raises(InputError, match=r"utc_offset.*time_utc"):
        read(save(half_hours(1)[0].assign(LE=1)), step="instant")


@pytest.mark.parametrize(
    ("name", "first", "zone"),
    [("time_utc", "06:00", ""), ("time", "06:00", "Z"), ("time", "00:00", "-06:00")],
)
def test_times_in_any_time_zone_give_local_days(read, save, name, first, zone):
    times = pd.date_range(f"2004-07-01 {first}", periods=48, freq="h").strftime("%FT%T") + zone
    file = save(pd.DataFrame({name: times, "le": np.repeat([1, 3], 24)}))
    assert read(file, utc_offset=-6).table["le"].tolist() == [1, 3]
    assert str(read(file, step="instant").table["time"][0]) == "2004-07-01 06:00:00"


def test_timestamps_in_summer_time_give_way_to_the_standard_offset(read, save):
    times = pd.date_range("2004-07-01 01:00", periods=48, freq="h").strftime("%FT%T+02:00")
    file = save(pd.DataFrame({"site": "A", "time": times, "le": np.repeat([1, 3], 24)}))
    sites = save("site,lat,lon,utc_offset\nA,50,10,1\n", "sites.csv")
    assert str(read(file, step="instant", sites=sites).table["time"][0]) == "2004-06-30 23:00:00"
    assert read(file, sites=sites).table["le"].tolist() == [1, 3]


def test_files_of_one_site_may_be_in_different_time_zones(read, save):
    files = [
        save(f"site,time,le\nA,2004-{month}-01T12:00{zone},1\n", f"{month}.csv")
        for month, zone in (("01", "+01:00"), ("07", "+02:00"))
    ]
    assert read(files, step="instant").table["time"].dt.hour.tolist() == [11, 10]


@pytest.mark.parametrize("zone", [" +10:00", "+1000", " -03:30"])
def test_netcdf_times_keep_the_utc_offset_of_their_units(read, tmp_path, zone):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 48)
        time = file.createVariable("time", "f8", ("time",))
        time.units, time[:] = f"hours since 2004-07-01 00:00:00{zone}", range(48)
        file.createVariable("Qle", "f4", ("time",))[:] = np.repeat([1, 3], 24)
    assert read(tmp_path / "a.nc").table["le"].tolist() == [1, 3]
    first = read(tmp_path / "a.nc", step="instant").table["time"][0]
    assert first == pd.Timestamp(f"2004-07-01 00:00:00{zone}").tz_convert(None)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,hour,minute", "2004-07-01,13,{}"),
        ("year,doy,hour,minute", "2004,183,13,{}"),
        ("year,doy,time,minute", "2004,183,13:{0},{0}"),
    ],
)
def test_a_column_of_minutes_counts_once(read, save, header, row):
    file = save(f"{header},le\n{row.format('00')},1\n{row.format('30')},2\n")
    times = read(file, step="instant", utc_offset=0).table["time"]
    assert times.astype(str).tolist() == ["2004-07-01 13:00:00", "2004-07-01 13:30:00"]


def test_timestamps_that_run_like_ends_are_pointed_out(read, save, caplog):
    times = pd.date_range("2004-07-01 01:00", periods=48, freq="h")
    file = save(pd.DataFrame({"time": times, "le": np.repeat([1, 3], 24)}))
    assert read(file, columns={"time_end": "time"}).table["le"].tolist() == [1, 3]
    assert not caplog.messages
    read(file)
    assert "`time_end`" in caplog.text


def test_carbon_is_the_same_flux_at_every_resolution(read, save, half_hours):
    daily = 5 * GRAMS_A_DAY
    dates = pd.date_range("2004", "2004-12-31")
    tables = {
        "HH": half_hours(366, "2004-01-01")[0].assign(GPP_NT_VUT_REF=5),
        "DD": pd.DataFrame({"TIMESTAMP": dates.strftime("%Y%m%d"), "GPP_NT_VUT_REF": daily}),
        "MM": pd.DataFrame({"TIMESTAMP": range(200401, 200413), "GPP_NT_VUT_REF": daily}),
        "YY": pd.DataFrame({"TIMESTAMP": [2004], "GPP_NT_VUT_REF": daily * 366}),
    }
    for table in tables.values():
        assert read(save(table), "gpp", "year").table["gpp"].tolist() == approx([daily])


@pytest.mark.parametrize(
    ("name", "extra"), [("FLX_XX-Abc_FLUXDATAKIT_DD_.csv", {}), ("a.csv", {"TMIN_F_MDS": 3})]
)
def test_fluxdatakit_days_are_in_micromoles(read, save, name, extra):
    table = pd.DataFrame({"TIMESTAMP": ["2004-07-01"], "GPP_NT_VUT_REF": 5, **extra})
    assert read(save(table, name), "gpp").table["gpp"].tolist() == approx([5 * GRAMS_A_DAY])


def test_carbon_is_screened_by_the_flag_of_nee(read, save):
    file = save(
        "TIMESTAMP,GPP_DT_VUT_REF,GPP_NT_VUT_REF,RECO_NT_VUT_REF,NEE_VUT_REF_QC\n"
        "20040701,9,1,2,1\n20040702,9,3,4,0.2\n"
    )
    assert read(file, ["gpp", "reco"]).table[["gpp", "reco"]].to_numpy().tolist() == [[1, 2]]


def test_ameriflux_comments_and_qualifiers(read, save, half_hours):
    table = half_hours(1)[0].assign(
        LE_1_2_1=5, LE_1_1_1=60, H_1_1_1=40, NETRAD_1_1_1=140, G_1_1_1=10, G_2_1_1=30, FC=2
    )
    file = save("# Site: XX-Abc\n# Version: 1-5\n" + table.to_csv(index=False))
    found = read(file, ["le", "nee"])
    assert found.table.iloc[0][["site", "le", "nee"]].tolist() == approx(
        ["XX-Abc", 72, 2 * GRAMS_A_DAY]
    )
    assert "le is read from LE_1_1_1 (XX-Abc)" in found.notes


def test_la_thuile_names_flags_and_end_timestamps(read, save):
    ends = np.arange(1, 97)
    table = pd.DataFrame({"Year": 2004, "DoY": 1 + ends // 48, "Time": ends % 48 / 2})
    table = table.assign(LE_f=np.repeat([10, 20], 48), LE_fqc=np.repeat([0, 2], 48), LE_fqcOK=1)
    table = table.assign(GPP_f=5, NEE_fqc=np.repeat([2, 0], 48))
    found = read(save(table), ["le", "gpp"]).table.fillna(0)
    assert found["le"].tolist() == [10, 0]
    assert found["gpp"].tolist() == approx([0, 5 * GRAMS_A_DAY])
    daily = save("Year,DoY,LE_f,LE_fqc,LE_fqcOK\n2004,1,10,0.9,0.9\n2004,2,20,0.1,0.1\n")
    assert read(daily).table["le"].tolist() == [10]


def test_a_units_row_is_used(read, save):
    rows = "".join(f"1998\t{1 + n // 48}\t{n % 48 / 2}\t2\t30\n" for n in range(1, 49))
    file = save("Year\tDoY\tHour\tNEE\tLE\n-\t-\t-\tumolm-2s-1\tWm-2\n" + rows, "site.txt")
    found = read(file, ["le", "nee"]).table
    assert found[["le", "nee"]].to_numpy().ravel() == approx([30, 2 * GRAMS_A_DAY])
    assert read(save("time,LE [MJ m-2 d-1]\n2004-01-01,8.64\n")).table["le"][0] == approx(100)


def test_eddypro_full_output(read, save):
    file = save(
        "file_info,,,,,fluxes,\nfilename,date,time,daytime,file_records,LE,qc_LE\n"
        ",[yyyy-mm-dd],[HH:MM],[1=daytime],[#],[W+1m-2],[#]\n"
        "a,2004-07-01,12:00,1,18000,100,0\nb,2004-07-01,12:30,1,18000,200,2\n"
    )
    found = read(file, step="instant", utc_offset=0).table
    assert (str(found["time"][0]), found["le"].tolist()) == ("2004-07-01 11:30:00", [100])


def test_weeks_are_shared_between_months_by_their_days(read, save):
    file = save("TIMESTAMP_START,TIMESTAMP_END,LE\n20040122,20040128,10\n20040129,20040204,20\n")
    assert read(file, step="month", min_days=1).table["le"].tolist() == approx([13, 20])


@pytest.mark.parametrize(
    "timestamps",
    [("2004-01-01", "2004-02-01"), ("2004-01-16 12:00", "2004-02-15"), ("2004-01-31", "20040229"),
     ("2004-01", "2004-02"), ("Jan 2004", "February 2004"), ("1/2004", "2/2004")],
)  # fmt: skip
def test_months_are_recognised_wherever_their_timestamps_lie(read, save, timestamps):
    file = save(pd.DataFrame({"time": timestamps, "le": [1.1, 2.2]}))
    assert read(file, step="month").table["le"].tolist() == [1.1, 2.2]
    with pytest.raises(InputError, match="covers a month, which is too long"):
        read(file, step="day")


def test_overpasses_give_no_daily_mean(read, save):
    file = save("time_utc,le\n2004-07-01 10:12:00,1\n2004-07-04 15:47:00,2\n")
    with pytest.raises(InputError, match="single moments"):
        read(file)


def test_the_same_site_in_two_files_is_read_once(read, save, days, half_hours):
    files = [
        save(days(2, "2004-07-01", le=[1, 2]), "early.csv"),
        save(days(2, "2004-07-02", site="a", le=[2, 3]), "late.csv"),
        save(half_hours(4)[0].assign(site="A", LE=4), "fine.csv"),
        save(days(1, site="B", le=9), "other.csv"),
    ]
    assert read([*files, files[0]]).table["le"].tolist() == [1, 2, 3, 4, 9]


def test_a_download_gives_its_most_useful_resolution_and_its_bif(read, save, half_hours):
    site_archive = zipped(
        {
            "FLX_XX-Abc_FULLSET_HH_1.csv": half_hours(1)[0].assign(LE=1).to_csv(index=False),
            "FLX_XX-Abc_FULLSET_DD_1.csv": "TIMESTAMP,LE_CORR\n20040701,2\n",
            "FLX_XX-Abc_FULLSET_YY_1.csv": "TIMESTAMP,LE_CORR\n2004,3\n",
            "FLX_XX-Abc_AUXNEE_1.csv": "ID,VARIABLE,TIMESTAMP\n1,x,-9999\n",
            "FLX_XX-Abc_BIF_1.csv": "SITE_ID,VARIABLE,DATAVALUE\nXX-Abc,UTC_OFFSET,2\n",
            "__MACOSX/._FLX_XX-Abc_FULLSET_DD_1.csv": "\0\0",
            "README.txt": "Generated.",
        }
    )
    file = save(zipped({"site/XX-Abc.zip": site_archive}), "download.zip")
    found = read(file)
    assert (found.table["le"].tolist(), found.files) == ([2], [str(file)])
    assert str(read(file, step="instant").table["time"][0]) == "2004-06-30 22:00:00"


def test_rows_at_their_own_resolution(save, half_hours):
    table, sun = half_hours(1)
    file = save(table.assign(LE=sun, LE_QC=[1] + [0] * 47, SW_IN=100 * sun))
    source = TowerSource(files=(str(file),), utc_offset=2)
    rows = read_tower_rows(source, ["le", "shortwave", "g"]).table
    assert rows["le"].tolist() == approx([np.nan, *sun[1:]], nan_ok=True)
    assert rows["shortwave"].tolist() == approx(100 * sun)
    assert rows["g"].isna().all()
    assert (rows["seconds"] == 1800).all()
    assert (rows["time"] - rows["time_utc"] == pd.Timedelta("2h")).all()


def test_a_named_et_column_is_used_beside_a_networks_le(read, save, half_hours):
    table, _ = half_hours(2)
    file = save(table.assign(site="A", LE=100.0, water=2.0))
    keys = {"columns": {"le": "LE", "et": "water"}, "units": {"et": "mm/day"}, "closure": "none"}
    found = read(file, ["le", "et"], **keys).table
    assert found["le"].tolist() == [100, 100] and found["et"].tolist() == approx([2, 2])
