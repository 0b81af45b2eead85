"""What an analysis returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from cloudflux.analysis.means.stored_errors import limits_around
from cloudflux.analysis.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Analysis:
    """The result of an analysis: a table, a figure, and the series or maps behind them.

    Attributes
    ----------
    table : pandas.DataFrame
        What the command line prints. Each analysis lists its columns. A table by region leaves
        out the regions that have no land.
    details : xarray.Dataset
        Series or maps, each with a `units` attribute. Maps of over 2**20 cells are averaged down
        to about that size, but the table always uses every cell.
    figure : matplotlib.figure.Figure
        Drawn when it is first asked for.
    """

    table: pd.DataFrame
    details: xr.Dataset = field(repr=False)
    _draw: Callable[[], "Figure"] = field(repr=False)

    @cached_property
    def figure(self) -> "Figure":
        """The Matplotlib figure. Save it with ``figure.savefig("name.png")``."""
        return self._draw()


def table_by_region(
    study: Study,
    columns: Mapping[str, Any],
    land_km2: np.ndarray,
    coverage: np.ndarray,
    limits: Mapping[str, np.ndarray] | None = None,
) -> pd.DataFrame:
    """A row for each region that has land. `coverage` is the share of that land with values."""
    table = pd.DataFrame(
        {"region": study.region_names, **columns, "land_km2": land_km2, "coverage": coverage}
    )
    return table.assign(**limits or {})[land_km2 > 0].reset_index(drop=True)


def add_limits(details: xr.Dataset, name: str, flux: str, half_widths: np.ndarray) -> None:
    """Add `<name>_lower` and `<name>_upper` beside a variable that holds a flux or its total."""
    estimate = details[name]
    for side, limit in limits_around(flux, estimate.to_numpy(), half_widths).items():
        details[f"{name}_{side}"] = estimate.copy(data=limit)
