"""Regression with groups in the mean and the variance, and spatial dependence."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import (
    FittedModel,
    Table,
    as_modelled,
    check_integer,
    check_option,
    check_regression,
    column_names,
    lag_new_rows,
    modelled_rows,
    pick_columns,
    read_links,
    read_precision,
    with_constant,
)
from skspatial._warnings import warn
from skspatial.lag import _cluster_groups as groups
from skspatial.lag._cluster_fit import Stage, Stages, describe_fit
from skspatial.lag._cluster_report import STATUS_NOTES, ClusterReport
from skspatial.lag._cluster_tables import parameter_table, table_of_tests
from skspatial.lag._filter import Filter
from skspatial.lag._groupwise import FREE, errors_of, row_scales
from skspatial.lag._groupwise_errors import chosen_weights_inflation, covariances

# A scan can always find a few rows with tiny errors, which would then rule the fit.
_LEAST_SCANNED_VARIANCE = 10


class ClusterRegression(ClusterReport, SpatialRegressorMixin, SpatialEstimator):
    """A lag or error model with groups in its mean and in its variance.

    It fits ``y = rho W y + X beta + D delta + u``, ``u = lambda W u + e`` by maximum
    likelihood. D holds the mean groups' dummies, and e has a variance per group.

    Parameters
    ----------
    dependence : {None, "lag", "error", "both"}, default=None
    w : W, Graph, matrix, int or str, default=5
    mean_groups : column, NormalScan or list of them, optional
        Each gives a dummy per group after the first. A scan is fitted to the
        innovations of the model with the groupings listed before it.
    variance_groups : column or VarianceScan, optional
        A scan comes after the mean groups, and takes clusters of at least 10 rows. The
        standard errors allow for its having chosen them.
    regimes : bool or list of columns, default=False
        Whether the slopes of all features, or of these, differ between the first of
        the mean groupings' groups. A scan then takes clusters of at least three rows
        for each coefficient.
    row_standardize : bool, default=True
    max_iter : int, default=100
        The most Newton steps.
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.

    Attributes
    ----------
    params_ : DataFrame
        ``estimate``, ``std_error``, ``z``, ``pvalue``, and ``robust_std_error``, which
        allows for heteroskedasticity. A group's rows are differences from the base
        group. A scanned cluster's dummy was chosen for being extreme, so it has no z,
        and its p-value is the scan's.
    covariance_, robust_covariance_ : ndarray
    intercept_ : float
    coef_ : ndarray of shape (n_features,)
    rho_, lambda_ : float
        Zero if the model has no such term.
    variances_ : Series
        The variance of e in each group, at a precision of 1.
    tests_ : DataFrame
        Chow's Wald tests of the mean groups, and the LR test of equal variances.
    residuals_ : ndarray of shape (n_samples,)
        The innovations, e. Our tests examine them rescaled to one variance.
    mean_labels_, variance_labels_ : ndarray of str of shape (n_samples,)
        Each row's group, in the first mean grouping and in the variance.
    scans_ : list
        The fitted scans, for the mean and then for the variance.
    loglik_, aic_ : float
        As in spreg, the AIC does not count the first variance.
    converged_ : bool
    n_iter_ : int

    References
    ----------
    López, Chasco and Le Gallo (2015), section 4, and Chasco, Le Gallo and López (2018),
    section 5.

    Examples
    --------
    >>> from skspatial import ClusterRegression
    >>> from skspatial.datasets import load_columbus
    >>> areas = load_columbus()
    >>> X = areas[["INC", "HOVAL", "CP", "geometry"]]
    >>> model = ClusterRegression(dependence="lag", w="queen", variance_groups="CP")
    >>> len(model.fit(X, areas["CRIME"]).variances_)
    2
    """

    __metadata_request__fit: ClassVar = {"geometry": True, "precision": True}

    def __init__(
        self,
        *,
        dependence: str | None = None,
        w: Any = 5,
        mean_groups: Any = None,
        variance_groups: Any = None,
        regimes: Any = False,
        row_standardize: bool = True,
        max_iter: int = 100,
        coords: Any = None,
        crs: Any = None,
    ) -> None:
        self.dependence = dependence
        self.w = w
        self.mean_groups = mean_groups
        self.variance_groups = variance_groups
        self.regimes = regimes
        self.row_standardize = row_standardize
        self.max_iter = max_iter
        self.coords = coords
        self.crs = crs

    def _extras(self) -> dict[str, Any]:
        given = self.mean_groups
        sources = [
            *(given if isinstance(given, list | tuple) else [given]),
            self.variance_groups,
        ]
        times = {
            s.time for s in sources if groups.is_scan(s) and hasattr(s, "time")
        } - {None}
        if len(times) > 1:
            raise ValueError("The scans name different columns in time. Use one.")
        return super()._extras() | ({"time": times.pop()} if times else {})

    def _source(self, source: Any, name: str) -> Any:
        """Return a scan as it is, or the label of the one column that is named."""
        if source is None or groups.is_scan(source):
            return source
        if len(chosen := pick_columns(self._layout, source, name)) != 1:
            raise ValueError(f"{name} must be one column or a scan, not {source!r}.")
        return chosen[0]

    def _assign_roles(self, table: Table) -> tuple[list[Any], Any]:
        """Set the columns that are features, and return the sources of the groups."""
        given = self.mean_groups
        listed = given if isinstance(given, list | tuple) else [given]
        means = [self._source(s, "mean_groups") for s in listed if s is not None]
        variance = self._source(self.variance_groups, "variance_groups")
        in_mean = [source for source in means if not groups.is_scan(source)]
        apart = in_mean + ([] if groups.is_scan(variance) else [variance])
        self._features = [label for label in table.columns if label not in apart]
        self._needed = self._features + in_mean
        if isinstance(self.regimes, bool | np.bool_):
            chosen = self._features if self.regimes else []
        else:
            chosen = pick_columns(self._layout, self.regimes, "regimes")
        if (self.regimes is True or chosen) and not means:
            raise ValueError("regimes needs mean_groups. Name a column or a scan.")
        if set(chosen) - set(self._features):
            raise ValueError("regimes must be True, False or a list of features.")
        self._regime_features = chosen
        return means, variance

    def _add_mean_groups(
        self, stages: Stages, table: Table, source: Any, precision: Any
    ) -> None:
        size = 1 + len(stages.varying) * (not stages.groupings)
        if groups.is_scan(source):
            model = stages.describe(weighted=True)
            least = 3 * size if size > 1 else 2
            found = groups.from_scan(
                table, source, "mean", model, least, precision=precision
            )
        else:
            (name,) = column_names(self._layout, [source])
            least = size + 1 if size > 1 else 1
            found = groups.from_column(table, source, name, least, "a regime")
        stages.groupings.append(found[0])
        stages.codes.append(found[1])

    def _find_variance_groups(
        self, stages: Stages, table: Table, source: Any
    ) -> tuple[groups.Grouping | None, np.ndarray]:
        if source is None:
            return None, np.zeros(len(table), dtype=int)
        if groups.is_scan(source):
            model = stages.describe(weighted=False)
            least = max(_LEAST_SCANNED_VARIANCE, len(stages.names) + 3)
            return groups.from_scan(table, source, "variance", model, least)
        (name,) = column_names(self._layout, [source])
        # With fewer, the model can fit a group exactly, and the likelihood has no peak.
        least = len(stages.names) + 3
        return groups.from_column(table, source, name, least, "a variance of its own")

    def fit(
        self, X: Any, y: Any, *, geometry: Any = None, precision: Any = None
    ) -> Self:
        """Find any groups, and fit the model.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        precision : array-like of shape (n_samples,), optional
            Positive weights, proportional to the inverse variance of each innovation.
        """
        check_option("dependence", self.dependence, list(FREE))
        max_iter = check_integer("max_iter", self.max_iter, 1)
        table = self._read_training(X, geometry)
        means, variance = self._assign_roles(table)
        features, y = table.features(self._features), table.target(y)
        names, precision = self._names(self._features), read_precision(precision, table)
        table.require_rows(len(names) + 3, "a regression on these features")
        check_regression(features, names, y)
        self._links, filter_ = None, None
        weights = np.ones(len(y)) if precision is None else precision
        if self.dependence is not None:
            self._links = read_links(
                self, table, None if self.dependence == "error" else y
            )
            filter_ = Filter(as_modelled(self, self._links))
            weights = weights * modelled_rows(self.w, self._links)
        self._varying = [names.index(n) for n in self._names(self._regime_features)]
        stages = Stages(
            y,
            features,
            names,
            self._varying,
            weights,
            filter_,
            self.dependence,
            max_iter,
        )

        for source in means:
            self._add_mean_groups(stages, table, source, precision)
        pooled = stages.fit()
        variances, codes = self._find_variance_groups(stages, table, variance)
        stage = stages.fit(codes) if codes.any() else pooled
        self._groupings, self._codes = stages.groupings, stages.codes
        self._keep_groups(variances, codes, stage)
        self._keep_fit(stage, names, groups.is_scan(variance) and bool(codes.any()))
        gain = stage.estimate.loglik - pooled.estimate.loglik
        self.tests_ = table_of_tests(
            self.params_,
            self.covariance_,
            self._extra,
            self._groupings,
            variances,
            gain,
        )
        if (earliest := weights == 0).any():  # as in predict, they take the average lag
            assert filter_ is not None
            lags = filter_.w @ (self.rho_ * y + self.lambda_ * self._disturbances)
            self.residuals_ = self.residuals_ - earliest * lags[~earliest].mean()
        self._rows = replace(table, columns=table.columns[self._needed]).remember()
        if not self.converged_:
            warn(STATUS_NOTES[self._status], ConvergenceWarning)
        return self

    def _keep_groups(
        self, variances: groups.Grouping | None, codes: np.ndarray, stage: Stage
    ) -> None:
        names = pd.Index(variances["names"] if variances else ["all"], name="group")
        self.variances_ = pd.Series(stage.estimate.variances, names, name="variance")
        self.variance_labels_ = names.to_numpy(dtype=object)[codes]
        self.mean_labels_ = np.full(len(codes), "all", dtype=object)
        if self._groupings:
            self.mean_labels_ = np.array(self._groupings[0]["names"], object)[
                self._codes[0]
            ]
        found = [*self._groupings, variances]
        self.scans_ = [g["scan"] for g in found if g and g["scan"] is not None]

    def _keep_fit(self, stage: Stage, names: list[str], scanned: bool) -> None:
        """Store the estimates in the user's units."""
        data, fit, free = stage.data, stage.estimate, FREE[self.dependence]
        convert = np.eye(len(stage.back) + len(free))
        convert[: len(stage.back), : len(stage.back)] = stage.back
        values = convert @ np.append(fit.beta, fit.dependence[free])
        inflation = chosen_weights_inflation(data, fit) if scanned else 1
        self.covariance_, self.robust_covariance_ = (
            inflation * convert @ matrix @ convert.T
            for matrix in covariances(data, fit, free)
        )
        labels = ["intercept", *names, *stage.extra["name"]]
        labels += [("rho", "lambda")[j] for j in free]
        self._extra = stage.extra.assign(
            position=1 + len(names) + np.arange(len(stage.extra))
        )
        self.params_ = parameter_table(
            pd.Series(values, labels),
            (self.covariance_, self.robust_covariance_),
            self._extra,
            self._groupings,
        )
        self.intercept_, self.coef_ = float(values[0]), values[1 : 1 + len(names)]
        self.rho_, self.lambda_ = map(float, fit.dependence)
        self.loglik_, self.n_iter_ = fit.loglik, fit.n_iter
        self.aic_ = 2 * (len(values) + len(fit.variances) - 1 - fit.loglik)
        self._status, self.converged_ = fit.status, fit.status == "converged"
        self._disturbances, self.residuals_ = errors_of(data, fit)
        self._y, self._exogenous, self._scale = (
            data.y,
            stage.exogenous,
            row_scales(data, fit),
        )

    def _describe_model(self) -> FittedModel:
        weights = None if self._links is None else as_modelled(self, self._links)
        model = describe_fit(
            self._y,
            self._exogenous,
            self.residuals_,
            self._scale,
            self.dependence,
            None if weights is None else self.lambda_ * weights,
        )
        if weights is None:
            return model
        return replace(
            model,
            links=self._links,
            weights=weights,
            lagged=self._y,
            lags=weights @ self._y,
            modelled=modelled_rows(self.w, self._links),
        )

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict from the features, the groups, and the neighbours' y and u."""
        check_is_fitted(self, "params_")
        table = self._read_new(X, geometry, self._needed)
        features = table.features(self._features)
        codes = [groups.group_codes(grouping, table) for grouping in self._groupings]
        extra = groups.group_columns(features, self._groupings, codes, self._varying)
        design = with_constant(np.hstack([features, extra[:, self._extra.index]]))
        mean = design @ self.params_["estimate"].to_numpy()[: design.shape[1]]
        if self._links is None:
            return mean
        return mean + lag_new_rows(
            self.w,
            self._links,
            self._rows,
            table,
            self.rho_ * self._y + self.lambda_ * self._disturbances,
            standardize=self.row_standardize,
        )
