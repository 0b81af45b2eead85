"""One number a day from half-hourly rows: the row at a solar hour, or the mean of a whole day."""

import numpy as np
import pandas as pd

from cloudflux.periods import DAY, SECONDS, step_start
from cloudflux.tables.timing import SECOND, hours

LONGEST_ROW = 3600  # seconds


class SiteRows:
    """One site's rows from `read_tower_rows`, for some of its local days.

    `solar_lead` is how many hours solar time is ahead of the site's clock on each day.
    """

    def __init__(self, rows: pd.DataFrame, days: np.ndarray, solar_lead: np.ndarray) -> None:
        self._rows = rows[(rows["seconds"] > 0) & (rows["seconds"] <= LONGEST_ROW)]
        self._starts = self._rows["time"].to_numpy(SECONDS)
        self._seconds = self._rows["seconds"].to_numpy()
        self._days, self._lead = days, solar_lead

    def __len__(self) -> int:
        return len(self._rows)

    def at(self, role: str, hour: float) -> np.ndarray:
        row, holds = self._row_at(hour)
        return np.where(holds, self._rows[role].to_numpy()[row], np.nan)

    def solar_hour(self, hour: float) -> np.ndarray:
        """The middle of the row that holds this solar hour."""
        row, holds = self._row_at(hour)
        middle = ((self._starts[row] - self._days) / SECOND + self._seconds[row] / 2) / 3600
        return np.where(holds, (middle + self._lead) % 24, np.nan)

    def mean(self, role: str) -> np.ndarray:
        """A day with any gap has none."""
        values = self._rows[role].to_numpy()
        parts = {"sum": values * self._seconds, "seconds": np.isfinite(values) * self._seconds}
        sums = pd.DataFrame(parts).groupby(step_start(self._starts, "day")).sum()
        sums = sums.reindex(self._days)
        return (sums["sum"] / sums["seconds"]).where(sums["seconds"] == DAY / SECOND).to_numpy()

    def _row_at(self, hour: float) -> tuple[np.ndarray, np.ndarray]:
        moments = self._days + hours((hour - self._lead) % 24)
        row = np.searchsorted(self._starts, moments, "right") - 1
        return row, (row >= 0) & ((moments - self._starts[row]) / SECOND < self._seconds[row])
