import threading
import time
from dataclasses import replace

import pytest
from faults import Died, at_once, contents, dying_at, ending, extend, folder, run, watching_writes
from generated import assert_same_values

import cloudflux
from cloudflux import storage
from cloudflux.engine import run as running
from cloudflux.engine.fit import fitting
from cloudflux.engine.map import mapping, static_layers
from cloudflux.operations import pruning
from cloudflux.operations.verifying import verify
from cloudflux.output import leases


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setattr(leases, "POLL_SECONDS", 0.02)


def before_first_call(monkeypatch, module, name, action):
    real, waiting = getattr(module, name), [action]

    def once(*arguments):
        if waiting:
            waiting.pop()()
        return real(*arguments)

    monkeypatch.setattr(module, name, once)


def test_two_runs_of_one_job_both_succeed_and_map_each_tile_once(job, clean, s3):
    with watching_writes() as writes:
        one, other = at_once(lambda _: run(job, f"{s3}/out"), range(2))
    assert one == other and contents(one) == contents(clean)
    assert sum("records/map/" in url for url in writes) == 4


def test_two_jobs_on_one_output_each_keep_a_whole_version(job, clean, tmp_path):
    results = at_once(lambda method: run(job | {"method": method}, tmp_path), ["dolce", "mean"])
    assert contents(results[0]) == contents(clean)
    assert not any(verify(each.output, each.version).faults for each in results)
    states = sorted(each.state for each in pruning.list_versions(str(tmp_path)))
    assert states == ["earlier", "published"]


def test_a_stalled_run_with_another_model_cannot_spoil_its_successor(
    job, clean, tmp_path, monkeypatch
):
    real, finished = fitting.fit, []

    def stalling(plan, *arguments):
        monkeypatch.setattr(fitting, "fit", real)
        real(plan, *arguments)
        model = storage.read_bytes(url := plan.version.url("model.json"))
        monkeypatch.setattr(leases, "_OWN_TOKENS", set())  # as if its lease had lapsed
        finished.append(run(job, tmp_path))
        storage.write_bytes(url, model.replace(b'"seed": 0', b'"seed": 1'))

    monkeypatch.setattr(fitting, "fit", stalling)
    with pytest.raises(cloudflux.RunError, match="took over"):
        run(job, tmp_path)
    assert contents(run(job, tmp_path)) == contents(clean)
    assert not verify(str(tmp_path)).faults


def test_the_layout_of_whoever_began_a_version_holds(job, clean, tmp_path, monkeypatch):
    with dying_at(lambda url, _: "records/map/12" in url), pytest.raises(Died):
        run(job, tmp_path)
    plan = running.make_plan(cloudflux.Job.load(job, output=tmp_path))
    other = replace(plan, layout=replace(plan.layout, task=(6, 9, 9), chunk=(6, 9, 9)))
    monkeypatch.setattr(running, "make_plan", lambda job: other)
    assert contents(run(job, tmp_path)) == contents(clean)


def test_prune_leaves_a_version_that_is_being_written(job, clean, tmp_path, monkeypatch):
    def prune():
        entries = pruning.list_versions(str(tmp_path))
        assert [each.state for each in entries] == ["running"]
        assert not list(pruning.prune(str(tmp_path), entries))

    before_first_call(monkeypatch, static_layers, "_static_layers_task", prune)
    assert contents(run(job, tmp_path)) == contents(clean)


def test_prune_leaves_a_version_published_after_it_was_chosen(job, tmp_path):
    run(job, tmp_path), run(job | {"method": "mean"}, tmp_path)
    (chosen,) = pruning.choose(str(tmp_path), (), 0, False)
    assert run(job, tmp_path).version == chosen.version
    assert not list(pruning.prune(str(tmp_path), [chosen]))
    assert not verify(str(tmp_path)).faults


def test_a_run_does_not_resume_from_half_of_a_pruned_version(job, clean, tmp_path, monkeypatch):
    first, real = run(job, tmp_path), storage.remove
    run(job | {"method": "mean"}, tmp_path)

    def dying(url):
        real(url)
        if url.endswith("data.zarr"):
            raise Died

    with monkeypatch.context() as patch, pytest.raises(Died):
        patch.setattr(storage, "remove", dying)
        list(pruning.prune(str(tmp_path), pruning.choose(str(tmp_path), (), 0, False)))
    assert storage.exists(f"{folder(first)}/records")
    assert contents(run(job, tmp_path)) == contents(clean)


def test_an_extension_does_not_unpublish_a_newer_run(job, tmp_path, monkeypatch):
    short, newer = ending(job, "2004-12"), []
    run(short, tmp_path)
    action = lambda: newer.append(run(short | {"method": "mean"}, tmp_path))  # noqa: E731
    before_first_call(monkeypatch, mapping, "_map_task", action)
    with pytest.raises(cloudflux.RunError, match="has published another since"):
        extend(job, "2005-03", tmp_path)
    assert_same_values(cloudflux.open(tmp_path), newer[0].open())


def test_a_run_waits_for_an_extension_of_its_version(job, tmp_path, monkeypatch, caplog):
    run(short := ending(job, "2004-12"), tmp_path)
    rerun = threading.Thread(target=run, args=(short, tmp_path))

    def start():
        rerun.start()
        while "waiting for another" not in caplog.text and rerun.is_alive():
            time.sleep(0.02)

    caplog.set_level("INFO", "cloudflux")
    before_first_call(monkeypatch, mapping, "_map_task", start)
    extend(job, "2005-03", tmp_path)
    rerun.join(60)
    assert "waiting for another" in caplog.text and "extended to the step of 2005-03" in caplog.text
    assert cloudflux.open(tmp_path).sizes["time"] == 15
