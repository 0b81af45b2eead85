"""Reading back the tables of skill and predictions that the fit stage wrote."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cloudflux import storage
from cloudflux.evaluation import coverage
from cloudflux.evaluation.stored_skill import read_skill
from cloudflux.output import paths
from cloudflux.output.versions import Version
from cloudflux.storage.link import Link
from cloudflux.tables.own_csv import parse_csv, without_apostrophes

Row = dict[str, Any]  # a table's row, by column


@dataclass(frozen=True, eq=False)
class Scores:
    """The scores of one flux at the towers. A name is that of a product or of a method."""

    flux: str
    # The overall scores by name, with the job's method first.
    skill: dict[str, Row]
    # The scores by grouping (such as "biome"), then by group (such as "ENF"), then by name.
    groups: dict[str, dict[str, dict[str, Row]]]
    # The observations, with a column of estimates for each name.
    predictions: pd.DataFrame
    # Each site's coordinates and biome.
    sites: dict[str, Row]

    @property
    def method(self) -> Row:
        """The overall scores of the job's method."""
        return next(iter(self.skill.values()))

    @property
    def products(self) -> list[Row]:
        return [row for row in self.skill.values() if row["kind"] == "product"]

    @property
    def best_product(self) -> Row | None:
        return min(self.products, key=lambda row: row["rmse"], default=None)

    @property
    def coverage_by_class(self) -> list[coverage.ClassCoverage]:
        by_name = [names for groups in self.groups.values() for names in groups.values()]
        return coverage.coverage_by_class(row for names in by_name for row in names.values())

    def scored_values(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The observations and the estimates from which a name's scores were computed."""
        observed = self.predictions["observed"].to_numpy(float)
        estimated = self.predictions[name].to_numpy(float)
        if self._has_every_estimate.sum() == self.skill[name]["n"]:
            is_scored = self._has_every_estimate
        else:
            is_scored = np.isfinite(estimated)
        return observed[is_scored], estimated[is_scored]

    @cached_property
    def _has_every_estimate(self) -> np.ndarray:
        return np.isfinite(self.predictions[list(self.skill)].to_numpy(float)).all(axis=1)


def read_scores(version: Version, method_label: str) -> dict[str, Scores]:
    """The scores of each flux on which the job's method was scored."""
    if not version.has(paths.SKILL):
        return {}
    skill, skill_by_group = map(_with_plain_names, read_skill(Link(version.folder)))
    contents = storage.read_many([version.url(paths.PREDICTIONS), version.url(paths.SITES)])
    predictions, site_table = (_with_plain_names(parse_csv(data)) for data in contents)
    sites = {row["site"]: row for row in _rows(site_table)}

    scores = {}
    for row in _rows(skill):
        if row["name"] == method_label:
            flux = row["variable"]
            flux_predictions = _predictions_of(flux, predictions)
            scores[flux] = Scores(flux, {method_label: row}, {}, flux_predictions, sites)
    for row in _rows(skill):
        if row["variable"] in scores:
            scores[row["variable"]].skill[row["name"]] = row
    for row in _rows(skill_by_group):
        if row["variable"] in scores:
            groups = scores[row["variable"]].groups.setdefault(row["by"], {})
            groups.setdefault(row["group"], {})[row["name"]] = row
    return scores


def _predictions_of(flux: str, predictions: pd.DataFrame) -> pd.DataFrame:
    if "variable" not in predictions:  # the job has only one
        return predictions
    return predictions[predictions["variable"] == flux]


def _with_plain_names(table: pd.DataFrame) -> pd.DataFrame:
    for column in {"site", "group", "igbp"} & set(table):
        table[column] = without_apostrophes(table[column])
    return table


def _rows(table: pd.DataFrame) -> list[Row]:
    return [dict(zip(table, values, strict=True)) for values in table.to_numpy(object).tolist()]
