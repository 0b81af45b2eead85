"""Fast inference for LightGBM models, after QuickScorer (Lucchese et al. 2015).

Each feature is binned once by the thresholds that the trees use. For every bin and tree a mask
holds the leaves that are still reachable, numbered from the left. A row's leaf is the lowest bit
of the AND of its features' masks, which takes no branches.
"""

import re
from dataclasses import dataclass
from typing import Any, Protocol

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from cloudflux.indexing import count_parts

MAX_LEAVES = 64
MAX_MASK_BYTES = 2**28
_BLOCK = 32  # trees, whose masks then stay in the second-level cache
_ROWS = 4096
_ZERO = float(np.float32(1e-35))  # LightGBM reads anything smaller as 0
_IS_CLASS, _NAN_GOES_LEFT, _ZERO_IS_MISSING, _NAN_IS_MISSING = 1, 2, 4, 8
_PLAIN_OBJECTIVES = ("regression", "regression_l1", "huber", "fair", "quantile", "mape")


class Predictor(Protocol):
    def __call__(self, features: np.ndarray) -> np.ndarray:
        """From float32 (feature, row) to float64 (row)."""


def tree_predictor(model_text: str) -> Predictor:
    """Ours where it can take the model, and else LightGBM's own."""
    if fast := MaskedTrees.from_text(model_text):
        return fast
    import lightgbm

    booster = lightgbm.Booster(model_str=model_text)
    return lambda features: np.asarray(booster.predict(features.T, num_threads=1))


@dataclass(frozen=True, eq=False)
class MaskedTrees:
    """Feature `f` has the bins from `first[f]` on; its last is for NaN, or an unknown class."""

    thresholds: np.ndarray  # (feature, a power of two), padded with infinity
    is_class: np.ndarray
    first: np.ndarray
    masks: np.ndarray  # (block, bin, tree of the block); the very last bin allows every leaf
    leaves: np.ndarray  # (block, tree of the block, leaf)

    @classmethod
    def from_text(cls, text: str) -> "MaskedTrees | None":
        head, *blocks = re.split(r"^Tree=\d+\n", text.partition("end of trees")[0], flags=re.M)
        header, trees = _fields(head), [_Tree.parse(_fields(block)) for block in blocks]
        plain = header.get("objective") in _PLAIN_OBJECTIVES and header.get("num_class") == "1"
        if not (plain and trees and all(tree.is_supported for tree in trees)):
            return None
        count = int(header["max_feature_idx"]) + 1
        feature, threshold, kind = (
            np.concatenate([getattr(tree, name) for tree in trees])
            for name in ("feature", "threshold", "kind")
        )
        is_class = np.isin(np.arange(count), feature[kind & _IS_CLASS > 0])
        cuts = [np.unique(threshold[feature == f] if not is_class[f] else []) for f in range(count)]
        classes = 32 * max(np.diff(tree.class_starts).max(initial=0) for tree in trees)
        first = np.cumsum(
            [0, *(classes + 1 if is_class[f] else len(cuts[f]) + 2 for f in range(count))]
        )
        thresholds = np.full((count, 1 << max(map(len, cuts)).bit_length()), np.inf)
        for line, own in zip(thresholds, cuts, strict=True):
            line[: len(own)] = own
        bits = next(
            size for size in (16, 32, 64) if size >= max(len(tree.values) for tree in trees)
        )
        width = _BLOCK
        shape = count_parts(len(trees), width), first[-1] + 1, width
        if np.prod(shape) * bits // 8 > MAX_MASK_BYTES:
            return None
        masks, leaves = (
            np.full(shape, 2**bits - 1, f"uint{bits}"),
            np.zeros((shape[0], width, bits)),
        )
        share = 1 / len(trees) if "average_output" in header else 1.0
        for number, tree in enumerate(trees):
            block, place = divmod(number, width)
            order, left_leaves = _leaves_from_the_left(tree.left, tree.right)
            leaves[block, place, : len(order)] = tree.values[order] * share
            splits = tree.feature, tree.threshold, tree.kind, tree.class_starts, tree.class_bits
            masks[block, :, place] = _reachable(*splits, left_leaves, thresholds, first)
        return cls(thresholds, is_class, first, masks, leaves)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        out = np.zeros(features.shape[1])
        features = np.ascontiguousarray(features, "float32")
        _score(features, self.thresholds, self.is_class, self.first, self.masks, self.leaves, out)
        return out


@dataclass(frozen=True, eq=False)
class _Tree:
    feature: np.ndarray
    threshold: np.ndarray
    kind: np.ndarray
    left: np.ndarray  # a node's number, or the complement of a leaf's
    right: np.ndarray
    class_starts: np.ndarray
    class_bits: np.ndarray
    values: np.ndarray
    is_linear: bool

    @classmethod
    def parse(cls, fields: dict[str, str]) -> "_Tree":
        def numbers(key: str, dtype: Any = "int64") -> np.ndarray:
            return np.array(fields.get(key, "").split(), dtype)

        return cls(
            numbers("split_feature"),
            numbers("threshold", "float64"),
            numbers("decision_type"),
            numbers("left_child"),
            numbers("right_child"),
            numbers("cat_boundaries"),
            numbers("cat_threshold"),
            numbers("leaf_value", "float64"),
            fields.get("is_linear") == "1",
        )

    @property
    def is_supported(self) -> bool:
        zero_is_missing = (self.kind & (_ZERO_IS_MISSING | _IS_CLASS) == _ZERO_IS_MISSING).any()
        return len(self.values) <= MAX_LEAVES and not (self.is_linear or zero_is_missing)


