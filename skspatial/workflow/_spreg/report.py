"""The parameters, impacts and summary of a fitted ``SpregRegressor``."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Estimates, Role, from_params
from skspatial._inputs.models.estimates import lag_name
from skspatial._inputs.models.from_spreg import has_robust_errors
from skspatial._report.summary import Summary, make_summary
from skspatial.lag._core import parameter_names
from skspatial.workflow._impacts import impacts_of


class SpregResult(NamedTuple):
    """spreg's own ``fit``, and the ``columns`` that it got, the ``features`` first.

    ``positions`` locates their slopes in its betas, with a row for each order of lag.
    ``rho`` is None if the model has no lag of y.
    """

    fit: Any
    features: list[str]
    columns: list[str]
    positions: np.ndarray
    weights: sparse.csr_array | None
    rho: float | None
    residuals: np.ndarray


def parameter_table(result: SpregResult) -> pd.DataFrame:
    """Return spreg's estimates and tests. Some classes have no test of lambda."""
    fit = result.fit
    columns = result.columns
    n_features = len(result.features)
    others = columns[n_features:]
    for order in range(1, len(result.positions)):
        others += [f"{'W' * order} {name}" for name in columns]
    if result.rho is not None:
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


def list_estimates(result: SpregResult, loglik: float = np.nan) -> Estimates:
    """Give each row of ``params_`` its role, and name the lags as spreg does."""
    params = parameter_table(result)
    columns = result.columns
    n_features = len(result.features)
    positions = result.positions
    others = [(name, Role.OTHER) for name in columns[n_features:]]
    for order in range(1, len(positions)):
        others += [(lag_name(name, order), Role.LAG_OF_FEATURE) for name in columns]
    others += [(name, Role.DEPENDENCE) for name in params.index[1 + positions.size :]]
    parameters = from_params(params, columns[:n_features], others)
    return Estimates(
        parameters,
        loglik,
        slopes=dict(zip(result.features, positions.T.tolist(), strict=False)),
        covariance=np.asarray(result.fit.vm),
        robust=has_robust_errors(result.fit),
    )


def summarize(result: SpregResult, weights: str) -> Summary:
    """Report the estimates, and the impacts if they differ from the slopes."""
    facts = {
        "Rows": len(result.residuals),
        "Weights": weights,
        "Innovation RMSE": float(np.sqrt(np.mean(result.residuals**2))),
    }
    tables = {"Parameters": parameter_table(result).drop(columns="z")}
    spills_over = result.rho is not None or len(result.positions) > 1
    if spills_over and len(result.features):
        impacts = impacts_of(list_estimates(result), result.weights)
        if impacts is not None:
            tables["Average impacts"] = impacts
    return make_summary(f"spreg.{type(result.fit).__name__}", facts, tables)
