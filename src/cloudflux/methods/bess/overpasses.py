"""BESS's fluxes at an instant, and over a day from its satellite overpasses.

Energy fluxes are in W m-2, and carbon fluxes in gC m-2 day-1.
"""

import numpy as np

from cloudflux.job.overpasses import TIME_DRIVERS
from cloudflux.methods.bess.forcing import Forcing
from cloudflux.physics import daily, solar
from cloudflux.physics.snapshot import NIGHT, NIGHT_COSINE, Canopy, Fluxes, Weather, solve
from cloudflux.variables import MJ_A_DAY_PER_WATT, SUNLIGHT_PARTS

# The grams of carbon in 1 µmol s-1 over a day. The 12 g mol-1 is part of BESS's published equation,
# and of every saved model, so it is not `variables.CARBON_G_PER_MOL`, which is 0.09 % more.
GRAMS_A_DAY_PER_MICROMOL = 86400 * 12e-6
OVERPASS_DROPPED = 16  # a bit of the flags

# A daily value beyond these limits is an artefact of the scaling.
_MAX_GPP = 30.0  # gC m-2 day-1
_MAX_ENERGY = 25 / MJ_A_DAY_PER_WATT  # W m-2
_SCALED_BY_COS_ZENITH = ("le", "le_soil", "gpp", "gpp_gross")

Results = dict[str, np.ndarray]


def fluxes_at_instant(
    forcing: Forcing,
    canopy: Canopy,
    lat: np.ndarray,
    lon: np.ndarray,
    time: np.ndarray,
    kappa: float,
) -> Results:
    """The fluxes at each row's UTC `time`."""
    day = solar.day_of_year(time)
    cos_zenith = solar.cos_zenith(lat, day, solar.solar_hour(lon, time))
    # Without `shortwave`, the job has its five components, which `solve` uses instead.
    shortwave = forcing.radiation("shortwave") if "shortwave" in forcing else np.zeros(len(forcing))
    weather = _weather(forcing, "", cos_zenith, day, shortwave)
    return _with_gpp_in_grams(solve(weather, canopy, kappa))


def daily_fluxes(
    forcing: Forcing,
    canopy: Canopy,
    lat: np.ndarray,
    day: np.ndarray,
    default_hours: dict[str, float],
    kappa: float,
) -> Results:
    """The 24-hour mean fluxes: each overpass is scaled to the day, and the results are averaged.

    `day` is the day of the year. `default_hours` maps the suffix of each overpass's drivers to its
    solar time, which is used unless a driver gives the time.
    """
    mean_cosine = solar.daily_cos_zenith(lat, day)
    day_length = solar.day_length(lat, day)
    daily_shortwave = forcing.radiation("shortwave")
    flags = np.zeros(len(forcing), "uint8")
    estimates = []
    for suffix, default_hour in default_hours.items():
        hour = forcing.get(TIME_DRIVERS[suffix], default_hour)
        cos_zenith = solar.cos_zenith(lat, day, hour)
        if f"shortwave{suffix}" in forcing:
            shortwave = forcing.radiation(f"shortwave{suffix}")
        else:
            shortwave = _shortwave_at_overpass(daily_shortwave, day, cos_zenith, mean_cosine)
        weather = _weather(forcing, suffix, cos_zenith, day, shortwave)
        fluxes = _with_gpp_in_grams(solve(weather, canopy, kappa))
        scaled = _scale_to_day(fluxes, mean_cosine / np.maximum(cos_zenith, 1e-3), day_length, hour)
        missed_daylight = (cos_zenith < NIGHT_COSINE) & (mean_cosine > NIGHT_COSINE)
        is_dropped = _is_implausible(scaled) | missed_daylight
        estimate = {name: np.where(is_dropped, np.nan, values) for name, values in scaled.items()}
        estimates.append(estimate)
        flags |= fluxes["flags"] | np.isnan(estimate["rn"]) * np.uint8(OVERPASS_DROPPED)

    results = {name: _nanmean([estimate[name] for estimate in estimates]) for name in estimates[0]}
    results["shortwave"] = daily_shortwave
    results["par"] = daily_shortwave * results.pop("par_share")
    results["apar"] = results["par"] * results.pop("absorbed_share")
    # The ground heat flux is taken as 0: what the ground gains by day, it loses by night.
    results["h"] = results["rn"] - results["le"]
    return results | {"flags": flags}


def _shortwave_at_overpass(
    daily_shortwave: np.ndarray, day: np.ndarray, cos_zenith: np.ndarray, mean_cosine: np.ndarray
) -> np.ndarray:
    """The day's mean shortwave, spread in proportion to the cosine of the zenith angle."""
    # Near the polar night a day's light is mostly twilight, which the ratio would magnify.
    daily_toa = solar.overhead_radiation(day) * mean_cosine
    limited = np.minimum(daily_shortwave, daily_toa)
    return limited * cos_zenith.clip(0) / np.maximum(mean_cosine, 1e-12)


def _weather(
    forcing: Forcing, suffix: str, cos_zenith: np.ndarray, day: np.ndarray, shortwave: np.ndarray
) -> Weather:
    """The weather from the drivers with this suffix, or else from those without it."""
    celsius = forcing.get(f"air_temperature{suffix}", forcing["air_temperature"])
    components = [
        forcing.radiation(name + suffix) for name in SUNLIGHT_PARTS if name + suffix in forcing
    ]
    return Weather(
        cos_zenith=cos_zenith,
        nearness=solar.nearness(day),
        elevation=forcing["elevation"],
        temperature=celsius,
        vapour_pressure=forcing.vapour_pressure(celsius, suffix),
        pressure=forcing.pressure(celsius),
        wind_speed=forcing.get(f"wind_speed{suffix}", forcing["wind_speed"]),
        co2=forcing["co2"],
        shortwave=shortwave,
        components=np.array(components).reshape(len(components), len(forcing)),
    )


def _with_gpp_in_grams(fluxes: Fluxes) -> Results:
    return fluxes._asdict() | {
        "gpp": fluxes.gpp * GRAMS_A_DAY_PER_MICROMOL,
        "gpp_gross": fluxes.gpp_gross * GRAMS_A_DAY_PER_MICROMOL,
    }


def _scale_to_day(
    overpass: Results, cosine_ratio: np.ndarray, day_length: np.ndarray, hour: np.ndarray
) -> Results:
    """One overpass's estimate of its day (Ryu et al. 2012).

    `cosine_ratio` is the day's mean cosine of the zenith angle, divided by the overpass's.
    """
    is_night = (overpass["flags"] & NIGHT) > 0
    rn_ratio = np.where(is_night, 0, daily.net_radiation_ratio(day_length, hour))
    return {name: overpass[name] * cosine_ratio for name in _SCALED_BY_COS_ZENITH} | {
        "rn": overpass["rn"] * rn_ratio,
        "par_share": overpass["par"] / np.maximum(overpass["shortwave"], 1e-12),
        "absorbed_share": overpass["apar"] / np.maximum(overpass["par"], 1e-12),
    }


def _is_implausible(estimate: Results) -> np.ndarray:
    return (
        (estimate["gpp"] > _MAX_GPP)
        | (estimate["le"] > _MAX_ENERGY)
        | (np.abs(estimate["rn"]) > _MAX_ENERGY)
    )


def _nanmean(estimates: list[np.ndarray]) -> np.ndarray:
    """Like `np.nanmean`, but with no warning where every estimate is missing."""
    count = np.isfinite(estimates).sum(axis=0)
    return np.nansum(estimates, axis=0) / np.where(count, count, np.nan)
