"""What the names of a network's files say: the site, the resolution, and which are ancillary."""

import re

from cloudflux.tables.archives import File

_ANCILLARY = re.compile(
    r"_(ERA[I5]|AUXMETEO|AUXNEE|(BIF)?VARINFO)[_.]|^(readme|licen[cs]e|!TOC)", re.IGNORECASE
)
_BIF = re.compile(r"_(BIF|SITEINFO)[_.]", re.IGNORECASE)
_RESOLUTION = re.compile(r"_(HH|HR|DD|WW|MM|YY)(?=[_.])")
_FINEST_FIRST = ("HH", "DD", "WW", "MM", "YY")
_DAYS_FIRST = ("DD", "HH", "MM", "WW", "YY")
_SITE_CODE = re.compile(r"(?<![A-Za-z0-9-])[A-Z]{2}-[A-Za-z0-9]{3}(?![A-Za-z0-9])")


def site_code_of(file: File) -> str | None:
    """A network's code for the site, such as US-Ha1, if the file's name has one."""
    match = _SITE_CODE.search(file.name)
    return match[0] if match else None


def is_bif(file: File) -> bool:
    """Whether a file is named as one that describes sites and holds no fluxes."""
    return bool(_BIF.search(file.name))


def useful_files(files: list[File], prefer_finest: bool) -> list[File]:
    """Leave out a download's ancillary files, and all its resolutions but the most useful."""
    preference = _FINEST_FIRST if prefer_finest else _DAYS_FIRST
    files = [file for file in files if not _ANCILLARY.search(file.name)] or files
    best_ranks: dict[str, int] = {}
    for file in files:
        name = _name_without_resolution(file)
        rank = _rank(file, preference)
        best_ranks[name] = min(rank, best_ranks.get(name, rank))
    return [
        file
        for file in files
        if _rank(file, preference) == best_ranks[_name_without_resolution(file)]
    ]


def _name_without_resolution(file: File) -> str:
    return _RESOLUTION.sub("_*", file.name)


def _rank(file: File, preference: tuple[str, ...]) -> int:
    match = _RESOLUTION.search(file.name)
    if not match:
        return 0
    # Half-hourly and hourly files may cover different years, so they rank together.
    return preference.index(match[1].replace("HR", "HH"))
