import datetime
import gc
import itertools

import fsspec
import h5py
import numpy as np
import pytest
from generated import cube, harmonised, months, save, save_tiff, source, truth
from servers import WebServer

from cloudflux import InputError, RunError, storage
from cloudflux.inputs import Tally
from cloudflux.storage import credentials
from cloudflux.storage.link import Link

NAMES = ["x.nc", "classic.nc", "x.zarr", "v2.zarr", "sharded.zarr", "x_2004-01.tif"]
CORNER = {"resolution": 0.25, "box": (0, 0, 10, 10), "end": "2004-01", "step": "month"}


pytestmark = pytest.mark.usefixtures("no_pauses")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("served")
    folder = root / "account/container"
    folder.mkdir(parents=True)
    data = cube(truth, resolution=0.25, time=months(2))
    data["le"] += np.random.default_rng(0).random(data["le"].shape, "float32")
    chunks = (1, 120, 120)
    save(data, folder / "x.nc", encoding={"le": {"chunksizes": chunks}})
    save(data, folder / "classic.nc", format="NETCDF3_64BIT")
    save(data, folder / "x.zarr", encoding={"le": {"chunks": chunks}})
    save(data, folder / "v2.zarr", encoding={"le": {"chunks": chunks}}, zarr_format=2)
    save(
        data, folder / "sharded.zarr", encoding={"le": {"chunks": chunks, "shards": (2, 720, 720)}}
    )
    save_tiff(
        folder / "x_2004-01.tif",
        data["le"][0, ::-1],
        -180,
        90,
        0.25,
        units="W m-2",
        driver="COG",
        blocksize=128,
    )
    return folder


@pytest.fixture(scope="module")
def expected(folder):
    return harmonised(str(folder / "x.nc"), **CORNER)


@pytest.mark.parametrize("name", NAMES)
def test_a_small_window_fetches_a_small_part(folder, expected, name):
    with WebServer(folder) as server:
        opened = source(f"{server.url}/{name}", **CORNER)
        server.sent = 0
        np.testing.assert_array_equal(
            opened.read(opened.grid.whole.cells, range(1), Tally()), expected
        )
    assert server.sent < 1_100_000  # a step is 4 MB


@pytest.mark.parametrize("name", NAMES)
def test_a_server_without_ranges_and_one_that_fails_at_times_both_work(folder, expected, name):
    seen = set()

    def failing_at_first(request):
        key = request.method, request.path, request.headers.get("Range")
        return None if key in seen else seen.add(key) or 503

    for options in ({"ranges": False}, {"intercept": failing_at_first}):
        with WebServer(folder, **options) as server:
            np.testing.assert_array_equal(harmonised(f"{server.url}/{name}", **CORNER), expected)


@pytest.mark.parametrize("name", NAMES)
def test_a_failed_read_is_an_error_that_names_the_file_and_no_secret(folder, name):
    with WebServer(folder) as server:
        opened = source(f"{server.url}/{name}?sig=SECRET", **CORNER)
        server.intercept = lambda request: (
            500 if "/le/" in request.path or "zarr" not in name else None
        )
        with pytest.raises(RunError, match=name) as failure:
            opened.read(opened.grid.whole.cells, range(1), Tally())
        assert "SECRET" not in str(failure.value)
        server.intercept = None
        with pytest.raises(InputError, match=f"absent-{name}"):
            source(f"{server.url}/absent-{name}")


@pytest.mark.parametrize("name", ["x.nc", "classic.nc", "x_2004-01.tif"])
@pytest.mark.parametrize("remote", [False, True])
def test_a_file_cut_short_is_an_error_that_names_it(folder, tmp_path, name, remote):
    (tmp_path / name).write_bytes((folder / name).read_bytes()[:2_000_000])
    with WebServer(tmp_path) as server, pytest.raises(InputError, match=f"{name}.*cut short"):
        harmonised(
            f"{server.url if remote else tmp_path}/{name}", **CORNER | {"box": (-180, -90, 180, 90)}
        )


def test_garbage_is_not_collected_while_hdf5_waits_for_the_network(folder):
    collecting = []
    with WebServer(folder, lambda request: collecting.append(gc.isenabled())) as server:
        harmonised(f"{server.url}/x.nc", **CORNER)
    assert not collecting[-1] and gc.isenabled()


def test_a_remote_file_cannot_keep_its_values_in_a_local_one(tmp_path):
    np.ones((18, 36), "float32").tofile(tmp_path / "private.bin")
    with h5py.File(save(cube().drop_vars("le"), tmp_path / "x.nc"), "a") as file:
        file.create_dataset("le", (18, 36), "float32", external=str(tmp_path / "private.bin"))
    with WebServer(tmp_path) as server, pytest.raises(InputError, match="stored in other files"):
        source(f"{server.url}/x.nc")


