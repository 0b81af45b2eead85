"""From one sheet to a record per site: the needed columns, converted, at the file's resolution."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cloudflux.errors import InputError
from cloudflux.tables.archives import File
from cloudflux.tables.cells import distinct, labels, numbers
from cloudflux.tables.sheet import Sheet
from cloudflux.tables.timing import Timing
from cloudflux.towers import conventions, declarations
from cloudflux.towers.column import Column
from cloudflux.towers.conventions import Flag
from cloudflux.towers.downloads import site_code_of
from cloudflux.towers.request import Request
from cloudflux.towers.screening_log import ScreeningLog
from cloudflux.towers.sites import (
    Properties,
    find_site_column,
    first_values,
    input_key,
    property_columns,
    property_values,
    site_key,
)
from cloudflux.towers.time_columns import TimeColumns
from cloudflux.variables import VARIABLES

# The steady-state and turbulence tests of Mauder and Foken (2004): class 2 is to be discarded.
FAILED_TEST = 2
_ENDS_WARNING = (
    "times are read as the starts of their periods, but run as ends would, from just after "
    "midnight to midnight. If they are ends, name their column as `time_end`"
)


@dataclass
class Record:
    """Values by role or `input_key`, and for flagged roles each row's share of good data."""

    site: str
    file: File
    timing: Timing
    properties: Properties
    values: dict[str, np.ndarray] = field(default_factory=dict)
    good: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class _Choice:
    columns: list[int]
    flags: list[Flag]


