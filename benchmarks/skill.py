"""Every method's cross-validated skill on real data.

    python benchmarks/skill.py DATA OUTPUTS [JOB...]

DATA is the folder of third-party files that `CLOUDFLUX_TEST_DATA` names for the tests. The runs are
kept in the folder OUTPUTS, and one that is complete there is not repeated. Every method is run with
seed 0. Where a job has the baseline, that and `auto` are also run with seeds 1 to 4.
"""

import sys
from typing import Any

import pandas as pd

import cloudflux

SEEDS = range(5)
# South, north, west and east, in degrees.
DRY_OR_FROZEN = {
    "eastern Sahara": (21, 29, 10, 30),
    "western Sahara": (20, 28, -10, 8),
    "Arabia": (18, 28, 42, 54),
    "Iran": (28, 35, 54, 62),
    "Taklamakan": (37, 41, 78, 88),
    "Gobi": (40, 45, 95, 110),
    "central Australia": (-29, -21, 122, 140),
    "Kalahari": (-27, -22, 19, 24),
    "Namib": (-28, -20, 13, 18),
    "Atacama": (-27, -19, -71, -68),
    "Mojave and Sonora": (31, 37, -117, -112),
    "Greenland": (68, 78, -48, -32),
    "Antarctica": (-88, -70, -180, 180),
}
MM_A_YEAR_PER_WATT = 86400 * 365.25 / 2.45e6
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
COLUMN_KEYS = {
    "VPD_F": {"units": "hPa"},
    "LST": {"units": "K"},
    "PFT": {"categorical": True},
    "cover": {"categorical": True},
}
SHOWN_SCORES = [
    "name",
    "n",
    "sites",
    "rmse",
    "all_rmse",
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
        "dryland-gpp": {
            "variable": "gpp",
            "towers": {"files": f"{data}/tables/dryland-towers-monthly.csv"},
            "products": columns(modis="MODIS_GPP", fluxcom="FluxcomGPP"),
            "drivers": columns(
                ndvi="ndvi",
                evi="evi",
                reference_et="pet",
                rain="precip",
                vapour="vap",
                air_temperature="Tavg",
                spei3="spei3",
                spei12="spei12",
                mean_rain="MAP",
            ),
            "compare": [*MERGES, *LEARNED],
        },
        "openet": {
            "variable": "et",
            "towers": {
                "files": f"{data}/openet/at-towers-monthly.csv",
                "sites": f"{data}/openet/sites.csv",
                "columns": {"et": "ET_tower"},
                "closure": "none",
            },
            "products": columns(
                geesebal="geeSEBAL",
                ptjpl="PT-JPL",
                ssebop="SSEBop",
                sims="SIMS",
                eemetric="eeMETRIC",
                disalexi="DisALEXI",
            ),
            "drivers": columns(cover="cover"),
            "compare": [*MERGES, "robust-mean", *LEARNED],
        },
        "basins": {
            "variable": "et",
            "time": {"step": "year"},
            "towers": {
                "files": f"{data}/water-balance/water-balance-annual.csv",
                "sites": f"{data}/water-balance/sites.csv",
                "columns": {"time": "year", "et": "ET_GRUN"},
                "closure": "none",
            },
            "products": columns(
                era5_land="ERA5_Land",
                fluxcom="FLUXCOM",
                gleam="GLEAM",
                mod16="MOD16",
                ssebop="SSEBop",
                merra2="MERRA2",
                jra55="JRA55",
                noah="GLDAS21_NOAH36",
                clsm="GLDAS21_CLSM25",
                vic="GLDAS21_VIC412",
            ),
            "compare": MERGES,
        },
        "gpp-half-degree": {
            "variable": "gpp",
            "grid": {"resolution": 0.5},
            "time": {"start": "2003", "end": "2007", "step": "month"},
            "products": {
                "dryflux": {"files": f"{data}/products/dryflux/*.tif", "units": "gC m-2 day-1"}
            },
            "drivers": {name: climate[name] for name in ("air_temperature", "precipitation")}
            | grids("drivers", {"categorical": True}, land_cover="IGBP.nc:IGBP")
            | {"toa_radiation": {"derived": "toa_radiation"}},
            "towers": fluxnet["towers"],
            "method": "lightgbm",
            "compare": ["dolce"],
        },
        "daily-fluxnet": {
            "variable": "et",
            "time": {"step": "day"},
            "towers": {
                "files": f"{data}/tables/fluxnet2015-daily-modis.csv.gz",
                "sites": f"{data}/towers/fluxnet2015-daily/sites.csv",
                "closure": "none",
            },
            "drivers": {"vpd": {"column": "VPD_F", "units": "Pa"}}
            | columns(
                air_temperature="TA_F",
                precipitation="P_F",
                evi="EVI",
                fapar="fAPAR_modis",
                daytime_net_radiation="NETRAD_daytime",
            )
            | {"toa_radiation": {"derived": "toa_radiation"}}
            | {
                f"rain_{days}": {"derived": "running_mean", "of": "precipitation", "steps": days}
                for days in (30, 90)
            },
            "method": {"name": "lightgbm", "trees": 100, "learning_rate": 0.1},
        },
    }


def print_skill(name: str, job: dict[str, Any], outputs: str) -> None:
    job = {"id": name, "variable": "le", "time": {"step": "month"}, "method": "auto"} | job
    result = cloudflux.run(job, output=f"{outputs}/{name}-0")
    scores = result.skill.filter(SHOWN_SCORES).round(3).to_string(index=False)
    print(name, scores, cloudflux.load_method(result), sep="\n", flush=True)
    if BASELINE not in job.get("compare", ()):
        return
    results = [result] + [
        cloudflux.run(
            job | {"seed": seed, "compare": [BASELINE]}, output=f"{outputs}/{name}-{seed}"
        )
        for seed in SEEDS[1:]
    ]
    skills = [each.skill.set_index("name") for each in results]
    by_seed = pd.DataFrame([skill["all_rmse"][["baseline", "auto"]] for skill in skills], SEEDS)
    by_seed["change, %"] = 100 * (by_seed["auto"] / by_seed["baseline"] - 1)
    by_seed["auto, beside the products"] = [skill["rmse"]["auto"] for skill in skills]
    by_seed["coverage, %"] = [100 * skill["coverage"]["auto"] for skill in skills]
    by_seed.loc["mean"] = by_seed.mean()
    print(by_seed.round(3).to_string(), flush=True)
    if "grid" in job:
        print_deserts(job, results, outputs)


def print_deserts(job: dict[str, Any], results: list[cloudflux.Result], outputs: str) -> None:
    """Each seed's map less the products' mean, in mm a year."""
    plain = job | {"method": "mean", "compare": [], "drivers": {}}
    mean = cloudflux.run(plain, output=f"{outputs}/{job['id']}-mean").open()["le"].load()
    excess = [MM_A_YEAR_PER_WATT * (each.open()["le"].load() - mean) for each in results]
    table = {
        region: [
            float(each.sel(lat=slice(*box[:2]), lon=slice(*box[2:])).mean()) for each in excess
        ]
        for region, box in DRY_OR_FROZEN.items()
    }
    print(pd.DataFrame(table).T.round().to_string(), flush=True)


if __name__ == "__main__":
    data_folder, outputs_folder, *chosen = sys.argv[1:]
    for name, job in jobs(data_folder).items():
        if not chosen or name in chosen:
            print_skill(name, job, outputs_folder)
