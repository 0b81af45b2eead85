"""The `daily-et` method: where it finds the overpass, and which networks it uses."""

import copy
import logging
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator

from cloudflux.errors import InputError
from cloudflux.job.overpasses import OVERPASS_TIME, SUFFIX, check_solar_hours, role_of
from cloudflux.job.section import Section, Share, one_or_many
from cloudflux.methods.base import Method, State, World
from cloudflux.methods.daily_et import schemes, sunlight
from cloudflux.methods.daily_et.schemes import Ratio, Scheme
from cloudflux.methods.daily_et.sunlight import Sun
from cloudflux.methods.drivers import require, screened
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.readings import SOLAR_HOUR, Reading
from cloudflux.methods.rows import Columns, Rows, Schema, Table
from cloudflux.variables import WATTS_PER_MM_A_DAY
from cloudflux.wording import listing

log = logging.getLogger(__name__)

ExtraInput = Literal["precipitation", "soil_moisture"]
LE = "le" + SUFFIX
_NEEDS = {
    "toa": (LE,),
    "shortwave": (LE, "shortwave" + SUFFIX),
    "hybrid": (LE, "shortwave" + SUFFIX),
    "evaporative-fraction": (LE, "net_radiation" + SUFFIX, "g" + SUFFIX, "net_radiation", "g"),
}
_MIN_SITES = 3
_USUAL_HOUR = "11:00"
_BLOCK = 32768  # rows at a time, which bounds the working arrays


