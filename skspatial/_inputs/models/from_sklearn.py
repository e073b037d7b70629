"""Describe a scikit-learn regressor, ours or another's, by fitting a clone."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, TargetEncoder

from skspatial._inputs.models.fitted import FittedModel, with_constant
from skspatial._inputs.tables.table import Table

_ENCODERS = ColumnTransformer, OneHotEncoder, OrdinalEncoder, TargetEncoder


def last_step(fitted: Any) -> Any:
    """Unwrap searches and pipelines."""
    fitted = getattr(fitted, "best_estimator_", fitted)
    return last_step(fitted[-1]) if isinstance(fitted, Pipeline) else fitted


def is_ours(model: Any) -> bool:
    """Tell whether a regressor, or the last step of one, describes itself."""
    return hasattr(last_step(model), "__skspatial_model__")


def arguments(estimator: Any, X: Any, table: Table) -> Any:
    """Return the X that an inner estimator is given."""
    parts = [estimator, *estimator.get_params().values()]
    spatial = [
        part for part in parts if hasattr(part, "coords") and hasattr(part, "fit")
    ]
    if any(part.coords is not None for part in spatial):
        return X
    if spatial:
        frame = table.with_extras(table.columns)
        if table.locations is not None:
            frame["geometry"] = table.locations.geometry().array
        return frame if table.labelled or table.locations is not None else X
    if table.columns.shape[1] == 0:
        return np.ones((len(table), 1))
    if table.categories and not any(
        isinstance(part, _ENCODERS) or hasattr(part, "categorical_features")
        for part in parts
    ):
        return table.features()
    if isinstance(X, np.ndarray | list):
        return table.columns.infer_objects().to_numpy()
    return table.columns


def _last_input(fitted: Any, features: Any) -> Any:
    fitted = getattr(fitted, "best_estimator_", fitted)
    if not isinstance(fitted, Pipeline):
        return features
    if len(fitted) > 1:
        features = fitted[:-1].transform(features)
    return _last_input(fitted[-1], features)


def _linear_design(
    fitted: Any, features: Any, predicted: np.ndarray
) -> np.ndarray | None:
    """Return the design, if the last step's predictions are linear in it."""
    step = last_step(fitted)
    if not hasattr(step, "coef_") or not hasattr(step, "intercept_"):
        return None
    columns = _last_input(fitted, features)
    columns = columns.toarray() if sparse.issparse(columns) else columns
    design = np.asarray(columns, dtype=float)
    if design.shape[1] != np.size(step.coef_):
        return None
    linear = design @ np.ravel(step.coef_) + step.intercept_
    if not np.allclose(linear, predicted, atol=1e-4 * np.abs(predicted).max()):
        return None
    return with_constant(design) if getattr(step, "fit_intercept", True) else design


def random_folds(
    table: Table, y: np.ndarray, generator: np.random.Generator, count: int = 5
) -> PredefinedSplit:
    """Deal the rows out at random, in a way that does not depend on their order."""
    keys = [y] if table.locations is None else [y, *table.locations.xy.T]
    fold = np.empty(len(y), dtype=int)
    fold[np.lexsort(keys)] = generator.permutation(len(y)) % count
    return PredefinedSplit(fold)


def fit_clone(estimator: Any, X: Any, y: np.ndarray, table: Table) -> tuple[Any, Any]:
    """Return a fitted clone, and the X that it was given."""
    if not all(hasattr(estimator, name) for name in ("get_params", "fit", "predict")):
        raise ValueError(
            "estimator must be a scikit-learn regressor such as LinearRegression(). "
            "Pass a fitted spreg model as y, or wrap its class in SpregRegressor."
        )
    features = arguments(estimator, X, table)
    try:
        fitted = clone(estimator).fit(features, y)
    except (TypeError, ValueError):
        if not isinstance(estimator, Pipeline) and not is_ours(estimator):
            table.features()  # names the column at fault, if one is
        raise
    return fitted, features


def from_estimator(
    estimator: Any,
    X: Any,
    y: np.ndarray,
    table: Table,
    held_out: np.random.Generator | None = None,
) -> FittedModel:
    """Fit a clone. Given ``held_out``, a non-linear one is judged out of fold."""
    fitted, features = fit_clone(estimator, X, y, table)
    step = last_step(fitted)
    if is_ours(step):
        return replace(step.__skspatial_model__(), estimator=fitted)
    predicted = table.vector(np.asarray(fitted.predict(features)), "The prediction")
    design = _linear_design(fitted, features, predicted)
    if design is None and held_out is not None:
        folds = random_folds(table, y, held_out)
        predicted = np.ravel(cross_val_predict(estimator, features, y, cv=folds))
    return FittedModel(
        type(step).__name__,
        y - predicted,
        y,
        exogenous=design,
        design=design,
        exact=design is not None,
        estimator=fitted,
        held_out=design is None and held_out is not None,
    )
