"""docs/architecture.md names files that exist, and its example is a method that works."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import cloudflux
from cloudflux.methods import METHODS

REPOSITORY = Path(__file__).parents[1]
PAGE = (REPOSITORY / "docs/architecture.md").read_text("utf-8")
PACKAGE = Path(cloudflux.__file__).parent


def test_every_module_that_it_names_exists_and_every_package_is_named():
    existing = [f"/{path.relative_to(PACKAGE).as_posix()}" for path in PACKAGE.rglob("*.py")]
    named = set(re.findall(r"`([\w/]+\.py)`", PAGE)) - {"methods/debiased.py"}
    for name in named:
        is_in_package = any(path.endswith(f"/{name}") for path in existing)
        assert is_in_package or (REPOSITORY / name).exists(), name
    for package in PACKAGE.glob("*/__init__.py"):
        assert f"`{package.parent.name}/`" in PAGE


@pytest.mark.usefixtures("no_report")
def test_its_method_is_fitted_and_mapped_with_its_own_layer(job, tmp_path, monkeypatch):
    module = types.ModuleType("cloudflux.methods.debiased")
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(METHODS, "debiased", "debiased.Debiased")
    result = cloudflux.run(job | {"method": "debiased"}, output=tmp_path).open()
    assert {"le", "le_bias", "le_lower", "le_upper"} <= set(result.data_vars)
    assert np.nanmean(result["le_bias"]) == pytest.approx(5, abs=1)  # the generated product's
