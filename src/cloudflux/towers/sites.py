"""Where each tower stands and what grows there: from a site table, a BIF or the tower's file.

A BIF is the file in which FLUXNET and AmeriFlux describe their sites, with a row per site and fact.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cloudflux.errors import InputError
from cloudflux.tables.cells import parse_labels, parse_numbers, trimmed_text
from cloudflux.tables.sheet import Sheet
from cloudflux.towers.column import Column
from cloudflux.towers.conventions import PROPERTY_NAMES, SITE_NAMES
from cloudflux.towers.igbp import igbp_name
from cloudflux.towers.request import Request
from cloudflux.towers.screening_log import ScreeningLog
from cloudflux.units import conversion
from cloudflux.variables import DRIVERS
from cloudflux.wording import listing

# What is known of one site, by role (such as `lat`) or by `input_key`.
Properties = dict[str, Any]
# Legal time is up to three hours from solar time, as in western China.
MAX_HOURS_FROM_SOLAR_TIME = 3.5

_DEGREES_PER_HOUR = 15
_SAME_PLACE_DEGREES = 0.2
_RESULT_DTYPES = {
    "lat": float,
    "lon": float,
    "igbp": object,
    "elevation": float,
    "utc_offset": float,
}
_BIF_KEYS = ("site_id", "variable", "datavalue")
_YES = {"1", "1.0", "true", "t", "yes", "y", "x", "irrigated"}
_NO = {"0", "0.0", "false", "f", "no", "n", "rainfed", "rain-fed"}
_ANGLE = re.compile(
    r"(?P<hemisphere_before>[NSEW])?\s*(?P<minus>[-−])?"
    r"(?P<degrees>\d+(?:[.,]\d+)?)\s*[°º]?\s*"
    r"(?:(?P<minutes>\d+(?:[.,]\d+)?)\s*['′’]\s*)?"
    r"(?:(?P<seconds>\d+(?:[.,]\d+)?)\s*(?:\"|″|”|''))?\s*(?P<hemisphere_after>[NSEW])?"
)


def site_key(name: str) -> str:
    """A site's name without differences in letter case, the kind of dash, or stored accents."""
    return re.sub("[‐‑–−]", "-", unicodedata.normalize("NFKC", name)).casefold()


def input_key(name: str) -> str:
    """The key of a job input's values, which keeps them apart from a role of the same name."""
    return f"input:{name}"


def find_site_column(sheet: Sheet, named: Mapping[str, str]) -> int | None:
    """The column of site names. `named` is the job's `towers.columns`."""
    index = sheet.find(named["site"]) if "site" in named else None
    return sheet.find_first(SITE_NAMES) if index is None else index


def find_property_columns(sheet: Sheet, named: Mapping[str, str]) -> dict[str, int]:
    """The column of each property that the sheet has. `named` is the job's `towers.columns`."""
    indices = {
        role: sheet.find_first([named[role], *usual_names] if role in named else usual_names)
        for role, usual_names in PROPERTY_NAMES.items()
    }
    return {role: index for role, index in indices.items() if index is not None}


def parse_property(sheet: Sheet, role: str, index: int, cells: pa.Array) -> np.ndarray:
    """A property's value in each row: degrees, metres, hours, an IGBP abbreviation or a bool."""
    name = sheet.header[index]
    if role in ("igbp", "irrigated"):
        labels = parse_labels(cells)
        meanings = {
            label: igbp_name(label) if role == "igbp" else _parse_yes_or_no(label, name)
            for label in set(labels)
        }
        return np.array([meanings[label] for label in labels], object)
    if pa.types.is_string(cells.type) and role != "elevation":
        as_decimal = _offset_as_decimal if role == "utc_offset" else _angle_as_decimal
        encoded = trimmed_text(cells).dictionary_encode()
        decimals = pa.array(map(as_decimal, encoded.dictionary.to_pylist()), pa.string())
        return parse_numbers(decimals.take(encoded.indices), name, ".")
    values = parse_numbers(cells, name, sheet.decimal_mark)
    units = sheet.units(index)
    if role == "elevation" and units in ("ft", "feet", "km"):
        return conversion(units, DRIVERS["elevation"]).apply(values)
    return values


