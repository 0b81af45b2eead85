"""Opening a job's gridded products and drivers, with those of an overpass tied to its time."""

from dataclasses import replace
from functools import cache

from cloudflux.engine.features.series import series_inputs
from cloudflux.errors import InputError
from cloudflux.formats.cf.intervals import step_seconds
from cloudflux.inputs import Source, open_source
from cloudflux.inputs.preprocess.overpasses import (
    AtOverpass,
    NearestScene,
    TimeBand,
    is_within_a_day,
)
from cloudflux.inputs.preprocess.prepared import Prepared
from cloudflux.inputs.resolving import open_unprepared
from cloudflux.job import Job
from cloudflux.job.overpasses import OVERPASS_SUFFIX, TIME_DRIVERS, time_driver_of
from cloudflux.periods import DAY, Periods

# Of several scenes in a day, an overpass takes the one nearest to this solar hour.
_USUAL_HOURS = {
    TIME_DRIVERS[OVERPASS_SUFFIX]: 12.0,
    TIME_DRIVERS["_am"]: 10.5,
    TIME_DRIVERS["_pm"]: 13.5,
}


def open_series(job: Job, leads: dict[str, int]) -> dict[str, Source]:
    """Open the series with these keys, each with so many steps before the job's first."""
    by_lead = {lead: _Opening(job, job.time.build().with_lead(lead)) for lead in {*leads.values()}}
    return {key: replace(by_lead[lead].series(key), lead=lead) for key, lead in leads.items()}


class _Opening:
    """Opens series for the same steps. They share their overpass times and their scenes."""

    def __init__(self, job: Job, periods: Periods) -> None:
        if job.grid is None:
            raise InputError("an input is gridded, but there is no `grid`. Add one.")
        self.job = job
        self.grid = job.grid.build()
        self.periods = periods
        self.inputs = series_inputs(job)
        self._scenes = cache(self._open_scenes)
        self._overpass_time = cache(self._open_overpass_time)

    def series(self, key: str) -> Source:
        job_key, spec, role = self.inputs[key]
        if key in TIME_DRIVERS.values():
            return self._overpass_time(key)
        time_key = time_driver_of(key) if key in self.job.drivers else None
        if time_key in self.inputs and self.inputs[time_key].spec.time_of == key:
            return self._nearest_scene(key, time_key)
        shared = self.job.has_unlike_fluxes and job_key.startswith("products.")
        source = open_source(job_key, spec, role, self.grid, self.periods, shared_files=shared)
        if time_key in self.inputs and is_within_a_day(source):
            return self._at_overpass(key, source, self._overpass_time(time_key))
        if (
            time_key == TIME_DRIVERS[OVERPASS_SUFFIX]
            and step_seconds(source.timeline.kind) != 86400
        ):
            fix = f"Add the driver `{time_key}`" if is_within_a_day(source) else "Correct `step`"
            raise InputError(
                f"{job_key}: its step, {source.timeline.kind}, does not give one value an "
                f"overpass. {fix}."
            )
        return source

    def _open_scenes(self, key: str) -> Source:
        job_key, spec, role = self.inputs[key]
        return open_unprepared(job_key, spec, role, self.grid, self.periods)

    def _nearest_scene(self, key: str, time_key: str, gives_time: bool = False) -> Source:
        raw = self._scenes(key)
        scenes = NearestScene(raw, _USUAL_HOURS[time_key], gives_time)
        return Prepared.from_preparation(scenes, raw.spec, self.periods, raw.coverage(), raw)

    def _open_overpass_time(self, key: str) -> Source:
        job_key, spec, _ = self.inputs[key]
        if self.periods.step != "day":
            raise InputError(f"{job_key} belongs to a day. Set `time.step: day`.")
        if spec.time_of:
            return replace(self._nearest_scene(spec.time_of, key, gives_time=True), key=job_key)
        if spec.clock == "utc" and not spec.resampling:  # 23.9 and 0.1 have no plain mean
            nearest = spec.model_copy(update={"resampling": "nearest"})
            self.inputs[key] = self.inputs[key]._replace(spec=nearest)
        if spec.step == "instant":
            band = self._nearest_scene(key, key)
        else:
            band = open_source(*self.inputs[key], self.grid, self.periods)
            if is_within_a_day(band):
                raise InputError(f"{job_key} has several times a day. Set `step: instant`.")
        hours = TimeBand(band, spec.clock == "utc")
        return Prepared.from_preparation(hours, spec, self.periods, band.coverage(), band)

    def _at_overpass(self, key: str, source: Source, times: Source) -> Source:
        job_key, spec, role = self.inputs[key]
        if spec.is_prepared:
            raise InputError(
                f"{job_key} is taken at the overpass, so it cannot be filtered, calibrated or "
                "downscaled, which work on whole steps. Remove that."
            )
        first, after = self.periods.span  # a local day reaches into two UTC days
        days = Periods.daily(first - DAY, after + DAY)
        raw = open_unprepared(job_key, spec, role, self.grid, days)
        return Prepared.from_preparation(
            AtOverpass(raw, times), spec, self.periods, source.coverage(), raw
        )
