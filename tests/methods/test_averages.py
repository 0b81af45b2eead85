import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cloudflux


def robust_mean(values):
    """OpenET's rule, for one row."""
    values = values[np.isfinite(values)].astype(float)
    distances = np.abs(values - np.median(values))
    count = max(np.sum(distances <= 2 * 1.4826 * np.median(distances)), min(4, len(values)))
    return values[np.argsort(distances, kind="stable")[:count]].mean()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "twin"), [("mean", np.nanmean), ("median", np.nanmedian), ("robust-mean", robust_mean)]
)
@given(st.integers(1, 16), st.integers(0, 999))
def test_the_kernel_equals_numpy(name, twin, count, seed):
    random = np.random.default_rng(seed)
    products = (50 + 10 * random.standard_t(2, (count, 40))).astype("float32")
    products[random.random(products.shape) < 0.25] = np.nan
    prediction = cloudflux.method(name).predict(dict(enumerate(products)))
    np.testing.assert_allclose(
        prediction["le"], [twin(row) for row in products.T], rtol=1e-5, atol=1e-4
    )
    np.testing.assert_allclose(
        prediction["le_sd"], np.nanstd(products.astype(float), axis=0), rtol=1e-5
    )


def test_the_robust_mean_drops_an_outlier_and_says_which():
    prediction = cloudflux.method("robust-mean").predict(
        dict(zip("abcdef", [10, 11, 90, 12, 13, 14], strict=True))
    )
    assert (prediction["le"], prediction["le_sources"]) == (12, 0b111011)
