"""The Python interface: run a job, open its result, or use a method on your own arrays.

Heavy libraries are imported inside the functions, so that `import cloudflux` stays quick.
"""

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

__all__ = ["Job", "Result", "extend", "load_method", "method", "open", "plan", "run"]

Location = str | os.PathLike[str]  # a local path, or a URL such as s3://bucket/folder


@dataclass(frozen=True)
class Result:
    """A finished run, as `run` and `extend` return it.

    It also acts as the path of its output, so it can be passed to `open` or `load_method`.

    Attributes
    ----------
    output : str
        The path or URL of the output folder.
    version : str
        The name of the version that the run published there.
    """

    output: str
    version: str

    def __fspath__(self) -> str:
        return self.output

    def open(self) -> "xr.Dataset":
        """Open this run's maps, even after a later run has published another version.

        Returns
        -------
        xarray.Dataset
            A lazy data set, as from `cloudflux.open`.
        """
        return open(self._folder)

    @property
    def skill(self) -> "pd.DataFrame":
        """The scores at the towers, with a row for each flux and each product or method.

        Errors such as `rmse` and `bias` are in the flux's units. Only a job with towers has them.
        The column `independence` says whether a method's sites were held out.
        """
        return self._read_table("skill")

    @property
    def predictions(self) -> "pd.DataFrame":
        """The predictions that were scored, with a row for each observation at a tower.

        Beside `observed`, there is a column for each product and method. `lower` and `upper` are
        the limits of the 90 % prediction interval of the job's method.
        """
        return self._read_table("predictions")

    @property
    def _folder(self) -> str:
        return paths.version_folder(self.output, self.version)

    def _read_table(self, asset: str) -> "pd.DataFrame":
        from cloudflux.output.collection import asset_url
        from cloudflux.tables.own_csv import parse_csv

        return parse_csv(storage.read_bytes(asset_url(self._folder, asset)))


def plan(
    job: Location | Mapping[str, Any] | Job, *, output: Location | None = None
) -> dict[str, Any]:
    """Open and check a job's inputs as `run` would, and write nothing to its output.

    Parameters
    ----------
    job : path, URL, mapping or Job
        A job file, or its keys as a dict, as for `run`.
    output : path or URL, optional
        The folder that a run would write to, in place of the job's `output`.

    Returns
    -------
    dict
        The resolved job, as a run would store it, and under `version` the name that it would get.

    Examples
    --------
    >>> cloudflux.plan("job.yaml", output="out")["version"]  # doctest: +SKIP
    """
    from cloudflux.engine.metadata import resolved_job
    from cloudflux.engine.objects.copying import loaded_job
    from cloudflux.engine.plan.planning import make_plan

    with loaded_job(job, output, has_workers=False) as loaded:
        planned = make_plan(loaded)
        return {"version": planned.version.name} | resolved_job(planned)


def run(job: Location | Mapping[str, Any] | Job, *, output: Location | None = None) -> Result:
    """Run a job and publish its result.

    A run that was interrupted resumes from its checkpoints, and one that is complete is not done
    again. Progress goes to the `cloudflux` logger at level INFO.

    Parameters
    ----------
    job : path, URL, mapping or Job
        A job file, or its keys as a dict. In a dict, an `xarray.DataArray` or `Dataset` may stand
        for a gridded input or its `files`, and a `pandas.DataFrame` for `towers`, its `files` or
        its `sites`. Each is copied to a temporary file while the job runs.
    output : path or URL, optional
        The folder to write to, in place of the job's `output`.

    Returns
    -------
    Result
        The published version, with its maps, scores and predictions.

    Raises
    ------
    InputError
        If the job or one of its inputs needs correcting. The message says how.
    RunError
        If the run failed for another reason, such as a server that does not answer.

    Examples
    --------
    >>> result = cloudflux.run("job.yaml", output="out")  # doctest: +SKIP
    >>> result.skill[["name", "rmse"]]  # doctest: +SKIP
    >>> result.open()["le"].mean("time").plot()  # doctest: +SKIP
    >>> job = {**job, "products": {"mine": array}, "towers": frame}  # doctest: +SKIP
    >>> cloudflux.run(job, output="out")  # doctest: +SKIP
    """
    from cloudflux.engine.objects.copying import loaded_job
    from cloudflux.engine.run import run_job
    from cloudflux.report import write_report

    with loaded_job(job, output) as loaded:
        version = run_job(loaded, write_report)
    return Result(version.output, version.name)


