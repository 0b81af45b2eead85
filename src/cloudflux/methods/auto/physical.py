"""`auto`'s physical features: what the weather allows, and how unusual each input is.

They are computed from whichever drivers have standard names. What is missing is guessed roughly,
which is enough for a feature.
"""

from collections.abc import Mapping

import numpy as np

from cloudflux.job.inputs import Derivation
from cloudflux.methods.base import State
from cloudflux.methods.drivers import drivers_of_greenness, greenness, plausible
from cloudflux.methods.rows import Rows, Schema
from cloudflux.physics import air, daily, potentials

_WEATHER = (
    "air_temperature", "shortwave", "longwave", "net_radiation", "vpd", "relative_humidity",
    "dewpoint", "surface_temperature",
)  # fmt: skip
_USUAL_HUMIDITY = 0.65
_USUAL_CLEARNESS = 0.5
_SHORTWAVE_PER_NET = 1.3
_CELSIUS_RANGE = (-60, 60)  # within which the formulas hold
# A potential never falls below this share of its mean, since towers measure something in the dark.
_FLOOR = 0.2
_FOLLOW_THE_PRODUCTS = ("le", "et", "gpp", "reco")  # whose errors grow with their size


def fit(flux: str, rows: Rows, schema: Schema, derived: Mapping[str, Derivation]) -> State:
    """Choose the features that these inputs allow, and the flux's potential if it has one."""
    usable = plausible(rows.drivers, schema)
    drivers = [name for name in _WEATHER if name in usable]
    drivers += drivers_of_greenness(rows.drivers, schema)
    suns = [name for name, rule in derived.items() if rule.kind == "toa_radiation"]
    suns += [
        name for name, meaning in schema.meanings.items() if meaning.startswith("toa_radiation")
    ]
    longest = max((rule.steps for rule in derived.values()), default=1)
    state: State = {
        "drivers": drivers,
        "sun": suns[0] if suns else None,
        "normals": {
            rule.of: name
            for name, rule in derived.items()
            if rule.kind == "running_mean" and rule.steps == longest
        },
    }
    potential = _potential(flux, _quantities(flux, state, rows), rows)
    if potential is not None and (potential > 0).any():
        state["potential"] = float(np.nanmean(potential))
    return state


def features(flux: str, state: State, rows: Rows) -> list[np.ndarray]:
    """The features. The last is the potential, over its mean at the towers, if there is one."""
    quantities = _quantities(flux, state, rows)
    found = [values for name, values in quantities.items() if name != "light"]
    for name, normal in state["normals"].items():
        inputs = rows.products if name in rows.products.names else rows.drivers
        found.append(inputs[name] - rows.drivers[normal])
    potential = _potential(flux, quantities, rows)
    if potential is not None and "potential" in state:
        relative = np.nan_to_num(potential / state["potential"], nan=1)
        found.append((relative + _FLOOR) / (1 + _FLOOR))
    return found


def _potential(flux: str, quantities: dict[str, np.ndarray], rows: Rows) -> np.ndarray | None:
    """Potential evaporation or absorbed light, or else the size of the products."""
    name = {"le": "evaporation", "et": "evaporation", "gpp": "light"}.get(flux)
    if name in quantities:
        return quantities[name]
    if rows.products.names and flux in _FOLLOW_THE_PRODUCTS:
        return np.abs(np.nanmean(rows.products.values, axis=0))
    return None


def _quantities(flux: str, state: State, rows: Rows) -> dict[str, np.ndarray]:
    """Radiation, humidity, and potential evaporation and GPP, alone and times the greenness."""
    given = {name: rows.drivers[name] for name in state["drivers"]}
    sun = rows.drivers[state["sun"]] if state["sun"] else None
    shortwave = _shortwave(given, sun)
    if "air_temperature" not in given or shortwave is None:
        return {}
    celsius = given["air_temperature"].clip(*_CELSIUS_RANGE)
    saturation = air.saturation_pressure(celsius)
    vapour = _vapour_pressure(given, saturation)
    found = {}
    if "vpd" in given or "dewpoint" in given:
        found["humidity"] = vapour / saturation
    elif "relative_humidity" in given:
        found["deficit"] = saturation - vapour
    if "shortwave" in given and sun is not None:
        found["clearness"] = np.clip(shortwave / (sun + 1), 0, 1)
    if "surface_temperature" in given:
        found["warming"] = given["surface_temperature"] - celsius

    if "net_radiation" in given:
        net = given["net_radiation"]
    elif "longwave" in given:
        net = found["net"] = potentials.net_radiation(shortwave, given["longwave"], celsius)
    else:
        clearness = found.get("clearness", _USUAL_CLEARNESS)
        net = potentials.reference_net_radiation(shortwave, clearness, celsius, vapour)
        found["net"] = net
    found["evaporation"] = daily.potential_le(net, 0, celsius, air.SEA_LEVEL_PRESSURE)
    weather = np.array([shortwave, celsius, saturation - vapour], "float64")
    found["gpp"] = potentials.potential_gpp(*weather)

    greens = greenness(given)
    energy = shortwave if flux == "gpp" else found["evaporation"]
    for name, green in greens.items():
        found |= {f"energy by {name}": energy * green, f"gpp by {name}": found["gpp"] * green}
    return found | {"light": shortwave * next(iter(greens.values()), 1)}


def _shortwave(given: dict[str, np.ndarray], sun: np.ndarray | None) -> np.ndarray | None:
    if "shortwave" in given:
        return np.maximum(given["shortwave"], 0)
    if "net_radiation" in given:
        return np.maximum(_SHORTWAVE_PER_NET * given["net_radiation"], 0)
    return None if sun is None else _USUAL_CLEARNESS * sun


def _vapour_pressure(given: dict[str, np.ndarray], saturation: np.ndarray) -> np.ndarray:
    """In Pa."""
    if "vpd" in given:
        vapour = saturation - 1000 * given["vpd"]
    elif "dewpoint" in given:
        vapour = air.saturation_pressure(given["dewpoint"].clip(*_CELSIUS_RANGE))
    else:
        vapour = saturation * given.get("relative_humidity", _USUAL_HUMIDITY)
    return np.clip(vapour, 0, saturation)
