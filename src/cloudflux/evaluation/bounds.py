"""The fluxes that cannot be negative."""

import numpy as np

from cloudflux.methods.layers import Prediction

# LE and ET are negative under dew, and H, net radiation and NEE have either sign.
NON_NEGATIVE_FLUXES = ("gpp", "reco")
NON_NEGATIVE_LAYERS = tuple(
    flux + suffix for suffix in ("_lower", "", "_upper") for flux in NON_NEGATIVE_FLUXES
)


def bounded(prediction: Prediction) -> Prediction:
    """The prediction with 0 for any negative GPP or respiration, or limit of their intervals.

    >>> found = bounded({"gpp": np.array([-0.3, 2, np.nan]), "nee": np.array([-1.0, 0, 1])})
    >>> found["gpp"].tolist(), found["nee"].tolist()
    ([0.0, 2.0, nan], [-1.0, 0.0, 1.0])
    """
    return {
        name: np.maximum(values, 0) if name in NON_NEGATIVE_LAYERS else values
        for name, values in prediction.items()
    }
