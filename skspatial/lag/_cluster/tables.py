"""The estimates of the last stage, and the tests of its added columns, as tables."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Estimates, Role, from_params
from skspatial.lag._cluster.design import NO_FEATURE, Regressors, of_kind
from skspatial.lag._cluster.groups import RowGrouping
from skspatial.lag._cluster.stages import Dependence, Stage
from skspatial.lag._core import (
    Fit,
    Information,
    SpatialRegression,
    corrected_information,
    covariance,
    information,
    lost_traces,
    observed_information,
    orthonormal,
    parameter_names,
    parameter_table,
    rates,
    robust_covariance,
)

# A scan picks a cluster's two coordinates, its radius and its variance.
_CHOICES_PER_CLUSTER = 4
# Maximum likelihood's standard errors are warned of below this share of REML's.
_LEAST_SHARE_OF_ERRORS = 0.9
LAGS_TEST = "Lags of the features"


class Estimated(NamedTuple):
    """The table of parameters, and their covariances, in the user's units."""

    params: pd.DataFrame
    covariance: np.ndarray
    robust_covariance: np.ndarray


def chosen_variances_inflation(
    data: SpatialRegression, fit: Fit, *, reml: bool
) -> float:
    """Return how much variance groups that a scan chose add to the estimates' variance.

    A group with a share s of the leverage and m rows has its variance understated by
    its leverage over m, unless by ``reml``. Its weight is noisy too, which adds
    4 s (1 - s) / m for each parameter behind it (Kackar and Harville, 1984).
    """
    basis = orthonormal(data.design * (data.modelled / fit.std)[:, None])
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


def about_bias(stage: Stage, info: Information, spatial_names: list[str]) -> str:
    """Say how far off maximum likelihood is, if its design is large enough to matter.

    It matters if rho or lambda is a standard error away from REML's, by one scoring
    step, or if the standard errors are a tenth too small.
    """
    data, fit = stage.data, stage.fit
    n_rows = int(data.modelled.sum())
    n_coefficients = data.design.shape[1]
    used_up = n_coefficients / n_rows
    effects = []
    if spatial_names and fit.converged:
        observed, _ = rates(data, fit, data.terms)
        traces = observed.T @ (fit.residuals / fit.std)  # as the scores are zero
        of_spatial = covariance(data, info)[n_coefficients:, n_coefficients:]
        steps = of_spatial @ (lost_traces(data, fit, info.basis) - used_up * traces)
        for name, step, variance in zip(
            spatial_names, steps, of_spatial.diagonal(), strict=True
        ):
            if step**2 > variance:
                side = "low" if step > 0 else "high"
                effects.append(f"{name} is about {abs(step):.2g} too {side}")
    share = np.sqrt(1 - used_up)
    if share < _LEAST_SHARE_OF_ERRORS:
        effects.append(f"the standard errors are about {1 - share:.0%} too small")
    if not effects:
        return ""
    return (
        f"With {n_coefficients:,} coefficients for {n_rows:,} rows, maximum likelihood "
        f"is biased: {' and '.join(effects)}. Fit ClusterRegression with reml=True, "
        "which allows for them."
    )


def bare_estimates(
    stage: Stage, regressors: Regressors, dependence: Dependence
) -> pd.DataFrame:
    """Return the intercept, the slopes, the added columns, rho and lambda alone."""
    spatial_names = dependence.parameter_names()
    spatial = {"rho": stage.fit.rho.mean(), "lambda": stage.fit.lambda_}
    values = np.append(
        stage.to_user_units @ stage.fit.beta, [spatial[name] for name in spatial_names]
    )
    names = parameter_names(regressors.names, [*stage.added["name"], *spatial_names])
    return pd.DataFrame({"estimate": values}, names)


