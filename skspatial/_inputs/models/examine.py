"""What a test examines: values, a fitted model, or the residuals of ``estimator=``."""

from typing import Any

import numpy as np

from skspatial._inputs.models.fitted import FittedModel
from skspatial._inputs.models.from_mgwr import from_mgwr, is_mgwr
from skspatial._inputs.models.from_sklearn import from_estimator
from skspatial._inputs.models.from_spreg import from_spreg, is_spreg_model
from skspatial._inputs.models.from_statsmodels import from_statsmodels, is_statsmodels
from skspatial._inputs.models.inner import arguments
from skspatial._inputs.models.matching import check_panel_order, match_cross_section
from skspatial._inputs.models.wrappers import is_ours, last_step
from skspatial._inputs.tables.table import Table, warn_copies


def is_model(y: Any) -> bool:
    """Tell a model from values. It may yet be one that ``examine`` refuses."""
    if hasattr(y, "__array__"):
        return False
    if hasattr(y, "fit"):  # pipelines and ensembles have a length
        return True
    return hasattr(y, "__dict__") and not hasattr(y, "__len__")


def _describe(model: Any) -> FittedModel:
    """Hand a model to its library's adapter, or refuse it by name."""
    if is_mgwr(model):  # first, since its models derive from spreg's classes
        return from_mgwr(model)
    if is_spreg_model(model):
        return from_spreg(model)
    if is_statsmodels(model):
        return from_statsmodels(model)
    if is_ours(model):
        return last_step(model).__skspatial_model__()
    name = type(model).__name__
    if hasattr(model, "get_params"):
        raise ValueError(
            f"y is a {name}, which keeps no residuals. Pass it as estimator= and the "
            "response as y, in a FrozenEstimator if it is not to be fitted again. Or "
            "pass its residuals as values."
        )
    raise ValueError(
        f"y is a {name}, and only the models of spreg, statsmodels, mgwr and skspatial "
        "can be read. Pass its residuals as values."
    )


def read_model(model: Any, table: Table) -> FittedModel:
    """Describe a fitted model in the order of X. A description is already in it."""
    if isinstance(model, FittedModel):
        return model
    described = _describe(model)
    name = f"the {described.name} model"
    if described.units is None:
        return described.take(match_cross_section(described, table, name))
    if "time" not in table.extras:
        raise ValueError(
            f"{described.name} is a panel model, which only the scans examine, with "
            "time=. Pass an X with a row for each unit in each period."
        )
    check_panel_order(described, table, name)
    return described


def _check_finite(model: FittedModel, table: Table) -> None:
    table.vector(model.innovations, f"The errors of the {model.name} model")


def _check_varies(model: FittedModel) -> None:
    rounding = 4 * np.finfo(float).eps * np.abs(model.y).max()
    if model.name is None:
        if np.ptp(model.y) <= rounding:
            raise ValueError("y is constant, so there is nothing to test.")
    elif np.ptp(model.innovations) <= 100 * rounding + 1e-11 * np.ptp(model.y):
        raise ValueError(
            f"The {model.source} are constant: the model fits y exactly, so there "
            "is nothing to test. Use a model with fewer parameters."
        )


def examine(
    X: Any,
    y: Any,
    table: Table,
    estimator: Any = None,
    held_out: np.random.Generator | None = None,
) -> FittedModel:
    """Return what ``fit(X, y)`` of a test examines; it is finite and not constant.

    ``table`` is X as it was read. ``held_out`` seeds the folds in which a non-linear
    ``estimator`` is judged; without it, its residuals are those of its own rows.
    """
    if is_model(y):
        if estimator is not None:
            raise ValueError(
                "y is a fitted model, and estimator= is set too. Pass the response as "
                "y, or leave estimator as None."
            )
        model = read_model(y, table)
    else:
        response = table.vector(y)
        if estimator is None or np.ptp(response) == 0:
            model = FittedModel(None, response, response, exact=True)
        else:
            model = from_estimator(estimator, X, response, table, held_out)
    if model.name is not None:
        _check_finite(model, table)
    _check_varies(model)
    if not isinstance(y, FittedModel):  # whoever described it has looked
        warn_copies(table, model.y)
    return model


def examine_new(X: Any, y: Any, table: Table, fitted: Any = None) -> np.ndarray:
    """Return the values that a test's ``score`` uses. ``fitted`` is not refitted."""
    if is_model(y):
        model = read_model(y, table)
        _check_finite(model, table)
        return model.innovations
    if fitted is None:
        return table.vector(y)
    predicted = fitted.predict(arguments(fitted, X, table))
    return table.vector(y) - np.ravel(predicted)
