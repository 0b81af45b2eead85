"""Fluxes at an instant, and over a day from its overpasses, in W m-2 and gC m-2 day-1."""

import numpy as np

from cloudflux.job.overpasses import CLOCKS
from cloudflux.methods.bess.forcing import Forcing
from cloudflux.physics import daily, solar
from cloudflux.physics.snapshot import NIGHT, NIGHT_COSINE, Canopy, Fluxes, Weather, solve
from cloudflux.variables import MJ_A_DAY_PER_WATT, SUNLIGHT_PARTS

# The grams of carbon in 1 µmol s-1 over a day. The 12 g mol-1 is part of BESS's published equation,
# and of every saved model, so it is not `variables.CARBON_G_PER_MOL`, which is 0.09 % more.
GRAMS_A_DAY = 86400 * 12e-6
OVERPASS_DROPPED = 16  # a bit of the flags
# A day beyond these is an artefact of the scaling.
_MAX_GPP = 30.0
_MAX_ENERGY = 25 / MJ_A_DAY_PER_WATT
_FOLLOW_THE_SUN = ("le", "le_soil", "gpp", "gpp_gross")

Results = dict[str, np.ndarray]


def at_instant(
    forcing: Forcing,
    canopy: Canopy,
    lat: np.ndarray,
    lon: np.ndarray,
    time: np.ndarray,
    kappa: float,
) -> Results:
    day = solar.day_of_year(time)
    cos_zenith = solar.cos_zenith(lat, day, solar.solar_hour(lon, time))
    sunlight = forcing.light("shortwave") if "shortwave" in forcing else np.zeros(len(forcing))
    return _in_grams(solve(_weather(forcing, "", cos_zenith, day, sunlight), canopy, kappa))


def over_day(
    forcing: Forcing,
    canopy: Canopy,
    lat: np.ndarray,
    day: np.ndarray,
    hours: dict[str, float],
    kappa: float,
) -> Results:
    """`hours` has each overpass's usual solar time, by the suffix of its drivers."""
    mean_cosine, length = solar.daily_cos_zenith(lat, day), solar.day_length(lat, day)
    sunlight, days, flags = forcing.light("shortwave"), [], np.zeros(len(forcing), "uint8")
    for suffix, usual in hours.items():
        hour = forcing.get(CLOCKS[suffix], usual)
        cos_zenith = solar.cos_zenith(lat, day, hour)
        if f"shortwave{suffix}" in forcing:
            now = forcing.light(f"shortwave{suffix}")
        else:
            # Near polar night a day's light is mostly twilight, which the ratio would magnify.
            toa = solar.overhead_radiation(day) * mean_cosine
            now = np.minimum(sunlight, toa) * cos_zenith.clip(0) / np.maximum(mean_cosine, 1e-12)
        fluxes = _in_grams(solve(_weather(forcing, suffix, cos_zenith, day, now), canopy, kappa))
        scaled = _scaled(fluxes, mean_cosine / np.maximum(cos_zenith, 1e-3), length, hour)
        is_wild = (scaled["gpp"] > _MAX_GPP) | (scaled["le"] > _MAX_ENERGY)
        is_wild |= np.abs(scaled["rn"]) > _MAX_ENERGY
        is_wild |= (cos_zenith < NIGHT_COSINE) & (mean_cosine > NIGHT_COSINE)  # it missed the day
        days.append({name: np.where(is_wild, np.nan, each) for name, each in scaled.items()})
        flags |= fluxes["flags"] | np.isnan(days[-1]["rn"]) * np.uint8(OVERPASS_DROPPED)
    results = {name: _mean([each[name] for each in days]) for name in days[0]}
    results["shortwave"], results["par"] = sunlight, sunlight * results.pop("par_share")
    results["apar"] = results["par"] * results.pop("absorbed_share")
    results["h"] = (
        results["rn"] - results["le"]
    )  # what the ground takes by day, it returns by night
    return results | {"flags": flags}


def _weather(
    forcing: Forcing, suffix: str, cos_zenith: np.ndarray, day: np.ndarray, sunlight: np.ndarray
) -> Weather:
    t = forcing.get(f"air_temperature{suffix}", forcing["air_temperature"])
    parts = [forcing.light(name + suffix) for name in SUNLIGHT_PARTS if name + suffix in forcing]
    return Weather(
        cos_zenith,
        solar.nearness(day),
        forcing["elevation"],
        t,
        forcing.vapour(t, suffix),
        forcing.pressure(t),
        forcing.get(f"wind_speed{suffix}", forcing["wind_speed"]),
        forcing["co2"],
        sunlight,
        np.array(parts).reshape(len(parts), len(forcing)),
    )


def _in_grams(fluxes: Fluxes) -> Results:
    return fluxes._asdict() | {
        "gpp": fluxes.gpp * GRAMS_A_DAY,
        "gpp_gross": fluxes.gpp_gross * GRAMS_A_DAY,
    }


def _scaled(now: Results, sun_ratio: np.ndarray, length: np.ndarray, hour: np.ndarray) -> Results:
    """One overpass's estimate of its day (Ryu et al. 2012)."""
    is_night = (now["flags"] & NIGHT) > 0
    return {name: now[name] * sun_ratio for name in _FOLLOW_THE_SUN} | {
        "rn": now["rn"] * np.where(is_night, 0, daily.net_radiation_ratio(length, hour)),
        "par_share": now["par"] / np.maximum(now["shortwave"], 1e-12),
        "absorbed_share": now["apar"] / np.maximum(now["par"], 1e-12),
    }


def _mean(estimates: list[np.ndarray]) -> np.ndarray:
    count = np.isfinite(estimates).sum(axis=0)
    return np.nansum(estimates, axis=0) / np.where(count, count, np.nan)