def test_a_damaged_zarr_chunk_is_an_error(tmp_path):
    path = save(cube(truth), tmp_path / "x.zarr")
    chunk = tmp_path / "x.zarr/le/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:100])
    with pytest.raises(InputError, match=r"x\.zarr"):
        harmonised(path)


@pytest.mark.parametrize("name", NAMES)
def test_every_format_reads_from_a_bucket(folder, expected, s3, name):
    fsspec.filesystem("s3").put(str(folder / name), f"{s3}/{name}", recursive=True)
    np.testing.assert_array_equal(harmonised(f"{s3}/{name}", **CORNER), expected)


def test_an_anonymous_bucket_is_sent_no_signature(folder, monkeypatch):
    with WebServer(folder.parent) as server:
        monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": server.url})
        assert Link("s3://container/x.nc", "anonymous").fetch(0, 4) == b"\x89HDF"
    assert server.requests and not any(
        "Authorization" in request.headers for request in server.requests
    )


def test_google_buckets_are_read_through_gcsfs(folder, monkeypatch):
    def storage_api(request):
        data = (folder / request.path.rpartition("/")[2]).read_bytes()
        if "alt=media" not in request.query:
            return 200, {
                "name": "x.nc",
                "bucket": "container",
                "size": str(len(data)),
                "kind": "storage#object",
            }
        first, last = request.headers["Range"].removeprefix("bytes=").split("-")
        return 206, data[int(first) : int(last) + 1]

    monkeypatch.setenv(
        "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false"
    )  # which would ask Google itself
    with WebServer(folder, storage_api) as server:
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", server.url)
        assert Link("gs://container/x.nc", "anonymous").fetch(1, 4) == b"HDF"
    assert not any("Authorization" in request.headers for request in server.requests)


def test_azure_containers_are_read_through_adlfs(folder, monkeypatch):
    def blob_api(request):
        if "x-ms-range" in request.headers:
            request.headers["Range"] = request.headers["x-ms-range"]

    with WebServer(
        folder.parent.parent, blob_api, headers={"x-ms-blob-type": "BlockBlob"}
    ) as server:
        connection = f"AccountName=account;AccountKey=ZHVtbXk=;BlobEndpoint={server.url}/account"
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", connection)
        assert Link("az://container/x.nc").fetch(1, 4) == b"HDF"


@pytest.mark.parametrize("name", ["x.nc", "x.zarr", "x_2004-01.tif"])
def test_a_signature_that_expires_mid_run_is_renewed(folder, expected, monkeypatch, name):
    from planetary_computer import sas, settings

    numbers, valid = itertools.count(), []

    def guard(request):
        if request.path == "/token/account/container":
            valid.append(f"sig={next(numbers)}")
            later = datetime.datetime.now(datetime.UTC) + datetime.timedelta(minutes=45)
            return 200, {"token": valid[-1], "msft:expiry": later.isoformat()}
        return None if request.query in valid else 403

    with WebServer(folder.parent.parent, guard) as server:
        monkeypatch.setattr(settings.Settings.get(), "sas_url", f"{server.url}/token")
        monkeypatch.setattr(sas, "TOKEN_CACHE", {})
        opened = source(
            f"{server.url}/account/container/{name}", access="planetary-computer", **CORNER
        )
        valid.clear()
        np.testing.assert_array_equal(
            opened.read(opened.grid.whole.cells, range(1), Tally()), expected
        )
    assert valid and "sig" not in repr(opened.pieces[0].scene)


def test_an_earthdata_token_goes_only_to_the_host_that_the_job_names(folder, expected, monkeypatch):
    monkeypatch.setenv("EARTHDATA_TOKEN", "dummy-token")  # with a token, no login is attempted
    credentials._earthdata_token.cache_clear()

    def guard(request):
        return None if request.headers.get("Authorization") == "Bearer dummy-token" else 401

    with WebServer(folder, guard) as home, WebServer(folder) as other:
        np.testing.assert_array_equal(
            harmonised(f"{home.url}/x.nc", access="earthdata", **CORNER), expected
        )
        with pytest.raises(InputError, match="access is refused"):
            source(f"{home.url}/x.nc")
        Link(f"{other.url}/x.nc", "earthdata", home=storage.host_of(home.url)).fetch(0, 4)
    assert [request.headers.get("Authorization") for request in other.requests] == [None]
