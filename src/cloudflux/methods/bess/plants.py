"""Plant functional types, and the canopy properties that each has unless a driver gives them."""

import numpy as np

from cloudflux.errors import InputError
from cloudflux.methods.bess.forcing import Forcing
from cloudflux.methods.rows import Schema
from cloudflux.variables import IGBP_CLASSES

# These are IGBP abbreviations, except SHB, which is open and closed shrubland together.
PLANT_TYPES = ("ENF", "DNF", "EBF", "DBF", "MF", "SHB", "SAV", "WSA", "GRA", "WET", "CRO")
# The order matters: codes below BARE are vegetation, and codes below WATER are land.
ENF, DNF, EBF, DBF, MF, SHB, SAV, WSA, GRA, WET, CRO, BARE, WATER, UNKNOWN = range(14)

# The IGBP classes that are not plant types themselves.
_SUBSTITUTES = {
    "CSH": SHB,
    "OSH": SHB,
    "CVM": CRO,
    "URB": GRA,
    "SNO": BARE,
    "BSV": BARE,
    "WAT": WATER,
}
# Indexed by IGBP code. MODIS numbered water 0 before its collection 6.
_TYPE_BY_IGBP = np.array(
    [WATER, *(_SUBSTITUTES.get(name) or PLANT_TYPES.index(name) for name in IGBP_CLASSES), UNKNOWN]
)
_MISSING_IGBP = 18  # the index of UNKNOWN above
_MODIS_UNCLASSIFIED = 255

# Köppen groups are numbered 1 (tropical), 2 (dry), 3 (temperate), 4 (continental) and 5 (polar).
_DRY, _TEMPERATE, _CONTINENTAL = 2, 3, 4


def _table_by_type(default: float, exceptions: dict[int, float]) -> np.ndarray:
    """An array to be indexed by plant type. It is NaN for UNKNOWN."""
    return np.array([*(exceptions.get(code, default) for code in range(UNKNOWN)), np.nan])


CLUMPING = _table_by_type(
    0.73, {ENF: 0.56, DNF: 0.56, EBF: 0.64, MF: 0.68, DBF: 0.71, SAV: 0.60, WSA: 0.60}
)
_HAS_TREES = _table_by_type(0, dict.fromkeys((ENF, DNF, EBF, DBF, MF, SAV, WSA), 1)) == 1

# The Ball-Berry slopes, and the intercepts in mol m-2 s-1.
_C3_SLOPE = _table_by_type(9.5, {GRA: 13.5, CRO: 13.5})
_C3_COLD_SLOPE = _table_by_type(7.5, {GRA: 13.5, CRO: 13.5})
_C4_SLOPE = _table_by_type(5.0, {GRA: 4.1, CRO: 5.8})
_C3_INTERCEPT = _table_by_type(0.005, {GRA: 0.010, CRO: 0.015})
_C4_INTERCEPT = 0.04

# For when the optimality model gives the Vcmax of C3 plants. Vcmax is in µmol m-2 s-1.
C4_VCMAX25 = _table_by_type(22, {CRO: 30})
_MAX_QUANTUM_YIELD = _table_by_type(0.08, {CRO: np.inf})

# For when a driver gives it.
C4_VCMAX25_WITHOUT_HISTORY = _table_by_type(27, {CRO: 37})
_FIXED_QUANTUM_YIELD = _table_by_type(0.08, {CRO: 0.09})
_FIXED_NITROGEN_EXTINCTION = _table_by_type(0.41, {CRO: 0.71})

# Canopy heights, in m.
_TREE_HEIGHT = 10
_LOW_HEIGHT = 1.0
_C4_HEIGHT = 2.0


def check_class_drivers(schema: Schema) -> None:
    """Refuse a `land_cover` or `climate` that has unknown names, or that is not categorical."""
    for name, classes in (("land_cover", "IGBP classes"), ("climate", "Köppen groups 1 to 5")):
        if name in schema.labels:
            raise InputError(
                f"drivers.{name} has names such as {schema.labels[name][0]!r}, and not all of "
                f"them are {classes}. Recode them as {classes}."
            )
        if name in schema.drivers and schema.is_gridded and name not in schema.categorical:
            raise InputError(f"drivers.{name} holds classes. Add `categorical: true`.")


def plant_types(forcing: Forcing) -> np.ndarray:
    """Each row's plant type, from the IGBP code in `land_cover`."""
    codes = forcing["land_cover"]
    codes[codes == _MODIS_UNCLASSIFIED] = np.nan
    _check_codes("land_cover", codes, range(_MISSING_IGBP), "an IGBP class, 1 to 17")
    return _TYPE_BY_IGBP[np.fmin(codes, _MISSING_IGBP).astype("int64")]  # `fmin` replaces NaN


