"""Bayesian model averaging (Raftery et al. 2005), with gaps as in Fraley et al. (2010)."""

import numba
import numpy as np

from cloudflux.methods.availability import availability, mask_of
from cloudflux.methods.base import PerFlux, State, TooFewRows, weights_line
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Rows

MIN_ROWS = 5  # a product with fewer values at the towers is left out
MIN_WEIGHT = 1e-6  # so that a product that is alone in a cell is still used
MAX_ITERATIONS = 1000
_TOLERANCE = 1e-8  # fitting stops when the mean log-likelihood gains less than this
_PARAMETERS = ("intercept", "slope", "weights", "variance")  # the keys of the state


class Bma(PerFlux):
    """A Gaussian mixture centred on the products, each corrected linearly against the towers."""

    reference = "Raftery et al. 2005, Mon. Weather Rev. 133, 1155"

    def fit_flux(self, flux: str, rows: Rows) -> State:
        present = np.isfinite(rows.products.values)
        used = np.flatnonzero(present.sum(axis=1) >= MIN_ROWS)
        if not len(used):
            raise TooFewRows(
                f"too few tower values of {flux} have a product beside them. Add towers."
            )
        rows = rows.take(present[used].any(axis=0))
        products = rows.products.values[used].astype("float64")
        observed = rows.observed

        intercept, slope = np.array([_regress(product, observed) for product in products]).T
        corrected = intercept[:, None] + slope[:, None] * products
        squared_errors = np.nan_to_num(np.square(corrected - observed))
        min_variance = 1e-9 * observed.var() + 1e-12  # for a product that fits exactly
        weights, variance = _fit_mixture(squared_errors, np.isfinite(products), min_variance)

        names = [rows.products.names[product] for product in used]
        return {
            key: dict(zip(names, values.tolist(), strict=True))
            for key, values in zip(_PARAMETERS, (intercept, slope, weights, variance), strict=True)
        }

    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        state, names = self.state[flux], rows.products.names
        parameters = np.array(
            [[state[key].get(name, 0.0) for name in names] for key in _PARAMETERS]
        )
        weights = parameters[_PARAMETERS.index("weights")]
        sources = availability(rows.products.values)
        sources &= mask_of(np.flatnonzero(weights).tolist())
        estimate, sd = np.empty((2, len(rows)), "float32")
        _mix(rows.products.values, sources, parameters, estimate, sd)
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


def _regress(product: np.ndarray, observed: np.ndarray) -> tuple[float, float]:
    """The intercept and slope of the observations against one product, by least squares."""
    present = np.isfinite(product)
    product, observed = product[present], observed[present]
    anomalies = product - product.mean()
    slope = anomalies @ observed / (anomalies @ anomalies) if anomalies.any() else np.float64(0)
    return observed.mean() - slope * product.mean(), slope


def _fit_mixture(
    squared_errors: np.ndarray, present: np.ndarray, min_variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit each product's weight and variance by expectation-maximisation.

    The arrays are (product, row). In each row, the weights of the products that are present are
    rescaled to sum to 1.
    """
    weights = np.full(len(squared_errors), 1 / len(squared_errors))
    variance = np.maximum(squared_errors.sum(axis=1) / present.sum(axis=1), min_variance)
    previous_likelihood = -np.inf
    for _ in range(MAX_ITERATIONS):
        # Expectation: how likely each product is to be the best one in each row.
        log_scale = np.log(weights / np.sqrt(variance))[:, None]
        log_densities = np.where(
            present, log_scale - squared_errors / (2 * variance[:, None]), -np.inf
        )
        largest = log_densities.max(axis=0)  # taken out, so that the densities do not underflow
        densities = np.exp(log_densities - largest)
        weight_present = weights @ present
        likelihood = np.mean(largest + np.log(densities.sum(axis=0) / weight_present))
        if likelihood - previous_likelihood < _TOLERANCE:
            break
        previous_likelihood = likelihood
        membership = densities / densities.sum(axis=0)

        # Maximisation.
        weights = membership.sum(axis=1) / (present / weight_present).sum(axis=1)
        weights = np.maximum(weights / weights.sum(), MIN_WEIGHT)
        variance = (membership * squared_errors).sum(axis=1) / (membership.sum(axis=1) + 1e-300)
        variance = np.maximum(variance, min_variance)
    return weights / weights.sum(), variance


@numba.njit(cache=True, nogil=True)
def _mix(
    products: np.ndarray,
    sources: np.ndarray,
    parameters: np.ndarray,
    estimate: np.ndarray,
    sd: np.ndarray,
) -> None:
    """Fill `estimate` and `sd` with the mixture's mean and standard deviation.

    Its variance is the spread between the products plus the weighted variance within them.
    """
    intercept, slope, weights, variance = parameters[0], parameters[1], parameters[2], parameters[3]
    for row in range(len(sources)):
        if not sources[row]:
            estimate[row] = sd[row] = np.nan
            continue
        total_weight = total = squares = 0.0
        for product in range(len(products)):
            if sources[row] >> product & 1:
                corrected = intercept[product] + slope[product] * products[product, row]
                total_weight += weights[product]
                total += weights[product] * corrected
                squares += weights[product] * (corrected * corrected + variance[product])
        estimate[row] = total / total_weight
        sd[row] = np.sqrt(max(squares / total_weight - (total / total_weight) ** 2, 0.0))
