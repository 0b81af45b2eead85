"""Gradient boosting and random forests. LightGBM grows the trees, and `trees` runs them."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from cloudflux.job.section import Number, Section, Whole
from cloudflux.methods.base import Memory, State
from cloudflux.methods.folds import assign_folds
from cloudflux.methods.learned import Examples, Learned, Regressor
from cloudflux.methods.trees import tree_predictor

MAX_TREES = 1000  # when early stopping chooses the number of trees
PATIENCE = 40  # boosting stops after this many trees without a lower held-out error
STOPPING_FOLDS = 3
TREES_WITHOUT_FOLDS = 200  # when there is only one group of sites, so that none can be held out
BOOTSTRAP_SHARE = 0.632  # the expected share of distinct rows in a bootstrap sample
MEMORY = Memory(fixed=170e6)  # LightGBM's imports, and the masks of a usual model

Count = Annotated[Whole, Field(ge=1, le=100_000)]
Leaves = Annotated[Whole, Field(ge=2, le=4096)]
Fraction = Annotated[Number, Field(gt=0, le=1)]


class TreeOptions(Section):
    min_rows: Count = 20
    """The fewest rows in a leaf."""
    extra_trees: bool = False
    """Try one random threshold per feature, which smooths the fit."""
    residual: bool = True
    """With products, learn the residual of their linear merge rather than the flux itself."""
    restrain: bool | None = None
    """Away from the towers, fade to the products, or without any keep within the energy and
    water at hand. Default: as `residual`."""


class LightGbm(Learned):
    """Gradient-boosted trees."""

    reference = "Ke et al. 2017, Adv. Neural Inf. Process. Syst. 30"
    former_defaults: ClassVar[dict[str, Any]] = {"restrain": False}

    class Options(TreeOptions):
        trees: Count | None = None
        """The number of trees. Default: the number with the lowest cross-validated error."""
        learning_rate: Fraction = 0.04
        """The factor by which each tree's contribution is shrunk."""
        leaves: Leaves = 15
        """The most leaves in a tree. Trees of up to 64 leaves are mapped much faster."""
        feature_share: Fraction = 1.0
        """The share of the features that each split may choose from."""

    def learn(self, examples: Examples) -> State:
        return boost(self.options, examples, self.seed)

    def regressor(self, learned: State) -> Regressor:
        return tree_regressor(learned)

    def memory(self) -> Memory:
        return MEMORY


class RandomForest(Learned):
    """A random forest."""

    reference = "Breiman 2001, Mach. Learn. 45, 5"
    former_defaults: ClassVar[dict[str, Any]] = {"restrain": False}

    class Options(TreeOptions):
        trees: Count = 200
        """The number of trees."""
        leaves: Leaves = 64
        """The most leaves in a tree. Trees of up to 64 leaves are mapped much faster."""
        feature_share: Fraction = 0.33
        """The share of the features that each split may choose from."""
        min_rows: Count = 5
        """The fewest rows in a leaf."""

    def learn(self, examples: Examples) -> State:
        return grow_forest(self.options, examples, self.seed)

    def regressor(self, learned: State) -> Regressor:
        return tree_regressor(learned)

    def memory(self) -> Memory:
        return MEMORY


def boost(options: LightGbm.Options, examples: Examples, seed: int) -> State:
    """Train gradient-boosted trees."""
    settings = _lightgbm_settings(options, seed) | {"learning_rate": options.learning_rate}
    trees = options.trees or _trees_by_early_stopping(settings, examples, seed)
    return _train(settings, examples, trees)


def grow_forest(options: RandomForest.Options, examples: Examples, seed: int) -> State:
    """Train a random forest."""
    bagging = {"boosting": "rf", "bagging_fraction": BOOTSTRAP_SHARE, "bagging_freq": 1}
    return _train(_lightgbm_settings(options, seed) | bagging, examples, options.trees)


def gains(examples: Examples, seed: int) -> np.ndarray:
    """How much each feature lowers the squared error, in a few quickly grown trees."""
    import lightgbm

    if not _a_feature_varies(examples):
        return np.zeros(len(examples.features))
    options = LightGbm.Options(extra_trees=True, feature_share=0.3)
    settings = _lightgbm_settings(options, seed) | {"learning_rate": 0.15, "max_bin": 31}
    return lightgbm.train(settings, _dataset(examples), 40).feature_importance("gain")


def tree_regressor(learned: State) -> Regressor:
    """The regressor for what `boost` or `grow_forest` learned."""
    if "constant" in learned:
        return lambda features, places: np.full(features.shape[1], learned["constant"])
    predictor = tree_predictor(learned["lightgbm"])
    return lambda features, places: predictor(features)


def _trees_by_early_stopping(settings: dict[str, Any], examples: Examples, seed: int) -> int:
    """The number of trees with the lowest error in cross-validation over sites."""
    import lightgbm

    folds = assign_folds(examples.groups, STOPPING_FOLDS, seed)
    if not folds.any():
        return TREES_WITHOUT_FOLDS
    splits = [
        (np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in np.unique(folds)
    ]
    stop = lightgbm.early_stopping(PATIENCE, verbose=False)
    curves = lightgbm.cv(settings, _dataset(examples), MAX_TREES, splits, callbacks=[stop])
    return len(curves["valid l2-mean"]) or TREES_WITHOUT_FOLDS  # type: ignore[arg-type]


def _lightgbm_settings(options: Any, seed: int) -> dict[str, Any]:
    return {
        "objective": "regression",
        "num_leaves": options.leaves,
        "min_data_in_leaf": options.min_rows,
        "feature_fraction_bynode": options.feature_share,
        "extra_trees": options.extra_trees,
        "seed": seed,
        "deterministic": True,
        "force_col_wise": True,
        "feature_pre_filter": False,
        "num_threads": 1,
        "verbose": -1,
    }


def _dataset(examples: Examples) -> Any:
    import lightgbm

    categorical = np.flatnonzero(examples.is_class).tolist()
    return lightgbm.Dataset(
        examples.features.T,
        examples.target,
        weight=examples.weights,
        categorical_feature=categorical,
    )


def _a_feature_varies(examples: Examples) -> bool:
    """If none does, LightGBM refuses to train."""
    return any(len(np.unique(feature)) > 1 for feature in examples.features)


def _train(settings: dict[str, Any], examples: Examples, trees: int) -> State:
    import lightgbm

    if not _a_feature_varies(examples):
        return {"constant": float(np.average(examples.target, weights=examples.weights))}
    return {"lightgbm": lightgbm.train(settings, _dataset(examples), trees).model_to_string()}
