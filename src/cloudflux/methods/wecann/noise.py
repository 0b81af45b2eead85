"""How errors in WECANN's inputs propagate to its outputs, by Monte Carlo."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cloudflux.grid import LATITUDE_ZONES
from cloudflux.methods import networks
from cloudflux.methods.base import State, calendar_year
from cloudflux.methods.rows import Rows, Table, first_rows
from cloudflux.methods.wecann.options import Noise, WecannOptions
from cloudflux.methods.wecann.sampling import is_usable
from cloudflux.periods import DAY, Step, step_end

# The paper's southern zone leaves out Antarctica.
ZONES = {
    "globe": (-90, 90),
    **{name: edges for name, edges in LATITUDE_ZONES.items() if name != "15-90S"},
    "15-60S": (-60, -15),
}

# Sums over rows, weighted by land area and duration, by year and zone. Each is (term, flux), and
# its terms are the weight, the estimate, the estimate's variance, and then each noisy run.
ZoneSums = dict[tuple[int, str], np.ndarray]
_WEIGHT, _ESTIMATE, _VARIANCE, _FIRST_RUN = range(4)


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """A trained network, to be run on its inputs as they are and with noise added.

    Every row gets the same standard normal draws, so its result depends on that row alone.
    """

    state: State
    options: WecannOptions
    inputs: tuple[str, ...]
    noise: dict[str, Noise]
    step: Step | None
    seed: int

    @cached_property
    def _draws(self) -> np.ndarray:
        """As (draw, input, 1), adjusted to a mean of exactly 0 and a deviation of exactly 1."""
        shape = (self.options.draws, len(self.inputs), 1)
        draws = np.random.default_rng(self.seed).normal(size=shape)
        return ((draws - draws.mean(axis=0)) / draws.std(axis=0)).astype("float32")

    def values_and_errors(self, rows: Rows, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs of the chosen rows and their errors, both as (input, row)."""
        values = np.array([rows.drivers[name][chosen] for name in self.inputs])
        errors = np.zeros_like(values)
        for name, noise in self.noise.items():
            index = self.inputs.index(name)
            proportional = noise.share * values[index]
            from_driver = np.nan_to_num(rows.drivers[noise.layer][chosen]) if noise.layer else 0
            errors[index] = np.sqrt(noise.sd**2 + proportional**2 + from_driver**2)
        return values, errors

    def estimate(self, values: np.ndarray) -> np.ndarray:
        """The outputs without noise, as (flux, row)."""
        return networks.run(self.state["network"], networks.scaled(self.state["scaling"], values))

    def noisy_runs(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The outputs with noise added to the inputs, as (draw, flux, row)."""
        network, scaling = self.state["network"], self.state["scaling"]
        centre = networks.scaled(scaling, values)
        spread = errors * np.array(scaling["scale"], "float32")[:, None]
        return np.array([networks.run(network, centre + draw * spread) for draw in self._draws])

    def sd(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The standard deviation of the noisy runs, as (flux, row)."""
        return self.noisy_runs(values, errors).std(axis=0)

    def zone_sums(self, time_blocks: Iterator[Table]) -> ZoneSums:
        """One tile's share of the sums that `annual_means` needs."""
        sums: ZoneSums = {}
        for table in time_blocks:
            rows = first_rows(table)
            usable = np.flatnonzero(is_usable(rows, self.inputs, self.options))
            for start in range(0, len(usable), networks.BATCH_ROWS):
                self._add_batch(sums, rows, usable[start : start + networks.BATCH_ROWS])
        return sums

    def _add_batch(self, sums: ZoneSums, rows: Rows, chosen: np.ndarray) -> None:
        places = rows.places.take(chosen)
        time, lat = places["time"], places["lat"]
        days = (step_end(time, self.step or "day") - time) / DAY
        weight = np.cos(np.radians(lat)) * days
        if "land_fraction" in places.given:
            weight *= places["land_fraction"]

        values, errors = self.values_and_errors(rows, chosen)
        estimate = self.estimate(values)
        runs = self.noisy_runs(values, errors)
        # The variance of a weighted sum needs the weight squared, so it gets one factor here.
        variance = runs.var(axis=0) * weight
        terms = np.concatenate([[np.ones_like(estimate), estimate, variance], runs])

        years = calendar_year(time)
        for year in np.unique(years).tolist():
            for zone, (south, north) in ZONES.items():
                inside = (years == year) & (lat >= south) & (lat < north) & (weight > 0)
                if inside.any():
                    sums[year, zone] = sums.get((year, zone), 0) + terms @ (weight * inside)


def annual_means(tiles: Iterator[ZoneSums], fluxes: tuple[str, ...]) -> list[State]:
    """The mean of each flux over land, by year and zone, with two standard deviations.

    One is for input errors that are independent between rows, and the other for errors that all
    the rows share. The true error of the mean lies between them.
    """
    totals: ZoneSums = {}
    for tile in tiles:
        for key, sums in tile.items():
            totals[key] = totals.get(key, 0) + sums
    means = []
    for (year, zone), sums_by_flux in sorted(totals.items()):
        for flux, sums in zip(fluxes, sums_by_flux.T, strict=True):
            weight = sums[_WEIGHT]
            means.append(
                {
                    "variable": flux,
                    "year": year,
                    "zone": zone,
                    "mean": _significant(sums[_ESTIMATE] / weight, 5),
                    "sd_if_independent": _significant(np.sqrt(sums[_VARIANCE]) / weight, 3),
                    "sd_if_shared": _significant(np.std(sums[_FIRST_RUN:] / weight), 3),
                }
            )
    return means


def _significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
