"""Fluxes against each other: the efficiencies of plants, and energy-balance closure."""

from functools import partial
from typing import NamedTuple, Unpack

import numpy as np

from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import AnalysisInput, Data
from cloudflux.analysis.result import Analysis, table_by_region
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import CellWork, NamedArrays, ratio, sweep_cells
from cloudflux.errors import InputError
from cloudflux.physics.shortwave import PHOTONS_PER_JOULE
from cloudflux.variables import CARBON_G_PER_MOL, MJ_A_DAY_PER_WATT

# A map shows no ratio in a cell whose denominator is below these.
MIN_GPP = 0.05  # gC m-2 day-1
MIN_ET = 0.05  # mm day-1
MIN_APAR = 1.0  # W m-2
# A variance below this share of the mean square is rounding error, and gives no slope.
_MIN_RELATIVE_VARIANCE = 1e-10


class _Efficiency(NamedTuple):
    """A ratio of two fluxes."""

    column: str
    numerator: str
    denominator: str
    min_denominator: float
    factor: float  # from the ratio of the fluxes to `units`
    label: str
    units: str


# By the argument that gives the flux to compare with GPP.
_EFFICIENCIES = {
    "reco": _Efficiency(
        column="reco_over_gpp",
        numerator="reco",
        denominator="gpp",
        min_denominator=MIN_GPP,
        factor=1,
        label="respiration / GPP",
        units="1",
    ),
    "et": _Efficiency(
        column="gpp_over_et_gc_per_kg",
        numerator="gpp",
        denominator="et",
        min_denominator=MIN_ET,
        factor=1,
        label="GPP / ET",
        units="gC kg-1",
    ),
    "apar": _Efficiency(
        column="gpp_over_apar_percent",
        numerator="gpp",
        denominator="apar",
        min_denominator=MIN_APAR,
        factor=100 / (CARBON_G_PER_MOL * PHOTONS_PER_JOULE * MJ_A_DAY_PER_WATT),
        label="GPP / APAR",
        units="%",
    ),
}


def efficiency(
    data: Data,
    reco: Data | None = None,
    et: Data | None = None,
    apar: Data | None = None,
    **scope: Unpack[Scope],
) -> Analysis:
    """The carbon, water and light use efficiency of gross primary production (GPP).

    Each is a ratio of regional totals, over the steps at which every data set has a value. A cell
    needs such values for 75 % of the time. At least one of `reco`, `et` and `apar` must be given,
    or be in the output.

    Parameters
    ----------
    data : path, URL or mapping
        The data set of GPP: an output, a STAC collection, files, or the keys of a job's input.
    reco : path, URL or mapping, optional
        Ecosystem respiration. The default is that in `data`, if it is an output that has it.
    et : path, URL or mapping, optional
        Evapotranspiration or latent heat, with the same default.
    apar : path, URL or mapping, optional
        Absorbed photosynthetically active radiation, as energy, such as W m-2 or MJ m-2 day-1.
        Its `variable` defaults to "apar".
    **scope
        Where and when to look: `regions`, `name_field`, `only`, `bbox`, `start`, `end`,
        `resolution`, `step`, `land` and `cluster`. See `cloudflux.analysis.study.Scope`.

    Returns
    -------
    Analysis
        Its `table` has a row for each region, with those of these columns that the data allow:

        - `region`: its name.
        - `gpp_gc_per_m2_day`: the mean GPP, in gC m-2 day-1.
        - `reco_over_gpp`: respiration over GPP, without units.
        - `gpp_over_et_gc_per_kg`: water use efficiency, in gC per kg of water.
        - `gpp_over_apar_percent`: light use efficiency, in moles of carbon per 100 moles of
          photons. Carbon is 12.011 g mol-1, and a MJ is 4.56 mol of photons.
        - `reco_on_gpp_slope`: the slope of respiration on GPP through the cells' means.
        - `land_km2`, `coverage`: the region's land, and the share of it that has values.

        Its `details` have a map of each ratio, under the name of its column.

    Examples
    --------
    Water use efficiency, with the ET of another product::

        efficiency("out/gpp-global", et={"files": "gleam/*.nc", "variable": "E"}).table
    """
    gpp_input = AnalysisInput.parse("data", data)
    inputs = [gpp_input.read_as("gpp")]
    for flux, flux_data in (("reco", reco), ("et", et)):
        if flux_data is not None or gpp_input.holds(flux):
            inputs.append(_other_flux(gpp_input, flux, flux_data))
    if apar is not None:
        inputs.append(AnalysisInput.parse("apar", apar).read_as("shortwave", "apar"))
    if len(inputs) == 1:
        raise InputError("there is nothing to compare GPP with. Add --reco, --et or --apar.")
    study = Study.from_inputs(inputs, scope)
    aggregates = sweep_cells(study, CellWork(study.fields, study.every_step, _cell_efficiencies))

    means = aggregates.means
    kinds = [kind for key, kind in _EFFICIENCIES.items() if key in study.sources]
    columns = {"gpp_gc_per_m2_day": means["gpp"]}
    for kind in kinds:
        columns[kind.column] = kind.factor * ratio(means[kind.numerator], means[kind.denominator])
    if "reco" in study.sources:
        columns["reco_on_gpp_slope"] = _regression_slope(means, "gpp", "reco")
    panels = [drawing.MapPanel(kind.column, kind.label, kind.units) for kind in kinds]
    return Analysis(
        table_by_region(study, columns, aggregates.land_km2, aggregates.coverage("gpp")),
        aggregates.to_dataset({kind.column: kind.units for kind in kinds}),
        partial(drawing.maps, study.title, aggregates, panels),
    )


