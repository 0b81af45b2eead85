"""Scoring existing products against eddy-covariance towers, with no merge."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from cloudflux import metrics
from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import AnalysisInput, Data
from cloudflux.analysis.result import Analysis
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.tasks import run_tasks
from cloudflux.errors import InputError, about
from cloudflux.evaluation.holdouts import site_groups
from cloudflux.evaluation.independence import Exposure
from cloudflux.evaluation.model_sites import sites_behind, sites_in
from cloudflux.evaluation.statements import independence_note
from cloudflux.grid import Cells, Grid
from cloudflux.indexing import split_range
from cloudflux.inputs import Source, Tally
from cloudflux.inputs.chunking import Chunking
from cloudflux.job import TowerSource
from cloudflux.job.evaluation import Evaluation
from cloudflux.periods import DAY
from cloudflux.towers import read_towers
from cloudflux.variables import FLUXES
from cloudflux.wording import suggestion

log = logging.getLogger(__name__)

GROUPINGS = ("site", "biome")
MAX_STEPS_AT_ONCE = 128

# One task: the number of a product, a time block, and the numbers of the sites in one chunk.
_Request = tuple[int, range, np.ndarray]
# Given a product's name and some pairs, the columns that say whether their sites trained it.
_Independence = Callable[[str, pd.DataFrame], dict[str, Any]]


def score(
    products: Mapping[str, Data] | Sequence[Data],
    towers: Data,
    variable: str | None = None,
    by: str | None = None,
    **scope: Unpack[Scope],
) -> Analysis:
    """Each product's skill against eddy-covariance towers.

    A tower is compared with the cell that holds it, at the steps where every product has a value.
    There is no cross-validation, so a product that was fitted to these towers scores too well.
    Of a cloudflux output, the table says how many of the sites trained it.

    Parameters
    ----------
    products : mapping or sequence of data sets
        Each is an output, a STAC collection, files, or the keys of a job's input. A mapping gives
        them their names. The first one sets the grid.
    towers : path, pattern or mapping
        The towers' files, or the keys of a job's `towers` except `sampling` and `homogeneous`.
    variable : {"le", "h", "rn", "et", "gpp", "reco", "nee"}, optional
        The flux. The default is the first flux of the first output among the products. It is
        needed if none is an output.
    by : {"site", "biome"}, optional
        Score each site or each IGBP class by itself. The default pools all the towers.
    **scope
        Where and when to look: `bbox`, `start`, `end`, `resolution`, `step` and `cluster`. See
        `cloudflux.analysis.study.Scope`.

    Returns
    -------
    Analysis
        Its `table` has a row for each product, or with `by` for each site or biome and product.
        The flux's units are mm day-1, W m-2 or gC m-2 day-1. The columns, whose scores
        docs/evaluation.md defines, are:

        - `site` or `biome`: only with `by`.
        - `name`, `n`, `sites`: the product, and the numbers of tower values and of sites.
        - `rmse`, `bias`, `mae`, `centred_rmse`, `sd`, `sd_difference`: in the flux's units, and
          `mse` in their square.
        - `relative_bias`, `nrmse`, `r`, `r2`, `nse`, `kge`, `agreement`: without units.
        - `mape`, `mape_left_out`: the mean absolute error in %, and the number of tower values
          too near zero to count in it.
        - `independence`, `seen_sites`, and `unseen_rmse` and the like: for a cloudflux output,
          whether the sites trained it, how many did, and its scores at the others.

        Without `by` it also has:

        - `median_site_rmse`, `worst_tenth_rmse`: in the flux's units.
        - `mrsd_error`: the mean error in the sites' relative variability, without units.
        - `rmse_minus_best`, `rmse_minus_best_low`, `rmse_minus_best_high`: the RMSE less the best
          product's, and its 95 % bootstrap confidence interval over sites.

        Its `details` have `observed` on (pair) and `estimate` on (name, pair), with the `site`,
        `biome` and `time` of each pair.

    Examples
    --------
    Two products, biome by biome::

        products = {"gleam": {"files": "gleam/*.nc", "variable": "E"}, "fluxcom": "fluxcom/le.nc"}
        score(products, "towers/*.nc", "le", by="biome").table
    """
    _check_options(by, scope)
    tower_source = _tower_source(towers)
    inputs = _named_products(products)
    flux = _choose_flux(list(inputs.values()), variable)
    study = Study.from_inputs([product.read_as(flux) for product in inputs.values()], scope)
    sites, measurements = _read_measurements(tower_source, flux, study)

    lat, lon = sites["lat"].to_numpy(float), sites["lon"].to_numpy(float)
    site_numbers = sites.index.get_indexer(measurements["site"])
    steps = study.periods.index(measurements["time"].to_numpy())
    sampled = _sample_products(study, lat, lon)[:, steps, site_numbers]
    observed = measurements[flux].to_numpy(float)
    is_paired = _has_every_product(observed, sampled, list(inputs))

    paired_sites = site_numbers[is_paired]
    pairs = pd.DataFrame(
        {
            "site": sites.index[paired_sites],
            "biome": sites["igbp"].fillna("unknown").to_numpy(object)[paired_sites],
            "time": study.periods.starts[steps[is_paired]],
            "observed": observed[is_paired],
        }
    )
    estimates = dict(zip(inputs, sampled[:, is_paired].astype("float64"), strict=True))
    groups = _bootstrap_groups(study.grid, lat, lon)[paired_sites]
    exposures = _exposures(inputs, study)
    independence = partial(_independence, exposures, sites, estimates)
    pooled = _pooled_scores(estimates, pairs, groups, independence)
    for row in pooled[pooled["name"].isin(exposures)].to_dict("records"):
        log.log(logging.WARNING if row["seen_sites"] else logging.INFO, independence_note(row))
    table = _scores_by(by, estimates, pairs, independence) if by else pooled

    attrs = {"units": FLUXES[flux].units}
    pair_labels = {key: ("pair", pairs[key].to_numpy()) for key in (*GROUPINGS, "time")}
    details = xr.Dataset(
        {
            "observed": ("pair", observed[is_paired], attrs),
            "estimate": (("name", "pair"), sampled[:, is_paired], attrs),
        },
        {"name": list(inputs), **pair_labels},
    )
    site_count = pairs["site"].nunique()
    title = f"{flux.upper()} by {study.periods.step} at {site_count} towers, {study.dates}"
    return Analysis(table, details, partial(drawing.scores, title, pooled, details))


def _check_options(by: str | None, scope: Scope) -> None:
    if by not in (None, *GROUPINGS):
        raise InputError(f"by: {by!r} is not allowed. {suggestion(by, GROUPINGS)}")
    for option in ("regions", "land"):
        if scope.get(option) is not None:
            raise InputError(f"{option}: scoring does not use it. Choose towers with a box.")


def _tower_source(towers: Data) -> TowerSource:
    keys = towers if isinstance(towers, Mapping) else {"files": os.fspath(towers)}
    source = TowerSource.parse(keys, "towers")
    if source.sampling != "cell" or source.homogeneous:
        raise InputError("towers: `sampling` and `homogeneous` need a job. Remove them.")
    return source


def _named_products(products: Any) -> dict[str, AnalysisInput]:
    if isinstance(products, str | os.PathLike):
        products = [products]
    if not isinstance(products, Mapping):
        names = [AnalysisInput.parse("products", data).name for data in products]
        if len(set(names)) < len(names):
            raise InputError(f"products: some share a name, among {names}. Name each: NAME=DATA.")
        products = dict(zip(names, products, strict=True))
    if not products:
        raise InputError("products: there are none. Name at least one.")
    return {name: AnalysisInput.parse(f"products.{name}", data) for name, data in products.items()}


def _choose_flux(products: list[AnalysisInput], variable: str | None) -> str:
    """Only an output can say which flux it holds, so the first output is asked if there is one."""
    outputs = [product for product in products if product.is_output]
    return (outputs or products)[0].choose_flux(variable)


def _read_measurements(
    source: TowerSource, flux: str, study: Study
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of sites, and that of their values at the study's steps."""
    start, end = study.periods.span
    first_day, last_day = str(start)[:10], str(end - DAY)[:10]
    with about("towers"):
        towers = read_towers(source, [flux], study.periods.step, start=first_day, end=last_day)
    for line in (*towers.removed, *towers.notes):
        log.info("towers: %s", line)
    if towers.table.empty:
        raise InputError(
            f"towers: no value of {flux} is left in {study.dates}. Check their dates, or lower "
            "`min_quality`."
        )
    return towers.sites, towers.table


