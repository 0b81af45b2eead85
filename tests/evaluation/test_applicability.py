import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from cloudflux.evaluation.applicability import Applicability
from cloudflux.methods.rows import Columns, Places, Rows

WEIGHTS = {"a": 2.0, "b": 1.0, "c": 0.5}


def rows_of(values):
    count = values.shape[1]
    return Rows(
        Columns.of({}, count),
        Columns(("a", "b", "c"), values.astype("float32")),
        Places.of_rows(count),
    )


def by_the_paper(training, folds, new):
    scale = np.c_[list(WEIGHTS.values())] / training.std(axis=1, keepdims=True)
    training, new = (training * scale).T, (new * scale).T
    distances = cdist(training, training)
    mean = distances[np.triu_indices(len(folds), 1)].mean()
    nearest = np.where(folds[:, None] != folds, distances, np.inf).min(axis=1) / mean
    low, high = np.percentile(nearest, [25, 75])
    return cdist(new, training).min(axis=1) / mean <= min(high + 1.5 * (high - low), nearest.max())


@pytest.mark.parametrize(("count", "agreement"), [(600, 0.999), (3000, 0.85)])
def test_it_agrees_with_a_full_search_and_closely_once_condensed(count, agreement):
    random = np.random.default_rng(0)
    folds = np.arange(count) // 50 % 5
    training = random.normal(size=(3, count // 50)).repeat(50, axis=1) + random.normal(
        0, 0.3, (3, count)
    )
    new = random.normal(0, 2, (3, 4000))
    inside = Applicability.fit(rows_of(training), folds, WEIGHTS, ()).assess(
        rows_of(new), np.zeros(4000)
    )[0]
    expected = by_the_paper(training, folds, new)
    assert 0.1 < expected.mean() < 0.9 and (inside == expected).mean() > agreement


def test_an_unseen_class_is_outside_and_an_unimportant_input_does_not_count():
    random = np.random.default_rng(0)
    training = np.stack([random.random(500), random.integers(1, 3, 500), random.random(500)])
    area = Applicability.fit(
        rows_of(training), np.arange(500) % 5, {"a": 1, "b": 1, "c": 0}, ("b",)
    )
    new = training[:, [0] * 6]
    new[1, 1], new[2, 2], new[0, 3] = 3, 99, 99
    new[0, 5] = np.nan
    assert area.assess(rows_of(new), np.array([0, 0, 0, 0, np.nan, 0]))[0].tolist() == [
        1,
        0,
        1,
        0,
        0,
        0,
    ]


def test_a_large_task_is_checked_without_a_copy_of_its_inputs():
    random, count = np.random.default_rng(0), 10**6
    area = Applicability.fit(rows_of(random.normal(size=(3, 60))), np.arange(60) % 3, WEIGHTS, ())
    few = random.normal(0, 2, (3, 1000))
    expected = area.assess(rows_of(few), np.zeros(1000))[0]
    rows, estimate = rows_of(np.tile(few, count // 1000)), np.zeros(count)
    tracemalloc.start()
    inside = area.assess(rows, estimate)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(inside, np.tile(expected, count // 1000)) and peak < 8 * count
