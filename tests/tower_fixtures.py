"""Fixtures for the tests of tables and towers."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from cloudflux.job.towers import TowerSource
from cloudflux.towers import read_towers


def zipped(members):
    """The bytes of a zip archive, from its members' contents by name."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture
def save(tmp_path):
    """Write a table, text or bytes under a name."""

    def write(content, name="tower.csv"):
        path = tmp_path / name
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read():
    """`read_towers` with the job's keys as arguments, keeping sites with a single step."""

    def call(files, variable="le", step="day", inputs=None, start=None, end=None, **keys):
        source = TowerSource.parse({"files": files, "min_records": 1} | keys, "towers")
        variables = [variable] if isinstance(variable, str) else variable
        return read_towers(source, variables, step, columns=inputs or {}, start=start, end=end)

    return call


@pytest.fixture
def half_hours():
    """A generated FLUXNET table. `sun` is a half sine from 06:00 to 18:00 with a mean of 1."""

    def make(days, first="2004-07-01"):
        starts = pd.date_range(first, periods=48 * days, freq="30min")
        sun = np.sin((starts.hour + starts.minute / 60 + 0.25 - 6).to_numpy() / 12 * np.pi).clip(0)
        table = pd.DataFrame(
            {
                "TIMESTAMP_START": starts.strftime("%Y%m%d%H%M"),
                "TIMESTAMP_END": (starts + pd.Timedelta("30min")).strftime("%Y%m%d%H%M"),
            }
        )
        return table, sun / sun.mean()

    return make


@pytest.fixture
def days():
    """A generated tidy daily table."""

    def make(count, first="2004-01-01", site="A", **columns):
        return pd.DataFrame({"site": site, "time": pd.date_range(first, periods=count), **columns})

    return make
