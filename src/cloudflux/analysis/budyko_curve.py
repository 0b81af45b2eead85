"""Long-term ET against the limits of water and energy."""

import logging
from functools import partial
from typing import Unpack

import numpy as np
from scipy import sparse

from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import Data, Given
from cloudflux.analysis.result import Analysis, by_region
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import CellWork, Maps, ratio, sweep_cells

MIN_FLUX = 0.1  # mm a day of P and of PET: below it the ratios are noise
N_RANGE = (0.1, 20.0)
# Cells are summed in bins of log aridity so narrow that the fit is the cells' own to about 1e-5.
_BINS = np.linspace(-7, 7, 1401)
log = logging.getLogger(__name__)


def budyko(data: Data, precipitation: Data, pet: Data, **scope: Unpack[Scope]) -> Analysis:
    """Fit n in ET/P = (1 + (P/PET)^n)^(-1/n) to the cells' means, weighted by land area."""
    inputs = [
        Given.parse("data", data).read_as("et"),
        Given.parse("precipitation", precipitation).read_as("precipitation"),
        Given.parse("pet", pet).read_as("et", "pet"),
    ]
    study = Study.of(inputs, scope)
    if study.periods.days.sum() < 360:
        log.warning("%s is under a year, and the Budyko curve is for long-term means", study.dates)
    found = sweep_cells(study, CellWork(study.sources, study.every_step, _ratios, extra=_binned))
    n, rmse = np.transpose([_fit(*sums) for sums in found.extra.swapaxes(0, 1)])
    columns = {
        "n": n,
        "rmse": rmse,
        "share_et_above_p": found.means["above_p"],
        "share_et_above_pet": found.means["above_pet"],
    }
    table = by_region(study, columns, found.land, found.coverage("above_p"))
    return Analysis(
        table,
        found.dataset({"aridity": "1", "evaporative_index": "1"}),
        partial(drawing.budyko, study.title, found, table, curve),
    )


def curve(aridity: np.ndarray, n: float) -> np.ndarray:
    """ET/P for PET/P (Choudhury 1999).

    >>> float(curve(np.array(1.0), 1))
    0.5
    """
    return (1 + aridity**-n) ** (-1 / n)


def _ratios(means: Maps) -> Maps:
    et, rain, pet = (means[key][0] for key in ("data", "precipitation", "pet"))
    usable = np.where((rain >= MIN_FLUX) & (pet >= MIN_FLUX), rain, np.nan)
    return {
        "aridity": pet / usable,
        "evaporative_index": et / usable,
        "above_p": np.heaviside(et - rain, 0),
        "above_pet": np.heaviside(et - pet, 0),
    }


def _binned(results: Maps, weights: sparse.csr_array) -> np.ndarray:
    """On (sum, region, bin): the weighted sums of 1, log aridity, ET/P and its square."""
    cells = np.flatnonzero(np.isfinite(results["aridity"]))
    x, y = np.log(results["aridity"][cells]), results["evaporative_index"][cells]
    places, shape = (cells, np.searchsorted(_BINS, x)), (weights.shape[1], len(_BINS) + 1)
    terms = (sparse.csr_array((each, places), shape) for each in (np.ones(len(x)), x, y, y * y))
    return np.stack([(weights @ each).toarray() for each in terms])


def _fit(
    weight: np.ndarray, x: np.ndarray, y: np.ndarray, squares: np.ndarray
) -> tuple[float, float]:
    """n and the error in ET/P. There is no n if the best lies at the edge of `N_RANGE`."""
    from scipy.optimize import minimize_scalar

    if not (used := weight > 0).any():
        return np.nan, np.nan
    aridity = np.exp(ratio(x, weight)[used])

    def error(log_n: float) -> float:
        fitted = curve(aridity, np.exp(log_n))
        return (squares.sum() + fitted @ (weight[used] * fitted - 2 * y[used])) / weight.sum()

    limits = np.log(N_RANGE)
    best = minimize_scalar(error, bounds=limits, options={"xatol": 1e-7})
    if min(map(error, limits)) <= best.fun + 1e-9:
        return np.nan, np.nan
    return float(np.exp(best.x)), float(np.sqrt(max(best.fun, 0)))
