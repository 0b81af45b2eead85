"""A sparse Gaussian process, with a Matérn kernel and a random offset for each group of sites.

It is the subset-of-regressors approximation (Rasmussen and Williams 2006, section 8.3), so a
prediction costs the same however many rows trained it. The offsets take up what is peculiar to a
tower, and are left out of predictions. Each input's length scale follows from how much a few
boosted trees gain by it, which is far quicker than maximising the likelihood.
"""

import numba
import numpy as np

from cloudflux.methods import boosting, networks
from cloudflux.methods.base import State
from cloudflux.methods.learned import Examples, Regressor

CENTRES = 300  # the training rows that the kernel is expanded around
_LENGTH = 1.5  # of the kernel, as a multiple of the inputs' root-mean-square distance to their mean
_CLASS_WEIGHT = 1.5
_MIN_SD = 0.3  # so that the flag of a rare class or gap is not stretched without limit
# Both are counted in whole sites, since a site's rows are far from independent.
_NOISE_SITES = 0.01
_OFFSET_PENALTY_SITES = 0.3
_JITTER = 1e-4
_ROWS_AT_ONCE = 8192


def learn(examples: Examples, seed: int) -> State:
    scaling = networks.fit_scaling(examples.features, examples.is_class)
    inputs = networks.scaled(scaling, examples.features)
    stretch = _inverse_lengths(inputs, sum(scaling["classes"]), examples, seed)
    inputs *= stretch[:, None]
    drawn = np.random.default_rng(seed).permutation(inputs.shape[1])[:CENTRES]
    centres = np.ascontiguousarray(inputs[:, drawn])
    level = float(np.average(examples.target, weights=examples.weights))
    return {
        "scaling": scaling,
        "stretch": stretch,
        "centres": centres,
        "coefficients": _coefficients(centres, inputs, examples.target - level, examples),
        "level": level,
    }


def regressor(learned: State) -> Regressor:
    def predict_batch(features: np.ndarray) -> np.ndarray:
        inputs = networks.scaled(learned["scaling"], features) * learned["stretch"][:, None]
        return _weighted_sum(learned["coefficients"], _kernel(learned["centres"], inputs))

    return lambda features, places: networks.in_batches(predict_batch, features) + learned["level"]


def _inverse_lengths(
    inputs: np.ndarray, class_count: int, examples: Examples, seed: int
) -> np.ndarray:
    """The factor for each input, the last `class_count` of which are the flags of classes."""
    no_classes = np.zeros(len(inputs), bool)
    gains = boosting.gains(examples._replace(features=inputs, is_class=no_classes), seed)
    relevance = (gains / (gains.mean() or 1) + 0.01) ** 0.25
    stretch = relevance / np.maximum(inputs.std(axis=1), _MIN_SD)
    stretch[len(stretch) - class_count :] *= _CLASS_WEIGHT
    spread = np.sqrt(np.sum(inputs.var(axis=1) * stretch**2)) or 1
    return (stretch * np.sqrt(3) / (_LENGTH * spread)).astype("float32")


def _coefficients(
    centres: np.ndarray, inputs: np.ndarray, target: np.ndarray, examples: Examples
) -> np.ndarray:
    """Solve the normal equations, from which each group's offset is eliminated."""
    weights = np.ones(len(target)) if examples.weights is None else examples.weights
    groups = np.unique(examples.groups, return_inverse=True)[1]
    rows_a_site = len(target) / (groups.max() + 1)
    count = centres.shape[1]
    # The target is one more row under the kernel's, so that one product gives both sides.
    cross_products = np.zeros((count + 1, count + 1))
    group_sums = np.zeros((groups.max() + 1, count + 1))
    by_group = np.argsort(groups, kind="stable")
    for start in range(0, len(target), _ROWS_AT_ONCE):
        rows = by_group[start : start + _ROWS_AT_ONCE]
        terms = np.vstack([_kernel(centres, inputs[:, rows]), target[rows]], dtype="float64")
        weighted = terms * weights[rows]
        cross_products += weighted @ terms.T
        present, firsts = np.unique(groups[rows], return_index=True)
        group_sums[present] += np.add.reduceat(weighted, firsts, axis=1).T
    group_weights = np.bincount(groups, weights) + _OFFSET_PENALTY_SITES * rows_a_site
    cross_products -= (group_sums.T / group_weights) @ group_sums
    prior = _NOISE_SITES * rows_a_site * (_kernel(centres, centres) + _JITTER * np.eye(count))
    return np.linalg.solve(cross_products[:-1, :-1] + prior, cross_products[:-1, -1])


def _kernel(centres: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The Matérn 3/2 kernel (1 + d) exp(-d), as (centre, row)."""
    distances = _distances(centres, np.ascontiguousarray(inputs, "float32"))
    kernel = np.exp(-distances)
    distances += 1
    kernel *= distances
    return kernel


# These two add every row's terms in the same order, as BLAS need not, so tiling changes nothing.
@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _distances(centres: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    distances = np.zeros((centres.shape[1], inputs.shape[1]), np.float32)
    for centre in range(centres.shape[1]):
        sums = distances[centre]
        for axis in range(len(inputs)):
            values, position = inputs[axis], centres[axis, centre]
            for row in range(len(sums)):
                sums[row] += (values[row] - position) * (values[row] - position)
        for row in range(len(sums)):
            sums[row] = np.sqrt(sums[row])
    return distances


@numba.njit(cache=True, nogil=True)
def _weighted_sum(coefficients: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    sums = np.zeros(kernel.shape[1])
    for centre in range(len(kernel)):
        coefficient, values = coefficients[centre], kernel[centre]
        for row in range(len(sums)):
            sums[row] += coefficient * values[row]
    return sums
