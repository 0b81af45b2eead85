"""Cross-validation. Everything that sees an observation, calibration too, runs inside a fold."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cloudflux.evaluation.holdouts import Holdouts
from cloudflux.evaluation.model import Model
from cloudflux.methods.base import Method, TooFewRows
from cloudflux.methods.folds import deal, groups_of
from cloudflux.methods.layers import Prediction
from cloudflux.methods.rows import Rows, Table, places_of, take

INNER_FOLDS = 4
MAX_TASKS = 64  # per method: thousands of quick repeats go in batches

# Applies a function to items, perhaps on a cluster, and yields the results in order.
Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


@dataclass(frozen=True, eq=False)
class Validation:
    """`held_out` has each method's predictions by its label; the first also has intervals.

    `fold_errors` has each method's sum of squared errors as (fold, flux), over the rows where
    every product has a value; NaN where there are none, or it did not predict them all.
    """

    model: Model
    held_out: dict[str, Prediction]
    fold_errors: dict[str, np.ndarray]


def validate(
    methods: dict[str, Method],
    table: Table,
    holdouts: Holdouts,
    with_applicability: bool = False,
    mapper: Mapper = map,
    saved: Model | None = None,
) -> Validation:
    """Score the methods on the same folds, and fit the first on everything.

    A `saved` model takes the first one's place, and is scored as it is.
    """
    main, first, count = next(iter(methods)), holdouts.first, len(places_of(table))
    batches = [
        each.tolist()
        for each in np.array_split(np.arange(len(holdouts)), min(len(holdouts), MAX_TASKS))
    ]
    work = [(main, None), *((label, batch) for label in methods for batch in batches)]
    results = iter(
        mapper(partial(_run_folds, methods, saved, with_applicability, table, holdouts), work)
    )
    final = next(results)
    held_out: dict[str, Prediction] = {label: {} for label in methods}
    errors: dict[str, list[np.ndarray]] = {label: [] for label in methods}
    for (label, _), folds in zip(work[1:], results, strict=True):
        for rows, prediction, squares in folds:
            errors[label].append(squares)
            _place(held_out[label], prediction, rows, count)
    for flux, rows in table.items():
        if not np.isfinite(held_out[main][flux] + rows.observed).any():
            raise TooFewRows(
                f"towers: too few values of {flux} to score {main} on held-out ones. Add towers, "
                "raise `evaluation.folds`, or choose a simpler method."
            )
    model = saved or final
    if isinstance(model, Method):
        model = Model.calibrated(
            model, table, held_out[main], first if with_applicability else None
        )
    return Validation(model, held_out, {label: np.array(each) for label, each in errors.items()})


def fit_and_calibrate(method: Method, table: Table, with_applicability: bool = False) -> Model:
    """Fit, and calibrate on folds of these rows' own sites."""
    fitted = method.fitted(table)
    folds = deal(groups_of(places_of(table)), INNER_FOLDS, method.seed)
    if (held_out := fitted.rehearsal()) is None:
        held_out = _no_prediction(table)
        for fold in np.unique(folds):
            rows = np.flatnonzero(folds == fold)
            prediction = predict_held_out(method, take(table, folds != fold), take(table, rows))
            _place(held_out, prediction, rows, len(folds))
    return Model.calibrated(fitted, table, held_out, folds if with_applicability else None)


def _run_folds(
    methods: dict[str, Method],
    saved: Model | None,
    with_applicability: bool,
    table: Table,
    holdouts: Holdouts,
    work: tuple[str, list[int] | None],
) -> Any:
    """The results of a batch of folds; or, with no batch, the fit on every row."""
    label, folds = work
    if folds is None:
        if saved:
            return None
        if holdouts.are_site_folds:  # whose residuals will calibrate it
            return methods[label].fitted(table)
        return fit_and_calibrate(methods[label], table, with_applicability)
    is_main = label == next(iter(methods))
    method = saved if saved and is_main else methods[label]
    return list(_each_fold(method, is_main, table, holdouts, folds))


def _each_fold(
    method: Method | Model, is_main: bool, table: Table, holdouts: Holdouts, folds: list[int]
) -> Iterator[tuple[np.ndarray, Prediction, np.ndarray]]:
    first = holdouts.first
    for fold in folds:
        held = holdouts.rows(fold)
        own, test = first[held] == fold, take(table, held)
        prediction = predict_held_out(method, take(table, ~held), test, is_main and bool(own.any()))
        squares = [_sum_of_squares(prediction[flux], rows) for flux, rows in test.items()]
        yield (
            np.flatnonzero(held)[own],
            {name: each[own] for name, each in prediction.items()},
            np.array(squares),
        )


def _sum_of_squares(predicted: np.ndarray, rows: Rows) -> float:
    whole = np.isfinite(rows.products.values).all(axis=0) & np.isfinite(rows.observed)
    return float(np.square(predicted - rows.observed)[whole].sum()) if whole.any() else np.nan


def predict_held_out(
    method: Method | Model, train: Table, test: Table, with_intervals: bool = False
) -> Prediction:
    """A fold that leaves too little to fit on predicts nothing; the full fit says if all do."""
    try:
        if isinstance(method, Method):
            method = (
                fit_and_calibrate(method, train) if with_intervals else Model(method.fitted(train))
            )
    except TooFewRows:
        return _no_prediction(test)
    return method.predict({flux: rows.unobserved() for flux, rows in test.items()})


def _no_prediction(table: Table) -> Prediction:
    return {flux: np.full(len(rows), np.nan, "float32") for flux, rows in table.items()}


def _place(whole: Prediction, part: Prediction, rows: np.ndarray, count: int) -> None:
    for name, values in part.items():
        if values.dtype.kind == "f":
            if name not in whole:
                whole[name] = np.full(count, np.nan, "float32")
            whole[name][rows] = values
