"""The `bess` method: its options, and the output layers that it computes from the drivers."""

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
from cloudflux.methods.bess.respiration import FittedSite, Parameters, PlantTypeName
from cloudflux.methods.drivers import require, screened
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Places, Table
from cloudflux.methods.training_sites import TrainingSites
from cloudflux.physics import air, daily, solar
from cloudflux.variables import AT_OVERPASS, FLUXES, WATTS_PER_MM_A_DAY
from cloudflux.wording import listing

LayerName = Literal[
    "le", "h", "rn", "et", "gpp", "reco", "nee",
    "shortwave", "par", "apar", "pet", "g", "le_soil", "gpp_gross", "vcmax25",
]  # fmt: skip
# The flags are in the order of the bits that `physics.snapshot` and `overpasses` set.
FLAGS = (
    "not_converged", "night", "bare_ground", "short_history", "overpass_dropped",
    "respiration_uncalibrated", "open_water",
)  # fmt: skip
_BIT = {name: np.uint8(1 << bit) for bit, name in enumerate(FLAGS)}
# The long name and the units of each layer that is not a flux variable.
_EXTRA_LAYERS = {
    "shortwave": ("incoming shortwave radiation", "W m-2"),
    "par": ("incoming photosynthetically active radiation", "W m-2"),
    "apar": ("photosynthetically active radiation absorbed by leaves", "W m-2"),
    "pet": ("potential evapotranspiration", "mm day-1"),
    "g": ("ground heat flux", "W m-2"),
    "le_soil": ("latent heat flux from the soil", "W m-2"),
    "gpp_gross": ("photosynthesis before leaf respiration, as carbon", "g m-2 day-1"),
    "vcmax25": ("top-leaf Vcmax of C3 plants at 25 degC", "umol m-2 s-1"),
}
_BATCH_ROWS = 8192  # few enough that the working arrays stay in the processor's cache

SolarHour = Annotated[Number, Field(ge=6, le=18)]


