"""Making the fluxes of one job agree, by weighted least squares.

A balance says that some terms add up to 0. The least change that closes it, in units of each
term's error, shares the gap among the terms in proportion to their error variances.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cloudflux.job.consistency import Consistency
from cloudflux.methods.base import Method
from cloudflux.methods.layers import Prediction
from cloudflux.methods.rows import Columns, Schema, Table, first_rows
from cloudflux.variables import WATTS_PER_MM_A_DAY

Balance = Literal["carbon", "latent_heat", "energy"]

MIN_ROWS = 10  # to measure a flux's error
_TINY = 1e-6  # in a flux's units, so that no variance is 0 / 0


@dataclass(frozen=True)
class FluxError:
    """The error of a flux's estimates, in its units.

    GPP, respiration and evaporation vanish in deserts and in winter, and so do their errors. Their
    variance is proportional to the estimate, and is `rmse` squared at an estimate of `size`. The
    other fluxes pass through 0 without becoming any surer, and have no `size`.
    """

    rmse: float
    size: float | None = None

    def variance(self, estimate: np.ndarray) -> np.ndarray:
        """The error variance of each estimate.

        >>> FluxError(rmse=2, size=4).variance(np.array([0, 4, 8])).tolist()
        [0.0, 4.0, 8.0]
        """
        share = np.abs(estimate) / self.size if self.size else np.ones(len(estimate))
        return self.rmse**2 * share


# Without towers, a balance's terms are taken to be equally wrong at about their means over land.
_ASSUMED_ERRORS = {
    "gpp": FluxError(1, size=2.5),
    "reco": FluxError(1, size=2.5),
    "nee": FluxError(1),
    "le": FluxError(1, size=40),
    "et": FluxError(1 / WATTS_PER_MM_A_DAY, size=40 / WATTS_PER_MM_A_DAY),
    "h": FluxError(1),
    "rn": FluxError(1),
}


def measure_errors(held_out: Prediction, table: Table) -> dict[str, FluxError]:
    """The error of each flux that has enough held-out predictions."""
    errors = {}
    for flux, rows in table.items():
        is_known = np.isfinite(held_out[flux] + rows.observed)
        if is_known.sum() < MIN_ROWS:
            continue
        estimate = held_out[flux][is_known].astype("float64")
        rmse = float(np.sqrt(np.mean((estimate - rows.observed[is_known]) ** 2)))
        size = max(float(np.abs(estimate).mean()), _TINY) if _ASSUMED_ERRORS[flux].size else None
        errors[flux] = FluxError(max(rmse, _TINY), size)
    return errors


def balances_to_close(method: Method, consistency: Consistency) -> list[Balance]:
    """The balances that are asked for, and that the method does not close by itself."""
    fluxes, drivers = set(method.schema.fluxes), method.schema.drivers
    if method.closes_balances:
        # It knows nothing of a net radiation or ground heat flux that the job brings.
        has_own_terms = "rn" in fluxes and "g" not in drivers
        return ["energy"] if consistency.energy_balance and not has_own_terms else []
    balances: list[Balance] = []
    if consistency.carbon_balance and {"gpp", "reco", "nee"} <= fluxes:
        balances.append("carbon")
    if (consistency.latent_heat or consistency.energy_balance) and {"le", "et"} <= fluxes:
        balances.append("latent_heat")
    if consistency.energy_balance:
        balances.append("energy")
    return balances


def missing_energy_terms(schema: Schema, method_has_g: bool = False) -> str:
    """In words, what a job lacks for LE + H = Rn - G. It is empty if nothing is lacking."""
    fluxes, missing = set(schema.fluxes), []
    if not fluxes & {"le", "et"}:
        missing.append("`le` or `et` under `variable`")
    if "h" not in fluxes:
        missing.append("`h` under `variable`")
    if "rn" not in fluxes and "net_radiation" not in schema.drivers:
        missing.append("the driver `net_radiation` (or `rn` under `variable`)")
    if schema.step == "instant" and "g" not in schema.drivers and not method_has_g:
        missing.append("the driver `g` (the ground heat flux is near 0 only over whole days)")
    return " and ".join(missing)


def reconciled(
    prediction: Prediction, table: Table, balances: list[Balance], errors: dict[str, FluxError]
) -> Prediction:
    """The prediction with these balances closed, in each row that has all of a balance's terms."""
    prediction = dict(prediction)
    if "carbon" in balances:
        prediction |= _carbon(prediction, _errors_of(["gpp", "reco", "nee"], errors))
    energy_fluxes = [flux for flux in ("le", "et", "h", "rn") if flux in table]
    if "latent_heat" in balances:
        prediction |= _latent_heat(prediction, _errors_of(["le", "et"], errors))
    if "energy" in balances:
        drivers = first_rows(table).drivers
        prediction |= _energy(prediction, drivers, _errors_of(energy_fluxes, errors))
    return prediction


