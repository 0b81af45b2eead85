"""Predicting a day's mean shortwave from that at the overpass, by a network for each half hour."""

import json
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import NamedTuple, Self

import numpy as np

from cloudflux.methods.base import State, TooFewRows
from cloudflux.methods.daily_et.network import Network
from cloudflux.methods.readings import SOLAR_HOUR, Reading
from cloudflux.methods.rows import Rows
from cloudflux.methods.training_sites import Site, TrainingSites
from cloudflux.physics import solar
from cloudflux.releases import check_format

FORMAT_VERSION = 1
HOURS = tuple(10.5 + 0.5 * number for number in range(8))  # the networks' solar times
MIN_DAYS = 100  # to train a network
MIN_COS_ZENITH = float(np.sin(np.radians(5)))  # the sun is 5° above the horizon
_LATITUDE_MARGIN = 5  # degrees beyond the towers that still count as within the training range

DAILY_SHORTWAVE = Reading("shortwave")
TRAINING_READINGS = [
    DAILY_SHORTWAVE,
    *(Reading(role, hour) for hour in HOURS for role in ("shortwave", SOLAR_HOUR)),
]


@dataclass(frozen=True, eq=False)
class Sun:
    """The sun's position and its radiation at each row's overpass."""

    lat: np.ndarray  # degrees north
    hour: np.ndarray  # the solar time
    cos_zenith: np.ndarray
    toa: np.ndarray  # the radiation at the top of the atmosphere, in W m-2
    daily_toa: np.ndarray  # the 24-hour mean of `toa`
    day_length: np.ndarray  # hours

    @classmethod
    def at(cls, lat: np.ndarray, date: np.ndarray, hour: np.ndarray) -> Self:
        """The sun at these places and times.

        Parameters
        ----------
        lat : array
            Degrees north.
        date : array of datetime64
            The local date.
        hour : array
            The solar time, in hours.

        Returns
        -------
        Sun

        Examples
        --------
        >>> date = np.array(["2021-06-21"], "datetime64[D]")
        >>> Sun.at(np.array([45.0]), date, np.array([12.0])).toa.round().tolist()
        [1224.0]
        """
        lat = lat.astype("float64")
        day = solar.day_of_year(date)
        cos_zenith = solar.cos_zenith(lat, day, hour)
        return cls(
            lat=lat,
            hour=hour,
            cos_zenith=cos_zenith,
            toa=solar.overhead_radiation(day) * np.maximum(cos_zenith, 0),
            daily_toa=solar.daily_toa_radiation(lat, day),
            day_length=solar.day_length(lat, day),
        )

    def features(self, shortwave: np.ndarray, extras: list[np.ndarray]) -> np.ndarray:
        """The networks' inputs as (input, row), for the overpass's shortwave in W m-2."""
        zenith = np.degrees(np.arccos(self.cos_zenith.clip(-1, 1)))
        return np.array([shortwave, self.toa, self.daily_toa, zenith, self.day_length, *extras])


class DailyShortwave(NamedTuple):
    """The networks' prediction for each row."""

    mean: np.ndarray  # W m-2, over 24 hours
    has_network: np.ndarray  # whether there is a network for the time of the overpass
    is_extrapolated: np.ndarray  # whether an input or the latitude is outside its training range


@cache
def shipped_networks() -> State:
    """The networks that come with cloudflux, in the form that `train_networks` returns."""
    content = json.loads(resources.files(__package__).joinpath("networks.json").read_text("utf-8"))
    check_format(content["format_version"], FORMAT_VERSION, "the shipped daily-et networks")
    return content


def shipped_sites(networks: State) -> TrainingSites:
    """The sites that trained the shipped networks, or a saved model's copy of earlier ones."""
    provenance = networks["provenance"]
    # The copies in models of format 1 have only the names.
    places = shipped_networks()["provenance"]["coordinates"] | provenance.get("coordinates", {})
    return TrainingSites(tuple(Site(name, *places.get(name, ())) for name in provenance["towers"]))


def train_networks(rows: Rows, extra_inputs: tuple[str, ...], seed: int) -> State:
    """Train a network for each of `HOURS`, on tower rows that have the `TRAINING_READINGS`."""
    places = rows.places
    extras = [rows.drivers[name] for name in extra_inputs]
    target = places[DAILY_SHORTWAVE.name]
    was_used = np.zeros(len(rows), bool)
    networks = {}
    network = None  # each network starts from the weights of the one before
    for hour in HOURS:
        sun = Sun.at(places["lat"], places["time"], places[Reading(SOLAR_HOUR, hour).name])
        inputs = sun.features(places[Reading("shortwave", hour).name].clip(0), extras)
        is_usable = np.isfinite(inputs.sum(axis=0) + target) & (sun.cos_zenith >= MIN_COS_ZENITH)
        if is_usable.sum() < MIN_DAYS:
            raise TooFewRows(
                f"towers: {is_usable.sum()} whole days have every input at {format_hour(hour)}, "
                f"and a network needs {MIN_DAYS}. Widen `time`, or set `networks: shipped`."
            )
        network = Network.train(inputs[:, is_usable], target[is_usable], seed, start=network)
        networks[format_hour(hour)] = network.to_json()
        was_used |= is_usable
    absolute_lat = np.abs(places["lat"][was_used])
    return {
        "format_version": FORMAT_VERSION,
        "sites": len(np.unique(places["site"][was_used])),
        "days": int(was_used.sum()),
        "latitudes": [float(absolute_lat.min()), float(absolute_lat.max())],
        "extra_inputs": list(extra_inputs),
        "networks": networks,
    }


def predict_daily_shortwave(state: State, sun: Sun, inputs: np.ndarray) -> DailyShortwave:
    """Predict each row from its `Sun.features`, by the network of the nearest half hour."""
    nearest_index = np.round((sun.hour - HOURS[0]) * 2)
    mean = np.full(len(nearest_index), np.nan)
    is_extrapolated = np.zeros(len(nearest_index), bool)
    for index, hour in enumerate(HOURS):
        is_nearest = nearest_index == index
        if is_nearest.any():
            network = Network.from_json(state["networks"][format_hour(hour)])
            selected = inputs[:, is_nearest]
            mean[is_nearest] = network.predict(selected)
            is_extrapolated[is_nearest] = network.extrapolates(selected)

    # At another latitude each input can be in range, in a combination that no tower has shown.
    min_lat, max_lat = state["latitudes"]
    absolute_lat = np.abs(sun.lat)
    is_extrapolated |= absolute_lat < min_lat - _LATITUDE_MARGIN
    is_extrapolated |= absolute_lat > max_lat + _LATITUDE_MARGIN
    has_network = (nearest_index >= 0) & (nearest_index < len(HOURS))
    return DailyShortwave(mean.clip(0, sun.daily_toa), has_network, is_extrapolated & has_network)


def format_hour(hour: float) -> str:
    """Write a time of day in hours as HH:MM.

    >>> format_hour(13.5)
    '13:30'
    """
    hours, minutes = divmod(round(hour * 60), 60)
    return f"{hours:02}:{minutes:02}"
