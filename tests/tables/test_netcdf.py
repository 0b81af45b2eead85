"""A NetCDF file means the same as a tower as it does as a grid, and to the netCDF library."""

import h5py
import netCDF4
import numpy as np
import pytest
from generated import harmonised
from pytest import approx

from cloudflux.towers import Column
from cloudflux.variables import FLUXES

FORMATS = ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"]
DAYS = {"units": "days since 2004-07-01"}


def write(path, stored, attrs, *, form="NETCDF4", side=1, time_name="time", time=DAYS, times=None):
    """A generated series of LE, the same in every cell of a square: a tower's if that is one."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension(time_name, None)
        coordinate = file.createVariable(time_name, "f8", time_name)
        coordinate.setncatts(time)
        coordinate[:] = np.arange(len(stored)) if times is None else times
        for name in ("lat", "lon"):
            file.createDimension(name, side)
            file.createVariable(name, "f4", name)[:] = 5 + 10 * np.arange(side)
        fill = attrs.get("_FillValue")
        le = file.createVariable("LE", stored.dtype, (time_name, "lat", "lon"), fill_value=fill)
        le.setncatts({"units": "W m-2"} | {k: v for k, v in attrs.items() if k != "_FillValue"})
        le.set_auto_maskandscale(False)
        le[:] = np.broadcast_to(stored[:, None, None], (len(stored), side, side))
    return path


def july(usual, odd, dtype):
    return np.array([usual] * 30 + [odd], dtype)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(
    ("stored", "attrs", "corrections"),
    [
        (july(50, 999, "f4"), {"valid_range": np.float32([-100, 800])}, {"valid-range"}),
        (july(50, -300, "f4"), {"valid_min": np.float32(-100)}, {"valid-range"}),
        (
            july(500, 9990, "i2"),
            {"scale_factor": 0.1, "valid_max": np.int16(8000)},
            {"valid-range"},
        ),
        (july(50, 800, "f4"), {"valid_range": np.float32([50, 800])}, set()),
        (july(50, -9999, "f4"), {"valid_min": np.float32(-100)}, set()),
        (july(50, 5000, "f4"), {"valid_max": np.float32(800)}, set()),  # implausible anyway
        (july(50, 77, "i2"), {"_FillValue": np.int16(77)}, set()),
        (july(50, 77.7, "f4"), {"missing_value": np.float32(77.7)}, set()),
        (july(-106, -1, "i1"), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, {"unsigned"}),
        (july(50, -1, "i1"), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, set()),
    ],
)
def test_stored_numbers_are_decoded_alike(tmp_path, read, form, stored, attrs, corrections):
    tower = write(tmp_path / "XX-Abc.nc", stored, attrs, form=form)
    grid = write(tmp_path / "grid.nc", stored, attrs, form=form, side=2)
    with netCDF4.Dataset(tower) as file:
        expected = float(file["LE"][:].mean())
    found = read(tower, step="month")
    assert found.table["le"].tolist() == approx([expected])
    as_grid = harmonised(str(grid), box=(0, 0, 20, 20), start="2004-07", end="2004-07")
    assert as_grid[0, 0, 0] == approx(expected)
    assert found.corrections == {f"tower-netcdf-{name}" for name in corrections}


def test_what_the_valid_range_removes_is_counted_and_the_jobs_own_comes_first(
    tmp_path, read, caplog
):
    path = write(tmp_path / "XX-Abc.nc", july(50, 999, "f4"), {"valid_max": np.float32(800)})
    inputs = {"as_declared": Column("LE"), "widened": Column("LE", valid_range=(0, 1000))}
    inputs["classes"] = Column("LE", categorical=True)
    found = read(path, inputs=inputs)
    assert "le: outside the file's valid range: removed 1 day at 1 site" in map(str, found.removed)
    assert "'LE' outside the file's valid range" in caplog.text
    assert found.table[list(inputs)].max().tolist() == [50, 999, 50]


def test_a_declared_direction_is_followed_unless_the_job_gives_one(tmp_path, read):
    path = write(tmp_path / "XX-Abc.nc", july(-80, -80, "f4"), {"positive": "down"})
    found = read(path, step="month", inputs={"own": Column("LE", FLUXES["le"], positive="up")})
    assert found.table[["le", "own"]].to_numpy().tolist() == [[80, -80]]
    assert found.corrections == {"tower-netcdf-positive"}
    assert any("its sign is reversed" in note for note in found.notes)


@pytest.mark.parametrize(
    ("time", "times"),
    [
        ({"units": "months since 2004-01-01"}, [0, 1, 2]),
        ({"units": "days since 2004-01-01", "calendar": "360_day"}, [14, 44, 74]),
        ({"units": "days since 2004-01-01", "calendar": "noleap"}, [0, 31, 59]),
        ({"units": "ms since 2004-01-01"}, np.array([0, 31, 60]) * 864e5),
        ({"units": "day as %Y%m%d.%f"}, [20040115, 20040215, 20040315]),
    ],
)
@pytest.mark.parametrize("time_name", ["time", "DTIME"])
def test_any_cf_time_gives_the_same_months(tmp_path, read, time, times, time_name):
    path = write(
        tmp_path / "XX-Abc.nc",
        np.float32([10, 20, 30]),
        {},
        time_name=time_name,
        time=time,
        times=times,
    )
    table = read(path, step="month").table
    assert table["time"].dt.strftime("%Y-%m").tolist() == ["2004-01", "2004-02", "2004-03"]
    assert table["le"].tolist() == [10, 20, 30]


def test_a_row_with_no_real_date_is_left_out_with_a_warning(tmp_path, read, caplog):
    time = {"units": "days since 2004-02-28", "calendar": "360_day"}
    path = write(
        tmp_path / "XX-Abc.nc",
        np.float32([1, 2, 3, 4, 5]),
        {},
        time=time,
        times=[0, 1, 2, 3, np.nan],
    )
    table = read(path).table
    assert dict(zip(table["time"].dt.day, table["le"], strict=True)) == {28: 1, 29: 2, 1: 4}
    assert "values but no time" in caplog.text


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_netcdf_with_packing_fills_and_constants(read, tmp_path, kind, calendar):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=kind) as file:
        file.site_code = "Abc"
        file.createDimension("time", 3)
        file.createDimension("x", 1)
        time = file.createVariable("time", "f8", ("time",))
        time.units, time.calendar, time[:] = "days since 2003-01-01", calendar, [0.5, 1.5, 2.5]
        flux = file.createVariable("Qle", "i2", ("time", "x"), fill_value=-1)
        flux.units, flux.scale_factor = "W/m2", 0.5
        flux[:] = np.ma.masked_equal([[10.5], [0], [30]], 0)
        file.createVariable("latitude", "f4", ("x",))[:] = 47.1
        file.createVariable("longitude", "f4", ("x",))[:] = 350
    found = read(tmp_path / "a.nc")
    assert found.table["time"].astype(str).tolist() == ["2003-01-01", "2003-01-03"]
    assert found.table["le"].tolist() == [10.5, 30]
    assert found.sites.loc["Abc", ["lat", "lon"]].tolist() == [47.1, -10]


def test_a_correction_applies_only_where_it_bears_on_the_result(tmp_path, read):
    stored = np.float32([50] * 120 + [999])
    path = write(tmp_path / "XX-Abc.nc", stored, {"valid_max": np.float32(800)})
    assert not read(path, end="2004-07").corrections
    assert read(path, end="2004-10").corrections == {"tower-netcdf-valid-range"}
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("LE_CORR", "f4", "time")[:] = 60
    assert not read(path).corrections


def test_a_job_that_reverses_the_sign_itself_is_not_reversed_again(tmp_path, read):
    path = write(tmp_path / "XX-Abc.nc", july(-80, -80, "f4"), {"positive": "down"})
    found = read(path, step="month", inputs={"own": Column("LE", FLUXES["le"], scale=-1)})
    assert found.table["own"].tolist() == [80]


@pytest.mark.parametrize(
    ("odd", "attrs", "days", "corrections"),
    [
        (-999, {"missing_value": -999.9, "scale_factor": 0.1}, 30, set()),
        (0, {"missing_value": np.nan}, 31, {"tower-netcdf-integer-fill"}),
        (0, {"valid_min": np.int16([1, 2])}, 31, set()),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cannot be safely cast", "ignore:invalid value")
def test_attributes_that_do_not_suit_the_stored_type(tmp_path, read, odd, attrs, days, corrections):
    found = read(write(tmp_path / "XX-Abc.nc", july(500, odd, "i2"), attrs))
    assert (len(found.table), found.corrections) == (days, corrections)


@pytest.mark.parametrize(
    ("origin", "first_day", "corrections"),
    [
        ("2004-07-01", "2004-07-01", set()),
        ("2004-08-01", "2004-08-01", {"tower-netcdf-bounds-units"}),
    ],
)
def test_bounds_have_their_own_units_and_the_times_utc_offset(
    tmp_path, read, origin, first_day, corrections
):
    time = {"units": "hours since 2004-07-01 00:00:00 +10:00", "bounds": "edges"}
    path = write(tmp_path / "XX-Abc.nc", np.full(48, 50, "f4"), {}, time=time)
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("two", 2)
        edges = file.createVariable("edges", "f8", ("time", "two"), fill_value=0)
        edges.units = f"hours since {origin} 00:00:00"
        edges[:] = np.arange(48)[:, None] + [0, 1]
    found = read(path, step="instant")
    assert len(found.table) == 48 and found.corrections == corrections
    assert found.table["time"][0] == np.datetime64(first_day) - np.timedelta64(10, "h")


def test_a_classic_file_written_as_a_stream_with_a_latin_1_name(tmp_path, read):
    path = write(tmp_path / "XX-Abc.nc", july(50, 50, "f4"), {"hXhe": 2}, form="NETCDF3_CLASSIC")
    content = path.read_bytes().replace(b"hXhe", "höhe".encode("latin-1"))
    path.write_bytes(content[:4] + b"\xff" * 4 + content[8:])
    assert read(path).table["le"].tolist() == [50] * 31


def test_a_variable_whose_dimension_was_deleted(tmp_path, read):
    path = write(tmp_path / "XX-Abc.nc", july(50, 50, "f4"), {})
    with h5py.File(path, "a") as file:
        del file["lon"]
    assert read(path).table["le"].tolist() == [50] * 31
