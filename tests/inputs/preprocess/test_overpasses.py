"""Generated scenes, and the time that each cell gets from them."""

import json

import numpy as np
import pandas as pd
import pytest
from generated import cube, save, save_tiff

from cloudflux import InputError
from cloudflux.engine.features.sources import open_series
from cloudflux.inputs import Tally
from cloudflux.job import Job

# On 13 June the equation of time is under a minute, so solar time is UTC + longitude / 15.
HOURS = {"atol": 0.02}
SCENES = {"step": "instant", "units": "W m-2"}


def read(drivers, west=0, step="day"):
    job = Job.load(
        {
            "id": "x", "variable": "le", "method": "mean", "drivers": drivers,
            "grid": {"resolution": 15, "bbox": [west, 0, west + 30, 15]},
            "time": {"start": "2021-06-13", "end": "2021-06-14", "step": step},
        }
    )  # fmt: skip
    sources = open_series(job, dict.fromkeys(drivers, 0))
    return {x: y.read(y.grid.whole.cells, range(2), Tally())[:, 0] for x, y in sources.items()}


def scene(folder, name, values, west=0):
    save_tiff(folder / f"{name}.tif", np.array([values], "float32"), west, 15, 15)
    return SCENES | {"files": str(folder / f"{name.partition('_')[0]}_*.tif")}


def test_a_cell_takes_all_its_inputs_from_one_scene_the_valid_one_nearest_noon(tmp_path):
    scene(tmp_path, "le_20210613T0900", [1, 2])
    le = scene(tmp_path, "le_20210613T1100", [3, np.nan])
    scene(tmp_path, "sw_20210613T0900", [10, 20])
    sw = scene(tmp_path, "sw_20210613T1100", [30, 40])
    result = read(
        {"le_overpass": le, "shortwave_overpass": sw, "overpass_time": {"time_of": "le_overpass"}}
    )
    assert result["le_overpass"][0].tolist() == [3, 2]
    assert result["shortwave_overpass"][0].tolist() == [30, 20]
    np.testing.assert_allclose(result["overpass_time"][0], [11.5, 10.5], **HOURS)
    assert all(np.isnan(values[1]).all() for values in result.values())


@pytest.mark.parametrize(
    ("west", "time", "day", "hour"),
    [(150, "2021-06-12T23:45:00Z", 0, 10.25), (-180, "2021-06-15T01:00:00Z", 1, 13.5)],
)
def test_a_stac_item_belongs_to_the_local_day(tmp_path, west, time, day, hour):
    scene(tmp_path, "le", [5, 6], west)
    item = {"type": "Feature", "id": "a", "properties": {"datetime": time}, "links": []}
    item |= {"bbox": [west, 0, west + 30, 15], "assets": {"le": {"href": "le.tif"}}}
    collection = {"type": "Collection", "id": "c", "links": [{"rel": "item", "href": "a.json"}]}
    for name, content in (("a", item), ("c", collection)):
        (tmp_path / f"{name}.json").write_text(json.dumps(content | {"stac_version": "1.1.0"}))
    le = SCENES | {"catalog": str(tmp_path / "c.json")}
    result = read({"le_overpass": le, "overpass_time": {"time_of": "le_overpass"}}, west)
    assert result["le_overpass"][day].tolist() == [5, 6]
    np.testing.assert_allclose(result["overpass_time"][day], [hour, hour + 1], **HOURS)
    assert np.isnan(result["le_overpass"][1 - day]).all()


@pytest.mark.parametrize(
    ("clock", "solar", "utc"), [("solar", [10.2, 13.9], [9, 12]), ("utc", [10.7, 15.4], [10, 13])]
)
@pytest.mark.parametrize(
    ("driver", "time"),
    [("shortwave_overpass", "overpass_time"), ("shortwave_am", "overpass_time_am")],
)
def test_hourly_weather_is_taken_at_each_cells_time_from_a_band(
    tmp_path, clock, solar, utc, driver, time
):
    band = scene(tmp_path, "time_20210613", [102, 139]) | {"step": "day", "units": "h"}
    hourly = cube(
        lambda step, *_: step, resolution=15, box=(0, 0, 30, 30), name="x",
        time=pd.date_range("2021-06-13", periods=48, freq="h"),
    )  # fmt: skip
    weather = {"files": save(hourly, tmp_path / "x.nc"), "step": "hour"}
    result = read({driver: weather, time: band | {"scale": 0.1, "clock": clock}})
    np.testing.assert_allclose(result[time][0], solar, **HOURS)
    assert result[driver][0].tolist() == utc
    assert np.isnan(result[driver][1]).all()


@pytest.mark.parametrize(
    ("name", "keys", "time", "message"),
    [
        ("le_20210613", {}, {"time_of": "le_overpass"}, "not to the minute"),
        ("le_20210613T1000", {"step": None}, None, "needs a `step`"),
        ("le_20210613T1000", {}, None, r"overpass_time: \{time_of: le_overpass\}"),
        ("le_20210613T1000", {}, {"time_of": "le_overpas"}, "Did you mean 'le_overpass'"),
        ("le_20210613T1000", {"step": "month"}, None, "one value an overpass"),
        ("le_20210613T1000", {"units": "mm"}, {"time_of": "le_overpass"}, "Give a rate"),
        ("le_20210613T1000", {}, "band", "not an hour from 0 to 24"),
    ],
)
def test_a_time_that_could_be_misread_is_refused(tmp_path, name, keys, time, message):
    le = scene(tmp_path, name, [100, 200]) | keys
    clock = {"overpass_time": le if time == "band" else time} if time else {}
    with pytest.raises(InputError, match=message):
        read({"le_overpass": le} | clock)
