"""The estimator: its parameters, its fitted attributes and its predictions."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import Estimates, FittedModel, Table
from skspatial._numerics.curves import within_range
from skspatial._report.summary import Axes, Summary
from skspatial._runtime.warning import warn
from skspatial.lag import _core as core
from skspatial.lag._cluster import choices, durbin, effects, groups, report
from skspatial.lag._cluster.design import Regressors, build_design, of_kind
from skspatial.lag._cluster.joint import JointTests
from skspatial.lag._cluster.result import ClusterResult
from skspatial.lag._cluster.stages import DEPENDENCES, Stage, Stages, describe_fit
from skspatial.lag._cluster.tables import estimate_parameters, list_estimates
from skspatial.lag._core import Method


@dataclass(eq=False, repr=False, kw_only=True)
class ClusterRegression(SpatialRegressorMixin, SpatialEstimator):
    """A lag or error model with groups in its mean and in its variance.

    It fits ``y = rho W y + X beta + D delta + u``, ``u = lambda W u + e``. D holds the
    mean groups' dummies, and e has a variance per group. X can gain the neighbours'
    features, WX, and splines that let a feature's effect bend.

    Parameters
    ----------
    dependence : {None, "lag", "error", "both"}, default=None
        Which of rho and lambda to estimate. With "lag" a row's y depends on its
        neighbours' y, and with "error" its u depends on theirs. None has neither.
    mean_groups : column, NormalScan, SlopeScan or list of them, optional
        Each gives a dummy per group after the first. A scan is fitted to the
        innovations of the model with the groupings listed before it. One that is
        wrapped in a ``FrozenEstimator`` keeps the clusters that it has.
    variance_groups : column or VarianceScan, optional
        Each group has a variance. A scan comes after the mean groups, and takes
        clusters of at least 10 rows. The standard errors allow for its choosing them.
        A frozen one keeps its clusters.
    regimes : bool or list of columns, default=False
        Whether the slopes of all features, or of these, differ between the first of
        the mean groupings' groups. A scan then takes clusters of at least three rows
        for each coefficient. If that is a ``SlopeScan``, its slopes differ anyway.
    durbin : bool or list of columns, default=False
        Whether to add the lags of all features, or of these, named like ``W_age``. With
        no ``dependence`` that is the SLX model, with "lag" the Durbin model, and with
        "error" the Durbin error model. A lag has one slope, whatever the regimes and
        curves.
    curves : bool or list of columns, default=False
        Whether the effects of all features with three or more values, or of these, may
        bend. Each is a quadratic spline on up to seven quantile knots, or a broken line
        if its values are few or much tied, and is flat beyond the training range.
        Regimes share its bend.
    reml : bool, default=True
        Whether to fit by restricted maximum likelihood, which allows for the size of
        the design. False is spreg's maximum likelihood, in which district or unit
        dummies put rho and lambda too low and make the standard errors too small.
    cov_type : {"robust", "classical"}, default="robust"
        Whether every standard error and test allows for uneven noise, or takes the
        model's variances as right, as spreg does.
    max_iter : int, default=100
        The most Newton steps.

    Attributes
    ----------
    params_ : DataFrame
        ``estimate``, ``std_error``, ``z`` and ``pvalue``. A group's rows are
        differences from the base group. A scanned cluster's dummy was chosen for being
        extreme, so it has no z, and its p-value is the scan's.
    covariance_ : ndarray
        The covariance of the estimates in ``params_``.
    intercept_ : float
    coef_ : ndarray of shape (n_features,)
        With groups, these two are the base group's. A curved feature has the slope of
        the straight line nearest to its curve.
    rho_, lambda_ : float
        Zero if the model has no such term.
    variances_ : Series
        The variance of e in each group, at a precision of 1.
    tests_ : DataFrame
        Chow's Wald tests of the mean groups, a test of equal variances, and Wald
        tests of the features' lags and of each curve's bend.
    residuals_ : ndarray of shape (n_samples,)
        The innovations, e. Our tests examine them rescaled to one variance.
    mean_labels_, variance_labels_ : ndarray of str of shape (n_samples,)
        Each row's group, in the first mean grouping and in the variance.
    scans_ : list
        The fitted scans, for the mean and then for the variance.
    loglik_, aic_ : float
        Those of maximum likelihood, with ``reml`` too, so that models with other
        features can be compared. As in spreg, the AIC does not count the first
        variance.
    converged_ : bool
    n_iter_ : int

    See Also
    --------
    ExpansionSLM : Lets rho vary over the map. With ``degree=0`` it is the lag model of
        ``dependence="lag"``, and adds intervals for the impacts and tests of a varying
        rho. Prefer this class for an error term, groups, curves or lags of features.
    SpregRegressor : The same lag and error models, fitted by spreg. Prefer it for GM
        estimates, higher lags of X or spreg's own report. Its ML is far slower.
    ZoomSLM : Lets every parameter vary smoothly, where this class has sharp groups.
    SpecificationSearch : Chooses this class's dependence and groups for you.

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

    dependence: str | None = None
    w: Any = None
    mean_groups: Any = None
    variance_groups: Any = None
    regimes: Any = False
    durbin: Any = False
    curves: Any = False
    reml: bool = True
    cov_type: str = "robust"
    row_standardize: bool = True
    max_iter: int = 100
    coords: Any = None
    crs: Any = None
    verbose: bool = False

    def _listed_mean_groups(self) -> list[Any]:
        listed = self.mean_groups
        if not isinstance(listed, list | tuple):
            listed = [listed]
        return [source for source in listed if source is not None]

    def _extras(self) -> dict[str, Any]:
        sources = [*self._listed_mean_groups(), self.variance_groups]
        scans = [source for source in sources if groups.is_scan(source)]
        return super()._extras() | groups.scan_columns(scans)

    def _read_source(self, source: Any, subject: str) -> Any:
        """Return a scan as it is, or the label of the one column that is named."""
        if source is None:
            return None
        if groups.is_scan(source):
            groups.check_scan(source, subject)
            return source
        chosen = inputs.pick_columns(self._layout, source, f"{subject}_groups")
        if len(chosen) != 1:
            raise ValueError(
                f"{subject}_groups must be one column or a scan, not {source!r}."
            )
        return chosen[0]

    def _regime_features(self) -> list[int]:
        """Return the positions of the features whose slopes differ between groups."""
        regimes = self.regimes
        first: Any = next(iter(self._listed_mean_groups()), None)
        if regimes is False and getattr(first, "subject", None) == "slope":
            regimes = True if first.feature is None else [first.feature]
        chosen = choices.choose_features(
            self._layout, self._features, regimes, "regimes"
        )
        if (self.regimes is True or chosen) and not self._listed_mean_groups():
            raise ValueError("regimes needs mean_groups. Name a column or a scan.")
        return chosen

    def _weights(self) -> sparse.csr_array | None:
        """Return W as it is modelled, if the model has dependence or lags."""
        return None if self._links is None else inputs.as_modelled(self, self._links)

    def _lag_features(
        self, features: np.ndarray, lagged: list[int], modelled: np.ndarray
    ) -> dict[int, np.ndarray]:
        """Return the training rows' lags of some features, and keep their origins."""
        self._lagged = lagged
        self._lag_origins = np.empty(0)
        if not lagged:
            return {}
        weights = inputs.as_modelled(self, self._links)
        columns = features[:, lagged]
        if not self.row_standardize:
            names = [self._names(self._features)[feature] for feature in lagged]
            row_sums = weights.sum(axis=1)[modelled]
            durbin.warn_if_lags_measure_sums(row_sums, columns, names)
        self._lag_origins = durbin.lag_origins(
            weights, columns, standardized=self.row_standardize
        )
        lags = durbin.training_lags(weights, columns, self._lag_origins, modelled)
        return dict(zip(lagged, lags.T, strict=True))

    def _start_stages(
        self, table: Table, y: Any, precision: np.ndarray | None
    ) -> Stages:
        """Read and check the regression, as yet without groups."""
        features = table.features(self._features)
        names = self._names(self._features)
        regime_features = self._regime_features()
        lagged = choices.choose_features(
            self._layout, self._features, self.durbin, "durbin"
        )
        y = table.target(y)
        table.require_rows(len(names) + 3, "a regression on these features")
        inputs.check_regression(features, names, y)

        dependence = DEPENDENCES[self.dependence]
        self._links = None
        filter_ = None
        modelled = np.ones(len(y), dtype=bool)
        if self.dependence is not None or lagged:
            self._links = inputs.read_links(
                self, table, y if dependence.has_lag else None
            )
            modelled = inputs.modelled_rows(self.w, self._links)
            core.check_modelled(modelled, features, names, y)
        if self.dependence is not None:
            filter_ = core.make_filter(self._weights(), table.shared)
        self._island_lag = 0.0
        if dependence.has_lag and self.row_standardize:
            self._island_lag = core.lag_of_islands(self._weights(), y, modelled)
        lags = self._lag_features(features, sorted(lagged), modelled)
        self._curves = choices.choose_curves(
            self._layout, self._features, self.curves, features, modelled
        )
        return Stages(
            table=table,
            layout=self._layout,
            y=y,
            regressors=Regressors(
                features, names, groupings=[], codes=[], lags=lags, curves=self._curves
            ),
            regime_features=regime_features,
            precision=np.ones(len(y)) if precision is None else precision,
            dependence=dependence,
            filter=filter_,
            modelled=modelled,
            island_lag=self._island_lag,
            method=Method.of(self),
            verbose=bool(self.verbose),
        )

    def fit(
        self, X: Any, y: Any, *, geometry: Any = None, precision: Any = None
    ) -> Self:
        """Find any groups, and fit the model."""
        inputs.check_option("dependence", self.dependence, list(DEPENDENCES))
        if inputs.is_integer(self.regimes) and self.regimes in (
            0,
            1,
        ):  # surely meant as flags
            choices.refuse_count(self.regimes, "regimes")
        choices.refuse_count(self.durbin, "durbin")
        choices.refuse_count(self.curves, "curves")
        table = self._read_training(X, geometry).sharing()
        precision = inputs.read_precision(precision, table)
        mean_sources = [
            self._read_source(s, "mean") for s in self._listed_mean_groups()
        ]
        variance_source = self._read_source(self.variance_groups, "variance")
        mean_columns = [s for s in mean_sources if not groups.is_scan(s)]
        not_features = [*mean_columns, variance_source]
        self._features = [label for label in table.columns if label not in not_features]
        self._needed = self._features + mean_columns  # the columns that predict reads

        stages = self._start_stages(table, y, precision)
        for source in mean_sources:
            stages.add_mean_groups(source, precision)
        pooled = stages.fit_pooled()
        variances, codes = stages.find_variance_groups(variance_source, pooled)
        last = stages.fit_variances(pooled, codes)

        self._keep_groups(stages.regressors, variances, last)
        estimates = estimate_parameters(
            last,
            stages.regressors,
            stages.dependence,
            stages.method,
            variances_were_scanned=groups.is_scan(self.variance_groups),
        )
        self.params_, self.covariance_ = estimates
        tests = JointTests(last, estimates, stages.method)
        self.tests_ = tests.table(stages.regressors, variances, pooled)
        self._keep_estimates(stages, last)
        self._rows = replace(table, columns=table.columns[self._needed]).remember()
        if not self.converged_:
            warn(core.explain_status(self._status), ConvergenceWarning)
        return self

    def _keep_groups(
        self, regressors: Regressors, variances: groups.RowGrouping | None, last: Stage
    ) -> None:
        self._groupings = regressors.groupings
        self._codes = regressors.codes
        self.scans_ = groups.scans_of(self._groupings)
        self.mean_labels_ = np.full(len(last.data.y), "all", dtype=object)
        if self._groupings:
            mean_names = np.array(self._groupings[0]["names"], dtype=object)
            self.mean_labels_ = mean_names[self._codes[0]]

        names = pd.Index(["all"], name="group")
        if variances is not None:
            names = pd.Index(variances["names"], name="group")
            self.scans_ += groups.scans_of([variances])
        self.variances_ = pd.Series(last.fit.variances, names, name="variance")
        self.variance_labels_ = names.to_numpy(dtype=object)[last.data.variance_groups]

    def _keep_estimates(self, stages: Stages, last: Stage) -> None:
        fit = last.fit
        values = self.params_["estimate"].to_numpy(copy=True)
        self.intercept_ = float(values[0])
        self.coef_ = values[1 : 1 + len(stages.regressors.names)]
        self.rho_ = float(fit.rho.mean())
        self.lambda_ = fit.lambda_
        self.residuals_ = fit.residuals
        self.loglik_ = fit.loglik
        n_parameters = len(values) + len(fit.variances) - 1
        self.aic_ = 2 * (n_parameters - fit.loglik)
        self.n_iter_ = fit.n_iter
        self.converged_ = fit.converged

        self._status = fit.status
        self._search_note = ""
        self._searched_impacts: pd.DataFrame | None = None
        self._y = stages.y
        self._exogenous = last.exogenous
        self._added = last.added
        self._disturbances = fit.disturbances
        self._std = fit.std

    def _modelled(self) -> np.ndarray:
        if self._links is None:
            return np.ones(len(self._y), dtype=bool)
        return inputs.modelled_rows(self.w, self._links)

    def _training_features(self) -> np.ndarray:
        return self._exogenous[:, 1 : 1 + len(self.coef_)]

    def _describe_model(self) -> FittedModel:
        model = describe_fit(
            self._y,
            self._exogenous,
            self.residuals_,
            std=self._std,
            dependence=DEPENDENCES[self.dependence],
            rho=self.rho_,
            lambda_=self.lambda_,
            weights=self._weights(),
            modelled=self._modelled(),
            island_lag=self._island_lag,
        )
        grouped = {
            "mean": bool(self._groupings),
            "variance": len(self.variances_) > 1,
            "scanned": any(scan.n_clusters_ for scan in self.scans_),
        }
        return replace(
            model,
            links=self._links,
            weights_name="" if self._links is None else self._weights_name(),
            groups=frozenset(subject for subject in grouped if grouped[subject]),
            feature_positions=self._numeric_positions(self._features),
        )

    def __skspatial_estimates__(self) -> Estimates:
        """List the parameters for ``compare``."""
        check_is_fitted(self, "params_")
        return list_estimates(self, self._names(self._features), self._added)

    def _from_neighbours(self, table: Table) -> tuple[Any, dict[int, np.ndarray]]:
        """Return rho Wy + lambda Wu at new rows, and the lags of the features."""
        if self._links is None:
            return 0.0, {}
        y = self._y - self._island_lag
        passed_on = self.rho_ * y + self.lambda_ * self._disturbances
        features = self._training_features()[:, self._lagged] - self._lag_origins
        lags = inputs.lag_new_rows(
            self.w,
            self._links,
            self._rows,
            table,
            np.column_stack([passed_on, features]),
            standardize=self.row_standardize,
        )
        of_features = lags[:, 1:] + self._lag_origins
        dependent_part = lags[:, 0] + self.rho_ * self._island_lag
        return dependent_part, dict(zip(self._lagged, of_features.T, strict=True))

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict from the features, the groups, and the neighbours' y and u.

        The neighbours are training rows. With ``durbin`` their features enter as they
        were in ``fit``, whatever X holds for them.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The columns of ``fit``, though that of ``variance_groups`` is not needed.
        """
        check_is_fitted(self, "params_")
        table = self._read_new(X, geometry, self._needed)
        features = within_range(table.features(self._features), self._curves)
        codes = [groups.place_rows(grouping, table) for grouping in self._groupings]
        dependent_part, lags = self._from_neighbours(table)
        names = self._names(self._features)
        regressors = Regressors(
            features, names, self._groupings, codes, lags, self._curves
        )
        design = build_design(regressors, self._added)
        coefficients = self.params_["estimate"].to_numpy()[: design.shape[1]]
        return design @ coefficients + dependent_part

    def _result(self) -> ClusterResult:
        check_is_fitted(self, "params_")
        lags = of_kind(self._added, "lag").itertuples()
        regressors = Regressors(
            features=self._training_features(),
            names=self._names(self._features),
            groupings=self._groupings,
            codes=self._codes,
            lags={lag.feature: self._exogenous[:, lag.position] for lag in lags},
            curves=self._curves,
        )
        return ClusterResult(
            regressors=regressors,
            added=self._added,
            exogenous=self._exogenous,
            params=self.params_,
            covariance=self.covariance_,
            tests=self.tests_,
            rho=self.rho_ if DEPENDENCES[self.dependence].has_lag else None,
            n_modelled=self._modelled().sum(),
            reml=self.reml,
        )

    def impacts(
        self, *, by_group: bool = False, std_errors: bool = True
    ) -> pd.DataFrame:
        """Return the average effect on y of a unit more of each feature.

        ``direct`` is the effect on a row's own y. ``total`` is what a row *sends*: the
        effect of its own feature on the y of all rows, so ``attrs["total"]`` is "sent".
        ``indirect`` is their difference. Over the whole map, the average sent is the
        average received. They count the feature's lag, and its curve's slope at each
        row.

        Parameters
        ----------
        by_group : bool, default=False
            Whether to average within each group of ``mean_labels_``.
        std_errors : bool, default=True
            Whether to append ``direct_std_error``, ``indirect_std_error`` and
            ``total_std_error``, by the delta method, and then the three p-values.
        """
        std_errors = inputs.check_flag("std_errors", std_errors)
        found = effects.impacts(self._result(), self._weights(), std_errors=std_errors)
        table = found.by_group(self.mean_labels_) if by_group else found.averages()
        if not std_errors:
            return table
        if self._searched_impacts is not None:
            table = effects.with_errors_of(self._searched_impacts, table)
        return effects.with_pvalues(table)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the training rows with their groups and residuals.

        The columns are ``mean_group``, ``variance_group``, ``group_effect`` (what the
        mean groups add to y, against the average row), ``std`` (the fitted deviation of
        the row's innovation) and ``residual``.
        """
        check_is_fitted(self, "params_")
        columns = {
            "mean_group": self.mean_labels_,
            "variance_group": self.variance_labels_,
            "group_effect": report.group_effects(self._result()),
            "std": self._std,
            "residual": self.residuals_,
        }
        return self._training_rows().to_geodataframe(columns, "A map")

    def plot(
        self, ax: Axes | None = None, *, kind: str | None = None, feature: Any = None
    ) -> Axes:
        """Map the groups' effects, their variances or the residuals, or draw a curve.

        Parameters
        ----------
        kind : {"mean", "variance", "residuals"}, optional
            What to map. The default is the first of these that varies.
        feature : column, optional
            In place of a map, draw what this feature adds to y, with a pointwise 95%
            band. One that is not in ``curves`` gives a straight line.
        """
        check_is_fitted(self, "params_")
        if feature is None:
            return report.plot(self.to_geodataframe(), kind, ax)
        if kind is not None:
            raise ValueError("kind draws a map and feature a curve. Give one of them.")
        position = choices.choose_to_draw(self._layout, self._features, feature)
        return report.plot_feature(self._result(), position, ax)

    def summary(self) -> Summary:
        """Report the estimates, curves, variances, tests and impacts."""
        result = self._result()
        facts = {
            "Rows": len(self.residuals_),
            "Dependence": self.dependence or "none",
            "Weights": self._weights_name(),
            "Method": "REML" if self.reml else "maximum likelihood",
            "Innovation RMSE": float(np.sqrt(np.mean(self.residuals_**2))),
            "Log-likelihood": self.loglik_,
            "AIC": self.aic_,
            "Converged": self.converged_,
        }
        sizes = pd.Series(self.variance_labels_).value_counts()[self.variances_.index]
        variances = pd.DataFrame({"rows": sizes, "variance": self.variances_})
        notes = []
        if not self.converged_:
            notes.append(core.explain_status(self._status))
        if self.cov_type == "robust":
            notes.append(core.ROBUST_NOTE)
        if self._search_note:
            notes.append(self._search_note)
        return report.summarize(result, facts, variances, self.impacts(), notes)
