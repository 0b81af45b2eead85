"""What a check of the map found, as the report shows it and as `checks.json` stores it."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

from cloudflux import figures
from cloudflux.grid import Box, stac_box
from cloudflux.report.formatting import percent

Status = Literal["failed", "not_checked", "passed"]
_STATUS_ORDER = ("failed", "not_checked", "passed")
_MIN_SHARE_SHOWN = 0.001
_MOST_LAND = 0.5


class Gravity(IntEnum):
    """How much a failure matters, with the gravest first."""

    IMPOSSIBLE = 0
    UNLIKELY = 1  # it happens in nature, but not over so much land
    DOUBTFUL = 2  # the map may be right, but nothing supports it


@dataclass(frozen=True)
class Rule:
    """One thing that is looked for in a map."""

    name: str  # it is stored, and so is fixed
    title: str
    gravity: Gravity
    tolerated_share: float = 0  # of the land: the check fails on more


@dataclass(frozen=True)
class Region:
    """The part of the map where a fault is worst, and its mean size there."""

    box: Box
    size: float

    def __str__(self) -> str:
        west, south, east, north = stac_box(self.box)
        latitudes = " to ".join(figures.format_degrees(lat, "NS") for lat in (south, north))
        longitudes = " to ".join(figures.format_degrees(lon, "EW") for lon in (west, east))
        return f"{latitudes}, {longitudes}"


@dataclass(frozen=True)
class Check:
    """The outcome of one rule for one flux. A number that does not apply is NaN."""

    rule: Rule
    flux: str
    status: Status
    detail: str  # text between backticks is shown as code
    land_share: float = math.nan  # of the land that was checked
    size: float = math.nan  # the mean over the affected land
    units: str = ""
    worst: Region | None = None
    checked_share: float = math.nan  # of the land and time that have a value
    was_logged: bool = False  # whether an earlier stage has warned of it

    @property
    def answer(self) -> str:
        """The share of the land that is affected, or a word where there is no such share."""
        if self.status == "not_checked":
            return "Not checked"
        if math.isnan(self.land_share):
            return "Found" if self.status == "failed" else "None"
        if 0 < self.land_share < _MIN_SHARE_SHOWN:
            return f"<\N{NBSP}{percent(_MIN_SHARE_SHOWN)}"
        return percent(self.land_share)

    @property
    def tone(self) -> str:
        """The CSS class that colours it."""
        if self.status == "failed":
            is_slight = self.rule.gravity is Gravity.DOUBTFUL and self.land_share < _MOST_LAND
            return "unsure" if is_slight else "bad"
        return "good" if self.status == "passed" else "plain"

    def rank(self) -> tuple[int, int, float]:
        """A key that sorts the worst first. Checks that did not fail keep their order."""
        if self.status != "failed":
            return _STATUS_ORDER.index(self.status), 0, 0
        return 0, self.rule.gravity, -(_stored(self.land_share) or 0)

    def as_warning(self) -> str:
        text = f"the map of {self.flux} fails a check. {self.rule.title}: {self.detail}"
        return _plain(text).removesuffix(".")

    def to_json(self) -> dict[str, Any]:
        worst = self.worst and {
            "bbox": [round(float(edge), 6) for edge in stac_box(self.worst.box)],
            "size": _stored(self.worst.size),
        }
        return {
            "check": self.rule.name,
            "variable": self.flux,
            "status": self.status,
            "land_share": _stored(self.land_share),
            "size": _stored(self.size),
            "units": self.units or None,
            "worst": worst,
            "checked_share": _stored(self.checked_share),
            "message": _plain(self.detail),
        }


def _stored(value: float) -> float | None:
    """Four figures, since the rest depend on the order in which tiles were added."""
    return float(f"{value:.4g}") if math.isfinite(value) else None


def _plain(text: str) -> str:
    return text.replace("\N{NBSP}", " ")
