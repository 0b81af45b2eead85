"""CSV and its relatives, in any usual encoding and separator, with or without a title.

A regular file is parsed by Arrow, which is fast. Any other is parsed line by line.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.csv

from cloudflux.errors import InputError
from cloudflux.tables.archives import File
from cloudflux.tables.cells import decimal_mark_of
from cloudflux.tables.headers import HEADER_SEARCH_ROWS, HeaderRow, find_header, units_below
from cloudflux.tables.sheet import Sheet, TableKind, key_of
from cloudflux.text import unicode_encoding

HEAD_BYTES = 2**18
BATCH_BYTES = 2**22
MAX_LINE_LENGTH = 2**22

_SEPARATORS = ",;\t|"  # a space is tried only if none of these gives a convincing header
_CONVINCING_KNOWN_NAMES = 2
_BINARY_TEST_CHARACTERS = 4096
_SAMPLE_SIZE = 40  # the rows and columns from which the decimal mark is inferred
_WESTERN_WINDOWS = "cp1252"
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")
_ATTRIBUTE_COMMENT = re.compile(r"\W*#\s*(\w[\w ]*):\s*([^,;\t\"\r\n]+)")


@dataclass(frozen=True)
class _Layout:
    """How a file's rows of data are written."""

    encoding: str
    separator: str
    skipped_lines: int  # those above the first row of data
    width: int  # the number of cells in the header
    named_width: int  # the same, without the empty cells at its end
    is_typed_list: bool


class _Split(NamedTuple):
    """A file's first lines, split into cells at one separator."""

    separator: str
    rows: list[list[str]]
    header: HeaderRow

    @property
    def score(self) -> tuple[int, bool, int]:
        return self.header.known_count, self.separator != " ", self.header.name_count


def open_delimited(file: File, head: bytes, kind: TableKind) -> Sheet:
    """Open a table of delimited text. `head` is the file's first `HEAD_BYTES`."""
    encoding = unicode_encoding(head)
    lines = _first_lines(head, encoding)
    separator, rows, header_row = _best_split(lines, kind)
    cells, last_header_line = rows[header_row.index], header_row.index
    if kind.is_typed_list:  # a spreadsheet's heading may hold a line break, inside quotes
        reader = csv.reader(lines[header_row.index :], delimiter=separator, skipinitialspace=True)
        cells = next(reader) if separator != " " else cells
        last_header_line += max(reader.line_num - 1, 0)
    header = [cell.strip() for cell in cells]
    header[0] = header[0].lstrip("#\ufeff ")
    units, first_data_row = units_below(rows, last_header_line, kind)
    layout = _Layout(
        encoding,
        separator,
        skipped_lines=first_data_row,
        width=len(header),
        named_width=max(index + 1 for index, name in enumerate(header) if name),
        is_typed_list=kind.is_typed_list,
    )
    decimal_mark = _decimal_mark(rows[first_data_row:], separator)
    attributes = _attributes_in(lines[: header_row.index])

    def load(indices: list[int]) -> list[pa.Array]:
        columns = _load_with_arrow(file, layout, indices)
        return columns or _load_by_line(file, layout, indices, sheet)

    sheet = Sheet(header, load, units, decimal_mark, attributes)
    return sheet


def _first_lines(head: bytes, encoding: str) -> list[str]:
    text = head.decode(encoding, _error_handler(encoding)).rstrip("\0")
    if _looks_binary(text[:_BINARY_TEST_CHARACTERS]):
        raise InputError("it is not a table of text, xlsx, Parquet or NetCDF. Check the path.")
    return [_repaired(line) for line in re.split(r"\r\n|\r|\n", text)[:HEADER_SEARCH_ROWS]]


def _looks_binary(text: str) -> bool:
    """Whether more than about 1% of the text is control characters."""
    return len(re.findall("[\0-\x08]", text)) > 2 + len(text) // 100


def _error_handler(encoding: str) -> str:
    return "surrogateescape" if encoding.startswith("utf-8") else "replace"


def _repaired(text: str) -> str:
    """Decode a line or cell as Western Windows if it was not UTF-8. A file may mix the two."""
    if text.isascii() or not _UNDECODED_BYTE.search(text):
        return text
    return text.encode(errors="surrogateescape").decode(_WESTERN_WINDOWS, "replace")


def _decimal_mark(data_rows: list[list[str]], separator: str) -> str | None:
    sample = [cell for row in data_rows[:_SAMPLE_SIZE] for cell in row[:_SAMPLE_SIZE]]
    if separator == ";" and any(re.fullmatch(r"-?\d+,\d+", cell) for cell in sample):
        sample.append("0,5")  # semicolons usually go with decimal commas, so those win a tie
    return decimal_mark_of(sample)


def _attributes_in(lines: list[str]) -> dict[str, str]:
    """The facts in comments such as "# Site: US-Ha1"."""
    attributes: dict[str, str] = {}
    for line in lines:
        match = _ATTRIBUTE_COMMENT.match(line)
        if match:
            name, value = match.groups()
            attributes.setdefault(key_of(name), value.strip())
    return attributes


def _best_split(lines: list[str], kind: TableKind) -> _Split:
    """Split the lines at the separator that gives the best header."""
    splits = [_split_at(separator, lines, kind) for separator in _SEPARATORS]
    if all(split.header.known_count < _CONVINCING_KNOWN_NAMES for split in splits):
        splits.append(_split_at(" ", lines, kind))
    best = max(splits, key=lambda split: split.score)
    if not best.header.name_count:
        raise InputError("it has no header row with two or more column names. Check the file.")
    return best


