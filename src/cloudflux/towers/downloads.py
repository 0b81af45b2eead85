"""What the names of a network's files say: the site, the resolution, and which are ancillary."""

import re

from cloudflux.tables.archives import File

_ANCILLARY = re.compile(
    r"_(ERA[I5]|AUXMETEO|AUXNEE|(BIF)?VARINFO)[_.]|^(readme|licen[cs]e|!TOC)", re.IGNORECASE
)
_RESOLUTION = re.compile(r"_(HH|HR|DD|WW|MM|YY)(?=[_.])")
_SITE_CODE = re.compile(r"(?<![A-Za-z0-9-])[A-Z]{2}-[A-Za-z0-9]{3}(?![A-Za-z0-9])")


def site_code_of(file: File) -> str | None:
    """A network's code for the site, such as US-Ha1, if the file's name has one."""
    match = _SITE_CODE.search(file.name)
    return match[0] if match else None


def choose(files: list[File], finest: bool) -> list[File]:
    """Leave out a download's ancillary files, and all its resolutions but the most useful."""
    order = ["HH", "HR", "DD", "WW", "MM", "YY"] if finest else ["DD", "HH", "HR", "MM", "WW", "YY"]
    files = [file for file in files if not _ANCILLARY.search(file.name)] or files
    ranks = [
        # Half-hourly and hourly files may cover different years, so they rank together.
        order.index(match[1].replace("HR", "HH")) if (match := _RESOLUTION.search(file.name)) else 0
        for file in files
    ]
    families = [_RESOLUTION.sub("_*", file.name) for file in files]
    best: dict[str, int] = {}
    for family, rank in zip(families, ranks, strict=True):
        best[family] = min(rank, best.get(family, rank))
    return [file for file, family, rank in zip(files, families, ranks, strict=True)
            if rank == best[family]]  # fmt: skip
