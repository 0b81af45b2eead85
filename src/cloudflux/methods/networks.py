"""Small dense neural networks, trained with Adam and run in batches of float32 rows.

A weight matrix is (outputs, inputs + 1), with the biases in its last column.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numba
import numpy as np

from cloudflux.methods.base import State

BATCH_ROWS = 1024  # in prediction
TRAINING_BATCH_ROWS = 128
MAX_DEVIATIONS = 6  # a standardised input is clipped at this many standard deviations

# The weight matrices `hidden` and `output`, and the hidden layer's `activation`. Any further
# hidden layers are linear, so they are multiplied into the output matrix.
Network = State


def fit_scaling(features: np.ndarray, is_class: np.ndarray) -> State:
    """Learn how `scaled` should standardise (feature, row) values. Classes are numbered from 0."""
    continuous = np.ma.masked_invalid(features[~is_class].astype("float64"))
    sd = continuous.std(axis=1).filled(0)
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    return {
        "is_class": is_class.tolist(),
        "mean": continuous.mean(axis=1).filled(0).tolist(),
        "scale": scale.tolist(),
        "has_gaps": np.isnan(features[~is_class]).any(axis=1).tolist(),
        "classes": [int(np.nanmax(numbers, initial=-1)) + 1 for numbers in features[is_class]],
    }


def scaled(scaling: State, features: np.ndarray) -> np.ndarray:
    """Turn features into a network's inputs: standardised values, gap flags, and one-hot classes.

    A gap is replaced by the mean. A feature has a gap flag only if it had gaps in training.
    """
    is_class = np.array(scaling["is_class"], bool)
    continuous = features[~is_class] - np.array(scaling["mean"], "float32")[:, None]
    continuous *= np.array(scaling["scale"], "float32")[:, None]
    gaps = np.isnan(continuous)
    continuous[gaps] = 0
    continuous.clip(-MAX_DEVIATIONS, MAX_DEVIATIONS, out=continuous)
    gap_flags = gaps[np.array(scaling["has_gaps"], bool)]
    one_hot = [
        numbers == np.arange(class_count)[:, None]
        for numbers, class_count in zip(features[is_class], scaling["classes"], strict=True)
    ]
    return np.concatenate([continuous, gap_flags, *one_hot], dtype="float32")


def run(network: Network, inputs: np.ndarray) -> np.ndarray:
    """Compute a network's outputs, as (output, row), from its inputs, as (input, row)."""
    hidden = _affine_in_fixed_order(network["hidden"], inputs)
    _activate(hidden, network["activation"])
    return _affine_in_fixed_order(network["output"], hidden)


