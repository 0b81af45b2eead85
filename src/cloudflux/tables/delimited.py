"""CSV and its relatives, in any usual encoding and separator, with or without a title."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.csv

from cloudflux.errors import InputError
from cloudflux.tables.archives import File
from cloudflux.tables.cells import decimal_mark_of
from cloudflux.tables.sheet import (
    HEADER_ROWS,
    Known,
    Sheet,
    TableKind,
    find_header,
    key_of,
    units_below,
)
from cloudflux.text import unicode_encoding

HEAD_BYTES = 2**18
BLOCK_BYTES = 2**22
LONGEST_LINE = 2**22
_CODE_PAGE = "cp1252"
_UNDECODED = re.compile("[\udc80-\udcff]")
_ATTRIBUTE_COMMENT = re.compile(r"\W*#\s*(\w[\w ]*):\s*([^,;\t\"\r\n]+)")


@dataclass(frozen=True)
class _Layout:
    encoding: str
    separator: str
    skipped_lines: int
    width: int
    named_width: int
    is_typed_list: bool


def open_delimited(file: File, head: bytes, kind: TableKind) -> Sheet:
    """`head` is the file's first `HEAD_BYTES`."""
    encoding = unicode_encoding(head)
    text = head.decode(encoding, _error_handler(encoding)).rstrip("\0")
    if len(re.findall("[\0-\x08]", text[:4096])) > 2 + len(text[:4096]) // 100:
        raise InputError("it is not a table of text, xlsx, Parquet or NetCDF. Check the path.")
    lines = [_repaired(line) for line in re.split(r"\r\n|\r|\n", text)[:HEADER_ROWS]]
    separator, rows, position = _split(lines, kind.knows)
    header = [cell.strip() for cell in rows[position]]
    header[0] = header[0].lstrip("#\ufeff ")
    units, first = units_below(rows, position, kind)
    named_width = max(index + 1 for index, name in enumerate(header) if name)
    layout = _Layout(encoding, separator, first, len(header), named_width, kind.is_typed_list)
    sample = [cell for row in rows[first : first + 40] for cell in row[:40]]
    if separator == ";" and any(re.fullmatch(r"-?\d+,\d+", cell) for cell in sample):
        sample.append("0,5")  # semicolons are chosen for the sake of decimal commas: break a tie
    attributes: dict[str, str] = {}
    for match in filter(None, map(_ATTRIBUTE_COMMENT.match, lines[:position])):
        attributes.setdefault(key_of(match[1]), match[2].strip())

    def load(positions: list[int]) -> list[pa.Array]:
        return _load_regular(file, layout, positions) or _load_by_line(
            file, layout, positions, sheet
        )

    sheet = Sheet(header, load, units, decimal_mark_of(sample), attributes)
    return sheet


def _error_handler(encoding: str) -> str:
    return "surrogateescape" if encoding.startswith("utf-8") else "replace"


def _repaired(text: str) -> str:
    """Text that was not UTF-8 is read as Western Windows, a piece at a time: files get mixed."""
    if text.isascii() or not _UNDECODED.search(text):
        return text
    return text.encode(errors="surrogateescape").decode(_CODE_PAGE, "replace")


def _split(lines: list[str], known: Known) -> tuple[str, list[list[str]], int]:
    """The separator that reveals the best header, the rows it gives, and that header's place."""
    options: list[tuple[tuple[int, bool, int], str, list[list[str]], int]] = []
    for separator in ",;\t| ":
        if separator == " " and max(options)[0][0] > 1:
            break
        # A comment that mentions some columns is no header when a plain line names as many.
        rows = [_cells(line, separator) for line in lines]
        plain = [[] if line.startswith("#") else row for line, row in zip(lines, rows, strict=True)]
        score, position = find_header(plain, known)
        if score[0] < 2:
            score, position = max((score, position), find_header(rows, known), key=lambda x: x[0])
        options.append(((score[0], separator != " ", score[1]), separator, rows, position))
    (_, _, width), separator, rows, position = max(options, key=lambda option: option[0])
    if not width:
        raise InputError("it has no header row with two or more column names. Check the file.")
    return separator, rows, position


def _cells(line: str, separator: str) -> list[str]:
    if separator not in line:
        return []
    try:
        return next(_reader([line], separator, strict=False))
    except csv.Error:
        return []


