"""One number a day from half-hourly rows: the row at a solar hour, or the mean of a whole day."""

import numpy as np
import pandas as pd

from cloudflux.periods import SECONDS, step_start
from cloudflux.tables.timestamps import SECONDS_PER_DAY, SECONDS_PER_HOUR
from cloudflux.tables.timing import SECOND, hours

MAX_ROW_SECONDS = 3600  # seconds


class SiteRows:
    """One site's rows from `read_tower_rows`, from which a value is taken for each of `days`.

    `days` are local standard days. `solar_lead` is the number of hours by which solar time is
    ahead of local standard time on each of them.
    """

    def __init__(self, rows: pd.DataFrame, days: np.ndarray, solar_lead: np.ndarray) -> None:
        self._rows = rows[(rows["seconds"] > 0) & (rows["seconds"] <= MAX_ROW_SECONDS)]
        self._starts = self._rows["time"].to_numpy(SECONDS)
        self._seconds = self._rows["seconds"].to_numpy()
        self._days = days
        self._solar_lead = solar_lead

    def __len__(self) -> int:
        return len(self._rows)

    def at(self, role: str, hour: float) -> np.ndarray:
        """A role's value in the row that covers this solar hour, or NaN if no row does."""
        row, is_covered = self._row_at(hour)
        return np.where(is_covered, self._rows[role].to_numpy()[row], np.nan)

    def solar_hour(self, hour: float) -> np.ndarray:
        """The solar time of the middle of the row that covers this solar hour."""
        row, is_covered = self._row_at(hour)
        start_seconds = (self._starts[row] - self._days) / SECOND
        middle_hour = (start_seconds + self._seconds[row] / 2) / SECONDS_PER_HOUR
        return np.where(is_covered, (middle_hour + self._solar_lead) % 24, np.nan)

    def mean(self, role: str) -> np.ndarray:
        """A role's daily mean, or NaN for a day with any gap."""
        values = self._rows[role].to_numpy()
        terms = {"total": values * self._seconds, "seconds": np.isfinite(values) * self._seconds}
        sums = pd.DataFrame(terms).groupby(step_start(self._starts, "day")).sum()
        sums = sums.reindex(self._days)
        is_complete = sums["seconds"] == SECONDS_PER_DAY
        return (sums["total"] / sums["seconds"]).where(is_complete).to_numpy()

    def _row_at(self, hour: float) -> tuple[np.ndarray, np.ndarray]:
        """For each day, the last row to start by this solar hour, and whether it covers it."""
        moments = self._days + hours((hour - self._solar_lead) % 24)
        row = np.searchsorted(self._starts, moments, "right") - 1
        is_covered = (row >= 0) & ((moments - self._starts[row]) / SECOND < self._seconds[row])
        return row, is_covered
