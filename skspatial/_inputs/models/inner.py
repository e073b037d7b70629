"""Fit and call an inner estimator, with the X that it can take.

* One that is spatial, or holds one that is, gets the locations with the features.
* Any other gets the features alone, with their names and their gaps.
* Categories stay as they are for an estimator that handles them, or that has a step of
  the user's own. Others get indicators, or they would take the codes for quantities.
* At ``predict``, labels are respelled to match those of the fit.
"""

import inspect
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types
from sklearn.base import (
    BaseEstimator,
    OneToOneFeatureMixin,
    RegressorMixin,
    clone,
    is_classifier,
)
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from skspatial._inputs.models.wrappers import last_step, parts
from skspatial._inputs.rule import rule_columns
from skspatial._inputs.tables.categories import indicator_names
from skspatial._inputs.tables.frames import as_frame, holds_geometry
from skspatial._inputs.tables.labels import as_index, find_labels, list_some
from skspatial._inputs.tables.table import Table
from skspatial._runtime.warning import warn


def _spatial_parts(estimator: Any) -> list[Any]:
    return [part for part in parts(estimator) if hasattr(part, "coords")]


def _moves_columns(part: Any) -> bool:
    """Tell whether a step may change the positions of the columns."""
    keeps_them = isinstance(part, Pipeline | OneToOneFeatureMixin)
    return hasattr(part, "transform") and not (keeps_them or hasattr(part, "coords"))


def inner_locations(estimator: Any, X: Any, geometry: Any = None) -> tuple[Any, Any]:
    """Return the ``coords`` and the ``crs`` that an inner estimator sets, or None.

    A step within a pipeline names columns of what the steps before it return. So its
    ``coords`` serve only if X has no other locations, and has these columns too.
    """
    if hasattr(estimator, "coords"):
        return estimator.coords, getattr(estimator, "crs", None)
    located = [part for part in _spatial_parts(estimator) if part.coords is not None]
    if not located or geometry is not None:
        return None, None
    frame = as_frame(X)
    if any(holds_geometry(column) for _, column in frame.items()):
        return None, None
    for part in located:
        coords = np.array(part.coords, dtype=object).ravel().tolist()
        if all(isinstance(name, str) for name in coords):
            # ColumnTransformer calls the column x "remainder__x".
            coords = [
                name if name in frame else name.rpartition("__")[2] for name in coords
            ]
            usable = all(name in frame for name in coords)
        else:
            usable = not any(map(_moves_columns, parts(estimator)))
        if usable:
            return coords, getattr(part, "crs", None)
    return None, None


def inner_rule_columns(estimator: Any) -> dict[str, Any]:
    """Return the columns of ids and dates that an inner estimator names, by role."""
    columns: dict[str, Any] = {}
    for part in _spatial_parts(estimator):
        for value in part.get_params(deep=False).values():
            rules = value if isinstance(value, list | tuple) else [value]
            for rule in rules:
                columns |= rule_columns(rule)
        for role in ("exclude", "time"):
            if getattr(part, role, None) is not None:
                columns[role] = getattr(part, role)
    return columns


def _takes_categories(part: Any) -> bool:
    """Tell a part with a setting for categories, or one that may pick its columns."""
    if isinstance(part, ColumnTransformer | FunctionTransformer):
        return True
    if hasattr(part, "transform") and not part.fit.__module__.startswith("sklearn."):
        return True
    settings = [*vars(part), *inspect.signature(part.fit).parameters]
    return any(re.search("categor|cat_features", name) for name in settings)


def _needs_indicators(estimator: Any, table: Table) -> bool:
    if not table.categories or _spatial_parts(estimator):
        return False
    if hasattr(estimator, "feature_names_in_"):  # it is frozen
        return False
    return not any(map(_takes_categories, parts(estimator)))


def _warn_of_positions(estimator: Any, table: Table) -> None:
    """Warn of settings that go by the columns' positions, which indicators move."""
    names = [
        name
        for name, value in estimator.get_params(deep=True).items()
        if name.endswith(("_constraints", "_cst")) and value is not None
    ]
    if names:
        warn(
            f"{type(estimator).__name__} takes no categories, so it gets indicators in "
            f"place of {list_some(list(table.categories))}, and {list_some(names)} "
            "must count those columns. Encode the categories yourself to be sure."
        )


