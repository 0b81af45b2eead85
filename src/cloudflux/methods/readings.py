"""What a method can ask of the towers' half-hourly or hourly records."""

from typing import NamedTuple

SOLAR_HOUR = "solar_hour"  # a role: the solar time of the middle of the row that was taken


class Reading(NamedTuple):
    """One number a day from a tower: a role at a solar hour, or with no hour its daily mean."""

    role: str
    hour: float | None = None

    @property
    def name(self) -> str:
        """What it goes by among the `Places` of tower rows. Tiles have no readings."""
        return f"{self.role}@{'day' if self.hour is None else format(self.hour, '.4f')}"
