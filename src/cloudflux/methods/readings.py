"""What a method can ask of the towers' half-hourly or hourly records."""

from typing import NamedTuple

# A role that is not a measurement: the solar time at the middle of the row that was read.
SOLAR_HOUR = "solar_hour"


class Reading(NamedTuple):
    """A request for one value a day from each tower's record."""

    role: str  # what is measured, such as `shortwave`
    hour: float | None = None  # the solar hour at which to read it, or None for its daily mean

    @property
    def name(self) -> str:
        """The reading's key in the `Places` of tower rows. Tiles have no readings."""
        when = "day" if self.hour is None else f"{self.hour:.4f}"
        return f"{self.role}@{when}"
