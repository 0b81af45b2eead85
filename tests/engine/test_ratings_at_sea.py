"""A cell with no land is not rated reliable."""

import json

import numpy as np
import pytest
from faults import Died, dying_at, run

from cloudflux.output.store import Store


def test_only_cells_with_some_land_are_rated(clean):
    data = clean.open().load()
    land, has_value = data["land_fraction"], data["le"].notnull().any("time")
    assert (has_value & (land == 0)).any() and (has_value & (land > 0) & (land < 1e-3)).any()
    np.testing.assert_array_equal(data["le_reliability"] > 0, has_value & (land > 0))


def test_a_resumed_run_rates_again_what_an_earlier_release_rated(job, clean, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(Store, "read_land", lambda store, tile: np.ones(tile.shape, "float32"))
        with pytest.raises(Died), dying_at(lambda url, _: url.endswith("/summary/0.18.json")):
            run(job, tmp_path)
    (checkpoint,) = tmp_path.glob("versions/*/records/summary/*")
    content = json.loads(checkpoint.read_text())
    checkpoint.write_text(json.dumps({key: content[key] for key in ("format_version", "objects")}))
    resumed = run(job, tmp_path)
    np.testing.assert_array_equal(resumed.open()["le_reliability"], clean.open()["le_reliability"])
