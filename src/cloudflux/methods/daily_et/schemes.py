"""The ratio of the day's mean latent heat to the overpass's, by each scheme."""

from typing import Literal, NamedTuple

import numpy as np

from cloudflux.methods.base import State
from cloudflux.methods.daily_et.sunlight import MIN_COSINE, Sun, daily_shortwave

Scheme = Literal["shortwave", "toa", "evaporative-fraction", "hybrid"]
FLAGS = ("low_sun", "dim", "outside_hours", "outside_training", "clear_sky", "beyond_sunlight")
BIT = {name: np.uint8(1 << bit) for bit, name in enumerate(FLAGS)}
MIN_ENERGY = 20.0  # W m-2: a smaller divisor makes the ratio unstable
NIGHT_ALLOWANCE = 1.1


class Ratio(NamedTuple):
    value: np.ndarray
    flags: np.ndarray


def by_toa(sun: Sun) -> Ratio:
    """TOA_d / TOA_i. With the sun within 5° of the horizon there is none."""
    is_low = sun.cos_zenith < MIN_COSINE
    return Ratio(sun.daily_toa / np.where(is_low, np.nan, sun.toa), is_low * BIT["low_sun"])


def by_evaporative_fraction(sun: Sun, available: np.ndarray, daily_available: np.ndarray) -> Ratio:
    """1.1 (Rn - G)_d / (Rn - G)_i."""
    own = NIGHT_ALLOWANCE * daily_available / np.maximum(available, MIN_ENERGY)
    is_known = np.isfinite(available + daily_available)
    return _or_toa(sun, own, is_known, (available < MIN_ENERGY) * BIT["dim"])


def by_shortwave(
    sun: Sun, shortwave: np.ndarray, extras: list[np.ndarray], state: State, clear: float | None
) -> Ratio:
    """Rs_d / Rs_i, with Rs_d predicted. The hybrid takes `toa` from Rs_i / TOA_i = `clear` up."""
    inputs = sun.features(shortwave.clip(0), extras)
    daily, is_served, is_outside = daily_shortwave(state, sun, inputs)
    reasons = (shortwave < MIN_ENERGY) * BIT["dim"] | ~is_served * BIT["outside_hours"]
    if clear is not None:
        reasons |= ((shortwave >= clear * sun.toa) & (reasons == 0)) * BIT["clear_sky"]
    own = daily / np.maximum(shortwave, MIN_ENERGY)
    value, flags = _or_toa(sun, own, np.isfinite(inputs).all(axis=0), reasons)
    extrapolates = is_outside & (flags == 0) & np.isfinite(value)
    return Ratio(value, flags | extrapolates * BIT["outside_training"])


def checked(sun: Sun, ratio: Ratio, le: np.ndarray, shortwave: np.ndarray, keep: bool) -> Ratio:
    """Latent heat above the shortwave, as from a wet canopy under dark cloud, is not driven by it,
    and scaling by it can give a day more energy than the sun does."""
    is_scaled = np.isfinite(ratio.value) & ((ratio.flags & ~BIT["outside_training"]) == 0)
    is_beyond = is_scaled & (np.abs(le) > shortwave)
    value = ratio.value if keep else np.where(is_beyond, by_toa(sun).value, ratio.value)
    return Ratio(value, ratio.flags | is_beyond * BIT["beyond_sunlight"])


def _or_toa(sun: Sun, own: np.ndarray, is_known: np.ndarray, reasons: np.ndarray) -> Ratio:
    """`reasons` are the flags of the rows that fall back on `toa`."""
    toa = by_toa(sun)
    has_value = is_known & np.isfinite(toa.value)
    value = np.where(has_value, np.where(reasons > 0, toa.value, own), np.nan)
    return Ratio(value, toa.flags | reasons * has_value)
