"""Whole daily-et jobs: on real towers, on generated towers, and on generated scenes."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from generated import assert_no_input_gives_no_value, assert_same_values

import cloudflux
from cloudflux import InputError
from cloudflux.engine.plan.planning import make_plan
from cloudflux.job import Job
from cloudflux.output.collection import asset_url
from cloudflux.physics import solar

EXAMPLE = Path(__file__).parents[2] / "examples" / "daily-et"


def run(job, output, *settings):
    cloudflux.run(Job.load(job, output=output, settings=["cluster={workers: 0}", *settings]))
    return str(output)


def predictions(output):
    return pd.read_csv(asset_url(output, "predictions"), parse_dates=["time"])


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    for name in ("grid.yaml", "table.yaml"):
        shutil.copy(EXAMPLE / name, folder)
    runpy.run_path(str(EXAMPLE / "generate.py"))["write"](folder / "generated")
    return folder


@pytest.fixture(scope="module")
def mapped(example):
    return cloudflux.open(run(example / "grid.yaml", example / "map")).load()


@pytest.fixture(scope="module")
def towers(tmp_path_factory):
    """Generated: latent heat is 0.4 of shortwave, and rain darkens the afternoons. Their clocks
    are up to two hours off the sun."""
    random, parts = np.random.default_rng(0), []
    time = pd.date_range("2021-04-01", periods=48 * 130, freq="30min")
    for number, (lat, lon, offset) in enumerate([(40, -8, 1), (44, 100, 8), (48, -100, -7)]):
        utc = (time + pd.Timedelta(hours=0.25 - offset)).to_numpy()
        clearness, rain = random.uniform([[0.3], [0]], [[0.8], [10]], (2, 130)).repeat(48, axis=1)
        dimming = np.where(solar.solar_hour(lon, utc) > 12, 1 - 0.08 * rain, 1)
        shortwave = clearness * dimming * solar.toa_radiation(lat, lon, utc)
        site = {"site": f"generated-{number}", "lat": lat, "lon": lon, "utc_offset": offset}
        values = {"le": 0.4 * shortwave, "sw": shortwave, "rain": rain, "time": time}
        parts.append(pd.DataFrame(site | values))
    path = tmp_path_factory.mktemp("towers") / "towers.csv"
    pd.concat(parts).to_csv(path, index=False)
    source = {"files": str(path), "columns": {"shortwave": "sw"}, "closure": "none"}
    job = {"id": "x", "variable": ["le", "et"], "time": {"step": "day"}, "towers": source}
    return job | {"method": "daily-et"}


def test_real_held_out_towers_are_within_the_published_error(data, tmp_path):
    table = predictions(run(data.parent / "jobs" / "daily-et.yaml", tmp_path))
    errors = (table["daily-et"] - table["observed"]).dropna() * 0.0864
    assert len(errors) >= 5500
    assert np.sqrt((errors**2).mean()) <= 1.86


def test_a_row_with_no_input_has_no_value(example, mapped):
    assert_no_input_gives_no_value(example / "grid.yaml", example / "map")


def test_cells_equal_the_table_route(example, mapped):
    table = predictions(run(example / "table.yaml", example / "table"))
    lat, lon = table["site"].str.extract("(.*)N-(.*)E").astype(float).to_numpy().T
    cells = mapped["le"].to_series()[list(zip(table["time"], lat, lon, strict=True))]
    assert mapped["le"].count() == len(table) > 300
    np.testing.assert_allclose(cells, table["daily-et"], rtol=1e-6)
    np.testing.assert_allclose(mapped["et"] * 2.45e6 / 86400, mapped["le"], rtol=1e-6)


def test_the_map_does_not_depend_on_tiling(example, mapped):
    tiled = run(example / "grid.yaml", example / "tiled", "layout={task: [4, 3, 5]}")
    assert_same_values(mapped, cloudflux.open(tiled))


def test_a_map_trains_on_its_towers_if_they_have_enough_days(towers, example):
    settings = f"towers={towers['towers']}", "time={start: 2021-04-01, end: 2021-08-08, step: day}"
    plan = make_plan(Job.load(example / "grid.yaml", output=example / "both", settings=settings))
    assert plan.method.options.networks == "fitted"
    few = settings[0], "grid.bbox=[-10, 39, 12, 48]"
    short = make_plan(Job.load(example / "grid.yaml", output=example / "both", settings=few))
    assert short.method.options.networks == "shipped"


def test_one_scene_and_no_towers_is_enough(example, mapped):
    settings = [
        f"drivers.{name}_overpass.files=generated/{name}_20210602T1100.tif"
        for name in ("le", "shortwave")
    ]
    one = cloudflux.open(run(example / "grid.yaml", example / "one", *settings))["le"]
    np.testing.assert_array_equal(one[1], mapped["le"][1])
    assert one.count() == mapped["le"][1].count() > 0


def test_tower_timestamps_are_converted_to_solar_time(towers, tmp_path):
    plan = make_plan(Job.load(towers, output=tmp_path))
    readings = {reading.name: values for reading, values in plan.towers.readings.items()}
    hour, (lat, _) = readings["solar_hour@11.0000"], plan.towers.coordinates
    assert np.abs(hour - 11).max() <= 0.25
    day = solar.day_of_year(plan.towers.times)
    toa = solar.overhead_radiation(day) * solar.cos_zenith(lat[plan.towers.site], day, hour)
    clearness = np.random.default_rng(0).uniform(0.3, 0.8, 130)
    np.testing.assert_allclose((readings["shortwave@11.0000"] / toa)[:130], clearness, rtol=1e-3)


def test_rain_helps_where_it_darkens_the_afternoon(towers, tmp_path):
    compare = [
        {"name": "daily-et", "label": "dry", "extra_inputs": []},
        {"name": "daily-et", "label": "toa", "scheme": "toa"},
    ]
    job = towers | {"drivers": {"precipitation": {"column": "rain"}}, "compare": compare}
    table = predictions(run(job, tmp_path, "variable=le"))
    errors = (table[["daily-et", "dry", "toa"]].sub(table["observed"], axis=0) ** 2).mean() ** 0.5
    assert errors["daily-et"] < errors["dry"] / 2 < errors["toa"] / 2


def test_networks_fitted_on_towers_map_scenes(towers, example, mapped, tmp_path):
    model = run(towers, tmp_path / "model")
    refitted = cloudflux.open(
        run(example / "grid.yaml", tmp_path / "map", "method=null", f"model={model}")
    )
    # These towers' afternoons keep 0.6 of their light, so their days have less than real ones.
    assert 0.7 < (refitted["le"] / mapped["le"])[1].load().median() < 0.95
    assert (refitted["le_upper"] > refitted["le"]).sum() == mapped["le"].count()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("towers.columns={}", "records of shortwave"),
        ("method={name: daily-et, scheme: evaporative-fraction}", "records of rn"),
        ("time.step=month", "Set `time.step: day`"),
        ("variable=le", "Give `lon` and `utc_offset`"),
    ],
)
def test_unsuitable_towers_are_refused(towers, tmp_path, setting, message):
    table = pd.read_csv(towers["towers"]["files"], nrows=48 * 35)
    if "utc_offset" in message:
        table = table.drop(columns="utc_offset")
    table.to_csv(tmp_path / "t.csv", index=False)
    settings = [setting, f"towers.files={tmp_path / 't.csv'}"]
    with pytest.raises(InputError, match=message):
        make_plan(Job.load(towers, output=tmp_path / "out", settings=settings))
