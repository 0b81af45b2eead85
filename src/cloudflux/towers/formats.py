"""Open a file as a sheet, by its content and not its name."""

import io
import warnings
from collections.abc import Callable
from datetime import datetime
from itertools import islice
from typing import Any, TypeVar

import pyarrow as pa

from cloudflux import storage
from cloudflux.errors import InputError, RunError, about
from cloudflux.towers.archives import File, checked_entries
from cloudflux.towers.delimited import HEAD_BYTES, open_delimited
from cloudflux.towers.netcdf import open_netcdf
from cloudflux.towers.sheet import HEADER_ROWS, Known, Sheet, find_header, units_below

T = TypeVar("T")


def attempt_on(file: File, action: Callable[[], T]) -> T:
    """Do something with a file, again after a passing fault. Any message names the file once."""
    try:
        return storage.attempt(file.url, action)
    except (InputError, RunError) as error:
        if storage.public(file.url) in str(error):
            raise
        with about(str(file)):
            raise


def open_sheet(file: File, known: Known) -> Sheet:
    """`known` tells the names that a header is likely to have."""
    with file.open() as stream:
        head = stream.read(HEAD_BYTES)
        if head.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
            return open_netcdf(head + stream.read())
        if head.startswith(b"PK\x03\x04"):
            return _open_workbook(head + stream.read(), known)
    if head.startswith(b"PAR1"):
        return _open_parquet(file)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or protected Excel workbook. Save it as xlsx or CSV.")
    if not head:
        raise InputError("it is empty. Fetch it again.")
    return open_delimited(file, head, known)


def _open_parquet(file: File) -> Sheet:
    import pyarrow.parquet

    def with_file(action: Callable[[Any], T]) -> T:
        with file.open() as stream:
            seekable = stream if stream.seekable() else io.BytesIO(stream.read())
            return action(pyarrow.parquet.ParquetFile(seekable, pre_buffer=False))

    header = with_file(lambda parquet: parquet.schema_arrow.names)

    def load(positions: list[int]) -> list[pa.Array]:
        names = [header[position] for position in positions]
        table = with_file(lambda parquet: parquet.read(names, use_threads=False))
        return [table[name].combine_chunks() for name in names]

    return Sheet(header, load)


def _open_workbook(content: bytes, known: Known) -> Sheet:
    """The worksheet with the best header: others often hold notes or a legend."""
    import openpyxl

    checked_entries(io.BytesIO(content))
    warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")  # about styles
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    options = []
    for page in book.worksheets:
        page.reset_dimensions()  # some writers declare them wrongly
        rows = [[_text(cell) for cell in row] for row in islice(page.values, HEADER_ROWS)]
        options.append((*find_header(rows, known), rows, page))
    score, position, rows, page = max(options, key=lambda option: option[0])
    if not score[1]:
        raise InputError("no worksheet has a header row with two or more column names.")
    twins = [each[3].title for each in options if each[0] == score]
    if len(twins) > 1:
        raise InputError(
            f"the worksheets {' and '.join(map(repr, twins))} look alike, and only one table is "
            "read from a file. Save each as its own file, or join them with a `site` column."
        )
    units, first = units_below(rows, position)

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
