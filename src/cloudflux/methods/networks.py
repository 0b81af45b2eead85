"""Small dense networks: trained with Adam, and run as batched float32 products."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numba
import numpy as np

from cloudflux.methods.base import State

BATCH_ROWS = 1024
MAX_DEVIATIONS = 6  # an input further out than this is taken as this far

# Its layers' weights as (outputs, inputs + 1), the bias last, and the first layer's activation.
# The later layers are linear, so they are stored as one.
Network = State


def fit_scaling(features: np.ndarray, is_class: np.ndarray) -> State:
    """How to standardise (feature, row) values. Classes, numbered from 0, get a line each."""
    numbers = np.ma.masked_invalid(features[~is_class].astype("float64"))
    spread = numbers.std(axis=1).filled(0)
    return {
        "is_class": is_class.tolist(),
        "mean": numbers.mean(axis=1).filled(0).tolist(),
        "scale": (np.where(spread > 0, 1, 0) / np.where(spread > 0, spread, 1)).tolist(),
        "has_gaps": np.isnan(features[~is_class]).any(axis=1).tolist(),
        "classes": [int(np.nanmax(line, initial=-1)) + 1 for line in features[is_class]],
    }


def scaled(scaling: State, features: np.ndarray) -> np.ndarray:
    """A gap becomes the mean, and is marked on a line of its own if training saw gaps there."""
    is_class = np.array(scaling["is_class"], bool)
    numbers = features[~is_class] - np.array(scaling["mean"], "float32")[:, None]
    numbers *= np.array(scaling["scale"], "float32")[:, None]
    gaps = np.isnan(numbers)
    numbers[gaps] = 0
    numbers.clip(-MAX_DEVIATIONS, MAX_DEVIATIONS, out=numbers)
    classes = [
        line == np.arange(count)[:, None]
        for line, count in zip(features[is_class], scaling["classes"], strict=True)
    ]
    return np.concatenate(
        [numbers, gaps[np.array(scaling["has_gaps"], bool)], *classes], dtype="float32"
    )


def run(network: Network, inputs: np.ndarray) -> np.ndarray:
    """From (input, row) to (output, row)."""
    hidden = _affine_in_one_order(network["hidden"], inputs)
    _activate(hidden, network["activation"])
    return _affine_in_one_order(network["output"], hidden)


def in_batches(function: Callable[..., np.ndarray], *columns: np.ndarray) -> np.ndarray:
    """Apply a function of (…, row) arrays a cache-sized batch at a time.

    The last batch is padded, since BLAS may round a row differently in a matrix of another size.
    """
    count, parts = columns[0].shape[-1], []
    for start in range(0, max(count, 1), BATCH_ROWS):
        batch = [each[..., start : start + BATCH_ROWS] for each in columns]
        if short := BATCH_ROWS - batch[0].shape[-1]:
            batch = [np.pad(each, [(0, 0)] * (each.ndim - 1) + [(0, short)]) for each in batch]
        parts.append(function(*batch))
    return np.concatenate(parts, axis=-1)[..., :count]


@dataclass(frozen=True)
class Training:
    """Mean squared error on standardised targets, in which NaN is a target that is not known."""

    hidden: tuple[int, ...]
    activation: Literal["relu", "tanh"]
    epochs: int
    rate: float = 1e-3
    batch: int = 128
    decay: float = 0.0  # decoupled weight decay, per unit of `rate`
    patience: int = 20  # epochs without a better validation error
    anneal: bool = False  # let the rate fall to 0 over the epochs

    def fit(
        self,
        inputs: np.ndarray,
        targets: np.ndarray,
        random: np.random.Generator,
        validation: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> tuple[Network, int]:
        """The network, and the epochs that it took. With `validation`, it is the best epoch's."""
        mean, spread = (
            np.nanmean(targets, axis=1, keepdims=True),
            np.nanstd(targets, axis=1, keepdims=True),
        )
        spread = np.where(spread > 0, spread, 1)
        rows = np.ascontiguousarray(
            np.concatenate([inputs, (targets - mean) / spread]).T, "float32"
        )
        sizes = [len(inputs), *self.hidden, len(targets)]
        state = np.zeros((4, sum((a + 1) * b for a, b in pairwise(sizes))), "float32")
        weights, slopes, momentum, variance = state
        layers, gradients = _as_layers(weights, sizes), _as_layers(slopes, sizes)
        for layer in layers:
            layer[:, :-1] = random.normal(0, (2 / sum(layer.shape)) ** 0.5, layer[:, :-1].shape)
        best, least, step = (self._folded(layers, mean, spread), 0), np.inf, 0
        for epoch in range(1, self.epochs + 1):
            rate = self.rate * (1 - (epoch - 1) / self.epochs if self.anneal else 1)
            shuffled = rows[random.permutation(len(rows))]
            for start in range(0, len(rows), self.batch):
                batch, step = shuffled[start : start + self.batch].T, step + 1
                self._backpropagate(layers, gradients, batch[: sizes[0]], batch[sizes[0] :])
                momentum += 0.1 * (slopes - momentum)
                variance += 0.001 * (slopes * slopes - variance)
                size = rate * (1 - 0.999**step) ** 0.5 / (1 - 0.9**step)
                weights -= (
                    size * momentum / (np.sqrt(variance) + 1e-8) + rate * self.decay * weights
                )
            network = self._folded(layers, mean, spread)
            error = (
                -epoch
                if validation is None
                else np.nanmean(np.square((run(network, validation[0]) - validation[1]) / spread))
            )
            if error < least:
                best, least = (network, epoch), error
            elif epoch - best[1] >= self.patience:
                break
        return best

    def _backpropagate(
        self,
        layers: list[np.ndarray],
        gradients: list[np.ndarray],
        inputs: np.ndarray,
        targets: np.ndarray,
    ) -> None:
        flowing = [inputs, _activate(_affine(layers[0], inputs), self.activation)]
        for layer in layers[1:]:
            flowing.append(_affine(layer, flowing[-1]))
        error = (flowing.pop() - targets) * np.float32(2 / targets.size)
        error[error != error] = 0
        for number in reversed(range(len(layers))):
            gradients[number][:, :-1] = error @ flowing[number].T
            gradients[number][:, -1] = error.sum(axis=1)
            if number:
                error = layers[number][:, :-1].T @ error
            if number == 1:
                error *= flowing[1] > 0 if self.activation == "relu" else 1 - flowing[1] ** 2

    def _folded(self, layers: list[np.ndarray], mean: np.ndarray, spread: np.ndarray) -> Network:
        output = layers[1].astype("float64")
        for layer in (*layers[2:], np.hstack([np.diagflat(spread), mean])):
            output = layer[:, :-1] @ output
            output[:, -1] += layer[:, -1]
        return {
            "activation": self.activation,
            "hidden": layers[0].copy(),
            "output": output.astype("float32"),
        }


