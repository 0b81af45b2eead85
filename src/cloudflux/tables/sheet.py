"""One table in a file, whatever its format: its header now, chosen columns on demand."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa

from cloudflux.errors import InputError
from cloudflux.formats.cf.packing import Packing
from cloudflux.wording import suggestion

HEADER_ROWS = 200
Known = Callable[[str], bool]

_WITH_UNITS = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\])")
_UNIT = re.compile(
    r"\[.*\]|.*(m\W{0,3}[2²]|mol|deg|°|yyyy|mm\W?[dh]).*|-+|%|mm|m|[hk]?pa|k|ts|units?", re.I
)
_VALUE = re.compile(r"(?!1$)[-+−]?[.,]?\d(?!.*(m\W{0,3}2|mol)).*|.*\b(19|20)\d\d\b.*")


@dataclass(frozen=True)
class TableKind:
    """What a caller expects of its tables."""

    # Whether the header is likely to have a name, given as its `key_of`.
    knows: Known
    # The job key under which the user can give a column's exact name, if there is one.
    columns_key: str | None = None
    # A list that a person typed has no row of units, a name in it may begin with #, and a row may
    # leave out its last cells. In a logger's file those would be a comment and a damaged row.
    is_typed_list: bool = False


@dataclass
class Sheet:
    """One table of a file. Columns are known by their positions in `header`."""

    header: list[str]
    # Gives the columns at these positions, as text or as typed arrays.
    load: Callable[[list[int]], list[pa.Array]]
    declared_units: dict[int, str] = field(default_factory=dict)
    decimal_mark: str | None = None
    # Facts about the whole table: NetCDF's global attributes, or lines such as "# Site: US-Ha1".
    attributes: dict[str, str] = field(default_factory=dict)
    # What a NetCDF file declares of its columns: how each is stored, its `positive`, and the time.
    packing: Callable[[int], Packing | None] = lambda index: None
    directions: dict[int, str] = field(default_factory=dict)
    time_column: int | None = None
    is_netcdf: bool = False
    columns_key: str | None = None  # see `TableKind`
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def keys(self) -> list[str]:
        return [key_of(name) for name in self.header]

    def matching(self, pattern: str) -> list[int]:
        expression = re.compile(pattern)
        return [index for index, key in enumerate(self.keys) if expression.fullmatch(key)]

    def first(self, keys: Iterable[str]) -> int | None:
        """The column of the first of these names that the table has."""
        return next((found for key in keys if (found := self.find(key)) is not None), None)

    def find(self, name: str) -> int | None:
        """The column so named; failing that, in another letter case or punctuation."""
        exact = [index for index, own in enumerate(self.header) if own == name]
        found = exact or self.matching(re.escape(key_of(name)))
        if len(found) > 1:
            names = " and ".join(repr(self.header[index]) for index in found)
            other_fix = (
                f", or give the exact name under `{self.columns_key}`" if self.columns_key else ""
            )
            raise InputError(f"the columns {names} could each be {name!r}. Rename one{other_fix}.")
        return found[0] if found else None

    def require(self, name: str, role: str) -> int:
        if (found := self.find(name)) is None:
            raise no_such_column(name, f"{self.columns_key}.{role}", self.header)
        return found

    def units(self, index: int) -> str | None:
        """Units from an attribute, a units row, or brackets after the name."""
        units = self.declared_units.get(index, "").strip("[] ")
        if units.strip("-"):
            return units
        match = _WITH_UNITS.fullmatch(self.header[index])
        units = (match[2] or match[3] or "") if match else ""
        return units if units.strip("-") else None

    def read(self, positions: Iterable[int]) -> dict[int, pa.Array]:
        wanted = sorted(set(positions))
        return dict(zip(wanted, self.load(wanted), strict=True))


def no_such_column(name: str, key: str, header: Iterable[str]) -> InputError:
    return InputError(f"there is no column {name!r} for `{key}`. {suggestion(name, header)}")


def key_of(name: str) -> str:
    """A column's name without letter case, punctuation or units.

    >>> key_of(" Site ID"), key_of("LE (W m-2)"), key_of("Time (UTC)")
    ('site_id', 'le', 'time_utc')
    """
    name = name.strip()
    if (match := _WITH_UNITS.fullmatch(name)) and (match[2] or match[3] or "").upper() != "UTC":
        name = match[1]
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def find_header(rows: Sequence[Sequence[str]], known: Known) -> tuple[tuple[int, int], int]:
    """The score and position of the row with the most known names, below any title."""
    scores = [
        (sum(known(key_of(cell)) for cell in names), len(names)) if len(names) > 1 else (0, 0)
        for names in ([cell for cell in row if _could_be_a_name(cell)] for row in rows)
    ]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


def units_below(
    rows: Sequence[Sequence[str]], header: int, kind: TableKind
) -> tuple[dict[int, str], int]:
    """The units row, if there is one, and the position of the first row of data."""
    below = [[cell.strip() for cell in row] for row in rows[header + 1 : header + 3]]
    if kind.is_typed_list:
        return {}, header + 1
    if not below or _has_values(below[0]) or not any(map(_UNIT.fullmatch, below[0])):
        return {}, header + 1
    # Campbell loggers follow the units with a row of Avg, Smp and Tot.
    more = len(below) > 1 and not _has_values(below[1]) and not "".join(below[1][:1])
    return dict(enumerate(below[0])), header + 2 + more


def _could_be_a_name(cell: str) -> bool:
    return bool(cell.strip()) and cell.strip()[0] not in "-0123456789" and len(cell) < 200


def _has_values(row: Sequence[str]) -> bool:
    return any(map(_VALUE.fullmatch, row))
