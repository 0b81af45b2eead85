"""Cross-validation. Whatever sees an observation runs inside a fold, and that includes calibration.

The *main* method is the job's own, which is mapped. It comes first, before those to compare.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cloudflux.evaluation.balances import balances_to_close, measure_errors
from cloudflux.evaluation.holdouts import Holdouts
from cloudflux.evaluation.intervals import with_bounded_observations
from cloudflux.evaluation.model import Model
from cloudflux.job.consistency import Consistency
from cloudflux.methods.base import Method, TooFewRows
from cloudflux.methods.folds import INNER_FOLDS, assign_folds, groups_of
from cloudflux.methods.layers import Prediction
from cloudflux.methods.rows import Rows, Table, places_of, take

MAX_TASKS = 64  # for each method; thousands of quick repeats are run in batches
_DEFAULT_RULES = Consistency()

# Applies a function to items, perhaps on a cluster, and yields the results in order.
Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


@dataclass(frozen=True, eq=False)
class Validation:
    """The outcome of a cross-validation."""

    model: Model  # the main method, fitted on every tower and calibrated
    # Each method's held-out predictions, by its label. The main one's have prediction intervals.
    held_out: dict[str, Prediction]
    # Each method's sums of squared errors as (fold, flux), over the rows that have every product.
    # A sum is NaN if there are no such rows, or if the method did not predict them all.
    fold_errors: dict[str, np.ndarray]


def validate(
    methods: dict[str, Method],
    table: Table,
    holdouts: Holdouts,
    with_applicability: bool = False,
    mapper: Mapper = map,
    saved: Model | None = None,
    consistency: Consistency = _DEFAULT_RULES,
    by_regime: bool = True,
) -> Validation:
    """Cross-validate the methods on the same folds, and fit the main one on every row.

    A `saved` model takes the main method's place, and is scored without being refitted. It obeys
    its own rules, and the methods that are fitted obey `consistency`.
    """
    main = next(iter(methods))
    batches = np.array_split(np.arange(len(holdouts)), min(len(holdouts), MAX_TASKS))
    fold_tasks = [_Task(label, batch.tolist()) for label in methods for batch in batches]
    run_task = _TaskRunner(
        methods, saved, with_applicability, table, holdouts, consistency, by_regime
    )
    results = iter(mapper(run_task, [_Task(main, None), *fold_tasks]))
    final_fit = next(results)

    row_count = len(places_of(table))
    held_out: dict[str, Prediction] = {label: {} for label in methods}
    squared_errors: dict[str, list[np.ndarray]] = {label: [] for label in methods}
    for task, folds in zip(fold_tasks, results, strict=True):
        for fold in folds:
            squared_errors[task.label].append(fold.squared_errors)
            _insert_rows(held_out[task.label], fold.prediction, fold.rows, row_count)
    _check_every_flux_is_scored(main, held_out[main], table)

    model = saved or final_fit
    if holdouts.are_site_folds and not saved:
        fold_of_row = holdouts.first if with_applicability else None
        model = _calibrated(model, table, held_out[main], fold_of_row, by_regime)
    fold_errors = {label: np.array(by_fold) for label, by_fold in squared_errors.items()}
    return Validation(model, held_out, fold_errors)


def fit_and_calibrate(
    method: Method,
    table: Table,
    with_applicability: bool = False,
    consistency: Consistency = _DEFAULT_RULES,
    by_regime: bool = True,
) -> Model:
    """Fit a method, and calibrate it by an inner cross-validation over the same rows' sites."""
    model, held_out, folds = _fit_and_rehearse(method, table, consistency)
    return _calibrated(model, table, held_out, folds if with_applicability else None, by_regime)


def _fit(method: Method, table: Table, consistency: Consistency) -> Model:
    """Fit a model without intervals. Only the weights of a balance need held-out predictions."""
    if balances_to_close(method, consistency):
        return _fit_and_rehearse(method, table, consistency)[0]
    return Model(method.fitted(table), consistency=consistency)


def _fit_and_rehearse(
    method: Method, table: Table, consistency: Consistency
) -> tuple[Model, Prediction, np.ndarray]:
    """A model without intervals, its predictions in an inner cross-validation, and their folds."""
    fitted = method.fitted(table)
    folds = assign_folds(groups_of(places_of(table)), INNER_FOLDS, method.seed)
    held_out = fitted.rehearsal()
    if held_out is None:
        held_out = _no_prediction(table)
        for fold in np.unique(folds):
            rows = np.flatnonzero(folds == fold)
            try:
                inner = method.fitted(take(table, folds != fold))
            except TooFewRows:
                continue
            prediction = inner.predict(_unobserved(take(table, rows)))
            _insert_rows(held_out, prediction, rows, len(folds))
    model = Model(fitted, consistency=consistency, errors=measure_errors(held_out, table))
    return model, model.made_consistent(held_out, table), folds


