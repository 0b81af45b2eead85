"""Which towers a job's methods and inputs have learned from before it is run."""

from functools import reduce
from operator import or_
from typing import NamedTuple

from cloudflux.engine.features.series import product_key
from cloudflux.engine.plan.planning import Plan
from cloudflux.evaluation.independence import Exposure, Exposures
from cloudflux.evaluation.model import Model
from cloudflux.evaluation.model_sites import ModelSites, sites_behind, sites_in
from cloudflux.methods.rows import Table, places_of
from cloudflux.methods.training_sites import TrainingSites


class Inheritance(NamedTuple):
    """A plan, with the sites that trained those of its inputs that are cloudflux outputs."""

    plan: Plan
    by_series: dict[str, TrainingSites]

    @classmethod
    def from_plan(cls, plan: Plan) -> "Inheritance":
        found = {key: sites_behind(source) for key, source in plan.sources.items()}
        return cls(plan, {key: sites for key, sites in found.items() if sites is not None})

    def exposures(self) -> Exposures:
        return {flux: self._exposures_of(flux) for flux in self.plan.job.variable}

    def model_sites(self, model: Model, table: Table) -> ModelSites:
        """The sites to record in a model that was fitted on these rows, or that was loaded."""
        plan, towers = self.plan, TrainingSites()
        if plan.towers:
            used = sorted(set(places_of(table)["site"].tolist()))
            towers = TrainingSites(tuple(sites_in(plan.towers.sites.iloc[used])))
        if plan.saved:
            sites = plan.saved.sites
        else:
            sites = ModelSites.from_fit(model.method, towers, bool(model.intervals))
        return sites.with_inputs({flux: self._behind_inputs(flux) for flux in plan.job.variable})

    def _exposures_of(self, flux: str) -> dict[str, Exposure]:
        plan, exposures = self.plan, {}
        evaluation, behind_inputs = plan.job.evaluation, self._behind_inputs(flux)
        for name in plan.recipe.schema.products[flux]:
            if product_key(flux, name) in self.by_series:
                exposures[name] = Exposure(evaluation, self.by_series[product_key(flux, name)])
        for label, method in plan.methods.items():
            saved = plan.saved.sites if plan.saved and method is plan.method else None
            exposures[label] = Exposure.from_method(method, flux, evaluation, behind_inputs, saved)
        return exposures

    def _behind_inputs(self, flux: str) -> TrainingSites:
        schema = self.plan.recipe.schema
        keys = [*schema.drivers, *(product_key(flux, name) for name in schema.products[flux])]
        sites = (self.by_series[key] for key in keys if key in self.by_series)
        return reduce(or_, sites, TrainingSites())
