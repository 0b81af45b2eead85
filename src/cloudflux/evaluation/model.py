"""A fitted method with its measured uncertainty, and the files that it is saved in."""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from cloudflux import methods, storage
from cloudflux._version import __version__
from cloudflux.errors import InputError
from cloudflux.evaluation.applicability import Applicability
from cloudflux.evaluation.balances import FluxError, balances_to_close, reconciled
from cloudflux.evaluation.bounds import bounded
from cloudflux.evaluation.error_structure import ErrorStructure
from cloudflux.evaluation.intervals import LEVEL, PredictionInterval, calibrate_interval
from cloudflux.evaluation.model_sites import ModelSites
from cloudflux.job.consistency import Consistency
from cloudflux.methods.base import Method
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Schema, Table
from cloudflux.releases import check_format
from cloudflux.storage.link import Link

FORMAT_NAME = "cloudflux-model"
FORMAT_VERSION = 2
# A model of format 1 applies as it always did, but for impossible values.
_FORMAT_1_CONSISTENCY = {"carbon_balance": False, "latent_heat": False, "match_products": False}
_ARRAY_KEY = "$array"  # in the JSON, {"$array": NAME} stands for the array NAME of the `.npz`


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted method, with the prediction interval and area of applicability of each flux."""

    method: Method
    intervals: dict[str, PredictionInterval] = field(default_factory=dict)
    applicability: dict[str, Applicability] = field(default_factory=dict)
    consistency: Consistency = field(default_factory=Consistency)
    errors: dict[str, FluxError] = field(default_factory=dict)  # which weight the balances
    # For the intervals of annual and regional means.
    error_structures: dict[str, ErrorStructure] = field(default_factory=dict)
    fitted_format: int = FORMAT_VERSION  # it stays when a job saves its copy of an older model
    sites: ModelSites = field(default_factory=ModelSites, kw_only=True)

    @classmethod
    def calibrated(
        cls,
        method: Method,
        table: Table,
        held_out: Prediction,
        folds: np.ndarray | None = None,
        by_regime: bool = True,
    ) -> Self:
        """Calibrate a fitted method's prediction intervals on its held-out predictions.

        Given the fold that predicted each row, this also fits the area of applicability.
        """
        intervals, areas = {}, {}
        for flux, rows in table.items():
            interval = calibrate_interval(method, flux, rows, held_out, by_regime)
            if interval:
                intervals[flux] = interval
            if folds is None:
                continue
            known = np.isfinite(rows.observed + held_out[flux])
            area = Applicability.fit(
                rows.take(known), folds[known], method.importance(flux), method.schema.categorical
            )
            if area:
                areas[flux] = area
        return cls(method, intervals, areas)

    def layers(self) -> list[Layer]:
        """The method's layers, and those for the prediction intervals and applicability."""
        layers = self.method.layers()
        for flux in self.intervals:
            for side in ("lower", "upper"):
                long_name = f"{side} limit of the {LEVEL:.0%} interval of {{}}"
                layers.append(Layer.like(flux, side, long_name))
        for flux in self.applicability:
            long_name = f"whether the inputs for {flux} are like those at the towers"
            meanings = ("outside_or_no_value", "inside")
            layers.append(Layer.flags(f"{flux}_applicable", long_name, meanings))
        return layers

    def predict(self, table: Table, shifts: Prediction | None = None) -> Prediction:
        """Compute every layer that is not static.

        `shifts` are added to the method's estimates of their fluxes, before anything else.
        """
        prediction = self.method.predict(table)
        for flux, shift in (shifts or {}).items():
            prediction[flux] = prediction[flux] + shift
        # Format 1 centred its intervals on the unbounded estimates, and its possible limits stay.
        if self.fitted_format > 1 or balances_to_close(self.method, self.consistency):
            prediction = self.made_consistent(prediction, table)
        flags, dissimilarity = {}, {}
        for flux, area in self.applicability.items():
            flags[f"{flux}_applicable"], dissimilarity[flux] = area.assess(
                table[flux], prediction[flux]
            )
        for flux, interval in self.intervals.items():
            sd = prediction.get(f"{flux}_sd")
            bounds = interval.bounds(prediction[flux], sd, table[flux], dissimilarity.get(flux))
            prediction[f"{flux}_lower"], prediction[f"{flux}_upper"] = bounds
        prediction |= flags
        return bounded(prediction) if self.consistency.bounds else prediction

    def made_consistent(self, prediction: Prediction, table: Table) -> Prediction:
        """The method's prediction for these rows, within the bounds and with balances closed."""
        if self.consistency.bounds:
            prediction = bounded(prediction)
        balances = balances_to_close(self.method, self.consistency)
        return reconciled(prediction, table, balances, self.errors)

    def save(self, url: str) -> None:
        """Write the model as JSON, with any arrays in a `.npz` file beside it."""
        method = self.method
        content = {
            "format": FORMAT_NAME,
            "format_version": FORMAT_VERSION,
            "cloudflux": __version__,
            "method": method.name,
            "options": method.options.model_dump(mode="json"),
            "seed": method.seed,
            "inputs": asdict(method.schema),
            "intervals": {flux: asdict(interval) for flux, interval in self.intervals.items()},
            "applicability": {flux: vars(area) for flux, area in self.applicability.items()},
            "consistency": self.consistency.model_dump(),
            "errors": {flux: asdict(error) for flux, error in self.errors.items()},
            "error_structures": {
                flux: asdict(each) for flux, each in self.error_structures.items()
            },
            "fitted_format": self.fitted_format,
            "sites": self.sites.to_json(),
            "state": method.state,
        }
        _write_with_arrays(url, content)

    @classmethod
    def load(cls, url: str) -> Self:
        """Read a model that `save` wrote."""
        try:
            content = _read_with_arrays(url)
            is_a_model = content["format"] == FORMAT_NAME
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, zipfile.BadZipFile):
            is_a_model = False
        if not is_a_model:
            raise InputError(f"{storage.public(url)} is not a cloudflux model. Name a model.json.")
        check_format(
            content.get("format_version"), FORMAT_VERSION, f"the model {storage.public(url)}"
        )
        schema = Schema.from_json(content["inputs"])
        options = methods.method_class(content["method"]).former_defaults | content["options"]
        method = methods.create(content["method"], options, schema, content["seed"])
        return cls(
            method.with_state(content["state"]),
            {
                flux: PredictionInterval.from_json(each)
                for flux, each in content["intervals"].items()
            },
            {flux: Applicability(**fields) for flux, fields in content["applicability"].items()},
            Consistency(**content.get("consistency", _FORMAT_1_CONSISTENCY)),
            errors={flux: FluxError(**each) for flux, each in content.get("errors", {}).items()},
            error_structures={
                flux: ErrorStructure(**each)
                for flux, each in content.get("error_structures", {}).items()
            },
            fitted_format=content.get("fitted_format", content["format_version"]),
            sites=ModelSites.from_saved(content, Link(url)),
        )


