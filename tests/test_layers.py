"""The package's layers import only downward."""

import ast
from pathlib import Path

import pytest

import cloudflux

PACKAGE = Path(cloudflux.__file__).parent
LAYERS = [
    "errors faults s3 text",
    "storage grid periods variables",
    "units job",
    "physics",
    "methods formats",
    "catalog job_schema",
    "inputs towers",
    "evaluation",
    "engine",
    "figures kubernetes operations experiments estimator",
    "report",
    "api",
    "analysis demo",
    "cli",
    "__init__ __main__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
NOT_IN_SCIENCE = {"dask", "distributed", "zarr", "fsspec", "pystac", "xarray", "pandas", "storage"}


def imported_by(path):
    """Top-level packages, with cloudflux's own layers standing for it."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                first, *rest = (prefix + alias.name).split(".")
                yield rest[0] if first == "cloudflux" and rest else first


@pytest.mark.parametrize(
    "name",
    sorted(
        path.stem
        for path in PACKAGE.iterdir()
        if path.suffix == ".py" or (path / "__init__.py").exists()
    ),
)
def test_a_layer_imports_only_from_those_below_it(name):
    for path in [*PACKAGE.glob(f"{name}.py"), *PACKAGE.glob(f"{name}/**/*.py")]:
        others = set(imported_by(path)) - {name}
        assert not {each for each in others if HEIGHT.get(each, -1) >= HEIGHT[name]}, path
        assert name not in ("methods", "physics") or not others & NOT_IN_SCIENCE, path
