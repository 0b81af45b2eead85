"""The `daily-et` method: its options, where it finds the overpass, and which networks it uses."""

import copy
import logging
import re
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator

from cloudflux.errors import InputError
from cloudflux.job.overpasses import OVERPASS_SUFFIX, OVERPASS_TIME, check_solar_hours, role_of
from cloudflux.job.section import Section, Share, one_or_many
from cloudflux.methods.base import Method, State, World
from cloudflux.methods.daily_et import schemes, sunlight
from cloudflux.methods.daily_et.schemes import Ratio, Scheme
from cloudflux.methods.daily_et.sunlight import Sun
from cloudflux.methods.drivers import require, screened
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.readings import SOLAR_HOUR, Reading
from cloudflux.methods.rows import Columns, Rows, Schema, Table
from cloudflux.methods.training_sites import UNKNOWN_SITES, TrainingSites
from cloudflux.variables import WATTS_PER_MM_A_DAY
from cloudflux.wording import listing

log = logging.getLogger(__name__)

ExtraInput = Literal["precipitation", "soil_moisture"]

LE_OVERPASS = "le" + OVERPASS_SUFFIX
_SHORTWAVE_OVERPASS = "shortwave" + OVERPASS_SUFFIX
_RN_OVERPASS = "net_radiation" + OVERPASS_SUFFIX
_G_OVERPASS = "g" + OVERPASS_SUFFIX
_DRIVERS_BY_SCHEME = {
    "toa": (LE_OVERPASS,),
    "shortwave": (LE_OVERPASS, _SHORTWAVE_OVERPASS),
    "hybrid": (LE_OVERPASS, _SHORTWAVE_OVERPASS),
    "evaporative-fraction": (LE_OVERPASS, _RN_OVERPASS, _G_OVERPASS, "net_radiation", "g"),
}
_MIN_SITES = 3  # for `networks: auto` to fit networks
_DEFAULT_OVERPASS = "11:00"
_BATCH_ROWS = 32768  # limits the size of the working arrays


