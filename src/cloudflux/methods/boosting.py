"""Trees, grown by LightGBM and run by `trees`."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from cloudflux.job.section import Number, Section, Whole
from cloudflux.methods.base import Memory, State
from cloudflux.methods.folds import deal
from cloudflux.methods.learned import Examples, Learned, Regressor
from cloudflux.methods.trees import tree_predictor

MAX_TREES = 1000
PATIENCE = 40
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
    """With products: learn what their linear merge misses, not the flux itself."""


class LightGbm(Learned):
    """Gradient-boosted trees."""

    reference = "Ke et al. 2017, Adv. Neural Inf. Process. Syst. 30"

    class Options(TreeOptions):
        trees: Count | None = None
        """Default: as many as lower the error at held-out sites."""
        learning_rate: Fraction = 0.04
        leaves: Leaves = 15
        """Up to 64 are mapped quickly."""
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

    class Options(TreeOptions):
        trees: Count = 200
        leaves: Leaves = 64
        """Up to 64 are mapped quickly."""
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
    import lightgbm

    settings = _settings(options, seed) | {"learning_rate": options.learning_rate}
    folds = deal(examples.groups, 3, seed)
    if (trees := options.trees) is None and folds.any():
        splits = [
            (np.flatnonzero(folds != fold), np.flatnonzero(folds == fold))
            for fold in np.unique(folds)
        ]
        stop = lightgbm.early_stopping(PATIENCE, verbose=False)
        curves = lightgbm.cv(settings, _dataset(examples), MAX_TREES, splits, callbacks=[stop])
        trees = len(curves["valid l2-mean"])  # type: ignore[arg-type]
    return _train(settings, examples, trees or 200)


def grow_forest(options: RandomForest.Options, examples: Examples, seed: int) -> State:
    # 0.632 is the share of distinct rows in a bootstrap sample.
    bagging = {"boosting": "rf", "bagging_fraction": 0.632, "bagging_freq": 1}
    return _train(_settings(options, seed) | bagging, examples, options.trees)


def tree_regressor(learned: State) -> Regressor:
    if "constant" in learned:
        return lambda features, places: np.full(features.shape[1], learned["constant"])
    predictor = tree_predictor(learned["lightgbm"])
    return lambda features, places: predictor(features)


def _settings(options: Any, seed: int) -> dict[str, Any]:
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

    classes = np.flatnonzero(examples.is_class).tolist()
    return lightgbm.Dataset(examples.features.T, examples.target, categorical_feature=classes)


def _train(settings: dict[str, Any], examples: Examples, trees: int) -> State:
    import lightgbm

    if not any(len(np.unique(line)) > 1 for line in examples.features):  # LightGBM would refuse
        return {"constant": float(examples.target.mean())}
    return {"lightgbm": lightgbm.train(settings, _dataset(examples), trees).model_to_string()}
