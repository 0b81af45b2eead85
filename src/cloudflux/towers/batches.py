"""Read files in parallel, a site at a time, so that only screened steps stay in memory."""

import os
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from cloudflux.errors import InputError
from cloudflux.tables.archives import File
from cloudflux.tables.opening import open_sheet, working_on
from cloudflux.towers.downloads import site_code_of
from cloudflux.towers.records import Record, RecordReader
from cloudflux.towers.request import Request
from cloudflux.towers.screening_log import ScreeningLog
from cloudflux.towers.sites import Properties, settle, site_key
from cloudflux.towers.time_columns import TimeColumns
from cloudflux.towers.tower import Tower
from cloudflux.wording import listing

MAX_THREADS = 8  # each holds one site's half-hours


@dataclass
class Batch:
    """What came of files that were read together."""

    files: list[File]
    account: ScreeningLog
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    properties: dict[str, Properties] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)
    roles: set[str] = field(default_factory=set)


def read_batches(
    files: list[File], request: Request, site_table: Mapping[str, Properties]
) -> list[Batch]:
    """Batches that share no site.

    File names mostly tell which files belong together. Where a site still turns up in several
    batches, their files are read again as one.
    """
    groups: dict[str, list[File]] = {}
    for file in files:
        groups.setdefault(site_code_of(file) or str(file), []).append(file)
    read = partial(_read_batch, request=request, site_table=site_table)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(min(cores or 1, MAX_THREADS)) as pool:
        apart, entangled = _separate(list(pool.map(read, groups.values())))
        return apart + list(pool.map(read, entangled))


def _separate(batches: list[Batch]) -> tuple[list[Batch], list[list[File]]]:
    counts = Counter(site_key(site) for batch in batches for site in batch.tables)
    apart: list[Batch] = []
    joined: list[tuple[set[str], list[File]]] = []
    for batch in batches:
        shared = {key for key in map(site_key, batch.tables) if counts[key] > 1}
        if not shared:
            apart.append(batch)
            continue
        touching = [each for each in joined if each[0] & shared]
        joined = [each for each in joined if not each[0] & shared]
        files = [file for each in touching for file in each[1]] + batch.files
        joined.append((shared.union(*(each[0] for each in touching)), files))
    return apart, [files for _, files in joined]


def _read_batch(files: list[File], request: Request, site_table: Mapping[str, Properties]) -> Batch:
    batch = Batch(files, ScreeningLog(request.window))
    by_site: dict[str, list[Record]] = {}
    for file in files:
        for record in working_on(file, partial(_read_file, file, request, batch)):
            by_site.setdefault(site_key(record.site), []).append(record)
    for key, records in by_site.items():
        site = records[0].site
        own: Properties = {"utc_offset": request.source.utc_offset}
        for record in reversed(records):
            own |= record.properties
        properties = settle(site, site_table.get(key, {}), own, batch.account)
        batch.properties[site] = properties
        batch.tables[site] = Tower(site, records, properties, request, batch.account).table()
    return batch


def _read_file(file: File, request: Request, batch: Batch) -> list[Record]:
    sheet = open_sheet(file, request.table_kind)
    if clock := TimeColumns.of(sheet, request.source.columns):
        reader = RecordReader(file, sheet, clock, request)
        batch.header += sheet.header
        batch.roles |= reader.roles
        records = reader.read(batch.account)
        for warning in sheet.warnings:
            batch.account.warn(file.name, warning)
        return records
    if file.members:
        batch.account.note(file.name, "a file in an archive has no time column and is skipped")
        return []
    raise InputError(
        f"it has no time column among {listing(sheet.header)}. Name it as `time` under "
        "`towers.columns` (on the command line, --column time=NAME). A table of sites belongs "
        "under `towers.sites`."
    )
