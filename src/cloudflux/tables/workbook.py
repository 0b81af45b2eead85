"""Excel workbooks in the xlsx format."""

import io
import warnings
from datetime import datetime
from itertools import islice

import pyarrow as pa

from cloudflux.errors import InputError
from cloudflux.tables.archives import checked_entries
from cloudflux.tables.sheet import HEADER_ROWS, Sheet, TableKind, find_header, units_below


def open_workbook(content: bytes, kind: TableKind) -> Sheet:
    """The worksheet with the best header: others often hold notes or a legend."""
    import openpyxl

    checked_entries(io.BytesIO(content))
    warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")  # about styles
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    options = []
    for page in book.worksheets:
        page.reset_dimensions()  # some writers declare them wrongly
        rows = [[_text(cell) for cell in row] for row in islice(page.values, HEADER_ROWS)]
        options.append((*find_header(rows, kind.knows), rows, page))
    score, position, rows, page = max(options, key=lambda option: option[0])
    if not score[1]:
        raise InputError("no worksheet has a header row with two or more column names.")
    twins = [each[3].title for each in options if each[0] == score]
    if len(twins) > 1:
        raise InputError(
            f"the worksheets {' and '.join(map(repr, twins))} look alike, and only one table is "
            "read from a file. Save each as its own file, or join them with a `site` column."
        )
    units, first = units_below(rows, position, kind)

    def load(positions: list[int]) -> list[pa.Array]:
        body = [
            [_text(row[index]) if index < len(row) else "" for index in positions]
            for row in islice(page.values, first, None)
        ]
        return [pa.array([row[i] for row in body], pa.string()) for i in range(len(positions))]

    return Sheet([name.strip() for name in rows[position]], load, units)


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        return cell.isoformat()
    return "" if cell is None else str(cell)
