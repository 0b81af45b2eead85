"""Units as files spell them, and the conversion to the units of `variables`."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

from cloudflux.errors import InputError
from cloudflux.variables import CARBON_G_PER_MOL, CO2_G_PER_MOL, LATENT_HEAT_J_PER_KG, Variable

# What a unit may be multiplied by on its way to a variable's own.
_BRIDGES: dict[str, list[str]] = {
    "vapour": [
        f"{heat} * {density}"
        for heat in ("1", f"({LATENT_HEAT_J_PER_KG} J/kg)", f"(1 kg/J / {LATENT_HEAT_J_PER_KG})")
        for density in ("1", "(1000 kg/m**3)", "(0.001 m**3/kg)")
    ],
    "water": ["1", "0.001 m**3/kg"],
    "carbon": ["1", f"{CARBON_G_PER_MOL} g/mol"],
    "height": ["1", "1 s**2/m / 9.80665"],
}
_RATES = {"vapour", "energy", "water", "carbon"}
_SPELLINGS = {
    "w": "W", "wm": "W m", "Wm": "W m", "watts": "W", "Jm": "J m", "MJm": "MJ m", "kgm": "kg m",
    "gm": "g m", "d": "day", "days": "day", "h": "hour", "hr": "hour", "sec": "s", "mon": "month",
    "mo": "month", "months": "month", "y": "year", "yr": "year", "a": "year", "years": "year",
    "mb": "hPa", "hpa": "hPa", "kpa": "kPa", "pa": "Pa", "Kg": "kg",
    "%": "percent", "Percent": "percent", "ppmv": "ppm", "gpm": "m",
    "micromol": "umol", "mj": "MJ",
}  # fmt: skip
_WHOLE_SPELLINGS = {
    r"°\s*c|deg(rees?)?[ _]?c(elsius)?|c|celsius": "degC",
    r"°\s*f|deg(rees?)?[ _]?f(ahrenheit)?": "degF",
    r"k|kelvin|deg(rees?)?[ _]?k(elvin)?": "K",
    r"-|1|none|fraction|unitless|dimensionless|\(?0 ?- ?1\)?": "",
}
_SUPERSCRIPTS = str.maketrans("⁻−⁰¹²³µμ·×₂", "--0123uu  2")
_TIME = r"([1-9]\d*)[ -]?(days?|d|hours?|hr|h|min)"
_PER_SEVERAL = re.compile(rf"(?:/\s*{_TIME}|[ .*]\(?{_TIME}\)?\^?-1)$")
_TERM = re.compile(
    r"\s*(/)?\s*(?:([A-Za-z%_]+)(?:\^?([-+]?\d))?|(\d+(?:\.\d+)?(?:e[-+]?\d+)?))[.*]?"
)


@dataclass(frozen=True)
class Conversion:
    """`value * factor / seconds + offset`, where `per` says which seconds, if any.

    A `step` amount is a total over the source's own step. A `month` or `year` is the calendar
    one that holds the value, so February counts its own days.
    """

    factor: float = 1.0
    offset: float = 0.0
    per: Literal["step", "month", "year"] | None = None

    def apply(self, values: np.ndarray, seconds: np.ndarray | float = 1.0) -> np.ndarray:
        return values * (self.factor / seconds if self.per else self.factor) + self.offset


@cache
def conversion(units: str, variable: Variable) -> Conversion:
    """How to get from `units` to the variable's own.

    >>> from cloudflux.variables import FLUXES
    >>> round(conversion("mm/day", FLUXES["le"]).factor, 2)
    28.36
    >>> conversion("J m**-2", FLUXES["h"])
    Conversion(factor=1.0, offset=0.0, per='step')
    """
    scale, powers = _parse(units)
    own_powers = _parse(variable.units)[1]
    if powers == own_powers:
        return Conversion(scale)
    per: Any = next((name for name in ("month", "year") if powers.get(name) == -1), None)
    if per:
        del powers[per]
    attempts: list[Any] = [per] if per or variable.substance not in _RATES else [None, "step"]
    for attempt in attempts:
        rate = powers | {"s": powers.get("s", 0) - 1} if attempt else powers
        for bridge in _BRIDGES.get(variable.substance, ["1"]):
            if line := _straight_line(rate, bridge, own_powers, units):
                return Conversion(scale * line[0], line[1], attempt)
    raise InputError(
        f"units {units!r} cannot be converted to {variable.units} ({variable.long_name}). "
        "If they are mislabelled, set `units`; if this is another quantity, choose another one."
    )


def _parse(units: str) -> tuple[float, dict[str, int]]:
    """A plain number and the power of each named unit, from UDUNITS or everyday spelling."""
    text = units.translate(_SUPERSCRIPTS).strip().strip("[]")
    for pattern, name in _WHOLE_SPELLINGS.items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return 1.0, {name: 1} if name else {}
    scale = CARBON_G_PER_MOL / CO2_G_PER_MOL if re.search(r"g[ _(-]?CO2", text) else 1.0
    text = re.sub(r"(?<=[gml])[ _-]?\(?(CO2|H2O|C)\)?(?![a-ln-z])", " ", text)
    text = re.sub(r" of water( equivalent)?|[{}]", "", text).replace(" per ", "/")
    text = re.sub(r"\^\(([-+]?\d)\)", r"^\1", text.replace("**", "^"))
    text = re.sub(rf"/\s*\({_TIME}\)", r"/\1\2", text)
    text = re.sub(r"/\s*\(([^()]*)\)", lambda m: "/" + "/".join(re.split(r"[ .*]+", m[1])), text)
    if per := _PER_SEVERAL.search(text):
        count, name = (int(per[1]), per[2]) if per[1] else (int(per[3]), per[4])
        is_composite = name[0] == "d" and count in (4, 8, 16)  # the year's last one is shorter
        text = text[: per.start()].strip() + ("" if is_composite else f"/{name}")
        scale /= 1 if is_composite else count
    powers: dict[str, int] = {}
    position = 0
    while position < len(text):
        if not (term := _TERM.match(text, position)):
            raise _unknown(units)
        position, sign = term.end(), -1 if term[1] else 1
        if term[4]:
            if not float(term[4]):
                raise _unknown(units)
            scale *= float(term[4]) ** sign
            continue
        *leading, last = _SPELLINGS.get(term[2], term[2]).split()
        for name, power in [*((name, 1) for name in leading), (last, int(term[3] or 1))]:
            powers[name] = powers.get(name, 0) + sign * power
    return scale, {name: power for name, power in powers.items() if power}


def _straight_line(
    powers: dict[str, int], bridge: str, target: dict[str, int], units: str
) -> tuple[float, float] | None:
    import pint

    registry = _registry()
    try:
        source_unit, target_unit = (
            registry.Unit(" * ".join(f"{name}**{power}" for name, power in each.items()))
            for each in (powers, target)
        )
        line = registry.Quantity(np.array([0.0, 1.0]), source_unit)
        if bridge != "1":
            line = line * registry.parse_expression(bridge)
        zero, one = line.to(target_unit).magnitude
    except pint.UndefinedUnitError:
        raise _unknown(units) from None
    except pint.PintError:
        return None
    return float(f"{one - zero:.12g}"), float(zero)


def _unknown(units: str) -> InputError:
    return InputError(
        f"units {units!r} are not understood. Set `units`, as in 'W m-2' or 'mm/day'."
    )


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
