"""Whatever stops a run, running it again gives a clean run's bytes, and redoes no finished tile."""

import errno
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import distributed
import psutil
import pytest
import s3fs
from faults import Died, contents, dying_at, failing_proxy, record, run, watching_writes
from generated import cube, job_file, save
from servers import WebServer, wait_until

import cloudflux
from cloudflux import storage
from cloudflux.cluster.starting import start_runner
from cloudflux.job.cluster import Cluster
from cloudflux.operations.verifying import verify
from cloudflux.output.collection import published_version
from cloudflux.storage import clients

THIRD_TASK = r"/le_sd/c/1/0/0$"


@pytest.fixture(scope="module")
def earlier(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    flat = {"products": {"x": {"files": save(cube(7), folder / "x.nc")}}, "towers": None}
    return run(job | flat | {"method": "mean"}, folder / "out")


def tasks_in(writes):
    return [found[1] for url in writes if (found := re.search(r"records/map/(.*)\.json", url))]


@contextmanager
def stalled(job, folder, pattern, *flags):
    """A real `cloudflux run`, and the id of its process that has reached the pattern."""
    script, path = Path(__file__).with_name("driver.py"), job_file(job, folder / "job.yaml")
    command = [sys.executable, script, folder, pattern, *flags, "run", path]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **options) as driver:
        try:
            wait_until(lambda: (folder / "stalled").is_symlink() or driver.poll(), "the stall")
            assert driver.poll() is None, driver.stderr.read()
            yield driver, int((folder / "stalled").readlink().name)
        finally:
            driver.kill()


def assert_resumes(job, clean, folder):
    before = tasks_in((folder / "writes").read_text().split())
    with watching_writes() as writes:
        result = run(job | {"cluster": {"workers": 0}})
    assert sorted(before + tasks_in(writes)) == ["0.0.0", "0.0.18", "12.0.0", "12.0.18"]
    assert contents(result) == contents(clean)
    assert record(result)["tally"] == record(clean)["tally"]


def have_ended(processes):
    return not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes)


@pytest.mark.parametrize(
    "pattern",
    [
        "records/stage-0/",
        "records/fit/",
        r"[0-9a-f]{16}/model\.json(?<!fit-[0-9a-f]{32}/model\.json)",
        "records/map/12.0.18",
        "records/summary/0.18",
        "versions/.*/collection.json",
        "out/collection.json",
    ],
)
def test_a_run_cut_off_at_any_stage_shows_the_earlier_result_and_resumes(
    job, clean, earlier, tmp_path, pattern
):
    out = shutil.copytree(earlier.output, tmp_path / "out")
    with dying_at(lambda url, _: re.search(pattern, url)) as before, pytest.raises(Died):
        run(job, out)
    assert (cloudflux.open(out)["le"][:12] == 7).all()
    with watching_writes() as after:
        result = run(job, out)
    assert len(tasks_in(before + after)) == 4
    assert contents(result) == contents(clean)
    assert record(result)["tally"] == record(clean)["tally"]
    assert published_version(str(out)).name == result.version


def test_a_driver_killed_as_it_publishes_leaves_no_result_and_holds_nobody_up(job, clean, tmp_path):
    job = job | {"output": str(tmp_path / "out")}
    with stalled(job, tmp_path, "out/collection.json") as (driver, _):
        driver.kill()
    with pytest.raises(cloudflux.InputError, match="not a finished cloudflux output"):
        cloudflux.open(job["output"])
    assert_resumes(job, clean, tmp_path)


def test_a_driver_killed_while_mapping_to_s3_takes_its_workers_along(job, clean, s3, tmp_path):
    job = job | {"output": f"{s3}/out", "cluster": {"workers": 1}}
    with stalled(job, tmp_path, THIRD_TASK) as (driver, worker):
        family = psutil.Process(driver.pid).children(recursive=True)
        assert worker in [each.pid for each in family]
        driver.kill()
    wait_until(lambda: have_ended(family), "the workers to end", 10)
    assert not storage.exists(f"{s3}/out/collection.json")
    assert_resumes(job, clean, tmp_path)


def test_a_killed_worker_is_replaced_and_only_its_task_is_done_again(job, clean, tmp_path):
    job = job | {"output": str(tmp_path / "out"), "cluster": {"workers": 1}}
    with stalled(job, tmp_path, THIRD_TASK) as (driver, worker):
        os.kill(worker, signal.SIGKILL)
        _, err = driver.communicate(timeout=120)
    assert driver.returncode == 0, err
    assert len(tasks_in((tmp_path / "writes").read_text().split())) == 4
    assert_resumes(job, clean, tmp_path)