def _split_at(separator: str, lines: list[str], kind: TableKind) -> _Split:
    rows = [_cells_of(line, separator) for line in lines]
    # A comment may mention some columns, so it is the header only if no plain line convinces.
    plain_rows = [
        [] if line.startswith("#") else row for line, row in zip(lines, rows, strict=True)
    ]
    header = find_header(plain_rows, kind)
    if header.known_count < _CONVINCING_KNOWN_NAMES:
        header_with_comments = find_header(rows, kind)
        if header_with_comments.score > header.score:
            header = header_with_comments
    return _Split(separator, rows, header)


def _cells_of(line: str, separator: str) -> list[str]:
    if separator not in line:
        return []
    try:
        return next(_csv_rows([line], separator))
    except csv.Error:
        return []


def _csv_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


def _load_with_arrow(file: File, layout: _Layout, indices: list[int]) -> list[pa.Array] | None:
    """Load columns with Arrow's parser, or return None if the file is too irregular for it.

    The file is parsed in batches, so that memory does not grow with the columns that are not read.
    """
    if layout.separator == " " or not layout.encoding.startswith("utf-8"):
        return None
    names = [str(index) for index in indices]
    options = {
        "read_options": pyarrow.csv.ReadOptions(
            column_names=[str(index) for index in range(layout.width)],
            use_threads=False,
            block_size=BATCH_BYTES + MAX_LINE_LENGTH,
        ),
        "parse_options": pyarrow.csv.ParseOptions(delimiter=layout.separator),
        "convert_options": pyarrow.csv.ConvertOptions(
            include_columns=names, column_types=dict.fromkeys(names, pa.string())
        ),
    }
    tables = []
    with file.open() as stream:
        for _ in range(layout.skipped_lines):
            if b"\r" in stream.readline(MAX_LINE_LENGTH).rstrip(b"\r\n"):
                return None  # lines end in a bare carriage return, which `readline` runs past
        while batch := stream.read(BATCH_BYTES) + stream.readline(MAX_LINE_LENGTH):
            if _would_mislead_arrow(batch, layout.separator):
                return None
            try:
                tables.append(pyarrow.csv.read_csv(pa.BufferReader(batch), **options))
            except pa.ArrowInvalid:
                return None
    if not tables:
        return None
    return [column.combine_chunks() for column in pa.concat_tables(tables).columns]


def _would_mislead_arrow(batch: bytes, separator: str) -> bool:
    """Whether there is a comment, an open quote or a space before a quote: data, to Arrow."""
    if b"#" in batch and (batch.startswith(b"#") or b"\n#" in batch):
        return True
    return b'"' in batch and (batch.count(b'"') % 2 == 1 or f'{separator} "'.encode() in batch)


def _load_by_line(file: File, layout: _Layout, indices: list[int], sheet: Sheet) -> list[pa.Array]:
    """Load columns with Python's parser, which is slower but can name a damaged line."""
    columns: list[list[str]] = [[] for _ in indices]
    line_number = 0

    def data_lines(text: io.TextIOWrapper) -> Iterator[str]:
        nonlocal line_number
        while line := text.readline(MAX_LINE_LENGTH):
            line_number += 1
            if len(line) == MAX_LINE_LENGTH:
                raise InputError(
                    f"line {line_number} is longer than {MAX_LINE_LENGTH:,} characters."
                )
            if line_number > layout.skipped_lines and not _is_comment(line, layout):
                yield line.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS

    with file.open() as stream:
        text = io.TextIOWrapper(
            stream, layout.encoding, _error_handler(layout.encoding), newline=""
        )
        try:
            for row in _csv_rows(data_lines(text), layout.separator):
                if layout.is_typed_list:
                    row += [""] * (layout.width - len(row))
                elif sum(bool(cell.strip()) for cell in row) <= 1:
                    continue  # an empty row, or a remark below the table
                _check_row(row, layout, line_number)
                for column, index in zip(columns, indices, strict=True):
                    column.append(row[index])
        except csv.Error as error:
            raise InputError(f"line {line_number}: {error}. Look for an unclosed quote.") from None
    for column, index in zip(columns, indices, strict=True):
        if _UNDECODED_BYTE.search("".join(column)):
            sheet.warnings.append(
                f"{sheet.header[index]!r} is not UTF-8 and is read as Western Windows text. "
                "If its letters come out wrong, save the file as UTF-8"
            )
    return [pa.array(map(_repaired, column), pa.string()) for column in columns]


def _is_comment(line: str, layout: _Layout) -> bool:
    if layout.is_typed_list and layout.separator in line:
        return False
    return line.startswith("#") and not line.startswith("#N/A")


def _check_row(row: list[str], layout: _Layout, line_number: int) -> None:
    # An unclosed quote takes the following rows into one cell.
    last_cell = next((cell for cell in reversed(row) if cell), "")
    if last_cell.count("\n") > 1 and last_cell.count(layout.separator) >= layout.named_width:
        raise InputError(f"a quote that opens before line {line_number} is never closed. Close it.")
    if len(row) < layout.named_width or "".join(row[layout.width :]).strip():
        raise InputError(
            f"line {line_number} has {len(row)} fields and the header has {layout.named_width}. "
            f"The file may be cut short, or a value may hold the separator {layout.separator!r}: "
            "correct that line."
        )
