"""What the networks call each quantity and its flags, and the units that their formats fix."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cloudflux.errors import InputError
from cloudflux.tables.sheet import Sheet
from cloudflux.tables.timing import Timing

SITE_NAMES = ("site", "site_id", "siteid", "site_code", "sitecode", "sitename", "station",
              "station_id", "tower", "tower_id", "site_name", "id")  # fmt: skip
PROPERTY_NAMES = {
    "lat": ("lat", "latitude", "location_lat", "badm_location_lat", "site_lat", "lat_deg"),
    "lon": ("lon", "longitude", "long", "lng", "location_long", "badm_location_long", "site_lon",
            "lon_deg"),
    "igbp": ("igbp", "igbp_veg_short", "igbp_class", "igbp_land_use", "vegetation_abbreviation",
             "classid", "pft", "veg", "vegetation", "land_cover"),
    "elevation": ("elevation", "elevation_m", "elev", "elv", "altitude", "location_elev",
                  "badm_location_elev"),
    "utc_offset": ("utc_offset", "utc_offset_h", "utc_offset_hours", "gmt_offset"),
    "irrigated": ("irrigated", "is_irrigated"),
}  # fmt: skip

# AmeriFlux appends the sensor's position, or a layer, or an average of replicates.
_POSITION = r"(_\d+(_\d+_(\d+|a))?)"


def _variants(*bases: str) -> list[str]:
    """FLUXNET's filled column, then as measured, then as filled by La Thuile or a site's team."""
    endings = ("_f_mds", "", "_pi", _POSITION, f"_pi{_POSITION}", "_f", f"(_pi)?_f{_POSITION}?")
    return [base + ending for ending in endings for base in bases]


def _partitioned(base: str) -> list[str]:
    return [f"{base}_{way}_{ustar}_ref" for way in ("nt", "dt") for ustar in ("vut", "cut")]


# Best first. A site takes the first that has values.
MEASURED_NAMES = {
    "le": [*_variants("le"), "qle", "latent_heat(_flux)?", "hfls"],
    "h": [*_variants("h"), "qh", "sensible_heat(_flux)?", "hfss"],
    "le_corrected": ["le_corr", "qle_cor"],
    "h_corrected": ["h_corr", "qh_cor"],
    "rn": [*_variants("netrad", "rn"), "rnet", "net_radiation"],
    "g": [*_variants("g"), "qg", "(ground|soil)_heat_flux"],
    "et": ["et", "evapotranspiration"],
    "gpp": [*_partitioned("gpp"), *_variants("gpp"), "gpp_(ustar|u50|st|or)_(f|mds)"],
    "reco": [*_partitioned("reco"), *_variants("reco"), "resp", "reco_(ustar|u50|st|or)"],
    "nee": [
        "nee_vut_ref",
        "nee_cut_ref",
        *_variants("nee"),
        "nee_(ustar|u50|st|or)_(f|mds)",
        f"fc{_POSITION}?",
        "co2_flux",
    ],
    "shortwave": ["sw_in_f", *_variants("sw_in", "rg"), "swdown", "shortwave"],
}
_ANY_MEASURED = re.compile("|".join(name for names in MEASURED_NAMES.values() for name in names))
_NETWORK_NAME = re.compile(r".*_(f|f_mds|era|pi|fqc|fqcok|[vc]ut_\w+)|[a-z_]+_\d+_\d+_(\d+|a)")
_CARBON = re.compile(r"(gpp|reco|nee|fc|co2_flux)(_.*)?")
_FLUXDATAKIT_NAMES = {"tmin_f_mds", "tmax_f_mds", "ta_day_f_mds", "vpd_day_f_mds"}
MICROMOLES = "umol m-2 s-1"


@dataclass(frozen=True)
class Flag:
    """A quality column. A `qc` is a code within a day and a share from days upward."""

    column: int
    kind: Literal["qc", "code", "share", "test"]

    def good_share(self, flags: np.ndarray, timing: Timing, name: str) -> np.ndarray:
        """From 0 to 1 for each row. A missing flag vouches for nothing."""
        # Even some of FLUXNET2015's daily files hold a code where the share should be.
        coded = np.isin(flags[~np.isnan(flags)], range(6)).all() and (flags > 1).any()
        if self.kind == "code" or (self.kind == "qc" and (timing.is_within_a_day or coded)):
            # 0 is measured. Of codes averaged to days, at least 1 − mean were 0.
            return np.where(flags >= 0, np.clip(1 - flags, 0, 1), 0.0)
        if (flags > 1.001).any():
            raise InputError(
                f"{name!r} reaches {np.nanmax(flags):g}, but the flag of a {timing.row_name} is "
                "its share of good data, from 0 to 1. Rescale it, or set `towers.min_quality: 0`."
            )
        return np.nan_to_num(flags)


def declared_site(sheet: Sheet) -> str | None:
    """The site that a file names in its attributes, or in a comment above its header."""
    keys = ("site_code", "site_id") if sheet.is_netcdf else ("site", "site_id")
    return next((sheet.attributes[key] for key in keys if key in sheet.attributes), None) or None


def is_measured_name(key: str) -> bool:
    return bool(_ANY_MEASURED.fullmatch(key))


def is_corrected_name(key: str) -> bool:
    return bool(re.fullmatch(r"q?(le|h)_?corr?(ected)?(_?\d+)?", key))


def candidates(sheet: Sheet, role: str) -> list[list[int]]:
    """Columns that may hold a role, best first. Those in one list are averaged."""
    found: list[list[int]] = []
    for pattern in MEASURED_NAMES[role]:
        columns = sorted(sheet.matching(pattern), key=lambda index: sheet.keys[index])
        if len({sheet.keys[index] for index in columns}) < len(columns):
            columns = [sheet.require(sheet.keys[columns[0]], role)]
        # Heat-flux plates are replicates. Other sensors are numbered from the top down.
        for group in [columns] if role == "g" else [[index] for index in columns]:
            if group and group not in found:
                found.append(group)
    return found


def flags_of(sheet: Sheet, role: str, column: int) -> list[Flag]:
    """The column's own flags, and those of the flux that it was derived from."""
    key = sheet.keys[column]
    subjects = [key]
    if role.endswith("_corrected"):
        flux = role.removesuffix("_corrected")
        subjects += [f"{flux}_f_mds", f"q{flux}", flux]
    elif role in ("gpp", "reco"):
        variant = re.search(r"_[vc]ut_\w+", key)
        subjects += [f"nee{variant[0]}"] if variant else ["nee", "nee_f", "nee_ustar_f"]
    flags = []
    for subject in subjects:
        forms: list[tuple[str, Literal["qc", "code", "share", "test"]]] = [
            (f"{subject}_qc", "code" if sheet.is_netcdf else "qc"),
            (f"{subject}qc", "code"),
            (f"{subject.removesuffix('_f')}_fqcok", "share"),
            (re.sub(rf"{_POSITION}?$", r"_ssitc_test\g<0>", subject, count=1), "test"),
            (f"qc_{subject}", "test"),
        ]
        flags += [Flag(i, kind) for name, kind in forms if (i := sheet.find(name)) is not None]
    return flags