def _with_indicators(table: Table) -> np.ndarray:
    """Return the features as floats. A gap in a category is one in its indicators."""
    blocks = []
    for label, column in table.with_gaps().items():
        if label not in table.categories:
            blocks.append(column.to_numpy())
            continue
        present = column.notna().to_numpy()
        known = table.take(np.flatnonzero(present)).features([label])
        blocks.append(np.full((len(table), known.shape[1]), np.nan))
        blocks[-1][present] = known
    return np.column_stack(blocks)


def _as_given(estimator: Any, X: Any, table: Table) -> Any:
    """Return the user's own columns, with the locations if the estimator is spatial."""
    spatial = _spatial_parts(estimator)
    if any(part.coords is not None for part in spatial):
        return X
    if spatial:
        if table.locations is None and not table.labelled:
            return X
        frame = table.with_extras(table.columns)
        if table.locations is not None:
            frame["geometry"] = table.locations.geometry().array
        return frame
    if table.columns.shape[1] == 0:
        return np.ones((len(table), 1))
    names = getattr(estimator, "feature_names_in_", None)
    if names is not None:
        return _named_columns(list(names), X, table)
    frozen_on_an_array = isinstance(estimator, FrozenEstimator) and hasattr(
        estimator, "n_features_in_"
    )
    if isinstance(X, np.ndarray | list) or frozen_on_an_array:
        return table.columns.infer_objects().to_numpy()
    return table.columns


def _named_columns(names: list[str], X: Any, table: Table) -> pd.DataFrame:
    """Return a fitted estimator's own columns. A frozen one may use the coordinates."""
    for frame in (table.columns, as_frame(X)):
        # LightGBM keeps the names with underscores for spaces.
        labels = {str(label).replace(" ", "_"): label for label in frame.columns}
        labels |= {label: label for label in frame.columns}
        missing = [name for name in names if name not in labels]
        if not missing:
            return pd.DataFrame(frame[[labels[name] for name in names]])
    if len(missing) < len(names):
        raise ValueError(
            f"X lacks the columns {list_some(missing, 12)}, which the estimator was "
            f"fitted with. It has {list_some(table.columns.columns, 12)}."
        )
    return table.columns  # it may have made its names up, and else it will object


def note_columns(columns: Any) -> dict[Any, pd.Series]:
    """Return what is needed to write new rows' columns as those of a fit."""
    if not isinstance(columns, pd.DataFrame):
        return {}
    seen = {}
    for label, column in columns.items():
        if types.is_numeric_dtype(column):
            seen[label] = column.iloc[:0].copy()
        elif isinstance(column.dtype, pd.CategoricalDtype):
            seen[label] = pd.Series(column.cat.categories, dtype=column.dtype)
        elif types.infer_dtype(column, skipna=True) == "string":
            seen[label] = pd.Series(column.dropna().unique(), dtype=column.dtype)
    return seen


def _as_numbers(column: pd.Series) -> pd.Series:
    try:
        return pd.to_numeric(column.astype(object))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Column {column.name!r} of X held numbers in fit, and does not here "
            f"({error})."
        ) from error


def _respell(column: pd.Series, seen: pd.Series) -> pd.Series:
    """Write a column of new rows as the fit had it: 202 for "202", or the reverse.

    An encoder would take another spelling for an unknown label, without a word.
    """
    codes, labels = pd.factorize(column.astype(object))
    known = as_index(seen)
    found = find_labels(known, labels, f"column {column.name!r} of X")
    unseen = found < 0
    # Unseen labels come last, so that the others keep the codes that they had.
    found[unseen] = len(known) + np.arange(unseen.sum())
    levels = as_index([*known, *labels[unseen]])
    codes = np.append(found, -1)[codes]  # -1 is a gap, before and after
    if isinstance(seen.dtype, pd.CategoricalDtype):
        values = pd.Categorical.from_codes(codes, levels, ordered=seen.cat.ordered)
        return pd.Series(values, index=column.index)
    # Text keeps its own gaps, since an encoder tells None from NaN.
    text = column.to_numpy(dtype=object, copy=True)
    text[codes >= 0] = levels.to_numpy(dtype=object)[codes[codes >= 0]]
    return pd.Series(text, index=column.index, dtype=object)