def climate_groups(forcing: Forcing) -> np.ndarray:
    """Each row's Köppen group, which is temperate if the job has no `climate`."""
    if "climate" not in forcing:
        return np.full(len(forcing), _TEMPERATE, "float64")
    codes = forcing["climate"]
    _check_codes("climate", codes, range(1, 6), "a Köppen group, 1 (A) to 5 (E)")
    return codes


def _check_codes(name: str, codes: np.ndarray, allowed: range, expected: str) -> None:
    is_fractional = np.floor(codes) < codes
    is_invalid = (codes < allowed.start) | (codes >= allowed.stop) | is_fractional
    if is_invalid.any():
        raise InputError(
            f"drivers.{name}: {codes[is_invalid][0]:g} is not {expected}. Recode the classes, or "
            "list a fill value under `nodata`."
        )


def c4_fraction(forcing: Forcing, plant_type: np.ndarray) -> np.ndarray:
    """The share of C4 plants, from its driver or else by Li et al. (2023), eq 17."""
    if "c4_fraction" in forcing:
        return forcing.fraction("c4_fraction", 0)
    c4_grass = forcing.fraction("c4_grass_fraction", 0)
    tree_cover = forcing.fraction("tree_cover", 0)
    maize = forcing.fraction("maize_fraction", 0)
    is_savanna = (plant_type == SAV) | (plant_type == WSA)
    return np.select(
        [is_savanna, plant_type == GRA, plant_type == WET, plant_type == CRO],
        [(1 - tree_cover) * c4_grass, c4_grass, 0.55 * c4_grass, maize],
    )


def canopy_height(
    forcing: Forcing, plant_type: np.ndarray, c4_share: np.ndarray, use_map_everywhere: bool
) -> np.ndarray:
    """The canopy height in m.

    Height maps are made for trees, and hold 0 or nothing for much other cover. So the driver
    `canopy_height` counts only for forests and savannas, unless `use_map_everywhere` is set.
    """
    mapped = forcing.get("canopy_height", np.nan)
    of_trees = np.where(np.isnan(mapped), _TREE_HEIGHT, mapped)
    of_trees = np.where(mapped == 0, _LOW_HEIGHT, of_trees)
    by_type = np.where(_HAS_TREES[plant_type], of_trees, _LOW_HEIGHT)
    by_type = np.where(c4_share > 0.5, _C4_HEIGHT, by_type)
    return np.where(mapped >= 0, mapped, by_type) if use_map_everywhere else by_type


def albedos(forcing: Forcing) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The broadband, visible and near-infrared albedos. Those not given follow from the others."""
    broadband = forcing.fraction("albedo", 0.15)
    visible = forcing.fraction("albedo_visible", 0.48 * broadband)
    nir = forcing.fraction("albedo_nir", 1.5 * broadband)
    if "albedo" not in forcing and ("albedo_visible" in forcing or "albedo_nir" in forcing):
        broadband = (visible + nir) / 2
    return broadband, visible, nir


def ball_berry_parameters(
    plant_type: np.ndarray, climate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and the intercepts, each as (2, rows) for C3 and for C4 plants."""
    c3_slope = np.where(climate >= _CONTINENTAL, _C3_COLD_SLOPE[plant_type], _C3_SLOPE[plant_type])
    c3_slope = c3_slope + 0 * climate  # a missing climate gives a missing slope
    slopes = np.stack([c3_slope, _C4_SLOPE[plant_type]])
    intercepts = np.stack([_C3_INTERCEPT[plant_type], np.full(len(c3_slope), _C4_INTERCEPT)])
    return slopes, intercepts


def max_quantum_yield(plant_type: np.ndarray, climate: np.ndarray) -> np.ndarray:
    """The limit on the optimality model's quantum yield."""
    return np.where(_is_tropical_forest(plant_type, climate), 0.07, _MAX_QUANTUM_YIELD[plant_type])


def fixed_quantum_yield(plant_type: np.ndarray, climate: np.ndarray) -> np.ndarray:
    """The quantum yield for when the optimality model is not used."""
    is_tropical = _is_tropical_forest(plant_type, climate)
    return np.where(is_tropical, 0.06, _FIXED_QUANTUM_YIELD[plant_type])


def fixed_nitrogen_extinction(plant_type: np.ndarray, climate: np.ndarray) -> np.ndarray:
    """The nitrogen extinction coefficient for when the optimality model is not used."""
    is_tropical = _is_tropical_forest(plant_type, climate)
    return np.where(is_tropical, 0.12, _FIXED_NITROGEN_EXTINCTION[plant_type])


def _is_tropical_forest(plant_type: np.ndarray, climate: np.ndarray) -> np.ndarray:
    return (plant_type == EBF) & (climate <= _DRY)
