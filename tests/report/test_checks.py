"""The checks of a map, on generated fields whose faults are known."""

import json
import logging
import shutil

import generated
import numpy as np
import pytest
from faults import Died, dying_at, ending

import cloudflux
from cloudflux.evaluation.model import Model
from cloudflux.report.checks.steps import find_jump

BOX = (10, 10, 30, 30)  # sixteen cells of 5°, all of them land
MM_A_YEAR = 365.25 / generated.WATTS_PER_MM_A_DAY  # in one W m-2
CARBON = "gC m-2 day-1"
# The share of the box that the cell from 25°N and 25°E has.
CORNER = np.diff(np.sin(np.radians([25, 30])))[0] / np.diff(np.sin(np.radians([10, 30])))[0] / 4


def in_corner(inside, outside, steps=range(99)):
    return lambda step, lat, lon: np.where(
        (lat > 25) & (lon > 25) & np.isin(step, steps), inside, outside
    )


@pytest.fixture
def job_with(tmp_path):
    """A job that maps one generated product of each flux as it is."""

    def make(fluxes, drivers=None, *, months=12, box=BOX, **keys):
        time = generated.months(months)

        def source(name, values):
            units = CARBON if name in ("gpp", "reco", "nee") else "W m-2"
            units = "mm day-1" if name in ("et", "precipitation") else units
            data = generated.cube(values, resolution=5, box=box, time=time, name=name, units=units)
            return {"files": generated.save(data, tmp_path / f"{name}.nc")}

        return {
            "id": "generated",
            "variable": list(fluxes),
            "grid": {"resolution": 5, "bbox": list(box)},
            "time": {"start": "2004-01", "end": f"{time[-1]:%Y-%m}", "step": "month"},
            "products": {
                f"p_{flux}": source(flux, values) | {"variable": {flux: flux}}
                for flux, values in fluxes.items()
            },
            "drivers": {name: source(name, values) for name, values in (drivers or {}).items()},
            "method": "mean",
            "cluster": {"workers": 0},
            "output": str(tmp_path / "out"),
        } | keys

    return make


@pytest.fixture
def checks_of(folder_of):
    def read(result):
        checks = json.loads((folder_of(result) / "checks.json").read_text())["checks"]
        return {f"{check['variable']}.{check['check']}": check for check in checks}

    return read


def with_status(status, checks):
    return [name for name, check in checks.items() if check["status"] == status]


def warnings_in(caplog):
    records = [record for record in caplog.records if record.name == "cloudflux.report.checks"]
    return [record.getMessage() for record in records if record.levelno == logging.WARNING]


def test_a_wet_desert_is_found_measured_placed_and_shown_first(
    job_with, checks_of, folder_of, caplog
):
    result = cloudflux.run(job_with({"le": 30}, {"precipitation": in_corner(0.1, 3)}))
    checks = checks_of(result)
    assert with_status("failed", checks) == ["le.rain"] == list(checks)[:1]
    rain = checks["le.rain"]
    assert rain["land_share"] == pytest.approx(CORNER, rel=1e-3)
    assert rain["size"] == pytest.approx(30 * MM_A_YEAR - 36.525, rel=1e-3)
    assert rain["worst"] == {"bbox": [25, 25, 30, 30], "size": rain["size"]}
    (warning,) = warnings_in(caplog)
    assert "5.9 % of the land" in warning and "25°N to 30°N, 25°E to 30°E" in warning
    page = (folder_of(result) / "report.html").read_text("utf-8")
    assert page.startswith("<!doctype html>")
    assert page.index("ET above precipitation") < page.index("Its map fails 1 of the 5 checks")


def test_a_sound_map_is_quiet_though_its_record_has_two_dry_seasons_and_one_wet(
    job_with, checks_of, caplog
):
    def rain(step, lat, lon):
        return np.where(np.isin(step % 12, (8, 9, 10)), 8.2, 0)  # 750 mm in each autumn

    checks = checks_of(cloudflux.run(job_with({"et": 2}, {"precipitation": rain}, months=20)))
    assert checks["et.rain"]["status"] == "passed"
    assert not with_status("failed", checks) and not warnings_in(caplog)


