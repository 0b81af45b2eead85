"""A method on its own: arrays, pandas or xarray objects in and out, with no job."""

import contextlib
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
from cloudflux.evaluation.validation import fit_and_calibrate
from cloudflux.job.job import MAX_PRODUCTS
from cloudflux.methods.base import OneTable
from cloudflux.methods.rows import Columns, Places, Rows, Schema, Table, take
from cloudflux.variables import FLUXES
from cloudflux.wording import suggestion

_COORDINATES = {"latitude": "lat", "longitude": "lon", "lat": "lat", "lon": "lon", "time": "time"}
Series = Mapping[Any, Any]  # names to arrays: a dict, a DataFrame or a Dataset


class Estimator:
    """Make one with `cloudflux.method` or `cloudflux.load_method`.

    Arrays are broadcast against each other, NaN is missing, and units are taken as they come.

    >>> import cloudflux
    >>> towers = np.array([10.0, 20, 30, 40])
    >>> dolce = cloudflux.method("dolce").fit({"high": towers + 5}, towers)
    >>> dolce.predict({"high": [105]})["le"].tolist()
    [100.0]
    """

    def __init__(self, name: str, options: dict[str, Any], seed: int) -> None:
        methods.parse_options(name, options, name)
        self._name, self._options, self._seed = name, options, seed
        self._model: Model | None = None

    @classmethod
    def of(cls, model: Model) -> Self:
        method = model.method
        estimator = cls(method.name, method.options.model_dump(), method.seed)
        estimator._model = model
        return estimator

    def __repr__(self) -> str:
        summary = self._model.method.summary() if self._model else ["not fitted"]
        return "\n".join([f"<cloudflux {self._name}>", *summary])

    @property
    def state(self) -> dict[str, Any]:
        """What was learned, as in the saved model. For `dolce`: `state["le"]["weights"]`."""
        return self._fitted().method.state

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
        """Fit in place. With `sites`, a label per value, intervals are calibrated on held-out ones.

        `lat`, `lon` and `time` default to xarray coordinates of those names.
        """
        if variable not in FLUXES:
            raise InputError(f"there is no variable {variable!r}. {suggestion(variable, FLUXES)}")
        block = _Block.of(
            products, drivers, observed=observed, sites=sites, lat=lat, lon=lon, time=time
        )
        schema = block.schema(variable, categorical)
        method, table = (
            methods.create(self._name, self._options, schema, self._seed, self._name),
            block.table(schema),
        )
        if observed is None and method.needs_towers:
            raise InputError(f"{self._name} is fitted to towers. Give `observed`.")
        method = method.explored(OneTable(table))
        if observed is not None:
            table = take(table, np.isfinite(table[variable].observed))
        if observed is None or sites is None:
            self._model = Model(method.fitted(table))
        else:
            self._model = fit_and_calibrate(method, table, method.checks_applicability)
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
        """Layers such as `le` and `le_sd`: a Dataset for xarray inputs, else a dict of arrays."""
        model = self._model
        if model is None and not methods.method_class(self._name).needs_towers:
            alone = type(self)(self._name, self._options, self._seed)
            model = alone.fit(products, drivers=drivers, lat=lat, lon=lon, time=time)._model
        model = model or self._fitted()
        block, schema = (
            _Block.of(products, drivers, lat=lat, lon=lon, time=time),
            model.method.schema,
        )
        if len(schema.fluxes) > 1 or model.method.derived_drivers():
            raise InputError("this model needs a job's inputs. Apply it with the job key `model`.")
        given = replace(block.schema(schema.fluxes[0], schema.categorical), step=schema.step)
        model = matched(model, given)
        schema = model.method.schema
        arrays = {
            name: each.reshape(block.shape)
            for name, each in model.predict(block.table(schema)).items()
        }
        if (like := block.like) is None:
            return arrays
        layers = [layer for layer in model.layers() if not layer.is_static]
        return xr.Dataset(
            {layer.name: (like.dims, arrays[layer.name], layer.attrs) for layer in layers},
            like.coords,
        )

    def save(self, url: str | os.PathLike[str]) -> None:
        """Write a `.json` file, with a `.npz` beside it if the model has large arrays."""
        if not os.fspath(url).endswith(".json"):
            raise InputError(
                f"{os.fspath(url)} should end in .json, which is how it is found again."
            )
        self._fitted().save(storage.absolute(os.fspath(url)))

    def _fitted(self) -> Model:
        if self._model is None:
            raise InputError(f"{self._name} has not been fitted. Call `fit` first.")
        return self._model


