import numpy as np
import pandas as pd
import pytest
from generated import cube, merge_job, months, save, source

import cloudflux
from cloudflux.cluster.runner import Runner
from cloudflux.engine.fit.training import training_data
from cloudflux.engine.map.preparing import prepare_tiles
from cloudflux.engine.plan.planning import make_plan
from cloudflux.inputs import Tally
from cloudflux.inputs.preprocess.terrain import Terrain

DERIVED = {
    "before": {"derived": "lag", "of": "wet", "steps": 2},
    "lately": {"derived": "running_mean", "of": "wet", "steps": 3},
    **{
        kind: {"derived": kind}
        for kind in ("toa_radiation", "day_length", "season", "season_trend")
    },
}


def at_towers(job):
    plan, runner = make_plan(cloudflux.Job.load(job)), Runner()
    rows = training_data(plan, prepare_tiles(plan, runner, Tally()), runner, Tally()).table["le"]
    return pd.DataFrame(
        {name: rows.drivers[name] for name in rows.drivers.names}
        | {name: rows.places[name] for name in ("site", "lat", "time")}
    )


@pytest.fixture
def gridded(tmp_path):
    wet = cube(
        np.random.default_rng(0).random((24, 18, 36)), time=months(24), name="wet", units="1"
    )
    return merge_job(
        tmp_path, sites=6, drivers={"wet": {"files": save(wet, tmp_path / "wet.nc")}} | DERIVED
    )


def test_lags_and_running_means_agree_with_pandas(gridded):
    table = at_towers(gridded)
    by_site = table.groupby("site")["wet"]
    np.testing.assert_array_equal(table["before"], by_site.shift(2))
    np.testing.assert_allclose(table["lately"], by_site.rolling(3, min_periods=1).mean(), rtol=1e-6)


def test_steps_before_the_jobs_start_are_read_where_the_source_has_them(gridded):
    later = at_towers(gridded | {"time": {"start": "2005", "end": "2005", "step": "month"}})
    pd.testing.assert_frame_equal(
        later, at_towers(gridded).query("time >= '2005'").reset_index(drop=True)
    )


def test_a_table_job_derives_the_same_features_as_a_gridded_one(gridded, tmp_path):
    expected = at_towers(gridded)
    table = (
        pd.read_csv(tmp_path / "towers.csv")
        .sort_values(["site", "time"])
        .assign(wet=expected["wet"].to_numpy(float))
    )
    table.to_csv(tmp_path / "towers.csv", index=False)
    job = gridded | {
        "grid": None,
        "products": {},
        "drivers": {"wet": {"column": "wet"}} | DERIVED,
        "method": {"name": "lightgbm", "restrain": False},
    }
    pd.testing.assert_frame_equal(at_towers(job), expected)
    later = at_towers(job | {"time": {"start": "2005", "step": "month"}})
    pd.testing.assert_frame_equal(later, expected.query("time >= '2005'").reset_index(drop=True))


def test_the_season_peaks_in_each_hemispheres_summer_as_sunlight_does(gridded):
    table = at_towers(gridded).query("abs(lat) > 20")
    assert len(set(table["lat"] > 0)) == 2
    for _, site in table.groupby("site"):
        assert site[["season", "toa_radiation", "day_length"]].corr().min(axis=None) > 0.95
        assert site["day_length"].mean() == pytest.approx(12, abs=0.3)
        assert np.corrcoef(site["season_trend"], np.gradient(site["season"]))[0, 1] > 0.95


def test_slope_and_aspect_of_a_tilted_plane_have_no_seams(tmp_path):
    box = (0, -0.5, 1, 0.5)
    plane = cube(
        lambda step, lat, lon: 1000 + 300 * lat - 400 * lon,
        resolution=0.1,
        box=box,
        time=months(1),
        name="z",
        units="m",
    )
    height = source(save(plane, tmp_path / "z.nc"), role="elevation", resolution=0.1, box=box)
    for kind, expected in {
        "slope": np.degrees(np.arctan(500 / 111_195)),
        "northness": -0.6,
        "eastness": 0.8,
    }.items():
        for tile in height.grid.tiles((3, 4)):
            np.testing.assert_allclose(
                Terrain(height, height.grid, kind).read(tile.cells, range(1), Tally()),
                expected,
                rtol=1e-4,
            )
