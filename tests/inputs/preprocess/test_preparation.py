"""Filtering, inter-calibration and downscaling, on generated grids with known answers."""

import numpy as np
import pandas as pd
import pytest
from generated import cube, harmonised, months, save, source
from scipy.interpolate import RegularGridInterpolator

from cloudflux import InputError
from cloudflux.engine.plan.planning import make_plan
from cloudflux.grid import Cells
from cloudflux.inputs import Tally
from cloudflux.job import Job

BOX = (0, 0, 40, 30)
LAI = {"role": "lai", "box": BOX, "by": "day", "filter": "lai"}


def eight_days(*years):
    return pd.DatetimeIndex(
        np.concatenate([pd.date_range(str(x), periods=46, freq="8D") for x in years])
    )


def saved(path, values, time, units="1", box=BOX, **keys):
    return save(cube(values, time=time, box=box, name="x", units=units, **keys), path)


def assert_same_in_any_part(opened):
    cells, count = opened.grid.whole.cells, len(opened.periods)
    whole = opened.read(cells, range(count), Tally())
    for rows, columns, steps in (
        ([1], [2], range(count // 3, count // 3 + 1)),
        ([0, 2], [0, cells.shape[1] - 1], range(count // 2, count)),
    ):
        part = opened.read(Cells(np.array(rows), np.array(columns)), steps, Tally())
        np.testing.assert_array_equal(part, whole[np.ix_(steps, rows, columns)])
    return whole


def plain_lai(series, days):
    """The published steps, one value at a time, for a year of 4-day composites with few gaps."""
    lifted, day = series.copy(), pd.Timedelta("1D")
    for time, value in series.items():
        before = series[time - 16 * day : time - day].mean()
        after = series[time + day : time + 16 * day].mean()
        if np.isnan(value) or (value < before and value < after):
            lifted[time] = (before + after) / 2
    month = lifted.groupby(lifted.index.month)
    kept = lifted[abs(lifted - month.transform("mean")) <= 2 * month.transform("std", ddof=0)]
    distances = [(kept.index - noon) / day for noon in days + day / 2]
    return [
        np.average(kept, weights=np.exp(-(x**2) / 32) * (abs(x) <= 8))
        for x in map(np.array, distances)
    ]


def test_lai_equals_the_published_steps_done_one_by_one(tmp_path):
    random, time = np.random.default_rng(0), pd.date_range("2004", periods=91, freq="4D")
    values = random.uniform(2, 3, (91, 3, 4)) * random.choice(
        [1, 0.2, 2.5, np.nan], (91, 3, 4), p=[0.7, 0.15, 0.05, 0.1]
    )
    opened = source(saved(tmp_path / "x.nc", values, time), **LAI, start="2004-03", end="2004-09")
    result = assert_same_in_any_part(opened)
    for row, column in ((0, 0), (2, 1)):
        series = pd.Series(values[:, row, column], time + pd.Timedelta("2D"))
        expected = plain_lai(series, pd.date_range("2004-03-01", "2004-09-30"))
        np.testing.assert_allclose(result[:, row, column], expected, rtol=1e-5)


def test_a_long_gap_in_lai_takes_the_climatology_and_the_sea_stays_missing(tmp_path):
    time = eight_days(2003, 2004)
    values = np.where(time.year == 2003, 4.0, 2.0)[:, None, None] * np.ones((3, 4))
    values[(time >= "2004-04-15") & (time < "2004-09-15")] = values[:, 0, 0] = np.nan
    path = saved(tmp_path / "x.nc", values, time)
    opened = source(path, **LAI | {"by": "month"}, end="2005-02", baseline=[2003, 2004])
    result = assert_same_in_any_part(opened)
    assert result[[1, 6], 1, 1].tolist() == [2, 4]
    assert np.isnan(result[:, 0, 0]).all()
    assert np.isnan(result[12:]).all()
    assert opened.describe_gaps() == ["2005-01 to 2005-02"]


def test_albedo_outliers_and_gaps_take_the_mean_of_their_month(tmp_path):
    values = np.tile([0.1, 0.2], 31)[:60, None, None] * np.ones((3, 4))
    values[10], values[11] = 0.9, np.nan
    path = saved(tmp_path / "x.nc", values, pd.date_range("2004", periods=60))
    opened = source(path, role="albedo", box=BOX, by="day", end="2004-02", filter="albedo")
    result = assert_same_in_any_part(opened)[:, 0, 0]
    np.testing.assert_allclose(result[10:12], (15 * 0.1 + 14 * 0.2) / 29, rtol=1e-6)
    np.testing.assert_allclose(result[12:], values[12:, 0, 0], rtol=1e-6)


def test_eight_day_albedo_is_interpolated_between_its_centres(tmp_path):
    path = saved(tmp_path / "x.nc", lambda step, *_: 0.1 + 0.008 * step, eight_days(2004))
    result = harmonised(path, role="albedo", box=BOX, by="day", end="2004-10", filter="albedo")
    np.testing.assert_allclose(result[4:, 0, 0], 0.1 + 0.001 * (np.arange(4, 305) - 3.5), rtol=1e-5)


@pytest.mark.parametrize(
    ("role", "units", "zero"), [("lai", "1", 0), ("air_temperature", "degC", -273.15)]
)
def test_calibration_recovers_the_truth_before_the_reference_began(tmp_path, role, units, zero):
    random, time = np.random.default_rng(1), months(48, "2001-01")
    truth = random.uniform(1, 5, (48, 3, 4))
    gain = np.tile(random.uniform(0.95, 1.05, (12, 3, 4)), (4, 1, 1))
    reference = truth[24:].copy()
    reference[5] = np.nan
    old = saved(tmp_path / "old.nc", ((truth - zero) * gain + zero)[:44], time[:44], units)
    new = saved(tmp_path / "new.nc", reference, time[24:], units)
    calibrate = {"reference": {"files": new}, "overlap": [2003, 2004]}
    keys = {"role": role, "box": BOX, "start": "2001"}
    opened = source(old, **keys, calibrate=calibrate)
    np.testing.assert_allclose(assert_same_in_any_part(opened), truth, atol=1e-4)
    assert not opened.describe_gaps()
    assert len(opened.pieces) == 2  # a change to either makes a new version
    early = harmonised(old, **keys, end="2001", calibrate=calibrate)
    np.testing.assert_allclose(early, truth[:12], atol=1e-4)
    alone = harmonised(old, **keys, calibrate=calibrate | {"use": "calibrated"})
    assert np.isnan(alone[44:]).all()
    with pytest.raises(InputError, match="shares no step with its reference"):
        source(old, **keys, calibrate=calibrate | {"overlap": [2001, 2002]})


def test_downscaling_equals_scipys_bilinear_ratio_in_kelvin_across_the_antimeridian(tmp_path):
    random, globe = np.random.default_rng(2), (-180, -90, 180, 90)
    pattern, weather = random.uniform(260, 300, (12, 18, 36)), random.uniform(0.9, 1.1, (12, 6, 12))
    areas = np.diff(np.sin(np.radians(np.arange(-90, 91, 10)))).reshape(6, 3, 1, 1)
    smooth = (pattern.reshape(12, 6, 3, 12, 3) * areas).sum((2, 4)) / (3 * areas.sum((1, 3)))
    coarse = saved(tmp_path / "c.nc", smooth * weather, months(), "K", globe, resolution=30)
    fine = saved(tmp_path / "f.nc", pattern - 273.15, months(12, "1990-01"), "degC", globe)
    reference = {"files": fine, "climatology": True}
    opened = source(coarse, role="air_temperature", downscale={"reference": reference})
    padded = np.pad(np.pad(weather[3], ((0, 0), (1, 1)), "wrap"), ((1, 1), (0, 0)), "edge")
    ratio = RegularGridInterpolator((np.arange(-105, 106, 30), np.arange(-195, 196, 30)), padded)
    expected = pattern[3] * ratio((opened.grid.lat[:, None], opened.grid.lon)) - 273.15
    np.testing.assert_allclose(assert_same_in_any_part(opened)[3], expected, atol=2e-4)
    part = harmonised(coarse, role="air_temperature", box=BOX, downscale={"reference": reference})
    np.testing.assert_allclose(part[3], expected[9:12, 18:22], atol=2e-4)


def test_downscaling_keeps_gaps_and_survives_a_reference_of_zero(tmp_path):
    box, values = (0, 0, 60, 30), np.array([[np.nan, 5.0]])
    coarse = cube(np.tile(values, (2, 1)), resolution=30, box=(0, 0, 60, 60), name="x")
    reference = {"files": saved(tmp_path / "f.nc", 0.0, months(), "W m-2", box)}
    result = harmonised(
        save(coarse, tmp_path / "c.nc"),
        role="shortwave",
        box=box,
        downscale={"reference": reference},
    )
    assert np.isnan(result[:, :, :3]).all()
    assert (result[:, :, 3:] == 5).all()


def test_a_column_is_prepared_as_its_cell_is(tmp_path):
    random, time = np.random.default_rng(3), eight_days(2003, 2004)
    values = random.uniform(1, 4, (2, 92, 3, 4))
    values[0, 30:32] = values[1, :50] = np.nan
    for name, record in zip(("old", "new"), values, strict=True):
        saved(tmp_path / f"{name}.nc", record, time)
    columns = {"old": values[0, :, 1, 2], "new": values[1, :, 1, 2]}
    pd.DataFrame({"site": "a", "time": time, "le": 50, **columns}).to_csv(
        tmp_path / "t.csv", index=False
    )

    def plan(old, new, **keys):
        calibrate = {"reference": new, "overlap": [2004, 2004], "by": "8day"}
        job = {"id": "x", "variable": "le", "method": "mean", "output": str(tmp_path / "out")}
        job["time"] = {"start": 2003, "end": 2004, "step": "8day"}
        job["drivers"] = {"lai": old | {"filter": "lai", "calibrate": calibrate}}
        (path := tmp_path / "job.yaml").write_text(str(job | keys))
        return make_plan(Job.load(path))

    table = plan(
        {"column": "old"},
        {"column": "new"},
        towers={"files": "t.csv"},
        products={"p": {"column": "le"}},
    )
    grid = plan(
        {"files": "old.nc"}, {"files": "new.nc"}, grid={"resolution": 10, "bbox": list(BOX)},
        products={"p": {"files": "old.nc", "units": "W m-2"}},
    )  # fmt: skip
    cell = grid.sources["lai"].read(Cells(np.array([1]), np.array([2])), range(92), Tally())
    assert np.isfinite(cell).all()
    np.testing.assert_allclose(table.towers.columns["lai"], cell.ravel(), rtol=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"filter": "lai"}, "composites of 1 to 16 days"),
        ({"filter": "lai", "categorical": True}, "class codes take no"),
        ({"baseline": [2004, 2004]}, "goes with `filter: lai`"),
        ({"downscale": {}}, "no coarser than the job's"),
        ({"calibrate": {"overlap": [2005, 2004]}}, "Swap them"),
        ({"calibrate": {"overlap": [2004, 2004], "by": "8day"}}, "no 8-day ratios"),
        ({"calibrate": {"overlap": [2004, 2004]}, "units": "%"}, "Make them the same"),
    ],
)
def test_what_cannot_be_prepared_is_refused(tmp_path, keys, message):
    path = saved(tmp_path / "x.nc", 1.0, months())
    steps = {
        x: keys[x] | {"reference": {"files": path}} for x in {"calibrate", "downscale"} & {*keys}
    }
    with pytest.raises(InputError, match=message):
        source(path, role="greenness", box=BOX, **keys | steps)
