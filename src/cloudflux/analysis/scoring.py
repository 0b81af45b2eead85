"""Existing products against towers, with no merge."""

import logging
import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from cloudflux import metrics
from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import Data, Given
from cloudflux.analysis.result import Analysis
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import cluster_for, warn_of_masked
from cloudflux.cluster.starting import start_runner
from cloudflux.errors import InputError, about
from cloudflux.evaluation.holdouts import site_groups
from cloudflux.grid import Cells
from cloudflux.indexing import split_range
from cloudflux.inputs import Source, Tally
from cloudflux.inputs.chunking import Chunking
from cloudflux.job import TowerSource
from cloudflux.job.evaluation import Evaluation
from cloudflux.periods import DAY
from cloudflux.towers import read_towers
from cloudflux.variables import FLUXES
from cloudflux.wording import suggestion

GROUPINGS = ("site", "biome")
STEPS_AT_ONCE = 128
log = logging.getLogger(__name__)


def score(
    products: Mapping[str, Data] | Sequence[Data],
    towers: Data,
    variable: str | None = None,
    by: str | None = None,
    **scope: Unpack[Scope],
) -> Analysis:
    """Each product's skill on the tower steps where all have a value, pooled or `by` site or biome.

    `towers` is a path or pattern, or the keys of a job's `towers`.
    """
    if by not in (None, *GROUPINGS):
        raise InputError(f"by: {by!r} is not allowed. {suggestion(by, GROUPINGS)}")
    if unused := [key for key in ("regions", "land") if scope.get(key) is not None]:
        raise InputError(f"{unused[0]}: scoring does not use it. Choose towers with a box.")
    source, named = _tower_source(towers), _named(products)
    flux = min(named.values(), key=lambda each: not each.fluxes).flux(variable)
    study = Study.of([each.read_as(flux) for each in named.values()], scope)
    first, last = (
        str(each)[:10] for each in (study.periods.starts[0], study.periods.ends[-1] - DAY)
    )
    with about("towers"):
        read = read_towers(source, [flux], study.periods.step, start=first, end=last)
    for line in (*read.removed, *read.notes):
        log.info("towers: %s", line)
    if read.table.empty:
        raise InputError(
            f"towers: no value of {flux} is left in {study.dates}. Check their dates, or lower "
            "`min_quality`."
        )
    lat, lon = read.sites["lat"].to_numpy(float), read.sites["lon"].to_numpy(float)
    rows, columns = study.grid.locate(lat, lon)
    if not (rows >= 0).any():
        raise InputError(
            f"towers: none has coordinates in the box {list(study.grid.box)}. Add --sites, or "
            "widen the box."
        )
    site = read.sites.index.get_indexer(read.table["site"])
    step = study.periods.index(read.table["time"].to_numpy())
    sampled = _sample(study, rows, columns)[:, step, site]
    observed = read.table[flux].to_numpy(float)
    shared = np.isfinite(observed + sampled.sum(axis=0))
    if not shared.any():
        counts = zip(named, np.isfinite(observed + sampled).sum(axis=1), strict=True)
        found = ", ".join(f"{name} has {count}" for name, count in counts)
        raise InputError(f"no tower value has every product beside it ({found}). Score fewer.")
    if lost := int((np.isfinite(observed) & ~shared).sum()):
        log.info("left out %d tower values that some product has no value for", lost)
    cell = np.where(rows >= 0, study.grid.whole.ravel(rows, columns), -1 - np.arange(len(rows)))
    site = site[shared]
    pairs = pd.DataFrame(
        {
            "site": read.sites.index[site],
            "biome": read.sites["igbp"].fillna("unknown").to_numpy(object)[site],
            "time": study.periods.starts[step[shared]],
            "observed": observed[shared],
        }
    )
    estimates = dict(zip(named, sampled[:, shared].astype("float64"), strict=True))
    pooled = _pooled(estimates, pairs, site_groups(lat, lon, cell, Evaluation().near_km)[site])
    units = {"units": FLUXES[flux].units}
    details = xr.Dataset(
        {
            "observed": ("pair", observed[shared], units),
            "estimate": (("name", "pair"), sampled[:, shared], units),
        },
        {"name": list(named)}
        | {key: ("pair", pairs[key].to_numpy()) for key in (*GROUPINGS, "time")},
    )
    title = (
        f"{flux.upper()} by {study.periods.step} at {pairs['site'].nunique()} towers, {study.dates}"
    )
    table = _grouped(estimates, pairs, by) if by else pooled
    return Analysis(table, details, partial(drawing.scores, title, pooled, details))


