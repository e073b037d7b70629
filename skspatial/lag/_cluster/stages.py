"""Fit the model in stages: each scan examines the fit before it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.frozen import FrozenEstimator

from skspatial._inputs import FittedModel, Layout, Table, column_names, pick_columns
from skspatial.exceptions import NotEstimableError
from skspatial.lag import _core as core
from skspatial.lag._cluster import groups
from skspatial.lag._cluster.design import Regressors, build_design, choose_added

# A scan can always find a few rows with tiny errors, which would then rule the fit.
_LEAST_SCANNED_VARIANCE_ROWS = 10


class Dependence(NamedTuple):
    """Which spatial terms a model has."""

    has_lag: bool
    has_error: bool

    def parameter_names(self) -> list[str]:
        """Name its parameters, in their order."""
        present = {"rho": self.has_lag, "lambda": self.has_error}
        return [name for name in present if present[name]]

    def term_names(self) -> frozenset[str]:
        """Name its terms as a ``FittedModel`` does."""
        present = {"lag": self.has_lag, "error": self.has_error}
        return frozenset(name for name in present if present[name])


DEPENDENCES = {
    None: Dependence(has_lag=False, has_error=False),
    "lag": Dependence(has_lag=True, has_error=False),
    "error": Dependence(has_lag=False, has_error=True),
    "both": Dependence(has_lag=True, has_error=True),
}


@dataclass(frozen=True)
class Stage:
    """One fit.

    ``exogenous`` is its design in the user's units: a constant, the features, and the
    columns that ``added`` describes. ``to_user_units`` turns ``fit.beta`` into the
    coefficients of those.
    """

    data: core.SpatialRegression
    fit: core.Fit
    exogenous: np.ndarray
    to_user_units: np.ndarray
    added: pd.DataFrame


def describe_fit(
    y: np.ndarray,
    exogenous: np.ndarray,
    residuals: np.ndarray,
    *,
    std: np.ndarray,
    dependence: Dependence,
    rho: float,
    lambda_: float,
    weights: sparse.csr_array | None,
    modelled: np.ndarray,
    island_lag: float,
) -> core.ConstantDependence:
    """Describe a fit to the tests, with its residuals brought to one variance."""
    has_one_variance = bool(np.ptp(std) <= 1e-12 * std.max())
    relative_std = None
    if not has_one_variance:
        relative_std = std / np.sqrt(np.mean(std**2))
        residuals = residuals / relative_std
    is_least_squares = bool(modelled.all()) and not dependence.term_names()
    model = core.ConstantDependence(
        "ClusterRegression",
        residuals,
        y,
        exogenous=exogenous,
        weights=weights,
        exact=has_one_variance and is_least_squares,
        terms=dependence.term_names(),
        weighted=not has_one_variance,
        std=relative_std,
        rho=rho if dependence.has_lag else None,
        lambda_=lambda_ if dependence.has_error else None,
    )
    model = replace(model, design=model.whiten(exogenous))
    if weights is None:
        return model
    lagged = y - island_lag
    return replace(model, modelled=modelled, lagged=lagged, lags=weights @ lagged)


@dataclass
class Stages:
    """A regression that gains mean groupings one at a time, and is then fitted.

    A ``source`` of groups is a scan, or the label of a column of ``table``.
    ``regime_features`` are the positions of the features whose slopes differ between
    the first grouping's groups. ``filter`` is None if there is no dependence.
    """

    table: Table
    layout: Layout
    y: np.ndarray
    regressors: Regressors
    regime_features: list[int]
    precision: np.ndarray
    dependence: Dependence
    filter: core.Filter | None
    modelled: np.ndarray
    island_lag: float
    method: core.Method
    verbose: bool

    def _maximize(self, data: core.SpatialRegression, caption: str) -> core.Fit:
        progress = caption if self.verbose else ""
        peak = core.maximize(data, max_iter=self.method.max_iter, progress=progress)
        return self.method.estimate(data, peak)

    def _check_rows(self, n_coefficients: int) -> None:
        n_rows = self.modelled.sum()
        if n_rows >= n_coefficients + len(self.dependence.parameter_names()) + 2:
            return
        counted = f"n_samples={len(self.y)}"
        if n_rows < len(self.y):
            counted = f"the {n_rows} that have an earlier neighbour"
        raise NotEstimableError(
            f"Too few rows: {counted} for {n_coefficients} coefficients. Use fewer "
            "features, groups, lags or curves."
        )

    def fit_pooled(self) -> Stage:
        """Fit the model with the mean groupings so far, and with one variance."""
        if self.regressors.lags or self.regressors.curves:
            # With too few rows, these would be taken for repeats of other columns.
            self._check_rows(1 + self.regressors.count_slopes())
        added = choose_added(
            self.regressors, self.regime_features, self.y, self.modelled
        )
        exogenous = build_design(self.regressors, added)
        self._check_rows(exogenous.shape[1])
        design, to_user_units = core.scaled_design(exogenous[:, 1:])
        data = core.SpatialRegression.plain(
            self.y, design, self.filter, self.modelled, self.island_lag
        )
        data = replace(
            data, has_error=self.dependence.has_error, precision=self.precision
        )
        if self.dependence.has_lag:
            data = data.with_lag()
        fit = self._maximize(data, "Likelihood")
        return Stage(data, fit, exogenous, to_user_units, added)

    def fit_variances(self, pooled: Stage, codes: np.ndarray) -> Stage:
        """Fit the pooled model again, with a variance for each of these groups."""
        if not codes.any():
            return pooled
        data = replace(pooled.data, variance_groups=codes)
        fit = self._maximize(data, "Likelihood with variance groups")
        return replace(pooled, data=data, fit=fit)

    def _describe(self, stage: Stage, *, rescaled: bool) -> FittedModel:
        """Describe a pooled fit to a scan.

        The residuals are ``rescaled`` to one variance, unless the scan is to be given
        the precision itself.
        """
        model = describe_fit(
            self.y,
            stage.exogenous,
            stage.fit.residuals,
            std=stage.fit.std if rescaled else np.ones(len(self.y)),
            dependence=self.dependence,
            rho=float(stage.fit.rho[0]),
            lambda_=stage.fit.lambda_,
            weights=None if self.filter is None else self.filter.w,
            modelled=self.modelled,
            island_lag=self.island_lag,
        )
        precision = None if rescaled else self.precision
        positions = {name: 1 + j for j, name in enumerate(self.regressors.names)}
        shared = self.table.shared
        return replace(
            model, precision=precision, shared=shared, feature_positions=positions
        )

    def _from_column(
        self, label: Any, least: int, purpose: str
    ) -> tuple[groups.RowGrouping, np.ndarray]:
        (name,) = column_names(self.layout, [label])
        column = self.table.columns[label]
        return groups.from_column(column, name, self.modelled, least, purpose)

    def _n_scans(self) -> int:
        return len(groups.scans_of(self.regressors.groupings))

    def _from_scan(
        self, scan: Any, model: FittedModel, least: int, **fit_params: Any
    ) -> tuple[groups.RowGrouping, np.ndarray]:
        scan = groups.for_sites(scan, self._n_scans(), self.table)
        if self.verbose:
            scan.set_params(verbose=True)
        if getattr(scan, "feature", None) is not None:  # as the model names it
            labels = pick_columns(self.layout, [scan.feature], "feature")
            scan.set_params(feature=column_names(self.layout, labels)[0])
        groups.fit_scan(scan, self.table, model, least, fit_params)
        return groups.from_labels(scan, scan.labels_, self._n_scans())

    def add_mean_groups(self, source: Any, precision: np.ndarray | None) -> None:
        """Add a mean grouping. A scan gets the ``precision`` that the user gave."""
        has_regimes = bool(self.regime_features) and not self.regressors.groupings
        per_regime = 1 + len(self.regime_features)  # its coefficients
        if isinstance(source, FrozenEstimator):
            grouping, codes = groups.from_fitted_scan(
                source.estimator, self.table, self._n_scans()
            )
        elif groups.is_scan(source):
            least = 3 * per_regime if has_regimes else 2
            model = self._describe(self.fit_pooled(), rescaled=False)
            grouping, codes = self._from_scan(source, model, least, precision=precision)
        elif has_regimes:
            grouping, codes = self._from_column(source, per_regime + 1, "a regime")
        else:
            grouping, codes = self._from_column(source, 1, "a dummy")
        self.regressors.groupings.append(grouping)
        self.regressors.codes.append(codes)

    def find_variance_groups(
        self, source: Any, pooled: Stage
    ) -> tuple[groups.RowGrouping | None, np.ndarray]:
        """Return the variance grouping, if there is a source, and each row's group."""
        if source is None:
            return None, np.zeros(len(self.y), dtype=int)
        # With fewer, the model can fit a group exactly, and the likelihood has no peak.
        least = self.regressors.count_slopes() + 3
        if not groups.is_scan(source):
            return self._from_column(source, least, "a variance of its own")
        if isinstance(source, FrozenEstimator):
            grouping, codes = groups.from_fitted_scan(
                source.estimator, self.table, self._n_scans()
            )
        else:
            least = max(least, _LEAST_SCANNED_VARIANCE_ROWS)
            model = self._describe(pooled, rescaled=True)
            grouping, codes = self._from_scan(source, model, least)
        return groups.without_unmodelled_clusters(grouping, codes, self.modelled)
