"""DNN-MET: a network that merges products by the surface under them (Shang et al. 2021)."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from cloudflux.errors import InputError
from cloudflux.grid import EARTH_RADIUS_KM
from cloudflux.job.inputs import FROM_ELEVATION, Derivation
from cloudflux.job.section import Number, Section, Whole
from cloudflux.methods import networks
from cloudflux.methods.base import State
from cloudflux.methods.folds import assign_folds
from cloudflux.methods.learned import MIN_ROWS, Examples, Learned, Regressor
from cloudflux.methods.rows import Places

_STOPPING_FOLDS = 5  # the sites of one of them are held out for early stopping


class DnnMet(Learned):
    """A network on products, surface properties and the distance to each training tower."""

    reference = "Shang et al. 2021, Agric. For. Meteorol. 308-309, 108582"
    uses_location = True
    former_defaults: ClassVar[dict[str, Any]] = {"restrain": False}

    class Options(Section):
        hidden: Annotated[
            tuple[Annotated[int, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)
        ] = (64, 32, 32)
        """The units of each hidden layer. The first has a ReLU, and the others are linear."""
        epochs: Annotated[Whole, Field(ge=1)] = 2000
        """The most epochs to train for. Training stops when the held-out error is lowest."""
        learning_rate: Annotated[Number, Field(gt=0, le=1)] = 0.001
        """The learning rate of the Adam optimiser."""
        distances: bool = True
        """Use the distance to each training tower as a feature."""
        residual: bool = True
        """With products, learn the residual of their linear merge rather than the flux itself."""
        restrain: bool | None = None
        """Away from the towers, fade to the products, or without any keep within the energy and
        water at hand. Default: as `residual`."""

    def derived_drivers(self) -> dict[str, Derivation]:
        derived = super().derived_drivers()
        if self.schema.is_gridded and "elevation" in self.schema.drivers:
            derived |= {
                f"{kind}(elevation)": Derivation(kind, "elevation") for kind in FROM_ELEVATION
            }
        return derived

    def learn(self, examples: Examples) -> State:
        options = self.options
        random = np.random.default_rng(self.seed)
        training = networks.Training(options.hidden, "relu", options.epochs, options.learning_rate)
        training = replace(training, epochs=self._best_epochs(training, examples, random))
        encoding = self._fit_encoding(examples)
        network, epochs = training.fit(*_inputs_and_targets(encoding, examples), random)
        return encoding | {"network": network, "epochs": epochs}

    def regressor(self, learned: State) -> Regressor:
        def predict_batch(features: np.ndarray, directions: np.ndarray) -> np.ndarray:
            return networks.run(learned["network"], _inputs(learned, features, directions))[0]

        def predict(features: np.ndarray, places: Places) -> np.ndarray:
            if len(learned["towers"]) and not {"lat", "lon"} <= places.given.keys():
                raise InputError(
                    "this model uses the distance to each training tower. Give `lat` and `lon`."
                )
            return networks.in_batches(predict_batch, features, _directions(places))

        return predict

    def _best_epochs(
        self, training: networks.Training, examples: Examples, random: np.random.Generator
    ) -> int:
        """The number of epochs by early stopping, or all of them if no site can be held out."""
        is_held_out = assign_folds(examples.groups, _STOPPING_FOLDS, self.seed) == 1
        if not is_held_out.any() or np.count_nonzero(~is_held_out) < MIN_ROWS:
            return training.epochs
        fitting, held_out = examples.split(~is_held_out)
        encoding = self._fit_encoding(fitting)  # so the held-out sites have no distance fields
        validation = _inputs_and_targets(encoding, held_out)
        return training.fit(*_inputs_and_targets(encoding, fitting), random, validation).epochs

    def _fit_encoding(self, examples: Examples) -> State:
        """What turns features into the network's inputs: the towers' directions, and a scaling."""
        directions = _directions(examples.places)
        has_distance_field = np.isfinite(directions).all(axis=0) & self.options.distances
        towers = np.unique(directions[:, has_distance_field].T, axis=0)
        features = np.concatenate([examples.features, _distances(towers, directions)])
        is_class = np.append(examples.is_class, np.zeros(len(towers), bool))
        return {"towers": towers, "scaling": networks.fit_scaling(features, is_class)}


def _inputs_and_targets(encoding: State, examples: Examples) -> tuple[np.ndarray, np.ndarray]:
    inputs = _inputs(encoding, examples.features, _directions(examples.places))
    return inputs, examples.target[None]


def _inputs(encoding: State, features: np.ndarray, directions: np.ndarray) -> np.ndarray:
    distances = _distances(encoding["towers"], directions)
    return networks.scaled(encoding["scaling"], np.concatenate([features, distances]))


def _directions(places: Places) -> np.ndarray:
    """Unit vectors from the Earth's centre, as (3, row)."""
    if "lat" not in places.given or "lon" not in places.given:
        return np.full((3, len(places)), np.nan)
    lat, lon = np.radians(places["lat"]), np.radians(places["lon"])
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _distances(towers: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Great-circle distances in km, as (tower, row)."""
    # Only the cosine, `towers @ directions`, needs double precision.
    half_angle_sines = np.sqrt(((1 - towers @ directions) / 2).clip(0, 1).astype("float32"))
    return np.float32(2 * EARTH_RADIUS_KM) * np.arcsin(half_angle_sines)
