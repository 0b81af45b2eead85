"""What a job's skill depends on: its towers, its grid and its inputs. Nothing is published."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cloudflux import metrics, storage
from cloudflux.cluster.runner import Runner
from cloudflux.cluster.starting import start_runner
from cloudflux.engine.fit.training import training_data
from cloudflux.engine.map.mapping import warm_up
from cloudflux.engine.map.preparing import prepare_tiles
from cloudflux.engine.plan.planning import make_plan
from cloudflux.errors import InputError, about
from cloudflux.evaluation.holdouts import make_holdouts
from cloudflux.evaluation.validation import predict_held_out
from cloudflux.inputs import Tally
from cloudflux.job import Job
from cloudflux.job.job import output_of
from cloudflux.methods.attribution import LOCATION, mean_shapley
from cloudflux.methods.base import Method
from cloudflux.methods.rows import Rows, Table, places_of, take
from cloudflux.wording import suggestion

Fold = tuple[np.ndarray, np.ndarray]  # masks of the rows to fit on, and to predict


def fewer_towers(job: Job, shares: Sequence[float], repeats: int) -> pd.DataFrame:
    """Each fold trains on a share of its sites, and predicts all of its held-out ones."""
    if not all(0 < share <= 1 for share in shares):
        raise InputError("--share must be above 0 and at most 1, as in 0.4.")
    with _bench(job) as bench:
        trial = bench.trial(job)
        folds, groups = trial.folds(job), places_of(trial.table)["group"]
        outcomes = {}
        for share in sorted({1.0, *shares}, reverse=True):
            draws = []
            for repeat in range(repeats if share < 1 else 1):
                # One order of the sites per repeat, so that a smaller share is part of a larger.
                rank = np.random.default_rng([job.seed, repeat]).random(groups.max() + 1)[groups]
                thinned = [(_thinned(train, rank, share), test) for train, test in folds]
                draws.append(bench.predict(trial, thinned).assign(repeat=repeat))
            outcomes[f"{share:.0%} of towers"] = pd.concat(draws)
    return _compared(outcomes, job.seed)


def coarser_grids(job: Job, factors: Sequence[float]) -> pd.DataFrame:
    if job.grid is None:
        raise InputError("this experiment needs a job with a `grid`.")
    resolutions = [job.grid.resolution * factor for factor in sorted({1.0, *factors})]
    # The coarsest grid's folds keep together the most sites.
    jobs = {
        f"{each:g} degrees": Job.load(job, settings=[f"grid.resolution={each}"])
        for each in resolutions
    }
    return _variants(jobs, folds_from=list(jobs)[-1])


def other_inputs(job: Job, dropped: Sequence[str], swapped: Sequence[str]) -> pd.DataFrame:
    """Without the named inputs in turn, or each of them; or with one in another's place."""
    if swapped:
        pairs = [pair.partition("=")[::2] for pair in swapped]
        spares = {new for _, new in pairs}
        jobs = {"as it is": _without(job, spares)}
        jobs |= {f"{new} for {old}": _without(job, spares - {new} | {old}) for old, new in pairs}
    else:
        spares, jobs = set(), {"all inputs": job}
    names = dropped or (() if swapped else (*job.products, *job.drivers))
    return _variants(
        jobs | {f"without {name}": _without(job, spares | set(name.split(","))) for name in names}
    )


def merging_against_upscaling(job: Job) -> pd.DataFrame:
    if not (job.products and job.drivers):
        raise InputError("this experiment needs a job with both `products` and `drivers`.")
    only = {"products only": job.drivers, "drivers only": job.products}
    return _variants(
        {"products and drivers": job}
        | {label: _without(job, set(others)) for label, others in only.items()}
    )


def attribution(job: Job, named_groups: Sequence[str]) -> pd.DataFrame:
    """Mean absolute SHAP values by group of features, for the method fitted on every tower."""
    with _bench(job) as bench:
        trial = bench.trial(job)
    method, lines = trial.method.fitted(trial.table), []
    for flux, rows in trial.table.items():

        def predict(each: Rows, flux: str = flux) -> np.ndarray:
            others = {
                name: replace(each, products=own.products.take(np.zeros(len(each), int)))
                for name, own in trial.table.items()
            }
            return method.predict(others | {flux: each})[flux]

        groups = _feature_groups(job, method, flux, named_groups)
        sizes = mean_shapley(
            predict, rows.take(np.isfinite(predict(rows))), groups, job.seed, 400, 32
        )
        total = sum(sizes.values()) or 1
        lines += [
            {"variable": flux, "group": name, "mean_abs_shap": size, "share": size / total}
            for name, size in sizes.items()
            if size or name != "location"
        ]
    return pd.DataFrame(lines)


@dataclass(frozen=True, eq=False)
class _Trial:
    method: Method
    table: Table
    index: pd.MultiIndex  # site and time

    def folds(self, job: Job) -> list[Fold]:
        holdouts = make_holdouts(places_of(self.table), job.evaluation, job.seed)
        first = holdouts.first
        return [(~holdouts.rows(fold), first == fold) for fold in np.unique(first[first >= 0])]


