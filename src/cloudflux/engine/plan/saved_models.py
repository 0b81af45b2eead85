"""Applying a saved model to other inputs."""

from dataclasses import replace

from cloudflux import storage
from cloudflux.errors import InputError, about
from cloudflux.evaluation.model import Model
from cloudflux.job.consistency import Consistency
from cloudflux.methods.rows import Schema
from cloudflux.output import paths
from cloudflux.output.collection import asset_url
from cloudflux.wording import listing


def load_model(location: str) -> tuple[Model, str]:
    """The model in a file or in an output, and the URL of its file."""
    with about("model"):
        name = storage.name_of(location)
        is_file = name.endswith(".json") and name != paths.COLLECTION
        url = location if is_file else asset_url(location, "model")
        return Model.load(url), url


def matched(model: Model, given: Schema) -> Model:
    """The model, once it is known to suit the given inputs."""
    with about("model"):
        model = replace(model, method=model.method.on_inputs(given))
        fitted = model.method.schema
        _check_names("variables", fitted.fluxes, given.fluxes)
        for flux, names in fitted.products.items():
            _check_names(f"products of {flux}", names, given.products[flux])
        _check_names("drivers", fitted.drivers, given.drivers)
        _check_names("categorical drivers", fitted.categorical, given.categorical)
        if fitted.step not in (None, given.step):
            raise InputError(
                f"it was fitted on steps of a {fitted.step}, and its errors hold for no other. "
                f"Set `time.step: {fitted.step}`, or refit."
            )
        for name, meaning in fitted.meanings.items():
            if given.meanings.get(name, meaning) != meaning:
                raise InputError(
                    f"drivers.{name} was {meaning!r} when it was fitted, and is "
                    f"{given.meanings[name]!r} here. Make them the same."
                )
        if given.is_gridded and fitted.labels:
            raise InputError(
                f"it knows {listing(fitted.labels)} by names, which a grid does not have. Refit "
                "with the grid's codes in that column."
            )
    return model


def with_rules(model: Model, asked: Consistency) -> Model:
    """The model with the rules that a job states in place of its own."""
    return replace(model, consistency=model.consistency.model_copy(update=asked.stated))


def _check_names(what: str, fitted: tuple[str, ...], given: tuple[str, ...]) -> None:
    if set(fitted) != set(given):
        raise InputError(
            f"its {what} are {listing(fitted, 30) or 'none'}, but the job's are "
            f"{listing(given, 30) or 'none'}. Give the job the same names."
        )
