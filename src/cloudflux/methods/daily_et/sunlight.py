"""The day's mean shortwave from one moment's, by a network for each half hour."""

import json
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Self

import numpy as np

from cloudflux.methods.base import State, TooFewRows
from cloudflux.methods.daily_et.network import Network
from cloudflux.methods.readings import SOLAR_HOUR, Reading
from cloudflux.methods.rows import Rows
from cloudflux.physics import solar
from cloudflux.releases import check_format

FORMAT_VERSION = 1
HOURS = tuple(10.5 + 0.5 * number for number in range(8))  # solar time
MIN_DAYS = 100
MIN_COSINE = float(np.sin(np.radians(5)))
DAILY_SHORTWAVE = Reading("shortwave")
TO_TRAIN = [DAILY_SHORTWAVE, *(Reading(r, h) for h in HOURS for r in ("shortwave", SOLAR_HOUR))]


@dataclass(frozen=True, eq=False)
class Sun:
    """At each row's overpass. Radiation is at the top of the atmosphere, in W m-2."""

    lat: np.ndarray
    hour: np.ndarray
    cos_zenith: np.ndarray
    toa: np.ndarray
    daily_toa: np.ndarray
    day_length: np.ndarray

    @classmethod
    def at(cls, lat: np.ndarray, date: np.ndarray, hour: np.ndarray) -> Self:
        lat, day = lat.astype("float64"), solar.day_of_year(date)
        cosine = solar.cos_zenith(lat, day, hour)
        toa = solar.overhead_radiation(day) * np.maximum(cosine, 0)
        daily = solar.daily_toa_radiation(lat, day), solar.day_length(lat, day)
        return cls(lat, hour, cosine, toa, *daily)

    def features(self, shortwave: np.ndarray, extras: list[np.ndarray]) -> np.ndarray:
        zenith = np.degrees(np.arccos(self.cos_zenith.clip(-1, 1)))
        return np.array([shortwave, self.toa, self.daily_toa, zenith, self.day_length, *extras])


@cache
def shipped() -> State:
    content = json.loads(resources.files(__package__).joinpath("networks.json").read_text("utf-8"))
    check_format(content["format_version"], FORMAT_VERSION, "the shipped daily-et networks")
    return content


def train(rows: Rows, extra_inputs: tuple[str, ...], seed: int) -> State:
    """From tower rows that have the readings `TO_TRAIN`."""
    places, extras = rows.places, [rows.drivers[name] for name in extra_inputs]
    target, used = places[DAILY_SHORTWAVE.name], np.zeros(len(rows), bool)
    networks: list[Network] = []
    for hour in HOURS:
        sun = Sun.at(places["lat"], places["time"], places[Reading(SOLAR_HOUR, hour).name])
        inputs = sun.features(places[Reading("shortwave", hour).name].clip(0), extras)
        known = np.isfinite(inputs.sum(axis=0) + target) & (sun.cos_zenith >= MIN_COSINE)
        if known.sum() < MIN_DAYS:
            raise TooFewRows(
                f"towers: {known.sum()} whole days have every input at {clock(hour)}, and a "
                f"network needs {MIN_DAYS}. Widen `time`, or set `networks: shipped`."
            )
        start = networks[-1] if networks else None
        networks.append(Network.trained(inputs[:, known], target[known], seed, start))
        used |= known
    lat = np.abs(places["lat"][used])
    return {
        "format_version": FORMAT_VERSION,
        "sites": len(np.unique(places["site"][used])),
        "days": int(used.sum()),
        "latitudes": [float(lat.min()), float(lat.max())],
        "extra_inputs": list(extra_inputs),
        "networks": {
            clock(hour): each.to_json() for hour, each in zip(HOURS, networks, strict=True)
        },
    }


def daily_shortwave(
    state: State, sun: Sun, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The day's mean; whether a network serves the hour; and whether that one extrapolates."""
    number = np.round((sun.hour - HOURS[0]) * 2)
    mean, is_outside = np.full(len(number), np.nan), np.zeros(len(number), bool)
    for each, hour in enumerate(HOURS):
        if (own := number == each).any():
            network, part = Network.from_json(state["networks"][clock(hour)]), inputs[:, own]
            mean[own], is_outside[own] = network.predict(part), network.is_outside(part)
    # Each input can be in range at a latitude whose mix of them no tower has shown.
    nearest, farthest = state["latitudes"]
    is_outside |= (np.abs(sun.lat) < nearest - 5) | (np.abs(sun.lat) > farthest + 5)
    is_served = (number >= 0) & (number < len(HOURS))
    return mean.clip(0, sun.daily_toa), is_served, is_outside & is_served


def clock(hour: float) -> str:
    """
    >>> clock(13.5)
    '13:30'
    """
    return "{:02}:{:02}".format(*divmod(round(hour * 60), 60))
