"""Whether the sites at which something is scored are independent of those that trained it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self

import numpy as np

from cloudflux import metrics
from cloudflux.evaluation.model_sites import ModelSites
from cloudflux.job.evaluation import Evaluation
from cloudflux.methods.base import Method
from cloudflux.methods.training_sites import Site, TrainingSites


class Independence(StrEnum):
    """How the scored sites stand to the training sites. A value is stored in tables of skill."""

    CROSS_VALIDATED = "cross-validated"  # each site was held out of the fit that predicted it
    OTHER_YEARS = "other years"  # the same sites trained it, in other years
    OTHER_SITES = "other sites"  # it was trained beforehand, at none of these sites
    OTHER_NAMES = "other names"  # the same, by names alone, because coordinates are missing
    NO_TOWERS = "no towers"
    SEEN = "seen"  # some of the sites trained it
    SEEN_BY_INPUTS = "seen by inputs"  # some trained an input, which is another cloudflux output
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Exposure:
    """The towers that an estimate has learned from, before the scoring or in its folds."""

    evaluation: Evaluation
    trained: TrainingSites = field(default_factory=TrainingSites)  # before any fold
    behind_inputs: TrainingSites = field(default_factory=TrainingSites)
    is_refitted: bool = False  # in each fold
    # The sites that calibrated its prediction interval, if that was not done in the folds.
    calibrated: TrainingSites = field(default_factory=TrainingSites)

    @classmethod
    def from_method(
        cls,
        method: Method,
        flux: str,
        evaluation: Evaluation,
        behind_inputs: TrainingSites,
        saved: ModelSites | None = None,
    ) -> Self:
        """The exposure of a method in a job. `saved` has its sites if it is a saved model."""
        trained = method.pretrained_at(flux)
        if saved is None:
            return cls(evaluation, trained, behind_inputs, is_refitted=method.needs_towers)
        trained |= saved.trained(flux)
        return cls(evaluation, trained, behind_inputs, calibrated=saved.calibration)

    @property
    def is_in_other_years(self) -> bool:
        """Whether the folds fit it to the very sites that they score."""
        return self.is_refitted and self.evaluation.scheme == "years"

    def has_seen(self, sites: Sequence[Site]) -> np.ndarray:
        """Whether each site is known to have trained the estimate or its inputs, beforehand."""
        return (self.trained | self.behind_inputs).includes(sites, self.evaluation.near_km)

    def is_decided(self, sites: Sequence[Site]) -> bool:
        """Whether the sites that it is not known to have seen are known not to have trained it."""
        is_seen = self.has_seen(sites)
        others = [site for site, seen in zip(sites, is_seen, strict=True) if not seen]
        return not others or (self.trained | self.behind_inputs).can_rule_out(others)

    def columns(
        self, sites: Sequence[Site], site: np.ndarray, estimate: np.ndarray, observed: np.ndarray
    ) -> dict[str, Any]:
        """What a table of skill says of the independence of some paired values.

        `site` has the number in `sites` of each value's site.
        """
        numbers, site = np.unique(site, return_inverse=True)
        scored = [sites[number] for number in numbers]
        is_seen = self.has_seen(scored)
        independence = self._independence(scored, is_seen)
        columns: dict[str, Any] = {"independence": independence.value, "seen_sites": is_seen.sum()}
        if independence is Independence.UNKNOWN:
            columns["seen_sites"] = is_seen.sum() or np.nan  # there may be more
        elif self.is_in_other_years:
            columns["seen_sites"] = len(scored)
        elif is_seen.any() and not is_seen.all():
            unseen = ~is_seen[site]
            columns |= brief_scores("unseen", site[unseen], estimate[unseen], observed[unseen])
        return columns

    def interval_columns(self, sites: Sequence[Site]) -> dict[str, Any]:
        """How many of the sites calibrated a saved prediction interval, or NaN if it is unknown."""
        if not self.calibrated:
            return {}
        count = self.calibrated.includes(sites, self.evaluation.near_km).sum()
        is_known = count or self.calibrated.can_rule_out(sites)
        return {"calibration_sites": count if is_known else np.nan}

    def _independence(self, sites: list[Site], is_seen: np.ndarray) -> Independence:
        earlier = self.trained | self.behind_inputs
        if not self.is_decided(sites):
            return Independence.UNKNOWN
        if self.is_in_other_years and not is_seen.any():
            return Independence.OTHER_YEARS
        if is_seen.any():
            is_trained = self.trained.includes(sites, self.evaluation.near_km)
            is_own = self.is_in_other_years or is_trained.any()
            return Independence.SEEN if is_own else Independence.SEEN_BY_INPUTS
        if self.is_refitted:
            return Independence.CROSS_VALIDATED
        if not earlier:
            return Independence.NO_TOWERS
        are_located = all(site.is_located for site in (*sites, *earlier.sites))
        return Independence.OTHER_SITES if are_located else Independence.OTHER_NAMES


# By flux, and then by the name of a method or of a product that is a cloudflux output.
Exposures = Mapping[str, Mapping[str, Exposure]]


def brief_scores(
    prefix: str, site: np.ndarray, estimate: np.ndarray, observed: np.ndarray
) -> dict[str, float]:
    """The main scores of other values than a row's own, as further columns of that row."""
    scores = {"n": len(site), "sites": len(np.unique(site))} | metrics.scores(estimate, observed)
    return {f"{prefix}_{name}": scores[name] for name in ("n", "sites", "rmse", "bias", "r")}
