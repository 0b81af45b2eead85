"""Where each tower stands and what grows there: from a site table, a BIF or the tower's file."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cloudflux.errors import InputError
from cloudflux.tables.cells import labels, numbers, texts
from cloudflux.tables.sheet import Sheet
from cloudflux.towers.conventions import PROPERTY_NAMES, SITE_NAMES
from cloudflux.towers.igbp import igbp_name
from cloudflux.towers.request import Request
from cloudflux.towers.screening_log import ScreeningLog
from cloudflux.units import conversion
from cloudflux.variables import DRIVERS
from cloudflux.wording import listing

Properties = dict[str, Any]
COLUMNS = ("lat", "lon", "igbp", "elevation", "utc_offset")
# Legal time is up to three hours from solar time, as in western China.
MAX_HOURS_FROM_SOLAR_TIME = 3.5

_YES = {"1", "1.0", "true", "t", "yes", "y", "x", "irrigated"}
_NO = {"0", "0.0", "false", "f", "no", "n", "rainfed", "rain-fed"}
_ANGLE = re.compile(
    r"([NSEW])?\s*([-−])?(\d+(?:[.,]\d+)?)\s*[°º]?\s*(?:(\d+(?:[.,]\d+)?)\s*['′’]\s*)?"
    r"(?:(\d+(?:[.,]\d+)?)\s*(?:\"|″|”|''))?\s*([NSEW])?"
)


def site_key(name: str) -> str:
    """Tables often differ in letter case, the kind of dash, or how accents are stored."""
    return re.sub("[‐‑–−]", "-", unicodedata.normalize("NFKC", name)).casefold()


def input_key(name: str) -> str:
    """Where a job input's values are kept, apart from a role of the same name."""
    return f"input:{name}"


def find_site_column(sheet: Sheet, named: Mapping[str, str]) -> int | None:
    if "site" in named and (found := sheet.find(named["site"])) is not None:
        return found
    return sheet.first(SITE_NAMES)


def property_columns(sheet: Sheet, named: Mapping[str, str]) -> dict[str, int]:
    found = {
        role: sheet.first([named[role], *keys] if role in named else keys)
        for role, keys in PROPERTY_NAMES.items()
    }
    return {role: index for role, index in found.items() if index is not None}


def property_values(sheet: Sheet, role: str, index: int, cells: pa.Array) -> np.ndarray:
    name = sheet.header[index]
    if role in ("igbp", "irrigated"):
        words = labels(cells)
        meanings = {
            word: igbp_name(word) if role == "igbp" else _truth(word, name) for word in set(words)
        }
        return np.array([meanings[word] for word in words], object)
    if pa.types.is_string(cells.type) and role != "elevation":
        encoded = texts(cells).dictionary_encode()
        plain = _plain_offset if role == "utc_offset" else _plain_angle
        cells = pa.array(map(plain, encoded.dictionary.to_pylist()), pa.string())
        cells = cells.take(encoded.indices)
        return numbers(cells, name, ".")
    values = numbers(cells, name, sheet.decimal_mark)
    if role == "elevation" and (units := sheet.units(index)) in ("ft", "feet", "km"):
        return conversion(units, DRIVERS["elevation"]).apply(values)
    return values


def first_values(columns: Mapping[str, np.ndarray], rows: np.ndarray) -> Properties:
    """Each property's first value in these rows."""
    present = {role: values[rows][pd.notna(values[rows])] for role, values in columns.items()}
    return {role: values[0] for role, values in present.items() if len(values)}


def read_site_table(
    sheet: Sheet, request: Request, account: ScreeningLog
) -> tuple[dict[str, Properties], list[str]]:
    """Properties and job inputs by `site_key`, and the names of the table's columns."""
    if {"site_id", "variable", "datavalue"} <= set(sheet.keys):
        sheet = _pivoted(sheet)
    site = find_site_column(sheet, request.source.columns)
    if site is None and (site := sheet.find("name")) is None:
        raise InputError(
            f"it has no column of site names among {listing(sheet.header)}. Call it `site`."
        )
    found = property_columns(sheet, request.source.columns)
    inputs = request.input_columns(sheet)
    cells = sheet.read([site, *found.values(), *inputs.values()])
    names = np.array(texts(cells[site]).to_pylist(), object)
    keep = (names != "") & (names != sheet.header[site])
    names, cells = names[keep], {index: each.filter(keep) for index, each in cells.items()}
    if not len(names):
        raise InputError("it names no site. Check the file.")
    for warning in sheet.warnings:
        account.warn("the site table", warning)
    columns = {role: property_values(sheet, role, i, cells[i]) for role, i in found.items()}
    for key, index in inputs.items():
        column = request.columns[key]
        if column.categorical:
            columns[input_key(key)] = column.classes(labels(cells[index]))
        else:
            stored = numbers(cells[index], column.name, sheet.decimal_mark)
            values = column.convert(stored, sheet.units(index), None, f"{key}.units")
            wild = column.implausible(values, f"{key}.units")
            columns[input_key(key)] = np.where(wild, np.nan, values)
    sites = {}
    for key, rows in pd.Series(names).groupby([site_key(n) for n in names]).indices.items():
        sites[str(key)] = first_values(columns, rows)
        if any(pd.Series(columns[role][rows]).nunique() > 1 for role in {"lat", "lon"} & {*found}):
            text = "the site table lists a site at several places: the first is used"
            account.warn(names[rows[0]], text)
    return sites, sheet.header