def _time_of_day(value: Any) -> Any:
    if isinstance(value, int) and 60 <= value < 1440:  # YAML 1.1 reads a bare 11:00 as minutes
        return sunlight.clock(value / 60)
    if not (isinstance(value, str) and re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", value)):
        raise ValueError(f'{value!r} is no time of day. Write it like "10:30"')
    return value


class DailyEt(Method):
    """The day's mean latent heat, from its value at one overpass."""

    needs_towers = False
    reference = "Wandera et al. 2017, Hydrol. Earth Syst. Sci. 21, 197-215"

    class Options(Section):
        scheme: Scheme = "shortwave"
        """What the day's course of latent heat is taken to follow."""
        overpass: Annotated[str, BeforeValidator(_time_of_day)] | None = None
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
        if others := set(schema.fluxes) - {"le", "et"}:
            raise InputError(f"{self.name} gives le or et, not {listing(sorted(others))}.")
        if schema.step not in (None, "day"):
            raise InputError(f"{self.name} gives days. Set `time.step: day`.")
        if not schema.has_places:
            fix = "Add `towers.sites`" if schema.step else "Give `lat`, `lon` and `time`"
            raise InputError(f"{self.name} needs coordinates to place the sun. {fix}.")
        if options.extra_inputs and options.networks == "shipped":
            raise InputError(
                "the shipped networks take no `extra_inputs`. Remove those, or fit networks on "
                "half-hourly towers."
            )
        require(schema, self.name, options.extra_inputs or (), " for `extra_inputs`")
        given = any(name.endswith(SUFFIX) or name == OVERPASS_TIME for name in schema.drivers)
        if not (given or schema.is_gridded or schema.step is None):
            return
        needed = [name for name in _NEEDS[options.scheme] if name != "g"]
        require(schema, self.name, needed, f" for `scheme: {options.scheme}`")
        if OVERPASS_TIME not in schema.drivers and not options.overpass:
            raise InputError(
                f"{self.name} needs to know when the overpass was. Add the driver "
                f'`{OVERPASS_TIME}`, or give one solar time for all, as in `overpass: "10:30"`.'
            )

    def readings(self) -> list[Reading]:
        to_train = self._uses_networks and self.options.networks != "shipped" and not self.state
        to_predict = [] if self._has_drivers else [*_NEEDS[self.options.scheme], OVERPASS_TIME]
        return [*map(self._reading, to_predict), *(sunlight.TO_TRAIN if to_train else [])]

    def given_records(self, days_by_site: dict[Reading, list[int]]) -> Self:
        for reading in self.readings():
            is_optional = reading in sunlight.TO_TRAIN and not self.needs_towers
            is_optional &= self._has_drivers or reading.hour != self._hour
            if not (is_optional or any(days_by_site.get(reading, ()))):
                raise InputError(
                    f"{self.name} needs half-hourly or hourly tower records of {reading.role}, and "
                    f"found none. Give such files, and name the column under `towers.columns`."
                )
        if self.state or self.options.networks != "auto" or not self._uses_networks:
            return self
        days = days_by_site.get(sunlight.DAILY_SHORTWAVE, ())
        is_enough = sum(count >= sunlight.MIN_DAYS for count in days) >= _MIN_SITES
        choice = {"networks": "fitted" if is_enough else "shipped"}
        twin = type(self)(self.name, self.options.model_copy(update=choice), self.schema, self.seed)
        if not is_enough and (unused := self._extra_inputs):
            log.warning("%s uses its shipped networks, which ignore %s", self.name, listing(unused))
        return twin

    def on_inputs(self, schema: Schema) -> Self:
        twin = copy.copy(self)
        twin.schema = schema
        twin.check()
        for name in self.state.get("extra_inputs", ()):
            require(schema, self.name, [name], ", as it was fitted with it")
            if (was := self.schema.meanings.get(name)) and schema.meanings.get(name, was) != was:
                raise InputError(f"drivers.{name} was in {was!r} when it was fitted. Give it so.")
        return twin

    def explored(self, world: World) -> Self:
        """A saved model holds its own copy of the shipped networks, which a release may change."""
        if self._uses_networks and not self.needs_towers:
            return self.with_state(sunlight.shipped())
        return self

    def fitted(self, table: Table) -> Self:
        if not self.needs_towers:
            return self.with_state(sunlight.shipped()) if self._uses_networks else self
        rows = next(iter(table.values()))
        if sunlight.DAILY_SHORTWAVE.name not in rows.places.given:
            raise InputError("networks are fitted on half-hourly towers. Run a job that has some.")
        return self.with_state(sunlight.train(rows, self._extra_inputs, self.seed))

    def predict(self, table: Table) -> Prediction:
        rows = next(iter(table.values()))
        series = self._series(rows)
        le, flags = np.empty(len(rows), "float32"), np.empty(len(rows), "uint8")
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, start + _BLOCK)
            part = {name: each[block].astype("float64") for name, each in series.items()}
            sun = Sun.at(rows.places["lat"][block], rows.places["time"][block], part[OVERPASS_TIME])
            ratio = self._ratio(sun, part.__getitem__)
            le[block], flags[block] = part[LE] * ratio.value, ratio.flags * np.isfinite(part[LE])
        fluxes = {"le": le, "et": le / np.float32(WATTS_PER_MM_A_DAY)}
        return {flux: fluxes[flux] for flux in self.schema.fluxes} | {"daily_et_flags": flags}

    def layers(self) -> list[Layer]:
        words = "conditions under which the overpass was scaled to the day"
        flags = Layer.bits("daily_et_flags", words, schemes.FLAGS)
        return [*map(Layer.estimate, self.schema.fluxes), flags]

    def importance(self, flux: str) -> dict[str, float]:
        return dict.fromkeys(self.schema.drivers, 1.0)

    def summary(self) -> list[str]:
        lines = [f"scheme {self.options.scheme}"]
        if self._uses_networks and (self.state or not self.needs_towers):
            state = self._networks
            low, high = state["latitudes"]
            lines.append(
                f"{'shipped' if 'provenance' in state else 'its'} networks were trained on "
                f"{state['days']:,} days at {state['sites']} sites, {low:.0f}° to {high:.0f}° from "
                "the equator"
            )
        return lines

    @property
    def _uses_networks(self) -> bool:
        return self.options.scheme in ("shortwave", "hybrid")

    @property
    def _networks(self) -> State:
        return self.state or sunlight.shipped()

    @property
    def _has_drivers(self) -> bool:
        """Without them, the overpass is a half hour of each tower's own record."""
        return LE in self.schema.drivers

    @property
    def _hour(self) -> float:
        hours, minutes = (self.options.overpass or _USUAL_HOUR).split(":")
        return int(hours) + int(minutes) / 60

    @property
    def _extra_inputs(self) -> tuple[str, ...]:
        if self.options.extra_inputs is not None:
            return self.options.extra_inputs
        return tuple(x for x in ("precipitation", "soil_moisture") if x in self.schema.drivers)

    def _reading(self, driver: str) -> Reading:
        """What stands for a driver in a tower's record."""
        if driver == OVERPASS_TIME:
            return Reading(SOLAR_HOUR, self._hour)
        role = role_of(driver).replace("net_radiation", "rn")
        return Reading(role, self._hour if driver.endswith(SUFFIX) else None)

    def _series(self, rows: Rows) -> dict[str, np.ndarray]:
        given = dict(zip(rows.drivers.names, rows.drivers.values, strict=True))
        if not self._has_drivers:
            names = *_NEEDS[self.options.scheme], OVERPASS_TIME
            return given | {name: rows.places[self._reading(name).name] for name in names}
        if self.schema.step is None:  # arrays that passed no reader
            roles = Columns(tuple(map(role_of, given)), rows.drivers.values)
            given = dict(zip(given, screened(roles).values, strict=True))
            check_solar_hours(given.get(OVERPASS_TIME, np.empty(0)))
        # What the ground takes by day, it returns by night.
        usual = {OVERPASS_TIME: self._hour, "g": 0.0}
        return {name: np.broadcast_to(each, len(rows)) for name, each in usual.items()} | given

    def _ratio(self, sun: Sun, driver: Callable[[str], np.ndarray]) -> Ratio:
        scheme = self.options.scheme
        if scheme == "toa":
            return schemes.by_toa(sun)
        if scheme == "evaporative-fraction":
            now, day = (
                driver("net_radiation" + each) - driver("g" + each) for each in (SUFFIX, "")
            )
            return schemes.by_evaporative_fraction(sun, now, day)
        extras = [driver(name) for name in self._networks["extra_inputs"]]
        clear = self.options.clear_sky if scheme == "hybrid" else None
        shortwave, keep = driver("shortwave" + SUFFIX), self.options.beyond_sunlight == "keep"
        ratio = schemes.by_shortwave(sun, shortwave, extras, self._networks, clear)
        return schemes.checked(sun, ratio, driver(LE), shortwave, keep)
