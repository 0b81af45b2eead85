"""Which rows each cross-validation fold holds out."""

from dataclasses import dataclass

import numpy as np

from cloudflux.errors import InputError
from cloudflux.grid import great_circle_km
from cloudflux.job.evaluation import Evaluation
from cloudflux.methods.folds import assign_folds
from cloudflux.methods.rows import Places


@dataclass(frozen=True, eq=False)
class Holdouts:
    """The folds of a cross-validation.

    A fold holds out whole *units*, which are groups of sites, spatial blocks or years.
    """

    unit: np.ndarray  # each row's unit
    is_held_out: np.ndarray  # as (fold, unit)
    # Whether each site is held out exactly once, with no regard to its place or time. Only then
    # can the residuals of these folds calibrate the prediction intervals for new sites.
    are_site_folds: bool = False

    def __len__(self) -> int:
        return len(self.is_held_out)

    def rows(self, fold: int) -> np.ndarray:
        """A boolean mask of the rows that a fold holds out."""
        return self.is_held_out[fold][self.unit]

    @property
    def first(self) -> np.ndarray:
        """For each row, the first fold that holds it out and so predicts it, or -1 if none does."""
        first_fold = np.where(self.is_held_out.any(axis=0), self.is_held_out.argmax(axis=0), -1)
        return first_fold[self.unit]


def site_groups(lat: np.ndarray, lon: np.ndarray, cell: np.ndarray, near_km: float) -> np.ndarray:
    """Number the groups of sites that must be held out together, and return each site's group.

    Two sites are linked if they are in one cell or within `near_km` of each other. A group is all
    the sites that a chain of links connects.

    >>> site_groups(np.array([0, 0.01, 5, 9]), np.zeros(4), np.array([1, 2, 3, 3]), 5).tolist()
    [0, 0, 1, 1]
    """
    count = len(lat)
    is_near = great_circle_km(lat[:, None], lon[:, None], lat, lon) <= near_km
    is_linked = is_near | (cell[:, None] == cell)
    labels = np.arange(count)
    while True:  # each site takes the lowest label among its links, until none changes
        lowest = np.where(is_linked, labels, count).min(axis=1, initial=count)
        if np.array_equal(lowest, labels):
            return np.unique(labels, return_inverse=True)[1]
        labels = lowest


def make_holdouts(places: Places, evaluation: Evaluation, seed: int) -> Holdouts:
    """Assign the tower rows to folds, by the job's `evaluation.scheme`."""
    scheme = evaluation.scheme
    unit = np.unique(_unit_labels(places, evaluation), return_inverse=True)[1]
    unit_count = unit.max() + 1
    if unit_count < 2 and scheme in ("blocks", "years"):
        raise InputError(
            f"evaluation.scheme: all the towers fall in one of the {scheme}, so none can "
            "be held out. Choose another scheme."
        )
    if scheme == "random":
        ranks = np.random.default_rng(seed).random((evaluation.repeats, unit_count)).argsort(axis=1)
        held_out_count = np.clip(round(evaluation.share * unit_count), 1, max(unit_count - 1, 1))
        is_held_out = ranks < held_out_count
    elif scheme in ("leave-one-out", "years"):
        is_held_out = np.eye(unit_count, dtype=bool)
    else:
        fold_count = min(evaluation.folds, unit_count)
        fold_of_unit = assign_folds(np.arange(unit_count), fold_count, seed)
        is_held_out = fold_of_unit == np.arange(fold_count)[:, None]
    return Holdouts(unit, is_held_out, are_site_folds=scheme in ("folds", "leave-one-out"))


def _unit_labels(places: Places, evaluation: Evaluation) -> np.ndarray:
    if evaluation.scheme == "years":
        return places["time"].astype("datetime64[Y]")
    if evaluation.scheme == "blocks":
        return _spatial_blocks(places, evaluation.block_degrees)
    return places["group"]


def _spatial_blocks(places: Places, degrees: float) -> np.ndarray:
    lat, lon = places["lat"], places["lon"]
    if np.isnan(lat + lon).any():
        raise InputError(
            "evaluation.scheme: `blocks` needs every site's coordinates. Add `towers.sites`."
        )
    labels = (lat + 90) // degrees * 1e6 + (lon + 180) % 360 // degrees
    # A group of sites that straddles an edge stays whole, in the spatial block of its first row.
    _, first_row, group_of_row = np.unique(places["group"], return_index=True, return_inverse=True)
    return labels[first_row][group_of_row]
