"""A neural network with one hidden layer, trained with Bayesian regularisation (MacKay 1992).

Levenberg-Marquardt minimises the sum of squared errors plus `penalty * |weights|²`. After each
step the penalty is estimated again from the evidence, so no data are set aside for early stopping.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

HIDDEN_UNITS = 10
MAX_STEPS = 40

_OUTPUT_WEIGHTS = HIDDEN_UNITS + 1  # one for each hidden unit, and the bias
_INITIAL_WEIGHT_SD = 0.4
_INITIAL_PENALTY = 0.02
_INITIAL_DAMPING = 0.1
_DAMPING_FACTOR = 5
_MAX_DAMPING = 1e10
_TOLERANCE = 5e-4  # training ends when a step lowers the objective by a smaller share than this


@dataclass(frozen=True, eq=False)
class Network:
    """A trained network with one hidden layer of tanh units and one linear output."""

    # The training range of each input and, last, of the output. Each range is scaled to [-1, 1].
    low: np.ndarray
    high: np.ndarray
    # Each hidden unit's input weights and bias, then the output layer's weights and bias.
    weights: np.ndarray
    # The effective number of parameters: how many of the weights the data determine.
    effective: float

    @classmethod
    def train(
        cls, inputs: np.ndarray, target: np.ndarray, seed: int, start: "Network | None" = None
    ) -> Self:
        """Train a network on `inputs` of (input, row).

        Training is quicker from the weights of `start`, a network for a similar task.
        """
        variables = np.vstack([inputs, target]).astype("float64")
        low, high = variables.min(axis=1), variables.max(axis=1)
        scaled = _scale(variables, low, high)
        if start:
            weights = start.weights
        else:
            weight_count = HIDDEN_UNITS * (len(inputs) + 1) + _OUTPUT_WEIGHTS
            weights = np.random.default_rng(seed).normal(0, _INITIAL_WEIGHT_SD, weight_count)
        weights, effective = _levenberg_marquardt(weights, scaled[:-1], scaled[-1])
        return cls(low, high, weights, effective)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        low, high, weights = (np.array(content[key]) for key in ("low", "high", "weights"))
        return cls(low, high, weights, content["effective"])

    def to_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """The output for `inputs` of (input, row), in the target's units."""
        scaled = _scale(inputs, self.low[:-1], self.high[:-1])
        hidden_weights, output_weights = _split_weights(self.weights)
        # The terms are added one by one. With a matrix product, the rounding of a row would depend
        # on its position in the tile.
        output = np.full(inputs.shape[1], output_weights[-1])
        for unit_weights, output_weight in zip(hidden_weights, output_weights[:-1], strict=True):
            weighted_sum = np.full(inputs.shape[1], unit_weights[-1])
            for values, input_weight in zip(scaled, unit_weights[:-1], strict=True):
                weighted_sum += input_weight * values
            output += output_weight * np.tanh(weighted_sum)
        return self.low[-1] + (output + 1) / 2 * (self.high[-1] - self.low[-1])

    def extrapolates(self, inputs: np.ndarray) -> np.ndarray:
        """Whether any input of each row lies outside the training range."""
        return np.any((inputs < self.low[:-1, None]) | (inputs > self.high[:-1, None]), axis=0)


def _scale(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Map each variable's range to [-1, 1]. One that was constant in training becomes 0."""
    span = np.where(high > low, high - low, np.inf)
    return (2 * values - (low + high)[:, None]) / span[:, None]


def _split_weights(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hidden layer's matrix of (unit, input), and the output layer's vector. Biases last."""
    return weights[:-_OUTPUT_WEIGHTS].reshape(HIDDEN_UNITS, -1), weights[-_OUTPUT_WEIGHTS:]


def _forward(
    weights: np.ndarray, inputs: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The hidden layer's activations, and the errors. The last input is the constant 1."""
    hidden_weights, output_weights = _split_weights(weights)
    activations = np.tanh(hidden_weights @ inputs)
    return activations, target - output_weights[:-1] @ activations - output_weights[-1]


def _update_jacobian(
    jacobian: np.ndarray, weights: np.ndarray, inputs: np.ndarray, activations: np.ndarray
) -> None:
    """Write the output's derivatives by (weight, row). That of the output bias is always 1."""
    _, output_weights = _split_weights(weights)
    unit_slopes = output_weights[:-1, None] * (1 - activations**2)
    of_hidden_layer = jacobian[:-_OUTPUT_WEIGHTS].reshape(-1, *inputs.shape)
    np.multiply(unit_slopes[:, None], inputs, out=of_hidden_layer)
    jacobian[-_OUTPUT_WEIGHTS:-1] = activations


def _levenberg_marquardt(
    weights: np.ndarray, inputs: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, float]:
    """Train from these weights, and return the new ones and the effective number of parameters."""
    inputs = np.vstack([inputs, np.ones(len(target))])
    jacobian = np.ones((len(weights), len(target)))
    activations, errors = _forward(weights, inputs, target)
    penalty = _INITIAL_PENALTY
    damping = _INITIAL_DAMPING
    effective = float(len(weights))
    for _ in range(MAX_STEPS):
        # In the eigenvectors of the Gauss-Newton Hessian, trying another damping is a division.
        _update_jacobian(jacobian, weights, inputs, activations)
        eigenvalues, eigenvectors = np.linalg.eigh(jacobian @ jacobian.T)
        eigenvalues = np.maximum(eigenvalues, 0)
        descent = eigenvectors.T @ (jacobian @ errors - penalty * weights)
        objective = errors @ errors + penalty * weights @ weights

        # Raise the damping, which shortens the step, until the step lowers the objective.
        while True:
            trial = weights + eigenvectors @ (descent / (eigenvalues + penalty + damping))
            activations, errors = _forward(trial, inputs, target)
            trial_objective = errors @ errors + penalty * trial @ trial
            if trial_objective < objective:
                break
            damping *= _DAMPING_FACTOR
            if damping > _MAX_DAMPING:
                return weights, effective
        weights = trial
        was_lightly_damped = damping < 1
        damping /= _DAMPING_FACTOR

        # MacKay's update of the penalty.
        effective = float((eigenvalues / (eigenvalues + penalty)).sum())
        noise_variance = errors @ errors / max(len(target) - effective, 1)
        penalty = max(noise_variance * effective / max(weights @ weights, 1e-12), 1e-9)

        # A heavily damped step gains little even far from the minimum, so it does not end training.
        if was_lightly_damped and objective - trial_objective < _TOLERANCE * objective:
            break
    return weights, effective
