"""`auto`'s physical features and its Gaussian process. All data here are generated."""

import numpy as np
import pytest

import cloudflux
from cloudflux.methods import networks
from cloudflux.methods.auto import gaussian_process
from cloudflux.methods.learned import Examples
from cloudflux.methods.rows import Places
from cloudflux.physics import potentials


def weather(count, seed):
    """Evaporation at the equilibrium rate, from the green share of the ground."""
    random = np.random.default_rng(seed)
    celsius, net, lai = random.uniform([[0], [10], [0]], [[30], [200], [5]], (3, count))
    slope = 2503 * np.exp(17.27 * celsius / (celsius + 237.3)) / (celsius + 237.3) ** 2
    le = slope / (slope + 0.067) * net * (1 - np.exp(-lai / 2))
    return {"air_temperature": celsius, "net_radiation": net, "lai": lai}, le


def test_physical_features_let_a_linear_member_learn_evaporation():
    (drivers, observed), (new, truth) = weather(400, 0), weather(200, 1)
    errors = {}
    for physical in (True, False):
        method = cloudflux.method("auto", members=["ridge"], physical=physical)
        fitted = method.fit(drivers=drivers, observed=observed, sites=np.arange(400) // 4)
        errors[physical] = np.std(fitted.predict(drivers=new)["le"] - truth)
    assert errors[True] < 0.6 * errors[False]


def test_a_temperature_in_kelvin_gives_no_physical_features():
    drivers, observed = weather(100, 0)
    drivers["air_temperature"] += 273.15
    fitted = cloudflux.method("auto", members=["ridge"]).fit(drivers=drivers, observed=observed)
    assert not fitted.state["le"]["learned"]["is_scaled"]


def test_potential_gpp_matches_a_hand_calculation():
    # At 25 °C and 1 kPa: χ = 0.7538, so m = 0.6620, and 200 W m-2 is 35.25 mol of photons a day.
    expected = 0.08619 * 35.25 * 0.6620 * np.sqrt(1 - (0.412 / 0.6620) ** (2 / 3)) * 12.011
    gpp = potentials.potential_gpp(np.full(3, 200.0), np.array([25, -30, np.nan]), np.full(3, 1e3))
    np.testing.assert_allclose(gpp, [expected, 0, np.nan], rtol=2e-3)


def test_the_sparse_process_is_the_exact_one_when_every_row_is_a_centre():
    random = np.random.default_rng(0)
    features, groups = random.normal(size=(2, 120)).astype("float32"), np.arange(120) % 10
    target = np.sin(features[0]) + features[1] + random.normal(0, 0.3, 10)[groups]
    weights = random.uniform(0.5, 1.5, 120)
    examples = Examples(
        features, np.zeros(2, bool), target, Places.of_rows(120), groups, False, None, weights
    )
    learned = gaussian_process.learn(examples, seed=0)

    points = networks.scaled(learned["scaling"], features) * learned["stretch"][:, None]
    distances = np.linalg.norm(points[:, :, None] - points[:, None].astype(float), axis=0)
    kernel = (1 + distances) * np.exp(-distances)
    noise = 0.01 * 12 * (np.diag(1 / weights) + (groups[:, None] == groups) / (0.3 * 12))
    level = np.average(target, weights=weights)
    exact = level + kernel @ np.linalg.solve(kernel + noise, target - level)
    predict = gaussian_process.regressor(learned)
    assert predict(features, None) == pytest.approx(exact, abs=0.01)
    np.testing.assert_array_equal(predict(features[:, 7:40], None), predict(features, None)[7:40])
