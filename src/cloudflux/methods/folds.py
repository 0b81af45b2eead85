"""Assigning groups of sites to cross-validation folds."""

import numpy as np

from cloudflux.methods.rows import Places

INNER_FOLDS = 4  # of a cross-validation within one set of training sites
_GROUPS_WITHOUT_SITES = 20


def assign_folds(groups: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Assign the groups at random to `count` folds, and return the fold of each row.

    The result depends on which groups there are, and never on what they observed.

    >>> np.bincount(assign_folds(np.arange(11), 3, seed=0)).tolist()
    [4, 4, 3]
    """
    distinct, group_of_row = np.unique(groups, return_inverse=True)
    fold_of_group = np.random.default_rng(seed).permutation(len(distinct)) % count
    return fold_of_group[group_of_row]


def groups_of(places: Places) -> np.ndarray:
    """The group of sites of each row. Rows with no sites form twenty groups of consecutive rows."""
    if "group" in places.given:
        return places["group"]
    return np.arange(len(places)) * _GROUPS_WITHOUT_SITES // max(len(places), 1)
