"""Fast inference for LightGBM models, after QuickScorer (Lucchese et al. 2015).

Each feature is binned once, by the thresholds that the trees use. For every bin and tree, a bit
mask holds the leaves that are still reachable, numbered from the left. A row's leaf is the lowest
bit of the AND of its features' masks, and finding it needs no branches.
"""

import re
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from cloudflux.indexing import count_parts

MAX_LEAVES = 64
MAX_MASK_BYTES = 2**28
_TREES_AT_ONCE = 32  # a batch of trees, whose masks then stay in the second-level cache
_ROWS_AT_ONCE = 4096
_ZERO = float(np.float32(1e-35))  # LightGBM reads anything smaller as 0
_CLASSES_PER_WORD = 32  # in LightGBM's bit sets of the classes that go left
# The bits of a node's `decision_type`.
_IS_CLASS, _NAN_GOES_LEFT, _ZERO_IS_MISSING, _NAN_IS_MISSING = 1, 2, 4, 8
# The objectives whose prediction is the plain sum of the leaves.
_PLAIN_OBJECTIVES = ("regression", "regression_l1", "huber", "fair", "quantile", "mape")


class Predictor(Protocol):
    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Predict a float64 value for each row, from float32 features as (feature, row)."""


def tree_predictor(model_text: str) -> Predictor:
    """The fast predictor if it supports the model, and otherwise LightGBM's own."""
    masked_trees = MaskedTrees.from_text(model_text)
    if masked_trees:
        return masked_trees
    import lightgbm

    booster = lightgbm.Booster(model_str=model_text)
    return lambda features: np.asarray(booster.predict(features.T, num_threads=1))


@dataclass(frozen=True, eq=False)
class MaskedTrees:
    """A tree ensemble as tables of bit masks."""

    thresholds: np.ndarray  # (feature, threshold), sorted, padded with infinity to a power of two
    is_class: np.ndarray  # whether each feature is categorical
    # Feature f has the bins from first_bin[f] to just before first_bin[f + 1]. The last of them is
    # for NaN, or for an unknown class.
    first_bin: np.ndarray
    masks: np.ndarray  # (batch, bin, tree of the batch); an extra last bin allows every leaf
    leaves: np.ndarray  # the leaves' values, as (batch, tree of the batch, leaf)

    @classmethod
    def from_text(cls, text: str) -> Self | None:
        """Convert a model from LightGBM's text format, or return None if it is not supported."""
        header, trees = _parse_model(text)
        is_plain = header.get("objective") in _PLAIN_OBJECTIVES and header.get("num_class") == "1"
        if not (is_plain and trees and all(tree.is_supported for tree in trees)):
            return None
        thresholds, is_class, first_bin = _make_bins(trees, int(header["max_feature_idx"]) + 1)

        leaf_count = max(len(tree.leaf_values) for tree in trees)
        mask_bits = next(bits for bits in (16, 32, 64) if bits >= leaf_count)
        batch_count = count_parts(len(trees), _TREES_AT_ONCE)
        shape = (batch_count, first_bin[-1] + 1, _TREES_AT_ONCE)
        if np.prod(shape) * mask_bits // 8 > MAX_MASK_BYTES:
            return None
        masks = np.full(shape, 2**mask_bits - 1, f"uint{mask_bits}")
        leaves = np.zeros((batch_count, _TREES_AT_ONCE, mask_bits))
        tree_weight = 1 / len(trees) if "average_output" in header else 1.0
        for number, tree in enumerate(trees):
            batch, position = divmod(number, _TREES_AT_ONCE)
            order, left_leaves = _leaves_from_the_left(tree.left, tree.right)
            leaves[batch, position, : len(order)] = tree.leaf_values[order] * tree_weight
            masks[batch, :, position] = _reachable_leaves(
                tree.feature,
                tree.threshold,
                tree.decision_type,
                tree.class_starts,
                tree.class_words,
                left_leaves,
                thresholds,
                first_bin,
            )
        return cls(thresholds, is_class, first_bin, masks, leaves)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        sums = np.zeros(features.shape[1])
        features = np.ascontiguousarray(features, "float32")
        _add_leaves(
            features, self.thresholds, self.is_class, self.first_bin, self.masks, self.leaves, sums
        )
        return sums


