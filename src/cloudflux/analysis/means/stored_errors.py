"""The structure of an output's errors: from its model, or else from its tower predictions."""

import json
import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cloudflux.evaluation.error_fitting import MIN_SITE_GROUPS, error_structures
from cloudflux.evaluation.error_structure import ErrorStructure
from cloudflux.output.collection import read_collection
from cloudflux.storage.link import Link
from cloudflux.tables.own_csv import parse_csv

log = logging.getLogger(__name__)

SIDES = ("lower", "upper")
_NEVER_NEGATIVE = ("gpp", "reco")


def read_structures(
    output: str, access: str | None, fluxes: Sequence[str]
) -> dict[str, ErrorStructure]:
    """The structure of each of these fluxes that has one. Warns of the others, with the cause."""
    files = OutputFiles(output, access)
    layers = files.collection.content.get("cube:variables", ())
    bounded = [flux for flux in fluxes if f"{flux}_upper" in layers]
    stored = json.loads(files.fetch("model")).get("error_structures", {}) if bounded else {}
    structures = {flux: ErrorStructure(**stored[flux]) for flux in bounded if flux in stored}
    has_towers = "predictions" in files.collection.assets
    missing = [flux for flux in bounded if flux not in structures]
    if missing and has_towers:
        structures |= files.structures_from_towers(missing)

    for flux in fluxes:
        if flux in structures:
            continue
        if flux not in bounded:
            cause = "it has no prediction intervals. Run its job with `towers`, or with more"
        elif has_towers:
            cause = f"its towers stand at fewer than {MIN_SITE_GROUPS} places. Add towers"
        else:
            cause = (
                "its saved model does not say how errors are correlated. Fit the model again, or "
                "apply it in a job with `towers`"
            )
        log.warning("means of %s in %s get no interval: %s.", flux, files.collection.id, cause)
    return structures


def limits_around(flux: str, means: np.ndarray, half_widths: np.ndarray) -> dict[str, np.ndarray]:
    """The limit on each side, within what the flux can be.

    >>> limits_around("gpp", np.array([1.0]), np.array([3.0]))
    {'lower': array([0.]), 'upper': array([4.])}
    """
    least = 0 if flux in _NEVER_NEGATIVE else -np.inf
    return {
        "lower": np.maximum(means - half_widths, least),
        "upper": np.maximum(means + half_widths, least),
    }


class OutputFiles:
    """The assets of an output that tell of its errors."""

    def __init__(self, output: str, access: str | None = None) -> None:
        self.collection = read_collection(output, access)
        self.access = access

    def fetch(self, asset: str) -> bytes:
        link = Link(self.collection.resolve(self.collection.assets[asset]["href"]), self.access)
        content = link.fetch()
        if content is None:
            raise link.missing()
        return content

    def table(self, asset: str) -> pd.DataFrame:
        return parse_csv(self.fetch(asset))

    def method_label(self) -> str:
        """The heading of the job's own method among the predictions. It is scored first."""
        skill = self.table("skill")
        return str(skill["name"][skill["kind"] == "method"].iloc[0])

    def structures_from_towers(self, fluxes: list[str]) -> dict[str, ErrorStructure]:
        job = json.loads(self.fetch("job"))["job"]
        at_new_sites = not job.get("model") and job.get("evaluation", {}).get("scheme") != "years"
        sites = self.table("sites").set_index("site")
        predictions, step = self.table("predictions"), job["time"]["step"]
        return error_structures(predictions, sites, self.method_label(), fluxes, step, at_new_sites)
