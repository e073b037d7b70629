"""What a test examines: values, a fitted model, or the residuals of ``estimator=``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skspatial._inputs import spreg_models
from skspatial._inputs.columns import as_matrix
from skspatial._inputs.spreg_models import is_spreg_model
from skspatial._inputs.table import Table


@dataclass(frozen=True)
class Examined:
    """The values to test, in X's order.

    Attributes
    ----------
    source : str
        What they are, for summaries.
    design : ndarray of shape (n, p) or None
        The regressors behind them, with the constant. It may be rank deficient.
    exact : bool
        Whether they are plain values or the residuals of a linear model, for which
        normal theory given the design is exact.
    estimator : estimator or None
        The fitted clone of ``estimator=``.
    """

    values: np.ndarray
    source: str = "values"
    design: np.ndarray | None = None
    exact: bool = True
    estimator: Any = None


def column_basis(design: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span a design, whatever its units and rank."""
    if not design.shape[1]:
        return design
    constant = (np.ptp(design, axis=0) == 0) & (design[0] != 0)
    if constant.any():
        design = np.where(constant, 1.0, design - design.mean(axis=0))
    norms = np.linalg.norm(design, axis=0)
    scaled = design[:, norms > 0] / norms[norms > 0]
    vectors, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    return vectors[:, singular > 1e-10]


def _is_ours(model: Any) -> bool:
    return hasattr(model, "_null_design")


def model_order(model: Any, table: Table) -> np.ndarray:
    """Return the fitted model's row for each row of the table."""
    if is_spreg_model(model):
        return np.arange(len(table))
    check_is_fitted(model, "residuals_")
    order = np.arange(len(model.residuals_))
    if model._rows["labelled"]:
        order = pd.Series(order, index=model._rows["index"])
    return table.vector(order, f"The {type(model).__name__} model").astype(int)


def _from_model(model: Any, table: Table) -> Examined:
    name = type(model).__name__
    if is_spreg_model(model):
        values = table.vector(spreg_models.innovations(model), f"The {name} model")
        exact = spreg_models.is_least_squares(model)
        source = f"{'residuals' if exact else 'innovations'} of {name}"
        return Examined(values, source, spreg_models.design(model), exact)
    order = model_order(model, table)
    inner = getattr(model, "model_", None)
    exact = is_spreg_model(inner) and spreg_models.is_least_squares(inner)
    design = model._null_design()
    return Examined(
        np.asarray(model.residuals_, dtype=float)[order],
        f"innovations of {name}",
        None if design is None else design[order],
        exact,
    )


def _arguments(estimator: Any, X: Any, table: Table) -> Any:
    """Return the X that an inner estimator is given."""
    parts = [estimator, *estimator.get_params().values()]
    spatial = [part for part in parts if hasattr(part, "coords")]
    if any(part.coords is not None for part in spatial):
        return X
    if spatial:
        frame = table.columns.copy()
        if table.locations is not None:
            frame["geometry"] = table.locations.geometry().array
        return frame if table.labelled or table.locations is not None else X
    if table.columns.shape[1] == 0:
        return np.ones((len(table), 1))
    if isinstance(X, pd.DataFrame):
        return table.columns
    return table.columns.infer_objects().to_numpy()


def _final_step(fitted: Any, features: Any) -> tuple[Any, Any]:
    """Unwrap searches and pipelines, and return the last step with its input."""
    fitted = getattr(fitted, "best_estimator_", fitted)
    if not isinstance(fitted, Pipeline):
        return fitted, features
    if len(fitted) > 1:
        features = fitted[:-1].transform(features)
    return _final_step(fitted[-1], features)


def _linear_design(
    step: Any, features: Any, predicted: np.ndarray
) -> np.ndarray | None:
    """Return the design, if the step's predictions are linear in it."""
    if not hasattr(step, "coef_") or not hasattr(step, "intercept_"):
        return None
    columns = features.toarray() if sparse.issparse(features) else features
    design = np.asarray(columns, dtype=float)
    if design.shape[1] != np.size(step.coef_):
        return None
    linear = design @ np.ravel(step.coef_) + step.intercept_
    if not np.allclose(linear, predicted, atol=1e-4 * np.abs(predicted).max()):
        return None
    if getattr(step, "fit_intercept", True):
        design = np.column_stack([np.ones(len(design)), design])
    return design


def _from_estimator(estimator: Any, X: Any, y: np.ndarray, table: Table) -> Examined:
    if not all(hasattr(estimator, name) for name in ("get_params", "fit", "predict")):
        raise ValueError(
            "estimator must be a scikit-learn regressor such as LinearRegression(). "
            "Pass a fitted spreg model as y, or wrap its class in SpregRegressor."
        )
    features = _arguments(estimator, X, table)
    try:
        fitted = clone(estimator).fit(features, y)
    except (TypeError, ValueError):
        if not isinstance(estimator, Pipeline) and not _is_ours(estimator):
            as_matrix(table.columns)  # names the column at fault, if one is
        raise
    step, inner = _final_step(fitted, features)
    if _is_ours(step):
        found = _from_model(step, Table(table.columns, False, None))
        values, source, design = found.values, found.source, found.design
        exact = found.exact
    else:
        predicted = table.vector(np.asarray(fitted.predict(features)), "The prediction")
        values, source = y - predicted, f"residuals of {type(step).__name__}"
        design = _linear_design(step, inner, predicted)
        exact = design is not None
    return Examined(values, source, design, exact, fitted)


def _is_model(y: Any) -> bool:
    return is_spreg_model(y) or _is_ours(y)


def examine(X: Any, y: Any, table: Table, estimator: Any = None) -> Examined:
    """Return what ``fit(X, y)`` of a test examines; it is finite and not constant."""
    if _is_model(y):
        if estimator is not None:
            raise ValueError(
                "y is a fitted model, and estimator= is set too. Pass the response as "
                "y, or leave estimator as None."
            )
        examined = _from_model(y, table)
        response = np.asarray(getattr(y, "y", examined.values), dtype=float)
    elif hasattr(y, "fit"):
        raise ValueError(
            f"y is a {type(y).__name__}, which keeps no residuals. Pass it as "
            "estimator= and the response as y."
        )
    else:
        response = table.vector(y)
        examined = Examined(response)
        if estimator is not None and np.ptp(response) > 0:
            examined = _from_estimator(estimator, X, response, table)
    noise = 4 * np.finfo(float).eps * np.abs(response).max()
    if examined.source == "values":
        if np.ptp(response) <= noise:
            raise ValueError("y is constant, so there is nothing to test.")
    elif np.ptp(examined.values) <= 100 * noise + 1e-11 * np.ptp(response):
        raise ValueError(
            f"The {examined.source} are constant: the model fits y exactly, so there "
            "is nothing to test. Use a model with fewer parameters."
        )
    return examined


def examine_new(X: Any, y: Any, table: Table, fitted: Any = None) -> np.ndarray:
    """Return the values that ``score`` uses; ``fitted`` is not refitted."""
    if _is_model(y):
        return _from_model(y, table).values
    if fitted is None:
        return table.vector(y)
    return table.vector(y) - np.ravel(fitted.predict(_arguments(fitted, X, table)))