class RecordReader:
    """Decides from the header which columns to load, then splits them by site."""

    def __init__(self, file: File, sheet: Sheet, clock: TimeColumns, request: Request) -> None:
        self._file, self._sheet, self._clock, self._request = file, sheet, clock, request
        named = request.source.columns
        self._network = conventions.is_network_table(sheet)
        self._fluxdatakit = conventions.is_fluxdatakit(sheet, file.name)
        self._site = find_site_column(sheet, named)
        if "site" in named and not (conventions.declared_site(sheet) or site_code_of(file)):
            self._site = sheet.require(named["site"], "site")
        self._properties = property_columns(sheet, named)
        self._choices = self._find_choices()
        self._inputs = request.input_columns(sheet)
        self._cells: dict[int, pa.Array] = {}
        self._numbers = cache(self._parse_numbers)

    @property
    def roles(self) -> set[str]:
        return set(self._choices)

    def read(self, account: ScreeningLog) -> list[Record]:
        sheet, request = self._sheet, self._request
        self._load()
        starts, ends = self._clock.stamps(sheet, self._cells, request.source.date_order)
        dated = ~np.any([np.isnat(each.times) for each in (starts, ends) if each], axis=0)
        self._check_undated(dated, account)
        sites = self._rows_by_site(dated, account)
        timings = self._clock.timings(starts, ends, list(sites.values()), request.step)
        properties = {
            role: property_values(sheet, role, index, self._cells[index])
            for role, index in self._properties.items()
        }
        classes = {
            key: self._classes(key, index, account)
            for key, index in self._inputs.items()
            if request.columns[key].categorical
        }
        records = []
        for (site, rows), (timing, offset) in zip(sites.items(), timings, strict=True):
            if (timing.ends < timing.starts).any():
                raise InputError(f"a row of {site} ends before it starts. Check the time columns.")
            if self._clock.may_mark_ends(sheet, timing):
                account.warn(site, _ENDS_WARNING)
            own = ({"utc_offset": offset} if offset else {}) | first_values(properties, rows)
            record = Record(site, self._file, timing, own)
            for role in self._choices:
                self._add_role(record, role, rows, account)
            for key, index in self._inputs.items():
                record.values[input_key(key)] = (
                    classes[key][rows]
                    if key in classes
                    else self._converted(record, key, request.columns[key], index, rows, account)
                )
            records.append(record)
        self._cells.clear()
        self._numbers.cache_clear()
        return records

    def _find_choices(self) -> dict[str, list[_Choice]]:
        sheet, source = self._sheet, self._request.source
        found = {}
        for role in self._request.roles:
            flux = role.removesuffix("_corrected")
            if name := source.columns.get(flux):
                index = sheet.find(name)
                corrected = index is not None and conventions.is_corrected_name(sheet.keys[index])
                groups = [[index]] if index is not None and corrected == (role != flux) else []
            elif flux in ("le", "et") and {"le", "et"} & set(source.columns):
                groups = []  # the other one was named, and is to be converted
            else:
                groups = conventions.candidates(sheet, role)
            if groups:
                found[role] = [_Choice(group, self._flags(role, group[0])) for group in groups]
        if self._network and "le" in found and "et" not in source.columns:
            found.pop("et", None)  # only LE has flags and can be closed
        return found

    def _flags(self, role: str, column: int) -> list[Flag]:
        source, key = self._request.source, f"{role.removesuffix('_corrected')}_qc"
        if not source.min_quality:
            return []
        if key in source.columns:
            return [Flag(self._sheet.require(source.columns[key], key), "qc")]
        return conventions.flags_of(self._sheet, role, column)

    def _load(self) -> None:
        choices = [choice for each in self._choices.values() for choice in each]
        self._cells = self._sheet.read(
            [
                *self._clock.columns.values(),
                *([] if self._site is None else [self._site]),
                *self._properties.values(),
                *self._inputs.values(),
                *(index for choice in choices for index in choice.columns),
                *(flag.column for choice in choices for flag in choice.flags),
            ]
        )
        time = next(iter(self._clock.columns.values()))
        if pa.types.is_string(self._cells[time].type):  # joined files repeat their header
            is_data = pc.not_equal(self._cells[time], self._sheet.header[time]).fill_null(True)
            if not pc.all(is_data).as_py():
                self._cells = {index: each.filter(is_data) for index, each in self._cells.items()}

    def _parse_numbers(self, index: int) -> np.ndarray:
        return numbers(self._cells[index], self._sheet.header[index], self._sheet.decimal_mark)

    def _check_undated(self, dated: np.ndarray, account: ScreeningLog) -> None:
        if not dated.any():
            raise InputError("it has a header but no dated rows. Check the file.")
        if dated.all():
            return
        for choices in self._choices.values():
            if np.isfinite(self._numbers(choices[0].columns[0])[~dated]).any():
                account.warn(self._file.name, "rows that have values but no time are left out")

    def _rows_by_site(self, dated: np.ndarray, account: ScreeningLog) -> dict[str, np.ndarray]:
        rows = np.flatnonzero(dated)
        if self._site is None or self._numbers_the_rows(self._site):
            if not (site := conventions.declared_site(self._sheet) or site_code_of(self._file)):
                site = self._file.stem
                account.note(site, "a table with no `site` column is one site, named as its file")
            return {site: rows}
        names, codes = distinct(self._cells[self._site])
        spellings: dict[str, str] = {}
        names = [spellings.setdefault(site_key(name), name) for name in names]
        groups = pd.Series(rows).groupby(np.array(names, object)[codes[rows]]).indices
        if "" in groups:
            raise InputError(
                f"{self._sheet.header[self._site]!r} is empty in data row "
                f"{rows[groups[''][0]] + 1}. Name the site in every row."
            )
        return {str(name): rows[positions] for name, positions in groups.items()}

    def _numbers_the_rows(self, index: int) -> bool:
        if self._sheet.keys[index] != "id" or "site" in self._request.source.columns:
            return False
        names, codes = distinct(self._cells[index])
        return len(names) == len(codes) and all(map(str.isdecimal, names))

    def _add_role(self, record: Record, role: str, rows: np.ndarray, account: ScreeningLog) -> None:
        flux, header = role.removesuffix("_corrected"), self._sheet.header
        for choice in self._choices[role]:
            if not any(np.isfinite(self._numbers(index)[rows]).any() for index in choice.columns):
                continue
            column = Column("", VARIABLES[flux], self._request.source.units.get(flux))
            parts = [
                self._converted(record, flux, replace(column, name=header[i]), i, rows, account)
                for i in choice.columns
            ]
            values = parts[0] if len(parts) == 1 else pd.DataFrame(parts).mean().to_numpy()
            record.values[role] = values
            self._add_flags(record, role, choice.flags, rows, account)
            name, choices = header[choice.columns[0]], self._choices[role]
            surprising = choice is not choices[0] or (len(choices) > 1 and name[-1].isdigit())
            if surprising and self._request.is_wanted(role):
                account.note(record.site, f"{flux} is read from {name}")
            return

    def _add_flags(
        self, record: Record, role: str, flags: list[Flag], rows: np.ndarray, account: ScreeningLog
    ) -> None:
        timing, shares = record.timing, []
        if not timing.is_within_a_day and any(flag.kind == "share" for flag in flags):
            flags = [flag for flag in flags if flag.kind == "share"]  # La Thuile has codes too
        for flag in flags:
            stored, values = self._numbers(flag.column)[rows], record.values[role]
            if np.isnan(stored).all():
                continue  # a table of many sites, of which this one has no flags
            if flag.kind == "test":
                failed = (stored >= FAILED_TEST) & np.isfinite(values)
                rule = f"{role}: failed the turbulence tests"
                if self._request.is_wanted(role):
                    account.remove(record.site, rule, timing.row_name, timing.starts[failed])
                record.values[role] = np.where(failed, np.nan, values)
                shares.append(np.ones(len(rows)))
            else:
                shares.append(flag.good_share(stored, timing, self._sheet.header[flag.column]))
        if shares:
            record.good[role] = np.min(shares, axis=0)

    def _converted(
        self, record: Record, name: str, column: Column, index: int, rows: np.ndarray,
        account: ScreeningLog,
    ) -> np.ndarray:  # fmt: skip
        timing, sheet = record.timing, self._sheet
        units = sheet.units(index) or conventions.format_units(
            sheet.keys[index], timing, self._network, self._fluxdatakit
        )
        is_input = column is self._request.columns.get(name)
        key = f"{name}.units" if is_input else f"towers.units.{name}"
        variable = column.variable
        if variable and variable.substance == "carbon" and not column.units:
            if units is None and timing.is_within_a_day:
                text = f"{column.name!r} has no units and is taken to be in {variable.units}"
                account.warn(record.site, f"{text}. If it is in µmol m-2 s-1, set `{key}`")
            elif self._fluxdatakit and not sheet.units(index):
                account.note(record.site, f"FluxDataKit file: carbon is read as {units}")
        stored = self._numbers(index)[rows]
        values = self._as_declared(record, name, column, index, stored, units, key, account)
        wild = column.implausible(values, key)
        if wild.any():
            rule = f"{name}: outside the plausible range"
            account.remove(record.site, rule, timing.row_name, timing.starts[wild])
            account.warn(record.site, f"implausible values of {column.name!r} are left out")
        return np.where(wild, np.nan, values)

    def _as_declared(
        self, record: Record, name: str, column: Column, index: int, stored: np.ndarray,
        units: str | None, key: str, account: ScreeningLog,
    ) -> np.ndarray:  # fmt: skip
        """Converted values, with the sign and the valid range that the file declares."""
        sheet, timing = self._sheet, record.timing
        signed = declarations.with_declared_sign(sheet, index, column)
        values = signed.convert(stored, units, timing, key)
        if signed is not column:
            account.corrections.add("tower-netcdf-positive")
            text = f"{column.name!r} is positive {signed.positive}ward in its file"
            account.note(record.site, f"{text}, so its sign is reversed")
        if declarations.needs_unsigned(sheet, index, stored):
            account.corrections.add("tower-netcdf-unsigned")
        invalid = declarations.is_out_of_range(sheet, index, column, stored) & np.isfinite(values)
        if invalid.any():
            rule = f"{name}: outside the file's valid range"
            account.remove(record.site, rule, timing.row_name, timing.starts[invalid])
            account.warn(
                record.site,
                f"values of {column.name!r} outside the file's valid range are left out",
            )
        if (invalid & ~column.is_outside_plausible_range(values)).any():
            account.corrections.add("tower-netcdf-valid-range")
        return np.where(invalid, np.nan, values)

    def _classes(self, key: str, index: int, account: ScreeningLog) -> np.ndarray:
        """A categorical input's labels, with None where the file or the job rules one out."""
        sheet, column = self._sheet, self._request.columns[key]
        classes = column.classes(labels(self._cells[index]))
        if sheet.packing(index):
            codes = self._numbers(index)
            if declarations.needs_unsigned(sheet, index, codes):
                account.corrections.add("tower-netcdf-unsigned")
            invalid = declarations.is_out_of_range(sheet, index, column, codes) & pd.notna(classes)
            if invalid.any():
                account.corrections.add("tower-netcdf-valid-range")
                classes[invalid] = None
        return classes
