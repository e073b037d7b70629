"""The impacts, frame and summary of a fitted ``ExpansionSLM``."""

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np

from skspatial._inputs import as_modelled
from skspatial._report.summary import Summary, make_summary
from skspatial.lag._core import (
    ROBUST_NOTE,
    Impacts,
    Multipliers,
    SlopePart,
    explain_status,
    make_filter,
    standard_errors,
    varying_rho_multipliers,
)
from skspatial.lag._expansion.terms import term_units

if TYPE_CHECKING:
    from skspatial.lag._expansion.estimator import ExpansionSLM

_REML_NOTE = "The estimates are REML's. The log-likelihood is maximum likelihood's."


def explain_failure(status: str, degree: int) -> str:
    """Say why a fit of this degree did not converge, and what to do."""
    if status == "boundary" and degree > 0:
        return f"{explain_status(status)} Or lower degree."
    return explain_status(status)


def _gamma_positions(model: "ExpansionSLM") -> list[int]:
    """Locate gamma, which comes last among the parameters."""
    return list(range(len(model.params_) - len(model.gamma_), len(model.params_)))


def impacts(model: "ExpansionSLM", *, std_errors: bool) -> Impacts:
    """Return the features' impacts. Standard errors take another pass over the map."""
    multipliers = Multipliers.without_gradients(*model._multipliers.T)
    if std_errors:
        units = term_units(model._recipe)
        filter_ = make_filter(as_modelled(model, model._links))
        scaled = varying_rho_multipliers(filter_, model.rho_, model._terms / units)
        multipliers = multipliers._replace(
            direct_gradient=scaled.direct_gradient * units,
            total_gradient=scaled.total_gradient * units,
        )
    return Impacts(
        slopes=[
            (name, [SlopePart(position)])
            for position, name in enumerate(model._names(model._features), start=1)
        ],
        multipliers=[multipliers],
        total="received",
        estimates=model.params_["estimate"].to_numpy(),
        covariance=model.covariance_ if std_errors else None,
        rho_positions=_gamma_positions(model),
    )


def row_frame(model: "ExpansionSLM") -> gpd.GeoDataFrame:
    """Return each training row's rho with its standard error, residual and impacts."""
    gamma = _gamma_positions(model)
    std_errors = standard_errors(model._terms, model.covariance_[np.ix_(gamma, gamma)])
    columns = {"rho": model.rho_, "error_rho": std_errors, "residual": model.residuals_}
    per_row = impacts(model, std_errors=False).per_row(model._training_rows().index)
    for (kind, name), values in per_row.items():
        columns[f"{kind}_{name}"] = values.to_numpy()
    return model._training_rows().to_geodataframe(columns, "to_geodataframe")


def summarize(model: "ExpansionSLM") -> Summary:
    """Report the estimates, the average impacts and the tests between degrees."""
    converged = model._status == "converged"
    facts = {
        "Rows": len(model.rho_),
        "Degree": model.degree_,
        "Local rho": f"{model.rho_.min():.3f} to {model.rho_.max():.3f}",
        "Error variance": model.sigma2_,
        "Log-likelihood": model.loglik_,
        "AIC": model.aic_,
        "Converged": converged,
    }
    tables = {"Parameters": model.params_}
    if model._names(model._features):
        tables["Average impacts"] = impacts(model, std_errors=converged).averages()
    if len(model.tests_):
        tables["Tests between degrees"] = model.tests_

    notes = []
    if not converged:
        notes.append(explain_failure(model._status, model.degree_))
    if model.reml:
        notes.append(_REML_NOTE)
    if model.cov_type == "robust":
        notes.append(ROBUST_NOTE)
        pvalues = model.tests_.query("null_degree == 0")["lm_pvalue"]
        if model.degree_ > 0 and (pvalues > model.alpha).all():
            notes.append(
                "No test rejects a constant rho, so its drift here may be chance, or "
                "stand in for a drifting slope."
            )
    if model.degree_ > 0 and not model.trend:
        notes.append("This rho depends on the origin of y, as the intercept is fixed.")
    return make_summary("Lag model with an expanded rho", facts, tables, notes)
