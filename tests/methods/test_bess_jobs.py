"""BESS through the engine: on a generated grid, and at real towers."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from generated import assert_no_input_gives_no_value

import cloudflux
from cloudflux.methods.bess.method import FLAGS

EXAMPLE = Path(__file__).parents[2] / "examples/bess"


def run(job, output, *settings):
    settings = ["cluster={workers: 0}", *settings]
    return cloudflux.run(cloudflux.Job.load(job, output=output, settings=settings))


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("bess") / "example")
    runpy.run_path(str(folder / "generate.py"))["write"](folder / "generated")
    return folder


@pytest.fixture(scope="module")
def mapped(example):
    return run(example / "grid.yaml", example / "whole").open().load()


def test_one_run_gives_every_layer(mapped):
    for name in ("shortwave", "rn", "le", "et", "h", "gpp", "reco", "nee", "pet", "apar"):
        assert mapped[name].notnull().mean() > 0.8 and mapped[name].std() > 0, name


def test_its_balances_are_closed_without_reconciliation(mapped):
    assert abs(mapped["le"] + mapped["h"] - mapped["rn"]).max() < 1e-3
    assert abs(mapped["nee"] - mapped["reco"] + mapped["gpp"]).max() < 1e-5
    assert mapped["gpp"].min() >= 0 and mapped["reco"].min() >= 0


def test_the_map_does_not_depend_on_tiles_or_time_blocks(example, mapped):
    tiled = run(example / "grid.yaml", example / "tiled", "layout={task: [45, 5, 4]}")
    xr.testing.assert_equal(tiled.open().load(), mapped)


def test_a_row_with_no_input_has_no_value(example, mapped):
    assert_no_input_gives_no_value(example / "grid.yaml", example / "whole")


def test_calibrated_respiration_is_mapped_as_it_is_predicted(example):
    def driver(name, **keys):
        return {"files": str(example / "generated/forcing.nc"), "variable": name} | keys

    drivers = {
        "gpp": driver("shortwave", scale=0.03, units="gC m-2 day-1"),
        "le": driver("shortwave", scale=0.3),
        "net_radiation": driver("shortwave", scale=0.6),
        "air_temperature": driver("air_temperature"),
        "land_cover": driver("land_cover", categorical=True),
    }
    table = pd.read_csv(example / "generated/cells.csv")
    table["reco"] = 0.5 + 0.4 * table["gpp"] * np.exp(0.03 * table["air_temperature"])
    towers = example / "reco.csv"
    table[["site", "lat", "lon", "time", "reco"]].to_csv(towers)
    job = yaml.safe_load((example / "grid.yaml").read_text()) | {"variable": "reco"}
    job |= {"drivers": drivers, "towers": {"files": str(towers)}, "evaluation": {"folds": 2}}
    job |= {"method": {"name": "bess-respiration", "steps": 2000, "folds": 2}}
    result = run(job, example / "reco").open()["reco"].sel(lat=32.5, lon=2.5).to_series()
    observed = table.query("site == 'cell-0-0' and time >= '2020-12'")["reco"]
    assert np.corrcoef(result, observed)[0, 1] > 0.8
    assert_no_input_gives_no_value(job, example / "reco")


def test_the_map_equals_the_table_route(example, mapped):
    table = run(example / "table.yaml", example / "table").predictions.query("time >= '2020-12'")
    assert table.groupby(["site", "variable"]).ngroups == 18
    for (site, flux), rows in table.groupby(["site", "variable"]):
        cell = mapped[flux].isel(
            dict(zip(("lat", "lon"), map(int, site.split("-")[1:]), strict=True))
        )
        np.testing.assert_allclose(rows["bess"], cell, rtol=2e-7)  # the CSV has eight digits


def test_capacity_comes_from_40_days_and_fewer_are_flagged(example):
    settings = "time={start: 2020-10-01, end: 2020-11-30, step: day}", "variable=gpp"
    result = run(example / "grid.yaml", example / "early", *settings).open().isel(lat=0, lon=0)
    short = result.bess_flags.values >> FLAGS.index("short_history") & 1
    assert short.tolist() == [1] * 39 + [0] * 22
    with xr.open_dataset(example / "generated/forcing.nc") as forcing:
        cell = forcing.isel(lat=0, lon=0, time=slice(61)).load()
    history = cell[["air_temperature", "relative_humidity", "shortwave", "lai"]]
    means = history.rolling(time=40, min_periods=1).mean()
    drivers = dict(cell) | {f"{name}_40d": means[name] for name in means}
    alone = cloudflux.method("bess", daily=True, layers="gpp").predict(drivers=drivers)
    np.testing.assert_allclose(result.gpp, alone.gpp, rtol=1e-4)


@pytest.mark.parametrize(
    ("job", "setting", "message"),
    [
        ("grid", "drivers.air_temperature.offset=273.15", "drivers.air_temperature"),
        ("table", "drivers.air_temperature.offset=273.15", "air_temperature"),
        ("grid", "drivers.c4_grass_fraction.scale=100", "drivers.c4_grass_fraction"),
        ("table", "drivers.relative_humidity.scale=100", "relative_humidity"),
        ("grid", "drivers.land_cover.categorical=false", "Add `categorical: true`"),
        ("grid", "time.step=month", "Set `time.step: day`"),
    ],
)
def test_a_job_that_cannot_be_right_is_refused(example, tmp_path, job, setting, message):
    with pytest.raises(cloudflux.InputError, match=message):
        run(example / f"{job}.yaml", tmp_path, setting)


def test_latent_heat_at_real_overpasses_is_as_good_as_the_peers(data, tmp_path):
    rmse = run(data.parent / "jobs/bess-overpasses.yaml", tmp_path).skill.set_index("name").rmse
    assert rmse["bess_jpl"] == pytest.approx(109.3, abs=0.2)
    assert rmse["bess"] < 1.02 * rmse["bess_jpl"]


@pytest.mark.parametrize(
    ("route", "min_r2"), [("half-hours", 0.85), ("overpasses", 0.85), ("daily means", 0.84)]
)
def test_daily_gpp_at_vielsalm(data, route, min_r2):
    """The 40-day window wraps at New Year. The canopy's properties and the wind are assumed."""
    tower = pd.read_csv(data / "bess/bevie_2014_halfhourly.csv", parse_dates=["time"])
    halves = pd.DataFrame(
        {"air_temperature": tower.tc, "vpd": tower.vpd / 1000, "pressure": tower.patm / 1000,
         "co2": tower.co2, "shortwave": tower.ppfd / 4.56 / 0.44, "lai": tower.LAI,
         "fpar": tower.fapar}
    )  # fmt: skip
    date = tower.time.dt.floor("D")
    days, observed = halves.groupby(date).mean(), 1.0368 * tower.gpp_fluxnet.groupby(date).mean()
    means = pd.concat([days[-39:], days]).rolling(40).mean()[39:].add_suffix("_40d")
    drivers = {
        "land_cover": 5, "clumping": 0.65, "vegetation_cover": 0.9, "canopy_height": 30,
        "wind_speed": 2.5, "albedo_visible": 0.03, "albedo_nir": 0.2, "elevation": 493,
    }  # fmt: skip
    if route == "half-hours":
        drivers, time = {**drivers, **halves, **means.loc[date]}, tower.time - pd.Timedelta("45min")
    else:
        drivers, time = {**drivers, **days, **means}, days.index
    if route == "overpasses":  # the clock is 36 minutes ahead of the sun
        for name in ("air_temperature", "vpd", "shortwave"):
            by_day = halves[name].to_numpy().reshape(365, 48)
            drivers |= {
                f"{name}_am": by_day[:, 21:23].mean(1),
                f"{name}_pm": by_day[:, 27:29].mean(1),
            }
    drivers = {name: np.asarray(values) for name, values in drivers.items()}
    bess = cloudflux.method("bess", layers="gpp", daily=route != "half-hours")
    gpp = bess.predict(drivers=drivers, lat=50.305, lon=5.998, time=time.to_numpy())["gpp"]
    gpp = gpp.reshape(365, -1).mean(axis=1)
    r2, rmse = np.corrcoef(gpp, observed)[0, 1] ** 2, np.sqrt(np.mean((gpp - observed) ** 2))
    print(f"{route}: R² {r2:.3f}, RMSE {rmse:.2f}, bias {np.mean(gpp - observed):.2f}")
    assert r2 >= min_r2 and rmse < 1.9
