"""Fading a learned estimate toward what is known without the learner.

The *trust* t is 1 among the training rows' inputs, and falls to 0 at twice the distance that
separates the towers' own folds. With products whose mean is m and whose linear merge is μ, a
learned estimate y becomes

    m + t a (y - m) + (1 - t) b (μ - m)

The shares a and b are 1, except where the products are small for the sunlight. There they fall to
0, because a bias that was measured in forests says nothing of a desert or an ice sheet.
"""

import numpy as np

from cloudflux.methods.base import State
from cloudflux.methods.distances import Domain, fit_domain
from cloudflux.methods.drivers import drivers_of_greenness
from cloudflux.methods.folds import assign_folds, groups_of
from cloudflux.methods.restraint import supplies
from cloudflux.methods.restraint.supplies import SUN, signs_of_leaves
from cloudflux.methods.rows import Rows, Schema

FOLDS = 5
MAX_REFERENCES = 512
# The products are small below a share of what is usual at the towers. For b it is the first of
# these. For a it is the first that adds no more than a little to the error at held-out towers.
SMALL = (1.0, 0.7, 0.5, 0.35, 0.25, 0.12, 0.06, 0.03)
# That little is a share of the squared error. It is less for a learner that clearly beats the
# products' mean, because the few towers that need its correction most may all be in other folds.
_EXCESS_ERROR, _EXCESS_ERROR_IF_SKILFUL = 0.02, 0.002
_SKILFUL = 0.9  # the learner's squared error, over that of the mean
_SMALL_WITHOUT_FOLDS = 0.25  # with too few sites to hold any out
_MIN_SUN = 0.3  # as a share of the towers' mean, so that a flux can be small in the dark too
_LARGE_IN_DESERTS = ("h", "rn")  # and so small only as they change sign


def fit(
    flux: str,
    rows: Rows,
    schema: Schema,
    held_out: np.ndarray,
    importance: dict[str, float],
    seed: int,
) -> State:
    """Learn from the training rows where an estimate can be trusted.

    `held_out` is the learner's estimate of each row from other sites, or NaN.
    """
    state: State = {}
    if not rows.products.names:
        state["supplies"] = supplies.fit(flux, rows, schema)
        if not state["supplies"]:  # nothing to fade to, so the map need not measure distances
            return state
    names = [*schema.products[flux], *schema.drivers]
    folds = assign_folds(groups_of(rows.places), FOLDS, seed)
    if folds.any():
        # The root gives a say to an input that varies little among the towers, but may elsewhere.
        weights = np.sqrt([importance[name] for name in names])
        is_class = np.isin(names, schema.categorical)
        values = _inputs(rows, names)
        domain = fit_domain(values, is_class, weights / (weights.max() or 1), folds, MAX_REFERENCES)
        state |= {"inputs": names, "domain": vars(domain)}
    if not rows.products.names or flux in _LARGE_IN_DESERTS:
        return state
    mean, size = _mean_and_size(rows)
    state["usual_size"] = float(size.mean())
    if schema.step and schema.has_places and (rows.drivers[SUN] > 0).any():
        state["usual_sun"] = float(np.nanmean(rows.drivers[SUN]))
    state["green"] = drivers_of_greenness(rows.drivers, schema)
    size = _relative_size(state, rows, size)
    return state | {"small": _small_near_towers(rows.observed, mean, held_out, size)}


def restrained(
    flux: str, state: State, rows: Rows, estimate: np.ndarray, merge: np.ndarray | None
) -> np.ndarray:
    """The estimate, held back as far as `fit` found that it cannot be trusted."""
    trust = np.ones(len(rows))
    if "domain" in state:
        distances = Domain(**state["domain"]).distances(_inputs(rows, state["inputs"]))
        trust = np.maximum(2 - distances, 0)
    if not rows.products.names:
        limited = supplies.limited(flux, state["supplies"], rows, estimate, trust)
        return np.where(np.isnan(estimate), np.nan, limited)
    mean, size = _mean_and_size(rows)
    near = far = np.ones(len(rows))
    if "small" in state:
        size = _relative_size(state, rows, size)
        near, far = _share(size, state["small"]), _share(size, SMALL[0])
    faded = mean + trust * near * (estimate - mean)
    return faded if merge is None else faded + (1 - trust) * far * (merge - mean)


def _inputs(rows: Rows, names: list[str]) -> np.ndarray:
    products = rows.products
    return np.stack(
        [(products if name in products.names else rows.drivers)[name] for name in names]
    )


def _mean_and_size(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The products' mean, and the mean of their absolute values. Every row has a product."""
    total, size, count = np.zeros((3, len(rows)))
    for values in rows.products.values:
        count += ~np.isnan(values)
        known = np.nan_to_num(values)
        total += known
        size += np.abs(known)
    return total / count, size / count


def _relative_size(state: State, rows: Rows, size: np.ndarray) -> np.ndarray:
    """The products' size, over what is usual at the towers in this much sunlight.

    It counts as usual where the ground is green, as products may miss irrigation or groundwater.
    """
    usual = state["usual_size"] or np.inf
    if "usual_sun" in state:
        sun = np.nan_to_num(rows.drivers[SUN] / state["usual_sun"], nan=1)
        usual = usual * np.maximum(sun, _MIN_SUN)
    return np.maximum(size / usual, signs_of_leaves(state["green"], rows))


def _share(relative_size: np.ndarray, small: float) -> np.ndarray:
    """The share of a correction that is kept."""
    return np.square(np.minimum(relative_size / small, 1))


def _small_near_towers(
    observed: np.ndarray, mean: np.ndarray, held_out: np.ndarray, relative_size: np.ndarray
) -> float:
    is_scored = np.isfinite(held_out)
    if not is_scored.any():
        return _SMALL_WITHOUT_FOLDS
    error = np.square(held_out - observed)[is_scored].sum()
    is_skilful = error < _SKILFUL * np.square(mean - observed)[is_scored].sum()
    allowed = error * (1 + (_EXCESS_ERROR_IF_SKILFUL if is_skilful else _EXCESS_ERROR))
    for small in SMALL:
        held_back = mean + _share(relative_size, small) * (held_out - mean)
        if np.nansum(np.square(held_back - observed)) <= allowed:
            break
    return small
