"""What an analysis gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from cloudflux.analysis.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Analysis:
    """A `table`, a `figure`, and the series or maps behind them as `details`."""

    table: pd.DataFrame
    details: xr.Dataset = field(repr=False)
    _draw: Callable[[], "Figure"] = field(repr=False)

    @cached_property
    def figure(self) -> "Figure":
        return self._draw()


def by_region(
    study: Study, columns: Mapping[str, Any], land: np.ndarray, coverage: np.ndarray
) -> pd.DataFrame:
    """A row for each region that has land. `coverage` is the share of that land with values."""
    table = pd.DataFrame({"region": study.names, **columns, "land_km2": land, "coverage": coverage})
    return table[land > 0].reset_index(drop=True)
