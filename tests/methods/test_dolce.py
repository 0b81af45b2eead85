import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cloudflux

cases = st.tuples(st.integers(1, 10), st.integers(0, 10_000))


def generate(count, seed, rows=300):
    random = np.random.default_rng(seed)
    observed = random.uniform(0, 150, rows)
    errors = random.normal(0, 6, (count, count + 1)) @ random.normal(size=(count + 1, rows))
    return (observed + errors + random.normal(0, 8, (count, 1))).astype("float32"), observed


def named(products):
    return {f"p{number}": values for number, values in enumerate(products)}


def by_the_paper(x, y, new):
    """Hobeichi et al. 2018, term by term."""
    count, bias = len(x), (x - y).mean(axis=1, keepdims=True)
    inverse = np.linalg.inv(np.atleast_2d(np.cov(x - bias - y)))
    w = inverse.sum(axis=1) / inverse.sum()
    alpha = 1 - count * w.min() if w.min() < 0 else 1
    v = (w + (alpha - 1) / count) / alpha

    def estimate_and_spread(corrected):
        mu, z = w @ corrected, corrected.mean(axis=0) + alpha * (corrected - corrected.mean(axis=0))
        np.testing.assert_allclose(v @ z, mu, atol=1e-8)
        return mu, v @ (z - mu) ** 2

    mu, d = estimate_and_spread(x - bias)
    s2 = np.sum((mu - y) ** 2) / (len(y) - 1)
    mu, new_d = estimate_and_spread(new - bias)
    return mu, np.sqrt(s2 * new_d / d.mean() if d.mean() > 1e-12 else np.full(len(mu), s2))


@given(cases)
def test_the_kernel_equals_the_papers_equations(case):
    x, y = generate(*case)
    new = x[:, ::-1] + np.float32(np.arange(len(x))[:, None])
    prediction = cloudflux.method("dolce").fit(named(x), y).predict(named(new))
    np.testing.assert_allclose(
        [prediction["le"], prediction["le_sd"]],
        by_the_paper(x.astype(float), y, new.astype(float)),
        rtol=1e-4,
        atol=1e-3,
    )


@given(cases)
def test_in_sample_it_is_no_worse_than_any_product_and_states_its_own_error(case):
    x, y = generate(*case)
    prediction = cloudflux.method("dolce").fit(named(x), y).predict(named(x))
    error = np.sum((prediction["le"] - y) ** 2)
    assert error <= 1.00001 * min(np.sum((products - y) ** 2) for products in (*x, x.mean(axis=0)))
    assert np.mean(prediction["le_sd"] ** 2) == pytest.approx(error / (len(y) - 1), rel=1e-3)


@given(cases)
def test_a_copy_of_a_product_changes_no_estimate(case):
    x, y = generate(*case)
    once, twice = (
        cloudflux.method("dolce").fit(named(products), y).predict(named(products))["le"]
        for products in (x, [*x, x[0]])
    )
    np.testing.assert_allclose(once, twice, atol=1e-3)


def test_each_pattern_is_fitted_on_the_rows_that_have_its_products():
    x, y = generate(3, 5, rows=900)
    x[np.random.default_rng(0).random(x.shape) < 0.3] = np.nan
    prediction = cloudflux.method("dolce").fit(named(x), y).predict(named(x))
    masks = np.isfinite(x).T @ [1, 2, 4]
    np.testing.assert_array_equal(prediction["le_sources"], masks)
    assert np.isnan(prediction["le"][masks == 0]).all()
    for mask in range(1, 8):
        part = x[[bit for bit in range(3) if mask >> bit & 1]].astype(float)
        whole = np.isfinite(part).all(axis=0)
        expected = by_the_paper(part[:, whole], y[whole], part[:, masks == mask])
        np.testing.assert_allclose(
            [prediction[name][masks == mask] for name in ("le", "le_sd")],
            expected,
            rtol=1e-4,
            atol=1e-3,
        )


def test_a_product_that_no_tower_sees_is_left_out_and_the_mask_says_so():
    x, y = generate(2, 1)
    dolce = cloudflux.method("dolce").fit({"seen": x[0], "unseen": np.nan}, y)
    prediction = dolce.predict({"seen": [50, np.nan], "unseen": [999, 999]})
    np.testing.assert_allclose(prediction["le"], [50 - np.mean(x[0] - y), np.nan], rtol=1e-5)
    assert prediction["le_sources"].tolist() == [1, 0]


def test_groups_get_their_own_weights_and_small_ones_lean_on_the_global_fit():
    random = np.random.default_rng(0)
    y, cover = random.uniform(0, 100, 4005), np.repeat([1, 2, 3], [2000, 2000, 5])
    products = {
        "a": y + random.normal(0, np.where(cover == 2, 20, 2)),
        "b": y + random.normal(0, np.where(cover == 2, 2, 20)),
    }
    dolce = cloudflux.method("dolce", group="cover", shrinkage=50).fit(
        products, y, drivers={"cover": cover}, categorical=["cover"]
    )
    first, second, small, unknown = dolce.predict(
        {"a": 0, "b": 100}, drivers={"cover": [1, 2, 3, 9]}
    )["le"]
    assert first < 5 and second > 95 and abs(unknown - 50) < 3 and abs(small - unknown) < 10


def test_xarray_goes_in_and_out_and_a_saved_fit_gives_the_same(tmp_path):
    x, y = generate(2, 3)
    dolce = cloudflux.method("dolce").fit(named(x), y, sites=np.arange(300) // 10, variable="h")
    maps = xr.Dataset(
        {
            "p1": (("lat", "lon"), x[1, :6].reshape(2, 3)),
            "p0": (("lon", "lat"), x[0, :6].reshape(2, 3).T),
        },
        {"lat": [0, 1]},
    )
    prediction = dolce.predict(maps)
    assert (
        set(prediction) == {"h", "h_sd", "h_sources", "h_lower", "h_upper"}
        and prediction["h"].attrs["units"] == "W m-2"
    )
    np.testing.assert_array_equal(
        prediction["h"].to_numpy().ravel(), dolce.predict(named(x[:, :6]))["h"]
    )
    dolce.save(tmp_path / "model.json")
    xr.testing.assert_identical(
        cloudflux.load_method(tmp_path / "model.json").predict(maps), prediction
    )
    with pytest.raises(cloudflux.InputError, match="are p0, p1, but the job's are p0"):
        dolce.predict(maps[["p0"]])
