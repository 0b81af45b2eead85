"""Numbers and units, as the report writes them."""

import math

from cloudflux import figures
from cloudflux.variables import FLUXES

_NO_VALUE = "–"
_MAX_DECIMALS = 4


def units_of(flux: str) -> str:
    """A flux's units with superscripts, kept together on one line."""
    return figures.label("", FLUXES[flux].units).replace(" ", "\N{NBSP}")


def number(value: float, sign: bool = False, decimals: int | None = None) -> str:
    """A number to three significant figures unless `decimals` is given, or a dash for NaN.

    >>> number(22.447), number(-0.15234), number(1234.5), number(2, True), number(float("nan"))
    ('22.4', '−0.152', '1,234', '+2.00', '–')
    """
    if not math.isfinite(value):
        return _NO_VALUE
    if decimals is None:
        exponent = math.floor(math.log10(abs(value) or 1))
        decimals = min(max(2 - exponent, 0), _MAX_DECIMALS)
    plus = "+" if sign else ""
    return f"{value:{plus}z,.{decimals}f}".replace("-", "−")


def percent(share: float) -> str:
    return f"{100 * share:z.1f}\N{NBSP}%" if math.isfinite(share) else _NO_VALUE
