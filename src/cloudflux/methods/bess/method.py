"""The `bess` method: which drivers it takes, and which layers it makes of them."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.job.inputs import Derivation
from cloudflux.job.overpasses import OVERPASS_TIME
from cloudflux.job.section import Number, Section, Share, one_or_many
from cloudflux.methods.base import Method
from cloudflux.methods.bess import canopy, checks, overpasses, plants, respiration
from cloudflux.methods.bess.forcing import Forcing
from cloudflux.methods.bess.overpasses import Results
from cloudflux.methods.bess.respiration import Parameters, TypeName
from cloudflux.methods.drivers import require, screened
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Places, Table
from cloudflux.physics import air, daily, solar
from cloudflux.variables import AT_OVERPASS, FLUXES, WATTS_PER_MM_A_DAY
from cloudflux.wording import listing

LayerName = Literal[
    "le", "h", "rn", "et", "gpp", "reco", "nee",
    "shortwave", "par", "apar", "pet", "g", "le_soil", "gpp_gross", "vcmax25",
]  # fmt: skip
# In the order of the bits that `physics.snapshot` and `overpasses` set.
FLAGS = (
    "not_converged", "night", "bare_ground", "short_history", "overpass_dropped",
    "respiration_uncalibrated", "open_water",
)  # fmt: skip
_BIT = {name: np.uint8(1 << bit) for bit, name in enumerate(FLAGS)}
_EXTRAS = {
    "shortwave": ("incoming shortwave radiation", "W m-2"),
    "par": ("incoming photosynthetically active radiation", "W m-2"),
    "apar": ("photosynthetically active radiation absorbed by leaves", "W m-2"),
    "pet": ("potential evapotranspiration", "mm day-1"),
    "g": ("ground heat flux", "W m-2"),
    "le_soil": ("latent heat flux from the soil", "W m-2"),
    "gpp_gross": ("photosynthesis before leaf respiration, as carbon", "g m-2 day-1"),
    "vcmax25": ("top-leaf Vcmax of C3 plants at 25 degC", "umol m-2 s-1"),
}
_BLOCK = 8192  # rows at a time, so that their working arrays stay in the processor's cache
SolarHour = Annotated[Number, Field(ge=6, le=18)]


class Bess(Method):
    """The Breathing Earth System Simulator: a two-leaf model of radiation, carbon and water."""

    needs_towers = False
    reference = "Li et al. 2023, Remote Sens. Environ. 295, 113696 (an independent implementation)"

    class Options(Section):
        layers: Annotated[tuple[LayerName, ...], one_or_many(LayerName)] | None = None
        """Layers beside the job's variables. Default: shortwave, apar, and for days pet."""
        am: SolarHour = 10.5
        """The solar time of the morning overpass, in hours."""
        pm: SolarHour = 13.5
        """The solar time of the afternoon overpass, in hours."""
        kappa: Share = 1
        """1 counts a warm surface's extra emission twice, as BESS does; 0 counts it once."""
        height: Literal["by-type", "mapped"] = "by-type"
        """Use `canopy_height` for forests and savannas only, as BESS does, or for every cover."""
        water: Literal["mask", "penman"] = "mask"
        """Leave open water missing, or give its daily evaporation."""
        respiration: dict[TypeName, Parameters] = Field(default={})
        """Parameters by plant type, in place of the shipped ones."""
        uncovered: Literal["pooled", "provisional"] = "pooled"
        """The respiration of plant types that have no parameters of their own."""
        daily: bool = False
        """For arrays outside a job: the drivers are means of days, not instants."""

    @property
    def is_daily(self) -> bool:
        return self.schema.step == "day" if self.schema.step else self.options.daily

    @property
    def outputs(self) -> tuple[str, ...]:
        extras = self.options.layers
        if extras is None:
            extras = ("shortwave", "apar", *(["pet"] if self.is_daily else []))
        return tuple(dict.fromkeys([*self.schema.fluxes, *extras]))

    def check(self) -> None:
        if self.schema.step not in (None, "instant", "day"):
            raise InputError(
                f"{self.name} models instants or days, not a {self.schema.step}. Set `time.step: "
                "day`: a job that takes the output as a product averages it to its own step."
            )
        unsuited = {"g"} if self.is_daily else {"reco", "nee", "pet"}
        if unsuited := unsuited & set(self.outputs):
            step = "instant" if self.is_daily else "day"
            raise InputError(
                f"{self.name} gives {listing(sorted(unsuited))} only with `time.step: {step}`. "
                "Change the step, or leave that out."
            )
        if self.options.water == "penman" and not self.is_daily:
            raise InputError("`water: penman` gives a day's evaporation. Set `time.step: day`.")
        checks.check_drivers(self.schema, self.name, self.is_daily)
        if self.options.uncovered == "provisional":
            require(self.schema, self.name, ["lai_max"], " for `uncovered: provisional`")
        if self.options.height == "mapped":
            require(self.schema, self.name, ["canopy_height"], " for `height: mapped`")

    def derived_drivers(self) -> dict[str, Derivation]:
        if self.schema.step == "day" and canopy.acclimates(self.schema.drivers):
            return canopy.history_wanted(self.schema.drivers)
        return {}

    def fitted(self, table: Table) -> Self:
        return self

    def predict(self, table: Table) -> Prediction:
        rows = next(iter(table.values()))
        columns = rows.drivers if self.schema.step else screened(rows.drivers)
        prediction = {layer.name: np.empty(len(rows), layer.dtype) for layer in self.layers()}
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, min(start + _BLOCK, len(rows)))
            results = self._simulate(Forcing(columns, block), rows.places)
            for name, values in prediction.items():
                values[block] = results[name]
        return prediction

    def layers(self) -> list[Layer]:
        def layer(name: str) -> Layer:
            if name in FLUXES:
                return Layer.estimate(name)
            attrs = dict(zip(("long_name", "units"), _EXTRAS[name], strict=True))
            return Layer(name, attrs | {"coverage_content_type": "modelResult"})

        flags = Layer.bits("bess_flags", "conditions under which BESS gave its value", FLAGS)
        return [*map(layer, self.outputs), flags]

    def importance(self, flux: str) -> dict[str, float]:
        return dict.fromkeys(self.schema.drivers, 1.0)

    def summary(self) -> list[str]:
        lines = ["an independent implementation of BESS v2.0, not the official product"]
        if {"reco", "nee"} & set(self.outputs):
            lacking = [name for name in plants.PLANT_TYPES if name not in self._respiration()]
            lines += [f"respiration is not calibrated for {listing(lacking)}"] if lacking else []
        return lines

    def _simulate(self, forcing: Forcing, places: Places) -> Results:
        kind, kappa = plants.plant_types(forcing), self.options.kappa
        leaves = canopy.canopy_of(forcing, kind, self.options.height == "mapped")
        lat, time = places["lat"][forcing.rows].astype("float64"), places["time"][forcing.rows]
        if self.is_daily:
            day = solar.day_of_year(time)
            results = overpasses.over_day(forcing, leaves, lat, day, self._hours(), kappa)
            self._complete_day(results, forcing, kind, leaves.c4_fraction)
        else:
            lon = places["lon"][forcing.rows]
            results = overpasses.at_instant(forcing, leaves, lat, lon, time, kappa)
        flags = results["flags"] * np.isfinite(results["le"])
        if self.is_daily:  # a day can be missing because its overpasses were dropped
            flags |= results["flags"] & _BIT["overpass_dropped"] * (kind < plants.WATER)
        if self.options.water == "penman":
            _add_open_water(results, forcing, kind == plants.WATER, lat, solar.day_of_year(time))
        return results | {
            "et": results["le"] / WATTS_PER_MM_A_DAY,
            "vcmax25": np.where(kind < plants.BARE, leaves.vcmax25[0], np.nan),
            "bess_flags": flags | (kind == plants.WATER) * _BIT["open_water"],
        }

    def _hours(self) -> dict[str, float]:
        """The overpasses that have drivers of their own, or else both."""
        both = {"_am": self.options.am, "_pm": self.options.pm}
        return {
            suffix: hour
            for suffix, hour in both.items()
            if any(name + suffix in self.schema.drivers for name in (*AT_OVERPASS, OVERPASS_TIME))
        } or both

    def _respiration(self) -> respiration.ByType:
        own = {name: each.model_dump() for name, each in self.options.respiration.items()}
        return {**respiration.shipped(), **own}

    def _complete_day(
        self, results: Results, forcing: Forcing, kind: np.ndarray, c4: np.ndarray
    ) -> None:
        t, le = forcing["air_temperature"], results["le"]
        # A day too short to have a net radiation has none to evaporate with.
        potential = daily.potential_le(np.nan_to_num(results["rn"]), le, t, forcing.pressure(t))
        results["pet"] = potential / WATTS_PER_MM_A_DAY
        if canopy.FIRST_DAY in forcing:
            results["flags"] |= np.isnan(forcing[canopy.FIRST_DAY]) * _BIT["short_history"]
        if not {"reco", "nee"} & set(self.outputs):
            return
        known = self._respiration()
        parameters, uncovered = (
            respiration.by_row(known, kind),
            respiration.is_uncovered(known, kind),
        )
        if self.options.uncovered == "provisional":
            guessed = respiration.provisional(kind, forcing["lai_max"], c4)
            parameters = np.where(uncovered, guessed, parameters)
        stress = daily.evaporative_stress(le, potential)
        reco = respiration.respire(parameters, results["gpp"], t, stress, forcing["soil_carbon"])
        results["reco"], results["nee"] = reco, reco - results["gpp"]
        results["flags"] |= uncovered * _BIT["respiration_uncalibrated"]


def _add_open_water(
    results: Results, forcing: Forcing, is_water: np.ndarray, lat: np.ndarray, day: np.ndarray
) -> None:
    t = forcing["air_temperature"]
    et = daily.open_water_evaporation(
        forcing.light("shortwave"),
        solar.daily_toa_radiation(lat, day),
        plants.albedos(forcing)[0],
        t,
        forcing.vapour(t) / air.saturation_pressure(t),
        forcing["wind_speed"],
        forcing["elevation"],
    )[is_water]
    results["le"][is_water], results["pet"][is_water] = et * WATTS_PER_MM_A_DAY, et
