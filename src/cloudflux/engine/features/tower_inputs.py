"""A job's towers, with the inputs that come from their table."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from cloudflux.engine.features.recipe import Recipe, product_key
from cloudflux.engine.features.tower_columns import finished_column
from cloudflux.engine.features.tower_readings import take_readings
from cloudflux.errors import InputError, about
from cloudflux.job import Input, Job, TowerSource
from cloudflux.job.overpasses import role_of
from cloudflux.methods.readings import Reading
from cloudflux.periods import Periods
from cloudflux.towers import Column, Towers, igbp_code, read_towers
from cloudflux.variables import VARIABLES


def series_inputs(job: Job) -> dict[str, tuple[str, Input, str]]:
    """By series key: the job key, the input, and the flux or driver that it stands for."""
    found = {
        product_key(flux, name): (f"products.{name}", spec, flux)
        for flux in job.variable
        for name, spec in job.products_of(flux).items()
    }
    return found | {
        name: (f"drivers.{name}", spec, role_of(name))
        for name, spec in job.drivers.items()
        if not spec.derived
    }


@dataclass(frozen=True, eq=False)
class TowerInputs:
    """`site` numbers each row's site. `columns` are by series key, with classes as codes."""

    towers: Towers
    site: np.ndarray
    columns: dict[str, np.ndarray]
    labels: dict[str, tuple[str, ...]]
    readings: dict[Reading, np.ndarray] = field(default_factory=dict)
    longer: "TowerInputs | None" = None  # the same from earlier on, for lags and running means

    @classmethod
    def read(cls, job: Job, source: TowerSource, labels: dict[str, tuple[str, ...]] | None) -> Self:
        """`labels` are a saved model's, which fix the codes of text classes."""
        specs = {key: each for key, each in series_inputs(job).items() if each[1].column}
        # The tower readers name these in their messages, so they are the job's own keys.
        names = {
            key: job_key + (f" ({role})" if "/" in key and len(job.variable) > 1 else "")
            for key, (job_key, _, role) in specs.items()
        }
        wanted = {names[key]: _column(spec, role) for key, (_, spec, role) in specs.items()}
        for job_key, spec, role in specs.values():
            for path, each in ({} if spec.is_gridded else spec.references).items():
                wanted[f"{job_key}.{path}"] = _column(each, role)
        with about("towers"):
            towers = read_towers(
                source,
                job.variable,
                job.time.step,
                columns=wanted,
                start=job.time.start,
                end=job.time.end,
            )
        columns, saved, labels = {}, labels, dict(labels or {})
        for key, (job_key, spec, _) in specs.items():
            values = towers.table[names[key]]
            if spec.categorical:
                values, classes = class_codes(values, None if saved is None else saved.get(key, ()))
                if classes and spec.is_gridded:
                    raise InputError(
                        f"{job_key}: column {spec.column!r} has names such as {classes[0]!r}, and "
                        "the grid has numbers. Put the grid's codes in the column."
                    )
                labels |= {key: classes} if classes else {}
            column = values.to_numpy("float32", na_value=np.nan)
            with about(job_key):
                columns[key] = finished_column(job_key, spec, column, towers, job.time.step)
        return cls(towers, towers.sites.index.get_indexer(towers.table["site"]), columns, labels)

    def with_readings(self, job: Job, source: TowerSource, wanted: list[Reading]) -> Self:
        """These towers with what methods ask of their half-hourly or hourly records."""
        if not wanted:
            return self
        readings, corrections = take_readings(job, source, self.towers, wanted)
        towers = replace(self.towers, corrections=self.towers.corrections | corrections)
        return replace(self, towers=towers, readings=readings)

    def with_history(self, job: Job, source: TowerSource, recipe: Recipe) -> Self:
        """These towers with the steps before `time.start` that lags of their columns need."""
        lead = max(map(recipe.lookback, self.columns), default=0)
        if not (lead and job.time.start):
            return self
        steps = Periods.covering(job.time.start, job.time.start, job.time.step).with_lead(lead)
        longer_job = Job.load(job, settings=[f"time.start={str(steps.starts[0])[:10]}"])
        return replace(self, longer=self.read(longer_job, source, self.labels))

    @property
    def sites(self) -> pd.DataFrame:
        return self.towers.sites

    @property
    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sites["lat"].to_numpy(float), self.sites["lon"].to_numpy(float)

    @property
    def times(self) -> np.ndarray:
        return self.towers.table["time"].to_numpy("datetime64[s]")

    def days_by_site(self) -> dict[Reading, list[int]]:
        return {
            reading: np.bincount(self.site[np.isfinite(values)]).tolist()
            for reading, values in self.readings.items()
        }

    def is_static(self, key: str) -> bool:
        return bool(pd.Series(self.columns[key]).groupby(self.site).nunique().max() <= 1)


def _column(spec: Input, role: str) -> Column:
    """Beside a grid source, keys such as `units` describe the grid and not the column."""
    variable = None if spec.categorical else VARIABLES.get(role)
    own = {"units", "positive", "valid_range", "nodata", "scale", "offset"}
    keys = {"units": spec.column_units} if spec.is_gridded else spec.model_dump(include=own)
    return Column(str(spec.column), variable, categorical=spec.categorical, **keys)


def class_codes(
    values: pd.Series, known: tuple[str, ...] | None
) -> tuple[pd.Series, tuple[str, ...]]:
    """Numbers stay, IGBP names get their usual codes, and other names are numbered in order.

    `known` are a model's names, or none if it has codes. A name that it lacks is a gap.
    """
    text = values.astype("string")
    if not known:
        codes = pd.to_numeric(text, errors="coerce").astype(float)
        codes = codes.fillna(
            text.map({name: igbp_code(name) for name in text.dropna().unique()}).astype(float)
        )
        if known is not None or codes.count() == text.count():
            return codes, ()
        known = tuple(sorted(text.dropna().unique()))
    return text.map({name: code for code, name in enumerate(known)}).astype(float), known
