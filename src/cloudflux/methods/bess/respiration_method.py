"""BESS's respiration as a method of its own, fitted to the towers' own GPP, LE and weather."""

from collections import defaultdict
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.job.section import Section, Share, Whole
from cloudflux.methods.base import Method, TooFewRows
from cloudflux.methods.bess import plants
from cloudflux.methods.bess.calibration import MIN_DAYS, Days, calibrate, scores
from cloudflux.methods.bess.forcing import Forcing
from cloudflux.methods.bess.respiration import NAMES, POOLED, by_row, is_uncovered, respire
from cloudflux.methods.drivers import require, screened
from cloudflux.methods.folds import deal, groups_of
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Rows, Table
from cloudflux.physics import daily


class BessRespiration(Method):
    """Two-stage adaptive MCMC for each plant type, and for all sites pooled."""

    reference = "Li et al. 2023, Remote Sens. Environ. 295, 113696"

    class Options(Section):
        steps: Annotated[Whole, Field(ge=2000, le=1_000_000)] = 10_000
        """The length of each chain. The first half is discarded."""
        folds: Annotated[Whole, Field(ge=2)] = 10
        """Folds of sites within each plant type, for the scores that the model keeps."""
        min_quality: Share = 0.8
        """A day is used only when every driver named `NAME_qc` is above this."""

    def check(self) -> None:
        if self.schema.fluxes != ("reco",):
            raise InputError(f"{self.name} estimates respiration alone. Set `variable: reco`.")
        if self.schema.step not in (None, "day"):
            raise InputError(f"{self.name} is fitted to days. Set `time.step: day`.")
        needed = ("gpp", "air_temperature", "le", "net_radiation", "land_cover")
        require(self.schema, self.name, needed)
        plants.check_classes(self.schema)

    def fitted(self, table: Table) -> Self:
        rows = table["reco"]
        kind, inputs = self._inputs(rows)
        month = np.zeros(len(rows), "int64")
        if "time" in rows.places.given:
            month = rows.places["time"].astype("datetime64[M]").astype("int64") % 12
        usable = np.isfinite(rows.observed + sum(inputs)) & (kind < plants.BARE)
        if usable.sum() < MIN_DAYS:
            raise TooFewRows(
                f"only {usable.sum()} tower days have respiration and every driver, and "
                f"{self.name} needs {MIN_DAYS}. Add towers."
            )
        days = Days._make([rows.observed, *inputs, groups_of(rows.places), month])
        members = {name: usable & (kind == code) for code, name in enumerate(plants.PLANT_TYPES)}
        members = {name: own for name, own in members.items() if own.sum() >= MIN_DAYS}
        state: dict[str, Any] = {"parameters": {}, "fits": {}}
        held_out = np.full(len(rows), np.nan, "float32")
        for name, own in (members | {POOLED: usable}).items():
            found, account = calibrate(days.take(own), self.options.steps, self.seed)
            state["parameters"][name], state["fits"][name] = found, account
            if name != POOLED:
                account["held_out"] = self._cross_validate(days, own, usable, held_out)
        if (scored := np.isfinite(held_out)).any():
            state["held_out"] = scores(held_out[scored].astype(float), rows.observed[scored])
        state["uncovered"] = [name for name in plants.PLANT_TYPES if name not in members]
        twin = self.with_state(state)
        twin.scratch["rehearsal"] = {"reco": held_out}
        return twin

    def predict(self, table: Table) -> Prediction:
        kind, inputs = self._inputs(table["reco"])
        reco = respire(by_row(self.state["parameters"], kind), *inputs).astype("float32")
        source = np.isfinite(reco) * (1 + is_uncovered(self.state["parameters"], kind))
        return {"reco": reco, "reco_calibration": source.astype("uint8")}

    def layers(self) -> list[Layer]:
        meanings = ("no_value", "own_plant_type", "pooled_over_other_plant_types")
        return [
            Layer.estimate("reco"),
            Layer.flags("reco_calibration", "the towers that respiration was fitted to", meanings),
        ]

    def importance(self, flux: str) -> dict[str, float]:
        return {"gpp": 1.0, "air_temperature": 1.0, "le": 0.5, "net_radiation": 0.5}

    def summary(self) -> list[str]:
        lines = [
            f"{name} (sites: {self.state['fits'][name]['sites']}): "
            + ", ".join(f"{each} {found[each]:.3g}" for each in NAMES)
            for name, found in self.state["parameters"].items()
        ]
        uncovered = ", ".join(self.state["uncovered"])
        return lines + ([f"no towers, so pooled: {uncovered}"] if uncovered else [])

    def _inputs(self, rows: Rows) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Plant types; and GPP, temperature, ET over PET and soil carbon."""
        columns = rows.drivers if self.schema.step else screened(rows.drivers)
        forcing = Forcing(columns, slice(0, len(rows)))
        t, le, gpp = forcing["air_temperature"], forcing["le"], forcing["gpp"]
        potential = daily.potential_le(forcing["net_radiation"], le, t, forcing.pressure(t))
        for name in self.schema.drivers:
            if name.endswith("_qc"):
                gpp[~(forcing[name] > np.float32(self.options.min_quality))] = np.nan
        stress = daily.evaporative_stress(le, potential)
        return plants.plant_types(forcing), (gpp, t, stress, forcing.get("soil_carbon", 0))

    def _cross_validate(
        self, days: Days, own: np.ndarray, usable: np.ndarray, held_out: np.ndarray
    ) -> dict[str, float]:
        """Fill in one plant type's `held_out` days, and average the scores of its folds.

        These fits stop at the least-squares point, which so many days put beside the chain's mean.
        """
        folds, found = np.full(len(own), -1), defaultdict(list)
        folds[own] = deal(days.site[own], self.options.folds, self.seed)
        for fold in range(folds.max() + 1):
            test = days.take(folds == fold)
            others = usable & ~np.isin(days.site, test.site)
            train = own & others if (own & others).sum() >= MIN_DAYS else others
            if train.sum() >= MIN_DAYS:
                fit = calibrate(days.take(train), 0, self.seed)[0]
                parameters = np.array([fit[name] for name in NAMES])
                reco = respire(parameters, test.gpp, test.t, test.stress, test.soil_carbon)
                held_out[folds == fold] = reco
                for name, score in scores(reco, test.reco).items():
                    if score is not None:
                        found[name].append(score)
        return {name: sum(each) / len(each) for name, each in found.items()}
