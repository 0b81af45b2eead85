"""A fitted method with its measured uncertainty, and its stored form."""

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
from cloudflux.evaluation.intervals import LEVEL, Interval
from cloudflux.methods.base import Method
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Schema, Table
from cloudflux.releases import check_format

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Model:
    method: Method
    intervals: dict[str, Interval] = field(default_factory=dict)
    applicability: dict[str, Applicability] = field(default_factory=dict)

    @classmethod
    def calibrated(
        cls, method: Method, table: Table, held_out: Prediction, folds: np.ndarray | None = None
    ) -> Self:
        """With intervals from held-out predictions and, given their `folds`, applicability."""
        intervals, areas = {}, {}
        for flux, rows in table.items():
            raw = (
                rows.products.values
                if method.sd_is_spread and len(rows.products.names) > 1
                else None
            )
            if interval := Interval.calibrate(
                held_out[flux], held_out.get(f"{flux}_sd"), rows.observed, raw
            ):
                intervals[flux] = interval
            if folds is not None:
                known = np.isfinite(rows.observed + held_out[flux])
                importance, classes = method.importance(flux), method.schema.categorical
                if area := Applicability.fit(rows.take(known), folds[known], importance, classes):
                    areas[flux] = area
        return cls(method, intervals, areas)

    def layers(self) -> list[Layer]:
        layers = self.method.layers()
        for flux in self.intervals:
            for side in ("lower", "upper"):
                layers.append(
                    Layer.like(flux, side, f"{side} limit of the {LEVEL:.0%} interval of {{}}")
                )
        for flux in self.applicability:
            words = f"whether the inputs for {flux} are like those at the towers"
            layers.append(
                Layer.flags(f"{flux}_applicable", words, ("outside_or_no_value", "inside"))
            )
        return layers

    def predict(self, table: Table) -> Prediction:
        prediction = self.method.predict(table)
        for flux, interval in self.intervals.items():
            bounds = interval.bounds(prediction[flux], prediction.get(f"{flux}_sd"))
            prediction[f"{flux}_lower"], prediction[f"{flux}_upper"] = bounds
        for flux, area in self.applicability.items():
            prediction[f"{flux}_applicable"] = area.inside(table[flux], prediction[flux])
        return prediction

    def save(self, url: str) -> None:
        """JSON, with any large arrays in a `.npz` beside it, which is written first."""
        arrays: dict[str, np.ndarray] = {}

        def plain(value: Any) -> Any:
            if not isinstance(value, np.ndarray):
                return value.item()
            arrays[key := f"array_{len(arrays)}"] = value
            return {"$array": key}

        method = self.method
        content = {
            "format": "cloudflux-model",
            "format_version": FORMAT_VERSION,
            "cloudflux": __version__,
            "method": method.name,
            "options": method.options.model_dump(mode="json"),
            "seed": method.seed,
            "inputs": asdict(method.schema),
            "intervals": {flux: asdict(each) for flux, each in self.intervals.items()},
            "applicability": {flux: vars(each) for flux, each in self.applicability.items()},
            "state": method.state,
        }
        text = json.dumps(content, indent=1, default=plain, allow_nan=False)
        if arrays:
            np.savez_compressed(buffer := io.BytesIO(), allow_pickle=False, **arrays)
            storage.write_bytes(arrays_url(url), buffer.getvalue())
        storage.write_bytes(url, text.encode())

    @classmethod
    def load(cls, url: str) -> Self:
        arrays: dict[str, np.ndarray] = {}

        def with_arrays(content: dict[str, Any]) -> Any:
            if "$array" not in content:
                return content
            if not arrays:
                arrays.update(
                    np.load(io.BytesIO(storage.read_bytes(arrays_url(url))), allow_pickle=False)
                )
            return arrays[content["$array"]]

        try:
            content = json.loads(storage.read_bytes(url), object_hook=with_arrays)
            if content["format"] != "cloudflux-model":
                raise KeyError("format")
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, zipfile.BadZipFile):
            raise InputError(
                f"{storage.public(url)} is not a cloudflux model. Name a model.json."
            ) from None
        check_format(
            content.get("format_version"), FORMAT_VERSION, f"the model {storage.public(url)}"
        )
        schema = Schema.from_json(content["inputs"])
        method = methods.create(content["method"], content["options"], schema, content["seed"])
        return cls(
            method.with_state(content["state"]),
            {flux: Interval(**each) for flux, each in content["intervals"].items()},
            {flux: Applicability(**each) for flux, each in content["applicability"].items()},
        )


def arrays_url(url: str) -> str:
    return storage.join(storage.parent(url), storage.name_of(url).removesuffix(".json") + ".npz")
