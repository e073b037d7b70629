"""The impacts, frame and summary of a fitted ``ExpansionSLM``."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Table
from skspatial._summary import Summary, make_summary
from skspatial.lag._core import (
    Filter,
    Impacts,
    Multipliers,
    SlopePart,
    explain_status,
    standard_errors,
    varying_rho_multipliers,
)
from skspatial.lag._expansion.trend import DRIFT_WARNING


@dataclass(frozen=True)
class ExpansionResult:
    """A fitted model. Most fields are the estimator's attributes of like name.

    ``terms`` is Q in the indicators' units, or None if an old pickle lacks it, and
    ``term_units`` is the size of each term. ``weights`` is W as it was modelled.
    ``multipliers`` have no gradients.
    """

    rows: Table
    names: list[str]
    weights: sparse.csr_array
    terms: np.ndarray | None
    term_units: np.ndarray
    degree: int
    has_trend: bool
    lacks_trend: bool
    params: pd.DataFrame
    covariance: np.ndarray
    tests: pd.DataFrame
    rho: np.ndarray
    multipliers: Multipliers
    residuals: np.ndarray
    sigma2: float
    loglik: float
    aic: float
    status: str


def explain_failure(status: str, degree: int) -> str:
    """Say why a fit of this degree did not converge, and what to do."""
    if status == "boundary" and degree > 0:
        return f"{explain_status(status)} Or lower degree."
    return explain_status(status)


def scaled_terms(result: ExpansionResult) -> np.ndarray:
    """Return the training rows' terms, each divided by its unit."""
    if result.terms is None:
        raise ValueError(
            "This model was stored by a release that did not keep its indicators, "
            "which standard errors and intervals need. Fit it again."
        )
    return result.terms / result.term_units


def _gamma_positions(result: ExpansionResult) -> list[int]:
    """Locate gamma, which comes last among the parameters."""
    return list(range(len(result.params) - len(result.term_units), len(result.params)))


def impacts(result: ExpansionResult, *, std_errors: bool) -> Impacts:
    """Return the features' impacts. Standard errors take another pass over the map."""
    multipliers = result.multipliers
    if std_errors:
        terms = scaled_terms(result)
        scaled = varying_rho_multipliers(Filter(result.weights), result.rho, terms)
        multipliers = multipliers._replace(
            direct_gradient=scaled.direct_gradient * result.term_units,
            total_gradient=scaled.total_gradient * result.term_units,
        )
    return Impacts(
        slopes=[
            (name, [SlopePart(position)])
            for position, name in enumerate(result.names, start=1)
        ],
        multipliers=[multipliers],
        total="received",
        estimates=result.params["estimate"].to_numpy(),
        covariance=result.covariance if std_errors else None,
        rho_positions=_gamma_positions(result),
    )


def row_frame(result: ExpansionResult) -> gpd.GeoDataFrame:
    """Return each training row's rho with its standard error, residual and impacts."""
    std_errors = np.full(len(result.rho), np.nan)
    if result.terms is not None:
        gamma = _gamma_positions(result)
        std_errors = standard_errors(
            result.terms, result.covariance[np.ix_(gamma, gamma)]
        )
    columns = {"rho": result.rho, "error_rho": std_errors, "residual": result.residuals}
    per_row = impacts(result, std_errors=False).per_row(result.rows.index)
    for (kind, name), values in per_row.items():
        columns[f"{kind}_{name}"] = values.to_numpy()
    return result.rows.to_geodataframe(columns, "to_geodataframe")


def summarize(result: ExpansionResult) -> Summary:
    """Report the estimates, the average impacts and the tests between degrees."""
    converged = result.status == "converged"
    facts = {
        "Rows": len(result.rho),
        "Degree": result.degree,
        "Local rho": f"{result.rho.min():.3f} to {result.rho.max():.3f}",
        "Error variance": result.sigma2,
        "Log-likelihood": result.loglik,
        "AIC": result.aic,
        "Converged": converged,
    }
    tables = {"Parameters": result.params}
    if result.names:
        std_errors = converged and result.terms is not None
        tables["Average impacts"] = impacts(result, std_errors=std_errors).averages()
    if len(result.tests):
        tables["Tests between degrees"] = result.tests

    notes = []
    if not converged:
        notes.append(explain_failure(result.status, result.degree))
    if result.lacks_trend:
        notes.append(DRIFT_WARNING)
    elif result.degree > 0 and not result.has_trend:
        notes.append("Without trend=True, this rho depends on the origin of y.")
    return make_summary("Lag model with an expanded rho", facts, tables, notes)
