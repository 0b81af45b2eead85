"""The small CSV tables that users write by hand or save from a spreadsheet."""

import io
import os

import numpy as np
import pandas as pd

from cloudflux import storage
from cloudflux.errors import InputError, listing
from cloudflux.text import unicode_encoding
from cloudflux.towers.cells import MISSING_NUMBERS, is_missing


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Every cell as text, under lower-case headings."""
    data = storage.read_bytes(storage.absolute(os.fspath(path)))
    try:
        text = data.decode(unicode_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        rows = pd.read_csv(
            io.StringIO(text), sep=separator, dtype=str, na_filter=False, header=None
        )
    except ValueError as error:
        raise InputError(f"this is no CSV table: {str(error).strip()}") from None
    rows = rows.fillna("").map(str.strip)
    table = rows[1:].set_axis(rows.iloc[0].str.lower().tolist(), axis=1)
    if (table := table[(table != "").any(axis=1)]).empty:
        raise InputError("it has no rows under its headings.")
    return table


def column(table: pd.DataFrame, *names: str) -> pd.Series:
    """The first of these that the table has."""
    for name in names:
        if (count := list(table).count(name)) == 1:
            return table[name]
        if count:
            raise InputError(f"it has {count} columns called {name!r}. Keep one.")
    raise InputError(f"it needs a column {' or '.join(names)}, and has {listing(table)}.")


def numbers(cells: pd.Series) -> np.ndarray:
    blank = cells.map(is_missing)
    values = pd.to_numeric(cells.mask(blank), errors="coerce").to_numpy(float)
    if (bad := ~blank & ~np.isfinite(values)).any():
        raise InputError(
            f"its {cells.name} on row {bad.idxmax() + 1} is {cells[bad].iloc[0]!r}. Write a number "
            "with a decimal point, or nothing."
        )
    return np.where(np.isin(values, MISSING_NUMBERS), np.nan, values)