def _errors_of(fluxes: Sequence[str], measured: dict[str, FluxError]) -> dict[str, FluxError]:
    """Measured and assumed errors are on different scales, so a balance uses one kind."""
    source = measured if set(fluxes) <= set(measured) else _ASSUMED_ERRORS
    return {flux: source[flux] for flux in fluxes}


def _carbon(prediction: Prediction, errors: dict[str, FluxError]) -> Prediction:
    """NEE = RECO - GPP."""
    closed = _close(prediction, {"gpp": 1, "reco": -1, "nee": 1}, errors)
    closed["nee"] = closed["reco"] - closed["gpp"]  # again, from the values as they are stored
    return _where_complete(closed, prediction)


def _latent_heat(prediction: Prediction, errors: dict[str, FluxError]) -> Prediction:
    """LE = 2.45 MJ kg-1 x ET. Both become their mean, weighted by inverse variance."""
    le_variance, et_variance = errors["le"].rmse ** 2, (errors["et"].rmse * WATTS_PER_MM_A_DAY) ** 2
    gap = prediction["le"] - prediction["et"].astype("float64") * WATTS_PER_MM_A_DAY
    le = prediction["le"] - gap * le_variance / (le_variance + et_variance)
    return _where_complete({"le": le, "et": le / WATTS_PER_MM_A_DAY}, prediction)


def _energy(prediction: Prediction, drivers: Columns, errors: dict[str, FluxError]) -> Prediction:
    """LE + H = Rn - G. A term that is a driver stays as it is, and G is 0 unless it is one."""
    vapour = "le" if "le" in errors else "et"
    factors = {vapour: 1 if vapour == "le" else WATTS_PER_MM_A_DAY, "h": 1}
    fixed = drivers["g"].astype("float64") if "g" in drivers.names else 0.0
    if "rn" in errors:
        factors["rn"] = -1
    else:
        fixed = fixed - drivers["net_radiation"].astype("float64")
    closed = _where_complete(_close(prediction, factors, errors, fixed), prediction)
    if vapour == "le" and "et" in errors:
        is_changed = np.isfinite(closed["le"] + prediction["et"]) & (
            closed["le"] != prediction["le"]
        )
        closed["et"] = np.where(is_changed, closed["le"] / WATTS_PER_MM_A_DAY, prediction["et"])
    return closed


def _close(
    prediction: Prediction,
    factors: dict[str, float],
    errors: dict[str, FluxError],
    fixed: np.ndarray | float = 0.0,
) -> Prediction:
    """Change the fluxes least, so that the sum of each times its factor, plus `fixed`, is 0.

    A flux that can vanish is not pushed below 0, which would invent negative GPP, or dew. It stops
    there, and the others share the rest. That is the exact constrained optimum, because a gap
    lowers at most one such flux of a balance. A row that lacks a term gives NaN.
    """
    values = np.array([prediction[flux] for flux in factors], "float64")
    variances = np.array(
        [errors[flux].variance(row) for flux, row in zip(factors, values, strict=True)]
    )
    factor = np.array(list(factors.values()), "float64")[:, None]
    can_vanish = np.array([errors[flux].size is not None for flux in factors])[:, None]
    floors = np.where(can_vanish, np.minimum(values, 0), -np.inf)

    def shared(start: np.ndarray, variances: np.ndarray) -> np.ndarray:
        gap = (factor * start).sum(axis=0) + fixed
        return np.asarray(start - factor * variances * gap / (factor**2 * variances).sum(axis=0))

    is_stopped = shared(values, variances) < floors
    closed = shared(np.where(is_stopped, floors, values), np.where(is_stopped, 0, variances))
    return dict(zip(factors, np.maximum(closed, floors).astype("float32"), strict=True))


def _where_complete(closed: Prediction, prediction: Prediction) -> Prediction:
    return {
        flux: np.where(np.isfinite(values), values, prediction[flux]).astype("float32")
        for flux, values in closed.items()
    }
