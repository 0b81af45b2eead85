"""Experiments on what a job's skill depends on: its towers, its grid and its inputs.

Each refits the job's method in several *variants*, and returns a table. Nothing is published.
"""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cloudflux import metrics, storage
from cloudflux.cluster.runner import Runner
from cloudflux.cluster.starting import start_runner
from cloudflux.engine.fit.exposures import Inheritance
from cloudflux.engine.fit.training import training_data
from cloudflux.engine.map.mapping import warm_up
from cloudflux.engine.map.preparing import prepare_tiles
from cloudflux.engine.plan.planning import lacks_for_energy_balance, make_plan
from cloudflux.errors import InputError, about
from cloudflux.evaluation.holdouts import make_holdouts
from cloudflux.evaluation.independence import Exposure
from cloudflux.evaluation.model_sites import sites_in
from cloudflux.evaluation.validation import predict_held_out
from cloudflux.inputs import Tally
from cloudflux.job import Job
from cloudflux.job.consistency import Consistency
from cloudflux.job.job import output_of
from cloudflux.methods.attribution import LOCATION, mean_shapley
from cloudflux.methods.base import Method
from cloudflux.methods.layers import Prediction
from cloudflux.methods.rows import Rows, Table, places_of, take
from cloudflux.wording import suggestion

SHAP_ROWS = 400  # how many rows are explained
SHAP_ORDERS = 32  # how many random orders of the groups are tried for each


def fewer_towers(job: Job, shares: Sequence[float], repeats: int) -> pd.DataFrame:
    """Train each fold on shares of its sites, and predict all of its held-out sites.

    The sites of each share are drawn `repeats` times.
    """
    if not all(0 < share <= 1 for share in shares):
        raise InputError("--share must be above 0 and at most 1, as in 0.4.")
    predictions = {}
    with _workspace(job) as workspace:
        variant = workspace.prepare(job)
        folds = variant.folds(job)
        groups = places_of(variant.table)["group"]
        for share in sorted({1.0, *shares}, reverse=True):
            draws = []
            for repeat in range(repeats if share < 1 else 1):
                # One order of the sites for each repeat, so a smaller share is part of a larger.
                rank = np.random.default_rng([job.seed, repeat]).random(groups.max() + 1)[groups]
                thinned = [fold.thinned(rank, share) for fold in folds]
                draws.append(workspace.predict(variant, thinned).assign(repeat=repeat))
            predictions[f"{share:.0%} of towers"] = pd.concat(draws)
    return _score_variants(predictions, dict.fromkeys(predictions, variant), job.seed)


def coarser_grids(job: Job, factors: Sequence[float]) -> pd.DataFrame:
    """Compare the job's grid with grids that are coarser by these factors."""
    if job.grid is None:
        raise InputError("this experiment needs a job with a `grid`.")
    resolutions = [job.grid.resolution * factor for factor in sorted({1.0, *factors})]
    jobs = {
        f"{resolution:g} degrees": Job.load(job, settings=[f"grid.resolution={resolution}"])
        for resolution in resolutions
    }
    # The coarsest grid's folds keep the most sites together, so they are safe for every grid.
    return _compare_jobs(jobs, folds_from=list(jobs)[-1])


def other_inputs(job: Job, dropped: Sequence[str], swapped: Sequence[str]) -> pd.DataFrame:
    """Leave out inputs, or put one in another's place.

    Each of `dropped` is a variant without some inputs, written `a,b`. Each of `swapped` is a
    variant written `old=new`, and the other variants lack `new`. With neither, every input is left
    out in turn.
    """
    swaps = []
    for swap in swapped:
        old, _, new = swap.partition("=")
        swaps.append((old, new))
    substitutes = {new for _, new in swaps}
    jobs = {"as it is": _without(job, substitutes)} if swaps else {"all inputs": job}
    for old, new in swaps:
        jobs[f"{new} for {old}"] = _without(job, (substitutes - {new}) | {old})
    if not dropped and not swaps:
        dropped = (*job.products, *job.drivers)
    for names in dropped:
        jobs[f"without {names}"] = _without(job, substitutes | set(names.split(",")))
    return _compare_jobs(jobs)


def merging_against_upscaling(job: Job) -> pd.DataFrame:
    """Compare the job with merging its products alone, and with upscaling its drivers alone."""
    if not (job.products and job.drivers):
        raise InputError("this experiment needs a job with both `products` and `drivers`.")
    jobs = {
        "products and drivers": job,
        "products only": _without(job, set(job.drivers)),
        "drivers only": _without(job, set(job.products)),
    }
    return _compare_jobs(jobs)


