"""The one shape that every method has."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from cloudflux.errors import InputError
from cloudflux.grid import Grid
from cloudflux.job.inputs import Derivation
from cloudflux.job.section import Section
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.readings import Reading
from cloudflux.methods.rows import Places, Rows, Schema, Table, places_of

T = TypeVar("T")

# What a method has learned: JSON values and NumPy arrays, in dicts and lists. It is what is saved.
State = dict[str, Any]


class TooFewRows(InputError):
    """The towers are too few for this fit."""


class Memory(NamedTuple):
    """A method's own bytes. `predict` is given few rows at a time, so its arrays do not count."""

    exploring_a_row: float = 0
    exploring_a_cell: float = 0
    keeping_a_cell: float = 0  # in the state
    fixed: float = 0


class World(Protocol):
    """Every cell and step of a job, for a method that learns from the products themselves."""

    @property
    def grid(self) -> Grid | None: ...

    @property
    def years(self) -> list[int]: ...

    def map(self, label: str, function: Callable[[Iterator[Table]], T]) -> Iterator[T]:
        """Give a picklable function each tile's time blocks in turn. Results keep one order."""


class OneTable:
    """The world of a job with no grid, or of a method on its own."""

    grid = None

    def __init__(self, table: Table) -> None:
        self._table = {flux: rows.unobserved() for flux, rows in table.items()}

    @property
    def years(self) -> list[int]:
        given = places_of(self._table).given
        return years_of(given["time"]) if "time" in given else []

    def map(self, label: str, function: Callable[[Iterator[Table]], T]) -> Iterator[T]:
        yield function(iter([self._table]))


def years_of(times: np.ndarray) -> list[int]:
    return (np.unique(times.astype("datetime64[Y]")).astype("int64") + 1970).tolist()


def weights_line(flux: str, weights: dict[str, float]) -> str:
    return f"{flux} weights: " + ", ".join(f"{name} {each:.3f}" for name, each in weights.items())


class Method(ABC):
    """Fitting returns a new method, so that one unfitted method can serve every fold."""

    needs_towers: ClassVar[bool] = True
    checks_applicability: ClassVar[bool] = False
    sd_is_spread: ClassVar[bool] = False  # it is 0 where the estimate is a single raw product
    reference: ClassVar[str] = ""

    class Options(Section):
        """This method has no options."""

    def __init__(self, name: str, options: Any, schema: Schema, seed: int) -> None:
        self.name, self.options, self.schema, self.seed = name, options, schema, seed
        self.state: State = {}
        self.check()

    def check(self) -> None:  # noqa: B027
        """Raise an `InputError` if the options or the inputs do not suit."""

    def derived_drivers(self) -> dict[str, Derivation]:
        """Drivers that the method wants computed for it, beside the job's."""
        return {}

    @property
    def needs_an_input(self) -> bool:
        """Whether a row with no gridded input gets only fills, so that the map may skip it."""
        return True

    def readings(self) -> list[Reading]:
        """What to take from the towers' half-hourly or hourly records, as a value for each day."""
        return []

    def given_records(self, days_by_site: dict[Reading, list[int]]) -> Self:
        """The method as it will run, given on how many days each site has each reading."""
        return self

    def on_inputs(self, schema: Schema) -> Self:
        """This fitted method, for another job's inputs. Most need those that they learned from."""
        return self

    def explored(self, world: World) -> Self:
        """Learn what can be learned without observations. This is done once, outside the folds."""
        return self

    @abstractmethod
    def fitted(self, table: Table) -> Self: ...

    @abstractmethod
    def predict(self, table: Table) -> Prediction: ...

    @abstractmethod
    def layers(self) -> list[Layer]: ...

    def maps(self, places: Places, means: Prediction) -> Prediction:
        """The static layers at these places, given the time means that `mean_layers` names."""
        return {}

    def mean_layers(self) -> list[str]:
        return []

    def importance(self, flux: str) -> dict[str, float]:
        """How much each input matters, on any scale."""
        return dict.fromkeys(self.schema.products[flux], 1.0)

    def rehearsal(self) -> Prediction | None:
        """Held-out predictions for the rows just fitted, if fitting happened to make them."""
        return self.scratch.get("rehearsal")

    def memory(self) -> Memory:
        return Memory()

    def summary(self) -> list[str]:
        """What was fitted, in a line or two."""
        return []

    def with_state(self, state: State) -> Self:
        twin = copy.copy(self)
        twin.state = state
        twin.__dict__.pop("_scratch", None)
        return twin

    @property
    def scratch(self) -> dict[Any, Any]:
        """For what can be rebuilt from the state. It is neither saved nor sent."""
        return self.__dict__.setdefault("_scratch", {})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_scratch"}


class PerFlux(Method):
    """A method that treats each flux on its own, and keeps its state under the flux's name."""

    least_products: ClassVar[int] = 1

    def check(self) -> None:
        for flux, names in self.schema.products.items():
            if len(names) < self.least_products:
                raise InputError(
                    f"{self.name} needs {self.least_products} or more `products` of {flux}, and "
                    f"has {len(names)}. Add some, or choose another method."
                )

    def fitted(self, table: Table) -> Self:
        if not self.needs_towers:
            return self
        observed = {flux: rows.take(np.isfinite(rows.observed)) for flux, rows in table.items()}
        return self.with_state({flux: self.fit_flux(flux, rows) for flux, rows in observed.items()})

    def predict(self, table: Table) -> Prediction:
        return {
            f"{flux}_{suffix}" if suffix else flux: values
            for flux, rows in table.items()
            for suffix, values in self.predict_flux(flux, rows).items()
        }

    def layers(self) -> list[Layer]:
        return [
            layer
            for flux in self.schema.fluxes
            for layer in (Layer.estimate(flux), *self.flux_layers(flux))
        ]

    def fit_flux(self, flux: str, rows: Rows) -> State:
        """`rows` all have an observation."""
        return {}

    @abstractmethod
    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        """Arrays by their suffix; the estimate's is empty."""

    @abstractmethod
    def flux_layers(self, flux: str) -> list[Layer]:
        """The layers beside the estimate."""
