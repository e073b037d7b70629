"""Standard errors that allow for the models that a search could not rule out."""

import numpy as np
import pandas as pd
from scipy import stats

from skspatial.lag._cluster.estimator import ClusterRegression
from skspatial.lag._core import KINDS, parameter_table

_Z = stats.norm.isf(0.025)
AS_GIVEN = (
    "A search chose this model and its weights. The standard errors, tests and impacts "
    "take that choice as given, and so flatter it."
)
_WIDENED = (
    "A search chose this model and its weights. The errors of the slopes, of rho and "
    "of the impacts allow for that: each 95% interval holds those of the Durbin models "
    "that the data leave open. The other terms take the choice as given."
)


def _reach(own: pd.DataFrame, rival: pd.DataFrame, name: str, error: str) -> pd.Series:
    """Return the least errors whose 95% intervals hold the rival's."""
    gaps = (rival[name] - own[name]).abs()
    return (rival[error] + gaps / _Z).reindex(own.index)


def allow_for_rivals(model: ClusterRegression, rivals: list[ClusterRegression]) -> None:
    """Widen a model's errors until each 95% interval holds those of its rivals."""
    model._search_note = _WIDENED if rivals else AS_GIVEN
    params = model.params_
    errors = params["std_error"]
    impacts = model.impacts()
    # The intercept, and the slopes of one regime, mean something else in a rival.
    first_shared = 1 + len(model.coef_) if model.regimes else 1
    for rival in rivals:
        shared = rival.params_.iloc[first_shared:]
        errors = np.fmax(errors, _reach(params, shared, "estimate", "std_error"))
        theirs = rival.impacts()
        for kind in KINDS:
            error = f"{kind}_std_error"
            reach = _reach(impacts, theirs, kind, error)
            impacts[error] = np.fmax(impacts[error], reach)
    model._searched_impacts = impacts

    factors = (errors / params["std_error"]).fillna(1).to_numpy()
    model.covariance_ = model.covariance_ * np.outer(factors, factors)
    widened = parameter_table(
        list(params.index), params["estimate"].to_numpy(), model.covariance_
    )
    params[factors > 1] = widened[factors > 1]
