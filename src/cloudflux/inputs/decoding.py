"""From stored numbers to the variable's units: masks, scale, units and sign, applied once."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numba
import numpy as np

from cloudflux.catalog.presets import Expectation
from cloudflux.errors import InputError
from cloudflux.formats.cf.packing import HUGE, declared_fills, declared_number, declared_range
from cloudflux.formats.raster import Raster
from cloudflux.job import Input
from cloudflux.units import Conversion, conversion
from cloudflux.variables import Variable

_RUN = 4096


class Screened(NamedTuple):
    """How many values were kept, were undeclared fills, and were implausible."""

    kept: int
    fills: int
    implausible: int


@dataclass(frozen=True)
class Decoding:
    """`fills` and `valid` are in stored numbers; `plausible` is in the variable's units."""

    fills: tuple[float, ...]
    valid: tuple[float, float]
    scale: float
    offset: float
    units: str
    conversion: Conversion
    plausible: tuple[float, float]

    def is_data(self, stored: np.ndarray) -> np.ndarray:
        in_range = (stored >= self.valid[0]) & (stored <= self.valid[1]) & (np.abs(stored) < HUGE)
        return in_range & ~np.isin(stored, [*self.fills, -9999])

    def apply(
        self,
        stored: np.ndarray,
        seconds: np.ndarray,
        masked: np.ndarray | None,
        out: np.ndarray | None,
        corner: tuple[int, ...] = (0, 0, 0),
    ) -> tuple[np.ndarray, Screened]:
        """Decode (time, y, x) values into `out`, from that corner on.

        `out` is contiguous, or a view of that with y reversed.
        """
        if len(self.fills) > 2:
            more = np.isin(stored, self.fills[2:])
            masked = more if masked is None else masked | more
        if masked is not None:
            stored = np.where(masked, np.nan, stored)
        if stored.dtype.kind == "b" or stored.dtype == "float16":
            stored = stored.astype("float32")
        out = np.empty(stored.shape, "float32") if out is None else out
        stored, is_reversed = np.ascontiguousarray(stored).view(), not out.flags.c_contiguous
        stored.flags.writeable = False  # some buffers are not, and Numba would compile for both
        factors = self.conversion.factor / (
            seconds if self.conversion.per else np.ones(len(stored))
        )
        limits = np.array([*(*self.fills, np.nan, np.nan)[:2], *self.valid, *self.plausible])
        lines = self.scale * factors, self.offset * factors + self.conversion.offset
        upright = out[:, ::-1] if is_reversed else out
        return out, Screened(*_decode(stored, limits, *lines, is_reversed, corner, upright))


@dataclass(frozen=True)
class Decoder:
    """Settles a file's decoding from the job's keys, the file and its STAC item, in that order."""

    spec: Input
    variable: Variable | None
    expected: Expectation
    # Sent to the workers with the decoder, which spares them loading the units library.
    conversions: dict[str, Conversion] = field(default_factory=dict)

    def for_file(self, raster: Raster, stac: dict[str, Any]) -> Decoding:
        scale, offset = (self._packing(raster, stac, *each) for each in _PACKING)
        units = self._units(raster.attrs.get("units") or stac.get("units"))
        to_own, plausible = Conversion(), (-np.inf, np.inf)
        if self.variable:
            to_own, plausible = self._conversion(units), self.variable.plausible
            if self._direction(raster) not in (None, self.variable.positive):
                to_own = Conversion(-to_own.factor, to_own.offset, to_own.per)
        fills = declared_fills(raster.attrs, raster.dtype, stac.get("_FillValue"), self.spec.nodata)
        valid = self.spec.valid_range or declared_range(raster.attrs, raster.dtype, scale, offset)
        return Decoding(fills, valid, scale, offset, units, to_own, plausible)

    def _packing(
        self, raster: Raster, stac: dict[str, Any], key: str, name: str, neutral: float
    ) -> float:
        in_file, in_stac = (declared_number(attrs, name, neutral) for attrs in (raster.attrs, stac))
        declared = in_stac if in_file == neutral else in_file
        given = getattr(self.spec, key)
        if given is None and in_stac != neutral and not np.isclose(declared, in_stac, rtol=1e-5):
            raise InputError(
                f"its {key} is {in_file:g}, but its STAC item says {in_stac:g}. Set `{key}`."
            )
        if (
            key in self.expected.keys
            and declared != neutral
            and not np.isclose(declared, given, rtol=1e-5)
        ):
            raise self._unlike_preset(key, declared, given)
        return declared if given is None else given

    def _units(self, declared: object) -> str:
        declared, given = str(declared or "").strip(), self.spec.units
        if self.variable and not (given or declared or self.variable.units == "1"):
            raise InputError(f"it declares no units. Add `units`, such as '{self.variable.units}'.")
        checked = "units" in self.expected.keys and declared not in ("", *self.expected.mislabelled)
        if self.variable and checked:
            try:
                own, theirs = self._conversion(declared), self._conversion(str(given))
            except InputError:
                raise self._unlike_preset("units", declared, given) from None
            if not np.isclose(own.factor, theirs.factor) or bool(own.per) != bool(theirs.per):
                raise self._unlike_preset("units", declared, given)
        return str(given or declared or "1")

    def _conversion(self, units: str) -> Conversion:
        if units not in self.conversions and self.variable:
            self.conversions[units] = conversion(units, self.variable)
        return self.conversions[units]

    def _direction(self, raster: Raster) -> str | None:
        if not (self.variable and self.variable.positive):
            return None
        if self.spec.positive:
            return self.spec.positive
        if raster.attrs.get("GRIB_centre") == "ecmf" and self.variable.positive == "up":
            raise InputError(
                f"{raster.name!r} comes from ECMWF, whose fluxes are positive downward whatever "
                "their `standard_name`. Add `positive: down` or `preset: era5`."
            )
        if (stated := str(raster.attrs.get("positive")).lower()) in ("up", "down"):
            return stated
        name = str(raster.attrs.get("standard_name"))
        if self.variable.name in ("gpp", "reco"):  # gross fluxes are amounts, whichever way they go
            return None
        words = f"{raster.name} {name} {raster.attrs.get('long_name')}".lower().replace("_", " ")
        if "downward" in name or re.search(r"^n[eb]p |net (ecosystem|biome) prod", words):
            return "down"
        return "up" if "upward" in name else None

    def _unlike_preset(self, key: str, declared: object, expected: object) -> InputError:
        return InputError(
            f"it declares {key} {declared!r}, but preset {self.expected.preset} expects "
            f"{expected!r}. If it is the right data set, set `{key}` to the true value."
        )


