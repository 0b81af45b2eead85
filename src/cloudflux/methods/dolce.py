"""The optimal linear combination of Hobeichi et al. (2018), after Bishop and Abramowitz (2013).

    b = mean(x - y)          A = cov(x - b - y)          w = A⁻¹1 / (1ᵀA⁻¹1)
    μ = Σ w (x - b)          σ = β √(Σ v (z - μ)²)

z is the products' spread stretched by α until the weights v are all non-negative, and β makes the
mean of σ² at the towers equal to the squared error there.

Every term is a quadratic form in (1, x, y). So the state keeps just the sums of their products
for each pattern of available products, and any pattern's fit follows from those.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numba
import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.job.section import Number, Section
from cloudflux.methods.availability import availability, members
from cloudflux.methods.base import PerFlux, State, TooFewRows, weights_line
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Places, Rows
from cloudflux.variables import FLUXES, WATTS_PER_MM_A_DAY
from cloudflux.wording import suggestion

_RUN = 256


@dataclass(frozen=True)
class LinearFit:
    """One pattern's fit. Where the spread says nothing, β is 0 and σ is `error`."""

    products: list[int]
    rows: float
    bias: np.ndarray
    weights: np.ndarray
    alpha: float
    beta: float
    error: float

    @classmethod
    def from_sums(cls, sums: np.ndarray, products: list[int]) -> "LinearFit":
        chosen, count, rows = np.array(products) + 1, len(products), sums[0, 0]
        identity = np.eye(len(sums))
        bias = (sums[0, chosen] - sums[0, -1]) / rows
        corrected = identity[chosen] - np.outer(bias, identity[0])
        errors = corrected - identity[-1]
        covariance = errors @ sums @ errors.T / (rows - 1)
        # As a constrained least-squares problem, which also has an answer when A is singular.
        size = max(covariance.max(), 1e-6 * sums[-1, -1] / rows, 1e-12)  # never rounding noise
        system = np.ones((count + 1, count + 1))
        system[:-1, :-1], system[-1, -1] = covariance / size, 0
        weights = np.linalg.lstsq(system, np.eye(count + 1)[-1], rcond=1e-9)[0][:-1]
        variance = max(weights @ covariance @ weights, 0.0)
        alpha = 1 - count * min(weights.min(), 0.0)
        departures = (alpha * np.eye(count) + (1 - alpha) / count - weights) @ corrected
        spread = _shares(weights, alpha) @ np.diag(departures @ sums @ departures.T) / rows
        beta = np.sqrt(variance / spread) if spread > 1e-9 * size else 0.0
        return cls(
            products, rows, bias, weights, float(alpha), float(beta), float(np.sqrt(variance))
        )


