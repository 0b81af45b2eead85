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

_RUN_VALUES = 4096  # how many values the kernel decodes in one go
_PACKING_TOLERANCE = 1e-5  # relative; scales and offsets this close are taken to be the same


class Screened(NamedTuple):
    """Counts of the values that were kept, were undeclared fills, and were implausible."""

    kept: int
    fills: int
    implausible: int


@dataclass(frozen=True)
class Decoding:
    """How one file's stored numbers become values in the variable's units."""

    fills: tuple[float, ...]  # the stored numbers that mean "missing"
    valid_range: tuple[float, float]  # in stored numbers
    scale: float
    offset: float
    units: str  # of the values after `scale` and `offset`
    conversion: Conversion  # from those units, including any change of sign
    plausible: tuple[float, float]  # in the variable's units

    def is_data(self, stored: np.ndarray) -> np.ndarray:
        low, high = self.valid_range
        in_range = (stored >= low) & (stored <= high) & (np.abs(stored) < HUGE)
        return in_range & ~np.isin(stored, [*self.fills, -9999])

    def apply(
        self,
        stored: np.ndarray,
        seconds: np.ndarray,
        masked: np.ndarray | None,
        out: np.ndarray | None,
        corner: tuple[int, ...] = (0, 0, 0),
    ) -> tuple[np.ndarray, Screened]:
        """Decode (time, y, x) values into `out`, starting at the index `corner`.

        `seconds` is what each frame's totals are divided by. `out` is a contiguous array, or a
        view of one with y reversed.
        """
        stored = self._kernel_input(stored, masked)
        if out is None:
            out = np.empty(stored.shape, "float32")
        divisors = seconds if self.conversion.per else np.ones(len(stored))
        factors = self.conversion.factor / divisors
        slopes = self.scale * factors
        intercepts = self.offset * factors + self.conversion.offset
        two_fills = (*self.fills, np.nan, np.nan)[:2]
        limits = np.array([*two_fills, *self.valid_range, *self.plausible])
        is_reversed = not out.flags.c_contiguous
        contiguous_out = out[:, ::-1] if is_reversed else out
        counts = _decode(stored, limits, slopes, intercepts, is_reversed, corner, contiguous_out)
        return out, Screened(*counts)

    def _kernel_input(self, stored: np.ndarray, masked: np.ndarray | None) -> np.ndarray:
        """The stored numbers in a form that `_decode` takes, with NaN where they are masked."""
        if len(self.fills) > 2:  # the kernel tests for two
            is_further_fill = np.isin(stored, self.fills[2:])
            masked = is_further_fill if masked is None else masked | is_further_fill
        if masked is not None:
            stored = np.where(masked, np.nan, stored)
        if stored.dtype.kind == "b" or stored.dtype == "float16":
            stored = stored.astype("float32")
        stored = np.ascontiguousarray(stored).view()
        # Some buffers are read-only. Making all of them so spares Numba a second compilation.
        stored.flags.writeable = False
        return stored


@dataclass(frozen=True)
class Decoder:
    """The rules for decoding one input's files.

    Each setting comes from the job's keys, or else the file, or else the file's STAC item.
    """

    spec: Input
    variable: Variable | None  # None if the values are passed on in their own units
    expected: Expectation
    # Sent to the workers with the decoder, which spares them loading the units library.
    conversions: dict[str, Conversion] = field(default_factory=dict)

    def for_file(self, raster: Raster, stac: dict[str, Any]) -> Decoding:
        """The decoding of one file, given the attributes from its STAC item."""
        scale = self._scale_or_offset(raster, stac, "scale", "scale_factor", neutral=1.0)
        offset = self._scale_or_offset(raster, stac, "offset", "add_offset", neutral=0.0)
        units = self._units(raster.attrs.get("units") or stac.get("units"))
        to_variable = Conversion()
        plausible = (-np.inf, np.inf)
        if self.variable:
            to_variable = self._conversion(units)
            plausible = self.variable.plausible
            if self._positive_direction(raster) not in (None, self.variable.positive):
                to_variable = Conversion(-to_variable.factor, to_variable.offset, to_variable.per)
        fills = declared_fills(raster.attrs, raster.dtype, stac.get("_FillValue"), self.spec.nodata)
        valid = self.spec.valid_range or declared_range(raster.attrs, raster.dtype, scale, offset)
        return Decoding(fills, valid, scale, offset, units, to_variable, plausible)

    def _scale_or_offset(
        self, raster: Raster, stac: dict[str, Any], key: str, attribute: str, neutral: float
    ) -> float:
        """The job's `key`, or else the CF `attribute`. A `neutral` value counts as undeclared."""
        in_file = declared_number(raster.attrs, attribute, neutral)
        in_stac = declared_number(stac, attribute, neutral)
        in_job = getattr(self.spec, key)
        declared = in_stac if in_file == neutral else in_file
        if in_job is None and in_stac != neutral and _differ(declared, in_stac):
            raise InputError(
                f"its {key} is {in_file:g}, but its STAC item says {in_stac:g}. Set `{key}`."
            )
        if key in self.expected.keys and declared != neutral and _differ(declared, in_job):
            raise self._unlike_preset(key, declared, in_job)
        return declared if in_job is None else in_job

    def _units(self, declared: object) -> str:
        declared = str(declared or "").strip()
        in_job = self.spec.units
        if self.variable and not (in_job or declared or self.variable.units == "1"):
            raise InputError(f"it declares no units. Add `units`, such as '{self.variable.units}'.")
        is_from_preset = "units" in self.expected.keys
        if self.variable and is_from_preset and declared not in ("", *self.expected.mislabelled):
            self._check_units_match_preset(declared)
        return str(in_job or declared or "1")

    def _check_units_match_preset(self, declared: str) -> None:
        try:
            by_file = self._conversion(declared)
            by_preset = self._conversion(str(self.spec.units))
        except InputError:
            raise self._unlike_preset("units", declared, self.spec.units) from None
        only_one_is_a_total = bool(by_file.per) != bool(by_preset.per)
        if not np.isclose(by_file.factor, by_preset.factor) or only_one_is_a_total:
            raise self._unlike_preset("units", declared, self.spec.units)

    def _conversion(self, units: str) -> Conversion:
        if units not in self.conversions and self.variable:
            self.conversions[units] = conversion(units, self.variable)
        return self.conversions[units]

    def _positive_direction(self, raster: Raster) -> str | None:
        """Whether the file's flux is positive "up" or "down". None if nothing says."""
        if not (self.variable and self.variable.positive):
            return None
        if self.spec.positive:
            return self.spec.positive
        if raster.attrs.get("GRIB_centre") == "ecmf" and self.variable.positive == "up":
            raise InputError(
                f"{raster.name!r} comes from ECMWF, whose fluxes are positive downward whatever "
                "their `standard_name`. Add `positive: down` or `preset: era5`."
            )
        declared = str(raster.attrs.get("positive")).lower()
        if declared in ("up", "down"):
            return declared
        if self.variable.name in ("gpp", "reco"):  # gross fluxes are amounts, whichever way they go
            return None
        standard_name = str(raster.attrs.get("standard_name"))
        names = f"{raster.name} {standard_name} {raster.attrs.get('long_name')}"
        words = names.lower().replace("_", " ")
        is_net_production = re.search(r"^n[eb]p |net (ecosystem|biome) prod", words)
        if "downward" in standard_name or is_net_production:
            return "down"
        return "up" if "upward" in standard_name else None

    def _unlike_preset(self, key: str, declared: object, expected: object) -> InputError:
        return InputError(
            f"it declares {key} {declared!r}, but preset {self.expected.preset} expects "
            f"{expected!r}. If it is the right data set, set `{key}` to the true value."
        )


