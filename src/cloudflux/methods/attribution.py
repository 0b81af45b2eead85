"""Shapley values of groups of inputs, for any method (Štrumbelj and Kononenko 2014).

They are estimated by adding the groups in random orders. An input that has not yet been added
takes its value from another row, drawn at random.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cloudflux.methods.rows import Columns, Rows

LOCATION = "(location)"  # the name of the rows' place and time, when they count as an input


def mean_shapley(
    predict: Callable[[Rows], np.ndarray],
    rows: Rows,
    groups: Mapping[str, Sequence[str]],
    seed: int,
    explained_rows: int = 64,
    orders: int = 16,
) -> dict[str, float]:
    """The mean absolute Shapley value of each group of inputs, in the flux's units.

    The mean is over a sample of `explained_rows` rows, each with `orders` random orders.
    """
    random = np.random.default_rng(seed)
    group_count = len(groups)
    explained = np.repeat(random.permutation(len(rows))[:explained_rows], orders)
    background = random.integers(len(rows), size=len(explained))
    position = random.random((group_count, len(explained))).argsort(axis=0)  # in each order

    # Coalition k takes the first k groups of the order from the explained row.
    in_coalition = position[:, None] < np.arange(group_count + 1)[:, None]
    rows_by_group = np.where(in_coalition, explained, background).reshape(group_count, -1)
    rows_by_input = {
        name: rows_by_group[group] for group, names in enumerate(groups.values()) for name in names
    }
    coalitions = _mixed_rows(rows, rows_by_input, np.tile(explained, group_count + 1))

    predictions = predict(coalitions).reshape(group_count + 1, -1)
    gains = np.nan_to_num(np.diff(predictions, axis=0))
    gains_by_group = np.take_along_axis(gains, position, axis=0)
    shapley = gains_by_group.reshape(group_count, -1, orders).mean(axis=2)
    return dict(zip(groups, np.abs(shapley).mean(axis=1).tolist(), strict=True))


def _mixed_rows(rows: Rows, rows_by_input: dict[str, np.ndarray], default: np.ndarray) -> Rows:
    """New rows that take each input from the row numbers listed for it, or else from `default`."""

    def mixed(columns: Columns) -> Columns:
        series = {name: columns[name][rows_by_input.get(name, default)] for name in columns.names}
        return Columns.of(series, len(default))

    places = rows.places.take(rows_by_input.get(LOCATION, default))
    return replace(
        rows.unobserved(), products=mixed(rows.products), drivers=mixed(rows.drivers), places=places
    )
