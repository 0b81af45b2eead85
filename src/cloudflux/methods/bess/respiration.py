"""The respiration parameters of each plant type, and the respiration that they give."""

import json
from collections.abc import Collection, Mapping
from functools import cache
from importlib import resources
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from cloudflux.job.section import Number, Section, Share
from cloudflux.methods.bess import plants
from cloudflux.methods.training_sites import Site, TrainingSites
from cloudflux.physics import respiration
from cloudflux.releases import check_format

FORMAT_VERSION = 1
POOLED = "pooled"  # the fit to all sites, for the plant types that have no fit of their own
PARAMETER_NAMES = ("a0", "a1", "a2", "e0", "beta", "f_opt", "t_ref")

PlantTypeName = Literal[
    "ENF", "DNF", "EBF", "DBF", "MF", "SHB", "SAV", "WSA", "GRA", "WET", "CRO", "pooled"
]
ParametersByType = Mapping[str, Mapping[str, float]]

_NO_RESPIRATION = (0, 0, 0, 0, 1, 0, 15)  # in the order of PARAMETER_NAMES
# The columns are a0 per unit of the year's greatest LAI, a2 and e0, in the form of Migliavacca
# et al. (2011).
_PROVISIONAL = np.array(
    [
        (0.430, 0.575, 115.3),  # ENF
        (0.430, 0.575, 115.3),  # DNF
        (0.237, 0.867, 78.2),  # EBF
        (0.436, 0.475, 50.9),  # DBF
        (0.507, 0.593, 67.5),  # MF
        (0.237, 0.817, 87.3),  # SHB
        (0.311, 0.720, 1.2),  # SAV
        (0.311, 0.720, 1.2),  # WSA
        (0.567, 0.642, 83.7),  # GRA
        (0.244, 0.682, 29.4),  # WET
        (0.851, 0.429, 177.3),  # CRO
    ]
)
_PROVISIONAL_C4_CROP = (0.914, 0.342, 75.2)


class Parameters(Section):
    """One plant type's respiration."""

    a0: Annotated[Number, Field(ge=0, le=10)]
    """The base rate with no soil carbon and no GPP, in gC m-2 day-1."""
    a1: Annotated[Number, Field(ge=0, le=2)] = 0
    """The base rate's rise per kg m-2 of soil carbon."""
    a2: Annotated[Number, Field(ge=0, le=1.5)]
    """The base rate's rise per unit of GPP."""
    e0: Annotated[Number, Field(ge=0, le=400)]
    """The sensitivity to temperature, in K."""
    beta: Annotated[Number, Field(gt=0, le=1)]
    """The share of respiration that is left when ET over PET is 1 away from `f_opt`."""
    f_opt: Share
    """The ET over PET at which respiration peaks."""
    t_ref: Annotated[Number, Field(ge=-40, le=45)]
    """The temperature of the base rate, in °C."""


class FittedSite(Section):
    """A tower that respiration was fitted to."""

    name: str | None = None
    """Its name, such as DE-Hai."""
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    """Degrees north."""
    lon: Annotated[Number, Field(ge=-180, le=360)] | None = None
    """Degrees east."""


def shipped_parameters() -> ParametersByType:
    """The parameters that come with cloudflux, which were fitted to FLUXNET2015 towers."""
    return _shipped()["parameters"]


def shipped_sites(type_names: Collection[str]) -> TrainingSites:
    """The sites behind the shipped parameters of these plant types. `POOLED` has them all."""
    provenance = _shipped()["provenance"]
    return TrainingSites(
        tuple(
            Site(name, *provenance["coordinates"][name])
            for type_name, names in provenance["sites"].items()
            if type_name in type_names or POOLED in type_names
            for name in names
        )
    )


@cache
def _shipped() -> dict[str, Any]:
    content = json.loads(resources.files(__package__).joinpath("respiration.json").read_text())
    check_format(content["format_version"], FORMAT_VERSION, "the shipped respiration")
    return content


def parameters_by_row(by_type: ParametersByType, plant_type: np.ndarray) -> np.ndarray:
    """An array of (parameter, row), in the order of `PARAMETER_NAMES`.

    A plant type with no parameters takes the pooled ones. Bare ground does not respire.
    """
    table = np.full((len(PARAMETER_NAMES), plants.UNKNOWN + 1), np.nan)
    for code, type_name in enumerate(plants.PLANT_TYPES):
        parameters = by_type.get(type_name, by_type.get(POOLED))
        if parameters:
            table[:, code] = [parameters[name] for name in PARAMETER_NAMES]
    table[:, plants.BARE] = _NO_RESPIRATION
    return table[:, plant_type]


def is_uncalibrated(by_type: ParametersByType, plant_type: np.ndarray) -> np.ndarray:
    """Whether each row's plant type lacks parameters of its own."""
    lacking = [code for code, name in enumerate(plants.PLANT_TYPES) if name not in by_type]
    return np.isin(plant_type, lacking)


def provisional_parameters(
    plant_type: np.ndarray, lai_max: np.ndarray, c4_fraction: np.ndarray
) -> np.ndarray:
    """Like `parameters_by_row`, but with values that were never fitted for this equation."""
    by_row = _PROVISIONAL[np.minimum(plant_type, plants.CRO)]
    by_row[(plant_type == plants.CRO) & (c4_fraction > 0.5)] = _PROVISIONAL_C4_CROP
    a0_per_lai, a2, e0 = by_row.T
    parameters = {
        "a0": a0_per_lai * lai_max,
        "a1": 0,
        "a2": a2,
        "e0": e0,
        "beta": 0.5,
        "f_opt": 0.7,
        "t_ref": 15.0,
    }
    return np.array(np.broadcast_arrays(*(parameters[name] for name in PARAMETER_NAMES)))


def ecosystem_respiration(
    parameters: np.ndarray,
    gpp: np.ndarray,
    celsius: np.ndarray,
    et_ratio: np.ndarray,
    soil_carbon: np.ndarray,
) -> np.ndarray:
    """Respiration in gC m-2 day-1. `physics.respiration` has the equations and the units."""
    a0, a1, a2, e0, beta, f_opt, t_ref = parameters
    soil_carbon = np.where(a1 == 0, 0, soil_carbon)  # it may be missing where it has no effect
    return (
        respiration.base_rate(a0, a1, a2, soil_carbon, gpp)
        * respiration.temperature_factor(celsius, t_ref, e0)
        * respiration.moisture_factor(et_ratio, beta, f_opt)
    )
