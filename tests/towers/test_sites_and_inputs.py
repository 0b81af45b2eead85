import unicodedata

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cloudflux.errors import InputError
from cloudflux.towers import Column
from cloudflux.variables import DRIVERS, FLUXES


def test_sites_with_no_or_swapped_coordinates_are_named(read, save, days, caplog):
    names = ["Good", "Blank", "Absent", "Swapped", "Subtle", "Far"]
    file = save(pd.concat(days(1, site=name, le=1) for name in names))
    sites = "site,lat,lon,utc_offset\nGood,50,10,1\nBlank,,,\nSwapped,-120,40,\nSubtle,-84,36,-5\n"
    found = read(file, sites=save(sites + "Far,500,500,\n", "sites.csv"))
    assert found.sites["lat"].dropna().index.tolist() == ["Good", "Subtle"]
    assert sorted(message.rpartition(" (")[2] for message in caplog.messages) == [
        "Absent, Blank)",
        "Far)",
        "Subtle)",
        "Swapped)",
    ]


def test_a_file_alone_needs_no_coordinates(read, save, days, caplog):
    assert read(save(days(1, le=1))).sites.isna().all(axis=None)
    assert not caplog.messages


def test_a_typed_site_table_overrides_the_file(read, save, days):
    name = unicodedata.normalize("NFD", "SODANKYLÄ")
    sites = (
        "My towers\n\nSite ID;Latitude;Long;Veg;Elev (ft);UTC offset\n"
        f"{name};67°21′36″ N;26,638;Evergreen Needleleaf Forests;1000,0;UTC+02:00\n"
    )
    found = read(save(days(1, site="Sodankylä", le=1, lat=1, lon=2)), sites=save(sites, "s.csv"))
    assert found.sites.loc["Sodankylä"].tolist() == approx([67.36, 26.638, "ENF", 304.8, 2])


def test_inputs_are_masked_scaled_converted_and_flipped(read, save, days):
    file = save(days(3, le=1, T=[2900, 65535, 10], down=[-2, -1, 0], other=[7, 8, 9]))
    temperature = DRIVERS["air_temperature"]
    inputs = {
        "t": Column("T", temperature, "K", valid_range=(100, 65535), nodata=(65535,), scale=0.1),
        "product": Column("down", FLUXES["le"], "mm/day", positive="down"),
        "other": Column("OTHER", offset=1),
    }
    table = read(file, inputs=inputs).table
    assert table["t"].tolist() == approx([16.85, np.nan, np.nan], nan_ok=True)
    assert table["product"].tolist() == approx([56.713, 28.356, 0], abs=1e-3)
    assert table["other"].tolist() == [8, 9, 10]


def test_a_format_fixes_the_units_of_its_weather(read, save, half_hours):
    file = save(half_hours(1)[0].assign(LE=1, VPD_F=12, P_F=0.1, RH=60))
    names = {"vpd": "VPD_F", "precipitation": "P_F", "relative_humidity": "RH"}
    table = read(file, inputs={key: Column(n, DRIVERS[key]) for key, n in names.items()}).table
    assert table.loc[0, list(names)].tolist() == approx([1.2, 4.8, 0.6])


def test_an_input_in_the_wrong_units_or_misnamed_is_refused(read, save, days):
    file = save(days(5, le=1, Tair=290))
    with pytest.raises(InputError, match=r"'Tair' lie outside -95 to 65 degC.*`t.units`"):
        read(file, inputs={"t": Column("Tair", DRIVERS["air_temperature"])})
    with pytest.raises(InputError, match=r"`t.column`. Did you mean 'Tair'"):
        read(file, inputs={"t": Column("Tairr")})


def test_a_screened_out_row_keeps_its_inputs(read, save, days):
    file = save(days(3, le=[1, 2, 3], le_qc=[1, 0, 0], x=[4, 5, None]))
    table = read(file, inputs={"x": Column("x")}).table
    assert table[["le", "x"]].fillna(0).to_numpy().tolist() == [[1, 4], [0, 5]]


def test_classes_take_the_most_frequent_and_sites_give_constants(read, save, days):
    file = save(days(31, le=1, crop=["wheat"] * 10 + ["maize"] * 21, code=[1] * 20 + [9] * 11))
    sites = save("site,lat,lon,elev,Climate,height\nA,1,2,300,Cfb,12.5\n", "sites.csv")
    inputs = {name: Column(name, categorical=True) for name in ("crop", "code", "climate")}
    inputs |= {name: Column(name) for name in ("height", "elevation")}
    table = read(file, step="month", inputs=inputs, sites=sites).table
    assert table.loc[0, list(inputs)].tolist() == ["maize", 1, "Cfb", 12.5, 300]


def test_nodata_masks_the_classes_of_a_site_table(read, save, days):
    file = save(pd.concat(days(1, site=name, le=1) for name in "AB"))
    sites = save("site,lat,lon,soil\nA,50,10,3\nB,51,10,255\n", "sites.csv")
    inputs = {"soil": Column("soil", nodata=(255,), categorical=True)}
    np.testing.assert_equal(
        read(file, sites=sites, inputs=inputs).table["soil"].values, [3, np.nan]
    )
