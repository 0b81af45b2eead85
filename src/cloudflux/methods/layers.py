"""Layers: the output variables that a method writes, with their CF attributes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cloudflux.variables import FLUXES

# Arrays with one value for each row, by layer name, such as `le` and `le_sd`.
Prediction = dict[str, np.ndarray]

_QUALITY = {"coverage_content_type": "qualityInformation"}


@dataclass(frozen=True)
class Layer:
    """The description of one output variable of the store.

    The class methods make the usual kinds, with the attributes that the CF conventions ask for.

    Attributes
    ----------
    name : str
        The variable's name in the store, and its key in a `Prediction`.
    attrs : dict
        Its attributes, such as `long_name` and `units`.
    dtype : str
        `float32`, or an unsigned integer type for flags.
    is_static : bool
        Whether it is a single map with no time axis. `Method.maps` computes those.

    Examples
    --------
    >>> layer = Layer.like("le", "sd", "standard error of {}")
    >>> layer.name, layer.attrs["long_name"], layer.attrs["units"]
    ('le_sd', 'standard error of latent heat flux', 'W m-2')
    """

    name: str
    attrs: dict[str, Any]
    dtype: str = "float32"
    is_static: bool = False

    @property
    def fill(self) -> float:
        """The fill value, which marks a missing value: NaN for floats, and 0 for integers."""
        return np.nan if self.dtype == "float32" else 0

    @classmethod
    def estimate(cls, flux: str) -> Self:
        """The layer that holds the estimate of a flux, under the flux's own name."""
        variable = FLUXES[flux]
        long_name = variable.long_name
        if variable.substance == "carbon":
            long_name += ", as carbon"
        attrs = {"long_name": long_name, "units": variable.cf_units}
        if variable.standard_name:
            attrs["standard_name"] = variable.standard_name
        attrs |= {"cell_methods": "time: mean area: mean", "coverage_content_type": "modelResult"}
        return cls(flux, attrs)

    @classmethod
    def like(cls, flux: str, suffix: str, words: str, is_static: bool = False) -> Self:
        """A layer in the units of a flux, such as its standard error.

        Parameters
        ----------
        flux : str
            The flux's name, such as `le`.
        suffix : str
            The end of the layer's name: `sd` gives `le_sd`.
        words : str
            The layer's long name, with `{}` where the flux's long name goes.
        is_static : bool
            Whether the layer is a single map with no time axis.
        """
        variable = FLUXES[flux]
        attrs = {"long_name": words.format(variable.long_name), "units": variable.cf_units}
        return cls(f"{flux}_{suffix}", attrs | _QUALITY, is_static=is_static)

    @classmethod
    def flags(
        cls, name: str, long_name: str, meanings: Sequence[str], is_static: bool = False
    ) -> Self:
        """A layer of codes that exclude each other.

        Parameters
        ----------
        name, long_name : str
            The layer's name, and its description.
        meanings : sequence of str
            One word for each code, counting from 0. Code 0 is also the fill value.
        is_static : bool
            Whether the layer is a single map with no time axis.
        """
        attrs = {
            "long_name": long_name,
            "flag_values": list(range(len(meanings))),
            "flag_meanings": " ".join(meanings),
        }
        return cls(name, attrs | _QUALITY, "uint8", is_static)

    @classmethod
    def bits(cls, name: str, long_name: str, meanings: Sequence[str]) -> Self:
        """A layer of bit masks, for conditions that may hold together.

        Parameters
        ----------
        name, long_name : str
            The layer's name, and its description.
        meanings : sequence of str
            The condition that each bit stands for, from the lowest bit. There may be up to 16.
        """
        attrs = {
            "long_name": long_name,
            "flag_masks": [1 << bit for bit in range(len(meanings))],
            "flag_meanings": " ".join(meaning.replace(" ", "_") for meaning in meanings),
        }
        return cls(name, attrs | _QUALITY, mask_dtype(len(meanings)))

    @classmethod
    def sources(cls, flux: str, products: Sequence[str]) -> Self:
        """The layer `<flux>_sources`: a bit for each product, set where the product was used."""
        return cls.bits(f"{flux}_sources", f"products used for {FLUXES[flux].long_name}", products)


def mask_dtype(bits: int) -> str:
    """The smallest integer type for a mask of this many bits."""
    return "uint8" if bits <= 8 else "uint16"
