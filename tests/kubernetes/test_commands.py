"""`submit`, `status`, `logs` and `cancel`, against an API on loopback."""

import os
from pathlib import Path

import generated
import pytest
import servers

import cloudflux
from cloudflux.catalog.indexing import add_to_catalog
from cloudflux.job.document import parse_yaml
from cloudflux.kubernetes import submitting

from .loopback_api import granted, kubeconfig, refusal

CLUSTER = {"image": "registry.example/cloudflux:1", "workers": 2}


@pytest.fixture
def submit(api, cli, remote_job, no_pauses):
    return lambda *arguments: cli("k8s", "submit", remote_job, "--no-plan", *arguments)


def set_state(pod, phase, **state):
    pod["status"] = {"phase": phase, "containerStatuses": [{"name": "cloudflux", "state": state}]}


def test_a_job_is_submitted_watched_and_cancelled_with_exactly_the_roles_rights(api, cli, submit):
    name = submit("--set", "cluster.max_workers=9").out.strip()
    assert set(api.objects) == {
        ("flux", plural, name) for plural in ("daskjobs", "configmaps", "daskautoscalers")
    }
    assert "the operator has not started it" in cli("k8s", "status", name).out
    job, pods = api.start(name)
    job["status"]["jobStatus"] = "Running"
    set_state(pods["runner"], "Running", running={})
    api.logs[f"{name}-runner"] = "map: 1 of 2 tasks ✓\nunfinished"
    assert cli("k8s", "logs", name).out == "map: 1 of 2 tasks ✓\nunfinished\n"
    assert cli("k8s", "status").out.splitlines()[1].split()[:2] == [name, "Running"]
    job["status"]["jobStatus"] = "Successful"
    assert cli("k8s", "logs", name, "--follow").code == 0
    assert cli("k8s", "cancel", name) == (0, f"deleted {name}\n", "")
    assert api.objects == {}
    assert api.used == granted()


def test_status_says_why_pods_are_not_running(api, cli, submit):
    submit("--name", "mine")
    _, pods = api.start("mine")
    set_state(pods["runner"], "Pending", waiting={"reason": "ImagePullBackOff"})
    pods["scheduler"]["status"]["conditions"] = [{"reason": "Unschedulable", "message": "no cpu."}]
    set_state(pods["worker"], "Running", terminated={"reason": "OOMKilled", "exitCode": 137})
    assert cli("k8s", "status", "mine").out.splitlines() == [
        "name: mine",
        "state: Starting",
        "submitted: 2026-01-01T00:00:01Z",
        "output: s3://generated/results/le",
        "1 runner: ImagePullBackOff",
        "1 scheduler: Unschedulable, no cpu",
        "1 worker: ran out of memory; raise `cluster.memory`",
    ]
    assert "ImagePullBackOff" in cli("k8s", "logs", "mine").err
    api.logs[worker := pods["worker"]["metadata"]["name"]] = "hello\n"
    assert cli("k8s", "logs", "mine", "--of", "worker").out == f"{worker}: hello\n"


@pytest.mark.parametrize(
    ("ending", "code", "words"),
    [
        ("Successful", 0, ""),
        ("Failed", 1, "exit status 2, error: no such file. Submit it again"),
        ("runner deleted", 1, "Cancel it to free its workers"),
    ],
)
def test_waiting_shows_each_line_once_and_ends_as_the_job_does(api, submit, ending, code, words):
    def life():
        job, pods = api.start("mine")
        yield
        job["status"]["jobStatus"] = "Running"
        set_state(pods["runner"], "Running", running={})
        api.logs["mine-runner"] = "one\n"
        yield
        yield refusal(500, "etcd is busy")
        api.logs["mine-runner"] += "two\n"
        yield
        if ending == "runner deleted":
            del api.objects["flux", "pods", "mine-runner"]
        else:
            job["status"]["jobStatus"] = ending
            end = {"exitCode": 2 * code, "message": "one\nerror: no such file.\n"}
            set_state(pods["runner"], "Failed" if code else "Succeeded", terminated=end)
        yield

    steps = life()
    api.before = lambda *asked: next(steps) if asked == ("get", "daskjobs") else None
    done = submit("--name", "mine", "--wait")
    assert (done.code, done.out) == (code, "mine\none\ntwo\n")
    assert words in done.err


def test_one_output_has_one_job_at_a_time_and_its_file_finds_the_newest(
    api, cli, submit, remote_job
):
    submit("--name", "older")
    assert "older is still writing" in submit().err
    api.start("older")[0]["status"]["jobStatus"] = "Failed"
    assert "already exists" in submit("--name", "older").err
    assert submit("--name", "newer").code == 0
    assert submit("--output", "s3://generated/other").code == 0
    assert cli("k8s", "status", remote_job).out.startswith("name: newer\n")
    assert "Did you mean 'newer'" in cli("k8s", "cancel", "newr").err


