"""Which products have a value in each row, as a bit mask."""

import numba
import numpy as np

from cloudflux.methods.layers import mask_dtype


def availability(products: np.ndarray) -> np.ndarray:
    """A mask for each row of a (product, row) array. Bit k is set if product k has a value.

    >>> availability(np.array([[1, np.nan, np.nan], [1, 1, np.nan]], "float32")).tolist()
    [3, 2, 0]
    """
    masks = np.zeros(products.shape[1], mask_dtype(len(products)))
    _set_bits(products, masks)
    return masks


def products_in(mask: int) -> list[int]:
    """The numbers of the products whose bits are set.

    >>> products_in(0b101)
    [0, 2]
    """
    return [bit for bit in range(int(mask).bit_length()) if mask >> bit & 1]


def mask_of(products: list[int]) -> int:
    """The mask that has the bits of these products set.

    >>> bin(mask_of([0, 2]))
    '0b101'
    """
    return sum(1 << product for product in products)


@numba.njit(cache=True, nogil=True)
def _set_bits(products: np.ndarray, masks: np.ndarray) -> None:
    for product in range(len(products)):
        values = products[product]
        bit = 1 << product
        for row in range(len(masks)):
            masks[row] |= bit if values[row] == values[row] else 0