def in_batches(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Apply a function to (…, row) arrays, in batches of rows that fit the processor's cache.

    The last batch is padded, since BLAS may round a row differently in a matrix of another size.
    """
    row_count = arrays[0].shape[-1]
    results = []
    for start in range(0, max(row_count, 1), BATCH_ROWS):
        batch = [array[..., start : start + BATCH_ROWS] for array in arrays]
        padding = BATCH_ROWS - batch[0].shape[-1]
        if padding:
            batch = [np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, padding)]) for array in batch]
        results.append(function(*batch))
    return np.concatenate(results, axis=-1)[..., :row_count]


class Trained(NamedTuple):
    """A network, and the number of epochs after which it had these weights."""

    network: Network
    epochs: int


@dataclass(frozen=True)
class Training:
    """The settings for training a network. The loss is the MSE of the standardised targets."""

    hidden: tuple[int, ...]  # the units of each hidden layer
    activation: Literal["relu", "tanh"]  # of the first hidden layer; the others are linear
    epochs: int
    learning_rate: float = 1e-3
    batch_rows: int = TRAINING_BATCH_ROWS
    weight_decay: float = 0.0  # decoupled, per unit of learning rate
    patience: int = 20  # training stops after this many epochs without a lower validation error
    anneal: bool = False  # whether the learning rate falls linearly to 0 over the epochs

    def fit(
        self,
        inputs: np.ndarray,
        targets: np.ndarray,
        random: np.random.Generator,
        validation: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Trained:
        """Train on (input, row) and (output, row) arrays. A target that is NaN is ignored.

        Given `validation` inputs and targets, this returns the epoch with the lowest error on
        them. Otherwise it returns the last epoch.
        """
        mean = np.nanmean(targets, axis=1, keepdims=True)
        sd = np.nanstd(targets, axis=1, keepdims=True)
        sd = np.where(sd > 0, sd, 1)
        rows = np.ascontiguousarray(np.concatenate([inputs, (targets - mean) / sd]).T, "float32")

        sizes = [len(inputs), *self.hidden, len(targets)]
        adam = _Adam(sum((fan_in + 1) * fan_out for fan_in, fan_out in pairwise(sizes)))
        matrices = _as_matrices(adam.weights, sizes)
        gradients = _as_matrices(adam.gradient, sizes)
        for matrix in matrices:  # Glorot's initialisation
            weights = matrix[:, :-1]
            weights[:] = random.normal(0, (2 / sum(matrix.shape)) ** 0.5, weights.shape)

        best = Trained(self._collapsed(matrices, mean, sd), 0)
        lowest_error = np.inf
        for epoch in range(1, self.epochs + 1):
            learning_rate = self.learning_rate
            if self.anneal:
                learning_rate *= 1 - (epoch - 1) / self.epochs
            shuffled = rows[random.permutation(len(rows))]
            for start in range(0, len(rows), self.batch_rows):
                batch = shuffled[start : start + self.batch_rows].T
                self._backpropagate(matrices, gradients, batch[: sizes[0]], batch[sizes[0] :])
                adam.update(learning_rate, self.weight_decay)
            latest = Trained(self._collapsed(matrices, mean, sd), epoch)
            if validation is None:
                best = latest
                continue
            error = np.nanmean(np.square((run(latest.network, validation[0]) - validation[1]) / sd))
            if error < lowest_error:
                best, lowest_error = latest, error
            elif epoch - best.epochs >= self.patience:
                break
        return best

    def _backpropagate(
        self,
        matrices: list[np.ndarray],
        gradients: list[np.ndarray],
        inputs: np.ndarray,
        targets: np.ndarray,
    ) -> None:
        """Fill `gradients` with the loss's gradient with respect to each weight matrix."""
        first_hidden = _activate(_affine(matrices[0], inputs), self.activation)
        activations = [inputs, first_hidden]
        for matrix in matrices[1:]:
            activations.append(_affine(matrix, activations[-1]))
        outputs = activations.pop()
        delta = (outputs - targets) * np.float32(2 / targets.size)
        delta[np.isnan(delta)] = 0
        for depth in reversed(range(len(matrices))):
            gradients[depth][:, :-1] = delta @ activations[depth].T
            gradients[depth][:, -1] = delta.sum(axis=1)
            if depth > 0:
                delta = matrices[depth][:, :-1].T @ delta
            if depth == 1:  # the derivative of the activation
                delta *= first_hidden > 0 if self.activation == "relu" else 1 - first_hidden**2

    def _collapsed(self, matrices: list[np.ndarray], mean: np.ndarray, sd: np.ndarray) -> Network:
        """Multiply the linear matrices, and the return to the targets' units, into one matrix."""
        to_target_units = np.hstack([np.diagflat(sd), mean])
        output = matrices[1].astype("float64")
        for matrix in (*matrices[2:], to_target_units):
            output = matrix[:, :-1] @ output
            output[:, -1] += matrix[:, -1]
        return {
            "activation": self.activation,
            "hidden": matrices[0].copy(),
            "output": output.astype("float32"),
        }


class _Adam:
    """The Adam optimiser (β₁ = 0.9, β₂ = 0.999), with all of a network's weights in one array."""

    def __init__(self, weight_count: int) -> None:
        arrays = np.zeros((4, weight_count), "float32")
        self.weights, self.gradient, self._first_moment, self._second_moment = arrays
        self._updates = 0

    def update(self, learning_rate: float, weight_decay: float) -> None:
        """Move the weights in place, against the present `gradient`."""
        self._updates += 1
        self._first_moment += 0.1 * (self.gradient - self._first_moment)
        self._second_moment += 0.001 * (self.gradient * self.gradient - self._second_moment)
        step_size = learning_rate * (1 - 0.999**self._updates) ** 0.5 / (1 - 0.9**self._updates)
        descent = step_size * self._first_moment / (np.sqrt(self._second_moment) + 1e-8)
        self.weights -= descent + learning_rate * weight_decay * self.weights


def _as_matrices(flat: np.ndarray, sizes: list[int]) -> list[np.ndarray]:
    """Views of a flat array as the weight matrices between units of these numbers."""
    shapes = [(fan_out, fan_in + 1) for fan_in, fan_out in pairwise(sizes)]
    parts = np.split(flat, np.cumsum([rows * columns for rows, columns in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _affine(matrix: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    outputs = matrix[:, :-1] @ inputs
    outputs += matrix[:, -1:]
    return outputs


def _affine_in_fixed_order(matrix: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Like `_affine`, but with every row's terms added in the same order.

    Some processors' BLAS rounds a row by its place in the batch, which the tiling decides.
    """
    dtype = np.result_type(matrix, inputs)
    outputs = np.zeros((len(matrix), inputs.shape[1]), dtype)
    inputs = np.require(inputs, dtype, ["C_CONTIGUOUS", "WRITEABLE"])
    _add_affine(np.array(matrix, dtype, order="C"), inputs, outputs)
    return outputs


@numba.njit(cache=True, nogil=True, fastmath={"contract"})  # fused multiply-add, never reordered
def _add_affine(matrix: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> None:
    count = len(inputs)
    for unit in range(len(matrix)):
        weights, sums = matrix[unit], outputs[unit]
        for k in range(0, count - 3, 4):  # four inputs at a time save loading and storing the sums
            x0, x1, x2, x3 = inputs[k], inputs[k + 1], inputs[k + 2], inputs[k + 3]
            w0, w1, w2, w3 = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for row in range(len(sums)):
                sums[row] = sums[row] + w0 * x0[row] + w1 * x1[row] + w2 * x2[row] + w3 * x3[row]
        for k in range(count - count % 4, count):
            values, weight = inputs[k], weights[k]
            for row in range(len(sums)):
                sums[row] += weight * values[row]
        sums += weights[count]  # the bias


def _activate(values: np.ndarray, activation: str) -> np.ndarray:
    """Apply the activation function in place, and return the same array."""
    if activation == "relu":
        return np.maximum(values, 0, out=values)
    return np.tanh(values, out=values)
