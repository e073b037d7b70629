"""What the features of a fitted ``ClusterRegression`` do to y."""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skspatial._numerics.curves import bend_values
from skspatial.lag import _core as core
from skspatial.lag._cluster.design import of_kind, slope_parts
from skspatial.lag._cluster.result import ClusterResult
from skspatial.lag._core import Impacts

BAND_LEVEL = 0.95


def impacts(
    result: ClusterResult, weights: sparse.csr_array | None, *, std_errors: bool
) -> Impacts:
    """Return the features' impacts, with or without standard errors."""
    # rho follows the design's columns.
    rho_positions = [] if result.rho is None else [result.exogenous.shape[1]]
    regressors = result.regressors
    n_lags = 1 if result.regressors.lags else 0
    return Impacts(
        slopes=[
            (name, slope_parts(regressors, result.added, feature))
            for feature, name in enumerate(regressors.names)
        ],
        multipliers=core.constant_rho_multipliers(
            len(result.exogenous), weights, result.rho, n_lags
        ),
        total="sent",
        estimates=result.params["estimate"].to_numpy(),
        covariance=result.covariance if std_errors else None,
        rho_positions=rho_positions,
    )


def with_errors_of(searched: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Give impacts the errors that allow for a search. A group's are no smaller."""
    errors = searched[[f"{kind}_std_error" for kind in core.KINDS]]
    if table.index.nlevels > 1:
        errors = np.fmax(errors.reindex(table.index, level=0), table[errors.columns])
    return table.assign(**errors)


def with_pvalues(table: pd.DataFrame) -> pd.DataFrame:
    """Append two-sided normal tests to impacts. One that is zero by design has none."""
    table = table.copy()
    for kind in core.KINDS:
        std_errors = table[f"{kind}_std_error"]
        z = table[kind] / std_errors.where(std_errors > 0)
        table[f"{kind}_pvalue"] = 2 * stats.norm.sf(z.abs())
    return table


def curve_with_band(
    result: ClusterResult, feature: int, values: np.ndarray
) -> pd.DataFrame:
    """Return what a feature adds to y at some values, against the average row.

    The columns are ``effect``, and the ``lower`` and ``upper`` ends of its pointwise
    band.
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

    effect = columns @ result.params["estimate"].to_numpy()[positions]
    std_errors = core.standard_errors(
        columns, result.covariance[np.ix_(positions, positions)]
    )
    n_modelled = result.n_modelled
    residual_df = n_modelled - len(result.params)
    if not result.reml:  # the ML variance ignores what the design uses up
        std_errors *= np.sqrt(n_modelled / residual_df)
    margin = stats.t.ppf((1 + BAND_LEVEL) / 2, residual_df) * std_errors
    band = {"effect": effect, "lower": effect - margin, "upper": effect + margin}
    return pd.DataFrame(band, index=values)
