"""How much wider or narrower than the pooled interval each regime's interval must be.

A regime is what can be known of a row on the map as at a tower: its classes, the products that it
has, how far they disagree, and the size of the estimate. Each of these gives a factor. The factors
are fitted together, by a penalised quantile regression of the logarithm of the held-out errors.
Without the penalty, the interval would cover the same share of every class. With it, a regime with
few sites keeps nearly the pooled width.
"""

from dataclasses import dataclass, replace
from typing import Self

import numba
import numpy as np

from cloudflux.methods.folds import groups_of
from cloudflux.methods.rows import Columns, Rows

PRIOR_SITES = 1  # the pooled width counts as much as this many sites of a regime
MAX_ROWS = 2**15  # the rows are sampled down to this many for the regression
MAX_CLASSES = 100  # of one driver; rarer ones count as unseen
_KNOT_QUANTILES = (0.02, 0.34, 0.66, 0.98)
_SMOOTHING = 0.1  # rounds the corner of the quantile loss, in units of log error
# The density of the log of a normal error's size at its 90 % quantile: what one site tells.
_INFORMATION_OF_A_SITE = 0.34
_SMALLEST_ERROR = 1e-3  # in half-widths, so that an exact estimate has a logarithm
_MISSING_CLASS = -1e9  # the code that stands for a gap in a categorical driver
_ROWS_AT_ONCE = 2**14  # so that the temporary arrays stay in the processor's cache
_PRODUCTS = "products"
_DRIVERS = "drivers."

Factors = dict[str, list[list[float]]]  # by what they depend on: its rising values, and the factors


