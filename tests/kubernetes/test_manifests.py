import os
import subprocess
from datetime import UTC, datetime, timedelta

import jsonschema
import kubernetes_validate
import pytest
import yaml
from dask_kubernetes.operator.validation import validate_cluster_name

from cloudflux.job import Job
from cloudflux.job.document import parse_yaml

from . import schemas

EVERYTHING = """cluster={
  image: registry.example/cloudflux:1, workers: 2, max_workers: 50, namespace: flux,
  service_account: jobs, cpu: 0.9, memory: 6Gi, runner_memory: 8Gi, spot: true, deadline_hours: 2,
  env: {AWS_DEFAULT_REGION: eu-west-1, ODD: "1e3", LITERAL: "$(HOME)"}, secrets: earthdata,
  pod: {priorityClassName: batch, tolerations: [{key: team, operator: Exists}],
        containers: [{name: cloudflux, imagePullPolicy: Always}]}}"""


@pytest.mark.parametrize("settings", [(), ("--set", EVERYTHING)], ids=["minimal", "everything"])
def test_manifests_and_what_the_operator_makes_of_them_are_valid(render, remote_job, settings):
    objects = render(remote_job, *settings)
    for each in (*objects.values(), *schemas.made_by_operator(objects["DaskJob"]).values()):
        schemas.validate(each)
    schemas.validate(render(remote_job, "--notebook", *settings)["DaskCluster"])
    for pod in schemas.pods_of(objects["DaskJob"]).values():
        schemas.assert_confined(pod["spec"])


def test_the_schemas_see_a_misspelt_field(render, remote_job):
    dask_job = render(remote_job, "--set", "cluster.pod.nodeSelecter={a: b}")["DaskJob"]
    with pytest.raises(jsonschema.ValidationError, match="nodeSelecter"):
        schemas.validate(dask_job)
    with pytest.raises(kubernetes_validate.ValidationError, match="nodeSelecter"):
        schemas.validate(schemas.made_by_operator(dask_job)["runner"])


def test_the_service_selects_the_scheduler_and_the_runner_always_ends(render, remote_job):
    dask_job = render(remote_job)["DaskJob"]
    selector = schemas.made_by_operator(dask_job)["service"]["spec"]["selector"]
    pods = schemas.pods_of(dask_job)
    chosen = [
        role for role, x in pods.items() if selector.items() <= x["metadata"]["labels"].items()
    ]
    assert chosen == ["scheduler"]
    assert pods["runner"]["spec"]["restartPolicy"] == "Never"
    assert pods["runner"]["spec"]["activeDeadlineSeconds"] == 24 * 3600


def test_options_reach_the_pods_that_they_are_for(render, remote_job):
    objects = render(remote_job, "--set", EVERYTHING, "--name", "mine")
    pods = {role: x["spec"] for role, x in schemas.pods_of(objects["DaskJob"]).items()}
    containers = {role: pod["containers"][0] for role, pod in pods.items()}
    assert objects["DaskAutoscaler"]["spec"] == {"cluster": "mine", "minimum": 2, "maximum": 50}
    assert {each["metadata"]["namespace"] for each in objects.values()} == {"flux"}
    assert [role for role, pod in pods.items() if "nodeSelector" in pod] == ["worker"]
    assert [each["key"] for each in pods["worker"]["tolerations"]] == ["cloudflux/spot", "team"]
    assert containers["worker"]["resources"]["requests"] == {"cpu": "900m", "memory": "6Gi"}
    assert containers["runner"]["resources"]["limits"] == {"memory": "8Gi"}
    assert [role for role, each in containers.items() if "envFrom" in each] == ["worker", "runner"]
    assert {"name": "LITERAL", "value": "$$(HOME)"} in containers["worker"]["env"]
    assert {each["imagePullPolicy"] for each in containers.values()} == {"Always"}


def test_the_config_map_holds_the_same_job(cli, remote_job):
    awkward = ["description='no: 1e3 # ü\n\n  $(X)'", "id='1e3'", "products.a.variable='y'"]
    text = cli("k8s", "render", remote_job, *(f"--set={each}" for each in awkward)).out
    inside = parse_yaml(next(yaml.safe_load_all(text))["data"]["job.yaml"])
    assert Job.load(inside) == Job.load(remote_job, settings=[*awkward, "cluster="])


@pytest.mark.parametrize("name", ["LE_global.v2", "2004", "é", "x" * 39 + "_" + "y" * 150])
def test_any_id_gives_a_new_name_that_the_operator_takes(render, remote_job, name):
    first, second = (
        render(remote_job, "--set", f"id='{name}'")["DaskJob"]["metadata"]["name"] for _ in "12"
    )
    validate_cluster_name(first)
    assert first != second and first[0].isalpha()


