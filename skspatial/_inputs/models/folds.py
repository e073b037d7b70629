"""Out-of-fold residuals of an inner estimator."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import PredefinedSplit

from skspatial._inputs.tables.frames import as_frame
from skspatial._inputs.tables.table import Table
from skspatial._parallel import guard_threads, run_tasks

# The positions of the rows that a fold is fitted to, and of those that it holds out.
Split = tuple[np.ndarray, np.ndarray]


def random_folds(
    table: Table, y: np.ndarray, generator: np.random.Generator, count: int = 5
) -> PredefinedSplit:
    """Deal the rows out at random, in a way that does not depend on their order."""
    keys = [y] if table.locations is None else [y, *table.locations.xy.T]
    fold = np.empty(len(y), dtype=int)
    fold[np.lexsort(keys)] = generator.permutation(len(y)) % count
    return PredefinedSplit(fold)


def _take_rows(X: Any, rows: np.ndarray) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if isinstance(X, list | np.ndarray):
        return np.asarray(X)[rows]
    return as_frame(X).iloc[rows]


def _predict_fold(
    estimator: Any, X: Any, y: np.ndarray, split: Split
) -> np.ndarray | Exception:
    """Return the predictions for the held-out rows, or the error that stopped them.

    If it raised the error, the other folds' threads would outlive their guard.
    """
    train, test = split
    try:
        fitted = clone(estimator).fit(_take_rows(X, train), y[train])
        predicted = np.ravel(fitted.predict(_take_rows(X, test)))
    except Exception as error:
        return error
    if not np.isfinite(predicted).all():
        return ValueError("The estimator predicts NaN or infinity.")
    return predicted


def _raise_from_fold(error: Exception, where: str) -> None:
    advice = (
        "The fit to all rows succeeded, so the cause is in the fold's own rows: they "
        "may be too few, or lack a rare category or dummy."
    )
    if isinstance(error, ValueError):
        raise ValueError(f"{where}: {error}\n{advice}") from error
    error.add_note(f"{where}. {advice}")
    raise error


def out_of_fold_residuals(
    estimator: Any,
    X: Any,
    y: np.ndarray,
    splits: list[Split],
    *,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> np.ndarray:
    """Return each row's residual under a clone that was fitted without it.

    X is what ``fit_clone`` gave the estimator, in a fit to all rows that succeeded. A
    row that no fold holds out gets NaN, and one that several do gets the last's.
    """
    tasks = [(estimator, X, y, split) for split in splits]
    with guard_threads(n_jobs):
        outcomes = list(
            run_tasks(
                _predict_fold,
                tasks,
                n_jobs=n_jobs,
                verbose=verbose,
                description="Folds",
            )
        )
    residuals = np.full(len(y), np.nan)
    for position, (train, test) in enumerate(splits):
        outcome = outcomes[position]
        if isinstance(outcome, Exception):
            where = (
                f"In fold {position + 1} of {len(splits)}, fitted to {len(train)} of "
                f"the {len(y)} rows"
            )
            _raise_from_fold(outcome, where)
        residuals[test] = y[test] - outcome
    return residuals
