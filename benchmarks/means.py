"""How often the 90 % intervals of an output's means hold an independent value.

    python benchmarks/means.py OUTPUT [DATA]

At towers, the structure of the errors is estimated without the sites that it is checked on. With
DATA, the folder of third-party files that `CLOUDFLUX_TEST_DATA` names for the tests, a map of LE or
ET that has 2004 and 2005 is also checked against the water balance of river basins.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cloudflux import analysis, storage
from cloudflux.analysis.means.stored_errors import OutputFiles
from cloudflux.evaluation.error_fitting import error_structures
from cloudflux.evaluation.error_structure import STEP_DAYS, YEAR_DAYS, ErrorStructure, error_scale

BLOCK_DEGREES = 30
MIN_SITES_IN_A_BLOCK = 5
BASIN_YEARS = [2004, 2005]
RESAMPLES = 2000


class Towers:
    """One flux's held-out predictions, and the whole calendar years among them."""

    def __init__(self, files: OutputFiles, flux: str, step: Any) -> None:
        self.flux, self.step, self.method = flux, step, files.method_label()
        self.sites = files.table("sites").set_index("site")
        rows = files.table("predictions").dropna(subset=[self.method, "lower", "upper"])
        if "variable" in rows:
            rows = rows[rows["variable"] == flux]
        place = self.sites.loc[rows["site"], ["lat", "lon"]].to_numpy(float)
        self.rows = rows.assign(
            year=rows["time"].str[:4],
            block=(place + np.array([90, 180])) // BLOCK_DEGREES @ [1000, 1],
            error=rows[self.method] - rows["observed"],
            scale=error_scale(*rows[[self.method, "lower", "upper"]].to_numpy().T),
        ).sort_values(["site", "time"])
        steps = self.rows.groupby(["site", "year"])["error"].transform("size")
        self.whole_years = self.rows[steps >= round(YEAR_DAYS / STEP_DAYS[step])]

    def structure_without(self, column: str, value: Any) -> ErrorStructure:
        rows = self.rows[self.rows[column] != value]
        return error_structures(rows, self.sites, self.method, [self.flux], self.step)[self.flux]

    def site_years(self) -> Iterator[tuple[Any, float, float]]:
        """The site, the error and the half-width of each annual mean."""
        for fold, rows in self.whole_years.groupby("fold"):
            structure = self.structure_without("fold", fold)
            for (site, _), year in rows.groupby(["site", "year"]):
                half_width = structure.half_width(year["scale"].to_numpy() / len(year))
                yield site, year["error"].mean(), float(half_width)

    def block_years(self) -> Iterator[tuple[Any, float, float]]:
        """The same for the mean of all the towers in a block, which checks the part in space."""
        for block, rows in self.whole_years.groupby("block"):
            structure = self.structure_without("block", block)
            for _, year in rows.groupby("year"):
                scales = year.pivot(index="site", columns="time", values="scale").dropna(axis=1)
                if len(scales) >= MIN_SITES_IN_A_BLOCK:
                    lat, lon = self.sites.loc[scales.index, ["lat", "lon"]].to_numpy().T
                    weights = scales.sum(axis=1).to_numpy()
                    correlations = structure.mean_correlations(lat, lon, weights)
                    by_step = scales.mean().to_numpy() / scales.shape[1]
                    half_width = structure.half_width(by_step, *correlations)
                    yield block, year["error"].mean(), float(half_width)


def basin_means(output: str, data: str) -> pd.DataFrame:
    """Each basin's error against P − Q − ΔS, and its half-width, in mm a year."""
    annual = pd.read_csv(f"{data}/water-balance/water-balance-annual.csv")
    annual = annual[annual["year"].isin(BASIN_YEARS)]
    balances = YEAR_DAYS * annual.pivot(index="site", columns="year", values="ET_GRUN").dropna()
    table = analysis.totals(
        output,
        "et",
        regions=f"{data}/water-balance/basins.geojson",
        only=list(balances.index),
        start=BASIN_YEARS[0],
        end=BASIN_YEARS[-1],
        cluster={"workers": 0},
    ).table
    table = table[table["variable"] == "et"].set_index("region")
    return pd.DataFrame(
        {
            "error": YEAR_DAYS * table["mean"] - balances.mean(axis=1),
            "half_width": YEAR_DAYS * (table["mean_upper"] - table["mean"]),
            "land_km2": table["land_km2"],
        }
    ).dropna(subset="error")


def print_coverage(label: str, means: pd.DataFrame) -> None:
    """`means` is indexed by what is resampled for the confidence interval."""
    if means.empty:
        print(f"{label}: none")
        return
    is_covered = means["error"].abs() <= means["half_width"]
    counts = is_covered.groupby(level=0).agg(["sum", "size"]).to_numpy()
    draws = np.random.default_rng(0).integers(len(counts), size=(RESAMPLES, len(counts)))
    covered, total = counts[draws].sum(axis=1).T
    low, high = np.quantile(covered / total, [0.025, 0.975])
    print(
        f"{label}: {len(means)} at {len(counts)} places, "
        f"coverage {is_covered.mean():.1%} ({low:.0%} to {high:.0%}), "
        f"mean half-width {means['half_width'].mean():.3g}, "
        f"RMSE {np.sqrt((means['error'] ** 2).mean()):.4g}, bias {means['error'].mean():+.3g}"
    )


def main(output: str, data: str | None = None) -> None:
    files = OutputFiles(storage.absolute(output))
    job = json.loads(files.fetch("job"))["job"]
    for flux in job["variable"] if "predictions" in files.collection.assets else ():
        towers = Towers(files, flux, job["time"]["step"])
        checks = {"site-years": towers.site_years(), "block-years": towers.block_years()}
        for label, means in checks.items():
            table = pd.DataFrame(means, columns=["place", "error", "half_width"])
            print_coverage(f"{flux}, {label}", table.set_index("place"))
    if data:
        basins = basin_means(output, data)
        print_coverage("basins, mm a year", basins)
        for size, part in basins.groupby(pd.qcut(basins["land_km2"], 3), observed=True):
            print_coverage(f"  of {size.left:,.0f} to {size.right:,.0f} km²", part)


if __name__ == "__main__":
    main(*sys.argv[1:])
