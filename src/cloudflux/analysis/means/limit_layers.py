"""The prediction intervals that come with an analysed data set, if it is an output."""

import logging
from dataclasses import dataclass, replace
from typing import Self

from cloudflux.analysis.datasets import AnalysisInput
from cloudflux.analysis.means.region_errors import Bins
from cloudflux.analysis.means.stored_errors import SIDES, read_structures
from cloudflux.analysis.study import Study
from cloudflux.evaluation.error_structure import ErrorStructure
from cloudflux.inputs import Field
from cloudflux.variables import WATTS_PER_MM_A_DAY
from cloudflux.wording import listing

log = logging.getLogger(__name__)

# The keys of an input that choose an output's layer, and leave its values as they are.
_NAMING_KEYS = {"catalog", "access", "collection", "asset", "variable"}
_UNIT_FACTORS = {("le", "et"): 1 / WATTS_PER_MM_A_DAY, ("et", "le"): WATTS_PER_MM_A_DAY}


@dataclass(frozen=True, eq=False)
class LimitLayers:
    """What it takes to give an interval to the regional means of one of a study's inputs."""

    key: str  # of that input
    limits: list[Field]  # lower and upper
    factor: float  # from their units to those that the input is read in
    structure: ErrorStructure
    bins: Bins

    @classmethod
    def open(cls, data: AnalysisInput, study: Study) -> Self | None:
        """None for a data set whose errors are not known, such as any that is not an output."""
        spec, layer = data.spec, str(data.spec.variable)
        if layer not in data.fluxes:
            return None
        changes = sorted(spec.model_dump(exclude_defaults=True).keys() - _NAMING_KEYS)
        if changes:
            log.warning(
                "means of %s in %s get no interval, as it holds only for the values as they are "
                "stored. Leave out %s.",
                *(layer, data.name, listing(changes)),
            )
            return None
        structures = read_structures(str(spec.catalog), spec.access, [layer])
        if not structures:
            return None
        # A limit may lie beyond what is plausible for its flux, so it is read as it is stored.
        names = [f"{layer}_{side}" for side in SIDES]
        specs = {name: spec.model_copy(update={"variable": name}) for name in names}
        limits = [study.open_field(replace(data, spec=specs[name], role=name)) for name in names]
        factor = _UNIT_FACTORS.get((layer, data.role), 1.0)
        bins = Bins.for_regions(study.regions, study.native_grid)
        return cls(data.key, limits, factor, structures[layer], bins)
