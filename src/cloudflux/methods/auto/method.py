"""The method `auto`: its features, and the cross-validation that weights its members."""

from functools import partial
from typing import Annotated, Any, ClassVar, get_args

import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.job.inputs import FROM_PLACE_AND_TIME, Derivation
from cloudflux.job.section import Section
from cloudflux.methods import boosting
from cloudflux.methods.auto import physical
from cloudflux.methods.auto.blending import blend_weights
from cloudflux.methods.auto.members import LEARNERS, Member
from cloudflux.methods.base import Memory, State
from cloudflux.methods.learned import Examples, Learned, Regressor, cross_validated_errors
from cloudflux.methods.rows import Places, Rows

RUNNING_MEAN_STEPS = {"day": (7, 30, 90), "8day": (4, 23), "month": (3, 12)}  # by the job's step
_SEASONAL_DRIVERS = ("toa_radiation", "season", "season_trend")


class Auto(Learned):
    """A blend of a linear merge, ridge regression, trees, networks and a Gaussian process."""

    former_defaults: ClassVar[dict[str, Any]] = {
        "members": ("merge", "ridge", "boosting", "forest", "network"),
        "physical": False,
        "restrain": False,
    }

    class Options(Section):
        members: Annotated[tuple[Member, ...], Field(min_length=1)] = get_args(Member)
        """The candidates. `merge` is `dolce`, and is skipped when there are no products."""
        blend: bool = True
        """Blend the members. If false, pick the best one."""
        derive: bool = True
        """Add the season, sunlight and running means of the inputs as features."""
        physical: bool = True
        """Add physical features and anomalies, and learn the flux as a share of its potential."""
        restrain: bool = True
        """Away from the towers, fade to the products, or without any keep within the energy and
        water at hand."""

    def check(self) -> None:
        super().check()
        if set(self.options.members) == {"merge"} and not all(self.schema.products.values()):
            raise InputError(
                "its only member, `merge`, needs `products`. Add some, or other members."
            )

    def derived_drivers(self) -> dict[str, Derivation]:
        schema = self.schema
        derived = super().derived_drivers()
        if not self.options.derive or schema.step is None:
            return derived
        if schema.has_places and schema.step != "year":
            in_the_job = [meaning.split()[0] for meaning in schema.meanings.values()]
            for kind in _SEASONAL_DRIVERS:
                if kind not in in_the_job:
                    derived[f"({kind})"] = Derivation(kind)
        inputs = self._inputs_to_average()
        for steps in RUNNING_MEAN_STEPS.get(schema.step, ()):
            for name in inputs:
                derived[f"mean{steps}({name})"] = Derivation("running_mean", name, steps)
        return derived

    def learn(self, examples: Examples) -> State:
        return self._learn_with_errors(examples, needs_errors=True)[0]

    def _learn_with_errors(
        self, examples: Examples, needs_errors: bool
    ) -> tuple[State, np.ndarray]:
        """Weight the members by cross-validation, and fit those with a weight on all the rows."""
        names = list(dict.fromkeys(self.options.members))
        if "merge" in names and not examples.has_merge:
            names.remove("merge")
        learners = [partial(_fitted_member, name, self.seed) for name in names]
        errors = cross_validated_errors(learners, examples, self.seed)
        scored = np.isfinite(errors[0])
        rmse = np.sqrt(np.square(errors[:, scored]).sum(axis=1) / max(scored.sum(), 1))
        if self.options.blend and scored.any():
            weights = blend_weights(errors[:, scored], examples.groups[scored], self.seed)
        else:
            weights = np.eye(len(names))[rmse.argmin()]
        largest_first = np.argsort(-weights, kind="stable")
        chosen = {names[index]: float(weights[index]) for index in largest_first if weights[index]}
        learned = {
            "weights": chosen,
            "held_out_rmse": dict(zip(names, rmse.tolist(), strict=True)),
            "is_scaled": examples.has_potential,
            "has_merge": examples.has_merge,
            "members": {name: _learn_member(name, examples, self.seed) for name in chosen},
        }
        return learned, weights @ errors

    def regressor(self, learned: State) -> Regressor:
        framing = learned.get("is_scaled", False), learned.get("has_merge", False)
        members = [
            (weight, _member_regressor(name, learned["members"][name], *framing))
            for name, weight in learned["weights"].items()
        ]
        return lambda features, places: np.sum(
            [weight * member(features, places) for weight, member in members], axis=0
        )

    def memory(self) -> Memory:
        return boosting.MEMORY

    def summary(self) -> list[str]:
        lines = []
        for flux, state in self.state.items():
            weights = state["learned"]["weights"]
            shares = ", ".join(f"{name} {weight:.0%}" for name, weight in weights.items())
            lines.append(f"{flux}: auto chose {shares}")
        return lines + super().summary()

    def _fit_own_features(self, flux: str, rows: Rows) -> State:
        if not self.options.physical:
            return {}
        return physical.fit(flux, rows, self.schema, self._feature_derivations)

    def _own_features(self, flux: str, state: State, rows: Rows) -> list[np.ndarray]:
        return physical.features(flux, state, rows)

    def _inputs_to_average(self) -> list[str]:
        """The inputs that get running means: those that vary in time and are not derived."""
        schema = self.schema
        steady = {*schema.categorical, *schema.static}
        derived_kinds = (*FROM_PLACE_AND_TIME, "lag", "running_mean")
        inputs = [
            name
            for name in schema.drivers
            if name not in steady and not schema.meanings.get(name, "").startswith(derived_kinds)
        ]
        if len(schema.fluxes) == 1:
            inputs += schema.products[schema.fluxes[0]]
        return inputs


def _fitted_member(name: str, seed: int, examples: Examples) -> Regressor:
    learned = _learn_member(name, examples, seed)
    return _member_regressor(name, learned, examples.has_potential, examples.has_merge)


def _learn_member(name: str, examples: Examples, seed: int) -> State:
    """Scaled, a member learns the flux as a multiple of its potential.

    Rows are then weighted by the potential squared, so that the loss is still that of the flux.
    """
    if examples.has_potential and name != "merge":
        potential, baseline = _potential_and_baseline(examples.features, examples.has_merge)
        weights = np.square(potential, dtype="float64")
        examples = examples._replace(
            target=(examples.target + baseline) / potential, weights=weights / weights.mean()
        )
    return LEARNERS[name].learn(examples, seed)


def _member_regressor(name: str, learned: State, is_scaled: bool, has_merge: bool) -> Regressor:
    regressor = LEARNERS[name].regressor(learned)
    if not is_scaled or name == "merge":
        return regressor

    def predict(features: np.ndarray, places: Places) -> np.ndarray:
        potential, baseline = _potential_and_baseline(features, has_merge)
        return potential * regressor(features, places) - baseline

    return predict


def _potential_and_baseline(
    features: np.ndarray, has_merge: bool
) -> tuple[np.ndarray, np.ndarray | float]:
    return (features[-2], features[-1]) if has_merge else (features[-1], 0.0)