def estimate_parameters(
    stage: Stage,
    regressors: Regressors,
    dependence: Dependence,
    *,
    variances_were_scanned: bool,
    reml: bool,
    quick: bool,
) -> tuple[Estimated, str]:
    """Return a stage's estimates, and what there is to say of their bias.

    ``quick`` ones go by the observed information, and have no robust errors.
    """
    data, fit = stage.data, stage.fit
    spatial_names = dependence.parameter_names()
    values = bare_estimates(stage, regressors, dependence)["estimate"]
    convert = np.eye(len(values))
    convert[: len(fit.beta), : len(fit.beta)] = stage.to_user_units

    inflation = 1.0
    if variances_were_scanned and len(fit.variances) > 1:
        inflation = chosen_variances_inflation(data, fit, reml=reml)
    if reml:
        info = corrected_information(data, fit, data.terms, variance_drifts=False)
    elif quick:
        info = observed_information(data, fit)
    else:
        info = information(data, fit)
    plain = inflation * convert @ covariance(data, info) @ convert.T
    robust = np.full(plain.shape, np.nan)
    if not quick:
        sandwich = robust_covariance(data, fit, info, restricted=reml)
        robust = inflation * convert @ sandwich @ convert.T

    params = parameter_table(list(values.index), values.to_numpy(), plain, robust)
    _lend_scans_pvalues(params, stage.added, regressors.groupings)
    bias = "" if reml or quick else about_bias(stage, info, spatial_names)
    return Estimated(params, plain, robust), bias


def _wald(estimates: Estimated, columns: pd.DataFrame) -> float:
    """Return Wald's statistic for some of the added columns having no effect."""
    positions = columns["position"].to_numpy()
    block = estimates.covariance[np.ix_(positions, positions)]
    if not (block.diagonal() > 0).all():
        return np.nan
    std_errors = np.sqrt(block.diagonal())
    scores = estimates.params["estimate"].to_numpy()[positions] / std_errors
    correlations = block / np.outer(std_errors, std_errors)
    return float(scores @ np.linalg.lstsq(correlations, scores)[0])


def _test_row(statistic: float, df: int, scan: Any = None) -> tuple[Any, ...]:
    """Return a row of the table. Groups that a scan chose have no chi-squared law."""
    if scan is None:
        return statistic, df, stats.chi2.sf(statistic, df), ""
    return statistic, df, scan.pvalue_, "the scan's p-value, since it chose the groups"


def bend_test_name(feature_name: str) -> str:
    """Name the test that a feature's curve is a straight line."""
    return f"Bend of {feature_name}"


def _f_test_row(
    estimates: Estimated, columns: pd.DataFrame, n_modelled: int, *, reml: bool
) -> tuple[Any, ...]:
    """Return a row of the table, with the p-value of the F form of Wald's statistic.

    Lags and bends use up many degrees of freedom, which the ML variance ignores.
    """
    statistic = _wald(estimates, columns)
    df = len(columns)
    residual_df = n_modelled - len(estimates.params)
    ratio = statistic / df
    if not reml:
        ratio *= residual_df / n_modelled
    return statistic, df, stats.f.sf(ratio, df, residual_df), ""


def table_of_tests(
    estimates: Estimated,
    stage: Stage,
    regressors: Regressors,
    variance_grouping: RowGrouping | None,
    gain: float,
    *,
    reml: bool,
) -> pd.DataFrame:
    """Test the groups, lags and bends.

    ``gain`` is the log-likelihood that the variances add.
    """
    rows = {}
    for which in range(len(regressors.groupings)):
        columns = stage.added[stage.added["grouping"] == which]
        if columns.empty:
            continue
        name = "Chow" if which == 0 else f"Chow, grouping {which + 1}"
        scan = regressors.groupings[which]["scan"]
        rows[name] = _test_row(_wald(estimates, columns), len(columns), scan)
        slopes = columns[columns["feature"] != NO_FEATURE]
        if len(slopes):
            rows["Chow, slopes"] = _test_row(_wald(estimates, slopes), len(slopes))
    if variance_grouping is not None and len(variance_grouping["names"]) > 1:
        df = len(variance_grouping["names"]) - 1
        scan = variance_grouping["scan"]
        rows["Equal variances"] = _test_row(max(2 * gain, 0), df, scan)

    n_modelled = int(stage.data.modelled.sum())
    if regressors.lags:
        lags = of_kind(stage.added, "lag")
        if len(lags):
            rows[LAGS_TEST] = _f_test_row(estimates, lags, n_modelled, reml=reml)
    if regressors.curves:
        for feature, bends in of_kind(stage.added, "bend").groupby("feature"):
            name = bend_test_name(regressors.names[feature])
            rows[name] = _f_test_row(estimates, bends, n_modelled, reml=reml)
    labels = ["statistic", "df", "pvalue", "note"]
    return pd.DataFrame.from_dict(rows, "index", columns=labels).rename_axis("test")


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
    )
