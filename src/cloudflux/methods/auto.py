"""`auto`: a blend of unlike learners, weighted by their errors at sites that they never saw."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.indexing import count_parts
from cloudflux.job.inputs import FROM_PLACE_AND_TIME, Derivation
from cloudflux.job.section import Section
from cloudflux.methods import boosting, networks
from cloudflux.methods.base import Memory, State
from cloudflux.methods.folds import deal
from cloudflux.methods.learned import MIN_ROWS, Examples, Learned, Regressor
from cloudflux.methods.rows import Table

Member = Literal["merge", "ridge", "boosting", "forest", "network"]

FOLDS = 4
RESAMPLES = 40
EQUAL_SITES = 10  # equal weights count for this many sites, which matters when there are few
MIN_WEIGHT = 0.04
WINDOWS = {"day": (7, 30, 90), "8day": (4, 23), "month": (3, 12)}  # of the running means
_BOOSTING = boosting.LightGbm.Options(trees=400, extra_trees=True, feature_share=0.5)
_FOREST = boosting.RandomForest.Options(trees=100, extra_trees=True, feature_share=0.5)
_NETWORKS, _NETWORK_STEPS = 3, 1000


class Auto(Learned):
    """Blends or picks among a linear merge, ridge, trees and networks, inside the folds."""

    class Options(Section):
        members: Annotated[tuple[Member, ...], Field(min_length=1)] = (
            "merge",
            "ridge",
            "boosting",
            "forest",
            "network",
        )
        """The candidates. `merge` is `dolce`, and is passed over when there are no products."""
        blend: bool = True
        """Blend the members, or else pick the best one."""
        derive: bool = True
        """Add the season, sunlight and running means of the inputs as features."""

    def check(self) -> None:
        super().check()
        if set(self.options.members) == {"merge"} and not all(self.schema.products.values()):
            raise InputError(
                "its only member, `merge`, needs `products`. Add some, or other members."
            )

    def derived_drivers(self) -> dict[str, Derivation]:
        schema = self.schema
        found: dict[str, Derivation] = {}
        if not self.options.derive or schema.step is None:
            return {}
        if schema.has_places and schema.step != "year":
            given = [meaning.split()[0] for meaning in schema.meanings.values()]
            kinds = [
                kind for kind in ("toa_radiation", "season", "season_trend") if kind not in given
            ]
            found |= {f"({kind})": Derivation(kind) for kind in kinds}
        steady = {*schema.categorical, *schema.static}
        derived = (*FROM_PLACE_AND_TIME, "lag", "running_mean")
        varying = [
            name
            for name in schema.drivers
            if name not in steady and not schema.meanings.get(name, "").startswith(derived)
        ]
        varying += schema.products[schema.fluxes[0]] if len(schema.fluxes) == 1 else ()
        for steps in WINDOWS.get(schema.step, ()):
            found |= {
                f"mean{steps}({name})": Derivation("running_mean", name, steps) for name in varying
            }
        return found

    def fitted(self, table: Table) -> Self:
        fitted = super().fitted(table)
        rehearsal = fitted.scratch["rehearsal"] = {}
        for flux, rows in table.items():
            used = np.intersect1d(self._usable(rows), np.flatnonzero(np.isfinite(rows.observed)))
            rehearsal[flux] = np.full(len(rows), np.nan, "float32")
            rehearsal[flux][used] = rows.observed[used] + fitted.state[flux]["learned"].pop(
                "misses"
            )
        return fitted

    def regressor(self, learned: State) -> Regressor:
        parts = [
            (weight, _MEMBERS[name][1](learned["members"][name]))
            for name, weight in learned["weights"].items()
        ]
        return lambda features, places: np.sum(
            [weight * part(features, places) for weight, part in parts], axis=0
        )

    def memory(self) -> Memory:
        return boosting.MEMORY

    def summary(self) -> list[str]:
        return [
            f"{flux}: auto chose "
            + ", ".join(
                f"{name} {weight:.0%}" for name, weight in state["learned"]["weights"].items()
            )
            for flux, state in self.state.items()
        ] + super().summary()

    def learn(self, examples: Examples) -> State:
        """With `misses`: the blend's errors where each member was fitted without the row's site."""
        names = [
            x for x in dict.fromkeys(self.options.members) if examples.has_merge or x != "merge"
        ]
        misses = np.full((len(names), len(examples.target)), np.nan)
        folds = deal(examples.groups, FOLDS, self.seed)
        for fold in np.unique(folds):
            if np.count_nonzero(folds != fold) >= MIN_ROWS:
                fitting, held = examples.split(folds != fold)
                for line, (learn, regressor) in zip(
                    misses, map(_MEMBERS.__getitem__, names), strict=True
                ):
                    predict = regressor(learn(fitting, self.seed))
                    line[folds == fold] = predict(held.features, held.places) - held.target
        known = np.isfinite(misses[0])
        errors = np.sqrt(np.square(misses[:, known]).sum(axis=1) / max(known.sum(), 1))
        if self.options.blend and known.any():
            weights = blend_weights(misses[:, known], examples.groups[known], self.seed)
        else:
            weights = np.eye(len(names))[errors.argmin()]
        chosen = {
            names[number]: float(weights[number])
            for number in np.argsort(-weights, kind="stable")
            if weights[number]
        }
        return {
            "misses": weights @ misses,
            "weights": chosen,
            "held_out_rmse": dict(zip(names, errors.tolist(), strict=True)),
            "members": {name: _MEMBERS[name][0](examples, self.seed) for name in chosen},
        }


def blend_weights(misses: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """The best non-negative weights that sum to 1, averaged over resamples of the sites."""
    products = np.array(
        [(part := misses[:, groups == group]) @ part.T for group in np.unique(groups)]
    )
    count = len(products)
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    weights = np.mean([_best_on_simplex(each) for each in np.tensordot(draws, products, 1)], axis=0)
    # A member that never earns a weight is not given one for equality's sake.
    earning = weights >= min(MIN_WEIGHT, weights.max())
    weights = earning * (count * weights + EQUAL_SITES / earning.sum())
    return weights / weights.sum()


def _best_on_simplex(products: np.ndarray) -> np.ndarray:
    """The weights w >= 0 that sum to 1 and minimise w'Pw, where P is `products`.

    They are in proportion to the v >= 0 that minimises v'Pv - 2 sum(v). With P = LL', that is the
    non-negative least-squares solution of L'v = inv(L) 1.
    """
    from scipy.optimize import nnls  # only a fit needs it, and it is slow to import

    products = products / max(products.max(), 1e-300) + 1e-9 * np.eye(len(products))
    lower = np.linalg.cholesky(products)
    weights = nnls(lower.T, np.linalg.solve(lower, np.ones(len(products))))[0]
    return np.asarray(weights / weights.sum())


def _fit_ridge(examples: Examples, seed: int) -> State:
    """A site's rows are far from independent, so the penalty is that of a few sites."""
    scaling = networks.fit_scaling(examples.features, examples.is_class)
    inputs = networks.scaled(scaling, examples.features).astype("float64")
    centre = inputs.mean(axis=1, keepdims=True)
    inputs -= centre
    penalty = 3 * inputs.shape[1] / len(np.unique(examples.groups))
    slopes = np.linalg.solve(
        inputs @ inputs.T + penalty * np.eye(len(inputs)), inputs @ examples.target
    )
    return {
        "scaling": scaling,
        "slopes": slopes,
        "level": float(examples.target.mean() - slopes @ centre[:, 0]),
    }


