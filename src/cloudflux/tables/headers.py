"""Finding the header of a table below any title, and the row of units below the header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from cloudflux.tables.sheet import TableKind, key_of

HEADER_SEARCH_ROWS = 200
_NAME_LENGTH_LIMIT = 200

_LOOKS_LIKE_UNITS = re.compile(
    r"\[.*\]|.*(m\W{0,3}[2²]|mol|deg|°|yyyy|mm\W?[dh]).*|-+|%|mm|m|[hk]?pa|k|ts|units?", re.I
)
# A number, unless it begins units such as "1" or "10-3 mol", or any text with a year in it.
_LOOKS_LIKE_A_VALUE = re.compile(r"(?!1$)[-+−]?[.,]?\d(?!.*(m\W{0,3}2|mol)).*|.*\b(19|20)\d\d\b.*")


@dataclass(frozen=True)
class HeaderRow:
    """A row that may be a table's header."""

    index: int
    known_count: int = 0  # how many of its names the caller expects
    name_count: int = 0  # how many of its cells could be names; 0 if fewer than two could

    @property
    def score(self) -> tuple[int, int]:
        """The higher this is, the more likely the row is the header."""
        return self.known_count, self.name_count


def find_header(rows: Sequence[Sequence[str]], kind: TableKind) -> HeaderRow:
    """The first of the rows that look most like a header."""
    best = HeaderRow(0)
    for index, row in enumerate(rows):
        names = [cell for cell in row if _could_be_a_name(cell)]
        if len(names) < 2:
            continue
        known_count = sum(kind.is_known_name(key_of(name)) for name in names)
        candidate = HeaderRow(index, known_count, len(names))
        if candidate.score > best.score:
            best = candidate
    return best


def units_below(
    rows: Sequence[Sequence[str]], header_index: int, kind: TableKind
) -> tuple[dict[int, str], int]:
    """The units by column, if there is a row of them, and the index of the first row of data."""
    next_index = header_index + 1
    below = [[cell.strip() for cell in row] for row in rows[next_index : next_index + 2]]
    if kind.is_typed_list or not below or not _is_row_of_units(below[0]):
        return {}, next_index
    units = dict(enumerate(below[0]))
    if len(below) > 1 and _is_row_of_statistics(below[1]):
        return units, next_index + 2
    return units, next_index + 1


def _is_row_of_units(row: Sequence[str]) -> bool:
    return not _has_values(row) and any(map(_LOOKS_LIKE_UNITS.fullmatch, row))


def _is_row_of_statistics(row: Sequence[str]) -> bool:
    """Campbell loggers follow the units with a row of Avg, Smp and Tot, blank under the time."""
    return not _has_values(row) and not (row and row[0])


def _could_be_a_name(cell: str) -> bool:
    text = cell.strip()
    return bool(text) and text[0] not in "-0123456789" and len(cell) < _NAME_LENGTH_LIMIT


def _has_values(row: Sequence[str]) -> bool:
    return any(map(_LOOKS_LIKE_A_VALUE.fullmatch, row))