def _sample_products(study: Study, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Values on (product, step, site), from only the chunks that hold a tower."""
    rows, columns = study.grid.locate(lat, lon)
    sites_inside = np.flatnonzero(rows >= 0)
    if not len(sites_inside):
        raise InputError(
            f"towers: none has coordinates in the box {list(study.grid.box)}. Add --sites, or "
            "widen the box."
        )
    sources = list(study.sources.values())
    time_blocks = split_range(len(study.periods), MAX_STEPS_AT_ONCE)
    requests: list[_Request] = []
    for product, source in enumerate(sources):
        chunking = Chunking.from_source(source)
        site_chunks = chunking.chunk_numbers(rows[sites_inside], columns[sites_inside])
        for chunk in np.unique(site_chunks):
            sites = sites_inside[site_chunks == chunk]
            requests += [(product, steps, sites) for steps in time_blocks]

    sampled = np.full((len(sources), len(study.periods), len(rows)), np.nan, "float32")
    read = partial(_read_at_sites, sources, rows, columns)
    for (product, steps, sites), values in run_tasks(study, "sample", read, requests):
        sampled[product, steps.start : steps.stop][:, sites] = values
    return sampled


def _read_at_sites(
    sources: list[Source], rows: np.ndarray, columns: np.ndarray, request: _Request
) -> tuple[np.ndarray, Tally]:
    """One product's values on (step, site). `rows` and `columns` are those of all the sites."""
    product, steps, sites = request
    distinct_rows, row_of_site = np.unique(rows[sites], return_inverse=True)
    distinct_columns, column_of_site = np.unique(columns[sites], return_inverse=True)
    tally = Tally()
    values = sources[product].read(Cells(distinct_rows, distinct_columns), steps, tally)
    return values[:, row_of_site, column_of_site], tally


def _has_every_product(observed: np.ndarray, sampled: np.ndarray, names: list[str]) -> np.ndarray:
    """Which tower values have a value of every product to be compared with."""
    is_paired = np.isfinite(observed + sampled.sum(axis=0))
    if not is_paired.any():
        counts = np.isfinite(observed + sampled).sum(axis=1)
        by_product = ", ".join(
            f"{name} has {count}" for name, count in zip(names, counts, strict=True)
        )
        raise InputError(
            f"no tower value has a value of every product ({by_product}). Score fewer products."
        )
    unpaired_count = int((np.isfinite(observed) & ~is_paired).sum())
    if unpaired_count:
        log.info("left out %d tower values that some product has no value for", unpaired_count)
    return is_paired


def _bootstrap_groups(grid: Grid, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """A number for each site, shared by sites that are too close to be resampled apart."""
    cells = grid.cell_numbers(lat, lon)
    # Sites outside the grid must not seem to share one cell.
    cells = np.where(cells >= 0, cells, -1 - np.arange(len(cells)))
    return site_groups(lat, lon, cells, Evaluation().near_km)


def _exposures(inputs: dict[str, AnalysisInput], study: Study) -> dict[str, Exposure]:
    """What each product that is a cloudflux output has learned from."""
    found = {name: sites_behind(study.sources[data.key]) for name, data in inputs.items()}
    return {
        name: Exposure(Evaluation(), sites) for name, sites in found.items() if sites is not None
    }


def _independence(
    exposures: dict[str, Exposure],
    sites: pd.DataFrame,
    estimates: dict[str, np.ndarray],
    name: str,
    pairs: pd.DataFrame,
) -> dict[str, Any]:
    """The columns that say whether the sites of these pairs trained a product, if it can tell."""
    if name not in exposures:
        return {}
    site, observed = sites.index.get_indexer(pairs["site"]), pairs["observed"].to_numpy()
    return exposures[name].columns(sites_in(sites), site, estimates[name][pairs.index], observed)


def _pooled_scores(
    estimates: dict[str, np.ndarray],
    pairs: pd.DataFrame,
    groups: np.ndarray,
    independence: _Independence,
) -> pd.DataFrame:
    observed, sites = pairs["observed"].to_numpy(), pairs["site"].to_numpy()
    best = min(estimates.values(), key=lambda values: np.square(values - observed).sum())
    rows = []
    for name, values in estimates.items():
        difference, low, high = metrics.rmse_difference(values, best, observed, groups, seed=0)
        rows.append(
            {
                "name": name,
                "n": len(values),
                "sites": len(set(sites)),
                **metrics.scores(values, observed),
                **metrics.site_scores(values, observed, sites),
                "rmse_minus_best": difference,
                "rmse_minus_best_low": low,
                "rmse_minus_best_high": high,
                **independence(name, pairs),
            }
        )
    return pd.DataFrame(rows)


def _scores_by(
    grouping: str,
    estimates: dict[str, np.ndarray],
    pairs: pd.DataFrame,
    independence: _Independence,
) -> pd.DataFrame:
    return pd.DataFrame(
        {
            grouping: label,
            "name": name,
            "n": len(group),
            "sites": group["site"].nunique(),
            **metrics.scores(values[group.index], group["observed"].to_numpy()),
            **independence(name, group),
        }
        for label, group in pairs.groupby(grouping)
        for name, values in estimates.items()
    )
