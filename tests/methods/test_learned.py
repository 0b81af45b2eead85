import numpy as np
import pytest

import cloudflux
from cloudflux.grid import great_circle_km
from cloudflux.methods import dnn_met, networks
from cloudflux.methods.attribution import mean_shapley
from cloudflux.methods.auto.blending import blend_weights
from cloudflux.methods.rows import Columns, Places, Rows


def sites(count, seed, steps=24):
    """A flux that is a product of light and leaves, with a step for one class, and gaps."""
    random = np.random.default_rng(seed)
    cover = np.repeat(random.choice([10, 120, 210], count), steps)
    light, leaves, noise = random.uniform(0, 1, (3, count * steps))
    observed = 120 * light * leaves + 25 * (cover == 120) + random.normal(0, 2, len(light))
    drivers = {
        "light": light,
        "leaves": leaves,
        "idle": np.where(noise > 0.3, noise, np.nan),
        "cover": cover,
    }
    return drivers, observed, np.repeat(np.arange(count), steps)


@pytest.mark.parametrize(
    ("name", "max_rmse"), [("lightgbm", 6), ("random-forest", 14), ("dnn-met", 6), ("auto", 6)]
)
def test_it_learns_an_interaction_and_a_class_and_survives_saving(tmp_path, name, max_rmse):
    (drivers, observed, _), (new, truth, _) = sites(40, 0), sites(20, 1)
    options = {"epochs": 300} if name == "dnn-met" else {}
    fitted = cloudflux.method(name, **options).fit(
        drivers=drivers, observed=observed, categorical=["cover"]
    )
    predicted = fitted.predict(drivers=new)["le"]
    assert np.sqrt(np.mean((predicted - truth) ** 2)) < max_rmse < 0.5 * truth.std()
    attribution = fitted.state["le"]["attribution"]
    assert attribution["idle"] < 0.25 * min(attribution["light"], attribution["cover"])
    fitted.save(tmp_path / "model.json")
    np.testing.assert_array_equal(
        cloudflux.load_method(tmp_path / "model.json").predict(drivers=new)["le"], predicted
    )
    odd = fitted.predict(
        drivers={
            "light": [0.5, np.nan],
            "leaves": [np.nan] * 2,
            "idle": np.nan,
            "cover": [77, np.nan],
        }
    )["le"]
    assert 0 < odd[0] < 100 and np.isnan(odd[1])


def test_learning_the_residual_follows_the_products_beyond_the_training_range():
    observed = np.random.default_rng(0).uniform(0, 100, 500)
    predicted = [
        cloudflux.method("lightgbm", residual=residual)
        .fit({"a": observed + 9}, observed)
        .predict({"a": [309]})["le"][0]
        for residual in (True, False)
    ]
    assert predicted[0] == pytest.approx(300, abs=1) and predicted[1] < 101


def test_auto_with_twenty_sites_is_not_misled_by_drivers_that_only_tell_them_apart():
    def generate(count, random):
        site = np.repeat(np.arange(count), 24)
        signal = random.uniform(0, 100, len(site))
        drivers = {f"idle{number}": random.normal(size=count)[site] for number in range(4)}
        return {"a": signal}, signal + random.normal(0, 10, count)[site], drivers, site

    random = np.random.default_rng(0)
    (products, observed, drivers, site), new = generate(20, random), generate(400, random)
    errors = {}
    for name, options in {"dolce": {}, "auto": {}, "lightgbm": {"trees": 200}}.items():
        fitted = cloudflux.method(name, **options).fit(
            products, observed, drivers=drivers, sites=site
        )
        errors[name] = np.sqrt(
            np.mean((fitted.predict(new[0], drivers=new[2])["le"] - new[1]) ** 2)
        )
    assert errors["auto"] < 1.15 * errors["dolce"] < errors["lightgbm"]


def test_auto_can_pick_one_member_and_says_which():
    drivers, observed, site = sites(12, 0)
    auto = cloudflux.method("auto", blend=False, members=["ridge", "boosting"])
    errors = auto.fit(drivers=drivers, observed=observed, sites=site).state["le"]["learned"][
        "held_out_rmse"
    ]
    assert f"auto chose {min(errors, key=errors.get)} 100%" in repr(auto)


def test_blend_weights_follow_the_errors_and_drop_a_useless_member():
    random = np.random.default_rng(0)
    errors = random.normal(0, [[1], [2], [30]], (3, 20_000))
    assert blend_weights(errors, np.arange(20_000) // 40, 0) == pytest.approx(
        [0.8, 0.2, 0], abs=0.02
    )


def test_dnn_met_has_a_great_circle_distance_field_for_each_training_tower_alone():
    drivers, observed, site = sites(12, 0)
    lat, lon = np.linspace(-60, 70, 12), np.linspace(-179, 179, 12)
    fitted = cloudflux.method("dnn-met", epochs=2).fit(
        drivers=drivers, observed=np.where(site < 9, observed, np.nan), lat=lat[site], lon=lon[site]
    )
    towers = fitted.state["le"]["learned"]["towers"]
    distances = dnn_met._distances(
        towers, dnn_met._directions(Places.of_rows(1, lat=[10.0], lon=[179.5]))
    )
    np.testing.assert_allclose(
        np.sort(distances[:, 0]), np.sort(great_circle_km(lat[:9], lon[:9], 10, 179.5)), rtol=1e-4
    )
    with pytest.raises(cloudflux.InputError, match="Give `lat` and `lon`"):
        fitted.predict(drivers=drivers, lat=45)


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_gradients_match_finite_differences_and_collapsing_changes_nothing(activation):
    random, sizes = np.random.default_rng(0), [3, 5, 4, 4, 2]
    weights, gradient = random.normal(size=(2, 74))
    inputs, targets = random.normal(size=(3, 30)), random.normal(size=(2, 30))
    targets[0, :9] = np.nan
    training = networks.Training((5, 4, 4), activation, 1)

    def outputs(flat):
        first, *rest = networks._as_matrices(flat, sizes)
        activations = first[:, :-1] @ inputs + first[:, -1:]
        activations = np.tanh(activations) if activation == "tanh" else activations.clip(0)
        for matrix in rest:
            activations = matrix[:, :-1] @ activations + matrix[:, -1:]
        return activations

    def loss(flat):
        return np.nansum((outputs(flat) - targets) ** 2) / targets.size

    matrices = networks._as_matrices(weights, sizes)
    training._backpropagate(matrices, networks._as_matrices(gradient, sizes), inputs, targets)
    np.testing.assert_allclose(
        gradient,
        [(loss(weights + step) - loss(weights - step)) / 2e-6 for step in 1e-6 * np.eye(74)],
        rtol=1e-4,
        atol=1e-6,
    )
    collapsed = training._collapsed(matrices, np.c_[[1.0, 2]], np.c_[[3.0, 4]])
    np.testing.assert_allclose(
        networks.run(collapsed, inputs),
        outputs(weights) * np.c_[[3, 4]] + np.c_[[1, 2]],
        rtol=1e-4,
        atol=1e-4,
    )


def test_shapley_values_of_a_sum_are_its_terms():
    values = np.random.default_rng(0).normal(size=(3, 500)).astype("float32")
    rows = Rows(Columns.of({}, 500), Columns(("a", "b", "c"), values), Places.of_rows(500))
    shapley = mean_shapley(
        lambda mixed: [3, 1, 0] @ mixed.drivers.values,
        rows,
        {name: [name] for name in "abc"},
        0,
        500,
        200,
    )
    assert list(shapley.values()) == pytest.approx(
        np.abs(values).mean(axis=1) * [3, 1, 0], rel=0.02
    )
