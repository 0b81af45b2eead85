"""The `bess-respiration` method, which fits BESS's respiration to towers' GPP, LE and weather."""

from collections import defaultdict
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.job.section import Section, Share, Whole
from cloudflux.methods.base import Method, TooFewRows
from cloudflux.methods.bess import plants
from cloudflux.methods.bess.calibration import MIN_DAYS, TowerDays, calibrate, scores
from cloudflux.methods.bess.forcing import Forcing
from cloudflux.methods.bess.respiration import (
    PARAMETER_NAMES,
    POOLED,
    ecosystem_respiration,
    is_uncalibrated,
    parameters_by_row,
)
from cloudflux.methods.drivers import require, screened
from cloudflux.methods.folds import assign_folds, groups_of
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Rows, Table
from cloudflux.physics import daily

# The meanings of the values 0, 1 and 2 in the layer `reco_calibration`.
_CALIBRATIONS = ("no_value", "own_plant_type", "pooled_over_other_plant_types")
_NO_VALUE, _OWN_TYPE, _POOLED_TYPES = range(3)


class BessRespiration(Method):
    """BESS's respiration, fitted by adaptive MCMC for each plant type and for all sites pooled."""

    reference = "Li et al. 2023, Remote Sens. Environ. 295, 113696"

    class Options(Section):
        steps: Annotated[Whole, Field(ge=2000, le=1_000_000)] = 10_000
        """The length of each chain. The first half is discarded."""
        folds: Annotated[Whole, Field(ge=2)] = 10
        """Cross-validation folds within each plant type, for the scores that the model keeps."""
        min_quality: Share = 0.8
        """A day is used only when every driver named `NAME_qc` is above this."""

    def check(self) -> None:
        if self.schema.fluxes != ("reco",):
            raise InputError(f"{self.name} estimates only respiration. Set `variable: reco`.")
        if self.schema.step not in (None, "day"):
            raise InputError(f"{self.name} is fitted to daily values. Set `time.step: day`.")
        needed = ("gpp", "air_temperature", "le", "net_radiation", "land_cover")
        require(self.schema, self.name, needed)
        plants.check_class_drivers(self.schema)

    def fitted(self, table: Table) -> Self:
        rows = table["reco"]
        plant_type, inputs = self._plant_types_and_inputs(rows)
        month = _calendar_months(rows)
        is_usable = np.isfinite(rows.observed + sum(inputs)) & (plant_type < plants.BARE)
        if is_usable.sum() < MIN_DAYS:
            raise TooFewRows(
                f"only {is_usable.sum()} tower days have respiration and every driver, and "
                f"{self.name} needs {MIN_DAYS}. Add towers."
            )
        days = TowerDays._make([rows.observed, *inputs, groups_of(rows.places), month])
        type_masks = _types_with_enough_days(plant_type, is_usable)

        state: dict[str, Any] = {"parameters": {}, "fits": {}}
        held_out = np.full(len(rows), np.nan, "float32")
        for name, is_member in (type_masks | {POOLED: is_usable}).items():
            parameters, diagnostics = calibrate(days.take(is_member), self.options.steps, self.seed)
            if name != POOLED:
                diagnostics["held_out"] = self._cross_validate(days, is_member, is_usable, held_out)
            state["parameters"][name] = parameters
            state["fits"][name] = diagnostics
        is_scored = np.isfinite(held_out)
        if is_scored.any():
            state["held_out"] = scores(held_out[is_scored].astype(float), rows.observed[is_scored])
        state["uncovered"] = [name for name in plants.PLANT_TYPES if name not in type_masks]

        fitted = self.with_state(state)
        fitted.scratch["rehearsal"] = {"reco": held_out}
        return fitted

    def predict(self, table: Table) -> Prediction:
        plant_type, inputs = self._plant_types_and_inputs(table["reco"])
        by_type = self.state["parameters"]
        parameters = parameters_by_row(by_type, plant_type)
        reco = ecosystem_respiration(parameters, *inputs).astype("float32")
        calibration = np.where(is_uncalibrated(by_type, plant_type), _POOLED_TYPES, _OWN_TYPE)
        calibration = np.where(np.isfinite(reco), calibration, _NO_VALUE)
        return {"reco": reco, "reco_calibration": calibration.astype("uint8")}

    def layers(self) -> list[Layer]:
        long_name = "the towers that respiration was fitted to"
        return [Layer.estimate("reco"), Layer.flags("reco_calibration", long_name, _CALIBRATIONS)]

    def importance(self, flux: str) -> dict[str, float]:
        return {"gpp": 1.0, "air_temperature": 1.0, "le": 0.5, "net_radiation": 0.5}

    def summary(self) -> list[str]:
        lines = []
        for type_name, parameters in self.state["parameters"].items():
            site_count = self.state["fits"][type_name]["sites"]
            values = ", ".join(f"{name} {parameters[name]:.3g}" for name in PARAMETER_NAMES)
            lines.append(f"{type_name} (sites: {site_count}): {values}")
        if self.state["uncovered"]:
            lines.append("no towers, so pooled: " + ", ".join(self.state["uncovered"]))
        return lines

    def _plant_types_and_inputs(self, rows: Rows) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """The rows' plant types, and the last four arguments of `ecosystem_respiration`."""
        columns = rows.drivers if self.schema.step else screened(rows.drivers)
        forcing = Forcing(columns, slice(0, len(rows)))
        celsius, le, gpp = forcing["air_temperature"], forcing["le"], forcing["gpp"]
        pressure = forcing.pressure(celsius)
        potential = daily.potential_le(forcing["net_radiation"], le, celsius, pressure)
        for name in self.schema.drivers:
            if name.endswith("_qc"):
                is_good = forcing[name] > np.float32(self.options.min_quality)
                gpp[~is_good] = np.nan
        et_ratio = daily.evaporative_stress(le, potential)
        return plants.plant_types(forcing), (gpp, celsius, et_ratio, forcing.get("soil_carbon", 0))

    def _cross_validate(
        self, days: TowerDays, is_member: np.ndarray, is_usable: np.ndarray, held_out: np.ndarray
    ) -> dict[str, float]:
        """Cross-validate one plant type by site, and return the mean scores of the folds.

        The predictions are written into `held_out`. These fits stop at the least-squares optimum,
        which with so many days is very close to the mean of the chain.
        """
        folds = np.full(len(is_member), -1)
        folds[is_member] = assign_folds(days.site[is_member], self.options.folds, self.seed)
        fold_scores = defaultdict(list)
        for fold in range(folds.max() + 1):
            test = days.take(folds == fold)
            is_at_other_site = is_usable & ~np.isin(days.site, test.site)
            is_training = is_member & is_at_other_site
            if is_training.sum() < MIN_DAYS:  # too few days of this plant type, so pool the types
                is_training = is_at_other_site
            if is_training.sum() < MIN_DAYS:
                continue
            by_name, _ = calibrate(days.take(is_training), steps=0, seed=self.seed)
            parameters = np.array([by_name[name] for name in PARAMETER_NAMES])
            reco = ecosystem_respiration(
                parameters, test.gpp, test.temperature, test.et_ratio, test.soil_carbon
            )
            held_out[folds == fold] = reco
            for name, score in scores(reco, test.reco).items():
                if score is not None:
                    fold_scores[name].append(score)
        return {name: sum(values) / len(values) for name, values in fold_scores.items()}


def _calendar_months(rows: Rows) -> np.ndarray:
    """Each row's month, from 0 to 11. Rows that have no timestamps all count as one month."""
    if "time" not in rows.places.given:
        return np.zeros(len(rows), "int64")
    return rows.places["time"].astype("datetime64[M]").astype("int64") % 12


def _types_with_enough_days(plant_type: np.ndarray, is_usable: np.ndarray) -> dict[str, np.ndarray]:
    """A mask of the usable days of each plant type that can be fitted on its own."""
    masks = {name: is_usable & (plant_type == code) for code, name in enumerate(plants.PLANT_TYPES)}
    return {name: mask for name, mask in masks.items() if mask.sum() >= MIN_DAYS}