@dataclass(frozen=True, eq=False)
class _Tree:
    """One tree as LightGBM stores it. The first five arrays have an entry for each split."""

    feature: np.ndarray
    threshold: np.ndarray  # for a categorical split, a position in `class_starts`
    decision_type: np.ndarray
    left: np.ndarray  # a node's number, or the bitwise complement of a leaf's
    right: np.ndarray
    class_starts: np.ndarray  # where each categorical split's bit set starts in `class_words`
    class_words: np.ndarray
    leaf_values: np.ndarray
    is_linear: bool

    @classmethod
    def from_fields(cls, fields: dict[str, str]) -> Self:
        def numbers(key: str, dtype: Any = "int64") -> np.ndarray:
            return np.array(fields.get(key, "").split(), dtype)

        return cls(
            feature=numbers("split_feature"),
            threshold=numbers("threshold", "float64"),
            decision_type=numbers("decision_type"),
            left=numbers("left_child"),
            right=numbers("right_child"),
            class_starts=numbers("cat_boundaries"),
            class_words=numbers("cat_threshold"),
            leaf_values=numbers("leaf_value", "float64"),
            is_linear=fields.get("is_linear") == "1",
        )

    @property
    def is_supported(self) -> bool:
        flags = self.decision_type & (_ZERO_IS_MISSING | _IS_CLASS)
        zero_is_missing = (flags == _ZERO_IS_MISSING).any()
        return len(self.leaf_values) <= MAX_LEAVES and not (self.is_linear or zero_is_missing)


def _parse_model(text: str) -> tuple[dict[str, str], list[_Tree]]:
    """The fields of the model's header, and its trees."""
    body = text.partition("end of trees")[0]
    header, *sections = re.split(r"^Tree=\d+\n", body, flags=re.MULTILINE)
    return _parse_fields(header), [_Tree.from_fields(_parse_fields(tree)) for tree in sections]


def _parse_fields(text: str) -> dict[str, str]:
    assignments = (line.partition("=") for line in text.splitlines())
    return {key: value for key, _, value in assignments}


