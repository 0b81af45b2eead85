"""DNN-MET: a network that merges products by the surface under them (Shang et al. 2021)."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.grid import EARTH_RADIUS_KM
from cloudflux.job.inputs import FROM_ELEVATION, Derivation
from cloudflux.job.section import Number, Section, Whole
from cloudflux.methods import networks
from cloudflux.methods.base import State
from cloudflux.methods.folds import deal
from cloudflux.methods.learned import MIN_ROWS, Examples, Learned, Regressor
from cloudflux.methods.rows import Places


class DnnMet(Learned):
    """A network on products, surface properties and the distance to each training tower."""

    reference = "Shang et al. 2021, Agric. For. Meteorol. 308-309, 108582"
    uses_location = True

    class Options(Section):
        hidden: Annotated[
            tuple[Annotated[int, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)
        ] = (64, 32, 32)
        """Units per layer. The first has a ReLU, and the rest are linear."""
        epochs: Annotated[Whole, Field(ge=1)] = 2000
        """At most; training stops where the error at held-out sites is least."""
        learning_rate: Annotated[Number, Field(gt=0, le=1)] = 0.001
        distances: bool = True
        """Whether to use the distance fields."""
        residual: bool = True
        """With products: learn what their linear merge misses, not the flux itself."""

    def derived_drivers(self) -> dict[str, Derivation]:
        if not (self.schema.is_gridded and "elevation" in self.schema.drivers):
            return {}
        return {f"{kind}(elevation)": Derivation(kind, "elevation") for kind in FROM_ELEVATION}

    def learn(self, examples: Examples) -> State:
        options, random = self.options, np.random.default_rng(self.seed)
        training = networks.Training(options.hidden, "relu", options.epochs, options.learning_rate)
        stopping = deal(examples.groups, 5, self.seed) == 1
        if stopping.any() and np.count_nonzero(~stopping) >= MIN_ROWS:
            # The sites that stop the training have no distance field either.
            fitting, watched = examples.split(~stopping)
            setup = self._setup(fitting)
            validation = (
                _inputs(setup, watched.features, _directions(watched.places)),
                watched.target[None],
            )
            inputs = _inputs(setup, fitting.features, _directions(fitting.places))
            training = replace(
                training, epochs=training.fit(inputs, fitting.target[None], random, validation)[1]
            )
        setup = self._setup(examples)
        inputs = _inputs(setup, examples.features, _directions(examples.places))
        network, epochs = training.fit(inputs, examples.target[None], random)
        return setup | {"network": network, "epochs": epochs}

    def regressor(self, learned: State) -> Regressor:
        def batch(features: np.ndarray, directions: np.ndarray) -> np.ndarray:
            return networks.run(learned["network"], _inputs(learned, features, directions))[0]

        def predict(features: np.ndarray, places: Places) -> np.ndarray:
            if len(learned["towers"]) and "lat" not in places.given:
                raise InputError("this model has distance fields. Give `lat` and `lon`.")
            return networks.in_batches(batch, features, _directions(places))

        return predict

    def _setup(self, examples: Examples) -> State:
        directions = _directions(examples.places)
        known = np.isfinite(directions).all(axis=0) & self.options.distances
        towers = np.unique(directions[:, known].T, axis=0)
        features = np.concatenate([examples.features, _distances(towers, directions)])
        is_class = np.append(examples.is_class, np.zeros(len(towers), bool))
        return {"towers": towers, "scaling": networks.fit_scaling(features, is_class)}


def _inputs(setup: State, features: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return networks.scaled(
        setup["scaling"], np.concatenate([features, _distances(setup["towers"], directions)])
    )


def _directions(places: Places) -> np.ndarray:
    """Unit vectors from the Earth's centre, as (3, row)."""
    if "lat" not in places.given or "lon" not in places.given:
        return np.full((3, len(places)), np.nan)
    lat, lon = np.radians(places["lat"]), np.radians(places["lon"])
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _distances(towers: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Great-circle km, as (tower, row). Only the cosine needs doubles."""
    sines = np.sqrt(((1 - towers @ directions) / 2).clip(0, 1).astype("float32"))
    return np.float32(2 * EARTH_RADIUS_KM) * np.arcsin(sines)
