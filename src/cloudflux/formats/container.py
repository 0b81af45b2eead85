"""What every format is reduced to."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from cloudflux.storage.link import Link

Selection = tuple[int | slice, ...]
Reader = Callable[[Selection], np.ndarray]
# Where in a selection, and the values there if they were ever written.
Part = tuple[tuple[slice, ...], np.ndarray | None]


class Shortcut(Protocol):
    """Reads an array given just its file's link, with nothing to open. Workers can be sent it."""

    @property
    def fill(self) -> Any: ...

    @property
    def dtype(self) -> np.dtype: ...

    def read(self, store: Link, selection: Selection) -> np.ndarray: ...

    def parts(self, store: Link, selection: Selection) -> Iterator[Part]: ...


@dataclass(frozen=True)
class Array:
    """Stored values, neither scaled nor masked. `chunks` is None where any part reads alone."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Reader
    attrs: dict[str, Any] = field(default_factory=dict)
    chunks: tuple[int, ...] | None = None
    shortcut: Shortcut | None = None

    @classmethod
    def from_values(cls, dims: tuple[str, ...], values: Any, **attrs: Any) -> "Array":
        values = np.asarray(values)
        return cls(dims, values.shape, values.dtype, values.__getitem__, attrs)

    def values(self) -> np.ndarray:
        return np.asarray(self.read((slice(None),) * len(self.shape)))

    def text(self, attribute: str) -> str:
        return str(self.attrs.get(attribute) or "").strip()


class Container(Mapping[str, Array]):
    """A file's arrays, each opened when it is first asked for."""

    def __init__(
        self,
        names: Callable[[], Iterable[str]],
        open_array: Callable[[str], Array],
        attrs: Callable[[], Mapping[str, Any]] = dict,
    ) -> None:
        self._names, self._open_array, self._attrs = names, open_array, attrs
        self._opened: dict[str, Array] = {}

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, Array], attrs: Mapping[str, Any] | None = None
    ) -> "Container":
        return cls(arrays.keys, arrays.__getitem__, lambda: attrs or {})

    @property
    def attrs(self) -> dict[str, Any]:
        return plain_attributes(self._attrs())

    def __getitem__(self, name: str) -> Array:
        if name not in self._opened:
            self._opened[name] = self._open_array(name)
        return self._opened[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(list(self._names()))


def spans_of(selection: Selection, shape: tuple[int, ...]) -> list[range]:
    return [
        range(size)[part] if isinstance(part, slice) else range(part, part + 1)
        for part, size in zip(selection, shape, strict=True)
    ]


def plain_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Text as `str`, and an array of one as that one."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.reshape(-1)[0]
        if isinstance(value, bytes):
            value = value.decode("utf-8", "replace")
        return value.rstrip("\0") if isinstance(value, str) else value

    return {name: plain(value) for name, value in attrs.items()}


def regular_axes(
    x_edge: float, y_edge: float, x_size: float, y_size: float, shape: tuple[int, int], crs: str
) -> dict[str, Array]:
    """CF coordinates for a format that gives a corner and a cell size."""
    arrays = {"crs": Array.from_values((), 0, crs_wkt=crs)} if crs else {}
    for name, edge, size, count in (
        ("y", y_edge, y_size, shape[0]),
        ("x", x_edge, x_size, shape[1]),
    ):
        edges = edge + size * np.arange(count + 1)
        centres, bounds = (edges[:-1] + edges[1:]) / 2, np.stack([edges[:-1], edges[1:]], axis=1)
        arrays[name] = Array.from_values(
            (name,), centres, axis=name.upper(), bounds=f"{name}_bounds"
        )
        arrays[f"{name}_bounds"] = Array.from_values((name, "bounds"), bounds)
    return arrays
