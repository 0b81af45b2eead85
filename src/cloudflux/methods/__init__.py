"""The methods: NumPy and Numba only, with no I/O. A new one is a file and a line in `METHODS`."""

from importlib import import_module
from typing import Any

from cloudflux.errors import InputError, about
from cloudflux.methods.base import Method
from cloudflux.methods.rows import Schema
from cloudflux.wording import suggestion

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
    if name not in METHODS:
        raise InputError(f"there is no method {name!r}. {suggestion(name, METHODS)}")
    module, _, attribute = METHODS[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), attribute)


def create(
    name: str, options: dict[str, Any], schema: Schema, seed: int = 0, key: str = "method"
) -> Method:
    """An unfitted method, checked against its inputs. `key` is where the job chose it."""
    with about(key):
        return method_class(name)(name, parse_options(name, options, key), schema, seed)


def parse_options(name: str, options: dict[str, Any], key: str) -> Any:
    with about(key):
        return method_class(name).Options.parse(options, key)
