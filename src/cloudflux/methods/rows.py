"""What methods are fitted on and predict for. Towers and tiles take the same form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cloudflux.errors import InputError
from cloudflux.job.inputs import FROM_PLACE_AND_TIME
from cloudflux.periods import Step


@dataclass(frozen=True)
class Schema:
    """The names of a model's inputs, in the order that it takes them."""

    products: dict[str, tuple[str, ...]]  # by flux; every flux has an entry
    drivers: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    static: tuple[str, ...] = ()  # drivers that do not change with time
    step: Step | None = None  # None for rows that have no time
    has_places: bool = True
    is_gridded: bool = False
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # text classes, by their code
    # For a driver that is not converted: its units, or how it is derived.
    meanings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        def tuples(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: tuples(each) for key, each in value.items()}
            return tuple(value) if isinstance(value, list) else value

        return cls(**tuples(content))

    @property
    def fluxes(self) -> tuple[str, ...]:
        return tuple(self.products)

    @property
    def measured(self) -> list[str]:
        """The drivers that do not follow from place and time alone."""
        return [
            x for x in self.drivers if not self.meanings.get(x, "").startswith(FROM_PLACE_AND_TIME)
        ]


@dataclass(frozen=True, eq=False)
class Columns:
    """Named float32 series, as one (series, row) array. NaN is missing."""

    names: tuple[str, ...]
    values: np.ndarray

    @classmethod
    def of(cls, series: Mapping[str, np.ndarray], rows: int) -> Self:
        values = np.empty((len(series), rows), "float32")
        for line, each in zip(values, series.values(), strict=True):
            line[:] = each
        return cls(tuple(series), values)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[self.names.index(name)]

    def only(self, names: Iterable[str]) -> Self:
        if (names := tuple(names)) == self.names:
            return self
        return type(self)(names, self.values[[self.names.index(name) for name in names]])

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.names, self.values.take(rows, axis=1))


@dataclass(frozen=True, eq=False)
class Places:
    """Where and when the rows are. `given` arrays broadcast to `shape`, (steps, places), and
    are spelt out row by row only for a method that asks.

    `cell` numbers the grid cell, or the site in a job with no grid. Sites of one `group` are
    so close that they are held out together.
    """

    shape: tuple[int, int]
    given: dict[str, np.ndarray]

    @classmethod
    def of_rows(cls, count: int, **columns: np.ndarray) -> Self:
        return cls((1, count), {name: np.asarray(each)[None] for name, each in columns.items()})

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def __getitem__(self, name: str) -> np.ndarray:
        """`lat`, `lon`, `time` (the step's start), `cell`; at towers `site` and `group`; and on
        the tiles of a job with a `land` source, that fraction."""
        if name not in self.given:
            raise InputError(f"this method needs each row's `{name}`. Give it.")
        if name not in self._spelt_out:
            self._spelt_out[name] = np.broadcast_to(self.given[name], self.shape).ravel()
        return self._spelt_out[name]

    def take(self, rows: np.ndarray) -> Self:
        steps, places = np.divmod(rows, self.shape[1])
        columns = {
            name: np.broadcast_to(each, self.shape)[steps, places]
            for name, each in self.given.items()
        }
        return self.of_rows(len(rows), **columns)

    @cached_property
    def _spelt_out(self) -> dict[str, np.ndarray]:
        return {}


@dataclass(frozen=True, eq=False)
class Rows:
    """One flux's inputs, and at towers its observations."""

    products: Columns
    drivers: Columns
    places: Places
    observed: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: np.ndarray) -> Self:
        """By row numbers, or by a mask."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        observed = self.observed[rows] if len(self.observed) else self.observed
        return type(self)(
            self.products.take(rows), self.drivers.take(rows), self.places.take(rows), observed
        )

    def unobserved(self) -> Self:
        return replace(self, observed=np.empty(0))


# The same rows for each flux of a job.
Table = dict[str, Rows]


def take(table: Table, rows: np.ndarray) -> Table:
    return {flux: each.take(rows) for flux, each in table.items()}


def places_of(table: Table) -> Places:
    return next(iter(table.values())).places
