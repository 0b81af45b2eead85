"""Long-term evapotranspiration against the limits that water and energy set."""

import logging
from functools import partial
from typing import Unpack

import numpy as np
from scipy import sparse

from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import AnalysisInput, Data
from cloudflux.analysis.result import Analysis, table_by_region
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import CellWork, NamedArrays, ratio, sweep_cells

log = logging.getLogger(__name__)

MIN_FLUX = 0.1  # mm a day, of both P and PET. Below it the ratios are noise.
N_RANGE = (0.1, 20.0)  # in which the curve's parameter is sought
_MIN_DAYS = 360  # a year, in any calendar
# Cells are summed in bins of log aridity. These are so narrow that a fit to the bins equals a fit
# to the cells within about 1e-5.
_LOG_ARIDITY_EDGES = np.linspace(-7, 7, 1401)


def budyko(data: Data, precipitation: Data, pet: Data, **scope: Unpack[Scope]) -> Analysis:
    """Fit the Budyko curve, ET/P = (1 + (P/PET)^n)^(-1/n), to the cells' long-term means.

    The fit minimises the squared error in ET/P, weighted by land area, over the cells whose P and
    PET are at least 0.1 mm a day. A cell needs values of all three for 75 % of the time.

    Parameters
    ----------
    data : path, URL or mapping
        The data set of evapotranspiration (ET) or latent heat: an output, a STAC collection,
        files, or the keys of a job's input.
    precipitation : path, URL or mapping
        Precipitation (P), in any units that convert to mm day-1.
    pet : path, URL or mapping
        Potential evapotranspiration (PET), likewise. Its `variable` defaults to "pet".
    **scope
        Where and when to look: `regions`, `name_field`, `only`, `bbox`, `start`, `end`,
        `resolution`, `step`, `land` and `cluster`. See `cloudflux.analysis.study.Scope`.

    Returns
    -------
    Analysis
        Its `table` has a row for each region, with these columns:

        - `region`: its name.
        - `n`: the curve's parameter, without units. NaN if the best is not between 0.1 and 20.
        - `rmse`: the fit's root-mean-square error in ET/P.
        - `share_et_above_p`, `share_et_above_pet`: the share, from 0 to 1, of the land with values
          where ET exceeds P, and where it exceeds PET.
        - `land_km2`, `coverage`: the region's land, and the share of it that has values.

        Its `details` have maps of `aridity` (PET/P) and `evaporative_index` (ET/P).

    Examples
    --------
    One curve for each basin::

        budyko("out/le-global", "precipitation.nc", "pet.nc", regions="basins.zip").table
    """
    inputs = [
        AnalysisInput.parse("data", data).read_as("et"),
        AnalysisInput.parse("precipitation", precipitation).read_as("precipitation"),
        AnalysisInput.parse("pet", pet).read_as("et", "pet"),
    ]
    study = Study.from_inputs(inputs, scope)
    if study.periods.days.sum() < _MIN_DAYS:
        log.warning("%s is under a year, and the Budyko curve is for long-term means", study.dates)
    work = CellWork(study.fields, study.every_step, _cell_ratios, extra_sums=_sum_by_aridity)
    aggregates = sweep_cells(study, work)

    sums_by_region = aggregates.extra_sums.swapaxes(0, 1)
    n, rmse = np.transpose([_fit_curve(*sums) for sums in sums_by_region])
    columns = {
        "n": n,
        "rmse": rmse,
        "share_et_above_p": aggregates.means["above_p"],
        "share_et_above_pet": aggregates.means["above_pet"],
    }
    table = table_by_region(study, columns, aggregates.land_km2, aggregates.coverage("above_p"))
    return Analysis(
        table,
        aggregates.to_dataset({"aridity": "1", "evaporative_index": "1"}),
        partial(drawing.budyko, study.title, aggregates, table, evaporative_index),
    )


def evaporative_index(aridity: np.ndarray, n: float) -> np.ndarray:
    """ET/P on the Budyko curve, for an aridity PET/P (Choudhury 1999).

    >>> float(evaporative_index(np.array(1.0), 1))
    0.5
    """
    return (1 + aridity**-n) ** (-1 / n)


def _cell_ratios(means: NamedArrays) -> NamedArrays:
    et, precipitation, pet = (means[key][0] for key in ("data", "precipitation", "pet"))
    is_usable = (precipitation >= MIN_FLUX) & (pet >= MIN_FLUX)
    usable_precipitation = np.where(is_usable, precipitation, np.nan)
    return {
        "aridity": pet / usable_precipitation,
        "evaporative_index": et / usable_precipitation,
        # Unlike a comparison, the step function keeps NaN where there is no value.
        "above_p": np.heaviside(et - precipitation, 0),
        "above_pet": np.heaviside(et - pet, 0),
    }


def _sum_by_aridity(results: NamedArrays, land_areas: sparse.csr_array) -> np.ndarray:
    """The area-weighted sums of 1, log aridity, ET/P and its square, on (term, region, bin)."""
    cells = np.flatnonzero(np.isfinite(results["aridity"]))
    log_aridity = np.log(results["aridity"][cells])
    index = results["evaporative_index"][cells]
    bins = np.searchsorted(_LOG_ARIDITY_EDGES, log_aridity)
    shape = (land_areas.shape[1], len(_LOG_ARIDITY_EDGES) + 1)
    sums = []
    for term in (np.ones(len(cells)), log_aridity, index, index * index):
        by_cell_and_bin = sparse.csr_array((term, (cells, bins)), shape)
        sums.append((land_areas @ by_cell_and_bin).toarray())
    return np.stack(sums)


def _fit_curve(
    areas: np.ndarray, log_aridity_sums: np.ndarray, index_sums: np.ndarray, square_sums: np.ndarray
) -> tuple[float, float]:
    """The best n and its RMSE in ET/P, from one region's sums by bin.

    Both are NaN if the best n lies at an end of `N_RANGE`.
    """
    from scipy.optimize import minimize_scalar

    has_cells = areas > 0
    if not has_cells.any():
        return np.nan, np.nan
    aridity = np.exp(ratio(log_aridity_sums, areas)[has_cells])

    def mean_square_error(log_n: float) -> float:
        # The sum of area * (fitted - index)², multiplied out so that the bins' sums are enough.
        fitted = evaporative_index(aridity, np.exp(log_n))
        fitted_terms = fitted @ (areas[has_cells] * fitted - 2 * index_sums[has_cells])
        return (square_sums.sum() + fitted_terms) / areas.sum()

    bounds = np.log(N_RANGE)
    best = minimize_scalar(mean_square_error, bounds=bounds, options={"xatol": 1e-7})
    if min(map(mean_square_error, bounds)) <= best.fun + 1e-9:
        return np.nan, np.nan
    return float(np.exp(best.x)), float(np.sqrt(max(best.fun, 0)))
