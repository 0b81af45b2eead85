"""A method on its own, with no job: it takes and returns arrays, or pandas or xarray objects."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from cloudflux import methods, storage
from cloudflux.engine.features.tower_inputs import class_codes
from cloudflux.engine.plan.saved_models import matched
from cloudflux.errors import InputError
from cloudflux.evaluation.model import Model
from cloudflux.evaluation.model_sites import ModelSites, sites_of_rows
from cloudflux.evaluation.validation import fit_and_calibrate
from cloudflux.job.consistency import Consistency
from cloudflux.job.job import MAX_PRODUCTS
from cloudflux.methods import restraint
from cloudflux.methods.base import OneTable
from cloudflux.methods.rows import Columns, Places, Rows, Schema, Table, take
from cloudflux.methods.training_sites import TrainingSites
from cloudflux.variables import FLUXES
from cloudflux.wording import suggestion

Series = Mapping[Any, Any]  # arrays by name: a dict, a DataFrame or a Dataset

# The xarray coordinates that are recognised, and the argument that each is the default for.
_COORDINATES = {"latitude": "lat", "longitude": "lon", "lat": "lat", "lon": "lon", "time": "time"}
_NUMERIC_KINDS = "fiub"  # of NumPy dtypes
_TIME_KINDS = "MUO"  # timestamps, text and objects

# The user's arrays by (kind, name). The kinds are "products", "drivers" and "others".
_Arrays = dict[tuple[str, str], Any]


class Estimator:
    """A method to fit and apply on your own arrays.

    Make one with `cloudflux.method` or `cloudflux.load_method`. Everything is computed in memory.
    The arrays of one call are broadcast against each other, and NaN marks a missing value. Units
    are not converted, so give the products and the observations in the same units.

    Examples
    --------
    >>> import cloudflux
    >>> towers = np.array([10.0, 20, 30, 40])
    >>> dolce = cloudflux.method("dolce").fit({"high": towers + 5}, towers)
    >>> dolce.predict({"high": [105]})["le"].tolist()
    [100.0]
    """

    def __init__(self, name: str, options: dict[str, Any], seed: int, bounds: bool = True) -> None:
        methods.parse_options(name, options, name)  # so that a wrong option is refused at once
        self._name = name
        self._options = options
        self._seed = seed
        self._consistency = Consistency.parse({"bounds": bounds})
        self._model: Model | None = None

    @classmethod
    def of(cls, model: Model) -> Self:
        """Wrap a model that is already fitted."""
        method = model.method
        estimator = cls(
            method.name, method.options.model_dump(), method.seed, model.consistency.bounds
        )
        estimator._model = model
        return estimator

    def __repr__(self) -> str:
        summary = self._model.method.summary() if self._model else ["not fitted"]
        return "\n".join([f"<cloudflux {self._name}>", *summary])

    @property
    def state(self) -> dict[str, Any]:
        """What was learned, as it is saved. For example, `dolce` has `state["le"]["weights"]`."""
        return self._fitted_model().method.state

    @property
    def sites(self) -> list[dict[str, Any]] | None:
        """The `name`, `lat` and `lon` of each site that trained it, or None if they are unknown."""
        model = self._fitted_model()
        sites = TrainingSites()
        for flux in model.method.schema.fluxes:
            sites |= model.sites.trained(flux)
        return sites.records() if sites.is_complete else None

    def fit(
        self,
        products: Series | None = None,
        observed: Any = None,
        *,
        drivers: Series | None = None,
        categorical: Sequence[str] = (),
        variable: str = "le",
        sites: Any = None,
        lat: Any = None,
        lon: Any = None,
        time: Any = None,
    ) -> Self:
        """Fit the method, in place.

        Parameters
        ----------
        products : dict, DataFrame or Dataset, optional
            Existing estimates of the flux, by name, in the units of `observed`.
        observed : array_like, optional
            The flux measured at the towers. A method such as `mean` or `triple-collocation` can
            be fitted without it.
        drivers : dict, DataFrame or Dataset, optional
            Other inputs by name, such as weather and land cover.
        categorical : sequence of str
            The names of the drivers that hold classes, as codes or as text.
        variable : str
            The flux, which names the results and sets their `units` attribute: `le`, `h` or `rn`
            (W m-2), `et` (mm day-1), or `gpp`, `reco` or `nee` (gC m-2 day-1).
        sites : array_like, optional
            The site label of each value. With it and `observed`, 90 % prediction intervals are
            calibrated by cross-validation over the sites, and a learned method gets an area of
            applicability. The model records them, with `lat` and `lon`, so that a job never calls
            its score at these sites held out.
        lat, lon : array_like, optional
            The place of each value, in degrees north and east, for a method that uses it. They
            default to the xarray coordinates `lat` and `lon`, or `latitude` and `longitude`.
        time : array_like, optional
            The timestamp of each value, as datetimes or ISO 8601 text, for a method that uses it.
            One with no UTC offset is taken as UTC. It defaults to the xarray coordinate `time`.

        Returns
        -------
        Estimator
            This estimator, so that `predict` can be chained.

        Raises
        ------
        InputError
            If the arrays do not line up, do not suit the method, or have too few values.

        Examples
        --------
        >>> import cloudflux
        >>> random = np.random.default_rng(0)
        >>> observed = random.uniform(10, 100, 200)
        >>> products = {"good": random.normal(observed, 3), "poor": random.normal(observed, 9)}
        >>> dolce = cloudflux.method("dolce").fit(products, observed, sites=np.arange(200) // 20)
        >>> round(dolce.state["le"]["weights"]["good"], 1)
        0.9
        >>> list(dolce.predict({"good": [50], "poor": [60]}))
        ['le', 'le_sd', 'le_sources', 'le_lower', 'le_upper']
        """
        if variable not in FLUXES:
            raise InputError(f"there is no variable {variable!r}. {suggestion(variable, FLUXES)}")
        inputs = _FlatInputs.from_arguments(
            products, drivers, observed=observed, sites=sites, lat=lat, lon=lon, time=time
        )
        schema = inputs.schema(variable, categorical)
        method = methods.create(self._name, self._options, schema, self._seed, key=self._name)
        table = inputs.table(schema)
        if observed is None and method.needs_towers:
            raise InputError(f"{self._name} is fitted to towers. Give `observed`.")
        method = method.explored(OneTable(table))
        is_observed = np.isfinite(table[variable].observed)
        if observed is not None:
            table = take(table, is_observed)
        if observed is None or sites is None:
            self._model = Model(method.fitted(table), consistency=self._consistency)
        else:
            self._model = fit_and_calibrate(
                method, table, method.checks_applicability, self._consistency
            )
        towers = TrainingSites() if observed is None else sites_of_rows(inputs.others, is_observed)
        model_sites = ModelSites.from_fit(self._model.method, towers, bool(self._model.intervals))
        self._model = replace(self._model, sites=model_sites)
        return self

    def predict(
        self,
        products: Series | None = None,
        *,
        drivers: Series | None = None,
        lat: Any = None,
        lon: Any = None,
        time: Any = None,
    ) -> Any:
        """Estimate the flux.

        A method that needs no towers can predict without `fit`. It then learns from these inputs,
        for this call only, and calls the flux `le`.

        Parameters
        ----------
        products, drivers : dict, DataFrame or Dataset, optional
            The inputs, with the same names and units as in `fit`. Their order does not matter.
        lat, lon, time : array_like, optional
            The place and timestamp of each value, as in `fit`.

        Returns
        -------
        xarray.Dataset or dict of str to ndarray
            A Dataset if any input is an xarray object, and otherwise a dict. Each layer has the
            shape of the broadcast inputs. For the flux `le`, the estimate is `le`. Depending on
            the method and the fit, there are also `le_sd`, the bit mask `le_sources`, the
            prediction interval `le_lower` to `le_upper`, and `le_applicable`.

        Raises
        ------
        InputError
            If the method has not been fitted, or the inputs are not those it was fitted on.
        """
        model = self._model
        if model is None and not methods.method_class(self._name).needs_towers:
            temporary = type(self)(self._name, self._options, self._seed, self._consistency.bounds)
            model = temporary.fit(products, drivers=drivers, lat=lat, lon=lon, time=time)._model
        model = model or self._fitted_model()
        inputs = _FlatInputs.from_arguments(products, drivers, lat=lat, lon=lon, time=time)
        model = _matched_to(model, inputs)
        ((flux, rows),) = inputs.table(model.method.schema).items()
        derived = model.method.derived_drivers()
        rows = restraint.with_drivers(rows, derived, model.method.schema)
        prediction = model.predict({flux: rows})
        arrays = {name: values.reshape(inputs.shape) for name, values in prediction.items()}
        template = inputs.template
        if template is None:
            return arrays
        variables = {
            layer.name: (template.dims, arrays[layer.name], layer.attrs)
            for layer in model.layers()
            if not layer.is_static
        }
        return xr.Dataset(variables, template.coords)

    def save(self, url: str | os.PathLike[str]) -> None:
        """Save the fitted method, for `cloudflux.load_method` or the job key `model`.

        Parameters
        ----------
        url : path or URL
            The file to write, whose name must end in `.json`. If the model has arrays, they go in
            a `.npz` file of the same name beside it. Keep the two together.

        Raises
        ------
        InputError
            If the method has not been fitted, or the name does not end in `.json`.
        """
        path = os.fspath(url)
        if not path.endswith(".json"):
            raise InputError(f"{path} should end in .json, which is how it is found again.")
        self._fitted_model().save(storage.absolute(path))

    def _fitted_model(self) -> Model:
        if self._model is None:
            raise InputError(f"{self._name} has not been fitted. Call `fit` first.")
        return self._model


@dataclass(frozen=True, eq=False)
class _FlatInputs:
    """The user's arrays, broadcast to one shape and flattened."""

    shape: tuple[int, ...]  # before flattening
    template: xr.DataArray | None  # has the dimensions and coordinates of any xarray inputs
    products: dict[str, np.ndarray]
    drivers: dict[str, np.ndarray]
    others: dict[str, np.ndarray]  # any of `observed`, `sites`, `lat`, `lon`, `time` and `cell`

    @classmethod
    def from_arguments(cls, products: Series | None, drivers: Series | None, **others: Any) -> Self:
        arrays = (
            _named_arrays("products", products)
            | _named_arrays("drivers", drivers)
            | _named_arrays("others", others)
        )
        _check_pandas_indexes(arrays)
        try:
            arrays, template = _align_xarray(arrays)
            broadcast = np.broadcast_arrays(*map(np.asarray, arrays.values()))
        except ValueError as error:
            raise InputError(f"the arrays do not line up: {error}") from None
        if not broadcast:
            raise InputError("there is nothing to work on. Give `products` or `drivers`.")
        flat: dict[str, dict[str, np.ndarray]] = {"products": {}, "drivers": {}, "others": {}}
        for (kind, name), values in zip(arrays, broadcast, strict=True):
            flat[kind][name] = values.ravel()
        return cls(broadcast[0].shape, template, **flat)

    def schema(self, variable: str, categorical: Sequence[str]) -> Schema:
        if len(self.products) > MAX_PRODUCTS:
            raise InputError(f"there are over {MAX_PRODUCTS} products, the limit. Leave some out.")
        unknown = set(categorical) - set(self.drivers)
        if unknown:
            raise InputError(f"`categorical` names {min(unknown)!r}, which is not among `drivers`.")
        labels = {}
        for name in categorical:
            if self._holds_text(name):
                _, class_names = class_codes(pd.Series(self.drivers[name]), None)
                if class_names:
                    labels[name] = class_names
        return Schema(
            products={variable: tuple(self.products)},
            drivers=tuple(self.drivers),
            categorical=tuple(categorical),
            has_places="lat" in self.others and "lon" in self.others,
            labels=labels,
        )

    def table(self, schema: Schema) -> Table:
        """The rows for a method, with the inputs in the schema's order."""
        (flux,) = schema.fluxes
        count = int(np.prod(self.shape))
        places = self._places(count)
        try:
            products = Columns.of(
                {name: self.products[name] for name in schema.products[flux]}, count
            )
            drivers = Columns.of(
                {name: self._driver_as_numbers(name, schema) for name in schema.drivers}, count
            )
            observed = self.others.get("observed", np.empty(0)).astype(float)
        except (ValueError, TypeError) as error:
            raise InputError(f"the values must be numbers, or `categorical`: {error}") from None
        for values in (products.values, drivers.values):
            values[np.isinf(values)] = np.nan
        return {flux: Rows(products, drivers, places, observed)}

    def _places(self, count: int) -> Places:
        others = self.others
        columns: dict[str, np.ndarray] = {
            name: others[name].astype(float) for name in ("lat", "lon") if name in others
        }
        columns["cell"] = others.get("cell", np.zeros(count, "int64"))
        timestamps = self._utc_timestamps()
        if timestamps is not None:
            columns["time"] = timestamps
        if "sites" in others:
            site_names, group = np.unique(others["sites"].astype(str), return_inverse=True)
            columns["group"] = group
            # `predict` is given no sites, and its rows are all cell 0. That must not be taken for
            # one site among several, so those count from 1.
            if "cell" not in others and len(site_names) > 1:
                columns["cell"] = 1 + group
        return Places.of_rows(count, **columns)

    def _utc_timestamps(self) -> np.ndarray | None:
        """None if there are none, or they cannot be read. A method that needs them will say so."""
        time = self.others.get("time")
        if time is None or time.dtype.kind not in _TIME_KINDS:
            return None
        try:
            timestamps = pd.to_datetime(time, utc=True, format="ISO8601")
            return timestamps.tz_localize(None).to_numpy("datetime64[s]")
        except (ValueError, TypeError):
            return None

    def _holds_text(self, driver: str) -> bool:
        return self.drivers[driver].dtype.kind not in _NUMERIC_KINDS

    def _driver_as_numbers(self, name: str, schema: Schema) -> np.ndarray:
        if name not in schema.categorical or not self._holds_text(name):
            return self.drivers[name]
        codes, _ = class_codes(pd.Series(self.drivers[name]), schema.labels.get(name, ()))
        return codes.to_numpy()


def _matched_to(model: Model, inputs: _FlatInputs) -> Model:
    """Check that a model can be applied to these arrays, and adapt it to them if it can adapt."""
    fitted = model.method.schema
    if len(fitted.fluxes) > 1 or set(model.method.derived_drivers()) - set(restraint.DERIVED_NAMES):
        raise InputError("this model needs a job's inputs. Apply it with the job key `model`.")
    schema = inputs.schema(fitted.fluxes[0], fitted.categorical)
    return matched(model, replace(schema, step=fitted.step))


def _named_arrays(kind: str, series: Series | None) -> _Arrays:
    """The arrays of one kind, with NaN for any masked values. Those that are None are left out."""
    if series is None:
        return {}
    if not hasattr(series, "items"):
        raise InputError(
            f"`{kind}` must map names to arrays, as a dict, DataFrame or Dataset does."
        )
    arrays = {}
    for name, values in series.items():
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        if values is not None:
            arrays[kind, str(name)] = values
    return arrays


def _check_pandas_indexes(arrays: _Arrays) -> None:
    indexes = [values.index for values in arrays.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError("the pandas inputs have different indexes. Align them first.")


def _align_xarray(arrays: _Arrays) -> tuple[_Arrays, xr.DataArray | None]:
    """Give all the xarray inputs the same dimensions, and add the places that they imply.

    Also returns an array with those dimensions and coordinates, or None if no input is xarray's.
    """
    labelled = [values for values in arrays.values() if isinstance(values, xr.DataArray)]
    if not labelled:
        return arrays, None
    template = xr.broadcast(*xr.align(*labelled, join="exact"))[0]
    aligned = _implied_places(template) | arrays
    for key, values in aligned.items():
        if isinstance(values, xr.DataArray):
            aligned[key] = values.variable.set_dims(dict(template.sizes)).transpose(*template.dims)
    return aligned, template


def _implied_places(template: xr.DataArray) -> _Arrays:
    places = {
        ("others", argument): template[coordinate]
        for coordinate, argument in _COORDINATES.items()
        if coordinate in template.coords
    }
    if "time" in template.dims:  # number the cells, so that they differ even without coordinates
        one_step = template.isel(time=0, drop=True)
        cell_numbers = np.arange(one_step.size).reshape(one_step.shape)
        places["others", "cell"] = one_step.copy(data=cell_numbers)
    return places