def _make_bins(trees: list[_Tree], feature_count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `thresholds`, `is_class` and `first_bin` of `MaskedTrees`."""
    split_features = np.concatenate([tree.feature for tree in trees])
    split_thresholds = np.concatenate([tree.threshold for tree in trees])
    decision_types = np.concatenate([tree.decision_type for tree in trees])
    is_class = np.isin(np.arange(feature_count), split_features[(decision_types & _IS_CLASS) > 0])
    max_words = max(np.diff(tree.class_starts).max(initial=0) for tree in trees)

    distinct_thresholds, bin_counts = [], []
    for feature in range(feature_count):
        if is_class[feature]:
            distinct = np.empty(0)
            bin_counts.append(_CLASSES_PER_WORD * max_words + 1)
        else:
            distinct = np.unique(split_thresholds[split_features == feature])
            bin_counts.append(len(distinct) + 2)
        distinct_thresholds.append(distinct)

    width = 1 << max(map(len, distinct_thresholds)).bit_length()
    thresholds = np.full((feature_count, width), np.inf)
    for padded, distinct in zip(thresholds, distinct_thresholds, strict=True):
        padded[: len(distinct)] = distinct
    return thresholds, is_class, np.cumsum([0, *bin_counts])


@numba.njit(cache=True, nogil=True)
def _leaves_from_the_left(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The leaves from left to right, and for each node a mask of those under its left child."""
    leaf_counts = np.zeros((len(left), 2), np.int64)  # under each node's two children
    for node in range(len(left) - 1, -1, -1):  # children are numbered after their parents
        for side, child in enumerate((left[node], right[node])):
            leaf_counts[node, side] = 1 if child < 0 else leaf_counts[child].sum()
    first_leaf = np.zeros(len(left), np.int64)
    order = np.zeros(len(left) + 1, np.int64)
    left_leaves = np.zeros(len(left), np.uint64)
    for node in range(len(left)):
        for leaf in range(first_leaf[node], first_leaf[node] + leaf_counts[node, 0]):
            left_leaves[node] |= np.uint64(1) << np.uint64(leaf)
        for side, child in enumerate((left[node], right[node])):
            start = first_leaf[node] + side * leaf_counts[node, 0]
            if child < 0:
                order[start] = ~child
            else:
                first_leaf[child] = start
    return order, left_leaves


@numba.njit(cache=True, nogil=True)
def _reachable_leaves(
    feature: np.ndarray,
    threshold: np.ndarray,
    decision_type: np.ndarray,
    class_starts: np.ndarray,
    class_words: np.ndarray,
    left_leaves: np.ndarray,
    thresholds: np.ndarray,
    first_bin: np.ndarray,
) -> np.ndarray:
    """One tree's mask for every bin. A split that sends a bin right rules out its left leaves."""
    masks = np.full(first_bin[-1] + 1, ~np.uint64(0))
    for node in range(len(feature)):
        feature_masks = masks[first_bin[feature[node]] : first_bin[feature[node] + 1]]
        not_left = ~left_leaves[node]
        if decision_type[node] & _IS_CLASS:
            bit_set = int(threshold[node])
            words = class_words[class_starts[bit_set] : class_starts[bit_set + 1]]
            for code in range(len(feature_masks)):
                word, bit = divmod(code, _CLASSES_PER_WORD)
                if word >= len(words) or not words[word] >> bit & 1:
                    feature_masks[code] &= not_left
            continue
        first_above = np.searchsorted(thresholds[feature[node]], threshold[node]) + 1
        for above in range(first_above, len(feature_masks) - 1):
            feature_masks[above] &= not_left
        if decision_type[node] & _NAN_IS_MISSING:
            nan_goes_left = (decision_type[node] & _NAN_GOES_LEFT) > 0
        else:  # LightGBM then reads NaN as 0
            nan_goes_left = threshold[node] >= 0
        if not nan_goes_left:
            feature_masks[-1] &= not_left
    return masks


@numba.njit(cache=True, nogil=True)
def _find_bins(
    values: np.ndarray,
    thresholds: np.ndarray,
    is_class: bool,
    start: int,
    end: int,
    bins: np.ndarray,
) -> None:
    """Fill `bins` for one feature, whose bins run from `start` to just before `end`."""
    if is_class:
        for row in range(len(values)):
            is_known = -1 < values[row] < end - start - 1
            bins[row] = start + int(values[row]) if is_known else end - 1
        return
    # Bisect all the rows a level at a time, so that no search waits for its own last step.
    below = np.zeros(len(values), np.uint32)  # how many thresholds lie below each value
    numbers = np.where(np.abs(values) <= _ZERO, 0.0, values.astype(np.float64))
    step = np.uint32(len(thresholds) // 2)
    while step:
        if step < end - start:
            for row in range(len(values)):
                # Multiplying by the comparison avoids a branch.
                below[row] += step * (thresholds[np.uint32(below[row] + step - 1)] < numbers[row])
        step = np.uint32(step // 2)
    for row in range(len(values)):
        bins[row] = start + below[row] if values[row] == values[row] else end - 1


@numba.njit(cache=True, nogil=True)
def _add_leaves(
    features: np.ndarray,
    thresholds: np.ndarray,
    is_class: np.ndarray,
    first_bin: np.ndarray,
    masks: np.ndarray,
    leaves: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `sums` the value of the leaf that each row reaches in each tree."""
    # Features are taken eight at a time. Those that pad the last eight allow every leaf.
    padded_count = (len(features) + 7) // 8 * 8
    bins = np.full((padded_count, _ROWS_AT_ONCE), first_bin[-1], np.uint32)
    reachable = np.empty((_ROWS_AT_ONCE, _TREES_AT_ONCE), masks.dtype)
    for start in range(0, len(sums), _ROWS_AT_ONCE):
        row_sums = sums[start : start + _ROWS_AT_ONCE]
        for feature in range(len(features)):
            _find_bins(
                features[feature, start : start + _ROWS_AT_ONCE],
                thresholds[feature],
                is_class[feature],
                first_bin[feature],
                first_bin[feature + 1],
                bins[feature],
            )
        for batch in range(len(masks)):
            table, values = masks[batch], leaves[batch]
            for first in range(0, padded_count, 8):
                eight = bins[first : first + 8]
                for row in range(len(row_sums)):
                    b0, b1, b2, b3 = eight[0, row], eight[1, row], eight[2, row], eight[3, row]
                    b4, b5, b6, b7 = eight[4, row], eight[5, row], eight[6, row], eight[7, row]
                    for tree in range(_TREES_AT_ONCE):
                        mask = table[b0, tree] & table[b1, tree] & table[b2, tree] & table[b3, tree]
                        mask &= (
                            table[b4, tree] & table[b5, tree] & table[b6, tree] & table[b7, tree]
                        )
                        reachable[row, tree] = mask & reachable[row, tree] if first else mask
            for row in range(len(row_sums)):
                even = odd = 0.0  # two sums, so that an addition need not wait for the last
                for tree in range(0, _TREES_AT_ONCE, 2):
                    even += values[tree, np.uint64(trailing_zeros(reachable[row, tree]))]  # type: ignore[call-arg]
                    odd += values[tree + 1, np.uint64(trailing_zeros(reachable[row, tree + 1]))]  # type: ignore[call-arg]
                row_sums[row] += even + odd
