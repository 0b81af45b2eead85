"""Numbers and labels from cells as people type them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cloudflux.errors import InputError

MISSING_NUMBERS = (-9999, -9999.9, -9999.99, -99999, -6999, -999)
MISSING_WORDS = frozenset(
    ["", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none",
     "missing", "#n/a", "#na", "<na>", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "\\n"]
)  # fmt: skip
_COMMON_GAPS = pa.array(["", "NA"])
_TRUTH = {"true": 1.0, "false": 0.0}
_GROUPING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(rf"[-+]?([1-9]\d{{0,2}}(\{other}\d{{3}})+|\d*)(\{mark}\d*)?([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}


def texts(cells: pa.Array) -> pa.Array:
    """Trimmed text, empty where a cell is."""
    return pc.utf8_trim(cells.cast(pa.string()).fill_null(""), " \t\r\n\xa0\u200b\u202f\ufeff")


def distinct(cells: pa.Array) -> tuple[list[str], np.ndarray]:
    """The different texts of a column, and which of them each row has."""
    encoded = texts(cells).dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def is_missing(text: str) -> bool:
    return text.lower() in MISSING_WORDS or bool(re.fullmatch(r"-9999([.,]0*)?", text))


def labels(cells: pa.Array) -> np.ndarray:
    """Text, or None where it is missing."""
    words, rows = distinct(cells)
    return np.array([None if is_missing(word) else word for word in words], object)[rows]


def numbers(cells: pa.Array, name: str, decimal_mark: str | None = None) -> np.ndarray:
    """Floats, NaN where missing. `decimal_mark` is the one that the rest of the table uses.

    >>> numbers(pa.array(["1.234,5", "−2,5", "NA", "-9999,0"]), "LE").tolist()
    [1234.5, -2.5, nan, nan]
    """
    if not _is_text(cells):
        if pa.types.is_temporal(cells.type) or pa.types.is_nested(cells.type):
            raise InputError(f"the column {name!r} holds {cells.type}, not numbers.")
        values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    elif decimal_mark == "," or (values := _plain_numbers(cells)) is None:
        values = _typed_numbers(cells, name, decimal_mark)
    return np.where(np.isin(values, MISSING_NUMBERS) | np.isinf(values), np.nan, values)


def decimal_mark_of(cells: Iterable[str]) -> str | None:
    """The mark that more of these cells can only be read with, if any."""
    votes = {".": 0, ",": 0}
    for cell in map(_tidied, cells):
        fits = [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(cell)]
        if len(fits) == 1 and any(map(str.isdigit, cell)):
            votes[fits[0]] += 1
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def _is_text(cells: pa.Array) -> bool:
    kinds = (pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary)
    return any(kind(cells.type) for kind in kinds)


def _plain_numbers(cells: pa.Array) -> np.ndarray | None:
    cells = cells.cast(pa.string())
    try:
        present = pc.if_else(pc.is_in(cells, _COMMON_GAPS), None, cells)
        return present.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _tidied(text: str) -> str:
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    return _GROUPING.sub("", text.strip().lstrip("'")).replace("−", "-").replace("–", "-")


def _typed_numbers(cells: pa.Array, name: str, table_mark: str | None) -> np.ndarray:
    words, rows = distinct(cells)
    mark = decimal_mark_of(words) or table_mark
    values = np.empty(len(words))
    for index, word in enumerate(words):
        try:
            values[index] = _number(word, mark)
        except ValueError as error:
            row = int(np.argmax(rows == index)) + 1
            raise InputError(f"{name!r} has {word[:60]!r} in data row {row}, {error}") from None
    return values[rows]


def _number(word: str, mark: str | None) -> float:
    text = _tidied(word)
    if is_missing(word) or text.lower().lstrip("+-") in ("inf", "infinity"):
        return np.nan
    if text.lower() in _TRUTH:
        return _TRUTH[text.lower()]
    if mark is None and "," in text and _EITHER_MARK.fullmatch(text):
        raise ValueError(
            "where the comma could mark decimals or thousands. Save the table with decimal "
            "points and no thousands separators."
        )
    for each in (",", ".") if mark == "," else (".", ","):
        if _WRITTEN_WITH[each].fullmatch(text) and re.match(r"[^eE]*\d", text):
            return float(text.replace("," if each == "." else ".", "").replace(",", "."))
    raise ValueError("which is not a number. Correct it, or leave the cell empty.")