@pytest.mark.parametrize(("name", "workers"), [("SIGTERM", 0), ("Ctrl-C", 1)])
def test_a_signal_ends_a_run_with_one_message(job, clean, tmp_path, name, workers):
    job = job | {"output": str(tmp_path / "out"), "cluster": {"workers": workers}}
    with stalled(job, tmp_path, THIRD_TASK) as (driver, _):
        family = psutil.Process(driver.pid).children(recursive=True)
        os.killpg(driver.pid, signal.SIGTERM if name == "SIGTERM" else signal.SIGINT)
        out, err = driver.communicate(timeout=60)
    assert (driver.returncode, out) == (1, "")
    assert "Traceback" not in err and err.count("error") == 1, err
    assert err.splitlines()[-1].startswith(f"error: stopped by {name}. Finished work is kept")
    wait_until(lambda: have_ended(family), "the workers to end", 10)
    assert_resumes(job, clean, tmp_path)


@pytest.mark.usefixtures("no_pauses")
def test_a_fifth_of_s3_requests_failing_changes_nothing(job, clean, s3, s3_endpoint, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")  # so that the retries under test are cloudflux's
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    storage.write_bytes(f"{s3}/b.nc", Path(job["products"]["b"]["files"]).read_bytes())
    job = job | {"products": job["products"] | {"b": {"files": f"{s3}/b.nc"}}}
    with failing_proxy(s3_endpoint, 0.2) as (url, fates), monkeypatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", url)
        s3fs.S3FileSystem.clear_instance_cache()
        with watching_writes() as writes:
            result = run(job, f"{s3}/out")
    s3fs.S3FileSystem.clear_instance_cache()
    assert 0.15 < sum(map(bool, fates)) / len(fates) < 0.25 and len(set(fates)) == 5
    assert len(tasks_in(writes)) == 4
    assert contents(result) == contents(clean)
    assert not verify(result.output).faults


def test_a_full_disk_is_one_message_and_no_fault_of_the_input(
    cli, job, clean, tmp_path, monkeypatch
):
    real, written = Path.write_bytes, []

    def filling(path, data):
        written.append(path)
        if sum("records/map" in str(each) for each in written) > 2:
            real(path, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        code, _, err = cli("run", job_file(job, tmp_path / "job.yaml"), "--output", tmp_path)
    assert code == 1 and err.count("error") == 1
    assert "No space left on device. Make room" in err.splitlines()[-1]
    with watching_writes() as writes:
        assert contents(run(job, tmp_path)) == contents(clean)
    assert len(tasks_in(writes)) == 2


@pytest.mark.usefixtures("no_pauses")
def test_a_tile_that_keeps_failing_names_its_asset_and_the_rest_are_kept(job, tmp_path):
    chunks = {"le": {"chunks": (3, 18, 36)}}
    save(cube(9), tmp_path / "x.zarr", encoding=chunks, zarr_format=3)
    broken = {"/x.zarr/le/c/3/0/0"}

    def failing_while_mapping(request):
        return request.path in broken and (tmp_path / "out").exists() and 503

    with WebServer(tmp_path, failing_while_mapping) as server:
        job = job | {"products": {"x": {"files": f"{server.url}/x.zarr"}}, "towers": None}
        job |= {"method": "mean", "layout": {"task": [3, 18, 36]}, "output": str(tmp_path / "out")}
        with pytest.raises(cloudflux.RunError, match=r"products\.x: .*x\.zarr/le/c/3/0/0: 503"):
            run(job)
        assert not (tmp_path / "out/collection.json").exists()
        broken.clear()
        with watching_writes() as writes:
            assert (run(job).open()["le"][:12] == 9).all()
    assert tasks_in(writes)[0] == "9.0.0"


@pytest.mark.usefixtures("no_pauses")
def test_a_server_that_accepts_and_then_hangs_is_given_up_on(monkeypatch):
    monkeypatch.setattr(clients, "TIMEOUT_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for ask in (storage.read_bytes, storage.exists):
            with pytest.raises(cloudflux.RunError, match=r"a\.nc: the server does not answer"):
                ask(f"http://127.0.0.1:{silent.getsockname()[1]}/a.nc")


def test_a_worker_that_dies_as_it_is_sent_the_model_is_replaced(tmp_path):
    class Fatal:
        def __reduce__(self):
            flag = repr(str(tmp_path / "died"))
            return exec, (f"import os; os.path.exists({flag}) or (os.mkdir({flag}), os._exit(1))",)

    with start_runner(Cluster(workers=1)) as runner:
        runner.share(Fatal())
        assert list(runner.map("test", abs, [-1, -2])) == [1, 2]
    assert (tmp_path / "died").exists()


def test_a_lost_scheduler_is_one_message():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster,
        start_runner(Cluster(address=cluster.scheduler_address)) as runner,
    ):
        results = runner.map("test", abs, range(500), 500)
        assert next(results) == 0
        cluster.close()
        with pytest.raises(cloudflux.RunError, match="scheduler was lost"):
            list(results)
