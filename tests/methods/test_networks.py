"""Running a small network."""

import numpy as np
import pytest

from cloudflux.methods import networks


@pytest.mark.parametrize("inputs", [3, 25, 170])
def test_a_network_equals_numpy_and_a_row_does_not_depend_on_its_place(inputs):
    random = np.random.default_rng(0)
    hidden = random.normal(size=(64, inputs + 1)).astype("float32")
    output = random.normal(size=(2, 65)).astype("float32")
    network = {"hidden": hidden, "output": output, "activation": "relu"}
    values = random.normal(size=(inputs, 1003)).astype("float32")
    outputs = networks.run(network, values)

    units = np.maximum(hidden[:, :-1].astype(float) @ values + hidden[:, -1:], 0)
    np.testing.assert_allclose(outputs, output[:, :-1] @ units + output[:, -1:], atol=1e-3)
    order = random.permutation(1003)[:777]
    np.testing.assert_array_equal(networks.run(network, values[:, order]), outputs[:, order])
