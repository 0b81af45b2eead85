"""The shifts that match a cell's other patterns to its reference: storing and applying them."""

import io
import zipfile
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cloudflux import storage
from cloudflux.engine.features.recipe import Recipe
from cloudflux.engine.features.series import product_key
from cloudflux.engine.map import seasons
from cloudflux.engine.map.patterns import OCCURRENCE, keys_of
from cloudflux.errors import RunError
from cloudflux.methods.availability import availability
from cloudflux.methods.base import Method
from cloudflux.methods.rows import Columns, Rows
from cloudflux.output import chunks
from cloudflux.periods import Periods
from cloudflux.releases import check_format

FORMAT_VERSION = 1
# The shift of one pattern in one cell. An array of them is sorted by key, as a census is.
SHIFT = np.dtype(
    [
        ("key", "<i8"),
        ("by_month", "<f4", seasons.MONTHS),  # NaN if the pattern cannot be matched
        ("floor", "<f4"),  # no estimate is shifted down past this
        ("settled", "<u2"),  # a bit for each month that an extension need not measure again
    ]
)
_DTYPES = {"census": OCCURRENCE, "references": np.dtype("<u2"), "shifts": SHIFT}


@dataclass(frozen=True, eq=False)
class Match:
    """What is known of one flux's products in a tile."""

    census: np.ndarray
    references: np.ndarray  # for each of the tile's cells, or 0 where it has no product
    shifts: np.ndarray

    @classmethod
    def of_census(cls, census: np.ndarray, cells: int = 0) -> Self:
        return cls(census, np.zeros(cells, "uint16"), np.empty(0, SHIFT))

    def applied(
        self,
        method: Method,
        recipe: Recipe,
        flux: str,
        rows: Rows,
        cells: np.ndarray,
        periods: Periods,
    ) -> tuple[Rows, np.ndarray]:
        """The rows of these cells and periods as they are to be predicted, and each one's shift."""
        result = np.zeros(len(rows), "float32")
        masks = availability(rows.products.values)
        by_step = masks.reshape(len(periods), -1)
        steps, columns = np.nonzero((by_step != self.references[cells]) & (by_step > 0))
        bounds = np.searchsorted(self.shifts["key"], keys_of(cells[[0, -1]] + [0, 1], np.array(0)))
        shifts = self.shifts[slice(*bounds)]
        shifts = shifts[np.isfinite(shifts["by_month"][:, 0])]
        found, is_found = find(shifts, keys_of(cells[columns], by_step[steps, columns]))
        found, steps, columns = found[is_found], steps[is_found], columns[is_found]
        shifted = steps * len(cells) + columns
        result[shifted] = seasons.at_steps(shifts["by_month"], periods, found, steps)

        # The shifts were measured with no trace of the missing products in the drivers.
        shown = np.full_like(masks, np.iinfo(masks.dtype).max)
        shown[shifted] = masks[shifted]
        rows = showing_only(shown, recipe, flux, rows)

        floors = shifts["floor"][found]
        is_lowered = (result[shifted] < 0) & np.isfinite(floors)
        if is_lowered.any():
            lowered = shifted[is_lowered]
            room = estimate_of(method, flux, rows.take(lowered)) - floors[is_lowered]
            result[lowered] = np.maximum(result[lowered], -np.fmax(room, 0))
        return rows, result


def find(entries: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position of each key in a census or in shifts, and whether it is there at all."""
    known = np.append(entries["key"], -1)
    positions = np.searchsorted(known[:-1], keys)
    return positions, known[positions] == keys


def estimate_of(method: Method, flux: str, rows: Rows) -> np.ndarray:
    return method.predict({flux: rows})[flux]


def showing_only(masks: np.ndarray, recipe: Recipe, flux: str, rows: Rows) -> Rows:
    """The rows without the products that their masks lack, or those products' lags and means."""
    products, drivers = rows.products.values.copy(), rows.drivers.values
    for bit, product in enumerate(rows.products.names):
        is_hidden = masks & (1 << bit) == 0
        np.copyto(products[bit], np.nan, where=is_hidden)
        for name, derivation in recipe.derived.items():
            if derivation.of and recipe.key_of(derivation.of) == product_key(flux, product):
                drivers = drivers.copy() if drivers is rows.drivers.values else drivers
                np.copyto(drivers[rows.drivers.names.index(name)], np.nan, where=is_hidden)
    return replace(
        rows,
        products=Columns(rows.products.names, products),
        drivers=Columns(rows.drivers.names, drivers),
    )


def write_matches(url: str, matches: dict[str, Match]) -> None:
    arrays = {"format_version": np.array(FORMAT_VERSION)}
    for flux, match in matches.items():
        for name, values in vars(match).items():
            arrays[f"{flux}.{name}.length"] = np.array(len(values))
            if len(values):
                data = chunks.encode(values, values.shape, 0)
                arrays[f"{flux}.{name}"] = np.frombuffer(data, "uint8")
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    storage.write_bytes(url, buffer.getvalue())


def read_matches(url: str, fluxes: list[str]) -> dict[str, Match] | None:
    """What `write_matches` wrote, or None if the file is not there."""
    data, where = storage.read_if_there(url), storage.public(url)
    if data is None:
        return None

    def unpacked(key: str, dtype: np.dtype) -> np.ndarray:
        length = int(arrays[f"{key}.length"])
        if not length:
            return np.empty(0, dtype)
        return chunks.decode(arrays[key].tobytes(), (length,), where, dtype)

    try:
        arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
        format_version = int(arrays["format_version"])
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise RunError(
            f"{where} is damaged. Restore it, or delete its version's folder and run again."
        ) from None
    check_format(format_version, FORMAT_VERSION, where)
    return {
        flux: Match(*(unpacked(f"{flux}.{name}", dtype) for name, dtype in _DTYPES.items()))
        for flux in fluxes
    }
