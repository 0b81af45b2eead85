"""The schemes for the ratio of a day's mean latent heat flux to that at the overpass.

They follow Wandera et al. (2017). Subscript i is the overpass and d the 24-hour mean. Rs is the
incoming shortwave, and TOA the radiation at the top of the atmosphere. Fluxes are in W m-2.
"""

from typing import Literal, NamedTuple

import numpy as np

from cloudflux.methods.base import State
from cloudflux.methods.daily_et.sunlight import MIN_COS_ZENITH, Sun, predict_daily_shortwave

Scheme = Literal["shortwave", "toa", "evaporative-fraction", "hybrid"]

FLAGS = ("low_sun", "dim", "outside_hours", "outside_training", "clear_sky", "beyond_sunlight")
BIT = {name: np.uint8(1 << bit) for bit, name in enumerate(FLAGS)}
MIN_ENERGY = 20.0  # W m-2. A smaller divisor makes the ratio unstable.
NIGHT_ALLOWANCE = 1.1  # for the evaporation at night


class Ratio(NamedTuple):
    """The ratio LE_d / LE_i of each row, with the conditions under which it was found."""

    value: np.ndarray
    flags: np.ndarray  # the bits of `BIT`


def toa_ratio(sun: Sun) -> Ratio:
    """TOA_d / TOA_i. It is NaN when the sun is less than 5° above the horizon."""
    is_low = sun.cos_zenith < MIN_COS_ZENITH
    return Ratio(sun.daily_toa / np.where(is_low, np.nan, sun.toa), is_low * BIT["low_sun"])


def evaporative_fraction_ratio(
    sun: Sun, available_energy: np.ndarray, daily_available_energy: np.ndarray
) -> Ratio:
    """1.1 (Rn − G)_d / (Rn − G)_i, where Rn − G is the available energy."""
    ratio = NIGHT_ALLOWANCE * daily_available_energy / np.maximum(available_energy, MIN_ENERGY)
    has_inputs = np.isfinite(available_energy + daily_available_energy)
    fallback_flags = (available_energy < MIN_ENERGY) * BIT["dim"]
    return _with_toa_fallback(sun, ratio, has_inputs, fallback_flags)


def shortwave_ratio(
    sun: Sun,
    shortwave: np.ndarray,
    extra_inputs: list[np.ndarray],
    networks: State,
    clear_sky: float | None,
) -> Ratio:
    """Rs_d / Rs_i, with Rs_d predicted by the networks.

    With a `clear_sky` threshold this is the hybrid scheme, which uses `toa_ratio` wherever
    Rs_i / TOA_i reaches the threshold.
    """
    inputs = sun.features(shortwave.clip(0), extra_inputs)
    daily = predict_daily_shortwave(networks, sun, inputs)
    fallback_flags = (shortwave < MIN_ENERGY) * BIT["dim"]
    fallback_flags |= ~daily.has_network * BIT["outside_hours"]
    if clear_sky is not None:
        is_clear = (shortwave >= clear_sky * sun.toa) & (fallback_flags == 0)
        fallback_flags |= is_clear * BIT["clear_sky"]
    ratio = daily.mean / np.maximum(shortwave, MIN_ENERGY)
    has_inputs = np.isfinite(inputs).all(axis=0)
    value, flags = _with_toa_fallback(sun, ratio, has_inputs, fallback_flags)
    is_extrapolated = daily.is_extrapolated & (flags == 0) & np.isfinite(value)
    return Ratio(value, flags | is_extrapolated * BIT["outside_training"])


def flag_le_beyond_shortwave(
    sun: Sun, ratio: Ratio, le: np.ndarray, shortwave: np.ndarray, keep: bool
) -> Ratio:
    """Flag the rows whose latent heat exceeds the shortwave. Unless `keep`, give them `toa_ratio`.

    Such a flux, as from a wet canopy under dark cloud, is not driven by the shortwave. Scaling it
    by the shortwave can give the day more energy than the sun supplies.
    """
    used_network = np.isfinite(ratio.value) & ((ratio.flags & ~BIT["outside_training"]) == 0)
    is_beyond = used_network & (np.abs(le) > shortwave)
    value = ratio.value if keep else np.where(is_beyond, toa_ratio(sun).value, ratio.value)
    return Ratio(value, ratio.flags | is_beyond * BIT["beyond_sunlight"])


def _with_toa_fallback(
    sun: Sun, ratio: np.ndarray, has_inputs: np.ndarray, fallback_flags: np.ndarray
) -> Ratio:
    """Replace `ratio` by `toa_ratio` in the rows that have a fallback flag."""
    toa = toa_ratio(sun)
    has_value = has_inputs & np.isfinite(toa.value)
    value = np.where(fallback_flags > 0, toa.value, ratio)
    return Ratio(np.where(has_value, value, np.nan), toa.flags | fallback_flags * has_value)
