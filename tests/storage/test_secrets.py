"""All secrets here are made up, and all servers are the test's own."""

import json
import traceback
from pathlib import Path

import pytest
from generated import job_file
from servers import KEYS, WebServer

import cloudflux
from cloudflux import storage
from cloudflux.catalog.documents import Document
from cloudflux.cluster import dask_runner
from cloudflux.cluster.runner import Runner
from cloudflux.storage import credentials
from cloudflux.storage.link import Link
from cloudflux.storage.secrets import is_secret_variable, redacted

SECRET = "generated-signature"


def told(error):
    return "".join(traceback.format_exception(error))


def test_no_credential_reaches_an_output_or_a_log(cli, job, s3, tmp_path):
    with WebServer(Path(job["output"]).parent) as server:
        url = server.url.replace("//", f"//me:{SECRET}@")
        products = job["products"] | {"b": {"files": f"{url}/b.nc?sig={SECRET}"}}
        job = job | {"products": products, "towers": dict(job["towers"]), "layout": {}}
        job["towers"]["files"] = f"{server.url}/towers.csv?sig={SECRET}"
        code, out, err = cli("run", job_file(job, tmp_path / "job.yaml"), "--output", f"{s3}/out")
    assert code == 0 and any(SECRET in each.query for each in server.requests), err
    files = [f"{s3}/out/{name}" for name in storage.sizes_under(f"{s3}/out")]
    everything = b"".join([out.encode(), err.encode(), *storage.read_many(files)])
    assert not [each for each in (SECRET, *KEYS.values()) if each.encode() in everything]


@pytest.mark.parametrize("style", ["text", "json"])
def test_an_unexpected_exception_shows_its_traceback_but_no_secret(cli, monkeypatch, style):
    def failing(*arguments, **options):
        try:
            raise OSError(f"retries exceeded with url: /a.nc?sig={SECRET}, Bearer {SECRET}")
        except OSError as error:
            raise KeyError(f"https://me:{SECRET}@host.example/a.nc, {SECRET}-2") from error

    monkeypatch.setenv("EARTHDATA_TOKEN", f"{SECRET}-2")
    monkeypatch.setattr(cloudflux.Job, "load", failing)
    code, _, err = cli("--log-format", style, "run", "job.yaml")
    assert code == 1 and SECRET not in err
    shown = json.loads(err)["traceback"] if style == "json" else err
    assert "in failing" in shown and "https://host.example/a.nc" in shown


def test_a_failed_read_shows_no_signature_in_python_or_in_a_workers_log(tmp_path):
    with WebServer(tmp_path, lambda _: 400) as server, pytest.raises(cloudflux.InputError) as read:
        storage.read_bytes(f"{server.url}/a.nc?sig={SECRET}")
    runner = Runner()
    with pytest.raises(cloudflux.RunError, match="ValueError") as task:
        dask_runner._call([f"https://host.example/a.nc?sig={SECRET}"], runner.share(float))
    runner.close()
    assert SECRET not in told(read.value) + told(task.value)


@pytest.mark.parametrize(
    "source", ["https://host.example/c.json", "https://host.example/a::b/c.json", "s3://b/c.json"]
)
@pytest.mark.parametrize("scheme", ["file://", "FILE://", "local://", "simplecache::file://"])
def test_a_remote_catalog_cannot_name_a_local_file(source, scheme, tmp_path):
    try:
        url = Document({}, source).resolve(f"{scheme}{tmp_path}/x.nc")
    except cloudflux.InputError as error:
        assert "not on a server" in str(error)
    else:
        pytest.fail(f"it was followed to {url}")


def test_a_run_refuses_a_served_catalog_with_a_local_asset(cli, job, tmp_path):
    assert cli("catalog", "add", tmp_path, "b", job["products"]["b"]["files"]).code == 0
    item = json.loads((path := tmp_path / "b/b.json").read_text())
    item["assets"]["data"]["href"] = "file://" + job["products"]["b"]["files"]
    path.write_text(json.dumps(item))
    with (
        WebServer(tmp_path) as server,
        pytest.raises(cloudflux.InputError, match="not on a server"),
    ):
        products = {"b": {"catalog": f"{server.url}/catalog.json", "collection": "b"}}
        cloudflux.run(job | {"products": products}, output=tmp_path / "out")


def test_a_token_goes_to_the_jobs_host_alone_even_when_that_redirects(tmp_path, monkeypatch):
    monkeypatch.setattr(credentials, "_earthdata_token", lambda: SECRET)
    (tmp_path / "a").write_bytes(b"data")
    with (
        WebServer(tmp_path) as other,
        WebServer(tmp_path, lambda _: 302, headers={"Location": f"{other.url}/a"}) as home,
    ):
        for server in (home, other):
            found = Link(f"{server.url}/a", "earthdata", home=storage.host_of(home.url)).fetch()
            assert found == b"data"
    assert home.requests[0].headers["Authorization"] == f"Bearer {SECRET}"
    assert [each.headers.get("Authorization") for each in other.requests] == [None, None]
    assert not Link("http://host.example/a", "earthdata", home="host.example").options()


def test_a_catalog_cannot_choose_where_an_azure_login_goes(monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "mine")
    assert Link("az://c/a", account="theirs").options()["anon"] is True
    monkeypatch.setenv("AZURE_STORAGE_SAS_TOKEN", SECRET)
    assert Link("az://c/a", account="mine").options() == {"account_name": "mine"}
    for refused in (
        lambda: Link("az://c/a", account="theirs").options(),
        lambda: Link("az://c/a", account="host.example/"),
        lambda: Document({}, "https://host.example/c.json").resolve("abfs://c@theirs.example/a"),
    ):
        with pytest.raises(cloudflux.InputError, match=r"Azure login|not a storage account"):
            refused()


@pytest.mark.parametrize(
    "name", ["MY_API_KEY", "AWS_SECRET_ACCESS_KEY", "AZURE_STORAGE_SAS", "DB_PASS", "hf_token"]
)
def test_what_a_manifest_may_not_hold_is_kept_out_of_messages_too(name, monkeypatch):
    monkeypatch.setenv(name, "0123456789-generated")
    assert is_secret_variable(name)
    assert redacted("the server refused 0123456789-generated.") == "the server refused ***."


@pytest.mark.parametrize("name", ["PWD", "AWS_WEB_IDENTITY_TOKEN_FILE", "KEYBOARD_LAYOUT"])
def test_a_place_or_a_setting_is_not_a_secret(name, monkeypatch):
    monkeypatch.setenv(name, "/home/someone/project")
    assert redacted("cannot read /home/someone/project/a.nc").endswith("project/a.nc")
