import lightgbm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloudflux.methods.trees import MaskedTrees, tree_predictor


def awkward(random, rows, count, gaps):
    """Ties, zeros, gaps, and classes in the first feature."""
    features = random.normal(size=(count, rows)).round(1).astype("float32")
    features[0] = random.integers(0, 45, rows)
    features[random.random(features.shape) < gaps] = np.nan
    return features


def trained(random, count, gaps, trees, **settings):
    features = awkward(random, 800, count, gaps)
    target = np.nansum(np.sin(features * 1.7), axis=0) + 3 * np.isnan(features[-1])
    data = lightgbm.Dataset(features.T, target, categorical_feature=[0])
    common = {"verbose": -1, "num_threads": 1, "min_data_in_leaf": 2, "min_data_per_group": 5}
    return lightgbm.train(common | settings, data, trees)


@given(
    seed=st.integers(0, 999),
    count=st.integers(1, 9),
    gaps=st.sampled_from([0, 0.2]),
    leaves=st.sampled_from([2, 15, 17, 32, 64]),
    trees=st.sampled_from([1, 40, 130]),
    kind=st.sampled_from(
        [
            {},
            {"extra_trees": True},
            {"boosting": "rf", "bagging_fraction": 0.6, "bagging_freq": 1},
            {"min_gain_to_split": 1e9},
        ]
    ),
)
def test_masked_trees_equal_lightgbm(seed, count, gaps, leaves, trees, kind):
    random = np.random.default_rng(seed)
    booster = trained(random, count, gaps, trees, num_leaves=leaves, **kind)
    features = awkward(random, 4500, count, 0.1)
    odd = np.float32([0, -0.0, 1e-36, -1e-35, 1e-35, -0.5, -1, 44.7, 64, 1e6, -1e30, 1e30])
    features[:, :200] = random.choice(odd, (count, 200))
    ours = MaskedTrees.from_text(booster.model_to_string())
    np.testing.assert_allclose(
        ours(features), booster.predict(features.T, num_threads=1), rtol=1e-12, atol=1e-12
    )


@pytest.mark.parametrize(
    "settings",
    [{"num_leaves": 100}, {"zero_as_missing": True}, {"linear_tree": True}, {"reg_sqrt": True}],
)
def test_an_unsupported_model_falls_back_to_lightgbm(settings):
    random = np.random.default_rng(0)
    booster, features = trained(random, 4, 0.1, 5, **settings), awkward(random, 100, 4, 0.1)
    assert MaskedTrees.from_text(booster.model_to_string()) is None
    np.testing.assert_array_equal(
        tree_predictor(booster.model_to_string())(features), booster.predict(features.T)
    )
