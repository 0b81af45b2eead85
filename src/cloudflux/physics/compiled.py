"""Numba decorators for the physics, and arithmetic that the compiler can vectorise."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Only fused multiply-adds and reciprocals are allowed. Every cell takes the same instructions, so
# its value never depends on its neighbours, and NaN stays NaN.
_FASTMATH_FLAGS = {"contract", "arcp"}


def inlined(function: Function) -> Function:
    """Let Numba inline a function into kernels. Called from Python, it runs as plain Python."""
    register = register_jitable(forceinline=True, error_model="numpy", fastmath=_FASTMATH_FLAGS)
    return register(function)


def kernel(function: Function) -> Function:
    """Compile a loop over cells, and cache the machine code on disk."""
    # Numba's cache watches only the kernel's own file, so it would miss an edit to an inlined
    # function. The checksum in the name gives each version of the package its own entry.
    function.__qualname__ += f"_{_sources_checksum():08x}"
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


@cache
def _sources_checksum() -> int:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in sources))


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`np.clip` for a single number."""
    return min(max(value, low), high)


@inlined
def exp(exponent: float) -> float:
    """The exponential function to 1 part in 10⁸, with the exponent limited to ±40.

    The C library's `exp` cannot be vectorised. This one sums the Taylor series of
    y = exponent / 256 up to y⁷, and then squares the sum eight times.

    >>> round(exp(1.0), 9)
    2.718281828
    """
    y = clip(exponent, -40.0, 40.0) * (1 / 256)
    y2 = y * y
    result = (1 + y) + y2 * (
        (1 / 2 + y * (1 / 6)) + y2 * ((1 / 24 + y * (1 / 120)) + y2 * (1 / 720 + y * (1 / 5040)))
    )
    for _ in range(8):
        result *= result
    return result
