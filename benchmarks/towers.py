"""Time and memory to read many long FLUXNET-style files: `python benchmarks/towers.py`.

The data are generated: one half-hourly file, linked under many sites' names, so it is read from
the page cache. Each measurement runs in a process of its own.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

# Each term of the energy balance as a share of the incoming shortwave.
SHARES = {"LE_F_MDS": 0.3, "LE_CORR": 0.375, "H_F_MDS": 0.2, "H_CORR": 0.25, "G_F_MDS": 0.05}


def generate(path: Path, years: int, columns: int) -> None:
    random = np.random.default_rng(0)
    times = pd.date_range("2001-01-01", f"{2001 + years}-01-01", freq="30min", inclusive="left")
    ends = times + pd.Timedelta("30min")
    with path.open("w") as file:
        for year in range(2001, 2001 + years):
            rows = times.year == year
            count = rows.sum()
            shortwave = 700 * np.sin((times[rows].hour.to_numpy() - 6) / 12 * np.pi).clip(0)
            table = {
                "TIMESTAMP_START": times[rows].strftime("%Y%m%d%H%M"),
                "TIMESTAMP_END": ends[rows].strftime("%Y%m%d%H%M"),
                "NETRAD": 0.675 * shortwave,
                **{
                    name: share * shortwave + random.normal(0, 9, count)
                    for name, share in SHARES.items()
                },
                **{f"{name}_F_MDS_QC": random.poisson(0.3, count) for name in ("LE", "H", "G")},
            }
            for number in range(columns - len(table)):
                table[f"OTHER_{number}"] = random.normal(10, 5, count)
            pd.DataFrame(table).round(3).to_csv(file, index=False, header=year == 2001)


def with_cloudflux(folder: Path) -> int:
    from cloudflux.job.towers import TowerSource
    from cloudflux.towers import read_towers

    return len(read_towers(TowerSource(files=(f"{folder}/FLX_*.csv",)), ["le"], "month").sites)


def with_pandas(folder: Path) -> int:
    """The script that a user would write, with `usecols`, on five of the files."""
    files = sorted(folder.glob("FLX_*.csv"))[:5]
    for file in files:
        table = pd.read_csv(file, usecols=["TIMESTAMP_START", "LE_CORR", "LE_F_MDS_QC"])
        table.index = pd.to_datetime(table["TIMESTAMP_START"].astype(str), format="%Y%m%d%H%M")
        good = (table["LE_F_MDS_QC"] == 0).resample("D").mean() >= 0.5
        table["LE_CORR"].resample("D").mean()[good].resample("MS").mean()
    return len(files)


def measure(reader: str, folder: Path) -> None:
    wall_start = time.perf_counter()
    cpu_start = time.process_time()
    sites = {"cloudflux": with_cloudflux, "pandas": with_pandas}[reader](folder)
    wall = time.perf_counter() - wall_start
    cpu = time.process_time() - cpu_start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"{reader}: {sites} sites in {wall:.1f} s, {cpu:.1f} s of CPU "
        f"({cpu / sites:.2f} s a site), peak memory {megabytes:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=200)
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--columns", type=int, default=200)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        reader, folder = options.measure
        return measure(reader, Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        original = Path(folder, "generated.csv")
        generate(original, options.years, options.columns)
        for number in range(options.sites):
            Path(folder, f"FLX_XX-{number:03}_GENERATED_HH_.csv").hardlink_to(original)
        print(
            f"{options.sites} generated files of {original.stat().st_size / 1e6:.0f} MB", flush=True
        )
        for reader in ("cloudflux", "pandas"):
            subprocess.run([sys.executable, __file__, "--measure", reader, folder], check=True)


if __name__ == "__main__":
    main()
