"""The arrays that a method gives, described as CF asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cloudflux.variables import FLUXES

# Arrays by layer name, such as `le` and `le_sd`.
Prediction = dict[str, np.ndarray]


@dataclass(frozen=True)
class Layer:
    """Floats are NaN where there is no value, and integers 0."""

    name: str
    attrs: dict[str, Any]
    dtype: str = "float32"
    is_static: bool = False

    @property
    def fill(self) -> float:
        return np.nan if self.dtype == "float32" else 0

    @classmethod
    def estimate(cls, flux: str) -> Self:
        variable = FLUXES[flux]
        long_name = variable.long_name + (", as carbon" if variable.substance == "carbon" else "")
        attrs = {"long_name": long_name, "units": variable.cf_units}
        attrs |= {"standard_name": variable.standard_name} if variable.standard_name else {}
        attrs |= {"cell_methods": "time: mean area: mean", "coverage_content_type": "modelResult"}
        return cls(flux, attrs)

    @classmethod
    def like(cls, flux: str, suffix: str, words: str, is_static: bool = False) -> Self:
        """A layer in the flux's units. `words` has a place for the flux's name."""
        attrs = {"long_name": words.format(FLUXES[flux].long_name), "units": FLUXES[flux].cf_units}
        return cls(f"{flux}_{suffix}", attrs | _QUALITY, is_static=is_static)

    @classmethod
    def flags(
        cls, name: str, long_name: str, meanings: Sequence[str], is_static: bool = False
    ) -> Self:
        """Codes counted from 0."""
        attrs = {"long_name": long_name, "flag_values": list(range(len(meanings)))}
        return cls(
            name, attrs | {"flag_meanings": " ".join(meanings)} | _QUALITY, "uint8", is_static
        )

    @classmethod
    def bits(cls, name: str, long_name: str, meanings: Sequence[str]) -> Self:
        """Conditions that may hold together, a bit each from the lowest."""
        attrs = {
            "long_name": long_name,
            "flag_masks": [1 << bit for bit in range(len(meanings))],
            "flag_meanings": " ".join(each.replace(" ", "_") for each in meanings),
        }
        return cls(name, attrs | _QUALITY, mask_dtype(len(meanings)))

    @classmethod
    def sources(cls, flux: str, products: Sequence[str]) -> Self:
        return cls.bits(f"{flux}_sources", f"products used for {FLUXES[flux].long_name}", products)


_QUALITY = {"coverage_content_type": "qualityInformation"}


def mask_dtype(bits: int) -> str:
    return "uint8" if bits <= 8 else "uint16"
