"""Fluxes against each other: the efficiencies of plants, and the closure of energy."""

from functools import partial
from typing import NamedTuple, Unpack

import numpy as np

from cloudflux.analysis import drawing
from cloudflux.analysis.datasets import Data, Given
from cloudflux.analysis.result import Analysis, by_region
from cloudflux.analysis.study import Scope, Study
from cloudflux.analysis.sweeps import CellWork, Maps, Summary, ratio, sweep_cells
from cloudflux.errors import InputError
from cloudflux.physics.shortwave import PHOTONS_PER_JOULE
from cloudflux.variables import CARBON_G_PER_MOL, MJ_A_DAY_PER_WATT

MIN_GPP, MIN_ET, MIN_WATTS = 0.05, 0.05, 1.0  # a map shows no ratio to less


class _Efficiency(NamedTuple):
    top: str
    bottom: str
    least: float
    factor: float
    words: str
    units: str


_EFFICIENCIES = {
    "reco": _Efficiency("reco", "gpp", MIN_GPP, 1, "respiration / GPP", "1"),
    "et": _Efficiency("gpp", "et", MIN_ET, 1, "GPP / ET", "gC kg-1"),
    "apar": _Efficiency(
        "gpp",
        "apar",
        MIN_WATTS,
        100 / (CARBON_G_PER_MOL * PHOTONS_PER_JOULE * MJ_A_DAY_PER_WATT),
        "GPP / APAR",
        "%",
    ),
}
_NAMES = {"reco": "reco_over_gpp", "et": "gpp_over_et_gc_per_kg", "apar": "gpp_over_apar_percent"}


def efficiency(
    data: Data,
    reco: Data | None = None,
    et: Data | None = None,
    apar: Data | None = None,
    **scope: Unpack[Scope],
) -> Analysis:
    """Carbon, water and light use efficiency of the GPP in `data`, as ratios of regional totals.

    An output's own respiration and ET are used unless others are given.
    """
    main = Given.parse("data", data)
    inputs = [main.read_as("gpp")]
    for key, given in (("reco", reco), ("et", et)):
        if given is not None or main.holds(key):
            inputs.append(_partner(main, key, given))
    if apar is not None:
        inputs.append(Given.parse("apar", apar).read_as("shortwave", "apar"))
    if len(inputs) == 1:
        raise InputError("there is nothing to set GPP against. Add --reco, --et or --apar.")
    study = Study.of(inputs, scope)
    found = sweep_cells(study, CellWork(study.sources, study.every_step, _efficiencies))
    chosen = {_NAMES[key]: each for key, each in _EFFICIENCIES.items() if key in study.sources}
    columns = {"gpp_gc_per_m2_day": found.means["gpp"]} | {
        name: each.factor * ratio(found.means[each.top], found.means[each.bottom])
        for name, each in chosen.items()
    }
    if "reco" in study.sources:
        columns["reco_on_gpp_slope"] = _slope(found, "gpp", "reco")
    panels = [drawing.MapPanel(name, each.words, each.units) for name, each in chosen.items()]
    return Analysis(
        by_region(study, columns, found.land, found.coverage("gpp")),
        found.dataset({name: each.units for name, each in chosen.items()}),
        partial(drawing.maps, study.title, found, panels),
    )


def closure(
    data: Data, h: Data | None = None, rn: Data | None = None, **scope: Unpack[Scope]
) -> Analysis:
    """LE + H against net radiation. An output's own H and Rn are used unless others are given."""
    main = Given.parse("data", data)
    study = Study.of([main.read_as("le"), _partner(main, "h", h), _partner(main, "rn", rn)], scope)
    found = sweep_cells(study, CellWork(study.sources, study.every_step, _energy))
    means = found.means
    columns = {f"{key}_w_per_m2": means[key] for key in ("le", "h", "rn", "residual")} | {
        "rms_residual_w_per_m2": np.sqrt(means["residual_square"]),
        "ratio": ratio(means["turbulent"], means["rn"]),
        "slope": _slope(found, "rn", "turbulent"),
    }
    table = by_region(study, columns, found.land, found.coverage("rn"))
    return Analysis(
        table,
        found.dataset(dict.fromkeys(("le", "h", "rn", "residual"), "W m-2")),
        partial(drawing.closure, study.title, found),
    )


def _partner(main: Given, flux: str, given: Data | None) -> Given:
    if given is not None:
        return Given.parse(flux, given).read_as(flux)
    if not main.holds(flux):
        raise InputError(f"{main.name} is not an output with {flux}. Add --{flux}.")
    return Given.parse(flux, main.place).read_as(flux)


def _moments(x: np.ndarray, y: np.ndarray) -> Maps:
    return {"xx": x * x, "xy": x * y}


def _slope(found: Summary, x: str, y: str) -> np.ndarray:
    """Of the weighted least-squares line, with an intercept, through the cells' means."""
    means = found.means
    variance = means["xx"] - means[x] ** 2
    return ratio(means["xy"] - means[x] * means[y], variance * (variance > 1e-10 * means["xx"]))


def _efficiencies(means: Maps) -> Maps:
    found = {"gpp" if key == "data" else key: each[0] for key, each in means.items()}
    for key in means.keys() & _EFFICIENCIES.keys():
        top, bottom, least, factor, *_ = _EFFICIENCIES[key]
        found[_NAMES[key]] = factor * ratio(found[top], found[bottom] * (found[bottom] >= least))
    return found | (_moments(found["gpp"], found["reco"]) if "reco" in found else {})


def _energy(means: Maps) -> Maps:
    le, h, rn = (means[key][0] for key in ("data", "h", "rn"))
    residual = rn - le - h
    found = {"le": le, "h": h, "rn": rn, "turbulent": le + h, "residual": residual}
    return found | {"residual_square": residual**2} | _moments(rn, le + h)
