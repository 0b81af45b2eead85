"""The tables of a cross-validation: predictions, pooled skill, and skill by group."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cloudflux import metrics
from cloudflux.evaluation import coverage
from cloudflux.evaluation.independence import Exposures, brief_scores
from cloudflux.evaluation.intervals import with_bounded_observations
from cloudflux.evaluation.model_sites import sites_in
from cloudflux.evaluation.time_scales import scores_by_time_scale
from cloudflux.grid import LATITUDE_ZONES
from cloudflux.methods.layers import Prediction
from cloudflux.methods.rows import Rows, Schema, Table
from cloudflux.methods.training_sites import Site
from cloudflux.periods import Step, iso_labels

# Products and methods are scored on the rows that they all have. If those are less than this share
# of the observed rows, each is scored on its own rows instead.
MIN_SHARED = 0.25

Scores = dict[str, Any]  # one row of a table of skill, by column


class _Candidate(NamedTuple):
    """A product or a method that is scored."""

    name: str
    estimate: np.ndarray  # for every row
    scored_rows: np.ndarray  # the numbers of the rows that it is scored on


@dataclass(frozen=True, eq=False)
class Comparison:
    """The products and the methods' held-out predictions, beside the observations."""

    table: Table
    held_out: dict[str, Prediction]  # by the method's label; the first is the job's main method
    folds: np.ndarray  # the fold that predicted each row
    sites: pd.DataFrame  # in the order of the rows' `site` numbers
    step: Step
    exposures: Exposures
    # Of the main method: whether its fluxes are bounded, and its inputs, whose classes are scored.
    is_bounded: bool = False
    schema: Schema | None = None

    def predictions(self) -> pd.DataFrame:
        """Every observation, with each estimate of it and the main method's prediction interval."""
        tables = []
        for flux, rows in self.table.items():
            columns: dict[str, Any] = {
                "site": self.sites.index[rows.places["site"]],
                "time": iso_labels(rows.places["time"], self.step),
            }
            if len(self.table) > 1:
                columns["variable"] = flux
            columns |= {"fold": self.folds, "observed": rows.observed}
            columns |= self._estimates(flux)
            columns["lower"], columns["upper"] = self._bounds(flux)
            tables.append(pd.DataFrame(columns)[np.isfinite(rows.observed)])
        return pd.concat(tables, ignore_index=True)

    def skill(self, seed: int, fold_errors: dict[str, np.ndarray]) -> pd.DataFrame:
        """The scores of each product and method, pooled over all the sites.

        `seed` is for the bootstrap, and `fold_errors` is that of the `Validation`.
        """
        scores: list[Scores] = []
        for flux in self.table:
            scores += self._pooled_scores(flux, seed, fold_errors)
        return pd.DataFrame(scores).join(
            pd.DataFrame(self.independence()).drop(columns=["variable", "name"])
        )

    def independence(self) -> Iterator[Scores]:
        """For each row of `skill`: whether its sites trained it, and what its rows leave out."""
        for flux, rows in self.table.items():
            for candidate in self._candidates(flux):
                heading = {"variable": flux, "name": candidate.name}
                yield heading | self._independence(flux, rows, candidate)

    def skill_by_group(self) -> pd.DataFrame:
        """The scores for each site, biome, hemisphere, latitude zone and time scale.

        If sites trained the main method, those that did and the others are scored apart too.
        """
        table_rows = []
        for flux, rows in self.table.items():
            groupings = self._groupings(rows) | self._grouping_by_training(flux)
            for candidate in self._candidates(flux):
                heading = {"variable": flux, "name": candidate.name}
                for scores in self._scores_by_group(flux, candidate, groupings):
                    table_rows.append(heading | scores)
        return pd.DataFrame([*table_rows, *self.skill_by_time_scale()])

    def skill_by_time_scale(self) -> Iterator[Scores]:
        """The scores for site means, the seasonal cycle and anomalies."""
        for flux, rows in self.table.items():
            for name, estimate, scored in self._candidates(flux):
                site, time = rows.places["site"][scored], rows.places["time"][scored]
                for scores in scores_by_time_scale(
                    estimate[scored], rows.observed[scored], site, time, self.step
                ):
                    yield {"variable": flux, "name": name} | scores

    @cached_property
    def _site_list(self) -> list[Site]:
        return sites_in(self.sites)

    def _independence(self, flux: str, rows: Rows, candidate: _Candidate) -> Scores:
        name, estimate, scored = candidate
        site, observed, sites = rows.places["site"], rows.observed, self._site_list
        has_value = np.isfinite(estimate + observed)
        scores: Scores = brief_scores(
            "all", site[has_value], estimate[has_value], observed[has_value]
        )
        exposure = self.exposures[flux].get(name)
        if exposure is None:  # a product from elsewhere
            return scores
        scores |= exposure.columns(sites, site[scored], estimate[scored], observed[scored])
        all_sites = [sites[number] for number in np.unique(site[has_value])]
        scores["all_seen_sites"] = exposure.has_seen(all_sites).sum()
        return scores | exposure.interval_columns(all_sites)

    def _grouping_by_training(self, flux: str) -> dict[str, np.ndarray]:
        exposure, sites = self.exposures[flux][self._main_method], self._site_list
        is_seen = exposure.has_seen(sites)
        if not is_seen.any():
            return {}
        are_unseen = exposure.is_decided(sites) and not exposure.is_in_other_years
        labels = np.where(is_seen, "seen", "unseen" if are_unseen else "others")
        return {"training": labels[self.table[flux].places["site"]]}

    @property
    def _main_method(self) -> str:
        return next(iter(self.held_out))

    def _pooled_scores(
        self, flux: str, seed: int, fold_errors: dict[str, np.ndarray]
    ) -> Iterator[Scores]:
        rows = self.table[flux]
        candidates = list(self._candidates(flux))
        rivals = self._rivals(flux, candidates)
        for candidate in candidates:
            name, estimate, scored = candidate
            kind = "method" if name in self.held_out else "product"
            scores: Scores = {"variable": flux, "name": name, "kind": kind}
            scores |= self._scores(flux, candidate)
            scores |= metrics.site_scores(
                estimate[scored], rows.observed[scored], rows.places["site"][scored]
            )
            scores |= _rmse_differences(rows, candidate, rivals, seed)
            if name == self._main_method:
                # Over every row: those with few products have other intervals than the shared rows.
                scores |= self._interval_scores(flux, np.arange(len(rows)))
            elif name in fold_errors:
                scores |= self._folds_lost(flux, name, fold_errors)
            yield scores

    def _rivals(self, flux: str, candidates: list[_Candidate]) -> dict[str, np.ndarray]:
        """The estimates that every candidate's RMSE is compared with."""
        rows = self.table[flux]
        product_mse = {
            name: np.mean(np.square(estimate - rows.observed)[scored])
            for name, estimate, scored in candidates
            if name in rows.products.names
        }
        rivals = {}
        if product_mse:
            rivals["best_product"] = rows.products[min(product_mse, key=product_mse.__getitem__)]
            rivals["mean"] = np.ma.masked_invalid(rows.products.values).mean(axis=0).filled(np.nan)
        rivals["method"] = self.held_out[self._main_method][flux]
        return rivals

    def _folds_lost(self, flux: str, name: str, fold_errors: dict[str, np.ndarray]) -> Scores:
        """The share of the folds in which the main method has a lower error than this one."""
        flux_index = list(self.table).index(flux)
        excess = (fold_errors[name] - fold_errors[self._main_method])[:, flux_index]
        excess = excess[np.isfinite(excess)]
        return {"folds_lost_to_method": (excess > 0).mean()} if len(excess) else {}

    def _scores_by_group(
        self, flux: str, candidate: _Candidate, groupings: dict[str, np.ndarray]
    ) -> Iterator[Scores]:
        scored = candidate.scored_rows
        for grouping, labels in groupings.items():
            for label, group_rows in pd.Series(scored).groupby(labels[scored]):
                in_group = candidate._replace(scored_rows=group_rows.to_numpy())
                yield {"by": grouping, "group": label} | self._scores(flux, in_group)

    def _estimates(self, flux: str) -> dict[str, np.ndarray]:
        """The values of each product, and then of each method."""
        products = self.table[flux].products
        estimates = {name: products[name] for name in products.names}
        return estimates | {label: prediction[flux] for label, prediction in self.held_out.items()}

    def _bounds(self, flux: str) -> tuple[np.ndarray, np.ndarray]:
        """The limits of the main method's prediction interval, which are NaN if it has none."""
        prediction = self.held_out[self._main_method]
        missing = np.full(len(self.folds), np.nan)
        return prediction.get(f"{flux}_lower", missing), prediction.get(f"{flux}_upper", missing)

    def _candidates(self, flux: str) -> Iterator[_Candidate]:
        """The products and methods that have a value at any observed row."""
        is_observed = np.isfinite(self.table[flux].observed)
        estimates = self._estimates(flux)
        valid = {name: is_observed & np.isfinite(values) for name, values in estimates.items()}
        valid = {name: mask for name, mask in valid.items() if mask.any()}
        shared = np.all([is_observed, *valid.values()], axis=0)
        enough_are_shared = shared.sum() >= MIN_SHARED * is_observed.sum()
        for name, mask in valid.items():
            scored_rows = np.flatnonzero(shared if enough_are_shared else mask)
            yield _Candidate(name, estimates[name], scored_rows)

    def _scores(self, flux: str, candidate: _Candidate) -> Scores:
        rows = self.table[flux]
        name, estimate, scored = candidate
        site_count = len(np.unique(rows.places["site"][scored]))
        scores: Scores = {"n": len(scored), "sites": site_count}
        scores |= metrics.scores(estimate[scored], rows.observed[scored])
        if name == self._main_method:
            scores |= self._interval_scores(flux, scored)
        return scores

    @cached_property
    def _table_to_cover(self) -> Table:
        return with_bounded_observations(self.table) if self.is_bounded else self.table

    def _interval_scores(self, flux: str, scored: np.ndarray) -> Scores:
        rows = self._table_to_cover[flux]
        lower, upper = self._bounds(flux)
        observed, group = rows.observed[scored], rows.places["group"][scored]
        return coverage.interval_scores(lower[scored], upper[scored], observed, group)

    def _groupings(self, rows: Rows) -> dict[str, np.ndarray]:
        """Each row's label in each way of grouping the sites. A row in no group has None."""
        lat = self.sites["lat"].to_numpy(float)
        no_group = np.array(None)
        in_or_north_of_zone = [lat >= south for south, _ in LATITUDE_ZONES.values()]
        by_site = {
            "site": self.sites.index.to_numpy(object),
            "biome": self.sites["igbp"].to_numpy(object),
            "hemisphere": np.select([lat >= 0, lat < 0], ["north", "south"], no_group),
            "zone": np.select(in_or_north_of_zone, list(LATITUDE_ZONES), no_group),
        }
        by_row = {grouping: labels[rows.places["site"]] for grouping, labels in by_site.items()}
        return by_row | coverage.driver_classes(rows, self.schema) if self.schema else by_row


def _rmse_differences(
    rows: Rows, candidate: _Candidate, rivals: dict[str, np.ndarray], seed: int
) -> Scores:
    """The candidate's RMSE minus each rival's, with a bootstrap confidence interval."""
    scores: Scores = {}
    for rival_name, rival in rivals.items():
        both = candidate.scored_rows[np.isfinite(rival[candidate.scored_rows])]
        if not len(both):
            continue
        groups = rows.places["group"][both]
        difference, low, high = metrics.rmse_difference(
            candidate.estimate[both], rival[both], rows.observed[both], groups, seed
        )
        column = f"rmse_minus_{rival_name}"
        scores |= {column: difference, f"{column}_low": low, f"{column}_high": high}
    return scores
