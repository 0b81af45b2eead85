"""A column's stored numbers, and their conversion to a variable's own units."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cloudflux.errors import InputError, about
from cloudflux.periods import step_end, step_start
from cloudflux.tables.timing import SECOND, Timing
from cloudflux.units import conversion
from cloudflux.variables import Variable

# A few wild values are spikes. More than this share means that the units are wrong.
MAX_IMPLAUSIBLE = 0.2


@dataclass(frozen=True)
class Column:
    """A job input that is taken from the tower table, or from the site table.

    With a `variable`, values are converted to its units and checked against its plausible range.
    Without `units`, those are the ones that the file declares or its format fixes, else the
    variable's own. `nodata` and `valid_range` apply to stored values, before `scale` and `offset`.
    """

    name: str
    variable: Variable | None = None
    units: str | None = None
    positive: str | None = None
    valid_range: tuple[float, float] | None = None
    nodata: tuple[float, ...] = ()
    scale: float | None = None
    offset: float | None = None
    categorical: bool = False

    def is_data(self, stored: np.ndarray) -> np.ndarray:
        low, high = self.valid_range or (-np.inf, np.inf)
        return (stored >= low) & (stored <= high) & ~np.isin(stored, self.nodata)

    def classes(self, words: np.ndarray) -> np.ndarray:
        """The labels, with None for the codes that are not data."""
        codes = pd.to_numeric(pd.Series(words), errors="coerce").to_numpy(float)
        return np.where(np.isnan(codes) | self.is_data(codes), words, None)  # type: ignore[call-overload]

    def convert(
        self, stored: np.ndarray, file_units: str | None, timing: Timing | None, key: str
    ) -> np.ndarray:
        """Values in the variable's units. `key` is the job key that sets the column's."""
        values = np.where(self.is_data(stored), stored, np.nan)
        values = values * (1 if self.scale is None else self.scale) + (self.offset or 0)
        if not self.variable:
            return values
        if (units := self.units or file_units) and units != self.variable.units:
            # Loggers and REddyProc run the terms together, as in umolm-2s-1.
            with about(f"column {self.name!r} (`{key}`)"):
                change = conversion(re.sub(r"(?<=mol)(?=m\W*2)", " ", units), self.variable)
                values = change.apply(values, _seconds(change.per, timing, units))
        flipped = self.positive and self.variable.positive not in (None, self.positive)
        return -values if flipped else values

    def is_outside_plausible_range(self, values: np.ndarray) -> np.ndarray:
        low, high = self.variable.plausible if self.variable else (-np.inf, np.inf)
        return (values < low) | (values > high)

    def implausible(self, values: np.ndarray, key: str) -> np.ndarray:
        """Which converted values are spikes. If many are, refuse them and name the units' `key`."""
        if not self.variable:
            return np.zeros(len(values), bool)
        low, high = self.variable.plausible
        wild = self.is_outside_plausible_range(values)
        count, present = wild.sum(), np.isfinite(values).sum()
        if count > MAX_IMPLAUSIBLE * present and count >= min(3, present):
            raise InputError(
                f"{count:,} of the {present:,} values of {self.name!r} lie outside {low:g} to "
                f"{high:g} {self.variable.units}, such as {np.median(values[wild]):.4g}, so its "
                f"units look wrong for {self.variable.long_name}. Set `{key}`."
            )
        return wild


def _seconds(per: str | None, timing: Timing | None, units: str) -> np.ndarray | float:
    if per is None:
        return 1.0
    if timing is None or (per == "step" and timing.resolution == "moment"):
        raise InputError(
            f"units {units!r} are a total, but the rows do not say over what time. "
            "Give the units of a rate, such as 'mm/day'."
        )
    if per == "step":
        return timing.seconds
    step = "month" if per == "month" else "year"
    return (step_end(timing.starts, step) - step_start(timing.starts, step)) / SECOND  # type: ignore[arg-type]
