"""The parameters, impacts and summary of a fitted ``SpregRegressor``."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skspatial._inputs import Estimates, Role, from_params
from skspatial._inputs.models.estimates import lag_name
from skspatial._report.summary import Summary, make_summary
from skspatial.lag._core import (
    Impacts,
    SlopePart,
    constant_rho_multipliers,
    make_filter,
    parameter_names,
)

if TYPE_CHECKING:
    from skspatial.workflow._spreg.estimator import SpregRegressor


def _rho(model: "SpregRegressor") -> float | None:
    """Return rho, or None if the model has no lag of y."""
    return model.rho_ if hasattr(model.model_, "rho") else None


def parameter_table(model: "SpregRegressor") -> pd.DataFrame:
    """Return spreg's estimates and tests. Some classes have no test of lambda."""
    fit = model.model_
    columns = model._column_names()
    n_features = len(model.coef_)
    others = columns[n_features:]
    for order in range(1, len(model._slope_positions())):
        others += [f"{'W' * order} {name}" for name in columns]
    if _rho(model) is not None:
        others.append("rho")
    if hasattr(fit, "e_filtered"):
        others.append("lambda")
    names = parameter_names(columns[:n_features], others)

    tests = getattr(fit, "z_stat", None) or fit.t_stat
    z, pvalues = np.array(tests, dtype=float).reshape(-1, 2).T
    table = {
        "estimate": fit.betas,
        "std_error": fit.std_err,
        "z": z,
        "pvalue": pvalues,
    }
    # As Series, the shorter columns are filled with NaN.
    series = {name: pd.Series(np.ravel(values)) for name, values in table.items()}
    return pd.DataFrame(series).set_axis(names)


def list_estimates(model: "SpregRegressor") -> Estimates:
    """Give each row of ``params_`` its role, and name the lags as spreg does."""
    params = parameter_table(model)
    columns = model._column_names()
    n_features = len(model.coef_)
    positions = model._slope_positions()
    others = [(name, Role.OTHER) for name in columns[n_features:]]
    for order in range(1, len(positions)):
        others += [(lag_name(name, order), Role.LAG_OF_FEATURE) for name in columns]
    others += [(name, Role.DEPENDENCE) for name in params.index[1 + positions.size :]]
    parameters = from_params(params, columns[:n_features], others)
    return Estimates(parameters, getattr(model, "loglik_", np.nan))


def _is_stable(model: "SpregRegressor") -> bool:
    """Tell whether a change in x dies away as it passes between neighbours."""
    if _rho(model) is None:
        return True
    rho = np.full(len(model.residuals_), _rho(model))
    return make_filter(model._weights()).admissible(rho)


def average_impacts(model: "SpregRegressor", *, std_errors: bool) -> pd.DataFrame:
    """Return the average impacts of the features, counting their lags."""
    if not _is_stable(model):
        raise ValueError(
            f"rho is {_rho(model):.3g}, so effects grow without limit and there are no "
            "impacts. Reconsider w and the features."
        )
    positions = model._slope_positions()
    slopes = []
    for column, name in enumerate(model._names()):
        own = positions[:, column]
        slopes.append(
            (name, [SlopePart(position, lag) for lag, position in enumerate(own)])
        )
    n_lags = len(positions) - 1
    impacts = Impacts(
        slopes=slopes,
        multipliers=constant_rho_multipliers(
            len(model.residuals_), model._weights(), _rho(model), n_lags
        ),
        total="sent",
        estimates=np.ravel(model.model_.betas),
        covariance=np.asarray(model.model_.vm) if std_errors else None,
        rho_positions=[] if _rho(model) is None else [1 + positions.size],
    )
    return impacts.averages()


def summarize(model: "SpregRegressor") -> Summary:
    """Report the estimates, and the impacts if they differ from the slopes."""
    facts = {
        "Rows": len(model.residuals_),
        "Innovation RMSE": float(np.sqrt(np.mean(model.residuals_**2))),
    }
    tables = {"Parameters": parameter_table(model).drop(columns="z")}
    spills_over = _rho(model) is not None or len(model._slope_positions()) > 1
    if spills_over and len(model.coef_) and _is_stable(model):
        tables["Average impacts"] = average_impacts(model, std_errors=True)
    return make_summary(f"spreg.{type(model.model_).__name__}", facts, tables)