class Bess(Method):
    """The Breathing Earth System Simulator: a two-leaf model of radiation, carbon and water."""

    needs_towers = False
    closes_balances = True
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
        respiration: dict[PlantTypeName, Parameters] = Field(default={})
        """Parameters by plant type, in place of the shipped ones."""
        respiration_sites: tuple[FittedSite, ...] | None = None
        """The towers that `respiration` was fitted to, or [] for none. Default: unknown."""
        uncovered: Literal["pooled", "provisional"] = "pooled"
        """The respiration of plant types that have no parameters of their own."""
        daily: bool = False
        """For arrays outside a job: the drivers are means of days, not instants."""

    @property
    def is_daily(self) -> bool:
        """Whether the rows are days, and not instants. Arrays outside a job have no step."""
        return self.schema.step == "day" if self.schema.step else self.options.daily

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the layers to compute, apart from the flags."""
        extras = self.options.layers
        if extras is None:
            extras = ("shortwave", "apar", "pet") if self.is_daily else ("shortwave", "apar")
        return tuple(dict.fromkeys([*self.schema.fluxes, *extras]))

    def check(self) -> None:
        self._check_step()
        checks.check_drivers(self.schema, self.name, self.is_daily)
        if self.options.uncovered == "provisional":
            require(self.schema, self.name, ["lai_max"], " for `uncovered: provisional`")
        if self.options.height == "mapped":
            require(self.schema, self.name, ["canopy_height"], " for `height: mapped`")

    def derived_drivers(self) -> dict[str, Derivation]:
        if self.schema.step == "day" and canopy.uses_optimality(self.schema.drivers):
            return canopy.history_derivations(self.schema.drivers)
        return {}

    def fitted(self, table: Table) -> Self:
        return self

    def predict(self, table: Table) -> Prediction:
        rows = next(iter(table.values()))  # every flux has the same drivers
        columns = rows.drivers if self.schema.step else screened(rows.drivers)
        prediction = {layer.name: np.empty(len(rows), layer.dtype) for layer in self.layers()}
        for start in range(0, len(rows), _BATCH_ROWS):
            batch = slice(start, min(start + _BATCH_ROWS, len(rows)))
            results = self._simulate(Forcing(columns, batch), rows.places)
            for name, values in prediction.items():
                values[batch] = results[name]
        return prediction

    def layers(self) -> list[Layer]:
        flags = Layer.bits("bess_flags", "conditions under which BESS gave its value", FLAGS)
        return [*map(_output_layer, self.outputs), flags]

    def importance(self, flux: str) -> dict[str, float]:
        return dict.fromkeys(self.schema.drivers, 1.0)

    def pretrained_at(self, flux: str) -> TrainingSites:
        """Only respiration has parameters that were fitted to towers."""
        if flux not in ("reco", "nee"):
            return TrainingSites()
        options = self.options
        shipped_types = set(respiration.shipped_parameters()) - set(options.respiration)
        covers_every_type = set(plants.PLANT_TYPES) <= set(self._respiration_parameters())
        if covers_every_type or options.uncovered == "provisional":
            shipped_types.discard(respiration.POOLED)
        sites = respiration.shipped_sites(shipped_types)
        if not options.respiration:
            return sites
        records = [site.model_dump() for site in options.respiration_sites or ()]
        return sites | TrainingSites.from_records(records, options.respiration_sites is not None)

    def summary(self) -> list[str]:
        lines = ["an independent implementation of BESS v2.0, not the official product"]
        if self._needs_respiration:
            calibrated = self._respiration_parameters()
            uncalibrated = [name for name in plants.PLANT_TYPES if name not in calibrated]
            if uncalibrated:
                lines.append(f"respiration is not calibrated for {listing(uncalibrated)}")
        return lines

    @property
    def _needs_respiration(self) -> bool:
        return "reco" in self.outputs or "nee" in self.outputs

    def _check_step(self) -> None:
        """Refuse a time step that BESS does not model, or that does not suit the outputs."""
        if self.schema.step not in (None, "instant", "day"):
            raise InputError(
                f"{self.name} models instants or days, not a {self.schema.step}. Set `time.step: "
                "day`: a job that takes the output as a product averages it to its own step."
            )
        if self.is_daily:
            other_step, only_at_other_step = "instant", {"g"}
        else:
            other_step, only_at_other_step = "day", {"reco", "nee", "pet"}
        unavailable = sorted(only_at_other_step & set(self.outputs))
        if unavailable:
            raise InputError(
                f"{self.name} gives {listing(unavailable)} only with `time.step: {other_step}`. "
                "Change the step, or leave that out."
            )
        if self.options.water == "penman" and not self.is_daily:
            raise InputError("`water: penman` gives a day's evaporation. Set `time.step: day`.")

    def _simulate(self, forcing: Forcing, places: Places) -> Results:
        """Run the model for one batch of rows."""
        plant_type = plants.plant_types(forcing)
        vegetation = canopy.build_canopy(forcing, plant_type, self.options.height == "mapped")
        lat = places["lat"][forcing.rows].astype("float64")
        time = places["time"][forcing.rows]
        kappa = self.options.kappa
        if self.is_daily:
            day = solar.day_of_year(time)
            hours = self._overpass_hours()
            results = overpasses.daily_fluxes(forcing, vegetation, lat, day, hours, kappa)
            self._add_daily_layers(results, forcing, plant_type, vegetation.c4_fraction)
        else:
            lon = places["lon"][forcing.rows]
            results = overpasses.fluxes_at_instant(forcing, vegetation, lat, lon, time, kappa)

        # A row with no value has no flags, except those that say why it has none.
        flags = results["flags"] * np.isfinite(results["le"])
        if self.is_daily:
            is_land = plant_type < plants.WATER
            flags |= results["flags"] & (is_land * _BIT["overpass_dropped"])
        is_water = plant_type == plants.WATER
        if self.options.water == "penman":
            _add_open_water(results, forcing, is_water, lat, solar.day_of_year(time))
        return results | {
            "et": results["le"] / WATTS_PER_MM_A_DAY,
            "vcmax25": np.where(plant_type < plants.BARE, vegetation.vcmax25[0], np.nan),
            "bess_flags": flags | (is_water * _BIT["open_water"]),
        }

    def _overpass_hours(self) -> dict[str, float]:
        """The solar time of each overpass to solve, by the suffix of its drivers.

        If only one overpass has drivers of its own, only that one is solved.
        """
        both = {"_am": self.options.am, "_pm": self.options.pm}
        with_drivers = {
            suffix: hour
            for suffix, hour in both.items()
            if any(name + suffix in self.schema.drivers for name in (*AT_OVERPASS, OVERPASS_TIME))
        }
        return with_drivers or both

    def _respiration_parameters(self) -> respiration.ParametersByType:
        from_job = {
            type_name: parameters.model_dump()
            for type_name, parameters in self.options.respiration.items()
        }
        return {**respiration.shipped_parameters(), **from_job}

    def _add_daily_layers(
        self, results: Results, forcing: Forcing, plant_type: np.ndarray, c4_fraction: np.ndarray
    ) -> None:
        """Add what only a day has: potential evapotranspiration, respiration and net exchange."""
        celsius = forcing["air_temperature"]
        # A very short day has no net radiation. Its potential flux is then the actual one.
        rn = np.nan_to_num(results["rn"])
        potential = daily.potential_le(rn, results["le"], celsius, forcing.pressure(celsius))
        results["pet"] = potential / WATTS_PER_MM_A_DAY
        if canopy.OLDEST_TEMPERATURE in forcing:
            results["flags"] |= np.isnan(forcing[canopy.OLDEST_TEMPERATURE]) * _BIT["short_history"]
        if not self._needs_respiration:
            return

        by_type = self._respiration_parameters()
        parameters = respiration.parameters_by_row(by_type, plant_type)
        is_uncalibrated = respiration.is_uncalibrated(by_type, plant_type)
        if self.options.uncovered == "provisional":
            lai_max = forcing["lai_max"]
            provisional = respiration.provisional_parameters(plant_type, lai_max, c4_fraction)
            parameters = np.where(is_uncalibrated, provisional, parameters)
        et_ratio = daily.evaporative_stress(results["le"], potential)
        results["reco"] = respiration.ecosystem_respiration(
            parameters, results["gpp"], celsius, et_ratio, forcing["soil_carbon"]
        )
        results["nee"] = results["reco"] - results["gpp"]
        results["flags"] |= is_uncalibrated * _BIT["respiration_uncalibrated"]


def _output_layer(name: str) -> Layer:
    if name in FLUXES:
        return Layer.estimate(name)
    long_name, units = _EXTRA_LAYERS[name]
    attrs = {"long_name": long_name, "units": units, "coverage_content_type": "modelResult"}
    return Layer(name, attrs)


def _add_open_water(
    results: Results, forcing: Forcing, is_water: np.ndarray, lat: np.ndarray, day: np.ndarray
) -> None:
    """Fill in `le` and `pet` over open water, by Penman's equation."""
    celsius = forcing["air_temperature"]
    albedo, _, _ = plants.albedos(forcing)
    evaporation = daily.open_water_evaporation(
        forcing.radiation("shortwave"),
        solar.daily_toa_radiation(lat, day),
        albedo,
        celsius,
        forcing.vapour_pressure(celsius) / air.saturation_pressure(celsius),
        forcing["wind_speed"],
        forcing["elevation"],
    )[is_water]
    results["le"][is_water] = evaporation * WATTS_PER_MM_A_DAY
    results["pet"][is_water] = evaporation
