"""The small tables that people type or save from a spreadsheet, such as a list of points."""

import logging
import os
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa

from cloudflux import storage
from cloudflux.errors import InputError
from cloudflux.tables.archives import File
from cloudflux.tables.cells import parse_numbers, trimmed_text
from cloudflux.tables.opening import open_sheet
from cloudflux.tables.sheet import TableKind
from cloudflux.wording import listing

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class TypedList:
    """A small table that is loaded whole, without its empty rows."""

    headings: list[str]  # in lower case
    columns: list[pa.Array]
    decimal_mark: str | None

    @classmethod
    def read(cls, path: str | os.PathLike[str], likely_headings: Collection[str]) -> Self:
        """Read any format of table. The likely headings tell the header from a title above it."""
        file = File(storage.absolute(os.fspath(path)))
        kind = TableKind(likely_headings.__contains__, is_typed_list=True)
        sheet = storage.with_retries(file.url, partial(open_sheet, file, kind))
        every_column = list(range(len(sheet.header)))
        columns = storage.with_retries(file.url, partial(sheet.load, every_column))
        for warning in sheet.warnings:
            log.warning("%s: %s", file, warning)
        is_filled = np.any([_as_text(column) != "" for column in columns], axis=0)
        if not is_filled.any():
            raise InputError("it has no rows under its headings.")
        headings = [name.lower() for name in sheet.header]
        return cls(headings, [column.filter(is_filled) for column in columns], sheet.decimal_mark)

    def __len__(self) -> int:
        return len(self.columns[0])

    def heading(self, *names: str) -> str:
        """The first of these names that is a heading. It is an error if none is."""
        for name in names:
            count = self.headings.count(name)
            if count > 1:
                raise InputError(f"it has {count} columns called {name!r}. Keep one.")
            if count:
                return name
        raise InputError(
            f"it needs a column {' or '.join(names)}, and has {listing(self.headings)}."
        )

    def texts(self, *names: str) -> np.ndarray:
        """The trimmed text in the first of these columns that the table has."""
        return _as_text(self._column(self.heading(*names)))

    def numbers(self, *names: str) -> np.ndarray:
        """The numbers in the first of these columns that the table has; NaN where missing."""
        heading = self.heading(*names)
        # 47.117 is never thousands for the sake of a decimal comma in another column.
        has_comma = any("," in text for text in self.texts(heading))
        return parse_numbers(
            self._column(heading), heading, self.decimal_mark if has_comma else None
        )

    def _column(self, heading: str) -> pa.Array:
        return self.columns[self.headings.index(heading)]


def _as_text(column: pa.Array) -> np.ndarray:
    return np.array(trimmed_text(column).to_pylist(), object)
