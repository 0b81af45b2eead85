"""The interface of every method: `Method`, and its simpler form `PerFlux`."""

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
from cloudflux.methods.training_sites import TrainingSites

T = TypeVar("T")

# What a method has learned, and what is saved: JSON values and NumPy arrays, in dicts and lists.
State = dict[str, Any]


class TooFewRows(InputError):
    """The error for a fit that has too few tower values.

    In cross-validation, a fold that raises it predicts nothing, and the other folds go on.
    """


class Memory(NamedTuple):
    """The bytes that a method needs for itself, which the planner allows for in each task.

    The working arrays of `predict` do not count, because it is given few rows at a time.
    """

    exploring_a_row: float = 0  # for each row of a time block, during `Method.explored`
    exploring_a_cell: float = 0  # for each cell of a tile, during `Method.explored`
    keeping_a_cell: float = 0  # for each land cell of the grid, in the state
    fixed: float = 0  # for each worker, such as for the libraries that the method imports


class World(Protocol):
    """Every cell and step of a job, for a method that learns from the products themselves."""

    @property
    def grid(self) -> Grid | None:
        """The job's grid, or None if it has none."""

    @property
    def years(self) -> list[int]:
        """The calendar years in which the job's steps start."""

    def map(self, label: str, function: Callable[[Iterator[Table]], T]) -> Iterator[T]:
        """Call a function once for each tile, perhaps on a cluster.

        Parameters
        ----------
        label : str
            The name under which progress is shown.
        function : callable
            A picklable function. It is given an iterator over one tile's time blocks.

        Returns
        -------
        iterator
            The result for each tile, always in the same order.
        """


class OneTable:
    """The `World` of a job with no grid, or of a method on its own: one tile of one time block."""

    grid = None

    def __init__(self, table: Table) -> None:
        self._table = {flux: rows.unobserved() for flux, rows in table.items()}

    @property
    def years(self) -> list[int]:
        times = places_of(self._table).given.get("time")
        return [] if times is None else years_of(times)

    def map(self, label: str, function: Callable[[Iterator[Table]], T]) -> Iterator[T]:
        yield function(iter([self._table]))


def calendar_year(times: np.ndarray) -> np.ndarray:
    """The calendar year of each timestamp."""
    return times.astype("datetime64[Y]").astype("int64") + 1970


def years_of(times: np.ndarray) -> list[int]:
    """The distinct calendar years of some timestamps, in order."""
    return np.unique(calendar_year(times)).tolist()


def weights_line(flux: str, weights: dict[str, float]) -> str:
    """A line of a summary that lists the products' weights."""
    listed = ", ".join(f"{name} {weight:.3f}" for name, weight in weights.items())
    return f"{flux} weights: {listed}"


