"""One site's records, to its rows of the result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cloudflux.errors import InputError
from cloudflux.periods import SECONDS
from cloudflux.tables.timestamps import NOT_A_TIME
from cloudflux.tables.timing import hours
from cloudflux.towers.closure import Balance
from cloudflux.towers.records import Record
from cloudflux.towers.request import Request
from cloudflux.towers.screening import STEP_NAMES, Screen, most_frequent
from cloudflux.towers.screening_log import ScreeningLog
from cloudflux.towers.series import FINEST_FIRST, FOR_STEPS, Series, gather
from cloudflux.towers.sites import Properties, input_key
from cloudflux.variables import WATTS_PER_MM_A_DAY

_RESOLUTIONS = {
    "instant": ("moment", "subdaily"),
    "day": ("subdaily", "day"),
    "8day": ("subdaily", "day", "week"),
    "month": ("subdaily", "day", "week", "month"),
    "year": ("subdaily", "day", "week", "month", "year"),
}
_WITHOUT_DAILY_CYCLE = ("lai", "elevation", "land_fraction")
INPUT_COVERAGE = 0.5


class Tower:
    """Screens each quantity once, and only if it is needed."""

    def __init__(
        self, site: str, records: list[Record], properties: Properties, request: Request,
        account: ScreeningLog,
    ) -> None:  # fmt: skip
        self._site, self._properties = site, properties
        self._request, self._account = request, account
        self._offset = properties.get("utc_offset")
        self._records = [
            replace(record, timing=record.timing.in_local_time(self._offset))
            for record in self._usable(records)
        ]
        self._roles = {name for record in self._records for name in record.values}
        self._in_utc = any(record.timing.in_utc for record in self._records)
        self._screened_roles: dict[str, pd.Series] = {}

    def table(self) -> pd.DataFrame:
        """`time` and the wanted columns, within the job's dates. Empty if the site is dropped."""
        request = self._request
        self._check_clock()
        columns = {name: self._variable(name) for name in request.variables}
        columns |= {key: self._input(key) for key in request.columns}
        found = {name: each for name, each in columns.items() if each is not None and len(each)}
        if not found:
            return pd.DataFrame()
        table = pd.DataFrame(found).sort_index().dropna(how="all")
        table = self._timed(table.reindex(columns=list(columns)))
        times = table["time"].to_numpy()
        table = table[(times >= request.window[0]) & (times < request.window[1])]
        for key, column in request.columns.items():
            constant = self._properties.get(input_key(key), self._properties.get(column.name))
            if key not in found and constant is not None:
                table = table.assign(**{key: constant})
        return table if self._is_kept(table) else table[:0]

    def _usable(self, records: list[Record]) -> list[Record]:
        step = self._request.step
        allowed = FINEST_FIRST if self._request.native else _RESOLUTIONS[step]
        usable = [record for record in records if record.timing.resolution in allowed]
        given = {name for record in usable for name in record.values}
        for record in records:
            if record.timing.resolution in allowed or (usable and given >= set(record.values)):
                continue
            if record.timing.resolution == "moment":
                raise InputError(
                    f"{record.file}: its rows are single moments at uneven times, which give no "
                    f"mean over a {STEP_NAMES.get(step, step)}. Use the step `instant`."
                )
            raise InputError(
                f"{record.file}: each row covers a {record.timing.resolution}, which is too long "
                f"for the step `{step}`. Use a longer step or a finer file."
            )
        return usable

    def _check_clock(self) -> None:
        request = self._request
        local = [each for each in self._records if each.timing.is_within_a_day]
        local = [each for each in local if not each.timing.in_utc]
        needs_utc = self._in_utc or (request.step == "instant" and not request.native)
        if local and self._offset is None and needs_utc:
            raise InputError(
                f"{local[0].file}: times are taken as local standard time, and the offset of "
                f"{self._site} from UTC is not known. Give `utc_offset` in the site table or "
                "under `towers`; if the times are UTC, name their column as `time_utc` under "
                "`towers.columns`."
            )
        if self._in_utc and request.step != "instant":
            self._account.note(self._site, "times are UTC with no `utc_offset`, so days are too")

    def _variable(self, name: str) -> pd.Series | None:
        balance = Balance(self._site, self._roles, self._screened, self._account)
        closure = self._request.source.closure
        if name in ("le", "h") or (name == "et" and "et" not in self._roles):
            flux = "h" if name == "h" else "le"
            if flux in self._request.source.columns and f"{flux}_corrected" in self._roles:
                closure = "auto"  # the user named a corrected column, which is closed already
            values = balance.closed(flux, closure)
            if closure == "auto":
                self._point_out_uncorrected(flux)
            if name == "et" and values is not None:
                values = values / WATTS_PER_MM_A_DAY
            elif name == "le" and values is None and "et" in self._roles:
                values = self._screened("et") * WATTS_PER_MM_A_DAY
        else:
            values = self._screened(name) if name in self._roles else None
        if values is None:
            self._account.warn(self._site, f"there are no values of {name}")
            return None
        return self._in_steps(self._screen(name), values)

    def _point_out_uncorrected(self, flux: str) -> None:
        corrected = f"{flux}_corrected"
        if corrected in self._roles and any(
            flux in record.values and corrected not in record.values for record in self._records
        ):
            self._account.warn(
                self._site,
                f"only some of a site's files have a corrected {flux}, and the others are not "
                "used. `closure: bowen` uses them all",
            )

    def _screened(self, role: str) -> pd.Series:
        """Good days; or good rows, for `instant`."""
        if role not in self._screened_roles:
            name, parts = role.removesuffix("_corrected"), self._gather(role)
            screen = self._screen(name)
            if not self._request.is_wanted(role):  # the account is of the result's own values
                screen = replace(screen, account=ScreeningLog(self._request.window))
            unflagged = any(np.isnan(part.good).any() for part in parts)
            if unflagged and self._request.source.min_quality:
                screen.account.note(self._site, f"{name}: no quality flags, so values are kept")
            self._screened_roles[role] = self._days_or_rows(screen, parts)
        return self._screened_roles[role]

    def _input(self, key: str) -> pd.Series | None:
        column, parts = self._request.columns[key], self._gather(input_key(key))
        if not parts:
            return None
        if column.categorical:
            return most_frequent(parts, self._request.step)
        coverage = min(self._request.source.min_quality, INPUT_COVERAGE)
        screen = replace(self._screen(key), min_quality=coverage)
        partial = column.variable is None or column.variable.name in _WITHOUT_DAILY_CYCLE
        return self._in_steps(screen, self._days_or_rows(screen, parts, partial))

    def _gather(self, name: str) -> list[Series]:
        order = FINEST_FIRST if self._request.step == "instant" else FOR_STEPS
        return gather(self._site, self._records, name, order, self._account)

    def _screen(self, name: str) -> Screen:
        quality, days = self._request.source.min_quality, self._request.min_days
        return Screen(self._site, name, quality, days, self._account)

    def _days_or_rows(
        self, screen: Screen, parts: list[Series], keep_partial: bool = False
    ) -> pd.Series:
        if self._request.step == "instant":
            pieces = [pd.Series(p.values, p.timing.starts) for p in map(screen.rows, parts)]
        else:
            pieces = [screen.days(part, keep_partial) for part in parts]
        if not pieces:
            return pd.Series([], np.array([], SECONDS), float)
        joined = pieces[0] if len(pieces) == 1 else pd.concat(pieces)
        return joined if joined.index.is_unique else joined.groupby(level=0).mean()

    def _in_steps(self, screen: Screen, values: pd.Series) -> pd.Series:
        step = self._request.step
        return values if step == "instant" else screen.steps(values, step)

    def _timed(self, table: pd.DataFrame) -> pd.DataFrame:
        times = table.index.to_numpy().astype(SECONDS)
        columns = {"time": times}
        if self._request.step == "instant":
            utc = np.full_like(times, NOT_A_TIME)
            if self._in_utc or self._offset is not None:
                utc = times - hours(self._offset or 0)
            columns = {"time": utc}
            if self._request.native:
                columns = {"time": times, "time_utc": utc, "seconds": self._seconds(times)}
        return pd.concat([pd.DataFrame(columns), table.reset_index(drop=True)], axis=1)

    def _seconds(self, times: np.ndarray) -> np.ndarray:
        lengths = pd.concat(pd.Series(r.timing.seconds, r.timing.starts) for r in self._records)
        return lengths.groupby(level=0).min().reindex(times).to_numpy()

    def _is_kept(self, table: pd.DataFrame) -> bool:
        request = self._request
        observed = table["time"][table[list(request.variables)].notna().any(axis=1)].to_numpy()
        if self._properties.get("irrigated") and not request.source.keep_irrigated:
            rule = "irrigated site"
        elif request.variables and len(observed) < request.min_records:
            rule = f"site with fewer than {request.min_records} records"
        else:
            return True
        self._account.remove(self._site, rule, STEP_NAMES.get(request.step, request.step), observed)
        return False