def _tower_source(towers: Data) -> TowerSource:
    keys = towers if isinstance(towers, Mapping) else {"files": os.fspath(towers)}
    source = TowerSource.parse(keys, "towers")
    if source.sampling != "cell" or source.homogeneous:
        raise InputError("towers: `sampling` and `homogeneous` need a job. Remove them.")
    return source


def _named(products: Any) -> dict[str, Given]:
    if isinstance(products, str | os.PathLike):
        products = [products]
    if not isinstance(products, Mapping):
        names = [Given.parse("products", each).name for each in products]
        if len(set(names)) < len(names):
            raise InputError(f"products: some share a name, among {names}. Name each: NAME=DATA.")
        products = dict(zip(names, products, strict=True))
    if not products:
        raise InputError("products: there are none. Name at least one.")
    return {name: Given.parse(f"products.{name}", each) for name, each in products.items()}


def _sample(study: Study, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Values on (product, step, site), from only the chunks that hold a tower."""
    sources, inside, tally = list(study.sources.values()), np.flatnonzero(rows >= 0), Tally()
    reads = []
    for number, source in enumerate(sources):
        chunk = Chunking.from_source(source).chunk_numbers(rows[inside], columns[inside])
        reads += [
            (number, steps, inside[chunk == each])
            for each in np.unique(chunk)
            for steps in split_range(len(study.periods), STEPS_AT_ONCE)
        ]
    found = np.full((len(sources), len(study.periods), len(rows)), np.nan, "float32")
    with start_runner(cluster_for(study)) as runner:
        results = runner.map("sample", partial(_read, sources, rows, columns), reads)
        for (number, steps, sites), (values, counts) in zip(reads, results, strict=True):
            found[number, steps.start : steps.stop][:, sites] = values
            tally.update(counts)
    warn_of_masked(tally)
    return found


def _read(
    sources: list[Source],
    rows: np.ndarray,
    columns: np.ndarray,
    read: tuple[int, range, np.ndarray],
) -> tuple[np.ndarray, Tally]:
    (number, steps, sites), tally = read, Tally()
    (rows, down), (columns, across) = (
        np.unique(each[sites], return_inverse=True) for each in (rows, columns)
    )
    return sources[number].read(Cells(rows, columns), steps, tally)[:, down, across], tally


def _pooled(
    estimates: dict[str, np.ndarray], pairs: pd.DataFrame, groups: np.ndarray
) -> pd.DataFrame:
    observed, site = pairs["observed"].to_numpy(), pairs["site"].to_numpy()
    best = min(estimates.values(), key=lambda each: np.square(each - observed).sum())
    lines = []
    for name, values in estimates.items():
        behind = metrics.rmse_difference(values, best, observed, groups, seed=0)
        lines.append(
            {"name": name, "n": len(values), "sites": len(set(site))}
            | metrics.scores(values, observed)
            | metrics.site_scores(values, observed, site)
            | {
                f"rmse_minus_best{end}": x
                for end, x in zip(("", "_low", "_high"), behind, strict=True)
            }
        )
    return pd.DataFrame(lines)


def _grouped(estimates: dict[str, np.ndarray], pairs: pd.DataFrame, by: str) -> pd.DataFrame:
    return pd.DataFrame(
        {by: label, "name": name, "n": len(part), "sites": part["site"].nunique()}
        | metrics.scores(values[part.index], part["observed"].to_numpy())
        for label, part in pairs.groupby(by)
        for name, values in estimates.items()
    )
