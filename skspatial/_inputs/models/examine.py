"""What a test examines: values, a fitted model, or the residuals of ``estimator=``."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from skspatial._inputs.models import counts
from skspatial._inputs.models.estimates import Estimates
from skspatial._inputs.models.fitted import CountModel, FittedModel, PanelModel
from skspatial._inputs.models.from_glm import law_of
from skspatial._inputs.models.from_mgwr import from_mgwr, is_mgwr
from skspatial._inputs.models.from_sklearn import from_estimator
from skspatial._inputs.models.from_spreg import (
    from_spreg,
    is_spreg_model,
    spreg_estimates,
)
from skspatial._inputs.models.from_statsmodels import (
    from_statsmodels,
    is_statsmodels,
    statsmodels_estimates,
)
from skspatial._inputs.models.inner import Inner
from skspatial._inputs.models.pairing import check_panel_order, match_cross_section
from skspatial._inputs.models.wrappers import is_ours, last_step
from skspatial._inputs.tables.table import Table, refuse_copies


def is_model(y: Any) -> bool:
    """Tell a model from values. It may yet be one that ``examine`` refuses."""
    if hasattr(y, "__array__"):
        return False
    if hasattr(y, "fit"):  # pipelines and ensembles have a length
        return True
    return hasattr(y, "__dict__") and not hasattr(y, "__len__")


def describe_model(model: Any) -> FittedModel | CountModel:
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
    if hasattr(model, "classes_"):
        raise ValueError(
            f"y is a {name}, which keeps no residuals. Give it to CountScan or "
            "diagnose as the estimator, with the classes as y."
        )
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


def read_estimates(model: Any) -> Estimates:
    """Have a model's adapter list its parameters. A pipeline stands for its end."""
    step = last_step(model)
    if hasattr(step, "__skspatial_estimates__"):
        return step.__skspatial_estimates__()
    if is_spreg_model(step) and not is_mgwr(step) and hasattr(step, "vm"):
        return spreg_estimates(step)
    if is_statsmodels(step) and hasattr(step, "params"):
        return statsmodels_estimates(step)
    raise ValueError(
        f"A {type(step).__name__} has no one table of estimates. Pass a fitted "
        "regression of spreg, of statsmodels or of skspatial that has one."
    )


def read_model(model: Any, table: Table) -> FittedModel | CountModel:
    """Describe a fitted model in the order of X. A description is already in it."""
    if isinstance(model, FittedModel | CountModel):
        return model
    described = describe_model(model)
    name = f"the {described.name} model"
    if not isinstance(described, PanelModel):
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


def _refuse_both(estimator: Any) -> None:
    if estimator is not None:
        raise ValueError(
            "y is a fitted model, and estimator= is set too. Pass the response as y, "
            "or leave estimator as None."
        )


def _read_continuous(y: Any, table: Table) -> FittedModel:
    model = read_model(y, table)
    if isinstance(model, CountModel):
        raise ValueError(
            f"y is a {model.name}, and the residuals of counts or classes are not "
            "continuous. Test it with CountScan or diagnose."
        )
    return model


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
        _refuse_both(estimator)
        model = _read_continuous(y, table)
    else:
        response = table.vector(y)
        if estimator is None or np.ptp(response) == 0:
            model = FittedModel(None, response, response, exact=True)
        else:
            if counts.models_counts(estimator) and not is_classifier(estimator):
                raise ValueError(
                    "The residuals of a model of counts are far from exchangeable, and "
                    "throw up false clusters. Give CountScan the counts and their "
                    "exposure."
                )
            model = from_estimator(estimator, X, response, table, held_out)
    if model.name is not None:
        _check_finite(model, table)
    _check_varies(model)
    if not isinstance(y, FittedModel):  # whoever described it has looked
        refuse_copies(table, model.y)
    return model


def examine_new(X: Any, y: Any, table: Table, inner: Inner) -> np.ndarray:
    """Return the values that a test's ``score`` uses. ``inner`` is not refitted."""
    if is_model(y):
        model = _read_continuous(y, table)
        _check_finite(model, table)
        return model.innovations
    if inner.estimator is None:
        return table.vector(y)
    predicted = inner.estimator.predict(inner.arguments(X, table))
    return table.vector(y) - np.ravel(predicted)


def examine_counts(
    X: Any,
    y: Any,
    table: Table,
    estimator: Any,
    at_risk: dict[str, Any],
    held_out: np.random.Generator,
) -> CountModel:
    """Return what a test of counts examines. ``at_risk`` has the exposure and trials.

    ``held_out`` seeds the folds of a flexible ``estimator``.
    """
    if is_model(y):
        _refuse_both(estimator)
        if any(given is not None for given in at_risk.values()):
            raise ValueError(
                "A fitted model has its own exposure or trials. Pass none."
            )
        model = read_model(y, table)
        if not isinstance(model, CountModel):
            raise ValueError(
                f"The {model.name} model is not one of counts or classes. Test it with "
                "NormalScan."
            )
        return model
    if y is None:
        table.vector(y)  # which refuses it as scikit-learn does
    if estimator is None:
        return counts.from_counts(y, table, **at_risk)
    return counts.from_count_estimator(estimator, X, y, table, at_risk, held_out)


def is_of_counts(y: Any, estimator: Any) -> bool:
    """Tell whether y is a model of counts or classes, or the response of one."""
    if is_model(y):
        return law_of(y) is not None
    return counts.models_counts(estimator)
