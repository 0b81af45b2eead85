import numpy as np
import pytest

from cloudflux.errors import InputError, RunError
from cloudflux.grid import Grid, Tile
from cloudflux.output import aggregates
from cloudflux.output.layout import Task
from cloudflux.output.versions import Version
from cloudflux.periods import Periods

GRID = Grid.from_box(0.25)  # coarsened by 3 for pictures, and by 4 for steps
PERIODS = Periods.covering("2003-11", "2004-09", "month")
TASK = Task(range(1, 11), Tile(range(502, 515), range(101, 750)))
SEASON_OF_STEP = np.array([0, 0, 0, 1, 1, 1, 2, 2, 2, 3])


def written(folder, land, cells, prediction, products):
    version = Version(str(folder), "v")
    aggregates.write(
        version,
        TASK,
        grid=GRID,
        periods=PERIODS[TASK.steps],
        products={"le": range(products)},
        land_fraction=land,
        cells=cells,
        layers=prediction,
    )
    return version


def in_coarse_cells(planes, cells, factor):
    """The plain twin: each cell's planes, added to its coarse cell."""
    rows, columns = np.divmod(cells, TASK.tile.shape[1])
    rows, columns = (
        (rows + 502) // factor - 502 // factor,
        (columns + 101) // factor - 101 // factor,
    )
    shape = 514 // factor - 502 // factor + 1, 749 // factor - 101 // factor + 1
    found = np.zeros((len(planes), *shape))
    np.add.at(found, (slice(None), rows, columns), np.array(planes))
    return found


@pytest.mark.parametrize(("share", "products", "spread"), [(1, 3, "interval"), (0.7, 11, "sd")])
def test_the_kernel_equals_plain_sums(tmp_path, share, products, spread):
    random = np.random.default_rng(0)
    land = random.uniform(0.1, 1, TASK.tile.shape).astype("float32")
    cells = np.flatnonzero(random.random(land.size) < share)
    values, half = random.uniform(1, 99, (2, 10, len(cells))).astype("float32")
    values[random.random(values.shape) < 0.2] = values[:, 600:2500] = np.nan
    known = np.isfinite(values)
    half[~known | (random.random(values.shape) < 0.1)] = np.nan
    sources = random.integers(0, 2**products, values.shape, "uint8" if products < 9 else "uint16")
    inside = (random.random(values.shape) < 0.5).astype("uint8")
    prediction = {"le": values, "le_sources": sources, "le_applicable": inside, "le_sd": half}
    if spread == "interval":
        prediction |= {"le_lower": values - half, "le_upper": values + half, "le_sd": half * 9}
    version = written(tmp_path, land, cells, prediction, products)

    area = (GRID.cell_areas()[TASK.tile.slices] * land).ravel()[cells]
    weight = PERIODS.days[1:, None] * area * known
    planes = [
        *(np.nansum((weight * values)[season == SEASON_OF_STEP], axis=0) for season in range(4)),
        *(weight[season == SEASON_OF_STEP].sum(axis=0) for season in range(4)),
        np.nansum(weight * half, axis=0),
        (weight * np.isfinite(half)).sum(axis=0),
        (weight * inside).sum(axis=0),
        *((weight * (sources >> bit & 1)).sum(axis=0) for bit in range(products)),
    ]
    by_step = np.concatenate([np.nan_to_num(values) * area, known * area])
    [picture], [steps] = (aggregates.read(version, kind, [TASK]) for kind in ("picture", "steps"))
    np.testing.assert_allclose(picture.sums("le"), in_coarse_cells(planes, cells, 3), rtol=1e-5)
    np.testing.assert_allclose(steps.sums("le"), in_coarse_cells(by_step, cells, 4), rtol=1e-5)
    np.testing.assert_allclose(picture.series("le").ravel(), by_step.sum(axis=1), rtol=1e-5)


def test_a_file_that_is_stale_damaged_or_newer_is_refused(tmp_path, monkeypatch):
    land, values = np.ones(TASK.tile.shape, "float32"), {"le": np.ones((10, 1), "float32")}
    version = written(tmp_path, land, np.array([5]), values, 0)
    with pytest.raises(RunError, match="has 10 steps, not 9"):
        list(aggregates.read(version, "picture", [Task(range(1, 10), TASK.tile)]))
    [file] = (tmp_path / "versions/v/summaries/picture").iterdir()
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(RunError, match="is damaged"):
        list(aggregates.read(version, "picture", [TASK]))
    with monkeypatch.context() as later:
        later.setattr(aggregates, "FORMAT_VERSION", 2)
        written(tmp_path, land, np.array([5]), values, 0)
    with pytest.raises(InputError, match="format"):
        list(aggregates.read(version, "picture", [TASK]))