def attribution(job: Job, named_groups: Sequence[str]) -> pd.DataFrame:
    """Mean absolute SHAP values by group of features, for the method fitted on every tower.

    Each of `named_groups`, written `label=a,b`, takes inputs out of their default groups.
    """
    with _workspace(job) as workspace:
        variant = workspace.prepare(job)
    method = variant.method.fitted(variant.table)
    table_rows = []
    for flux, rows in variant.table.items():
        predict = partial(_predict_one_flux, method, variant.table, flux)
        groups = _feature_groups(job, method, flux, named_groups)
        predicted_rows = rows.take(np.isfinite(predict(rows)))
        shap = mean_shapley(predict, predicted_rows, groups, job.seed, SHAP_ROWS, SHAP_ORDERS)
        total = sum(shap.values()) or 1
        table_rows += [
            {"variable": flux, "group": group, "mean_abs_shap": value, "share": value / total}
            for group, value in shap.items()
            if value or group != "location"  # most methods do not use the location
        ]
    return pd.DataFrame(table_rows)


class _Fold(NamedTuple):
    """One cross-validation fold, as boolean masks of the rows to fit on and to predict."""

    training: np.ndarray
    test: np.ndarray

    def thinned(self, rank: np.ndarray, share: float) -> "_Fold":
        """Train only on the lowest-ranked share of the sites. `rank` is that of each row's site."""
        if not self.training.any():
            return self
        highest_rank = np.quantile(np.unique(rank[self.training]), share)
        return _Fold(self.training & (rank <= highest_rank), self.test)


@dataclass(frozen=True, eq=False)
class _Variant:
    """One variant of a job, ready to fit: its unfitted method, and its rows at the towers."""

    method: Method
    table: Table
    index: pd.MultiIndex  # each row's site and time, by which the variants' rows are matched
    consistency: Consistency
    sites: pd.DataFrame
    exposures: dict[str, Exposure]  # the method's, by flux

    def independence(self, flux: str, rows: pd.DataFrame) -> dict[str, Any]:
        """Whether the sites of some predictions trained the method all the same."""
        site = self.sites.index.get_indexer(rows.index.get_level_values("site"))
        predicted, observed = rows["predicted"].to_numpy(), rows["observed"].to_numpy()
        return self.exposures[flux].columns(sites_in(self.sites), site, predicted, observed)

    def folds(self, job: Job) -> list[_Fold]:
        """The job's folds, in which each row is predicted at most once."""
        holdouts = make_holdouts(places_of(self.table), job.evaluation, job.seed)
        first_fold = holdouts.first
        return [
            _Fold(training=~holdouts.rows(fold), test=first_fold == fold)
            for fold in np.unique(first_fold[first_fold >= 0])
        ]

    def same_fold(self, fold: _Fold, source: "_Variant") -> _Fold:
        """Translate a fold of another variant to this one's rows, by site and time."""
        return _Fold(
            training=self.index.isin(source.index[fold.training]),
            test=self.index.isin(source.index[fold.test]),
        )


@dataclass(frozen=True)
class _Workspace:
    """The workers and the scratch folder that an experiment's variants share."""

    runner: Runner
    scratch: str

    def prepare(self, job: Job) -> _Variant:
        """Read a job's inputs at its towers."""
        plan = make_plan(job.model_copy(update={"output": self.scratch, "compare": ()}))
        if plan.towers is None or plan.saved:
            raise InputError("an experiment refits a `method` at `towers`. Give the job both.")
        tally = Tally()
        tiles = prepare_tiles(plan, self.runner, tally)
        training = training_data(plan, tiles, self.runner, tally)
        places = places_of(training.table)
        index = pd.MultiIndex.from_arrays(
            [plan.towers.sites.index[places["site"]], places["time"]], names=["site", "time"]
        )
        label, method = next(iter(training.methods.items()))
        by_flux = Inheritance.from_plan(plan).exposures()
        exposures = {flux: by_name[label] for flux, by_name in by_flux.items()}
        return _Variant(
            method, training.table, index, job.consistency, plan.towers.sites, exposures
        )

    def predict(self, variant: _Variant, folds: list[_Fold]) -> pd.DataFrame:
        """The held-out predictions beside the observations, by site, time and variable."""
        predict_fold = partial(_predict_fold, variant.method, variant.table, variant.consistency)
        predictions = self.runner.map("fit", predict_fold, folds)
        tables = []
        for fold, prediction in zip(folds, predictions, strict=True):
            for flux, rows in variant.table.items():
                columns = {
                    "variable": flux,
                    "predicted": prediction[flux],
                    "observed": rows.observed[fold.test],
                    "group": rows.places["group"][fold.test],
                }
                tables.append(pd.DataFrame(columns, variant.index[fold.test]))
        return pd.concat(tables).dropna().set_index("variable", append=True)


@contextmanager
def _workspace(job: Job) -> Iterator[_Workspace]:
    # Workers may have to write rechunked copies, so the scratch folder is under the output.
    scratch = storage.join(output_of(job), f"experiment-{uuid.uuid4().hex[:8]}")
    try:
        with start_runner(job.cluster, warm_up) as runner:
            yield _Workspace(runner, scratch)
    finally:
        storage.remove(scratch)


