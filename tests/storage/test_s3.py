"""The quick way to S3 gives what s3fs does, and gives way to it."""

import os

import fsspec
import pytest
import s3fs
from servers import KEYS, WebServer

import cloudflux
from cloudflux import storage
from cloudflux.storage import s3 as quick

DATA = bytes(range(200))
MAY_BLOCK = quick._may_block


@pytest.fixture(autouse=True)
def as_on_a_worker(monkeypatch):
    monkeypatch.setattr(quick, "_may_block", lambda: True)
    for name in [*os.environ]:
        if name.upper() == "ALL_PROXY" or (name.startswith("AWS_") and "METADATA" not in name):
            monkeypatch.delenv(name)


@pytest.fixture
def calls(monkeypatch):
    """The requests that go through s3fs."""
    made, real = [], s3fs.S3FileSystem._call_s3

    async def logged(self, method, *arguments, **options):
        made.append((method, options))
        return await real(self, method, *arguments, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", logged)
    return made


def test_objects_ranges_and_gaps_need_no_request_of_s3fs(s3, calls):
    storage.write_bytes(url := f"{s3}/a.zarr/.x/c/0.1", DATA)
    fs, path = storage.filesystem(url)
    for start, end in ((None, None), (0, 1), (7, 31), (190, 999), (150, None), (-9, None)):
        assert quick.read(fs, path, start, end) == DATA[start:end]
    assert storage.read_if_there(f"{url}.2") is None
    assert not calls
    assert fs.cat_file(path) == DATA and calls


@pytest.mark.parametrize("key", ["a b", "é", "a%20b", "a+b", "[a]#1", "a~b", "a=b/_c-d", "a..b"])
def test_both_ways_spell_a_key_alike(s3, key):
    fs, path = storage.filesystem(f"{s3}/{key}")
    fs.pipe_file(path, b"theirs")
    assert quick.read(fs, path) == b"theirs"
    quick.write(fs, path, b"ours")
    assert fs.cat_file(path) == b"ours"


def test_options_that_only_s3fs_knows_are_honoured(s3, calls, monkeypatch):
    extra = {"s3_additional_kwargs": {"ContentType": "text/x-mine"}}
    monkeypatch.setitem(fsspec.config.conf, "s3", extra)
    storage.write_bytes(url := f"{s3}/x", DATA)
    fs, path = storage.filesystem(url)
    assert fs.info(path)["ContentType"] == "text/x-mine"


def test_a_profiles_endpoint_and_keys_are_used(s3, s3_endpoint, calls, tmp_path, monkeypatch):
    lines = [f"{name.lower()} = {value}" for name, value in KEYS.items()]
    (tmp_path / "config").write_text(
        "\n".join(["[profile mine]", *lines, f"endpoint_url = {s3_endpoint}"])
    )
    for name in (*KEYS, "AWS_ENDPOINT_URL"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "mine")
    s3fs.S3FileSystem.clear_instance_cache()
    storage.write_bytes(f"{s3}/x", DATA)
    assert storage.read_bytes(f"{s3}/x") == DATA and not calls


def test_an_endpoint_in_fsspecs_settings_outranks_the_environments(
    s3, s3_endpoint, calls, tmp_path, monkeypatch
):
    with WebServer(tmp_path, lambda _: (404, b"<Error><Code>NoSuchKey</Code></Error>")) as other:
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", other.url)
        monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": s3_endpoint})
        storage.write_bytes(f"{s3}/x", DATA)
        assert storage.read_if_there(f"{s3}/x") == DATA
    assert not other.requests and not calls


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("AWS_REQUEST_PAYER", "true"),
        ("AWS_SESSION_TOKEN", ""),
        ("AWS_ACCESS_KEY_ID", "dummy-key\n"),
        ("all_proxy", "http://127.0.0.1:9"),
    ],
)
def test_an_environment_that_obstore_reads_otherwise_is_left_to_s3fs(s3, monkeypatch, name, value):
    assert quick._connect(storage.filesystem(s3)[0], "bucket") is not None
    monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    assert quick._connect(storage.filesystem(s3)[0], "bucket") is None


def test_the_main_thread_stays_free_for_signals(s3, calls, monkeypatch):
    monkeypatch.setattr(quick, "_may_block", MAY_BLOCK)
    storage.write_many({f"{s3}/x": DATA, f"{s3}/y": DATA})  # by other threads
    assert not calls
    assert storage.read_bytes(f"{s3}/x") == DATA and calls


def test_a_refusal_is_an_error_and_never_a_gap(s3, monkeypatch):
    storage.write_bytes(f"{s3}/x", DATA)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    s3fs.S3FileSystem.clear_instance_cache()
    with pytest.raises(cloudflux.InputError, match="access is refused"):
        storage.read_if_there(f"{s3}/x")


def test_a_404_that_is_not_about_the_key_is_asked_again(tmp_path):
    (tmp_path / "bucket").mkdir()
    (tmp_path / "bucket/x").write_bytes(DATA)

    def only_to_botocore(request):
        return "botocore" not in str(request.headers).lower() and 404

    with WebServer(tmp_path, only_to_botocore) as server:
        fs = s3fs.S3FileSystem(anon=True, endpoint_url=server.url)
        assert quick.read(fs, "bucket/x") == DATA
    assert only_to_botocore(server.requests[0])


@pytest.mark.parametrize("status", [200, 403])
def test_a_buckets_region_is_found_without_leave_to_list_it(tmp_path, status):
    with WebServer(
        tmp_path, lambda _: status, headers={"x-amz-bucket-region": "eu-north-1"}
    ) as web:
        fs = s3fs.S3FileSystem(anon=True, endpoint_url=web.url)
        assert quick._region_of(fs, "bucket") == "eu-north-1"
