"""The rows that methods are fitted on and predict for.

A row is one place at one time step. Rows at towers and rows on a tile of the grid have the same
form, so a method never needs to know which it has.
"""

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
    """The names and kinds of a model's inputs, in the order that it takes them."""

    products: dict[str, tuple[str, ...]]  # by flux; every flux has an entry, which may be empty
    drivers: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()  # the drivers that hold class codes
    static: tuple[str, ...] = ()  # the drivers that do not change with time
    step: Step | None = None  # None for arrays that are given without a job
    has_places: bool = True  # whether the rows have a latitude and a longitude
    is_gridded: bool = False  # whether the job has a grid
    # For each driver whose classes are text: the class names, in the order of their codes.
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # For each driver that is not converted to standard units: its units, or how it is derived.
    meanings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        """Rebuild a schema from the `inputs` of a saved model."""
        return cls(**_lists_to_tuples(content))

    @property
    def fluxes(self) -> tuple[str, ...]:
        """The names of the fluxes to estimate, such as `le`."""
        return tuple(self.products)

    @property
    def measured(self) -> list[str]:
        """The drivers that do not follow from place and time alone."""
        return [
            name
            for name in self.drivers
            if not self.meanings.get(name, "").startswith(FROM_PLACE_AND_TIME)
        ]


@dataclass(frozen=True, eq=False)
class Columns:
    """A set of named series of equal length. NaN marks a missing value.

    Examples
    --------
    >>> products = Columns.of({"gleam": np.array([40, 55]), "colm": np.array([38, np.nan])}, 2)
    >>> products.values.shape
    (2, 2)
    >>> products["colm"].tolist()
    [38.0, nan]
    """

    names: tuple[str, ...]
    values: np.ndarray  # float32, as (series, row)

    @classmethod
    def of(cls, series: Mapping[str, np.ndarray], rows: int) -> Self:
        """Copy named arrays into one float32 array.

        Parameters
        ----------
        series : mapping of str to ndarray
            The arrays, by name. Each is broadcast to the number of rows.
        rows : int
            The number of rows.
        """
        values = np.empty((len(series), rows), "float32")
        for column, source in zip(values, series.values(), strict=True):
            column[:] = source
        return cls(tuple(series), values)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[self.names.index(name)]

    def only(self, names: Iterable[str]) -> Self:
        """Select the series with these names, in this order."""
        names = tuple(names)
        if names == self.names:
            return self
        return type(self)(names, self.values[[self.names.index(name) for name in names]])

    def take(self, rows: np.ndarray) -> Self:
        """Select rows by their numbers."""
        return type(self)(self.names, self.values.take(rows, axis=1))


@dataclass(frozen=True, eq=False)
class Places:
    """The place and time of each row.

    `places[name]` is an array with one value for each row. The names are:

    - `lat` and `lon`, in degrees;
    - `time`, the start of the row's step;
    - `cell`, the number of the grid cell, or of the site in a job with no grid;
    - `site` and `group`, at towers. Sites of one group are so close that cross-validation holds
      them out together;
    - `land`, the land fraction, on the tiles of a job that has a `land` source;
    - `land_fraction`, the same on the tiles that a method explores, with or without that source.

    Examples
    --------
    >>> places = Places((2, 3), {"lat": np.array([[10, 20, 30]])})  # 2 steps at 3 places
    >>> places["lat"].tolist()
    [10, 20, 30, 10, 20, 30]
    """

    shape: tuple[int, int]  # (steps, places); the rows run through the places of each step in turn
    # Arrays that broadcast to `shape`. One is expanded to every row only when a method asks for it.
    given: dict[str, np.ndarray]

    @classmethod
    def of_rows(cls, count: int, **columns: np.ndarray) -> Self:
        """Make places from arrays that already have one value for each row.

        Parameters
        ----------
        count : int
            The number of rows.
        **columns : ndarray
            The arrays, under names such as `lat`, `lon` and `time`.
        """
        arrays = {name: np.asarray(values)[None] for name, values in columns.items()}
        return cls((1, count), arrays)

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.given:
            raise InputError(f"this method needs each row's `{name}`. Give it.")
        if name not in self._expanded:
            self._expanded[name] = np.broadcast_to(self.given[name], self.shape).ravel()
        return self._expanded[name]

    def take(self, rows: np.ndarray) -> Self:
        """Select rows by their numbers."""
        steps, places = np.divmod(rows, self.shape[1])
        columns = {
            name: np.broadcast_to(values, self.shape)[steps, places]
            for name, values in self.given.items()
        }
        return self.of_rows(len(rows), **columns)

    @cached_property
    def _expanded(self) -> dict[str, np.ndarray]:
        return {}


@dataclass(frozen=True, eq=False)
class Rows:
    """The inputs for one flux and, at towers, its observations.

    Attributes
    ----------
    products : Columns
        The products' estimates of the flux, in the flux's units.
    drivers : Columns
        The other inputs, such as weather and land cover.
    places : Places
        The place and time of each row.
    observed : ndarray
        The flux measured by eddy covariance, in the flux's units, with NaN for a gap. It is empty
        in the rows that a method is asked to predict.

    Examples
    --------
    >>> products = Columns.of({"gleam": np.array([40, 55, 70])}, 3)
    >>> rows = Rows(products, Columns.of({}, 3), Places.of_rows(3), np.array([42, np.nan, 66]))
    >>> rows.take(np.isfinite(rows.observed)).products["gleam"].tolist()
    [40.0, 70.0]
    """

    products: Columns
    drivers: Columns
    places: Places
    observed: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: np.ndarray) -> Self:
        """Select rows by their numbers, or by a boolean mask."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        observed = self.observed[rows] if len(self.observed) else self.observed
        return type(self)(
            self.products.take(rows), self.drivers.take(rows), self.places.take(rows), observed
        )

    def unobserved(self) -> Self:
        """The same rows without their observations, so that a prediction cannot use them."""
        return replace(self, observed=np.empty(0))


# The rows of each flux of a job. All the fluxes have the same places and drivers.
Table = dict[str, Rows]


def take(table: Table, rows: np.ndarray) -> Table:
    """Select the same rows for every flux, by their numbers or by a boolean mask."""
    return {flux: flux_rows.take(rows) for flux, flux_rows in table.items()}


def first_rows(table: Table) -> Rows:
    """The rows of the first flux, for what all fluxes share: their places and drivers."""
    return next(iter(table.values()))


def places_of(table: Table) -> Places:
    return first_rows(table).places


def distinct_classes(codes: np.ndarray) -> list[float]:
    """The class codes that occur in a categorical driver, in order. A gap is not a class."""
    distinct = np.unique(codes)
    return distinct[~np.isnan(distinct)].tolist()


def _lists_to_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _lists_to_tuples(item) for key, item in value.items()}
    return tuple(value) if isinstance(value, list) else value
