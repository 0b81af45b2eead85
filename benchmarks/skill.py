"""Every method's cross-validated skill on real data.

    python benchmarks/skill.py DATA [JOB...]

DATA is the folder of third-party files that `CLOUDFLUX_TEST_DATA` names for the tests.
"""

import sys
import tempfile
from typing import Any

import cloudflux

BASELINE = {"name": "lightgbm", "label": "baseline", "trees": 200, "residual": False}
LEARNED = [BASELINE, "lightgbm", "random-forest", "dnn-met"]
MERGES = ["mean", "median", "dolce", "bma"]
WEATHER = {
    "air_temperature": "TA_F",
    "shortwave": "SW_IN_F",
    "vpd": "VPD_F",
    "precipitation": "P_F",
    "wind_speed": "WS_F",
    "lai": "LAI",
    "evi": "EVI",
}
# The further job keys that some columns of the tower tables need.
COLUMN_KEYS = {"VPD_F": {"units": "hPa"}, "LST": {"units": "K"}, "PFT": {"categorical": True}}
SHOWN_SCORES = [
    "name",
    "n",
    "sites",
    "rmse",
    "rmse_minus_method_low",
    "rmse_minus_method_high",
    "coverage",
]


def columns(**names: str) -> dict[str, Any]:
    """Inputs from the columns of a tower table, each given as `name="COLUMN"`."""
    return {
        name: {"column": column} | COLUMN_KEYS.get(column, {}) for name, column in names.items()
    }


def jobs(data: str) -> dict[str, dict[str, Any]]:
    def grids(folder: str, extra: dict[str, Any], **sources: str) -> dict[str, Any]:
        """Gridded inputs, each given as `name="FILES:VARIABLE"`, with `extra` keys for all."""
        pairs = {name: source.split(":") for name, source in sources.items()}
        return {
            name: {"files": f"{data}/{folder}/{file}", "variable": variable} | extra
            for name, (file, variable) in pairs.items()
        }

    climate = grids(
        "drivers",
        {"climatology": True},
        air_temperature="air.mon.ltm.nc:air",
        precipitation="precip.mon.ltm.nc:precip",
        soil_moisture="soil_moisture.nc:swl1",
    )
    towers = f"{data}/towers/plumber2-daily"
    world = {
        "grid": {"resolution": 2},
        "time": {"start": "2004", "end": "2005", "step": "month"},
        "products": grids(
            "products",
            {},
            gleam="gleam/*.nc:E",
            fluxcom="fluxcom/le.nc:le",
            colm="colm/*.nc:f_lfevpa",
        ),
        "towers": {"files": f"{towers}/*.nc", "sites": f"{towers}/sites.csv"},
    }
    fluxnet = {
        "towers": {"files": f"{data}/tables/fluxnet2015-monthly.csv.gz", "min_quality": 0.8},
        "drivers": columns(**WEATHER, longwave="LW_IN_F", land_cover="PFT"),
        "compare": LEARNED,
    }
    return {
        "global": world
        | {
            "drivers": climate
            | grids(
                "drivers",
                {"categorical": True},
                land_cover="IGBP.nc:IGBP",
                climate_zone="Climate_zone.nc:climate_zone",
            )
            | grids("drivers", {}, elevation="PHISFC_ERA5_invariant.nc:z"),
            "compare": [
                *MERGES,
                "robust-mean",
                "triple-collocation",
                {"name": "dolce", "label": "dolce by land cover", "group": "land_cover"},
                *LEARNED,
            ],
        },
        "wecann": world
        | {
            "drivers": climate
            | grids("drivers", {"climatology": True}, snow="snow.nc:snow")
            | {"toa_radiation": {"derived": "toa_radiation"}},
            "land": {"files": f"{data}/drivers/IGBP.nc", "water": [15, 17]},
            "method": {"name": "wecann", "holdout": "blocks"},
        },
        "ecostress": {
            "time": {"step": "instant"},
            "towers": {
                "files": f"{data}/tables/ecostress-overpasses.csv.gz",
                "sites": f"{data}/tables/ecostress-sites.csv",
                "columns": {"site": "ID", "time_utc": "eco_time_utc", "le": "LEcorr50"},
                "closure": "none",
            },
            "products": columns(
                stic="STICinst", bess_ecostress="BESSinst", mod16="MOD16inst", ptjpl="PTJPLSMinst"
            ),
            "drivers": columns(
                net_radiation="Rn",
                air_temperature="Ta",
                relative_humidity="RH",
                surface_temperature="LST",
                soil_moisture="SM",
                ndvi="NDVI",
                albedo="albedo",
                solar_hour="solar_hour",
            ),
            "compare": [*MERGES, "robust-mean", "triple-collocation", *LEARNED],
        },
        "land-models": {
            "towers": {
                "files": f"{data}/tables/plumber2-models-monthly.csv.gz",
                "columns": {"time": "month", "le": "LE_obs"},
                "closure": "none",
            },
            "products": columns(jules="LE_JULES", ecland="LE_ecLand"),
            "drivers": columns(**WEATHER),
            "compare": [*MERGES, *LEARNED],
        },
        "fluxnet-le": fluxnet,
        "fluxnet-gpp": fluxnet | {"variable": "gpp"},
    }


def print_skill(name: str, job: dict[str, Any]) -> None:
    defaults = {"id": name, "variable": "le", "time": {"step": "month"}, "method": "auto"}
    with tempfile.TemporaryDirectory() as output:
        result = cloudflux.run(defaults | job, output=output)
        scores = result.skill[SHOWN_SCORES].round(3).to_string(index=False)
        print(name, scores, cloudflux.load_method(result), sep="\n", flush=True)


if __name__ == "__main__":
    data_folder, *chosen = sys.argv[1:]
    for name, job in jobs(data_folder).items():
        if not chosen or name in chosen:
            print_skill(name, job)