def _predict_fold(
    method: Method, table: Table, consistency: Consistency, fold: _Fold
) -> Prediction:
    training, test = take(table, fold.training), take(table, fold.test)
    return predict_held_out(method, training, test, consistency=consistency)


def _predict_one_flux(method: Method, table: Table, flux: str, rows: Rows) -> np.ndarray:
    """Predict one flux of a job for any rows.

    A method expects every flux, so each of the others repeats the products of its first row.
    """
    first_row = np.zeros(len(rows), int)
    placeholders = {
        name: replace(rows, products=flux_rows.products.take(first_row))
        for name, flux_rows in table.items()
    }
    return method.predict(placeholders | {flux: rows})[flux]


def _compare_jobs(jobs: dict[str, Job], folds_from: str | None = None) -> pd.DataFrame:
    """Cross-validate every job on the same folds: those of `folds_from`, or of the first job."""
    first_label, first_job = next(iter(jobs.items()))
    variants, predictions = {}, {}
    with _workspace(first_job) as workspace:
        for label, job in jobs.items():
            with about(label):
                variants[label] = workspace.prepare(job)
        source = variants[folds_from or first_label]
        folds = source.folds(first_job)
        for label, variant in variants.items():
            same_folds = [variant.same_fold(fold, source) for fold in folds]
            predictions[label] = workspace.predict(variant, same_folds)
    return _score_variants(predictions, variants, first_job.seed)


def _score_variants(
    predictions: dict[str, pd.DataFrame], variants: dict[str, _Variant], seed: int
) -> pd.DataFrame:
    """Score each variant on the rows that all of them predict.

    The change in RMSE is from the first variant, and has a bootstrap confidence interval.
    """
    reference = next(iter(predictions.values()))
    for table in predictions.values():
        reference = reference[reference.index.isin(table.index)]
    if reference.empty:
        raise InputError("no tower value is predicted by every variant. Try milder ones.")
    table_rows = []
    for label, table in predictions.items():
        paired = table[["predicted"]].join(reference, how="inner", rsuffix="_first")
        for flux, rows in paired.groupby("variable", sort=False):
            heading = {"variable": flux, "variant": label, "n": rows.index.nunique()}
            independence = variants[label].independence(str(flux), rows)
            table_rows.append(heading | _paired_scores(rows, seed) | independence)
    return pd.DataFrame(table_rows)


def _paired_scores(rows: pd.DataFrame, seed: int) -> dict[str, float]:
    predicted, observed = rows["predicted"].to_numpy(), rows["observed"].to_numpy()
    scores = metrics.scores(predicted, observed)
    change, low, high = metrics.rmse_difference(
        predicted, rows["predicted_first"].to_numpy(), observed, rows["group"].to_numpy(), seed
    )
    shown = {name: scores[name] for name in ("rmse", "bias", "r2", "kge")}
    return shown | {"rmse_change": change, "rmse_change_low": low, "rmse_change_high": high}


def _without(job: Job, names: set[str]) -> Job:
    """The job without these inputs, and without any that are derived from them."""
    _check_inputs_exist(job, names)
    content = job.model_dump(exclude_unset=True)
    for kind in ("products", "drivers"):
        content[kind] = {
            name: keys
            for name, keys in content.get(kind, {}).items()
            if name not in names and keys.get("of") not in names
        }
    variant = Job.load(content)
    if lacks_for_energy_balance(variant) and not lacks_for_energy_balance(job):
        # The balance goes with its term, since closing it is part of what that input is worth.
        return Job.load(variant, settings=["consistency.energy_balance=false"])
    return variant


def _check_inputs_exist(job: Job, names: set[str]) -> None:
    known = [*job.products, *job.drivers]
    unknown = names - set(known)
    if unknown:
        name = min(unknown)
        raise InputError(f"the job has no input {name!r}. {suggestion(name, known)}")


def _feature_groups(
    job: Job, method: Method, flux: str, named_groups: Sequence[str]
) -> dict[str, list[str]]:
    """The names of the features in each group. A derived driver joins the group of its source."""
    schema = method.schema
    group_of = dict.fromkeys(schema.products[flux], "products")
    for name, driver in job.drivers.items():
        is_surface = name in schema.static or driver.categorical
        group_of[name] = "surface properties" if is_surface else "drivers"
    for named_group in named_groups:
        label, _, listed = named_group.partition("=")
        members = listed.split(",")
        _check_inputs_exist(job, set(members))
        group_of |= {name: label for name in members if name in group_of}
    for name, derivation in method.derived_drivers().items():
        group_of[name] = group_of.get(derivation.of, "sun and season")
    group_of[LOCATION] = "location"

    groups: dict[str, list[str]] = {}
    for name, label in group_of.items():
        groups.setdefault(label, []).append(name)
    return groups
