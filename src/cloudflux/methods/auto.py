"""`auto`: a blend of different learners, weighted by their cross-validated errors."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.indexing import count_parts
from cloudflux.job.inputs import FROM_PLACE_AND_TIME, Derivation
from cloudflux.job.section import Section
from cloudflux.methods import boosting, networks
from cloudflux.methods.base import Memory, State
from cloudflux.methods.folds import assign_folds
from cloudflux.methods.learned import MIN_ROWS, Examples, Learned, Regressor
from cloudflux.methods.rows import Table

Member = Literal["merge", "ridge", "boosting", "forest", "network"]

FOLDS = 4
BOOTSTRAP_SAMPLES = 40
PRIOR_SITES = 10  # equal weights count for this many sites, which matters when there are few
MIN_WEIGHT = 0.04  # a member with less is dropped
RUNNING_MEAN_STEPS = {"day": (7, 30, 90), "8day": (4, 23), "month": (3, 12)}  # by the job's step
_SEASONAL_DRIVERS = ("toa_radiation", "season", "season_trend")

_BOOSTING = boosting.LightGbm.Options(trees=400, extra_trees=True, feature_share=0.5)
_FOREST = boosting.RandomForest.Options(trees=100, extra_trees=True, feature_share=0.5)
_RIDGE_PENALTY_SITES = 3
_NETWORK_COUNT = 3
_NETWORK_UNITS = 32
_NETWORK_UPDATES = 1000  # of the weights, in the whole of one network's training


class Auto(Learned):
    """A blend of a linear merge, ridge regression, trees and networks, by cross-validation."""

    class Options(Section):
        members: Annotated[tuple[Member, ...], Field(min_length=1)] = (
            "merge",
            "ridge",
            "boosting",
            "forest",
            "network",
        )
        """The candidates. `merge` is `dolce`, and is skipped when there are no products."""
        blend: bool = True
        """Blend the members. If false, pick the best one."""
        derive: bool = True
        """Add the season, sunlight and running means of the inputs as features."""

    def check(self) -> None:
        super().check()
        if set(self.options.members) == {"merge"} and not all(self.schema.products.values()):
            raise InputError(
                "its only member, `merge`, needs `products`. Add some, or other members."
            )

    def derived_drivers(self) -> dict[str, Derivation]:
        schema = self.schema
        if not self.options.derive or schema.step is None:
            return {}
        derived = {}
        if schema.has_places and schema.step != "year":
            in_the_job = [meaning.split()[0] for meaning in schema.meanings.values()]
            for kind in _SEASONAL_DRIVERS:
                if kind not in in_the_job:
                    derived[f"({kind})"] = Derivation(kind)
        inputs = self._inputs_to_average()
        for steps in RUNNING_MEAN_STEPS.get(schema.step, ()):
            for name in inputs:
                derived[f"mean{steps}({name})"] = Derivation("running_mean", name, steps)
        return derived

    def fitted(self, table: Table) -> Self:
        fitted = super().fitted(table)
        held_out = {}
        for flux, rows in table.items():
            # The errors are only for the rehearsal, so they leave the state before it is saved.
            errors = fitted.state[flux]["learned"].pop("misses")
            observed_rows = np.flatnonzero(np.isfinite(rows.observed))
            used = np.intersect1d(self._usable_rows(rows), observed_rows)
            held_out[flux] = np.full(len(rows), np.nan, "float32")
            held_out[flux][used] = rows.observed[used] + errors
        fitted.scratch["rehearsal"] = held_out
        return fitted

    def learn(self, examples: Examples) -> State:
        """Weight the members by cross-validation, and fit those with a weight on all the rows.

        The state's `misses` are the blend's cross-validated errors, which `fitted` takes out.
        """
        names = list(dict.fromkeys(self.options.members))
        if "merge" in names and not examples.has_merge:
            names.remove("merge")
        errors = _cross_validated_errors(names, examples, self.seed)
        scored = np.isfinite(errors[0])
        rmse = np.sqrt(np.square(errors[:, scored]).sum(axis=1) / max(scored.sum(), 1))
        if self.options.blend and scored.any():
            weights = blend_weights(errors[:, scored], examples.groups[scored], self.seed)
        else:
            weights = np.eye(len(names))[rmse.argmin()]
        largest_first = np.argsort(-weights, kind="stable")
        chosen = {names[index]: float(weights[index]) for index in largest_first if weights[index]}
        return {
            "misses": weights @ errors,
            "weights": chosen,
            "held_out_rmse": dict(zip(names, rmse.tolist(), strict=True)),
            "members": {name: _LEARNERS[name].learn(examples, self.seed) for name in chosen},
        }

    def regressor(self, learned: State) -> Regressor:
        members = [
            (weight, _LEARNERS[name].regressor(learned["members"][name]))
            for name, weight in learned["weights"].items()
        ]
        return lambda features, places: np.sum(
            [weight * member(features, places) for weight, member in members], axis=0
        )

    def memory(self) -> Memory:
        return boosting.MEMORY

    def summary(self) -> list[str]:
        lines = []
        for flux, state in self.state.items():
            weights = state["learned"]["weights"]
            shares = ", ".join(f"{name} {weight:.0%}" for name, weight in weights.items())
            lines.append(f"{flux}: auto chose {shares}")
        return lines + super().summary()

    def _inputs_to_average(self) -> list[str]:
        """The inputs that get running means: those that vary in time and are not derived."""
        schema = self.schema
        steady = {*schema.categorical, *schema.static}
        derived_kinds = (*FROM_PLACE_AND_TIME, "lag", "running_mean")
        inputs = [
            name
            for name in schema.drivers
            if name not in steady and not schema.meanings.get(name, "").startswith(derived_kinds)
        ]
        if len(schema.fluxes) == 1:
            inputs += schema.products[schema.fluxes[0]]
        return inputs


def _cross_validated_errors(names: list[str], examples: Examples, seed: int) -> np.ndarray:
    """Each member's errors at held-out sites, as (member, row).

    They are NaN in a fold that leaves too few rows to train on.
    """
    errors = np.full((len(names), len(examples.target)), np.nan)
    folds = assign_folds(examples.groups, FOLDS, seed)
    for fold in np.unique(folds):
        is_training = folds != fold
        if np.count_nonzero(is_training) < MIN_ROWS:
            continue
        training, held_out = examples.split(is_training)
        for index, name in enumerate(names):
            learner = _LEARNERS[name]
            predict = learner.regressor(learner.learn(training, seed))
            predicted = predict(held_out.features, held_out.places)
            errors[index, ~is_training] = predicted - held_out.target
    return errors


def blend_weights(errors: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """Non-negative weights that sum to 1, from the members' errors as (member, row).

    The weights with the least squared error are averaged over bootstrap samples of the groups of
    sites, and then pulled toward equality.
    """
    errors_by_group = (errors[:, groups == group] for group in np.unique(groups))
    cross_products = np.array([group_errors @ group_errors.T for group_errors in errors_by_group])
    group_count = len(cross_products)
    equal_chances = np.full(group_count, 1 / group_count)
    draws = np.random.default_rng(seed).multinomial(group_count, equal_chances, BOOTSTRAP_SAMPLES)
    samples = np.tensordot(draws, cross_products, 1)
    weights = np.mean([_best_on_simplex(sample) for sample in samples], axis=0)
    # A member that earns almost no weight is dropped, and has no part in the equal weights.
    kept = weights >= min(MIN_WEIGHT, weights.max())
    weights = np.where(kept, group_count * weights + PRIOR_SITES / kept.sum(), 0.0)
    return weights / weights.sum()


def _best_on_simplex(cross_products: np.ndarray) -> np.ndarray:
    """The weights w >= 0 that sum to 1 and minimise w'Pw, where P is `cross_products`.

    They are in proportion to the v >= 0 that minimises v'Pv - 2 sum(v). With P = LL', that is the
    non-negative least-squares solution of L'v = inv(L) 1.
    """
    from scipy.optimize import nnls  # only a fit needs it, and it is slow to import

    count = len(cross_products)
    normalised = cross_products / max(cross_products.max(), 1e-300)
    lower = np.linalg.cholesky(normalised + 1e-9 * np.eye(count))  # made positive definite
    weights = nnls(lower.T, np.linalg.solve(lower, np.ones(count)))[0]
    return np.asarray(weights / weights.sum())


def _fit_merge(examples: Examples, seed: int) -> State:
    """The merge is the baseline, so this member adds nothing to it."""
    return {"constant": 0.0}


def _fit_ridge(examples: Examples, seed: int) -> State:
    scaling = networks.fit_scaling(examples.features, examples.is_class)
    inputs = networks.scaled(scaling, examples.features).astype("float64")
    centre = inputs.mean(axis=1, keepdims=True)
    inputs -= centre
    # A site's rows are far from independent, so the penalty is counted in whole sites.
    penalty = _RIDGE_PENALTY_SITES * inputs.shape[1] / len(np.unique(examples.groups))
    slopes = np.linalg.solve(
        inputs @ inputs.T + penalty * np.eye(len(inputs)), inputs @ examples.target
    )
    return {
        "scaling": scaling,
        "slopes": slopes,
        "level": float(examples.target.mean() - slopes @ centre[:, 0]),
    }


def _ridge_regressor(learned: State) -> Regressor:
    def predict_batch(features: np.ndarray) -> np.ndarray:
        return learned["slopes"] @ networks.scaled(learned["scaling"], features) + learned["level"]

    return lambda features, places: networks.in_batches(predict_batch, features)


def _fit_networks(examples: Examples, seed: int) -> State:
    scaling = networks.fit_scaling(examples.features, examples.is_class)
    inputs = networks.scaled(scaling, examples.features)
    updates_per_epoch = count_parts(inputs.shape[1], networks.TRAINING_BATCH_ROWS)
    training = networks.Training(
        hidden=(_NETWORK_UNITS,),
        activation="relu",
        epochs=max(round(_NETWORK_UPDATES / updates_per_epoch), 1),
        learning_rate=0.01,
        weight_decay=min(100 / len(np.unique(examples.groups)), 10),  # more for fewer sites
        anneal=True,
    )
    random = np.random.default_rng(seed)
    ensemble = [
        training.fit(inputs, examples.target[None], random).network for _ in range(_NETWORK_COUNT)
    ]
    return {"scaling": scaling, "network": _mean_network(ensemble)}


def _mean_network(ensemble: list[networks.Network]) -> networks.Network:
    """One wide network that has all the hidden units, and whose output is the ensemble's mean."""
    outputs = np.concatenate([network["output"] for network in ensemble]) / len(ensemble)
    weights, biases = outputs[:, :-1], outputs[:, -1]
    return ensemble[0] | {
        "hidden": np.concatenate([network["hidden"] for network in ensemble]),
        "output": np.append(weights, biases.sum())[None],
    }


def _network_regressor(learned: State) -> Regressor:
    def predict_batch(features: np.ndarray) -> np.ndarray:
        return networks.run(learned["network"], networks.scaled(learned["scaling"], features))[0]

    return lambda features, places: networks.in_batches(predict_batch, features)


class _Learner(NamedTuple):
    """One member's counterparts of `Learned.learn`, given a seed, and `Learned.regressor`."""

    learn: Callable[[Examples, int], State]
    regressor: Callable[[State], Regressor]


_LEARNERS = {
    "merge": _Learner(_fit_merge, boosting.tree_regressor),
    "ridge": _Learner(_fit_ridge, _ridge_regressor),
    "boosting": _Learner(partial(boosting.boost, _BOOSTING), boosting.tree_regressor),
    "forest": _Learner(partial(boosting.grow_forest, _FOREST), boosting.tree_regressor),
    "network": _Learner(_fit_networks, _network_regressor),
}
