"""The kernels beside peer libraries, one thread each: `python benchmarks/kernels.py`."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask
import data
import lightgbm
import numpy as np
import xarray_regrid  # noqa: F401
from pytesmo.metrics import tcol_metrics
from threadpoolctl import threadpool_limits

from cloudflux.formats.geometry import Axis, Geometry
from cloudflux.grid import Grid
from cloudflux.inputs.regrid.separable import MIN_COVER, Separable, finish_means
from cloudflux.methods.collocation import add_moments, error_variances
from cloudflux.methods.trees import tree_predictor


def best_of(function: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest of several run times in seconds, and the function's result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def report(name: str, ours: float, theirs: float, peer: str) -> None:
    """Print our run time beside the peer's. Both are given in seconds."""
    print(
        f"{name}: {ours * 1e3:.0f} ms, {peer} {theirs * 1e3:.0f} ms: {theirs / ours:.0f} times",
        flush=True,
    )


def regrid() -> None:
    """Six global steps from 0.05 to 0.25 degrees, with no sea. Both build their weights."""
    field = data.field(0, 0.05, range(6))["le"]
    grid = Grid.from_box(0.25)

    def with_ours() -> np.ndarray:
        axes = (
            Axis.from_centres(name, field[name].to_numpy(), kind=name) for name in ("lat", "lon")
        )
        sums = np.zeros((2, 6, *grid.shape))
        out = np.empty((6, *grid.shape), "float32")
        Separable(Geometry(*axes), grid, grid.whole.cells, "conservative").add(
            field.to_numpy(), *sums
        )
        finish_means(*sums.reshape(2, -1), MIN_COVER, out.reshape(-1))
        return out

    target = data.land(0.25).to_dataset()
    ours, actual = best_of(with_ours)
    theirs, expected = best_of(
        lambda: field.regrid.conservative(
            target, latitude_coord="lat", nan_threshold=0.5
        ).to_numpy(),
        2,
    )
    np.testing.assert_array_less(np.nanmax(np.abs(actual - expected)), 0.01)
    report("conservative regrid", ours, theirs, "xarray-regrid")


def collocation() -> None:
    """20,000 cells of 480 steps, with 5 % of values missing."""
    random = np.random.default_rng(0)
    products = (
        random.normal(60, 25, (480, 20_000)) + random.normal(0, 8, (3, 480, 20_000))
    ).astype("float32")
    products[random.random(products.shape) < 0.05] = np.nan
    by_cell = np.ascontiguousarray(products.transpose(2, 0, 1), "float64")

    def with_ours() -> np.ndarray:
        sums = np.zeros((6, 4, products.shape[2]))
        add_moments(products, sums)
        return np.sqrt(error_variances(sums, (), 20))

    def with_pytesmo() -> np.ndarray:
        results = [tcol_metrics(*cell[:, np.isfinite(cell).all(axis=0)]) for cell in by_cell]
        return np.array([errors / scales for _, errors, scales in results]).T

    ours, actual = best_of(with_ours)
    theirs, expected = best_of(with_pytesmo, 2)
    np.testing.assert_allclose(actual, expected, rtol=1e-6)
    report("triple collocation", ours, theirs, "pytesmo")


def trees() -> None:
    """100,000 rows through 500 trees of 63 leaves on 15 features."""
    random = np.random.default_rng(0)
    training = random.normal(size=(20_000, 15))
    features = random.normal(size=(15, 100_000)).astype("float32")
    target = (
        np.sin(training).sum(axis=1) + training[:, 0] * training[:, 1] + random.normal(size=20_000)
    )
    booster = lightgbm.train(
        {"num_leaves": 63, "verbose": -1}, lightgbm.Dataset(training, target), 500
    )
    predictor = tree_predictor(booster.model_to_string())
    by_row = np.ascontiguousarray(features.T)
    ours, actual = best_of(lambda: predictor(features))
    theirs, expected = best_of(lambda: booster.predict(by_row, num_threads=1), 2)
    np.testing.assert_allclose(actual, expected, atol=1e-10)
    report("tree inference", ours, theirs, "Booster.predict")


def start_up() -> None:
    command = [Path(sys.executable).with_name("cloudflux"), "--help"]
    seconds, _ = best_of(lambda: subprocess.run(command, capture_output=True, check=True), 5)
    print(f"cloudflux --help: {seconds:.2f} s")


if __name__ == "__main__":
    chosen = sys.argv[1:]
    warnings.simplefilter("ignore")
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        for benchmark in (regrid, collocation, trees, start_up):
            if not chosen or benchmark.__name__ in chosen:
                benchmark()
