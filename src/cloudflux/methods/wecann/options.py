"""WECANN's options."""

from typing import Annotated, Literal

from pydantic import Field

from cloudflux.job.section import Number, Section, Share, Whole
from cloudflux.methods.triple_collocation import CollocationOptions


class Noise(Section):
    """The error of one input, as a standard deviation. Several kinds add in quadrature."""

    sd: Annotated[Number, Field(ge=0)] = 0
    """A constant error, in the input's units."""
    share: Annotated[Number, Field(ge=0)] = 0
    """An error in proportion to the value."""
    layer: str | None = None
    """The name of a driver that holds the error. That driver is then not an input itself."""


PUBLISHED_NOISE = {
    "net_radiation": Noise(sd=34.58),
    "precipitation": Noise(share=0.1),
    "snow": Noise(share=0.1),
}


class WecannOptions(CollocationOptions):
    hidden: Annotated[Whole, Field(ge=1, le=256)] | Literal["auto"] = 5
    """Hidden units. `auto` tries 1 to 15, and takes the fewest within 1 % of the lowest error."""
    sweep: bool = False
    """Also save the skill of networks of 1 to 15 hidden units."""
    samples: Annotated[Whole, Field(ge=100, le=5_000_000)] = 60_000
    """How many cell-steps to draw. They split 60/20/20 into training, early stopping and test."""
    holdout: Literal["year", "blocks", "none"] = "year"
    """What the prior and the training never see. Use `blocks` if all inputs are climatologies."""
    year: Whole | None = None
    """The year to hold out. Default: the last."""
    block_degrees: Annotated[Number, Field(gt=0)] = 10
    """The size of the spatial blocks, of which a fifth are held out."""
    min_land: Share = 0.25
    """In a job with a `land` source, cells with a smaller land fraction are left out."""
    noise: dict[str, Noise] | None = None
    """The inputs' errors. Default: the paper's for `net_radiation`, `precipitation` and `snow`."""
    draws: Annotated[Whole, Field(ge=2, le=10_000)] = 100
    """How many Monte Carlo runs with noisy inputs give the uncertainty."""

    @property
    def held_out_samples(self) -> int:
        """How many cell-steps to draw from the held-out year or spatial blocks."""
        return self.samples // 5