def _differ(number: float, reference: float) -> bool:
    return not np.isclose(number, reference, rtol=_PACKING_TOLERANCE)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _decode(
    stored: np.ndarray,
    limits: np.ndarray,
    slopes: np.ndarray,
    intercepts: np.ndarray,
    is_reversed: bool,
    corner: tuple[int, ...],
    out: np.ndarray,
) -> tuple[int, int, int]:
    """Decode each frame into `out`, and return the counts of `Screened`.

    Short rows are decoded several at a time, since a vector loop is slow at its ends.
    """
    kept = fills = implausible = 0
    height, width = stored.shape[1:]
    first_frame, top, left = corner
    rows_per_run = max(_RUN_VALUES // max(width, 1), 1)
    values = np.empty(rows_per_run * width, np.float32)
    for frame in range(len(stored)):
        for start in range(0, height, rows_per_run):
            run = stored[frame, start : start + rows_per_run]
            counts = _decode_run(run.reshape(-1), limits, slopes[frame], intercepts[frame], values)
            kept += counts[0]
            fills += counts[1]
            implausible += counts[2]
            for row in range(len(run)):
                out_row = out.shape[1] - 1 - top - start - row if is_reversed else top + start + row
                line = values[row * width :]
                target = out[first_frame + frame, out_row, left : left + width]
                for i in range(width):
                    target[i] = line[i]
    return kept, fills, implausible


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _decode_run(
    stored: np.ndarray, limits: np.ndarray, slope: float, intercept: float, out: np.ndarray
) -> tuple[int, int, int]:
    """Decode a flat run of stored numbers, and return the counts of `Screened`."""
    fill, other_fill, min_valid, max_valid, min_plausible, max_plausible = limits

    # A quick pass is enough if every number is ordinary or is declared missing.
    plausible_ends = (min_plausible - intercept) / slope, (max_plausible - intercept) / slope
    low = max(min(plausible_ends), min_valid, -998.0)  # above the usual undeclared fills
    high = min(max(plausible_ends), max_valid, HUGE / 2)
    kept = unusual = fills = implausible = 0
    for i in range(len(stored)):
        number = np.float64(stored[i])
        is_fill = (number == fill) | (number == other_fill)
        is_kept = (number > low) & (number < high) & ~is_fill
        kept += is_kept
        unusual += (number == number) & ~(is_kept | is_fill)
        out[i] = number * slope + intercept if is_kept else np.nan
    if not unusual:
        return kept, fills, implausible

    # The full pass tells undeclared fills from implausible values.
    kept = 0
    for i in range(len(stored)):
        number = np.float64(stored[i])
        value = number * slope + intercept
        is_data = (number >= min_valid) & (number <= max_valid)
        is_data &= (number != fill) & (number != other_fill)
        is_plausible = (value >= min_plausible) & (value <= max_plausible)
        is_fill = (abs(number) >= HUGE) | ((number == -9999) & ((slope == 1) | ~is_plausible))
        is_fill |= ~is_plausible & ((number == -999) | (number == -32768) | (number == -32767))
        is_kept = is_data & is_plausible & ~is_fill
        kept += is_kept
        fills += is_data & is_fill
        implausible += is_data & ~is_plausible & ~is_fill
        out[i] = value if is_kept else np.nan
    return kept, fills, implausible
