"""The tables of a validation: predictions, pooled skill, and skill by group."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cloudflux import metrics
from cloudflux.grid import LATITUDE_ZONES
from cloudflux.methods.layers import Prediction
from cloudflux.methods.rows import Rows, Table
from cloudflux.periods import Step, iso_labels

MIN_SHARED = 0.25  # of the rows: with fewer in common, each name is scored on its own rows


@dataclass(frozen=True, eq=False)
class Comparison:
    """Products and held-out methods beside the observations. The first method is the job's."""

    table: Table
    held_out: dict[str, Prediction]
    folds: np.ndarray
    sites: pd.DataFrame  # in the order of the rows' `site` numbers
    step: Step

    def predictions(self) -> pd.DataFrame:
        frames = []
        for flux, rows in self.table.items():
            columns: dict[str, Any] = {
                "site": self.sites.index[rows.places["site"]],
                "time": iso_labels(rows.places["time"], self.step),
            }
            columns |= {"variable": flux} if len(self.table) > 1 else {}
            columns |= {"fold": self.folds, "observed": rows.observed} | self._estimates(flux)
            columns |= dict(zip(("lower", "upper"), self._bounds(flux), strict=True))
            frames.append(pd.DataFrame(columns)[np.isfinite(rows.observed)])
        return pd.concat(frames, ignore_index=True)

    def skill(self, seed: int, fold_errors: dict[str, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(
            [line for flux in self.table for line in self._pooled(flux, seed, fold_errors)]
        )

    def skill_by_group(self) -> pd.DataFrame:
        lines = []
        for flux, rows in self.table.items():
            groupings = self._groupings(rows)
            for name, estimate, chosen in self._scored(flux):
                head = {"variable": flux, "name": name}
                for by, labels in groupings.items():
                    for label, part in pd.Series(chosen).groupby(labels[chosen]):
                        part = part.to_numpy()
                        lines.append(
                            head
                            | {"by": by, "group": label}
                            | self._scores(flux, name, estimate, part)
                        )
                site = rows.places["site"][chosen]
                month = rows.places["time"][chosen].astype("datetime64[M]").astype("int64") % 12
                predicted, observed = (
                    metrics.time_scales(each[chosen], site, month)
                    for each in (estimate, rows.observed)
                )
                for scale, values in observed.items():
                    if len(values):
                        found = {"n": len(values)} | metrics.scores(predicted[scale], values)
                        lines.append(head | {"by": "time scale", "group": scale} | found)
        return pd.DataFrame(lines)

    def _pooled(
        self, flux: str, seed: int, fold_errors: dict[str, np.ndarray]
    ) -> Iterator[dict[str, Any]]:
        rows, scored = self.table[flux], list(self._scored(flux))
        observed, products = rows.observed, rows.products
        errors = {
            name: np.mean(np.square(each - observed)[chosen]) for name, each, chosen in scored
        }
        rivals = {}
        if candidates := [name for name in products.names if name in errors]:
            rivals["best_product"] = products[min(candidates, key=errors.__getitem__)]
            rivals["mean"] = np.ma.masked_invalid(products.values).mean(axis=0).filled(np.nan)
        main = next(iter(self.held_out))
        rivals["method"] = self.held_out[main][flux]
        for name, estimate, chosen in scored:
            line: dict[str, Any] = {
                "variable": flux,
                "name": name,
                "kind": "method" if name in self.held_out else "product",
            }
            line |= self._scores(flux, name, estimate, chosen)
            line |= metrics.site_scores(
                estimate[chosen], observed[chosen], rows.places["site"][chosen]
            )
            for rival, values in rivals.items():
                if len(both := chosen[np.isfinite(values[chosen])]):
                    found = metrics.rmse_difference(
                        estimate[both],
                        values[both],
                        observed[both],
                        rows.places["group"][both],
                        seed,
                    )
                    line |= {
                        f"rmse_minus_{rival}{end}": x
                        for end, x in zip(("", "_low", "_high"), found, strict=True)
                    }
            if name in fold_errors and name != main:
                leads = (fold_errors[name] - fold_errors[main])[:, list(self.table).index(flux)]
                if len(leads := leads[np.isfinite(leads)]):
                    line["folds_lost_to_method"] = (leads > 0).mean()
            if name == main:  # over every row, since few products make for other intervals
                line |= metrics.interval_scores(*self._bounds(flux), observed)  # type: ignore[call-arg]
            yield line

    def _estimates(self, flux: str) -> dict[str, np.ndarray]:
        products = self.table[flux].products
        return {name: products[name] for name in products.names} | {
            label: each[flux] for label, each in self.held_out.items()
        }

    def _bounds(self, flux: str) -> list[np.ndarray]:
        main, none = next(iter(self.held_out.values())), np.full(len(self.folds), np.nan)
        return [main.get(f"{flux}_{side}", none) for side in ("lower", "upper")]

    def _scored(self, flux: str) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each name with its estimate and the rows that it is scored on."""
        observed, estimates = np.isfinite(self.table[flux].observed), self._estimates(flux)
        valid = {name: observed & np.isfinite(each) for name, each in estimates.items()}
        shared = np.all([each for each in valid.values() if each.any()] or [observed], axis=0)
        for name, estimate in estimates.items():
            if valid[name].any():
                enough = shared.sum() >= MIN_SHARED * observed.sum()
                yield name, estimate, np.flatnonzero(shared if enough else valid[name])

    def _scores(
        self, flux: str, name: str, estimate: np.ndarray, chosen: np.ndarray
    ) -> dict[str, Any]:
        rows = self.table[flux]
        found: dict[str, Any] = {
            "n": len(chosen),
            "sites": len(np.unique(rows.places["site"][chosen])),
        }
        found |= metrics.scores(estimate[chosen], rows.observed[chosen])
        if name == next(iter(self.held_out)):
            lower, upper = self._bounds(flux)
            found |= metrics.interval_scores(lower[chosen], upper[chosen], rows.observed[chosen])
        return found

    def _groupings(self, rows: Rows) -> dict[str, np.ndarray]:
        lat = self.sites["lat"].to_numpy(float)
        by_site = {
            "site": self.sites.index.to_numpy(object),
            "biome": self.sites["igbp"].to_numpy(object),
            "hemisphere": np.select([lat >= 0, lat < 0], ["north", "south"], np.array(None)),
            "zone": np.select(
                [lat >= south for south, _ in LATITUDE_ZONES.values()],
                list(LATITUDE_ZONES),
                np.array(None),
            ),
        }
        return {by: labels[rows.places["site"]] for by, labels in by_site.items()}
