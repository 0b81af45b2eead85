"""The sites that trained and calibrated a model: recording them, and reading them back."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Any, Self

import numpy as np
import pandas as pd

from cloudflux import methods, storage
from cloudflux.errors import InputError
from cloudflux.inputs import Source
from cloudflux.methods.base import Method
from cloudflux.methods.rows import Schema
from cloudflux.methods.training_sites import UNKNOWN_SITES, Site, TrainingSites
from cloudflux.output import paths
from cloudflux.storage.link import Link
from cloudflux.storage.urls import beside
from cloudflux.tables.own_csv import parse_csv, without_apostrophes


@dataclass(frozen=True)
class ModelSites:
    """The sites whose observations went into a model. By default they are unknown."""

    # By flux, those behind the estimate: by the fit, or by parameters or inputs fitted before it.
    training: dict[str, TrainingSites] = field(default_factory=dict)
    calibration: TrainingSites = UNKNOWN_SITES  # those behind the prediction intervals

    @classmethod
    def from_fit(cls, method: Method, towers: TrainingSites, has_intervals: bool) -> Self:
        """The sites of a method that was given these towers, whether or not it learns from them."""
        fitted = towers if method.needs_towers else TrainingSites()
        training = {flux: fitted | method.pretrained_at(flux) for flux in method.schema.fluxes}
        return cls(training, towers if has_intervals else TrainingSites())

    @classmethod
    def from_saved(cls, content: dict[str, Any], link: Link) -> Self:
        """The sites of the model whose file has this JSON.

        A model of format 1 has no record of them, but the output that it lies in may have.
        """
        if "sites" not in content:
            schema = Schema.from_json(content["inputs"])
            method = methods.create(content["method"], content["options"], schema)
            towers = _towers_of_output(link, content["method"])
            has_intervals = bool(content["intervals"])
            return cls.from_fit(method.with_state(content["state"]), towers, has_intervals)
        saved = content["sites"]
        training = {flux: _from_json(sites) for flux, sites in saved["training"].items()}
        return cls(training, _from_json(saved["calibration"]))

    def to_json(self) -> dict[str, Any]:
        training = {flux: _to_json(sites) for flux, sites in self.training.items()}
        return {"training": training, "calibration": _to_json(self.calibration)}

    def trained(self, flux: str) -> TrainingSites:
        """The sites behind a flux. One that is derived from the model's own has all of theirs."""
        if flux in self.training:
            return self.training[flux]
        return reduce(or_, self.training.values()) if self.training else UNKNOWN_SITES

    def with_inputs(self, behind_inputs: Mapping[str, TrainingSites]) -> Self:
        """Add, for each flux, the sites that trained its inputs."""
        training = {flux: self.trained(flux) | sites for flux, sites in behind_inputs.items()}
        return type(self)(self.training | training, self.calibration)


def sites_in(table: pd.DataFrame) -> list[Site]:
    """The sites of a table that has their names as its index, and the columns `lat` and `lon`."""
    lat, lon = table[["lat", "lon"]].to_numpy(float).T
    return list(map(Site.from_values, table.index, lat, lon))


def sites_of_rows(columns: Mapping[str, np.ndarray], is_used: np.ndarray) -> TrainingSites:
    """The distinct sites of some rows, from whichever of `sites`, `lat` and `lon` they have."""
    places = {name: columns[name][is_used] for name in ("sites", "lat", "lon") if name in columns}
    if "sites" not in places and len(places) < 2:
        return UNKNOWN_SITES
    table = pd.DataFrame(places).drop_duplicates().reindex(columns=["sites", "lat", "lon"])
    table.index = table["sites"] if "sites" in places else pd.Index([None] * len(table))
    return TrainingSites(tuple(dict.fromkeys(sites_in(table))))


def parse_sites(data: bytes) -> pd.DataFrame:
    """An output's table of sites, with their names as its index."""
    table = parse_csv(data)
    return table.set_index(without_apostrophes(table["site"]))


def sites_behind(source: Source) -> TrainingSites | None:
    """The sites that trained a gridded input, or None if it is not a cloudflux output."""
    stores = {piece.scene.link for piece in source.pieces if _is_an_output(piece.scene.link.url)}
    if not stores:
        return None
    sites = TrainingSites()
    for store in sorted(stores, key=lambda link: link.url):
        link = _beside(store, paths.MODEL)
        try:
            model = ModelSites.from_saved(json.loads(link.fetch() or b""), link)
        except (InputError, ValueError, KeyError, TypeError):  # its store is still a usable input
            return sites | UNKNOWN_SITES
        sites |= model.trained(source.typical_raster.name)
    return sites


def _is_an_output(url: str) -> bool:
    if paths.STORE not in url:  # the quick answer, for inputs of many thousands of files
        return False
    versions = storage.parent(storage.parent(url))
    return (storage.name_of(versions), storage.name_of(url)) == (paths.VERSIONS, paths.STORE)


def _towers_of_output(model: Link, method_name: str) -> TrainingSites:
    """The towers of the run that fitted a model, if the model's file still lies in its output."""
    if storage.name_of(model.url) != paths.MODEL:
        return UNKNOWN_SITES
    try:
        job = json.loads(_beside(model, paths.JOB).fetch() or b"")["job"]
        # A run that applied a saved model lists the towers that scored it, not those that fitted.
        if "model" in job or job.get("method", {}).get("name", method_name) != method_name:
            return UNKNOWN_SITES
        table = parse_sites(_beside(model, paths.SITES).fetch() or b"")
        return TrainingSites(tuple(sites_in(table)))
    except (InputError, ValueError, KeyError, TypeError):  # absent, or somebody else's files
        return UNKNOWN_SITES


def _beside(link: Link, name: str) -> Link:
    return link.at(beside(link.url, name))


def _to_json(sites: TrainingSites) -> dict[str, Any]:
    return {"is_complete": sites.is_complete, "sites": sites.records()}


def _from_json(content: dict[str, Any]) -> TrainingSites:
    return TrainingSites.from_records(content["sites"], content["is_complete"])
