"""The impacts, frame, maps and summary of a fitted ``ClusterRegression``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Table, check_option
from skspatial._summary import Summary, make_summary
from skspatial.lag._cluster.design import Regressors, slope_parts
from skspatial.lag._cluster.stages import DEPENDENCES
from skspatial.lag._cluster.tables import Estimates
from skspatial.lag._core import Impacts, constant_rho_multipliers, explain_status

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class ClusterResult:
    """A fitted model. Most fields are the estimator's attributes of like name.

    ``added`` describes the columns of ``exogenous`` that follow the features, ``std``
    is the deviation of each row's e, and ``weights`` is W as it was modelled.
    """

    rows: Table
    dependence: str | None
    weights: sparse.csr_array | None
    regressors: Regressors
    added: pd.DataFrame
    exogenous: np.ndarray
    estimates: Estimates
    rho: float
    variances: pd.Series
    tests: pd.DataFrame
    mean_labels: np.ndarray
    variance_labels: np.ndarray
    std: np.ndarray
    residuals: np.ndarray
    loglik: float
    aic: float
    status: str


class _Map(NamedTuple):
    """A kind of map: its column of ``row_frame``, its words and its neutral value."""

    column: str
    title: str
    label: str
    center: float | None


_MAPS = {
    "mean": _Map(
        "group_effect",
        "What the mean groups add to y",
        "difference from the average row",
        0,
    ),
    "variance": _Map("std", "Spread of the errors", "standard deviation", None),
    "residuals": _Map(
        "residual", "Errors of ClusterRegression", "y less its prediction", 0
    ),
}


def impacts(result: ClusterResult, *, std_errors: bool, robust: bool) -> Impacts:
    """Return the features' impacts, with plain errors, robust ones or none."""
    rho = None
    rho_positions = []
    if DEPENDENCES[result.dependence].has_lag:
        rho = result.rho
        rho_positions = [result.exogenous.shape[1]]  # rho follows the design's columns
    covariance = None
    if std_errors:
        estimates = result.estimates
        covariance = estimates.robust_covariance if robust else estimates.covariance
    return Impacts(
        slopes=[
            (name, slope_parts(result.regressors, result.added, feature))
            for feature, name in enumerate(result.regressors.names)
        ],
        multipliers=constant_rho_multipliers(len(result.rows), result.weights, rho),
        total="sent",
        estimates=result.estimates.params["estimate"].to_numpy(),
        covariance=covariance,
        rho_positions=rho_positions,
    )


def row_frame(result: ClusterResult, purpose: str) -> gpd.GeoDataFrame:
    """Return each training row's groups, their effects, and its residual."""
    positions = result.added["position"].to_numpy()
    coefficients = result.estimates.params["estimate"].to_numpy()[positions]
    effect = result.exogenous[:, positions] @ coefficients
    columns = {
        "mean_group": result.mean_labels,
        "variance_group": result.variance_labels,
        "group_effect": effect - effect.mean(),
        "std": result.std,
        "residual": result.residuals,
    }
    return result.rows.to_geodataframe(columns, purpose)


def _varies(values: pd.Series) -> bool:
    """Tell whether values differ by more than rounding."""
    return bool(values.max() - values.min() > 1e-12 * values.abs().max())


def plot(result: ClusterResult, kind: str | None, ax: "Axes | None") -> "Axes":
    """Draw a kind of map, or else the first kind whose values vary."""
    from skspatial.plot import map_values

    frame = row_frame(result, "A map")
    if kind is None:
        varying = (name for name in _MAPS if _varies(frame[_MAPS[name].column]))
        kind = next(varying, "residuals")
    check_option("kind", kind, list(_MAPS))
    chosen = _MAPS[kind]
    return map_values(
        frame.geometry,
        frame[chosen.column].to_numpy(),
        label=chosen.label,
        title=chosen.title,
        center=chosen.center,
        ax=ax,
    )


def summarize(result: ClusterResult) -> Summary:
    """Report the estimates, the variances, the tests and any impacts."""
    converged = result.status == "converged"
    facts = {
        "Rows": len(result.residuals),
        "Dependence": result.dependence or "none",
        "Innovation RMSE": float(np.sqrt(np.mean(result.residuals**2))),
        "Log-likelihood": result.loglik,
        "AIC": result.aic,
        "Converged": converged,
    }
    sizes = pd.Series(result.variance_labels).value_counts()[result.variances.index]
    tables = {
        "Parameters": result.estimates.params,
        "Variances": pd.DataFrame({"rows": sizes, "variance": result.variances}),
    }
    if len(result.tests):
        tables["Tests of the groups"] = result.tests
    if DEPENDENCES[result.dependence].has_lag and result.regressors.names:
        found = impacts(result, std_errors=True, robust=False)
        tables["Average impacts"] = found.averages()

    notes = []
    if not converged:
        notes.append(explain_status(result.status))
    groupings = result.regressors.groupings
    if any(groupings[which]["scan"] is not None for which in result.added["grouping"]):
        notes.append(
            "A cluster's dummy was chosen for being extreme, so it has no z, its "
            "p-value is the scan's, and its estimate tends to be too large."
        )
    return make_summary("Regression with clusters", facts, tables, notes)
