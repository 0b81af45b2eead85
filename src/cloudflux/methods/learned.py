"""What the machine-learning methods share: features, a baseline to correct, and attribution."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from cloudflux.errors import InputError
from cloudflux.job.inputs import Derivation
from cloudflux.methods import restraint
from cloudflux.methods.attribution import LOCATION, mean_shapley
from cloudflux.methods.availability import availability
from cloudflux.methods.base import PerFlux, State, TooFewRows
from cloudflux.methods.dolce import Dolce
from cloudflux.methods.folds import INNER_FOLDS, assign_folds, groups_of
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Places, Rows, Table, distinct_classes

MIN_ROWS = 10
ROWS_AT_ONCE = 2**17  # in prediction, to bound the memory of the features
_INPUTS_IN_SUMMARY = 6

# A function of the features, as (feature, row), and the rows' places. It predicts each row's
# target, which is then added to the baseline.
Regressor = Callable[[np.ndarray, Places], np.ndarray]


class Examples(NamedTuple):
    """The training data of a `Learned` method, for one flux."""

    # As float32 (feature, row): the drivers, the products, and the products' merge if there is
    # one. NaN is a gap, and classes are numbered from 0.
    features: np.ndarray
    is_class: np.ndarray  # whether each feature is categorical
    target: np.ndarray  # each row's observation minus its baseline, in the flux's units
    places: Places
    groups: np.ndarray  # each row's group of sites, which a fold must hold out whole
    has_merge: bool  # whether the baseline is the merge of the products, rather than 0
    # Splits the examples into the rows of a boolean mask and the others. The baseline of both is
    # refitted on the rows of the mask alone, so that nothing leaks from the others.
    split: Callable[[np.ndarray], tuple["Examples", "Examples"]]
    weights: np.ndarray | None = None  # of the rows, with a mean of 1; None if they are equal
    # Whether the last feature, or the last before the merge, is the size that the flux could reach.
    has_potential: bool = False


class Learned(PerFlux):
    """A method that trains a regressor on products and drivers.

    A subclass defines `learn` and `regressor`. This class builds the features, handles gaps and
    classes, and measures the importance of each input.

    With products, the regressor learns the residual from a baseline, which is their linear merge
    (`dolce`). That extrapolates more safely than learning the flux itself. Without products, or
    with an option `residual` that is false, the baseline is 0.

    With an option `restrain`, the estimate is held back away from the towers (`restraint`).

    A row gets an estimate if it has a product. When the job has no products, it needs a driver
    that does not follow from place and time alone.

    Examples
    --------
    >>> class Linear(Learned):
    ...     def learn(self, examples):
    ...         features = np.nan_to_num(examples.features)
    ...         return {"slopes": np.linalg.lstsq(features.T, examples.target, rcond=None)[0]}
    ...
    ...     def regressor(self, learned):
    ...         return lambda features, places: learned["slopes"] @ np.nan_to_num(features)
    >>> from cloudflux.methods.rows import Columns, Schema
    >>> light = np.arange(20.0)
    >>> rows = Rows(Columns.of({}, 20), Columns.of({"light": light}, 20), Places.of_rows(20))
    >>> method = Linear("linear", Linear.Options(), Schema({"le": ()}, ("light",)), seed=0)
    >>> fitted = method.fitted({"le": replace(rows, observed=3 * light)})
    >>> fitted.predict({"le": rows})["le"][:3].tolist()
    [0.0, 3.0, 6.0]
    """

    least_products = 0
    checks_applicability = True
    # Whether the regressor uses the rows' places, which then count as an input in the attribution.
    uses_location: ClassVar[bool] = False

    @abstractmethod
    def learn(self, examples: Examples) -> State:
        """Train the regressor.

        Parameters
        ----------
        examples : Examples
            The features and the target at the towers.

        Returns
        -------
        State
            What was learned, as JSON values and NumPy arrays. It is saved with the model.
        """

    @abstractmethod
    def regressor(self, learned: State) -> Regressor:
        """Build the function that predicts the target.

        Parameters
        ----------
        learned : State
            What `learn` returned, perhaps after being saved and loaded.

        Returns
        -------
        Regressor
            A function of `(features, places)` that returns one value for each row. The features
            have the same form as in `Examples`.
        """

    def check(self) -> None:
        for flux, products in self.schema.products.items():
            if not (products or self.schema.drivers):
                raise InputError(
                    f"{self.name} has nothing to learn {flux} from. Add `products` or `drivers`."
                )

    @property
    def needs_an_input(self) -> bool:
        return bool(self.schema.measured or all(self.schema.products.values()))

    def derived_drivers(self) -> dict[str, Derivation]:
        return restraint.derived_drivers(self.schema) if self._is_restrained else {}

    def fitted(self, table: Table) -> Self:
        fitted = super().fitted(table)
        # The held-out estimates are only for the rehearsal, and are not saved.
        held_out = {flux: state.pop("held_out", None) for flux, state in fitted.state.items()}
        if all(estimate is not None for estimate in held_out.values()):
            fitted.scratch["rehearsal"] = {}
            for flux, rows in table.items():
                estimate = np.full(len(rows), np.nan, "float32")
                observed_rows = np.flatnonzero(np.isfinite(rows.observed))
                estimate[np.intersect1d(self._usable_rows(rows), observed_rows)] = held_out[flux]
                fitted.scratch["rehearsal"][flux] = estimate
        return fitted

    def fit_flux(self, flux: str, rows: Rows) -> State:
        rows = rows.take(self._usable_rows(rows))
        state = self._fit_features(flux, rows)
        needs_errors = self._is_restrained and bool(rows.products.names)
        examples = self._examples(flux, state, rows)
        state["learned"], errors = self._learn_with_errors(examples, needs_errors)
        fitted = self.with_state({flux: state})

        def estimate(mixed_rows: Rows) -> np.ndarray:
            return fitted.predict_flux(flux, mixed_rows)[""]

        attribution = mean_shapley(estimate, rows, self.input_groups(flux), self.seed)
        held_out = rows.observed + (np.nan if errors is None else errors)
        if self._is_restrained:
            state["restraint"] = restraint.fit(
                flux, rows, self.schema, held_out, attribution, self.seed
            )
        if errors is not None:
            state["held_out"] = fitted._restrained(flux, rows, held_out)
        return {"attribution": attribution} | state

    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        state = self.state[flux]
        if flux not in self.scratch:
            self.scratch[flux] = self.regressor(state["learned"])
        regressor = self.scratch[flux]
        estimate = np.full(len(rows), np.nan, "float32")
        usable = self._usable_rows(rows)
        for start in range(0, len(usable), ROWS_AT_ONCE):
            row_numbers = usable[start : start + ROWS_AT_ONCE]
            batch = rows.take(row_numbers)
            features, baseline = self._features_and_baseline(flux, state, batch)
            learned = baseline + regressor(features, batch.places)
            estimate[row_numbers] = self._restrained(flux, batch, learned)
        if not rows.products.names:
            return {"": estimate}
        return {"": estimate, "sources": availability(rows.products.values)}

    def flux_layers(self, flux: str) -> list[Layer]:
        products = self.schema.products[flux]
        return [Layer.sources(flux, products)] if products else []

    def importance(self, flux: str) -> dict[str, float]:
        return dict(self.state[flux]["attribution"])

    def summary(self) -> list[str]:
        lines = []
        for flux, state in self.state.items():
            ranked = sorted(state["attribution"].items(), key=lambda pair: -pair[1])
            total = sum(value for _, value in ranked) or 1
            shares = [f"{name} {value / total:.0%}" for name, value in ranked[:_INPUTS_IN_SUMMARY]]
            lines.append(f"{flux} rests on: {', '.join(shares)}")
        return lines

    def input_groups(self, flux: str) -> dict[str, list[str]]:
        """Group the features for attribution.

        Returns
        -------
        dict of str to list of str
            For each of the job's inputs: its own name, and the drivers that are derived from it.
        """
        groups = {name: [name] for name in (*self.schema.products[flux], *self.schema.drivers)}
        for name, derivation in self._feature_derivations.items():
            groups.setdefault(derivation.of or name, []).append(name)
        if self.uses_location:
            groups[LOCATION] = [LOCATION]
        return groups

    @property
    def _is_restrained(self) -> bool:
        asked = getattr(self.options, "restrain", False)
        return self.options.residual if asked is None else asked

    @property
    def _feature_derivations(self) -> dict[str, Derivation]:
        """The derived drivers that the regressor sees, which those for the restraint are not."""
        derived = self.derived_drivers()
        return {name: derived[name] for name in derived if name not in restraint.DERIVED_NAMES}

    @property
    def _all_drivers(self) -> list[str]:
        return [*self.schema.drivers, *self._feature_derivations]

    def _learn_with_errors(
        self, examples: Examples, needs_errors: bool
    ) -> tuple[State, np.ndarray | None]:
        """What `learn` gives, and its errors at held-out sites if they are needed or come free."""
        if not needs_errors:
            return self.learn(examples), None
        learners = [lambda training: self.regressor(self.learn(training))]
        return self.learn(examples), cross_validated_errors(learners, examples, self.seed)[0]

    def _fit_own_features(self, flux: str, rows: Rows) -> State:
        """What `_own_features` needs, or nothing. A key `potential` sets `has_potential`."""
        return {}

    def _own_features(self, flux: str, state: State, rows: Rows) -> list[np.ndarray]:
        """Features that a subclass computes from each row's inputs."""
        return []

    def _restrained(self, flux: str, rows: Rows, estimate: np.ndarray) -> np.ndarray:
        state = self.state[flux]
        if "restraint" not in state:
            return estimate
        merge = self._merged_products(flux, state, rows)
        return restraint.restrained(flux, state["restraint"], rows, estimate, merge)

    def _fit_features(self, flux: str, rows: Rows) -> State:
        """The part of the state that the features and the baseline are computed from."""
        if len(rows) < MIN_ROWS:
            raise TooFewRows(
                f"{self.name} has only {len(rows)} tower values of {flux} "
                "to learn from. Add towers."
            )
        classes = {name: distinct_classes(rows.drivers[name]) for name in self.schema.categorical}
        state: State = {"classes": classes}
        if rows.products.names and getattr(self.options, "residual", True):
            state["merge"] = self._unfitted_merge().fit_flux(flux, rows)
        own_features = self._fit_own_features(flux, rows)
        return state | {"own_features": own_features} if own_features else state

    def _examples(self, flux: str, state: State, rows: Rows) -> Examples:
        def split(is_training: np.ndarray) -> tuple[Examples, Examples]:
            training, held_out = rows.take(is_training), rows.take(~is_training)
            refitted = self._fit_features(flux, training)
            return (
                self._examples(flux, refitted, training),
                self._examples(flux, refitted, held_out),
            )

        features, baseline = self._features_and_baseline(flux, state, rows)
        drivers = self._all_drivers
        is_class = np.zeros(len(features), bool)
        is_class[: len(drivers)] = np.isin(drivers, self.schema.categorical)
        return Examples(
            features=features,
            is_class=is_class,
            target=rows.observed - baseline,
            places=rows.places,
            groups=groups_of(rows.places),
            has_merge="merge" in state,
            split=split,
            has_potential="potential" in state.get("own_features", ()),
        )

    def _usable_rows(self, rows: Rows) -> np.ndarray:
        """The numbers of the rows that have enough inputs to get an estimate."""
        if rows.products.names:
            return np.flatnonzero(availability(rows.products.values))
        usable = np.zeros(len(rows), bool)
        for name in self.schema.measured or self.schema.drivers:
            usable |= np.isfinite(rows.drivers[name])
        return np.flatnonzero(usable)

    def _features_and_baseline(
        self, flux: str, state: State, rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        features = []
        for name in self._all_drivers:
            values = rows.drivers[name]
            if name in state["classes"]:
                values = class_numbers(values, state["classes"][name])
            features.append(values)
        features.extend(rows.products.values)
        if "own_features" in state:
            features.extend(self._own_features(flux, state["own_features"], rows))
        baseline = self._merged_products(flux, state, rows)
        if baseline is None:
            return np.array(features, "float32"), np.zeros(len(rows), "float32")
        return np.array([*features, baseline], "float32"), baseline

    def _merged_products(self, flux: str, state: State, rows: Rows) -> np.ndarray | None:
        if "merge" not in state:
            return None
        merge = self._unfitted_merge().with_state({flux: state["merge"]})
        merged = merge.predict_flux(flux, rows)[""]
        # These rows have only products that no tower saw, whose bias is therefore not known.
        unseen = np.isnan(merged)
        merged[unseen] = np.nanmean(rows.products.values[:, unseen].astype("float64"), axis=0)
        return merged

    def _unfitted_merge(self) -> Dolce:
        products = {flux: names for flux, names in self.schema.products.items() if names}
        return Dolce("dolce", Dolce.Options(), replace(self.schema, products=products), self.seed)


def cross_validated_errors(
    learners: Sequence[Callable[[Examples], Regressor]], examples: Examples, seed: int
) -> np.ndarray:
    """Each learner's errors at held-out sites, as (learner, row).

    They are NaN in a fold that leaves too few rows to train on.
    """
    errors = np.full((len(learners), len(examples.target)), np.nan)
    folds = assign_folds(examples.groups, INNER_FOLDS, seed)
    for fold in np.unique(folds):
        is_training = folds != fold
        if np.count_nonzero(is_training) < MIN_ROWS:
            continue
        training, held_out = examples.split(is_training)
        for index, learner in enumerate(learners):
            predicted = learner(training)(held_out.features, held_out.places)
            errors[index, ~is_training] = predicted - held_out.target
    return errors


def class_numbers(codes: np.ndarray, known: list[float]) -> np.ndarray:
    """Replace each class code by its position in `known`. Any other code becomes a gap.

    >>> class_numbers(np.array([210.0, 10, 50]), [10, 210]).tolist()
    [1.0, 0.0, nan]
    """
    numbers = np.searchsorted(known, codes)
    return np.where(np.append(known, np.nan)[numbers] == codes, numbers, np.nan)
