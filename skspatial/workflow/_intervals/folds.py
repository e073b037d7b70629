"""From ``cv`` and ``groups`` to folds, and from folds to fits of the estimator."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import check_cv

from skspatial._inputs import (
    Table,
    align_rows,
    as_frame,
    check_integer,
    check_option,
    make_generator,
)
from skspatial._inputs.models.folds import Split, random_folds
from skspatial._inputs.models.wrappers import is_frozen, parts
from skspatial._parallel import guard_threads, run_tasks
from skspatial._warnings import silenced, warn


def _read_groups(groups: Any, table: Table) -> Any:
    """Put the groups in the order of X, by label where both have labels."""
    if isinstance(groups, str) or not hasattr(groups, "__len__"):
        raise ValueError(
            f"groups must hold a label for each row, not {groups!r}. Pass the column "
            "itself."
        )
    if np.shape(groups)[1:] == (1,):
        groups = groups.iloc[:, 0] if hasattr(groups, "iloc") else np.ravel(groups)
    return align_rows(groups, len(table), table.labels, "groups")


def first_of_each_sale(
    groups: Any, table: Table, y: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """Return, for each held-out row, the position among them of its sale's first row.

    Rows of one group with one y are one sale, as on several parcels. They have much the
    same residual, so none of them may teach another its scale.
    """
    positions = pd.Series(np.arange(len(held)))
    if groups is None:
        return positions.to_numpy()
    labels = np.asarray(_read_groups(groups, table), dtype=object)
    codes = [pd.factorize(column)[0] for column in np.atleast_2d(labels[held].T)]
    return positions.groupby([*codes, y[held]]).transform("first").to_numpy()


def _split_by_groups(splitter: Any, X: Any, y: np.ndarray, groups: Any) -> list[Any]:
    """Split. Some splitters take several columns as groups, such as coordinates."""
    try:
        return list(splitter.split(X, y, groups=groups))
    except ValueError as error:
        if np.ndim(groups) != 2:
            raise
        raise ValueError(
            f"groups has {np.shape(groups)[1]} columns, and cv could not split by them "
            f"({error}). Join them, as with sales.groupby(columns).ngroup()."
        ) from error


def _warn_if_frozen(estimator: Any) -> None:
    for part in parts(estimator):
        if isinstance(part, FrozenEstimator) and hasattr(part, "predict"):
            warn(
                f"The {type(part.estimator).__name__} is frozen, so the folds cannot "
                "refit it. If it was fitted to these rows, the intervals are too "
                "narrow: pass it unfrozen. If it was fitted to other rows, and is the "
                "whole estimator, set cv='prefit'."
            )
            return


def _all_rows_at_once(estimator: Any, n_rows: int) -> list[Split]:
    if not is_frozen(estimator):
        raise ValueError(
            "cv='prefit' is for a model that was fitted to other rows. Pass it as "
            "FrozenEstimator(model)."
        )
    rows = np.arange(n_rows)
    return [(rows, rows)]


def _as_positions(splits: Any, n_rows: int) -> list[Split]:
    """Read each fold's rows, from positions or a mask, and check that they differ."""
    rows = np.arange(n_rows)
    try:
        found = [(rows[train], rows[test]) for train, test in splits]
    except IndexError as error:
        raise ValueError(
            f"cv must give positions among the {n_rows} rows of X, not labels: {error}"
        ) from error
    if any(np.isin(test, train).any() for train, test in found):
        warn(
            "cv fits a fold to some of the rows that it holds out, so the intervals "
            "are too narrow. Keep each fold's two parts apart."
        )
    return [(train, test) for train, test in found if len(test)]


def make_splits(
    cv: Any,
    estimator: Any,
    X: Any,
    y: np.ndarray,
    groups: Any,
    table: Table,
    random_state: Any,
) -> list[Split]:
    """Return the folds. A splitter sees X as the user gave it, locations and all."""
    if isinstance(cv, str):
        check_option("cv, if it is text,", cv, ["prefit"])
        return _all_rows_at_once(estimator, len(table))
    _warn_if_frozen(estimator)
    if isinstance(cv, Integral):
        count = check_integer("cv", cv, 2)
        table.require_rows(count + 1, f"cv={count}")
        if groups is not None:
            warn(
                f"cv={count} deals the rows out at random, and ignores groups. Pass "
                f"cv=GroupKFold({count}) to keep each group in one fold."
            )
        folds = random_folds(table, y, make_generator(random_state), count)
        return list(folds.split())
    splitter = check_cv(cv)
    if groups is None:
        splits = splitter.split(X, y)
    else:
        splits = _split_by_groups(splitter, X, y, _read_groups(groups, table))
    return _as_positions(list(splits), len(table))


def _has_a_value_per_row(value: Any, n_rows: int) -> bool:
    is_column = isinstance(value, list | tuple) or np.ndim(value) > 0
    return is_column and len(value) == n_rows


def read_fit_params(fit_params: dict[str, Any], table: Table) -> dict[str, Any]:
    """Put each parameter that has a value per row in X's order, as y is."""
    aligned = dict(fit_params)
    for name, value in fit_params.items():
        is_weight = name.rpartition("__")[2] in ("sample_weight", "precision")
        if is_weight and value is not None and not np.isscalar(value):
            aligned[name] = table.vector(value, name)
        elif isinstance(value, pd.Series) and len(value) == len(table):
            aligned[name] = align_rows(value, len(table), table.labels, name)
    return aligned


def _take_rows(values: Any, rows: np.ndarray) -> Any:
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    if isinstance(values, list | tuple | np.ndarray):
        return np.asarray(values)[rows]
    return as_frame(values).iloc[rows]


@dataclass(frozen=True)
class EstimatorOfRows:
    """An estimator with its X and fit parameters, which takes row positions for X.

    So the fit parameters that have a value per row follow their rows into each fold.
    """

    estimator: Any
    X: Any
    fit_params: dict[str, Any]

    def __sklearn_clone__(self) -> Self:
        return self

    def fit(self, rows: np.ndarray, y: np.ndarray) -> Self:
        """Return a copy whose estimator is fitted to these rows, and their y."""
        fit_params = dict(self.fit_params)
        for name, value in self.fit_params.items():
            if _has_a_value_per_row(value, len(self.X)):
                fit_params[name] = _take_rows(value, rows)
        fitted = clone(self.estimator).fit(_take_rows(self.X, rows), y, **fit_params)
        return replace(self, estimator=fitted)

    def predict(self, rows: np.ndarray) -> np.ndarray:
        """Predict these rows."""
        return np.ravel(self.estimator.predict(_take_rows(self.X, rows)))


def _try_fold(model: EstimatorOfRows, y: np.ndarray, split: Split) -> np.ndarray | None:
    train, test = split
    try:
        predicted = model.fit(train, y[train]).predict(test)
    except Exception:  # whatever the estimator raises
        return None
    return y[test] - predicted if np.isfinite(predicted).all() else None


def residuals_where_possible(
    model: EstimatorOfRows,
    y: np.ndarray,
    splits: list[Split],
    *,
    n_jobs: int | None,
    verbose: bool,
) -> list[np.ndarray | None]:
    """Return each fold's held-out residuals, or None if the estimator fails in it.

    This is for folds that the user did not ask for. A dummy that lies within one block
    is constant when that block is held out, which is no reason to refuse the whole fit.
    """
    tasks = [(model, y, split) for split in splits]
    with silenced(), guard_threads(n_jobs):
        outcomes = run_tasks(
            _try_fold, tasks, n_jobs=n_jobs, verbose=verbose, description="Blocks"
        )
        return list(outcomes)
