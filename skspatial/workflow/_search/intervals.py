"""Intervals for the impacts that allow for the choice of a model and of its weights.

A search that drops the lag reports no spillover, with a narrow interval. The Durbin
model nests the lag and the error model, so its interval holds under either. It is
fitted on all the weights, and those whose likelihood is near the best are not ruled
out. The result is the hull of their intervals and the chosen model's.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Table
from skspatial._runtime.warning import silenced
from skspatial.exceptions import NotEstimableError
from skspatial.lag import ClusterRegression
from skspatial.lag._core import KINDS


def _ends(model: ClusterRegression, names: pd.Index, coverage: float) -> pd.DataFrame:
    """Return a model's own intervals, by the larger of its two standard errors."""
    plain = model.impacts(robust=False).iloc[: len(names)].set_axis(names)
    robust = model.impacts(robust=True).iloc[: len(names)].set_axis(names)
    df = len(model.residuals_) - len(model.params_)
    reach = stats.t.isf((1 - coverage) / 2, df)
    columns = {}
    for kind in KINDS:
        std_errors = np.fmax(plain[f"{kind}_std_error"], robust[f"{kind}_std_error"])
        columns[f"{kind}_lower"] = plain[kind] - reach * std_errors
        columns[f"{kind}_upper"] = plain[kind] + reach * std_errors
    return pd.DataFrame(columns)


def _durbin_models(
    chosen: ClusterRegression, names: pd.Index, rows: Table, weights: list[Any]
) -> list[ClusterRegression]:
    """Fit one on each of the weights, with the chosen curves and variances.

    Mean clusters are left out. They were chosen for fitting the errors, and so take up
    the very dependence that the interval must allow for.
    """
    described = chosen.__skspatial_model__()
    estimates = chosen.__skspatial_estimates__()
    assert described.exogenous is not None
    features = described.exogenous[:, 1 : 1 + len(names)]
    X = rows.with_extras(pd.DataFrame(features, rows.index, names))
    X["geometry of the search"] = rows.located("The search").geometry().array
    lagged = [name for name in names if name in described.features()]

    models = []
    for w in weights:
        model = ClusterRegression(
            dependence="lag",
            w=w,
            durbin=lagged,
            curves=list(estimates.bends),
            reml=True,
        )
        precision = None if described.std is None else described.std**-2
        try:
            with silenced(UserWarning):  # the search has said what there is to say
                model.fit(X, described.y, precision=precision)
        except NotEstimableError:
            continue
        if model.converged_:
            models.append(model)
    return models


def impact_intervals(
    chosen: ClusterRegression, rows: Table, weights: list[Any], coverage: float
) -> pd.DataFrame:
    """Return the hull. With no ``weights``, no spillover was open to the search."""
    names = chosen.impacts(std_errors=False).index
    tables = [_ends(chosen, names, coverage)]
    if weights and len(names):
        models = _durbin_models(chosen, names, rows, weights)
        if not models:
            raise NotEstimableError(
                "These rows cannot bear a Durbin model, so no spillover is ruled out."
            )
        # The weights are about two choices: how many neighbours, and how they decay.
        least = max(model.loglik_ for model in models) - stats.chi2.ppf(coverage, 2) / 2
        for model in models:
            if model.loglik_ >= least or repr(model.w) == repr(chosen.w):
                tables.append(_ends(model, names, coverage))

    ends = np.array(tables)
    is_lower = tables[0].columns.str.endswith("_lower")
    hull = np.where(is_lower, np.fmin.reduce(ends), np.fmax.reduce(ends))
    return pd.DataFrame(hull, names, tables[0].columns)