def _reader(lines: Iterable[str], separator: str, strict: bool) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _load_regular(file: File, layout: _Layout, positions: list[int]) -> list[pa.Array] | None:
    """Arrow's parser, a block at a time so that memory does not grow with the unread columns."""
    if layout.separator == " " or not layout.encoding.startswith("utf-8"):
        return None
    names = [str(position) for position in positions]
    options = {
        "read_options": pyarrow.csv.ReadOptions(
            column_names=[str(index) for index in range(layout.width)],
            use_threads=False,
            block_size=BLOCK_BYTES + LONGEST_LINE,
        ),
        "parse_options": pyarrow.csv.ParseOptions(delimiter=layout.separator),
        "convert_options": pyarrow.csv.ConvertOptions(
            include_columns=names, column_types=dict.fromkeys(names, pa.string())
        ),
    }
    blocks = []
    with file.open() as stream:
        for _ in range(layout.skipped_lines):
            if b"\r" in stream.readline(LONGEST_LINE).rstrip(b"\r\n"):
                return None
        while block := stream.read(BLOCK_BYTES) + stream.readline(LONGEST_LINE):
            if _needs_care(block, layout.separator):
                return None
            try:
                blocks.append(pyarrow.csv.read_csv(pa.BufferReader(block), **options))
            except pa.ArrowInvalid:
                return None
    return [each.combine_chunks() for each in pa.concat_tables(blocks).columns] if blocks else None


def _needs_care(block: bytes, separator: str) -> bool:
    """Comments, an open quote or a space before a quote, all of which Arrow would take as data."""
    if b"#" in block and (block.startswith(b"#") or b"\n#" in block):
        return True
    return b'"' in block and (block.count(b'"') % 2 == 1 or f'{separator} "'.encode() in block)


def _load_by_line(
    file: File, layout: _Layout, positions: list[int], sheet: Sheet
) -> list[pa.Array]:
    columns: list[list[str]] = [[] for _ in positions]
    number = 0

    def lines(text: io.TextIOWrapper) -> Iterator[str]:
        nonlocal number
        while line := text.readline(LONGEST_LINE):
            number += 1
            if len(line) == LONGEST_LINE:
                raise InputError(f"line {number} is longer than {LONGEST_LINE:,} characters.")
            if number > layout.skipped_lines and not _is_comment(line, layout):
                yield line.rstrip("\0\x1a")

    with file.open() as stream:
        text = io.TextIOWrapper(
            stream, layout.encoding, _error_handler(layout.encoding), newline=""
        )
        try:
            for row in _reader(lines(text), layout.separator, strict=False):
                if layout.is_typed_list:
                    row += [""] * (layout.width - len(row))
                elif sum(bool(cell.strip()) for cell in row) <= 1:
                    continue  # an empty row, or a remark below the table
                _check_row(row, layout, number)
                for column, position in zip(columns, positions, strict=True):
                    column.append(row[position])
        except csv.Error as error:
            raise InputError(f"line {number}: {error}. Look for an unclosed quote.") from None
    for column, position in zip(columns, positions, strict=True):
        if _UNDECODED.search("".join(column)):
            sheet.warnings.append(
                f"{sheet.header[position]!r} is not UTF-8 and is read as Western Windows text. "
                "If its letters come out wrong, save the file as UTF-8"
            )
    return [pa.array(map(_repaired, column), pa.string()) for column in columns]


def _is_comment(line: str, layout: _Layout) -> bool:
    if layout.is_typed_list and layout.separator in line:
        return False
    return line.startswith("#") and not line.startswith("#N/A")


def _check_row(row: list[str], layout: _Layout, line: int) -> None:
    last = next((cell for cell in reversed(row) if cell), "")
    if last.count("\n") > 1 and last.count(layout.separator) >= layout.named_width:
        raise InputError(f"a quote that opens before line {line} is never closed. Close it.")
    if len(row) < layout.named_width or "".join(row[layout.width :]).strip():
        raise InputError(
            f"line {line} has {len(row)} fields and the header has {layout.named_width}. The file "
            f"may be cut short, or a value may hold the separator {layout.separator!r}: "
            "correct that line."
        )
