"""Respiration parameters by plant type, and their use."""

import json
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from cloudflux.job.section import Number, Section, Share
from cloudflux.methods.bess import plants
from cloudflux.physics import respiration
from cloudflux.releases import check_format

FORMAT_VERSION = 1
POOLED = "pooled"  # the fit to all sites, for the plant types that have none
TypeName = Literal[
    "ENF", "DNF", "EBF", "DBF", "MF", "SHB", "SAV", "WSA", "GRA", "WET", "CRO", "pooled"
]
NAMES = ("a0", "a1", "a2", "e0", "beta", "f_opt", "t_ref")
ByType = Mapping[str, Mapping[str, float]]

# a0 per unit of the year's greatest LAI, a2 and E0, in the form of Migliavacca et al. (2011).
_PROVISIONAL = np.array([
    (0.430, 0.575, 115.3), (0.430, 0.575, 115.3), (0.237, 0.867, 78.2), (0.436, 0.475, 50.9),
    (0.507, 0.593, 67.5), (0.237, 0.817, 87.3), (0.311, 0.720, 1.2), (0.311, 0.720, 1.2),
    (0.567, 0.642, 83.7), (0.244, 0.682, 29.4), (0.851, 0.429, 177.3),
])  # fmt: skip
_PROVISIONAL_C4_CROP = (0.914, 0.342, 75.2)


class Parameters(Section):
    """One plant type's respiration."""

    a0: Annotated[Number, Field(ge=0, le=10)]
    """The base rate with no soil carbon and no GPP, in gC m-2 day-1."""
    a1: Annotated[Number, Field(ge=0, le=2)] = 0
    """Its rise per kg m-2 of soil carbon."""
    a2: Annotated[Number, Field(ge=0, le=1.5)]
    """Its rise per unit of GPP."""
    e0: Annotated[Number, Field(ge=0, le=400)]
    """The sensitivity to temperature, in K."""
    beta: Annotated[Number, Field(gt=0, le=1)]
    """The share of respiration that is left when ET over PET is 1 away from `f_opt`."""
    f_opt: Share
    """The ET over PET at which respiration peaks."""
    t_ref: Annotated[Number, Field(ge=-40, le=45)]
    """The temperature of the base rate, in °C."""


@cache
def shipped() -> ByType:
    content = json.loads(resources.files(__package__).joinpath("respiration.json").read_text())
    check_format(content["format_version"], FORMAT_VERSION, "the shipped respiration")
    return content["parameters"]


def by_row(parameters: ByType, kind: np.ndarray) -> np.ndarray:
    """As (parameter, row), in the order of `NAMES`. Bare ground respires nothing."""
    table = np.full((len(NAMES), plants.UNKNOWN + 1), np.nan)
    for code, name in enumerate(plants.PLANT_TYPES):
        if own := parameters.get(name, parameters.get(POOLED)):
            table[:, code] = [own[each] for each in NAMES]
    table[:, plants.BARE] = 0, 0, 0, 0, 1, 0, 15
    return table[:, kind]


def is_uncovered(parameters: ByType, kind: np.ndarray) -> np.ndarray:
    lacking = [code for code, name in enumerate(plants.PLANT_TYPES) if name not in parameters]
    return np.isin(kind, lacking)


def provisional(kind: np.ndarray, most_lai: np.ndarray, c4: np.ndarray) -> np.ndarray:
    """Parameters by row that were never fitted for this equation."""
    own = _PROVISIONAL[np.minimum(kind, plants.CRO)]
    own[(kind == plants.CRO) & (c4 > 0.5)] = _PROVISIONAL_C4_CROP
    per_lai, a2, e0 = own.T
    return np.array(np.broadcast_arrays(per_lai * most_lai, 0, a2, e0, 0.5, 0.7, 15.0))


def respire(
    parameters: np.ndarray,
    gpp: np.ndarray,
    t: np.ndarray,
    stress: np.ndarray,
    soil_carbon: np.ndarray,
) -> np.ndarray:
    a0, a1, a2, e0, beta, f_opt, t_ref = parameters
    return (
        respiration.base_rate(a0, a1, a2, np.where(a1 == 0, 0, soil_carbon), gpp)
        * respiration.temperature_factor(t, t_ref, e0)
        * respiration.moisture_factor(stress, beta, f_opt)
    )