@pytest.mark.parametrize(
    ("drivers", "months", "reason"),
    [
        ({}, 12, "the job has no `precipitation` driver"),
        ({"precipitation": 0.1}, 6, "under a year"),
    ],
)
def test_it_says_why_rain_was_not_checked(job_with, checks_of, drivers, months, reason):
    rain = checks_of(cloudflux.run(job_with({"le": 30}, drivers, months=months)))["le.rain"]
    assert rain["status"] == "not_checked" and reason in rain["message"]


@pytest.mark.parametrize(
    ("drivers", "limit"),
    [
        ({"net_radiation": in_corner(90, 390), "shortwave": 200}, 90),
        ({"shortwave": in_corner(200, 390)}, 200),
        ({}, 0.75 * 32.3 / 0.0864),  # FAO-56's table 2.6 has a mean of about 32.3 MJ at 27.5°N
    ],
)
def test_evaporation_is_held_to_the_best_radiation_that_the_job_has(
    job_with, checks_of, drivers, limit
):
    checks = checks_of(cloudflux.run(job_with({"le": in_corner(400, 50)}, drivers)))
    assert with_status("failed", checks) == ["le.radiation"]
    assert checks["le.radiation"]["land_share"] == pytest.approx(CORNER, rel=1e-3)
    assert checks["le.radiation"]["size"] == pytest.approx(400 - limit, abs=3)


def test_carbon_that_cannot_be(job_with, checks_of):
    gpp = in_corner(-1, 6, steps=[0])
    job = job_with(
        {"gpp": gpp, "reco": 4, "nee": lambda *where: 4.5 - gpp(*where)},
        {"shortwave": in_corner(10, 200, steps=[6])},
        consistency={"bounds": False, "carbon_balance": False},
    )
    checks = checks_of(cloudflux.run(job))
    assert with_status("failed", checks) == ["nee.carbon_balance", "gpp.negative", "gpp.light"]
    found = {name: (check["land_share"], check["size"]) for name, check in checks.items()}
    assert found["nee.carbon_balance"] == (1, 0.5)
    assert found["gpp.negative"] == pytest.approx((CORNER * 31 / 366, 1), rel=1e-3)
    assert found["gpp.light"] == pytest.approx((CORNER * 31 / 366, 6 - 1 - 1.728), rel=1e-3)
    assert found["reco.negative"] == (0, None)


def test_energy_that_cannot_be(job_with, checks_of):
    fluxes = {"le": in_corner(-20, 60), "h": in_corner(900, 30, steps=[3]), "rn": 100}
    checks = checks_of(cloudflux.run(job_with(fluxes, {"g": 10})))
    failed = with_status("failed", checks)
    assert failed[0] == "h.implausible"
    assert set(failed[1:]) == {"le.negative_mean"}
    assert checks["h.implausible"]["size"] == 900 - 375
    assert checks["le.negative_mean"]["size"] == 20
    # The spike all but closes the corner's balance, and without it the balance is open.
    checks = checks_of(cloudflux.run(job_with(fluxes | {"h": 30}, {"g": 10})))
    assert checks["rn.energy_balance"]["status"] == "failed"
    assert checks["rn.energy_balance"]["size"] == 80


def test_a_map_that_leaves_its_products_and_its_interval(merged, checks_of, monkeypatch, tmp_path):
    assert not {"le.products", "le.outside_interval"} & {*with_status("failed", checks_of(merged))}
    predict = Model.predict

    def spoiled(model, table, *shifts):
        prediction = predict(model, table, *shifts)
        places = table["le"].places
        prediction["le"] = prediction["le"] + 90 * ((places["lat"] > 30) & (places["lon"] > 0))
        return prediction

    monkeypatch.setattr(Model, "predict", spoiled)
    result = cloudflux.run(generated.merge_job(tmp_path, steps=12))
    checks, land = checks_of(result), result.open()["land_fraction"].load()
    land = land * np.cos(np.radians(land.lat)) * result.open()["le"][0].notnull()
    share = float(land.where((land.lat > 30) & (land.lon > 0)).sum() / land.sum())
    assert with_status("failed", checks)[0] == "le.outside_interval"
    for name in ("le.outside_interval", "le.products"):
        assert checks[name]["status"] == "failed"
        assert checks[name]["land_share"] == pytest.approx(share, rel=1e-3)


