"""The parameters, impacts and summary of a fitted ``SpregRegressor``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Table
from skspatial._summary import Summary, make_summary
from skspatial.lag._core import (
    Filter,
    Impacts,
    SlopePart,
    constant_rho_multipliers,
    parameter_names,
)


@dataclass(frozen=True)
class SpregResult:
    """A fitted spreg ``model``, and what is needed to read it.

    ``columns`` name what spreg was given as X: the first ``n_features`` are the user's.
    ``slope_positions`` locates their slopes in the betas, by (order of lag, column).
    ``rho`` is None if the model has no lag of y. ``weights`` is W as it was modelled.
    """

    model: Any
    rows: Table
    columns: list[str]
    n_features: int
    slope_positions: np.ndarray
    rho: float | None
    weights: sparse.csr_array | None
    residuals: np.ndarray


def parameter_table(result: SpregResult) -> pd.DataFrame:
    """Return spreg's estimates and tests. Some classes have no test of lambda."""
    model = result.model
    others = result.columns[result.n_features :]
    for order in range(1, len(result.slope_positions)):
        others += [f"{'W' * order} {name}" for name in result.columns]
    if result.rho is not None:
        others.append("rho")
    if hasattr(model, "e_filtered"):
        others.append("lambda")
    names = parameter_names(result.columns[: result.n_features], others)

    tests = getattr(model, "z_stat", None) or model.t_stat
    z, pvalues = np.array(tests, dtype=float).reshape(-1, 2).T
    columns = {
        "estimate": model.betas,
        "std_error": model.std_err,
        "z": z,
        "pvalue": pvalues,
    }
    # As Series, the shorter columns are filled with NaN.
    series = {name: pd.Series(np.ravel(values)) for name, values in columns.items()}
    return pd.DataFrame(series).set_axis(names)


def _is_stable(result: SpregResult) -> bool:
    """Tell whether a change in x dies away as it passes between neighbours."""
    if result.rho is None:
        return True
    return Filter(result.weights).admissible(np.full(len(result.rows), result.rho))


def average_impacts(result: SpregResult, *, std_errors: bool) -> pd.DataFrame:
    """Return the average impacts of the features, counting their lags."""
    if not _is_stable(result):
        raise ValueError(
            f"rho is {result.rho:.3g}, so effects grow without limit and there are no "
            "impacts. Reconsider w and the features."
        )
    positions = result.slope_positions
    slopes = []
    for column, name in enumerate(result.columns[: result.n_features]):
        own = positions[:, column]
        slopes.append(
            (name, [SlopePart(position, lag) for lag, position in enumerate(own)])
        )
    n_lags = len(positions) - 1
    impacts = Impacts(
        slopes=slopes,
        multipliers=constant_rho_multipliers(
            len(result.rows), result.weights, result.rho, n_lags
        ),
        total="sent",
        estimates=np.ravel(result.model.betas),
        covariance=np.asarray(result.model.vm) if std_errors else None,
        rho_positions=[] if result.rho is None else [1 + positions.size],
    )
    return impacts.averages()


def summarize(result: SpregResult) -> Summary:
    """Report the estimates, and the impacts if they differ from the slopes."""
    facts = {
        "Rows": len(result.residuals),
        "Innovation RMSE": float(np.sqrt(np.mean(result.residuals**2))),
    }
    tables = {"Parameters": parameter_table(result).drop(columns="z")}
    spills_over = result.rho is not None or len(result.slope_positions) > 1
    if spills_over and result.n_features and _is_stable(result):
        tables["Average impacts"] = average_impacts(result, std_errors=True)
    return make_summary(f"spreg.{type(result.model).__name__}", facts, tables)
