"""The index arithmetic, against the plain way of doing each thing."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from cloudflux.grid import Grid, Tile
from cloudflux.indexing import bilinear_weights, chunks_touched, consecutive_runs, split_by_chunk
from cloudflux.periods import Periods

spans = st.builds(
    lambda start, length: range(start, start + length), st.integers(-20, 40), st.integers(0, 30)
)
scattered = st.sets(st.integers(0, 60), min_size=1).map(lambda found: np.array(sorted(found)))
sizes = st.integers(1, 9)


@given(spans, sizes)
def test_a_span_touches_the_chunks_of_its_indices(span, size):
    assert list(chunks_touched(span, size)) == sorted({index // size for index in span})


@given(spans | scattered, sizes)
def test_the_parts_of_the_chunks_put_the_indices_together_again(indices, size):
    found = np.full(len(indices), -99)
    for part in split_by_chunk(indices, size):
        found[part.in_result] = (part.number * size + np.arange(size))[part.in_chunk]
    assert found.tolist() == list(indices)


@given(scattered)
def test_runs_hold_just_the_indices_and_do_not_touch(indices):
    runs = consecutive_runs(indices)
    assert [index for run in runs for index in run] == indices.tolist()
    assert not {run.stop for run in runs} & {run.start for run in runs}


def test_bilinear_weights_equal_scipys_across_the_antimeridian():
    grid, random = Grid.from_box(2, (170, -10, -170, 10)), np.random.default_rng(0)
    values = random.random(grid.shape)
    lat, lon = random.uniform(-9, 9, 50), random.uniform(171, 189, 50)
    around = grid.rows_around(lat), grid.columns_around((lon + 180) % 360 - 180)
    rows, columns, weights = bilinear_weights(*around)
    expected = RegularGridInterpolator((grid.lat, grid.lon), values)((lat, lon))
    np.testing.assert_allclose((values[rows, columns] * weights).sum(axis=0), expected)


def test_a_tile_numbers_its_cells_as_numpy_does():
    tile, grid = Tile(range(3, 7), range(10, 15)), np.arange(400).reshape(20, 20)
    rows, columns = tile.unravel(np.arange(tile.size))
    assert grid[rows, columns].tolist() == grid[tile.slices].ravel().tolist()
    assert tile.ravel(rows, columns).tolist() == list(range(20))
    assert tile.contains(*np.indices(grid.shape)).sum() == 20
    assert tile.coarsened(4) == Tile(range(2), range(2, 4))


def test_only_a_grid_round_the_globe_wraps_its_columns():
    beyond = np.array([-1, 36])
    assert Grid.from_box(10).nearest_columns(beyond).tolist() == [35, 0]
    assert Grid.from_box(5, (0, 0, 180, 10)).nearest_columns(beyond).tolist() == [0, 35]


def test_a_step_belongs_to_the_month_of_its_middle():
    steps = Periods.covering("2004-01-25", "2004-02-02", "8day")
    assert steps.middles.astype(str).tolist() == ["2004-01-29T00:00:00", "2004-02-06T00:00:00"]
    assert steps.months.tolist() == [0, 1]
