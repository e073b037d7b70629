"""The joint tests of the last stage: of its groups, its lags and its bends."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skspatial.lag._cluster.design import NO_FEATURE, Regressors, of_kind
from skspatial.lag._cluster.groups import RowGrouping
from skspatial.lag._cluster.stages import Stage
from skspatial.lag._cluster.tables import LAGS_TEST, Estimated, bend_test_name
from skspatial.lag._core import Method, design_basis, orthonormal, own_variances


class _Row(NamedTuple):
    """A row of the table."""

    statistic: float
    df: int
    pvalue: float
    note: str = ""

    def of_groups(self, grouping: RowGrouping) -> "_Row":
        """Allow for how the groups came about. A scan's have no chi-squared law."""
        if grouping["scan"] is None:
            return self
        note = "the scan's p-value, since it chose the groups"
        return self._replace(pvalue=grouping["scan"].pvalue_, note=note)


def _robust_pvalue(statistic: float, influence: np.ndarray) -> float:
    """Refer a robust Wald statistic to Hotelling's law, given each row's influence.

    A robust covariance rests on the rows that sway the estimates, which may be few, and
    the chi-squared law would then reject far too often. The degrees of freedom are
    those of the Wishart matrix that has as much variance.
    """
    df = influence.shape[1]
    leverage = np.sum(orthonormal(influence) ** 2, axis=1)
    residual_df = df * (df + 1) / (2 * leverage @ leverage)
    spare = max(residual_df - df, 0) + 1
    return stats.f.sf(statistic * spare / (residual_df * df), df, spare)


@dataclass(frozen=True)
class JointTests:
    """Tests a stage that has these estimates."""

    stage: Stage
    estimates: Estimated
    method: Method

    def _statistic(self, positions: np.ndarray) -> float:
        """Return Wald's statistic for the parameters at some positions being zero."""
        block = self.estimates.covariance[np.ix_(positions, positions)]
        if not (block.diagonal() > 0).all():
            return np.nan
        std_errors = np.sqrt(block.diagonal())
        scores = self.estimates.params["estimate"].to_numpy()[positions] / std_errors
        correlations = block / np.outer(std_errors, std_errors)
        return float(scores @ np.linalg.lstsq(correlations, scores)[0])

    def _wald(self, columns: pd.DataFrame) -> _Row:
        """Test that some of the added columns have no effect."""
        positions = columns["position"].to_numpy()
        statistic = self._statistic(positions)
        df = len(positions)
        if self.method.robust:
            basis, to_beta = design_basis(self.stage.data, self.stage.fit)
            pvalue = _robust_pvalue(statistic, basis @ to_beta[positions].T)
        elif (columns["kind"] == "group").all():  # Chow's test, as spreg has it
            pvalue = stats.chi2.sf(statistic, df)
        else:
            n_rows = self.stage.data.modelled.sum()
            residual_df = n_rows - len(self.estimates.params)
            # The ML variance ignores the degrees of freedom that the design uses up.
            shrinkage = 1 if self.method.reml else residual_df / n_rows
            pvalue = stats.f.sf(shrinkage * statistic / df, df, residual_df)
        return _Row(statistic, df, pvalue)

    def _equal_variances(self, pooled: Stage) -> _Row:
        """Use Koenker's score test, which allows for heavy tails, or else the LR."""
        data = self.stage.data
        if self.method.robust:
            basis, _ = design_basis(pooled.data, pooled.fit)
            freedom = data.modelled - (basis**2).sum(axis=1)
            squares = own_variances(pooled.fit, freedom)[data.modelled]
            sums = np.bincount(
                data.variance_groups[data.modelled], stats.zscore(squares)
            )
            statistic = np.sum(sums**2 / data.group_sizes())
        else:
            statistic = max(2 * (self.stage.fit.loglik - pooled.fit.loglik), 0)
        df = len(self.stage.fit.variances) - 1
        return _Row(statistic, df, stats.chi2.sf(statistic, df))

    def table(
        self, regressors: Regressors, variances: RowGrouping | None, pooled: Stage
    ) -> pd.DataFrame:
        """Test the groups, lags and bends. ``pooled`` is the fit with one variance."""
        added = self.stage.added
        rows = {}
        for which, columns in of_kind(added, "group").groupby("grouping"):
            name = "Chow" if which == 0 else f"Chow, grouping {which + 1}"
            rows[name] = self._wald(columns).of_groups(regressors.groupings[which])
            slopes = columns[columns["feature"] != NO_FEATURE]
            if len(slopes):
                rows["Chow, slopes"] = self._wald(slopes)
        if variances is not None and len(variances["names"]) > 1:
            rows["Equal variances"] = self._equal_variances(pooled).of_groups(variances)
        lags = of_kind(added, "lag")
        if len(lags):
            rows[LAGS_TEST] = self._wald(lags)
        for feature, bends in of_kind(added, "bend").groupby("feature"):
            rows[bend_test_name(regressors.names[feature])] = self._wald(bends)
        table = pd.DataFrame.from_dict(rows, "index", columns=list(_Row._fields))
        return table.rename_axis("test")