@dataclass(frozen=True)
class _Bench:
    runner: Runner
    scratch: str

    def trial(self, job: Job) -> _Trial:
        plan, tally = (
            make_plan(job.model_copy(update={"output": self.scratch, "compare": ()})),
            Tally(),
        )
        if plan.towers is None or plan.saved:
            raise InputError("an experiment refits a `method` at `towers`. Give the job both.")
        training = training_data(plan, prepare_tiles(plan, self.runner, tally), self.runner, tally)
        places = places_of(training.table)
        index = pd.MultiIndex.from_arrays(
            [plan.towers.sites.index[places["site"]], places["time"]], names=["site", "time"]
        )
        return _Trial(next(iter(training.methods.values())), training.table, index)

    def predict(self, trial: _Trial, folds: list[Fold]) -> pd.DataFrame:
        results = self.runner.map("fit", partial(_predict_fold, trial.method, trial.table), folds)
        frames = [
            pd.DataFrame(
                {
                    "variable": flux,
                    "predicted": found[flux],
                    "observed": rows.observed[test],
                    "group": rows.places["group"][test],
                },
                trial.index[test],
            )
            for (_, test), found in zip(folds, results, strict=True)
            for flux, rows in trial.table.items()
        ]
        return pd.concat(frames).dropna().set_index("variable", append=True)


@contextmanager
def _bench(job: Job) -> Iterator[_Bench]:
    """Workers may have to stage inputs, so the scratch folder is under the output."""
    output = output_of(job)
    scratch = storage.join(output, f"experiment-{uuid.uuid4().hex[:8]}")
    try:
        with start_runner(job.cluster, warm_up) as runner:
            yield _Bench(runner, scratch)
    finally:
        storage.remove(scratch)


def _thinned(train: np.ndarray, rank: np.ndarray, share: float) -> np.ndarray:
    """The training rows of the lowest-ranked share of the sites."""
    return train & (rank <= np.quantile(np.unique(rank[train]), share)) if train.any() else train


def _predict_fold(method: Method, table: Table, fold: Fold) -> Any:
    return predict_held_out(method, take(table, fold[0]), take(table, fold[1]))


def _variants(jobs: dict[str, Job], folds_from: str | None = None) -> pd.DataFrame:
    """Every variant is fitted on the same sites and steps, fold by fold."""
    first = next(iter(jobs))
    with _bench(jobs[first]) as bench:
        trials = {}
        for label, job in jobs.items():
            with about(label):
                trials[label] = bench.trial(job)
        leader, outcomes = trials[folds_from or first], {}
        folds = leader.folds(jobs[first])
        for label, trial in trials.items():
            same = [
                (trial.index.isin(leader.index[train]), trial.index.isin(leader.index[test]))
                for train, test in folds
            ]
            outcomes[label] = bench.predict(trial, same)
    return _compared(outcomes, jobs[first].seed)


def _compared(outcomes: dict[str, pd.DataFrame], seed: int) -> pd.DataFrame:
    """Scores on the rows that every variant predicts, and each one's distance from the first."""
    reference = next(iter(outcomes.values()))
    for outcome in outcomes.values():
        reference = reference[reference.index.isin(outcome.index)]
    if reference.empty:
        raise InputError("no tower value is predicted by every variant. Try milder ones.")
    lines = []
    for label, outcome in outcomes.items():
        paired = outcome[["predicted"]].join(reference, how="inner", rsuffix="_first")
        for flux, rows in paired.groupby("variable", sort=False):
            predicted, first, observed, group = (
                rows[name].to_numpy()
                for name in ("predicted", "predicted_first", "observed", "group")
            )
            scores = metrics.scores(predicted, observed)
            change = metrics.rmse_difference(predicted, first, observed, group, seed)
            line = {"variable": flux, "variant": label, "n": rows.index.nunique()}
            line |= {name: scores[name] for name in ("rmse", "bias", "r2", "kge")}
            lines.append(
                line
                | dict(
                    zip(("rmse_change", "rmse_change_low", "rmse_change_high"), change, strict=True)
                )
            )
    return pd.DataFrame(lines)


def _without(job: Job, names: set[str]) -> Job:
    """What is derived from an input goes with it."""
    _check_known(job, names)
    content = job.model_dump(exclude_unset=True)
    for kind in ("products", "drivers"):
        content[kind] = {
            name: keys
            for name, keys in content.get(kind, {}).items()
            if not {name, keys.get("of")} & names
        }
    return Job.load(content)


def _check_known(job: Job, names: set[str]) -> None:
    known = [*job.products, *job.drivers]
    if unknown := names - set(known):
        raise InputError(
            f"the job has no input {min(unknown)!r}. {suggestion(min(unknown), known)}"
        )


def _feature_groups(
    job: Job, method: Method, flux: str, named: Sequence[str]
) -> dict[str, list[str]]:
    schema = method.schema
    group_of = dict.fromkeys(schema.products[flux], "products")
    for name, spec in job.drivers.items():
        group_of[name] = (
            "surface properties" if name in schema.static or spec.categorical else "drivers"
        )
    for label, _, members in (each.partition("=") for each in named):
        _check_known(job, set(members.split(",")))
        group_of |= {name: label for name in members.split(",") if name in group_of}
    for name, derivation in method.derived_drivers().items():
        group_of[name] = group_of.get(derivation.of, "sun and season")
    group_of[LOCATION] = "location"
    return {
        label: [name for name in group_of if group_of[name] == label]
        for label in dict.fromkeys(group_of.values())
    }
