"""What a test examines: values, a fitted model, or the residuals of ``estimator=``."""

from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs.models.fitted import FittedModel
from skspatial._inputs.models.from_sklearn import (
    arguments,
    from_estimator,
    is_ours,
    last_step,
)
from skspatial._inputs.models.from_spreg import from_spreg, is_spreg_model
from skspatial._inputs.models.from_statsmodels import from_statsmodels, is_statsmodels
from skspatial._inputs.models.matching import match_model
from skspatial._inputs.tables.table import Table


def is_model(y: Any) -> bool:
    """Tell a fitted model that can be examined from values."""
    ours = isinstance(y, FittedModel) or is_ours(y)
    return ours or is_spreg_model(y) or is_statsmodels(y)


def read_model(model: Any, table: Table) -> FittedModel:
    """Describe a fitted model in the order of X. A description is already in it."""
    if isinstance(model, FittedModel):
        return model
    if is_spreg_model(model):
        found = from_spreg(model)
    elif is_statsmodels(model):
        found = from_statsmodels(model)
    else:
        found = last_step(model).__skspatial_model__()
    name = f"the {found.name} model"
    if found.units is not None:
        if "time" not in table.extras:
            raise ValueError(
                f"{found.name} is a panel model, which only the scans examine, with "
                "time=. Pass an X with a row for each unit in each period."
            )
        match_model(None, pd.DataFrame(index=range(len(found.y))), table, name)
        return found
    found = found.take(match_model(found.labels, found.variables(), table, name))
    table.vector(found.innovations, f"The errors of {name}")
    return found


def _check_varies(model: FittedModel) -> None:
    noise = 4 * np.finfo(float).eps * np.abs(model.y).max()
    if model.name is None:
        if np.ptp(model.y) <= noise:
            raise ValueError("y is constant, so there is nothing to test.")
    elif np.ptp(model.innovations) <= 100 * noise + 1e-11 * np.ptp(model.y):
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
    """Return what ``fit(X, y)`` of a test examines; it is finite and not constant."""
    if is_model(y):
        if estimator is not None:
            raise ValueError(
                "y is a fitted model, and estimator= is set too. Pass the response as "
                "y, or leave estimator as None."
            )
        model = read_model(y, table)
    elif hasattr(y, "fit"):
        raise ValueError(
            f"y is a {type(y).__name__}, which keeps no residuals. Pass it as "
            "estimator= and the response as y."
        )
    else:
        response = table.vector(y)
        model = FittedModel(None, response, response, exact=True)
        if estimator is not None and np.ptp(response) > 0:
            model = from_estimator(estimator, X, response, table, held_out)
    _check_varies(model)
    return model


def examine_new(X: Any, y: Any, table: Table, fitted: Any = None) -> np.ndarray:
    """Return the values that ``score`` uses; ``fitted`` is not refitted."""
    if is_model(y):
        return read_model(y, table).innovations
    if fitted is None:
        return table.vector(y)
    return table.vector(y) - np.ravel(fitted.predict(arguments(fitted, X, table)))