def arrays_url(url: str) -> str:
    """The URL of the `.npz` file that belongs to a model's JSON file."""
    return storage.join(storage.parent(url), storage.name_of(url).removesuffix(".json") + ".npz")


def _write_with_arrays(url: str, content: dict[str, Any]) -> None:
    arrays: dict[str, np.ndarray] = {}

    def encode_numpy(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value.item()  # a NumPy scalar
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {_ARRAY_KEY: name}

    text = json.dumps(content, indent=1, default=encode_numpy, allow_nan=False)
    if arrays:  # they go first, so that the JSON never names arrays that are not there
        buffer = io.BytesIO()
        np.savez_compressed(buffer, allow_pickle=False, **arrays)
        storage.write_bytes(arrays_url(url), buffer.getvalue())
    storage.write_bytes(url, text.encode())


def _read_with_arrays(url: str) -> Any:
    arrays: dict[str, np.ndarray] = {}

    def decode_array(json_object: dict[str, Any]) -> Any:
        if _ARRAY_KEY not in json_object:
            return json_object
        if not arrays:  # read on first need, since a model without arrays has no such file
            buffer = io.BytesIO(storage.read_bytes(arrays_url(url)))
            arrays.update(np.load(buffer, allow_pickle=False))
        return arrays[json_object[_ARRAY_KEY]]

    return json.loads(storage.read_bytes(url), object_hook=decode_array)
