"""The learners that `auto` blends."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from cloudflux.indexing import count_parts
from cloudflux.methods import boosting, networks
from cloudflux.methods.auto import gaussian_process
from cloudflux.methods.base import State
from cloudflux.methods.learned import Examples, Regressor

Member = Literal["merge", "ridge", "boosting", "forest", "network", "gaussian-process"]

_BOOSTING = boosting.LightGbm.Options(trees=400, extra_trees=True, feature_share=0.5)
_FOREST = boosting.RandomForest.Options(trees=100, extra_trees=True, feature_share=0.5)
_RIDGE_PENALTY_SITES = 3
_NETWORK_COUNT = 3
_NETWORK_UNITS = 32
_NETWORK_UPDATES = 1000  # of the weights, in the whole of one network's training


def _fit_merge(examples: Examples, seed: int) -> State:
    """The merge is the baseline, so this member adds nothing to it."""
    return {"constant": 0.0}


def _fit_ridge(examples: Examples, seed: int) -> State:
    scaling = networks.fit_scaling(examples.features, examples.is_class)
    inputs = networks.scaled(scaling, examples.features).astype("float64")
    centre = np.average(inputs, axis=1, weights=examples.weights)[:, None]
    inputs -= centre
    # A site's rows are far from independent, so the penalty is counted in whole sites.
    penalty = _RIDGE_PENALTY_SITES * inputs.shape[1] / len(np.unique(examples.groups))
    weighted = inputs if examples.weights is None else inputs * examples.weights
    slopes = np.linalg.solve(
        weighted @ inputs.T + penalty * np.eye(len(inputs)), weighted @ examples.target
    )
    level = np.average(examples.target, weights=examples.weights) - slopes @ centre[:, 0]
    return {"scaling": scaling, "slopes": slopes, "level": float(level)}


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
    ensemble = []
    for _ in range(_NETWORK_COUNT):
        rows = slice(None) if examples.weights is None else _resampled(examples.weights, random)
        ensemble.append(training.fit(inputs[:, rows], examples.target[None, rows], random).network)
    return {"scaling": scaling, "network": _mean_network(ensemble)}


def _resampled(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """As many row numbers as there are rows, each occurring in proportion to its weight."""
    positions = (np.arange(len(weights)) + random.random()) / len(weights)
    return np.searchsorted(np.cumsum(weights) / weights.sum(), positions).clip(max=len(weights) - 1)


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


LEARNERS = {
    "merge": _Learner(_fit_merge, boosting.tree_regressor),
    "ridge": _Learner(_fit_ridge, _ridge_regressor),
    "boosting": _Learner(partial(boosting.boost, _BOOSTING), boosting.tree_regressor),
    "forest": _Learner(partial(boosting.grow_forest, _FOREST), boosting.tree_regressor),
    "network": _Learner(_fit_networks, _network_regressor),
    "gaussian-process": _Learner(gaussian_process.learn, gaussian_process.regressor),
}
