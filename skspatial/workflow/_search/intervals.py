"""Intervals that allow for the choice of a model and of its weights.

A search that drops the lag reports no spillover, with a narrow interval. The Durbin
model nests the lag and the error model, so its interval holds under either. It is
fitted on all the weights, and those whose likelihood is near the best are not ruled
out: they are the chosen model's *rivals*.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import SpatialModel, Table
from skspatial._runtime.parallel import side_by_side
from skspatial._runtime.warning import silenced
from skspatial.exceptions import NotEstimableError
from skspatial.lag import ClusterRegression
from skspatial.lag._core import KINDS

# The weights are about two choices: how many neighbours, and how they decay.
_LOGLIK_WITHIN_CHANCE = stats.chi2.ppf(0.95, 2) / 2


def find_rivals(
    chosen: ClusterRegression, rows: Table, weights: list[Any], n_jobs: int | None
) -> list[ClusterRegression]:
    """Return the Durbin models, with the chosen curves and variances, that stay open.

    Mean clusters are left out. They were chosen for fitting the errors, and so take up
    the very dependence that the interval must allow for.
    """
    names = chosen.impacts(std_errors=False).index
    described = SpatialModel.of(chosen.__skspatial_model__())
    features = described.exogenous[:, 1 : 1 + len(names)]
    X = rows.with_extras(pd.DataFrame(features, rows.index, names))
    X["geometry of the search"] = rows.located("The search").geometry().array
    precision = None if described.std is None else described.std**-2

    def fit(w: Any) -> ClusterRegression | None:
        model = ClusterRegression(
            dependence="lag",
            w=w,
            durbin=[name for name in names if name in described.features()],
            curves=list(chosen.__skspatial_estimates__().bends),
        )
        try:
            return model.fit(X, described.y, precision=precision)
        except NotEstimableError:
            return None

    with silenced(UserWarning):  # the search has said what there is to say
        jobs = [partial(fit, w) for w in weights]
        fitted = side_by_side(jobs, n_rows=len(rows), n_jobs=n_jobs)
    models = [model for model in fitted if model is not None and model.converged_]
    best = max((model.loglik_ for model in models), default=0)
    return [
        model
        for model in models
        if model.loglik_ >= best - _LOGLIK_WITHIN_CHANCE
        or repr(model.w) == repr(chosen.w)
    ]


def hull(impacts: list[pd.DataFrame], reach: float) -> pd.DataFrame:
    """Return the intervals that hold each table's, of so many errors either way."""
    columns = {}
    for kind in KINDS:
        estimates = np.array([table[kind] for table in impacts])
        errors = np.array([table[f"{kind}_std_error"] for table in impacts])
        columns[f"{kind}_lower"] = np.fmin.reduce(estimates - reach * errors)
        columns[f"{kind}_upper"] = np.fmax.reduce(estimates + reach * errors)
    return pd.DataFrame(columns, impacts[0].index)