def closure(
    data: Data, h: Data | None = None, rn: Data | None = None, **scope: Unpack[Scope]
) -> Analysis:
    """Energy-balance closure: latent plus sensible heat (LE + H) against net radiation (Rn).

    Each cell's means are over the steps at which all three have a value, which must be 75 % of the
    time. The ground heat flux is left out.

    Parameters
    ----------
    data : path, URL or mapping
        The data set of latent heat or evapotranspiration: an output, a STAC collection, files, or
        the keys of a job's input.
    h, rn : path, URL or mapping, optional
        Sensible heat and net radiation. Each is needed unless `data` is an output that has it.
    **scope
        Where and when to look: `regions`, `name_field`, `only`, `bbox`, `start`, `end`,
        `resolution`, `step`, `land` and `cluster`. See `cloudflux.analysis.study.Scope`.

    Returns
    -------
    Analysis
        Its `table` has a row for each region, with these columns:

        - `region`: its name.
        - `le_w_per_m2`, `h_w_per_m2`, `rn_w_per_m2`: the mean fluxes, in W m-2.
        - `residual_w_per_m2`: the mean of Rn − LE − H.
        - `rms_residual_w_per_m2`: the root mean square of the cells' mean residuals.
        - `ratio`: the region's LE + H over its Rn, which is 1 for perfect closure.
        - `slope`: of LE + H on Rn through the cells' means, with an intercept.
        - `land_km2`, `coverage`: the region's land, and the share of it that has values.

        Its `details` have maps of `le`, `h`, `rn` and `residual`, in W m-2.

    Examples
    --------
    An output that has LE and H, against another product's net radiation::

        closure("out/energy", rn={"files": "radiation/*.nc", "variable": "net"}).table
    """
    le_input = AnalysisInput.parse("data", data)
    inputs = [
        le_input.read_as("le"),
        _other_flux(le_input, "h", h),
        _other_flux(le_input, "rn", rn),
    ]
    study = Study.from_inputs(inputs, scope)
    aggregates = sweep_cells(study, CellWork(study.fields, study.every_step, _cell_energy_terms))

    means = aggregates.means
    terms = ("le", "h", "rn", "residual")
    columns = {f"{term}_w_per_m2": means[term] for term in terms}
    columns["rms_residual_w_per_m2"] = np.sqrt(means["residual_square"])
    columns["ratio"] = ratio(means["turbulent"], means["rn"])
    columns["slope"] = _regression_slope(means, "rn", "turbulent")
    return Analysis(
        table_by_region(study, columns, aggregates.land_km2, aggregates.coverage("rn")),
        aggregates.to_dataset(dict.fromkeys(terms, "W m-2")),
        partial(drawing.closure, study.title, aggregates),
    )


def _other_flux(main: AnalysisInput, flux: str, data: Data | None) -> AnalysisInput:
    """A further flux, from `data` if it is given, or else from the same output as `main`."""
    if data is None:
        if not main.holds(flux):
            raise InputError(f"{main.name} is not an output with {flux}. Add --{flux}.")
        data = main.output_keys
    return AnalysisInput.parse(flux, data).read_as(flux)


def _regression_terms(predictor: np.ndarray, response: np.ndarray) -> NamedArrays:
    """The results by cell whose regional means `_regression_slope` needs."""
    return {"predictor_square": predictor * predictor, "cross_product": predictor * response}


def _regression_slope(means: NamedArrays, predictor: str, response: str) -> np.ndarray:
    """The slope of the weighted least-squares line, with an intercept, through the cells' means."""
    covariance = means["cross_product"] - means[predictor] * means[response]
    variance = means["predictor_square"] - means[predictor] ** 2
    varies = variance > _MIN_RELATIVE_VARIANCE * means["predictor_square"]
    return ratio(covariance, np.where(varies, variance, np.nan))


def _cell_efficiencies(means: NamedArrays) -> NamedArrays:
    results = {key: values[0] for key, values in means.items()}
    results["gpp"] = results.pop("data")
    for key, kind in _EFFICIENCIES.items():
        if key in means:
            denominator = results[kind.denominator]
            denominator = np.where(denominator >= kind.min_denominator, denominator, np.nan)
            results[kind.column] = kind.factor * ratio(results[kind.numerator], denominator)
    if "reco" in results:
        results |= _regression_terms(results["gpp"], results["reco"])
    return results


def _cell_energy_terms(means: NamedArrays) -> NamedArrays:
    le, h, rn = (means[key][0] for key in ("data", "h", "rn"))
    turbulent = le + h
    residual = rn - le - h
    return {
        "le": le,
        "h": h,
        "rn": rn,
        "turbulent": turbulent,
        "residual": residual,
        "residual_square": residual**2,
        **_regression_terms(rn, turbulent),
    }
