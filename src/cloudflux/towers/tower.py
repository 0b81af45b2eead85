"""Turning one site's records into its rows of the result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cloudflux.errors import InputError
from cloudflux.periods import DAY, SECONDS
from cloudflux.tables.timestamps import NOT_A_TIME
from cloudflux.tables.timing import hours
from cloudflux.towers.closure import EnergyBalance
from cloudflux.towers.conventions import uncorrected
from cloudflux.towers.diurnal import NEARBY_DAYS
from cloudflux.towers.records import Record
from cloudflux.towers.request import Request
from cloudflux.towers.screening import Screen, most_frequent, step_name
from cloudflux.towers.screening_log import ScreeningLog, Window
from cloudflux.towers.series import DAYS_FIRST, FINEST_FIRST, Series, gather_series
from cloudflux.towers.sites import Properties, input_key
from cloudflux.variables import WATTS_PER_MM_A_DAY

_RESOLUTIONS_BY_STEP = {
    "instant": ("moment", "subdaily"),
    "day": ("subdaily", "day"),
    "8day": ("subdaily", "day", "week"),
    "month": ("subdaily", "day", "week", "month"),
    "year": ("subdaily", "day", "week", "month", "year"),
}
_WITHOUT_DIURNAL_CYCLE = ("lai", "elevation", "land_fraction")
# The share of a day that a job input must cover, unless `min_quality` is lower.
MIN_INPUT_COVERAGE = 0.5


class Tower:
    """One site with all its records. It screens each quantity once, and only if it is needed."""

    def __init__(
        self,
        site: str,
        records: list[Record],
        properties: Properties,
        request: Request,
        screening_log: ScreeningLog,
    ) -> None:
        self._site = site
        self._properties = properties
        self._request = request
        self._screening_log = screening_log
        self._utc_offset = properties.get("utc_offset")
        self._records = [
            replace(record, timing=record.timing.in_local_time(self._utc_offset))
            for record in _usable_records(records, request)
        ]
        self._roles = {name for record in self._records for name in record.values}
        # Times stay in UTC only if the site's UTC offset is not known.
        self._in_utc = any(record.timing.in_utc for record in self._records)
        self._screened_by_role: dict[str, pd.Series] = {}

    def table(self) -> pd.DataFrame:
        """`time` and the wanted columns, within the job's dates. Empty if the site is dropped."""
        request = self._request
        self._check_time_zones()
        columns = {name: self._variable(name) for name in request.variables}
        columns |= {key: self._input(key) for key in request.columns}
        self._report_corrections()
        with_values = {
            name: values for name, values in columns.items() if values is not None and len(values)
        }
        if not with_values:
            return pd.DataFrame()
        table = pd.DataFrame(with_values).sort_index().dropna(how="all")
        table = self._with_time_columns(table.reindex(columns=list(columns)))
        table = table[request.window.contains(table["time"].to_numpy())]
        for key, column in request.columns.items():
            site_constant = self._properties.get(input_key(key), self._properties.get(column.name))
            if key not in with_values and site_constant is not None:
                table = table.assign(**{key: site_constant})
        return self._apply_site_rules(table)

    def _report_corrections(self) -> None:
        """Log the corrections that bear on the result, so that other jobs keep their versions."""
        request = self._request
        margin = (max(NEARBY_DAYS) + 2) * DAY  # gaps are filled from nearby days
        near = Window(request.window.start - margin, request.window.end + margin)
        # A Bowen-ratio factor comes from the site's whole record.
        has_all_terms = {"le", "h", "rn", "g"} <= self._screened_by_role.keys()
        uses_whole_record = has_all_terms and request.source.closure in ("auto", "bowen")
        for record in self._records:
            for name in (*self._screened_by_role, *map(input_key, request.columns)):
                for correction, times in record.corrected.get(name, ()):
                    if uses_whole_record or near.contains(times).any():
                        self._screening_log.corrections.add(correction)

    def _check_time_zones(self) -> None:
        request = self._request
        in_local_time = [
            record
            for record in self._records
            if record.timing.is_within_a_day and not record.timing.in_utc
        ]
        needs_utc = self._in_utc or (request.step == "instant" and not request.native_resolution)
        if in_local_time and self._utc_offset is None and needs_utc:
            raise InputError(
                f"{in_local_time[0].file}: times are taken as local standard time, and the offset "
                f"of {self._site} from UTC is not known. Give `utc_offset` in the site table or "
                "under `towers`; if the times are UTC, name their column as `time_utc` under "
                "`towers.columns`."
            )
        if self._in_utc and request.step != "instant":
            self._screening_log.note(
                self._site, "times are UTC with no `utc_offset`, so days are too"
            )

    def _variable(self, name: str) -> pd.Series | None:
        """A requested variable's value in each good step."""
        if name == "le":
            values = self._corrected_flux("le")
            if values is None and "et" in self._roles:
                values = self._screened("et") * WATTS_PER_MM_A_DAY
        elif name == "h":
            values = self._corrected_flux("h")
        elif name in self._roles:
            values = self._screened(name)
        elif name == "et":
            latent_heat = self._corrected_flux("le")
            values = None if latent_heat is None else latent_heat / WATTS_PER_MM_A_DAY
        else:
            values = None
        if values is None:
            self._screening_log.warn(self._site, f"there are no values of {name}")
            return None
        return self._in_steps(self._screen_for(name), values)

    def _corrected_flux(self, flux: str) -> pd.Series | None:
        """`le` or `h`, after the energy-balance correction."""
        source = self._request.source
        closure = source.closure
        if flux in source.columns and f"{flux}_corrected" in self._roles:
            closure = "auto"  # the user named a column that is corrected already
        balance = EnergyBalance(self._site, self._roles, self._screened, self._screening_log)
        values = balance.corrected_flux(flux, closure)
        if closure == "auto":
            self._warn_of_uncorrected_files(flux)
        return values

    def _warn_of_uncorrected_files(self, flux: str) -> None:
        corrected = f"{flux}_corrected"
        if corrected in self._roles and any(
            flux in record.values and corrected not in record.values for record in self._records
        ):
            self._screening_log.warn(
                self._site,
                f"only some of a site's files have a corrected {flux}, and the others are not "
                "used. `closure: bowen` uses them all",
            )

    def _screened(self, role: str) -> pd.Series:
        """A role's good days, or its good rows for the step `instant`."""
        if role not in self._screened_by_role:
            name = uncorrected(role)
            parts = self._gather(role)
            screen = self._screen_for(name)
            if not self._request.is_wanted(role):
                # The user hears only of the result's own values, so this log is thrown away.
                screen = replace(screen, screening_log=ScreeningLog(self._request.window))
            lacks_flags = any(np.isnan(part.good_share).any() for part in parts)
            if lacks_flags and self._request.source.min_quality:
                screen.screening_log.note(
                    self._site, f"{name}: no quality flags, so values are kept"
                )
            self._screened_by_role[role] = self._good_days_or_rows(screen, parts)
        return self._screened_by_role[role]

    def _input(self, key: str) -> pd.Series | None:
        """A job input's value in each step, if the tower's files have it."""
        column = self._request.columns[key]
        parts = self._gather(input_key(key))
        if not parts:
            return None
        if column.categorical:
            return most_frequent(parts, self._request.step)
        coverage = min(self._request.source.min_quality, MIN_INPUT_COVERAGE)
        screen = replace(self._screen_for(key), min_quality=coverage)
        keep_partial = column.variable is None or column.variable.name in _WITHOUT_DIURNAL_CYCLE
        return self._in_steps(screen, self._good_days_or_rows(screen, parts, keep_partial))

    def _gather(self, name: str) -> list[Series]:
        preference = FINEST_FIRST if self._request.step == "instant" else DAYS_FIRST
        return gather_series(self._site, self._records, name, preference, self._screening_log)

    def _screen_for(self, name: str) -> Screen:
        request = self._request
        return Screen(
            self._site, name, request.source.min_quality, request.min_days, self._screening_log
        )

    def _good_days_or_rows(
        self, screen: Screen, parts: list[Series], keep_partial: bool = False
    ) -> pd.Series:
        if self._request.step == "instant":
            good_parts = map(screen.good_rows, parts)
            pieces = [pd.Series(part.values, part.timing.starts) for part in good_parts]
        else:
            pieces = [screen.good_days(part, keep_partial) for part in parts]
        if not pieces:
            return pd.Series([], np.array([], SECONDS), float)
        joined = pieces[0] if len(pieces) == 1 else pd.concat(pieces)
        return joined if joined.index.is_unique else joined.groupby(level=0).mean()

    def _in_steps(self, screen: Screen, values: pd.Series) -> pd.Series:
        step = self._request.step
        return values if step == "instant" else screen.good_steps(values, step)

    def _with_time_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """Replace the table's index by the result's time columns."""
        times = table.index.to_numpy().astype(SECONDS)
        if self._request.native_resolution:
            columns = {
                "time": times,
                "time_utc": self._to_utc(times),
                "seconds": self._row_seconds(times),
            }
        elif self._request.step == "instant":
            columns = {"time": self._to_utc(times)}
        else:
            columns = {"time": times}
        return pd.concat([pd.DataFrame(columns), table.reset_index(drop=True)], axis=1)

    def _to_utc(self, times: np.ndarray) -> np.ndarray:
        if self._utc_offset is None and not self._in_utc:
            return np.full_like(times, NOT_A_TIME)
        return times - hours(self._utc_offset or 0)

    def _row_seconds(self, times: np.ndarray) -> np.ndarray:
        """The length of the shortest row that starts at each time."""
        lengths = pd.concat(
            pd.Series(record.timing.seconds, record.timing.starts) for record in self._records
        )
        return lengths.groupby(level=0).min().reindex(times).to_numpy()

    def _apply_site_rules(self, table: pd.DataFrame) -> pd.DataFrame:
        """Empty the table if the site is irrigated or has too few steps."""
        request = self._request
        is_observed = table[list(request.variables)].notna().any(axis=1)
        observed_times = table["time"][is_observed].to_numpy()
        if self._properties.get("irrigated") and not request.source.keep_irrigated:
            rule = "irrigated site"
        elif request.variables and len(observed_times) < request.min_steps:
            rule = f"site with fewer than {request.min_steps} records"
        else:
            return table
        self._screening_log.count_removed(self._site, rule, step_name(request.step), observed_times)
        return table[:0]


def _usable_records(records: list[Record], request: Request) -> list[Record]:
    """The records whose resolution fits the step. Any other must have nothing that they lack."""
    step = request.step
    resolutions = FINEST_FIRST if request.native_resolution else _RESOLUTIONS_BY_STEP[step]
    usable = [record for record in records if record.timing.resolution in resolutions]
    available = {name for record in usable for name in record.values}
    for record in records:
        is_redundant = usable and available >= set(record.values)
        if record.timing.resolution in resolutions or is_redundant:
            continue
        if record.timing.resolution == "moment":
            raise InputError(
                f"{record.file}: its rows are single moments at uneven times, which give no "
                f"mean over a {step_name(step)}. Use the step `instant`."
            )
        raise InputError(
            f"{record.file}: each row covers a {record.timing.resolution}, which is too long "
            f"for the step `{step}`. Use a longer step or a finer file."
        )
    return usable
