"""What a test examines: values, a fitted model, or the residuals of ``estimator=``.

A fitted model's rows are paired with those of X by the rules of ``rows.identity``.
"""

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from skspatial._inputs.models.counts import (
    from_count_estimator,
    from_counts,
    from_fitted_estimator,
    models_counts,
)
from skspatial._inputs.models.estimates import Estimates
from skspatial._inputs.models.fitted import (
    CountModel,
    Examined,
    FittedModel,
    within_units,
)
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
from skspatial._inputs.models.inner import arguments
from skspatial._inputs.models.wrappers import is_ours, last_step
from skspatial._inputs.rows import evidence
from skspatial._inputs.rows.identity import (
    has_real_labels,
    odd_ones,
    one_to_one,
    rows_by_label,
)
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.table import Table, refuse_copies

# Columns with fewer distinct values than this can hold the same ones by chance.
_VARIED = 10
# A column and its transform, such as its logarithm, are more correlated than this.
_LEAST_CORRELATION = 0.3


def _explain_left_out_rows(model: Examined, table: Table, name: str) -> None:
    """Refuse an X that still has the rows which the fit went without."""
    if len(table) <= len(model.y):
        return
    found = rows_by_label(model.labels, table.labels, name)
    if model.left_out:
        cause = f"It dropped {model.left_out}."
    elif found is not None and (found >= 0).sum() == len(model.y):
        cause = "It was fitted on fewer, or dropped rows with missing values."
    else:
        return
    if found is not None:
        cause += f" {odd_ones(model.labels, table.index, found, name)}"
    raise ValueError(
        f"{name} has {len(model.y)} rows and X has {len(table)}: the lengths are "
        f"inconsistent. {cause} Leave those rows out of X too."
    )


def _refuse_order(columns: list[str], name: str) -> NoReturn:
    raise ValueError(
        f"X seems to be in another order than the rows of {name}: its columns "
        f"{list_some(columns)} do not line up with the model's. They share no labels, "
        "so only their order can pair them. Pass X in the order of the fit or, if "
        "those columns are other variables, leave them out."
    )


def match_cross_section(model: Examined, table: Table, name: str) -> np.ndarray:
    """Return the model's row for each of X's. ``name`` is the model's, for messages."""
    _explain_left_out_rows(model, table, name)
    found = one_to_one(model.labels, len(model.y), table.labels, len(table), name)
    if has_real_labels(model.labels) and has_real_labels(table.labels):
        assert found is not None
        if (found < 0).any():
            raise ValueError(
                f"The index of X does not match the rows of {name}. "
                f"{odd_ones(model.labels, table.index, found, name)} Pass the rows "
                "that it was fitted on, under the same labels."
            )
        return found
    if found is None or (found < 0).any():
        found = np.arange(len(table))
    odd = evidence.reordered_columns(model.variables().iloc[found], table.numbers())
    if odd:
        _refuse_order(odd, name)
    return found


def _changes(frame: pd.DataFrame, n_periods: int) -> list[tuple[object, np.ndarray]]:
    """Return the columns less their unit and period means, with a variance of one.

    This is the same whether a model kept its variables as they were given, or took out
    some or all of those means. Columns with nothing left are dropped.
    """
    changes = []
    for label, column in frame.items():
        values = column.to_numpy(dtype=float)
        by_period = within_units(values, n_periods).reshape(n_periods, -1)
        rest = (by_period - by_period.mean(axis=1, keepdims=True)).ravel()
        if rest.std() > 1e-9 * np.abs(values).max():
            changes.append((label, rest / rest.std()))
    return changes


def _is_reordering(label: object, ours: np.ndarray, variables: list) -> bool:
    """Tell whether a column of X is one of the model's variables, in another order."""
    if any(np.allclose(ours, theirs, atol=1e-4) for _, theirs in variables):
        return False
    ascending = np.sort(ours)
    varied = 1 + np.count_nonzero(np.diff(ascending) > 1e-6) >= _VARIED
    for their_label, theirs in variables:
        same_values = np.allclose(ascending, np.sort(theirs), atol=1e-4)
        same_name = isinstance(label, str) and label == their_label
        if same_values and (varied or same_name):
            return True
        if same_name and abs(np.mean(ours * theirs)) < _LEAST_CORRELATION:
            return True
    return False


def check_panel_order(model: FittedModel, table: Table, name: str) -> None:
    """Refuse an X that holds a panel model's variables in another order."""
    assert model.units is not None
    one_to_one(None, len(model.y), table.labels, len(table), name)
    n_units = model.units.max() + 1
    n_periods = len(model.y) // n_units
    numbers = table.numbers()
    variables = _changes(model.variables(), n_periods)

    # spreg takes any rows to come period by period, so such a fit is itself wrong.
    unit_by_unit = np.arange(len(table)).reshape(n_periods, n_units).T.ravel()
    for label, ours in _changes(numbers.iloc[unit_by_unit], n_periods):
        if any(np.allclose(ours, theirs, atol=1e-4) for _, theirs in variables):
            raise ValueError(
                f"X is in another order than the rows of {name}: its column {label!r} "
                "lines up with the model's only if its periods and units change "
                "places. spreg needs every unit in the first period, then the same "
                "units in the second, and so on. Sort the data so, for the fit too."
            )

    odd = [
        str(label)
        for label, ours in _changes(numbers, n_periods)
        if _is_reordering(label, ours, variables)
    ]
    if not odd:
        # Pooled and random effects models keep their variables, also those that never
        # change. Other models keep only the names, so names are no evidence here.
        unnamed = pd.DataFrame(model.variables().to_numpy())
        odd = evidence.reordered_columns(unnamed, numbers)
    if odd:
        _refuse_order(odd, name)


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
    if isinstance(described, CountModel) or described.units is None:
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
            if models_counts(estimator) and not is_classifier(estimator):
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


def examine_new(X: Any, y: Any, table: Table, fitted: Any = None) -> np.ndarray:
    """Return the values that a test's ``score`` uses. ``fitted`` is not refitted."""
    if is_model(y):
        model = _read_continuous(y, table)
        _check_finite(model, table)
        return model.innovations
    if fitted is None:
        return table.vector(y)
    predicted = fitted.predict(arguments(fitted, X, table))
    return table.vector(y) - np.ravel(predicted)


def examine_counts(
    X: Any,
    y: Any,
    table: Table,
    estimator: Any,
    at_risk: dict[str, Any],
    held_out: np.random.Generator | None,
) -> CountModel:
    """Return what a test of counts examines. ``at_risk`` has the exposure and trials.

    ``held_out`` seeds the folds of a flexible ``estimator``. With None, the estimator
    is fitted already.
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
        return from_counts(y, table, **at_risk)
    if held_out is None:
        return from_fitted_estimator(estimator, X, y, table, at_risk)
    return from_count_estimator(estimator, X, y, table, at_risk, held_out)


def is_of_counts(y: Any, estimator: Any) -> bool:
    """Tell whether y is a model of counts or classes, or the response of one."""
    if is_model(y):
        return law_of(y) is not None
    return models_counts(estimator)