def _calibrated(
    model: Model, table: Table, held_out: Prediction, folds: np.ndarray | None, by_regime: bool
) -> Model:
    """The model with intervals around its held-out predictions, which obey its rules already."""
    to_cover = with_bounded_observations(table) if model.consistency.bounds else table
    calibrated = Model.calibrated(model.method, to_cover, held_out, folds, by_regime)
    # A model that closes no balance keeps its errors too, for a job that asks it to close one.
    errors = model.errors or measure_errors(held_out, table)
    return replace(calibrated, consistency=model.consistency, errors=errors)


def predict_held_out(
    method: Method | Model,
    training: Table,
    test: Table,
    with_intervals: bool = False,
    consistency: Consistency = _DEFAULT_RULES,
    by_regime: bool = True,
    with_applicability: bool = False,
) -> Prediction:
    """Fit a method on the training rows, and predict the test rows. A `Model` is not refitted.

    If there are too few training rows, the prediction is NaN. It is for the fit on every row to
    raise that error.
    """
    try:
        if not isinstance(method, Method):
            model = method
        elif with_intervals:
            model = fit_and_calibrate(method, training, with_applicability, consistency, by_regime)
        else:
            model = _fit(method, training, consistency)
    except TooFewRows:
        return _no_prediction(test)
    return model.predict(_unobserved(test))


class _Task(NamedTuple):
    """A piece of a cross-validation that one worker runs."""

    label: str  # of the method
    folds: list[int] | None  # None for the final fit on every row


class _FoldResult(NamedTuple):
    """What one fold gives for one method."""

    rows: np.ndarray  # the numbers of the rows that this fold is the first to hold out
    prediction: Prediction  # for those rows
    squared_errors: np.ndarray  # the sum for each flux, over all the rows that it holds out


@dataclass(frozen=True, eq=False)
class _TaskRunner:
    """A picklable function that runs any `_Task` of one cross-validation."""

    methods: dict[str, Method]
    saved: Model | None
    with_applicability: bool
    table: Table
    holdouts: Holdouts
    consistency: Consistency
    by_regime: bool

    def __call__(self, task: _Task) -> Model | list[_FoldResult] | None:
        if task.folds is None:
            return self._final_fit(self.methods[task.label])
        first_fold = self.holdouts.first
        return [self._run_fold(task.label, fold, first_fold) for fold in task.folds]

    def _final_fit(self, method: Method) -> Model | None:
        if self.saved:
            return None
        if self.holdouts.are_site_folds:  # `validate` will calibrate it on their residuals
            return _fit(method, self.table, self.consistency)
        return fit_and_calibrate(
            method, self.table, self.with_applicability, self.consistency, self.by_regime
        )

    def _run_fold(self, label: str, fold: int, first_fold: np.ndarray) -> _FoldResult:
        is_main = label == next(iter(self.methods))
        method = self.saved if self.saved and is_main else self.methods[label]
        is_held_out = self.holdouts.rows(fold)
        training, test = take(self.table, ~is_held_out), take(self.table, is_held_out)
        # Random folds overlap, and a row keeps the prediction of the first that holds it out.
        is_kept = first_fold[is_held_out] == fold
        with_intervals = is_main and bool(is_kept.any())
        # The intervals that are scored are those of the map, which widen outside the area.
        widens = self.with_applicability and self.by_regime
        prediction = predict_held_out(
            method, training, test, with_intervals, self.consistency, self.by_regime, widens
        )
        squared_errors = [_sum_of_squares(prediction[flux], rows) for flux, rows in test.items()]
        return _FoldResult(
            rows=np.flatnonzero(is_held_out)[is_kept],
            prediction={name: values[is_kept] for name, values in prediction.items()},
            squared_errors=np.array(squared_errors),
        )


def _check_every_flux_is_scored(label: str, held_out: Prediction, table: Table) -> None:
    for flux, rows in table.items():
        if not np.isfinite(held_out[flux] + rows.observed).any():
            raise TooFewRows(
                f"towers: too few values of {flux} to score {label} on held-out ones. Add towers, "
                "raise `evaluation.folds`, or choose a simpler method."
            )


def _sum_of_squares(predicted: np.ndarray, rows: Rows) -> float:
    """The sum of squared errors over the observed rows that have every product, or else NaN."""
    is_complete = np.isfinite(rows.products.values).all(axis=0) & np.isfinite(rows.observed)
    if not is_complete.any():
        return np.nan
    return float(np.square(predicted - rows.observed)[is_complete].sum())


def _unobserved(table: Table) -> Table:
    return {flux: rows.unobserved() for flux, rows in table.items()}


def _no_prediction(table: Table) -> Prediction:
    return {flux: np.full(len(rows), np.nan, "float32") for flux, rows in table.items()}


def _insert_rows(whole: Prediction, part: Prediction, rows: np.ndarray, row_count: int) -> None:
    """Copy the floating-point layers of `part` into these rows of `whole`."""
    for name, values in part.items():
        if values.dtype.kind == "f":
            if name not in whole:
                whole[name] = np.full(row_count, np.nan, "float32")
            whole[name][rows] = values
