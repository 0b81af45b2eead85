"""Training WECANN's network on the samples, and choosing its number of hidden units."""

from typing import NamedTuple

import numpy as np

from cloudflux import metrics
from cloudflux.methods import networks
from cloudflux.methods.base import State
from cloudflux.methods.wecann.options import WecannOptions

SWEPT_UNITS = range(1, 16)
ERROR_TOLERANCE = 1.01  # `hidden: auto` takes the smallest network within this factor of the best
EPOCHS = 150
LEARNING_RATE = 0.02


class Split(NamedTuple):
    """The inputs and targets of one part of the samples."""

    inputs: np.ndarray  # (input, row)
    targets: np.ndarray  # (flux, row), with NaN where a flux has no product

    def rows(self, start: int, end: int) -> "Split":
        return Split(self.inputs[:, start:end], self.targets[:, start:end])

    def scaled(self, scaling: State) -> "Split":
        return Split(networks.scaled(scaling, self.inputs), self.targets)


def train(
    samples: Split, held_out: Split, fluxes: tuple[str, ...], options: WecannOptions, seed: int
) -> State:
    """Train the network. The result also has its scaling, and its skill against the targets."""
    # The samples are in random order, so they can be split 60/20/20 by position.
    count = samples.inputs.shape[1]
    training_end, stopping_end = count * 3 // 5, count * 4 // 5
    training = samples.rows(0, training_end)
    scaling = networks.fit_scaling(training.inputs, np.zeros(len(training.inputs), bool))
    training = training.scaled(scaling)
    stopping = samples.rows(training_end, stopping_end).scaled(scaling)
    test = samples.rows(stopping_end, count).scaled(scaling)

    swept = SWEPT_UNITS if options.sweep or options.hidden == "auto" else ()
    sizes = set(swept) if options.hidden == "auto" else {*swept, options.hidden}
    by_size = {}
    for units in sorted(sizes):
        settings = networks.Training(
            hidden=(units,),
            activation="tanh",
            epochs=EPOCHS,
            learning_rate=LEARNING_RATE,
            batch_rows=int(np.clip(count // 100, 32, 1024)),
            patience=EPOCHS,  # run them all, and keep the best
            anneal=True,
        )
        by_size[units] = settings.fit(*training, np.random.default_rng(seed), stopping).network

    chosen_size = _fewest_units(by_size, stopping) if options.hidden == "auto" else options.hidden
    network = by_size[chosen_size]
    return {
        "skill": {
            "test": _skill(network, test, fluxes),
            "held_out": _skill(network, held_out.scaled(scaling), fluxes),
        },
        "sweep": {str(units): _skill(by_size[units], test, fluxes) for units in swept},
        "scaling": scaling,
        "network": network,
    }


def _fewest_units(by_size: dict[int, networks.Network], stopping: Split) -> int:
    """The fewest hidden units whose error is close to the lowest."""
    variance = np.nanvar(stopping.targets, axis=1, keepdims=True)
    errors = {}
    for units, network in by_size.items():
        squared_errors = np.square(networks.run(network, stopping.inputs) - stopping.targets)
        errors[units] = np.nanmean(squared_errors / variance)
    limit = ERROR_TOLERANCE * min(errors.values())
    return min(units for units, error in errors.items() if error <= limit)


def _skill(network: networks.Network, split: Split, fluxes: tuple[str, ...]) -> State:
    """R² and RMSD against the targets, for each flux for which they are defined."""
    skill = {}
    outputs = networks.run(network, split.inputs)
    for flux, predicted, target in zip(fluxes, outputs, split.targets, strict=True):
        known = np.isfinite(target)
        if known.sum() > 2 and np.ptp(predicted[known]) and np.ptp(target[known]):
            scores = metrics.scores(predicted[known], target[known])
            skill[flux] = {"r2": scores["r2"], "rmsd": scores["rmse"], "samples": int(known.sum())}
    return skill