def test_the_namespace_is_the_jobs_or_else_the_contexts(api, cli, submit):
    submit("--context", "other")
    submit("--set", "cluster.namespace=chosen", "--name", "mine")
    assert {key[0] for key in api.objects} == {"default", "chosen"}
    assert cli("k8s", "status", "mine").code == 2
    assert cli("k8s", "status", "mine", "-n", "chosen").code == 0


def test_a_refused_submission_leaves_nothing_behind(api, submit):
    done = submit("--set", "cluster.pod.nodeSelecter={a: b}")
    assert done.code == 2 and "nodeSelecter" in done.err
    api.before = lambda verb, resource: resource == "configmaps" and refusal(403, "over quota")
    assert "over quota" in submit().err
    assert api.objects == {}


def test_a_cluster_that_cannot_be_used_gets_one_message(api, submit):
    def outcome(*arguments):
        done = submit(*arguments)
        assert done.err.count("\n") == 1 and "hunter2" not in done.err
        return f"{done.code} {done.err}"

    file = Path(os.environ["KUBECONFIG"])
    api.before = lambda verb, resource: (404, b"404 page not found")
    assert "Install the dask-kubernetes operator" in outcome()
    assert "2 error: cannot use the kubeconfig" in outcome("--context", "absent")
    file.write_text(kubeconfig(api.url, "hunter2"))
    assert "Log in again" in outcome()
    file.write_text(kubeconfig(f"http://127.0.0.1:{servers.free_ports()[0]}"))
    assert "1 error: no Kubernetes API answers" in outcome()
    file.write_text("token: hunter2: [")
    assert "not a valid kubeconfig" in outcome()
    file.unlink()
    assert "there is no kubeconfig" in outcome()


def test_uploads_of_every_kind_give_the_same_result_and_are_sent_once(api, cli, s3, tmp_path):
    job = generated.merge_job(folder := tmp_path / "odd [1]", steps=12)
    add_to_catalog(str(tmp_path / "catalog"), "b", [job["products"]["b"]["files"]])
    for part, months in {"x": slice(0, 5), "y/z": slice(5, 12)}.items():
        (tmp_path / "split" / part).mkdir(parents=True)
        values = generated.cube(generated.truth).isel(time=months)
        generated.save(values, tmp_path / "split" / part / "le.nc")
    (folder / "towers").mkdir()
    (folder / "towers.csv").rename(folder / "towers/all [1].csv")
    job["products"] |= {"b": {"catalog": "catalog"}, "d.1": {"files": "split/**/*.nc"}}
    job["towers"]["files"] = str(folder / "towers")
    local = cloudflux.run(file := generated.job_file(job, tmp_path / "job.yaml"))

    def submitted(output, *settings):
        done = cli(
            *("k8s", "submit", file, "--set", f"cluster={CLUSTER}", *settings),
            *("--output", f"{s3}/{output}", "--upload", f"{s3}/inputs"),
        )
        assert done.code == 0, done.err
        assert servers.KEYS["AWS_SECRET_ACCESS_KEY"] not in str(api.objects)
        text = api.all("configmaps")[-1]["data"]["job.yaml"]
        assert str(tmp_path) not in text
        remote = cloudflux.run(parse_yaml(text) | {"cluster": {"workers": 0}})
        generated.assert_same_values(remote.open(), local.open())
        return done.err

    assert "uploading 0 of" not in submitted("fitted")
    again = submitted("applied", "--set", "method=", "--set", f"model={local.output}")
    assert again.count("uploading 0 of") == 5


def test_the_plan_checks_the_job_and_sizes_memory(api, cli, s3, tmp_path, monkeypatch):
    monkeypatch.setattr(submitting, "MIN_MEMORY_MIB", 0)
    job = generated.merge_job(tmp_path, steps=12, cluster=CLUSTER, output=f"{s3}/out")
    file = generated.job_file(job, tmp_path / "job.yaml")
    command = ("k8s", "submit", file, "--upload", f"{s3}/inputs")
    done = cli(*command, "--set", "products.b.variable=absent")
    assert (done.code, api.objects) == (2, {}) and "products.b" in done.err
    cli(*command)
    cli(*command, "--set", "cluster.memory=5Gi", "--output", f"{s3}/other")
    workers = [each["spec"]["cluster"]["spec"]["worker"] for each in api.all("daskjobs")]
    limits = [each["spec"]["containers"][0]["resources"]["limits"]["memory"] for each in workers]
    assert limits == ["768Mi", "5Gi"]  # twice 350 MiB and a small task, rounded up to 256 MiB


def test_run_uses_this_machine_and_points_to_submit(cli, tmp_path):
    job = generated.merge_job(tmp_path, steps=12, cluster=CLUSTER | {"workers": 1})
    done = cli("run", generated.job_file(job, tmp_path / "job.yaml"))
    assert done.code == 0 and "cloudflux k8s submit" in done.err