def _ridge_regressor(learned: State) -> Regressor:
    def batch(features: np.ndarray) -> np.ndarray:
        return learned["slopes"] @ networks.scaled(learned["scaling"], features) + learned["level"]

    return lambda features, places: networks.in_batches(batch, features)


def _fit_networks(examples: Examples, seed: int) -> State:
    """Weight decay grows as sites get fewer. The networks' mean is itself one wider network."""
    scaling = networks.fit_scaling(examples.features, examples.is_class)
    inputs, random = networks.scaled(scaling, examples.features), np.random.default_rng(seed)
    epochs = max(round(_NETWORK_STEPS / count_parts(inputs.shape[1], 128)), 1)
    decay = min(100 / len(np.unique(examples.groups)), 10)
    training = networks.Training((32,), "relu", epochs, rate=0.01, decay=decay, anneal=True)
    fits = [training.fit(inputs, examples.target[None], random)[0] for _ in range(_NETWORKS)]
    outputs = np.concatenate([fit["output"] for fit in fits]) / _NETWORKS
    output = np.append(outputs[:, :-1], outputs[:, -1].sum())[None]
    network = fits[0] | {
        "hidden": np.concatenate([fit["hidden"] for fit in fits]),
        "output": output,
    }
    return {"scaling": scaling, "network": network}


def _network_regressor(learned: State) -> Regressor:
    def batch(features: np.ndarray) -> np.ndarray:
        return networks.run(learned["network"], networks.scaled(learned["scaling"], features))[0]

    return lambda features, places: networks.in_batches(batch, features)


_MEMBERS: dict[str, tuple[Callable[[Examples, int], State], Callable[[State], Regressor]]] = {
    "merge": (lambda examples, seed: {"constant": 0.0}, boosting.tree_regressor),
    "ridge": (_fit_ridge, _ridge_regressor),
    "boosting": (lambda *given: boosting.boost(_BOOSTING, *given), boosting.tree_regressor),
    "forest": (lambda *given: boosting.grow_forest(_FOREST, *given), boosting.tree_regressor),
    "network": (_fit_networks, _network_regressor),
}
