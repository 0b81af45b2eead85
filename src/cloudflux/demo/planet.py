"""A generated planet whose latent heat is known everywhere."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cloudflux.grid import Grid
from cloudflux.periods import Periods

FINE_GRID = Grid.from_box(0.5)
MONTHS = Periods.covering("2020", "2021", "month")
_WAVE_COUNT = 48
_MAX_LAND_LATITUDE = 1.35  # in radians
_AXIAL_TILT = 0.41  # in radians


def smooth_noise(random: np.random.Generator, frequency: float, steps: int = 1) -> np.ndarray:
    """Random fields of variance 1 on the fine grid, as (steps, rows, columns).

    They are sums of plane waves through the sphere, so they have no seam at the antimeridian.
    """
    lat, lon = np.radians(np.meshgrid(FINE_GRID.lat, FINE_GRID.lon, indexing="ij"), dtype="float32")
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    wave_vectors = random.normal(0, frequency, (3, _WAVE_COUNT)).astype("float32")
    phases = random.uniform(0, 2 * np.pi, _WAVE_COUNT).astype("float32")
    amplitudes = random.normal(0, (2 / _WAVE_COUNT) ** 0.5, (_WAVE_COUNT, steps)).astype("float32")
    waves = np.sin(points @ wave_vectors + phases)
    return np.moveaxis(waves @ amplitudes, -1, 0)


def coarsened(values: np.ndarray, resolution: float) -> np.ndarray:
    """The area-weighted mean of the valid fine cells in each cell of a coarser grid."""
    factor = round(resolution / FINE_GRID.resolution)
    height, width = FINE_GRID.shape
    shape = (len(values), height // factor, factor, width // factor, factor)

    def coarse_sums(fine: np.ndarray) -> np.ndarray:
        return fine.reshape(shape).sum(axis=2).sum(axis=3)

    weights = np.where(np.isnan(values), 0, FINE_GRID.cell_areas().astype("float32"))
    total = coarse_sums(np.nan_to_num(values) * weights)
    area = coarse_sums(weights)
    return total / np.where(area > 0, area, np.nan)


@dataclass(frozen=True, eq=False)
class Planet:
    """A generated planet, on the fine grid."""

    land: np.ndarray  # whether each cell is land
    wetness: np.ndarray  # from 0 in a desert to 1
    truth: np.ndarray  # each month's latent heat flux in W m-2, and NaN at sea

    @classmethod
    def generate(cls, random: np.random.Generator) -> Self:
        lat = np.radians(FINE_GRID.lat, dtype="float32")[:, None]
        elevation = smooth_noise(random, 2)[0] + 0.3 * smooth_noise(random, 9)[0]
        land = (elevation > 0.35) & (np.abs(lat) < _MAX_LAND_LATITUDE)
        # The cosine gives a wet equator and dry subtropics.
        wetness = 1 / (1 + np.exp(-1.3 * smooth_noise(random, 4)[0] - np.cos(6 * lat) - 0.4))
        month = np.arange(len(MONTHS), dtype="float32")[:, None, None]
        declination = -_AXIAL_TILT * np.cos(2 * np.pi * (month + 0.8) / 12)
        sunshine = np.cos(lat - declination).clip(0) ** 2
        weather = 1 + 0.12 * smooth_noise(random, 4, len(MONTHS))
        latent_heat = 2 + 135 * sunshine * wetness * weather
        return cls(land, wetness, np.where(land, latent_heat, np.nan))

    def with_errors(self, random: np.random.Generator, bias: float, error: float) -> np.ndarray:
        """The truth as a product would estimate it, with errors that grow with the flux.

        `bias` and `error`, the typical standard deviation, are in W m-2.
        """
        error_sd = error * (0.4 + self.truth / 80)
        return self.truth + bias + error_sd * smooth_noise(random, 7, len(MONTHS))