@dataclass(frozen=True, eq=False)
class _Block:
    """The user's arrays, broadcast to one shape and flattened."""

    shape: tuple[int, ...]
    like: xr.DataArray | None
    products: dict[str, np.ndarray]
    drivers: dict[str, np.ndarray]
    others: dict[str, np.ndarray]

    @classmethod
    def of(cls, products: Series | None, drivers: Series | None, **others: Any) -> Self:
        named = {
            (kind, str(name)): values
            for kind, series in (("products", products), ("drivers", drivers), ("others", others))
            for name, values in _items(kind, series)
            if values is not None
        }
        indexes = [each.index for each in named.values() if isinstance(each, pd.Series)]
        if not all(index.equals(indexes[0]) for index in indexes):
            raise InputError("the pandas inputs have different indexes. Align them first.")
        like = None
        try:
            if labelled := {
                key: each for key, each in named.items() if isinstance(each, xr.DataArray)
            }:
                like = xr.broadcast(*xr.align(*labelled.values(), join="exact"))[0]
                coords = {
                    ("others", role): like[name]
                    for name, role in _COORDINATES.items()
                    if name in like.coords
                }
                if "time" in like.dims:  # without coordinates, cells still differ
                    one = like.isel(time=0, drop=True)
                    coords["others", "cell"] = one.copy(data=np.arange(one.size).reshape(one.shape))
                named = coords | named
                for key, each in named.items():
                    if isinstance(each, xr.DataArray):
                        named[key] = each.variable.set_dims(dict(like.sizes)).transpose(*like.dims)
            arrays = np.broadcast_arrays(*map(np.asarray, named.values()))
        except ValueError as error:
            raise InputError(f"the arrays do not line up: {error}") from None
        if not arrays:
            raise InputError("there is nothing to work on. Give `products` or `drivers`.")
        flat = dict(zip(named, (each.ravel() for each in arrays), strict=True))
        parts = (
            {name: each for (own, name), each in flat.items() if own == kind}
            for kind in ("products", "drivers", "others")
        )
        return cls(arrays[0].shape, like, *parts)

    def schema(self, variable: str, categorical: Sequence[str]) -> Schema:
        if len(self.products) > MAX_PRODUCTS:
            raise InputError(f"there are over {MAX_PRODUCTS} products, the limit. Leave some out.")
        if unknown := set(categorical) - set(self.drivers):
            raise InputError(f"`categorical` names {min(unknown)!r}, which is not among `drivers`.")
        has_places = {"lat", "lon"} <= set(self.others)
        return Schema(
            {variable: tuple(self.products)},
            tuple(self.drivers),
            tuple(categorical),
            has_places=has_places,
            labels={
                name: names
                for name in categorical
                if self.drivers[name].dtype.kind not in "fiub"
                and (names := class_codes(pd.Series(self.drivers[name]), None)[1])
            },
        )

    def table(self, schema: Schema) -> Table:
        count, (flux,) = int(np.prod(self.shape)), schema.fluxes
        given: dict[str, np.ndarray] = {
            name: self.others[name].astype(float) for name in ("lat", "lon") if name in self.others
        }
        given["cell"] = self.others.get("cell", np.zeros(count, "int64"))
        if "time" in self.others and self.others["time"].dtype.kind in "MUO":
            with contextlib.suppress(ValueError, TypeError):  # a method that needs it will say so
                times = pd.to_datetime(self.others["time"], utc=True, format="ISO8601")
                given["time"] = times.tz_localize(None).to_numpy("datetime64[s]")
        if "sites" in self.others:
            labels, given["group"] = np.unique(
                self.others["sites"].astype(str), return_inverse=True
            )
            # `predict` is told no sites, so its place 0 must not stand for one of several.
            if "cell" not in self.others and len(labels) > 1:
                given["cell"] = 1 + given["group"]
        try:
            products = Columns.of(
                {name: self.products[name] for name in schema.products[flux]}, count
            )
            drivers = Columns.of(
                {name: self._driver(name, schema) for name in schema.drivers}, count
            )
            observed = self.others.get("observed", np.empty(0)).astype(float)
        except (ValueError, TypeError) as error:
            raise InputError(f"the values must be numbers, or `categorical`: {error}") from None
        for values in (products.values, drivers.values):
            values[np.isinf(values)] = np.nan
        return {flux: Rows(products, drivers, Places.of_rows(count, **given), observed)}

    def _driver(self, name: str, schema: Schema) -> np.ndarray:
        if name not in schema.categorical or self.drivers[name].dtype.kind in "fiub":
            return self.drivers[name]
        return class_codes(pd.Series(self.drivers[name]), schema.labels.get(name, ()))[0].to_numpy()


def _items(kind: str, series: Series | None) -> list[tuple[Any, Any]]:
    if series is not None and not hasattr(series, "items"):
        raise InputError(
            f"`{kind}` must map names to arrays, as a dict, DataFrame or Dataset does."
        )
    masked = np.ma.isMaskedArray
    pairs = [] if series is None else series.items()
    return [
        (name, np.ma.filled(each.astype(float), np.nan) if masked(each) else each)
        for name, each in pairs
    ]
