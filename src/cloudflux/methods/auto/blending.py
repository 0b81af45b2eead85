"""The weights of `auto`'s members."""

import numpy as np

BOOTSTRAP_SAMPLES = 40
PRIOR_SITES = 10  # equal weights count for this many sites, which matters when there are few
MIN_WEIGHT = 0.04  # a member with less is dropped


def blend_weights(errors: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """Non-negative weights that sum to 1, from the members' errors as (member, row).

    The weights with the least squared error are averaged over bootstrap samples of the groups of
    sites, and then pulled toward equality.
    """
    errors_by_group = (errors[:, groups == group] for group in np.unique(groups))
    cross_products = np.array([group_errors @ group_errors.T for group_errors in errors_by_group])
    group_count = len(cross_products)
    equal_chances = np.full(group_count, 1 / group_count)
    draws = np.random.default_rng(seed).multinomial(group_count, equal_chances, BOOTSTRAP_SAMPLES)
    samples = np.tensordot(draws, cross_products, 1)
    weights = np.mean([_best_on_simplex(sample) for sample in samples], axis=0)
    # A member that earns almost no weight is dropped, and has no part in the equal weights.
    kept = weights >= min(MIN_WEIGHT, weights.max())
    weights = np.where(kept, group_count * weights + PRIOR_SITES / kept.sum(), 0.0)
    return weights / weights.sum()


def _best_on_simplex(cross_products: np.ndarray) -> np.ndarray:
    """The weights w >= 0 that sum to 1 and minimise w'Pw, where P is `cross_products`.

    They are in proportion to the v >= 0 that minimises v'Pv - 2 sum(v). With P = LL', that is the
    non-negative least-squares solution of L'v = inv(L) 1.
    """
    from scipy.optimize import nnls  # only a fit needs it, and it is slow to import

    count = len(cross_products)
    normalised = cross_products / max(cross_products.max(), 1e-300)
    lower = np.linalg.cholesky(normalised + 1e-9 * np.eye(count))  # made positive definite
    weights = nnls(lower.T, np.linalg.solve(lower, np.ones(count)))[0]
    return np.asarray(weights / weights.sum())
