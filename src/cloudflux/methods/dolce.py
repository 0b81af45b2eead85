"""The optimal linear combination of Hobeichi et al. (2018), after Bishop and Abramowitz (2013).

With products x and tower observations y, the bias b, the error covariance A, the weights w, the
estimate μ and its standard error σ are

    b = mean(x - y)          A = cov(x - b - y)          w = A⁻¹1 / (1ᵀA⁻¹1)
    μ = Σ w (x - b)          σ = β √(Σ v (z - μ)²)

z is the corrected products, with their spread stretched by α until the variance weights v are all
non-negative. β makes the mean of σ² at the towers equal to the squared error there.

A *pattern* is a set of available products, written as a bit mask. Every term above is a quadratic
form in (1, x, y). So the state keeps only the sums of their cross-products for each pattern, and
the fit for any pattern follows from those.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numba
import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.job.section import Number, Section
from cloudflux.methods.availability import availability, mask_of, products_in
from cloudflux.methods.base import PerFlux, State, TooFewRows, weights_line
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Places, Rows, distinct_classes
from cloudflux.variables import FLUXES, WATTS_PER_MM_A_DAY
from cloudflux.wording import suggestion

_RELIABILITY_CLASSES = ("no_value", "low", "medium", "high")
_NO_VALUE, _LOW, _MEDIUM, _HIGH = range(4)
_SMALL_FLUX, _SMALL_ERROR = 5, 10  # W m-2: the limits of medium reliability

_MAX_RUN = 256  # the most rows that the kernel merges in one pass
# The kernel's coefficients for a fit: b, w and v for every product, and then these four.
_ALPHA, _BETA, _FIXED_SD, _USED_MASK = range(-4, 0)

# The sums of cross-products of (1, x, y), as nested lists, by the pattern's mask as text.
SumsByPattern = dict[str, Any]


@dataclass(frozen=True)
class LinearFit:
    """The fit for one pattern of available products."""

    products: list[int]  # their numbers
    rows: float  # how many tower values it is fitted on
    bias: np.ndarray
    weights: np.ndarray
    alpha: float
    beta: float  # 0 if the products have no spread, as when there is one; σ is then `error`
    error: float  # the root-mean-square error at the towers

    @classmethod
    def from_sums(cls, sums: np.ndarray, products: list[int]) -> Self:
        """Fit some of the products, from the sums of cross-products of (1, x, y)."""
        count = len(products)
        rows = sums[0, 0]
        product_terms = np.array(products) + 1
        bias = (sums[0, product_terms] - sums[0, -1]) / rows

        # `corrected`, `errors` and `departures` are linear combinations of (1, x, y).
        identity = np.eye(len(sums))
        corrected = identity[product_terms] - np.outer(bias, identity[0])
        errors = corrected - identity[-1]
        covariance = errors @ sums @ errors.T / (rows - 1)
        # The lower limits keep rounding noise from being taken for the size of the errors.
        scale = max(covariance.max(), 1e-6 * sums[-1, -1] / rows, 1e-12)
        weights = _optimal_weights(covariance / scale)
        variance = max(weights @ covariance @ weights, 0.0)

        alpha = 1 - count * min(weights.min(), 0.0)
        departures = (alpha * np.eye(count) + (1 - alpha) / count - weights) @ corrected  # z - μ
        squared_departures = np.diag(departures @ sums @ departures.T)
        spread = _variance_weights(weights, alpha) @ squared_departures / rows
        beta = np.sqrt(variance / spread) if spread > 1e-9 * scale else 0.0
        error = np.sqrt(variance)
        return cls(products, rows, bias, weights, float(alpha), float(beta), float(error))


class Dolce(PerFlux):
    """Bias-corrected products, weighted by the covariance of their errors at the towers."""

    reference = "Hobeichi et al. 2018, Hydrol. Earth Syst. Sci. 22, 1317"

    class Options(Section):
        group: str | None = None
        """Fit weights for each class of this driver, or for each `season`."""
        bins: tuple[Number, ...] = ()
        """The limits of the classes, when that driver is continuous, such as an aridity index."""
        shrinkage: Annotated[Number, Field(gt=0)] = 200
        """How strongly each group is pulled toward the global fit, as a number of rows."""

    def check(self) -> None:
        super().check()
        group, drivers = self.options.group, self.schema.drivers
        if group not in (None, "season", *drivers):
            raise InputError(
                f"`group` {group!r} is not a driver. {suggestion(group, ['season', *drivers])}"
            )
        if group in drivers and group not in self.schema.categorical and not self.options.bins:
            raise InputError(f"`group` {group!r} is not categorical. Add `bins` to divide it.")

    def fit_flux(self, flux: str, rows: Rows) -> State:
        masks = availability(rows.products.values)
        codes = self._group_codes(rows)
        terms = np.nan_to_num(np.vstack([np.ones(len(rows)), rows.products.values, rows.observed]))
        state: State = {"sums": _sums_by_pattern(terms, masks, masks > 0), "groups": []}
        if codes is not None:
            state["groups"] = [
                {"code": code, "sums": _sums_by_pattern(terms, masks, codes == code)}
                for code in distinct_classes(codes)
            ]

        names = rows.products.names
        fit = _fit_pattern(state["sums"], mask_of(list(range(len(names)))))
        if fit is None:
            raise TooFewRows(
                f"only {int((masks > 0).sum())} tower values of {flux} have a product "
                "beside them. Add towers."
            )
        used = [names[product] for product in fit.products]
        readable = {  # for people to read: predictions use only the sums
            "weights": dict(zip(used, fit.weights.tolist(), strict=True)),
            "bias": dict(zip(used, fit.bias.tolist(), strict=True)),
            "alpha": fit.alpha,
            "beta": fit.beta,
            "error": fit.error,
            "rows": int(fit.rows),
        }
        return readable | state

    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        products = rows.products.values
        masks = availability(products)
        groups = self._group_numbers(flux, rows)

        # Number the (group, pattern) pairs that occur, and fit only those.
        group_count = len(self.state[flux]["groups"]) + 1
        fit_numbers = np.zeros((group_count, 1 << len(products)), "int32")
        _mark_patterns(masks, groups, fit_numbers)
        pairs = np.argwhere(fit_numbers).tolist()
        fit_numbers[fit_numbers > 0] = np.arange(len(pairs))
        coefficients = np.array([self._coefficients(flux, group, mask) for group, mask in pairs])
        coefficients = coefficients.reshape(-1, _coefficient_count(len(products)))

        estimate, sd = np.empty((2, len(rows)), "float32")
        _merge(products, masks, groups, fit_numbers, coefficients, estimate, sd)
        return {"": estimate, "sd": sd, "sources": masks}

    def flux_layers(self, flux: str) -> list[Layer]:
        return [
            Layer.like(flux, "sd", "standard error of {}"),
            Layer.sources(flux, self.schema.products[flux]),
            Layer.flags(
                f"{flux}_reliability",
                f"reliability of {FLUXES[flux].long_name}",
                _RELIABILITY_CLASSES,
                is_static=True,
            ),
        ]

    def mean_layers(self) -> list[str]:
        return [name for flux in self.schema.fluxes for name in (flux, f"{flux}_sd")]

    def maps(self, places: Places, means: Prediction) -> Prediction:
        return {
            f"{flux}_reliability": reliability(flux, means[flux], means[f"{flux}_sd"])
            for flux in self.schema.fluxes
        }

    def importance(self, flux: str) -> dict[str, float]:
        return {name: abs(weight) for name, weight in self.state[flux]["weights"].items()}

    def summary(self) -> list[str]:
        return [weights_line(flux, state["weights"]) for flux, state in self.state.items()]

    def _group_codes(self, rows: Rows) -> np.ndarray | None:
        """Each row's class, bin or season, with NaN for a gap; or None with no `group` option."""
        name = self.options.group
        if name is None:
            return None
        if name not in self.schema.drivers:
            return self._seasons(rows.places)
        values = rows.drivers[name].astype("float64")
        if not self.options.bins:
            return values
        return np.where(np.isnan(values), np.nan, np.digitize(values, sorted(self.options.bins)))

    def _seasons(self, places: Places) -> np.ndarray:
        """0 for winter to 3 for autumn. Winter starts in December, or in June in the south."""
        months_since_december = places["time"].astype("datetime64[M]").astype("int64") + 1
        shift = np.where(places["lat"] < 0, 6, 0) if self.schema.has_places else 0
        return ((months_since_december + shift) % 12 // 3).astype("float64")

    def _group_numbers(self, flux: str, rows: Rows) -> np.ndarray:
        """Each row's fitted group, counted from 1, or 0 for the global fit.

        The array is empty if there are no groups.
        """
        codes = self._group_codes(rows)
        groups = self.state[flux]["groups"]
        if codes is None or not groups:
            return np.zeros(0, "int64")
        fitted_codes = np.array([group["code"] for group in groups])
        positions = np.searchsorted(fitted_codes, codes).clip(max=len(fitted_codes) - 1)
        return np.where(fitted_codes[positions] == codes, positions + 1, 0)

    def _coefficients(self, flux: str, group: int, mask: int) -> np.ndarray:
        """The kernel's coefficients for one group and pattern, which are fitted on first use."""
        key = (flux, group, mask)
        if key not in self.scratch:
            state = self.state[flux]
            group_sums = state["groups"][group - 1]["sums"] if group else None
            fit = _fit_pattern(state["sums"], mask, group_sums, self.options.shrinkage)
            # Other threads may read the cache, so an entry goes in only when it is complete.
            self.scratch[key] = _as_coefficients(fit, len(self.schema.products[flux]))
        return self.scratch[key]


def reliability(flux: str, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Classify time means: high where σ ≤ |μ|, else medium where |μ| < 5 and σ < 10, else low.

    Those two limits were published in W m-2, so a carbon flux is never medium.

    >>> reliability("le", np.array([40, 3, 8, np.nan]), np.array([20, 6, 9, np.nan])).tolist()
    [3, 2, 1, 0]
    """
    one_watt = {"W m-2": 1.0, "mm day-1": 1 / WATTS_PER_MM_A_DAY}.get(FLUXES[flux].units, 0.0)
    is_high = sd <= np.abs(mean)
    is_small = (np.abs(mean) < _SMALL_FLUX * one_watt) & (sd < _SMALL_ERROR * one_watt)
    classes = np.select([is_high, is_small, ~np.isnan(mean)], [_HIGH, _MEDIUM, _LOW], _NO_VALUE)
    return classes.astype("uint8")


def _optimal_weights(covariance: np.ndarray) -> np.ndarray:
    """Solve for w as a constrained least-squares problem, which works even if A is singular."""
    size = len(covariance) + 1  # the last unknown is the Lagrange multiplier of Σ w = 1
    system = np.ones((size, size))
    system[:-1, :-1] = covariance
    system[-1, -1] = 0
    return np.linalg.lstsq(system, np.eye(size)[-1], rcond=1e-9)[0][:-1]


def _variance_weights(weights: np.ndarray, alpha: float) -> np.ndarray:
    return np.maximum(weights + (alpha - 1) / len(weights), 0) / alpha


def _sums_by_pattern(terms: np.ndarray, masks: np.ndarray, included: np.ndarray) -> SumsByPattern:
    sums = {}
    for mask in np.unique(masks[included]):
        if mask:
            pattern_terms = terms[:, included & (masks == mask)]
            sums[str(mask)] = (pattern_terms @ pattern_terms.T).tolist()
    return sums


def _sums_with(by_pattern: SumsByPattern, mask: int) -> list[Any]:
    """The sums of every pattern that has all the products of `mask`."""
    return [sums for pattern, sums in by_pattern.items() if int(pattern) & mask == mask]


def _fit_pattern(
    global_sums: SumsByPattern,
    mask: int,
    group_sums: SumsByPattern | None = None,
    shrinkage: float = 0,
) -> LinearFit | None:
    """Fit on the tower rows that have all of the pattern's products.

    While those are too few, the product with the fewest values at the towers is left out. The
    result is None if no product remains.
    """

    def rows_with(required: int) -> float:
        return sum(sums[0][0] for sums in _sums_with(global_sums, required))

    def total(by_pattern: SumsByPattern) -> Any:
        return sum(np.array(sums) for sums in _sums_with(by_pattern, mask))

    all_rows = rows_with(0)
    while mask:
        products = products_in(mask)
        # k products need 3k + 3 rows, or 2k if there are no other rows.
        min_rows = max(min(3 * len(products) + 3, all_rows), 2 * len(products))
        if rows_with(mask) >= min_rows:
            sums = total(global_sums)
            if group_sums is not None:
                sums = total(group_sums) + sums * max(shrinkage, 2) / rows_with(mask)
            return LinearFit.from_sums(sums, products)
        rarest = min(reversed(products), key=lambda product: rows_with(1 << product))
        mask &= ~(1 << rarest)
    return None


def _coefficient_count(product_count: int) -> int:
    return 3 * product_count + 4


def _as_coefficients(fit: LinearFit | None, product_count: int) -> np.ndarray:
    """Lay out a fit for the kernel. With no fit, no product is marked as used."""
    coefficients = np.zeros(_coefficient_count(product_count))
    if fit:
        by_product = coefficients[:_ALPHA].reshape(3, product_count)
        variance_weights = _variance_weights(fit.weights, fit.alpha)
        by_product[:, fit.products] = fit.bias, fit.weights, variance_weights
        coefficients[_ALPHA] = fit.alpha
        coefficients[_BETA] = fit.beta
        coefficients[_FIXED_SD] = 0.0 if fit.beta else fit.error
        coefficients[_USED_MASK] = mask_of(fit.products)
    return coefficients


@numba.njit(cache=True, nogil=True)
def _mark_patterns(masks: np.ndarray, groups: np.ndarray, occurs: np.ndarray) -> None:
    """Set `occurs[group, mask]` to 1 for every row that has a product."""
    for row in range(len(masks)):
        if masks[row]:
            occurs[groups[row] if len(groups) else 0, masks[row]] = 1


@numba.njit(cache=True, nogil=True)
def _merge(
    products: np.ndarray,
    masks: np.ndarray,
    groups: np.ndarray,
    fit_numbers: np.ndarray,
    coefficients: np.ndarray,
    estimate: np.ndarray,
    sd: np.ndarray,
) -> None:
    """Fill `estimate` and `sd`, and reduce `masks` to the products that were used.

    Neighbouring rows mostly share a fit, so each run of them is merged in one vectorised pass.
    """
    count = len(products)
    merged = np.empty(_MAX_RUN)  # μ
    unweighted = np.empty(_MAX_RUN)  # Σ (x - b)
    spread = np.empty(_MAX_RUN)  # Σ v (z - μ)²
    start = 0
    while start < len(masks):
        mask = masks[start]
        group = groups[start] if len(groups) else 0
        end = start + 1
        limit = min(start + _MAX_RUN, len(masks))
        while end < limit and masks[end] == mask and (not len(groups) or groups[end] == group):
            end += 1
        length = end - start
        fit = fit_numbers[group, mask]
        used = int(coefficients[fit, _USED_MASK]) if mask else 0
        run_estimate, run_sd, run_masks = estimate[start:end], sd[start:end], masks[start:end]
        for i in range(length):
            run_masks[i] = used
        if not used:
            for i in range(length):
                run_estimate[i] = run_sd[i] = np.nan
            start = end
            continue

        for i in range(length):
            merged[i] = unweighted[i] = spread[i] = 0.0
        used_count = 0
        for product in range(count):
            if used >> product & 1:
                values = products[product, start:end]
                bias = coefficients[fit, product]
                weight = coefficients[fit, count + product]
                used_count += 1
                for i in range(length):
                    merged[i] += weight * (values[i] - bias)
                    unweighted[i] += values[i] - bias

        alpha = coefficients[fit, _ALPHA]
        beta = coefficients[fit, _BETA]
        fixed_sd = coefficients[fit, _FIXED_SD]
        share_of_sum = (1 - alpha) / used_count
        for product in range(count):
            if used >> product & 1:
                values = products[product, start:end]
                bias = coefficients[fit, product]
                variance_weight = coefficients[fit, 2 * count + product]
                for i in range(length):
                    stretched = alpha * (values[i] - bias) + share_of_sum * unweighted[i]  # z
                    departure = stretched - merged[i]
                    spread[i] += variance_weight * departure * departure
        for i in range(length):
            run_estimate[i] = merged[i]
            run_sd[i] = beta * np.sqrt(spread[i]) + fixed_sd
        start = end
