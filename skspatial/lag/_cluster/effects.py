"""What the features of a fitted ``ClusterRegression`` do to y."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from skspatial.lag._cluster.curves import bend_values
from skspatial.lag._cluster.design import of_kind, slope_parts
from skspatial.lag._cluster.stages import DEPENDENCES
from skspatial.lag._core import (
    KINDS,
    Impacts,
    constant_rho_multipliers,
    standard_errors,
)

if TYPE_CHECKING:
    from skspatial.lag._cluster.estimator import ClusterRegression


BAND_LEVEL = 0.95


def impacts(model: "ClusterRegression", *, std_errors: bool) -> Impacts:
    """Return the features' impacts, with or without standard errors."""
    rho = None
    rho_positions = []
    if DEPENDENCES[model.dependence].has_lag:
        rho = model.rho_
        rho_positions = [model._exogenous.shape[1]]  # rho follows the design's columns
    regressors = model._regressors()
    n_lags = 1 if model._lagged else 0
    return Impacts(
        slopes=[
            (name, slope_parts(regressors, model._added, feature))
            for feature, name in enumerate(regressors.names)
        ],
        multipliers=constant_rho_multipliers(
            len(model.residuals_), model._weights(), rho, n_lags
        ),
        total="sent",
        estimates=model.params_["estimate"].to_numpy(),
        covariance=model.covariance_ if std_errors else None,
        rho_positions=rho_positions,
    )


def with_errors_of(searched: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Give impacts the errors that allow for a search. A group's are no smaller."""
    errors = searched[[f"{kind}_std_error" for kind in KINDS]]
    if table.index.nlevels > 1:
        errors = np.fmax(errors.reindex(table.index, level=0), table[errors.columns])
    return table.assign(**errors)


def with_pvalues(table: pd.DataFrame) -> pd.DataFrame:
    """Append two-sided normal tests to impacts. One that is zero by design has none."""
    table = table.copy()
    for kind in KINDS:
        std_errors = table[f"{kind}_std_error"]
        z = table[kind] / std_errors.where(std_errors > 0)
        table[f"{kind}_pvalue"] = 2 * stats.norm.sf(z.abs())
    return table


def curve_with_band(
    model: "ClusterRegression", feature: int, values: np.ndarray
) -> pd.DataFrame:
    """Return what a feature adds to y at some values, against the average row.

    The columns are ``effect``, and the ``lower`` and ``upper`` ends of its pointwise
    band.
    """
    positions = [1 + feature]
    columns = values[:, None]
    if feature in model._curves:
        bends = of_kind(model._added, "bend")
        bends = bends[bends["feature"] == feature]
        positions += list(bends["position"])
        all_bends = bend_values(model._curves[feature], values)
        columns = np.hstack([columns, all_bends[:, bends["bend"].to_numpy()]])
    columns = columns - model._exogenous[:, positions].mean(axis=0)

    effect = columns @ model.params_["estimate"].to_numpy()[positions]
    std_errors = standard_errors(
        columns, model.covariance_[np.ix_(positions, positions)]
    )
    n_modelled = model._modelled().sum()
    residual_df = n_modelled - len(model.params_)
    if not model.reml:  # the ML variance ignores what the design uses up
        std_errors *= np.sqrt(n_modelled / residual_df)
    margin = stats.t.ppf((1 + BAND_LEVEL) / 2, residual_df) * std_errors
    band = {"effect": effect, "lower": effect - margin, "upper": effect + margin}
    return pd.DataFrame(band, index=values)