def first_values(columns: Mapping[str, np.ndarray], rows: np.ndarray) -> Properties:
    """Each property's first value in these rows."""
    present = {role: values[rows][pd.notna(values[rows])] for role, values in columns.items()}
    return {role: values[0] for role, values in present.items() if len(values)}


def read_site_table(
    sheet: Sheet, request: Request, screening_log: ScreeningLog
) -> tuple[dict[str, Properties], list[str]]:
    """Properties and job inputs by `site_key`, and the names of the table's columns."""
    if set(_BIF_KEYS) <= set(sheet.keys):
        sheet = _bif_as_site_table(sheet)
    site_column = _require_site_column(sheet, request.source.columns)
    property_columns = find_property_columns(sheet, request.source.columns)
    input_columns = request.input_columns(sheet)
    cells = sheet.read([site_column, *property_columns.values(), *input_columns.values()])

    names = np.array(trimmed_text(cells[site_column]).to_pylist(), object)
    is_site = (names != "") & (names != sheet.header[site_column])
    if not is_site.any():
        raise InputError("it names no site. Check the file.")
    names = names[is_site]
    cells = {index: column.filter(is_site) for index, column in cells.items()}
    for warning in sheet.warnings:
        screening_log.warn("the site table", warning)

    values = {
        role: parse_property(sheet, role, index, cells[index])
        for role, index in property_columns.items()
    }
    for key, index in input_columns.items():
        values[input_key(key)] = _parse_input(sheet, key, request.columns[key], index, cells[index])
    return _properties_by_site(names, values, screening_log), sheet.header


def merge_properties(
    site: str, from_table: Properties, from_files: Properties, screening_log: ScreeningLog
) -> Properties:
    """Merge a site's properties, and drop impossible ones. The site table overrides the files."""
    merged = from_files | from_table
    utc_offset = merged.get("utc_offset")
    if utc_offset is not None and not -12 <= utc_offset <= 14:
        screening_log.warn(site, "`utc_offset` is not in hours from -12 to 14, so it is ignored")
        utc_offset = merged["utc_offset"] = None
    lat, lon = merged.get("lat"), merged.get("lon")
    if lat is None or lon is None:
        return merged | {"lat": None, "lon": None}
    if abs(lat) > 90 or not -180 <= lon <= 360:
        problem = "look swapped" if abs(lon) <= 90 and abs(lat) <= 360 else "are out of range"
        screening_log.warn(
            site, f"latitude and longitude {problem}, so they are ignored. Correct them"
        )
        return merged | {"lat": None, "lon": None, "has_invalid_coordinates": True}
    offset_disagrees = utc_offset and not _offset_fits_longitude(utc_offset, lon)
    offset_fits_if_swapped = utc_offset and _offset_fits_longitude(utc_offset, lat)
    if _is_swapped_in_files(lat, lon, from_files) or (offset_disagrees and offset_fits_if_swapped):
        screening_log.warn(site, "latitude and longitude look swapped. Check them")
    elif offset_disagrees:
        screening_log.warn(site, "the longitude does not match the `utc_offset`. Check both signs")
    return merged | {"lon": lon - 360 if lon > 180 else lon}


def properties_table(properties: Mapping[str, Properties], sites: Iterable[str]) -> pd.DataFrame:
    """The properties of these sites, with a row per site."""
    index = pd.Index(list(sites), name="site", dtype=str)
    return pd.DataFrame(
        {
            role: pd.Series([properties[site].get(role) for site in index], index, dtype)
            for role, dtype in _RESULT_DTYPES.items()
        }
    )


def _require_site_column(sheet: Sheet, named: Mapping[str, str]) -> int:
    index = find_site_column(sheet, named)
    if index is None:
        index = sheet.find("name")
    if index is None:
        raise InputError(
            f"it has no column of site names among {listing(sheet.header)}. Call it `site`."
        )
    return index


def _parse_input(sheet: Sheet, key: str, column: Column, index: int, cells: pa.Array) -> np.ndarray:
    if column.categorical:
        return column.classes(parse_labels(cells))
    units_key = f"{key}.units"
    stored = parse_numbers(cells, column.name, sheet.decimal_mark)
    values = column.convert(stored, sheet.units(index), None, units_key)
    return np.where(column.implausible(values, units_key), np.nan, values)