def is_network_table(sheet: Sheet) -> bool:
    """Whether plain names such as RH and NEE are in a network's units."""
    keys = set(sheet.keys)
    return bool(
        {"timestamp_start", "timestamp_end"} <= keys
        or {"year", "doy", "rg"} <= keys
        or any(key.endswith(("_fqc", "_fqcok")) for key in keys)
        or ("timestamp" in keys and any(key.endswith(("_f_mds", "_vut_ref")) for key in keys))
    )


def is_fluxdatakit(sheet: Sheet, file_name: str) -> bool:
    return "fluxdatakit" in file_name.lower() or not _FLUXDATAKIT_NAMES.isdisjoint(sheet.keys)


def format_units(key: str, timing: Timing, network: bool, fluxdatakit: bool) -> str | None:
    """The units that a network's format fixes for a column, where they are not the usual ones."""
    if not (network or _NETWORK_NAME.fullmatch(key)):
        return None
    yearly = timing.resolution == "year"
    if _CARBON.fullmatch(key):
        if timing.is_within_a_day or fluxdatakit:
            return MICROMOLES
        return "gC m-2 year-1" if yearly else "gC m-2 day-1"
    if re.fullmatch(r"(p|precip)(_.*)?", key):
        return "mm" if timing.is_within_a_day or yearly else "mm day-1"
    if key == "et" and timing.is_within_a_day:
        return "mm hour-1"
    return {"vpd": "hPa", "rh": "%", "pa": "kPa"}.get(key.partition("_")[0])