def settle(site: str, table: Properties, own: Properties, account: ScreeningLog) -> Properties:
    """The site table's properties over the files' own, without those that cannot be right."""
    merged = own | table
    lat, lon, offset = (merged.get(role) for role in ("lat", "lon", "utc_offset"))
    if offset is not None and not -12 <= offset <= 14:
        account.warn(site, "`utc_offset` is not in hours from -12 to 14, so it is ignored")
        offset = merged["utc_offset"] = None
    if lat is None or lon is None:
        return merged | {"lat": None, "lon": None}
    if abs(lat) > 90 or not -180 <= lon <= 360:
        fault = "look swapped" if abs(lon) <= 90 and abs(lat) <= 360 else "are out of range"
        account.warn(site, f"latitude and longitude {fault}, so they are ignored. Correct them")
        return merged | {"lat": None, "lon": None, "refused_place": True}
    mirrored = abs(own.get("lat", np.inf) - lon) + abs(own.get("lon", np.inf) - lat) < 0.2
    if (mirrored and abs(lat - lon) > 0.2) or (
        offset and not _suits(offset, lon) and _suits(offset, lat)
    ):
        account.warn(site, "latitude and longitude look swapped. Check them")
    elif offset and not _suits(offset, lon):
        account.warn(site, "the longitude does not suit the `utc_offset`. Check both signs")
    return merged | {"lon": lon - 360 if lon > 180 else lon}


def site_frame(properties: Mapping[str, Properties], names: Iterable[str]) -> pd.DataFrame:
    index = pd.Index(list(names), name="site", dtype=str)
    return pd.DataFrame(
        {
            role: pd.Series(
                [properties[name].get(role) for name in index],
                index,
                object if role == "igbp" else float,
            )
            for role in COLUMNS
        }
    )


def _suits(utc_offset: float, lon: float) -> bool:
    return abs((utc_offset - lon / 15 + 12) % 24 - 12) <= MAX_HOURS_FROM_SOLAR_TIME


def _pivoted(bif: Sheet) -> Sheet:
    """A BIF has a row per site and fact. Make each fact a column, with its first value."""
    positions = [bif.keys.index(key) for key in ("site_id", "variable", "datavalue")]
    cells = bif.read(positions)
    facts: dict[str, dict[str, str]] = {}
    for site, name, value in zip(*(texts(cells[i]).to_pylist() for i in positions), strict=True):
        if name.upper() == "DM_WATER" and value.lower().startswith("irrigation"):
            name, value = "irrigated", "yes"
        facts.setdefault(name, {}).setdefault(site, value)
    sites = list(dict.fromkeys(site for values in facts.values() for site in values))
    columns = [dict(zip(sites, sites, strict=True)), *facts.values()]
    return Sheet(
        ["site", *facts],
        lambda wanted: [
            pa.array([columns[index].get(site, "") for site in sites], pa.string())
            for index in wanted
        ],
        columns_key=bif.columns_key,
    )


def _truth(word: str | None, name: str) -> bool | None:
    if word is not None and word.lower() not in _YES | _NO:
        raise InputError(f"{name!r} has {word!r}. Write yes or no.")
    return None if word is None else word.lower() in _YES


def _plain_angle(word: str) -> str:
    """
    >>> _plain_angle("11°19′30″ W"), _plain_angle("47,117")
    ('-11.325', '47.117')
    """
    if not (match := _ANGLE.fullmatch(word.upper())):
        return word
    parts = (float((match[group] or "0").replace(",", ".")) for group in (3, 4, 5))
    degrees = sum(part / 60**power for power, part in enumerate(parts))
    negative = match[2] or (match[1] or match[6]) in ("S", "W")
    return repr(round(-degrees if negative else degrees, 10))


def _plain_offset(word: str) -> str:
    """
    >>> _plain_offset("UTC+09:30"), _plain_offset("-6")
    ('9.5', '-6')
    """
    text = re.sub(r"^(UTC|GMT)\s*", "", word.upper()).replace("−", "-") or ("0" if word else "")
    if match := re.fullmatch(r"([-+]?)(\d\d?):(\d\d)", text):
        return repr((int(match[2]) + int(match[3]) / 60) * (-1 if match[1] == "-" else 1))
    return text.replace(",", ".")