@dataclass(frozen=True)
class Regimes:
    """The factors on the half-width of a pooled prediction interval."""

    scale: float  # applies to every row
    curves: Factors  # linear between the values, and constant beyond them
    classes: Factors
    products: list[str]  # a set of them is a class, whose code has a bit for each in this order

    @classmethod
    def fit(
        cls,
        rows: Rows,
        estimate: np.ndarray,
        errors: np.ndarray,
        categorical: tuple[str, ...],
        level: float,
    ) -> Self:
        """Fit to the sizes of held-out errors, given in half-widths of the pooled interval."""
        sample = np.sort(np.random.default_rng(0).permutation(len(rows))[:MAX_ROWS])
        rows, estimate, errors = rows.take(sample), estimate[sample], errors[sample]
        groups = groups_of(rows.places)
        weights = _site_weights(groups)
        products = sorted(rows.products.names)
        amounts, codes = _describe(rows, estimate, products, categorical, slice(None))
        terms = {name: _Term.curve(values, weights) for name, values in amounts.items()}
        terms |= {name: _Term.classes(values, weights, groups) for name, values in codes.items()}

        # There is no intercept, so the penalty draws each regime toward the pooled width itself.
        design = np.hstack([term.design for term in terms.values()], dtype="float64")
        log_errors = np.log(np.maximum(errors, _SMALLEST_ERROR))
        site_weights = np.concatenate([term.site_weight for term in terms.values()])
        penalty = PRIOR_SITES * _INFORMATION_OF_A_SITE * site_weights
        coefficients = _quantile_regression(design, log_errors, weights, penalty, level)
        factors = {}
        for name, term in terms.items():
            own, coefficients = np.split(coefficients, [len(term.site_weight)])
            factors[name] = [term.values.tolist(), np.exp(term.at_values @ own).tolist()]
        return cls(
            1.0,
            {name: factors[name] for name in amounts if len(terms[name].values)},
            {name: factors[name] for name in codes},
            products,
        )

    def times(self, factor: float) -> Self:
        return replace(self, scale=self.scale * factor)

    def factors(self, rows: Rows, estimate: np.ndarray) -> np.ndarray:
        """Each row's factor. It is at least 1 where a class is missing, or no tower had it."""
        curves = {name: np.array(pair, "float32") for name, pair in self.curves.items()}
        classes = {name: np.array(pair, "float32") for name, pair in self.classes.items()}
        drivers = tuple(name.removeprefix(_DRIVERS) for name in classes if name != _PRODUCTS)
        result = np.full(len(estimate), self.scale, "float32")
        for start in range(0, len(result), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            factors = result[part]
            amounts, codes = _describe(rows, estimate, self.products, drivers, part)
            for name, (knots, at_knots) in curves.items():
                _multiply_by_curve(factors, amounts[name], knots, at_knots)
            least = np.zeros(len(factors), "float32")
            for name, (known, of_known) in classes.items():
                _multiply_by_class(factors, least, codes[name], known, of_known)
            np.maximum(factors, least, out=factors)
        return result


@dataclass(frozen=True, eq=False)
class _Term:
    """The columns of the regression that give one factor."""

    values: np.ndarray  # the knots of a curve, or the codes of the classes
    design: np.ndarray  # as (row, column)
    at_values: np.ndarray  # the same columns as (value, column)
    site_weight: np.ndarray  # in each column, the mean weight of a site that has it

    @classmethod
    def curve(cls, amounts: np.ndarray, weights: np.ndarray) -> Self:
        """A ramp from each knot to the next, centred so that a gap is like the average row."""
        known = np.isfinite(amounts)
        quantiles = np.quantile(amounts[known], _KNOT_QUANTILES) if known.any() else np.empty(0)
        knots = np.unique(quantiles.astype("float32"))
        if len(knots) < 2:
            return cls(np.empty(0), np.empty((len(amounts), 0)), np.empty((0, 0)), np.empty(0))
        ramps = np.clip((amounts[:, None] - knots[:-1]) / np.diff(knots), 0, 1)
        centre = np.average(ramps[known], axis=0, weights=weights[known])
        at_knots = np.tri(len(knots), len(knots) - 1, -1)
        design = np.where(known[:, None], ramps - centre, 0)
        return cls(knots, design, at_knots - centre, np.ones(len(centre)))

    @classmethod
    def classes(cls, codes: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> Self:
        """A column for each class. It is pooled by its sites, whatever their records' length."""
        codes = np.where(np.isfinite(codes), codes, _MISSING_CLASS)
        distinct, counts = np.unique(codes, return_counts=True)
        kept = np.sort(distinct[np.argsort(-counts, kind="stable")[:MAX_CLASSES]])
        if len(distinct) == 1:  # the class is the pool
            return cls(kept, np.empty((len(codes), 0)), np.empty((1, 0)), np.empty(0))
        design = codes[:, None] == kept
        site_counts = [len(np.unique(groups[is_member])) for is_member in design.T]
        return cls(kept, design, np.eye(len(kept)), weights @ design / site_counts)


def _describe(
    rows: Rows, estimate: np.ndarray, products: list[str], categorical: tuple[str, ...], part: slice
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The amounts and the class codes that make up the regimes of some rows."""
    amounts = {"estimate": estimate[part].astype("float32", copy=False)}
    count = len(amounts["estimate"])

    def column(columns: Columns, name: str) -> np.ndarray:
        """A method that adapts itself to another job's inputs may have lost one."""
        return columns[name][part] if name in columns.names else np.full(count, np.nan, "float32")

    codes = {_DRIVERS + name: column(rows.drivers, name) for name in categorical}
    if products:
        lowest, highest = np.full(count, np.inf, "float32"), np.full(count, -np.inf, "float32")
        present = np.zeros(count, "float32")
        for number, name in enumerate(products):
            _add_product(
                column(rows.products, name), np.float32(2**number), lowest, highest, present
            )
        amounts["disagreement"], codes[_PRODUCTS] = _ranges(lowest, highest), present
    return amounts, codes


def _site_weights(groups: np.ndarray) -> np.ndarray:
    """Weights for the rows that add up to the number of sites.

    A long record tells more than a short one, but much of its error is the same in every row. So
    a site's weight grows with the square root of its length.
    """
    _, group_of_row, lengths = np.unique(groups, return_inverse=True, return_counts=True)
    weights = 1 / np.sqrt(lengths[group_of_row])
    return weights * (len(lengths) / weights.sum())


def _quantile_regression(
    design: np.ndarray, target: np.ndarray, weights: np.ndarray, penalty: np.ndarray, level: float
) -> np.ndarray:
    """The coefficients, each with its own ridge penalty."""
    from scipy.optimize import minimize  # only a fit needs them, and they are slow to import
    from scipy.special import expit

    def loss_and_gradient(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        excess = (target - design @ coefficients) / _SMOOTHING
        loss = _SMOOTHING * weights @ (np.logaddexp(0, excess) - (1 - level) * excess)
        gradient = (weights * (1 - level - expit(excess))) @ design
        return loss + penalty @ coefficients**2 / 2, gradient + penalty * coefficients

    def hessian(coefficients: np.ndarray) -> np.ndarray:
        missed = expit((target - design @ coefficients) / _SMOOTHING)
        curvature = weights * missed * (1 - missed) / _SMOOTHING
        return np.asarray((design.T * curvature) @ design + np.diag(penalty))

    start = np.zeros(design.shape[1])
    if not len(start):
        return start
    fit = minimize(loss_and_gradient, start, method="trust-exact", jac=True, hess=hessian, tol=1e-6)
    return np.asarray(fit.x)


@numba.njit(cache=True, nogil=True)
def _add_product(
    values: np.ndarray,
    bit: np.float32,
    lowest: np.ndarray,
    highest: np.ndarray,
    present: np.ndarray,
) -> None:
    for row in range(len(values)):
        value, low, high = values[row], lowest[row], highest[row]
        has_value = value == value
        lowest[row] = value if value < low else low
        highest[row] = value if value > high else high
        present[row] += bit if has_value else np.float32(0)


@numba.njit(cache=True, nogil=True)
def _ranges(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """The differences, with a gap for 0: one product alone does not agree with anything."""
    ranges = highest - lowest
    for row in range(len(ranges)):
        ranges[row] = ranges[row] if ranges[row] > 0 else np.float32(np.nan)
    return ranges


@numba.njit(cache=True, nogil=True)
def _multiply_by_curve(
    factors: np.ndarray, amounts: np.ndarray, knots: np.ndarray, at_knots: np.ndarray
) -> None:
    """As `np.interp`, in loops that the compiler vectorises. A gap gives 1."""
    curve = np.full(len(amounts), at_knots[0])
    for knot in range(len(knots) - 1):
        low, high = knots[knot], knots[knot + 1]
        slope = (at_knots[knot + 1] - at_knots[knot]) / (high - low)
        for row in range(len(amounts)):
            amount = amounts[row] if amounts[row] > low else low
            curve[row] += slope * ((amount if amount < high else high) - low)
    for row in range(len(amounts)):
        factors[row] *= curve[row] if amounts[row] == amounts[row] else np.float32(1)


@numba.njit(cache=True, nogil=True)
def _multiply_by_class(
    factors: np.ndarray,
    least: np.ndarray,
    codes: np.ndarray,
    known: np.ndarray,
    of_known: np.ndarray,
) -> None:
    """Also set `least` to 1 where the class is missing or unknown."""
    of_class = np.zeros(len(codes), np.float32)
    for number in range(len(known)):  # a pass for each class is faster than a search for each row
        code, factor = known[number], of_known[number]
        for row in range(len(codes)):
            of_class[row] += factor if codes[row] == code else np.float32(0)
    of_missing = of_known[0] if known[0] == _MISSING_CLASS else np.float32(1)
    for row in range(len(codes)):
        otherwise = np.float32(1) if codes[row] == codes[row] else of_missing
        factors[row] *= of_class[row] if of_class[row] > 0 else otherwise
        least[row] = max(least[row], np.float32(of_class[row] == 0))
