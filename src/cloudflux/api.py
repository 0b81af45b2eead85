"""The Python interface."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cloudflux import storage
from cloudflux.job import Job
from cloudflux.output import paths

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from cloudflux.estimator import Estimator

__all__ = ["Job", "Result", "extend", "load_method", "method", "open", "run"]

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Result:
    """A finished run. It can be passed to `cloudflux.open`, or wherever its output's path can."""

    output: str
    version: str

    def __fspath__(self) -> str:
        return self.output

    def open(self) -> "xr.Dataset":
        """This run's data, even after a later run has replaced it in the output."""
        return open(self._folder)

    @property
    def skill(self) -> "pd.DataFrame":
        """Held-out scores, a row per product and method."""
        return self._table("skill")

    @property
    def predictions(self) -> "pd.DataFrame":
        """Held-out predictions, a row per tower and step."""
        return self._table("predictions")

    @property
    def _folder(self) -> str:
        return paths.version_folder(self.output, self.version)

    def _table(self, key: str) -> "pd.DataFrame":
        from cloudflux.output.collection import asset_url
        from cloudflux.tables.own_csv import parse_csv

        return parse_csv(storage.read_bytes(asset_url(self._folder, key)))


def run(job: Location | Mapping[str, Any] | Job, *, output: Location | None = None) -> Result:
    """Run a job, or resume it. Progress goes to the `cloudflux` logger at level INFO."""
    from cloudflux.engine.run import run_job
    from cloudflux.report import write_report

    version = run_job(Job.load(job, output=output), write_report)
    return Result(version.output, version.name)


def extend(
    job: Location | Mapping[str, Any] | Job,
    *,
    output: Location | None = None,
    allow_gaps: bool = False,
) -> Result:
    """Add steps to the published result of a job that has changed only in `time.end`."""
    from cloudflux.engine.extend import extend_job
    from cloudflux.report import write_report

    version = extend_job(Job.load(job, output=output), write_report, allow_gaps=allow_gaps)
    return Result(version.output, version.name)


def open(url: Location, *, anonymous: bool = False) -> "xr.Dataset":
    """An output as a lazy data set. `url` is its folder, or its collection.json."""
    import xarray as xr

    from cloudflux.formats.zarr import store_of
    from cloudflux.output.collection import asset_url
    from cloudflux.storage.link import Link

    access = "anonymous" if anonymous else None
    link = Link(asset_url(storage.absolute(os.fspath(url)), "data", access), access)
    dataset = xr.open_zarr(store_of(link), consolidated=True, zarr_format=3, chunks=None)
    for layer in dataset.data_vars.values():
        # A Dask chunk for each stored one would fetch a shard's index again and again.
        sizes = layer.encoding.get("shards") or layer.encoding["chunks"]
        dataset[layer.name] = layer.chunk(dict(zip(layer.dims, sizes, strict=True)))
    return dataset


def method(name: str, *, seed: int = 0, **options: Any) -> "Estimator":
    """A method on its own, to fit and predict on arrays or xarray objects."""
    from cloudflux.estimator import Estimator

    return Estimator(name, options, seed)


def load_method(url: Location) -> "Estimator":
    """A fitted method, from a file that `save` wrote or from a run's output."""
    from cloudflux.engine.plan.saved_models import load_model
    from cloudflux.estimator import Estimator

    return Estimator.of(load_model(storage.absolute(os.fspath(url)))[0])
