"""The keys under `towers`."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from cloudflux.job.section import Location, Locations, Number, Section, Share, Whole
from cloudflux.wording import suggestion

Closure = Literal["auto", "bowen", "residual", "none"]
DateOrder = Literal["dmy", "mdy", "ymd"]

# A role is what a column of a tower file holds.
TIME_ROLES = ("time", "time_end", "time_utc")
PROPERTY_ROLES = ("lat", "lon", "igbp", "elevation", "utc_offset", "irrigated")
MEASURED_ROLES = ("le", "h", "rn", "g", "et", "gpp", "reco", "nee", "shortwave")
ROLES = (
    "site",
    *TIME_ROLES,
    *PROPERTY_ROLES,
    *MEASURED_ROLES,
    *(f"{role}_qc" for role in MEASURED_ROLES),
)


class TowerSource(Section):
    """The tower files to read, and the rules for screening them."""

    files: Locations
    """Paths, URLs or glob patterns of tower files or tables."""
    sites: Location | None = None
    """A table of the sites' coordinates and properties."""
    columns: dict[str, str] = {}
    """The file's column for each role, where its name is not a usual one."""
    units: dict[str, str] = {}
    """The units of a role's column, in place of those that the file or its format gives."""
    date_order: DateOrder | None = None
    """How to read dates such as 01/02/2004, when the file leaves that ambiguous."""
    utc_offset: Annotated[Number, Field(ge=-12, le=14)] | None = None
    """Hours by which local standard time is ahead of UTC, for sites with no offset of their own."""
    min_quality: Share = 0.5
    """Minimum share of good data in a step, from 0 (no screening) to 1."""
    min_days: Annotated[Whole, Field(ge=1, le=31)] | None = None
    """Minimum number of good days in a month. Default: 15, or 1 when `min_quality` is 0."""
    min_records: Annotated[Whole, Field(ge=1)] | None = None
    """Minimum number of steps at a site. Default: 2; 1 for `instant` or `min_quality: 0`."""
    keep_irrigated: bool = False
    """Keep the sites that are flagged as irrigated."""
    closure: Closure = "auto"
    """The energy-balance correction. `auto` takes the network's corrected flux, else `bowen`."""
    sampling: Literal["cell", "bilinear"] = "cell"
    """Pair a tower with the cell that holds it, or interpolate between the four nearest."""
    homogeneous: str | None = None
    """A driver of IGBP classes: keep a site only when its own class is its cell's."""

    @field_validator("columns")
    @classmethod
    def _check_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        _check_roles(columns, ROLES)
        if "time" in columns and "time_utc" in columns:
            raise ValueError("has both `time` and `time_utc`. Keep one")
        return columns

    @field_validator("units")
    @classmethod
    def _check_units(cls, units: dict[str, str]) -> dict[str, str]:
        _check_roles(units, MEASURED_ROLES)
        return units


def _check_roles(mapping: dict[str, str], roles: tuple[str, ...]) -> None:
    for role in mapping:
        if role not in roles:
            raise ValueError(f"{role!r} is not a role. {suggestion(role, roles)}")
