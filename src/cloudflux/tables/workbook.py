"""Excel workbooks in the xlsx format."""

import io
import warnings
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from cloudflux.errors import InputError
from cloudflux.tables.archives import checked_entries
from cloudflux.tables.headers import HEADER_SEARCH_ROWS, HeaderRow, find_header, units_below
from cloudflux.tables.sheet import Sheet, TableKind


class _Candidate(NamedTuple):
    """A worksheet that may hold the table."""

    worksheet: Any
    top_rows: list[list[str]]
    header: HeaderRow


def open_workbook(content: bytes, kind: TableKind) -> Sheet:
    """Open the worksheet with the best header. The others often hold notes or a legend."""
    import openpyxl

    checked_entries(io.BytesIO(content))
    warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")  # about styles
    workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    worksheet, top_rows, header = _best_worksheet(workbook, kind)
    units, first_data_row = units_below(top_rows, header.index, kind)

    def load(indices: list[int]) -> list[pa.Array]:
        rows = [
            [_text(row[index]) if index < len(row) else "" for index in indices]
            for row in islice(worksheet.values, first_data_row, None)
        ]
        return [
            pa.array([row[column] for row in rows], pa.string()) for column in range(len(indices))
        ]

    return Sheet([name.strip() for name in top_rows[header.index]], load, units)


def _best_worksheet(workbook: Any, kind: TableKind) -> _Candidate:
    candidates = []
    for worksheet in workbook.worksheets:
        worksheet.reset_dimensions()  # some writers declare them wrongly
        top_rows = [
            [_text(cell) for cell in row] for row in islice(worksheet.values, HEADER_SEARCH_ROWS)
        ]
        candidates.append(_Candidate(worksheet, top_rows, find_header(top_rows, kind)))
    best = max(candidates, key=lambda candidate: candidate.header.score)
    if not best.header.name_count:
        raise InputError("no worksheet has a header row with two or more column names.")
    tied = [
        other.worksheet.title for other in candidates if other.header.score == best.header.score
    ]
    if len(tied) > 1:
        raise InputError(
            f"the worksheets {' and '.join(map(repr, tied))} look alike, and only one table is "
            f"read from a file. {kind.advice_on_worksheets}"
        )
    return best


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        return cell.isoformat()
    return "" if cell is None else str(cell)
