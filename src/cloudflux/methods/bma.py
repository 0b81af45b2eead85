"""Bayesian model averaging (Raftery et al. 2005), with gaps as in Fraley et al. (2010)."""

import numba
import numpy as np

from cloudflux.methods.availability import availability
from cloudflux.methods.base import PerFlux, State, TooFewRows, weights_line
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Rows

MIN_ROWS = 5
MIN_WEIGHT = 1e-6  # so that a product that is alone in a cell is still used
MAX_ITERATIONS = 1000
_TERMS = ("intercept", "slope", "weights", "variance")


class Bma(PerFlux):
    """A Gaussian mixture centred on the products, each corrected linearly against the towers."""

    reference = "Raftery et al. 2005, Mon. Weather Rev. 133, 1155"

    def fit_flux(self, flux: str, rows: Rows) -> State:
        present = np.isfinite(rows.products.values)
        seen = np.flatnonzero(present.sum(axis=1) >= MIN_ROWS)
        if not len(seen):
            raise TooFewRows(
                f"too few tower values of {flux} have a product beside them. Add towers."
            )
        rows = rows.take(present[seen].any(axis=0))
        products, observed = rows.products.values[seen].astype("float64"), rows.observed
        present, lines = np.isfinite(products), np.zeros((len(seen), 2))
        for line, values, known in zip(lines, products, present, strict=True):
            x, y = values[known] - values[known].mean(), observed[known]
            line[1] = x @ y / (x @ x) if x.any() else 0.0
            line[0] = y.mean() - line[1] * values[known].mean()
        squares = np.nan_to_num(np.square(lines[:, :1] + lines[:, 1:] * products - observed))
        terms = *lines.T, *_mixture(squares, present, 1e-9 * observed.var() + 1e-12)
        names = [rows.products.names[number] for number in seen]
        return {
            key: dict(zip(names, values.tolist(), strict=True))
            for key, values in zip(_TERMS, terms, strict=True)
        }

    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        terms = np.array(
            [
                [self.state[flux][key].get(name, 0.0) for name in rows.products.names]
                for key in _TERMS
            ]
        )
        sources = availability(rows.products.values)
        sources &= sum(1 << bit for bit in np.flatnonzero(terms[2]).tolist())
        estimate, sd = np.empty((2, len(rows)), "float32")
        _mix(rows.products.values, sources, terms, estimate, sd)
        return {"": estimate, "sd": sd, "sources": sources}

    def flux_layers(self, flux: str) -> list[Layer]:
        return [
            Layer.like(flux, "sd", "standard deviation of the mixture for {}"),
            Layer.sources(flux, self.schema.products[flux]),
        ]

    def importance(self, flux: str) -> dict[str, float]:
        return dict(self.state[flux]["weights"])

    def summary(self) -> list[str]:
        return [weights_line(flux, state["weights"]) for flux, state in self.state.items()]


def _mixture(
    squares: np.ndarray, present: np.ndarray, least_variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Weights and variances by expectation-maximisation. A row's weights are rescaled to sum to 1
    over the products that it has."""
    weights = np.full(len(squares), 1 / len(squares))
    variance, last = np.maximum(squares.sum(axis=1) / present.sum(axis=1), least_variance), -np.inf
    for _ in range(MAX_ITERATIONS):
        logs = np.where(
            present,
            np.log(weights / np.sqrt(variance))[:, None] - squares / (2 * variance[:, None]),
            -np.inf,
        )
        densities, offered = np.exp(logs - logs.max(axis=0)), weights @ present
        likelihood = np.mean(logs.max(axis=0) + np.log(densities.sum(axis=0) / offered))
        if likelihood - last < 1e-8:
            break
        shares, last = densities / densities.sum(axis=0), likelihood
        weights = shares.sum(axis=1) / (present / offered).sum(axis=1)
        weights = np.maximum(weights / weights.sum(), MIN_WEIGHT)
        variance = np.maximum(
            (shares * squares).sum(axis=1) / (shares.sum(axis=1) + 1e-300), least_variance
        )
    return weights / weights.sum(), variance


@numba.njit(cache=True, nogil=True)
def _mix(
    products: np.ndarray,
    sources: np.ndarray,
    terms: np.ndarray,
    estimate: np.ndarray,
    sd: np.ndarray,
) -> None:
    """The variance is the spread between the products plus the weighted variance within them."""
    intercept, slope, weights, variance = terms[0], terms[1], terms[2], terms[3]
    for row in range(len(sources)):
        if not sources[row]:
            estimate[row] = sd[row] = np.nan
            continue
        total = mean = square = 0.0
        for product in range(len(products)):
            if sources[row] >> product & 1:
                corrected = intercept[product] + slope[product] * products[product, row]
                total += weights[product]
                mean += weights[product] * corrected
                square += weights[product] * (corrected * corrected + variance[product])
        estimate[row] = mean / total
        sd[row] = np.sqrt(max(square / total - (mean / total) ** 2, 0.0))
