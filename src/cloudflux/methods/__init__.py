"""The merging and upscaling methods. They compute on arrays, and never read or write files.

To add one, subclass `PerFlux`, `Learned` or `Method`, and add a line to `METHODS`.
"""

from importlib import import_module
from typing import Any

from cloudflux.errors import InputError, about
from cloudflux.methods.base import Method
from cloudflux.methods.rows import Schema
from cloudflux.wording import suggestion

# Each method's name in a job, and its class as `module.Class`. It is imported when first used.
METHODS = {
    "mean": "averages.Mean",
    "median": "averages.Median",
    "robust-mean": "averages.RobustMean",
    "dolce": "dolce.Dolce",
    "bma": "bma.Bma",
    "triple-collocation": "triple_collocation.TripleCollocation",
    "dnn-met": "dnn_met.DnnMet",
    "lightgbm": "boosting.LightGbm",
    "random-forest": "boosting.RandomForest",
    "wecann": "wecann.Wecann",
    "auto": "auto.Auto",
    "bess": "bess.Bess",
    "bess-respiration": "bess.BessRespiration",
    "daily-et": "daily_et.DailyEt",
}


def method_class(name: str) -> type[Method]:
    """Import the class of the method with this name."""
    if name not in METHODS:
        raise InputError(f"there is no method {name!r}. {suggestion(name, METHODS)}")
    module, _, class_name = METHODS[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), class_name)


def create(
    name: str, options: dict[str, Any], schema: Schema, seed: int = 0, key: str = "method"
) -> Method:
    """Make an unfitted method, and check it against its inputs.

    Error messages begin with `key`, the job key that chose the method.
    """
    with about(key):
        return method_class(name)(name, parse_options(name, options, key), schema, seed)


def parse_options(name: str, options: dict[str, Any], key: str) -> Any:
    """Check a method's options, and return them as an instance of its `Options` class."""
    with about(key):
        return method_class(name).Options.parse(options, key)
