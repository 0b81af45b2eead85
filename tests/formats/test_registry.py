"""Adding a gridded format takes one module and one entry."""

import sys
import types
from contextlib import contextmanager

import numpy as np
from generated import harmonised

from cloudflux.formats.container import Array, Container, regular_axes
from cloudflux.formats.registry import FORMATS, Format


def test_a_format_with_no_signature_is_known_by_its_suffix(tmp_path, monkeypatch):
    @contextmanager
    def open_arrays(link, file):
        values = np.frombuffer(file.read(), "float32").reshape(18, 36)
        arrays = regular_axes(-180, -90, 10, 10, values.shape, "EPSG:4326")
        arrays["le"] = Array.from_values(("y", "x"), values, units="W m-2", grid_mapping="crs")
        yield Container.from_arrays(arrays)

    monkeypatch.setitem(
        sys.modules, "cloudflux.formats.flat", types.SimpleNamespace(open_arrays=open_arrays)
    )
    monkeypatch.setitem(
        FORMATS, "flat", Format("flat", (), (".flat",), "application/x-flat", "flat")
    )
    values = np.arange(648, dtype="float32").reshape(18, 36)
    values.tofile(tmp_path / "le_2004-01.flat")
    found = harmonised(str(tmp_path / "le_2004-01.flat"), end="2004-01", step="month")
    np.testing.assert_array_equal(found[0], values)
