"""The entry points: tower files in, screened tables out."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import MappingProxyType

import pandas as pd

from cloudflux import storage
from cloudflux.errors import InputError, about
from cloudflux.job.towers import MEASURED_ROLES, PROPERTY_ROLES, TowerSource
from cloudflux.periods import SECONDS, Step
from cloudflux.tables.archives import TABLE_NAME, File, unpack
from cloudflux.tables.opening import open_sheet, working_on
from cloudflux.tables.sheet import key_of, no_such_column
from cloudflux.towers.batches import Batch, read_batches
from cloudflux.towers.column import Column
from cloudflux.towers.downloads import choose
from cloudflux.towers.request import Request
from cloudflux.towers.screening_log import Removal, ScreeningLog
from cloudflux.towers.sites import Properties, read_site_table, site_frame
from cloudflux.wording import listing, suggestion

log = logging.getLogger(__name__)

_NO_COLUMNS: Mapping[str, Column] = MappingProxyType({})
_BIF_NAME = re.compile(r"_(BIF|SITEINFO)[_.]", re.IGNORECASE)


@dataclass(frozen=True)
class Towers:
    """`table` has a row per site and step, sorted, and `sites` a row for each site in it.

    A site with no observation left is in neither. At the other sites, a row without an
    observation stays if it has a value of one of the `columns`.
    """

    table: pd.DataFrame
    sites: pd.DataFrame
    removed: list[Removal]
    notes: list[str]
    files: list[str]
    corrections: frozenset[str] = frozenset()  # those of `releases.CORRECTIONS` that apply


def read_towers(
    source: TowerSource,
    variables: Sequence[str],
    step: Step,
    *,
    columns: Mapping[str, Column] = _NO_COLUMNS,
    start: str | None = None,
    end: str | None = None,
) -> Towers:
    """Screened and closed means of `variables` per step, with the inputs in `columns`.

    `time` is the step's first day in local standard time; for `instant`, the row's start in UTC.
    """
    return _read(Request(source, tuple(variables), step, columns, start, end))


def read_tower_rows(
    source: TowerSource,
    roles: Sequence[str],
    *,
    columns: Mapping[str, Column] = _NO_COLUMNS,
    start: str | None = None,
    end: str | None = None,
) -> Towers:
    """Screened and closed rows at the files' own resolution, with no gap filled.

    `roles` are fluxes, `g` or `shortwave`; one that the files lack is an error only if it is the
    first. `time` is the row's start in local standard time, `time_utc` the same in UTC, and
    `seconds` the row's length, 0 for a moment. Without a site's `utc_offset`, `time_utc` is NaT,
    unless its file is in UTC: then both are UTC.
    """
    return _read(Request(source, tuple(roles), "instant", columns, start, end, native=True))


def _read(request: Request) -> Towers:
    for name in request.variables:
        if name not in MEASURED_ROLES:
            raise InputError(f"towers do not give {name!r}. {suggestion(name, MEASURED_ROLES)}")
    source, account = request.source, ScreeningLog(request.window)
    with about("towers.sites"):
        site_files = _files([source.sites]) if source.sites else []
        site_files = [file for file in site_files if _BIF_NAME.search(file.name)] or site_files
    with about("towers.files"):
        found = [file for file in _files(source.files) if file not in site_files]
        found = choose(found, finest=request.step == "instant")
        files = [file for file in found if not _BIF_NAME.search(file.name)]
        if not files:
            raise InputError("these describe sites and hold no fluxes. Give them as `sites`.")
    site_files = [file for file in found if file not in files] + site_files
    site_table, site_header = _site_table(site_files, request, account)
    batches = read_batches(files, request, site_table)
    _check_columns(request, batches, site_header)
    for batch in batches:
        account.add(batch.account)
    properties = {site: each for batch in batches for site, each in batch.properties.items()}
    tables = {site: each for batch in batches for site, each in batch.tables.items() if len(each)}
    _check_places({site: properties[site] for site in tables}, source, account)
    for warning in account.warnings:
        log.warning("towers: %s", warning)
    return Towers(
        _joined(tables, request),
        site_frame(properties, sorted(tables)),
        account.removals,
        account.notes,
        list(dict.fromkeys(file.url for file in files + site_files)),
        frozenset(account.corrections),
    )


def _files(patterns: Sequence[str]) -> list[File]:
    urls = []
    for url in storage.expand(storage.absolute(pattern) for pattern in patterns):
        if storage.is_local(url) and Path(url).is_dir():
            inside = [str(p) for p in sorted(Path(url).iterdir()) if TABLE_NAME.fullmatch(p.name)]
            if not inside:
                raise InputError(f"the folder {url} holds no tower file. Check the path.")
            urls += inside
        else:
            urls.append(url)
    files = map(File, dict.fromkeys(urls))
    return [table for file in files for table in working_on(file, partial(unpack, file))]


def _site_table(
    files: list[File], request: Request, account: ScreeningLog
) -> tuple[dict[str, Properties], list[str]]:
    """Later files override earlier ones."""
    sites: dict[str, Properties] = {}
    header: list[str] = []
    for file in files:
        sheet = working_on(file, partial(open_sheet, file, request.table_kind))
        table, names = working_on(file, partial(read_site_table, sheet, request, account))
        header += names
        for key, properties in table.items():
            sites[key] = sites.get(key, {}) | properties
    return sites, header


def _check_columns(request: Request, batches: list[Batch], site_header: list[str]) -> None:
    """One file may lack a column, as a Met file lacks fluxes, but not all of them."""
    header = list(dict.fromkeys(name for batch in batches for name in batch.header))
    keys = set(map(key_of, header + site_header))
    where = listing((file.name for batch in batches for file in batch.files), 3)
    with about(where):
        for role, name in request.source.columns.items():
            if key_of(name) not in keys:
                raise no_such_column(name, f"towers.columns.{role}", header + site_header)
        for key, column in request.columns.items():
            if key_of(column.name) not in keys and column.name not in PROPERTY_ROLES:
                raise no_such_column(column.name, f"{key}.column", header + site_header)
        roles = {role.removesuffix("_corrected") for batch in batches for role in batch.roles}
        if roles & {"le", "et"} or (
            request.source.closure == "residual" and roles >= {"rn", "g", "h"}
        ):
            roles |= {"le", "et"}
        for name in request.variables[:1] if request.native else request.variables:
            if name not in roles:
                raise InputError(
                    f"no column is known to hold {name}, among {listing(header, 24)}. Name it as "
                    f"`{name}` under `towers.columns` (on the command line, --column {name}=NAME)."
                )


def _check_places(
    sites: Mapping[str, Properties], source: TowerSource, account: ScreeningLog
) -> None:
    """Coordinates are expected once a site table is given or some tower has them."""
    lacking = [site for site, each in sites.items() if each["lat"] is None]
    if source.sites or len(lacking) < len(sites):
        for site in lacking:
            if not sites[site].get("refused_place"):
                account.warn(site, "no coordinates: add `lat` and `lon` to the site table")


def _joined(tables: Mapping[str, pd.DataFrame], request: Request) -> pd.DataFrame:
    times = {"time": SECONDS} | ({"time_utc": SECONDS, "seconds": "f8"} if request.native else {})
    kinds = {"site": "str", **times, **dict.fromkeys(request.variables, "f8")}
    kinds |= {key: "O" if each.categorical else "f8" for key, each in request.columns.items()}
    if not tables:
        return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})
    parts = [tables[site].assign(site=site) for site in sorted(tables)]
    table = pd.concat(parts, ignore_index=True)[list(kinds)].astype(kinds)
    for key, column in request.columns.items():
        if column.categorical:
            codes = pd.to_numeric(table[key], errors="coerce")
            if codes.count() == table[key].count():
                table[key] = codes.astype(float)
    return table