def test_faults_at_sea_do_not_count_unless_the_box_has_no_land(job_with, checks_of, folder_of):
    def at_sea(step, lat, lon):
        return np.where(lon < -20, 500, 40)

    coast = cloudflux.run(job_with({"le": at_sea}, box=(-30, 20, -5, 30), months=2))
    assert not with_status("failed", checks_of(coast))
    ocean = cloudflux.run(job_with({"le": at_sea}, box=(-40, 20, -30, 30), months=2))
    assert checks_of(ocean)["le.implausible"]["land_share"] == 1
    assert "has no land" in (folder_of(ocean) / "report.html").read_text("utf-8")


def test_tiling_resuming_and_extending_change_nothing(job_with, checks_of, tmp_path):
    job = job_with(
        {"le": in_corner(500, 30, steps=[2, 8])}, {"precipitation": in_corner(0.1, 3)}, months=14
    )
    whole = checks_of(cloudflux.run(job))
    assert with_status("failed", whole) == ["le.implausible", "le.rain"]
    tiled = job | {"layout": {"task": [5, 3, 4]}, "output": str(tmp_path / "tiled")}
    cloudflux.run(ending(tiled, "2004-07"))
    with pytest.raises(Died), dying_at(lambda url, _: "/work/" in url and "/map/5.3" in url):
        cloudflux.extend(ending(tiled, "2004-12"))
    assert checks_of(cloudflux.extend(tiled)) == whole


def test_what_an_earlier_release_mapped_is_said_to_be_unchecked(job_with, checks_of, folder_of):
    job = job_with({"le": 30}, {"precipitation": 3}, months=14)
    result = cloudflux.run(ending(job, "2004-07"))
    shutil.rmtree(folder_of(result) / "summaries/comparisons")
    checks = checks_of(cloudflux.extend(job))
    assert checks["le.implausible"]["checked_share"] == pytest.approx(212 / 425, rel=1e-3)
    assert "What an earlier release mapped was not checked" in checks["le.implausible"]["message"]
    assert checks["le.rain"]["status"] == "not_checked"
    assert checks["le.radiation"]["checked_share"] == 1
    assert "2 of them on only a part" in (folder_of(result) / "report.html").read_text("utf-8")


def test_steps_are_shown_and_only_a_jump_is_warned_of(job_with, checks_of, monkeypatch, caplog):
    step = {"variable": "le", "time": "2006-07-01", "change": "ends"}
    steps = [
        step | {"product": "a", "land_share": 0.9, "size": 2.5, "matched": True},
        step | {"product": "b", "land_share": 0.6, "size": None, "matched": False},
    ]
    write_report = cloudflux.report.write_report

    def with_steps(plan, model, runner):
        plan.version.write_json("steps.json", {"steps": steps})
        write_report(plan, model, runner)

    monkeypatch.setattr("cloudflux.report.write_report", with_steps)
    job = job_with({"le": lambda step, lat, lon: 50 + step % 12 - 8 * (step >= 30)}, months=48)
    checks = checks_of(cloudflux.run(job))
    assert with_status("failed", checks) == ["le.product_steps", "le.jump"]
    assert checks["le.product_steps"]["land_share"] == 0.6
    assert "a step of 2.50 W m⁻² was removed" in checks["le.product_steps"]["message"]
    (warning,) = warnings_in(caplog)
    assert "falls by 8.00 W m⁻² in 2006-07" in warning


def test_weather_trends_and_droughts_are_not_taken_for_jumps():
    random, months = np.random.default_rng(0), np.arange(120)
    season = np.cos(months * np.pi / 6)
    memory = np.tril(0.8 ** np.abs(months[:, None] - months))
    false_alarms = found = 0
    for _ in range(100):
        weather = memory @ (random.normal(0, 1, 120) * (1 + 0.7 * season))
        drought = -15 * np.exp(-(((months - random.integers(120)) / 3) ** 2))
        series = 50 + 25 * season + 0.1 * months + weather + drought
        false_alarms += find_jump(series, 12) is not None
        jump = find_jump(series + 25 * (months >= 70), 12)
        found += jump is not None and jump.position == 70
    assert false_alarms == 0 and found >= 90
