"""What the learned methods share: their features, their starting point and their attribution."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from cloudflux.errors import InputError
from cloudflux.methods.attribution import LOCATION, mean_shapley
from cloudflux.methods.availability import availability
from cloudflux.methods.base import PerFlux, State, TooFewRows
from cloudflux.methods.dolce import Dolce
from cloudflux.methods.folds import groups_of
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Places, Rows

MIN_ROWS = 10
ROWS_AT_ONCE = 2**17

# From (feature, row) values and the rows' places to what is added to the starting point.
Regressor = Callable[[np.ndarray, Places], np.ndarray]


class Examples(NamedTuple):
    """Classes are numbered from 0. `target` is the observation less the starting point."""

    features: np.ndarray
    is_class: np.ndarray
    target: np.ndarray
    places: Places
    groups: np.ndarray
    has_merge: bool
    # Into the rows of a mask and the rest, with a starting point fitted on the former alone.
    split: Callable[[np.ndarray], tuple["Examples", "Examples"]]


class Learned(PerFlux):
    """With products, it learns what their linear merge misses, which extrapolates more safely
    than learning the flux. A row needs a product then, and otherwise a driver that is measured."""

    least_products = 0
    checks_applicability = True
    uses_location: ClassVar[bool] = False

    @abstractmethod
    def learn(self, examples: Examples) -> State: ...

    @abstractmethod
    def regressor(self, learned: State) -> Regressor: ...

    def check(self) -> None:
        for flux, products in self.schema.products.items():
            if not (products or self.schema.drivers):
                raise InputError(
                    f"{self.name} has nothing to learn {flux} from. Add `products` or `drivers`."
                )

    @property
    def needs_an_input(self) -> bool:
        return bool(self.schema.measured or all(self.schema.products.values()))

    def fit_flux(self, flux: str, rows: Rows) -> State:
        rows = rows.take(self._usable(rows))
        state = self._starting_state(flux, rows)
        state["learned"] = self.learn(self._examples(flux, state, rows))
        fitted, groups = self.with_state({flux: state}), self.input_groups(flux)
        sizes = mean_shapley(
            lambda each: fitted.predict_flux(flux, each)[""], rows, groups, self.seed
        )
        return {"attribution": sizes} | state

    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        state, estimate = self.state[flux], np.full(len(rows), np.nan, "float32")
        if flux not in self.scratch:
            self.scratch[flux] = self.regressor(state["learned"])
        usable = self._usable(rows)
        for start in range(0, len(usable), ROWS_AT_ONCE):
            part = rows.take(chosen := usable[start : start + ROWS_AT_ONCE])
            features, base = self._features(flux, state, part)
            estimate[chosen] = base + self.scratch[flux](features, part.places)
        if not rows.products.names:
            return {"": estimate}
        return {"": estimate, "sources": availability(rows.products.values)}

    def flux_layers(self, flux: str) -> list[Layer]:
        return [Layer.sources(flux, names)] if (names := self.schema.products[flux]) else []

    def importance(self, flux: str) -> dict[str, float]:
        return dict(self.state[flux]["attribution"])

    def summary(self) -> list[str]:
        lines = []
        for flux, state in self.state.items():
            ranked = sorted(state["attribution"].items(), key=lambda pair: -pair[1])
            total = sum(size for _, size in ranked) or 1
            lines.append(
                f"{flux} rests on: "
                + ", ".join(f"{name} {size / total:.0%}" for name, size in ranked[:6])
            )
        return lines

    def input_groups(self, flux: str) -> dict[str, list[str]]:
        """Each of the job's inputs, with the drivers that the method derives from it."""
        groups = {name: [name] for name in (*self.schema.products[flux], *self.schema.drivers)}
        for name, derivation in self.derived_drivers().items():
            groups.setdefault(derivation.of or name, []).append(name)
        return groups | ({LOCATION: [LOCATION]} if self.uses_location else {})

    @property
    def _drivers(self) -> list[str]:
        return [*self.schema.drivers, *self.derived_drivers()]

    def _starting_state(self, flux: str, rows: Rows) -> State:
        if len(rows) < MIN_ROWS:
            raise TooFewRows(
                f"{self.name} has only {len(rows)} tower values of {flux} "
                "to learn from. Add towers."
            )
        classes = {name: np.unique(rows.drivers[name]) for name in self.schema.categorical}
        state: State = {
            "classes": {name: codes[codes == codes].tolist() for name, codes in classes.items()}
        }
        if rows.products.names and getattr(self.options, "residual", True):
            state["merge"] = self._merge().fit_flux(flux, rows)
        return state

    def _examples(self, flux: str, state: State, rows: Rows) -> Examples:
        def split(chosen: np.ndarray) -> tuple[Examples, Examples]:
            own = self._starting_state(flux, fitting := rows.take(chosen))
            return self._examples(flux, own, fitting), self._examples(flux, own, rows.take(~chosen))

        features, base = self._features(flux, state, rows)
        is_class = np.zeros(len(features), bool)
        is_class[: len(self._drivers)] = np.isin(self._drivers, self.schema.categorical)
        target, groups = rows.observed - base, groups_of(rows.places)
        return Examples(features, is_class, target, rows.places, groups, "merge" in state, split)

    def _usable(self, rows: Rows) -> np.ndarray:
        if rows.products.names:
            return np.flatnonzero(availability(rows.products.values))
        usable = np.zeros(len(rows), bool)
        for name in self.schema.measured or self.schema.drivers:
            usable |= np.isfinite(rows.drivers[name])
        return np.flatnonzero(usable)

    def _features(self, flux: str, state: State, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The drivers, the products and their merge; and the starting point."""
        lines = [
            class_numbers(rows.drivers[name], state["classes"][name])
            if name in state["classes"]
            else rows.drivers[name]
            for name in self._drivers
        ]
        lines += list(rows.products.values)
        base = np.zeros(len(rows), "float32")
        if "merge" in state:
            base = self._merge().with_state({flux: state["merge"]}).predict_flux(flux, rows)[""]
            # Only products that no tower saw are here, so there is no bias to correct them by.
            unseen = np.isnan(base)
            base[unseen] = np.nanmean(rows.products.values[:, unseen].astype("float64"), axis=0)
            lines.append(base)
        return np.array(lines, "float32"), base

    def _merge(self) -> Dolce:
        products = {flux: names for flux, names in self.schema.products.items() if names}
        return Dolce("dolce", Dolce.Options(), replace(self.schema, products=products), self.seed)


def class_numbers(codes: np.ndarray, known: list[float]) -> np.ndarray:
    """A class that training never saw is a gap.

    >>> class_numbers(np.array([210.0, 10, 50]), [10, 210]).tolist()
    [1.0, 0.0, nan]
    """
    numbers = np.searchsorted(known, codes)
    return np.where(np.append(known, np.nan)[numbers] == codes, numbers, np.nan)