def _fields(text: str) -> dict[str, str]:
    return {key: value for key, _, value in (line.partition("=") for line in text.splitlines())}


@numba.njit(cache=True, nogil=True)
def _leaves_from_the_left(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The leaves in order, and for each node the bits of those under its left child."""
    sizes, starts = np.zeros((len(left), 2), np.int64), np.zeros(len(left), np.int64)
    for node in range(len(left) - 1, -1, -1):  # children are numbered after their parents
        for side, child in enumerate((left[node], right[node])):
            sizes[node, side] = 1 if child < 0 else sizes[child].sum()
    order, bits = np.zeros(len(left) + 1, np.int64), np.zeros(len(left), np.uint64)
    for node in range(len(left)):
        for leaf in range(starts[node], starts[node] + sizes[node, 0]):
            bits[node] |= np.uint64(1) << np.uint64(leaf)
        for side, child in enumerate((left[node], right[node])):
            start = starts[node] + side * sizes[node, 0]
            if child < 0:
                order[start] = ~child
            else:
                starts[child] = start
    return order, bits


@numba.njit(cache=True, nogil=True)
def _reachable(
    feature: np.ndarray,
    threshold: np.ndarray,
    kind: np.ndarray,
    class_starts: np.ndarray,
    class_bits: np.ndarray,
    left_leaves: np.ndarray,
    thresholds: np.ndarray,
    first: np.ndarray,
) -> np.ndarray:
    """One tree's mask for every bin: a split that sends a bin right rules out its left leaves."""
    masks = np.full(first[-1] + 1, ~np.uint64(0))
    for node in range(len(feature)):
        own, others = masks[first[feature[node]] : first[feature[node] + 1]], ~left_leaves[node]
        if kind[node] & _IS_CLASS:
            words = class_bits[
                class_starts[int(threshold[node])] : class_starts[int(threshold[node]) + 1]
            ]
            for code in range(len(own)):
                if code // 32 >= len(words) or not words[code // 32] >> code % 32 & 1:
                    own[code] &= others
            continue
        for above in range(
            np.searchsorted(thresholds[feature[node]], threshold[node]) + 1, len(own) - 1
        ):
            own[above] &= others
        nan_is_zero = not kind[node] & _NAN_IS_MISSING
        if not (threshold[node] >= 0 if nan_is_zero else kind[node] & _NAN_GOES_LEFT > 0):
            own[-1] &= others
    return masks


@numba.njit(cache=True, nogil=True)
def _bin(
    values: np.ndarray, cuts: np.ndarray, is_class: bool, start: int, end: int, bins: np.ndarray
) -> None:
    if is_class:
        for row in range(len(values)):
            known = -1 < values[row] < end - start - 1
            bins[row] = start + int(values[row]) if known else end - 1
        return
    # Bisection a level at a time for all the rows, so that no search waits on its last step.
    below = np.zeros(len(values), np.uint32)
    numbers = np.where(np.abs(values) <= _ZERO, 0.0, values.astype(np.float64))
    step = np.uint32(len(cuts) // 2)
    while step:
        if step < end - start:
            for row in range(len(values)):
                below[row] += step * (cuts[np.uint32(below[row] + step - 1)] < numbers[row])
        step = np.uint32(step // 2)
    for row in range(len(values)):
        bins[row] = start + below[row] if values[row] == values[row] else end - 1


@numba.njit(cache=True, nogil=True)
def _score(
    features: np.ndarray,
    thresholds: np.ndarray,
    is_class: np.ndarray,
    first: np.ndarray,
    masks: np.ndarray,
    leaves: np.ndarray,
    out: np.ndarray,
) -> None:
    count = (len(features) + 7) // 8 * 8
    bins, alive = (
        np.full((count, _ROWS), first[-1], np.uint32),
        np.empty((_ROWS, _BLOCK), masks.dtype),
    )
    for start in range(0, len(out), _ROWS):
        part = out[start : start + _ROWS]
        for f in range(len(features)):
            _bin(
                features[f, start : start + _ROWS],
                thresholds[f],
                is_class[f],
                first[f],
                first[f + 1],
                bins[f],
            )
        for block in range(len(masks)):
            table, values = masks[block], leaves[block]
            for f in range(0, count, 8):
                own = bins[f : f + 8]
                for row in range(len(part)):
                    a, b, c, d = own[0, row], own[1, row], own[2, row], own[3, row]
                    e, g, h, k = own[4, row], own[5, row], own[6, row], own[7, row]
                    for tree in range(_BLOCK):
                        mask = table[a, tree] & table[b, tree] & table[c, tree] & table[d, tree]
                        mask &= table[e, tree] & table[g, tree] & table[h, tree] & table[k, tree]
                        alive[row, tree] = mask & alive[row, tree] if f else mask
            for row in range(len(part)):
                even = odd = 0.0
                for tree in range(0, _BLOCK, 2):
                    even += values[tree, np.uint64(trailing_zeros(alive[row, tree]))]  # type: ignore[call-arg]
                    odd += values[tree + 1, np.uint64(trailing_zeros(alive[row, tree + 1]))]  # type: ignore[call-arg]
                part[row] += even + odd
