"""The demo's picture, which compares the merge with the truth."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

_JULY_2020 = 6  # as an index of the steps


def save_picture(result: xr.Dataset, truth: np.ndarray, path: Path) -> None:
    """Save four maps of July 2020: the truth, the merge, its error and its stated error."""
    merged = result["le"][_JULY_2020].to_numpy()
    # A panel has a title, values, a colour map, and the two ends of its scale.
    panels = (
        ("Truth", truth[_JULY_2020], "YlGnBu", 0, 140),
        ("Merged", merged, "YlGnBu", 0, 140),
        ("Merged minus truth", merged - truth[_JULY_2020], "RdBu", -30, 30),
        ("Standard error that the merge states", result["le_sd"][_JULY_2020], "magma_r", 0, 20),
    )
    figure = Figure((12, 6), layout="constrained")
    figure.suptitle("Latent heat on a generated planet, July 2020")
    for axes, panel in zip(figure.subplots(2, 2).flat, panels, strict=True):
        title, values, colours, low, high = panel
        image = axes.imshow(
            values, colours, vmin=low, vmax=high, origin="lower", extent=(-180, 180, -90, 90)
        )
        axes.set(title=title, facecolor="0.88", xlabel="°E", ylabel="°N")
        figure.colorbar(image, label="W m⁻²", shrink=0.8)
    figure.savefig(path, dpi=110)
