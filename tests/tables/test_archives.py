"""Tables in archives, in other containers and at URLs, and the limits on them."""

import functools
import gzip
import http.server
import threading

import fsspec
import numpy as np
import pandas as pd
import pytest
from tower_fixtures import zipped

from cloudflux.errors import InputError
from cloudflux.tables import archives


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_expansion_past_the_limit_is_refused(read, save, monkeypatch, pack):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED_BYTES", 2**20)
    with pytest.raises(InputError, match="expands to more than 500 times"):
        read(save(pack(b"time,le\n" + b"2004,1\n" * 2**21), "packed"))


def test_nesting_past_the_limit_is_refused(read, save):
    content = zipped({"a.csv": "time,le\n2004-01-01,1\n"})
    for _ in range(3):
        content = zipped({"a.zip": content})
    with pytest.raises(InputError, match="nested 3 deep"):
        read(save(content, "a.zip"))


@pytest.mark.parametrize("name", ["a.parquet", "a.xlsx", "a.csv.gz", "a.csv.bz2", "a.csv.zip"])
def test_a_container_is_read_and_refused_when_cut_short(read, tmp_path, days, name):
    table, path = days(300, site="007", le=np.arange(300) / 4), tmp_path / name
    writers = {"a.parquet": table.to_parquet, "a.xlsx": table.to_excel}
    writers.get(name, table.to_csv)(path, index=False)
    pd.testing.assert_frame_equal(read(tmp_path).table, table, check_dtype=False)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=f"{name}.*cut short"):
        read(path)


def test_tables_are_read_from_urls(read, save, days, tmp_path):
    content = days(2, le=[1, 2]).to_csv(index=False).encode()
    fsspec.filesystem("memory").pipe("/towers-test/a.csv.gz", gzip.compress(content))
    assert read("memory://towers-test/*.gz").table["le"].tolist() == [1, 2]
    save(zipped({"a.csv": content}), "a.zip")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            found = read(f"http://127.0.0.1:{server.server_port}/a.zip")
        finally:
            server.shutdown()
    assert found.table["le"].tolist() == [1, 2]
