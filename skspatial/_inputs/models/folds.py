"""Out-of-fold residuals of an inner estimator."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import PredefinedSplit

from skspatial._inputs.models.wrappers import is_frozen
from skspatial._inputs.tables.frames import as_frame
from skspatial._inputs.tables.table import Table
from skspatial._runtime.parallel import guard_threads, run_tasks
from skspatial._runtime.warning import silenced

# The positions of the rows that a fold is fitted to, and of those that it holds out.
Split = tuple[np.ndarray, np.ndarray]


def random_folds(
    table: Table,
    y: np.ndarray,
    generator: np.random.Generator,
    count: int = 5,
    groups: np.ndarray | None = None,
) -> PredefinedSplit:
    """Deal out the rows, or whole ``groups``, in a way that is free of their order."""
    keys = [y] if table.locations is None else [y, *table.locations.xy.T]
    order = np.lexsort(keys)
    turns, distinct = pd.factorize(order if groups is None else groups[order])
    fold = np.empty(len(y), dtype=int)
    fold[order] = generator.permutation(len(distinct))[turns] % count
    return PredefinedSplit(fold)


def take_rows(values: Any, rows: np.ndarray) -> Any:
    """Return some rows of a frame, a column or an array."""
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    if isinstance(values, list | tuple | np.ndarray):
        return np.asarray(values)[rows]
    return as_frame(values).iloc[rows]


def _has_a_value_per_row(value: Any, n_rows: int) -> bool:
    is_column = isinstance(value, list | tuple) or np.ndim(value) > 0
    return is_column and len(value) == n_rows


def predicted_means(fitted: Any, X: Any) -> np.ndarray:
    """Return a regressor's predictions, or a classifier's chances of its last class."""
    if hasattr(fitted, "classes_"):
        return np.asarray(fitted.predict_proba(X), dtype=float)[:, -1]
    return np.ravel(fitted.predict(X))


class Fold(NamedTuple):
    """A clone that was fitted without some rows, and its residuals for those."""

    fitted: Any
    residuals: np.ndarray


@dataclass(frozen=True)
class FoldFitter:
    """Fits clones of an estimator to some of the rows, and measures the others' errors.

    X is what ``fit_clone`` gave the estimator, in a fit to all rows that succeeded. The
    ``fit_params`` that have a value per row follow their rows into each fold. The
    clones are fitted to y, or to a ``target`` such as the labels that y encodes. Given
    the ``whole`` fit of a model of comparables, a fold is that without some sales.
    """

    estimator: Any
    X: Any
    y: np.ndarray
    fit_params: dict[str, Any] = field(default_factory=dict)
    n_jobs: int | None = None
    verbose: bool = False
    target: np.ndarray | None = None
    whole: Any = None

    def _fit(self, split: Split) -> Fold | Exception:
        """Return the fold, or the error that stopped it.

        If it raised the error, the other folds' threads would outlive their guard.
        """
        train, test = split
        fit_params = dict(self.fit_params)
        for name, value in self.fit_params.items():
            if _has_a_value_per_row(value, len(self.y)):
                fit_params[name] = take_rows(value, train)
        target = self.y if self.target is None else self.target
        try:
            if self.whole is None:
                fitted = clone(self.estimator)
                fitted.fit(take_rows(self.X, train), target[train], **fit_params)
            else:
                fitted = self.whole.__skspatial_without__(test)
            predicted = predicted_means(fitted, take_rows(self.X, test))
        except Exception as error:  # whatever the estimator raises
            return error
        if not np.isfinite(predicted).all():
            return ValueError("The estimator predicts NaN or infinity.")
        return Fold(fitted, self.y[test] - predicted)

    def attempt(self, splits: list[Split], description: str) -> list[Fold | Exception]:
        """Return each fold, or else its error. The fit to all rows has warned."""
        with guard_threads(self.n_jobs), silenced(UserWarning):
            outcomes = run_tasks(
                FoldFitter._fit,
                [(self, split) for split in splits],
                n_jobs=self.n_jobs,
                verbose=self.verbose,
                description=description,
            )
            return list(outcomes)

    def out_of_fold(self, splits: list[Split]) -> tuple[np.ndarray, list[Any]]:
        """Return each row's residual under a clone that went without it, and those.

        A row that no fold holds out gets NaN, and one that several do gets the last's.
        """
        n_rows = len(self.y)
        residuals = np.full(n_rows, np.nan)
        clones = []
        for position, outcome in enumerate(self.attempt(splits, "Folds")):
            train, test = splits[position]
            if isinstance(outcome, Exception):
                if is_frozen(self.estimator):  # it was never fitted to these rows
                    raise outcome
                where = (
                    f"In fold {position + 1} of {len(splits)}, fitted to {len(train)} "
                    f"of the {n_rows} rows"
                )
                _raise_from_fold(outcome, where)
            residuals[test] = outcome.residuals
            clones.append(outcome.fitted)
        return residuals, clones


def _raise_from_fold(error: Exception, where: str) -> NoReturn:
    advice = (
        "The fit to all rows succeeded, so the cause is in the fold's own rows: they "
        "may be too few, or lack a rare category or dummy."
    )
    if isinstance(error, ValueError):
        raise ValueError(f"{where}: {error}\n{advice}") from error
    error.add_note(f"{where}. {advice}")
    raise error
