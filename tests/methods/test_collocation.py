import tracemalloc

import numpy as np
import pytest
import xarray as xr
from generated import cube, merge_job, months, save

import cloudflux
from cloudflux.methods.collocation import ErrorMap, add_moments, error_variances

pytestmark = pytest.mark.filterwarnings("ignore")


def planted(errors, steps=400, places=6, shared=0.0):
    random = np.random.default_rng(0)
    signal, common = random.normal(60, 25, (steps, places)), random.normal(0, 1, (steps, places))
    products = [
        (0.8 + 0.1 * k) * signal
        + 3 * k
        + random.normal(0, error, signal.shape)
        + shared * common * (k < 2)
        for k, error in enumerate(errors)
    ]
    return np.array(products, "float32")


def variances(products, shared=()):
    count = len(products)
    sums = np.zeros((count * (count + 1) // 2, 4, products.shape[2]))
    add_moments(products[:, :150], sums)
    add_moments(products[:, 150:], sums)
    return error_variances(sums, shared, 20)


def test_triple_collocation_agrees_with_pytesmo():
    from pytesmo.metrics import tcol_metrics

    products = planted([4, 8, 12])
    products[np.random.default_rng(1).random(products.shape) < 0.1] = np.nan
    for place, ours in enumerate(np.sqrt(variances(products)).T):
        series = products[:, np.isfinite(products[:, :, place]).all(axis=0), place].astype(float)
        _, in_first_units, scales = tcol_metrics(*series)
        np.testing.assert_allclose(ours, in_first_units / scales, rtol=1e-6)


def test_the_extended_form_agrees_with_pytesmo():
    import pandas as pd
    from pytesmo.metrics import ecol

    products = planted([4, 8, 12, 6, 9], shared=5)
    theirs = ecol(
        pd.DataFrame(dict(zip("abcde", products[:, :, 0].astype(float), strict=True))),
        [["a", "b"]],
        abs_est=False,
    )
    np.testing.assert_allclose(
        variances(products, [frozenset({0, 1})])[:, 0],
        [theirs[f"err_{name}"] for name in "abcde"],
        rtol=1e-6,
    )


def test_planted_errors_are_recovered_even_where_a_named_pair_shares_some():
    np.testing.assert_allclose(
        np.sqrt(variances(planted([4, 8, 12], 50_000))).T, [[4, 8, 12]] * 6, rtol=0.05
    )
    estimated = variances(planted([4, 8, 12, 6], 50_000, shared=3), [frozenset({0, 1})])
    np.testing.assert_allclose(np.sqrt(estimated).T, [[5, 73**0.5, 12, 6]] * 6, rtol=0.05)


def test_a_cell_with_no_estimate_borrows_from_its_box_then_its_zone():
    lat, lon = np.array([1.0, 2, 3, 4, 5, 45]), np.array([1.0, 2, 3, 4, 99, 0])
    estimates = np.array(
        [[1, 4, 9, -1, np.nan, 16], [1, 1, 1, 1, np.nan, 1], [4, 4, 4, 4, np.nan, 4]], float
    )
    error_map = ErrorMap.from_variances(np.arange(6), lat, lon, estimates)
    assert error_map.origin[:6].tolist() == [1, 1, 1, 2, 3, 1]
    assert error_map.errors[0, :6].tolist() == [1, 2, 3, 2, 2, 4]
    hopeless = ErrorMap.from_variances(np.arange(2), lat[:2], lon[:2], estimates[:, 3:5])
    assert set(hopeless.origin) == {4} and (hopeless.weights(np.arange(2)) == 1 / 3).all()


def test_a_product_with_too_short_a_record_counts_as_the_worst():
    variances = np.array([[1.0] * 3, [4] * 3, [9] * 3, [np.nan] * 3])
    error_map = ErrorMap.from_variances(np.arange(3), np.zeros(3), np.zeros(3), variances)
    assert error_map.errors[:, 0].tolist() == [1, 2, 3, 3]


def test_a_job_maps_each_products_error_and_beats_the_mean(tmp_path):
    random, time = np.random.default_rng(0), months(240)
    real = cube(random.normal(70, 25, (240, 6, 12)), resolution=30, time=time)
    errors = {"a": xr.where(real.lat > 0, 4, 16), "b": xr.where(real.lat > 0, 16, 4), "c": 10}
    products = {
        name: {
            "files": save(
                real + error * xr.DataArray(random.normal(size=(240, 6, 12)), real.coords),
                tmp_path / f"{name}-x.nc",
            ),
            "units": "W m-2",
        }
        for name, error in errors.items()
    }
    merged = (
        cloudflux.run(
            merge_job(
                tmp_path,
                steps=240,
                resolution=30,
                sites=3,
                towers=None,
                products=products,
                method="triple-collocation",
            )
        )
        .open()
        .load()
    )
    for name, error in errors.items():
        np.testing.assert_allclose((merged[f"le_error_{name}"] / error).median(), 1, atol=0.1)
    assert merged["le_weight_a"].sel(lat=45).mean() > 0.7
    best = (4**-2 + 16**-2 + 10**-2) ** -0.5
    assert float((merged["le"] - real["le"]).std()) == pytest.approx(best, rel=0.15)
    # It runs a little high, since the cells whose estimate is negative borrow a positive one.
    assert float(merged["le_sd"].median()) == pytest.approx(best, rel=0.15)


def test_it_works_alone_on_xarray_and_refuses_too_many_shared_errors():
    products = xr.Dataset(
        {
            name: (("time", "lon"), values)
            for name, values in zip("abc", planted([2, 20, 20]), strict=True)
        },
        {"lon": np.arange(6.0), "lat": 0.0},
    )
    merged = cloudflux.method("triple-collocation").predict(products)
    assert abs(merged["le"] - products["a"]).mean() < 0.2 * abs(merged["le"] - products["b"]).mean()
    with pytest.raises(cloudflux.InputError, match="a needs two other products"):
        cloudflux.method("triple-collocation", shared_errors=[["a", "b"]]).predict(products)


def test_finding_a_tiles_errors_does_not_copy_the_whole_map():
    count = 10**6
    errors = ErrorMap(2 * np.arange(count), np.ones((3, count + 1)), np.ones(count + 1, "uint8"))
    tracemalloc.start()
    positions = errors.positions_of(np.array([-1, 0, 4, 5, 2 * count]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert positions.tolist() == [count, 0, 2, count, count] and peak < count


def two_different_sites():
    """As (time, site). The first site's best product is the second's worst."""
    both = np.concatenate([planted(errors, places=1) for errors in ([3, 9, 9], [9, 9, 3])], axis=2)
    return dict(zip("abc", both, strict=True))


def test_values_of_no_known_place_do_not_take_the_first_sites_errors():
    fitted = cloudflux.method("triple-collocation").fit(two_different_sites(), sites=["x", "y"])
    assert fitted.predict({"a": [0], "b": [0], "c": [90]})["le"] == pytest.approx(30)


def test_the_order_of_site_labels_does_not_swap_their_errors():
    products = {k: xr.DataArray(v, dims=("time", "site")) for k, v in two_different_sites().items()}
    labelled = cloudflux.method("triple-collocation").fit(products, sites=["y", "x"])
    plain = cloudflux.method("triple-collocation").fit(products)
    xr.testing.assert_equal(labelled.predict(products), plain.predict(products))
