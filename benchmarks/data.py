"""Generated products, drivers and towers on the real land mask. They are kept between runs."""

import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from harness import DATA

from cloudflux.grid import Grid
from cloudflux.indexing import split_range
from cloudflux.inputs.land import shipped_land_fraction

PRODUCTS, DRIVERS, TOWERS = 6, 15, 150
warnings.filterwarnings("ignore", "Consolidated metadata")


@cache
def land(resolution: float) -> xr.DataArray:
    grid = Grid.from_box(resolution)
    fraction = shipped_land_fraction(grid, grid.whole.cells) * (grid.lat[:, None] > -60)
    return xr.DataArray(
        fraction, {"lat": grid.lat, "lon": grid.lon}, name="land_fraction", attrs={"units": "1"}
    )


def times(steps: range) -> pd.DatetimeIndex:
    return pd.date_range("1981-01", periods=steps.stop, freq="MS")[steps.start :]


def dates(steps: range) -> pd.DatetimeIndex:
    return pd.date_range("1982-01-01", periods=steps.stop)[steps.start :]


def wetness(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    return 0.55 + 0.25 * np.cos(np.radians(7 * lat)) + 0.2 * np.sin(np.radians(5 * lon + 3 * lat))


def truth(step: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    sun = np.cos(np.radians(lat + 23 * np.cos(np.pi * (step % 12 + 0.8) / 6))).clip(0) ** 2
    return 5 + 130 * sun * wetness(lat, lon)


def field(number: int, resolution: float, steps: range, has_gaps: bool = True) -> xr.Dataset:
    """The truth with a bias and noise. One product lacks the deserts, and one the far north."""
    mask = land(resolution)
    lat, lon = np.meshgrid(mask.lat, mask.lon, indexing="ij")
    gaps = {4: (wetness(lat, lon) < 0.25) & (lat < 60), 5: lat > 60} if has_gaps else {}
    cells = np.flatnonzero((mask.to_numpy() >= 0.5) & ~gaps.get(number, np.False_))
    year = truth(np.arange(12)[:, None], lat.flat[cells], lon.flat[cells]).astype("float32")
    values = np.full((len(steps), lat.size), np.nan, "float32")
    for line, step in zip(values, steps, strict=True):
        noise = np.random.default_rng([number, step]).standard_normal(len(cells), "float32")
        line[cells] = year[step % 12] + (number % 6 - 2) * 3 + (8 + number % 6 * 2) * noise
    variable = ("time", "lat", "lon"), values.reshape(len(steps), *lat.shape), {"units": "W m-2"}
    return xr.Dataset({"le": variable}, {"time": times(steps), "lat": mask.lat, "lon": mask.lon})


def made(name: str, make: Callable[[Path], Any]) -> str:
    if not (path := DATA / name).exists():
        DATA.mkdir(parents=True, exist_ok=True)
        make(partial := path.with_name(f"partial-{name}"))
        partial.rename(path)
    return str(path)


def zarr_store(number: int, resolution: float, months: int, has_gaps: bool = True) -> str:
    """With xarray's default compression, in chunks of 120 by 90 by 90."""

    def make(path: Path) -> None:
        for steps in split_range(months, 120):
            first = {"mode": "w", "encoding": {"le": {"chunks": (min(120, months), 90, 90)}}}
            field(number, resolution, steps, has_gaps).to_zarr(
                path, **{"append_dim": "time"} if steps.start else first
            )

    return made(f"{'product' if has_gaps else 'driver'}-{number}-{resolution}-{months}.zarr", make)


def daily_store(number: int, resolution: float, days: int) -> str:
    """As `zarr_store`, by days and in chunks of 32 by 180 by 180."""

    def make(path: Path) -> None:
        for steps in split_range(days, 32):
            first = {"mode": "w", "encoding": {"le": {"chunks": (32, 180, 180)}}}
            part = field(number, resolution, steps).assign_coords(time=dates(steps))
            part.to_zarr(path, **{"append_dim": "time"} if steps.start else first)

    return made(f"daily-{number}-{resolution}-{days}.zarr", make)


def yearly_files(number: int, resolution: float, months: int) -> str:
    """Deflated, with one global chunk per step."""

    def make(path: Path) -> None:
        path.mkdir(exist_ok=True)
        encoding = {
            "le": {"zlib": True, "complevel": 1, "chunksizes": (1, *land(resolution).shape)}
        }
        for steps in split_range(months, 12):
            field(number, resolution, steps).to_netcdf(
                path / f"{1981 + steps.start // 12}.nc", encoding=encoding
            )

    return made(f"product-{number}-{resolution}-{months}", make) + "/*.nc"


def land_file(resolution: float) -> str:
    return made(f"land-{resolution}.nc", lambda path: land(resolution).to_netcdf(path))


def towers(months: int) -> str:
    """Each has up to eight years of monthly values, in the second half of a long period."""

    def make(path: Path) -> None:
        random, inland = np.random.default_rng(0), land(1).where(land(1) == 1).to_series().dropna()
        frames = []
        for number, (lat, lon) in enumerate(inland.sample(TOWERS, random_state=0).index):
            first = random.integers(months // 2, months - 95) if months > 200 else 0
            steps = range(first, min(first + 96, months))
            le = truth(np.array(steps), lat, lon) * random.normal(1, 0.05) + random.normal(
                0, 5, len(steps)
            )
            place = {"site": f"generated-{number}", "lat": lat + 0.03, "lon": lon + 0.03}
            frames.append(pd.DataFrame(place | {"time": times(steps).strftime("%Y-%m"), "le": le}))
        pd.concat(frames).to_csv(path, index=False)

    return made(f"towers-{months}.csv", make)


def job(resolution: float, months: int, **keys: Any) -> dict[str, Any]:
    return {
        "id": "generated",
        "variable": "le",
        "grid": {"resolution": resolution},
        "time": {"start": "1981-01", "end": f"{times(range(months))[-1]:%Y-%m}", "step": "month"},
        "towers": {"files": towers(months), "closure": "none"},
        "method": "dolce",
        "output": str(DATA / "ours"),
    } | keys


def named(urls: list[str]) -> dict[str, dict[str, str]]:
    return {f"p{number}": {"files": url} for number, url in enumerate(urls)}
