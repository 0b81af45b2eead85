"""Opening a job's gridded products and drivers, with those of an overpass tied to its time."""

from dataclasses import replace
from functools import cache

from cloudflux.engine.features.tower_inputs import series_inputs
from cloudflux.errors import InputError
from cloudflux.formats.cf.intervals import step_seconds
from cloudflux.inputs import Source, open_source
from cloudflux.inputs.preprocess.overpasses import AtOverpass, Scenes, TimeBand, is_within_a_day
from cloudflux.inputs.preprocess.prepared import Prepared
from cloudflux.inputs.resolving import open_plain
from cloudflux.job import Job
from cloudflux.job.overpasses import CLOCKS, SUFFIX, clock_of
from cloudflux.periods import DAY, Periods

# Of several scenes in a day, an overpass takes the one nearest to this solar hour.
_USUAL_HOURS = {CLOCKS[SUFFIX]: 12.0, CLOCKS["_am"]: 10.5, CLOCKS["_pm"]: 13.5}


def open_series(job: Job, leads: dict[str, int]) -> dict[str, Source]:
    """By series key, each with that many steps before the job's first."""
    by_lead = {lead: _Opening(job, job.time.build().with_lead(lead)) for lead in {*leads.values()}}
    return {key: replace(by_lead[lead].series(key), lead=lead) for key, lead in leads.items()}


class _Opening:
    def __init__(self, job: Job, periods: Periods) -> None:
        if job.grid is None:
            raise InputError("an input is gridded, but there is no `grid`. Add one.")
        self.job, self.grid, self.periods = job, job.grid.build(), periods
        self.inputs = series_inputs(job)
        self._scenes, self._clock = cache(self._open_scenes), cache(self._open_clock)

    def series(self, key: str) -> Source:
        job_key, spec, role = self.inputs[key]
        if key in CLOCKS.values():
            return self._clock(key)
        clock = clock_of(key) if key in self.job.drivers else None
        if clock in self.inputs and self.inputs[clock][1].time_of == key:
            return self._chosen(key, clock)
        shared = self.job.has_unlike_fluxes and job_key.startswith("products.")
        source = open_source(job_key, spec, role, self.grid, self.periods, shared_files=shared)
        if clock in self.inputs and is_within_a_day(source):
            return self._at_overpass(key, source, self._clock(clock))
        if clock == CLOCKS[SUFFIX] and step_seconds(source.timeline.kind) != 86400:
            fix = f"Add the driver `{clock}`" if is_within_a_day(source) else "Correct `step`"
            raise InputError(
                f"{job_key}: its step, {source.timeline.kind}, does not give one value an "
                f"overpass. {fix}."
            )
        return source

    def _open_scenes(self, key: str) -> Source:
        job_key, spec, role = self.inputs[key]
        return open_plain(job_key, spec, role, self.grid, self.periods)

    def _chosen(self, key: str, clock: str, gives_time: bool = False) -> Source:
        raw = self._scenes(key)
        scenes = Scenes(raw, _USUAL_HOURS[clock], gives_time)
        return Prepared.of(scenes, raw.spec, self.periods, raw.coverage(), raw)

    def _open_clock(self, key: str) -> Source:
        job_key, spec, role = self.inputs[key]
        if self.periods.step != "day":
            raise InputError(f"{job_key} belongs to a day. Set `time.step: day`.")
        if spec.time_of:
            return replace(self._chosen(spec.time_of, key, gives_time=True), key=job_key)
        if spec.clock == "utc" and not spec.resampling:  # 23.9 and 0.1 have no plain mean
            self.inputs[key] = job_key, spec.model_copy(update={"resampling": "nearest"}), role
        if spec.step == "instant":
            band = self._chosen(key, key)
        else:
            band = open_source(*self.inputs[key], self.grid, self.periods)
            if is_within_a_day(band):
                raise InputError(f"{job_key} has several times a day. Set `step: instant`.")
        hours = TimeBand(band, spec.clock == "utc")
        return Prepared.of(hours, spec, self.periods, band.coverage(), band)

    def _at_overpass(self, key: str, source: Source, clock: Source) -> Source:
        job_key, spec, role = self.inputs[key]
        if spec.is_prepared:
            raise InputError(
                f"{job_key} is taken at the overpass, so it cannot be filtered, calibrated or "
                "downscaled, which work on whole steps. Remove that."
            )
        first, after = self.periods.span  # a local day reaches into two UTC days
        days = Periods.daily(first - DAY, after + DAY)
        raw = open_plain(job_key, spec, role, self.grid, days)
        return Prepared.of(AtOverpass(raw, clock), spec, self.periods, source.coverage(), raw)