def _parse_time_of_day(value: Any) -> Any:
    if isinstance(value, int) and 60 <= value < 1440:  # YAML 1.1 reads a bare 11:00 as minutes
        return sunlight.format_hour(value / 60)
    if not (isinstance(value, str) and re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", value)):
        raise ValueError(f'{value!r} is not a time of day. Write it like "10:30"')
    return value


class DailyEt(Method):
    """The day's mean latent heat, from its value at one overpass."""

    needs_towers = False
    reference = "Wandera et al. 2017, Hydrol. Earth Syst. Sci. 21, 197-215"

    class Options(Section):
        scheme: Scheme = "shortwave"
        """What the day's course of latent heat is taken to follow."""
        overpass: Annotated[str, BeforeValidator(_parse_time_of_day)] | None = None
        """Solar time, for a job with no `overpass_time` driver. Default at towers: 11:00."""
        networks: Literal["auto", "fitted", "shipped"] = "auto"
        """`auto` fits them if 3 towers have 100 whole days of shortwave each."""
        extra_inputs: Annotated[tuple[ExtraInput, ...], one_or_many(ExtraInput)] | None = None
        """Daily drivers for fitted networks. Default: those of the two that the job has."""
        clear_sky: Share = 0.75
        """The overpass's share of top-of-atmosphere sunlight from which `hybrid` takes `toa`."""
        beyond_sunlight: Literal["keep", "toa"] = "keep"
        """Where latent heat exceeds the shortwave: scale it as published, or by `toa`."""

    def __init__(self, name: str, options: Options, schema: Schema, seed: int) -> None:
        super().__init__(name, options, schema, seed)
        self.needs_towers = self._uses_networks and options.networks == "fitted"  # type: ignore[misc]

    def check(self) -> None:
        schema, options = self.schema, self.options
        other_fluxes = sorted(set(schema.fluxes) - {"le", "et"})
        if other_fluxes:
            raise InputError(f"{self.name} gives le or et, not {listing(other_fluxes)}.")
        if schema.step not in (None, "day"):
            raise InputError(f"{self.name} gives daily values. Set `time.step: day`.")
        if not schema.has_places:
            fix = "Add `towers.sites`" if schema.step else "Give `lat`, `lon` and `time`"
            raise InputError(f"{self.name} needs coordinates to compute the sun's position. {fix}.")
        if options.extra_inputs and options.networks == "shipped":
            raise InputError(
                "the shipped networks take no `extra_inputs`. Remove those, or fit networks on "
                "half-hourly towers."
            )
        require(schema, self.name, options.extra_inputs or (), " for `extra_inputs`")
        # A job on towers alone may omit the overpass drivers, and use the towers' records instead.
        names_an_overpass = any(
            name.endswith(OVERPASS_SUFFIX) or name == OVERPASS_TIME for name in schema.drivers
        )
        if names_an_overpass or schema.is_gridded or schema.step is None:
            self._check_overpass_drivers()

    def readings(self) -> list[Reading]:
        readings = []
        if not self._has_overpass_drivers:
            readings += [self._reading_for(driver) for driver in self._scheme_inputs]
        if self._uses_networks and self.options.networks != "shipped" and not self.state:
            readings += sunlight.TRAINING_READINGS
        return readings

    def given_records(self, days_by_site: dict[Reading, list[int]]) -> Self:
        """Check that the towers have the readings, and make the choice for `networks: auto`."""
        for reading in self.readings():
            if not self._is_optional(reading) and not any(days_by_site.get(reading, ())):
                raise InputError(
                    f"{self.name} needs half-hourly or hourly tower records of {reading.role}, and "
                    f"found none. Give such files, and name the column under `towers.columns`."
                )
        if self.state or self.options.networks != "auto" or not self._uses_networks:
            return self
        day_counts = days_by_site.get(sunlight.DAILY_SHORTWAVE, ())
        can_fit = sum(count >= sunlight.MIN_DAYS for count in day_counts) >= _MIN_SITES
        options = self.options.model_copy(update={"networks": "fitted" if can_fit else "shipped"})
        resolved = type(self)(self.name, options, self.schema, self.seed)
        if not can_fit and self._extra_inputs:
            ignored = listing(self._extra_inputs)
            log.warning("%s uses its shipped networks, which ignore %s", self.name, ignored)
        return resolved

    def on_inputs(self, schema: Schema) -> Self:
        adapted = copy.copy(self)
        adapted.schema = schema
        adapted.check()
        for name in self.state.get("extra_inputs", ()):
            require(schema, self.name, [name], ", as it was fitted with it")
            fitted_as = self.schema.meanings.get(name)
            if fitted_as and schema.meanings.get(name, fitted_as) != fitted_as:
                raise InputError(
                    f"drivers.{name} was in {fitted_as!r} when the networks were fitted. Give "
                    "it in the same form."
                )
        return adapted

    def explored(self, world: World) -> Self:
        """Copy the shipped networks into the state, because a later release may change them."""
        if self._uses_networks and not self.needs_towers:
            return self.with_state(sunlight.shipped_networks())
        return self

    def fitted(self, table: Table) -> Self:
        if not self.needs_towers:
            return self.with_state(sunlight.shipped_networks()) if self._uses_networks else self
        rows = next(iter(table.values()))
        if sunlight.DAILY_SHORTWAVE.name not in rows.places.given:
            raise InputError("networks are fitted on half-hourly towers. Run a job that has some.")
        return self.with_state(sunlight.train_networks(rows, self._extra_inputs, self.seed))

    def predict(self, table: Table) -> Prediction:
        rows = next(iter(table.values()))  # `le` and `et` have the same drivers
        all_inputs = self._inputs(rows)
        le = np.empty(len(rows), "float32")
        flags = np.empty(len(rows), "uint8")
        for start in range(0, len(rows), _BATCH_ROWS):
            batch = slice(start, start + _BATCH_ROWS)
            inputs = {name: values[batch].astype("float64") for name, values in all_inputs.items()}
            lat, date = rows.places["lat"][batch], rows.places["time"][batch]
            ratio = self._ratio(Sun.at(lat, date, inputs[OVERPASS_TIME]), inputs)
            le[batch] = inputs[LE_OVERPASS] * ratio.value
            flags[batch] = ratio.flags * np.isfinite(inputs[LE_OVERPASS])
        fluxes = {"le": le, "et": le / np.float32(WATTS_PER_MM_A_DAY)}
        return {flux: fluxes[flux] for flux in self.schema.fluxes} | {"daily_et_flags": flags}

    def layers(self) -> list[Layer]:
        long_name = "conditions under which the overpass was scaled to the day"
        flags = Layer.bits("daily_et_flags", long_name, schemes.FLAGS)
        return [*map(Layer.estimate, self.schema.fluxes), flags]

    def importance(self, flux: str) -> dict[str, float]:
        return dict.fromkeys(self.schema.drivers, 1.0)

    def pretrained_at(self, flux: str) -> TrainingSites:
        if self.needs_towers or not self._uses_networks:
            return TrainingSites()
        is_shipped = "provenance" in self._networks
        return sunlight.shipped_sites(self._networks) if is_shipped else UNKNOWN_SITES

    def summary(self) -> list[str]:
        lines = [f"scheme {self.options.scheme}"]
        if self._uses_networks and (self.state or not self.needs_towers):
            networks = self._networks
            origin = "shipped" if "provenance" in networks else "its"
            min_lat, max_lat = networks["latitudes"]
            lines.append(
                f"{origin} networks were trained on {networks['days']:,} days at "
                f"{networks['sites']} sites, {min_lat:.0f}° to {max_lat:.0f}° from the equator"
            )
        return lines

    @property
    def _uses_networks(self) -> bool:
        return self.options.scheme in ("shortwave", "hybrid")

    @property
    def _networks(self) -> State:
        return self.state or sunlight.shipped_networks()

    @property
    def _has_overpass_drivers(self) -> bool:
        """Whether drivers give the overpass. If not, it is a half hour of each tower's record."""
        return LE_OVERPASS in self.schema.drivers

    @property
    def _overpass_hour(self) -> float:
        """The solar time of the overpass, for when no driver gives it."""
        hours, minutes = (self.options.overpass or _DEFAULT_OVERPASS).split(":")
        return int(hours) + int(minutes) / 60

    @property
    def _scheme_inputs(self) -> tuple[str, ...]:
        return *_DRIVERS_BY_SCHEME[self.options.scheme], OVERPASS_TIME

    @property
    def _extra_inputs(self) -> tuple[str, ...]:
        if self.options.extra_inputs is not None:
            return self.options.extra_inputs
        return tuple(name for name in get_args(ExtraInput) if name in self.schema.drivers)

    def _check_overpass_drivers(self) -> None:
        scheme = self.options.scheme
        needed = [name for name in _DRIVERS_BY_SCHEME[scheme] if name != "g"]  # it has a default
        require(self.schema, self.name, needed, f" for `scheme: {scheme}`")
        if OVERPASS_TIME not in self.schema.drivers and not self.options.overpass:
            raise InputError(
                f"{self.name} needs to know when the overpass was. Add the driver "
                f'`{OVERPASS_TIME}`, or give one solar time for all, as in `overpass: "10:30"`.'
            )

    def _is_optional(self, reading: Reading) -> bool:
        """Whether a reading serves only to train networks that the shipped ones can replace."""
        if self.needs_towers or reading not in sunlight.TRAINING_READINGS:
            return False
        return self._has_overpass_drivers or reading.hour != self._overpass_hour

    def _reading_for(self, driver: str) -> Reading:
        """The reading from a tower's record that takes the place of a driver."""
        if driver == OVERPASS_TIME:
            return Reading(SOLAR_HOUR, self._overpass_hour)
        role = role_of(driver).replace("net_radiation", "rn")
        return Reading(role, self._overpass_hour if driver.endswith(OVERPASS_SUFFIX) else None)

    def _inputs(self, rows: Rows) -> dict[str, np.ndarray]:
        """The drivers by name, completed by tower readings or by defaults."""
        drivers = dict(zip(rows.drivers.names, rows.drivers.values, strict=True))
        if not self._has_overpass_drivers:
            return drivers | {
                name: rows.places[self._reading_for(name).name] for name in self._scheme_inputs
            }
        if self.schema.step is None:  # arrays outside a job, whose ranges nothing has checked yet
            by_role = Columns(tuple(map(role_of, drivers)), rows.drivers.values)
            drivers = dict(zip(drivers, screened(by_role).values, strict=True))
            check_solar_hours(drivers.get(OVERPASS_TIME, np.empty(0)))
        # The daily ground heat flux is near 0: what the ground gains by day, it loses by night.
        defaults = {OVERPASS_TIME: self._overpass_hour, "g": 0.0}
        filled = {name: np.broadcast_to(value, len(rows)) for name, value in defaults.items()}
        return filled | drivers

    def _ratio(self, sun: Sun, inputs: dict[str, np.ndarray]) -> Ratio:
        """The ratio of the day's latent heat flux to the overpass's, by the chosen scheme."""
        scheme = self.options.scheme
        if scheme == "toa":
            return schemes.toa_ratio(sun)
        if scheme == "evaporative-fraction":
            at_overpass = inputs[_RN_OVERPASS] - inputs[_G_OVERPASS]
            over_day = inputs["net_radiation"] - inputs["g"]
            return schemes.evaporative_fraction_ratio(sun, at_overpass, over_day)
        shortwave = inputs[_SHORTWAVE_OVERPASS]
        extras = [inputs[name] for name in self._networks["extra_inputs"]]
        clear_sky = self.options.clear_sky if scheme == "hybrid" else None
        ratio = schemes.shortwave_ratio(sun, shortwave, extras, self._networks, clear_sky)
        keep = self.options.beyond_sunlight == "keep"
        return schemes.flag_le_beyond_shortwave(sun, ratio, inputs[LE_OVERPASS], shortwave, keep)
