import json
import shutil
from pathlib import Path

import pystac
import pytest
import xarray as xr
from clocks import FakeClock
from faults import Died, dying_at, folder, record, run
from generated import job_file
from servers import WebServer

from cloudflux import storage


@pytest.fixture
def copy(clean, tmp_path):
    """An output, and its version's folder."""
    out = shutil.copytree(clean.output, tmp_path / "out")
    return out, out / "versions" / clean.version


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "harm", "words"),
    [
        ("data.zarr/le/c/1/0/1", flip_a_bit, "does not match its checksum"),
        ("data.zarr/le_sd/c/0/0/0", Path.unlink, "is missing"),
        ("data.zarr/le_reliability/c/0/1", Path.unlink, "is missing"),
        ("data.zarr/land_fraction/c/0/0", flip_a_bit, "does not match its checksum"),
        ("data.zarr/lat/c/0", flip_a_bit, "does not match its checksum"),
        ("data.zarr/zarr.json", flip_a_bit, "does not match its checksum"),
        ("data.zarr/le/c/0/0/2", Path.touch, "has no checkpoint"),
        ("model.json", flip_a_bit, "does not match its checksum"),
        ("job.json", Path.unlink, "is missing"),
        ("records/map/12.0.0.json", Path.unlink, "is missing"),
        ("records/map/12.0.0.json", lambda path: path.write_text("{"), "is damaged"),
    ],
)
def test_verify_names_what_is_damaged(cli, copy, name, harm, words):
    harm(copy[1] / name)
    code, out, err = cli("verify", copy[0])
    assert (code, out) == (1, f"{name} {words}\n") and "is damaged" in err


def test_verify_reads_every_object_also_over_http(cli, clean):
    store = [each for each in Path(folder(clean), "data.zarr").rglob("*") if each.is_file()]
    with WebServer(clean.output) as server:
        code, out, _ = cli("verify", server.url)
    assert code == 0 and "is intact" in out
    fetched = {each.path for each in server.requests if each.method == "GET"}
    assert fetched >= {f"/{each.relative_to(clean.output)}" for each in store}


def test_versions_are_listed_and_pruned(cli, job, s3):
    job = job | {"method": "mean", "towers": None, "layout": {}, "output": f"{s3}/out"}
    job["products"], names = {"a": job["products"]["a"]}, []
    for seed in range(3):
        names.append(
            run(job | {"seed": seed}, clock=FakeClock(start=(17 + seed / 10) * 1e8)).version
        )
    with dying_at(lambda url, _: "records/map" in url), pytest.raises(Died):
        run(job | {"seed": 9})
    storage.write_bytes(notes := f"{s3}/out/versions/notes/run.json", b"mine")

    def states():
        found = json.loads(cli("versions", job["output"], "--json").out)
        return {each["version"]: each["state"] for each in found}

    assert sorted(states().values()) == ["earlier", "earlier", "published", "unfinished"]
    assert f"{names[2]}  published" in cli("versions", job["output"]).out
    assert cli("prune", job["output"], "--dry-run").out.count("Would delete") == 2
    assert cli("prune", job["output"], names[2]).code == 2
    assert cli("prune", job["output"], "../..").code == 2
    assert cli("prune", job["output"], "--keep", 1).out.startswith(f"Deleted {names[0]}")
    assert len(states()) == 3
    assert cli("prune", job["output"], "--unfinished").code == 0
    assert states() == {names[2]: "published"}
    assert storage.names_in(f"{s3}/out/versions") >= {names[2], "notes"}
    assert not storage.sizes_under(f"{s3}/out/versions/{names[1]}")
    assert storage.exists(notes) and cli("verify", job["output"]).code == 0


def test_a_registered_result_is_found_from_its_parent_by_pystac(cli, copy, tmp_path):
    for _ in range(2):
        assert cli("register", copy[0], tmp_path / "catalog").code == 0
    (child,) = pystac.Catalog.from_file(tmp_path / "catalog/catalog.json").get_children()
    assert xr.open_zarr(child.assets["data"].get_absolute_href()).sizes["time"] == 24
    assert str(tmp_path) not in (tmp_path / "catalog/catalog.json").read_text()
    (tmp_path / "other.json").write_text("[1]")
    assert cli("register", copy[0], tmp_path / "other.json").code == 2
    assert (tmp_path / "other.json").read_text() == "[1]"


@pytest.mark.usefixtures("no_pauses")
def test_a_result_is_created_and_then_replaced_in_a_stac_api(cli, clean, tmp_path, monkeypatch):
    held, hiccups = {}, [503]

    def transactions(request):
        if request.headers.get("Authorization") != "Bearer generated-token":
            return 401
        if hiccups:
            return hiccups.pop()
        if request.method == "GET":
            return 200, held
        if request.method == "POST" and held:
            return 409
        held.update(json.loads(request.body))
        return 200

    with WebServer(tmp_path, transactions) as server:
        command = "register", clean.output, server.url, "--public-url", "https://data.example/le"
        assert "cannot reach" in cli(*command[:3]).err
        assert "Set CLOUDFLUX_STAC_TOKEN" in cli(*command).err
        monkeypatch.setenv("CLOUDFLUX_STAC_TOKEN", "generated-token")
        assert cli(*command).code == cli(*command).code == 0
        assert server.requests[-1][:2] == ("PUT", "/collections/generated")
        href = f"https://data.example/le/versions/{clean.version}/data.zarr"
        assert pystac.Collection.from_dict(held).assets["data"].href == href
        del held["cloudflux:format_version"]
        assert "cloudflux did not write it" in cli(*command).err


def test_json_logs_are_one_object_a_line_errors_included(
    cli, job, tmp_path, monkeypatch, no_report
):
    path = job_file(job | {"output": str(tmp_path / "out")}, tmp_path / "job.yaml")
    lines = list(map(json.loads, cli("--log-format", "json", "run", path).err.splitlines()))
    assert [(e["done"], e["total"]) for e in lines if e.get("stage") == "map"] == [(4, 4)]
    monkeypatch.setenv("CLOUDFLUX_LOG_FORMAT", "json")
    code, _, err = cli("run", path, "--set", "method=dolche")
    assert code == 2 and json.loads(err)["level"] == "error"


def test_the_run_log_has_each_stages_time_and_bytes(clean):
    stages, store = record(clean)["stages"], Path(folder(clean), "data.zarr")
    assert list(stages) == ["plan", "prepare", "fit", "map", "report"]
    assert stages["map"]["seconds"] > 0 and stages["fit"]["tally"]["sampled_bytes"] > 0
    on_disk = sum(each.stat().st_size for each in store.glob("le*/c/*/*/*"))
    assert stages["map"]["tally"]["written_bytes"] == on_disk
