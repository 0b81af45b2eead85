"""Cell-steps per CPU-second, of converged BESS and of BESS-JPL's single pass.

    python benchmarks/bess.py TABLE [--peer PYTHON]

TABLE is the test data's bess/bess_overpasses.csv, which is repeated to 200,000 rows. PYTHON is the
interpreter of an environment of its own that has BESS-JPL 1.28.0. Both models are given the five
components of shortwave, and solve C3 and C4 plants in every cell that has leaves. Ours is timed
through the public interface, with its range checks and solar geometry; the peer is given the
sun's position.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

ROWS = 200_000
REPEATS = 5
DRIVERS = {
    "air_temperature": "ta_c", "relative_humidity": "rh", "wind_speed": "wind_m_s",
    "elevation": "elevation_m", "lai": "lai", "clumping": "clumping", "albedo": "albedo",
    "albedo_visible": "albedo_vis", "albedo_nir": "albedo_nir", "canopy_height": "canopy_height_m",
    "c4_fraction": "c4_fraction", "vcmax25": "vcmax25_c3", "par_beam": "peer_par_dir",
    "par_diffuse": "peer_par_dif", "nir_beam": "peer_nir_dir", "nir_diffuse": "peer_nir_dif",
    "uv": "peer_uv",
}  # fmt: skip
PEER_INPUTS = {
    "ST_C": "lst_c", "NDVI": "ndvi", "albedo": "albedo", "PAR_albedo": "albedo_vis",
    "NIR_albedo": "albedo_nir", "elevation_m": "elevation_m", "Ta_C": "ta_c", "RH": "rh",
    "wind_speed_mps": "wind_m_s", "Ca": "co2_ppm", "day_of_year": "day_of_year",
    "hour_of_day": "solar_hour", "SZA_deg": "sza_deg", "NDVI_minimum": "ndvi_min",
    "NDVI_maximum": "ndvi_max", "COT": "cot", "AOT": "aot", "vapor_gccm": "water_vapour_g_cm2",
    "ozone_cm": "ozone_cm", "KG_climate": "climate_group", "CI": "clumping", "kn": "kn",
    "canopy_height_meters": "canopy_height_m", "C4_fraction": "c4_fraction",
    "carbon_uptake_efficiency": "quantum_yield", "ball_berry_slope_C3": "bb_slope_c3",
    "ball_berry_slope_C4": "bb_slope_c4", "ball_berry_intercept_C3": "bb_intercept_c3",
    "peakVCmax_C3_μmolm2s1": "peak_vcmax_c3", "peakVCmax_C4_μmolm2s1": "peak_vcmax_c4",
    "SWin_Wm2": "peer_sw", "PAR_direct_Wm2": "peer_par_dir", "PAR_diffuse_Wm2": "peer_par_dif",
    "NIR_direct_Wm2": "peer_nir_dir", "NIR_diffuse_Wm2": "peer_nir_dif", "UV_Wm2": "peer_uv",
}  # fmt: skip


def read_overpasses(path: str) -> pd.DataFrame:
    table = pd.read_csv(path).query("complete == 1 and igbp != 'WAT'")
    # cloudflux skips a pathway whose share is 0, which would make the comparison unfair.
    table = table.assign(c4_fraction=table.c4_fraction.clip(0.01, 0.99))
    return table.iloc[np.arange(ROWS) % len(table)]


def timed(run: Callable[[], np.ndarray], table: pd.DataFrame) -> dict[str, float]:
    """The median CPU and wall seconds of `run`, and the RMSE of the latent heat that it returns."""
    le = run()  # not timed, because the first call compiles
    cpu, wall = [], []
    for _ in range(REPEATS):
        cpu_start, wall_start = time.process_time(), time.perf_counter()
        run()
        cpu.append(time.process_time() - cpu_start)
        wall.append(time.perf_counter() - wall_start)
    rmse = np.sqrt(np.mean((le - table.tower_le.to_numpy()) ** 2))
    return {"cpu": float(np.median(cpu)), "wall": float(np.median(wall)), "rmse": float(rmse)}


def time_cloudflux(table: pd.DataFrame) -> dict[str, float]:
    import cloudflux
    from cloudflux.variables import IGBP_CLASSES

    drivers = {name: table[column].to_numpy() for name, column in DRIVERS.items()}
    drivers["land_cover"] = table.igbp.map(IGBP_CLASSES).to_numpy()
    places = {name: table[name].to_numpy() for name in ("lat", "lon")}
    places["time"] = pd.to_datetime(table.time_utc).to_numpy()
    bess = cloudflux.method("bess", layers=["h", "rn", "gpp", "g"]).fit(drivers=drivers, **places)
    return timed(lambda: bess.predict(drivers=drivers, **places)["le"], table)


def time_peer(table: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Time BESS-JPL. It downloads any input that it lacks, so it gets them all and no network."""

    def stay_offline(event: str, _: Any) -> None:
        if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
            raise RuntimeError("the peer tried to use the network")

    sys.addaudithook(stay_offline)
    import rasters
    from BESS_JPL import BESS_JPL

    inputs = {name: table[column].to_numpy(float) for name, column in PEER_INPUTS.items()}
    inputs["geometry"] = rasters.MultiPoint(x=table.lon.to_numpy(), y=table.lat.to_numpy())

    def run() -> np.ndarray:
        offline = {"offline_mode": True, "GEOS5FP_connection": object()}
        return np.asarray(BESS_JPL(**inputs, **offline, upscale_to_daylight=False)["LE_Wm2"])

    results = {"BESS-JPL": timed(run, table)}
    for name, module in list(sys.modules.items()):
        if name.startswith("BESS_JPL") and hasattr(module, "check_distribution"):
            module.check_distribution = lambda *_, **__: None
    return results | {"BESS-JPL, diagnostics off": timed(run, table)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table")
    parser.add_argument("--peer", metavar="PYTHON")
    parser.add_argument("--as-peer", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.as_peer:
        print("\n" + json.dumps(time_peer(read_overpasses(arguments.table))))
        return
    results = {"cloudflux": time_cloudflux(read_overpasses(arguments.table))}
    if arguments.peer:
        command = [arguments.peer, __file__, arguments.table, "--as-peer"]
        process = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
        )
        if process.returncode:
            sys.exit(process.stderr[-2000:])
        results |= json.loads(process.stdout.splitlines()[-1])
    print(f"{'':26} {'CPU s':>7} {'wall s':>7} {'cells/CPU s':>12} {'ratio':>6} {'LE RMSE':>8}")
    for name, timing in results.items():
        print(
            f"{name:26} {timing['cpu']:7.3f} {timing['wall']:7.3f} {ROWS / timing['cpu']:12,.0f} "
            f"{timing['cpu'] / results['cloudflux']['cpu']:6.1f} {timing['rmse']:8.1f}"
        )


if __name__ == "__main__":
    main()