class Dolce(PerFlux):
    """Bias-corrected products, weighted by the covariance of their errors at the towers."""

    reference = "Hobeichi et al. 2018, Hydrol. Earth Syst. Sci. 22, 1317"

    class Options(Section):
        group: str | None = None
        """Fit weights per class of this driver, or per `season`."""
        bins: tuple[Number, ...] = ()
        """Class limits, when that driver is continuous, such as an aridity index."""
        shrinkage: Annotated[Number, Field(gt=0)] = 200
        """How many rows' worth of the global fit each group is pulled toward."""

    def check(self) -> None:
        super().check()
        group, drivers = self.options.group, self.schema.drivers
        if group not in (None, "season", *drivers):
            raise InputError(
                f"`group` {group!r} is no driver. {suggestion(group, ['season', *drivers])}"
            )
        if group in drivers and group not in self.schema.categorical and not self.options.bins:
            raise InputError(f"`group` {group!r} is not categorical. Add `bins` to divide it.")

    def fit_flux(self, flux: str, rows: Rows) -> State:
        masks, groups = availability(rows.products.values), self._groups(rows)
        terms = np.nan_to_num(np.vstack([np.ones(len(rows)), rows.products.values, rows.observed]))

        def sums_by_pattern(chosen: np.ndarray) -> dict[str, Any]:
            parts = {
                mask: terms[:, chosen & (masks == mask)]
                for mask in np.unique(masks[chosen])
                if mask
            }
            return {str(mask): (part @ part.T).tolist() for mask, part in parts.items()}

        codes = [] if groups is None else np.unique(groups[groups == groups]).tolist()
        state: State = {
            "sums": sums_by_pattern(masks > 0),
            "groups": [{"code": code, "sums": sums_by_pattern(groups == code)} for code in codes],
        }
        names = rows.products.names
        if (fit := _fit(state, (1 << len(names)) - 1)) is None:
            raise TooFewRows(
                f"only {int((masks > 0).sum())} tower values of {flux} have a product "
                "beside them. Add towers."
            )
        used = [names[product] for product in fit.products]
        readable = {  # for people: predictions use the sums
            "weights": dict(zip(used, fit.weights.tolist(), strict=True)),
            "bias": dict(zip(used, fit.bias.tolist(), strict=True)),
            "alpha": fit.alpha,
            "beta": fit.beta,
            "error": fit.error,
            "rows": int(fit.rows),
        }
        return readable | state

    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        products, state = rows.products.values, self.state[flux]
        masks, groups = availability(products), np.zeros(0, "int64")
        if (codes := self._groups(rows)) is not None and state["groups"]:
            known = np.array([group["code"] for group in state["groups"]])
            groups = np.searchsorted(known, codes).clip(max=len(known) - 1)
            groups = np.where(known[groups] == codes, groups + 1, 0)
        slots = np.zeros((len(state["groups"]) + 1, 1 << len(products)), "int32")
        _mark_patterns(masks, groups, slots)
        needed = np.argwhere(slots).tolist()
        slots[slots > 0] = np.arange(len(needed))
        table = np.array([self._coefficients(flux, *each) for each in needed]).reshape(
            -1, 3 * len(products) + 4
        )
        estimate, sd = np.empty((2, len(rows)), "float32")
        _merge(products, masks, groups, slots, table, estimate, sd)
        return {"": estimate, "sd": sd, "sources": masks}

    def flux_layers(self, flux: str) -> list[Layer]:
        meanings = ("no_value", "low", "medium", "high")
        return [
            Layer.like(flux, "sd", "standard error of {}"),
            Layer.sources(flux, self.schema.products[flux]),
            Layer.flags(
                f"{flux}_reliability",
                f"reliability of {FLUXES[flux].long_name}",
                meanings,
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

    def _groups(self, rows: Rows) -> np.ndarray | None:
        if (name := self.options.group) is None:
            return None
        if name not in self.schema.drivers:  # quarters from December, shifted in the south
            months = rows.places["time"].astype("datetime64[M]").astype("int64")
            south = rows.places["lat"] < 0 if self.schema.has_places else False
            return ((months + 1 + 6 * south) % 12 // 3).astype("float64")
        values = rows.drivers[name].astype("float64")
        if not self.options.bins:
            return values
        return np.where(values == values, np.digitize(values, sorted(self.options.bins)), np.nan)

    def _coefficients(self, flux: str, group: int, mask: int) -> np.ndarray:
        """A line of the kernel's table: bias, w and v per product; α, β, fixed σ, the mask used."""
        if (flux, group, mask) not in self.scratch:
            state, count = self.state[flux], len(self.schema.products[flux])
            own = state["groups"][group - 1]["sums"] if group else None
            line = np.zeros(3 * count + 4)
            if fit := _fit(state, mask, own, self.options.shrinkage):
                line[:-4].reshape(3, count)[:, fit.products] = (
                    fit.bias,
                    fit.weights,
                    _shares(fit.weights, fit.alpha),
                )
                used = sum(1 << product for product in fit.products)
                line[-4:] = fit.alpha, fit.beta, 0.0 if fit.beta else fit.error, used
            self.scratch[flux, group, mask] = line  # only when whole: other threads may look
        return self.scratch[flux, group, mask]


def reliability(flux: str, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """High where σ ≤ |μ|; else medium where |μ| < 5 and σ < 10 W m-2; else low.

    Those two limits were published for energy, so a carbon flux is never medium.

    >>> reliability("le", np.array([40, 3, 8, np.nan]), np.array([20, 6, 9, np.nan])).tolist()
    [3, 2, 1, 0]
    """
    watt = {"W m-2": 1.0, "mm day-1": 1 / WATTS_PER_MM_A_DAY}.get(FLUXES[flux].units, 0.0)
    small = (np.abs(mean) < 5 * watt) & (sd < 10 * watt)
    return np.select([sd <= np.abs(mean), small, mean == mean], [3, 2, 1], 0).astype("uint8")


def _shares(weights: np.ndarray, alpha: float) -> np.ndarray:
    return np.maximum(weights + (alpha - 1) / len(weights), 0) / alpha


def _fit(
    state: State, mask: int, group: dict[str, Any] | None = None, shrinkage: float = 0
) -> LinearFit | None:
    """Fit on the rows that have all of the pattern's products.

    Where those are too few, the product that the towers see least is left out, and so on.
    """

    def sums(by_pattern: dict[str, Any], wanted: int) -> Any:
        return sum(
            np.array(each) for key, each in by_pattern.items() if int(key) & wanted == wanted
        )

    def rows(wanted: int) -> float:
        return sum(each[0][0] for key, each in state["sums"].items() if int(key) & wanted == wanted)

    while products := members(mask):
        if rows(mask) >= max(min(3 * len(products) + 3, rows(0)), 2 * len(products)):
            total = sums(state["sums"], mask)
            if group is not None:
                total = sums(group, mask) + total * max(shrinkage, 2) / rows(mask)
            return LinearFit.from_sums(total, products)
        mask &= ~(1 << min(reversed(products), key=lambda product: rows(1 << product)))
    return None


@numba.njit(cache=True, nogil=True)
def _mark_patterns(masks: np.ndarray, groups: np.ndarray, seen: np.ndarray) -> None:
    for row in range(len(masks)):
        if masks[row]:
            seen[groups[row] if len(groups) else 0, masks[row]] = 1


@numba.njit(cache=True, nogil=True)
def _merge(
    products: np.ndarray,
    masks: np.ndarray,
    groups: np.ndarray,
    slots: np.ndarray,
    table: np.ndarray,
    estimate: np.ndarray,
    sd: np.ndarray,
) -> None:
    """Neighbours mostly share a fit, so each run of them is one vectorised pass."""
    count, start = len(products), 0
    merged, plain, spread = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN)
    while start < len(masks):
        mask, group = masks[start], groups[start] if len(groups) else 0
        end, last = start + 1, min(start + _RUN, len(masks))
        while end < last and masks[end] == mask and (not len(groups) or groups[end] == group):
            end += 1
        length, slot = end - start, slots[group, mask]
        used = int(table[slot, -1]) if mask else 0
        values, errors, sources = estimate[start:end], sd[start:end], masks[start:end]
        for i in range(length):
            sources[i] = used
        if not used:
            for i in range(length):
                values[i] = errors[i] = np.nan
            start = end
            continue
        for i in range(length):
            merged[i] = plain[i] = spread[i] = 0.0
        present = 0
        for product in range(count):
            if used >> product & 1:
                line, bias, weight = (
                    products[product, start:end],
                    table[slot, product],
                    table[slot, count + product],
                )
                present += 1
                for i in range(length):
                    merged[i] += weight * (line[i] - bias)
                    plain[i] += line[i] - bias
        alpha, beta, fixed = table[slot, -4], table[slot, -3], table[slot, -2]
        pull = (1 - alpha) / present
        for product in range(count):
            if used >> product & 1:
                line, bias, share = (
                    products[product, start:end],
                    table[slot, product],
                    table[slot, 2 * count + product],
                )
                for i in range(length):
                    departure = alpha * (line[i] - bias) + pull * plain[i] - merged[i]
                    spread[i] += share * departure * departure
        for i in range(length):
            values[i], errors[i] = merged[i], beta * np.sqrt(spread[i]) + fixed
        start = end
