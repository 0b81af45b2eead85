"""The keys that choose methods and say how to score them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from cloudflux.job.section import Keyword, Number, Section, Whole


class MethodChoice(Section):
    """A method's name and its options, which the method itself checks."""

    model_config = ConfigDict(extra="allow")

    name: Keyword
    label: Annotated[str, Field(pattern=r"^\w[\w .+-]{0,63}$")] | None = None
    """Its name in the tables, to compare one method with itself. Default: `name`."""

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def _name_as_mapping(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


# A method without options may be given by its name alone.
NamedMethod = Annotated[
    MethodChoice, BeforeValidator(_name_as_mapping, json_schema_input_type=str | MethodChoice)
]


class Evaluation(Section):
    """The cross-validation that scores methods at the towers."""

    scheme: Literal["folds", "leave-one-out", "random", "blocks", "years"] = "folds"
    """What to hold out: folds of sites, one site at a time, repeated random shares of the sites,
    spatial blocks, or years."""
    folds: Annotated[Whole, Field(ge=2)] = 5
    """For `folds` and `blocks`: the number of folds. With fewer groups of sites, each is a fold."""
    repeats: Annotated[Whole, Field(ge=1, le=100_000)] = 200
    """For `random`: the number of random draws."""
    share: Annotated[Number, Field(gt=0, lt=1)] = 0.25
    """For `random`: the share of sites to hold out."""
    block_degrees: Annotated[Number, Field(gt=0)] = 10
    """For `blocks`: the size of a spatial block in degrees."""
    near_km: Annotated[Number, Field(ge=0)] = 5
    """Towers this close, or in one cell, are held out together."""
    applicability: bool | None = None
    """Map the area of applicability. Default: for learned methods only."""
    intervals: Literal["by-regime", "pooled"] = "by-regime"
    """Calibrate the prediction intervals by regime and widen them outside the area of
    applicability, or calibrate them once for all towers."""
