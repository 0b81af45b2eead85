"""One layer of tanh units, trained with Bayesian regularisation (MacKay 1992).

Levenberg-Marquardt minimises `SSE + penalty * |weights|²`. After each step the penalty is
re-estimated from the evidence, so no data are set aside for early stopping.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

UNITS = 10
MAX_STEPS = 40
_TOLERANCE = 5e-4  # a step that lowers the objective by a smaller share is the last


@dataclass(frozen=True, eq=False)
class Network:
    """`low` and `high` scale each input, and last the output, to [-1, 1].

    `weights` are each unit's input weights and bias, then the output's weights and bias.
    `effective` is how many of them the data determine.
    """

    low: np.ndarray
    high: np.ndarray
    weights: np.ndarray
    effective: float

    @classmethod
    def trained(
        cls, inputs: np.ndarray, target: np.ndarray, seed: int, start: "Network | None" = None
    ) -> Self:
        """`inputs` are (input, row). A network for a like task is a quicker `start`."""
        both = np.vstack([inputs, target]).astype("float64")
        low, high = both.min(axis=1), both.max(axis=1)
        scaled = _scaled(both, low, high)
        count = UNITS * (len(inputs) + 2) + 1
        weights = start.weights if start else np.random.default_rng(seed).normal(0, 0.4, count)
        return cls(low, high, *_descend(weights, scaled[:-1], scaled[-1]))

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        low, high, weights = (np.array(content[key]) for key in ("low", "high", "weights"))
        return cls(low, high, weights, content["effective"])

    def to_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """Summed term by term: a matrix product would round a row by its place in the tile."""
        scaled = _scaled(inputs, self.low[:-1], self.high[:-1])
        inner, outer = _split(self.weights)
        output = np.full(inputs.shape[1], outer[-1])
        for unit, weight in zip(inner, outer[:-1], strict=True):
            total = np.full(inputs.shape[1], unit[-1])
            for line, factor in zip(scaled, unit[:-1], strict=True):
                total += factor * line
            output += weight * np.tanh(total)
        return self.low[-1] + (output + 1) / 2 * (self.high[-1] - self.low[-1])

    def is_outside(self, inputs: np.ndarray) -> np.ndarray:
        """Whether any input lies beyond what it was trained on."""
        return np.any((inputs < self.low[:-1, None]) | (inputs > self.high[:-1, None]), axis=0)


def _scaled(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """What never varied in training is 0, so that it has no say."""
    span = np.where(high > low, high - low, np.inf)
    return (2 * values - (low + high)[:, None]) / span[:, None]


def _split(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return weights[: -UNITS - 1].reshape(UNITS, -1), weights[-UNITS - 1 :]


def _descend(
    weights: np.ndarray, inputs: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, float]:
    inputs = np.vstack([inputs, np.ones(len(target))])
    jacobian = np.ones((len(weights), len(target)))

    def forward(trial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inner, outer = _split(trial)
        hidden = np.tanh(inner @ inputs)
        return hidden, target - outer[:-1] @ hidden - outer[-1]

    hidden, errors = forward(weights)
    penalty, damping, effective = 0.02, 0.1, float(len(weights))
    for _ in range(MAX_STEPS):
        slopes = _split(weights)[1][:-1, None] * (1 - hidden**2)
        np.multiply(slopes[:, None], inputs, out=jacobian[: -UNITS - 1].reshape(-1, *inputs.shape))
        jacobian[-UNITS - 1 : -1] = hidden
        curvatures, axes = np.linalg.eigh(jacobian @ jacobian.T)
        curvatures = np.maximum(curvatures, 0)
        downhill = axes.T @ (jacobian @ errors - penalty * weights)
        before = errors @ errors + penalty * weights @ weights
        while True:
            trial = weights + axes @ (downhill / (curvatures + penalty + damping))
            hidden, errors = forward(trial)
            if (after := errors @ errors + penalty * trial @ trial) < before:
                break
            if (damping := damping * 5) > 1e10:
                return weights, effective
        weights, was_bold, damping = trial, damping < 1, damping / 5
        effective = float((curvatures / (curvatures + penalty)).sum())
        noise = errors @ errors / max(len(target) - effective, 1)
        penalty = max(noise * effective / max(weights @ weights, 1e-12), 1e-9)
        if was_bold and before - after < _TOLERANCE * before:
            break
    return weights, effective
