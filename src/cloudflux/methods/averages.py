"""Plain averages of the products, which need no towers."""

from typing import ClassVar

import numba
import numpy as np

from cloudflux.methods.availability import availability
from cloudflux.methods.base import PerFlux
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Rows

_MEAN, _MEDIAN, _ROBUST = range(3)
MAD_TO_SD = 1.4826  # scales a median absolute deviation (MAD) to a normal standard deviation
OUTLIER_MADS = 2  # the robust mean drops products this many scaled MADs from the median
MIN_KEPT = 4  # but it always keeps this many


class _Average(PerFlux):
    """An average of the products, by the rule that a subclass chooses."""

    needs_towers = False
    sd_is_spread = True
    rule: ClassVar[int]

    def predict_flux(self, flux: str, rows: Rows) -> Prediction:
        sources = availability(rows.products.values)
        estimate, spread = np.empty((2, len(rows)), "float32")
        _average(rows.products.values, self.rule, sources, estimate, spread)
        return {"": estimate, "sd": spread, "sources": sources}

    def flux_layers(self, flux: str) -> list[Layer]:
        spread = Layer.like(flux, "sd", "standard deviation among the products of {}")
        return [spread, Layer.sources(flux, self.schema.products[flux])]


class Mean(_Average):
    """The mean of the products that have a value."""

    rule = _MEAN


class Median(_Average):
    """The median of the products that have a value."""

    rule = _MEDIAN


class RobustMean(_Average):
    """The mean of the products within two scaled MADs of the median, or of the nearest four."""

    rule = _ROBUST
    reference = "Melton et al. 2022, J. Am. Water Resour. Assoc. 58, 971"


@numba.njit(cache=True, nogil=True, inline="always")
def _median(values: np.ndarray, count: int, scratch: np.ndarray) -> float:
    """The median of the first `count` values. They are few, so an insertion sort is quickest."""
    for i in range(count):
        j = i
        while j and scratch[j - 1] > values[i]:
            scratch[j] = scratch[j - 1]
            j -= 1
        scratch[j] = values[i]
    return (scratch[(count - 1) // 2] + scratch[count // 2]) / 2


@numba.njit(cache=True, nogil=True)
def _average(
    products: np.ndarray, rule: int, sources: np.ndarray, estimate: np.ndarray, spread: np.ndarray
) -> None:
    """Fill `estimate` and `spread`, and clear the bits in `sources` of any dropped products."""
    values = np.empty(len(products))
    distances = np.empty(len(products))
    scratch = np.empty(len(products))
    product_numbers = np.empty(len(products), np.int64)
    for row in range(len(sources)):
        if not sources[row]:
            estimate[row] = spread[row] = np.nan
            continue
        count = 0
        total = squares = 0.0
        for product in range(len(products)):
            if sources[row] >> product & 1:
                values[count] = products[product, row]
                product_numbers[count] = product
                total += values[count]
                count += 1
        for i in range(count):
            squares += (values[i] - total / count) ** 2
        spread[row] = np.sqrt(squares / count)
        centre = total / count if rule == _MEAN else _median(values, count, scratch)
        if rule == _ROBUST and count > MIN_KEPT:
            for i in range(count):
                distances[i] = abs(values[i] - centre)
            limit = OUTLIER_MADS * MAD_TO_SD * _median(distances, count, scratch)
            kept_count = kept_mask = 0
            total = 0.0
            for i in range(count):
                rank = 0  # by distance from the median; the earlier product wins a tie
                for j in range(count):
                    rank += distances[j] < distances[i] or (distances[j] == distances[i] and j < i)
                if distances[i] <= limit or rank < MIN_KEPT:
                    kept_count += 1
                    kept_mask |= 1 << product_numbers[i]
                    total += values[i]
            sources[row] = kept_mask
            count = kept_count
        estimate[row] = centre if rule == _MEDIAN else total / count
