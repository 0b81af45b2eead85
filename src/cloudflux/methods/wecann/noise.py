"""What errors in WECANN's inputs do to its outputs, by Monte Carlo."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cloudflux.grid import LATITUDE_ZONES
from cloudflux.methods import networks
from cloudflux.methods.base import State
from cloudflux.methods.rows import Rows, Table
from cloudflux.methods.wecann.options import Noise, WecannOptions
from cloudflux.methods.wecann.sampling import usable
from cloudflux.periods import DAY, Step, step_end

# The paper's southern zone leaves out Antarctica.
ZONES = {
    "globe": (-90, 90),
    **{name: edges for name, edges in LATITUDE_ZONES.items() if name != "15-90S"},
    "15-60S": (-60, -15),
}

# By year and zone: the weight; then per flux the weighted sums of the estimate and of its
# variance, and of each noisy rerun.
ZoneSums = dict[tuple[int, str], np.ndarray]


@dataclass(frozen=True, eq=False)
class Reruns:
    """Every row gets the same standard normal draws, so its result depends on that row alone."""

    state: State
    options: WecannOptions
    inputs: tuple[str, ...]
    noise: dict[str, Noise]
    step: Step | None
    seed: int

    @cached_property
    def _draws(self) -> np.ndarray:
        draws = np.random.default_rng(self.seed).normal(
            size=(self.options.draws, len(self.inputs), 1)
        )
        return ((draws - draws.mean(axis=0)) / draws.std(axis=0)).astype("float32")

    def columns(self, rows: Rows, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs of the chosen rows, and their errors."""
        values = np.array([rows.drivers[name][chosen] for name in self.inputs])
        errors = np.zeros_like(values)
        for name, noise in self.noise.items():
            line = self.inputs.index(name)
            layer = np.nan_to_num(rows.drivers[noise.layer][chosen]) if noise.layer else 0
            errors[line] = np.sqrt(noise.sd**2 + (noise.share * values[line]) ** 2 + layer**2)
        return values, errors

    def estimate(self, values: np.ndarray) -> np.ndarray:
        return networks.run(self.state["network"], networks.scaled(self.state["scaling"], values))

    def rerun(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """(draw, flux, row)."""
        centre = networks.scaled(self.state["scaling"], values)
        spread = errors * np.array(self.state["scaling"]["scale"], "float32")[:, None]
        return np.array(
            [networks.run(self.state["network"], centre + draw * spread) for draw in self._draws]
        )

    def sd(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return self.rerun(values, errors).std(axis=0)

    def zone_sums(self, blocks: Iterator[Table]) -> ZoneSums:
        sums: ZoneSums = {}
        for table in blocks:
            rows = next(iter(table.values()))
            chosen = np.flatnonzero(usable(rows, self.inputs, self.options))
            for start in range(0, len(chosen), networks.BATCH_ROWS):
                self._add(sums, rows, chosen[start : start + networks.BATCH_ROWS])
        return sums

    def _add(self, sums: ZoneSums, rows: Rows, chosen: np.ndarray) -> None:
        places, (values, errors) = rows.places.take(chosen), self.columns(rows, chosen)
        time, lat = places["time"], places["lat"]
        weight = np.cos(np.radians(lat)) * ((step_end(time, self.step or "day") - time) / DAY)
        weight *= places["land"] if "land" in places.given else 1
        estimate, reruns = self.estimate(values), self.rerun(values, errors)
        terms = np.concatenate(
            [[np.ones_like(estimate), estimate, reruns.var(axis=0) * weight], reruns]
        )
        years = time.astype("datetime64[Y]").astype("int64") + 1970
        for year in np.unique(years).tolist():
            for zone, (south, north) in ZONES.items():
                if (inside := (years == year) & (lat >= south) & (lat < north)).any():
                    sums[year, zone] = sums.get((year, zone), 0) + terms @ (weight * inside)


def annual_means(tiles: Iterator[ZoneSums], fluxes: tuple[str, ...]) -> list[State]:
    """The error of a mean lies between that of independent input errors and of shared ones."""
    total: ZoneSums = {}
    for sums in tiles:
        total |= {key: total.get(key, 0) + each for key, each in sums.items()}
    return [
        {
            "variable": flux,
            "year": year,
            "zone": zone,
            "mean": float(f"{sums[1] / sums[0]:.5g}"),
            "sd_if_independent": float(f"{np.sqrt(sums[2]) / sums[0]:.3g}"),
            "sd_if_shared": float(f"{np.std(sums[3:] / sums[0]):.3g}"),
        }
        for (year, zone), every in sorted(total.items())
        for flux, sums in zip(fluxes, every.T, strict=True)
    ]
