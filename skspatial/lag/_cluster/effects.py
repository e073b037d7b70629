"""A fitted ``ClusterRegression`` as a value, and what its features do to y."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skspatial._inputs import Table
from skspatial.lag._cluster.curves import bend_values
from skspatial.lag._cluster.design import Regressors, of_kind, slope_parts
from skspatial.lag._cluster.stages import DEPENDENCES
from skspatial.lag._cluster.tables import Estimates
from skspatial.lag._core import (
    KINDS,
    Impacts,
    constant_rho_multipliers,
    standard_errors,
)

BAND_LEVEL = 0.95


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
    is_restricted: bool
    bias: str
    n_modelled: int

    @property
    def has_lags_or_curves(self) -> bool:
        """Whether the model has lags of its features, or curves."""
        return bool(self.regressors.lags or self.regressors.curves)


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
    n_lags = 1 if result.regressors.lags else 0
    return Impacts(
        slopes=[
            (name, slope_parts(result.regressors, result.added, feature))
            for feature, name in enumerate(result.regressors.names)
        ],
        multipliers=constant_rho_multipliers(
            len(result.rows), result.weights, rho, n_lags
        ),
        total="sent",
        estimates=result.estimates.params["estimate"].to_numpy(),
        covariance=covariance,
        rho_positions=rho_positions,
    )


def with_pvalues(table: pd.DataFrame) -> pd.DataFrame:
    """Append two-sided normal tests to impacts. One that is zero by design has none."""
    table = table.copy()
    for kind in KINDS:
        std_errors = table[f"{kind}_std_error"]
        z = table[kind] / std_errors.where(std_errors > 0)
        table[f"{kind}_pvalue"] = 2 * stats.norm.sf(z.abs())
    return table


def curve_with_band(
    result: ClusterResult, feature: int, values: np.ndarray
) -> pd.DataFrame:
    """Return what a feature adds to y at some values, against the average row.

    The columns are ``effect``, and the ``lower`` and ``upper`` ends of its pointwise
    band. That takes the larger of the plain and the robust standard error: the plain
    one is too small where the rows are noisier, and the robust one where they are few.
    """
    positions = [1 + feature]
    columns = values[:, None]
    if feature in result.regressors.curves:
        bends = of_kind(result.added, "bend")
        bends = bends[bends["feature"] == feature]
        positions += list(bends["position"])
        all_bends = bend_values(result.regressors.curves[feature], values)
        columns = np.hstack([columns, all_bends[:, bends["bend"].to_numpy()]])
    columns = columns - result.exogenous[:, positions].mean(axis=0)

    params, plain, robust = result.estimates
    effect = columns @ params["estimate"].to_numpy()[positions]
    block = np.ix_(positions, positions)
    std_errors = np.maximum(
        standard_errors(columns, plain[block]), standard_errors(columns, robust[block])
    )
    # The ML variance does not allow for the degrees of freedom that the fit used.
    residual_df = result.n_modelled - len(params)
    std_errors *= np.sqrt(result.n_modelled / residual_df)
    margin = stats.t.ppf((1 + BAND_LEVEL) / 2, residual_df) * std_errors
    band = {"effect": effect, "lower": effect - margin, "upper": effect + margin}
    return pd.DataFrame(band, index=values)