def extend(
    job: Location | Mapping[str, Any] | Job,
    *,
    output: Location | None = None,
    allow_gaps: bool = False,
) -> Result:
    """Add later time steps to a published result, with its saved model.

    Parameters
    ----------
    job : path, URL, mapping or Job
        The job that was run, changed only by a later `time.end`. An xarray object in it may have
        grown by the new steps.
    output : path or URL, optional
        The folder of the result, in place of the job's `output`.
    allow_gaps : bool
        Also map the steps that an input does not reach yet, without that input. By default such
        steps are refused, because they would not be mapped again.

    Returns
    -------
    Result
        The extended version.
    """
    from cloudflux.engine.extend import extend_job
    from cloudflux.engine.objects.copying import loaded_job
    from cloudflux.report import write_report

    with loaded_job(job, output) as loaded:
        version = extend_job(loaded, write_report, allow_gaps=allow_gaps)
    return Result(version.output, version.name)


def open(url: Location, *, anonymous: bool = False) -> "xr.Dataset":
    """Open the published maps of an output.

    Parameters
    ----------
    url : path, URL or Result
        The output's folder, or its `collection.json`.
    anonymous : bool
        Read without credentials, as for an open bucket.

    Returns
    -------
    xarray.Dataset
        A variable for each layer, such as `le` and `le_sd`, with its units in its attributes. The
        values are Dask arrays, which are read only when they are needed.

    Examples
    --------
    >>> maps = cloudflux.open("out")  # doctest: +SKIP
    >>> maps["le"].sel(lat=48.1, lon=11.6, method="nearest").to_series()  # doctest: +SKIP
    """
    import xarray as xr

    from cloudflux.formats.zarr import store_of
    from cloudflux.output.collection import asset_url
    from cloudflux.storage.link import Link

    access = "anonymous" if anonymous else None
    data_url = asset_url(storage.absolute(os.fspath(url)), "data", access)
    store = store_of(Link(data_url, access))
    dataset = xr.open_zarr(store, consolidated=True, zarr_format=3, chunks=None)
    for layer in dataset.data_vars.values():
        # One Dask chunk for each shard: smaller ones would fetch the shard's index again and again.
        sizes = layer.encoding.get("shards") or layer.encoding["chunks"]
        dataset[layer.name] = layer.chunk(dict(zip(layer.dims, sizes, strict=True)))
    return dataset


def method(name: str, *, seed: int = 0, bounds: bool = True, **options: Any) -> "Estimator":
    """Make a method to fit and apply on your own arrays, with no job.

    Parameters
    ----------
    name : str
        The method's name, as in a job: `mean`, `dolce`, `lightgbm`, `auto` and so on.
    seed : int
        The seed for its random draws, such as the assignment of sites to cross-validation folds.
    bounds : bool
        Keep GPP and respiration, and the limits of their intervals, at or above 0. Without it, the
        method's values are returned as they are.
    **options
        The method's options, as in a job.

    Returns
    -------
    Estimator
        An unfitted estimator, with `fit`, `predict` and `save`.

    Examples
    --------
    >>> import cloudflux
    >>> cloudflux.method("mean").predict({"gleam": [40, 60], "colm": [50, 80]})["le"].tolist()
    [45.0, 70.0]
    """
    from cloudflux.estimator import Estimator

    return Estimator(name, options, seed, bounds)


def load_method(url: Location) -> "Estimator":
    """Load a fitted method.

    Parameters
    ----------
    url : path, URL or Result
        A `.json` file that `Estimator.save` wrote, or the output of a run.

    Returns
    -------
    Estimator
        The fitted estimator, with any prediction intervals and area of applicability.
    """
    from cloudflux.engine.plan.saved_models import load_model
    from cloudflux.estimator import Estimator

    model, _ = load_model(storage.absolute(os.fspath(url)))
    return Estimator.of(model)