_PACKING = (("scale", "scale_factor", 1.0), ("offset", "add_offset", 0.0))


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _decode(
    stored: np.ndarray,
    limits: np.ndarray,
    slopes: np.ndarray,
    shifts: np.ndarray,
    is_reversed: bool,
    corner: tuple[int, ...],
    out: np.ndarray,
) -> tuple[int, int, int]:
    """Short rows are decoded several at a time, since a vector loop is slow at its ends."""
    kept = fills = implausible = 0
    (height, width), (first, top, left) = stored.shape[1:], corner
    band = max(_RUN // max(width, 1), 1)
    values = np.empty(band * width, np.float32)
    for step in range(len(stored)):
        for start in range(0, height, band):
            run = stored[step, start : start + band]
            counts = _decode_run(run.reshape(-1), limits, slopes[step], shifts[step], values)
            kept, fills, implausible = kept + counts[0], fills + counts[1], implausible + counts[2]
            for row in range(len(run)):
                down = out.shape[1] - 1 - top - start - row if is_reversed else top + start + row
                line, target = values[row * width :], out[first + step, down, left : left + width]
                for i in range(width):
                    target[i] = line[i]
    return kept, fills, implausible


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _decode_run(
    stored: np.ndarray, limits: np.ndarray, slope: float, shift: float, out: np.ndarray
) -> tuple[int, int, int]:
    """A quick pass takes a run whose values are all ordinary or declared missing."""
    fill, other_fill, lowest, highest, least, most = limits
    ends = (least - shift) / slope, (most - shift) / slope
    low, high = max(min(ends), lowest, -998.0), min(max(ends), highest, HUGE / 2)
    kept = odd = fills = implausible = 0
    for i in range(len(stored)):
        number = np.float64(stored[i])
        is_fill = (number == fill) | (number == other_fill)
        good = (number > low) & (number < high) & ~is_fill
        kept += good
        odd += (number == number) & ~(good | is_fill)
        out[i] = number * slope + shift if good else np.nan
    if not odd:
        return kept, fills, implausible
    kept = 0
    for i in range(len(stored)):
        number = np.float64(stored[i])
        value = number * slope + shift
        is_data = (number >= lowest) & (number <= highest)
        is_data &= (number != fill) & (number != other_fill)
        fits = (value >= least) & (value <= most)
        is_fill = (abs(number) >= HUGE) | ((number == -9999) & ((slope == 1) | ~fits))
        is_fill |= ~fits & ((number == -999) | (number == -32768) | (number == -32767))
        good = is_data & fits & ~is_fill
        kept += good
        fills += is_data & is_fill
        implausible += is_data & ~fits & ~is_fill
        out[i] = value if good else np.nan
    return kept, fills, implausible
