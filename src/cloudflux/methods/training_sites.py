"""The tower sites that something was fitted to, and how to recognise them again."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from cloudflux.grid import great_circle_km

_COORDINATE_DECIMALS = 6  # about 0.1 m


class Site(NamedTuple):
    """A tower's site. What is not known of it is None."""

    name: str | None = None
    lat: float | None = None
    lon: float | None = None

    @classmethod
    def from_values(cls, name: object, lat: float, lon: float) -> Self:
        """Make a site from a table's values, in which a missing coordinate is NaN."""
        text = None if name is None else str(name)
        if not math.isfinite(lat + lon):
            return cls(text)
        return cls(text, *(round(float(angle), _COORDINATE_DECIMALS) for angle in (lat, lon)))

    @property
    def key(self) -> str:
        """The name without differences in letter case, accents, spaces or punctuation.

        >>> Site("US-Ha1").key, Site("us_ha1").key
        ('usha1', 'usha1')
        """
        letters = unicodedata.normalize("NFKD", self.name or "").casefold()
        return "".join(filter(str.isalnum, letters))

    @property
    def is_located(self) -> bool:
        return self.lat is not None and self.lon is not None

    @property
    def is_named(self) -> bool:
        """Whether its name would identify it in another table, which a mere number would not."""
        return any(map(str.isalpha, self.key))


@dataclass(frozen=True)
class TrainingSites:
    """The sites that something was fitted to. By default there are none.

    Examples
    --------
    >>> training = TrainingSites((Site("US-Ha1", 42.54, -72.17),))
    >>> scored = [Site("us_ha1"), Site("Harvard", 42.55, -72.17), Site("DE-Hai", 51.08, 10.45)]
    >>> training.includes(scored, near_km=5).tolist()
    [True, True, False]
    """

    sites: tuple[Site, ...] = ()
    is_complete: bool = True  # False if there may be others, which were not recorded

    @classmethod
    def from_records(cls, records: Iterable[Mapping[str, Any]], is_complete: bool = True) -> Self:
        """Make them from mappings with any of the keys `name`, `lat` and `lon`."""
        return cls(tuple(Site(*map(record.get, Site._fields)) for record in records), is_complete)

    def records(self) -> list[dict[str, Any]]:
        return [site._asdict() for site in self.sites]

    def __bool__(self) -> bool:
        """Whether any tower may have been used."""
        return bool(self.sites) or not self.is_complete

    def __or__(self, other: Self) -> Self:
        sites = tuple(dict.fromkeys(self.sites + other.sites))
        return type(self)(sites, self.is_complete and other.is_complete)

    def includes(self, sites: Iterable[Site], near_km: float) -> np.ndarray:
        """Whether each site has the name of one of these, or lies within `near_km` of one."""
        keys = {site.key for site in self.sites} - {""}
        located = [(site.lat, site.lon) for site in self.sites if site.is_located]
        lat, lon = np.array(located, float).reshape(-1, 2).T

        def is_near(site: Site) -> bool:
            site_lat, site_lon = np.array([site.lat, site.lon], float).round(_COORDINATE_DECIMALS)
            return bool((great_circle_km(site_lat, site_lon, lat, lon) <= near_km).any())

        return np.array([site.key in keys or is_near(site) for site in sites], bool)

    def can_rule_out(self, sites: Iterable[Site]) -> bool:
        """Whether each site can be compared with every one of these, by place or else by name."""
        own, others = (
            {(site.is_located, site.is_named) for site in group} for group in (self.sites, sites)
        )
        return self.is_complete and all(
            (is_located and other_is_located) or (is_named and other_is_named)
            for is_located, is_named in own
            for other_is_located, other_is_named in others
        )


UNKNOWN_SITES = TrainingSites(is_complete=False)