def test_credentials_of_the_environment_stay_out(cli, remote_job, monkeypatch):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "EARTHDATA_TOKEN"):
        monkeypatch.setenv(name, "hunter2")
    done = cli("k8s", "render", remote_job, "--set", "description=see https://a.example/?t=hunter2")
    assert done.code == 0 and "hunter2" not in done.out


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("products.a.files=https://a.example/a.nc?sig=hunter2", "products.a.files: the password"),
        ("output=s3://key:hunter2@bucket/out", "output: the password"),
        ("cluster.env.HTTPS_PROXY=http://me:hunter2@proxy.example", "cluster.env.HTTPS_PROXY: "),
        ("cluster.env.AWS_SECRET_ACCESS_KEY=hunter2", "looks like a credential"),
        (
            "cluster.pod.containers=[{name: cloudflux, env: [{name: X_TOKEN, value: hunter2}]}]",
            "X_TOKEN looks like a credential",
        ),
        ("products.a.files=a.nc", "--upload"),
        ("products.a.files=zip://a.nc::file:///a.zip", "products.a.files: the pods cannot read"),
        ("towers={files: s3://b/t.csv, sites: sites.csv}", "towers.sites: the pods cannot read"),
        ("output=out", "the pods cannot write"),
        ("output=", "output is missing"),
        ("cluster={workers: 2}", "cluster.image is missing"),
        ("cluster={spot: true}", "needs an `image`"),
        ("cluster.workers=0", "at least 1"),
        ("cluster.max_workers=2", "below `workers`"),
        ("cluster.memory=4GB", "such as 4Gi"),
        ("cluster.memory=4", "such as 4Gi"),
        ("cluster.address=tcp://127.0.0.1:1", "both `address` and `image`"),
        ("cluster.pod.containers={name: x}", "list of mappings"),
        ("cluster.pod.containers=[{name: worker}]", "name the job's container"),
    ],
)
def test_bad_settings_are_refused_without_repeating_a_secret(cli, remote_job, setting, words):
    done = cli("k8s", "render", remote_job, "--set", setting)
    assert (done.code, done.out) == (2, "")
    assert words in done.err and "hunter2" not in done.err


def test_paths_on_a_mounted_volume_are_allowed(cli, remote_job):
    mount = (
        "cluster.pod={volumes: [{name: data, persistentVolumeClaim: {claimName: data}}], "
        "containers: [{name: cloudflux, volumeMounts: [{name: data, mountPath: /data}]}]}"
    )
    arguments = ("k8s", "render", remote_job, "--set", mount, "--output", "/data/out", "--set")
    assert cli(*arguments, "products.a.files=/data/a.nc").code == 0
    assert cli(*arguments, "products.a.files=/database/a.nc").code == 2


def test_the_base_and_the_example_are_valid():
    objects = {each["kind"]: each for each in schemas.kustomized("examples/scheduled-update")}
    for each in schemas.kustomized("examples/scheduled-update"):
        schemas.validate(each)
    pod = objects["CronJob"]["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    schemas.assert_confined(pod)
    assert pod["volumes"][1]["configMap"]["name"] == objects["ConfigMap"]["metadata"]["name"]
    assert pod["serviceAccountName"] == objects["ServiceAccount"]["metadata"]["name"]


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="it uses GNU date, as the image has")
def test_the_scheduled_update_extends_to_last_month(tmp_path):
    folder = schemas.K8S / "examples/scheduled-update"
    cron = yaml.safe_load((folder / "cronjob.yaml").read_text())
    (container,) = cron["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    (tmp_path / "cloudflux").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (tmp_path / "cloudflux").chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    command, _, *options = subprocess.check_output(container["args"], env=env, text=True).split(
        "\n"
    )
    job = Job.load(folder / "job.yaml", settings=options[1::2])
    last_month = datetime.now(UTC).replace(day=1) - timedelta(1)
    assert (command, job.time.end) == ("extend", f"{last_month:%Y-%m}")


def admits(target, source, namespace="cloudflux"):
    """Whether the base's network policies let a pod with the source's labels in."""

    def selects(selector, labels):
        return selector.get("matchLabels", {}).items() <= labels.items() and all(
            each["operator"] == "In" and labels.get(each["key"]) in each["values"]
            for each in selector.get("matchExpressions", ())
        )

    own = {"matchLabels": {"kubernetes.io/metadata.name": "cloudflux"}}
    policies = [
        each["spec"]
        for each in schemas.kustomized("base")
        if each["kind"] == "NetworkPolicy" and selects(each["spec"]["podSelector"], target)
    ]
    return not policies or any(
        selects(peer.get("namespaceSelector", own), {"kubernetes.io/metadata.name": namespace})
        and selects(peer["podSelector"], source)
        for policy in policies
        for rule in policy.get("ingress", ())
        for peer in rule["from"]
    )


def test_the_scheduler_is_closed_to_other_pods(render, remote_job):
    pods = schemas.pods_of(render(remote_job)["DaskJob"])
    scheduler, worker, runner = (pods[x]["metadata"]["labels"] for x in pods)
    chart = yaml.safe_load((schemas.CHART / "Chart.yaml").read_text())["name"]
    assert admits(scheduler, worker) and admits(scheduler, runner) and admits(worker, scheduler)
    assert admits(scheduler, {"app.kubernetes.io/name": chart}, "dask-operator")
    assert not any(admits(each, {"app": "web"}) for each in (scheduler, worker, runner))
    assert not admits(scheduler, worker, "elsewhere")
