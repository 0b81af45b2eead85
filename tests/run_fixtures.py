"""Fixtures for the tests that run a small job, and then break, extend or inspect it."""

import pytest
from faults import run
from generated import merge_job


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """Four map tasks, a rechunked source, and DOLCE's static layer."""
    return merge_job(tmp_path_factory.mktemp("job"), layout={"task": [12, 18, 18]})


@pytest.fixture(scope="session")
def clean(job):
    """With no report."""
    return run(job)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of a small run."""
    monkeypatch.setattr("cloudflux.report.write_report", lambda plan, model, runner: None)


@pytest.fixture(params=["disk", "s3"])
def place(request, tmp_path):
    return request.getfixturevalue("s3") if request.param == "s3" else str(tmp_path)
