"""The tables that the fit stage left, for one flux."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cloudflux import storage
from cloudflux.output import paths
from cloudflux.output.versions import Version
from cloudflux.tables.own_csv import parse_csv, without_apostrophes

Line = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Scores:
    """`skill` is by name, the job's method first. `groups` is by grouping, group and name."""

    flux: str
    skill: dict[str, Line]
    groups: dict[str, dict[str, dict[str, Line]]]
    predictions: pd.DataFrame
    sites: dict[str, Line]

    @property
    def main(self) -> Line:
        return next(iter(self.skill.values()))

    @property
    def products(self) -> list[Line]:
        return [line for line in self.skill.values() if line["kind"] == "product"]

    @property
    def best_product(self) -> Line | None:
        return min(self.products, key=lambda line: line["rmse"], default=None)

    def scored(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Observed and estimated, on the rows that the name's scores are from."""
        observed, values = (self.predictions[key].to_numpy(float) for key in ("observed", name))
        rows = self._shared if self._shared.sum() == self.skill[name]["n"] else np.isfinite(values)
        return observed[rows], values[rows]

    @cached_property
    def _shared(self) -> np.ndarray:
        return np.isfinite(self.predictions[list(self.skill)].to_numpy(float)).all(axis=1)


def read_scores(version: Version, method: str) -> dict[str, Scores]:
    """For each flux that the method, by its label, was scored on."""
    if not version.has(paths.SKILL):
        return {}
    names = (paths.SKILL, paths.SKILL_BY_GROUP, paths.PREDICTIONS, paths.SITES)
    urls = [version.url(name) for name in names]
    skill, groups, predictions, sites = map(_table, storage.read_many(urls))
    places, found = {line["site"]: line for line in _lines(sites)}, {}
    for line in _lines(skill):
        if line["name"] == method:
            flux, rows = line["variable"], predictions
            rows = rows[rows["variable"] == flux] if "variable" in rows else rows
            found[flux] = Scores(flux, {method: line}, {}, rows, places)
    for line in _lines(skill):
        if scores := found.get(line["variable"]):
            scores.skill[line["name"]] = line
    for line in _lines(groups):
        if scores := found.get(line["variable"]):
            by_group = scores.groups.setdefault(line["by"], {})
            by_group.setdefault(line["group"], {})[line["name"]] = line
    return found


def _table(data: bytes) -> pd.DataFrame:
    table = parse_csv(data)
    for name in {"site", "group", "igbp"} & set(table):
        table[name] = without_apostrophes(table[name])
    return table


def _lines(table: pd.DataFrame) -> list[Line]:
    return [dict(zip(table, row, strict=True)) for row in table.to_numpy(object).tolist()]