def _properties_by_site(
    names: np.ndarray, values: Mapping[str, np.ndarray], screening_log: ScreeningLog
) -> dict[str, Properties]:
    coordinates = [values[role] for role in ("lat", "lon") if role in values]
    rows_by_key = pd.Series(names).groupby([site_key(name) for name in names]).indices
    sites = {}
    for key, rows in rows_by_key.items():
        sites[str(key)] = first_values(values, rows)
        if any(pd.Series(coordinate[rows]).nunique() > 1 for coordinate in coordinates):
            screening_log.warn(
                names[rows[0]], "the site table lists a site at several places: the first is used"
            )
    return sites


def _is_swapped_in_files(lat: float, lon: float, from_files: Properties) -> bool:
    """Whether the tower's files give the same two coordinates the other way round."""
    distance = abs(from_files.get("lat", np.inf) - lon) + abs(from_files.get("lon", np.inf) - lat)
    return bool(distance < _SAME_PLACE_DEGREES and abs(lat - lon) > _SAME_PLACE_DEGREES)


def _offset_fits_longitude(utc_offset: float, lon: float) -> bool:
    hours_from_solar_time = (utc_offset - lon / _DEGREES_PER_HOUR + 12) % 24 - 12
    return abs(hours_from_solar_time) <= MAX_HOURS_FROM_SOLAR_TIME


def _bif_as_site_table(bif: Sheet) -> Sheet:
    """Turn each fact of a BIF into a column, with its first value at each site."""
    indices = [bif.keys.index(key) for key in _BIF_KEYS]
    cells = bif.read(indices)
    rows = zip(*(trimmed_text(cells[index]).to_pylist() for index in indices), strict=True)
    facts: dict[str, dict[str, str]] = {}
    for site, fact, value in rows:
        if fact.upper() == "DM_WATER" and value.lower().startswith("irrigation"):
            fact, value = "irrigated", "yes"
        facts.setdefault(fact, {}).setdefault(site, value)
    sites = list(dict.fromkeys(site for by_site in facts.values() for site in by_site))
    columns = [{site: site for site in sites}, *facts.values()]

    def load(wanted: list[int]) -> list[pa.Array]:
        return [
            pa.array([columns[index].get(site, "") for site in sites], pa.string())
            for index in wanted
        ]

    return Sheet(["site", *facts], load, columns_key=bif.columns_key)


def _parse_yes_or_no(label: str | None, column_name: str) -> bool | None:
    if label is None:
        return None
    if label.lower() not in _YES | _NO:
        raise InputError(f"{column_name!r} has {label!r}. Write yes or no.")
    return label.lower() in _YES


def _angle_as_decimal(text: str) -> str:
    """Rewrite an angle in decimal degrees. Any other text is returned unchanged.

    >>> _angle_as_decimal("11°19′30″ W"), _angle_as_decimal("47,117")
    ('-11.325', '47.117')
    """
    match = _ANGLE.fullmatch(text.upper())
    if not match:
        return text
    parts = match.group("degrees", "minutes", "seconds")
    numbers = (float((part or "0").replace(",", ".")) for part in parts)
    degrees = sum(number / 60**power for power, number in enumerate(numbers))
    hemisphere = match["hemisphere_before"] or match["hemisphere_after"]
    is_negative = match["minus"] or hemisphere in ("S", "W")
    return repr(round(-degrees if is_negative else degrees, 10))


def _offset_as_decimal(text: str) -> str:
    """Rewrite a UTC offset in decimal hours.

    >>> _offset_as_decimal("UTC+09:30"), _offset_as_decimal("-6")
    ('9.5', '-6')
    """
    offset = re.sub(r"^(UTC|GMT)\s*", "", text.upper()).replace("−", "-")
    if text and not offset:  # it was only "UTC"
        return "0"
    match = re.fullmatch(r"([-+]?)(\d\d?):(\d\d)", offset)
    if not match:
        return offset.replace(",", ".")
    sign, hours, minutes = match.groups()
    decimal_hours = int(hours) + int(minutes) / 60
    return repr(-decimal_hours if sign == "-" else decimal_hours)