class Method(ABC):
    """A way to estimate fluxes from products and drivers.

    A subclass defines `fitted`, `predict` and `layers`, and a nested `Options` class if it has
    options. The other hooks are optional. Most methods are simpler to write as a `PerFlux` or a
    `Learned`.

    A run calls `explored` once, `fitted` for each cross-validation fold and for all the towers,
    and then `predict` all over the grid. Fitting returns a new method and leaves this one as it
    is, so that one unfitted method can serve every fold.

    Parameters
    ----------
    name : str
        The method's name in `METHODS`.
    options : Options
        Its options, already checked.
    schema : Schema
        The names and kinds of its inputs.
    seed : int
        The seed for every random draw that it makes.

    Attributes
    ----------
    state : State
        What the method has learned. It is the only result of fitting that is saved.
    """

    # Whether fitting needs observations. If not, towers only score the method and calibrate its
    # prediction intervals.
    needs_towers: ClassVar[bool] = True
    # Whether the area of applicability is mapped by default.
    checks_applicability: ClassVar[bool] = False
    # Whether `_sd` is the spread among the products, and so is 0 where there is only one.
    sd_is_spread: ClassVar[bool] = False
    # Whether its fluxes obey the carbon and energy balances already, and so are not reconciled.
    closes_balances: ClassVar[bool] = False
    # The paper to cite.
    reference: ClassVar[str] = ""
    # For each option that is new or has a new default: the value that fits as earlier releases did.
    former_defaults: ClassVar[dict[str, Any]] = {}

    class Options(Section):
        """This method has no options."""

    def __init__(self, name: str, options: Any, schema: Schema, seed: int) -> None:
        self.name = name
        self.options = options
        self.schema = schema
        self.seed = seed
        self.state: State = {}
        self.check()

    def check(self) -> None:  # noqa: B027
        """Raise an `InputError` if the options or the inputs do not suit the method."""

    def derived_drivers(self) -> dict[str, Derivation]:
        """Ask for drivers beyond the job's, such as running means.

        Returns
        -------
        dict of str to Derivation
            How to compute each driver, by the name that it will have in `Rows.drivers`.
        """
        return {}

    @property
    def needs_an_input(self) -> bool:
        """Whether a row with no gridded input gets only fill values, so the map may skip it."""
        return True

    def readings(self) -> list[Reading]:
        """Ask for daily values from the towers' half-hourly or hourly records."""
        return []

    def given_records(self, days_by_site: dict[Reading, list[int]]) -> Self:
        """Adapt the method to the towers' records, before any fitting.

        `days_by_site` has, for each of `readings`, the number of days that each site provides.
        """
        return self

    def on_inputs(self, schema: Schema) -> Self:
        """Adapt this fitted method to another job's inputs.

        Most methods cannot adapt: they need the inputs that they learned from.
        """
        return self

    def explored(self, world: World) -> Self:
        """Learn what can be learned without observations.

        This is done once, before cross-validation.

        Parameters
        ----------
        world : World
            The inputs at every cell and step of the job.

        Returns
        -------
        Method
            A copy that holds what was learned, or this method if there is nothing to learn.
        """
        return self

    @abstractmethod
    def fitted(self, table: Table) -> Self:
        """Fit to tower observations.

        Parameters
        ----------
        table : Table
            The training rows of each flux. `observed` is NaN where a tower has a gap.

        Returns
        -------
        Method
            A fitted copy, made by `with_state`. This method must not change.

        Raises
        ------
        TooFewRows
            If there are too few observations to fit.
        """

    @abstractmethod
    def predict(self, table: Table) -> Prediction:
        """Estimate the fluxes.

        A row's result must not depend on the other rows, or the map would depend on the tiling.

        Parameters
        ----------
        table : Table
            The rows of each flux, without observations.

        Returns
        -------
        Prediction
            An array with one value for each row, for each of `layers` that is not static.
        """

    @abstractmethod
    def layers(self) -> list[Layer]:
        """Describe every output variable that `predict` and `maps` give."""

    def maps(self, places: Places, means: Prediction) -> Prediction:
        """Compute the static layers.

        Parameters
        ----------
        places : Places
            The cells to compute them for.
        means : Prediction
            The time mean at those cells of each layer that `mean_layers` names.

        Returns
        -------
        Prediction
            An array with one value for each cell, for each static layer.
        """
        return {}

    def mean_layers(self) -> list[str]:
        """Name the layers whose time means `maps` needs."""
        return []

    def importance(self, flux: str) -> dict[str, float]:
        """Say how much each input matters to a flux, as non-negative numbers on any scale.

        They weight the inputs in the area of applicability. By default the products count equally.
        """
        return dict.fromkeys(self.schema.products[flux], 1.0)

    def pretrained_at(self, flux: str) -> TrainingSites:
        """Name the sites behind parameters that the method does not fit, such as shipped ones.

        A score at these sites is not called held out.
        """
        return TrainingSites()

    def rehearsal(self) -> Prediction | None:
        """Held-out predictions for the rows just fitted, or None if fitting made none.

        A method that cross-validates itself leaves them in `scratch["rehearsal"]`. They then
        calibrate its prediction intervals, which saves a further round of cross-validation.
        """
        return self.scratch.get("rehearsal")

    def memory(self) -> Memory:
        """Estimate the bytes that the method needs for itself."""
        return Memory()

    def summary(self) -> list[str]:
        """Describe what was fitted in a few lines of text, for the terminal and the report."""
        return []

    def with_state(self, state: State) -> Self:
        """Return a copy of this method that has the given state, and an empty `scratch`."""
        method = copy.copy(self)
        method.state = state
        method.__dict__.pop("_scratch", None)
        return method

    @property
    def scratch(self) -> dict[Any, Any]:
        """A cache for what can be rebuilt from the state. It is not saved or sent to workers."""
        return self.__dict__.setdefault("_scratch", {})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_scratch"}


class PerFlux(Method):
    """A method that treats each flux on its own.

    A subclass defines `predict_flux` and `flux_layers`, and `fit_flux` if it learns from towers.
    What `fit_flux` returns is kept in `state[flux]`.

    Examples
    --------
    >>> class Debiased(PerFlux):
    ...     def fit_flux(self, flux, rows):
    ...         return {"bias": float(np.nanmean(rows.products.values[0] - rows.observed))}
    ...
    ...     def predict_flux(self, flux, rows):
    ...         return {"": rows.products.values[0] - self.state[flux]["bias"]}
    ...
    ...     def flux_layers(self, flux):
    ...         return []
    >>> from cloudflux.methods.rows import Columns
    >>> products = Columns.of({"gleam": np.array([45, 65])}, 2)
    >>> table = {"le": Rows(products, Columns.of({}, 2), Places.of_rows(2), np.array([40.0, 60]))}
    >>> method = Debiased("debiased", Debiased.Options(), Schema({"le": ("gleam",)}), seed=0)
    >>> method.fitted(table).predict(table)["le"].tolist()
    [40.0, 60.0]
    """

    # The minimum number of products for each flux.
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
        prediction = {}
        for flux, rows in table.items():
            for suffix, values in self.predict_flux(flux, rows).items():
                name = f"{flux}_{suffix}" if suffix else flux
                prediction[name] = values
        return prediction

    def layers(self) -> list[Layer]:
        layers = []
        for flux in self.schema.fluxes:
            layers += [Layer.estimate(flux), *self.flux_layers(flux)]
        return layers

    def fit_flux(self, flux: str, rows: Rows) -> State:
        """Fit one flux to tower observations.

        Parameters
        ----------
        flux : str
            The flux's name, such as `le`.
        rows : Rows
            The training rows. Each has an observation, but its inputs may be NaN.

        Returns
        -------
        State
            What was learned, as JSON values and NumPy arrays.
        """
        return {}

    @abstractmethod
    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        """Estimate one flux.

        Parameters
        ----------
        flux : str
            The flux's name, such as `le`.
        rows : Rows
            The rows to predict.

        Returns
        -------
        Prediction
            Arrays by the suffix of their layer's name: `"sd"` for `le_sd`, and `""` for the
            estimate itself, which is in the flux's units.
        """

    @abstractmethod
    def flux_layers(self, flux: str) -> list[Layer]:
        """Describe one flux's layers other than its estimate."""
