"""Plain files as STAC items, dated by their names until they are opened."""

import re
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.catalog.documents import Document
from cloudflux.storage.link import Link

_YEAR, _MONTH, _DAY = (
    r"(?<![0-9])(19[0-9]{2}|20[0-9]{2})",
    "(0[1-9]|1[0-2])",
    "(0[1-9]|[12][0-9]|3[01])",
)
_DAY_OF_YEAR = re.compile(rf"(?:(?<![A-Za-z])A|doy){_YEAR}([0-3][0-9][0-9])(?![0-9])")
_GRANULE_TIME = re.compile(r"\.([01][0-9]|2[0-3])([0-5][0-9])\.")  # of a MODIS or VIIRS swath
_DATES = (
    re.compile(
        rf"{_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}"
        r"(?:[T_](?!\d{4}[-_.]?\d\d[-_.]?\d\d(?!\d))"  # a clock, unless it is the last date
        r"([01][0-9]|2[0-3])[-:]?([0-5][0-9])(?:[-:]?([0-5][0-9])(?![0-9]))?|(?![0-9]))"
    ),
    re.compile(rf"{_YEAR}[-_.]?M?{_MONTH}(?![0-9])"),
    re.compile(rf"{_YEAR}(?![0-9]|k?m(?![a-z]))"),
)
_MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_SIDE_CARS = (".xml", ".idx", ".ovr", ".md5", ".txt", ".md", ".json")


def file_items(patterns: tuple[str, ...], access: str | None = None) -> list[Document]:
    urls: dict[str, None] = {}
    for pattern in patterns:
        found = storage.expand([pattern], **Link(pattern, access).options())
        data = [url for url in found if not url.endswith(_SIDE_CARS)]
        urls.update(dict.fromkeys(data or found))
    return [Document(_item(url)) for url in urls]


def time_in_name(name: str) -> dict[str, str]:
    """STAC's time fields for the first date in a file's name. A month is a range.

    >>> time_in_name("MOD16A2GF.A2004009.h18v03.061.2020123456789.tif")
    {'datetime': '2004-01-09T00:00:00Z'}
    >>> time_in_name("MOD11_L2.A2004009.1035.061.hdf"), time_in_name("et_20210615T183012.tif")
    ({'datetime': '2004-01-09T10:35:00Z'}, {'datetime': '2021-06-15T18:30:12Z'})
    >>> time_in_name("et_v4.2_2004-02.tif")["end_datetime"]
    '2004-02-29T23:59:59Z'
    >>> [time_in_name(x)["start_datetime"][:7] for x in ("et_Jul2004.tif", "2004-01_c20210315.tif")]
    ['2004-07', '2004-01']
    >>> time_in_name("et_20040101_20040105.tif")
    {'datetime': '2004-01-01T00:00:00Z'}
    """
    if found := _DAY_OF_YEAR.search(name):
        day = np.datetime64(found[1], "D") + np.timedelta64(int(found[2]) - 1, "D")
        swath = _GRANULE_TIME.match(name, found.end())
        return {"datetime": f"{day}T{':'.join(swath.groups()) if swath else '00:00'}:00Z"}
    for number, month in enumerate(_MONTH_NAMES, 1):
        word = rf"(?<![a-z]){month[:3]}(?:{month[3:]})?(?![a-z])"
        name = re.sub(rf"(?i){_YEAR}[-_. ]?{word}", rf"\g<1>-{number:02}", name)
        name = re.sub(rf"(?i){word}[-_. ]?{_YEAR}(?![0-9])", rf"\g<1>-{number:02}", name)
    day_form, month_form, year_form = (pattern.search(name) for pattern in _DATES)
    if day_form and not (month_form and month_form.start() < day_form.start()):
        year, month, date, hour, minute, second = day_form.groups("00")
        return {"datetime": f"{year}-{month}-{date}T{hour}:{minute}:{second}Z"}
    if month_form:
        first = np.datetime64("-".join(month_form.groups()))
        last = (first + np.timedelta64(1, "M")).astype("datetime64[s]") - np.timedelta64(1, "s")
        return {"start_datetime": f"{first}-01T00:00:00Z", "end_datetime": f"{last}Z"}
    return {"datetime": f"{year_form[1]}-01-01T00:00:00Z"} if year_form else {}


def _item(url: str) -> dict[str, Any]:
    name = storage.name_of(url)
    return {
        "type": "Feature",
        "id": name,
        "properties": time_in_name(name),
        "assets": {"data": {"href": url, "roles": ["data"]}},
    }
