import numpy as np
import pytest

import cloudflux


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_a_planted_mixture_is_recovered(gaps):
    random, rows = np.random.default_rng(0), 20_000
    products = random.normal(60, 40, rows) + random.normal(0, 8, (3, rows))
    products[random.random(products.shape) < gaps] = np.nan
    products = products[:, np.isfinite(products).any(axis=0)]
    cumulative = np.cumsum(np.isfinite(products) * np.c_[[0.6, 0.3, 0.1]], axis=0)
    best = (cumulative > random.random(products.shape[1]) * cumulative[-1]).argmax(axis=0)
    observed = products[best, np.arange(len(best))] + random.normal(0, 2, len(best))
    state = (
        cloudflux.method("bma").fit(dict(zip("abc", products, strict=True)), observed).state["le"]
    )
    assert list(state["weights"].values()) == pytest.approx([0.6, 0.3, 0.1], abs=0.03)


def test_the_estimate_and_its_variance_are_the_mixtures():
    random = np.random.default_rng(1)
    observed = random.uniform(0, 100, 500)
    products = {
        "a": 2 * observed + random.normal(9, 9, 500),
        "b": observed + random.normal(0, 6, 500),
    }
    bma = cloudflux.method("bma").fit(products, observed)
    state = bma.state["le"]
    prediction = bma.predict({"a": [100, np.nan, np.nan], "b": [60, 60, np.nan]})
    weights, variance = (np.array(list(state[key].values())) for key in ("weights", "variance"))
    corrected = np.array(
        [
            np.polyval(np.polyfit(products[name], observed, 1), value)
            for name, value in (("a", 100), ("b", 60))
        ]
    )
    mean = weights @ corrected
    np.testing.assert_allclose(prediction["le"], [mean, corrected[1], np.nan], rtol=1e-5)
    np.testing.assert_allclose(
        prediction["le_sd"] ** 2,
        [weights @ ((corrected - mean) ** 2 + variance), variance[1], np.nan],
        rtol=1e-4,
    )