def _as_layers(flat: np.ndarray, sizes: list[int]) -> list[np.ndarray]:
    shapes = [(outputs, inputs + 1) for inputs, outputs in pairwise(sizes)]
    parts = np.split(flat, np.cumsum([rows * columns for rows, columns in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _affine(layer: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    outputs = layer[:, :-1] @ inputs
    outputs += layer[:, -1:]
    return outputs


def _affine_in_one_order(layer: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """As `_affine`, with each row's terms added in the same order.

    Some processors' BLAS rounds a row by its place in the batch, which the tiling decides.
    """
    dtype = np.result_type(layer, inputs)
    outputs = np.zeros((len(layer), inputs.shape[1]), dtype)
    _add_products(np.array(layer, dtype, order="C"), np.require(inputs, dtype, "CW"), outputs)
    return outputs


@numba.njit(cache=True, nogil=True, fastmath={"contract"})  # fused multiply-add, never reordered
def _add_products(layer: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> None:
    count = len(inputs)
    for unit in range(len(layer)):
        weights, sums = layer[unit], outputs[unit]
        for k in range(0, count - 3, 4):  # four inputs to a pass spare loading and storing the sums
            x0, x1, x2, x3 = inputs[k], inputs[k + 1], inputs[k + 2], inputs[k + 3]
            w0, w1, w2, w3 = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for i in range(len(sums)):
                sums[i] = sums[i] + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i]
        for k in range(count - count % 4, count):
            values, weight = inputs[k], weights[k]
            for i in range(len(sums)):
                sums[i] += weight * values[i]
        sums += weights[count]


def _activate(values: np.ndarray, activation: str) -> np.ndarray:
    return (
        np.maximum(values, 0, out=values) if activation == "relu" else np.tanh(values, out=values)
    )
