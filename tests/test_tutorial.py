import re
import shlex
from pathlib import Path

import matplotlib
import pandas as pd

import cloudflux

TUTORIAL = Path(__file__).parents[1] / "docs/tutorial.md"


def test_every_code_example_of_the_tutorial_runs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", TUTORIAL.read_text("utf-8"), re.M | re.S)
    printed = {}
    for language, text in blocks:
        if language == "yaml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text)
        elif language == "python":
            exec(text, {})
        else:
            for program, *arguments in map(shlex.split, text.splitlines()):
                assert (language, program) == ("sh", "cloudflux")
                code, printed[arguments[0]], errors = cli(*arguments)
                assert code == 0, errors

    [report] = Path("demo/output/versions").glob("*/report.html")
    verdict = "It is significantly better than the best product (satellite) and the plain mean"
    assert verdict in report.read_text("utf-8")
    assert printed["towers"].startswith("site,time,le")
    assert "dolce is significantly better than the best product" in printed["run"]
    assert len(list(Path("mine/versions").glob("*/report.html"))) == 2
    assert "le_applicable" in cloudflux.open("mine")
    assert pd.read_csv("point.csv")["le"].count() == 24
    for name in ("totals.png", "figure.png"):
        assert Path(name).read_bytes().startswith(b"\x89PNG")