def respell_columns(given: pd.DataFrame, seen: dict[Any, pd.Series]) -> pd.DataFrame:
    """Write new rows' columns as those of a fit, which ``note_columns`` has seen."""
    given = given.copy(deep=False)
    for label, column in list(given.items()):
        if label not in seen:
            continue
        if not types.is_numeric_dtype(seen[label]):
            given[label] = _respell(column, seen[label])
        elif not types.is_numeric_dtype(column):
            given[label] = _as_numbers(column)
    return given


class Inner(NamedTuple):
    """A fitted clone, and ``note_columns`` of its X, or None if it got indicators."""

    estimator: Any
    columns: dict[Any, pd.Series] | None

    def arguments(self, X: Any, table: Table) -> Any:
        """Return the X that it is given for new rows."""
        if self.columns is None:
            return _with_indicators(table)
        given = _as_given(self.estimator, X, table)
        if self.columns and isinstance(given, pd.DataFrame):
            return respell_columns(given, self.columns)
        return given


def input_names(features: Any, table: Table) -> list[str]:
    """Name the columns of the X that an inner estimator was given."""
    is_frame = isinstance(features, pd.DataFrame)
    names = []
    for label in features.columns if is_frame else table.columns:
        name = label if isinstance(label, str) else f"x{label}"
        shares = None if is_frame else table.categories.get(label)
        if shares is None:
            names.append(name)
        else:
            names += indicator_names(name, shares)
    return names


def _check_regressor(estimator: Any) -> None:
    fits = hasattr(estimator, "get_params") and hasattr(estimator, "fit")
    # A StackingRegressor can lack predict until it is fitted.
    predicts = hasattr(estimator, "predict") or isinstance(estimator, RegressorMixin)
    if isinstance(estimator, type) or not (fits and predicts):
        raise ValueError(
            "estimator must be a scikit-learn regressor such as LinearRegression(). "
            "Pass a fitted spreg model as y, or wrap its class in SpregRegressor."
        )


def _explain_failure(error: Exception, estimator: Any, table: Table) -> None:
    """Raise an error that adds what in X may be at fault, if anything may."""
    name = type(estimator).__name__
    if _spatial_parts(estimator):
        gets_shapes = all(part.coords is None for part in _spatial_parts(estimator))
        # NumPy raises a TypeError when it is asked to make a number of a shape.
        is_of_types = isinstance(error, TypeError) and not isinstance(error, ValueError)
        if gets_shapes and is_of_types and not hasattr(estimator, "coords"):
            raise ValueError(
                f"This {name} failed ({error}). It holds a spatial estimator, so it "
                "gets the geometry column, which its other parts cannot read. Put the "
                "locations in two columns of X and name them in the coords= of the "
                "spatial one, or drop the geometry for those with a ColumnTransformer."
            ) from error
    elif not isinstance(estimator, Pipeline):  # whose first steps may mend any column
        try:
            table.features()
        except (TypeError, ValueError) as problem:
            raise type(problem)(f"{problem}\n{name} said: {error}") from error


def fit_clone(
    estimator: Any,
    X: Any,
    y: np.ndarray,
    table: Table,
    fit_params: dict[str, Any] | None = None,
    *,
    takes_classifiers: bool = False,
) -> tuple[Inner, Any]:
    """Return a fitted clone of an inner estimator, and the X that it was given."""
    _check_regressor(estimator)
    has_classes = isinstance(estimator, BaseEstimator) and is_classifier(estimator)
    if has_classes and not takes_classifiers:
        raise ValueError(
            f"{type(last_step(estimator)).__name__} is a classifier, whose errors are "
            "not continuous. Test it with CountScan or diagnose."
        )
    estimator = clone(estimator)
    columns = None
    if _needs_indicators(estimator, table):
        _warn_of_positions(estimator, table)
        features = _with_indicators(table)
    else:
        features = _as_given(estimator, X, table)
        # Ours match labels by themselves.
        columns = {} if hasattr(estimator, "coords") else note_columns(features)
    try:
        estimator.fit(features, y, **fit_params or {})
    except (TypeError, ValueError) as error:
        _explain_failure(error, estimator, table)
        raise
    return Inner(estimator, columns), features
