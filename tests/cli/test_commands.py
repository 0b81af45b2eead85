import json
import os
import pty
import subprocess
import sys

import pytest
from generated import cube, job_file, merge_job, months, save

import cloudflux


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    job_file(merge_job(folder, steps=12), folder / "job.yaml")
    save(cube(units="K"), folder / "kelvin.nc")
    save(cube(time=months(12, "1990-01")), folder / "old.nc")
    save(cube().drop_isel(time=[4, 5]), folder / "gappy.nc")
    (folder / "foreign").mkdir()
    (folder / "foreign/collection.json").write_text('{"type": "Collection"}')
    return folder


def test_a_run_ends_with_skill_and_a_line_that_opens_the_result(cli, folder, tmp_path):
    code, out, err = cli(
        "run", folder / "job.yaml", "--output", tmp_path / "it's here", "--set", "compare=[mean]"
    )
    assert code == 0
    assert [line.split()[0] for line in out.splitlines()[2:7]] == ["a", "b", "c", "dolce", "mean"]
    assert "dolce is significantly better than the best product, a" in out
    assert "map: 1 task" in err
    namespace = {}
    exec(out.splitlines()[-1].strip(), namespace)
    assert namespace["ds"]["le"].shape == (12, 18, 36)


def test_plan_reports_gaps_and_writes_nothing(cli, folder, tmp_path):
    code, out, _ = cli(
        "plan",
        folder / "job.yaml",
        "--output",
        tmp_path / "out",
        "--set",
        "products.b.files=gappy.nc",
    )
    assert code == 0
    assert "2004-05 to 2004-06" in next(line for line in out.splitlines() if "products.b" in line)
    assert "30 sites, 360 values" in out
    assert all(word in out for word in ("tasks", "bytes", "memory"))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("command", ["plan", "run"])
@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("grid.resolutoin=2", ["grid.resolutoin", "Did you mean 'resolution'"]),
        ("method=dolche", ["method", "Did you mean 'dolce'"]),
        ("method.shrinkag=3", ["method.shrinkag", "Did you mean 'shrinkage'"]),
        ("products.a.files=absent/*.nc", ["products.a", "no file matches", "absent"]),
        ("products.a.files=towers.csv", ["products.a", "towers.csv is not NetCDF"]),
        ("products.a.files=old.nc", ["products.a", "nothing is found", "1990-01-01"]),
        ("products.a.files=kelvin.nc", ["products.a", "'K' cannot be converted", "`units`"]),
        ("products.a.variable=lee", ["products.a", "Did you mean 'le'"]),
        ("towers.files=absent.csv", ["towers", "absent.csv"]),
        ("towers=null", ["dolce is fitted to towers"]),
        ("grid.bbox=[-50, 70, -10, 90]", ["towers: too few", "outside the grid"]),
        ("output={folder}/job.yaml/out", ["output", "job.yaml is a file"]),
        ("output={folder}/foreign", ["output", "not written by cloudflux"]),
        ("layout.task=[0, 1, 1]", ["layout.task", "greater than or equal to 1"]),
    ],
)
def test_an_error_in_the_input_is_one_message_before_any_tile(cli, folder, command, setting, words):
    code, out, err = cli(command, folder / "job.yaml", "--set", setting.format(folder=folder))
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert all(word in err for word in words), err
    assert not (folder / "out").exists()


def test_a_missing_bucket_and_wrong_keys_are_one_message(cli, folder, s3, monkeypatch):
    import s3fs

    code, _, err = cli("run", folder / "job.yaml", "--output", "s3://no-such-bucket/out")
    assert code == 2 and "s3://no-such-bucket does not exist" in err
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    s3fs.S3FileSystem.clear_instance_cache()
    code, _, err = cli("run", folder / "job.yaml", "--output", f"{s3}/out")
    assert code == 2 and "access is refused" in err


def test_a_terminal_gets_a_progress_bar_with_an_eta(folder, tmp_path):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "cloudflux", "run", folder / "job.yaml", "--output", tmp_path]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as child:
        os.close(terminal)
        shown = b""
        try:
            while part := os.read(reader, 65536):
                shown += part
        except OSError:  # how Linux ends a terminal's output
            pass
    os.close(reader)
    assert child.returncode == 0 and b"ETA" in shown


def test_help_imports_nothing_heavy():
    code = "import sys, cloudflux.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "pandas", "pydantic", "fsspec"} & set(loaded)


def test_the_demo_says_it_is_generated_and_the_merge_wins(cli, tmp_path):
    code, out, _ = cli("demo", tmp_path / "demo")
    assert code == 0 and "generated" in out.splitlines()[0]
    table = out.split("\n\n")[1].splitlines()[2:]
    errors = {name: float(error) for name, error in map(str.split, table)}
    assert (
        errors["dolce"]
        < errors["mean"]
        < min(errors[name] for name in ("satellite", "model", "reanalysis"))
    )
    assert (tmp_path / "demo/map.png").read_bytes().startswith(b"\x89PNG")
    assert "not observations" in cloudflux.open(tmp_path / "demo/output").attrs["summary"]


def test_the_demo_overwrites_nobodys_files(cli, tmp_path):
    (tmp_path / "job.yaml").write_text("mine")
    assert cli("demo", tmp_path).code == 2
    assert (tmp_path / "job.yaml").read_text() == "mine"


def test_what_screening_removed_is_logged_in_the_chosen_format(cli, tmp_path):
    (tmp_path / "towers.csv").write_text(
        "site,time,le\ngenerated,2004-01,20\ngenerated,2004-02,30\n"
    )
    done = cli("--log-format", "json", "towers", tmp_path / "towers.csv")
    levels = [json.loads(line)["level"] for line in done.err.splitlines()]
    assert done.code == 0 and "info" in levels
