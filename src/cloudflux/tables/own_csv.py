"""The CSV that cloudflux writes, and reading it back."""

import io

import pandas as pd

from cloudflux import storage

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# The columns of an output's tables that hold names, even where those look like numbers.
_TEXT_COLUMNS = ("site", "name", "group", "igbp", "time")


def spreadsheet_safe(value: object) -> str:
    """Text with an apostrophe in front, if a spreadsheet would run it as a formula.

    >>> spreadsheet_safe("=1+1"), spreadsheet_safe("DE-Hai")
    ("'=1+1", 'DE-Hai')
    """
    text = str(value)
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def csv_text(table: pd.DataFrame, digits: int | None = 8, header: bool = True) -> str:
    """A table as CSV, with numbers to `digits` significant digits, or in full if that is None."""
    text_columns = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = {name: table[name].map(spreadsheet_safe, na_action="ignore") for name in text_columns}
    number_format = f"%.{digits}g" if digits else None
    return str(
        table.assign(**safe).to_csv(
            index=False, header=header, float_format=number_format, lineterminator="\n"
        )
    )


def write_csv(url: str, table: pd.DataFrame) -> None:
    storage.write_bytes(url, csv_text(table).encode())


def parse_csv(data: bytes) -> pd.DataFrame:
    """Read what `csv_text` wrote. Only an empty cell is missing: a site may be called NA."""
    if not data.strip():
        return pd.DataFrame()
    dtypes = dict.fromkeys(_TEXT_COLUMNS, str)
    return pd.read_csv(io.BytesIO(data), dtype=dtypes, keep_default_na=False, na_values=[""])


def without_apostrophes(names: pd.Series) -> pd.Series:
    """Remove the apostrophes that `spreadsheet_safe` added."""
    escaped = [name for name in names.dropna().unique() if name == spreadsheet_safe(name[1:])]
    return names.replace({name: name[1:] for name in escaped}) if escaped else names
