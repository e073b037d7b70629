"""From ``cv`` and ``groups`` to the rows that each fold fits and holds out."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import check_cv

from skspatial._inputs import (
    Table,
    align_rows,
    check_integer,
    check_option,
    make_generator,
)
from skspatial._inputs.models.folds import Split, random_folds
from skspatial._inputs.models.wrappers import is_frozen, parts
from skspatial._warnings import warn


def _read_groups(groups: Any, table: Table) -> Any:
    """Put the groups in the order of X, by label where both have labels."""
    if isinstance(groups, str) or not hasattr(groups, "__len__"):
        raise ValueError(
            f"groups must hold a label for each row, not {groups!r}. Pass the column "
            "itself."
        )
    return align_rows(groups, len(table), table.labels, "groups")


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
        splits = splitter.split(X, y, groups=_read_groups(groups, table))
    return _as_positions(list(splits), len(table))
