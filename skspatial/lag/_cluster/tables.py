"""The estimates of the last stage, as a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skspatial._inputs import Estimates, Role, from_params
from skspatial.lag import _core as core
from skspatial.lag._cluster.design import NO_FEATURE, Regressors, of_kind
from skspatial.lag._cluster.groups import RowGrouping
from skspatial.lag._cluster.stages import Dependence, Stage
from skspatial.lag._core import Fit, Method, SpatialRegression, covariance

# A scan picks a cluster's two coordinates, its radius and its variance.
_CHOICES_PER_CLUSTER = 4
LAGS_TEST = "Lags of the features"


class Estimated(NamedTuple):
    """The table of parameters, and their covariance, in the user's units."""

    params: pd.DataFrame
    covariance: np.ndarray


def chosen_variances_inflation(
    data: SpatialRegression, fit: Fit, *, reml: bool
) -> float:
    """Return how much variance groups that a scan chose add to the estimates' variance.

    A group with a share s of the leverage and m rows has its variance understated by
    its leverage over m, unless by ``reml``. Its weight is noisy too, which adds
    4 s (1 - s) / m for each parameter behind it (Kackar and Harville, 1984).
    """
    basis = core.orthonormal(data.design * (data.modelled / fit.std)[:, None])
    leverage = np.bincount(data.variance_groups, (basis**2).sum(axis=1))
    share = leverage / leverage.sum()
    understated = 0 if reml else share * leverage
    noisy = 4 * _CHOICES_PER_CLUSTER * share * (1 - share)
    return float(1 + np.sum((understated + noisy) / data.group_sizes()))


def _lend_scans_pvalues(
    params: pd.DataFrame, added: pd.DataFrame, groupings: list[RowGrouping]
) -> None:
    """Give each scanned cluster's dummy its p-value in the scan, and no z."""
    for dummy in added[added["feature"] == NO_FEATURE].itertuples():
        scan = groupings[dummy.grouping]["scan"]
        if scan is not None:
            cluster = dummy.group - 1  # group 0 is the rows in no cluster
            params.loc[dummy.name, "z"] = np.nan
            params.loc[dummy.name, "pvalue"] = scan.clusters_["pvalue"][cluster]


def estimate_parameters(
    stage: Stage,
    regressors: Regressors,
    dependence: Dependence,
    method: Method,
    *,
    variances_were_scanned: bool,
) -> Estimated:
    """Return the intercept, the slopes, the added columns, rho and lambda."""
    data, fit = stage.data, stage.fit
    spatial_names = dependence.parameter_names()
    spatial = {"rho": fit.rho.mean(), "lambda": fit.lambda_}
    values = np.append(
        stage.to_user_units @ fit.beta, [spatial[name] for name in spatial_names]
    )
    names = core.parameter_names(
        regressors.names, [*stage.added["name"], *spatial_names]
    )
    convert = np.eye(len(values))
    convert[: len(fit.beta), : len(fit.beta)] = stage.to_user_units

    info = method.information(data, fit)
    of_estimates = convert @ covariance(data, info) @ convert.T
    if variances_were_scanned and len(fit.variances) > 1:
        of_estimates *= chosen_variances_inflation(data, fit, reml=method.reml)
    params = core.parameter_table(names, values, of_estimates)
    _lend_scans_pvalues(params, stage.added, regressors.groupings)
    return Estimated(params, of_estimates)


def bend_test_name(feature_name: str) -> str:
    """Name the test that a feature's curve is a straight line."""
    return f"Bend of {feature_name}"


def list_estimates(model: Any, features: list[str], added: pd.DataFrame) -> Estimates:
    """Give each row of a fitted model's ``params_`` its role."""
    roles = {"group": Role.OTHER, "lag": Role.LAG_OF_FEATURE, "bend": Role.BEND}
    others = [(column.name, roles[column.kind]) for column in added.itertuples()]
    spatial = model.params_.index[1 + len(features) + len(added) :]
    others += [(name, Role.DEPENDENCE) for name in spatial]
    bends = {}
    for feature in of_kind(added, "bend")["feature"].unique():
        test = model.tests_.loc[bend_test_name(features[feature])]
        bends[features[feature]] = test["statistic"], test["pvalue"]
    return Estimates(
        from_params(model.params_, features, others),
        loglik=model.loglik_,
        n_unlisted=len(model.variances_) - 1,
        bends=bends,
        robust=model.cov_type == "robust",
    )
